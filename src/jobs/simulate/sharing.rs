//! How well the agents share a load in proportion to 1 / droop.

use crate::model::{Fault, Scenario, Tick};

/// An error beyond this only shows that there is almost no power to share.
const LARGEST_ERROR: f64 = 1e3;

/// The shares at the end of a test, among the units that are then on the grid.
pub struct PowerSharing {
    /// Each agent's Σ 1 / droop, and the output that its tripped units have lost.
    stiffness: Vec<f64>,
    lost: Vec<f64>,
}

impl PowerSharing {
    /// Returns `None` if some agent has no droop.
    pub fn after(scenario: &Scenario, faults: &[Fault], ticks: Tick) -> Option<Self> {
        let agents = 0..scenario.structure.subsystems.len();
        let stiffness: Vec<f64> =
            agents.map(|agent| Some(scenario.plant.droop(agent)?.stiffness)).collect::<Option<_>>()?;
        let mut sharing = Self { lost: vec![0.0; stiffness.len()], stiffness };
        for (number, unit) in scenario.plant.generators().iter().enumerate() {
            if faults.iter().any(|fault| fault.stops(number) && fault.window.contains(&(ticks - 1))) {
                sharing.stiffness[unit.agent] -= unit.stiffness;
                sharing.lost[unit.agent] += unit.output.unwrap_or(0.0);
            }
        }
        Some(sharing)
    }

    pub fn lost_output(&self) -> f64 {
        self.lost.iter().sum()
    }

    /// By which part of its share each agent's `generation` misses it. An agent whose units have all tripped has NaN.
    pub fn errors(&self, generation: &[f64]) -> Vec<f64> {
        let powers = Vec::from_iter(generation.iter().zip(&self.lost).map(|(generation, lost)| generation + lost));
        let (power, stiffness): (f64, f64) = (powers.iter().sum(), self.stiffness.iter().sum());
        let error = |agent: usize| match (powers[agent] / self.stiffness[agent] * stiffness / power - 1.0).abs() {
            _ if self.lost[agent] != 0.0 && self.stiffness[agent] <= 1e-9 * stiffness => f64::NAN,
            error if error < LARGEST_ERROR => error,
            _ => f64::INFINITY,
        };
        (0..powers.len()).map(error).collect()
    }
}
