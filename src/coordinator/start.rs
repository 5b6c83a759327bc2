//! What comes before the first step: a stable start, and the bounds that depend on it.

use super::credit::Credit;
use super::probe::{self, Tap};
use super::rounds::Rounds;
use crate::error::Result;
use crate::math::Estimate;
use crate::protocol::Update;
use crate::scenario::{Limit, MOST_HALVINGS, Tick};

/// Halves the start gain until a tap dies out, while `reserve` rollouts are left for the rest.
/// Returns that tap and the number of halvings.
pub fn back_off(rounds: &mut Rounds, credit: &Credit, ticks: Tick, reserve: usize) -> Result<Option<(Tap, u32)>> {
    let mut cost_only = vec![0.0; rounds.roster.quantities()];
    cost_only[0] = 1.0;
    for halvings in 0..=MOST_HALVINGS {
        if !rounds.can_afford(reserve + probe::most_rollouts(rounds)) {
            break;
        }
        let tap = probe::tap(rounds, credit, &cost_only, ticks)?;
        if tap.stable {
            return Ok(Some((tap, halvings)));
        }
        rounds.update_all(&Update::Scale(0.5));
    }
    Ok(None)
}

/// Each constraint's bound. One given as a fraction needs the start gain's figure to 0.1 %.
pub fn bounds(rounds: &mut Rounds, rollouts: usize, horizon: Tick) -> Result<Vec<Option<f64>>> {
    let limits = rounds.roster.limits.clone();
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
