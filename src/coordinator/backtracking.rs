//! Takes a step as far as the gain stays stable, and eases any discount with it.

use super::discount;
use super::operating_point::OperatingPoint;
use super::probes::probe_rollouts;
use super::readings::scalars;
use super::response::LONGEST_ROLLOUT;
use super::rounds::Rounds;
use super::search::ChosenStep;
use super::stability::{EXTENSION, test_stability, test_ticks};
use crate::error::Result;
use crate::model::{Stability, Tick};
use crate::protocol::Update;

/// A step that fails its test is halved and tested again, up to so many tries.
const MOST_TRIES: i32 = 8;
/// In so many tries it also fails if the response lasts so many times as long as before, since that would slow every
/// rollout.
const CHOOSY_TRIES: i32 = 2;
const SLOWDOWN: Tick = 2;
/// It is first halved only where this share of the strongest response is left; then its square, and so on.
const SUSPECT: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taken {
    Whole,
    Shortened,
    Nothing,
}

/// Commits what is taken, and gives the `point` its new response.
pub fn take_step(rounds: &mut Rounds, point: &mut OperatingPoint, step: &ChosenStep) -> Result<Taken> {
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
        let is_choosy = attempt < CHOOSY_TRIES;
        let lengths = [ticks, if is_choosy { ticks } else { (EXTENSION * ticks).min(LONGEST_ROLLOUT) }];
        let test = test_stability(rounds, &point.neighbourhoods, &step.weights, &point.response.impulses, lengths)?;
        let is_too_slow = is_choosy && test.response.warmup() > SLOWDOWN * point.response.warmup();
        if test.stability == Stability::Stable && !is_too_slow {
            rounds.update_all(&Update::Commit);
            for (agent, _) in shares.iter().enumerate().filter(|(_, share)| **share < 1.0) {
                rounds.update(agent, Update::Restart);
            }
            point.response = test.response.or_else_from(&point.response);
            return Ok(if attempt == 0 { Taken::Whole } else { Taken::Shortened });
        }
        // A slow mode shows faintly everywhere, but is most likely the doing of those among whom it is strong.
        for (share, remains) in shares.iter_mut().zip(test.remains) {
            *share /= if remains < SUSPECT.powi(attempt + 1) { 1.0 } else { 2.0 };
        }
    }
    rounds.state.discount = discount;
    rounds.update_all(&Update::Restart);
    Ok(Taken::Nothing)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};

    /// What is taken of a whole step if the gain is stable below this length, and the last move that was tested.
    fn taken_below(edge: f64) -> (Taken, Option<Update>) {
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
        assert_eq!(taken_below(2.0), (Taken::Whole, Some(Update::Move(vec![1.0]))));
        assert_eq!(taken_below(0.3), (Taken::Shortened, Some(Update::Move(vec![0.25]))));
        assert_eq!(taken_below(0.0).0, Taken::Nothing);
    }
}
