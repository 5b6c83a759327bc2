//! The quadratic quantities that are metered: the cost, and those that may have a bound.

use crate::numeric::Sparse;

/// The name of the paper's constraint.
pub const RISK: &str = "risk";

/// A sum of terms y² + slope · y, where y = `factors` · [x; u]. Each term is one agent's share.
#[derive(Clone, Debug)]
pub struct Quantity {
    pub factors: Sparse,
    pub slopes: Vec<f64>,
    pub owners: Vec<usize>,
    /// Whether the factors act on Γ'Q x instead, where Γ integrates exp(A τ) over a tick.
    pub is_held: bool,
}

impl Quantity {
    /// Returns F, where Q = F'F, for a plant with so many `states`.
    pub fn state_root(&self, states: usize) -> Sparse {
        self.factors.columns(0..states)
    }
}

/// A quantity whose mean per tick may have a limit.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub name: String,
    pub quantity: Quantity,
    pub limit: Limit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    /// The quantity is only measured.
    None,
    Bound(f64),
    /// The bound is this share of the quantity under the start gain.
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
