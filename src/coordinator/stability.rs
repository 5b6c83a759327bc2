//! The test of stability: the response to an impulse must die out.
//!
//! With no noise to hide behind, an instability shows even when it is too slow or too faint for the other rollouts.

use super::neighbourhoods::Neighbourhoods;
use super::probes::{Probes, probe_rollouts};
use super::readings::mean;
use super::response::{Decay, LONGEST_ROLLOUT, Response, SHORTEST_ROLLOUT};
use super::rounds::Rounds;
use crate::error::Result;
use crate::model::{Stability, Tick};

/// A disturbance that spreads along a large network dies out in a time that grows with the square of the network's
/// size. So a test of `LONG_TEST` warm-ups also passes if, in every place, its last quarter has less than the share
/// `STILL_FALLING` of the quarter before.
const LONG_TEST: Tick = 8;
const STILL_FALLING: f64 = 0.8;

/// An inconclusive test is repeated with this many times the length.
pub const EXTENSION: Tick = 4;

/// Under noise, an impulse is small if its whole response costs this share of what the noise costs in one tick.
const IMPULSE_COST: f64 = 0.1;
/// An impulse must also cost this many times the simulator's numerical error.
const IMPULSE_OVER_FLOOR: f64 = 1000.0;
/// A test is inconclusive if its response is below this many times the numerical error.
const LEAST_OVER_FLOOR: f64 = 100.0;

pub struct StabilityTest {
    pub stability: Stability,
    pub response: Response,
    /// Whether the impulses were too small for the precision of the simulator.
    pub is_faint: bool,
    /// For each agent, how much is left of the response among its neighbours, as a share of the most anywhere.
    pub remains: Vec<f64>,
}

/// The length of a test that can judge a gain a little slower than the gain with this `response`.
pub fn test_ticks(response: &Response) -> Tick {
    (response.lifetime() * 3 / 2).min(LONG_TEST * response.warmup()).clamp(SHORTEST_ROLLOUT, LONGEST_ROLLOUT)
}

/// Tests the agents' rows over `ticks`. While the result is inconclusive, the test is repeated at greater length, up to
/// `most_ticks` and within the budget. `weights` combine the quantities into the Lagrangian.
pub fn test_stability(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    weights: &[f64],
    impulses: &[Vec<f64>],
    [mut ticks, most_ticks]: [Tick; 2],
) -> Result<StabilityTest> {
    let is_extended = most_ticks > ticks;
    let mut impulses = impulses.to_vec();
    loop {
        let probes = Probes::run(rounds, neighbourhoods, &impulses, ticks)?;
        let is_last = ticks == LONGEST_ROLLOUT || (is_extended && ticks >= most_ticks);
        let test = ProbeSums::new(&probes, neighbourhoods, weights).judge(rounds, &impulses, is_last);
        if test.stability != Stability::Unknown || ticks >= most_ticks || !rounds.can_afford(probe_rollouts(rounds)) {
            return Ok(test);
        }
        ticks = (EXTENSION * ticks).min(most_ticks);
        if test.is_faint {
            impulses = test.response.impulses;
        }
    }
}

struct ProbeSums<'a> {
    probes: &'a Probes,
    neighbourhoods: &'a Neighbourhoods,
    weights: &'a [f64],
    /// For each segment and probe, the Lagrangian summed over the segment's ticks. `totals` sums that over the segments.
    sums: Vec<Vec<f64>>,
    totals: Vec<f64>,
}

impl<'a> ProbeSums<'a> {
    fn new(probes: &'a Probes, neighbourhoods: &'a Neighbourhoods, weights: &'a [f64]) -> Self {
        let Probes { marks, readings, .. } = probes;
        let sums = |(segment, span): (usize, &[Tick])| -> Vec<f64> {
            readings.sizes(segment, weights).iter().map(|rate| rate * f64::from(span[1] - span[0])).collect()
        };
        let sums: Vec<Vec<f64>> = marks.windows(2).enumerate().map(sums).collect();
        let totals = (0..readings.rollouts).map(|probe| sums.iter().map(|sums| sums[probe]).sum()).collect();
        Self { probes, neighbourhoods, weights, sums, totals }
    }

