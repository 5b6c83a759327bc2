//! The grid in one block of rollouts: the sensors, actuators, limits and loads around any simulator.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::built_in::BuiltInPhysics;
use super::instruments::Instruments;
use super::output_gauges::OutputGauges;
use super::outside::OutsideBlock;
use super::seam::{BlockSignals, BlockSimulator, SimulatorResult};
use super::setup::Setup;
use crate::error::Result;
use crate::model::Tick;
use crate::network::Counts;
use crate::numeric::{Beside, Lanes, PACK, dispatch};
use crate::protocol::{Loads, Plan};

/// In each tick, a block gives each agent a measurement, takes a control from each, and then steps once.
pub struct Block {
    pub(super) signals: BlockSignals,
    simulator: Box<dyn BlockSimulator>,
    instruments: Vec<Instruments>,
    /// The measurements of this tick, with their agents, from which the grid forms any sums of ACE.
    summed: Vec<(usize, Rc<Lanes>)>,
    /// These follow the frequencies of a plant whose physics does not, if the plan has a band.
    gauges: Option<OutputGauges>,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub struct BlockResult {
    pub(super) lanes: usize,
    pub(super) sums: Vec<Lanes>,
    /// The gauges of each frequency, if the plan has a band.
    pub(super) gauges: Vec<Lanes>,
    /// The readings of each microgrid's units, if the plan asks for them.
    pub(super) wear: Vec<Lanes>,
    /// The last state of each draw of the noise, if the plan keeps those.
    pub(super) carried: Vec<Vec<f64>>,
    /// The messages of each agent's sensors and actuators.
    pub(super) counts: Vec<[Counts; 2]>,
}

impl Block {
    /// Each lane begins at its entry of `starts`. If that list is empty, all begin from a plain reset.
    pub(super) fn new(setup: &Arc<Setup>, plan: &Arc<Plan>, rollouts: Range<usize>, starts: &[&[f64]]) -> Result<Self> {
        let mut signals = BlockSignals::at_rest(setup.clone(), plan.clone(), rollouts.clone());
        let mut simulator: Box<dyn BlockSimulator> = match &setup.simulator_pool {
            Some(simulator_pool) => Box::new(OutsideBlock::new(simulator_pool.clone(), &signals)?),
            None => Box::new(BuiltInPhysics::new(&signals)),
        };
        simulator.reset(&mut signals, starts)?;
        let band = plan.band.filter(|_| setup.regimes.is_empty() && !setup.frequencies.is_empty());
        Ok(Self {
            gauges: band.map(|band| OutputGauges::new(&signals, band)),
            instruments: setup
                .instruments
                .iter()
                .map(|wires| Instruments::new(wires, plan, rollouts.clone()))
                .collect(),
            summed: Vec::new(),
            signals,
            simulator,
        })
    }

    pub(super) fn amend(&mut self, setup: Arc<Setup>) {
        for (instruments, wires) in self.instruments.iter_mut().zip(&setup.instruments) {
            instruments.amend(wires, &self.signals.plan, self.signals.tick);
        }
        self.signals.setup = setup;
        self.simulator.amend(&mut self.signals);
    }

    pub fn tick(&self) -> Tick {
        self.signals.tick
    }

    /// The sum so far of all agents' meters of one quantity, in the first lane.
    pub fn total(&self, quantity: usize) -> f64 {
        let agents = self.signals.setup.subsystems.len();
        self.signals
            .sums
            .last()
            .map_or(0.0, |sums| (0..agents).map(|agent| sums.get(quantity * agents + agent, 0)).sum())
    }

    /// Appends an agent's meter of one quantity in each lane, and sets it back to zero.
    pub fn drain_meter(&mut self, quantity: usize, agent: usize, readings: &mut Vec<f64>) {
        let BlockSignals { sums, setup, lanes, .. } = &mut self.signals;
        let Some(sums) = sums.last_mut() else { return };
        let row = quantity * setup.subsystems.len() + agent;
        for chunk in 0..lanes.div_ceil(PACK) {
            let meter = std::mem::take(&mut sums.chunk_mut(chunk)[row]);
            readings.extend_from_slice(&meter.0[..PACK.min(*lanes - chunk * PACK)]);
        }
    }

    /// The lowest and the highest of all frequencies so far, in each lane. There are none unless the plan has a band.
    pub fn frequency_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        let range =
            |lane| self.gauges.as_ref().map(|gauges| gauges.range(lane)).or(self.simulator.frequency_range(lane));
        (0..self.signals.lanes).filter_map(range)
    }

    pub fn is_done(&self) -> bool {
        self.signals.tick >= self.signals.plan.ticks()
    }

