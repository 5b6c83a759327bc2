//! `import`: a network file from a power-flow case, tables or a graph.

use std::path::PathBuf;

use super::options::{choices, options, takes};
use crate::error::Result;
use crate::input::{CaseOptions, Governors, import};

const HEADING: &str = "Of a case";

choices!(Governors { "merged" => Merged, "separate" => Separate });

options! {
    /// Make a network file out of a PSS/E or MATPOWER case, tables or GraphML, and write it to standard output
    ///
    /// Examples:
    ///   tieline import grid.raw grid.dyr --load-step bus=7,size=20 > network.toml
    ///   tieline import microgrids.csv lines.csv loads.csv > network.toml
    pub struct ImportRequest {
        /// A case (.raw, .rawx, .m or .mat) with any .dyr files; GraphML; or CSV or Excel tables of lines (from, to), of
        /// microgrids (name) and of loads (time)
        files: Vec<PathBuf> = takes("FILE").positional(),
        /// What makes a microgrid: generator, area, or a number of coherent groups [default: generator, up to 100 of them]
        per: Option<String> = takes("WHAT").under(HEADING),
        /// A load step at a bus, in MW and from second 1 unless `at` says otherwise; may be repeated
        load_step: Vec<String> = takes("bus=B,size=MW,at=S").under(HEADING),
        /// The nominal frequency [default: the case's, or else 60]
        frequency: Option<f64> = takes("HZ").under(HEADING),
        /// Whether the governors of each microgrid are merged into a few units with nearly the same response [default: merged
        /// if the network would otherwise be too large to solve]
        governors: Option<Governors> = takes("HOW").under(HEADING),
    }
}

/// Returns the text of the network file.
pub fn run(ImportRequest { files, per, load_step, frequency, governors }: ImportRequest) -> Result<String> {
    import(&files, &CaseOptions { per, load_steps: load_step, frequency, governors })
}
