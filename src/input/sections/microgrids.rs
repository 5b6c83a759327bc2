//! `[[microgrid]]` and `[[line]]`.

use std::path::Path;
use std::sync::Arc;

use super::defaults::DefaultsTaken;
use super::draft::{Channels, Draft, ReadContext};
use super::profile::Profiles;
use crate::error::Result;
use crate::input::keys::network::LINE;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Area, Line, MicrogridPlant, Microgrids, Names, PowerUnit, Profile, Structure, adjacency};

/// The paper's table gives this coefficient, in MW/Hz.
const DEFAULT_COEFFICIENT: f64 = 1090.0;
pub const MOST_MICROGRIDS: usize = 100_000;

/// Reads the microgrids and their lines, without the long work of making their model.
pub fn read(root: &Node, dt: f64, obeys_limits: bool, folder: &Path) -> Result<(Names, Microgrids)> {
    let power_unit = power_unit(root)?;
    let mut defaults = DefaultsTaken::new(power_unit);
    let (names, mut profiles) = read_profiles(root, folder, &mut defaults)?;
    if !obeys_limits {
        profiles.iter_mut().for_each(Profile::remove_limits);
    }
    let line = |table: &Node| {
        let ends = names.read_pair(table.only(&LINE)?.require("between")?)?;
        if table.get("coefficient").is_none() {
            let taker = || format!("the line between `{}` and `{}`", names.all()[ends[0]], names.all()[ends[1]]);
            defaults.add("coefficient", &|| vec![DEFAULT_COEFFICIENT], &taker, &ends);
        }
        Ok(Line {
            ends,
            coefficient: table.number_or("coefficient", Allowed::Positive, DEFAULT_COEFFICIENT)?,
            damping: table.number_or("damping", Allowed::NotNegative, 0.0)?,
        })
    };
    let lines = root.tables("line")?.iter().map(line).collect::<Result<_>>()?;
    Ok((names, Microgrids::new(profiles, lines, power_unit, defaults.finish(), dt)))
}

pub fn draft(context: &ReadContext) -> Result<Draft> {
    let (names, microgrids) = read(context.root, context.dt, context.obeys_limits, context.folder)?;
    context.admit(microgrids.states())?;
    let structure = Structure { names, subsystems: microgrids.areas.iter().map(Area::subsystem).collect() };
    let mut model = microgrids.linear_model();
    context.read_noise(&mut model.noise, &Channels::Microgrids, &structure)?;
    for (noise, area) in model.noise.iter_mut().zip(&microgrids.areas) {
        if area.profile.load_time > 0.0 {
            *noise = noise.with_memory((-context.dt / area.profile.load_time).exp());
        }
    }
    Ok(Draft {
        signals: microgrids.signals(structure.names.all()),
        cost: microgrids.cost(),
        start: microgrids.start(),
        neighbours: adjacency(microgrids.areas.len(), microgrids.lines.iter().map(|line| line.ends)),
        plant: Arc::new(MicrogridPlant { model: context.finish_model(model)?, microgrids }),
        structure,
        channels: Channels::Microgrids,
        mask: None,
        load_steps: Vec::new(),
    })
}

pub fn power_unit(root: &Node) -> Result<PowerUnit> {
    let units = PowerUnit::ALL.map(|unit| (unit.symbol(), unit));
    root.get("power_unit").map_or(Ok(PowerUnit::Megawatt), |node| node.choice(&units))
}

fn read_profiles(root: &Node, folder: &Path, defaults: &mut DefaultsTaken) -> Result<(Names, Vec<Profile>)> {
    let tables = root.tables("microgrid")?;
    if !(1..=MOST_MICROGRIDS).contains(&tables.len()) {
        let help =
            format!("list from 1 to {MOST_MICROGRIDS} of them, each a [[microgrid]] with a name, or give a [plant]");
        return Err(root.error(format!("the network has {} microgrids", tables.len())).help(help));
    }
    let (mut names, mut library, mut profiles) = (Names::default(), Profiles::new(folder)?, Vec::new());
    for table in tables {
        profiles.push(library.resolve(table, defaults)?);
        let name = table.require("name")?;
        names.add(name.text()?, &name.place)?;
    }
    Ok((names, profiles))
}
