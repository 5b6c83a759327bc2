//! Hands independent jobs to whichever workers there are.
//!
//! A job is lost if its worker falls silent, or answers a later call without it. It then goes to another. The first
//! result for a job is the one that counts.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use tokio::runtime::Runtime;

use super::broker::Broker;
use super::bus::{Bus, ClientKind, Delivery, LastHeard};
use super::packet::{Blob, Packet, Role, VERSION};
use super::publisher::Outbox;
use super::timing::{DISPATCHER_SILENCE_LIMIT, SILENCE_LIMIT, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::runtime::TransportCounts;

/// A worker that claims more threads gets no more jobs than this at once.
const MOST_SLOTS: usize = 1024;

/// The data that a worker must have before it can do some jobs, after a number that names it. The number is never zero.
pub type Context = (u64, Blob);

/// A dispatcher listens only while it has jobs to give.
pub struct Dispatcher {
    table: WorkerTable,
    runtime: Runtime,
}

struct WorkerTable {
    bus: Bus,
    broker: Broker,
    me: Role,
    workers: HashMap<Role, KnownWorker>,
    /// How many calls the dispatcher has made, and how many jobs it had before the present ones.
    calls: u64,
    earlier_jobs: u64,
    /// Whether the jobs load an FMU, and whether a worker that may not has answered.
    needs_fmu: bool,
    was_declined: bool,
}

struct KnownWorker {
    outbox: Outbox,
    slots: usize,
    heard: LastHeard,
    /// The context that the worker has or is being sent, and the number of the last call before that was sent.
    context: (u64, u64),
    /// The number of each job that the worker holds, with the number of the last call before the job was sent.
    leases: HashMap<u64, u64>,
}

/// The jobs of one [`Dispatcher::run`].
struct JobQueue<'a> {
    context: Option<&'a Context>,
    job: &'a dyn Fn(usize) -> Vec<u8>,
    /// The numbers of the jobs that no worker holds.
    waiting: VecDeque<u64>,
    outputs: Vec<Option<Vec<u8>>>,
}

impl Dispatcher {
    pub fn connect(broker: &Broker) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|cause| Error::failed(format!("cannot start the network runtime: {cause}")))?;
        let me = Role(format!("dispatcher-{:x}", incarnation()));
        let bus = runtime.block_on(async {
            let mut bus = Bus::connect(broker, ClientKind::Dispatcher).await?;
            bus.listen(None, &me).await.map(|()| bus)
        })?;
        let table = WorkerTable {
            bus,
            broker: broker.clone(),
            me,
            workers: HashMap::new(),
            calls: 0,
            earlier_jobs: 0,
            needs_fmu: false,
            was_declined: false,
        };
        Ok(Self { table, runtime })
    }

    /// The number of threads that the known workers offer to this dispatcher.
    pub fn slots(&self) -> usize {
        self.table.workers.values().map(|worker| worker.slots).sum()
    }

    /// From now on, only workers that may load an FMU get jobs.
    pub fn require_fmu(&mut self) {
        self.table.needs_fmu = true;
    }

    /// Calls all workers, and waits a moment for their offers.
    pub fn discover_workers(&mut self) -> Result<()> {
        self.runtime.block_on(self.table.discover_workers())
    }

    /// Returns the outputs of `count` jobs, in their order. `progress` is called whenever one ends.
    pub fn run(
        &mut self,
        context: Option<&Context>,
        count: usize,
        job: &dyn Fn(usize) -> Vec<u8>,
        progress: &dyn Fn(),
    ) -> Result<Vec<Vec<u8>>> {
        let waiting = (self.table.earlier_jobs..).take(count).collect();
        let mut queue = JobQueue { context, job, waiting, outputs: vec![None; count] };
        let outcome = self.runtime.block_on(self.table.run_to_end(&mut queue, progress));
        self.table.earlier_jobs += count as u64;
        self.table.workers.values_mut().for_each(|worker| worker.leases.clear());
        outcome.map(|()| queue.outputs.into_iter().flatten().collect())
    }

    pub fn close(&self) -> TransportCounts {
        self.runtime.block_on(self.table.bus.close())
    }
}

impl WorkerTable {
    async fn discover_workers(&mut self) -> Result<()> {
        self.call(false).await;
        let mut queue = JobQueue { context: None, job: &|_| Vec::new(), waiting: VecDeque::new(), outputs: Vec::new() };
        let deadline = tokio::time::Instant::now() + SILENCE_LIMIT / 40;
        while let Ok(delivery) = tokio::time::timeout_at(deadline, self.bus.receive()).await {
            self.handle_delivery(delivery?, &mut queue)?;
        }
        Ok(())
    }

    async fn run_to_end(&mut self, queue: &mut JobQueue<'_>, progress: &dyn Fn()) -> Result<()> {
        // The dispatcher has not been listening, so no worker can be blamed for its silence so far.
        let mut heard = Instant::now();
        self.workers.values_mut().for_each(|worker| worker.heard = self.bus.heard_now());
        let (mut heartbeat, mut left, mut has_warned) = (heartbeat(), queue.outputs.len(), false);
        let mut had_slots_at = heard;
        while left > 0 {
            self.assign(queue);
            tokio::select! {
                delivery = self.bus.receive() => {
                    if self.handle_delivery(delivery?, queue)? {
                        left -= 1;
                        progress();
                    }
                }
                _ = heartbeat.tick() => {
                    interrupt::check()?;
                    self.call(!queue.waiting.is_empty()).await;
                    let silent = self.workers.extract_if(|role, worker| self.bus.has_timed_out([role, &self.me], &worker.heard, SILENCE_LIMIT));
                    let lost: Vec<u64> = silent.flat_map(|(_, worker)| worker.leases.into_keys()).collect();
                    self.requeue(lost, queue);
                    heard = self.workers.values().map(|worker| worker.heard.at).fold(heard, Instant::max);
                    self.check_for_workers(heard, &mut has_warned)?;
                    if self.workers.is_empty() || self.workers.values().any(|worker| worker.slots > 0) {
                        had_slots_at = Instant::now();
                    } else if had_slots_at.elapsed() > DISPATCHER_SILENCE_LIMIT && !std::mem::replace(&mut has_warned, true) {
                        tracing::warn!("every worker is busy with the jobs of others; waiting for a free thread");
                    }
                }
            }
        }
        Ok(())
    }

