//! The stopping rule: learning has converged when the latter half of its rollouts has gained next to nothing.
//!
//! The gap to the optimum of a stochastic descent falls as 1 / rollouts. So the fall in cost over the latter half is
//! also an estimate of the gap that is left.

use serde::{Deserialize, Serialize};

use super::oracle::{GREATEST_MULTIPLIER, Oracle};
use super::rounds::Rounds;
use crate::model::Stop;
use crate::numeric::Uncertain;

/// Learning may stop when the gap is below this share of the cost, by a standard error.
pub const SMALL_GAP: f64 = 2e-3;
/// The first epochs are single steps, which say too little.
const LEAST_EPOCHS: usize = 6;
/// Learning gives up after this many epochs in a row whose step the test of stability has refused.
const PATIENCE: u32 = 12;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stopping {
    /// For each epoch, its rollouts and the share of the cost that it gained.
    epochs: Vec<(usize, Uncertain)>,
    setbacks: u32,
}

impl Stopping {
    pub fn note_epoch(&mut self, rollouts: usize, fall: Uncertain) {
        self.epochs.push((rollouts, fall));
    }

    pub fn note_setback(&mut self, is_held_back: bool) {
        self.setbacks = if is_held_back { self.setbacks + 1 } else { 0 };
    }

    /// The share of the cost that the latter half of the rollouts has gained.
    pub fn gap(&self) -> Option<Uncertain> {
        let mut left = self.epochs.iter().map(|epoch| epoch.0).sum::<usize>() as f64 / 2.0;
        let within_half = |&(rollouts, fall): &(usize, Uncertain)| {
            let share = (left / rollouts as f64).min(1.0);
            left -= rollouts as f64;
            (share > 0.0).then(|| fall.scaled(share))
        };
        self.epochs.iter().rev().map_while(within_half).reduce(Uncertain::plus)
    }

    /// Returns `None` if learning goes on.
    pub fn verdict(&self, rounds: &Rounds, oracle: &Oracle) -> Option<Stop> {
        if self.setbacks >= PATIENCE {
            return Some(if rounds.is_discounted() { Stop::NoStableStart } else { Stop::Diverged });
        }
        let gap = self.gap().filter(|_| self.epochs.len() >= LEAST_EPOCHS)?;
        let gap = gap.value + gap.error();
        if oracle.is_out_of_reach() {
            // With λ at its cap, the Lagrangian is about `GREATEST_MULTIPLIER` times the cost.
            (gap < SMALL_GAP * GREATEST_MULTIPLIER).then_some(Stop::BoundOutOfReach)
        } else {
            (gap < SMALL_GAP && oracle.is_satisfied()).then_some(Stop::Converged)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::Scripted;

    /// The rule after epochs that grow by a quarter, with a true gap of `scale` / rollouts. Also returns that gap.
    fn after(epochs: i32, scale: f64, variance: f64) -> (Stopping, f64) {
        let (mut stopping, mut spent) = (Stopping::default(), 1.0);
        for epoch in 0..epochs {
            let rollouts = (100.0 * 1.25f64.powi(epoch)).round();
            stopping.note_epoch(
                rollouts as usize,
                Uncertain { value: scale / spent - scale / (spent + rollouts), variance },
            );
            spent += rollouts;
        }
        (stopping, scale / spent)
    }

    fn verdict(stopping: &Stopping) -> Option<Stop> {
        Scripted::new(|_| 1.0).with_rounds(|rounds| stopping.verdict(rounds, &Oracle::new(Vec::new(), &[1.0])))
    }

    #[test]
    fn the_gain_of_the_latter_half_is_the_gap_that_is_left() {
        let (stopping, gap) = after(20, 100.0, 0.0);
        assert!((stopping.gap().unwrap().value / gap - 1.0).abs() < 0.03);
    }

    #[test]
    fn only_a_gap_that_is_surely_small_ends_learning() {
        assert_eq!(verdict(&after(20, 30.0, 0.0).0), Some(Stop::Converged));
        // In these cases the gap is too wide, too uncertain, and too early.
        for (epochs, scale, variance) in [(20, 120.0, 0.0), (20, 30.0, 2e-6), (5, 0.0, 0.0)] {
            assert_eq!(verdict(&after(epochs, scale, variance).0), None);
        }
        let mut held_back = Stopping::default();
        (0..PATIENCE).for_each(|_| held_back.note_setback(true));
        assert_eq!(verdict(&held_back), Some(Stop::Diverged));
    }
}
