//! What the two ways of giving a plant both lead to.

use crate::model::{LinearModel, Microgrids, OutsidePlant, Quantity, Signals, Structure};
use crate::numeric::{Matrix, Sparse};

/// A plant and its agents, before the links are laid.
pub struct Draft {
    pub signals: Signals,
    pub cost: Quantity,
    pub start: Sparse,
    pub model: Option<LinearModel>,
    pub outside: Option<OutsidePlant>,
    pub structure: Structure,
    pub microgrids: Option<Microgrids>,
    /// Whom each agent hears with `links = "lines"`.
    pub wired: Vec<Vec<usize>>,
    pub mask: Option<Matrix>,
}
