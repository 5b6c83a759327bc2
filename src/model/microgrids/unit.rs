//! A generating unit: power = H(s) · (share · u − band(Δf) / droop), within its limits.

use crate::numeric::Polynomial;

/// H(s), with the highest power of s first. It has a lag and is proper, and its denominator begins with 1.
#[derive(Clone, Debug)]
pub struct TransferFunction {
    numerator: Vec<f64>,
    denominator: Vec<f64>,
}

impl TransferFunction {
    /// Returns `None` if the denominator is a constant, or has a lower degree than the numerator.
    pub fn new(numerator: &[f64], denominator: &[f64]) -> Option<Self> {
        let leading_zeros = |terms: &[f64]| terms.iter().take_while(|&&term| term == 0.0).count();
        let [numerator, denominator] = [numerator, denominator].map(|terms| &terms[leading_zeros(terms)..]);
        let scaled = |terms: &[f64]| terms.iter().map(|term| term / denominator[0]).collect();
        (numerator.len().max(2) <= denominator.len())
            .then(|| Self { numerator: scaled(numerator), denominator: scaled(denominator) })
    }

    /// Divides the product of 1 + sT over the `leads` by that over the `lags`. Returns `None` unless there are more lags.
    pub fn of_times(leads: &[f64], lags: &[f64]) -> Option<Self> {
        let product = |times| Polynomial::of_times(times).highest_first();
        Self::new(&product(leads), &product(lags)).filter(|transfer| transfer.feedthrough() == 0.0)
    }

    pub fn states(&self) -> usize {
        self.denominator.len() - 1
    }

    /// H(∞): the share of the order that shows in the power at once.
    pub fn feedthrough(&self) -> f64 {
        if self.numerator.len() == self.denominator.len() { self.numerator[0] } else { 0.0 }
    }

    /// Returns [a, b] in dx/dt = −a · power + b · order + the next state, for each state of the observer canonical
    /// form. Its first state is power − H(∞) · order.
    pub fn realisation(&self) -> impl Iterator<Item = [f64; 2]> {
        let drives = std::iter::repeat_n(&0.0, self.denominator.len() - self.numerator.len()).chain(&self.numerator);
        self.denominator.iter().zip(drives).skip(1).map(|(&decay, &drive)| [decay, drive])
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
        if self.is_inverter { self.stiffness / self.transfer.total_decay_rate() } else { 0.0 }
    }

    /// Whether H(∞) passes on a command or a dead band's part of Δf. Neither is a state, so its meter then needs one more.
    pub fn has_abrupt_power(&self) -> bool {
        self.transfer.feedthrough() != 0.0 && (self.share() != 0.0 || self.limits.dead_band > 0.0)
    }

    pub fn states(&self) -> usize {
        self.transfer.states() + usize::from(self.has_abrupt_power())
    }
}
