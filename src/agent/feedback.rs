//! What an agent does in a tick: the one definition, which every driver uses.
//!
//! [`FeedbackLoop`] is a state machine with no clock and no socket, after the model of quinn-proto. A driver
//!
//! 1. hands over what has arrived, with the time, through `handle_measurement` and `handle_message`;
//! 2. calls `handle_timeout` once the time that `poll_timeout` names has come;
//! 3. after each of these calls, sends whatever `poll_transmit` yields.
//!
//! A measurement opens a tick, and the agent sends its state. The agent gives its command when it has heard all its
//! neighbours, or else at its deadline. A message that misses the deadline counts as one that arrives in the next tick.

use std::rc::Rc;

use smallvec::SmallVec;

use super::controller_states::ControllerStates;
use super::excitation::{Dither, TrialExcitation};
use super::layout::Layout;
use crate::model::{Law, Tick};
use crate::network::{Inbox, Transmitter};
use crate::numeric::{
    Beside, BufferPool, Histogram, InstructionSet, LaneSet, Lanes, PACK, Pack, Simd, dispatch, subtract_products,
};
use crate::protocol::Plan;
use crate::protocol::{DitherSize, PackedMessages, StateMessage, encoded_len};

/// A moment on the driver's clock, which may be virtual.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Time {
    pub tick: Tick,
    /// The share of that tick which has passed, from 0 to 1.
    pub fraction: f32,
}

impl Time {
    #[inline(always)]
    pub fn start_of(tick: Tick) -> Self {
        Self { tick, fraction: 0.0 }
    }
}

/// Something that the agent wants to send.
pub enum Transmit {
    /// The agent's state goes to every neighbour, in a message of so many `bytes`. It is offered in every tick, and its
    /// `lanes` are the rollouts in which the agent has chosen to send, which may be none.
    State { packed: PackedMessages, bytes: u64 },
    /// The command goes to the agent's actuators.
    Command(Rc<Lanes>),
}

/// A user's controller for one agent in one block of rollouts. Its `observations` are what [`FeedbackLoop::observe`] gives.
pub trait AgentController {
    /// The rollouts in which the agent sends the measurement that it has just taken.
    fn sends(&mut self, tick: Tick, observations: &[f64]) -> LaneSet;

    /// Overwrites zeros with what [`FeedbackLoop::handle_inputs`] takes.
    fn control(&mut self, tick: Tick, observations: &[f64], inputs: &mut [f64]);

    /// Gives the controller's own signals in the first rollout, each with its name.
    fn log(&self, record: &mut dyn FnMut(&str, f64));
}

/// What an agent has of one agent that it hears.
struct Source {
    inbox: Inbox,
    /// Each input has one entry, with each lane's gains on that agent's states. One chunk may serve all lanes.
    gains: SmallVec<[Lanes; 1]>,
    /// The ages of the newest state from that agent, over all ticks and lanes.
    ages: Histogram,
}

/// One agent in one block of rollouts.
pub struct FeedbackLoop {
    /// The share of a tick for which the agent waits for its neighbours. It is zero in lockstep, where a message that is
    /// not delayed by whole ticks takes no time.
    pub deadline: f32,
    /// If there is a user's controller, it decides in place of the gains.
    pub controller: Option<Box<dyn AgentController>>,
    /// The layout is copied so that it lies beside the other fields in memory.
    layout: Layout,
    level: InstructionSet,
    lanes: usize,
    /// The tick whose command is given next.
    tick: Tick,
    /// Whether that tick is open: the agent has measured, and waits for its neighbours.
    is_waiting: bool,
    unsent_state: Option<PackedMessages>,
    has_unsent_command: bool,
    /// There is one for each agent that this agent hears, including itself.
    sources: Vec<Source>,
    own_states: Option<Box<ControllerStates>>,
    controls: BufferPool,
    transmitter: Transmitter,
    /// The size of a message without its stamp, which is the only part that varies in size.
    bytes_beside_stamp: u64,
    excitation: TrialExcitation,
    dither: Option<Box<Dither>>,
    /// Each sampled tick has one entry, with the states in use in one lane after another.
    samples: Vec<Vec<f64>>,
}

