//! What a real agent tells about itself, and how an emulator asks for that.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::datagram::Rejection;
use crate::network::Counts;
use crate::numeric::Histogram;

const TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_ANSWER: u64 = 64 << 20;

/// What the agent was started with, from which an emulator makes its prediction.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Briefing {
    /// The text of a gain file, and the name that the network file has for that controller.
    pub gain: String,
    pub gain_name: Option<String>,
    /// The agent's `--fault` flags, and the label of each fault that it applies.
    pub fault_flags: Vec<String>,
    pub fault_labels: Vec<String>,
    pub has_dither: bool,
}

/// All counts are since the agent started.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub is_controlling: bool,
    pub ticks: u64,
    /// The ticks that were left out, or whose command came after their end.
    pub missed_deadlines: u64,
    pub ticks_without_measurement: u64,
    pub failed_writes: u64,
    pub connections: u64,
    /// By how much each period differed from a tick, and how long each request to the device took. Both are in microseconds.
    pub jitter: Histogram,
    pub round_trips: Histogram,
    pub rejections: [u64; Rejection::NAMES.len()],
    pub commands: Vec<(String, f64)>,
    pub outgoing: Vec<Outgoing>,
    pub incoming: Vec<Incoming>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outgoing {
    pub to: String,
    /// These are the simulator's counts. A message counts as delivered when it has passed the injected faults.
    pub counts: Counts,
    /// The datagrams that have really left the host, and their bytes as Ethernet frames.
    pub datagrams: u64,
    pub bytes: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Incoming {
    pub from: String,
    pub received: u64,
    /// The messages that came after the command of the tick in which they were sent.
    pub late: u64,
    /// The age of the newest message in each tick, in ticks.
    pub ages: Histogram,
}

impl Briefing {
    pub const ROUTE: &str = "/emulator/briefing";

    pub fn of_agent_at(address: SocketAddr) -> Option<Self> {
        fetch(address, Self::ROUTE)
    }
}

impl Status {
    pub const ROUTE: &str = "/emulator/status";

    pub fn of_agent_at(address: SocketAddr) -> Option<Self> {
        fetch(address, Self::ROUTE)
    }
}

/// HTTP/1.0 has no chunks and closes after the answer, so this needs no client library.
fn fetch<T: DeserializeOwned>(address: SocketAddr, route: &str) -> Option<T> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT).ok()?;
    stream.set_read_timeout(Some(TIMEOUT)).ok()?;
    stream.write_all(format!("GET {route} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
    let mut answer = String::new();
    stream.take(LONGEST_ANSWER).read_to_string(&mut answer).ok()?;
    serde_json::from_str(answer.split_once("\r\n\r\n")?.1).ok()
}
