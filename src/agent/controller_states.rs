//! An agent's own states in one block of rollouts, and the law that moves them.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use crate::model::{Law, Tick, Tracking};
use crate::network::Inbox;
use crate::numeric::{Beside, BufferPool, Floats, InstructionSet, LaneSet, Lanes, PACK, Pack, Sparse, dispatch};
use crate::protocol::{Loads, Plan, Start};

/// An agent that delays its own values keeps them for so many ticks at most, which is the longest delay of a fault.
const LONGEST_MEMORY: usize = 10_001;

pub struct ControllerStates {
    /// This matrix and the next three are those of the [`Law`].
    message: Sparse,
    on_states: Sparse,
    on_heard: Vec<Sparse>,
    on_own: Vec<Sparse>,
    pub window: Range<Tick>,
    /// The agent's earlier messages with their ticks, if its law delays its own values.
    sent_before: Option<VecDeque<(Tick, Lanes)>>,
    period: Tick,
    lanes: usize,
    states: Lanes,
    /// The rows hold what the law adds to this tick's commands, and then the next states.
    sums: Lanes,
    messages: BufferPool,
    anti_windup: Option<AntiWindup>,
}

struct AntiWindup {
    tracking: Tracking,
    /// What a unit of the tracking state adds to each entry of the agent's message, and to its command by way of the law.
    in_message: Vec<f64>,
    in_command: f64,
    /// What the driver adds to the command before it meets its limits.
    offset: f64,
    /// Each lane has the change of the state that raises the command by one, and the last command within its limits.
    lanes: Vec<[f64; 2]>,
}

impl ControllerStates {
    /// The agent's own message is at `own` among those that it hears.
    pub fn new(law: &Law, own: usize, lanes: usize, plan: &Plan) -> Self {
        // A quiet rollout stands for one with vanishing signals, which no limit touches.
        let anti_windup = law.tracking.filter(|_| plan.loads != Loads::Quiet).map(|tracking| {
            let sent = law.message.column(law.measurements() + tracking.state);
            // A rollout that goes on from a saved state takes its first command for the last one.
            let applied = if plan.start == Start::Carried { f64::NAN } else { 0.0 };
            AntiWindup {
                tracking,
                in_message: sent.iter().copied().collect(),
                in_command: law.command_slope(own, tracking.state),
                offset: 0.0,
                lanes: vec![[0.0, applied]; lanes],
            }
        });
        Self {
            message: Sparse::from_dense(&law.message),
            on_states: Sparse::from_dense(&law.on_states),
            on_heard: law.on_heard.iter().map(Sparse::from_dense).collect(),
            on_own: law.on_own.iter().map(Sparse::from_dense).collect(),
            // A quiet rollout shows the loop with its controller on.
            window: if plan.loads == Loads::Quiet { 0..Tick::MAX } else { law.window.clone() },
            sent_before: law.delays_own.then(VecDeque::new),
            period: law.period,
            lanes,
            states: Lanes::zeros(law.states(), lanes),
            sums: Lanes::zeros(law.on_states.nrows(), lanes),
            messages: BufferPool::new(law.message.nrows(), lanes),
            anti_windup,
        }
    }

    /// Takes each lane's `gains` from the agent's own message to its first input, which the anti-windup must know.
    pub fn retune(&mut self, gains: &Lanes) {
        let Some(AntiWindup { in_message, in_command, lanes, .. }) = &mut self.anti_windup else { return };
        for (lane, [state_per_command, _]) in lanes.iter_mut().enumerate() {
            // One chunk may serve all lanes.
            let lane = if gains.has_shape(in_message.len(), PACK) { lane % PACK } else { lane };
            let slope = *in_command
                - in_message.iter().enumerate().map(|(entry, sent)| gains.get(entry, lane) * sent).sum::<f64>();
            *state_per_command = if slope == 0.0 { 0.0 } else { slope.recip() };
        }
    }

    /// Begins a tick, and returns the message that the law forms from the `measurement` and the states.
    pub fn message(&mut self, measurement: &Lanes, tick: Tick) -> Rc<Lanes> {
        let (message, every_lane) = (self.messages.renew(), LaneSet::first(self.lanes));
        message.packs_mut().fill(Pack::default());
        add_product(message, &self.message, [measurement, &self.states], every_lane, self.lanes);
        self.sums.packs_mut().fill(Pack::default());
        add_product(&mut self.sums, &self.on_states, [&self.states; 2], every_lane, self.lanes);
        if let Some(sent_before) = &mut self.sent_before {
            sent_before.drain(..sent_before.len().saturating_sub(LONGEST_MEMORY));
            sent_before.push_back((tick, self.messages.newest().clone()));
        }
        self.messages.share()
    }

