//! Reads a site file, and checks it against its network.

use std::collections::BTreeSet;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;

use super::keys::site as keys;
use super::names::{NameReader, composed};
use super::node::{Allowed, Node};
use super::source::read_text;
use crate::error::{Result, Source};
use crate::model::{
    DataType, DeviceSignal, Register, RegisterTable, Role, Scenario, Site, SiteKey, Station, TRIP_DEVIATION,
};

/// A datagram has two bytes for an agent's number.
const MOST_AGENTS: usize = 1 << 16;
/// A run of so many hexadecimal digits may be part of a key.
const SHORTEST_SECRET: usize = 12;

pub fn read_site(path: &Path, scenario: &Scenario) -> Result<Site> {
    let source = read_text(path)?;
    let shown = Arc::new(Source { name: source.name.clone(), text: without_secrets(&source.text) });
    let root = Node::parse_shown_as(&source.text, &shown)?;
    root.check_format()?;
    root.only(&keys::TOP)?;
    let names = &scenario.structure.names;
    if names.all().len() > MOST_AGENTS {
        return Err(root.error(format!("a site takes at most {MOST_AGENTS} agents")));
    }
    let mut stations = vec![None; names.all().len()];
    let (mut addresses, mut written) = (BTreeSet::new(), BTreeSet::new());
    for table in root.tables("agent")? {
        let name = table.only(&keys::AGENT)?.require("name")?;
        let agent = names.find(name.text()?, &name.place)?;
        let station = read_station(table, agent, scenario)?;
        if stations[agent].is_some() {
            return Err(name.error("this agent is listed twice").help("remove one of the two"));
        } else if !addresses.insert(station.address) {
            return Err(table.require("address")?.error("two agents have this address").help("give each its own port"));
        }
        let mut words = station.written_registers().flat_map(|register| register.addresses());
        if let Some(word) = words.find(|&word| !written.insert((station.device, station.unit_id, word))) {
            let message = format!("two things are written to the holding register {word} of {}", station.device);
            return Err(table.error(message).help("move one, and mind that a number may take two or four registers"));
        }
        drop(words);
        stations[agent] = Some(station);
    }
    let present = |(station, name): (Option<Station>, &String)| {
        let missing = || root.error(format!("the site has no agent `{name}`"));
        station.ok_or_else(|| missing().help("add it; `tieline generate site` writes a file with all agents"))
    };
    Ok(Site {
        stations: stations.into_iter().zip(names.all()).map(present).collect::<Result<_>>()?,
        key: read_key(root.require("key")?)?,
        deadline: root.number_or("deadline", Allowed::Probability, 0.5)?,
        hold_time: root.number_or("hold_time", Allowed::NotNegative, 2.0)?,
        ramp_time: root.number_or("ramp_time", Allowed::Positive, 5.0)?,
    })
}

