//! `[[microgrid]]` and `[[line]]`.

use std::path::Path;

use super::draft::Draft;
use super::profile::Profiles;
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Area, Line, Microgrids, Names, Profile, Structure, adjacency};

/// In MW/Hz, from the paper's table.
const DEFAULT_COEFFICIENT: f64 = 1090.0;
pub const MOST_MICROGRIDS: usize = 100_000;

pub fn read(root: &Node, dt: f64, obeys_limits: bool, folder: &Path) -> Result<Draft> {
    let (names, mut profiles) = read_profiles(root, folder)?;
    if !obeys_limits {
        profiles.iter_mut().for_each(Profile::remove_limits);
    }
    let line = |table: &Node| {
        Ok(Line {
            ends: names.read_pair(table.only(&["between", "coefficient", "damping"])?.require("between")?)?,
            coefficient: table.number_or("coefficient", Allowed::Positive, DEFAULT_COEFFICIENT)?,
            damping: table.number_or("damping", Allowed::NotNegative, 0.0)?,
        })
    };
    let microgrids = Microgrids::new(profiles, root.tables("line")?.iter().map(line).collect::<Result<_>>()?, dt);
    Ok(Draft {
        signals: microgrids.signals(names.all()),
        cost: microgrids.cost(),
        start: microgrids.start(),
        model: Some(microgrids.plant()),
        outside: None,
        wired: adjacency(microgrids.areas.len(), microgrids.lines.iter().map(|line| line.ends)),
        structure: Structure { names, subsystems: microgrids.areas.iter().map(Area::subsystem).collect() },
        microgrids: Some(microgrids),
        mask: None,
    })
}

fn read_profiles(root: &Node, folder: &Path) -> Result<(Names, Vec<Profile>)> {
    let tables = root.tables("microgrid")?;
    if !(1..=MOST_MICROGRIDS).contains(&tables.len()) {
        let help =
            format!("list from 1 to {MOST_MICROGRIDS} of them, each a [[microgrid]] with a name, or give a [plant]");
        return Err(root.error(format!("the network has {} microgrids", tables.len())).help(help));
    }
    let (mut names, mut library, mut profiles) = (Names::default(), Profiles::new(folder)?, Vec::new());
    for table in tables {
        profiles.push(library.resolve(table)?);
        let name = table.require("name")?;
        names.add(name.text()?, &name.place)?;
    }
    Ok((names, profiles))
}
