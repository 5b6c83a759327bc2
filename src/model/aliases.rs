//! Earlier names, for the callers that still use them.

use super::gain::StructuredGain;
pub use super::microgrids::area::slot::{ACE_INTEGRAL, FREQUENCY, TIE_FLOW};
use super::microgrids::network::Microgrids;
use super::{controllers::PiPair, fault::Fault, linear_model::LinearModel, scenario::Scenario, structure::Structure};
use crate::numeric::Sparse;

impl Scenario {
    pub fn has_microgrids(&self) -> bool {
        self.microgrids().is_some()
    }

    pub fn intolerant(&self) -> Self {
        self.without_tolerated_faults()
    }

    pub fn with_turns(&self, faults: &[Fault]) -> Vec<Fault> {
        self.with_tolerated_faults(faults)
    }

    pub fn steered_gain(&self) -> StructuredGain {
        self.gain_for_user_controller()
    }
}

impl Structure {
    pub fn link_pairs(&self) -> Vec<[usize; 2]> {
        self.linked_pairs().into_iter().collect()
    }
}

impl Microgrids {
    pub fn plant(&self) -> LinearModel {
        self.linear_model()
    }

    pub fn units(&self) -> usize {
        self.all_units().count()
    }
}

pub fn pi_gain(microgrids: &Microgrids, structure: &Structure, pairs: &[PiPair]) -> StructuredGain {
    let entries = microgrids.areas.iter().zip(pairs.iter().cycle()).flat_map(|(area, pair)| {
        [(FREQUENCY, pair.kp * area.profile.bias), (TIE_FLOW, pair.kp), (ACE_INTEGRAL, pair.ki)]
            .map(|(slot, gain)| (area.inputs.start, area.state(slot), gain))
    });
    StructuredGain::from_entries(structure, &Sparse::new(microgrids.inputs(), microgrids.states(), entries))
}
