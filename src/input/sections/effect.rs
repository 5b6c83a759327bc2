//! The kinds of fault, and their own keys.

use std::path::Path;

use super::link_trace;
use crate::error::Result;
use crate::input::keys::faults;
use crate::input::node::{Allowed, MOST_DELAY, Node};
use crate::input::tables::matrix;
use crate::model::{Effect, Tampering, Tick, whole_ticks};
use crate::numeric::round_off;

pub struct FaultContext<'a> {
    pub dt: f64,
    pub folder: &'a Path,
}

/// A kind's own keys, and the reader that gives its effect and its description.
pub type EffectKind = (&'static [&'static str], fn(&Node, &FaultContext) -> Result<(Effect, String)>);

pub const EFFECT_KINDS: [(&str, EffectKind); 19] = [
    ("cut", (&faults::CUT, |_, _| Ok((Effect::Cut, "cut".into())))),
    ("partition", (&faults::PARTITION, |_, _| Ok((Effect::Cut, "partition".into())))),
    ("outage", (&faults::OUTAGE, outage)),
    ("loss", (&faults::LOSS, |table, _| chance(table, "loss", |probability| Effect::Loss { probability }))),
    ("burst", (&faults::BURST, burst)),
    ("delay", (&faults::DELAY, delay)),
    (
        "duplicate",
        (&faults::DUPLICATE, |table, _| chance(table, "duplication", |probability| Effect::Duplicate { probability })),
    ),
    (
        "corrupt",
        (&faults::CORRUPT, |table, _| chance(table, "corruption", |probability| Effect::Corrupt { probability })),
    ),
    ("rate", (&faults::RATE, rate)),
    ("crash", (&faults::CRASH, |_, _| Ok((Effect::Crash, "crash".into())))),
    (
        "trace",
        (&faults::TRACE, |table, context| {
            let trace = link_trace::read(table, context.dt, context.folder)?;
            let what = if trace.repeats { "repeated trace" } else { "recorded trace" };
            Ok((Effect::Trace(trace), what.into()))
        }),
    ),
    ("jam", (&faults::JAM, jam)),
    ("offset", (&faults::OFFSET, offset)),
    ("sine", (&faults::SINE, sine)),
    ("table", (&faults::TABLE, table_of_points)),
    ("scale", (&faults::SCALE, scale)),
    ("noise", (&faults::NOISE, noise)),
    ("replay", (&faults::REPLAY, replay)),
    ("trip", (&faults::TRIP, |_, _| Ok((Effect::Trip, "trip".into())))),
];

fn jam(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let node = table.require("period")?;
    let (seconds, duty) = (node.number(Allowed::Positive)?, table.require("duty")?.number(Allowed::Probability)?);
    if seconds < context.dt {
        return Err(node.expected(&format!("a period of at least one tick, {} s", context.dt)));
    }
    let period = seconds / context.dt;
    Ok((
        Effect::Jam { period, jammed: duty * period },
        format!("jamming for {} % of every {seconds} s", round_off(100.0 * duty)),
    ))
}

fn offset(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let size = table.require("size")?.number(Allowed::Any)?;
    let slope = table.number_or("slope", Allowed::Any, 0.0)?;
    let growth = if slope == 0.0 { String::new() } else { format!(" plus {slope} a second") };
    Ok((Effect::Tamper(Tampering::Offset { size, slope: slope * context.dt }), format!("offset of {size}{growth}")))
}

fn sine(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let (size, node) = (table.require("size")?.number(Allowed::Any)?, table.require("frequency")?);
    let (frequency, phase) = (node.number(Allowed::Positive)?, table.number_or("phase", Allowed::Any, 0.0)?);
    if frequency * context.dt >= 0.5 {
        return Err(node.expected(&format!("less than {} Hz, which is half the rate of the ticks", 0.5 / context.dt)));
    }
    let sine =
        Tampering::Sine { size, phase: phase.to_radians(), per_tick: std::f64::consts::TAU * frequency * context.dt };
    Ok((Effect::Tamper(sine), format!("sine of {size} at {frequency} Hz")))
}

fn table_of_points(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let node = table.require("points")?;
    let rows = matrix::read_sized(node, context.folder, None, Some(2))?;
    let points = Vec::from_iter(rows.row_iter().map(|row| [row[0] / context.dt, row[1]]));
    if !points.is_sorted_by(|a, b| a[0] <= b[0]) {
        return Err(node.error("the times of `points` go backwards").help("sort the rows by their first column"));
    }
    Ok((Effect::Tamper(Tampering::Table(points.into())), "table of false data".into()))
}

fn scale(table: &Node, _: &FaultContext) -> Result<(Effect, String)> {
    let factor = table.require("factor")?.number(Allowed::Any)?;
    Ok((Effect::Tamper(Tampering::Scale { factor }), format!("scaling by {factor}")))
}

fn noise(table: &Node, _: &FaultContext) -> Result<(Effect, String)> {
    let std = table.require("std")?.number(Allowed::NotNegative)?;
    Ok((Effect::Tamper(Tampering::Noise { std }), format!("noise of {std}")))
}

fn replay(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let seconds = table.require("seconds")?;
    let ticks = whole_ticks(seconds.delay_ticks(context.dt)?);
    Ok((Effect::Tamper(Tampering::Replay { ticks }), format!("replay from {} s before", seconds.number(Allowed::Any)?)))
}

fn chance(table: &Node, what: &str, effect: fn(f64) -> Effect) -> Result<(Effect, String)> {
    let probability = table.require("probability")?.number(Allowed::Probability)?;
    Ok((effect(probability), format!("{what} of {probability}")))
}

fn outage(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let mean_time = |key| {
        let node = table.require(key)?;
        let seconds = node.number(Allowed::Positive)?;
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
fn burst(table: &Node, _: &FaultContext) -> Result<(Effect, String)> {
    let node = table.require("probability")?;
    let length = table.require("length")?;
    let probability = node.number(Allowed::Probability)?;
    let ticks = length.number(Allowed::Positive)?;
    if ticks < 1.0 {
        return Err(length.expected("a mean length of at least one message"));
    }
    let loss = [
        table.number_or("good_loss", Allowed::Probability, 0.0)?,
        table.number_or("bad_loss", Allowed::Probability, 1.0)?,
    ];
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

fn delay(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
    let seconds = table.require("seconds")?;
    table.get("jitter").map(|node| node.delay_ticks(context.dt)).transpose()?;
    seconds.delay_ticks(context.dt)?;
    Ok(delay_of(
        seconds.number(Allowed::NotNegative)?,
        table.number_or("jitter", Allowed::NotNegative, 0.0)?,
        context.dt,
    ))
}

/// A delay and its words, from its length and its jitter in seconds.
pub fn delay_of(seconds: f64, jitter: f64, dt: f64) -> (Effect, String) {
    let spread = if jitter > 0.0 { format!(" plus up to {jitter} s") } else { String::new() };
    (Effect::Delay { least: seconds / dt, jitter: jitter / dt }, format!("delay of {seconds} s{spread}"))
}

fn rate(table: &Node, context: &FaultContext) -> Result<(Effect, String)> {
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
    let rate = node.number(Allowed::Positive)?;
    let ticks = (rate * context.dt).recip().min(f64::from(Tick::MAX));
    let (per_message, per_byte) = if unit == "bytes" { (0.0, ticks) } else { (ticks, 0.0) };
    Ok((Effect::RateLimit { per_message, per_byte, queue }, format!("limit of {rate} {unit} a second")))
}
