//! A simulator outside Tieline in one block of rollouts.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::runaway::RunawayWatch;
use super::seam::{BlockSignals, BlockSimulator, SimulatorResult};
use super::simulator_pool::SimulatorPool;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::model::{Simulator, SimulatorError, Tick, seconds_at};
use crate::numeric::{Beside, Lanes, PACK, dispatch};

/// The lanes of one simulator, and the simulator unless it has failed.
type SimulatorOfLanes = (Range<usize>, Option<Box<dyn Simulator>>);

pub struct OutsideBlock {
    simulator_pool: Arc<SimulatorPool>,
    simulators: Vec<SimulatorOfLanes>,
    seeds: Vec<u64>,
    watches: Vec<RunawayWatch>,
    /// `outputs` has y, and `inputs` [u; w], with a row for each lane. Both include the operating point.
    outputs: Vec<f64>,
    inputs: Vec<f64>,
    /// The lengths of a row of `outputs` and of a row of `inputs`.
    widths: [usize; 2],
}

impl BlockSimulator for OutsideBlock {
    fn reset(&mut self, signals: &mut BlockSignals, _: &[&[f64]]) -> Result<()> {
        self.call_each(None)?;
        for (states, buffer) in signals.setup.groups.states.iter().zip(&mut signals.state.now) {
            self.write_deviations(states, Rc::make_mut(buffer));
        }
        Ok(())
    }

    fn step(&mut self, signals: &mut BlockSignals) -> Result<()> {
        // A batch of a slow simulator may take too long to wait for.
        interrupt::check()?;
        for tile in 0..signals.setup.tiles.len() {
            dispatch!(signals.level, simd => signals.step_tile(simd, tile, false));
        }
        self.read_inputs(signals);
        self.call_each(Some(signals.tick))?;
        self.simulator_pool.scope.count_ticks(signals.lanes as u64);
        for (states, buffer) in signals.setup.groups.states.iter().zip(&mut signals.state.next) {
            self.write_deviations(states, buffer.newest_mut());
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _: &mut BlockSignals) -> SimulatorResult {
        self.simulator_pool.give_back(self.simulators.into_iter().filter_map(|(_, simulator)| simulator));
        SimulatorResult::default()
    }
}

impl OutsideBlock {
    pub fn new(simulator_pool: Arc<SimulatorPool>, signals: &BlockSignals) -> Result<Self> {
        let (lanes, capacity) = (signals.lanes, simulator_pool.supply.capacity);
        let widths = [signals.setup.states, simulator_pool.operating_point.len() - signals.setup.states];
        let take = |first: usize| Ok((first..lanes.min(first + capacity), Some(simulator_pool.take()?)));
        Ok(Self {
            simulators: (0..lanes).step_by(capacity).map(take).collect::<Result<_>>()?,
            seeds: (0..lanes)
                .map(|lane| simulator_pool.seed_of(signals.plan.stream(signals.first_rollout + lane)))
                .collect(),
            watches: vec![RunawayWatch::default(); lanes],
            outputs: vec![0.0; lanes * widths[0]],
            inputs: vec![0.0; lanes * widths[1]],
            widths,
            simulator_pool,
        })
    }

    /// A rollout that has ended gets the operating point, so that no simulator meets a NaN.
    fn read_inputs(&mut self, BlockSignals { setup, state, disturbances, level, .. }: &BlockSignals) {
        let at_rest = &self.simulator_pool.operating_point[self.widths[0]..];
        for (lane, (row, watch)) in self.inputs.chunks_mut(self.widths[1]).beside(&mut self.watches).enumerate() {
            for (subsystem, controls) in setup.subsystems.iter().beside(&state.controls) {
                for (&input, pack) in subsystem.inputs.iter().beside(controls.chunk(lane / PACK)) {
                    row[input] = pack.0[lane % PACK];
                    watch.has_ended |= !row[input].is_finite();
                }
            }
            if row.len() > setup.inputs {
                dispatch!(*level, simd => disturbances.copy_lane(simd, lane, &mut row[setup.inputs..]));
            }
            for (value, at_rest) in row.iter_mut().beside(at_rest) {
                *value = if watch.has_ended { *at_rest } else { *value + at_rest };
            }
        }
    }

