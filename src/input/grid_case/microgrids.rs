//! The generators and the units of each microgrid, and advice if the network that they make is slow to solve.

use super::case::Case;
use super::grouping::Grouping;
use super::machines::{Fleet, Machine};
use super::options::{Governors, MicrogridPer};
use super::reduction::Reduction;
use super::response::TYPICAL_LAGS;
use super::transmission::Transmission;
use super::units::{self, ImportedUnit};
use crate::model::MOST_EXACT_STATES;

/// With more states, `solve` takes minutes.
const QUICK_STATES: usize = 256;
/// A network with more than twice this many microgrids gets the advice to use `--per` with this number.
const QUICK_GROUPS: usize = 10;

pub struct ImportedMicrogrid<'a> {
    /// The microgrid's machines, and then its converters with a droop.
    pub members: Vec<&'a Machine>,
    pub units: Vec<ImportedUnit<'a>>,
}

impl ImportedMicrogrid<'_> {
    /// Counts the frequency, the tie flow and ∫ACE; the units' states; and the sum of their powers, if there are
    /// several units.
    fn states(&self) -> usize {
        let of_units: usize = self.units.iter().map(|unit| unit.response.states()).sum();
        3 + if self.units.is_empty() { TYPICAL_LAGS[..2].len() } else { of_units + usize::from(self.units.len() > 1) }
    }
}

/// The generators of each microgrid. A converter joins its own area if areas are the microgrids, and otherwise the
/// microgrid that takes most of a load at its bus.
pub fn members<'a>(
    case: &Case,
    fleet: &'a Fleet,
    (grouping, reduction, transmission): (&Grouping, &Reduction, &Transmission),
) -> Vec<Vec<&'a Machine>> {
    let machines = |group: &Vec<usize>| Vec::from_iter(group.iter().map(|&member| &fleet.machines[member]));
    let mut members = Vec::from_iter(grouping.groups.iter().map(machines));
    for converter in fleet.followers.iter().filter(|follower| follower.governor.is_some()) {
        let area = |machine: &Machine| case.buses[machine.bus].area;
        let is_own =
            |microgrid: usize| grouping.per == MicrogridPer::Area && area(members[microgrid][0]) == area(converter);
        let shares = reduction.shares(&fleet.machines, transmission, converter.bus).unwrap_or_default();
        let nearest = shares.into_iter().max_by(|a, b| is_own(a.0).cmp(&is_own(b.0)).then(a.1.total_cmp(&b.1)));
        if let Some((microgrid, _)) = nearest {
            members[microgrid].push(converter);
        }
    }
    members
}

/// Gives each microgrid its units. Adds to `remarks` what was merged, and what would make a slow network quick.
pub fn with_units<'a>(
    members: &[Vec<&'a Machine>],
    grouping: &Grouping,
    governors: Option<Governors>,
    remarks: &mut Vec<String>,
) -> Vec<ImportedMicrogrid<'a>> {
    let build = |units: fn(&[&'a Machine]) -> Vec<ImportedUnit<'a>>| {
        let microgrid = |members: &Vec<_>| ImportedMicrogrid { units: units(members), members: members.clone() };
        let microgrids = Vec::from_iter(members.iter().map(microgrid));
        (microgrids.iter().map(ImportedMicrogrid::states).sum::<usize>(), microgrids)
    };
    let (separate_states, separate) = build(units::separate);
    let merges = governors.map_or(separate_states > MOST_EXACT_STATES, |governors| governors == Governors::Merged);
    // The merged units are also needed to advise on a slow network.
    let merged = (merges || separate_states > QUICK_STATES).then(|| build(units::merged));
    let merged_states = merged.as_ref().map(|(states, _)| *states);
    let (states, microgrids) = merged.filter(|_| merges).unwrap_or((separate_states, separate));

    let errors = microgrids.iter().flat_map(|microgrid| &microgrid.units).filter_map(|unit| unit.error);
    remarks.extend(errors.reduce(f64::max).map(|error| {
        format!(
            "each microgrid's governors are merged, which leaves {states} of {separate_states} states. Their steady response \
             stays, and their response at any frequency changes by at most {:.1} %; `--governors separate` keeps them apart",
            (1000.0 * error).ceil() / 10.0
        )
    }));
    let fewer = match grouping.areas {
        areas if areas > 1 && 2 * areas <= members.len() => {
            Some(format!("`--per area --governors merged` makes {areas} microgrids"))
        }
        _ if 2 * QUICK_GROUPS < members.len() => {
            Some(format!("`--per {QUICK_GROUPS} --governors merged` makes {QUICK_GROUPS} microgrids"))
        }
        _ => None,
    };
    let smaller = merged_states
        .filter(|left| 2 * left <= states)
        .map(|left| format!("`--governors merged` leaves {left} states"));
    remarks.extend(smaller.or(fewer).filter(|_| states > QUICK_STATES).map(|remedy| {
        let verdict = if states > MOST_EXACT_STATES { "too large for `solve` and `analyze`" } else { "slow to solve" };
        format!("with {states} states, this network is {verdict}, and slow to learn; {remedy}, which is far quicker")
    }));
    microgrids
}
