//! What can go wrong on a link, and when.

use std::ops::Range;

use super::node::{Allowed, Node};
use super::{Scenario, Tick, nearest_tick};
use crate::error::Result;

/// A delayed frame is held in memory until it arrives.
const MOST_DELAY: Tick = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    Learning,
    #[default]
    Test,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub effect: Effect,
    /// The directed links [from, to] that it strikes, or `None` for all.
    links: Option<Vec<[usize; 2]>>,
    /// By the tick of sending, within each rollout.
    pub window: Range<Tick>,
    pub during: &'static [Phase],
    /// The fault in words.
    pub label: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    Cut,
    Loss { probability: f64 },
    Delay { ticks: Tick },
}

/// A kind's own keys, and the reader that gives its effect and its description.
type Kind = (&'static [&'static str], fn(&Node, f64) -> Result<(Effect, String)>);

const KINDS: [(&str, Kind); 3] =
    [("cut", (&[], cut)), ("loss", (&["probability"], loss)), ("delay", (&["seconds"], delay))];

fn cut(_: &Node, _dt: f64) -> Result<(Effect, String)> {
    Ok((Effect::Cut, "cut".into()))
}

fn loss(table: &Node, _dt: f64) -> Result<(Effect, String)> {
    let probability = table.require("probability")?.number(Allowed::Probability)?;
    Ok((Effect::Loss { probability }, format!("loss of {probability}")))
}

fn delay(table: &Node, dt: f64) -> Result<(Effect, String)> {
    let node = table.require("seconds")?;
    let seconds = node.number(Allowed::NotNegative)?;
    // 0.3 / 0.1 is a hair off 3, and must not become 4 ticks.
    let ticks = (seconds / dt * (1.0 - 1e-12)).ceil() as Tick;
    if ticks > MOST_DELAY {
        return Err(node.expected(&format!("a delay of at most {MOST_DELAY} ticks, or use a cut")));
    }
    Ok((Effect::Delay { ticks }, format!("delay of {seconds} s")))
}

impl Fault {
    /// `usual` is when the fault applies if it has no `during`.
    pub(super) fn read(table: &Node, scenario: &Scenario, usual: Phase) -> Result<Self> {
        let (keys, read_effect) = table.require("kind")?.choice(&KINDS)?;
        table.only(&[&["kind", "between", "one_way", "from", "until", "during"], keys].concat())?;
        let (effect, what) = read_effect(table, scenario.dt)?;
        let (links, place) = read_links(table, scenario)?;
        let (window, time) = read_window(table, scenario)?;
        let (test, learning): (&[_], &[_]) = (&[Phase::Test], &[Phase::Learning]);
        let during = match table.get("during") {
            Some(node) => {
                node.choice(&[("test", test), ("learning", learning), ("both", &[Phase::Learning, Phase::Test])])?
            }
            None if usual == Phase::Test => test,
            None => learning,
        };
        Ok(Self { effect, links, window, during, label: format!("{what} on {place}{time}") })
    }

    pub fn strikes(&self, link: [usize; 2]) -> bool {
        self.links.as_ref().is_none_or(|links| links.contains(&link))
    }
}

fn read_links(table: &Node, scenario: &Scenario) -> Result<(Option<Vec<[usize; 2]>>, String)> {
    let structure = &scenario.structure;
    let one_way = table.get("one_way").map_or(Ok(false), Node::flag)?;
    let Some(between) = table.get("between") else {
        if one_way {
            return Err(table.error("`one_way` needs a direction").help("add `between`, with the sender first"));
        }
        return Ok((None, "every link".into()));
    };
    let [from, to] = structure.names.read_pair(between)?;
    let (sender, receiver) = (structure.name(from), structure.name(to));
    let mut links = if one_way { vec![[from, to]] } else { vec![[from, to], [to, from]] };
    links.retain(|&[from, to]| structure.has_link(from, to));
    if links.is_empty() {
        let linked = structure.links().filter(|link| link[0] == from).map(|[_, to]| structure.name(to));
        let linked: Vec<_> = linked.take(12).collect();
        let help = match linked.is_empty() {
            true => format!("`{sender}` has no links; see `communication.links`"),
            false => format!("`{sender}` has links to {}", linked.join(", ")),
        };
        return Err(between.error(format!("there is no link between `{sender}` and `{receiver}`")).help(help));
    }
    Ok((Some(links), format!("{sender} {} {receiver}", if one_way { "→" } else { "↔" })))
}

fn read_window(table: &Node, scenario: &Scenario) -> Result<(Range<Tick>, String)> {
    let from = nearest_tick(table.number_or("from", Allowed::NotNegative, 0.0)?, scenario.dt);
    let mut words = if from > 0 { format!(" from {} s", scenario.seconds(from)) } else { String::new() };
    let Some(node) = table.get("until") else {
        return Ok((from..Tick::MAX, words));
    };
    let until = nearest_tick(node.number(Allowed::NotNegative)?, scenario.dt);
    if until <= from {
        let help = format!("make `until` at least one tick ({} s) later than `from`", scenario.dt);
        return Err(node.error("the fault ends before it has begun").help(help));
    }
    words += &format!(" until {} s", scenario.seconds(until));
    Ok((from..until, words))
}