impl FeedbackLoop {
    /// The `gains` go by the agent heard, then by input.
    pub fn new(
        layout: Layout,
        lanes: usize,
        gains: Vec<Vec<Lanes>>,
        law: Option<(&Law, &Plan)>,
        excitation: TrialExcitation,
        dither: Option<Dither>,
    ) -> Self {
        let length = law.map_or(layout.widths[layout.own], |(law, _)| law.length(layout.own));
        let mut own_states = law.map(|(law, plan)| Box::new(ControllerStates::new(law, layout.own, lanes, plan)));
        own_states.iter_mut().zip(gains[layout.own].first()).for_each(|(own_states, gains)| own_states.retune(gains));
        let source = |gains: Vec<_>| Source {
            inbox: Inbox::default(),
            gains: gains.into_iter().collect(),
            ages: Histogram::default(),
        };
        let stamp = 0;
        let states = &Lanes::zeros(length, 1);
        let message = StateMessage { from: layout.index, stamp, states, lane: 0, precision: layout.policy.precision };
        Self {
            deadline: 0.0,
            controller: None,
            level: InstructionSet::new(),
            bytes_beside_stamp: encoded_len(&message) - encoded_len(&stamp),
            lanes,
            tick: 0,
            is_waiting: false,
            unsent_state: None,
            has_unsent_command: false,
            own_states,
            sources: gains.into_iter().map(source).collect(),
            controls: BufferPool::new(layout.free.len(), lanes),
            transmitter: Transmitter::new(layout.policy, length, lanes),
            excitation,
            dither: dither.map(Box::new),
            samples: Vec::new(),
            layout,
        }
    }

    /// Opens the tick of `now`, unless that tick has had its measurement. Ticks that the driver slept through get no command.
    #[inline]
    pub fn handle_measurement(&mut self, now: Time, mut states: Rc<Lanes>) {
        if now.tick < self.tick + Tick::from(self.is_waiting) {
            return;
        }
        self.tick = now.tick;
        self.is_waiting = true;
        if let Some(own_states) = &mut self.own_states {
            states = own_states.message(&states, now.tick);
        }
        let stamp = now.tick;
        if self.layout.is_down(stamp) {
            // With nothing in its inboxes, a crashed agent commands zero.
            self.sources.iter_mut().for_each(|source| source.inbox.forget());
            self.transmitter.forget();
            self.own_states.iter_mut().for_each(|own_states| own_states.forget());
            self.unsent_state = Some(PackedMessages { stamp, lanes: LaneSet::NONE, states });
            return;
        }
        let packed = PackedMessages { stamp, lanes: LaneSet::first(self.lanes), states };
        self.sources[self.layout.own].inbox.receive(packed.clone(), stamp);
        if self.layout.is_paused(stamp) {
            self.transmitter.forget();
            self.unsent_state = Some(PackedMessages { lanes: LaneSet::NONE, ..packed });
            return;
        }
        self.unsent_state = Some(self.transmitter.send(packed));
        if self.controller.is_some() {
            self.ask_whether_to_send();
        }
    }

    #[cold]
    fn ask_whether_to_send(&mut self) {
        let mut observations = Vec::new();
        self.observe(&mut observations);
        if let Some(lanes) = self.controller.as_mut().map(|controller| controller.sends(self.tick, &observations)) {
            self.send_only_in(lanes);
        }
    }

    /// Withholds this tick's state in all but these `lanes`, if it has not been collected yet.
    pub fn send_only_in(&mut self, lanes: LaneSet) {
        self.unsent_state.iter_mut().for_each(|packed| packed.lanes = packed.lanes & lanes);
    }

    /// The states that wait to be collected, if the first lane has one among them.
    pub fn about_to_send(&self) -> Option<&Lanes> {
        self.unsent_state.as_ref().filter(|packed| packed.lanes.chunk(0) & 1 == 1).map(|packed| &*packed.states)
    }

    pub fn last_commands(&self) -> &Lanes {
        self.controls.newest()
    }

    /// Takes the state of the neighbour that is at `port` among the agents heard.
    #[inline]
    pub fn handle_message(&mut self, now: Time, port: usize, mut packed: PackedMessages) {
        if !self.is_waiting {
            self.tick = self.tick.max(now.tick);
        }
        // A neighbour whose clock is ahead must not have a negative age, nor shut out its own later messages.
        packed.stamp = packed.stamp.min(self.tick);
        self.sources[port].inbox.receive(packed, self.tick);
    }

