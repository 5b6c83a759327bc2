//! The grid and the agents in this process.
//!
//! Each role has one task that takes its orders, and one on each thread that runs its share of a batch.
//! So the threads take separate blocks of rollouts, and never meet within a tick.

use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::backend::Backend;
use super::engine::{Engine, UserController};
use super::roles::{RoleStates, SavedRoles};
use super::tasks::{AgentTask, GridTask, RoleQueues};
use super::threads::{Batch, Threads};
use super::trace::{SharedCollector, SharedRowSink};
use crate::error::{Error, Result};
use crate::model::{Fault, Scenario};
use crate::network::LinkSpec;
use crate::protocol::{Order, Plan, Report, encode};

enum RoleCommand<T> {
    Run(Arc<Batch>, T),
    Save,
}

/// What a role answers: a report after a batch, or what it has saved.
#[derive(Clone, Default)]
struct Reply {
    /// An agent's index. The grid comes after the agents.
    role: usize,
    report: Report,
    saved: Vec<u8>,
}

pub struct LocalBackend {
    agents: Vec<UnboundedSender<RoleCommand<Option<Order>>>>,
    grid: UnboundedSender<RoleCommand<Option<SharedRowSink>>>,
    /// A reply is `None` if a role's task broke.
    replies: UnboundedReceiver<Option<Result<Reply>>>,
    block_lanes: usize,
    threads: Threads,
}

impl LocalBackend {
    pub fn launch(
        scenario: &Scenario,
        faults: &[Fault],
        link_specs: &[Vec<Arc<LinkSpec>>],
        saved: SavedRoles,
        engine: &Engine,
    ) -> Result<Self> {
        let roles = RoleStates::restore(scenario, faults, &saved, engine.seed)?;
        let block_lanes = roles.grid.block_lanes();
        let mut queues = RoleQueues::new(link_specs.len());
        let spawner = |_| queues.add_thread(link_specs);
        let threads = Threads::start((0..engine.threads.max(1)).map(spawner).collect())?;
        let controller = match &engine.steering {
            Some(UserController::PerAgent(factory)) => Some(factory),
            Some(UserController::Joint(_)) | None => None,
        };
        let (reply, replies) = unbounded_channel();
        let (mut agents, mut meters) = (Vec::new(), Vec::new());
        for (index, (state, queues)) in roles.agents.into_iter().zip(queues.agents).enumerate() {
            let (command, mut commands) = unbounded_channel();
            let (meter, readings) = unbounded_channel();
            let mut task = AgentTask { state, controller: controller.cloned(), queues, readings };
            let answers = reply.clone();
            let serve = async move {
                while let Some(command) = commands.recv().await {
                    let answer = match command {
                        RoleCommand::Run(batch, order) => {
                            Reply { role: index, report: task.run(&batch, order).await?, saved: Vec::new() }
                        }
                        RoleCommand::Save => Reply { role: index, saved: encode(&task.state), ..Reply::default() },
                    };
                    answers.send(Some(Ok(answer))).ok()?;
                }
                Some(())
            };
            threads.supervise(Box::pin(serve), reply.clone());
            agents.push(command);
            meters.push(meter);
        }
        let (grid, mut commands) = unbounded_channel();
        let index = agents.len();
        let answers = reply.clone();
        let mut task = GridTask { grid: roles.grid, queues: queues.grid, meters };
        let serve = async move {
            while let Some(command) = commands.recv().await {
                let saved = match command {
                    RoleCommand::Run(batch, trace) => task.run(&batch, trace).await?.map(|()| Vec::new()),
                    RoleCommand::Save => Ok(task.grid.save()),
                };
                answers.send(Some(saved.map(|saved| Reply { role: index, saved, ..Reply::default() }))).ok()?;
            }
            Some(())
        };
        threads.supervise(Box::pin(serve), reply);
        Ok(Self { agents, grid, replies, block_lanes, threads })
    }

    fn gather(&mut self) -> Result<Vec<Reply>> {
        let mut answers = vec![Default::default(); self.agents.len() + 1];
        self.threads.block_on(async {
            for _ in 0..answers.len() {
                let reply = self.replies.recv().await.flatten().ok_or_else(broken)??;
                let role = reply.role;
                answers[role] = reply;
            }
            Ok(answers)
        })
    }
}

impl Backend for LocalBackend {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>> {
        let batch = Arc::new(Batch::new(plan, self.threads.count(), self.block_lanes, trace.is_some()));
        let trace = trace.map(|collector| collector as SharedRowSink);
        self.grid.send(RoleCommand::Run(batch.clone(), trace)).map_err(|_| broken())?;
        for (agent, order) in self.agents.iter().zip(orders) {
            agent.send(RoleCommand::Run(batch.clone(), order)).map_err(|_| broken())?;
        }
        Ok(self.gather()?.into_iter().take(self.agents.len()).map(|reply| reply.report).collect())
    }

    fn save(&mut self) -> Result<SavedRoles> {
        self.grid.send(RoleCommand::Save).map_err(|_| broken())?;
        self.agents.iter().try_for_each(|agent| agent.send(RoleCommand::Save)).map_err(|_| broken())?;
        let mut agents: Vec<_> = self.gather()?.into_iter().map(|reply| reply.saved).collect();
        Ok(SavedRoles { grid: agents.pop().unwrap_or_default(), agents })
    }
}

fn broken() -> Error {
    Error::failed("a task of the simulation ended unexpectedly")
}
