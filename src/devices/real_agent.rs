//! Drives one agent's feedback loop on the wall clock.
//!
//! The agent counts its own ticks from the first answer of its device. The times of faults and of a controller go by
//! those. Messages and the log go by the site's clock, which all agents share.

use std::ops::Range;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::agent_log::AgentLog;
use super::clock::SiteClock;
use super::command_guard::Mode;
use super::datagram::{Codec, Datagram, Rejection};
use super::device::{Device, Reading};
use super::metrics;
use super::modbus::Trouble;
use super::neighbours::NeighbourSocket;
use super::status::{Briefing, Incoming, Outgoing, Status};
use crate::agent::{Agent, FeedbackLoop, Layout, Time, Transmit};
use crate::error::Result;
use crate::interrupt;
use crate::model::{Names, Site, Tick};
use crate::network::{Link, LinkSpec};
use crate::numeric::{LaneSet, Lanes};
use crate::protocol::{PackedMessages, Plan};

/// A datagram that was sent more than so many seconds ago may be a recording from before the receiver started.
const OLDEST_DATAGRAM: f64 = 5.0;
/// The agent looks for a signal at least this often.
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// All that a real agent is told. As in a simulation, that has no model and no other agent's row.
pub struct RealAgentSettings {
    pub agent: Agent,
    pub plan: Plan,
    pub links: Vec<Arc<LinkSpec>>,
    pub names: Names,
    /// The agents that it hears, itself too, each with the length of its message.
    pub heard: Vec<(usize, usize)>,
    pub dt: f64,
    pub control_period: Tick,
    pub common_period: Tick,
    /// The ticks in which an injected crash leaves the device without commands.
    pub silences: Vec<Range<Tick>>,
    pub may_write: bool,
    /// Whether the first command has an integrator of the agent's own ACE.
    pub integrates: bool,
}

pub struct RealAgent {
    settings: RealAgentSettings,
    feedback_loop: FeedbackLoop,
    links: Vec<Link>,
    clock: SiteClock,
    /// The site's tick that is the agent's tick 0, once its device has answered.
    origin: Option<u64>,
    /// The agent's next tick. Its links have been through all earlier ones.
    next_tick: Tick,
    /// The site's tick of the last command, and when the last tick began.
    commanded: u64,
    began: Option<Instant>,
    /// The site's tick from which the agent may again tell a lagging sender the time.
    may_tell_time: u64,
    socket: NeighbourSocket,
    device: Device,
    /// What the last command was, and whether the device has taken it.
    mode: Mode,
    is_written: bool,
    has_trouble: bool,
    log: AgentLog,
    status: Status,
    published: Arc<Mutex<Status>>,
}

impl RealAgent {
    pub fn start(settings: RealAgentSettings, site: &Site, briefing: &Briefing, log: AgentLog) -> Result<Self> {
        let RealAgentSettings { agent, plan, links, names, heard, dt, .. } = &settings;
        let (index, name) = (agent.layout().index, |agent: usize| names.all()[agent].clone());
        let addresses = site.stations.iter().map(|station| station.address).collect();
        let socket = NeighbourSocket::open(index, addresses, Codec::new(&site.key, agent.layout().policy.precision))?;
        let neighbours = heard.iter().filter(|heard| heard.0 != index);
        let status = Status {
            name: name(index),
            outgoing: links.iter().map(|spec| Outgoing { to: name(spec.to), ..Outgoing::default() }).collect(),
            incoming: neighbours.map(|heard| Incoming { from: name(heard.0), ..Incoming::default() }).collect(),
            ..Status::default()
        };
        let published = Arc::new(Mutex::new(status.clone()));
        metrics::serve(site.stations[index].address, briefing, published.clone(), *dt)?;
        let mut feedback_loop = agent.feedback_loop(plan, 0..1);
        feedback_loop.deadline = site.deadline as f32;
        Ok(Self {
            feedback_loop,
            links: links.iter().map(|spec| Link::new(spec, plan, 0..1)).collect(),
            clock: SiteClock::new(*dt),
            origin: None,
            next_tick: 0,
            commanded: 0,
            began: None,
            may_tell_time: 0,
            socket,
            device: Device::new(site, index, *dt, settings.may_write, settings.integrates)?,
            mode: Mode::Holding,
            is_written: false,
            has_trouble: false,
            log,
            status,
            published,
            settings,
        })
    }

