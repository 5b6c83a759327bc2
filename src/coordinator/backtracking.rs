//! Shortens a step until the gain stays stable, and eases any discount along with it.

use super::discount;
use super::line_search::ChosenStep;
use super::operating_point::OperatingPoint;
use super::probes::probe_rollouts;
use super::readings::scalars;
use super::response::LONGEST_ROLLOUT;
use super::rounds::Rounds;
use super::stability::{EXTENSION, test_stability, test_ticks};
use crate::error::Result;
use crate::model::{Stability, Tick};
use crate::protocol::Update;

/// A step that fails its test of stability is halved and tested again, for up to this many tries.
const MOST_TRIES: i32 = 8;
/// In this many first tries, a step also fails if its response lasts `SLOWDOWN` times as long as before, since a slower
/// response makes every rollout longer.
const STRICT_TRIES: i32 = 2;
const SLOWDOWN: Tick = 2;
/// After the first try, an agent's step is halved only if its neighbourhood keeps this share of the strongest remaining
/// response. The threshold is squared after the second try, and so on.
const BLAME_THRESHOLD: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StepTaken {
    Whole,
    Shortened,
    Nothing,
}

/// Commits the part of the step that is stable, and gives `point` the new gain's response.
pub fn take_step(rounds: &mut Rounds, point: &mut OperatingPoint, step: &ChosenStep) -> Result<StepTaken> {
    let discount = rounds.state.discount;

    let mut shares = vec![1.0; step.coefficients.len()];
    let ticks = test_ticks(&point.response);
    for attempt in 0..MOST_TRIES {
        if !rounds.can_afford(probe_rollouts(rounds)) {
            break;
        }
        for (agent, (coefficients, share)) in step.coefficients.iter().zip(&shares).enumerate() {
            let shortened: Vec<f64> = coefficients.iter().map(|coefficient| share * coefficient).collect();
            rounds.update(agent, Update::Move(scalars(&shortened)));
        }
        rounds.state.discount = discount::eased(discount, &point.response, 0.5f64.powi(attempt));
        let is_strict = attempt < STRICT_TRIES;
        let lengths = [ticks, if is_strict { ticks } else { (EXTENSION * ticks).min(LONGEST_ROLLOUT) }];
        let test = test_stability(rounds, &point.neighbourhoods, &step.weights, &point.response.impulses, lengths)?;
        let is_too_slow = is_strict && test.response.warmup() > SLOWDOWN * point.response.warmup();
        if test.stability == Stability::Stable && !is_too_slow {
            rounds.update_all(&Update::Commit);
            for (agent, _) in shares.iter().enumerate().filter(|(_, share)| **share < 1.0) {
                rounds.update(agent, Update::Restart);
            }
            point.response = test.response.filled_in_from(&point.response);
            return Ok(if attempt == 0 { StepTaken::Whole } else { StepTaken::Shortened });
        }
        // A slow mode shows faintly everywhere, but its cause is most likely among the agents where it is strong.
        for (share, remains) in shares.iter_mut().zip(test.remains) {
            *share /= if remains < BLAME_THRESHOLD.powi(attempt + 1) { 1.0 } else { 2.0 };
        }
    }
    rounds.state.discount = discount;
    rounds.update_all(&Update::Restart);
    Ok(StepTaken::Nothing)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};

    /// The outcome of a whole step, and the last move that was tested, if the gain is stable for lengths below `edge`.
    fn taken_below(edge: f64) -> (StepTaken, Option<Update>) {
        let mut agents = Scripted::new(|now| if now.length < edge { 0.9f64 } else { 1.1 }.powi(now.tick as i32));
        let step = ChosenStep {
            coefficients: vec![vec![1.0]],
            weights: vec![1.0],
            changes: Vec::new(),
            fall: Default::default(),
        };
        let taken = agents.with_rounds(|rounds| take_step(rounds, &mut point(rounds), &step).unwrap());
        (taken, agents.updates().next_back().cloned())
    }

    #[test]
    fn a_step_is_halved_until_it_is_stable_or_given_up() {
        assert_eq!(taken_below(2.0), (StepTaken::Whole, Some(Update::Move(vec![1.0]))));
        assert_eq!(taken_below(0.3), (StepTaken::Shortened, Some(Update::Move(vec![0.25]))));
        assert_eq!(taken_below(0.0).0, StepTaken::Nothing);
    }
}
