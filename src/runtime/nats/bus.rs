//! One connection to the broker, and the packets that come in on it.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use async_nats::Subscriber;
use futures_util::StreamExt;
use futures_util::stream::SelectAll;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::broker::Broker;
use super::packet::{Assembler, FragmentError, HEADER_BYTES, Packet, Role, escaped, is_of_long_packet, receipt};
use super::publisher::Publisher;
use super::timing::HEARTBEAT;
use crate::error::{Error, Result};
use crate::runtime::TransportCounts;

/// A message of this size is taken to be work, since no heartbeat is as long.
const LEAST_WORK_BYTES: usize = 256;

/// Each kind of client has subjects of its own, so that the broker's permissions can keep the kinds apart.
#[derive(Clone, Copy)]
pub enum ClientKind {
    /// The coordinator, the grid or an agent.
    Node,
    Dispatcher,
    Worker,
}

pub struct Bus {
    pub publisher: Publisher,
    /// When work last came in, and how many fragments of work have come so far. On a slow link, heartbeats wait behind
    /// work.
    pub busy_at: Instant,
    pub work_received: u64,
    /// This count advances as fast as the heartbeats of any one peer arrive.
    beats: u64,
    broker: Broker,
    connected_at: Instant,
    subscriptions: SelectAll<Subscriber>,
    subjects: HashSet<String>,
    refusals: UnboundedReceiver<Error>,
    assembler: Assembler,
}

/// When a peer was last heard: by the clock, and by the count of heartbeats.
pub struct LastHeard {
    pub at: Instant,
    beat: u64,
}

pub struct Delivery {
    pub from: Role,
    pub to: Role,
    /// The error is the sender's protocol version, if that is not ours.
    pub packet: std::result::Result<Packet, u16>,
}

impl Bus {
    pub async fn connect(broker: &Broker, kind: ClientKind) -> Result<Self> {
        let (refuse, refusals) = unbounded_channel();
        let spaces = match kind {
            ClientKind::Node => ["", ""],
            ClientKind::Dispatcher => [".work", ".results"],
            ClientKind::Worker => [".results", ".work"],
        };
        let prefixes = spaces.map(|space| format!("tieline.{}{space}", escaped(&broker.run)));
        Ok(Self {
            publisher: Publisher::new(broker.connect(refuse).await?, prefixes),
            busy_at: Instant::now(),
            work_received: 0,
            beats: 0,
            broker: broker.clone(),
            connected_at: Instant::now(),
            subscriptions: SelectAll::new(),
            subjects: HashSet::new(),
            refusals,
            assembler: Assembler::default(),
        })
    }

    /// Subscribes to the packets for `to`. They come `from` one role, or from any if that is `None`.
    pub async fn listen(&mut self, from: Option<&Role>, to: &Role) -> Result<()> {
        let subject = self.publisher.incoming_subject(from.map_or("*", Role::token), to);
        if self.subjects.insert(subject.clone()) {
            let failed = |cause| Error::failed(format!("cannot subscribe at the broker: {cause}"));
            self.subscriptions.push(self.publisher.client.subscribe(subject).await.map_err(failed)?);
        }
        Ok(())
    }

    /// Fails once the broker has been away for too long. It must be called at each heartbeat.
    pub fn check_broker(&mut self) -> Result<()> {
        if self.publisher.is_connected() {
            self.connected_at = Instant::now();
        }
        match self.connected_at.elapsed() > self.broker.timeout {
            true => Err(self.silence("")),
            false => Ok(()),
        }
    }

    /// The error for a timeout. It blames `who`, unless the broker itself is away.
    pub fn silence(&self, who: &str) -> Error {
        let broker = format!("the broker at {}", self.broker.address());
        let who = if self.publisher.is_connected() { who } else { &broker };
        Error::failed(format!("nothing has come from {who} for {:?}", self.broker.timeout))
    }

    /// For how long a peer that was last `heard` then can be said to have been silent.
    pub fn silence_since(&self, heard: Instant) -> Duration {
        heard.max(self.busy_at).elapsed()
    }

    pub fn heard_now(&self) -> LastHeard {
        LastHeard { at: Instant::now(), beat: self.beats }
    }

    pub fn hear(&mut self, heard: &mut LastHeard, is_heartbeat: bool) {
        self.beats = self.beats.max(heard.beat + u64::from(is_heartbeat));
        *heard = self.heard_now();
    }

    /// Whether a `peer` has been silent for longer than the `limit`. Incoming work excuses the peer, since its
    /// heartbeats may wait behind that work. The excuse ends when other peers' heartbeats get through, unless this peer
    /// is in the middle of a long packet.
    pub fn has_timed_out(&self, [peer, me]: [&Role; 2], heard: &LastHeard, limit: Duration) -> bool {
        let is_overtaken = HEARTBEAT.mul_f64((self.beats - heard.beat) as f64) > limit
            && !self.assembler.is_joining(&self.publisher.incoming_subject(peer.token(), me));
        is_overtaken || self.silence_since(heard.at) > limit
    }

    /// Fails if the broker refuses this node. Nothing is lost if the wait is cancelled.
    pub async fn receive(&mut self) -> Result<Delivery> {
        loop {
            let message = tokio::select! {
                biased;
                Some(refusal) = self.refusals.recv() => return Err(refusal),
                Some(message) = self.subscriptions.next() => message,
                else => return Err(Error::failed("the connection to the broker has closed")),
            };
            let payload = &message.payload[..];
            let is_receipt = payload.len() == HEADER_BYTES && payload == receipt();
            let added = if is_receipt { Ok(None) } else { self.assembler.add(&message.subject, payload) };
            self.publisher.count(|moved| {
                moved.frames_received += 1;
                moved.bytes_received += payload.len() as u64;
                moved.garbled += u64::from(matches!(added, Err(FragmentError::Garbled)));
                moved.oversized += u64::from(matches!(added, Err(FragmentError::Oversized)));
            });
            if added.is_ok()
                && (is_receipt || payload.len() >= LEAST_WORK_BYTES)
                && !matches!(added, Ok(Some(Packet::Offer { .. })))
            {
                (self.busy_at, self.work_received) = (Instant::now(), self.work_received + 1);
            }
            let mut ends = message.subject.rsplit('.').map(|token| Role(token.into()));
            let (Some(to), Some(from)) = (ends.next(), ends.next().filter(Role::is_valid)) else { continue };
            if is_of_long_packet(payload) {
                let (publisher, from, to) = (self.publisher.clone(), from.clone(), to.clone());
                tokio::spawn(async move { publisher.publish(&to, &from, receipt()).await });
            }
            match added {
                Ok(Some(packet)) => return Ok(Delivery { from, to, packet: Ok(packet) }),
                Err(FragmentError::Version(version)) => return Ok(Delivery { from, to, packet: Err(version) }),
                _ => {}
            }
        }
    }

    pub async fn close(&self) -> TransportCounts {
        // A flush reaches only the socket. The pause lets the server read it before the socket closes.
        tokio::time::timeout(HEARTBEAT, self.publisher.client.flush()).await.ok();
        tokio::time::sleep(Duration::from_millis(100)).await;
        self.publisher.moved()
    }
}
