//! The agent's state machine under a driver that is not in lockstep: a queue of events at any times.

use std::rc::Rc;

use nalgebra::dmatrix;

use super::feedback::{FeedbackLoop, Time, Transmit};
use super::layout::Layout;
use super::row::Agent;
use crate::model::{Policy, Tick};
use crate::numeric::{LaneSet, Lanes};
use crate::protocol::{PackedMessages, Plan};

#[derive(Clone, Copy)]
enum Event {
    Measurement(f64),
    /// A neighbour's port, its stamp and its state.
    Message(usize, Tick, f64),
    /// The driver wakes for no reason.
    Nothing,
}
use Event::{Measurement, Message, Nothing};

/// The agent waits for half a tick, and commands u = y₀ + 10 y₁ + 100 y₂, so each digit shows what it had of one agent.
fn agent(hold_for: Tick) -> FeedbackLoop {
    let layout = Layout {
        pauses: Vec::new(),
        index: 0,
        widths: vec![1; 3],
        own: 0,
        free: vec![vec![0, 1, 2]],
        policy: Policy { hold_for, ..Policy::PLAIN },
        down: Vec::new(),
        reference_state: None,
    };
    let agent = Agent::new(layout, dmatrix![-1.0, -10.0, -100.0], 1);
    let mut feedback_loop = agent.feedback_loop(&Plan::new(1, 0, vec![0, 100]), 0..1);
    feedback_loop.deadline = 0.5;
    feedback_loop
}

fn one_value(value: f64) -> Rc<Lanes> {
    let mut lanes = Lanes::zeros(1, 1);
    lanes.set(0, 0, value);
    lanes.into()
}

/// What the agent has sent, each with its time in ticks.
#[derive(Default)]
struct Sent {
    states: Vec<(f32, f64)>,
    commands: Vec<(f32, f64)>,
}

/// Sleeps until the next event or the agent's timeout, whichever comes first.
fn drive(agent: &mut FeedbackLoop, events: &[(f32, Event)]) -> Sent {
    let (mut events, mut clock, mut sent) = (events.iter().peekable(), 0.0, Sent::default());
    loop {
        let timeout = agent.poll_timeout().map(|due| (due.tick as f32 + due.fraction).max(clock));
        let event = events.next_if(|(time, _)| timeout.is_none_or(|timeout| *time < timeout)).copied();
        let Some((time, event)) = event.or(timeout.map(|time| (time, Nothing))) else { return sent };
        clock = time;
        let now = Time { tick: clock as Tick, fraction: clock.fract() };
        match event {
            Measurement(value) => agent.handle_measurement(now, one_value(value)),
            Message(port, stamp, value) => agent.handle_message(
                now,
                port,
                PackedMessages { stamp, lanes: LaneSet::first(1), states: one_value(value) },
            ),
            Nothing => agent.handle_timeout(now),
        }
        while let Some(transmit) = agent.poll_transmit() {
            match transmit {
                Transmit::State { packed, .. } => sent.states.push((clock, packed.states.get(0, 0))),
                Transmit::Command(command) => sent.commands.push((clock, command.get(0, 0))),
            }
        }
    }
}

#[test]
fn an_agent_sends_at_once_and_acts_as_soon_as_it_has_heard_every_neighbour() {
    let events = [(0.0, Message(1, 0, 2.0)), (0.1, Measurement(1.0)), (0.2, Nothing), (0.3, Message(2, 0, 3.0))];
    let sent = drive(&mut agent(0), &events);
    assert_eq!((sent.states, sent.commands), (vec![(0.1, 1.0)], vec![(0.3, 321.0)]));
}

#[test]
fn a_silent_neighbour_is_awaited_until_the_deadline_and_its_last_state_is_held_and_then_dropped() {
    let mut events = vec![(0.0, Message(2, 0, 3.0))];
    events
        .extend((0..3).flat_map(|tick| [(tick as f32, Measurement(1.0)), (tick as f32 + 0.25, Message(1, tick, 2.0))]));
    assert_eq!(drive(&mut agent(1), &events).commands, [(0.25, 321.0), (1.5, 321.0), (2.5, 21.0)]);
}

#[test]
fn a_message_that_misses_the_deadline_is_used_in_the_next_tick_unless_a_newer_one_has_come() {
    let late = [(0.0, Measurement(1.0)), (0.7, Message(1, 0, 2.0)), (0.8, Message(2, 0, 3.0))];
    let next = [(1.0, Measurement(4.0)), (1.2, Message(2, 1, 5.0)), (1.3, Message(2, 0, 3.0))];
    let mut agent = agent(0);
    assert_eq!(drive(&mut agent, &[late, next].concat()).commands, [(0.5, 1.0), (1.5, 524.0)]);
    assert_eq!([agent.age(1), agent.age(2)], [Some(1), Some(0)]);
}

#[test]
fn a_repeated_measurement_skipped_ticks_and_a_neighbours_fast_clock_do_no_harm() {
    let first = [(0.0, Measurement(1.0)), (0.1, Measurement(9.0)), (0.2, Message(1, 70, 2.0)), (0.6, Measurement(9.0))];
    let later = [(2.5, Message(2, 2, 9.0)), (7.0, Message(1, 7, 5.0)), (7.25, Measurement(4.0)), (7.3, Nothing)];
    let sent = drive(&mut agent(0), &[first, later].concat());
    assert_eq!((sent.states, sent.commands), (vec![(0.0, 1.0), (7.25, 4.0)], vec![(0.5, 21.0), (7.5, 54.0)]));
}

#[test]
fn a_users_controller_decides_at_the_deadline_and_sees_who_is_silent() {
    let mut agent = agent(0);
    struct Constant;
    impl super::AgentController for Constant {
        fn sends(&mut self, _: u32, _: &[f64]) -> LaneSet {
            LaneSet::first(1)
        }
        fn control(&mut self, tick: u32, observations: &[f64], inputs: &mut [f64]) {
            assert_eq!((tick, observations), (3, &[1.0, 2.0, 1.0, 1.0, 0.0, 3.0, 0.0][..]));
            inputs[0] = 7.0;
        }
        fn log(&self, _: &mut dyn FnMut(&str, f64)) {}
    }
    agent.controller = Some(Box::new(Constant));
    assert_eq!(drive(&mut agent, &[(3.0, Measurement(1.0)), (3.1, Message(1, 2, 2.0))]).commands, [(3.5, 7.0)]);
}
