//! Finds a network file, applies the flags to it, and reads its top level.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault::{Fault, Phase};
use super::node::{Allowed, Node};
use super::{
    Draft, LoadStep, Noise, Scenario, Structure, constraints, flags, general, links, microgrids, nearest_tick, source,
};
use crate::error::{Error, Result, Source};

const BUILT_IN: [(&str, &str); 3] = [
    ("six", include_str!("../../topologies/six.toml")),
    ("mixed", include_str!("../../topologies/mixed.toml")),
    ("platoon", include_str!("../../topologies/platoon.toml")),
];

const KEYS: [&str; 9] = ["format", "name", "dt", "noise", "load_step", "communication", "risk", "constraint", "fault"];

/// A network as the command line names it.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// A path, or the name of a built-in network.
    pub network: PathBuf,
    /// Each `KEY=VALUE`.
    pub settings: Vec<String>,
    /// Each `KIND,KEY=VALUE,…`.
    pub faults: Vec<String>,
    /// When those faults apply, unless they say so themselves.
    pub phase: Phase,
}

impl Request {
    pub fn load(&self) -> Result<Scenario> {
        let mut root = Node::parse(&find(&self.network)?)?;
        for setting in &self.settings {
            flags::apply_setting(&mut root, setting)?;
        }
        let mut scenario = read(&root, &self.network)?;
        for spec in &self.faults {
            scenario.faults.push(Fault::read(&flags::fault_table(spec)?, &scenario, self.phase)?);
        }
        Ok(scenario)
    }
}

fn find(path: &Path) -> Result<Arc<Source>> {
    match BUILT_IN.iter().find(|(name, _)| Path::new(name) == path) {
        Some((name, text)) if !path.is_file() => Ok(source::built_in(&format!("topologies/{name}.toml"), text)),
        _ if path.exists() => source::read(path),
        _ => {
            let help =
                format!("give the path of a network file, or one of {}", BUILT_IN.map(|(name, _)| name).join(", "));
            Err(Error::input(format!("there is no network `{}`", path.display())).help(help))
        }
    }
}

fn read(root: &Node, path: &Path) -> Result<Scenario> {
    root.check_format()?;
    let general = root.get("plant");
    if let (Some(_), Some(stray)) = (general, root.get("microgrid").or(root.get("line"))) {
        return Err(stray
            .error(format!("a file with a [plant] cannot have a `{}`", stray.key))
            .help("keep one of the two"));
    }
    root.only(
        &[&KEYS[..], if general.is_some() { &["plant", "agent"] } else { &["microgrid", "line", "plant"] }].concat(),
    )?;
    let (stem, folder) =
        (path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), path.parent().unwrap_or(Path::new("")));
    let name = root.get("name").map_or(Ok(stem.as_str()), Node::text)?.to_string();
    let dt = root.number_or("dt", Allowed::Positive, 0.1)?;

    let Draft { mut plant, mut structure, lines, mut wired, mask } = match general {
        Some(table) => general::read(root, table, dt, folder)?,
        None => microgrids::read(root, dt, folder)?,
    };
    let channels = Channels { key: if general.is_some() { "channel" } else { "microgrid" }, count: plant.noise.len() };
    for table in root.tables("noise")? {
        let chosen = table.get(channels.key).map(|node| channels.read(node, &structure)).transpose()?;
        let mut last: Option<(f64, Noise)> = None;
        for noise in &mut plant.noise[chosen.map_or(0..channels.count, |channel| channel..channel + 1)] {
            // Read again only if the default differs, since recorded samples may be a large file.
            let read = match last.take().filter(|(std, _)| *std == noise.std) {
                Some(same) => same,
                None => (noise.std, Noise::read(table, channels.key, noise.std, folder)?),
            };
            *noise = last.insert(read).1.clone();
        }
    }
    let constraints = constraints::read(root, &plant, &structure, folder)?;
    if ![&plant.a, &plant.b, &plant.g, &constraints[0].quantity.factors].iter().all(|matrix| matrix.is_finite()) {
        let place = &root.get("dt").unwrap_or(root).place;
        return Err(place.error("the model overflows within one tick").help("check `dt` and the parameters' units"));
    }

    let mut hold_for = 0;
    if let Some(communication) = root.get("communication") {
        communication.only(&["links", "hold_for"])?;
        if let Some(node) = communication.get("links") {
            wired = links::read(node, &structure.names, wired)?;
        }
        hold_for = nearest_tick(communication.number_or("hold_for", Allowed::NotNegative, 0.0)?, dt);
    }
    structure.connect(wired, &|input, state| mask.as_ref().is_none_or(|mask| mask[(input, state)] != 0.0));

    let load_step = |table: &Node| {
        Ok(LoadStep {
            channel: channels.read(table.only(&[channels.key, "at", "size"])?.require(channels.key)?, &structure)?,
            at: nearest_tick(table.require("at")?.number(Allowed::NotNegative)?, dt),
            size: table.require("size")?.number(Allowed::Any)?,
        })
    };
    let mut load_steps = root.tables("load_step")?.iter().map(load_step).collect::<Result<Vec<_>>>()?;
    load_steps.sort_by_key(|step| step.at);
    let faults = Vec::new();
    let mut scenario = Scenario { name, stem, dt, plant, structure, lines, load_steps, hold_for, constraints, faults };
    for table in root.tables("fault")? {
        scenario.faults.push(Fault::read(table, &scenario, Phase::Test)?);
    }
    Ok(scenario)
}

/// How a file names a disturbance: by its microgrid, or by its number from 1.
struct Channels {
    key: &'static str,
    count: usize,
}

impl Channels {
    fn read(&self, node: &Node, structure: &Structure) -> Result<usize> {
        if self.key == "microgrid" { structure.names.read(node) } else { Ok(node.whole(1, self.count)? - 1) }
    }
}
