//! Sparse matrices, their exponential, and statistics of samples.

mod estimate;
mod exponential;
mod histogram;
mod series;
mod sparse;

pub use estimate::Estimate;
pub use exponential::{MOST_ENTRIES, zero_order_hold};
pub use histogram::Histogram;
pub use series::{pruned, series_length};
pub use sparse::Sparse;