    fn check_for_workers(&self, heard: Instant, has_warned: &mut bool) -> Result<()> {
        let (silence, timeout) = (self.bus.silence_since(heard), self.broker.timeout);
        let absent = format!("no worker has answered at {}", self.broker.address());
        if self.was_declined && silence > SILENCE_LIMIT.min(timeout) && self.bus.publisher.is_connected() {
            return Err(Error::failed(
                "the plant is an FMU, which is native code, and no worker that has answered may load one",
            )
            .help("start a worker with --allow-fmu"));
        } else if silence > timeout {
            let absence = Error::failed(format!("{absent} for {timeout:?}"))
                .help("start `tieline worker` with the same --broker and --run");
            return Err(if self.bus.publisher.is_connected() { absence } else { self.bus.silence("") });
        } else if silence > SILENCE_LIMIT && !std::mem::replace(has_warned, true) {
            tracing::warn!("{absent} yet");
        }
        Ok(())
    }

    /// A known worker's call goes the same way as its jobs, so it cannot overtake them.
    async fn call(&mut self, has_waiting_jobs: bool) {
        self.calls += 1;
        let call = |number| Packet::Call { number, has_waiting_jobs, needs_fmu: self.needs_fmu };
        self.bus.publisher.send(&self.me, &Role::all(), &call(0)).await;
        self.workers.iter().for_each(|(role, worker)| worker.outbox.post(role, &call(self.calls)));
    }

    /// Gives each waiting job in turn to the worker with the most free threads.
    fn assign(&mut self, queue: &mut JobQueue) {
        while let Some(&number) = queue.waiting.front() {
            let room = |worker: &KnownWorker| worker.slots.saturating_sub(worker.leases.len());
            let roomiest = self.workers.iter_mut().max_by_key(|(_, worker)| room(worker));
            let Some((role, worker)) = roomiest.filter(|(_, worker)| room(worker) > 0) else { return };
            if let Some((context, bytes)) = queue.context.filter(|context| context.0 != worker.context.0) {
                worker.outbox.post(role, &Packet::Context(*context, bytes.clone()));
                worker.context = (*context, self.calls);
            }
            let job = Blob::from((queue.job)((number - self.earlier_jobs) as usize));
            worker
                .outbox
                .post(role, &Packet::Job { number, context: queue.context.map_or(0, |context| context.0), job });
            worker.leases.insert(number, self.calls);
            queue.waiting.pop_front();
        }
    }

    fn requeue(&self, lost: Vec<u64>, queue: &mut JobQueue) {
        self.bus.publisher.count(|moved| moved.restarts += lost.len() as u64);
        queue.waiting.extend(lost);
    }

    /// Returns whether a job has ended.
    fn handle_delivery(&mut self, Delivery { from, packet, .. }: Delivery, queue: &mut JobQueue) -> Result<bool> {
        match packet {
            Ok(Packet::Offer { allows_fmu: false, .. }) if self.needs_fmu => self.was_declined = true,
            Ok(Packet::Offer { is_heartbeat, build, slots, call, jobs, context, .. }) => {
                self.was_declined = false;
                if !self.workers.contains_key(&from) {
                    build.warn_if_foreign(&from);
                }
                let worker = self.workers.entry(from).or_insert_with(|| KnownWorker {
                    outbox: self.bus.publisher.outbox(&self.me),
                    slots: 0,
                    heard: self.bus.heard_now(),
                    context: (context, self.calls),
                    leases: HashMap::new(),
                });
                worker.slots = slots.min(MOST_SLOTS);
                self.bus.hear(&mut worker.heard, is_heartbeat);
                if call > worker.context.1 {
                    worker.context.0 = context;
                }
                let lost = worker.leases.extract_if(|number, before| call > *before && !jobs.contains(number));
                let lost = lost.map(|(number, _)| number).collect();
                self.requeue(lost, queue);
            }
            Ok(Packet::Finished { number, slots, output }) => {
                if let Some(worker) = self.workers.get_mut(&from) {
                    worker.slots = slots.min(MOST_SLOTS);
                    self.bus.hear(&mut worker.heard, false);
                }
                let index = number.checked_sub(self.earlier_jobs).and_then(|index| usize::try_from(index).ok());
                let Some(place @ None) = index.and_then(|index| queue.outputs.get_mut(index)) else {
                    self.bus.publisher.count(|moved| moved.repeated += 1);
                    return Ok(false);
                };
                let refusal = || {
                    Error::failed(format!("{from} could make nothing of its job"))
                        .help("run the same release of tieline on every host")
                };
                *place = Some(output.ok_or_else(refusal)?.into_vec());
                self.workers.values_mut().for_each(|worker| _ = worker.leases.remove(&number));
                queue.waiting.retain(|&other| other != number);
                return Ok(true);
            }
            Err(version) => tracing::warn!("{from} speaks protocol {version}, and this process protocol {VERSION}"),
            Ok(_) => self.bus.publisher.count(|moved| moved.stale += 1),
        }
        Ok(false)
    }
}
