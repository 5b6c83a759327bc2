//! Workers in place of threads: each takes whole experiments, or whole blocks of rollouts with the grid and all agents.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::broker::Broker;
use super::dispatcher::{Context, Dispatcher};
use super::network_cache::{GridAndLinks, NetworkCache};
use super::packet::TraceRow;
use super::share::Share;
use crate::error::{Error, Result};
use crate::input::{NetworkFile, Permit};
use crate::interrupt::Scope;
use crate::model::{Fault, Scenario};
use crate::network::LinkSpec;
use crate::numeric::{MOST_LANES, PACK};
use crate::protocol::{MOST_BYTES, Order, Plan, Report, decode, encode};
use crate::runtime::backend::Backend;
use crate::runtime::roles::{RoleStates, SavedRoles, ShareResult};
use crate::runtime::threads::shares;
use crate::runtime::trace::{SharedCollector, SharedRowSink};
use crate::runtime::{Hosts, TransportCounts};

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

    fn finish(&self, _: Option<&Error>) -> Option<TransportCounts> {
        Some(self.dispatcher().close())
    }

    fn launch(
        self: Arc<Self>,
        scenario: &Scenario,
        faults: &[Fault],
        link_specs: &[Vec<Arc<LinkSpec>>],
        saved: SavedRoles,
        seed: u64,
    ) -> Result<Box<dyn Backend>> {
        Ok(Box::new(PoolBackend {
            pool: self,
            roles: RoleStates::restore(scenario, faults, &saved, seed)?,
            link_specs: link_specs.to_vec(),
            faults: faults.iter().map(|fault| fault.number).collect(),
            seed,
            signals: scenario.signals.labels.len(),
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
    roles: RoleStates,
    link_specs: Vec<Vec<Arc<LinkSpec>>>,
    faults: Vec<usize>,
    seed: u64,
    /// The length of [x; u; w].
    signals: usize,
}

impl PoolBackend {
    fn share(&self, plan: &Arc<Plan>, blocks: &[Range<usize>]) -> Share {
        Share {
            faults: self.faults.clone(),
            seed: self.seed,
            plan: plan.clone(),
            blocks: blocks.to_vec(),
            memory: self.roles.grid.memory_for(plan),
            agents: self.roles.agents.iter().map(|state| state.agent.clone()).collect(),
        }
    }

    /// Has the workers run these `shares`, and passes their rows of the trace on.
    fn hand_out(
        &self,
        plan: &Arc<Plan>,
        shares: &[Vec<Range<usize>>],
        trace: Option<&SharedCollector>,
    ) -> Result<Vec<ShareResult>> {
        let job = |index: usize| encode(&self.share(plan, &shares[index]));
        let outputs = self.pool.dispatcher().run(Some(&self.pool.context), shares.len(), &job, &|| {})?;
        let read = |(output, blocks): (Vec<u8>, &Vec<Range<usize>>)| {
            let (result, rows) = match decode::<WorkerAnswer>(&output)? {
                Ok(answer) => answer,
                Err(failure) => return Some(Err(Error::failed(failure))),
            };
            if let Some(trace) = trace {
                rows.iter().try_for_each(|row| row.add_to(&mut *trace.lock().ok()?))?;
            }
            let grid_fits = result.blocks.len() == blocks.len()
                && result
                    .blocks
                    .iter()
                    .zip(blocks)
                    .all(|(result, block)| self.roles.grid.admits(plan, block.len(), result));
            let agents_fit = result.logs.len() == self.roles.agents.len()
                && result.logs.iter().zip(&self.roles.agents).all(|(log, state)| state.admits(log));
            (grid_fits && agents_fit).then_some(Ok(result))
        };
        let results: Option<Result<_>> = outputs.into_iter().zip(shares).map(read).collect();
        results.ok_or_else(|| Error::failed("a worker's result does not fit the network"))?
    }

    /// Returns the first rollouts, which run in this process, and the shares of the others.
    fn divide(&self, plan: &Plan, is_traced: bool) -> (Range<usize>, Vec<Vec<Range<usize>>>) {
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
        (0..here, shares(here..plan.rollouts, count, self.roles.grid.block_lanes(), 0))
    }
}

impl Backend for PoolBackend {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>> {
        let plan = Arc::new(plan);
        for (state, order) in self.roles.agents.iter_mut().zip(orders) {
            Arc::make_mut(&mut state.agent).follow(order, &plan);
        }
        let (first_rollouts, others) = self.divide(&plan, trace.is_some());
        let first = shares(first_rollouts, 1, MOST_LANES, 0).pop().map(|blocks| {
            let launch = GridAndLinks { grid: self.roles.grid.clone(), link_specs: self.link_specs.clone() };
            let share = self.share(&plan, &blocks);
            let sink = trace.clone().map(|collector| collector as SharedRowSink);
            let scope = Scope::current();
            move || scope.enter(|| share.run(&launch, sink))
        });
        let results = std::thread::scope(|threads| {
            let here = first.map(|run| std::thread::Builder::new().spawn_scoped(threads, run));
            let there = self.hand_out(&plan, &others, trace.as_ref());
            let here = here.map(|thread| thread.ok()?.join().ok().flatten());
            let here =
                here.map(|result| result.ok_or_else(|| Error::failed("the first rollouts ended unexpectedly"))?);
            Ok::<Vec<_>, Error>(here.transpose()?.into_iter().chain(there?).collect())
        })?;
        Ok(self.roles.report(&plan, results))
    }

    fn save(&mut self) -> Result<SavedRoles> {
        Ok(self.roles.save())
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
        let share: Share = decode(job)?;
        let launch = {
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
            built.as_mut().filter(|built| share.fits(&built.scenario))?.under_faults(&share.faults, share.seed)?
        };
        let rows = Arc::new(Mutex::new(Vec::<TraceRow>::new()));
        let result = share.run(&launch, share.plan.traces_all.then(|| rows.clone() as SharedRowSink))?;
        let rows = std::mem::take(&mut *rows.lock().ok()?);
        let answer: WorkerAnswer = result.map(|result| (result, rows)).map_err(|failure| failure.message().into());
        Some(encode(&answer))
    }
}
