//! What another process builds from a network's text, and keeps from batch to batch.

use std::sync::Arc;

use crate::error::Result;
use crate::grid::Grid;
use crate::input::{NetworkFile, Permit};
use crate::model::{Fault, Scenario};
use crate::network::LinkSpec;
use crate::runtime::briefing;

pub struct NetworkCache {
    text: String,
    pub scenario: Arc<Scenario>,
    /// What was built last, after the numbers of its faults and its seed.
    last: Option<(Vec<usize>, u64, Arc<GridAndLinks>)>,
}

/// The grid at rest and each agent's outgoing links, under some faults and a seed.
pub struct GridAndLinks {
    pub grid: Grid,
    pub link_specs: Vec<Vec<Arc<LinkSpec>>>,
}

impl NetworkCache {
    pub fn reusing(earlier: Option<Self>, text: &str, permit: &Permit) -> Result<Self> {
        match earlier.filter(|earlier| earlier.text == text) {
            Some(earlier) => Ok(earlier),
            None => {
                let scenario = NetworkFile::from_text_with(text, permit)?.scenario;
                Ok(Self { text: text.into(), scenario, last: None })
            }
        }
    }

    /// Builds the grid and the links under those of the network's faults that have these `numbers`. Returns `None` if
    /// the network cannot be simulated.
    pub fn under_faults(&mut self, numbers: &[usize], seed: u64) -> Option<Arc<GridAndLinks>> {
        if self.last.as_ref().is_none_or(|last| last.0 != numbers || last.1 != seed) {
            let scenario = &self.scenario;
            let all = scenario.with_turns(&scenario.faults);
            let faults: Vec<Fault> = numbers.iter().filter_map(|&number| all.get(number).cloned()).collect();
            let launch = GridAndLinks {
                grid: Grid::new(scenario, &faults, seed).ok()?,
                link_specs: briefing::link_specs(scenario, &faults, seed),
            };
            self.last = Some((numbers.to_vec(), seed, launch.into()));
        }
        self.last.as_ref().map(|last| last.2.clone())
    }
}
