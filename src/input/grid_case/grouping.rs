//! Decides which machines make one microgrid. No microgrid reaches across islands.

use std::collections::{BTreeMap, BTreeSet};

use super::case::Case;
use super::machines::Machine;
use super::options::MicrogridPer;
use super::transmission::{MachineGroup, Transmission, distance};
use crate::error::{Error, Result};
use crate::numeric::Matrix;

/// By default, each generator or else each area is a microgrid, if that makes at most `DEFAULT_MOST_MICROGRIDS`.
/// Otherwise the machines form `DEFAULT_GROUPS` coherent groups.
const DEFAULT_MOST_MICROGRIDS: usize = 100;
const DEFAULT_GROUPS: usize = 20;
/// The number of microgrids is limited because each pair of them has a line.
const MOST_MICROGRIDS: usize = 500;
/// The number of machines to cluster is limited because each pair of them is compared.
const MOST_COMPARED: usize = 5000;

pub struct Grouping {
    pub per: MicrogridPer,
    pub names: Vec<String>,
    pub groups: Vec<MachineGroup>,
    /// How many microgrids there would be with one for each area.
    pub areas: usize,
}

impl Grouping {
    pub fn new(
        case: &Case,
        machines: &[Machine],
        transmission: &Transmission,
        per: Option<MicrogridPer>,
    ) -> Result<Self> {
        let island = |machine: &Machine| transmission.island(machine.bus);
        let islands = machines.iter().map(island).collect::<BTreeSet<_>>().len();
        let mut areas = BTreeMap::<_, MachineGroup>::new();
        for (member, machine) in machines.iter().enumerate() {
            areas.entry((case.buses[machine.bus].area, island(machine))).or_default().push(member);
        }
        let per = per.unwrap_or(match (machines.len(), areas.len()) {
            (..=DEFAULT_MOST_MICROGRIDS, _) => MicrogridPer::Generator,
            (_, count @ ..=DEFAULT_MOST_MICROGRIDS) if count > islands => MicrogridPer::Area,
            _ => MicrogridPer::Groups(DEFAULT_GROUPS.max(islands)),
        });
        let singles = || (0..machines.len()).map(|member| vec![member]).collect::<Vec<_>>();
        let groups = match per {
            MicrogridPer::Generator => singles(),
            MicrogridPer::Area => areas.values().cloned().collect(),
            MicrogridPer::Groups(count) if !(islands..=machines.len()).contains(&count) => {
                let message =
                    format!("{count} groups cannot be made of {} generator(s) in {islands} island(s)", machines.len());
                return Err(
                    Error::input(message).help(format!("give --per a number from {islands} to {}", machines.len()))
                );
            }
            MicrogridPer::Groups(_) if machines.len() > MOST_COMPARED => {
                let message = format!(
                    "coherent groups are found among up to {MOST_COMPARED} generators, and the case has {}",
                    machines.len()
                );
                return Err(Error::input(message).help("use --per area"));
            }
            MicrogridPer::Groups(count) => coherent_groups(machines, transmission, singles(), count),
        };
        if groups.len() > MOST_MICROGRIDS {
            let message = format!("this makes {} microgrids, with a line between each two", groups.len());
            return Err(Error::input(message).help(format!("give --per a number up to {MOST_MICROGRIDS}")));
        }
        Ok(Self { per, names: names(case, machines, &groups, per), groups, areas: areas.len() })
    }
}

/// Names such as `gen7`, `area2` or `group1`. Names that would be equal get the generator's identifier, or a number.
fn names(case: &Case, machines: &[Machine], groups: &[MachineGroup], per: MicrogridPer) -> Vec<String> {
    let plain = |(index, group): (usize, &MachineGroup)| {
        let bus = &case.buses[machines[group[0]].bus];
        match per {
            MicrogridPer::Generator => format!("gen{}", bus.number),
            MicrogridPer::Area => format!("area{}", bus.area),
            MicrogridPer::Groups(_) => format!("group{}", index + 1),
        }
    };
    let plain: Vec<String> = groups.iter().enumerate().map(plain).collect();
    let distinct = |(index, name): (usize, &String)| {
        let twins: Vec<usize> = (0..plain.len()).filter(|&other| plain[other] == *name).collect();
        let id = |index: usize| &machines[groups[index][0]].id;
        let is_plain =
            |&twin: &usize| id(twin).chars().all(|letter| letter.is_ascii_alphanumeric()) && id(twin).len() <= 8;
        match twins.len() {
            1 => name.clone(),
            _ if per == MicrogridPer::Generator && twins.iter().all(is_plain) => format!("{name}-{}", id(index)),
            _ => format!("{name}-{}", twins.partition_point(|&twin| twin <= index)),
        }
    };
    plain.iter().enumerate().map(distinct).collect()
}

/// Finds coherent groups by Ward's clustering. It repeatedly joins the two groups that would swing fastest against each
/// other, which leaves the slow swings between the groups.
fn coherent_groups(
    machines: &[Machine],
    transmission: &Transmission,
    mut groups: Vec<MachineGroup>,
    count: usize,
) -> Vec<MachineGroup> {
    let mut compliance = transmission.compliance(machines, &groups);
    let mut energies: Vec<f64> = machines.iter().map(Machine::energy).collect();
    let islands: Vec<usize> = machines.iter().map(|machine| transmission.island(machine.bus)).collect();
    let mut remaining: Vec<usize> = (0..groups.len()).collect();
    // This finds a group's fastest swing: the square of its period up to a factor, and the group that it swings against.
    let nearest = |compliance: &Matrix, energies: &[f64], remaining: &[usize], own: usize| {
        let period = |&other: &usize| {
            (distance(compliance, own, other) / (energies[own].recip() + energies[other].recip()), other)
        };
        let others = remaining.iter().filter(|&&other| other != own && islands[other] == islands[own]);
        others.map(period).min_by(|a, b| a.0.total_cmp(&b.0))
    };
    let mut partners: Vec<_> = remaining.iter().map(|&own| nearest(&compliance, &energies, &remaining, own)).collect();
    while remaining.len() > count {
        let pairs = remaining.iter().filter_map(|&own| Some((own, partners[own]?)));
        let Some((own, (_, other))) = pairs.min_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { break };
        let (kept, absorbed) = (own.min(other), own.max(other));
        let share = energies[absorbed] / (energies[kept] + energies[absorbed]);
        for &index in &remaining {
            compliance[(index, kept)] += share * (compliance[(index, absorbed)] - compliance[(index, kept)]);
        }
        for &index in &remaining {
            compliance[(kept, index)] += share * (compliance[(absorbed, index)] - compliance[(kept, index)]);
        }
        energies[kept] += energies[absorbed];
        let joining = std::mem::take(&mut groups[absorbed]);
        groups[kept].extend(joining);
        remaining.retain(|&index| index != absorbed);
        for &index in &remaining {
            if index == kept || partners[index].is_some_and(|(_, partner)| [kept, absorbed].contains(&partner)) {
                partners[index] = nearest(&compliance, &energies, &remaining, index);
            }
        }
    }
    let members = |&index: &usize| groups[index].iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
    remaining.iter().map(members).collect()
}
