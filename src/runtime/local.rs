//! The grid and the agents in this process.
//!
//! Each role has one task that takes its orders, and one on each thread that runs its share of a batch.
//! So the threads take separate blocks of rollouts, and never meet within a tick.

use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::spawn_local;

use super::agent_task::{self, AgentState, AgentTask};
use super::grid_task::{self, GridTask};
use super::threads::{Batch, Threads, add_desk};
use super::{Backend, Engine, Saved, SharedTrace, misfit, wiring};
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::network::Wire;
use crate::protocol::{Order, Plan, Report, encode};
use crate::scenario::Scenario;

enum Command<T> {
    Run(Arc<Batch>, T),
    Save,
}

/// From the agents, by index, and then from the grid. `None` if the role's task broke.
type Reply = Option<(usize, Report, Vec<u8>)>;

pub struct Local {
    agents: Vec<UnboundedSender<Command<Option<Order>>>>,
    grid: UnboundedSender<Command<Option<SharedTrace>>>,
    replies: UnboundedReceiver<Reply>,
    threads: Threads,
}

impl Local {
    pub fn launch(scenario: &Scenario, wires: &[Vec<Arc<Wire>>], saved: Saved, engine: &Engine) -> Result<Self> {
        let (mut grid_desks, mut agent_desks) = (Vec::new(), vec![Vec::new(); wires.len()]);
        let crew = |_| {
            let (wires, laws, grid_shifts) = (wires.to_vec(), engine.controllers.clone(), add_desk(&mut grid_desks));
            let agent_shifts: Vec<_> = agent_desks.iter_mut().map(add_desk).collect();
            move || {
                let (grid_port, agent_ports) = wiring::connect(&wires);
                spawn_local(grid_task::work_shifts(grid_shifts, grid_port));
                for ((shifts, port), wires) in agent_shifts.into_iter().zip(agent_ports).zip(wires) {
                    spawn_local(agent_task::work_shifts(shifts, port, wires, laws.clone()));
                }
            }
        };
        let threads = Threads::start((0..engine.threads.max(1)).map(crew).collect())?;
        let (reply, replies) = unbounded_channel();
        let (mut agents, mut meters) = (Vec::new(), Vec::new());
        for (index, (saved, desks)) in saved.agents.into_iter().zip(agent_desks).enumerate() {
            let ((command, mut commands), (meter, readings)) = (unbounded_channel(), unbounded_channel());
            let (mut task, answers) =
                (AgentTask { state: AgentState::restore(&saved)?, desks, readings }, reply.clone());
            let serve = async move {
                while let Some(command) = commands.recv().await {
                    let answer = match command {
                        Command::Run(batch, order) => (index, task.run(&batch, order).await?, Vec::new()),
                        Command::Save => (index, Report::default(), encode(&task.state)),
                    };
                    answers.send(Some(answer)).ok()?;
                }
                Some(())
            };
            threads.supervise(serve, reply.clone());
            agents.push(command);
            meters.push(meter);
        }
        let ((grid, mut commands), index, answers) = (unbounded_channel(), agents.len(), reply.clone());
        let mut task = GridTask {
            grid: Grid::new(scenario, engine.seed).restored(&saved.grid).ok_or_else(misfit)?,
            desks: grid_desks,
            meters,
        };
        let serve = async move {
            while let Some(command) = commands.recv().await {
                let saved = match command {
                    Command::Run(batch, trace) => task.run(&batch, trace).await.map(|()| Vec::new())?,
                    Command::Save => task.grid.save(),
                };
                answers.send(Some((index, Report::default(), saved))).ok()?;
            }
            Some(())
        };
        threads.supervise(serve, reply);
        Ok(Self { agents, grid, replies, threads })
    }

    fn gather(&mut self) -> Result<Vec<(Report, Vec<u8>)>> {
        let mut answers = vec![Default::default(); self.agents.len() + 1];
        self.threads.block_on(async {
            for _ in 0..answers.len() {
                let (role, report, saved) = self.replies.recv().await.flatten().ok_or_else(broken)?;
                answers[role] = (report, saved);
            }
            Ok(answers)
        })
    }
}

impl Backend for Local {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        let batch = Arc::new(Batch::new(plan, self.threads.count(), trace.is_some()));
        self.grid.send(Command::Run(batch.clone(), trace)).map_err(|_| broken())?;
        for (agent, order) in self.agents.iter().zip(orders) {
            agent.send(Command::Run(batch.clone(), order)).map_err(|_| broken())?;
        }
        Ok(self.gather()?.into_iter().take(self.agents.len()).map(|(report, _)| report).collect())
    }

    fn save(&mut self) -> Result<Saved> {
        self.grid.send(Command::Save).map_err(|_| broken())?;
        self.agents.iter().try_for_each(|agent| agent.send(Command::Save)).map_err(|_| broken())?;
        let mut agents: Vec<_> = self.gather()?.into_iter().map(|(_, saved)| saved).collect();
        Ok(Saved { grid: agents.pop().unwrap_or_default(), agents })
    }
}

fn broken() -> Error {
    Error::failed("a task of the simulation ended unexpectedly")
}
