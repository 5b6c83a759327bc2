//! What an exact model leaves out of the network that the agents run in. Every exact result carries this list.

use serde::{Deserialize, Serialize};

use crate::model::{Policy, Precision, Scenario, StructuredGain};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Omission {
    /// The plant saturates, or is nonlinear in some other way.
    Limits,
    /// Agents or instruments send only what has changed.
    SendingOnChange,
    /// Messages have 16 or 32 bits.
    Rounding,
    /// The controller does not regulate ∫ACE, so the loop's cost cannot weigh it.
    IntegralCost,
    /// Commands or instruments are not renewed in every tick. Only the bare plant lacks this and the next two.
    ControlPeriod,
    SendPeriod,
    SampledIntegrator,
    /// An AC network is analysed as phasors.
    InnerLoops,
    /// The user has given no noise, so the plant has assumed some.
    AssumedNoise,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Omissions(Vec<Omission>);

impl Omission {
    pub fn sentence(self, scenario: &Scenario) -> &'static str {
        match self {
            Self::Limits if scenario.has_voltages() => {
                "This is for small deviations from an operating point. `simulate` and `learn` keep the nonlinear equations."
            }
            Self::InnerLoops => {
                "The stability is that of the phasor model. It leaves out the inverters' inner loops and the lines' currents, which can make the loop unstable; they are modelled if each inverter has `inner`."
            }
            Self::AssumedNoise => "No load has a `load_std`, so steady figures are for loads that wander by 3 %.",
            Self::Limits => "This ignores the limits, which `simulate` and `learn` keep.",
            Self::SendingOnChange => "This ignores `on_change`, which `simulate` and `learn` keep.",
            Self::Rounding => "The rounding of messages to fewer bits is taken as exact, for stability and margins.",
            Self::IntegralCost => {
                "The exact cost leaves out the meter's ∫ACE, which this controller does not regulate."
            }
            Self::ControlPeriod => {
                "This is for commands and measurements that are new in every tick, unlike the network's."
            }
            Self::SendPeriod => "This is for agents that send in every tick, unlike the network's.",
            Self::SampledIntegrator => "This is for a continuous ∫ACE, where the network's agents use a sampled one.",
        }
    }

    /// Whether a loop that is stable without it may be unstable with it.
    pub fn can_overturn(self) -> bool {
        match self {
            Self::Limits
            | Self::SendingOnChange
            | Self::ControlPeriod
            | Self::SendPeriod
            | Self::SampledIntegrator
            | Self::InnerLoops => true,
            Self::Rounding | Self::IntegralCost | Self::AssumedNoise => false,
        }
    }
}

/// How a sentence speaks of what [`Omission::Limits`] stands for.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Nonlinearity {
    #[default]
    Limits,
    PowerFlow,
}

impl Nonlinearity {
    pub fn of(scenario: &Scenario) -> Self {
        if scenario.has_voltages() { Self::PowerFlow } else { Self::Limits }
    }

    /// This can follow "The loop is stable".
    pub fn left_out(self) -> &'static str {
        ["without its limits", "for small signals"][self as usize]
    }

    /// This can follow "with".
    pub fn name(self) -> &'static str {
        ["the limits", "the nonlinear equations"][self as usize]
    }

    /// This refers back to it, after [`Self::left_out`].
    pub fn again(self) -> &'static str {
        ["them", "large ones"][self as usize]
    }
}

impl Omissions {
    /// What is left out of the linear loop.
    pub fn of(scenario: &Scenario) -> Self {
        let policies = || scenario.instrument_policies.iter().chain([&scenario.policy]);
        Self::default().with([
            (Omission::Limits, !scenario.signals.limits.is_empty() || !scenario.plant.omissions().is_empty()),
            (Omission::SendingOnChange, policies().any(|policy| policy.on_change.is_some())),
            (Omission::Rounding, policies().any(|policy| policy.precision != Precision::Double)),
            (Omission::InnerLoops, scenario.plant.operating_points().is_some_and(|plant| plant.lacks_fast_dynamics())),
            (Omission::AssumedNoise, scenario.plant.is_noise_assumed()),
        ])
    }

    /// What is left out of the plant's own matrices, closed by u = −K y.
    pub fn of_bare_plant(scenario: &Scenario) -> Self {
        let is_slow = |policy: &Policy| policy.every > 1;
        Self::of(scenario).with([
            (Omission::ControlPeriod, scenario.control_period > 1 || scenario.instrument_policies.iter().any(is_slow)),
            (Omission::SendPeriod, is_slow(&scenario.policy)),
            (Omission::SampledIntegrator, scenario.controller.is_sampled),
        ])
    }

    fn with<const COUNT: usize>(mut self, further: [(Omission, bool); COUNT]) -> Self {
        self.0.extend(further.into_iter().filter_map(|(omission, applies)| applies.then_some(omission)));
        self
    }

    /// What is left out once this `gain` has closed the loop.
    pub(super) fn under(&self, gain: &StructuredGain) -> Self {
        self.clone().with([(Omission::IntegralCost, gain.laws.iter().any(|law| law.integrator.is_some()))])
    }

    /// The omissions of a job that has the figures of two loops.
    pub fn and(mut self, other: Self) -> Self {
        self.0.retain(|omission| !other.0.contains(omission));
        Self([other.0, self.0].concat())
    }

    /// The list without an omission that the job has dealt with by other means.
    pub fn without(mut self, omission: Omission) -> Self {
        self.0.retain(|&other| other != omission);
        self
    }

    /// Whether the model lacks a limit of the plant or of its instruments. Summaries call this `ignores_limits`.
    pub fn has_limits(&self) -> bool {
        self.contains(Omission::Limits) || self.contains(Omission::ControlPeriod)
    }

    pub fn contains(&self, omission: Omission) -> bool {
        self.0.contains(&omission)
    }

    /// Whether the model decides the network's stability all the same.
    pub fn is_negligible(&self) -> bool {
        !self.iter().any(Omission::can_overturn)
    }

    pub fn iter(&self) -> impl Iterator<Item = Omission> {
        self.0.iter().copied()
    }
}
