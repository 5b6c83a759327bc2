//! The instances of an outside simulator that one launch has made. They end with it.

use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use crate::error::{Error, Result};
use crate::interrupt::Scope;
use crate::model::{Scenario, Simulator, SimulatorSupply};
use crate::numeric::{Key, Purpose};
use crate::protocol::FIRST_TEST_STREAM;

pub struct SimulatorPool {
    pub supply: SimulatorSupply,
    /// The name of each entry of [y; u; w], and its value at the operating point.
    pub labels: Vec<String>,
    pub operating_point: Vec<f64>,
    pub dt: f64,
    /// The threads of a launch reach the job's progress and warnings through this scope.
    pub scope: Scope,
    seed: u64,
    idle: Mutex<Vec<Box<dyn Simulator>>>,
    warning: Once,
}

impl SimulatorPool {
    pub fn new(scenario: &Scenario, supply: SimulatorSupply, seed: u64) -> Self {
        let mut operating_point = scenario.plant.operating_point().to_vec();
        operating_point.resize(scenario.signals.labels.len(), 0.0);
        Self {
            supply,
            labels: scenario.signals.labels.clone(),
            operating_point,
            dt: scenario.dt,
            scope: Scope::current(),
            seed,
            idle: Mutex::default(),
            warning: Once::new(),
        }
    }

    /// The first rollout of a test gets the job's own seed, so that the user can repeat it without Tieline.
    pub fn seed_of(&self, stream: u64) -> u64 {
        match stream {
            FIRST_TEST_STREAM => self.seed,
            _ => Key::new(self.seed, Purpose::Simulator).with(stream).small_seed(),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Box<dyn Simulator>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self) -> Result<Box<dyn Simulator>> {
        let idle = self.idle().pop();
        idle.map_or_else(|| self.scope.enter(|| self.supply.make()), Ok)
            .map_err(|cause| Error::failed(format!("{} cannot be started: {cause}", self.supply.name)).caused_by(cause))
    }

    pub fn give_back(&self, simulators: impl IntoIterator<Item = Box<dyn Simulator>>) {
        self.idle().extend(simulators);
    }

    pub fn warn_once(&self, text: String) {
        self.warning.call_once(|| self.scope.enter(|| tracing::warn!("{text}")));
    }
}
