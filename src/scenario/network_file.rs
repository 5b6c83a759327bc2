//! Finds a network file, applies the flags to it, and reads its top level.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault::{Fault, Phase};
use super::microgrids::Microgrids;
use super::node::{Allowed, Node};
use super::plant::{Constraint, Limit, Plant, Quantity};
use super::{LoadStep, Scenario, flags, links, nearest_tick, source};
use crate::error::{Error, Result, Source};

const BUILT_IN: [(&str, &str); 2] =
    [("six", include_str!("../../topologies/six.toml")), ("mixed", include_str!("../../topologies/mixed.toml"))];

const KEYS: [&str; 9] = ["format", "name", "dt", "microgrid", "line", "load_step", "communication", "risk", "fault"];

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
    root.only(&KEYS)?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let name = root.get("name").map_or(Ok(stem.as_str()), Node::text)?.to_string();
    let dt = root.number_or("dt", Allowed::Positive, 0.1)?;

    let microgrids = Microgrids::read(root, path.parent().unwrap_or(Path::new("")))?;
    let plant = microgrids.plant(dt).ok_or_else(|| {
        root.error("one tick couples too many microgrids to each other to be stored").help("shorten `dt`")
    })?;
    let Microgrids { mut structure, lines, .. } = microgrids;
    let agents = structure.seats.len();
    let risk = Quantity::risk(&plant, (0..agents).collect());
    if ![&plant.a, &plant.b, &plant.g, &risk.factors].iter().all(|matrix| matrix.is_finite()) {
        let place = &root.get("dt").unwrap_or(root).place;
        return Err(place.error("the model overflows within one tick").help("check `dt` and the parameters' units"));
    }

    let mut neighbours = links::adjacency(agents, lines.iter().copied());
    let mut hold_for = 0;
    if let Some(communication) = root.get("communication") {
        communication.only(&["links", "hold_for"])?;
        if let Some(node) = communication.get("links") {
            neighbours = links::read(node, &structure.names, neighbours)?;
        }
        hold_for = nearest_tick(communication.number_or("hold_for", Allowed::NotNegative, 0.0)?, dt);
    }
    structure.connect(neighbours, &|_, _| true);

    let limit = root.get("risk").map_or(Ok(Limit::None), |table| risk_limit(table, &plant))?;
    let constraints = vec![Constraint { name: "risk".into(), quantity: risk, limit }];
    let (load_steps, faults) = (Vec::new(), Vec::new());
    let mut scenario = Scenario { name, stem, dt, plant, structure, lines, load_steps, hold_for, constraints, faults };
    for table in root.tables("load_step")? {
        scenario.load_steps.push(load_step(table, &scenario)?);
    }
    scenario.load_steps.sort_by_key(|step| step.at);
    for table in root.tables("fault")? {
        scenario.faults.push(Fault::read(table, &scenario, Phase::Test)?);
    }
    Ok(scenario)
}

fn load_step(table: &Node, scenario: &Scenario) -> Result<LoadStep> {
    table.only(&["microgrid", "at", "size"])?;
    Ok(LoadStep {
        channel: scenario.structure.names.read(table.require("microgrid")?)?,
        at: nearest_tick(table.require("at")?.number(Allowed::NotNegative)?, scenario.dt),
        size: table.require("size")?.number(Allowed::Any)?,
    })
}

fn risk_limit(table: &Node, plant: &Plant) -> Result<Limit> {
    if table.as_text() == Some("none") {
        return Ok(Limit::None);
    }
    let keys = ["bound", "tolerance", "fraction"];
    table.only(&keys)?;
    let mut given = keys.iter().filter_map(|key| table.get(key));
    let Some(node) = given.next() else {
        return Ok(Limit::None);
    };
    if let Some(second) = given.next() {
        return Err(second.error("[risk] has more than one limit").help("keep one of bound, tolerance and fraction"));
    }
    let value = node.number(Allowed::Positive)?;
    Ok(match &*node.key {
        "bound" => Limit::Bound(value),
        "tolerance" => Limit::Bound(value + plant.bound_minus_tolerance()),
        _ => Limit::Fraction(value),
    })
}