    fn decay(&self) -> Decay {
        let parts = self.sums.iter().map(|sums| mean_share(sums, &self.totals)).collect();
        Decay { marks: self.probes.marks.clone(), parts }
    }

    /// `is_last` says that the test has been extended as far as it may be.
    fn judge(&self, rounds: &Rounds, impulses: &[Vec<f64>], is_last: bool) -> StabilityTest {
        let response = self.response(rounds, impulses);
        let (last, before) = (self.local_rates(0), self.local_rates(1));
        let ticks = self.probes.marks[self.sums.len()];
        // Half of a long test is enough, since the length was chosen for the previous gain.
        let is_long = 2 * ticks > LONG_TEST * response.warmup() || is_last;
        let usual = mean(&last);
        let lingers =
            last.iter().zip(&before).any(|(last, before)| 2.0 * last > usual && *last > STILL_FALLING * before);
        let last_quarter = response.decay.parts[self.sums.len() - 1];
        let is_faint = mean(&self.totals) < LEAST_OVER_FLOOR * self.probes.floors.iter().sum::<f64>();
        let stability = if is_faint {
            Stability::Unknown
        } else if !last_quarter.is_finite() || last_quarter > 0.9 {
            Stability::Unstable
        } else if last_quarter <= response.died_out() || (is_long && !lingers) {
            Stability::Stable
        } else {
            Stability::Unknown
        };

        let most = last.iter().copied().fold(0.0, f64::max);
        StabilityTest { stability, response, is_faint, remains: last.iter().map(|rate| rate / most).collect() }
    }

    fn response(&self, rounds: &Rounds, impulses: &[Vec<f64>]) -> Response {
        let Probes { marks, readings, broad, classes, background, floors } = self.probes;
        let sum = |agent: usize, class: usize, quantity: usize| -> f64 {
            let segment = |(segment, span): (usize, &[Tick])| {
                let share = |other| readings.share(other, segment, quantity)[broad + class];
                self.neighbourhoods.sum(agent, share) * f64::from(span[1] - span[0])
            };
            if readings.heard[agent] { marks.windows(2).enumerate().map(segment).sum() } else { 0.0 }
        };
        let (mut curvatures, mut next_impulses) = (Vec::new(), impulses.to_vec());
        for (agent, (classes, sizes)) in classes.iter().zip(&mut next_impulses).enumerate() {
            let background = self.neighbourhoods.sum(agent, |other| background[other]);
            let floor = self.neighbourhoods.sum(agent, |other| floors[other]);
            let wanted = (IMPULSE_COST * background).max(IMPULSE_OVER_FLOOR * floor);
            let of_input = |(&class, size): (&usize, &mut f64)| {
                // An impulse is held for a control period, and only one can be given in each period.
                let unit = *size * *size * f64::from(rounds.outline.control_period);
                // An impulse that was lost in round-off grows a thousandfold. An impulse shrinks only slowly, since a
                // test that ends before the response has died out does not see the floor.
                let factor = (wanted / sum(agent, class, 0).abs().max(floor)).sqrt().clamp(0.7, 1e3);
                *size *= if background > 0.0 && factor > 0.0 && readings.heard[agent] { factor } else { 1.0 };
                (0..self.weights.len()).map(|quantity| sum(agent, class, quantity) / unit).collect()
            };
            curvatures.push(classes.iter().zip(sizes).map(of_input).collect());
        }
        Response {
            curvatures,
            impulses: next_impulses,
            decay: self.decay(),
            is_noiseless: rounds.capabilities().small_signals,
        }
    }

