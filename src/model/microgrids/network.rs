//! Microgrids and tie-lines as a linear plant.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::area::slot::*;
use super::area::{self, Area};
use super::equations::Equations;
use super::profile::{Generation, Profile, TakenDefault};
use super::unit::LEAST_INERTIA_SHARE;
use super::unit::{Unit, UnitCommand, UnitLimits};
use crate::model::disturbance::Noise;
use crate::model::fault::Fault;
use crate::model::line::Line;
use crate::model::linear_model::LinearModel;
use crate::model::quantity::Quantity;
use crate::model::signals::{Frequency, PowerUnit, SignalKind, Signals};
use crate::numeric::{Sparse, spectral_radius_estimate};

/// Zero gain leaves the integrators unstable, so learning starts from u = −0.2 ∫ACE, halved until it is stable.
pub const START_GAIN: f64 = 0.2;
/// The fastest mode moves by this much in a substep, in which the Runge–Kutta rule then errs by 3e-4 of it.
const SUBSTEP_PHASE: f64 = 0.5;
pub const MOST_SUBSTEPS: usize = 20_000;
/// Up to this angle in a tick, a cubic through the frequency and its slope at both ends errs by 0.5 % of the swing.
const CUBIC_PHASE: f64 = 1.2;

#[derive(Clone, Debug)]
pub struct Microgrids {
    pub areas: Vec<Area>,
    pub lines: Vec<Line>,
    pub power_unit: PowerUnit,
    pub defaults: Vec<TakenDefault>,
    dt: f64,
}

impl Microgrids {
    pub fn new(
        profiles: Vec<Profile>,
        lines: Vec<Line>,
        power_unit: PowerUnit,
        defaults: Vec<TakenDefault>,
        dt: f64,
    ) -> Self {
        Self { areas: area::place(profiles), lines, power_unit, defaults, dt }
    }

