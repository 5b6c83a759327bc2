//! How the angles of a case's buses follow small changes of active power, with every voltage magnitude held.

use petgraph::unionfind::UnionFind;

use super::case::{Case, CaseBranch};
use super::machines::Machine;
use crate::error::{Error, Result};
use crate::numeric::{Laplacian, Matrix};

/// A branch without a reactance gets this one, per unit.
const LEAST_REACTANCE: f64 = 1e-6;
/// A branch up to this impedance, per unit, is a jumper. PSS/E gives both ends one voltage up to 1e-4, and somewhat
/// above that a file has too few digits to show the flow.
const JUMPER_IMPEDANCE: f64 = 5e-4;
/// The stored voltages count as a solution at a bus if the power mismatch is below the first share of all the power
/// that passes the bus, plus the second share of the base power.
const MISMATCH_TOLERANCES: [f64; 2] = [0.05, 1e-6];
/// The stored voltages are no solution if the angle across a branch is wider than this, in degrees.
const WIDEST_ANGLE: f64 = 75.0;

pub struct Transmission {
    /// The synchronising coefficients of the branches, in MW per radian.
    laplacian: Laplacian,
    /// For each bus, the share of a further MW that is lost on the way to its island's reference bus.
    marginal_losses: Vec<f64>,
    /// The magnitude of each bus's voltage, or 1 where that is not known.
    voltages: Vec<f64>,
    /// How many branches are taken at the stored operating point. The others are taken without load.
    pub solved_branches: usize,
}

/// A group of machines, as their positions in the list of all machines.
pub type MachineGroup = Vec<usize>;

/// The stored voltages at the two ends of a branch's impedance.
struct BranchVoltages {
    magnitudes: [f64; 2],
    /// The angle across the impedance, in radians.
    angle: f64,
}

impl BranchVoltages {
    fn of(case: &Case, branch: &CaseBranch) -> Self {
        let [near, far] = branch.ends.map(|end| &case.buses[end]);
        Self {
            magnitudes: [near.voltage / branch.ratios[0], far.voltage / branch.ratios[1]],
            angle: (near.angle - far.angle - branch.shift).to_radians(),
        }
    }

    /// The active power that enters at each end, per unit.
    fn powers(&self, branch: &CaseBranch) -> [f64; 2] {
        let (resistance, reactance) = (branch.resistance, reactance(branch));
        let (product, square) = (self.magnitudes[0] * self.magnitudes[1], resistance.powi(2) + reactance.powi(2));
        let (sine, cosine) = self.angle.sin_cos();
        [(self.magnitudes[0], sine), (self.magnitudes[1], -sine)]
            .map(|(size, sine)| (resistance * (size * size - product * cosine) + reactance * product * sine) / square)
    }

    fn is_plausible(&self) -> bool {
        self.magnitudes.iter().all(|size| (0.5..1.5).contains(size))
            && self.angle.cos() > WIDEST_ANGLE.to_radians().cos()
    }
}

fn reactance(branch: &CaseBranch) -> f64 {
    if branch.reactance.abs() < LEAST_REACTANCE { LEAST_REACTANCE } else { branch.reactance }
}

/// For each bus, whether the stored voltages are a solution there. A case may never have been solved, or may have been
/// changed since. The angles do not tell what flows through a jumper, so the buses that a jumper joins are balanced as
/// one.
fn balanced_buses(case: &Case) -> Vec<bool> {
    let is_jumper = |branch: &&CaseBranch| branch.resistance.hypot(branch.reactance) <= JUMPER_IMPEDANCE;
    let mut joined = UnionFind::new(case.buses.len());
    case.branches.iter().filter(is_jumper).for_each(|jumper| _ = joined.union(jumper.ends[0], jumper.ends[1]));
    let nodes: Vec<usize> = joined.into_labeling();
    let mut sums = vec![[0.0; 2]; case.buses.len()];
    let mut take = |bus: usize, power: f64| {
        let [mismatch, passing] = &mut sums[nodes[bus]];
        *mismatch += power;
        *passing += power.abs();
    };
    case.buses.iter().enumerate().for_each(|(index, bus)| take(index, bus.load / case.base_power));
    case.generators.iter().for_each(|generator| take(generator.bus, -generator.output / case.base_power));
    for branch in case.branches.iter().filter(|branch| !is_jumper(branch)) {
        let powers = BranchVoltages::of(case, branch).powers(branch);
        branch.ends.into_iter().zip(powers).for_each(|(end, power)| take(end, power));
    }
    let [relative, absolute] = MISMATCH_TOLERANCES;
    let is_balanced = |[mismatch, passing]: [f64; 2]| mismatch.abs() <= relative * passing + absolute;
    nodes.iter().map(|&node| is_balanced(sums[node])).collect()
}

