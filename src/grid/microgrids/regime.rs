//! The microgrids for as long as no line or unit trips or returns.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::flows::FlowPaths;
use super::frequency::{FrequencySlope, Interpolation};
use super::integrator::Integrator;
use crate::grid::state::StateGroups;
use crate::model::slot::GENERATION;
use crate::model::{Fault, Microgrids, Tick};
use crate::numeric::Lanes;

pub struct Regime {
    pub from: Tick,
    pub open: Vec<usize>,
    pub tripped: Vec<TrippedUnit>,
    /// Whether the stored step holds: nothing has tripped, and no unit has a limit.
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
            let active = trips().filter(|trip| trip.window.contains(&from));
            let open =
                Vec::from_iter((0..microgrids.lines.len()).filter(|&line| active.clone().any(|trip| trip.opens(line))));
            let is_whole = active.clone().next().is_none();
            let closed = if is_whole { microgrids } else { &microgrids.after(active) };
            let tripped = TrippedUnit::all(closed);
            let (is_linear, has_long_ticks) = (is_whole && !microgrids.has_unit_limits(), microgrids.has_long_ticks());
            // All lines set the substeps, so that no line's trip changes them. With less inertia, more may be needed.
            let substeps = (!is_linear || has_long_ticks).then(|| microgrids.substeps()).flatten();
            let substeps = substeps.max((!tripped.is_empty()).then(|| closed.substeps()).flatten());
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
                tripped,
            }
        };
        changes.into_iter().filter(|&from| from < Tick::MAX).map(regime).collect()
    }
}

pub struct TrippedUnit {
    /// The unit's position among all units.
    pub number: usize,
    /// Each of its states with its value off the grid. The first is its power.
    states: Vec<(usize, f64)>,
    /// The state of its microgrid's generation.
    generation: usize,
}

impl TrippedUnit {
    fn all(microgrids: &Microgrids) -> Vec<Self> {
        let units = microgrids
            .areas
            .iter()
            .flat_map(|area| area.profile.units().iter().zip(&area.units).map(move |own| (area, own)));
        let tripped = units.enumerate().filter(|(_, (_, (unit, _)))| unit.is_tripped);
        Vec::from_iter(tripped.map(|(number, (area, (unit, place)))| Self {
            number,
            states: place.states.iter().copied().zip(unit.states_off_the_grid()).collect(),
            generation: area.state(GENERATION),
        }))
    }

    pub fn power(&self) -> f64 {
        self.states[0].1
    }

    /// Takes the unit's power out of its microgrid's generation in so many `lanes`, and sets its states.
    pub fn take_off(&self, groups: &StateGroups, buffers: &mut [Rc<Lanes>], lanes: usize) {
        let [power, generation] = [self.states[0].0, self.generation].map(|state| groups.place_of(state));
        for lane in 0..lanes {
            let others = buffers[generation.0].get(generation.1, lane) - buffers[power.0].get(power.1, lane);
            Rc::make_mut(&mut buffers[generation.0]).set(generation.1, lane, others + self.power());
        }
        for &(state, value) in &self.states {
            let (group, row) = groups.place_of(state);
            (0..lanes).for_each(|lane| Rc::make_mut(&mut buffers[group]).set(row, lane, value));
        }
    }
}
