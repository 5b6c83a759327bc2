//! The sending side of a connection, and a count of what the connection really moved.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::Client;
use futures_util::StreamExt;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::packet::{Packet, Role, WINDOW, fragments, receipt};
use super::timing::HEARTBEAT;
use crate::protocol::encode;
use crate::runtime::TransportCounts;

/// A fragment of this size takes a quarter of a second at 1 Mbit/s. A longer one would hold up the pings, and the
/// broker drops a client to which it cannot write its backlog within ten seconds.
const FRAGMENT_BYTES: usize = 32 << 10;
const RECEIPT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Publisher {
    pub client: Client,
    /// How the subjects begin on which this client sends, and those on which it listens.
    prefixes: Arc<[String; 2]>,
    moved: Arc<Mutex<TransportCounts>>,
}

/// An outbox sends packets in turn, while its owner goes on listening. Dropping it drops the packets that are left.
pub struct Outbox {
    packets: UnboundedSender<(Role, Vec<u8>)>,
    task: JoinHandle<()>,
}

impl Publisher {
    pub fn new(client: Client, prefixes: [String; 2]) -> Self {
        Self { client, prefixes: prefixes.into(), moved: Arc::default() }
    }

    pub fn count(&self, change: impl FnOnce(&mut TransportCounts)) {
        self.moved.lock().map(|mut moved| change(&mut moved)).ok();
    }

    pub fn moved(&self) -> TransportCounts {
        self.moved.lock().map(|moved| moved.clone()).unwrap_or_default()
    }

    pub fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    pub fn incoming_subject(&self, from: &str, to: &Role) -> String {
        format!("{}.{from}.{}", self.prefixes[1], to.0)
    }

    /// While the broker is away, the packet is lost. A long packet waits for receipts, so its receiver must be
    /// listening meanwhile.
    pub async fn send(&self, from: &Role, to: &Role, packet: &Packet) {
        self.send_encoded(from, to, &encode(packet)).await;
    }

    async fn send_encoded(&self, from: &Role, to: &Role, packet: &[u8]) -> Option<()> {
        let fragments = fragments(packet, self.client.max_payload().min(FRAGMENT_BYTES));
        let mut answers = match fragments.len() > WINDOW {
            true => Some(self.client.subscribe(self.incoming_subject(&to.0, from)).await.ok()?),
            false => None,
        };
        for (index, fragment) in fragments.enumerate() {
            if let Some(answers) = answers.as_mut().filter(|_| index >= WINDOW) {
                let received = answers.any(|answer| std::future::ready(answer.payload == receipt()));
                timeout(RECEIPT_TIMEOUT, received).await.ok()?;
            }
            self.publish(from, to, fragment).await?;
        }
        Some(())
    }

    pub async fn publish(&self, from: &Role, to: &Role, fragment: Vec<u8>) -> Option<()> {
        let (subject, bytes) = (format!("{}.{}.{}", self.prefixes[0], from.0, to.0), fragment.len() as u64);
        let mut publishing = std::pin::pin!(self.client.publish(subject, fragment.into()));
        while self.is_connected() {
            if let Ok(published) = timeout(HEARTBEAT, &mut publishing).await {
                published.ok()?;
                self.count(|moved| {
                    (moved.frames_sent, moved.bytes_sent) = (moved.frames_sent + 1, moved.bytes_sent + bytes)
                });
                return Some(());
            }
        }
        None
    }

    pub fn outbox(&self, from: &Role) -> Outbox {
        let ((packets, mut waiting), publisher, from) =
            (unbounded_channel::<(Role, Vec<u8>)>(), self.clone(), from.clone());
        let task = tokio::spawn(async move {
            while let Some((to, packet)) = waiting.recv().await {
                publisher.send_encoded(&from, &to, &packet).await;
            }
        });
        Outbox { packets, task }
    }
}

impl Outbox {
    pub fn post(&self, to: &Role, packet: &Packet) {
        self.packets.send((to.clone(), encode(packet))).ok();
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.task.abort();
    }
}
