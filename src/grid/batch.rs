//! The grid between batches of rollouts.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::block::{Block, BlockResult};
use super::microgrids::wear::GaugedUnit;
use super::setup::Setup;
use crate::error::Result;
use crate::model::{Fault, Scenario};
use crate::network::Counts;
use crate::numeric::MOST_LANES;
use crate::protocol::{Gauge, InverterGauge, Loads, Plan, Start, decode, encode};

#[derive(Clone)]
pub struct Grid {
    setup: Arc<Setup>,
    memory: GridMemory,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct GridMemory {
    /// The last state of each rollout of the last kept batch, with one entry for each draw of the noise.
    carried: Arc<Vec<Vec<f64>>>,
    /// The messages of each agent's sensors and actuators, if faults or a policy can touch those.
    counts: Arc<Vec<[Counts; 2]>>,
}

impl Grid {
    /// The grid applies the trips among the `faults`, and the faults on sensors and actuators.
    pub fn new(scenario: &Scenario, faults: &[Fault], seed: u64) -> Result<Self> {
        Ok(Self { setup: Setup::new(scenario, faults, seed, false)?.into(), memory: GridMemory::default() })
    }

    /// Makes a grid whose blocks can take further faults while they run.
    pub fn live(scenario: &Scenario, faults: &[Fault], seed: u64) -> Result<Self> {
        Ok(Self { setup: Setup::new(scenario, faults, seed, true)?.into(), memory: GridMemory::default() })
    }

    /// The saved form of a grid that carries no states, and has counted these messages.
    pub fn saved_at_rest(counts: Vec<[Counts; 2]>) -> Vec<u8> {
        encode(&GridMemory { counts: counts.into(), ..GridMemory::default() })
    }

    pub fn save(&self) -> Vec<u8> {
        encode(&self.memory)
    }

    pub fn counts_in(saved: &[u8]) -> Option<Arc<Vec<[Counts; 2]>>> {
        decode(saved).map(|memory: GridMemory| memory.counts)
    }

    /// Returns this grid with the memory that [`Self::save`] wrote.
    pub fn restored(&self, saved: &[u8]) -> Option<Self> {
        self.remembering(decode(saved)?)
    }

    /// The part of this grid's memory that another grid needs to run blocks of this plan.
    pub fn memory_for(&self, plan: &Plan) -> GridMemory {
        let carried = if plan.start == Start::Carried { self.memory.carried.clone() } else { Arc::default() };
        GridMemory { carried, ..GridMemory::default() }
    }

    /// Whether a result that came over a network has the shape of a block with so many `lanes`.
    pub fn admits(&self, plan: &Plan, lanes: usize, result: &BlockResult) -> bool {
        let (setup, agents) = (&*self.setup, self.setup.subsystems.len());
        let followed = if plan.band.is_some() { setup.frequencies.len() } else { 0 };
        let wear_rows = match setup.gauges_units(plan) {
            true if setup.inverters.is_empty() => GaugedUnit::rows(&setup.units, agents),
            true => vec![InverterGauge::ROWS; agents],
            false => Vec::new(),
        };
        (result.lanes, result.sums.len(), result.gauges.len()) == (lanes, plan.segments(), followed)
            && result.sums.iter().all(|sums| sums.has_shape(setup.quantities * agents, lanes))
            && result.gauges.iter().all(|gauges| gauges.has_shape(Gauge::COUNT, lanes))
            && result.wear.len() == wear_rows.len()
            && result.wear.iter().zip(wear_rows).all(|(wear, rows)| wear.has_shape(rows, lanes))
            && result.carried.iter().all(|carried| carried.len() == setup.carried())
    }

    /// Returns this grid with the `memory`, or `None` if that is of another network.
    pub fn remembering(&self, memory: GridMemory) -> Option<Self> {
        let length = self.setup.carried();
        memory.carried.iter().all(|carried| carried.len() == length).then(|| Self { setup: self.setup.clone(), memory })
    }

    /// Goes on with the loads and faults of the `other` grid of the same network, and keeps the counts of messages.
    pub fn become_like(&mut self, other: &Self) {
        self.setup = other.setup.clone();
    }

    /// Gives a running block this grid's loads and faults, which must agree with the block's own so far.
    pub fn adopt(&self, block: &mut Block) {
        block.amend(self.setup.clone());
    }

