//! Follows each unit's travel, its time at a limit and its energy, in every rollout.

use crate::grid::state::{BlockState, StateGroups};
use crate::model::Microgrids;
use crate::model::slot::GENERATION;
use crate::numeric::{Beside, Floats, Lanes, PACK, Simd};
use crate::protocol::UnitGauge;

/// A power that misses its unit's wish by less than so many MW has only met round-off.
const LEAST_SHORTFALL: f64 = 1e-9;

/// Where a unit's power lies among the buffers, and where its gauges lie among the readings.
#[derive(Clone, Copy)]
pub struct GaugedUnit {
    group: usize,
    row: usize,
    microgrid: usize,
    /// The unit's position within its microgrid.
    position: usize,
}

impl GaugedUnit {
    pub fn all(microgrids: &Microgrids, groups: &StateGroups) -> Vec<Self> {
        let mut places = vec![(0, 0); microgrids.states()];
        for (group, states) in groups.states.iter().enumerate() {
            states.iter().enumerate().for_each(|(row, &state)| places[state] = (group, row));
        }
        let mut units = Vec::new();
        for (microgrid, area) in microgrids.areas.iter().enumerate() {
            let powers = area.units.iter().map(|unit| places[unit.states[0]]).enumerate();
            units.extend(powers.map(|(position, (group, row))| Self { group, row, microgrid, position }));
        }
        units
    }

    /// How many rows the readings of each of so many `microgrids` have.
    pub fn rows(units: &[Self], microgrids: usize) -> Vec<usize> {
        let mut rows = vec![1; microgrids];
        units.iter().for_each(|unit| rows[unit.microgrid] += UnitGauge::COUNT);
        rows
    }
}

pub struct WearMeter {
    chunks: usize,
    units: Vec<GaugedUnit>,
    /// Each microgrid's readings, in the rows of [`UnitGauge::row`].
    pub readings: Vec<Lanes>,
}

impl WearMeter {
    pub fn new(units: &[GaugedUnit], microgrids: usize, lanes: usize) -> Self {
        let readings = GaugedUnit::rows(units, microgrids).into_iter().map(|rows| Lanes::zeros(rows, lanes)).collect();
        Self { chunks: lanes.div_ceil(PACK), units: units.into(), readings }
    }

    /// Takes a tick whose next state has been written. A trip changes the power between two ticks, so it is no travel.
    #[inline(always)]
    pub fn add_tick<S: Simd>(&mut self, simd: S, state: &BlockState) {
        for unit in &self.units {
            let (now, next) = (&*state.now[unit.group], state.next[unit.group].newest());
            for chunk in 0..self.chunks {
                let change =
                    Floats::of(simd, &next.chunk(chunk)[unit.row]) - Floats::of(simd, &now.chunk(chunk)[unit.row]);
                let travel = &mut self.readings[unit.microgrid].chunk_mut(chunk)[UnitGauge::Travel.row(unit.position)];
                *travel = (Floats::of(simd, travel) + change.abs()).pack();
            }
        }
    }

    /// Takes what the unit with this `number` falls short of its wish at the end of a tick, and the energy that it has given.
    #[inline(always)]
    pub fn add_limits<S: Simd>(&mut self, simd: S, number: usize, chunk: usize, [shortfall, given]: [Floats<S>; 2]) {
        let GaugedUnit { microgrid, position, .. } = self.units[number];
        let gauges = self.readings[microgrid].chunk_mut(chunk);
        let [ticks, energy] = [UnitGauge::TicksAtLimit, UnitGauge::PeakEnergy].map(|gauge| gauge.row(position));
        gauges[ticks] = (Floats::of(simd, &gauges[ticks]) + shortfall.abs().if_beyond(LEAST_SHORTFALL, 1.0)).pack();
        gauges[energy] = Floats::of(simd, &gauges[energy]).max(given.abs()).pack();
    }

    pub fn note_generation(&mut self, groups: &StateGroups, state: &BlockState) {
        for (readings, &group) in self.readings.iter_mut().beside(&groups.measured) {
            (0..self.chunks).for_each(|chunk| readings.chunk_mut(chunk)[0] = state.now[group].chunk(chunk)[GENERATION]);
        }
    }
}
