//! What comes before the first step: a stable start, and the bounds that depend on it.

use super::neighbourhoods::Neighbourhoods;
use super::oracle::unit_weights;
use super::probes::probe_rollouts;
use super::response::{LONGEST_ROLLOUT, Response, SHORTEST_ROLLOUT};
use super::rounds::{LEAST_BATCH, Rounds};
use super::stability::{StabilityTest, test_stability};
use crate::error::{Error, Result};
use crate::model::{Limit, MOST_HALVINGS, Stability, Tick};
use crate::numeric::Estimate;
use crate::protocol::Update;

/// The relative precision to which a bound is measured, if it is a fraction of the start gain's figure.
const BOUND_PRECISION: f64 = 1e-3;
/// The first size of an impulse. An input's natural size is taken to lie between this number and its inverse.
const TINY_IMPULSE: f64 = 1e-9;

/// Tests the rows as they are, for as long as it takes. Returns `None` if the budget has no room for the test and a step.
pub fn first_test(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<StabilityTest>> {
    let weights = unit_weights(rounds.outline.quantities(), 0);
    let Some(impulses) = small_impulses(rounds, neighbourhoods, &weights)? else { return Ok(None) };
    test_stability(rounds, neighbourhoods, &weights, &impulses, [4 * SHORTEST_ROLLOUT, LONGEST_ROLLOUT]).map(Some)
}

/// Finds an impulse for each agent and input. The impulses begin tiny, since nothing is known of the plant's units, and
/// short tests scale them up until they stop growing. Returns `None` if the budget runs out.
fn small_impulses(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    weights: &[f64],
) -> Result<Option<Vec<Vec<f64>>>> {
    // For a linear plant, an impulse of any size is small.
    let mut is_sized = rounds.capabilities().small_signals;
    let first = if is_sized { 1.0 } else { TINY_IMPULSE };
    let mut impulses: Vec<Vec<f64>> = rounds.outline.entries.iter().map(|inputs| vec![first; inputs.len()]).collect();
    while rounds.can_afford(probe_rollouts(rounds) + 2 * LEAST_BATCH) {
        if is_sized {
            return Ok(Some(impulses));
        }
        let test = test_stability(rounds, neighbourhoods, weights, &impulses, [SHORTEST_ROLLOUT; 2])?;
        let next = test.response.impulses;
        let stays = |(next, last): (&f64, &f64)| *next < 10.0 * last || last * TINY_IMPULSE > 1.0;
        is_sized = !test.is_faint && next.iter().flatten().zip(impulses.iter().flatten()).all(stays);
        impulses = next;
    }
    Ok(None)
}

/// Halves the start gain until it is stable. Returns its response and the number of halvings.
pub fn halve_until_stable(rounds: &mut Rounds, neighbourhoods: &Neighbourhoods) -> Result<Option<(Response, u32)>> {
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

pub fn require_cost(cost: f64) -> Result<()> {
    let message = "the cost under the start gain is zero or beyond measure, so there is nothing to learn from";
    cost.is_normal()
        .then_some(())
        .ok_or_else(|| Error::input(message).help("give the network some noise, and weights on its states"))
}

/// Each constraint's bound. The start gain is measured only if a bound is a fraction of its figure.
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

/// The bounds that follow if the agents' rows are the start gain. Returns `None` if no halving of that gain is stable.
pub fn bounds_of_start(rounds: &mut Rounds) -> Result<Option<Vec<Option<f64>>>> {
    let response = halve_until_stable(rounds, &Neighbourhoods::new(rounds.outline))?;
    response.map(|(response, _)| bounds(rounds, LEAST_BATCH, response.warmup())).transpose()
}
