//! `[gain.NAME]`: the controllers that a network file names.

use super::communication::{read_links, read_weights, with_usual_weights};
use super::fault::read_window;
use crate::error::Result;
use crate::input::keys::gain as keys;
use crate::input::node::{Allowed, Node};
use crate::model::{Averaging, Dapi, PiPair, Pid, Pinned, Scenario, StructuredGain, Tick};
use crate::numeric::Matrix;

/// `--gain` gives these words another meaning.
const RESERVED: [&str; 6] = ["start", "zero", "lqr", "optimal", "pi", "learn"];

type Reader = fn(&Node, &Scenario, &Averaging) -> Result<StructuredGain>;

/// The lists of the keys that a kind of controller takes.
type Keys = &'static [&'static [&'static str]];

const KINDS: [(&str, (Keys, Reader)); 5] = [
    ("dapi", (&[&keys::CONSENSUS, &keys::DAPI], dapi)),
    ("pinned", (&[&keys::CONSENSUS, &keys::PINNED], pinned)),
    ("pi", (&[&["kp", "ki"]], pid)),
    ("pid", (&[&keys::PID], pid)),
    ("matrix", (&[&keys::MATRIX], matrix)),
];

pub fn tables(root: &Node) -> &[Node] {
    root.optional("gain").and_then(|all| all.by_name().ok()).unwrap_or_default()
}

/// Whether the network has a controller's links is checked only when that controller is used, since jobs change the links.
pub fn check_all(root: &Node, scenario: &Scenario) -> Result<()> {
    root.optional("gain")
        .map(|all| all.by_name().map_err(|error| error.help("give each controller a table [gain.NAME]")))
        .transpose()?;
    for table in tables(root) {
        if RESERVED.contains(&&*table.key) || table.key.contains(':') {
            return Err(table
                .error(format!("`--gain {}` has another meaning", table.key))
                .help("give this controller another name"));
        }
        read_on_any_links(table, root, scenario)?;
    }
    Ok(())
}

pub fn read(table: &Node, root: &Node, scenario: &Scenario) -> Result<StructuredGain> {
    let structure = &scenario.structure;
    let own_links = averaging(table, root, scenario)?.weights.filter(|_| has_own_links(table));
    if let Some([from, to]) =
        own_links.into_iter().flat_map(|links| links.into_keys()).find(|&[from, to]| !structure.has_link(from, to))
    {
        let message =
            format!("`{}` needs a link from `{}` to `{}`", table.key, structure.name(from), structure.name(to));
        return Err(table.error(message).help("add it to `communication.links`"));
    }
    let gain = read_on_any_links(table, root, scenario)?;
    if let Some(k) = table.get("k").filter(|_| read_k(table, scenario).is_ok_and(|k| k != gain.to_dense(structure))) {
        return Err(k
            .error("this gain uses measurements beyond the links or the mask")
            .help("add the links, as with --set communication.links=full"));
    }
    Ok(gain)
}

pub fn has_own_links(table: &Node) -> bool {
    table.get("links").or(table.get("one_way")).is_some()
}

pub fn averaging(table: &Node, root: &Node, scenario: &Scenario) -> Result<Averaging> {
    let (names, inherited) = (&scenario.structure.names, |key| table.get(key).or(root.get("communication")?.get(key)));
    let flag = |key| inherited(key).map_or(Ok(false), Node::flag);
    let mut averaging = Averaging { delays_own: flag("delay_own")?, ..scenario.averaging.clone() };
    if let Some(links) = inherited("links").filter(|_| has_own_links(table)) {
        let usual = scenario.structure.subsystems.iter().map(|own| own.hears.clone()).collect();
        let hears = read_links(links, flag("one_way")?, names, usual)?;
        averaging.weights = Some(with_usual_weights(read_weights(links, flag("one_way")?, names)?, &hears));
    }
    Ok(averaging)
}

fn read_on_any_links(table: &Node, root: &Node, scenario: &Scenario) -> Result<StructuredGain> {
    table.by_name().map_err(|error| error.help("give each controller a table [gain.NAME]"))?;
    let (own_keys, reader) = table.require("kind")?.choice(&KINDS)?;
    table.only(&[&keys::ANY[..], &own_keys.concat()].concat())?;
    let (gain, (window, _)) =
        (reader(table, scenario, &averaging(table, root, scenario)?)?, read_window(table, scenario.dt)?);
    if window == (0..Tick::MAX) {
        return Ok(gain);
    }
    let mut gain = scenario.with_laws(&gain);
    gain.laws.iter_mut().for_each(|law| law.window = window.clone());
    Ok(gain)
}

/// A consensus controller needs a droop, and the keys `of_voltage` need an AC network.
fn require_signals(table: &Node, scenario: &Scenario, of_voltage: &[&str]) -> Result<()> {
    if scenario.plant.droop(0).is_none() {
        return Err(
            table.error("a consensus controller needs microgrids or inverters, and this network is a general plant")
        );
    }
    let idle = of_voltage.iter().find_map(|key| table.get(key)).filter(|_| !scenario.has_voltages());
    idle.map_or(Ok(()), |node| Err(node.error(format!("`{}` needs an AC network", node.key)).help("leave it out")))
}

fn dapi(table: &Node, scenario: &Scenario, averaging: &Averaging) -> Result<StructuredGain> {
    require_signals(table, scenario, &keys::DAPI[2..])?;
    let usual = Dapi::new(
        scenario,
        table.require("time")?.number(Allowed::Positive)?,
        table.number_or("coupling", Allowed::NotNegative, 1.0)?,
    );
    let regulation = table.get("regulation").map(|node| node.each_of(usual.regulation.len(), Allowed::NotNegative));
    let dapi = Dapi {
        voltage_time: table.number_or("voltage_time", Allowed::Positive, usual.voltage_time)?,
        reactive_coupling: table.number_or("reactive_coupling", Allowed::NotNegative, usual.reactive_coupling)?,
        regulation: regulation.unwrap_or(Ok(usual.regulation))?,
        ..usual
    };
    Ok(dapi.gain(scenario, averaging))
}

fn pinned(table: &Node, scenario: &Scenario, averaging: &Averaging) -> Result<StructuredGain> {
    require_signals(table, scenario, &keys::PINNED[3..])?;
    let (agents, frequency_gain) =
        (scenario.structure.subsystems.len(), table.require("frequency_gain")?.number(Allowed::NotNegative)?);
    let only_the_first = || Ok((0..agents).map(|agent| f64::from(agent == 0)).collect());
    let pinned = Pinned {
        pinning: table.get("pinning").map_or_else(only_the_first, |node| node.each_of(agents, Allowed::NotNegative))?,
        frequency_gain,
        power_gain: table.number_or("power_gain", Allowed::NotNegative, frequency_gain)?,
        voltage_gain: table.number_or("voltage_gain", Allowed::NotNegative, frequency_gain)?,
        reactive_gain: table.number_or("reactive_gain", Allowed::NotNegative, 0.0)?,
    };
    Ok(pinned.gain(scenario, averaging))
}

fn pid(table: &Node, scenario: &Scenario, _: &Averaging) -> Result<StructuredGain> {
    let areas = scenario.require_control_areas("a PI controller").map_err(|error| error.at(&table.place))?;
    let each = |key| table.require(key)?.each_of(areas.len(), Allowed::Any);
    let (kp, ki) = (each("kp")?, each("ki")?);
    if table.require("kind")?.text()? == "pi" {
        return Ok(scenario.pi_gain(&Vec::from_iter(kp.into_iter().zip(ki).map(|(kp, ki)| PiPair { kp, ki }))));
    }
    let (kd, mut gains) = (each("kd")?, vec![Pid::default(); scenario.signals.inputs]);
    areas.iter().enumerate().for_each(|(own, area)| gains[area.input] = [kp[own], ki[own], kd[own]]);
    Ok(scenario.pid_gain(&gains))
}

fn read_k(table: &Node, scenario: &Scenario) -> Result<Matrix> {
    let (node, inputs, outputs) = (table.require("k")?, scenario.signals.inputs, scenario.signals.outputs);
    let wanted = format!("a list of {inputs} row(s), each a list of {outputs} numbers");
    let rows = Some(node.list(&wanted)?).filter(|rows| rows.len() == inputs).ok_or_else(|| node.expected(&wanted))?;
    let rows = rows.iter().map(|row| row.numbers(outputs, Allowed::Any)).collect::<Result<Vec<_>>>()?;
    Ok(Matrix::from_row_slice(inputs, outputs, &rows.concat()))
}

fn matrix(table: &Node, scenario: &Scenario, _: &Averaging) -> Result<StructuredGain> {
    Ok(StructuredGain::from_dense(&scenario.structure, &read_k(table, scenario)?))
}
