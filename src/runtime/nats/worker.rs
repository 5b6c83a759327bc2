//! A worker does the jobs of any dispatchers, which take turns at its threads. A dispatcher's jobs end when it falls
//! silent.

use std::cell::Cell;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::{Id, JoinSet};

use super::broker::Broker;
use super::bus::{Bus, ClientKind, Delivery, LastHeard};
use super::packet::{Blob, BuildId, Packet, Role, VERSION};
use super::publisher::Outbox;
use super::timing::{DISPATCHER_SILENCE_LIMIT, HEARTBEAT, block_on, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt::{self, Scope};
use crate::runtime::TransportCounts;

/// Dispatchers beyond the first limit are not answered, and waiting jobs beyond the second are dropped.
const MOST_CLIENTS: usize = 256;
const MOST_WAITING: usize = 4096;

/// What a worker can do. Either function gives `None` for bytes that make no sense.
pub struct JobHandlers<C> {
    pub allows_fmu: bool,
    pub read_context: fn(Vec<u8>) -> Option<C>,
    pub run: fn(Option<&C>, &[u8]) -> Option<Vec<u8>>,
}

/// A dispatcher that this worker serves. Dropping the client cancels its jobs.
struct Client<C> {
    outbox: Outbox,
    heard: LastHeard,
    call: u64,
    context: (u64, Option<Arc<C>>),
    scope: Scope,
    /// The numbers of the client's jobs that wait or run here.
    jobs: Vec<u64>,
    /// Until this time, the client is taken to have jobs that no worker has taken.
    wants_until: Instant,
    /// When this worker last took one of the client's jobs.
    served: Instant,
    offered_slots: Cell<Option<usize>>,
}

/// A job and its dispatcher. The `scope` tells whether that dispatcher has been dropped and has come back since.
struct OwnedJob {
    owner: Role,
    scope: Scope,
    number: u64,
}

struct Worker<C> {
    bus: Bus,
    me: Role,
    slots: usize,
    handlers: JobHandlers<C>,
    clients: HashMap<Role, Client<C>>,
    /// The dispatchers of another protocol version, of which the worker has already warned.
    other_versions: HashSet<Role>,
    waiting: VecDeque<(OwnedJob, Option<Arc<C>>, Blob)>,
    running: JoinSet<Option<Vec<u8>>>,
    owners: HashMap<Id, OwnedJob>,
    finished: u64,
}

/// Runs up to `slots` jobs at a time, until it is interrupted. Returns how many it finished.
pub fn work<C: Send + Sync + 'static>(
    broker: &Broker,
    slots: usize,
    handlers: JobHandlers<C>,
) -> Result<(u64, TransportCounts)> {
    block_on(async {
        let (mut bus, me) =
            (Bus::connect(broker, ClientKind::Worker).await?, Role(format!("worker-{:x}", incarnation())));
        bus.listen(None, &me).await?;
        bus.listen(None, &Role::all()).await?;
        tracing::info!("connected to the broker at {}; waiting for jobs", broker.address());
        let (clients, other_versions, waiting, running, owners, finished) = Default::default();
        let mut worker =
            Worker { bus, me, slots, handlers, clients, other_versions, waiting, running, owners, finished };
        let mut heartbeat = heartbeat();
        while interrupt::check().is_ok() {
            worker.start_jobs();
            tokio::select! {
                delivery = worker.bus.receive() => worker.handle_delivery(delivery?).await,
                Some(ended) = worker.running.join_next_with_id() => {
                    let (task, output) = ended.map_err(|_| Error::failed("a job ended unexpectedly"))?;
                    worker.finish(task, output);
                }
                _ = heartbeat.tick() => {
                    worker.bus.check_broker()?;
                    worker.drop_silent_clients(broker.timeout);
                    worker.offer(true);
                }
            }
        }
        Ok((worker.finished, worker.bus.close().await))
    })
}

impl<C> Drop for Client<C> {
    fn drop(&mut self) {
        self.scope.cancel();
    }
}

