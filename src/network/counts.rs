use std::ops::AddAssign;

use serde::Serialize;

/// Messages of the modelled network. Each field is counted where it happens, and
/// `sent` = `delivered` + `dropped` + `in_flight`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    pub sent: u64,
    pub delivered: u64,
    pub dropped: u64,
    /// Still on their way when their rollout ended.
    pub in_flight: u64,
    /// Of all that were sent.
    pub bytes: u64,
}

impl AddAssign<&Counts> for Counts {
    fn add_assign(&mut self, other: &Counts) {
        self.sent += other.sent;
        self.delivered += other.delivered;
        self.dropped += other.dropped;
        self.in_flight += other.in_flight;
        self.bytes += other.bytes;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    State,
    Order,
    Report,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Order => "order",
            Self::Report => "report",
        }
    }
}

/// One kind of message on one directed link. An end that is `None` is the coordinator.
#[derive(Clone, Debug)]
pub struct Route {
    pub from: Option<usize>,
    pub to: Option<usize>,
    pub kind: Kind,
    pub counts: Counts,
}

/// All that was sent in some rollouts.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub routes: Vec<Route>,
    pub rollouts: u64,
    /// Summed over the rollouts.
    pub ticks: u64,
}

impl Traffic {
    pub fn state(&self) -> Counts {
        self.total(|kind| kind == Kind::State)
    }

    pub fn coordination(&self) -> Counts {
        self.total(|kind| kind != Kind::State)
    }

    fn total(&self, wanted: impl Fn(Kind) -> bool) -> Counts {
        let mut total = Counts::default();
        self.routes.iter().filter(|route| wanted(route.kind)).for_each(|route| total += &route.counts);
        total
    }
}
