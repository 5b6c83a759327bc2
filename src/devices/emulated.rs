//! A Modbus server for each device of a site. To the simulator it is a controller that takes a real tick to answer.

use std::collections::{BTreeMap, BTreeSet};
use std::future::{Ready, ready};
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::modbus::{Words, new_runtime, places, words_of};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::model::{Fault, Register, RegisterTable, Scenario, Site, Station, Tick};
use crate::runtime::{Answer, ControllerHabits, JointController, Question};

/// The plant's ticks begin this share of a tick before the agents'. So the agents read fresh values, and have the rest
/// of the tick for their messages and commands.
const LEAD: f64 = 0.2;
const POLL: Duration = Duration::from_millis(20);

/// How an emulation has gone.
#[derive(Clone, Default)]
pub struct Emulation {
    /// The ticks that the emulator itself ended more than a tick too late.
    pub late_ticks: u64,
    /// For each agent, the control periods in which it wrote no command.
    pub periods_without_command: Vec<u64>,
}

pub struct EmulatedDevices {
    shared: Arc<Shared>,
    dt: f64,
    control_period: Tick,
    common_period: Tick,
    /// For each agent, how many values it has among the observations, and the ticks in which it is off the grid.
    widths: Vec<usize>,
    pauses: Vec<Vec<Range<Tick>>>,
    /// The servers end when this is dropped.
    _stop: tokio::sync::oneshot::Sender<()>,
}

struct Shared {
    stations: Vec<Station>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The registers of each device and unit.
    memories: BTreeMap<(SocketAddr, u8), Words>,
    /// The devices say that they are busy until the first tick, and after the last.
    is_running: bool,
    start: Option<Instant>,
    /// When each agent last asked for its measurements, and whether it has written in this control period.
    asked: Vec<Option<Instant>>,
    has_written: Vec<bool>,
    emulation: Emulation,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn memory(&mut self, station: &Station) -> &mut Words {
        self.memories.entry((station.device, station.unit_id)).or_default()
    }

    fn store(&mut self, station: &Station, register: Register, words: Vec<u16>) {
        self.memory(station).extend(places(register).zip(words));
    }
}

impl EmulatedDevices {
    pub fn serve(site: &Site, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        let agents = site.stations.len();
        let emulation = Emulation { late_ticks: 0, periods_without_command: vec![0; agents] };
        let mut state =
            State { asked: vec![None; agents], has_written: vec![false; agents], emulation, ..State::default() };
        for station in &site.stations {
            station.commands.iter().for_each(|signal| state.store(station, signal.register, signal.encode(0.0)));
            station.heartbeat.into_iter().for_each(|register| state.store(station, register, vec![0]));
        }
        let shared = Arc::new(Shared { stations: site.stations.clone(), state: state.into() });
        let runtime = new_runtime()?;
        for device in BTreeSet::from_iter(site.stations.iter().map(|station| station.device)) {
            let listener = runtime.block_on(tokio::net::TcpListener::bind(device)).map_err(|cause| {
                Error::input(format!("cannot serve a device on {device}: {cause}"))
                    .help("each `device` of the site must be a free port of this host")
            })?;
            let service = DeviceService { shared: shared.clone(), device };
            runtime.spawn(async move {
                let accept = |stream: tokio::net::TcpStream, _| {
                    stream.set_nodelay(true).ok();
                    ready(Ok(Some((service.clone(), stream))))
                };
                let server = Server::new(listener);
                // A connection that fails while it is being accepted must not end the server.
                while server.serve(&accept, drop).await.is_err() {
                    tokio::time::sleep(POLL).await;
                }
            });
        }
        let (_stop, stopped) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || runtime.block_on(stopped));
        let width = |agent: usize| {
            let widths = scenario.structure.widths(agent);
            widths.iter().sum::<usize>() + 2 * (widths.len() - 1)
        };
        let pauses = |agent| {
            faults.iter().filter(|fault| scenario.pauses(fault, agent)).map(|trip| trip.window.clone()).collect()
        };
        Ok(Self {
            shared,
            dt: scenario.dt,
            control_period: scenario.control_period,
            common_period: scenario.common_period(),
            widths: (0..agents).map(width).collect(),
            pauses: (0..agents).map(pauses).collect(),
            _stop,
        })
    }

    /// Returns the agents that have not asked their device within so many `seconds`.
    pub fn wait_for_agents(&self, seconds: f64) -> Result<Vec<usize>> {
        let start = Instant::now();
        loop {
            let missing =
                Vec::from_iter((0..self.widths.len()).filter(|&agent| self.shared.state().asked[agent].is_none()));
            if missing.is_empty() || start.elapsed().as_secs_f64() > seconds {
                return Ok(missing);
            }
            interrupt::check()?;
            std::thread::sleep(POLL);
        }
    }

    pub fn finish(&self) -> Emulation {
        let mut state = self.shared.state();
        state.is_running = false;
        state.emulation.clone()
    }

    /// Sleeps until so many `ticks` after `start`, and returns by how many ticks that moment has been missed.
    fn sleep_until(&self, start: Instant, ticks: f64) -> Result<f64> {
        loop {
            interrupt::check()?;
            match ticks * self.dt - start.elapsed().as_secs_f64() {
                left if left > 0.0 => std::thread::sleep(Duration::from_secs_f64(left.min(0.1))),
                left => return Ok(-left / self.dt),
            }
        }
    }

    /// Waiting agents ask once in each common period, so the first tick begins just before they ask again.
    fn wait_for_first_tick(&self) -> Result<()> {
        let asked = self.shared.state().asked.iter().flatten().max().copied().unwrap_or_else(Instant::now);
        let period = f64::from(self.common_period);
        let periods = ((asked.elapsed().as_secs_f64() / self.dt + LEAD) / period).ceil();
        self.sleep_until(asked, periods * period - LEAD)?;
        self.shared.state().start = Some(Instant::now());
        Ok(())
    }

    fn publish(&self, tick: Tick, mut observations: &[f64]) {
        let mut state = self.shared.state();
        for (agent, station) in self.shared.stations.iter().enumerate() {
            let own = observations.split_off(..self.widths[agent]).unwrap_or_default();
            for (signal, &value) in station.measurements.iter().zip(own) {
                signal.iter().for_each(|signal| state.store(station, signal.register, signal.encode(value)));
            }
            let is_online = !self.pauses[agent].iter().any(|window| window.contains(&tick));
            for (register, word) in [(station.counter, tick as u16), (station.online, is_online.into())] {
                register.into_iter().for_each(|register| state.store(station, register, vec![word]));
            }
        }
        state.is_running = true;
    }
}