    /// For each agent, the cost per tick among its neighbours, as a share of the whole response. The segment is the
    /// last if `earlier` is 0, and the one before if it is 1.
    fn local_rates(&self, earlier: usize) -> Vec<f64> {
        let (readings, segment) = (&self.probes.readings, self.sums.len() - 1 - earlier);
        let own = |agent| mean_share(&readings.own_sizes(agent, segment, self.weights), &self.totals);
        let own: Vec<f64> = (0..readings.reports.len()).map(own).collect();
        (0..own.len()).map(|agent| self.neighbourhoods.sum_with_far_weight(agent, 0.0, |member| own[member])).collect()
    }
}

/// The mean of each part's share of its total. It is NaN if a rollout has overflowed.
fn mean_share(parts: &[f64], totals: &[f64]) -> f64 {
    let share = |(part, &total): (&f64, &f64)| match total {
        0.0 => 0.0,
        f64::INFINITY => f64::NAN,
        _ => part / total,
    };
    parts.iter().zip(totals).map(share).sum::<f64>() / totals.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, ScriptedTick};
    use crate::model::Capabilities;
    use crate::protocol::Trial;

    fn test_of(capabilities: Capabilities, impulse: f64, cost: impl Fn(&ScriptedTick) -> f64) -> StabilityTest {
        let mut agents = Scripted::new(cost);
        agents.capabilities = capabilities;
        agents.with_rounds(|rounds| {
            let (neighbourhoods, lengths) =
                (Neighbourhoods::new(rounds.outline), [4 * SHORTEST_ROLLOUT, LONGEST_ROLLOUT]);
            test_stability(rounds, &neighbourhoods, &[1.0], &[vec![impulse]], lengths).unwrap()
        })
    }

    fn silent(ratio: f64) -> StabilityTest {
        test_of(Capabilities::ALL, 1.0, |now| ratio.powi(now.tick as i32))
    }

    /// The cost is the square of a signal that wanders around 300, and to which each impulse adds its response.
    fn noisy(ratio: f64) -> StabilityTest {
        test_of(Capabilities::NONE, 8.0, |now| {
            let Trial::Impulses(impulses) = now.trial else { unreachable!() };
            let size: f32 =
                impulses.iter().filter(|impulse| impulse.rollout == now.rollout).map(|impulse| impulse.size).sum();
            let noise = (f64::from(now.tick) + now.plan.stream(now.rollout) as f64).sin();
            (300.0 + noise + f64::from(size) * ratio.sqrt().powi(now.tick as i32)).powi(2)
        })
    }

    #[test]
    fn a_response_gives_the_curvature_and_the_memory_of_a_geometric_series() {
        for StabilityTest { stability, response, .. } in [silent(0.99), noisy(0.99)] {
            assert_eq!(stability, Stability::Stable);
            assert!((response.curvatures[0][0][0] - 100.0).abs() < 1e-6);
            let missed: f64 = if response.is_noiseless { 1e-3 } else { 1e-6 };
            assert_eq!(response.warmup(), 2 * (missed.ln() / 0.99f64.ln()).ceil() as Tick);
        }
    }

    #[test]
    fn a_response_that_grows_is_unstable_and_one_that_stays_is_not_known() {
        for test in [silent, noisy] {
            assert_eq!([1.001, 1.0].map(|ratio| test(ratio).stability), [Stability::Unstable, Stability::Unknown]);
        }
    }

    #[test]
    fn a_faint_instability_is_found_behind_a_strong_response_that_dies_out() {
        let cost = |now: &ScriptedTick| 0.97f64.powi(now.tick as i32) + 1e-12 * 1.01f64.powi(now.tick as i32);
        assert_eq!(test_of(Capabilities::ALL, 1.0, cost).stability, Stability::Unstable);
    }

    #[test]
    fn under_noise_the_next_impulse_costs_a_tenth_of_a_tick() {
        let size = noisy(0.99).response.impulses[0][0];
        assert!((100.0 * size * size / 300f64.powi(2) - IMPULSE_COST).abs() < 1e-4);
    }
}
