//! An agent's connection to its device. It connects whenever it must, and no call waits for long.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{Request, Response, Slave};

use crate::error::{Error, Result};
use crate::model::{Register, RegisterTable};
use crate::numeric::Histogram;

/// One request may read 125 registers or write 123. This leaves room for a number of four.
const MOST_WORDS: usize = 120;

/// The words of some registers, by table and address.
pub type Words = BTreeMap<(RegisterTable, usize), u16>;

/// What went wrong with a device, in words.
pub type Trouble = String;

pub fn places(register: Register) -> impl Iterator<Item = (RegisterTable, usize)> {
    register.addresses().map(move |address| (register.table, address))
}

pub fn words_of(words: &Words, register: Register) -> Vec<u16> {
    places(register).map(|place| words.get(&place).copied().unwrap_or(0)).collect()
}

pub fn new_runtime() -> Result<Runtime> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|cause| Error::failed(format!("cannot open sockets: {cause}")))
}

pub struct ModbusClient {
    runtime: Runtime,
    device: SocketAddr,
    unit_id: u8,
    timeout: Duration,
    connection: Option<Context>,
    pub connections: u64,
    /// The time of each answered request, in microseconds.
    pub round_trips: Histogram,
}

impl ModbusClient {
    pub fn new(device: SocketAddr, unit_id: u8, timeout: Duration) -> Result<Self> {
        let runtime = new_runtime()?;
        Ok(Self {
            runtime,
            device,
            unit_id,
            timeout,
            connection: None,
            connections: 0,
            round_trips: Histogram::default(),
        })
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    pub fn read(&mut self, registers: impl Iterator<Item = Register>) -> std::result::Result<Words, Trouble> {
        let mut words = Words::new();
        for (table, first, count) in runs(registers) {
            let request = match table {
                RegisterTable::Input => Request::ReadInputRegisters(first as u16, count as u16),
                RegisterTable::Holding => Request::ReadHoldingRegisters(first as u16, count as u16),
            };
            match self.call(request, first)? {
                Response::ReadInputRegisters(read) | Response::ReadHoldingRegisters(read) if read.len() == count => {
                    words.extend((first..).map(|address| (table, address)).zip(read));
                }
                _ => return Err(format!("the device's answer for the register {first} has the wrong length")),
            }
        }
        Ok(words)
    }

    pub fn write(&mut self, numbers: &[(Register, Vec<u16>)]) -> std::result::Result<(), Trouble> {
        let words = Words::from_iter(numbers.iter().flat_map(|(register, words)| places(*register).zip(words.clone())));
        for (table, first, count) in runs(numbers.iter().map(|number| number.0)) {
            let run = Vec::from_iter(words.range((table, first)..(table, first + count)).map(|(_, &word)| word));
            self.call(Request::WriteMultipleRegisters(first as u16, run.into()), first)?;
        }
        Ok(())
    }

    /// After any failure but a refusal, the connection is closed, since a late answer would be taken for the next one.
    fn call(&mut self, request: Request<'static>, first: usize) -> std::result::Result<Response, Trouble> {
        let earlier = self.connection.take();
        let exchange = async {
            let mut connection = match earlier {
                Some(connection) => connection,
                None => {
                    let stream = TcpStream::connect(self.device).await?;
                    stream.set_nodelay(true)?;
                    self.connections += 1;
                    tcp::attach_slave(stream, Slave(self.unit_id))
                }
            };
            let start = Instant::now();
            // The crate gives the system's last error for a closed connection, which may have nothing to do with it.
            let answer = connection.call(request).await.map_err(|cause| match cause {
                tokio_modbus::Error::Transport(_) => io::Error::other("the connection has broken"),
                tokio_modbus::Error::Protocol(cause) => io::Error::other(cause),
            })?;
            self.round_trips.add(start.elapsed().as_micros().try_into().unwrap_or(u32::MAX), 1);
            Ok::<_, io::Error>((connection, answer))
        };
        match self.runtime.block_on(async { tokio::time::timeout(self.timeout, exchange).await }) {
            Ok(Ok((connection, answer))) => {
                self.connection = Some(connection);
                answer.map_err(|code| format!("the device refuses the register {first} ({code})"))
            }
            Ok(Err(cause)) => Err(format!("the device at {} cannot be reached ({cause})", self.device)),
            Err(_) => Err(format!("the device at {} does not answer", self.device)),
        }
    }
}

/// Joins adjacent registers into runs of (table, first address, count). Devices may refuse a request that spans a gap,
/// and a number that is split between two requests may change in between.
fn runs(registers: impl Iterator<Item = Register>) -> Vec<(RegisterTable, usize, usize)> {
    let sorted = std::collections::BTreeSet::from_iter(
        registers.map(|register| (register.table, register.addresses().start, register.addresses().end)),
    );
    let mut runs: Vec<(RegisterTable, usize, usize)> = Vec::new();
    for (table, start, end) in sorted {
        match runs.last_mut() {
            Some((own, first, count)) if *own == table && start <= *first + *count && end - *first <= MOST_WORDS => {
                *count = (*count).max(end - *first);
            }
            _ => runs.push((table, start, end - start)),
        }
    }
    runs
}