    /// Runs for so many `ticks`, or until a signal comes.
    pub fn run(mut self, ticks: Tick) -> Status {
        let mut last = self.clock.tick();
        while self.next_tick < ticks && interrupt::check().is_ok() {
            let site_tick = self.clock.tick();
            if site_tick == last {
                self.receive(self.clock.until(last + 1, 0.0).min(LONGEST_WAIT));
                continue;
            }
            last = site_tick;
            // All agents begin at a multiple of the common period, so that they send and command in the same ticks.
            if self.origin.is_some() || site_tick.is_multiple_of(self.settings.common_period.into()) {
                self.tick(site_tick);
                self.publish();
            }
        }
        // The neighbours' last messages may still be on their way.
        while self.receive(LONGEST_WAIT.min(self.clock.until(last + 1, 0.0))) && self.clock.tick() == last {}
        self.publish();
        self.status
    }

    fn own_tick(&self, site_tick: u64) -> Tick {
        site_tick.saturating_sub(self.origin.unwrap_or(site_tick)).try_into().unwrap_or(Tick::MAX - 1)
    }

    fn tick(&mut self, site_tick: u64) {
        let began = Instant::now();
        let tick = self.own_tick(site_tick).max(self.next_tick);
        let now = f64::from(tick) * self.settings.dt;
        let reading = self.device.read(now);
        if let (Err(trouble), None) = (&reading, self.origin) {
            return self.note_trouble(Some(trouble));
        }
        self.origin.get_or_insert(site_tick);
        if let Some(earlier) = self.began.replace(began) {
            let jitter = ((began - earlier).as_secs_f64() - self.settings.dt).abs();
            self.status.jitter.add((1e6 * jitter) as u32, 1);
        }
        self.status.missed_deadlines += u64::from(tick - self.next_tick);
        let usable = reading.as_ref().ok().filter(|reading| reading.flaw.is_none());
        let wanted = usable.and_then(|reading| self.control(site_tick, tick, reading));
        self.pass_idle_ticks(tick + 1, site_tick);

        let is_silent = self.settings.silences.iter().any(|window| window.contains(&tick));
        let mut write_trouble = None;
        if tick.is_multiple_of(self.settings.control_period) && !is_silent {
            let (mode, written) = self.device.command(now, wanted.as_deref());
            self.mode = mode;
            self.feedback_loop.set_command_offset(self.device.guard.lasting_offset());
            self.is_written = written == Ok(true);
            write_trouble = written.err();
        }
        self.commanded = site_tick;
        self.status.ticks += 1;
        self.status.missed_deadlines += u64::from(self.own_tick(self.clock.tick()) > tick);
        self.status.ticks_without_measurement += u64::from(usable.is_none());
        self.status.failed_writes += u64::from(write_trouble.is_some());
        self.append_to_log(site_tick, reading.as_ref().ok());
        self.note_trouble(reading.map_or_else(Some, |reading| reading.flaw).or(write_trouble).as_ref());
    }

    /// Sends the agent's state, waits for its neighbours, and returns the controller's commands.
    fn control(&mut self, site_tick: u64, tick: Tick, reading: &Reading) -> Option<Vec<f64>> {
        self.pass_idle_ticks(tick, site_tick);
        let pauses = Vec::from_iter((!reading.is_online).then_some(0..Tick::MAX));
        self.feedback_loop.amend(Layout { pauses, ..self.settings.agent.layout().clone() });
        self.feedback_loop.handle_measurement(Time::start_of(tick), Rc::new(Lanes::of_one_lane(&reading.values)));
        if let Some(Transmit::State { packed, bytes }) = self.feedback_loop.poll_transmit() {
            self.send(&packed, bytes, site_tick);
        }
        while let Some(deadline) = self.feedback_loop.poll_timeout() {
            let left = self.clock.until(site_tick, deadline.fraction.into());
            if left.is_zero() {
                // What has arrived already counts, even if the agent itself is late.
                while self.receive(Duration::ZERO) {}
                self.feedback_loop.handle_timeout(deadline);
            } else {
                self.receive(left);
            }
        }
        match self.feedback_loop.poll_transmit()? {
            Transmit::Command(commands) => Some(commands.first_lane()),
            Transmit::State { .. } => None,
        }
    }

    /// The links' faults and delays go on in the ticks before `end` in which the agent has sent nothing.
    fn pass_idle_ticks(&mut self, end: Tick, site_tick: u64) {
        let length = self.settings.heard[self.settings.agent.layout().own].1;
        while self.next_tick < end {
            let nothing =
                PackedMessages { stamp: self.next_tick, lanes: LaneSet::NONE, states: Lanes::zeros(length, 1).into() };
            self.send(&nothing, 1, site_tick);
        }
    }

    /// Passes one tick's message through each link, and sends what the injected faults let through.
    fn send(&mut self, packed: &PackedMessages, encoded: u64, site_tick: u64) {
        self.next_tick = packed.stamp + 1;
        for (link, status) in self.links.iter_mut().zip(&mut self.status.outgoing) {
            let (to, bytes) = (link.spec().to, link.spec().policy.framing.of_values(packed.states.rows(), encoded));
            link.carry(packed, encoded, |due| {
                let age = (packed.stamp - due.stamp).try_into().unwrap_or(u16::MAX);
                if !due.lanes.is_empty() && self.socket.send(to, site_tick, age, due.states.first_lane()) {
                    status.datagrams += 1;
                    status.bytes += bytes;
                }
            });
        }
    }

