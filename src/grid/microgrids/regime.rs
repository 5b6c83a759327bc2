//! The microgrids for as long as no line trips or closes.

use std::collections::BTreeSet;

use super::flows::FlowPaths;
use super::frequency::{Between, Swing};
use super::integrator::Integrator;
use crate::grid::state::Groups;
use crate::model::{Fault, Microgrids, Tick};

pub struct Regime {
    pub from: Tick,
    /// The lines that are open.
    pub open: Vec<usize>,
    /// Whether the stored step holds: no line is open, and no unit has a limit.
    pub is_linear: bool,
    /// Where it does not hold, or where a tick is too long for the frequency to be told from its ends.
    pub integrator: Option<Integrator>,
    pub between: Between,
    pub swings: Vec<Swing>,
    pub paths: FlowPaths,
}

impl Regime {
    pub fn all(microgrids: &Microgrids, groups: &Groups, faults: &[Fault], dt: f64) -> Vec<Self> {
        let trips = || faults.iter().filter(|fault| fault.is_trip());
        let changes: BTreeSet<Tick> =
            trips().flat_map(|trip| [trip.window.start, trip.window.end]).chain([0]).collect();
        let regime = |from: Tick| {
            let is_open = |line: usize| trips().any(|trip| trip.window.contains(&from) && trip.opens(line));
            let open: Vec<usize> = (0..microgrids.lines.len()).filter(|&line| is_open(line)).collect();
            let closed = if open.is_empty() { microgrids } else { &microgrids.with_lines(|line| !is_open(line)) };
            let (is_linear, has_long_ticks) =
                (open.is_empty() && !microgrids.has_unit_limits(), microgrids.has_long_ticks());
            // All lines set the substeps, so that they are the same in every regime.
            let substeps = (!is_linear || has_long_ticks).then(|| microgrids.substeps()).flatten();
            Self {
                from,
                is_linear,
                integrator: substeps.map(|substeps| Integrator::new(closed, substeps, dt)),
                between: match (substeps, has_long_ticks) {
                    (Some(_), _) => Between::Integrated,
                    (None, false) => Between::Smooth,
                    (None, true) => Between::Unknown,
                },
                swings: Swing::of_each(closed, groups, dt),
                paths: FlowPaths::new(microgrids, &open, dt),
                open,
            }
        };
        changes.into_iter().filter(|&from| from < Tick::MAX).map(regime).collect()
    }
}
