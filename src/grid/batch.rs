//! The grid between batches of rollouts.

use std::ops::Range;
use std::sync::Arc;

use super::block::{Block, BlockResult};
use super::physics::Physics;
use super::tile;
use crate::model::Scenario;
use crate::numeric::{Key, Purpose};
use crate::protocol::{Plan, Start, decode, encode};

#[derive(Clone)]
pub struct Grid {
    physics: Arc<Physics>,
    /// The [x; u] with which each draw of the last kept batch ended.
    carried: Arc<Vec<Vec<f64>>>,
}

impl Grid {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let plant = &scenario.plant;
        let physics = Physics {
            tiles: tile::tiles(scenario),
            limits: plant.limits.clone(),
            states: plant.states(),
            inputs: plant.inputs(),
            subsystems: scenario.structure.subsystems.clone(),
            noise: plant.noise.clone(),
            load_steps: scenario.load_steps.clone(),
            load_table: scenario.load_table.clone(),
            quantities: scenario.quantities().len(),
            key: Key::new(seed, Purpose::Load),
        };
        Self { physics: Arc::new(physics), carried: Arc::default() }
    }

    /// What a grid saves before its first batch.
    pub fn saved_at_rest() -> Vec<u8> {
        encode(&Vec::<Vec<f64>>::new())
    }

    pub fn save(&self) -> Vec<u8> {
        encode(&self.carried)
    }

    /// The same grid as it was when it saved this.
    pub fn restored(&self, saved: &[u8]) -> Option<Self> {
        let carried: Vec<Vec<f64>> = decode(saved)?;
        carried
            .iter()
            .all(|state| state.len() == self.physics.states + self.physics.inputs)
            .then(|| Self { physics: self.physics.clone(), carried: carried.into() })
    }

    /// Has a block go on under this grid's load steps, which must agree with its own so far.
    pub fn adopt(&self, block: &mut Block) {
        block.physics = self.physics.clone();
    }

    pub fn block(&self, plan: &Arc<Plan>, rollouts: Range<usize>) -> Block {
        let mut block = Block::new(self.physics.clone(), plan.clone(), rollouts.clone());
        if plan.start == Start::Carried && !self.carried.is_empty() {
            let start = |rollout| &self.carried[plan.draw(rollout) % self.carried.len()][..];
            block.place(&rollouts.map(start).collect::<Vec<_>>());
        }
        block
    }

    /// Takes the batch's blocks in order, and returns each agent's readings by segment, then
    /// quantity, then rollout.
    pub fn finish(&mut self, plan: &Plan, results: Vec<BlockResult>) -> Vec<Vec<f64>> {
        let agents = self.physics.subsystems.len();
        let quantities = self.physics.quantities;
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
            readings
        };
        let readings = (0..agents).map(readings).collect();
        if plan.keep {
            self.carried = Arc::new(results.into_iter().flat_map(|result| result.states).collect());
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
    use crate::protocol::{Loads, Sharing};

    #[test]
    fn each_instruction_set_steps_and_meters_alike() {
        // Several tiles, and a series.
        for (topology, paired) in [(Topology::Chain, true), (Topology::Star, false)] {
            let mut grid =
                Grid::new(&NetworkFile::from_text(&generated_network(topology, 70, true, 1)).unwrap().scenario, 1);
            let start = Start::Rest;
            let loads = Loads::All;
            let marks = vec![0, 25];
            let plan = Arc::new(Plan {
                rollouts: 36,
                first_stream: 0,
                sharing: if paired { Sharing::Pairs } else { Sharing::None },
                kicked: 0,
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