impl Transmission {
    pub fn new(case: &Case) -> Result<Self> {
        let is_balanced = balanced_buses(case);
        let (mut weights, mut loss_slopes) = (Vec::new(), vec![0.0; case.buses.len()]);
        let (mut voltages, mut solved_branches) = (vec![1.0; case.buses.len()], 0);
        for branch in &case.branches {
            let (stored, mut weight) = (BranchVoltages::of(case, branch), case.base_power / reactance(branch));
            if branch.ends.iter().all(|&end| is_balanced[end]) && stored.is_plausible() {
                let (product, [near, far]) = (stored.magnitudes[0] * stored.magnitudes[1], stored.powers(branch));
                weight *= product * stored.angle.cos();
                // The loss is R P² / V², where P is half of `near` − `far`.
                let loss_slope = weight * branch.resistance * (near - far) / product;
                for (end, slope) in branch.ends.into_iter().zip([loss_slope, -loss_slope]) {
                    loss_slopes[end] += slope;
                    voltages[end] = case.buses[end].voltage;
                }
                solved_branches += 1;
            }
            weights.push((branch.ends, weight));
        }
        let laplacian = Laplacian::factorise(case.buses.len(), weights.into_iter())
            .ok_or_else(|| Error::input("the case is too tightly meshed to be reduced").help("give a smaller one"))?;
        Ok(Self { marginal_losses: laplacian.solve(loss_slopes), laplacian, voltages, solved_branches })
    }

    pub fn island(&self, bus: usize) -> usize {
        self.laplacian.islands[bus]
    }

    /// For each group, the mean angle of its machines' buses under these injections in MW. The mean is weighted by inertia.
    pub fn mean_angles(&self, machines: &[Machine], groups: &[MachineGroup], injections: &[(usize, f64)]) -> Vec<f64> {
        let mut powers = vec![0.0; self.voltages.len()];
        injections.iter().for_each(|&(bus, power)| powers[bus] += power);
        let angles = self.laplacian.solve(powers);
        let mean = |group: &MachineGroup| {
            by_inertia(machines, group).map(|(machine, share)| share * angles[machine.bus]).sum()
        };
        groups.iter().map(mean).collect()
    }

    /// The inverse of a stiffness: the mean angle by which each group's rotors turn, in radians, for a MW from each
    /// group. The machines of a group share that MW by their inertia, as they do when they swing together. So the lines
    /// within a group count too.
    pub fn compliance(&self, machines: &[Machine], groups: &[MachineGroup]) -> Matrix {
        let mut compliance = Matrix::zeros(groups.len(), groups.len());
        for (index, group) in groups.iter().enumerate() {
            let injections: Vec<_> = by_inertia(machines, group).map(|(machine, share)| (machine.bus, share)).collect();
            compliance.column_mut(index).copy_from_slice(&self.mean_angles(machines, groups, &injections));
            for (machine, share) in by_inertia(machines, group) {
                compliance[(index, index)] +=
                    (share / self.voltages[machine.bus]).powi(2) * machine.reactance / machine.base_power;
            }
        }
        compliance
    }

    /// The losses that each further MW of load at a bus brings, once its island's machines have taken it up.
    pub fn losses(&self, machines: &[Machine], bus: usize) -> f64 {
        let near = || machines.iter().filter(|machine| self.island(machine.bus) == self.island(bus));
        let is_held = near().any(|machine| machine.stiffness() > 0.0);
        let part = |machine: &Machine| if is_held { machine.stiffness().max(0.0) } else { machine.energy() };
        let of_machines = near().map(|machine| part(machine) * self.marginal_losses[machine.bus]).sum::<f64>()
            / near().map(part).sum::<f64>();
        of_machines - self.marginal_losses[bus]
    }
}

pub fn energy(machines: &[Machine], group: &MachineGroup) -> f64 {
    group.iter().map(|&member| machines[member].energy()).sum()
}

fn by_inertia<'a>(machines: &'a [Machine], group: &'a MachineGroup) -> impl Iterator<Item = (&'a Machine, f64)> {
    let total = energy(machines, group);
    group.iter().map(move |&member| (&machines[member], machines[member].energy() / total))
}

/// The electrical distance: the angle between two groups for each MW that one sends to the other.
pub fn distance(compliance: &Matrix, first: usize, second: usize) -> f64 {
    compliance[(first, first)] + compliance[(second, second)]
        - compliance[(first, second)]
        - compliance[(second, first)]
}