    /// Begins a tick: trips and restores the lines and the units whose time it is.
    #[inline]
    pub fn apply_trips(&mut self) {
        if self.signals.setup.regimes.len() > 1 {
            self.simulator.apply_trips(&mut self.signals);
        }
    }

    #[inline]
    pub fn measure(&mut self, agent: usize) -> Rc<Lanes> {
        let truth = &self.signals.state.now[self.signals.setup.groups.measured[agent]];
        let sensed = match self.instruments.get_mut(agent) {
            Some(instruments) => instruments.sense(truth, self.signals.tick),
            None => truth.clone(),
        };
        match self.signals.setup.ace_sums.get(agent) {
            Some(Some(sum)) if self.signals.plan.keeps_sums => {
                self.summed.push_mut((agent, sum.complete(sensed, truth, self.signals.lanes))).1.clone()
            }
            _ => sensed,
        }
    }

    #[inline]
    pub fn actuate(&mut self, agent: usize, mut control: Rc<Lanes>) {
        let BlockSignals { setup, plan, tick, state, .. } = &mut self.signals;
        if let Some(instruments) = self.instruments.get_mut(agent) {
            control = instruments.command(control, *tick, tick.is_multiple_of(setup.control_period));
        }
        // A quiet rollout stands for one with vanishing signals, which no limit touches.
        match setup.limits.is_empty() || plan.loads == Loads::Quiet {
            true => state.controls[agent] = control,
            false => self.actuate_within_limits(agent, &control),
        }
    }

    fn actuate_within_limits(&mut self, agent: usize, control: &Lanes) {
        let BlockSignals { setup, state, lanes, .. } = &mut self.signals;
        let applied = Rc::make_mut(&mut state.controls[agent]);
        for (row, &input) in setup.subsystems[agent].inputs.iter().enumerate() {
            let [least, most, ramp] = setup.limits[input];
            for chunk in 0..lanes.div_ceil(PACK) {
                for (last, wanted) in applied.chunk_mut(chunk)[row].0.iter_mut().beside(control.chunk(chunk)[row].0) {
                    *last = wanted.clamp(least, most).max(*last - ramp).min(*last + ramp);
                }
            }
        }
    }

    /// Draws the loads, meters this tick and moves to the next. A `trace` receives this tick's
    /// [x; u; w] in each of so many first lanes. After an error, the block cannot go on.
    pub fn step(&mut self, trace: Option<(&mut Vec<f64>, usize)>) -> Result<()> {
        let signals = &mut self.signals;
        let setup = &*signals.setup;
        if signals.plan.marks.get(signals.sums.len()) == Some(&signals.tick) {
            signals.sums.push(Lanes::zeros(setup.quantities * setup.subsystems.len(), signals.lanes));
        }
        dispatch!(signals.level, simd => signals.disturbances.draw(simd, &setup.loads, signals.tick));
        if let Some((trace, lanes)) = trace {
            let loads = setup.states + setup.inputs;
            let width = loads + setup.loads.noise.len();
            trace.resize(width * lanes.min(signals.lanes), 0.0);
            for (lane, row) in trace.chunks_mut(width).enumerate() {
                signals.copy_lane(lane, row);
                dispatch!(signals.level, simd => signals.disturbances.copy_lane(simd, lane, &mut row[loads..]));
            }
        }
        self.simulator.step(signals)?;
        if let Some(gauges) = &mut self.gauges {
            gauges.add_tick(signals);
        }
        let BlockSignals { setup, state, lanes, tick, .. } = signals;
        let wired = self.instruments.iter_mut().beside(&setup.instruments);
        for ((instruments, wires), &group) in wired.beside(&setup.groups.measured) {
            instruments.integrate_meter_error(wires, &state.now[group], state.next[group].newest_mut(), *lanes);
        }
        for (agent, sensed) in self.summed.drain(..) {
            let next = state.next[setup.groups.measured[agent]].newest_mut();
            setup.ace_sums[agent].iter().for_each(|sum| sum.advance(*tick, &sensed, next, *lanes));
        }
        signals.state.advance(signals.plan.discount);
        signals.tick += 1;
        Ok(())
    }

    pub fn finish(mut self) -> BlockResult {
        let SimulatorResult { gauges, wear, carried } = self.simulator.finish(&mut self.signals);
        BlockResult {
            carried,
            wear,
            gauges: self.gauges.map_or(gauges, |gauges| gauges.finish(&self.signals.setup.frequencies)),
            counts: self.instruments.into_iter().map(Instruments::finish).collect(),
            lanes: self.signals.lanes,
            sums: self.signals.sums,
        }
    }
}
