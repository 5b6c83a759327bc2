//! What the physics of microgrids has beyond the stored step: units' limits, trips, and frequencies between the ticks.

pub mod flows;
pub mod frequency;
pub mod integrator;
mod inverters;
pub mod regime;
pub mod wear;
