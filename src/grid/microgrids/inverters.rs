//! The limits of grid-forming inverters, which bound their true power p = order − inertia · dΔf/dt.
//!
//! That power and dΔf/dt depend on each other, so they are solved for together. An inverter at its limit gives no inertia.

use crate::model::LEAST_INERTIA_SHARE;

/// One inverter in one rollout, at one moment.
#[derive(Clone, Copy, Default)]
pub struct InverterPower {
    /// The power in MW if no inverter of the microgrid were at a limit.
    pub unlimited: f64,
    pub bounds: [f64; 2],
    /// The virtual inertia in MW·s/Hz.
    pub inertia: f64,
}

impl InverterPower {
    /// The power that the inverter's control asks for, once dΔf/dt has changed by so much.
    pub fn wanted(&self, change: f64) -> f64 {
        self.unlimited - self.inertia * change
    }

    pub fn given(&self, change: f64) -> f64 {
        self.wanted(change).min(self.bounds[1]).max(self.bounds[0])
    }
}

/// By how much the `inverters`' limits change their microgrid's dΔf/dt, which would be `slope` without them. The
/// microgrid's `inertia` includes theirs.
pub fn change_of_slope(inverters: &[InverterPower], inertia: f64, slope: f64) -> f64 {
    if inverters.iter().all(|inverter| inverter.given(0.0) == inverter.unlimited) {
        return 0.0;
    }
    // The changes at which the inverters reach one of their bounds. Between those, the balance of power is linear.
    let kinks = |side: usize| inverters.iter().map(move |own| (own.unlimited - own.bounds[side]) / own.inertia);
    // With no other inertia, the frequency would jump once all inverters are at a limit. Some is kept for that case alone.
    let kept = (inverters.iter().map(|own| own.inertia).sum::<f64>() - (1.0 - LEAST_INERTIA_SHARE) * inertia).max(0.0);
    let (falling, rising) = (kinks(1).fold(-slope, f64::min), kinks(0).fold(-slope, f64::max));
    let imbalance = |change: f64| {
        let shortfall: f64 = inverters.iter().map(|own| own.wanted(change) - own.given(change)).sum();
        inertia * change + shortfall + kept * ((change - falling).min(0.0) + (change - rising).max(0.0))
    };

    let points = || kinks(0).chain(kinks(1)).chain([-slope]).filter(|point| point.is_finite());
    let below = points().filter(|&point| imbalance(point) <= 0.0).reduce(f64::max);
    let above = points().filter(|&point| below.is_none_or(|below| point > below)).reduce(f64::min);
    let [low, high] = match (below, above) {
        (Some(below), Some(above)) => [below, above],
        (Some(below), None) => [below, below + 1.0 + below.abs()],
        (None, Some(above)) => [above - 1.0 - above.abs(), above],
        (None, None) => return f64::NAN,
    };
    let rise = imbalance(high) - imbalance(low);
    if rise > 0.0 { low - imbalance(low) * (high - low) / rise } else { low }
}
