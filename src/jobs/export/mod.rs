//! `export`: the model and its graph in other programs' formats.

mod arrays;
mod c_code;
mod graph;
mod job;
mod matrices;

pub use job::{ExportRequest, run};