impl<C: Send + Sync + 'static> Worker<C> {
    async fn handle_delivery(&mut self, Delivery { from, packet, .. }: Delivery) {
        let packet = match packet {
            Ok(packet) => packet,
            Err(version) => return self.reject_version(from, version).await,
        };
        if !self.clients.contains_key(&from) && self.clients.len() >= MOST_CLIENTS {
            return;
        }
        let now = Instant::now();
        let client = self.clients.entry(from.clone()).or_insert_with(|| Client {
            outbox: self.bus.publisher.outbox(&self.me),
            heard: self.bus.heard_now(),
            call: 0,
            context: (0, None),
            scope: Scope::default(),
            jobs: Vec::new(),
            wants_until: now,
            served: now,
            offered_slots: Cell::new(None),
        });
        self.bus.hear(&mut client.heard, matches!(packet, Packet::Call { number: 0, .. }));
        match packet {
            Packet::Call { number, has_waiting_jobs, needs_fmu } => {
                let has_waiting_jobs = has_waiting_jobs && (self.handlers.allows_fmu || !needs_fmu);
                client.call = client.call.max(number);
                client.wants_until = if has_waiting_jobs { now + 2 * HEARTBEAT } else { now };
            }
            Packet::Context(number, bytes) => {
                client.context = (number, (self.handlers.read_context)(bytes.into_vec()).map(Arc::new))
            }
            // A job whose context was lost is dropped, and the dispatcher sends it again.
            Packet::Job { number, context, job }
                if [0, client.context.0].contains(&context) && self.waiting.len() < MOST_WAITING =>
            {
                client.jobs.push(number);
                client.served = now;
                let owned = OwnedJob { owner: from, scope: client.scope.clone(), number };
                self.waiting.push_back((owned, client.context.1.clone(), job));
            }
            _ => self.bus.publisher.count(|moved| moved.stale += 1),
        }
        self.offer(false);
    }

    /// Warns once of a dispatcher of another version. Any packet tells that dispatcher this worker's version, so that
    /// it can warn too.
    async fn reject_version(&mut self, stranger: Role, version: u16) {
        if self.other_versions.len() >= MOST_CLIENTS {
            self.other_versions.clear();
        }
        if self.other_versions.insert(stranger.clone()) {
            tracing::warn!(
                "{stranger} speaks protocol {version}, and this worker protocol {VERSION}, so its jobs are not taken"
            );
            self.bus.publisher.send(&self.me, &stranger, &Packet::End(None)).await;
        }
    }

    /// A client without jobs may be silent until the `timeout`, since it calls only while it has jobs to give.
    fn drop_silent_clients(&mut self, timeout: Duration) {
        let is_connected = self.bus.publisher.is_connected();
        self.clients.retain(|role, client| {
            if !is_connected {
                client.heard = self.bus.heard_now();
            }
            let limit = if client.jobs.is_empty() { timeout } else { DISPATCHER_SILENCE_LIMIT };
            let has_timed_out = self.bus.has_timed_out([role, &self.me], &client.heard, limit);
            if has_timed_out && !client.jobs.is_empty() {
                tracing::warn!("{role} has fallen silent, so its jobs are dropped");
            }
            !has_timed_out
        });
        self.waiting.retain(|(job, ..)| !job.scope.is_cancelled());
    }

    /// A client keeps the threads that it has. The free ones are for whoever wants some and has had the least.
    fn slots_for(&self, client: &Client<C>) -> usize {
        let (free, now) = (self.slots.saturating_sub(self.running.len() + self.waiting.len()), Instant::now());
        let claim = |client: &Client<C>| (client.jobs.len(), client.served);
        let is_next = self.clients.values().all(|rival| rival.wants_until <= now || claim(client) <= claim(rival));
        client.jobs.len() + if is_next { free } else { 0 }
    }

    fn offer(&self, is_heartbeat: bool) {
        for (role, client) in &self.clients {
            let slots = self.slots_for(client);
            if client.offered_slots.replace(Some(slots)) != Some(slots) || is_heartbeat {
                let (call, jobs, context) = (client.call, client.jobs.clone(), client.context.0);
                let allows_fmu = self.handlers.allows_fmu;
                client.outbox.post(
                    role,
                    &Packet::Offer { is_heartbeat, allows_fmu, build: BuildId::own(), slots, call, jobs, context },
                );
            }
        }
    }

    fn start_jobs(&mut self) {
        while self.running.len() < self.slots
            && let Some((owned, context, job)) = self.waiting.pop_front()
        {
            let (run, scope) = (self.handlers.run, owned.scope.clone());
            let task = self.running.spawn_blocking(move || scope.enter(|| run(context.as_deref(), &job)));
            self.owners.insert(task.id(), owned);
        }
    }

    fn finish(&mut self, task: Id, output: Option<Vec<u8>>) {
        if let Some(OwnedJob { owner, scope, number }) = self.owners.remove(&task)
            && let Some(client) = self.clients.get_mut(&owner).filter(|client| client.scope == scope)
        {
            client.jobs.retain(|&other| other != number);
            let client = &self.clients[&owner];
            let slots = self.slots_for(client);
            client.offered_slots.set(Some(slots));
            client.outbox.post(&owner, &Packet::Finished { number, slots, output: output.map(Blob::from) });
            self.finished += 1;
        }
        self.offer(false);
    }
}
