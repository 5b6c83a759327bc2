//! `[communication]`: the links between the agents, and when and how they send.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node, Value};
use crate::model::{Framing, Names, OnChange, Policy, Precision, Protocol, Tick, Transport, adjacency, nearest_tick};

pub const MOST_LINKS: usize = 1_000_000;

/// Returns whom each agent hears. With `links = "lines"` that is the `usual`. If `is_one_way`, a pair leads from its
/// first agent.
pub fn read_links(node: &Node, is_one_way: bool, names: &Names, usual: Vec<Vec<usize>>) -> Result<Vec<Vec<usize>>> {
    let count = usual.len();
    let too_many =
        || node.error(format!("this makes more than {MOST_LINKS} links")).help("use \"lines\", or fewer hops");
    match &node.value {
        Value::List(pairs) if is_one_way => {
            let mut heard = vec![Vec::new(); count];
            pairs.iter().try_for_each(|pair| read_weighted(pair, names).map(|([from, to], _)| heard[to].push(from)))?;
            Ok(heard)
        }
        Value::List(pairs) => Ok(adjacency(
            count,
            pairs.iter().map(|pair| Ok(read_weighted(pair, names)?.0)).collect::<Result<Vec<_>>>()?,
        )),
        Value::Table(_) => {
            let hops = node.only(&["hops"])?.require("hops")?.whole(0, 1_000_000)?;
            let mut links = 0;
            let within_limit = |agent| {
                let near = within(&usual, agent, hops);
                links += near.len() - 1;
                if links > MOST_LINKS { Err(too_many()) } else { Ok(near) }
            };
            (0..count).map(within_limit).collect()
        }
        _ => match node.as_text() {
            Some("lines") => Ok(usual),
            Some("none") => Ok(vec![Vec::new(); count]),
            Some("full") if count * (count - 1) > MOST_LINKS => Err(too_many()),
            Some("full") => Ok(vec![(0..count).collect(); count]),
            _ => Err(node.expected("\"lines\", \"full\", \"none\", { hops = 2 }, or a list of pairs of names")),
        },
    }
}

/// Reads the two ends of a link, and any weight after them.
fn read_weighted(link: &Node, names: &Names) -> Result<([usize; 2], Option<f64>)> {
    let Ok([ends @ .., weight]) = link.list("").map(|items| if items.len() == 3 { items } else { &[] }) else {
        return Ok((names.read_pair(link)?, None));
    };
    let pair = Node { value: Value::List(ends.into()), ..link.clone() };
    Ok((names.read_pair(&pair)?, Some(weight.number(Allowed::Positive)?)))
}

/// The weights that a list of links gives, by [from, to].
pub fn read_weights(node: &Node, is_one_way: bool, names: &Names) -> Result<BTreeMap<[usize; 2], f64>> {
    let mut weights = BTreeMap::new();
    for link in node.list("").unwrap_or_default() {
        if let ([from, to], Some(weight)) = read_weighted(link, names)? {
            weights.extend(
                [[from, to], [to, from]].into_iter().take(if is_one_way { 1 } else { 2 }).map(|ends| (ends, weight)),
            );
        }
    }
    Ok(weights)
}

/// Gives the weight 1 to each link that has none. Each agent is listed with those that it `hears`.
pub fn with_usual_weights(mut weights: BTreeMap<[usize; 2], f64>, hears: &[Vec<usize>]) -> BTreeMap<[usize; 2], f64> {
    for (to, heard) in hears.iter().enumerate() {
        heard.iter().filter(|&&from| from != to).for_each(|&from| _ = weights.entry([from, to]).or_insert(1.0));
    }
    weights
}

fn within(neighbours: &[Vec<usize>], centre: usize, hops: usize) -> Vec<usize> {
    let mut reached = BTreeSet::from([centre]);
    let mut ring = vec![centre];
    for _ in 0..hops {
        ring =
            ring.iter().flat_map(|&agent| &neighbours[agent]).copied().filter(|&next| reached.insert(next)).collect();
        if ring.is_empty() {
            break;
        }
    }
    reached.into_iter().collect()
}

/// Returns the policy of the sensors, and that of the actuators.
pub fn read_instruments(table: &Node, dt: f64) -> Result<[Policy; 2]> {
    let side = |key| {
        table
            .optional(key)
            .map_or(Ok(Policy::PLAIN), |own| read_policy(own.only(&["every", "on_change", "heartbeat"])?, dt))
    };
    Ok([side("sensors")?, side("actuators")?])
}

pub fn read_policy(table: &Node, dt: f64) -> Result<Policy> {
    let whole = |key, least, usual| table.get(key).map_or(Ok(usual), |node| node.whole(least, 1_000_000));
    let ticks = |key, allowed, usual| table.number_or(key, allowed, usual).map(|seconds| nearest_tick(seconds, dt));
    let every = whole("every", 1, 1)? as Tick;
    let heartbeat = ticks("heartbeat", Allowed::Positive, 1.0)?.max(1);
    let threshold = table.number_or("on_change", Allowed::NotNegative, 0.0)?;
    let on_change = (threshold > 0.0).then_some(OnChange { threshold, heartbeat });
    let silence = on_change.map_or(1, |_| heartbeat).div_ceil(every).saturating_mul(every) - 1;
    let precision = match table.get("bits").map(|node| (node, node.whole(1, 64))) {
        None | Some((_, Ok(64))) => Precision::Double,
        Some((_, Ok(32))) => Precision::Single,
        Some((_, Ok(16))) => Precision::Half,
        Some((node, _)) => return Err(node.expected("64, 32 or 16")),
    };
    let hold_for = ticks("hold_for", Allowed::NotNegative, 0.0)?.saturating_add(silence);
    let transports = [("ethernet", Transport::Ethernet), ("udp", Transport::Udp), ("tcp", Transport::Tcp)];
    let framing = Framing {
        protocol: table.optional("protocol").map(|node| protocol(node, table.get("bits"))).transpose()?,
        header: whole("header", 0, 0)? as u64,
        transport: table.optional("transport").map(|node| node.choice(&transports)).transpose()?,
    };
    if let Some(usual) = framing.mismatch() {
        tracing::warn!("no real message has this `protocol` on this `transport`, since {usual}");
    }
    Ok(Policy { hold_for, every, on_change, precision, framing })
}

/// Also returns the bytes of a value. Unless `bits` says otherwise, that is the 32-bit float which all standard protocols carry.
fn protocol(node: &Node, bits: Option<&Node>) -> Result<(Protocol, u8)> {
    let protocols = [
        ("c37.118", Protocol::Synchrophasor),
        ("dnp3", Protocol::Dnp3),
        ("mqtt", Protocol::Mqtt),
        ("goose", Protocol::Goose),
        ("agent", Protocol::Agent),
    ];
    let protocol = node.choice(&protocols)?;
    let usual = if protocol == Protocol::Agent { 64 } else { 32 };
    match (protocol, bits.map_or(Ok(usual), |bits| bits.whole(1, 64))?) {
        (Protocol::Synchrophasor, 64) => {
            Err(node.error("C37.118 has no values of 64 bits").help("set `bits` to 32 or 16"))
        }
        (protocol, bits) => Ok((protocol, bits as u8 / 8)),
    }
}