    /// Takes the fresh messages in the inbox of each agent that is heard.
    pub fn hear<'a>(&mut self, inboxes: impl Iterator<Item = &'a Inbox> + Clone) {
        for (port, inbox) in inboxes.clone().enumerate() {
            for (lanes, message, [stamp, _]) in inbox.kept() {
                add_product(&mut self.sums, &self.on_heard[port], [message, &self.states], lanes, self.lanes);
                let Some(on_own) = self.on_own.get(port) else { continue };
                let of_that_tick =
                    self.sent_before.as_ref().and_then(|sent| sent.get(sent.partition_point(|own| own.0 < stamp)));
                let own = of_that_tick.map_or(self.messages.newest(), |own| &own.1);
                add_product(&mut self.sums, on_own, [own; 2], lanes, self.lanes);
            }
        }
        if let Some(sent_before) = &mut self.sent_before {
            let oldest = inboxes.map(|inbox| inbox.oldest_in_use(self.lanes)).min().unwrap_or(0);
            sent_before.drain(..sent_before.partition_point(|own| own.0 < oldest));
        }
    }

    /// Adds the law's terms to the `control`, and updates the states if that is due.
    pub fn act(&mut self, control: &mut Lanes, tick: Tick) {
        let (inputs, is_due) = (control.rows(), tick.is_multiple_of(self.period));
        for chunk in 0..self.lanes.div_ceil(PACK) {
            let (added, next) = self.sums.chunk(chunk).split_at(inputs);
            for (command, added) in control.chunk_mut(chunk).iter_mut().beside(added) {
                command.0 = std::array::from_fn(|lane| command.0[lane] + added.0[lane]);
            }
            if is_due {
                self.states.chunk_mut(chunk).copy_from_slice(next);
            }
        }
        let Some(AntiWindup { tracking, offset, lanes, .. }) = self.anti_windup.as_mut().filter(|_| is_due) else {
            return;
        };
        let Tracking { state, share, range: [least, most], ramp } = *tracking;
        for (lane, [state_per_command, applied]) in lanes.iter_mut().enumerate() {
            let wanted = control.get(0, lane);
            *applied = wanted.max(least - *offset).min(most - *offset).max(*applied - ramp).min(*applied + ramp);
            self.states.set(
                state,
                lane,
                self.states.get(state, lane) + share * *state_per_command * (*applied - wanted),
            );
        }
    }

    pub fn set_command_offset(&mut self, offset: f64) {
        self.anti_windup.iter_mut().for_each(|anti_windup| anti_windup.offset = offset);
    }

    /// A user's controller sets the states directly.
    pub fn states_mut(&mut self) -> &mut Lanes {
        &mut self.states
    }

    /// How many of the states go out with each message.
    pub fn sent(&self) -> usize {
        self.message.height() + self.states.rows() - self.message.width()
    }

    /// A crash sets the states back to zero.
    pub fn forget(&mut self) {
        [&mut self.states, &mut self.sums].into_iter().for_each(|values| values.packs_mut().fill(Pack::default()));
        self.anti_windup
            .iter_mut()
            .flat_map(|anti_windup| &mut anti_windup.lanes)
            .for_each(|[_, applied]| *applied = 0.0);
    }
}

/// Adds `matrix` × [first; second] to the `totals`, in the `chosen` of so many `lanes`. The other lanes' values need not be numbers.
fn add_product(totals: &mut Lanes, matrix: &Sparse, [first, second]: [&Lanes; 2], chosen: LaneSet, lanes: usize) {
    let is_every_lane = chosen == LaneSet::first(lanes);
    dispatch!(InstructionSet::new(), simd => {
        for chunk in 0..lanes.div_ceil(PACK) {
            let (first, second, bits) = (first.chunk(chunk), second.chunk(chunk), chosen.chunk(chunk));
            for (row, total) in totals.chunk_mut(chunk).iter_mut().enumerate() {
                let mut sum = Floats::of(simd, total);
                for &(column, weight) in matrix.row(row) {
                    let values = if column < first.len() { &first[column] } else { &second[column - first.len()] };
                    let term = Floats::of(simd, values) * weight;
                    sum = sum + if is_every_lane { term } else { term.masked(bits) };
                }
                *total = sum.pack();
            }
        }
    });
}
