//! The physics: the true state, the loads and the meters. It never sees K.
//!
//! # The grid's step
//!
//! The step is the exact zero-order hold, without contributions below 1e-13. Where that matrix has up to 160
//! entries for each state, as in small networks and chains, it is stored. In large meshes and around hubs, it is
//! applied as a Taylor series of the sparse continuous matrix, whose substeps grow with the fastest oscillation.
//!
//! A stored step is taken in tiles of about 32 microgrids, which fit the cache. A load acts on a microgrid like an export,
//! and a control like a shift of its generation and tie flow, so both are added to the state before the product. That
//! leaves three dense columns for each microgrid instead of five. A tile's frequencies are gauged before it leaves the cache.
//!
//! Under a unit's limit or with an open line, `microgrids/integrator.rs` takes Runge–Kutta substeps instead, also on vectors of rollouts. The
//! fastest mode turns by at most half a radian in each, which adds up to 0.0002 to its damping ratio. The nadir is that of a cubic through the frequency and its slope at both ends
//! of a tick, or of a substep where the tick is too long for that.
//!
//! The step and the meters take half of a simulation's time. Smaller blocks of rollouts are slower, though they would fit the cache,
//! because each tick's frames cost the same whatever their size.

mod ace_sums;
mod assigned_steps;
mod batch;
mod block;
mod built_in;
mod dynamics;
mod instruments;
mod inverter_gauges;
mod loads;
mod meters;
mod microgrids;
mod output_gauges;
mod outside;
mod runaway;
mod sampled_gauges;
mod seam;
mod setup;
mod simulator_pool;
mod state;
mod tile;

pub use batch::{Grid, GridMemory};
pub use block::{Block, BlockResult};
