//! A generating unit: power = H(s) · share · u − H_f(s) · band(Δf) / droop, within its limits.

use crate::numeric::Polynomial;

/// One figure for each of the two paths into a unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UnitPaths<T> {
    /// The path from the command u, through H(s).
    pub command: T,
    /// The path from the frequency, through H_f(s).
    pub droop: T,
}

/// H(s) and H_f(s), with the highest power of s first. They are proper, and share a denominator that begins with 1.
#[derive(Clone, Debug)]
pub struct TransferFunction {
    /// Each power of s in the denominator has a coefficient of both numerators.
    numerators: Vec<UnitPaths<f64>>,
    denominator: Vec<f64>,
}

impl TransferFunction {
    /// Returns `None` if the denominator is a constant, or has a lower degree than a numerator.
    pub fn new(numerators: UnitPaths<&[f64]>, denominator: &[f64]) -> Option<Self> {
        let leading_zeros = |terms: &[f64]| terms.iter().take_while(|&&term| term == 0.0).count();
        let [command, droop, denominator] =
            [numerators.command, numerators.droop, denominator].map(|terms| &terms[leading_zeros(terms)..]);
        let term = |terms: &[f64], power: usize| terms.iter().nth_back(power).map_or(0.0, |term| term / denominator[0]);
        let powers = (0..denominator.len()).rev();
        (command.len().max(droop.len()).max(2) <= denominator.len()).then(|| Self {
            denominator: powers.clone().map(|power| term(denominator, power)).collect(),
            numerators: powers
                .map(|power| UnitPaths { command: term(command, power), droop: term(droop, power) })
                .collect(),
        })
    }

    /// Divides the product of 1 + sT over the `leads` by that over the `lags`, for both paths. Returns `None` unless
    /// there are more lags.
    pub fn of_times(leads: &[f64], lags: &[f64]) -> Option<Self> {
        let [numerator, denominator] = [leads, lags].map(|times| Polynomial::of_times(times).highest_first());
        Self::new(UnitPaths { command: &numerator, droop: &numerator }, &denominator)
            .filter(|transfer| transfer.feedthrough().command == 0.0)
    }

    pub fn states(&self) -> usize {
        self.denominator.len() - 1
    }

    /// H(∞) and H_f(∞): the share of each path's order that shows in the power at once.
    pub fn feedthrough(&self) -> UnitPaths<f64> {
        self.numerators[0]
    }

    /// Returns a and b in dx/dt = −a · power + b · orders + the next state, for each state of the observer canonical
    /// form. Its first state is the power less its feedthrough.
    pub fn realisation(&self) -> impl Iterator<Item = (f64, UnitPaths<f64>)> {
        self.denominator.iter().copied().zip(self.numerators.iter().copied()).skip(1)
    }

    /// The sum of the poles' rates of decay, in 1/s.
    pub fn total_decay_rate(&self) -> f64 {
        self.denominator[1]
    }
}

/// A microgrid keeps this share of its inertia while all its inverters are at their limits, if it has less of its own.
pub const LEAST_INERTIA_SHARE: f64 = 1.0 / 16.0;

#[derive(Clone, Debug)]
pub struct Unit {
    pub name: String,
    pub transfer: TransferFunction,
    /// The stiffness is 1 / droop, in MW/Hz. It is zero for a unit that ignores the frequency.
    pub stiffness: f64,
    pub command: UnitCommand,
    pub limits: UnitLimits,
    /// An inverter's power is order − `filter_time` / droop · dΔf/dt. Its H(s) is the filter through which that power is measured.
    pub is_inverter: bool,
    /// The power at the operating point in MW, if it is known. The grid loses this much when the unit trips.
    pub output: Option<f64>,
    /// The unit's part of its microgrid's rotating inertia.
    pub inertia_share: f64,
    /// A unit that has tripped follows nothing, and has no inertia.
    pub is_tripped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnitCommand {
    /// The unit follows this share of its microgrid's AGC signal.
    Share(f64),
    /// The unit has an input of its own, with this weight in the cost.
    Own(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitLimits {
    /// The dead band reaches so many Hz either way.
    pub dead_band: f64,
    /// The fastest change of power, in MW/s.
    pub rate: f64,
    /// The least and the most power, in MW.
    pub range: [f64; 2],
    /// The net energy that the unit can give or take, in MW·s.
    pub reserve: f64,
}

impl UnitLimits {
    pub const NONE: Self =
        Self { dead_band: 0.0, rate: f64::INFINITY, range: [f64::NEG_INFINITY, f64::INFINITY], reserve: f64::INFINITY };

    /// Whether the power can differ from the linear output.
    pub fn can_limit_power(&self) -> bool {
        Self { dead_band: 0.0, ..*self } != Self::NONE
    }
}

impl Unit {
    pub fn has_own_input(&self) -> bool {
        matches!(self.command, UnitCommand::Own(_))
    }

    /// The weight of the unit's input in its order for power.
    pub fn share(&self) -> f64 {
        if let UnitCommand::Share(share) = self.command { share } else { 1.0 }
    }

    /// What the unit adds to its microgrid's inertia, in MW·s/Hz.
    pub fn inertia(&self) -> f64 {
        if self.is_inverter && !self.is_tripped { self.stiffness / self.transfer.total_decay_rate() } else { 0.0 }
    }

    /// Whether H(∞) passes on a command or a dead band's part of Δf. Neither is a state, so its meter then needs one more.
    pub fn has_abrupt_power(&self) -> bool {
        let UnitPaths { command, droop } = self.transfer.feedthrough();
        command != 0.0 && self.share() != 0.0 || droop != 0.0 && self.limits.dead_band > 0.0
    }

    /// The unit's states when it is at rest and gives no power at all, from which it starts again after a trip.
    pub fn states_off_the_grid(&self) -> Vec<f64> {
        let (power, stages) = (-self.output.unwrap_or(0.0), Vec::from_iter(self.transfer.realisation()));
        let steady_order = stages.last().map(|(decay, drive)| power * decay / drive.command);
        let order = steady_order.filter(|order| order.is_finite()).unwrap_or(0.0);
        let inner = stages[..stages.len() - 1].iter().map(|(decay, drive)| decay * power - drive.command * order);
        let meter = self.has_abrupt_power().then_some(self.transfer.feedthrough().command * order);
        [power].into_iter().chain(inner).chain(meter).collect()
    }

    pub fn states(&self) -> usize {
        self.transfer.states() + usize::from(self.has_abrupt_power())
    }
}
