//! One connection to the broker: packets in and out, and a count of what it really moved.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::{Client, Subscriber};
use futures_util::StreamExt;
use futures_util::stream::SelectAll;
use serde::Serialize;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::broker::Broker;
use super::packet::{Assembler, Flaw, Packet, Role, escaped};
use super::timing::HEARTBEAT;
use crate::error::{Error, Result};

/// NATS messages and their payloads, as opposed to the modelled network's messages.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Moved {
    pub frames_sent: u64,
    pub bytes_sent: u64,
    pub frames_received: u64,
    pub bytes_received: u64,
    /// Frames that were dropped on arrival.
    pub garbled: u64,
    pub oversized: u64,
    pub repeated: u64,
    pub stale: u64,
    /// Batches or jobs that were started again.
    pub restarts: u64,
}

impl std::ops::AddAssign for Moved {
    fn add_assign(&mut self, other: Self) {
        self.frames_sent += other.frames_sent;
        self.bytes_sent += other.bytes_sent;
        self.frames_received += other.frames_received;
        self.bytes_received += other.bytes_received;
        self.garbled += other.garbled;
        self.oversized += other.oversized;
        self.repeated += other.repeated;
        self.stale += other.stale;
        self.restarts += other.restarts;
    }
}

#[derive(Clone)]
pub struct Outlet {
    client: Client,
    prefix: Arc<str>,
    moved: Arc<Mutex<Moved>>,
}

pub struct Bus {
    pub outlet: Outlet,
    subscriptions: SelectAll<Subscriber>,
    subjects: HashSet<String>,
    refusals: UnboundedReceiver<Error>,
    assembler: Assembler,
}

pub struct Delivery {
    pub from: Role,
    pub to: Role,
    /// Or the sender's protocol version, if that is not ours.
    pub packet: std::result::Result<Packet, u16>,
}

impl Outlet {
    pub fn count(&self, change: impl FnOnce(&mut Moved)) {
        self.moved.lock().map(|mut moved| change(&mut moved)).ok();
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    fn subject(&self, from: &str, to: &Role) -> String {
        format!("{}.{from}.{}", self.prefix, to.0)
    }

    /// While the broker is away, the packet is lost.
    pub async fn send(&self, from: &Role, to: &Role, packet: &Packet) {
        for fragment in packet.fragments(self.client.max_payload()).into_iter().take_while(|_| self.is_connected()) {
            let bytes = fragment.len() as u64;
            let publishing = self.client.publish(self.subject(&from.0, to), fragment.into());
            if !matches!(tokio::time::timeout(4 * HEARTBEAT, publishing).await, Ok(Ok(()))) {
                return;
            }
            self.count(|moved| {
                (moved.frames_sent, moved.bytes_sent) = (moved.frames_sent + 1, moved.bytes_sent + bytes)
            });
        }
    }
}

impl Bus {
    pub async fn connect(broker: &Broker) -> Result<Self> {
        let (refuse, refusals) = unbounded_channel();
        let outlet = Outlet {
            client: broker.connect(refuse).await?,
            prefix: format!("tieline.{}", escaped(&broker.run)).into(),
            moved: Arc::default(),
        };
        Ok(Self {
            outlet,
            subscriptions: SelectAll::new(),
            subjects: HashSet::new(),
            refusals,
            assembler: Assembler::default(),
        })
    }

    /// From one role, or with `None` from any.
    pub async fn listen(&mut self, from: Option<&Role>, to: &Role) -> Result<()> {
        let subject = self.outlet.subject(from.map_or("*", Role::token), to);
        if self.subjects.insert(subject.clone()) {
            self.subscriptions.push(self.outlet.client.subscribe(subject).await.map_err(cannot_subscribe)?);
        }
        Ok(())
    }

    /// Takes one packet for `to`, in turn with the others who wait for one.
    pub async fn queue_once(&mut self, to: &Role) -> Result<()> {
        let mut subscriber = self
            .outlet
            .client
            .queue_subscribe(self.outlet.subject("*", to), to.0.clone())
            .await
            .map_err(cannot_subscribe)?;
        subscriber.unsubscribe_after(1).await.map_err(cannot_subscribe)?;
        self.subscriptions.push(subscriber);
        Ok(())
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
            let added = self.assembler.add(&message.subject, &message.payload);
            self.outlet.count(|moved| {
                moved.frames_received += 1;
                moved.bytes_received += message.payload.len() as u64;
                moved.garbled += u64::from(matches!(added, Err(Flaw::Garbled)));
                moved.oversized += u64::from(matches!(added, Err(Flaw::Oversized)));
            });
            let packet = match added {
                Ok(Some(packet)) => Ok(packet),
                Err(Flaw::Version(version)) => Err(version),
                _ => continue,
            };
            let mut ends = message.subject.rsplit('.').map(|token| Role(token.into()));
            if let (Some(to), Some(from)) = (ends.next(), ends.next().filter(Role::is_sound)) {
                return Ok(Delivery { from, to, packet });
            }
        }
    }

    pub async fn close(self) -> Moved {
        // A flush reaches only the socket. The pause lets the server read it before the socket closes.
        tokio::time::timeout(HEARTBEAT, self.outlet.client.flush()).await.ok();
        tokio::time::sleep(Duration::from_millis(100)).await;
        self.outlet.moved.lock().map(|moved| moved.clone()).unwrap_or_default()
    }
}

fn cannot_subscribe(cause: impl std::fmt::Display) -> Error {
    Error::failed(format!("cannot subscribe at the broker: {cause}"))
}
