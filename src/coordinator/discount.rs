//! Discount annealing, for a plant that no known gain stabilises (Perdomo, Umenberger and Simchowitz, 2021).
//!
//! The simulator multiplies its state by γ < 1 in each tick, so that a gain of zero is stable. Each better gain then
//! allows a larger γ, until γ is 1.

use super::neighbourhoods::Neighbourhoods;
use super::response::{LONGEST_ROLLOUT, Response};
use super::rounds::Rounds;
use super::start::first_test;
use crate::error::Result;
use crate::model::{Limit, Stability};
use crate::protocol::Update;

/// γ grows by this number divided by the response's lifetime. A response dies out in 14 time constants, so that takes
/// under a third of the margin of stability.
const EASING: f64 = 4.0;

/// Sets the gain to zero, and lowers γ until the loop is stable. Returns the loop's response, or `None` if the
/// simulator cannot discount or if a bound is a fraction of the start gain's figure.
pub fn until_stable(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<Response>> {
    if !rounds.capabilities().discounting
        || rounds.outline.limits.iter().any(|limit| matches!(limit, Limit::Fraction(_)))
    {
        return Ok(None);
    }
    rounds.update_all(&Update::Scale(0.0));
    while rounds.state.discount.is_normal() {
        // γ falls ever faster, since a plant may grow very fast.
        rounds.state.discount *= rounds.state.discount.sqrt().min(0.8);
        match first_test(rounds, neighbourhoods)? {
            Some(test) if test.stability == Stability::Stable => return Ok(Some(test.response)),
            Some(_) => {}
            None => break,
        }
    }
    Ok(None)
}

/// Raises `discount` by a `share` of what a gain with this `response` allows.
pub fn eased(discount: f64, response: &Response, share: f64) -> f64 {
    (discount * (1.0 + share * EASING / f64::from(response.lifetime().max(1)))).min(1.0)
}

/// Whether a discount remains, though no margin of stability is left for easing it.
pub fn is_stuck(rounds: &Rounds, response: &Response) -> bool {
    rounds.is_discounted() && 2 * response.lifetime() >= LONGEST_ROLLOUT
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::Scripted;

    #[test]
    fn the_discount_falls_until_the_plant_is_stable_and_is_eased_within_the_margin() {
        let growth = 3.0;
        let mut agents = Scripted::new(|now| (growth * now.plan.discount).powi(2 * now.tick as i32));
        let search = |rounds: &mut Rounds| {
            (until_stable(rounds, &Neighbourhoods::new(rounds.outline)).unwrap(), rounds.state.discount)
        };
        let (response, discount) = agents.with_rounds(search);
        let eased = eased(discount, &response.unwrap(), 1.0);
        assert!(0.1 < discount && discount < eased && growth * eased < 1.0, "{discount} and {eased}");

        agents.capabilities.discounting = false;
        assert!(matches!(agents.with_rounds(search), (None, 1.0)));
    }
}
