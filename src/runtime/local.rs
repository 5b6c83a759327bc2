//! The grid and the agents in this process. Each thread runs its own share of a batch.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::backend::{Backend, Launch};
use super::engine::Engine;
use super::roles::{RoleStates, SavedRoles};
use super::surroundings::Surroundings;
use super::tasks::{Share, broken_task};
use super::trace::SharedCollector;
use super::user_controller::{ControllerFactory, UserController};
use crate::error::{Error, Result};
use crate::interrupt::Scope;
use crate::protocol::{Order, Plan, Report};

/// Following one rollout's trajectory takes about as long as running this many packs of rollouts.
const TRACE_PACKS: usize = 1;

/// A batch of learning may take a millisecond, and waking a thread takes a tenth of that. So a thread stays awake this long.
const WAKEFUL: Duration = Duration::from_micros(500);

type Job = Box<dyn FnOnce() + Send>;

pub struct LocalBackend {
    roles: Arc<RoleStates>,
    controller: Option<ControllerFactory>,
    /// The threads beside the caller's. They last from batch to batch, since a batch can be as short as a thread's start.
    threads: Vec<(mpsc::Sender<Job>, JoinHandle<()>)>,
}

impl LocalBackend {
    pub fn launch(launch: Launch, engine: &Engine) -> Result<Self> {
        let controller = match &engine.controller {
            Some(UserController::PerAgent(factory)) => Some(factory.clone()),
            Some(UserController::Joint(_)) | None => None,
        };
        let mut backend = Self { roles: launch.restore_roles()?.into(), controller, threads: Vec::new() };
        for _ in 1..engine.threads {
            let (sender, jobs) = mpsc::channel::<Job>();
            let thread = std::thread::Builder::new()
                .spawn(move || std::iter::from_fn(|| receive_soon(&jobs)).for_each(|job| job()));
            let failed = |cause| Error::failed(format!("cannot start a thread: {cause}")).help("lower --threads");
            backend.threads.push((sender, thread.map_err(failed)?));
        }
        Ok(backend)
    }
}

impl Backend for LocalBackend {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>> {
        let plan = Arc::new(plan);
        Arc::make_mut(&mut self.roles).follow(orders, &plan);
        let spared = if trace.is_some() { TRACE_PACKS } else { 0 };
        let shares =
            Share::divide(&plan, 0..plan.rollouts, 1 + self.threads.len(), self.roles.grid.block_lanes(), spared);
        let mut jobs = shares.into_iter().map(|share| {
            let (roles, controller, trace) = (self.roles.clone(), self.controller.clone(), trace.clone());
            let scope = Scope::current();
            move || share.run(roles, controller, trace.map(SharedCollector::into_sink), scope)
        });
        let first = jobs.next();
        let pending = Vec::from_iter(jobs.zip(&self.threads).map(|(job, (thread, _))| {
            let (done, result) = mpsc::sync_channel(1);
            thread.send(Box::new(move || _ = done.send(job()))).ok();
            result
        }));
        let others = pending.iter().map(|result| receive_soon(result).unwrap_or_else(|| Err(broken_task())));
        // Every share must have ended before a failure is returned.
        let results = Vec::from_iter(first.map(|job| job()).into_iter().chain(others));
        Ok(Arc::make_mut(&mut self.roles).report(&plan, results.into_iter().collect::<Result<_>>()?))
    }

    fn save(&mut self) -> Result<SavedRoles> {
        Ok(self.roles.save())
    }

    fn surround(&mut self, surroundings: &Surroundings) -> Result<()> {
        surroundings.place_around(Arc::make_mut(&mut self.roles));
        Ok(())
    }
}

/// Returns `None` if the sender has gone.
fn receive_soon<T>(receiver: &mpsc::Receiver<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < WAKEFUL {
        match receiver.try_recv() {
            Err(mpsc::TryRecvError::Empty) => std::thread::yield_now(),
            received => return received.ok(),
        }
    }
    receiver.recv().ok()
}

impl Drop for LocalBackend {
    fn drop(&mut self) {
        // A thread ends when its sender is dropped.
        let ending = Vec::from_iter(self.threads.drain(..).map(|(_, thread)| thread));
        ending.into_iter().for_each(|thread| _ = thread.join());
    }
}
