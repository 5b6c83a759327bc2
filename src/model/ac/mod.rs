//! An islanded AC network of droop inverters. `docs/model.md` has its equations.
//!
//! `equations.rs` has them once. `transition.rs` integrates them on packs of rollouts, and `steady_state.rs`
//! differentiates them. Volts, watts and ohms are used throughout.

mod equations;
pub mod network;
pub mod plant;
pub mod signals;
mod steady_state;
mod topology;
mod transition;
