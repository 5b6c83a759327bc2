//! Measures the bounded quantities under the committed gain.
//!
//! The rollouts of the descent cannot serve, since their gains are noisy and each group meets only one draw of the noise.

use super::operating_point::OperatingPoint;
use super::oracle::Oracle;
use super::rounds::Rounds;
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::{Estimate, PACK};
use crate::protocol::{ConditionSchedule, NoiseSharing, Plan, Trial};

/// While a bound is in doubt, the measurement gets one rollout for every `ONE_IN` of the descent. Each lasts `HORIZONS`
/// horizons.
const ONE_IN: usize = 10;
const HORIZONS: Tick = 4;

/// The number of rollouts that the measurement takes after an epoch of `rollouts`.
pub fn rollouts(oracle: &Oracle, rollouts: usize) -> usize {
    match oracle.bounded().is_empty() {
        true => 0,
        false if oracle.is_in_doubt() => (rollouts / ONE_IN).next_multiple_of(PACK),
        false => PACK,
    }
}

pub fn measure(rounds: &mut Rounds, point: &OperatingPoint, oracle: &mut Oracle, epoch_rollouts: usize) -> Result<()> {
    let rollouts = rollouts(oracle, epoch_rollouts);
    if rollouts == 0 {
        return Ok(());
    }
    // The bounds apply to the condition without a tolerated fault.
    let warmup = point.response.warmup() / 2;
    let steady = rounds.plan(rollouts, vec![warmup, warmup + HORIZONS * point.horizon]);
    let plan =
        rounds.on_task(Plan { sharing: NoiseSharing::Cycle(rollouts), turns: ConditionSchedule::default(), ..steady });
    let readings = rounds.run(plan, &|_| Trial::Candidates(vec![Vec::new()]))?;
    for quantity in oracle.bounded() {
        oracle.observe(quantity, Estimate::from_iter(readings.totals(0, quantity)).into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};
    use crate::model::Limit;

    #[test]
    fn a_bound_gets_many_rollouts_only_while_it_is_in_doubt() {
        let mut agents = Scripted::new(|now| 7.0 + now.quantity as f64);
        agents.limits = vec![Limit::Bound(8.0)];
        let mut oracle = Oracle::new(vec![Some(8.0)], &[1.0, 1.0]);
        let spent = agents.with_rounds(|rounds| {
            [(); 2].map(|()| measure(rounds, &point(rounds), &mut oracle, 800).map(|()| rounds.spent()).unwrap())
        });
        assert_eq!((spent, oracle.levels()), ([80, 88], vec![1.0, 8.0]));
        assert_eq!(rollouts(&Oracle::new(vec![None], &[1.0, 1.0]), 800), 0);
    }
}
