//! `[[inverter]]`, with the lines and the loads of an AC network.

use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::sync::Arc;

use super::draft::{Channels, Draft, ReadContext};
use super::fault::read_window;
use crate::error::Result;
use crate::input::keys::ac as keys;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{
    AcNetwork, AcPlant, InnerLoops, Inverter, Load, LoadSize, LoadStep, ModelChoice, Names, Noise, Nominal, Structure,
    Tick, adjacency,
};
use crate::numeric::Complex;

/// The linear model is dense, and its work grows with the cube of the inverters.
const MOST_INVERTERS: usize = 200;
const MOST_BRANCHES: usize = 2000;
/// By default, an inverter is rated at the power for which droop lowers its frequency by this share.
const USUAL_DROOP: f64 = 0.01;
/// If no load is random, each is assumed to wander by this share, with a memory of so many seconds.
const ASSUMED_NOISE: [f64; 2] = [0.03, 0.1];

/// A network's loads, and the disturbances that change them.
#[derive(Default)]
struct Loads {
    each: Vec<Load>,
    channels: Names,
    /// Each disturbance has its standard deviation, and the time constant of its memory.
    noise: Vec<[f64; 2]>,
    steps: Vec<LoadStep>,
}

pub fn draft(context: &ReadContext) -> Result<Draft> {
    let ReadContext { root, dt, .. } = *context;
    if let Some(node) = root.optional("initial_state") {
        return Err(node
            .error("an AC network starts from its operating point")
            .help("leave `initial_state` out, and use a load or a trip"));
    }
    let factors = [("line-rms", 1.0), ("phase-peak", 1.5), ("phase-rms", 3.0)];
    let nominal = Nominal {
        dt,
        voltage: root.require("voltage")?.number(Allowed::Positive)?,
        omega: TAU * root.require("frequency")?.number(Allowed::Positive)?,
        power_factor: root.get("voltage_is").map_or(Ok(1.0), |node| node.choice(&factors))?,
    };
    let (tables, branches) = (root.tables("inverter")?, root.tables("line")?.len() + root.tables("load")?.len());
    if !(1..=MOST_INVERTERS).contains(&tables.len()) || branches > MOST_BRANCHES {
        let message = format!("the network has {} inverters, and {branches} lines and loads", tables.len());
        return Err(root
            .error(message)
            .help(format!("give from 1 to {MOST_INVERTERS} inverters, and up to {MOST_BRANCHES} of the others")));
    }
    let (mut buses, mut names) = (Names::default(), Names::default());
    let lines =
        root.tables("line")?.iter().map(|table| read_line(table, &nominal, &mut buses)).collect::<Result<Vec<_>>>()?;
    if lines.is_empty() {
        let bus = tables[0].only(&keys::INVERTER)?.require("bus")?;
        buses.add(bus.text()?, &bus.place)?;
    }
    let inverters =
        tables.iter().map(|table| read_inverter(table, &nominal, &buses, &mut names)).collect::<Result<Vec<_>>>()?;
    if let Some(odd) = tables.iter().find(|table| table.optional("inner").is_some() != inverters[0].inner.is_some()) {
        return Err(odd.error("only some of the inverters have `inner`").help("give it to all of them, or to none"));
    }
    let mut loads = read_loads(root, &nominal, &buses)?;
    let network = AcNetwork::new(nominal, buses, inverters, &lines, &loads.each);

    let choice = read_model_choice(root, &network)?;
    let is_full = choice.simulates_full;
    let structure = Structure { names, subsystems: network.subsystems(is_full) };
    let is_noise_assumed =
        root.tables("noise")?.is_empty() && root.tables("load")?.iter().all(|load| load.get("load_std").is_none());
    for LoadSize { initial, channel, .. } in loads.each.iter().map(|load| load.size).filter(|_| is_noise_assumed) {
        loads.noise[channel] = [ASSUMED_NOISE[0] * initial, ASSUMED_NOISE[1]];
    }
    let (channels, mut noise) = (
        Channels::Named(loads.channels.all().into()),
        Vec::from_iter(loads.noise.iter().map(|own| Noise::gaussian(own[0]))),
    );
    context.read_noise(&mut noise, &channels, &structure)?;
    for (noise, &[_, time]) in noise.iter_mut().zip(&loads.noise).filter(|(_, own)| own[1] > 0.0) {
        *noise = noise.with_memory((-dt / time).exp());
    }
    let period = root
        .optional("control_period")
        .and_then(Node::as_number)
        .filter(|_| context.obeys_limits)
        .unwrap_or(dt)
        .max(dt);
    Ok(Draft {
        signals: network.signals(is_full, loads.channels.all()),
        cost: network.cost(is_full, read_weights(root)?),
        start: network.start(is_full, period),
        neighbours: neighbours(&network),
        plant: Arc::new(AcPlant::new(network, choice, &noise, is_noise_assumed)?),
        structure,
        channels,
        mask: None,
        load_steps: loads.steps,
    })
}

