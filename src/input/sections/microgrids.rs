//! `[[microgrid]]` and `[[line]]`.

use std::path::Path;

use super::draft::Draft;
use super::profile::Profiles;
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Microgrids, Names, Structure, Subsystem, adjacency};

/// In MW/Hz, from the paper's table.
pub const DEFAULT_COEFFICIENT: f64 = 1090.0;
pub const MOST_MICROGRIDS: usize = 100_000;

pub fn read(root: &Node, dt: f64, folder: &Path) -> Result<Draft> {
    let microgrids = read_tables(root, folder)?;
    let plant = microgrids.plant(dt);
    let Microgrids { structure, lines, .. } = microgrids;
    Ok(Draft {
        wired: adjacency(structure.subsystems.len(), lines.iter().copied()),
        plant,
        structure,
        lines,
        mask: None,
    })
}

fn read_tables(root: &Node, folder: &Path) -> Result<Microgrids> {
    let tables = root.tables("microgrid")?;
    if !(1..=MOST_MICROGRIDS).contains(&tables.len()) {
        let help =
            format!("list from 1 to {MOST_MICROGRIDS} of them, each a [[microgrid]] with a name, or give a [plant]");
        return Err(root.error(format!("the network has {} microgrids", tables.len())).help(help));
    }
    let mut names = Names::default();
    let mut library = Profiles::new(folder)?;
    let mut profiles = Vec::new();
    let mut subsystems = Vec::new();
    let mut states = 0;
    for (index, table) in tables.iter().enumerate() {
        let profile = library.resolve(table)?;
        let name = table.require("name")?;
        names.add(name.text()?, &name.place)?;
        let own = states..states + profile.state_weights.len();
        states = own.end;
        subsystems.push(Subsystem { states: own.collect(), inputs: vec![index], ..Subsystem::default() });
        profiles.push(profile);
    }
    let (mut lines, mut coefficients) = (Vec::new(), Vec::new());
    for line in root.tables("line")? {
        lines.push(names.read_pair(line.only(&["between", "coefficient"])?.require("between")?)?);
        coefficients.push(line.number_or("coefficient", Allowed::Positive, DEFAULT_COEFFICIENT)?);
    }
    Ok(Microgrids { structure: Structure { names, subsystems }, lines, profiles, coefficients })
}