impl JointController for EmulatedDevices {
    fn habits(&self) -> ControllerHabits {
        ControllerHabits::default()
    }

    fn begin(&self) -> Result<()> {
        self.wait_for_first_tick()
    }

    fn ask(&self, _: Question, tick: Tick, observations: Vec<f64>) -> Result<Answer> {
        self.publish(tick, &observations);
        let start = self.shared.state().start.unwrap_or_else(Instant::now);
        let lateness = self.sleep_until(start, f64::from(tick + 1))?;
        let (mut state, mut values) = (self.shared.state(), Vec::new());
        state.emulation.late_ticks += u64::from(lateness > 1.0);
        for (agent, station) in self.shared.stations.iter().enumerate() {
            if (tick + 1).is_multiple_of(self.control_period) {
                let has_written = std::mem::take(&mut state.has_written[agent]) || station.commands.is_empty();
                state.emulation.periods_without_command[agent] += u64::from(!has_written);
            }
            let commands =
                station.commands.iter().map(|signal| signal.decode(&words_of(state.memory(station), signal.register)));
            // A device ignores a set-point that is no number.
            values.extend(commands.map(|value| if value.is_finite() { value } else { 0.0 }));
        }
        Ok(Answer { values, logged: Vec::new() })
    }
}

#[derive(Clone)]
struct DeviceService {
    shared: Arc<Shared>,
    device: SocketAddr,
}

impl DeviceService {
    /// Reads so many registers, after it has stored any words that are `written` to them.
    fn access(
        &self,
        unit_id: u8,
        table: RegisterTable,
        first: u16,
        count: usize,
        written: &[u16],
    ) -> std::result::Result<Vec<u16>, ExceptionCode> {
        let (mut state, addresses) = (self.shared.state(), usize::from(first)..usize::from(first) + count);
        let is_touched = |register: Register| register.table == table && addresses.contains(&register.address.into());
        let stations = self.shared.stations.iter().enumerate();
        for (agent, station) in
            stations.filter(|(_, station)| (station.device, station.unit_id) == (self.device, unit_id))
        {
            if station.read_registers().chain(station.written_registers()).any(is_touched) {
                state.asked[agent] = Some(Instant::now());
            }
            state.has_written[agent] |=
                state.is_running && !written.is_empty() && station.written_registers().any(is_touched);
        }
        if !state.is_running {
            return Err(ExceptionCode::ServerDeviceBusy);
        } else if !(1..=125).contains(&count) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let memory = state.memories.get_mut(&(self.device, unit_id)).ok_or(ExceptionCode::GatewayTargetDevice)?;
        let words: Option<Vec<u16>> = addresses.clone().map(|address| memory.get(&(table, address)).copied()).collect();
        let words = words.ok_or(ExceptionCode::IllegalDataAddress)?;
        memory.extend(addresses.map(|address| (table, address)).zip(written.iter().copied()));
        Ok(words)
    }
}

impl Service for DeviceService {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<std::result::Result<Response, ExceptionCode>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let read = |table, first, count: u16| self.access(slave, table, first, count.into(), &[]);
        let write = |first, words: &[u16]| self.access(slave, RegisterTable::Holding, first, words.len(), words);
        ready(match request {
            Request::ReadInputRegisters(first, count) => {
                read(RegisterTable::Input, first, count).map(Response::ReadInputRegisters)
            }
            Request::ReadHoldingRegisters(first, count) => {
                read(RegisterTable::Holding, first, count).map(Response::ReadHoldingRegisters)
            }
            Request::WriteSingleRegister(first, word) => {
                write(first, &[word]).map(|_| Response::WriteSingleRegister(first, word))
            }
            Request::WriteMultipleRegisters(first, words) => {
                write(first, &words).map(|_| Response::WriteMultipleRegisters(first, words.len() as u16))
            }
            _ => Err(ExceptionCode::IllegalFunction),
        })
    }
}
