//! The quadratic quantities that are metered: the cost, and those that may have a bound.

use super::limit::Limit;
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
    /// F, where Q = F'F, if the plant has so many `states`.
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
