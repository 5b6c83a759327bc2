//! An agent's UDP socket. A thread of its own checks each datagram, so that a flood of bad ones cannot hold up a tick.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use super::datagram::{Codec, Datagram, Rejection};
use crate::error::{Error, Result};

/// So many authentic datagrams may wait for the agent.
const BACKLOG: usize = 4096;
/// The sender of a link has no clock beyond this tick, so sums of ticks cannot overflow.
const LAST_TICK: u64 = 1 << 62;

type Rejections = [AtomicU64; Rejection::NAMES.len()];

pub struct NeighbourSocket {
    socket: UdpSocket,
    codec: Codec,
    index: u16,
    addresses: Vec<SocketAddr>,
    arrivals: Receiver<Datagram>,
    rejections: Arc<Rejections>,
    /// The tick and the serial of the last datagram to each agent.
    last_sent: BTreeMap<u16, (u64, u8)>,
}

impl NeighbourSocket {
    /// `addresses` has that of each agent.
    pub fn open(index: usize, addresses: Vec<SocketAddr>, codec: Codec) -> Result<Self> {
        let unusable = |cause| {
            Error::input(format!("cannot listen on {}: {cause}", addresses[index]))
                .help("check that this is an address of this host, and that the agent is not running already")
        };
        let socket = UdpSocket::bind(addresses[index]).map_err(unusable)?;
        let (listener, rejections) = (socket.try_clone().map_err(unusable)?, Arc::new(Rejections::default()));
        let (arrive, arrivals) = sync_channel(BACKLOG);
        let mut gate = Gate { codec: codec.clone(), index: index as u16, newest: BTreeMap::new() };
        let counts = rejections.clone();
        std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            loop {
                match listener.recv(&mut buffer).map(|length| gate.admit(&buffer[..length])) {
                    Ok(Ok(datagram)) => _ = arrive.try_send(datagram),
                    Ok(Err(rejection)) => _ = counts[rejection as usize].fetch_add(1, Ordering::Relaxed),
                    // Some systems report here that an earlier datagram found nobody.
                    Err(_) => std::thread::sleep(Duration::from_millis(1)),
                }
            }
        });
        Ok(Self { socket, codec, index: index as u16, addresses, arrivals, rejections, last_sent: BTreeMap::new() })
    }

    /// Returns whether the datagram has left this host.
    pub fn send(&mut self, to: usize, tick: u64, age: u16, values: Vec<f64>) -> bool {
        let serial = match self.last_sent.get(&(to as u16)) {
            Some(&(last, serial)) if last == tick => serial.saturating_add(1),
            _ => 0,
        };
        self.last_sent.insert(to as u16, (tick, serial));
        let bytes = self.codec.encode(&Datagram { tick, serial, from: self.index, to: to as u16, age, values });
        self.addresses.get(to).is_some_and(|address| self.socket.send_to(&bytes, address).is_ok())
    }

    pub fn receive(&self, timeout: Duration) -> Option<Datagram> {
        self.arrivals.recv_timeout(timeout).ok()
    }

    pub fn reject(&self, rejection: Rejection) {
        self.rejections[rejection as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub fn rejections(&self) -> [u64; Rejection::NAMES.len()] {
        self.rejections.each_ref().map(|count| count.load(Ordering::Relaxed))
    }
}

struct Gate {
    codec: Codec,
    index: u16,
    /// The tick and the serial of the newest datagram from each agent.
    newest: BTreeMap<u16, (u64, u8)>,
}

impl Gate {
    /// A datagram that a later one has overtaken counts as replayed, since its values would not be used anyway.
    fn admit(&mut self, bytes: &[u8]) -> std::result::Result<Datagram, Rejection> {
        let datagram = self.codec.decode(bytes)?;
        let number = (datagram.tick, datagram.serial);
        if datagram.tick > LAST_TICK {
            return Err(Rejection::Malformed);
        } else if datagram.to != self.index || self.newest.get(&datagram.from).is_some_and(|&newest| newest >= number) {
            return Err(Rejection::Replayed);
        }
        self.newest.insert(datagram.from, number);
        Ok(datagram)
    }
}
