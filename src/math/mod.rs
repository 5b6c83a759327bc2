//! Sparse matrices, their exponential, and sample means.

mod estimate;
mod exponential;
mod sparse;

pub use estimate::Estimate;
pub use exponential::zero_order_hold;
pub use sparse::Sparse;
