use std::path::PathBuf;

use clap::{Args, value_parser};

use super::engine::{BrokerOptions, EngineOptions};
use super::options::{FaultOptions, NetworkOptions, TestOptions, Usual};
use super::output::{Ending, OutputOptions};
use crate::error::{Error, Result};
use crate::protocol::Loads;
use crate::report;
use crate::scenario::Phase;
use crate::study::gains::{self, Named};
use crate::study::jobs::{Job, Source};
use crate::study::sweep::{self, Axis};

/// Measure cost, risk and traffic over a grid of settings and seeds
#[derive(Args)]
#[command(
    after_help = "The test has 32 rollouts of 300 s under noise, a third of it warm-up, unless you say otherwise.\n\n\
                        Examples:\n  tieline sweep mixed --trade-off\n  \
                        tieline sweep mixed --fault loss,probability=0 --vary fault.1.probability=0:0.5:0.1"
)]
pub struct Sweep {
    #[command(flatten)]
    network: NetworkOptions,
    /// A key as for --set, and its values: KEY=A,B,C or KEY=FROM:TO:STEP
    #[arg(long, value_name = "KEY=VALUES")]
    vary: Vec<String>,
    /// Vary the links and the ways of sending, and mark the best trade-offs of cost against bytes
    #[arg(long)]
    trade_off: bool,
    /// A gain file; or start, zero, lqr, optimal or learn, which are found anew for each setting
    #[arg(long, value_name = "G", default_value = "optimal")]
    gain: PathBuf,
    /// With --gain learn, the most rollouts for each gain
    #[arg(long, value_name = "ROLLOUTS")]
    budget: Option<u64>,
    /// How many seeds, from --seed on, each setting is run with
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u64).range(1..=100_000))]
    seeds: u64,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    pub broker: BrokerOptions,
}

impl Sweep {
    pub fn execute(self) -> Result<Ending> {
        let (request, learns) = (self.network.request(&self.faults, Phase::Test), self.gain.as_os_str() == "learn");
        if self.budget.is_some() && !learns {
            return Err(Error::input("--budget has no effect on a gain that is not learned").help("add --gain learn"));
        }
        let mut axes = if self.trade_off { Axis::trade_off() } else { Vec::new() };
        axes.extend(self.vary.iter().map(|text| Axis::parse(text)).collect::<Result<Vec<_>>>()?);
        let mut points = sweep::grid(&axes, self.seeds as usize)?;
        // With no links, every way of sending is the same.
        points
            .retain(|point| !self.trade_off || point.labels[0] != "none" || point.labels[1] == axes[1].positions[0].0);

        let (mut jobs, mut size) = (Vec::new(), 0);
        for point in &points {
            let mut request = request.clone();
            request.settings.extend(point.settings.iter().cloned());
            let mut scenario = request.load()?;
            let test = self.test.test(
                &scenario,
                Usual { seconds: 300.0, warmup_share: 1.0 / 3.0, rollouts: 32, loads: Loads::Noise },
            )?;
            let gain = match Named::find(&self.gain) {
                _ if learns => Source::Learned { budget: self.budget },
                Some(name) => Source::Named(name),
                None => Source::Given(gains::resolve(&self.gain, &mut scenario)?.to_json(&scenario.structure)),
            };
            let job = Job { network: scenario.to_toml(), gain, test, seed: 0, analyse: false };
            size += self.seeds as usize * job.network.len();
            if size > 1 << 30 {
                return Err(Error::input("this sweep is too large to hold in memory").help("use fewer values or seeds"));
            }
            jobs.extend((0..self.seeds).map(|seed| Job { seed: self.engine.seed.wrapping_add(seed), ..job.clone() }));
        }
        let scenario = request.load()?;
        let folder = self.output.folder("sweep", &scenario)?;
        let sum_up = |findings: Vec<_>| {
            Ok(report::swept(&scenario, &axes, &sweep::summarise(points, &findings), self.seeds, self.trade_off))
        };
        let outcome = self.broker.share_out(&self.engine.engine(), &jobs, sum_up)?;
        self.output.deliver(outcome, Some(folder))
    }
}
