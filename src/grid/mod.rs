//! The physics: the true state, the loads and the meters. It never sees K.

mod block;
mod dynamics;
mod loads;
mod meters;
mod sampling;
mod tile;

use std::ops::Range;
use std::sync::Arc;

pub use block::{Block, Ending};

use crate::lanes::{Key, Purpose};

use crate::protocol::{Plan, Start, decode, encode};
use crate::scenario::{LoadStep, Noise, Scenario, Seat};
use tile::Tile;

/// What all blocks of rollouts share.
struct Model {
    tiles: Vec<Tile>,
    limits: Vec<[f64; 2]>,
    states: usize,
    inputs: usize,
    seats: Vec<Seat>,
    noise: Vec<Noise>,
    load_steps: Vec<LoadStep>,
    quantities: usize,
    key: Key,
}

#[derive(Clone)]
pub struct Grid {
    model: Arc<Model>,
    /// The [x; u] with which each draw of the last kept batch ended.
    carried: Arc<Vec<Vec<f64>>>,
}

impl Grid {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let plant = &scenario.plant;
        let model = Model {
            tiles: tile::tiles(scenario),
            limits: plant.limits.clone(),
            states: plant.states(),
            inputs: plant.inputs(),
            seats: scenario.structure.seats.clone(),
            noise: plant.noise.clone(),
            load_steps: scenario.load_steps.clone(),
            quantities: scenario.quantities().len(),
            key: Key::new(seed, Purpose::Load),
        };
        Self { model: Arc::new(model), carried: Arc::default() }
    }

    pub fn save(&self) -> Vec<u8> {
        encode(&self.carried)
    }

    /// The same grid as it was when it saved this.
    pub fn restored(&self, saved: &[u8]) -> Option<Self> {
        let carried: Vec<Vec<f64>> = decode(saved)?;
        carried
            .iter()
            .all(|state| state.len() == self.model.states + self.model.inputs)
            .then(|| Self { model: self.model.clone(), carried: carried.into() })
    }

    /// Has a block go on under this grid's load steps, which must agree with its own so far.
    pub fn adopt(&self, block: &mut Block) {
        block.model = self.model.clone();
    }

    pub fn block(&self, plan: &Arc<Plan>, rollouts: Range<usize>) -> Block {
        let mut block = Block::new(self.model.clone(), plan.clone(), rollouts.clone());
        if plan.start == Start::Carried && !self.carried.is_empty() {
            let start = |rollout| &self.carried[plan.draw(rollout) % self.carried.len()][..];
            block.place(&rollouts.map(start).collect::<Vec<_>>());
        }
        block
    }

    /// Takes the batch's blocks in order, and returns each agent's readings by segment, then
    /// quantity, then rollout.
    pub fn finish(&mut self, plan: &Plan, endings: Vec<Ending>) -> Vec<Vec<f64>> {
        let (agents, quantities) = (self.model.seats.len(), self.model.quantities);
        let readings = |agent: usize| {
            let mut readings = Vec::with_capacity(plan.segments() * quantities * plan.rollouts);
            for (segment, marks) in plan.marks.windows(2).enumerate() {
                let ticks = f64::from(marks[1] - marks[0]);
                for row in (0..quantities).map(|quantity| quantity * agents + agent) {
                    for ending in &endings {
                        readings.extend((0..ending.lanes).map(|lane| ending.sums[segment].get(row, lane) / ticks));
                    }
                }
            }
            readings
        };
        let readings = (0..agents).map(readings).collect();
        if plan.keep {
            self.carried = Arc::new(endings.into_iter().flat_map(|ending| ending.states).collect());
        }
        readings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::levels;
    use crate::protocol::Loads;
    use crate::scenario::{Request, Topology, generate};

    #[test]
    fn each_instruction_set_steps_and_meters_alike() {
        // Several tiles, and a series.
        for (topology, paired) in [(Topology::Chain, true), (Topology::Star, false)] {
            let mut grid = Grid::new(&Request::from_text(&generate(topology, 70, true, 1)).unwrap(), 1);
            let (start, loads, marks) = (Start::Rest, Loads::All, vec![0, 25]);
            let plan = Arc::new(Plan {
                rollouts: 36,
                first_stream: 0,
                paired,
                marks,
                start,
                loads,
                keep: false,
                discount: 1.0,
            });
            let mut readings = levels().into_iter().map(|level| {
                let mut block = grid.block(&plan, 0..plan.rollouts);
                block.level = level;
                (0..plan.ticks()).for_each(|_| block.step(None));
                grid.finish(&plan, vec![block.finish()]).concat()
            });
            let widest = readings.next().unwrap();
            assert_eq!(widest.chunks(2).all(|pair| pair[0] == pair[1]), paired);
            for other in readings {
                assert!(widest.iter().zip(&other).all(|(a, b)| *a > 0.0 && (a - b).abs() < 1e-11 * a));
            }
        }
    }
}
