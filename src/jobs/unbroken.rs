//! What `learn --method live` and `simulate --dither` share: the historian's task, and the size of the dither.

use super::options::{options, takes};
use crate::error::{Error, Result};
use crate::historian::{FittedNetwork, Historian, LiveTask, SHORTEST_RUN};
use crate::identification::check_signal_count;
use crate::input::{Blueprint, NetworkFile};
use crate::model::{Fault, Scenario, StructuredGain, Tick};
use crate::output::progress::Stage;
use crate::protocol::{DitherSize, Loads};
use crate::runtime::run_unbroken;

/// The relative rise in cost that dither may cause: on a live plant, and in a simulation, where it harms nobody.
const LIVE_DITHER: f64 = 0.3;
const LOGGING_DITHER: f64 = 1.0;
/// The length of the run that sizes a simulation's dither, in control periods.
const SIZING_RUN: Tick = 4000;
/// The most values that the historian may store. It keeps every sample in 8 bytes, so the limit is 1.6 GB.
const MOST_VALUES: u64 = 200_000_000;

options! {
    pub struct DitherOptions {
        /// The most that dither may add to a command: one size for all inputs, or one for each [default: no cap]
        max_dither: Vec<f64> = takes("SIZE").not_negative(),
    }
}

/// Returns the task, and the link faults that it leaves out. Faults at the sensors and actuators become part of the
/// fitted plant. Link faults enter the design only if they never end and have a formula.
pub fn live_task<'a>(
    file: &NetworkFile,
    start: &StructuredGain,
    ticks: Tick,
    faults: &'a [Fault],
    dither: &DitherOptions,
) -> Result<(LiveTask, Vec<&'a Fault>)> {
    let scenario = &*file.scenario;
    let (outputs, inputs) = (scenario.signals.outputs, scenario.signals.inputs);
    scenario.require_physics()?;
    check_signal_count(outputs + inputs)?;
    admit_length(scenario, ticks)?;
    let most_dither = match dither.max_dither[..] {
        [] => vec![f64::INFINITY; inputs],
        [most] => vec![most; inputs],
        _ if dither.max_dither.len() == inputs => dither.max_dither.clone(),
        _ => {
            return Err(
                Error::input("--max-dither has the wrong number of values").help(format!("give one, or {inputs}"))
            );
        }
    };
    let (mut lasting, mut left_out): (Vec<_>, Vec<_>) = (faults.iter())
        .filter(|fault| fault.touches_states() && !fault.is_on_instruments())
        .partition(|fault| fault.is_between_agents() && fault.window.end == Tick::MAX);
    let with = |kept: &[&Fault]| {
        let blueprint =
            Blueprint::new(file, &|fault| kept.iter().any(|own| own.number == fault.number))?.for_control(scenario);
        FittedNetwork::admit(&blueprint).map(|()| blueprint)
    };
    let blueprint = with(&lasting).or_else(|_| {
        left_out.append(&mut lasting);
        with(&[]).map_err(|error| {
            error.help("use the default method, which needs neither a formula nor records of the cost")
        })
    })?;
    let task = LiveTask {
        blueprint,
        start: start.to_dense(&scenario.structure),
        ticks,
        control_period: scenario.control_period,
        most_dither,
        bounds: vec![f64::INFINITY; outputs + inputs],
        dither_share: LIVE_DITHER,
        improves: true,
    };
    Ok((task, left_out))
}

fn admit_length(scenario: &Scenario, ticks: Tick) -> Result<()> {
    let least = SHORTEST_RUN.saturating_mul(scenario.control_period);
    let most = (MOST_VALUES / (scenario.signals.outputs + scenario.signals.inputs) as u64) as Tick;
    if !(least..=most).contains(&ticks) {
        let [seconds, least, most] = [ticks, least, most].map(|ticks| scenario.seconds(ticks));
        return Err(Error::input(format!("one unbroken run cannot last {seconds} s"))
            .help(format!("give --seconds from {least} to {most}")));
    }
    Ok(())
}

/// Returns a size for each input. A short run beforehand finds the sizes that about double the cost of this `gain`.
pub fn size_dither(
    file: &NetworkFile,
    gain: &StructuredGain,
    faults: &[Fault],
    seed: u64,
    options: &DitherOptions,
) -> Result<Vec<DitherSize>> {
    let lasting =
        Vec::from_iter(faults.iter().filter(|fault| fault.touches_states() && fault.window == (0..Tick::MAX)).cloned());
    let ticks = SIZING_RUN.saturating_mul(file.scenario.control_period);
    let mut historian = Historian::new(LiveTask {
        improves: false,
        dither_share: LOGGING_DITHER,
        ..live_task(file, gain, ticks, &lasting, options)?.0
    })?;
    let stage = Stage::new("Sizing the dither", Some(ticks.into()), "ticks");
    stage.expect(ticks.into(), "");
    run_unbroken(&file.scenario, &lasting, Loads::Noise, seed, &mut historian, &|_| stage.advance(1))?
        .failure
        .map_or(Ok(()), Err)?;
    if !historian.excitation.has_begun() || historian.halvings > 0 {
        let help = "give the plant some noise and a stable gain, and let --max-dither be above zero";
        return Err(Error::input("no size can be found for the dither, since the cost is zero or runs away").help(help));
    }
    Ok(historian.excitation.full_sizes().into())
}
