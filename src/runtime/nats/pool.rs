//! Workers in place of threads: each takes whole experiments, or whole blocks of rollouts with the grid and all agents.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::broker::Broker;
use super::dispatcher::{Context, Dispatcher};
use super::network_cache::NetworkCache;
use super::packet::TraceRow;
use crate::agent::Agent;
use crate::error::{Error, Result};
use crate::grid::GridMemory;
use crate::input::{FmuPermit, NetworkFile, Permit};
use crate::interrupt::Scope;
use crate::model::Scenario;
use crate::numeric::{MOST_LANES, PACK};
use crate::protocol::{MOST_BYTES, Order, Plan, Report, decode, encode};
use crate::runtime::backend::{Backend, Hosts, Launch, TransportCounts};
use crate::runtime::roles::{AgentState, RoleStates, SavedRoles, ShareResult};
use crate::runtime::tasks::{Share, broken_task};
use crate::runtime::trace::{RowSink, SharedCollector};

/// A share's result with its rows of the trace, or why the worker could not run the share.
type WorkerAnswer = std::result::Result<(ShareResult, Vec<TraceRow>), String>;

/// The most values of a trace in one answer. They take a quarter of the largest packet.
const MOST_TRACED_VALUES: usize = MOST_BYTES / 4 / size_of::<f64>();

pub struct WorkerPool {
    dispatcher: Mutex<Dispatcher>,
    /// The network's text, which each worker gets once.
    context: Context,
}

impl WorkerPool {
    /// Connects a pool that runs rollouts of the network in `file`, or experiments if there is no file.
    pub fn connect(broker: &Broker, file: Option<&NetworkFile>) -> Result<Self> {
        let mut dispatcher = Dispatcher::connect(broker)?;
        if file.is_some_and(|file| file.permit().fmu != FmuPermit::Refused) {
            dispatcher.require_fmu();
        }
        if file.is_some() {
            dispatcher.discover_workers()?;
        }
        let text = file.map(NetworkFile::to_toml).unwrap_or_default();
        Ok(Self { dispatcher: dispatcher.into(), context: (1, text.into_bytes().into()) })
    }

    fn dispatcher(&self) -> MutexGuard<'_, Dispatcher> {
        self.dispatcher.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Hosts for WorkerPool {
    fn run_each(
        &self,
        count: usize,
        experiment: &dyn Fn(usize) -> Vec<u8>,
        progress: &dyn Fn(),
    ) -> Result<Vec<Vec<u8>>> {
        self.dispatcher().run(None, count, experiment, progress)
    }

    fn require_fmu(&self) {
        self.dispatcher().require_fmu();
    }

    fn finish(&self, _: Option<&Error>) -> Option<TransportCounts> {
        Some(self.dispatcher().close())
    }

    fn launch(self: Arc<Self>, launch: Launch) -> Result<Box<dyn Backend>> {
        Ok(Box::new(PoolBackend {
            pool: self,
            roles: launch.restore_roles()?.into(),
            faults: launch.faults.iter().map(|fault| fault.number).collect(),
            seed: launch.seed,
            signals: launch.scenario.signals.labels.len(),
        }))
    }

    fn rollouts_in_step(&self, batch: usize) -> usize {
        batch.min(PACK)
    }

    fn slots(&self) -> usize {
        self.dispatcher().slots().max(1)
    }
}

/// One launch of the network on a pool. The roles' states stay in this process between batches.
struct PoolBackend {
    pool: Arc<WorkerPool>,
    roles: Arc<RoleStates>,
    faults: Vec<usize>,
    seed: u64,
    /// The length of [x; u; w].
    signals: usize,
}

impl PoolBackend {
    /// Has the workers run these `shares`, and passes their rows of the trace on.
    fn hand_out(&self, shares: &[Share], trace: Option<&SharedCollector>) -> Result<Vec<ShareResult>> {
        let RoleStates { grid, agents, .. } = &*self.roles;
        let job = |index: usize| {
            let (share, faults) = (shares[index].clone(), self.faults.clone());
            let agents = agents.iter().map(|state| state.agent.clone()).collect();
            encode(&ShareJob { memory: grid.memory_for(&share.plan), share, faults, seed: self.seed, agents })
        };
        let outputs = self.pool.dispatcher().run(Some(&self.pool.context), shares.len(), &job, &|| {})?;
        let mismatch = || Error::failed("a worker's result does not fit the network");
        let read = |(output, Share { plan, blocks }): (Vec<u8>, &Share)| {
            let (result, rows) = decode::<WorkerAnswer>(&output).ok_or_else(mismatch)?.map_err(Error::failed)?;
            let fits = (result.blocks.len(), result.logs.len()) == (blocks.len(), agents.len())
                && result.blocks.iter().zip(blocks).all(|(result, block)| grid.admits(plan, block.len(), result))
                && result.logs.iter().zip(agents).all(|(log, state)| state.admits(log))
                && trace.is_none_or(|trace| rows.iter().all(|row| trace.add(row.0, row.1, &row.2).is_some()));
            fits.then_some(result).ok_or_else(mismatch)
        };
        outputs.into_iter().zip(shares).map(read).collect()
    }