    /// When [`Self::handle_timeout`] must be called, which may be in the past. It is `None` between ticks.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Time> {
        let is_missing = |source: &Source| !source.inbox.has_message_of(self.tick, self.lanes);
        let must_wait = self.deadline > 0.0 && self.sources.iter().any(is_missing);
        self.is_waiting.then_some(Time { tick: self.tick, fraction: if must_wait { self.deadline } else { 0.0 } })
    }

    /// Closes the tick with a command from what has arrived, if the time for that has come.
    #[inline]
    pub fn handle_timeout(&mut self, now: Time) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            if self.is_holding() {
                self.hold();
            } else if self.controller.is_some() {
                self.ask_controller();
            } else {
                self.apply_row(true);
            }
        }
    }

    /// Whether the agent keeps its last command: while its unit is off the grid, or its controller is switched off.
    #[inline(always)]
    fn is_holding(&self) -> bool {
        let is_off = self.own_states.as_ref().is_some_and(|own_states| !own_states.window.contains(&self.tick));
        (is_off || self.layout.is_paused(self.tick)) && !self.layout.is_down(self.tick)
    }

    /// Closes the tick with the last command. The ages and the samples are noted as in any tick.
    #[cold]
    fn hold(&mut self) {
        let last = self.controls.share();
        self.apply_row(false);
        self.controls.newest_mut().clone_from(&last);
    }

    /// Closes the tick with a command that was decided outside the agent. Each lane in turn has its inputs, and then any
    /// values to send. No message expires, since a user's controller sees the ages and judges for itself.
    pub fn handle_inputs(&mut self, inputs: &[f64]) {
        if self.is_holding() {
            return self.hold();
        }
        let (control, is_down) = (self.controls.renew(), self.layout.is_down(self.tick));
        let (commands, mut states) =
            (control.rows(), self.own_states.as_mut().map(|own_states| own_states.states_mut()));
        for (lane, values) in inputs.chunks((inputs.len() / self.lanes).max(1)).enumerate() {
            for (row, value) in values.iter().map(|&value| if is_down { 0.0 } else { value }).enumerate() {
                match states.as_mut().filter(|_| row >= commands) {
                    Some(states) => states.set(row - commands, lane, value),
                    None => control.set(row, lane, value),
                }
            }
        }
        for (_, source) in self.sources.iter_mut().enumerate().filter(|(port, _)| *port != self.layout.own) {
            source.inbox.note_ages(self.tick, self.lanes as u64, &mut source.ages);
        }
        self.close_tick();
    }

    /// The next thing to send. A state or a command that is not collected gives way to the next of its kind.
    #[inline(always)]
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        if let Some(packed) = self.unsent_state.take() {
            let bytes = self.bytes_beside_stamp + encoded_len(&packed.stamp);
            return Some(Transmit::State { packed, bytes });
        }
        std::mem::take(&mut self.has_unsent_command).then(|| Transmit::Command(self.controls.share()))
    }

    /// Commands u = −K y, plus the terms of the agent's own states and any excitation.
    #[inline]
    fn apply_row(&mut self, moves_states: bool) {
        dispatch!(self.level, simd => self.apply_gains(simd));
        if let Some(own_states) = self.own_states.as_mut().filter(|_| moves_states) {
            own_states.hear(self.sources.iter().map(|source| &source.inbox));
            own_states.act(self.controls.newest_mut(), self.tick);
        }
        if !self.excitation.is_idle() && self.excitation.excite(self.tick, self.controls.newest_mut()) {
            self.samples.push(self.states_in_use());
        }
        if let Some(dither) = self.dither.as_mut().filter(|_| !self.layout.is_down(self.tick)) {
            dither.add_to(self.controls.newest_mut());
        }
        self.close_tick();
    }

    #[inline(always)]
    fn apply_gains<S: Simd>(&mut self, simd: S) {
        let control = self.controls.renew();
        let every_lane = LaneSet::first(self.lanes);
        for pack in control.packs_mut() {
            *pack = Pack::default();
        }
        for (port, Source { inbox, gains, ages }) in self.sources.iter_mut().enumerate() {
            inbox.expire(self.tick, self.layout.policy.hold_for);
            if port != self.layout.own {
                inbox.note_ages(self.tick, self.lanes as u64, ages);
            }
            for (lanes, states) in inbox.fresh() {
                for (input, gains) in gains.iter().enumerate() {
                    subtract_products(simd, gains, states, (lanes != every_lane).then_some(lanes), control, input);
                }
            }
        }
    }

    /// A crashed agent's controller is not asked.
    fn ask_controller(&mut self) {
        let mut observations = Vec::new();
        self.observe(&mut observations);
        let mut inputs = vec![0.0; self.lanes * self.inputs_per_lane()];
        if let Some(controller) = self.controller.as_mut().filter(|_| !self.layout.is_down(self.tick)) {
            controller.control(self.tick, &observations, &mut inputs);
        }
        self.handle_inputs(&inputs);
    }

    #[inline(always)]
    fn close_tick(&mut self) {
        self.tick += 1;
        self.is_waiting = false;
        self.has_unsent_command = true;
    }

    /// How many values [`Self::handle_inputs`] takes for each lane.
    pub fn inputs_per_lane(&self) -> usize {
        self.layout.free.len() + self.own_states.as_ref().map_or(0, |own_states| own_states.sent())
    }

    /// Appends what the agent has, lane by lane: its own values, and then for each neighbour the newest values, their
    /// age, and whether they are fresh. If none have come, the age counts from tick 0.
    pub fn observe(&self, values: &mut Vec<f64>) {
        let Self { layout, tick, .. } = self;
        // Under a controller of the user's own, all agents send as many values.
        let sent = self.own_states.as_ref().map_or(0, |own_states| own_states.sent());
        let width = layout.width() + sent + (sent + 2) * (layout.widths.len() - 1);
        let start = values.len();
        values.resize(start + width * self.lanes, 0.0);
        let (values, mut first) = (&mut values[start..], 0);
        for port in [layout.own].into_iter().chain((0..layout.widths.len()).filter(|&port| port != layout.own)) {
            let (rows, is_neighbour) = (layout.widths[port] + sent, port != layout.own);
            if is_neighbour && !layout.is_down(*tick) {
                values.chunks_mut(width).for_each(|lane| lane[first + rows] = f64::from(*tick));
            }
            for (lanes, states, [stamp, arrived]) in self.sources[port].inbox.kept() {
                let marks = [f64::from(tick - stamp), f64::from(tick - arrived <= layout.policy.hold_for)];
                for lane in lanes.iter() {
                    let (own, rest) = values[lane * width + first..].split_at_mut(rows);
                    own.iter_mut()
                        .beside(states.chunk(lane / PACK))
                        .for_each(|(value, pack)| *value = pack.0[lane % PACK]);
                    if is_neighbour {
                        rest[..2].copy_from_slice(&marks);
                    }
                }
            }
            first += rows + if is_neighbour { 2 } else { 0 };
        }
    }

    /// Tells the anti-windup what the driver adds to the first command.
    pub fn set_command_offset(&mut self, offset: f64) {
        self.own_states.iter_mut().for_each(|own_states| own_states.set_command_offset(offset));
    }

    /// Takes a layout that differs only in when the agent is crashed or paused.
    pub fn amend(&mut self, layout: Layout) {
        self.layout = layout;
    }

    /// The age that the newest state from `port` had in the last tick.
    pub fn age(&self, port: usize) -> Option<Tick> {
        self.sources[port].inbox.newest().map(|stamp| self.tick.saturating_sub(stamp + 1))
    }

    pub fn is_down(&self, tick: Tick) -> bool {
        self.layout.is_down(tick)
    }

    /// Goes on with this `row`, given column by column, and with dither of these `sizes`.
    pub fn retune(&mut self, row: &[f64], sizes: &[DitherSize]) {
        let mut entries = row.iter();
        for (source, &width) in self.sources.iter_mut().zip(&self.layout.widths) {
            for state in 0..width {
                for (gains, &entry) in source.gains.iter_mut().zip(entries.by_ref().take(sizes.len())) {
                    (0..PACK).for_each(|lane| gains.set(state, lane, entry));
                }
            }
        }
        let own_gains = self.sources[self.layout.own].gains.first();
        self.own_states.iter_mut().zip(own_gains).for_each(|(own_states, gains)| own_states.retune(gains));
        self.dither.iter_mut().for_each(|dither| dither.sizes = sizes.into());
    }

    /// Appends the first lane's measurement and commands of the last tick.
    pub fn append_last_tick(&self, values: &mut Vec<f64>) {
        let own = self.sources[self.layout.own].inbox.gathered(self.layout.widths[self.layout.own], self.lanes);
        for signals in [&*own, self.controls.newest()] {
            values.extend((0..signals.rows()).map(|row| signals.get(row, 0)));
        }
    }

    fn states_in_use(&self) -> Vec<f64> {
        let width = self.layout.width();
        let mut first = 0;
        let mut samples = vec![0.0; width * self.lanes];
        for (source, &rows) in self.sources.iter().zip(&self.layout.widths) {
            for (lanes, states) in source.inbox.fresh() {
                for lane in lanes.iter() {
                    let values = samples[lane * width + first..][..rows].iter_mut();
                    values.enumerate().for_each(|(row, value)| *value = states.get(row, lane));
                }
            }
            first += rows;
        }
        samples
    }

    /// One histogram for each agent heard, of the ages of its newest state over all ticks and lanes.
    pub fn ages(&self) -> impl Iterator<Item = &Histogram> {
        self.sources.iter().map(|source| &source.ages)
    }

    /// Appends the sampled states, lane by lane.
    pub fn append_samples(&self, values: &mut Vec<f64>) {
        let width = self.layout.width();
        let length = self.samples.first().map_or(0, Vec::len);
        values.reserve_exact(length * self.samples.len());
        for first in (0..length).step_by(width.max(1)) {
            self.samples.iter().for_each(|samples| values.extend(&samples[first..][..width]));
        }
    }
}