    /// Steps each simulator through the `tick`, or resets it if no tick is given.
    fn call_each(&mut self, tick: Option<Tick>) -> Result<()> {
        for index in 0..self.simulators.len() {
            let (lanes, Some(simulator)) = &mut self.simulators[index] else { continue };
            let lanes = lanes.clone();
            if self.watches[lanes.clone()].iter().all(|watch| watch.has_ended) {
                continue;
            }
            let [of_outputs, of_inputs] = self.widths.map(|width| lanes.start * width..lanes.end * width);
            let called = match tick {
                Some(_) => simulator.step(&self.inputs[of_inputs], &mut self.outputs[of_outputs]),
                None => simulator.reset(&self.seeds[lanes.clone()], &mut self.outputs[of_outputs]),
            };
            match called {
                Ok(()) => lanes.into_iter().try_for_each(|lane| self.check_outputs(lane, tick))?,
                Err(cause) => {
                    self.simulators[index].1 = None;
                    self.handle_failure(lanes, tick, cause)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn check_outputs(&mut self, lane: usize, tick: Option<Tick>) -> Result<()> {
        let outputs = &self.outputs[lane * self.widths[0]..][..self.widths[0]];
        // The bits of sizes are in the order of the sizes, and those of NaN come last.
        let size = |(output, at_rest): (&f64, &f64)| (output - at_rest).abs().to_bits();
        let size =
            f64::from_bits(outputs.iter().beside(&self.simulator_pool.operating_point).map(size).fold(0, u64::max));
        if size.is_nan() && !self.watches[lane].has_ended {
            let label = &self.simulator_pool.labels[outputs.iter().position(|output| output.is_nan()).unwrap_or(0)];
            return self.handle_failure(lane..lane + 1, tick, format!("`{label}` is NaN").into());
        }
        self.watches[lane].note(tick.unwrap_or(0), size);
        Ok(())
    }

    /// If one of these rollouts was running away, this ends them all. Otherwise it ends the job.
    #[cold]
    fn handle_failure(&mut self, lanes: Range<usize>, tick: Option<Tick>, cause: SimulatorError) -> Result<()> {
        let SimulatorPool { supply, dt, .. } = &*self.simulator_pool;
        let when =
            tick.map_or("at the reset".into(), |tick| format!("in tick {tick} (at {} s)", seconds_at(tick, *dt)));
        let which = match self.seeds[lanes.clone()] {
            [seed] => format!(" of the rollout with the seed {seed}"),
            _ => String::new(),
        };
        let failure = format!("{} has failed {when}{which}: {cause}", supply.name);
        let watches = &mut self.watches[lanes];
        if !watches.iter().any(RunawayWatch::is_running_away) {
            return Err(Error::failed(failure).caused_by(cause));
        }
        watches.iter_mut().for_each(|watch| watch.has_ended = true);
        self.simulator_pool
            .warn_once(format!("a rollout counts as unstable, since it grew a thousandfold and then {failure}"));
        Ok(())
    }

    /// Writes how far these `states` are from the operating point. A rollout that has ended gets NaN.
    fn write_deviations(&self, states: &[usize], buffer: &mut Lanes) {
        let at_rest = &self.simulator_pool.operating_point;
        for (lane, (outputs, watch)) in self.outputs.chunks(self.widths[0]).beside(&self.watches).enumerate() {
            for (&state, pack) in states.iter().beside(buffer.chunk_mut(lane / PACK)) {
                pack.0[lane % PACK] = if watch.has_ended { f64::NAN } else { outputs[state] - at_rest[state] };
            }
        }
    }
}
