//! A process that hosts the grid, some agents, or both, for a coordinator elsewhere.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::attempt::Attempt;
use super::broker::Broker;
use super::bus::{Bus, ClientKind, Delivery};
use super::network_cache::NetworkCache;
use super::packet::{BatchMessage, BuildId, Packet, Role, VERSION};
use super::timing::{block_on, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::input::Permit;
use crate::model::Scenario;
use crate::numeric::Sparse;
use crate::protocol::encode;
use crate::runtime::TransportCounts;

pub struct NodeConfig {
    pub roles: Vec<Role>,
    /// The fingerprint of the network that the node expects.
    pub network: Option<u32>,
    /// Whether the node waits for another run after one that went well.
    pub stay: bool,
    pub permit: Permit,
}

impl NodeConfig {
    pub fn expecting(self, scenario: &Scenario) -> Self {
        Self { network: Some(fingerprint(scenario)), ..self }
    }
}

/// A checksum of the plant and its agents. It leaves out the faults and the bounds, which the coordinator decides.
pub fn fingerprint(scenario: &Scenario) -> u32 {
    let entries = |matrix: &Sparse| matrix.entries().map(|(i, j, value)| (i, j, value as f32)).collect::<Vec<_>>();
    let dynamics = scenario.linear_model().into_iter().flat_map(|plant| [&plant.a, &plant.b, &plant.g]);
    let matrices = Vec::from_iter(dynamics.chain([&scenario.cost.factors]).map(entries));
    let noise: Vec<f32> = scenario.noise().iter().map(|noise| noise.std as f32).collect();
    let fmu = scenario.outside().and_then(|outside| Some(&outside.fmu.as_ref()?.checksum));
    let bytes = encode(&(scenario.structure.names.all(), matrices, noise, fmu));
    bytes.last_chunk().map_or(0, |&checksum| u32::from_le_bytes(checksum))
}

/// Hosts the roles until the coordinator ends the run or falls silent.
pub fn serve(broker: &Broker, config: &NodeConfig) -> Result<TransportCounts> {
    block_on(async {
        let mut bus = Bus::connect(broker, ClientKind::Node).await?;
        for role in config.roles.iter().chain([&Role::all()]) {
            bus.listen(Some(&Role::coordinator()), role).await?;
        }
        let mut node = NodeState {
            bus,
            config,
            incarnation: incarnation(),
            heard: Some(Instant::now()),
            ticks: Arc::default(),
            attempt: None,
            past: VecDeque::new(),
            roll_call: None,
            cache: None,
        };
        node.say_hello(&config.roles).await;
        let mut heartbeat = heartbeat();
        loop {
            tokio::select! {
                delivery = node.bus.receive() => {
                    if node.handle_delivery(delivery?).await? {
                        return Ok(node.bus.close().await);
                    }
                }
                _ = heartbeat.tick() => node.on_heartbeat(broker).await?,
            }
        }
    })
}

struct NodeState<'a> {
    bus: Bus,
    config: &'a NodeConfig,
    incarnation: u64,
    /// When the coordinator last spoke. It is `None` between runs.
    heard: Option<Instant>,
    ticks: Arc<AtomicU64>,
    attempt: Option<Attempt>,
    /// The last attempts, whose briefs are stale if they come again.
    past: VecDeque<u64>,
    /// The number of the last roll call that the node has answered.
    roll_call: Option<u64>,
    cache: Option<NetworkCache>,
}

impl NodeState<'_> {
    async fn on_heartbeat(&mut self, broker: &Broker) -> Result<()> {
        self.bus.check_broker()?;
        if self.heard.is_some_and(|heard| self.bus.silence_since(heard) > broker.timeout) {
            return Err(self.bus.silence(&format!("the coordinator of the run `{}`", broker.run)));
        }
        self.say_hello(&self.config.roles[..1]).await;
        Ok(())
    }

    async fn say_hello(&self, roles: &[Role]) {
        let progress = self.ticks.load(Ordering::Relaxed) + self.bus.work_received;
        let hello = Packet::Hello {
            incarnation: self.incarnation,
            network: self.config.network,
            progress,
            build: BuildId::own(),
        };
        for role in roles {
            self.bus.publisher.send(role, &Role::coordinator(), &hello).await;
        }
    }

    /// Returns whether the run is over.
    async fn handle_delivery(&mut self, Delivery { from, to, packet }: Delivery) -> Result<bool> {
        if from != Role::coordinator() {
            match (packet, &mut self.attempt) {
                (Ok(Packet::Batch { attempt, message }), Some(current)) if attempt == current.id => {
                    current.deliver(from, to, message)
                }
                _ => self.bus.publisher.count(|moved| moved.stale += 1),
            }
            return Ok(false);
        }
        self.heard = Some(Instant::now());
        match packet {
            Err(version) => {
                let message = format!("the coordinator speaks protocol {version}, and this node protocol {VERSION}");
                return Err(Error::input(message).help("run the same release of tieline on every host"));
            }
            Ok(Packet::Refuse { incarnation, reason }) if incarnation == self.incarnation => {
                return Err(Error::input(format!("the coordinator refused {to}: {reason}")));
            }
            Ok(Packet::RollCall(number)) if self.roll_call.replace(number) != Some(number) => {
                self.say_hello(&self.config.roles).await
            }
            Ok(Packet::End(Some(failure))) => return Err(Error::failed(format!("the run has failed: {failure}"))),
            Ok(Packet::End(None)) => {
                (self.heard, self.attempt) = (None, None);
                return Ok(!self.config.stay);
            }
            Ok(Packet::Batch { attempt, .. }) if self.past.contains(&attempt) => {
                self.bus.publisher.count(|moved| moved.stale += 1)
            }
            Ok(Packet::Batch { attempt, message }) if self.config.roles.contains(&to) => {
                let begun = self.begin(attempt, to, message).await?;
                self.bus.publisher.count(|moved| moved.garbled += u64::from(begun.is_none()));
            }
            Ok(_) => {}
        }
        Ok(false)
    }

    /// Starts a role from its brief. Returns `None` if the brief makes no sense.
    async fn begin(&mut self, id: u64, role: Role, message: BatchMessage) -> Result<Option<()>> {
        if let Some(ended) = self.attempt.take_if(|attempt| attempt.id != id) {
            self.past.truncate(63);
            self.past.push_front(ended.id);
        }
        let attempt =
            self.attempt.get_or_insert_with(|| Attempt::new(id, &self.config.roles, self.bus.publisher.clone()));
        let begun = match message {
            BatchMessage::Agent(brief) if role != Role::grid() => attempt.begin_agent(&role, *brief),
            BatchMessage::Grid(brief) if role == Role::grid() => {
                if let Some(text) = &brief.network {
                    match NetworkCache::reusing(self.cache.take(), text, &self.config.permit) {
                        Ok(cache) => self.cache = Some(cache),
                        Err(refusal) => {
                            let why = format!("the grid's node cannot build the network: {}", refusal.message());
                            attempt.tell_coordinator(&role, BatchMessage::Failed(why)).await;
                            return Ok(Some(()));
                        }
                    }
                }
                self.cache.as_mut().and_then(|cache| {
                    let network = cache.under_faults(&brief.faults, brief.seed)?;
                    attempt.begin_grid(&cache.scenario, &network.grid, *brief, self.ticks.clone())
                })
            }
            _ => None,
        };
        let Some(senders) = begun else { return Ok(None) };
        for sender in senders {
            self.bus.listen(Some(&sender), &role).await?;
        }
        attempt.release(&role).await;
        Ok(Some(()))
    }
}
