//! Makes a network of microgrids out of a PSS/E or MATPOWER case. `docs/grids.md` gives the method.
//!
//! The readers are our own: of the crates for these formats, only `powerio` is kept up, and it is several times the size of this one.

mod case;
mod commented;
mod dyr;
mod fields;
mod files;
mod governors;
mod grouping;
mod guess;
mod machines;
mod matlab;
mod matpower;
mod options;
mod raw;
mod reduction;
mod remarks;
mod transformer;
mod transmission;
mod writing;

pub use files::{CaseFile, CaseFormat, import_case};
pub use options::CaseOptions;
