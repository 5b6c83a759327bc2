//! Sparse matrices, their exponential, and statistics of samples.

mod estimate;
mod exponential;
mod histogram;
mod sparse;

pub use estimate::Estimate;
pub use exponential::zero_order_hold;
pub use histogram::Histogram;
pub use sparse::Sparse;
