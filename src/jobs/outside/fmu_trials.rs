//! Tries an FMU for two faults that exporters are known for: a coarse solver, and instances that disturb each other.
//!
//! Each trial is the open loop's response to a step on all inputs and disturbances.

use crate::error::{Error, Result};
use crate::interrupt::{self, Scope};
use crate::model::{FmuOrigin, OutsidePlant, Scenario, SimulatorError, SimulatorSupply};
use crate::numeric::Matrix;

const TICKS: usize = 100;
/// The trial that precedes every job has this many ticks.
const FEW_TICKS: usize = 10;
/// The most that halving the step may change an output, as a share of the output's swing.
const TOLERATED_ERROR: f64 = 1e-3;
/// The size of an input's step, as a share of max(1, |value at rest|).
const INPUT_STEP: f64 = 0.01;

pub struct FmuTrials {
    /// The most that halving the step changes an output, as a share of its swing. `None` if that could not be tried.
    pub step_error: Option<f64>,
    pub are_instances_independent: bool,
    /// A sentence for each fault found.
    pub warnings: Vec<String>,
}

impl FmuTrials {
    pub fn run(scenario: &Scenario, outside: &OutsidePlant, fmu: &FmuOrigin, supply: &SimulatorSupply) -> Result<Self> {
        let (name, labels) = (&supply.name, &scenario.signals.labels);
        let respond = |supply| step_response(scenario, outside, supply, &[1.0], TICKS);
        let alone = respond(supply)?;
        let mut warnings = Vec::from_iter(disturbance(scenario, outside, supply, &alone));
        let are_instances_independent = warnings.is_empty();
        let finer = respond(&fmu.finer).map(|finer| largest_change(&finer, &alone));
        // A solver that takes the same steps within two halves shows no change, however wrong it is.
        let has_own_step = fmu.fixed_step.is_some() || finer.as_ref().is_ok_and(|(_, error)| *error == 0.0);
        match &finer {
            _ if has_own_step => {
                let step = fmu.fixed_step.map_or(String::new(), |step| format!(" of {step} s"));
                warnings.push(format!("the error of the solver of {name} is not known, since it keeps to a fixed step{step}; export it with half that step, and compare"));
            }
            Ok((_, error)) if *error <= TOLERATED_ERROR => {}
            Ok((output, error)) => warnings.push(format!(
                "the solver of {name} is too coarse: two half steps change `{}` by {:.2} % of its swing; export it with a better solver, or raise `substeps` from {}",
                labels[*output],
                100.0 * error,
                fmu.substeps
            )),
            Err(error) => warnings.push(format!("the accuracy of its solver is not known, since in half steps {}", error.message())),
        }
        interrupt::check()?;
        Ok(Self {
            step_error: finer.ok().filter(|_| !has_own_step).map(|(_, error)| error),
            are_instances_independent,
            warnings,
        })
    }
}

/// Warns if the instances of the network's FMU disturb each other, since a job runs several at once. An FMU that fails
/// or does not repeat itself is left to the job and its other checks.
pub fn warn_of_shared_state(scenario: &Scenario) {
    let fmu = scenario.outside().filter(|outside| outside.fmu.is_some());
    let Some((outside, supply)) = fmu.and_then(|outside| Some((outside, outside.simulator.as_ref()?))) else { return };
    let respond = || step_response(scenario, outside, supply, &[1.0], FEW_TICKS).ok();
    let Some(alone) = respond() else { return };
    if let Some(flaw) = disturbance(scenario, outside, supply, &alone).filter(|_| respond() == Some(alone)) {
        tracing::warn!("{flaw}");
        Scope::current().simulator_remarks().flaw = Some(flaw);
    }
}

/// Returns a sentence if an instance responds otherwise beside a second one than `alone`.
fn disturbance(
    scenario: &Scenario,
    outside: &OutsidePlant,
    supply: &SimulatorSupply,
    alone: &Matrix,
) -> Option<String> {
    let beside_another = step_response(scenario, outside, supply, &[1.0, -0.5], alone.ncols() - 1);
    let name = &supply.name;
    (!beside_another.is_ok_and(|response| largest_change(alone, &response).1 < 1e-9)).then(|| {
        format!("two instances of {name} disturb each other, though each has its own copy of the files, so trust only a single rollout")
    })
}

/// Runs one instance for each of the `multiples` of the step, tick by tick in turn. Returns the first instance's
/// outputs, with a column for each tick.
fn step_response(
    scenario: &Scenario,
    outside: &OutsidePlant,
    supply: &SimulatorSupply,
    multiples: &[f64],
    ticks: usize,
) -> Result<Matrix> {
    let (outputs, inputs) = (scenario.signals.outputs, scenario.signals.inputs);
    let at_rest = &outside.operating_point[outputs..];
    let size = |entry: usize| {
        let Some(channel) = entry.checked_sub(inputs) else { return INPUT_STEP * at_rest[entry].abs().max(1.0) };
        let steps = scenario.load_steps.iter().filter(|step| step.channel == channel);
        steps.map(|step| step.size.abs()).fold(outside.noise[channel].std, f64::max)
    };
    // Equal steps could cancel, as a load and a generator's order do.
    let sizes =
        Vec::from_iter((0..at_rest.len()).map(|entry| size(entry) / (1.0 + entry as f64 / at_rest.len() as f64)));
    let failed = |when: String| {
        move |cause: SimulatorError| Error::failed(format!("{} has failed {when}: {cause}", supply.name))
    };
    let (mut response, mut row, mut instances) = (Matrix::zeros(outputs, ticks + 1), vec![0.0; outputs], Vec::new());
    for multiple in multiples {
        let held = Vec::from_iter(at_rest.iter().zip(&sizes).map(|(at_rest, size)| at_rest + multiple * size));
        instances.push((supply.make().map_err(failed("to start".into()))?, held));
    }
    for tick in 0..=ticks {
        interrupt::check()?;
        for (instance, held) in instances.iter_mut().rev() {
            match tick.checked_sub(1) {
                None => instance.reset(&[1], &mut row).map_err(failed("at the reset".into()))?,
                Some(tick) => {
                    instance.step(held, &mut row).map_err(failed(format!("in tick {tick} of a step response")))?
                }
            }
        }
        response.column_mut(tick).copy_from_slice(&row);
    }
    Ok(response)
}

/// The output that differs most from the `reference`, and by which share of its swing there.
fn largest_change(reference: &Matrix, other: &Matrix) -> (usize, f64) {
    let change = |output: usize| {
        let (own, differences) = (reference.row(output), reference.row(output) - other.row(output));
        // An output that hardly moves has only its round-off to show.
        let swing = (own.max() - own.min()).max(1e-6 * own.amax()).max(1e-12 * reference.amax());
        let share = if differences.amax() == 0.0 { 0.0 } else { differences.amax() / swing };
        (output, if differences.iter().all(|value| value.is_finite()) { share } else { f64::INFINITY })
    };
    (0..reference.nrows()).map(change).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}
