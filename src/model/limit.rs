//! The most that a quantity may be.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    /// The quantity is only measured.
    None,
    Bound(f64),
    /// A share of the quantity under the start gain.
    Fraction(f64),
}

impl Limit {
    /// The bound, given what the quantity is under the start gain.
    pub fn bound(self, at_start: f64) -> Option<f64> {
        match self {
            Self::None => None,
            Self::Bound(bound) => Some(bound),
            Self::Fraction(fraction) => Some(fraction * at_start),
        }
    }
}

/// Whether `value` is over `bound` by more than the share `slack` of it.
pub fn exceeds(value: f64, bound: f64, slack: f64) -> bool {
    value.is_nan() || value > bound + slack * bound.abs()
}