    /// Returns the share that runs in this process, and the shares of the workers.
    fn divide(&self, plan: &Arc<Plan>, is_traced: bool) -> (Option<Share>, Vec<Share>) {
        // The first rollout's trajectory has no limit to its length, so its pack runs here.
        let mut here = if is_traced { plan.rollouts.min(PACK) } else { 0 };
        let mut count = self.pool.slots();
        if plan.traces_all {
            let values_in_pack = PACK * self.signals * plan.ticks() as usize;
            match (MOST_TRACED_VALUES / values_in_pack.max(1)).min(MOST_LANES / PACK) {
                0 => here = plan.rollouts,
                packs_in_share => count = count.max(plan.rollouts.div_ceil(packs_in_share * PACK)),
            }
        }
        let others = Share::divide(plan, here..plan.rollouts, count, self.roles.grid.block_lanes(), 0);
        (Share::divide(plan, 0..here, 1, MOST_LANES, 0).pop(), others)
    }
}

impl Backend for PoolBackend {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>> {
        let plan = Arc::new(plan);
        Arc::make_mut(&mut self.roles).follow(orders, &plan);
        let (first, others) = self.divide(&plan, trace.is_some());
        let first = first.map(|share| {
            let (roles, trace, scope) = (self.roles.clone(), trace.clone(), Scope::current());
            move || scope.enter(|| share.run(roles, None, trace.map(SharedCollector::into_sink), Scope::current()))
        });
        let results = std::thread::scope(|threads| {
            let thread = first.map(|run| std::thread::Builder::new().spawn_scoped(threads, run));
            let there = self.hand_out(&others, trace.as_ref());
            let here =
                thread.map(|thread| thread.ok().and_then(|thread| thread.join().ok()).ok_or_else(broken_task)?);
            Ok::<Vec<_>, Error>(here.transpose()?.into_iter().chain(there?).collect())
        })?;
        Ok(Arc::make_mut(&mut self.roles).report(&plan, results))
    }

    fn save(&mut self) -> Result<SavedRoles> {
        Ok(self.roles.save())
    }
}

/// A share with all that a worker needs beside the network's text.
#[derive(Serialize, Deserialize)]
struct ShareJob {
    share: Share,
    /// The numbers of the network's faults that apply.
    faults: Vec<usize>,
    seed: u64,
    memory: GridMemory,
    /// Each agent has already followed its order for this batch.
    agents: Vec<Arc<Agent>>,
}

impl ShareJob {
    /// Whether a share that came over a network is safe to run on this scenario.
    fn fits(&self, scenario: &Scenario) -> bool {
        let (plan, structure) = (&*self.share.plan, &scenario.structure);
        let block_fits = |block: &Range<usize>| {
            block.start.is_multiple_of(PACK) && block.end <= plan.rollouts && (1..=MOST_LANES).contains(&block.len())
        };
        let sent = Vec::from_iter(
            self.agents.iter().map(|agent| agent.is_valid().then(|| agent.message_lengths()[agent.layout().own])),
        );
        let agent_fits = |(index, agent): (usize, &Arc<Agent>)| {
            let (layout, subsystem) = (agent.layout(), &structure.subsystems[index]);
            let heard = subsystem.hears.iter().map(|&other| sent.get(other).copied().flatten());
            agent.is_valid()
                && agent.is_ready_for(plan)
                && (layout.index, &layout.widths, &layout.free) == (index, &structure.widths(index), &subsystem.free)
                && subsystem.hears[layout.own] == index
                && heard.eq(agent.message_lengths().into_iter().map(Some))
        };
        plan.is_valid()
            && plan.segments() > 0
            && self.share.blocks.iter().all(block_fits)
            && self.agents.len() == structure.subsystems.len()
            && self.agents.iter().enumerate().all(agent_fits)
    }
}

/// A pool's network at a worker. The first job builds it, off the thread that sends the worker's heartbeats.
pub struct SharedNetwork {
    text: String,
    built: Mutex<Option<NetworkCache>>,
}

impl SharedNetwork {
    pub fn read(context: Vec<u8>) -> Option<Self> {
        Some(Self { text: String::from_utf8(context).ok()?, built: Mutex::default() })
    }

    pub fn run(&self, job: &[u8], permit: &Permit) -> Option<Vec<u8>> {
        let job: ShareJob = decode(job)?;
        let network = {
            let mut built = self.built.lock().ok()?;
            if built.is_none() {
                match NetworkCache::reusing(None, &self.text, permit) {
                    Ok(network) => *built = Some(network),
                    Err(refusal) => {
                        let failure = format!("a worker cannot build the network: {}", refusal.message());
                        return Some(encode(&WorkerAnswer::Err(failure)));
                    }
                }
            }
            built.as_mut().filter(|built| job.fits(&built.scenario))?.under_faults(&job.faults, job.seed)?
        };
        let agents = job.agents.into_iter().map(AgentState::new).collect();
        let roles =
            RoleStates { grid: network.grid.remembering(job.memory)?, agents, link_specs: network.link_specs.clone() };
        let rows = Rc::new(RefCell::new(Vec::new()));
        let kept = rows.clone();
        let keep: Box<RowSink> =
            Box::new(move |rollout, tick, signals| kept.borrow_mut().push((rollout, tick, signals.to_vec())));
        let sink = job.share.plan.traces_all.then_some(keep);
        let result = job.share.run(roles.into(), None, sink, Scope::current());
        let answer: WorkerAnswer = result.map(|result| (result, rows.take())).map_err(|error| error.message().into());
        Some(encode(&answer))
    }
}
