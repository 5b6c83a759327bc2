//! The count of every message.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::model::{End, Side};
use crate::numeric::Histogram;

/// Why a message was dropped.
#[derive(Clone, Copy, Debug)]
pub enum DropCause {
    Cut,
    Outage,
    Loss,
    Burst,
    Corrupt,
    Overflow,
    Crash,
    Trace,
    Jam,
}

pub const CAUSES: [&str; 9] = ["cut", "outage", "loss", "burst", "corrupt", "overflow", "crash", "trace", "jam"];

/// Messages of the modelled network. Each field is counted where it happens, and
/// `sent` + `duplicates` = `delivered` + `dropped()` + `in_flight`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub sent: u64,
    pub duplicates: u64,
    pub delivered: u64,
    /// There is one count for each of [`CAUSES`].
    pub drops: [u64; CAUSES.len()],
    /// The messages that were still on their way when their rollout ended.
    pub in_flight: u64,
    /// The sent messages that repeat a lost one.
    pub retries: u64,
    /// The total size of all sent messages.
    pub bytes: u64,
    /// The most messages, and bytes, sent on one link in one second of a rollout.
    pub peak: [u64; 2],
    /// The delay of each delivered message, and the age of the receiver's newest state in each tick. Both are in ticks.
    pub delay: Histogram,
    pub age: Histogram,
}

impl Counts {
    pub fn dropped(&self) -> u64 {
        self.drops.iter().fold(0, |sum, &drops| sum.saturating_add(drops))
    }
}

impl AddAssign<&Counts> for Counts {
    fn add_assign(&mut self, other: &Counts) {
        let totals = [
            &mut self.sent,
            &mut self.duplicates,
            &mut self.delivered,
            &mut self.in_flight,
            &mut self.retries,
            &mut self.bytes,
        ];
        let more = [other.sent, other.duplicates, other.delivered, other.in_flight, other.retries, other.bytes];
        for (total, more) in totals.into_iter().zip(more).chain(self.drops.iter_mut().zip(other.drops)) {
            *total = total.saturating_add(more);
        }
        self.peak = [0, 1].map(|unit| self.peak[unit].max(other.peak[unit]));
        self.delay += &other.delay;
        self.age += &other.age;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    State,
    Order,
    Report,
    /// A sample goes from an agent to the historian, and a live order goes back.
    Sample,
    LiveOrder,
    /// A measurement or a command goes between an agent and the grid. Both ends of its route are the agent.
    Instrument(Side),
}

impl MessageKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Order | Self::LiveOrder => "order",
            Self::Sample => "sample",
            Self::Report => "report",
            Self::Instrument(Side::Sensor) => "measurement",
            Self::Instrument(Side::Actuator) => "command",
        }
    }
}

/// One kind of message on one directed link.
#[derive(Clone, Debug)]
pub struct Route {
    pub from: End,
    pub to: End,
    pub kind: MessageKind,
    pub counts: Counts,
}

/// All that was sent in some rollouts.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub routes: Vec<Route>,
    pub rollouts: u64,
    /// The ticks of all rollouts together.
    pub ticks: u64,
}

impl Traffic {
    pub fn state(&self) -> Counts {
        self.total(|kind| kind == MessageKind::State)
    }

    pub fn coordination(&self) -> Counts {
        self.total(|kind| matches!(kind, MessageKind::Order | MessageKind::Report))
    }

    pub fn historian(&self) -> Counts {
        self.total(|kind| matches!(kind, MessageKind::Sample | MessageKind::LiveOrder))
    }

    /// The counts of measurements or of commands. They are `None` if no fault or policy could touch those messages,
    /// since they are then not counted one by one.
    pub fn instruments(&self, side: Side) -> Option<Counts> {
        let wanted = MessageKind::Instrument(side);
        self.routes.iter().any(|route| route.kind == wanted).then(|| self.total(|kind| kind == wanted))
    }

    fn total(&self, wanted: impl Fn(MessageKind) -> bool) -> Counts {
        let mut total = Counts::default();
        self.routes.iter().filter(|route| wanted(route.kind)).for_each(|route| total += &route.counts);
        total
    }
}
