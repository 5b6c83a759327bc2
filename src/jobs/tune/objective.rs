//! What a tuning minimises.

use crate::jobs::simulate::ErrorIntegrals;

#[derive(Clone, Copy, PartialEq)]
pub enum Objective {
    Cost,
    Itae,
    Ise,
    Iae,
    /// The geometric mean of the costs in the tests of `--beat`.
    Tests,
}

impl Objective {
    /// The objective's key in a summary.
    pub fn name(self) -> &'static str {
        ["cost", "itae", "ise", "iae", "tests"][self as usize]
    }

    /// The objective among the error `integrals`, or `None` if it is the cost.
    pub fn among<T>(self, integrals: ErrorIntegrals<T>) -> Option<T> {
        match self {
            Self::Cost | Self::Tests => None,
            Self::Itae => Some(integrals.itae),
            Self::Ise => Some(integrals.ise),
            Self::Iae => Some(integrals.iae),
        }
    }
}
