//! Some blocks of a batch, described in full, so that any thread of any process can run them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::network_cache::GridAndLinks;
use crate::agent::Agent;
use crate::error::Result;
use crate::grid::GridMemory;
use crate::interrupt::Scope;
use crate::model::Scenario;
use crate::numeric::{MOST_LANES, PACK};
use crate::protocol::Plan;
use crate::runtime::roles::ShareResult;
use crate::runtime::tasks::{AgentAssignment, GridAssignment, RoleQueues};
use crate::runtime::threads::{Threads, share_out};
use crate::runtime::trace::SharedRowSink;

#[derive(Serialize, Deserialize)]
pub struct Share {
    /// The numbers of the network's faults that apply.
    pub faults: Vec<usize>,
    pub seed: u64,
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
    pub memory: GridMemory,
    /// Each agent has already followed its order for this batch.
    pub agents: Vec<Arc<Agent>>,
}

impl Share {
    /// Whether a share that came over a network is safe to run on this scenario.
    pub fn fits(&self, scenario: &Scenario) -> bool {
        let (plan, structure) = (&*self.plan, &scenario.structure);
        let block_fits = |block: &Range<usize>| {
            block.start.is_multiple_of(PACK) && block.end <= plan.rollouts && (1..=MOST_LANES).contains(&block.len())
        };
        let sent = Vec::from_iter(
            self.agents.iter().map(|agent| agent.is_valid().then(|| agent.message_lengths()[agent.layout().own])),
        );
        let agent_fits = |(index, agent): (usize, &Arc<Agent>)| {
            let (layout, subsystem) = (agent.layout(), &structure.subsystems[index]);
            agent.is_valid()
                && agent.is_ready_for(plan)
                && (layout.index, &layout.widths, &layout.free) == (index, &structure.widths(index), &subsystem.free)
                && subsystem.hears[layout.own] == index
                && subsystem
                    .hears
                    .iter()
                    .map(|&other| sent.get(other).copied().flatten())
                    .eq(agent.message_lengths().into_iter().map(Some))
        };
        plan.is_valid()
            && plan.segments() > 0
            && self.blocks.iter().all(block_fits)
            && self.agents.len() == structure.subsystems.len()
            && self.agents.iter().enumerate().all(agent_fits)
    }

    /// Runs the share on this thread, with a task for the grid and one for each agent. Returns `None` if the share does
    /// not fit, or is cancelled.
    pub fn run(&self, launch: &GridAndLinks, trace: Option<SharedRowSink>) -> Option<Result<ShareResult>> {
        let grid = launch.grid.remembering(self.memory.clone())?;
        let mut queues = RoleQueues::new(launch.link_specs.len());
        let spawn = queues.add_thread(&launch.link_specs);
        let (grid_queue, agent_queues) = (queues.grid, queues.agents.concat());
        let (plan, blocks) = (&self.plan, &self.blocks);
        let of_agent = |agent: &Arc<Agent>| AgentAssignment {
            agent: agent.clone(),
            controller: None,
            plan: plan.clone(),
            blocks: blocks.clone(),
        };
        let of_grid =
            GridAssignment { grid, plan: plan.clone(), blocks: blocks.clone(), trace, scope: Scope::current() };
        Threads::start(vec![spawn]).ok()?.block_on(async {
            let of_agents = async { share_out(&agent_queues, self.agents.iter().map(of_agent)).await.ok_or(None) };
            let of_grid = async {
                let results = share_out(&grid_queue, [of_grid].into_iter()).await;
                results.and_then(|mut results| results.pop()).ok_or(None)?.map_err(Some)
            };
            match tokio::try_join!(of_agents, of_grid) {
                Ok((logs, blocks)) => Some(Ok(ShareResult { blocks, logs })),
                Err(failure) => failure.map(Err),
            }
        })
    }
}
