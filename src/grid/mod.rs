//! The physics: the true state, the loads and the meters. It never sees K.

mod batch;
mod block;
mod dynamics;
mod flows;
mod frequency;
mod instances;
mod instruments;
mod integrator;
mod loads;
mod meters;
mod output_gauges;
mod outside;
mod own;
mod physics;
mod regime;
mod runaway;
mod sampled_gauges;
mod sampling;
mod seam;
mod state;
mod tile;

pub use batch::{Grid, GridMemory};
pub use block::{Block, BlockResult};
