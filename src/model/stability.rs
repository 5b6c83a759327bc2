//! Whether a loop is stable.

use serde::Serialize;

/// In JSON it is `true`, `false` or `null`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "Option<bool>")]
pub enum Stability {
    Stable,
    Unstable,
    /// No formula applies, and no experiment has settled it.
    Unknown,
}

impl Stability {
    /// From a test that always settles the question.
    pub fn decided(is_stable: bool) -> Self {
        if is_stable { Self::Stable } else { Self::Unstable }
    }
}

impl From<Stability> for Option<bool> {
    fn from(stability: Stability) -> Self {
        (stability != Stability::Unknown).then_some(stability == Stability::Stable)
    }
}
