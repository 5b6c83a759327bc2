//! Makes a network of microgrids out of a PSS/E or MATPOWER case. `docs/reference/imports.md` gives the method.
//!
//! The readers are our own. Of the crates for these formats, only `powerio` is maintained, and it is several times the
//! size of this crate.

mod block_diagrams;
mod case;
mod dyr;
mod fields;
mod files;
mod governor;
mod grouping;
mod machines;
mod matlab;
mod matpower;
mod microgrids;
mod models;
mod options;
mod power_flow;
mod raw;
mod rawx;
mod reduction;
mod remarks;
mod response;
mod transmission;
mod units;
mod writing;

pub use files::{CaseFile, CaseFormat, import_case};
pub use options::{CaseOptions, Governors};
