//! Decides when the rows walk. Single steps crawl along a flat valley, and their decrement there is as small as at an
//! optimum. So learning tries a walk before it ends, and walks on for as long as that pays.

use serde::{Deserialize, Serialize};

use super::constants::{LONGEST_WALK, PAIRS, SMALL_DECREMENT, SMALL_FALL, VALLEY_STRETCH, WALK_PAUSE, WALK_SHARE};
use super::rounds::Rounds;
use super::walk::{Pace, Walk};
use crate::model::Tick;

#[derive(Clone, Serialize, Deserialize)]
pub struct Valley {
    pub pace: Pace,
    /// The rollouts spent from which it is worth another try.
    due: u64,
    trail: Option<Trail>,
    /// Whether the budget has ended walks that still paid.
    pub leads_on: bool,
}

/// Walks, one after another.
#[derive(Clone, Serialize, Deserialize)]
struct Trail {
    /// The rollouts that are kept for settling on the bounds afterwards.
    reserve: u64,
    /// The rollouts spent when it began or last had paid, and the share of the cost that it has gained since.
    paid_at: u64,
    fall: f64,
    has_paid: bool,
}

impl Valley {
    pub const UNTRIED: Self = Self { pace: Pace::UNKNOWN, due: 0, trail: None, leads_on: false };

    /// Begins to walk, unless it has not long ago. Returns whether it has begun.
    pub fn enter(&mut self, rounds: &Rounds) -> bool {
        let reserve = rounds.spent().min(rounds.left() / 4);
        let trail = Trail { reserve, paid_at: rounds.spent(), fall: 0.0, has_paid: false };
        self.trail = (rounds.spent() >= self.due).then_some(trail);
        self.trail.is_some()
    }

    /// With its batches. `None` if it walks no more.
    pub fn next_walk(&mut self, rounds: &Rounds) -> Option<(Walk, usize)> {
        let trail = self.trail.as_ref()?;
        let batches = |rollouts: u64| (rollouts as usize / (2 * PAIRS)).min(LONGEST_WALK);
        let wanted = batches((WALK_SHARE * trail.paid_at as f64) as u64);
        // The line search needs some too.
        let room = batches(rounds.left().saturating_sub(trail.reserve) * 3 / 4);
        let walk = self.pace.walk(wanted.min(room)).filter(|_| 2 * room >= wanted);
        if walk.is_none() {
            self.leads_on |= trail.has_paid && room < wanted;
            self.trail = None;
        }
        Some((walk?, wanted.min(room)))
    }

    /// Takes the share of the cost that a walk would gain, and whether its noise has spoilt it. Returns whether to take it.
    pub fn judge_walk(&mut self, rounds: &Rounds, fall: f64, is_spoilt: bool) -> bool {
        let Some(trail) = &mut self.trail else { return false };
        // The first must be worth leaving a gain that has settled.
        let (gained, least) = if trail.has_paid { (trail.fall + fall, SMALL_FALL) } else { (fall, SMALL_DECREMENT) };
        trail.fall = gained;
        if gained > least {
            *trail = Trail { paid_at: rounds.spent(), fall: 0.0, has_paid: true, ..*trail };
        }
        let has_paid = trail.has_paid;
        let is_overdue = rounds.spent() as f64 >= trail.paid_at as f64 * (1.0 + 2.0 * WALK_SHARE);
        if is_overdue || !(has_paid || is_spoilt) {
            (self.trail, self.due) = (None, rounds.spent().saturating_mul(if has_paid { 1 } else { WALK_PAUSE }));
        }
        has_paid
    }

    /// How many times as long as usual a rollout is.
    pub fn stretch(&self) -> Tick {
        if self.trail.as_ref().is_some_and(|trail| trail.has_paid) { VALLEY_STRETCH } else { 1 }
    }
}