    /// Returns these microgrids without the lines and the units that the `trips` take out.
    pub fn after<'a>(&self, trips: impl Iterator<Item = &'a Fault> + Clone) -> Self {
        let is_closed = |line: usize| !trips.clone().any(|trip| trip.opens(line));
        let lines = self.lines.iter().enumerate().filter(|(line, _)| is_closed(*line)).map(|(_, &line)| line);
        let mut rest = Self { lines: lines.collect(), ..self.clone() };
        let mut first = 0;
        for Area { profile, .. } in &mut rest.areas {
            let count = profile.units().len();
            let lost = Vec::from_iter((0..count).filter(|unit| trips.clone().any(|trip| trip.stops(first + unit))));
            if !lost.is_empty() {
                profile.trip(&lost);
            }
            first += count;
        }
        rest
    }

    pub fn states(&self) -> usize {
        self.areas.last().map_or(0, |last| last.hidden.end)
    }

    pub fn inputs(&self) -> usize {
        self.areas.last().map_or(0, |last| last.inputs.end)
    }

    pub fn all_units(&self) -> impl Iterator<Item = &Unit> {
        self.areas.iter().flat_map(|area| area.profile.units())
    }

    pub fn has_unit_limits(&self) -> bool {
        self.all_units().any(|unit| unit.limits != UnitLimits::NONE)
    }

    /// In these equations, a unit that has tripped keeps its states.
    pub fn equations(&self) -> Sparse {
        Equations::of(&self.areas, self.lines.iter().copied(), self.dt, 0.0)
    }

    /// Into how many parts a tick is cut where the equations are integrated. `None` if that would be too many.
    pub fn substeps(&self) -> Option<usize> {
        let pace = spectral_radius_estimate(&self.equations().columns(0..self.states()));
        // Inverters at their limits give no inertia, which quickens the modes. The rule stays stable at four times the pace.
        let quickening = |Area { profile, .. }: &Area| {
            let limited = profile.units().iter().filter(|unit| unit.limits.can_limit_power());
            (1.0 - profile.swing * limited.map(Unit::inertia).sum::<f64>()).max(LEAST_INERTIA_SHARE).recip() / 4.0
        };
        let substeps = (self.areas.iter().map(quickening).fold(1.0, f64::max) * pace * self.dt / SUBSTEP_PHASE).ceil();
        (substeps <= MOST_SUBSTEPS as f64).then_some((substeps as usize).max(1))
    }

    /// Whether a frequency can swing too far within a tick to be told from the tick's ends. A unit's fast lag
    /// hardly shows in the frequency, so only the lines and the droop count. Where ΔP_G trails the true power, no tick's ends tell it.
    pub fn has_long_ticks(&self) -> bool {
        let mut sums = vec![[0.0; 2]; self.areas.len()];
        for line in &self.lines {
            line.ends
                .iter()
                .for_each(|&end| sums[end] = [sums[end][0] + line.coefficient, sums[end][1] + line.damping]);
        }
        self.areas.iter().zip(sums).any(|(Area { profile, .. }, [coefficient, damping])| {
            let across_lines = (2.0 * profile.swing * coefficient).sqrt();
            let by_droop = profile.swing * (profile.stiffness() + 2.0 * damping) + profile.area_time.recip();
            let trails = profile.units().iter().any(|unit| unit.is_inverter || unit.has_abrupt_power());
            trails || across_lines.max(by_droop) * self.dt > CUBIC_PHASE
        })
    }

    /// The `names` are those of the microgrids.
    pub fn signals(&self, names: &[String]) -> Signals {
        let first_load = self.states() + self.inputs();
        let mut labels = vec![String::new(); first_load + self.areas.len()];
        let mut kinds = vec![SignalKind::UNKNOWN; labels.len()];
        let mut columns = Vec::new();
        for (load, (area, owner)) in (first_load..).zip(self.areas.iter().zip(names)) {
            for signal in area.signals(self.states(), load, self.power_unit) {
                labels[signal.entry] = format!("{owner}.{}", signal.name);
                kinds[signal.entry] = signal.kind;
                columns.extend(signal.is_in_trajectory.then_some(signal.entry));
            }
        }
        let outputs = self.outputs();
        let frequency =
            |(area, name): (&Area, &String)| Frequency { name: name.clone(), state: area.state(FREQUENCY), scale: 1.0 };
        Signals {
            states: self.states(),
            inputs: self.inputs(),
            outputs,
            weighed: 0..outputs,
            limits: self.input_limits(),
            labels,
            kinds,
            columns,
            frequencies: self.areas.iter().zip(names).map(frequency).collect(),
        }
    }

    fn outputs(&self) -> usize {
        self.areas.last().map_or(0, |last| last.measured.end)
    }

    pub fn start(&self) -> Sparse {
        Sparse::new(self.inputs(), self.outputs(), self.areas.iter().flat_map(start_entries))
    }

    /// The lost output of a unit that has tripped is a load step, which no linear model has. So here its states die out.
    pub fn linear_model(&self) -> LinearModel {
        let (states, inputs, count) = (self.states(), self.inputs(), self.areas.len());
        let equations = Equations::of(&self.areas, self.lines.iter().copied(), self.dt, self.dt.recip());
        LinearModel {
            drift: Vec::new(),
            a: equations.columns(0..states),
            b: equations.columns(states..states + inputs),
            g: equations.columns(states + inputs..states + inputs + count),
            c: None,
            continuous_dt: Some(self.dt),
            offsets: self.offsets(),
            noise: self.areas.iter().map(|area| Noise::gaussian(area.profile.load_std)).collect(),
            noise_owners: (0..count).collect(),
            conserved: self.islands(),
        }
    }

    fn input_limits(&self) -> Vec<[f64; 2]> {
        let mut limits = vec![[f64::INFINITY; 2]; self.inputs()];
        for Area { profile, inputs, .. } in &self.areas {
            limits[inputs.start] = [profile.control_limit, profile.ramp_limit * self.dt];
        }
        if limits.iter().flatten().any(|limit| limit.is_finite()) { limits } else { Vec::new() }
    }

    /// A load acts like an export. A control moves the level at which a lumped turbine rests, and so acts
    /// like an import.
    fn offsets(&self) -> Sparse {
        let (inputs, mut offsets) = (self.inputs(), Vec::new());
        for (grid, area) in self.areas.iter().enumerate() {
            let (tie_flow, agc) = (area.state(TIE_FLOW), area.inputs.start);
            offsets.push((tie_flow, inputs + grid, 1.0));
            if let Generation::Lumped { turbine_gain, governor_time, .. } = area.profile.generation {
                offsets.extend([(area.state(GENERATION), agc, -turbine_gain), (tie_flow, agc, -turbine_gain)]);
                offsets.extend(governor_time.map(|_| (area.state(VALVE), agc, -1.0)));
            }
        }
        Sparse::new(self.states(), inputs + self.areas.len(), offsets)
    }

    fn islands(&self) -> Vec<Vec<usize>> {
        let mut joined = UnionFind::new(self.areas.len());
        for &Line { ends: [first, second], .. } in &self.lines {
            joined.union(first, second);
        }
        let mut islands = BTreeMap::<usize, Vec<usize>>::new();
        for (area, island) in self.areas.iter().zip(joined.into_labeling()) {
            islands.entry(island).or_default().push(area.state(TIE_FLOW));
        }
        islands.into_values().collect()
    }

    pub fn cost(&self) -> Quantity {
        let size = self.states() + self.inputs();
        let (mut owners, mut roots) = (vec![0; size], vec![0.0; size]);
        for (grid, Area { profile, measured, inputs, .. }) in self.areas.iter().enumerate() {
            let own = profile.units().iter().filter_map(|unit| match unit.command {
                UnitCommand::Own(weight) => Some(weight),
                UnitCommand::Share(_) => None,
            });
            let on_inputs =
                inputs.clone().map(|input| self.states() + input).zip([profile.control_weight].into_iter().chain(own));
            for (entry, weight) in measured.clone().zip(profile.state_weights.iter().copied()).chain(on_inputs) {
                (owners[entry], roots[entry]) = (grid, weight.sqrt());
            }
        }
        Quantity { factors: Sparse::diagonal(&roots), slopes: vec![0.0; size], owners, is_held: false }
    }
}

/// The start gain acts on the AGC signal, or on the units' own inputs if no unit follows that signal.
fn start_entries(area: &Area) -> impl Iterator<Item = (usize, usize, f64)> {
    let units = area.profile.units();
    let follows =
        units.is_empty() || units.iter().any(|unit| matches!(unit.command, UnitCommand::Share(share) if share != 0.0));
    let agc = area.inputs.start;
    let inputs = if follows { agc..agc + 1 } else { agc + 1..area.inputs.end };
    inputs.map(|input| (input, area.state(ACE_INTEGRAL), START_GAIN))
}
