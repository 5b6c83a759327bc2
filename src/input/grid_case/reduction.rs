//! Kron reduction. Eliminating the buses leaves lines between the microgrids, and each microgrid's share of a load step.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use nalgebra::SymmetricEigen;

use super::case::Case;
use super::machines::Machine;
use super::options::BusStep;
use super::transmission::{MachineGroup, Transmission, distance, energy};
use crate::error::{Error, Result};
use crate::model::Line;
use crate::numeric::{Matrix, Vector, sort_by};

/// Damper windings and stabilisers make a swing between machines die out at about this rate, in 1/s.
pub const SWING_DECAY: f64 = 0.5;
/// A line has at least this share of the stiffness between its ends, so that it can carry their damping.
const LEAST_STIFFNESS_SHARE: f64 = 1e-6;
/// The fit of the lines' weights has at most this many rounds, and this many arithmetic operations.
const MOST_FIT_ROUNDS: usize = 300;
const MOST_FIT_OPERATIONS: usize = 1_000_000_000;

pub struct Reduction {
    pub lines: Vec<Line>,
    pub steps: Vec<SharedStep>,
    /// The islands, by their reference bus.
    islands: BTreeMap<usize, ReducedIsland>,
}

pub struct SharedStep {
    pub step: BusStep,
    /// The share of each microgrid in the bus's island. The shares add up to 1.
    pub shares: Vec<(usize, f64)>,
    /// The losses that each MW of the step adds.
    pub losses: f64,
}

/// The groups of machines in one island.
struct ReducedIsland {
    members: Vec<usize>,
    groups: Vec<MachineGroup>,
    compliance: Matrix,
    /// The matrix that maps the groups' angles, followed by the sum of their powers, to each group's power.
    stiffness: Matrix,
}

impl Reduction {
    pub fn new(
        case: &Case,
        machines: &[Machine],
        transmission: &Transmission,
        groups: &[MachineGroup],
        (frequency, steps): (f64, &[BusStep]),
    ) -> Result<Self> {
        let mut members = BTreeMap::<usize, Vec<usize>>::new();
        for (index, group) in groups.iter().enumerate() {
            members.entry(transmission.island(machines[group[0]].bus)).or_default().push(index);
        }
        let mut islands = BTreeMap::new();
        for (reference, members) in members {
            islands.insert(reference, ReducedIsland::new(machines, transmission, groups, members)?);
        }
        let mut lines: Vec<Line> = islands.values().flat_map(|island| island.lines(machines, frequency)).collect();
        sort_by(&mut lines, |a, b| a.ends.cmp(&b.ends));
        let mut reduction = Self { lines, steps: Vec::new(), islands };
        for step in steps {
            let bus = case.bus_in_service(step.bus, &step.place)?;
            let shares = reduction.shares(machines, transmission, bus).ok_or_else(|| {
                step.place.error(format!("no generator in service reaches bus {}", step.bus)).help("give another bus")
            })?;
            reduction.steps.push(SharedStep { step: step.clone(), shares, losses: transmission.losses(machines, bus) });
        }
        Ok(reduction)
    }

    /// Each microgrid's share of a load at `bus`, in the first instant. Returns `None` if the bus's island has no
    /// microgrid.
    pub fn shares(&self, machines: &[Machine], transmission: &Transmission, bus: usize) -> Option<Vec<(usize, f64)>> {
        let island = self.islands.get(&transmission.island(bus))?;
        let angles = transmission.mean_angles(machines, &island.groups, &[(bus, 1.0)]);
        let shares = &island.stiffness * Vector::from_vec(angles).push(1.0);
        Some(island.members.iter().copied().zip(shares.iter().copied()).collect())
    }

    /// All microgrids in the same island as `microgrid`, which is among them.
    pub fn island_of(&self, microgrid: usize) -> impl Iterator<Item = usize> {
        let island = self.islands.values().find(|island| island.members.contains(&microgrid));
        island.into_iter().flat_map(|island| &island.members).copied()
    }
}

