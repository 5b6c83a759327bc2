//! The agents' reports of one batch of a test.

use crate::protocol::{Gauge, Report};

/// A reading that a report lacks is no number.
pub struct BatchReadings {
    pub reports: Vec<Report>,
    pub rollouts: usize,
    pub quantities: usize,
}

impl BatchReadings {
    fn reading(&self, agent: usize, row: usize, rollout: usize) -> f64 {
        self.reports[agent].readings.get(row * self.rollouts + rollout).copied().unwrap_or(f64::NAN)
    }

    /// The network's mean per tick.
    pub fn total(&self, quantity: usize, rollout: usize) -> f64 {
        (0..self.reports.len()).map(|agent| self.reading(agent, quantity, rollout)).sum()
    }

    pub fn totals(&self, quantity: usize) -> impl Iterator<Item = f64> {
        (0..self.rollouts).map(move |rollout| self.total(quantity, rollout))
    }

    /// The agents report the frequencies in turn.
    pub fn gauge(&self, frequency: usize, gauge: Gauge, rollout: usize) -> f64 {
        let (turn, agent) = (frequency / self.reports.len(), frequency % self.reports.len());
        self.reading(agent, self.quantities + turn * Gauge::COUNT + gauge as usize, rollout)
    }
}
