//! A generating unit: power = H(s) · (share · u − band(Δf) / droop), within its limits.

use crate::numeric::Polynomial;

/// H(s), with the highest power of s first. It has a lag and is proper, and its denominator begins with 1.
#[derive(Clone, Debug)]
pub struct Transfer {
    numerator: Vec<f64>,
    denominator: Vec<f64>,
}

impl Transfer {
    /// `None` if the denominator is a constant, or has the lower degree.
    pub fn new(numerator: &[f64], denominator: &[f64]) -> Option<Self> {
        let leading_zeros = |terms: &[f64]| terms.iter().take_while(|&&term| term == 0.0).count();
        let [numerator, denominator] = [numerator, denominator].map(|terms| &terms[leading_zeros(terms)..]);
        let scaled = |terms: &[f64]| terms.iter().map(|term| term / denominator[0]).collect();
        (numerator.len().max(2) <= denominator.len())
            .then(|| Self { numerator: scaled(numerator), denominator: scaled(denominator) })
    }

    /// The product of 1 + sT for each T of the `leads`, over that for the `lags`. `None` unless it has more lags.
    pub fn of_times(leads: &[f64], lags: &[f64]) -> Option<Self> {
        let product = |times| Polynomial::of_times(times).highest_first();
        Self::new(&product(leads), &product(lags)).filter(|transfer| transfer.direct() == 0.0)
    }

    pub fn states(&self) -> usize {
        self.denominator.len() - 1
    }

    /// H(∞): the share of the order that shows in the power at once.
    pub fn direct(&self) -> f64 {
        if self.numerator.len() == self.denominator.len() { self.numerator[0] } else { 0.0 }
    }

    /// For each state of the observer canonical form, whose first is power − H(∞) · order: [a, b] in
    /// dx/dt = −a · power + b · order + the next state.
    pub fn realisation(&self) -> impl Iterator<Item = [f64; 2]> {
        let drives = std::iter::repeat_n(&0.0, self.denominator.len() - self.numerator.len()).chain(&self.numerator);
        self.denominator.iter().zip(drives).skip(1).map(|(&decay, &drive)| [decay, drive])
    }

    /// The sum of its poles' rates of decay, in 1/s.
    pub fn pace(&self) -> f64 {
        self.denominator[1]
    }
}

#[derive(Clone, Debug)]
pub struct Unit {
    pub name: String,
    pub transfer: Transfer,
    /// 1 / droop, in MW/Hz. Zero for one that ignores the frequency.
    pub stiffness: f64,
    pub command: UnitCommand,
    pub limits: UnitLimits,
    /// An inverter's power is order − `filter_time` / droop · dΔf/dt. Its H(s) is the filter through which that power is measured.
    pub is_inverter: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnitCommand {
    /// This share of its microgrid's AGC signal.
    Share(f64),
    /// An input of its own, with this weight in the cost.
    Own(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitLimits {
    /// In Hz, either way.
    pub dead_band: f64,
    /// In MW/s.
    pub rate: f64,
    /// The least and the most power, in MW.
    pub range: [f64; 2],
    /// What it can give or take, net, in MW·s.
    pub reserve: f64,
}

impl UnitLimits {
    pub const NONE: Self =
        Self { dead_band: 0.0, rate: f64::INFINITY, range: [f64::NEG_INFINITY, f64::INFINITY], reserve: f64::INFINITY };

    /// Whether the power can differ from the linear output.
    pub fn bound_power(&self) -> bool {
        Self { dead_band: 0.0, ..*self } != Self::NONE
    }
}

impl Unit {
    pub fn has_own_input(&self) -> bool {
        matches!(self.command, UnitCommand::Own(_))
    }

    /// The weight of its input in its order.
    pub fn share(&self) -> f64 {
        if let UnitCommand::Share(share) = self.command { share } else { 1.0 }
    }

    /// What it adds to its microgrid's inertia, in MW·s/Hz.
    pub fn inertia(&self) -> f64 {
        if self.is_inverter { self.stiffness / self.transfer.pace() } else { 0.0 }
    }

    /// Whether H(∞) passes on a command or a dead band's part of Δf. Neither is a state, so its meter then needs one more.
    pub fn has_abrupt_power(&self) -> bool {
        self.transfer.direct() != 0.0 && (self.share() != 0.0 || self.limits.dead_band > 0.0)
    }

    pub fn states(&self) -> usize {
        self.transfer.states() + usize::from(self.has_abrupt_power())
    }
}
