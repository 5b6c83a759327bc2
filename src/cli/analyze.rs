use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, OutputOptions};
use crate::analysis::{Loop, Model, Problem};
use crate::error::Result;
use crate::report;
use crate::scenario::Phase;
use crate::study::gains;
use crate::study::margins::margins;

/// Up to this many states, the margins take about a second and are found unasked.
const QUICK_STATES: usize = 48;
const USUAL_DELAY: u32 = 15;

/// Compute a gain's stability, cost and risk exactly, and the loss and delay that it can take
#[derive(Args)]
#[command(after_help = "Example:\n  tieline analyze mixed --gain optimal --fault loss,probability=0.3")]
pub struct Analyze {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G")]
    gain: PathBuf,
    /// Scan delays up to this [default: 15 ticks; beyond 48 states, no margins are found without it]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    max_delay: Option<f64>,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl Analyze {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load_small(&self.faults, Model::admit)?;
        let model = Model::new(&scenario)?;
        let gain = gains::resolve(&self.gain, &mut scenario)?;
        let closed = Loop::new(&scenario, &gain, &scenario.faults_during(Phase::Test))?;
        let (exact, folder) = (closed.exact(&model)?, self.output.folder("analyze", &scenario)?);
        let bounds = Problem::bounds(&model, &scenario.plant.start.to_dense(), &scenario.limits())?;
        let mut outcome = report::analyzed(&scenario, &exact, &bounds);

        let most_delay = self.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
        let most_delay = most_delay.or((scenario.plant.states() <= QUICK_STATES).then_some(USUAL_DELAY));
        if let Some(most_delay) = most_delay.filter(|_| scenario.structure.links().next().is_some()) {
            report::add_margins(
                &mut outcome,
                &scenario,
                &margins(&scenario, &model, &closed, &bounds, most_delay),
                bounds[0],
            );
        }
        self.output.deliver(outcome, Some(folder))
    }
}
