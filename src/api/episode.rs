//! Rollouts that the caller steps.

use super::network::{Measured, Network, Options};
use crate::error::{Error, Result};
use crate::jobs::simulate::{Test, test_plan};
use crate::model::{Phase, StructuredGain};
use crate::runtime::{InteractiveRun, LinkStatus};

/// The rollouts of a simulation, one tick at a time, with the caller in place of every agent's row of K. They meet the
/// loads and faults that [`Network::simulate`] draws from the same seed. An episode stays on the thread that made it.
///
/// Values go agent by agent, and within an agent rollout by rollout. An agent observes its own measurement, and then
/// for each of its [`Network::neighbours`]: the newest values that have arrived, their age in ticks, and 1 if they are
/// fresh or 0 if a row of K would take them as zero. A crashed agent has only zeros, and its inputs are ignored.
///
/// ```
/// use tieline::{Episode, Network, Options};
///
/// let (network, options) = (Network::load("one-area")?, Options::default());
/// let mut episode = Episode::new(&network, &options)?;
/// while !episode.is_over() {
///     let ace_integral = episode.observations()[3];
///     episode.step(&[-0.2 * ace_integral])?;
/// }
/// let linear = network.simulate(&network.start_gain(), &options)?;
/// assert!((episode.measured().cost / linear.cost - 1.0).abs() < 1e-12);
/// # Ok::<(), tieline::Error>(())
/// ```
pub struct Episode {
    pub(crate) run: InteractiveRun,
    test: Test,
    /// The positions of cost and risk among the quantities.
    metered: [Option<usize>; 2],
    /// Cost and risk, summed over the rollouts and the ticks after the warm-up.
    sums: [f64; 2],
    /// The messages sent and dropped, and their bytes, in the ticks that have ended.
    counts: [u64; 3],
    /// Whether an outside simulator has failed.
    has_failed: bool,
}

impl Episode {
    /// Begins at rest, with the first tick's messages delivered.
    pub fn new(network: &Network, options: &Options) -> Result<Self> {
        Self::launch(network, options, false)
    }

    /// An episode that `is_gauged` follows the frequencies too, which takes a little longer.
    pub(crate) fn launch(network: &Network, options: &Options, is_gauged: bool) -> Result<Self> {
        let (scenario, test) = network.test(options)?;
        let mut plan = test_plan(&Test { warmup: 0, ..test.clone() });
        plan.band = (is_gauged && !scenario.signals.frequencies.is_empty()).then_some(0.0);
        plan.rollouts = usize::try_from(test.rollouts).unwrap_or(usize::MAX);
        let gain = StructuredGain::zero(&scenario.structure);
        let mut run =
            InteractiveRun::start(&scenario, &gain, &scenario.faults_during(Phase::Test), plan, options.seed)?;
        run.begin_tick();
        Ok(Self {
            run,
            test,
            metered: [Some(0), scenario.risk().map(|risk| 1 + risk)],
            sums: [0.0; 2],
            counts: [0; 3],
            has_failed: false,
        })
    }

    /// Whether the episode's last tick has ended, or its simulator has failed.
    pub fn is_over(&self) -> bool {
        self.has_failed || self.run.tick() >= self.test.ticks
    }

    /// The agents' observations in the current tick, in the order that [`Episode`] describes.
    pub fn observations(&self) -> Vec<f64> {
        self.run.observations()
    }

    /// Applies the `inputs` for a tick, and returns each agent's share of its cost. Bad input changes nothing.
    pub fn step(&mut self, inputs: &[f64]) -> Result<Vec<f64>> {
        if self.is_over() {
            return Err(Error::input("the episode is over").help("begin another"));
        }
        self.run.end_tick_with(inputs).inspect_err(|error| self.has_failed = !error.is_bad_input())?;
        let shares =
            self.metered.map(|quantity| quantity.map_or(vec![f64::NAN], |quantity| self.run.drain_meters(quantity)));
        if self.run.tick() > self.test.warmup {
            self.sums = [0, 1].map(|quantity| self.sums[quantity] + shares[quantity].iter().sum::<f64>());
        }
        let add = |[sent, dropped, bytes]: [u64; 3], LinkStatus { counts, .. }| {
            [sent + counts.sent, dropped + counts.dropped(), bytes + counts.bytes]
        };
        self.counts = self.run.links().fold([0; 3], add);
        self.run.begin_tick();
        let [costs, _] = shares;
        Ok(costs)
    }

    /// The figures of the ticks that have ended.
    pub fn measured(&self) -> Measured {
        let ticks = f64::from(self.run.tick().saturating_sub(self.test.warmup)) * self.test.rollouts as f64;
        let ([cost, risk], [sent, dropped, bytes]) = (self.sums.map(|sum| sum / ticks), self.counts);
        Measured { cost, risk, sent, dropped, bytes }
    }
}
