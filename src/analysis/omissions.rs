//! What the linear loop leaves out of the network that the agents run in. Every exact result carries this list.

use serde::{Deserialize, Serialize};

use crate::model::{Scenario, StructuredGain};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Omission {
    /// The plant saturates, or is nonlinear in some other way.
    Limits,
    /// Commands change only once in several ticks.
    ControlPeriod,
    /// Sensors or actuators send less often than in every tick, or in fewer bits.
    InstrumentThinning,
    /// Agents send their states less often than in every tick, or in fewer bits.
    MessageThinning,
    /// The agents sum their ACE themselves, where the loop has the meter's ∫ACE.
    SampledIntegrator,
    /// The controller does not regulate ∫ACE, so the loop's cost cannot weigh it.
    IntegralCost,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Omissions(Vec<Omission>);

impl Omission {
    pub fn sentence(self) -> &'static str {
        match self {
            Self::Limits | Self::ControlPeriod => "This ignores the limits, which `simulate` and `learn` keep.",
            Self::InstrumentThinning => {
                "This is for sensors and actuators that send in every tick, unlike the network's."
            }
            Self::MessageThinning => {
                "This is for agents that send their whole state in every tick, unlike the network's."
            }
            Self::SampledIntegrator => "This is for a continuous ∫ACE, where the network's agents use a sampled one.",
            Self::IntegralCost => "The exact cost leaves out ∫ACE, which this controller does not regulate.",
        }
    }
}

impl Omissions {
    /// What is left out of a loop that a plain gain closes, u = −K y.
    pub fn of(scenario: &Scenario) -> Self {
        let all = [
            (Omission::Limits, !scenario.signals.limits.is_empty() || !scenario.plant.omissions().is_empty()),
            (Omission::ControlPeriod, scenario.control_period > 1),
            (Omission::InstrumentThinning, scenario.thins_instruments()),
            (Omission::MessageThinning, !scenario.policy.is_exact()),
            (Omission::SampledIntegrator, scenario.controller.is_sampled),
        ];
        Self(all.into_iter().filter_map(|(omission, applies)| applies.then_some(omission)).collect())
    }

    /// What is left out once this `gain` has closed the loop. Where the agents have states of their own, one step of
    /// the loop is a whole control period.
    pub(super) fn under(&self, scenario: &Scenario, gain: &StructuredGain) -> Self {
        let mut left = self.clone();
        if scenario.controller.is_sampled || !gain.laws.is_empty() {
            left = left.without(Omission::ControlPeriod).without(Omission::SampledIntegrator);
        }
        left.0.extend(gain.laws.iter().any(|law| law.integrator.is_some()).then_some(Omission::IntegralCost));
        left
    }

    /// The union of both lists, for a job that has the figures of two loops.
    pub fn and(mut self, other: Self) -> Self {
        self.0.retain(|omission| !other.0.contains(omission));
        Self([other.0, self.0].concat())
    }

    /// Removes an omission that a job has dealt with by other means.
    pub fn without(mut self, omission: Omission) -> Self {
        self.0.retain(|&other| other != omission);
        self
    }

    /// Whether the plant or its instruments obey a limit that the loop lacks. Summaries call this `ignores_limits`.
    pub fn has_limits(&self) -> bool {
        self.0.iter().any(|omission| match omission {
            Omission::Limits | Omission::ControlPeriod | Omission::InstrumentThinning => true,
            Omission::MessageThinning | Omission::SampledIntegrator | Omission::IntegralCost => false,
        })
    }

    pub fn contains(&self, omission: Omission) -> bool {
        self.0.contains(&omission)
    }

    pub fn has_thinning(&self) -> bool {
        self.contains(Omission::InstrumentThinning) || self.contains(Omission::MessageThinning)
    }

    /// A sentence for each omission, but none twice.
    pub fn sentences(&self) -> Vec<&'static str> {
        let mut sentences = Vec::from_iter(self.0.iter().map(|omission| omission.sentence()));
        sentences.dedup();
        sentences
    }
}
