//! What comes before the first step: a stable start, and the bounds that depend on it.

use super::neighbourhoods::Neighbourhoods;
use super::probe::{self, ImpulseResponse};
use super::rounds::Rounds;
use crate::error::{Error, Result};
use crate::model::{Limit, MOST_HALVINGS, Stability, Tick};
use crate::numeric::Estimate;
use crate::protocol::Update;

/// Halves the start gain until the impulse response dies out, while `reserve` rollouts are left for the rest.
/// Returns that response and the number of halvings.
pub fn back_off(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    ticks: Tick,
    reserve: usize,
) -> Result<Option<(ImpulseResponse, u32)>> {
    let mut last = None;
    for halvings in 0..=MOST_HALVINGS {
        if !rounds.can_afford(reserve + probe::most_rollouts(rounds)) {
            break;
        }
        let response = probe::impulse_response(rounds, neighbourhoods, &cost_only(rounds), ticks)?;
        if response.stability == Stability::Stable {
            return Ok(Some((response, halvings)));
        }
        // Halving a gain of zero changes nothing.
        if response.total().is_finite() && last.replace(response.total()) == Some(response.total()) {
            break;
        }
        rounds.update_all(&Update::Scale(0.5));
    }
    Ok(None)
}

fn cost_only(rounds: &Rounds) -> Vec<f64> {
    (0..rounds.outline.quantities()).map(|quantity| f64::from(quantity == 0)).collect()
}

/// Sets the mildest discount, from `harshest` up to none, under which the impulse response of the averaged gain dies
/// out and sums to at most `most`. Returns that response, if there is one.
pub fn ease_discount(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    ticks: Tick,
    harshest: f64,
    most: f64,
) -> Result<Option<ImpulseResponse>> {
    let mut found = None;
    let mut low = harshest;
    let mut high = 1.0;
    for attempt in 0..8 {
        if !rounds.can_afford(4 * Rounds::FINAL_ROLLOUTS + probe::most_rollouts(rounds)) {
            break;
        }
        // Until one is found, the discount falls quickly, since a plant may grow very fast.
        let falling = found.is_none() && harshest == 0.0;
        rounds.state.discount = if attempt == 0 {
            1.0
        } else if falling {
            0.9 * high * high
        } else {
            (low + high) / 2.0
        };
        let response = probe::impulse_response(rounds, neighbourhoods, &cost_only(rounds), ticks)?;
        if response.stability == Stability::Stable && response.total() <= most {
            (found, low) = (Some(response), rounds.state.discount);
            if attempt == 0 || falling {
                break;
            }
        } else {
            high = rounds.state.discount;
        }
    }
    rounds.state.discount = low;
    Ok(found)
}

pub fn require_cost(cost: f64) -> Result<()> {
    let message = "the cost under the start gain is zero or beyond measure, so there is nothing to learn from";
    cost.is_normal()
        .then_some(())
        .ok_or_else(|| Error::input(message).help("give the network some noise, and weights on its states"))
}

/// Each constraint's bound. One given as a fraction needs the start gain's figure to 0.1 %.
pub fn bounds(rounds: &mut Rounds, rollouts: usize, horizon: Tick) -> Result<Vec<Option<f64>>> {
    let limits = rounds.outline.limits.clone();
    let mut values = vec![f64::NAN; limits.len()];
    let mut ticks = 8 * horizon;
    while limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
        let measured = rounds.measure(rollouts, 2 * horizon, ticks)?;
        values = measured[1..].iter().map(Estimate::mean).collect();
        let shortfall = |(limit, value): (&Limit, &Estimate)| match limit {
            Limit::Fraction(_) => (value.error() / value.mean() / 1e-3).powi(2),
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
