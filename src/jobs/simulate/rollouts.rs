//! Runs a given gain through the agents.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use super::idle::warn_of_unsent_signals;
use super::performance::{Performance, PerformanceGauge};
use super::quality::{BatchReadings, QualityRecord};
use super::test::Test;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::model::{Fault, MOST_TICKS, Scenario, StructuredGain, Tick};
use crate::network::Traffic;
use crate::numeric::{Estimate, MOST_LANES};
use crate::output::progress::Stage;
use crate::protocol::{FIRST_TEST_STREAM, Loads, Plan, Report, Start};
use crate::runtime::{Engine, InteractiveRun, Runtime, SharedTrace, Trace, UserController, briefing};

pub struct Simulated {
    /// The cost, then each constrained quantity.
    pub values: Vec<Estimate>,
    pub quality: QualityRecord,
    pub traffic: Traffic,
    /// There is a performance if the engine gauges it.
    pub performance: Option<Performance>,
}

impl Simulated {
    pub fn cost_and_risk(&self, scenario: &Scenario) -> [Estimate; 2] {
        [self.values[0], scenario.of_risk(&self.values[1..]).unwrap_or_default()]
    }
}

/// The plan of a test's first rollout, under all loads and with the greatest possible length.
pub fn endless_plan() -> Plan {
    Plan { start: Start::Initial, loads: Loads::All, ..Plan::new(1, FIRST_TEST_STREAM, vec![0, MOST_TICKS]) }
}

/// One launch of a gain, and the rollouts that it is to run.
#[derive(Clone, Copy)]
pub struct Rollouts<'a> {
    pub scenario: &'a Scenario,
    pub gain: &'a StructuredGain,
    pub faults: &'a [Fault],
    pub test: &'a Test,
    pub engine: &'a Engine,
}

impl Rollouts<'_> {
    /// Measures only the cost and the constrained quantities.
    pub fn measure(self) -> Result<Simulated> {
        self.follow(None, None)
    }

    /// With a `band` for the settling time, in Hz, the frequencies are followed too.
    pub fn follow(self, band: Option<f64>, trace: Option<SharedTrace>) -> Result<Simulated> {
        let band = band.filter(|_| !self.scenario.signals.frequencies.is_empty());
        let (mut values, mut quality) =
            (vec![Estimate::default(); self.scenario.quantities().len()], QualityRecord::default());
        let Self { scenario, faults, test, .. } = self;
        let mut gauge =
            self.engine.gauges_performance.then(|| PerformanceGauge::new(scenario, faults, test.ticks, test.loads));
        let traffic = self.each_batch(band, trace, &mut |readings| {
            gauge.iter_mut().for_each(|gauge| gauge.add(readings));
            values.iter_mut().enumerate().for_each(|(quantity, value)| value.extend(readings.totals(quantity)));
            if band.is_some() {
                quality.add(readings, self.scenario, self.test.ticks);
            }
        })?;
        Ok(Simulated { values, quality, performance: gauge.map(|gauge| gauge.finish(&traffic)), traffic })
    }

    pub fn each_batch(
        self,
        band: Option<f64>,
        mut trace: Option<SharedTrace>,
        take: &mut dyn FnMut(&BatchReadings),
    ) -> Result<Traffic> {
        let Self { scenario, gain, faults, test, engine } = self;
        let gain = &*if engine.controller.is_some() {
            Cow::Owned(scenario.gain_for_user_controller())
        } else {
            scenario.as_run(gain)
        };
        warn_of_unsent_signals(scenario, gain, faults);
        let stage = Arc::new(Stage::new("Simulating", Some(test.all_ticks()), "ticks"));
        stage.expect(test.all_ticks(), "");
        let with_progress = |trace, rollouts| {
            Arc::new(Mutex::new(TraceWithProgress { trace, stage: stage.clone(), rollouts })) as SharedTrace
        };
        let quantities = scenario.quantities().len();
        let dither = engine.dither.as_ref().map(|sizes| briefing::dither(scenario, sizes, engine.seed));
        let whole = Plan {
            rollouts: test.rollouts as usize,
            first_stream: FIRST_TEST_STREAM + engine.first_rollout,
            band,
            gauges_units: engine.gauges_performance && band.is_some(),
            traces_all: engine.traces_all,
            dither,
            ..test_plan(test)
        };
        if engine.journal.is_some() || matches!(engine.controller, Some(UserController::Joint(_))) {
            let rollouts = whole.rollouts;
            let run = InteractiveRun::start(scenario, gain, faults, whole, engine.seed)?;
            let trace = trace.map(|trace| with_progress(trace, rollouts));
            let (reports, traffic) = run_tick_by_tick(run, engine, test.ticks, trace)?;
            take(&BatchReadings { reports, rollouts, quantities });
            return Ok(traffic);
        }
        if engine.traces_all && engine.hosts.is_some() && whole.rollouts > Plan::MOST_ROLLOUTS {
            let message = format!("over a broker, --trajectories takes at most {} rollouts", Plan::MOST_ROLLOUTS);
            return Err(Error::input(message).help("lower --rollouts, or leave the broker out"));
        }
        let mut runtime = Runtime::launch(scenario, gain, faults, engine)?;
        let slots = engine.hosts.as_ref().map_or(engine.threads, |hosts| hosts.slots().max(engine.threads));
        // A trace follows only one batch.
        let batch = if engine.traces_all { whole.rollouts } else { MOST_LANES * slots };
        for first in (0..test.rollouts).step_by(batch) {
            let rollouts = (test.rollouts - first).min(batch as u64) as usize;
            let plan = Plan { rollouts, first_stream: whole.first_stream + first, ..whole.clone() };
            let hosts = engine.hosts.as_ref().filter(|_| !engine.traces_all);
            let in_step = hosts.map_or(rollouts, |hosts| hosts.rollouts_in_step(rollouts));
            let reports = runtime.observe(plan, trace.take().map(|trace| with_progress(trace, in_step)))?;
            stage.reach((first + rollouts as u64) * u64::from(test.ticks));
            take(&BatchReadings { reports, rollouts, quantities });
        }
        runtime.traffic()
    }
}

/// Steps the `run` on this thread, under the engine's controller and with its journal.
fn run_tick_by_tick(
    mut run: InteractiveRun,
    engine: &Engine,
    ticks: Tick,
    trace: Option<SharedTrace>,
) -> Result<(Vec<Report>, Traffic)> {
    let mut journal = engine.journal.as_ref().and_then(|journal| journal.lock().ok());
    engine.controller.iter().try_for_each(|controller| run.hand_over_to(controller))?;
    for _ in 0..ticks {
        interrupt::check()?;
        run.step_under(engine.controller.as_ref(), journal.as_deref_mut())?;
        if let Some(Ok(mut trace)) = trace.as_ref().map(|trace| trace.lock()) {
            trace.tick(&run.signals);
        }
    }
    run.finish(None)
}

/// The plan of a test's first rollout.
pub fn test_plan(test: &Test) -> Plan {
    Plan { marks: vec![test.warmup, test.ticks], loads: test.loads, ..endless_plan() }
}

/// Shows the progress within the batch whose first rollout is traced.
struct TraceWithProgress {
    trace: SharedTrace,
    stage: Arc<Stage>,
    rollouts: usize,
}

impl Trace for TraceWithProgress {
    fn tick(&mut self, signals: &[f64]) {
        self.stage.advance(self.rollouts as u64);
        if let Ok(mut trace) = self.trace.lock() {
            trace.tick(signals);
        }
    }
}