    pub fn block(&self, plan: &Arc<Plan>, rollouts: Range<usize>) -> Result<Block> {
        let first_state = self.setup.transition.as_ref().and_then(|transition| transition.first_state());
        let (is_offset, mut initial) =
            (first_state.is_some(), first_state.map(Vec::from).or(self.setup.initial_state.clone()));
        initial.iter_mut().for_each(|initial| initial.resize(self.setup.carried(), 0.0));
        let carried = &self.memory.carried;
        let start = |rollout: usize| match plan.start {
            // A quiet rollout runs the linear model, which rests at zero.
            Start::Rest | Start::Initial if plan.loads == Loads::Quiet && is_offset => None,
            Start::Rest => initial.as_deref().filter(|_| is_offset),
            Start::Carried => match plan.draw(rollout).checked_rem(carried.len()) {
                Some(draw) => Some(&carried[draw][..]),
                None => initial.as_deref().filter(|_| is_offset),
            },
            Start::Initial => initial.as_deref(),
        };
        Block::new(&self.setup, plan, rollouts.clone(), &Vec::from_iter(rollouts.filter_map(start)))
    }

    pub fn block_lanes(&self) -> usize {
        self.setup.simulator_pool.as_ref().map_or(MOST_LANES, |simulator_pool| simulator_pool.supply.block)
    }

    /// Takes the batch's blocks in order, and returns each agent's readings by segment, quantity and rollout. Any
    /// gauges follow. The frequencies are dealt out to the agents in turn, so a microgrid reports its own.
    pub fn finish(&mut self, plan: &Plan, results: Vec<BlockResult>) -> Vec<Vec<f64>> {
        let agents = self.setup.subsystems.len();
        let quantities = self.setup.quantities;
        let readings = |agent: usize| {
            let mut readings = Vec::with_capacity(plan.segments() * quantities * plan.rollouts);
            for (segment, marks) in plan.marks.windows(2).enumerate() {
                let ticks = f64::from(marks[1] - marks[0]);
                for row in (0..quantities).map(|quantity| quantity * agents + agent) {
                    for result in &results {
                        readings.extend((0..result.lanes).map(|lane| result.sums[segment].get(row, lane) / ticks));
                    }
                }
            }
            for frequency in (agent..results.first().map_or(0, |result| result.gauges.len())).step_by(agents) {
                for gauge in 0..Gauge::COUNT {
                    for result in &results {
                        readings.extend((0..result.lanes).map(|lane| result.gauges[frequency].get(gauge, lane)));
                    }
                }
            }
            for row in 0..results.first().and_then(|result| result.wear.get(agent)).map_or(0, |wear| wear.rows()) {
                for result in &results {
                    readings.extend((0..result.lanes).map(|lane| result.wear[agent].get(row, lane)));
                }
            }
            readings
        };
        let readings = (0..agents).map(readings).collect();
        let counts = Arc::make_mut(&mut self.memory.counts);
        counts.resize(self.setup.instruments.len().max(counts.len()), Default::default());
        for result in &results {
            counts
                .as_flattened_mut()
                .iter_mut()
                .zip(result.counts.as_flattened())
                .for_each(|(total, more)| *total += more);
        }
        if plan.keep {
            self.memory.carried = Arc::new(results.into_iter().flat_map(|result| result.carried).collect());
        }
        readings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::NetworkFile;
    use crate::jobs::generate::{Topology, generated_network};
    use crate::numeric::levels;
    use crate::protocol::{Loads, NoiseSharing};

    #[test]
    fn each_instruction_set_steps_and_meters_alike() {
        // Several tiles, and a series.
        for (topology, paired) in [(Topology::Chain, true), (Topology::Star, false)] {
            let mut grid =
                Grid::new(&NetworkFile::from_text(&generated_network(topology, 70, true, 1)).unwrap().scenario, &[], 1)
                    .unwrap();
            let sharing = if paired { NoiseSharing::Cycle(18) } else { NoiseSharing::None };
            let plan = Arc::new(Plan { sharing, loads: Loads::All, ..Plan::new(36, 0, vec![0, 25]) });
            let mut readings = levels().into_iter().map(|level| {
                let mut block = grid.block(&plan, 0..plan.rollouts).unwrap();
                block.signals.level = level;
                (0..plan.ticks()).for_each(|_| block.step(None).unwrap());
                grid.finish(&plan, vec![block.finish()]).concat()
            });
            let widest = readings.next().unwrap();
            assert_eq!(widest.chunks(36).all(|rollouts| rollouts[..18] == rollouts[18..]), paired);
            for other in readings {
                assert!(widest.iter().zip(&other).all(|(a, b)| *a > 0.0 && (a - b).abs() < 1e-11 * a));
            }
        }
    }
}
