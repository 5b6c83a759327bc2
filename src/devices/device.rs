//! An agent's device, as signals: measurements that are checked, and commands that are guarded.

use std::time::Duration;

use super::command_guard::{CommandGuard, Mode};
use super::modbus::{ModbusClient, Trouble, words_of};
use crate::error::Result;
use crate::model::{Site, Station};
use crate::output::format::figure;

/// A device may take a tick to answer, or this many seconds if that is longer.
const LEAST_TIMEOUT: f64 = 0.5;
/// A counter that stands still for so many seconds, and for so many ticks, shows that the measurements are stale.
const STALE_SECONDS: f64 = 1.0;
const STALE_TICKS: f64 = 3.0;

pub struct Reading {
    /// There is a value for each of the agent's measurements, which is zero for ∫ACE.
    pub values: Vec<f64>,
    pub is_online: bool,
    /// Why the values must not be used, if they must not.
    pub flaw: Option<Trouble>,
}

pub struct Device {
    pub station: Station,
    pub client: ModbusClient,
    pub guard: CommandGuard,
    may_write: bool,
    /// Whether the guard knows the device's set-points. A device that has failed may have restarted with others.
    has_taken_over: bool,
    /// The counter's last value, and when it changed.
    counter: Option<(Vec<u16>, f64)>,
    stale_time: f64,
    heartbeat: u16,
}

impl Device {
    pub fn new(site: &Site, agent: usize, dt: f64, may_write: bool, integrates: bool) -> Result<Self> {
        let station = site.stations[agent].clone();
        let timeout = Duration::try_from_secs_f64(dt.max(LEAST_TIMEOUT)).unwrap_or(Duration::MAX);
        Ok(Self {
            client: ModbusClient::new(station.device, station.unit_id, timeout)?,
            guard: CommandGuard::new(&station.commands, site.hold_time, site.ramp_time, integrates),
            station,
            may_write,
            has_taken_over: false,
            counter: None,
            stale_time: STALE_SECONDS.max(STALE_TICKS * dt),
            heartbeat: 0,
        })
    }

    /// `now` is in seconds.
    pub fn read(&mut self, now: f64) -> std::result::Result<Reading, Trouble> {
        let words = self.client.read(self.station.read_registers());
        // A device that refuses its measurements may still take commands, which must then go to their safe values.
        self.has_taken_over &= self.client.is_connected();
        if !self.has_taken_over && self.client.is_connected() {
            self.take_over()?;
        }
        let words = words?;
        let mut flaw = None;
        if let Some(counter) = self.station.counter.map(|counter| words_of(&words, counter)) {
            match &self.counter {
                Some((last, since)) if *last == counter => {
                    flaw = (now - since >= self.stale_time).then(|| "the device's counter stands still".into());
                }
                _ => self.counter = Some((counter, now)),
            }
        }
        let is_online = self.station.online.is_none_or(|online| words_of(&words, online) != [0]);
        let mut values = Vec::new();
        for signal in &self.station.measurements {
            let value = signal.as_ref().map_or(0.0, |signal| signal.decode(&words_of(&words, signal.register)));
            if let Some(signal) = signal.as_ref().filter(|signal| !signal.admits(value)) {
                let value = if value.is_finite() { figure(value) } else { "no number".into() };
                flaw =
                    Some(format!("`{}` is {value}, which is absurd; check its register and its range", signal.label));
            }
            values.push(value);
        }
        Ok(Reading { values, is_online, flaw })
    }

    fn take_over(&mut self) -> std::result::Result<(), Trouble> {
        let commands = &self.station.commands;
        let words = self.client.read(commands.iter().map(|signal| signal.register))?;
        let present = Vec::from_iter(commands.iter().map(|signal| signal.decode(&words_of(&words, signal.register))));
        self.guard.take_over(&present);
        self.has_taken_over = true;
        Ok(())
    }

    /// Passes the controller's commands through the guard, and writes the result if the agent may.
    pub fn command(&mut self, now: f64, wanted: Option<&[f64]>) -> (Mode, std::result::Result<bool, Trouble>) {
        let mode = self.guard.advance(now, wanted);
        if !self.may_write || !self.has_taken_over {
            return (mode, Ok(false));
        }
        self.heartbeat = self.heartbeat.wrapping_add(1);
        let commands = self.station.commands.iter().zip(self.guard.commands());
        let mut numbers = Vec::from_iter(commands.map(|(signal, &value)| (signal.register, signal.encode(value))));
        numbers.extend(self.station.heartbeat.map(|register| (register, vec![self.heartbeat])));
        let written = self.client.write(&numbers);
        self.has_taken_over = written.is_ok();
        (mode, written.map(|()| true))
    }
}
