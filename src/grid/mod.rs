//! The physics: the true state, the loads and the meters. It never sees K.

mod batch;
mod block;
mod dynamics;
mod loads;
mod meters;
mod physics;
mod sampling;
mod tile;

pub use batch::Grid;
pub use block::{Block, BlockResult};