impl ReducedIsland {
    fn new(
        machines: &[Machine],
        transmission: &Transmission,
        groups: &[MachineGroup],
        members: Vec<usize>,
    ) -> Result<Self> {
        let groups: Vec<MachineGroup> = members.iter().map(|&member| groups[member].clone()).collect();
        let (compliance, count) = (transmission.compliance(machines, &groups), groups.len());
        let bordered = Matrix::from_fn(count + 1, count + 1, |row, column| {
            compliance.get((row, column)).copied().unwrap_or(f64::from(row != column))
        });
        let is_synchronising = pairs(count).all(|[first, second]| distance(&compliance, first, second) > 0.0);
        let stiffness =
            bordered.try_inverse().filter(|inverse| is_synchronising && inverse.iter().all(|entry| entry.is_finite()));
        let stiffness = stiffness.ok_or_else(|| {
            Error::input("the branches of this case would not hold its machines in step")
                .help("check those with a negative reactance")
        })?;
        Ok(Self { members, groups, compliance, stiffness })
    }

    /// The lines' damping makes every swing die out at one rate, and leaves the mean frequency alone.
    fn lines(&self, machines: &[Machine], frequency: f64) -> Vec<Line> {
        let masses: Vec<f64> = self.groups.iter().map(|group| 2.0 * energy(machines, group) / frequency).collect();
        let total: f64 = masses.iter().sum();
        let line = |([first, second], weight): ([usize; 2], f64)| Line {
            ends: [self.members[first], self.members[second]],
            coefficient: TAU * weight,
            damping: 2.0 * SWING_DECAY * masses[first] * masses[second] / total,
        };
        pairs(masses.len()).zip(self.weights(&masses)).map(line).collect()
    }

    /// The weight of each pair of groups, in MW per radian. Series capacitors, and groups that lie between others, make
    /// some exact weights negative, which no line can be. Positive weights are then fitted to the electrical distances
    /// between the groups, and scaled to keep the period of the slowest swing.
    fn weights(&self, masses: &[f64]) -> Vec<f64> {
        let count = self.groups.len();
        let wanted: Vec<f64> = pairs(count).map(|[first, second]| distance(&self.compliance, first, second)).collect();
        let exact = || pairs(count).map(|[first, second]| -self.stiffness[(first, second)]).zip(&wanted);
        let mut weights: Vec<f64> =
            exact().map(|(weight, wanted)| weight.max(LEAST_STIFFNESS_SHARE / wanted)).collect();
        if exact().all(|(weight, wanted)| weight * wanted > -LEAST_STIFFNESS_SHARE) {
            return weights;
        }
        for _ in 0..MOST_FIT_ROUNDS.min(MOST_FIT_OPERATIONS / count.pow(3)) {
            let Some(reached) = compliance_of(&weights, count) else { break };
            for (([first, second], weight), wanted) in pairs(count).zip(&mut weights).zip(&wanted) {
                *weight = (*weight * distance(&reached, first, second)).max(LEAST_STIFFNESS_SHARE) / wanted;
            }
        }
        let reached = compliance_of(&weights, count).and_then(|reached| slowest_swing(&reached, masses));
        let scale =
            reached.zip(slowest_swing(&self.compliance, masses)).map_or(1.0, |(reached, wanted)| reached / wanted);
        weights.iter().map(|weight| scale * weight).collect()
    }
}

/// The compliance matrix of `count` nodes, with these weights between each pair.
fn compliance_of(weights: &[f64], count: usize) -> Option<Matrix> {
    // Adding a constant to all entries makes the Laplacian invertible, and changes no distance.
    let mut laplacian = Matrix::from_element(count, count, weights.iter().sum::<f64>() / count.pow(2) as f64);
    for ([first, second], weight) in pairs(count).zip(weights) {
        for (near, far) in [(first, second), (second, first)] {
            laplacian[(near, near)] += weight;
            laplacian[(near, far)] -= weight;
        }
    }
    laplacian.try_inverse()
}

/// The square of the slowest swing's period, up to a factor.
fn slowest_swing(compliance: &Matrix, masses: &[f64]) -> Option<f64> {
    let (count, total) = (masses.len(), masses.iter().sum::<f64>());
    // This matrix takes the centre of inertia out of the angles, and weighs them by the roots of the masses.
    let centring = Matrix::from_fn(count, count, |row, column| {
        masses[row].sqrt() * (f64::from(row == column) - masses[column] / total)
    });
    let swings = SymmetricEigen::try_new(&centring * compliance * centring.transpose(), f64::EPSILON, 100 * count)?;
    Some(swings.eigenvalues.max())
}

fn pairs(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(move |first| (first + 1..count).map(move |second| [first, second]))
}
