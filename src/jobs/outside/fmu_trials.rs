//! Tries an FMU for two faults that exporters are known for: a coarse solver, and instances that disturb each other.
//!
//! Each trial is the open loop's response to a step on all inputs and disturbances.

use crate::error::{Error, Result};
use crate::interrupt;
use crate::model::{FmuOrigin, OutsidePlant, Scenario, SimulatorError, SimulatorSupply};
use crate::numeric::Matrix;

const TICKS: usize = 100;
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
        let respond = |supply, multiples: &[f64]| step_response(scenario, outside, supply, multiples);
        let alone = respond(supply, &[1.0])?;
        let mut warnings = Vec::new();
        let beside_another = respond(supply, &[1.0, -0.5]).map(|response| largest_change(&alone, &response).1);
        let are_instances_independent = beside_another.is_ok_and(|change| change < 1e-9);
        if !are_instances_independent {
            warnings.push(format!(
                "two instances of {name} disturb each other, though each has its own copy of the files, so trust only a single rollout"
            ));
        }
        let finer = respond(&fmu.finer, &[1.0]).map(|finer| largest_change(&finer, &alone));
        match &finer {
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
        Ok(Self { step_error: finer.ok().map(|(_, error)| error), are_instances_independent, warnings })
    }
}

/// Runs one instance for each of the `multiples` of the step, tick by tick in turn. Returns the first instance's
/// outputs, with a column for each tick.
fn step_response(
    scenario: &Scenario,
    outside: &OutsidePlant,
    supply: &SimulatorSupply,
    multiples: &[f64],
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
    let (mut response, mut row, mut instances) = (Matrix::zeros(outputs, TICKS + 1), vec![0.0; outputs], Vec::new());
    for multiple in multiples {
        let held = Vec::from_iter(at_rest.iter().zip(&sizes).map(|(at_rest, size)| at_rest + multiple * size));
        instances.push((supply.make().map_err(failed("to start".into()))?, held));
    }
    for tick in 0..=TICKS {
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
