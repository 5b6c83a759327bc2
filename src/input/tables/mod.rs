//! Tables and matrices, as spreadsheets and scripts save them.

pub mod dates;
pub mod matrix;
pub mod npy;
pub mod records;
pub mod sheet;

pub use matrix::read_matrix;
