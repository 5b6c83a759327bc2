//! The options of `analyze`, and the job that runs it.

use super::report::Analysis;
use super::scans::Scanner;
use crate::analysis::{Effort, LinearLoop, Problem, admit};
use crate::error::{Error, Result};
use crate::input::{FaultUse, MOST_DELAY, NetworkRequest};
use crate::jobs::context::{JobContext, ThreadOptions};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{options, takes};
use crate::jobs::poles::Poles;
use crate::jobs::robustness::{Robustness, promise};
use crate::jobs::simulate::lasting_offset;
use crate::output::progress::Stage;

options! {
    /// Compute a gain's stability, cost and risk exactly, and the loss and delay that it can take
    ///
    /// It is exact for cuts, partitions, crashes, trips, fixed delays, and independent loss or corruption, if they
    /// never end. Under loss, stability is in mean square, and hold_for must be 0. Any other fault has no formula, and
    /// is refused.
    ///
    /// Up to 50 states, it also draws the cost against loss and delay. Loss is scanned at up to 40 measurements or
    /// commands.
    ///
    /// It keeps the control period, the send periods and the sampled integrator, and takes 16 and 32 bits as exact. It
    /// refuses on_change, and loss in a few combinations with periods or with a controller that has states. Under limits,
    /// it tries the gain in long runs too. An AC network is analysed where the gain brings it to rest, before any event.
    ///
    /// Example:
    ///   tieline analyze mixed --gain optimal --fault loss,probability=0.3
    pub struct AnalyzeRequest {
        /// A gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING
        gain: GainChoice = GAIN,
        /// Give the cost at every tick of delay up to this many seconds, and look no further [default: 15 ticks on links;
        /// at sensors and actuators, growing steps until it is unstable; beyond 50 states, only the least unstable delay]
        max_delay: Option<f64> = takes("S"),
        /// Leave out the margins, and the long runs under limits
        no_margins: bool,
        threads: ThreadOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &AnalyzeRequest, context: &mut JobContext) -> Result<Finished<Analysis>> {
    let mut file = NetworkRequest { admit: Some(admit), ..network.clone() }.load_for(FaultUse::Test)?;
    let gain = gains::resolve_alone(&request.gain, &mut file)?;
    let scenario = &file.scenario;
    let most_delay = request.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
    if most_delay > Some(MOST_DELAY) {
        let help = format!("give at most {} s", scenario.seconds(MOST_DELAY));
        return Err(Error::input(format!("--max-delay is beyond the limit of {MOST_DELAY} ticks")).help(help));
    }
    let faults = scenario.analysed_faults();
    let stage = Stage::new("Analysing the loop", None, "");
    let closed = &LinearLoop::new(scenario, &gain, &faults)?;
    let exact = closed.exact()?;
    let offset = exact.values.is_none().then(|| lasting_offset(scenario, &gain, &faults)).flatten();
    context.destination.open("analyze", &file)?;
    let bounds = Problem::bounds_of(scenario)?;
    drop(stage);
    let assess = |values: &Vec<f64>| match request.no_margins {
        true => Ok(Robustness::skipped()),
        false => Robustness::of_loop(closed, scenario)?.with_endurance(
            scenario,
            &gain,
            [&faults, &[]],
            promise(values, &bounds),
        ),
    };
    let robustness = exact.values.as_ref().map(assess).transpose()?;
    let scanner = Scanner {
        threads: request.threads.count(),
        scenario,
        condition: &closed.condition,
        k: &closed.k,
        bounds: &bounds,
    };
    let is_scanned = !request.no_margins && (most_delay.is_some() || Effort::Scan.suits(scenario.exact_states()));
    let mut scans = if is_scanned { scanner.scans(most_delay) } else { Vec::new() };
    if let Some(margins) = robustness.as_ref().and_then(Robustness::margins).filter(|_| most_delay.is_none()) {
        scanner.complete(&mut scans, margins);
    }
    let poles = if request.no_margins { Poles::default() } else { Poles::of(scenario, &gain, &faults) };
    let found =
        Analysis { exact, operating_point: closed.operating_point.clone(), offset, bounds, scans, robustness, poles };
    Ok(Finished { file, seed: None, found })
}
