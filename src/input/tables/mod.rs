//! Tables and matrices, as spreadsheets and scripts save them.

pub mod arrays;
pub mod comtrade;
pub mod dates;
pub mod headings;
pub mod mahimahi;
pub mod mat;
pub mod matrix;
pub mod matrix_file;
pub mod npy;
pub mod ping;
#[cfg(test)]
mod property_tests;
pub mod recording;
pub mod records;
pub mod sheet;
pub mod times;
pub mod workbook;

pub use matrix_file::{WantedMatrix, read_matrix};
