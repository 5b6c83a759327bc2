//! The tasks that run blocks of rollouts on one thread: the grid's, and one for each agent.

use std::sync::Arc;

use tokio::task::spawn_local;

use super::agent_task::{self, AgentAssignment, AgentLog};
use super::grid_task::{self, BlockResults, GridAssignment};
use super::threads::{WorkQueue, add_queue};
use super::wiring;

use crate::network::Wire;

/// Each role's queues, one for each thread.
pub struct RoleQueues {
    pub grid: Vec<WorkQueue<GridAssignment, BlockResults>>,
    pub agents: Vec<Vec<WorkQueue<AgentAssignment, AgentLog>>>,
}

impl RoleQueues {
    pub fn new(agents: usize) -> Self {
        Self { grid: Vec::new(), agents: vec![Vec::new(); agents] }
    }

    /// Adds the queues of one more thread. What it returns spawns their tasks, on the thread that calls it.
    pub fn add_thread(&mut self, wires: &[Vec<Arc<Wire>>]) -> impl FnOnce() + Send + use<> {
        let (grid_assignments, wires) = (add_queue(&mut self.grid), wires.to_vec());
        let agent_assignments: Vec<_> = self.agents.iter_mut().map(add_queue).collect();
        move || {
            let (grid_port, agent_ports) = wiring::connect(&wires);
            spawn_local(grid_task::run_assignments(grid_assignments, grid_port));
            for ((assignments, port), wires) in agent_assignments.into_iter().zip(agent_ports).zip(wires) {
                spawn_local(agent_task::run_assignments(assignments, port, wires));
            }
        }
    }
}
