//! SGDmax over the user's tests: it lowers a gain's worst ratio to a baseline's cost, without a model.
//!
//! The agents perturb, whiten and descend as under the paired estimator. But each group of rollouts runs one test, and
//! the max-oracle decides which. `suite.rs` says what the coordinator knows of the tests, `weights.rs` is the oracle,
//! `curvature.rs` scales the perturbations, `descent.rs` takes the steps, and `search.rs` has the loop around them.

mod curvature;
mod descent;
mod search;
mod suite;
mod weights;

pub use search::{Minimax, Progress};
pub use suite::{Aim, Criterion, Reading, Setting, Suite};
