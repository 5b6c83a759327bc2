//! What comes before the first step: a stable start, and the bounds that depend on it.

use super::constants::{LONGEST_ROLLOUT, PAIRS, SHORTEST_ROLLOUT};
use super::neighbourhoods::Neighbourhoods;
use super::outline::NetworkOutline;
use super::response::{Response, StabilityTest, test_rollouts, test_stability};
use super::rounds::Rounds;
use crate::error::{Error, Result};
use crate::model::{Limit, MOST_HALVINGS, Stability, Tick};
use crate::numeric::Estimate;
use crate::protocol::Update;

/// The share of a bound to which it is measured, if it is a fraction of the start gain's figure.
const BOUND_PRECISION: f64 = 1e-3;

pub fn cost_only(outline: &NetworkOutline) -> Vec<f64> {
    (0..outline.quantities()).map(|quantity| f64::from(quantity == 0)).collect()
}

/// Tests the rows as they are, for as long as it takes. `None` if the budget has no room for that and a step.
fn first_test(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<StabilityTest>> {
    if !rounds.can_afford(test_rollouts(rounds.outline) + 4 * PAIRS) {
        return Ok(None);
    }
    let weights = cost_only(rounds.outline);
    test_stability(rounds, neighbourhoods, &weights, 4 * SHORTEST_ROLLOUT, LONGEST_ROLLOUT).map(Some)
}

/// Halves the start gain until it is stable. Returns its response and the number of halvings.
pub fn back_off(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<(Response, u32)>> {
    let mut last = None;
    for halvings in 0..=MOST_HALVINGS {
        let Some(StabilityTest { stability, response, .. }) = first_test(rounds, neighbourhoods)? else { break };
        if stability == Stability::Stable {
            return Ok(Some((response, halvings)));
        }
        // Halving a gain of zero changes nothing.
        let total: f64 = response.curvatures.iter().flatten().map(|quantities| quantities[0]).sum();
        if total.is_finite() && last.replace(total) == Some(total) {
            break;
        }
        rounds.update_all(&Update::Scale(0.5));
    }
    Ok(None)
}

/// Sets the gain to zero, and discounts the plant until that is stable. Returns its response.
pub fn discount_until_stable(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<Response>> {
    rounds.update_all(&Update::Scale(0.0));
    while rounds.state.discount.is_normal() {
        // It falls ever faster, since a plant may grow very fast.
        rounds.state.discount *= rounds.state.discount.sqrt().min(0.8);
        match first_test(rounds, neighbourhoods)? {
            Some(test) if test.stability == Stability::Stable => return Ok(Some(test.response)),
            Some(_) => {}
            None => break,
        }
    }
    Ok(None)
}

pub fn require_cost(cost: f64) -> Result<()> {
    let message = "the cost under the start gain is zero or beyond measure, so there is nothing to learn from";
    cost.is_normal()
        .then_some(())
        .ok_or_else(|| Error::input(message).help("give the network some noise, and weights on its states"))
}

/// Each constraint's bound.
pub fn bounds(rounds: &mut Rounds, rollouts: usize, horizon: Tick) -> Result<Vec<Option<f64>>> {
    let limits = rounds.outline.limits.clone();
    let mut values = vec![f64::NAN; limits.len()];
    let mut ticks = 8 * horizon;
    while limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
        let measured = rounds.measure_task(rollouts, 2 * horizon, ticks)?;
        values = measured[1..].iter().map(Estimate::mean).collect();
        let shortfall = |(limit, value): (&Limit, &Estimate)| match limit {
            Limit::Fraction(_) => (value.error() / value.mean() / BOUND_PRECISION).powi(2),
            _ => 0.0,
        };
        let shortfall = limits.iter().zip(&measured[1..]).map(shortfall).fold(0.0, f64::max);
        if ticks > 8 * horizon || shortfall <= 1.0 {
            break;
        }
        ticks *= shortfall.ceil().min(16.0) as Tick;
    }
    Ok(limits.iter().zip(values).map(|(limit, value)| limit.bound(value)).collect())
}

/// The bounds that the agents' rows give as a start gain. `None` if no halving of it is stable.
pub fn bounds_of_start(rounds: &mut Rounds) -> Result<Option<Vec<Option<f64>>>> {
    let response = back_off(rounds, &Neighbourhoods::new(rounds.outline))?;
    response.map(|(response, _)| bounds(rounds, 2 * PAIRS, response.horizon())).transpose()
}
