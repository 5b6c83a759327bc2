//! Does the jobs of any dispatchers, in the order in which they come.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use tokio::task::{Id, JoinSet};

use super::broker::Broker;
use super::bus::{Bus, Delivery, Party};
use super::outlet::Outbox;
use super::packet::{Blob, Packet, Role, VERSION};
use super::timing::{block_on, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::runtime::Moved;

/// More dispatchers are not answered, and more waiting jobs are dropped.
const MOST_CLIENTS: usize = 256;
const MOST_WAITING: usize = 4096;

/// What a worker can do. Either function gives `None` for bytes that make no sense.
pub struct Skills<C> {
    pub read_context: fn(Vec<u8>) -> Option<C>,
    pub run: fn(Option<&C>, &[u8]) -> Option<Vec<u8>>,
}

struct Client<C> {
    outbox: Outbox,
    heard: Instant,
    call: u64,
    context: (u64, Option<Arc<C>>),
    /// Waiting or running.
    jobs: Vec<u64>,
}

struct WaitingJob<C> {
    owner: Role,
    number: u64,
    context: Option<Arc<C>>,
    job: Blob,
}

struct Worker<C> {
    bus: Bus,
    me: Role,
    slots: usize,
    skills: Skills<C>,
    clients: HashMap<Role, Client<C>>,
    waiting: VecDeque<WaitingJob<C>>,
    running: JoinSet<Option<Vec<u8>>>,
    owners: HashMap<Id, (Role, u64)>,
}

/// Runs up to `slots` jobs at a time, until it is interrupted. Returns how many it finished.
pub fn work<C: Send + Sync + 'static>(broker: &Broker, slots: usize, skills: Skills<C>) -> Result<(u64, Moved)> {
    block_on(async {
        let (mut bus, me) = (Bus::connect(broker, Party::Worker).await?, Role(format!("worker-{:x}", incarnation())));
        bus.listen(None, &me).await?;
        bus.listen(None, &Role::all()).await?;
        let (clients, waiting, running, owners) = Default::default();
        let mut worker = Worker { bus, me, slots, skills, clients, waiting, running, owners };
        let (mut heartbeat, mut finished) = (heartbeat(), 0);
        while interrupt::check().is_ok() {
            worker.start_jobs();
            tokio::select! {
                delivery = worker.bus.receive() => worker.take(delivery?)?,
                Some(ended) = worker.running.join_next_with_id() => {
                    let (task, finding) = ended.map_err(|_| Error::failed("a job ended unexpectedly"))?;
                    worker.finish(task, finding);
                    finished += 1;
                }
                _ = heartbeat.tick() => {
                    worker.bus.mind_broker()?;
                    worker.clients.retain(|_, client| worker.bus.silence_since(client.heard) < broker.timeout);
                    worker.clients.iter().for_each(|(role, client)| client.offer(role, slots));
                }
            }
        }
        Ok((finished, worker.bus.close().await))
    })
}

impl<C> Client<C> {
    fn offer(&self, role: &Role, slots: usize) {
        self.outbox
            .post(role, &Packet::Offer { slots, call: self.call, jobs: self.jobs.clone(), context: self.context.0 });
    }
}

impl<C: Send + Sync + 'static> Worker<C> {
    fn take(&mut self, Delivery { from, packet, .. }: Delivery) -> Result<()> {
        let packet = packet.map_err(|version| {
            Error::input(format!("a job speaks protocol {version}, and this worker protocol {VERSION}"))
        })?;
        let is_new = !self.clients.contains_key(&from);
        if is_new && self.clients.len() >= MOST_CLIENTS {
            return Ok(());
        }
        let client = self.clients.entry(from.clone()).or_insert_with(|| Client {
            outbox: self.bus.outlet.outbox(&self.me),
            heard: Instant::now(),
            call: 0,
            context: (0, None),
            jobs: Vec::new(),
        });
        client.heard = Instant::now();
        match packet {
            Packet::Call(number) => client.call = client.call.max(number),
            Packet::Context(number, bytes) => {
                client.context = (number, (self.skills.read_context)(bytes.into_vec()).map(Arc::new))
            }
            // One whose context was lost is dropped, and comes again.
            Packet::Job { number, context, job }
                if [0, client.context.0].contains(&context) && self.waiting.len() < MOST_WAITING =>
            {
                client.jobs.push(number);
                self.waiting.push_back(WaitingJob {
                    owner: from.clone(),
                    number,
                    context: client.context.1.clone(),
                    job,
                });
            }
            _ => self.bus.outlet.count(|moved| moved.stale += 1),
        }
        if is_new {
            client.offer(&from, self.slots);
        }
        Ok(())
    }

    fn start_jobs(&mut self) {
        while self.running.len() < self.slots
            && let Some(WaitingJob { owner, number, context, job }) = self.waiting.pop_front()
        {
            let run = self.skills.run;
            let task = self.running.spawn_blocking(move || run(context.as_deref(), &job));
            self.owners.insert(task.id(), (owner, number));
        }
    }

    fn finish(&mut self, task: Id, finding: Option<Vec<u8>>) {
        let Some((owner, number)) = self.owners.remove(&task) else { return };
        if let Some(client) = self.clients.get_mut(&owner) {
            client.jobs.retain(|&other| other != number);
            client.outbox.post(&owner, &Packet::Finished { number, finding: finding.map(Blob::from) });
        }
    }
}
