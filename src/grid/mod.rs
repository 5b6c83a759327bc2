//! The physics: the true state, the loads and the meters. It never sees K.

mod batch;
mod block;
mod dynamics;
mod flows;
mod frequency;
mod instruments;
mod integrator;
mod loads;
mod meters;
mod physics;
mod regime;
mod sampled_gauges;
mod sampling;
mod state;
mod tile;

pub use batch::{Grid, GridMemory};
pub use block::{Block, BlockResult};