/// Errors quote their line, so they are given a text that has stars in place of anything like a key.
fn without_secrets(text: &str) -> String {
    let runs = text.as_bytes().chunk_by(|a, b| a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
    let masked = runs.flat_map(|run| run.iter().map(|&byte| if run.len() < SHORTEST_SECRET { byte } else { b'*' }));
    String::from_utf8_lossy(&Vec::from_iter(masked)).into()
}

fn read_key(node: &Node) -> Result<SiteKey> {
    let digits: Option<Vec<u32>> =
        node.as_text().and_then(|text| text.chars().map(|digit| digit.to_digit(16)).collect());
    match digits.filter(|digits| digits.len() == 64) {
        Some(digits) => Ok(SiteKey(std::array::from_fn(|byte| (16 * digits[2 * byte] + digits[2 * byte + 1]) as u8))),
        None => Err(node
            .error("the key must be 64 hexadecimal digits in quotes")
            .help("take a fresh one from `tieline generate site`")),
    }
}

fn read_station(table: &Node, agent: usize, scenario: &Scenario) -> Result<Station> {
    let [measured, commanded] = scenario.signals_of(agent);
    let in_device = measured.iter().chain(&commanded).filter(|&&entry| scenario.is_in_device(entry));
    let mut signals = table.require("signals")?.clone();
    signals.by_name()?;
    signals.entries_mut().iter_mut().for_each(|signal| signal.key = composed(&signal.key).into());
    signals.only(&Vec::from_iter(in_device.map(|&entry| scenario.own_name(entry))))?;
    let signal = |entry: usize| read_signal(signals.require(scenario.own_name(entry))?, entry, scenario);
    let word =
        |key, kind| table.get(key).map(|node| Ok(Register::word(kind, node.whole(0, 0xffff)? as u16))).transpose();
    let measurement = |&entry: &usize| scenario.is_in_device(entry).then(|| signal(entry)).transpose();
    Ok(Station {
        address: read_address(table.require("address")?)?,
        device: read_address(table.require("device")?)?,
        unit_id: table.get("unit_id").map_or(Ok(1), |node| node.whole(0, 255))? as u8,
        measurements: measured.iter().map(measurement).collect::<Result<_>>()?,
        commands: commanded.into_iter().map(signal).collect::<Result<_>>()?,
        heartbeat: word("heartbeat", RegisterTable::Holding)?,
        counter: word("counter", RegisterTable::Input)?,
        online: word("online", RegisterTable::Input)?,
    })
}

fn read_address(node: &Node) -> Result<SocketAddr> {
    let wanted = "one known host and its port, as in \"192.168.1.20:502\"";
    let found = node.text()?.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    let is_one_place =
        |address: &SocketAddr| address.port() > 0 && !address.ip().is_unspecified() && !address.ip().is_multicast();
    found.filter(is_one_place).ok_or_else(|| node.expected(wanted))
}

fn read_signal(table: &Node, entry: usize, scenario: &Scenario) -> Result<DeviceSignal> {
    table.only(&keys::SIGNAL)?;
    let (kind, is_command) = (scenario.signals.kinds[entry], entry >= scenario.signals.states);
    let usual_range =
        (kind.role == Role::Frequency).then(|| [-1.0, 1.0].map(|sign| sign * TRIP_DEVIATION / kind.scale.abs()));
    let read_range = |node: &Node| match node.numbers(2, Allowed::Any)?[..] {
        [least, most] if least < most => Ok([least, most]),
        _ => Err(node.error("this range is empty").help("give the lowest value first")),
    };
    let signal = DeviceSignal {
        label: scenario.signals.labels[entry].clone(),
        register: read_register(table, is_command)?,
        scale: table.number_or("scale", Allowed::Any, 1.0)?,
        operating_point: table.number_or("operating_point", Allowed::Any, 0.0)?,
        range: table.get("range").map(read_range).transpose()?.or(usual_range),
        safe: table.number_or("safe", Allowed::Any, 0.0)?,
    };
    let [least, most] = signal.register.data_type.range();
    let fits = |value: &f64| (least..=most).contains(&((value + signal.operating_point) / signal.scale));
    if signal.scale == 0.0 {
        Err(table.require("scale")?.expected("a number other than zero"))
    } else if !is_command {
        table
            .get("safe")
            .map_or(Ok(signal), |safe| Err(safe.error("only a command has a safe value").help("remove it")))
    } else if !signal.admits(signal.safe) {
        Err(table
            .error(format!("the safe value of `{}` lies outside its range", table.key))
            .help("give a `safe` within it"))
    } else if !signal.range.iter().flatten().chain([&signal.safe]).all(fits) {
        Err(table
            .error(format!("the register of `{}` cannot hold its range or its safe value", table.key))
            .help("check `data_type`, `scale` and `operating_point`"))
    } else {
        Ok(signal)
    }
}

fn read_register(table: &Node, is_command: bool) -> Result<Register> {
    use DataType::{F32, F64, I16, I32, U16, U32};
    let types = [("i16", I16), ("u16", U16), ("i32", I32), ("u32", U32), ("f32", F32), ("f64", F64)];
    let tables = [("input", RegisterTable::Input), ("holding", RegisterTable::Holding)];
    let tables = &tables[usize::from(is_command)..];
    let data_type = table.require("data_type")?.choice(&types)?;
    let orders = [("high-first", false), ("low-first", true)];
    Ok(Register {
        table: table.get("table").map_or(Ok(tables[0].1), |node| node.choice(tables))?,
        address: table.require("register")?.whole(0, 0x10000 - data_type.words())? as u16,
        data_type,
        is_low_word_first: table.get("word_order").map_or(Ok(false), |node| node.choice(&orders))?,
    })
}
