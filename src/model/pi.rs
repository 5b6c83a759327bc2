//! PI control: u = −kp · ACE − ki · ∫ACE on each AGC signal, with ACE = bias · Δf + ΔP_tie.

use super::area::{ACE_INTEGRAL, Area, FREQUENCY, TIE_FLOW};
use super::gain::StructuredGain;
use super::microgrids::Microgrids;
use super::structure::Structure;
use crate::numeric::Sparse;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct PiPair {
    pub kp: f64,
    /// In 1/s.
    pub ki: f64,
}

impl PiPair {
    /// Its entries of the row of the area's AGC signal: the state, and the gain on it.
    pub fn entries(self, area: &Area) -> [(usize, f64); 3] {
        [(FREQUENCY, self.kp * area.profile.bias), (TIE_FLOW, self.kp), (ACE_INTEGRAL, self.ki)]
            .map(|(which, gain)| (area.state(which), gain))
    }
}

/// From one pair for each microgrid, or one for them all. A unit's own input stays at zero.
pub fn pi_gain(microgrids: &Microgrids, structure: &Structure, pairs: &[PiPair]) -> StructuredGain {
    let areas = microgrids.areas.iter().zip(pairs.iter().cycle());
    let entries =
        areas.flat_map(|(area, pair)| pair.entries(area).map(|(state, gain)| (area.inputs.start, state, gain)));
    StructuredGain::from_entries(structure, &Sparse::new(microgrids.inputs(), microgrids.states(), entries))
}
