//! What all blocks of rollouts share.

use std::sync::Arc;

use super::ace_sums::AceTerms;
use super::instruments::InstrumentWires;
use super::inverter_gauges::GaugedInverter;
use super::loads::LoadSources;
use super::microgrids::regime::Regime;
use super::microgrids::wear::GaugedUnit;
use super::simulator_pool::SimulatorPool;
use super::state::{GaugedFrequency, StateGroups};
use super::tile::{self, Tile};
use crate::error::Result;
use crate::model::{Fault, Physics, Scenario, Subsystem, Tick, Transition};
use crate::numeric::{Key, Purpose};
use crate::protocol::Plan;

pub struct Setup {
    pub tiles: Vec<Tile>,
    pub groups: StateGroups,
    /// The instances of a simulator outside Tieline. With those, the tiles only meter.
    pub simulator_pool: Option<Arc<SimulatorPool>>,
    /// The equations of a nonlinear plant.
    pub transition: Option<Box<dyn Transition>>,
    pub frequencies: Vec<GaugedFrequency>,
    /// The regimes of microgrids, in the order of time. Other plants have none.
    pub regimes: Vec<Regime>,
    pub units: Vec<GaugedUnit>,
    pub inverters: Vec<GaugedInverter>,
    /// Each agent's wires. The list is empty if measurements and commands always pass untouched.
    pub instruments: Vec<InstrumentWires>,
    pub control_period: Tick,
    /// How each agent sums its ACE. The list is empty if the agents read their meters.
    pub ace_sums: Vec<Option<AceTerms>>,
    /// The least and the most of each input, and its largest change in a tick. The list is empty if no input has a limit.
    pub limits: Vec<[f64; 3]>,
    pub initial_state: Option<Vec<f64>>,
    pub states: usize,
    pub inputs: usize,
    pub subsystems: Vec<Subsystem>,
    pub loads: LoadSources,
    pub quantities: usize,
}

impl Setup {
    /// With `is_live`, faults may be added while a block runs.
    pub fn new(scenario: &Scenario, faults: &[Fault], seed: u64, is_live: bool) -> Result<Self> {
        let subsystems = &scenario.structure.subsystems;
        let groups = StateGroups::new(subsystems);
        let physics = scenario.physics(faults)?;
        let tiles = tile::tiles(scenario, physics.stepped_model(), &groups);
        let (mut regimes, mut units, mut transition, mut simulator_pool) = (Vec::new(), Vec::new(), None, None);
        match physics {
            Physics::Linear(_) => {}
            Physics::Microgrids(_, microgrids) => {
                regimes = Regime::all(microgrids, &groups, faults, scenario.dt);
                units = GaugedUnit::all(microgrids, &groups);
            }
            Physics::Nonlinear(_, equations) => transition = Some(equations),
            Physics::Simulator(supply) => simulator_pool = Some(Arc::new(SimulatorPool::new(scenario, supply, seed))),
        }
        let is_wired = is_live
            || scenario.control_period > 1
            || scenario.thins_instruments()
            || faults.iter().any(Fault::is_on_instruments);
        let wires = |agent| InstrumentWires::new(scenario, faults, agent, seed);
        Ok(Self {
            tiles,
            simulator_pool,
            transition,
            frequencies: GaugedFrequency::all(scenario, &groups),
            regimes,
            units,
            inverters: GaugedInverter::all(scenario, &groups),
            groups,
            instruments: (0..subsystems.len()).filter(|_| is_wired).map(wires).collect(),
            control_period: scenario.control_period,
            ace_sums: AceTerms::all(scenario),
            limits: input_limits(scenario),
            initial_state: scenario.initial_state.clone(),
            states: scenario.signals.states,
            inputs: scenario.signals.inputs,
            subsystems: subsystems.clone(),
            loads: LoadSources {
                noise: scenario.noise().into(),
                is_noise_assumed: scenario.plant.is_noise_assumed(),
                steps: scenario.load_steps.clone(),
                table: scenario.load_table.clone(),
                events: scenario.events.clone(),
                key: Key::new(seed, Purpose::Load),
            },
            quantities: scenario.quantities().len(),
        })
    }

    pub fn regime_at(&self, tick: Tick) -> usize {
        self.regimes.partition_point(|regime| regime.from <= tick).saturating_sub(1)
    }

    pub fn gauges_units(&self, plan: &Plan) -> bool {
        plan.gauges_units && !(self.regimes.is_empty() && self.inverters.is_empty())
    }

    pub fn has_trips(&self) -> bool {
        self.regimes.iter().any(|regime| !regime.open.is_empty())
    }

    /// How many values the units' limits add to the state.
    pub fn unit_memories(&self) -> usize {
        self.regimes.first().and_then(|regime| regime.integrator.as_ref()).map_or(0, |integrator| integrator.memories())
    }

    /// The length of a saved state, which has x, u, the units' memories, and the loads' memories.
    pub fn carried(&self) -> usize {
        self.states
            + self.inputs
            + self.unit_memories()
            + self.loads.noise.iter().filter(|noise| noise.memory > 0.0).count()
    }
}

/// The network's own limits, within the ranges of any simulator. So the cost is that of the command which the plant gets.
fn input_limits(scenario: &Scenario) -> Vec<[f64; 3]> {
    let (signals, ranges) =
        (&scenario.signals, scenario.simulator().map_or(&[][..], |simulator| &simulator.input_ranges));
    let of_input = |input: usize| {
        let [size, ramp] = signals.limits.get(input).copied().unwrap_or([f64::INFINITY; 2]);
        let about_rest =
            |range: &[f64; 2]| range.map(|end| end - scenario.plant.operating_point()[signals.states + input]);
        let [least, most] = ranges.get(input).map_or([-size, size], about_rest);
        [(-size).max(least).min(most), size.max(least).min(most), ramp]
    };
    (0..signals.inputs).filter(|_| !signals.limits.is_empty() || !ranges.is_empty()).map(of_input).collect()
}
