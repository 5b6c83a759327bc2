//! The kinds of fault, and their own keys.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::node::Allowed::{NotNegative, Positive, Probability};
use super::node::Node;
use super::{Tick, link_trace};
use crate::error::Result;

/// A delayed frame is held in memory until it arrives.
const MOST_DELAY: Tick = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    Cut,
    Loss {
        probability: f64,
    },
    /// A chain of two states, stepped each tick, with a probability of loss in each: good, then bad.
    /// An `outage` takes both directions of a link down together.
    Markov {
        to_bad: f64,
        to_good: f64,
        loss: [f64; 2],
        outage: bool,
    },
    /// Uniform from `least` to `least + jitter` ticks, then rounded up.
    Delay {
        least: f64,
        jitter: f64,
    },
    /// A second copy arrives a tick after the first.
    Duplicate {
        probability: f64,
    },
    Corrupt {
        probability: f64,
    },
    /// A message takes this many ticks to send, plus some for each byte. At most `queue` may wait.
    RateLimit {
        per_message: f64,
        per_byte: f64,
        queue: f64,
    },
    Crash,
    /// From each tick on, the delay, or `None` while messages are lost.
    Trace(Arc<[(Tick, Option<Tick>)]>),
}

impl Effect {
    /// In ticks.
    pub fn longest_delay(&self) -> f64 {
        match self {
            Self::Delay { least, jitter } => least + jitter,
            Self::RateLimit { queue, .. } => *queue,
            Self::Trace(events) => events.iter().filter_map(|event| event.1).max().unwrap_or(0).into(),
            _ => 0.0,
        }
    }
}

pub struct Context<'a> {
    pub dt: f64,
    pub folder: &'a Path,
}

/// A kind's own keys, and the reader that gives its effect and its description.
pub type Kind = (&'static [&'static str], fn(&Node, &Context) -> Result<(Effect, String)>);

pub const KINDS: [(&str, Kind); 11] = [
    ("cut", (&[], |_, _| Ok((Effect::Cut, "cut".into())))),
    ("partition", (&["groups"], |_, _| Ok((Effect::Cut, "partition".into())))),
    ("outage", (&["up", "down"], outage)),
    ("loss", (&["probability"], |table, _| chance(table, "loss", |probability| Effect::Loss { probability }))),
    ("burst", (&["probability", "length", "good_loss", "bad_loss"], burst)),
    ("delay", (&["seconds", "jitter"], delay)),
    (
        "duplicate",
        (&["probability"], |table, _| chance(table, "duplication", |probability| Effect::Duplicate { probability })),
    ),
    (
        "corrupt",
        (&["probability"], |table, _| chance(table, "corruption", |probability| Effect::Corrupt { probability })),
    ),
    ("rate", (&["per_second", "bytes_per_second", "queue"], rate)),
    ("crash", (&["agent"], |_, _| Ok((Effect::Crash, "crash".into())))),
    (
        "trace",
        (&["file", "events"], |table, context| {
            Ok((Effect::Trace(link_trace::read(table, context)?.into()), "recorded trace".into()))
        }),
    ),
];

/// Rounds a delay up to whole ticks. 0.3 / 0.1 is a hair off 3, and must not become 4.
pub fn whole_ticks(delay: f64) -> Tick {
    (delay * (1.0 - 1e-12)).ceil() as Tick
}

/// A delay in seconds, as ticks.
pub fn delay_ticks(node: &Node, dt: f64) -> Result<f64> {
    let ticks = node.number(NotNegative)? / dt;
    if whole_ticks(ticks) > MOST_DELAY {
        return Err(node.expected(&format!("a delay of at most {MOST_DELAY} ticks, or use a cut")));
    }
    Ok(ticks)
}

fn chance(table: &Node, what: &str, effect: fn(f64) -> Effect) -> Result<(Effect, String)> {
    let probability = table.require("probability")?.number(Probability)?;
    Ok((effect(probability), format!("{what} of {probability}")))
}

fn outage(table: &Node, context: &Context) -> Result<(Effect, String)> {
    let mean_time = |key| {
        let node = table.require(key)?;
        let seconds = node.number(Positive)?;
        if seconds < context.dt {
            Err(node.expected(&format!("a mean time of at least one tick, {} s", context.dt)))
        } else {
            Ok(seconds)
        }
    };
    let (up, down) = (mean_time("up")?, mean_time("down")?);
    let effect = Effect::Markov { to_bad: context.dt / up, to_good: context.dt / down, loss: [0.0, 1.0], outage: true };
    Ok((effect, format!("outages of {down} s after {up} s up")))
}

/// Gilbert and Elliott's model, given by its mean loss and the mean length of its bad state.
fn burst(table: &Node, _: &Context) -> Result<(Effect, String)> {
    let (node, length) = (table.require("probability")?, table.require("length")?);
    let (probability, ticks) = (node.number(Probability)?, length.number(Positive)?);
    if ticks < 1.0 {
        return Err(length.expected("a mean length of at least one message"));
    }
    let loss = [table.number_or("good_loss", Probability, 0.0)?, table.number_or("bad_loss", Probability, 1.0)?];
    let bad_share = (probability - loss[0]) / (loss[1] - loss[0]);
    let most = ticks / (ticks + 1.0);
    if loss[0] >= loss[1] || !(0.0..=most).contains(&bad_share) {
        let help = format!(
            "keep it from `good_loss` to {:.3}, or raise `length` or `bad_loss`",
            loss[0] + most * (loss[1] - loss[0])
        );
        return Err(node.error("bursts of this length cannot give this mean loss").help(help));
    }
    let effect =
        Effect::Markov { to_bad: bad_share / (1.0 - bad_share) / ticks, to_good: ticks.recip(), loss, outage: false };
    Ok((effect, format!("loss of {probability} in bursts of {ticks}")))
}

fn delay(table: &Node, context: &Context) -> Result<(Effect, String)> {
    let seconds = table.require("seconds")?;
    let jitter = table.get("jitter").map_or(Ok(0.0), |node| delay_ticks(node, context.dt))?;
    let spread = if jitter > 0.0 {
        format!(" plus up to {} s", table.number_or("jitter", NotNegative, 0.0)?)
    } else {
        String::new()
    };
    Ok((
        Effect::Delay { least: delay_ticks(seconds, context.dt)?, jitter },
        format!("delay of {} s{spread}", seconds.number(NotNegative)?),
    ))
}

fn rate(table: &Node, context: &Context) -> Result<(Effect, String)> {
    let queue = table.get("queue").map_or(Ok(10), |node| node.whole(0, MOST_DELAY as usize))? as f64;
    let (node, unit) = match (table.get("per_second"), table.get("bytes_per_second")) {
        (Some(node), None) => (node, "messages"),
        (None, Some(node)) => (node, "bytes"),
        _ => {
            return Err(table
                .error("a rate limit needs one rate")
                .help("give either `per_second` or `bytes_per_second`"));
        }
    };
    let rate = node.number(Positive)?;
    let ticks = (rate * context.dt).recip().min(f64::from(Tick::MAX));
    let (per_message, per_byte) = if unit == "bytes" { (0.0, ticks) } else { (ticks, 0.0) };
    Ok((Effect::RateLimit { per_message, per_byte, queue }, format!("limit of {rate} {unit} a second")))
}
