//! The microgrids for as long as no line trips or closes.

use std::collections::BTreeSet;

use super::flows::FlowPaths;
use super::frequency::{FrequencySlope, Interpolation};
use super::integrator::Integrator;
use crate::grid::state::StateGroups;
use crate::model::{Fault, Microgrids, Tick};

pub struct Regime {
    pub from: Tick,
    pub open: Vec<usize>,
    /// Whether the stored step holds: no line is open, and no unit has a limit.
    pub is_linear: bool,
    /// There is an integrator if the stored step does not hold, or if a tick's ends do not tell the frequency between them.
    pub integrator: Option<Integrator>,
    pub interpolation: Interpolation,
    pub slope_terms: Vec<FrequencySlope>,
    pub paths: FlowPaths,
}

impl Regime {
    pub fn all(microgrids: &Microgrids, groups: &StateGroups, faults: &[Fault], dt: f64) -> Vec<Self> {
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
                interpolation: match (substeps, has_long_ticks) {
                    (Some(_), _) => Interpolation::Integrated,
                    (None, false) => Interpolation::Cubic,
                    (None, true) => Interpolation::Unknown,
                },
                slope_terms: FrequencySlope::of_each(closed, groups, dt),
                paths: FlowPaths::new(microgrids, &open, dt),
                open,
            }
        };
        changes.into_iter().filter(|&from| from < Tick::MAX).map(regime).collect()
    }
}
