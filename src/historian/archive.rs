//! Puts the agents' samples together, tick by tick.

use std::sync::Arc;

use crate::model::{Scenario, Tick};
use crate::protocol::{MOST_SILENT_TICKS, SampleMessage};

pub struct Archive {
    /// The network has a blank plant, since the historian must not know the true one.
    network: Arc<Scenario>,
    /// The ticks for which a command is held.
    period: usize,
    /// [y; u] for one tick after another, with NaN for what has not arrived. A closed tick has the commands as the actuators keep them.
    values: Vec<f64>,
    commands: Vec<f64>,
    /// The cost of each closed tick.
    pub costs: Vec<f64>,
}

impl Archive {
    pub fn new(network: Arc<Scenario>, period: Tick) -> Self {
        let commands = vec![0.0; network.signals.inputs];
        Self { network, period: period as usize, values: Vec::new(), commands, costs: Vec::new() }
    }

    fn width(&self) -> usize {
        self.network.signals.outputs + self.network.signals.inputs
    }

    /// A sample that comes after its tick was closed is dropped.
    pub fn receive(&mut self, message: &SampleMessage) {
        let (width, own) = (self.width(), &self.network.structure.subsystems[message.from]);
        let entries =
            || own.states.iter().copied().chain(own.inputs.iter().map(|input| self.network.signals.outputs + input));
        let samples = (message.first_tick as usize..).zip(message.values.chunks(entries().count().max(1)));
        for (tick, sample) in samples.filter(|(tick, _)| *tick >= self.costs.len()) {
            self.values.resize(self.values.len().max((tick + 1) * width), f64::NAN);
            entries().zip(sample).for_each(|(entry, &value)| self.values[tick * width + entry] = value);
        }
    }

    /// Closes the next tick if it is complete or overdue `now`, and returns its [y; u] and its cost.
    pub fn close_next(&mut self, now: Tick) -> Option<(&[f64], f64)> {
        let (tick, width, signals) = (self.costs.len(), self.width(), &self.network.signals);
        self.values.resize(self.values.len().max((tick + 1) * width), f64::NAN);
        let row = &mut self.values[tick * width..][..width];
        let is_complete = row.iter().all(|value| !value.is_nan());
        if !is_complete && (now as usize) < tick + MOST_SILENT_TICKS as usize {
            return None;
        }
        for (input, (given, kept)) in row[signals.outputs..].iter_mut().zip(&mut self.commands).enumerate() {
            let [size, ramp] = signals.limits.get(input).copied().unwrap_or([f64::INFINITY; 2]);
            if !given.is_nan() {
                if tick.is_multiple_of(self.period) {
                    *kept = given.clamp(-size, size).max(*kept - ramp).min(*kept + ramp);
                }
                *given = *kept;
            }
        }
        let factors = &self.network.cost.factors;
        let term =
            |term: usize| factors.row(term).iter().map(|&(entry, weight)| weight * row[entry]).sum::<f64>().powi(2);
        let cost = if is_complete { (0..factors.height()).map(term).sum() } else { f64::NAN };
        self.costs.push(cost);
        Some((row, cost))
    }

    /// Returns [y; u] for each closed tick.
    pub fn log(&self) -> &[f64] {
        &self.values[..self.costs.len() * self.width()]
    }

    /// Returns [y; u] for those ticks, from `first` on, in which the commands can change.
    pub fn sampled_from(&self, first: usize) -> Vec<f64> {
        self.log()
            .chunks(self.width())
            .skip(first.next_multiple_of(self.period))
            .step_by(self.period)
            .flatten()
            .copied()
            .collect()
    }
}
