//! Runs a given gain through the agents.

use std::sync::{Arc, Mutex};

use super::test::Test;
use crate::error::Result;
use crate::model::{Fault, MOST_TICKS, Scenario, StructuredGain};
use crate::network::Traffic;
use crate::numeric::{Estimate, MOST_LANES};
use crate::output::progress::Stage;
use crate::protocol::{Loads, Plan, Sharing, Start};
use crate::runtime::{Engine, Runtime, SharedTrace, Trace};

/// A test's loads are drawn from streams that no learning reaches.
const FIRST_STREAM: u64 = 1 << 62;

pub struct Simulated {
    /// The cost, then each constrained quantity.
    pub values: Vec<Estimate>,
    pub traffic: Traffic,
}

/// The first rollout of a test under all loads, for as long as any can last.
pub fn endless_plan() -> Plan {
    Plan {
        rollouts: 1,
        first_stream: FIRST_STREAM,
        sharing: Sharing::None,
        kicked: 0,
        marks: vec![0, MOST_TICKS],
        start: Start::Rest,
        loads: Loads::All,
        keep: false,
        discount: 1.0,
    }
}

pub fn run_rollouts(
    scenario: &Scenario,
    gain: &StructuredGain,
    faults: &[Fault],
    test: &Test,
    engine: &Engine,
    trace: Option<SharedTrace>,
) -> Result<Simulated> {
    let mut values = vec![Estimate::default(); scenario.quantities().len()];
    let runtime = Runtime::launch(scenario, gain, faults, engine)?;
    let traffic = each_rollout(runtime, test, engine.threads, trace, &mut |quantity, value| {
        values.get_mut(quantity).into_iter().for_each(|values| values.add(value))
    })?;
    Ok(Simulated { values, traffic })
}

/// Gives `take` each quantity's number and its value in a rollout, in the order of the rollouts.
pub fn each_rollout(
    mut runtime: Runtime,
    test: &Test,
    threads: usize,
    mut trace: Option<SharedTrace>,
    take: &mut dyn FnMut(usize, f64),
) -> Result<Traffic> {
    let batch = MOST_LANES * threads;
    let stage = Arc::new(Stage::new("Simulating", Some(test.rollouts.saturating_mul(test.ticks.into())), "ticks"));
    for first in (0..test.rollouts).step_by(batch) {
        let rollouts = (test.rollouts - first).min(batch as u64) as usize;
        let plan = Plan {
            rollouts,
            first_stream: FIRST_STREAM + first,
            marks: vec![test.warmup, test.ticks],
            loads: test.loads,
            ..endless_plan()
        };
        let counted = |trace| Arc::new(Mutex::new(Counted { trace, stage: stage.clone(), rollouts })) as SharedTrace;
        let reports = runtime.observe(plan, trace.take().map(counted))?;
        stage.reach((first + rollouts as u64) * u64::from(test.ticks));
        for quantity in 0..reports[0].readings.len() / rollouts {
            let total = |rollout| {
                reports
                    .iter()
                    .map(|report| report.readings.get(quantity * rollouts + rollout).unwrap_or(&f64::NAN))
                    .sum::<f64>()
            };
            (0..rollouts).for_each(|rollout| take(quantity, total(rollout)));
        }
    }
    runtime.traffic()
}

/// Shows the progress within the batch whose first rollout is traced.
struct Counted {
    trace: SharedTrace,
    stage: Arc<Stage>,
    rollouts: usize,
}

impl Trace for Counted {
    fn tick(&mut self, signals: &[f64]) {
        self.stage.advance(self.rollouts as u64);
        if let Ok(mut trace) = self.trace.lock() {
            trace.tick(signals);
        }
    }
}