/// Only a load may be capacitive, and so have a reactance that is `Any`.
fn read_impedance(table: &Node, nominal: &Nominal, reactance: Allowed) -> Result<Complex> {
    if let Some((_, second)) = table.get("reactance").zip(table.get("inductance")) {
        return Err(second.error("`reactance` and `inductance` say the same").help("keep one of them"));
    }
    let of_inductance = nominal.omega * table.number_or("inductance", Allowed::NotNegative, 0.0)?;
    let impedance = Complex::new(
        table.number_or("resistance", Allowed::NotNegative, 0.0)?,
        table.number_or("reactance", reactance, of_inductance)?,
    );
    if !impedance.norm_sqr().is_normal() {
        return Err(table
            .error(format!("this `{}` has no impedance that can be used", table.key))
            .help("give it a `resistance`, a `reactance` or an `inductance`, in Ω or H"));
    }
    Ok(impedance)
}

/// A line's ends are all that names a bus.
fn read_line(table: &Node, nominal: &Nominal, buses: &mut Names) -> Result<([usize; 2], Complex)> {
    let between = table.only(&[&["between"][..], &keys::IMPEDANCE].concat())?.require("between")?;
    for end in between.list("the names of two buses")? {
        if buses.read(end).is_err() {
            buses.add(end.text()?, &end.place)?;
        }
    }
    Ok((buses.read_pair(between)?, read_impedance(table, nominal, Allowed::NotNegative)?))
}

fn read_inverter(table: &Node, nominal: &Nominal, buses: &Names, names: &mut Names) -> Result<Inverter> {
    let name = table.only(&keys::INVERTER)?.require("name")?;
    names.add(name.text()?, &name.place)?;
    let positive = |key| table.require(key)?.number(Allowed::Positive);
    let droop = match (table.get("droop"), table.get("droop_rad")) {
        (Some(_), Some(second)) => {
            return Err(second.error("`droop` and `droop_rad` say the same").help("keep one of them"));
        }
        (Some(_), None) => TAU * positive("droop")?,
        (None, _) => positive("droop_rad")?,
    };
    Ok(Inverter {
        name: name.text()?.into(),
        bus: buses.read(table.require("bus")?)?,
        droop,
        voltage_droop: positive("voltage_droop")?,
        filter_time: positive("filter_time")?,
        rating: table.number_or("rating", Allowed::Positive, USUAL_DROOP * nominal.omega / droop)?,
        reactive_rating: positive("reactive_rating")?,
        coupling: read_impedance(table.require("coupling")?.only(&keys::IMPEDANCE)?, nominal, Allowed::NotNegative)?,
        inner: table.optional("inner").map(read_inner_loops).transpose()?,
    })
}

fn read_inner_loops(table: &Node) -> Result<InnerLoops> {
    table.only(&keys::INNER)?;
    let gains = |key| table.require(key)?.numbers(2, Allowed::Positive).map(|gains| [gains[0], gains[1]]);
    Ok(InnerLoops {
        inductance: table.require("inductance")?.number(Allowed::Positive)?,
        resistance: table.require("resistance")?.number(Allowed::NotNegative)?,
        capacitance: table.require("capacitance")?.number(Allowed::Positive)?,
        feed_forward: table.require("feed_forward")?.number(Allowed::NotNegative)?,
        voltage_gains: gains("voltage_gains")?,
        current_gains: gains("current_gains")?,
    })
}

