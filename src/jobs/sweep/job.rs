//! The options of `sweep`, and the job that runs it.

use super::points::{Axis, Point, combinations, summarise};
use super::report::Swept;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::experiment::{Detail, Experiment, GainSource, Measurement};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{Defaulted, options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::test_table::TestBench;
use crate::model::Case;

const DEFAULT_ROLLOUTS: u64 = 32;

options! {
    /// Measure cost, risk and traffic over a grid of settings and seeds
    ///
    /// The test has 32 rollouts of 300 s under noise, a third of it warm-up, unless you say otherwise.
    ///
    /// --vary takes any key of --set, such as fault.1.probability. Every setting runs on the same seeds.
    ///
    /// Examples:
    ///   tieline sweep mixed --trade-off
    ///   tieline sweep mixed --fault loss,probability=0 --vary fault.1.probability=0:0.5:0.1
    pub struct SweepRequest {
        /// A key as for --set, and its values: KEY=A,B,C or KEY=FROM:TO:STEP
        vary: Vec<String> = takes("KEY=VALUES"),
        /// Vary the links and the ways of sending, and mark the best trade-offs of cost against bytes
        trade_off: bool,
        /// A gain file; or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD, dapi:TIME,COUPLING or learn, which are found anew for each setting
        gain: Defaulted<GainChoice> = GAIN.usually("optimal"),
        /// With --gain learn, the most rollouts for each gain
        budget: Option<u64> = takes("ROLLOUTS"),
        /// How many seeds, from --seed on, each setting is run with
        seeds: u64 = takes("N").usually("4").within(1, 100_000),
        test: TestRequest,
        engine: EngineOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &SweepRequest, context: &mut JobContext) -> Result<Finished<Swept>> {
    if request.budget.is_some() && !request.learns() {
        return Err(Error::input("--budget has no effect on a gain that is not learned").help("add --gain learn"));
    }
    let mut axes = if request.trade_off { Axis::trade_off() } else { Vec::new() };
    axes.extend(request.vary.iter().map(|text| Axis::parse(text)).collect::<Result<Vec<_>>>()?);
    let mut points = combinations(&axes, request.seeds as usize)?;
    if request.trade_off {
        // With no links, every way of sending is the same.
        points.retain(|point| point.labels[0] != "none" || point.labels[1] == axes[1].positions[0].0);
    }
    let own_controllers = &Vec::from_iter(context.lone_controller(request.gain.is_given)?.cloned());
    let experiments = request.experiments(network, &points, !own_controllers.is_empty())?;
    let file = network.load_for(FaultUse::Test)?;
    context.destination.open("sweep", &file)?;
    let results = context.with_engine(request.engine.engine(), None, |engine, _| {
        TestBench { file: &file, engine, own_controllers }.run_each(&experiments)
    })?;
    let measurements = Vec::from_iter(
        results.into_iter().map(|result| result.unwrap_or_else(|error| Measurement::of_failure(&error))),
    );
    let swept =
        Swept { axes, rows: summarise(&points, &measurements), seeds: request.seeds, is_trade_off: request.trade_off };
    Ok(Finished { file, seed: Some(request.engine.seed.value), found: swept })
}

impl SweepRequest {
    fn learns(&self) -> bool {
        matches!(&self.gain.value, GainChoice::Word(word) if word.as_os_str() == "learn")
    }

    /// The experiments, ordered by point, and by seed within a point.
    fn experiments(&self, network: &NetworkRequest, points: &[Point], is_own: bool) -> Result<Vec<Experiment>> {
        let mut experiments = Vec::new();
        let mut size = 0;
        for point in points {
            let mut request = network.clone();
            request.settings.extend(point.settings.iter().map(Into::into));
            let mut file = ready_to_simulate(request.load_for(FaultUse::Test)?)?;
            let test = self.test.resolve(&file.scenario, TestDefaults::steady(DEFAULT_ROLLOUTS))?;
            let gain = match self.gain.value.name() {
                _ if is_own => GainSource::Own(0),
                _ if self.learns() => GainSource::Learned { budget: self.budget },
                // Without a model, the gain is resolved now, so one that needs a model is refused before any run.
                Some(name) if file.scenario.linear_model().is_some() => GainSource::Named(name),
                _ => GainSource::of(&gains::resolve_alone(&self.gain.value, &mut file)?, &file),
            };
            let network = file.to_toml();
            size += self.seeds as usize * network.len();
            let first = Experiment {
                network: Some(network.into()),
                case: Case::default(),
                gain,
                test,
                seed: self.engine.seed.value,
                detail: Detail::Nothing,
            };
            if size > 1 << 30 {
                return Err(Error::input("this sweep is too large to hold in memory").help("use fewer values or seeds"));
            }
            experiments.extend(
                (0..self.seeds).map(|seed| Experiment { seed: first.seed.wrapping_add(seed), ..first.clone() }),
            );
        }
        Ok(experiments)
    }
}
