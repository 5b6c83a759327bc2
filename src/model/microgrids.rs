//! The physics of load-frequency control: microgrids and tie-lines as a linear plant.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::noise::Noise;
use super::plant::{Plant, Quantity};
use super::structure::Structure;
use crate::numeric::Sparse;

/// A microgrid's states: Δf (Hz), ΔP_G (MW), ΔP_tie (MW, positive is export) and ∫ACE (MW·s);
/// and with a governor, its valve (MW).
const STATE_NAMES: [&str; 5] = ["frequency", "generation", "tie_flow", "ace_integral", "valve"];
pub const FREQUENCY: usize = 0;
pub const GENERATION: usize = 1;
pub const TIE_FLOW: usize = 2;
const ACE_INTEGRAL: usize = 3;
const VALVE: usize = 4;

/// Zero gain leaves the integrators unstable, so learning starts from u = −0.2 ∫ACE.
const START_GAIN: f64 = 0.2;

/// `agents/standard.toml` gives each field's meaning, unit and default.
#[derive(Clone, Debug)]
pub struct Profile {
    pub damping: f64,
    pub droop: f64,
    pub turbine_gain: f64,
    pub turbine_time: f64,
    /// `area_gain` / `area_time`, in Hz/s for each MW. It stays finite with no damping, when both are infinite.
    pub swing: f64,
    pub area_time: f64,
    /// One for each state, the governor's too.
    pub state_weights: Vec<f64>,
    pub control_weight: f64,
    pub load_std: f64,
    pub governor_time: Option<f64>,
    /// Infinite if there is none.
    pub control_limit: f64,
    pub ramp_limit: f64,
}

pub struct Microgrids {
    pub structure: Structure,
    pub lines: Vec<[usize; 2]>,
    pub profiles: Vec<Profile>,
    pub coefficients: Vec<f64>,
}

impl Microgrids {
    pub fn plant(&self, dt: f64) -> Plant {
        let (states, count) = (self.states(), self.profiles.len());
        let (a, inputs) = self.continuous();
        let limits: Vec<_> =
            self.profiles.iter().map(|profile| [profile.control_limit, profile.ramp_limit * dt]).collect();
        let start = (0..count).map(|grid| (grid, self.state(grid, ACE_INTEGRAL), START_GAIN));
        let (labels, columns) = self.labels();
        Plant {
            a,
            b: inputs.columns(0..count),
            g: inputs.columns(count..2 * count),
            held_for: Some(dt),
            offsets: self.offsets(),
            limits: if limits.iter().flatten().any(|limit| limit.is_finite()) { limits } else { Vec::new() },
            noise: self.profiles.iter().map(|profile| Noise::gaussian(profile.load_std)).collect(),
            noise_owners: (0..count).collect(),
            conserved: self.islands(),
            cost: self.cost(),
            start: Sparse::new(count, states, start),
            labels,
            columns,
        }
    }

    fn states(&self) -> usize {
        self.structure.subsystems.iter().map(|subsystem| subsystem.states.len()).sum()
    }

    fn state(&self, grid: usize, which: usize) -> usize {
        self.structure.subsystems[grid].states[which]
    }

    /// A, and the matrix through which the controls and then the loads enter.
    fn continuous(&self) -> (Sparse, Sparse) {
        let (states, count) = (self.states(), self.profiles.len());
        let (mut a, mut inputs) = (Vec::new(), Vec::new());
        for (grid, profile) in self.profiles.iter().enumerate() {
            let [frequency, generation, tie_flow, ace] =
                [FREQUENCY, GENERATION, TIE_FLOW, ACE_INTEGRAL].map(|which| self.state(grid, which));
            let swing = profile.swing;
            let turbine = profile.turbine_gain / profile.turbine_time;
            // The AGC signal and the droop act on the governor, or with none straight on the turbine.
            let (driven, drive) = match profile.governor_time {
                Some(time) => {
                    let valve = self.state(grid, VALVE);
                    a.extend([(generation, valve, turbine), (valve, valve, -1.0 / time)]);
                    (valve, 1.0 / time)
                }
                None => (generation, turbine),
            };
            a.extend([
                (frequency, frequency, -1.0 / profile.area_time),
                (frequency, generation, swing),
                (frequency, tie_flow, -swing),
                (driven, frequency, -drive / profile.droop),
                (generation, generation, -1.0 / profile.turbine_time),
                (ace, frequency, profile.damping + 1.0 / profile.droop),
                (ace, tie_flow, 1.0),
            ]);
            inputs.extend([(driven, grid, drive), (frequency, count + grid, -swing)]);
        }
        for (&[first, second], &coefficient) in self.lines.iter().zip(&self.coefficients) {
            for (near, far) in [(first, second), (second, first)] {
                a.push((self.state(near, TIE_FLOW), self.state(near, FREQUENCY), coefficient));
                a.push((self.state(near, TIE_FLOW), self.state(far, FREQUENCY), -coefficient));
            }
        }
        (Sparse::new(states, states, a), Sparse::new(states, 2 * count, inputs))
    }

    /// A load acts like an export. A control moves the level at which the turbine rests, and so acts
    /// like an import.
    fn offsets(&self) -> Sparse {
        let (count, mut offsets) = (self.profiles.len(), Vec::new());
        for (grid, profile) in self.profiles.iter().enumerate() {
            let [generation, tie_flow] = [GENERATION, TIE_FLOW].map(|which| self.state(grid, which));
            offsets.extend([
                (generation, grid, -profile.turbine_gain),
                (tie_flow, grid, -profile.turbine_gain),
                (tie_flow, count + grid, 1.0),
            ]);
            offsets.extend(profile.governor_time.map(|_| (self.state(grid, VALVE), grid, -1.0)));
        }
        Sparse::new(self.states(), 2 * count, offsets)
    }

    fn islands(&self) -> Vec<Vec<usize>> {
        let mut joined = UnionFind::new(self.profiles.len());
        for &[first, second] in &self.lines {
            joined.union(first, second);
        }
        let mut islands = BTreeMap::<usize, Vec<usize>>::new();
        for (grid, island) in joined.into_labeling().into_iter().enumerate() {
            islands.entry(island).or_default().push(self.state(grid, TIE_FLOW));
        }
        islands.into_values().collect()
    }

    fn cost(&self) -> Quantity {
        let grids = || self.profiles.iter().enumerate();
        let on_states =
            grids().flat_map(|(grid, profile)| profile.state_weights.iter().map(move |&weight| (grid, weight)));
        let on_inputs = grids().map(|(grid, profile)| (grid, profile.control_weight));
        let (owners, roots): (Vec<_>, Vec<_>) =
            on_states.chain(on_inputs).map(|(grid, weight)| (grid, weight.sqrt())).unzip();
        Quantity { factors: Sparse::diagonal(&roots), slopes: vec![0.0; owners.len()], owners, is_held: false }
    }

    fn labels(&self) -> (Vec<String>, Vec<usize>) {
        let (states, count) = (self.states(), self.profiles.len());
        let mut labels = vec![String::new(); states + 2 * count];
        let mut columns = Vec::new();
        for (grid, subsystem) in self.structure.subsystems.iter().enumerate() {
            let signals = [(states + grid, "control"), (states + count + grid, "load")];
            for (entry, what) in subsystem.states.iter().copied().zip(STATE_NAMES).chain(signals) {
                labels[entry] = format!("{}.{what}", self.structure.name(grid));
                columns.push(entry);
            }
        }
        (labels, columns)
    }
}
