//! Finds a network file, applies the flags to it, and reads its top level.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault::{Fault, Phase};
use super::node::{Allowed, Node, Value};
use super::{
    Draft, LoadStep, Noise, Plant, Policy, Scenario, Structure, constraints, flags, general, import, links, microgrids,
    nearest_tick, policy, resolved, source,
};
use crate::error::{Error, Result, Source};
use crate::math::series_length;

const BUILT_IN: [(&str, &str); 6] = [
    ("mesh", include_str!("../../topologies/mesh.toml")),
    ("saadat", include_str!("../../topologies/saadat.toml")),
    ("limited", include_str!("../../topologies/limited.toml")),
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
    /// Refuses a number of states that is too large for the job, before the long part of the loading.
    pub admit: Admit,
}

pub type Admit = Option<fn(usize) -> Result<()>>;

impl Request {
    pub fn load(&self) -> Result<Scenario> {
        self.apply_to(Node::parse(&find(&self.network)?)?)
    }

    pub(super) fn apply_to(&self, mut root: Node) -> Result<Scenario> {
        // Faults first, so that a setting can reach into them.
        self.faults.iter().try_for_each(|spec| flags::add_fault(&mut root, spec, self.phase))?;
        self.settings.iter().try_for_each(|setting| flags::apply_setting(&mut root, setting))?;
        let (stem, folder) =
            (self.network.file_stem().unwrap_or_default(), self.network.parent().unwrap_or(Path::new("")));
        read(root, &stem.to_string_lossy(), folder, self.admit)
    }

    /// Reads what [`Scenario::to_toml`] wrote. It may come from another machine, so it can name no file.
    pub fn from_text(text: &str) -> Result<Scenario> {
        read(Node::parse(&source::built_in("the network", text))?, "network", Path::new(source::NOWHERE), None)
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

pub fn read(mut settings: Node, stem: &str, folder: &Path, admit: Admit) -> Result<Scenario> {
    settings.check_format()?;
    import::expand_load_profile(&mut settings, folder)?;
    let root = &settings;

    let general = root.get("plant");
    if let (Some(_), Some(stray)) = (general, root.get("microgrid").or(root.get("line"))) {
        return Err(stray
            .error(format!("a file with a [plant] cannot have a `{}`", stray.key))
            .help("keep one of the two"));
    }
    root.only(
        &[
            &KEYS[..],
            if general.is_some() { &["plant", "agent"] } else { &["microgrid", "line", "load_profile", "plant"] },
        ]
        .concat(),
    )?;

    let name = root.get("name").map_or(Ok(stem), Node::text)?.to_string();
    let dt = root.number_or("dt", Allowed::Positive, 0.1)?;

    let Draft { mut plant, mut structure, lines, mut wired, mask } = match general {
        Some(table) => general::read(root, table, dt, folder)?,
        None => microgrids::read(root, dt, folder)?,
    };
    admit.map(|admit| admit(plant.states())).transpose()?;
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
    let plant = stored_if_cheaper(plant, root.get("risk").is_some_and(|risk| risk.get("tolerance").is_some()))?;
    let constraints = constraints::read(root, &plant, &structure, folder)?;
    if ![&plant.a, &plant.b, &plant.g, &constraints[0].quantity.factors].iter().all(|matrix| matrix.is_finite()) {
        let place = &root.get("dt").unwrap_or(root).place;
        return Err(place.error("the model overflows within one tick").help("check `dt` and the parameters' units"));
    }

    let mut policy = Policy::PLAIN;
    if let Some(communication) = root.get("communication") {
        communication.only(&[&["links"], &policy::KEYS[..]].concat())?;
        if let Some(node) = communication.get("links") {
            wired = links::read(node, &structure.names, wired)?;
        }
        policy = Policy::read(communication, dt)?;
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
    let (stem, faults, unset) = (
        stem.into(),
        Vec::new(),
        Arc::new(Node { value: Value::Table(Vec::new()), key: root.key.clone(), place: root.place.clone() }),
    );
    let mut scenario =
        Scenario { name, stem, dt, plant, structure, lines, load_steps, policy, constraints, faults, settings: unset };
    scenario.faults =
        root.tables("fault")?.iter().map(|table| Fault::read(table, &scenario, folder)).collect::<Result<_>>()?;
    if root.get("name").is_none() {
        let name = Node { key: "name".into(), value: Value::Text(scenario.name.clone()), place: root.place.clone() };
        settings.entries_mut().insert(0, name);
    }
    resolved::inline(&mut settings, folder)?;
    Ok(Scenario { settings: settings.into(), ..scenario })
}

/// A stored step is faster while it has few entries. Some moments of the noise need it in any case.
fn stored_if_cheaper(plant: Plant, has_tolerance: bool) -> Result<Plant> {
    /// For each state: about the work of the series that stands in for them.
    const WORTHWHILE_ENTRIES: usize = 160;
    const MOST_SUBSTEPS: usize = 1000;
    let Some(dt) = plant.held_for else { return Ok(plant) };
    if let Some(stored) = plant.stored_within(WORTHWHILE_ENTRIES * plant.states()) {
        return Ok(stored);
    }
    let substeps = series_length(&plant.a, dt).0;
    if has_tolerance || plant.noise.iter().any(|noise| noise.third != 0.0) || substeps > MOST_SUBSTEPS {
        plant.stored()
    } else {
        Ok(plant)
    }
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
