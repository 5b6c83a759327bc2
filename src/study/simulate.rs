//! Runs a given gain through the agents.

use crate::error::{Error, Result};
use crate::lanes::MOST_LANES;
use crate::math::Estimate;
use crate::network::Traffic;
use crate::protocol::{Loads, Plan, Start};
use crate::runtime::{Engine, Runtime, SharedTrace};
use crate::scenario::{Fault, Gain, MOST_TICKS, Scenario, Tick};

/// A test's loads are drawn from streams that no learning reaches.
const FIRST_STREAM: u64 = 1 << 62;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Test {
    /// The length of a rollout, with its warm-up.
    pub ticks: Tick,
    pub warmup: Tick,
    pub rollouts: u64,
    pub loads: Loads,
}

impl Test {
    pub fn check(&self) -> Result<()> {
        if self.ticks <= self.warmup || self.rollouts == 0 {
            return Err(Error::input("the test has no tick to measure")
                .help("make --seconds at least one tick longer than --warmup"));
        }
        Ok(())
    }
}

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
        paired: false,
        marks: vec![0, MOST_TICKS],
        start: Start::Rest,
        loads: Loads::All,
        keep: false,
        discount: 1.0,
    }
}

pub fn simulate(
    scenario: &Scenario,
    gain: &Gain,
    faults: &[Fault],
    test: &Test,
    engine: &Engine,
    mut trace: Option<SharedTrace>,
) -> Result<Simulated> {
    let mut runtime = Runtime::launch(scenario, gain, faults, engine)?;
    let mut values = vec![Estimate::default(); scenario.quantities().len()];
    let batch = MOST_LANES * engine.threads;
    for first in (0..test.rollouts).step_by(batch) {
        let rollouts = (test.rollouts - first).min(batch as u64) as usize;
        let plan = Plan {
            rollouts,
            first_stream: FIRST_STREAM + first,
            marks: vec![test.warmup, test.ticks],
            loads: test.loads,
            ..endless_plan()
        };
        let reports = runtime.observe(plan, trace.take())?;
        for (quantity, value) in values.iter_mut().enumerate() {
            let total = |rollout| {
                reports
                    .iter()
                    .map(|report| report.readings.get(quantity * rollouts + rollout).unwrap_or(&f64::NAN))
                    .sum::<f64>()
            };
            value.extend((0..rollouts).map(total));
        }
    }
    Ok(Simulated { values, traffic: runtime.traffic()? })
}