    /// Waits for one datagram, and returns whether one has come.
    fn receive(&mut self, timeout: Duration) -> bool {
        let Some(datagram) = self.socket.receive(timeout) else { return false };
        if let Err(rejection) = self.accept(datagram) {
            self.socket.reject(rejection);
        }
        true
    }

    fn accept(
        &mut self,
        Datagram { tick: sent, from, age, values, .. }: Datagram,
    ) -> std::result::Result<(), Rejection> {
        // The agent's own ticks go on without a leap, but keep their place in the common period.
        let (left_out, period) = (self.clock.catch_up(sent), u64::from(self.settings.common_period));
        self.origin.iter_mut().for_each(|origin| *origin += left_out / period * period);
        if values.is_empty() {
            return Ok(());
        }
        let (from, now, own) = (usize::from(from), self.clock.tick(), self.settings.agent.layout().own);
        let port = self.settings.heard.iter().position(|&heard| heard == (from, values.len()));
        let port = port.filter(|&port| port != own).ok_or(Rejection::Mismatched)?;
        // A sender that hears nothing from this agent has no other way to learn that its clock is behind.
        if now > sent + 1 && now >= self.may_tell_time && self.links.iter().all(|link| link.spec().to != from) {
            self.may_tell_time = now + self.settings.dt.recip().ceil() as u64;
            self.socket.send(from, now, 0, Vec::new());
        }
        if now.saturating_sub(sent + 1) as f64 * self.settings.dt > OLDEST_DATAGRAM {
            return Err(Rejection::Replayed);
        }
        let incoming = &mut self.status.incoming[port - usize::from(port > own)];
        incoming.received += 1;
        incoming.late += u64::from(sent <= self.commanded);
        if self.origin.is_some() {
            let stamp = self.own_tick(sent.saturating_sub(age.into()));
            let packed = PackedMessages { stamp, lanes: LaneSet::first(1), states: Lanes::of_one_lane(&values).into() };
            self.feedback_loop.handle_message(Time::start_of(self.own_tick(now)), port, packed);
        }
        Ok(())
    }

    fn append_to_log(&mut self, site_tick: u64, reading: Option<&Reading>) {
        let signals = self.device.station.measurements.iter().enumerate().filter(|(_, signal)| signal.is_some());
        let measured = signals.map(|(index, _)| reading.map_or(f64::NAN, |reading| reading.values[index]));
        let values = measured.chain(self.device.guard.commands().iter().copied());
        // Between two commands, the mode is that of the last one.
        let is_usable = reading.is_some_and(|reading| reading.flaw.is_none());
        let state = if is_usable || self.mode != Mode::Controlling { self.mode } else { Mode::Holding };
        self.log.append(site_tick as f64 * self.settings.dt, state.name(), self.is_written, values);
    }

    /// Only the beginning and the end of a trouble are told.
    fn note_trouble(&mut self, trouble: Option<&Trouble>) {
        let name = &self.status.name;
        match (std::mem::replace(&mut self.has_trouble, trouble.is_some()), trouble) {
            (false, Some(trouble)) if self.origin.is_none() => {
                tracing::info!("{name} waits for its device, since {trouble}")
            }
            (false, Some(trouble)) => tracing::warn!("{name} has stopped controlling, since {trouble}"),
            (true, None) => tracing::info!("{name} is controlling"),
            (false, None) | (true, Some(_)) => {}
        }
    }

    fn publish(&mut self) {
        let (status, client) = (&mut self.status, &self.device.client);
        status.is_controlling = self.origin.is_some() && !self.has_trouble && self.mode == Mode::Controlling;
        status.rejections = self.socket.rejections();
        status.connections = client.connections;
        status.round_trips.clone_from(&client.round_trips);
        let labels = self.device.station.commands.iter().map(|signal| signal.label.clone());
        status.commands = labels.zip(self.device.guard.commands().iter().copied()).collect();
        status.outgoing.iter_mut().zip(&self.links).for_each(|(own, link)| own.counts = link.counts_so_far());
        let own = self.settings.agent.layout().own;
        let ages = self.feedback_loop.ages().enumerate().filter(|(port, _)| *port != own);
        status.incoming.iter_mut().zip(ages).for_each(|(link, (_, ages))| link.ages.clone_from(ages));
        // A tick never waits for a client that reads the metrics.
        if let Ok(mut published) = self.published.try_lock() {
            published.clone_from(status);
        }
    }
}
