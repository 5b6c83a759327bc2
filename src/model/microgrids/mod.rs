//! Microgrids under load-frequency control, joined by tie-lines. `grid/microgrids/` has their physics.

pub mod area;
mod equations;
pub mod network;
pub mod plant;
pub mod profile;
pub mod unit;
