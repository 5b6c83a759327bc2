//! What the two ways of giving a plant both lead to.

use crate::model::{Microgrids, Plant, Structure};
use crate::numeric::Matrix;

/// A plant and its agents, before the links are laid.
pub struct Draft {
    pub plant: Plant,
    pub structure: Structure,
    pub microgrids: Option<Microgrids>,
    /// Whom each agent hears with `links = "lines"`.
    pub wired: Vec<Vec<usize>>,
    pub mask: Option<Matrix>,
}