fn read_loads(root: &Node, nominal: &Nominal, buses: &Names) -> Result<Loads> {
    let (mut loads, drawn) = (Loads::default(), nominal.power_factor * nominal.voltage.powi(2));
    for (position, table) in (1..).zip(root.tables("load")?) {
        table.only(&[&keys::LOAD[..], &keys::IMPEDANCE].concat())?;
        let impedance = match table.get("power").or(table.get("reactive_power")) {
            None => read_impedance(table, nominal, Allowed::Any)?,
            Some(power) => {
                let active = table.number_or("power", Allowed::NotNegative, 0.0)?;
                let impedance = drawn / Complex::new(active, -table.number_or("reactive_power", Allowed::Any, 0.0)?);
                if keys::IMPEDANCE.iter().any(|key| table.get(key).is_some()) || !impedance.norm_sqr().is_normal() {
                    return Err(power
                        .error("a load needs either a power that is not zero, or an impedance")
                        .help("give one of the two"));
                }
                impedance
            }
        };
        // A load that draws no active power is measured by its reactive power.
        let power = drawn * impedance.inv();
        let size = if power.re > 0.0 { power.re } else { power.im.abs() };
        let name = table.get("name").map_or(Ok(format!("load{position}")), |name| name.text().map(String::from))?;
        let (window, channel) = (read_window(table, nominal.dt)?.0, loads.noise.len());
        let noise = [
            table.number_or("load_std", Allowed::NotNegative, 0.0)?,
            table.number_or("load_time", Allowed::NotNegative, 0.0)?,
        ];
        let random_channel = (noise[0] > 0.0 && window != (0..Tick::MAX)).then_some(channel + 1);
        loads.channels.add(&name, &table.place)?;
        if random_channel.is_some() {
            loads.channels.add(&format!("{name}.random"), &table.place)?;
            loads.noise.push([0.0; 2]);
        }
        loads.noise.push(noise);
        let switchings =
            [(window.start, size), (window.end, -size)].into_iter().filter(|(at, _)| (1..Tick::MAX).contains(at));
        loads.steps.extend(switchings.map(|(at, size)| LoadStep { channel, at, size }));
        let size =
            LoadSize { nominal: size, initial: if window.start == 0 { size } else { 0.0 }, channel, random_channel };
        loads.each.push(Load { bus: buses.read(table.require("bus")?)?, impedance, size });
    }
    if loads.each.is_empty() {
        return Err(root
            .error("the network has no load, so its inverters have nothing to share")
            .help("add a [[load]]"));
    }
    Ok(loads)
}

fn read_model_choice(root: &Node, network: &AcNetwork) -> Result<ModelChoice> {
    let Some(node) = root.optional("model") else {
        return Ok(ModelChoice { simulates_full: false, analyses_full: network.has_inner_loops() });
    };
    let is_full = node.choice(&[("phasor", false), ("full", true)])?;
    if is_full && !network.has_inner_loops() {
        return Err(node
            .error("the full model needs the inverters' inner loops")
            .help("give each inverter its `inner`"));
    }
    Ok(ModelChoice { simulates_full: is_full, analyses_full: is_full })
}

fn read_weights(root: &Node) -> Result<[f64; 5]> {
    let (mut weights, Some(table)) = ([1.0; 5], root.optional("cost")) else { return Ok([1.0; 5]) };
    for (weight, key) in weights.iter_mut().zip(keys::COST) {
        // Without a price on the commands, no gain would be the best.
        let allowed = if key == "movement" { Allowed::Positive } else { Allowed::NotNegative };
        *weight = table.only(&keys::COST)?.number_or(key, allowed, 1.0)?;
    }
    Ok(weights)
}

/// Each bus belongs to its nearest inverter. Two inverters are neighbours if they share a bus, or a line joins their buses.
fn neighbours(network: &AcNetwork) -> Vec<Vec<usize>> {
    let adjacent = adjacency(network.buses.all().len(), network.lines.iter().copied());
    let (mut nearest, mut pairs) = (vec![None; adjacent.len()], Vec::new());
    let mut reached = VecDeque::from_iter(network.inverters.iter().map(|own| own.bus).zip(0..));
    while let Some((bus, inverter)) = reached.pop_front() {
        match nearest[bus] {
            Some(other) => pairs.extend((other != inverter).then_some([other, inverter])),
            None => {
                nearest[bus] = Some(inverter);
                reached.extend(adjacent[bus].iter().map(|&next| (next, inverter)));
            }
        }
    }
    adjacency(network.inverters.len(), pairs)
}
