//! The agents' sums of ACE, kept in the plant's state in place of the meters' ∫ACE.
//!
//! Learning saves, restores and discounts the plant's state, and judges a gain by whether that state dies out. A sum
//! within an agent would escape all that. So the grid forms the same sum, from the samples that the agent gets.

use std::rc::Rc;

use crate::model::{Scenario, Tick};
use crate::numeric::Lanes;

pub struct AceTerms {
    /// The row of ∫ACE among the agent's measurements.
    integral: usize,
    /// The row of each term of ACE, and what a unit of that term adds to the sum in one control period.
    terms: Vec<(usize, f64)>,
    period: Tick,
}

impl AceTerms {
    /// One for each agent, or none if the agents read their meters.
    pub fn all(scenario: &Scenario) -> Vec<Option<Self>> {
        let (period, seconds) = (scenario.control_period, scenario.seconds(scenario.control_period));
        let of_agent = |agent: usize| {
            let area = scenario.control_area(agent)?;
            let terms = area.ace.iter().map(|&(row, weight)| (row, weight * seconds)).collect();
            Some(Self { integral: area.integral?, terms, period })
        };
        (0..scenario.structure.subsystems.len()).filter(|_| scenario.controller.is_sampled).map(of_agent).collect()
    }

    /// The sum passes no sensor, so this puts its present value from the `truth` into the measurement that was `sensed`.
    pub fn complete(&self, mut sensed: Rc<Lanes>, truth: &Rc<Lanes>, lanes: usize) -> Rc<Lanes> {
        if !Rc::ptr_eq(&sensed, truth) {
            let own = Rc::make_mut(&mut sensed);
            (0..lanes).for_each(|lane| own.set(self.integral, lane, truth.get(self.integral, lane)));
        }
        sensed
    }

    /// Writes the sum after this `tick` into the `next` state.
    pub fn advance(&self, tick: Tick, sensed: &Lanes, next: &mut Lanes, lanes: usize) {
        let terms = if tick.is_multiple_of(self.period) { &self.terms[..] } else { &[] };
        for lane in 0..lanes {
            let add = |sum, &(row, weight): &(usize, f64)| sum + weight * sensed.get(row, lane);
            next.set(self.integral, lane, terms.iter().fold(sensed.get(self.integral, lane), add));
        }
    }
}
