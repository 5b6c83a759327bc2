//! Has the agents scale their perturbations, so that a step of the descent is about a Newton step in every direction.

use std::collections::BTreeMap;

use super::suite::{Aim, Suite};
use crate::coordinator::readings::{finite_or_zero, scalars};
use crate::coordinator::rounds::Rounds;
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::PACK;
use crate::protocol::{BANDS, Impulse, Loads, NoiseSharing, Plan, SURVEY_SAMPLES, Span, Survey, Trial};

/// These are shares of the shortest test: the length of each band's pulse, and the time constants that part the bands.
const PULSES: [f64; BANDS] = [0.005, 0.05, 0.5];
const FILTERS: [f64; BANDS - 1] = [0.017, 0.125];
/// Over its test, a pulse would cost this share of the cost if the loop did not answer it.
const PULSE_COST: f64 = 0.1;
/// No curvature counts as less than this share of the input's own weight.
const FLATTEST: f64 = 0.005;
/// Dither costs this share of a test's cost. It gives a scale to the states that only the inputs move, and makes a step
/// small on the states that a lightly damped mode would swing.
const DITHER_COST: f64 = 0.3;

/// The share of a survey that follows the oracle's weights, and about half the most tests that it runs of each kind.
const ORACLE_SHARE: f64 = 0.5;
const MOST_SURVEYED: usize = 128;

/// Takes the oracle's `weights` and the present `levels` of the criteria, and each agent's span.
///
/// Each test's states are taken as shares of its cost, and count as the oracle weighs that test. But a test that has no
/// weight now must not be wrecked either. So half of the say goes evenly to noise, which shows the fast signals, and to
/// load steps, which show the slow ones. Every condition is surveyed, since signals that cancel each other in one may
/// not do so after a cut.
pub fn survey(rounds: &mut Rounds, suite: &Suite, spans: &[Span], weights: &[f64], levels: &[f64]) -> Result<()> {
    let Suite { settings, criteria, .. } = suite;
    let mut of_tests = BTreeMap::new();
    for (own, weight) in criteria.iter().zip(weights) {
        *of_tests.entry(own.test()).or_insert(0.0) += weight;
    }
    let is_shown = |&index: &usize| !matches!(criteria[index].aim, Aim::AtMost(_)) && levels[index].is_normal();
    let (steady, others): (Vec<_>, Vec<_>) = (0..criteria.len())
        .filter(is_shown)
        .partition(|&index| settings[criteria[index].setting].loads == Loads::Noise);
    let mut batches = vec![Vec::new(); settings.len()];
    for kind in [&steady, &others] {
        // An odd stride meets every condition. The lanes of a pack hold their dither for different times.
        let (stride, copies) = (kind.len() / MOST_SURVEYED / 2 * 2 + 1, if kind.len() < PACK { PACK } else { 1 });
        for &test in kind.iter().step_by(stride) {
            let say = ORACLE_SHARE * of_tests[&criteria[test].test()] + (1.0 - ORACLE_SHARE) / 2.0 / kind.len() as f64;
            batches[criteria[test].setting]
                .extend(vec![(test, say * stride as f64 / (copies as f64 * levels[test])); copies]);
        }
    }

    let length =
        |test: usize| settings[criteria[test].setting].marks.windows(2).map(|span| span[1] - span[0]).sum::<Tick>();
    let Some(shortest) = steady.iter().chain(&others).copied().min_by_key(|&test| length(test)) else { return Ok(()) };
    let curvatures = measure_curvatures(rounds, suite, length(shortest), levels[shortest])?;
    for (batch, tests) in batches.into_iter().filter(|tests| !tests.is_empty()).enumerate() {
        let (tests, weights): (Vec<_>, Vec<_>) = tests.into_iter().unzip();
        let has_dither = settings[criteria[tests[0]].setting].loads != Loads::Steps || steady.is_empty();
        let level = if has_dither { tests.iter().map(|&test| levels[test]).fold(f64::MAX, f64::min) } else { 0.0 };
        let cost = DITHER_COST * level / curvatures.iter().flatten().count() as f64;
        let spacing = f64::from((length(tests[0]) / SURVEY_SAMPLES).max(1));
        let survey = |agent: usize| Survey {
            weights: scalars(&weights),
            adds: batch > 0,
            span: spans[agent].clone(),
            dither: curvatures[agent]
                .iter()
                .map(|bands| finite_or_zero((cost / bands[0].max(bands[1])).sqrt()))
                .collect(),
            smoothing: FILTERS.map(|share| 1.0 - (-spacing / (share * f64::from(length(shortest)))).exp() as f32),
            curvatures: curvatures[agent].iter().map(|bands| bands.map(finite_or_zero)).collect(),
        };
        rounds.run(suite.plan(&tests, 1, rounds.spent()), &|agent| Trial::Survey(survey(agent)))?;
    }
    Ok(())
}

/// For each agent, input and band, the cost of a pulse for each tick that it lasts and for each square of its size.
/// The rollouts last so many `ticks`, and the plant's own cost is about `level`.
fn measure_curvatures(rounds: &mut Rounds, suite: &Suite, ticks: Tick, level: f64) -> Result<Vec<Vec<[f64; BANDS]>>> {
    let period = rounds.outline.control_period;
    let lengths = PULSES.map(|share| ((share * f64::from(ticks)) as Tick).max(1).next_multiple_of(period));
    let size =
        |weight: f64, length: Tick| (PULSE_COST * level * f64::from(ticks) / (weight * f64::from(length))).sqrt();
    let firsts = Vec::from_iter(
        suite.input_weights.iter().scan(0, |sum, inputs| Some(std::mem::replace(sum, *sum + inputs.len()))),
    );
    let probes = BANDS * suite.input_weights.iter().flatten().count();
    // Under noise, the cost of the response alone is (J₊ + J₋) / 2 − J₀.
    let (loads, signs): (_, &[f64]) =
        if rounds.capabilities().small_signals { (Loads::Quiet, &[1.0]) } else { (Loads::Noise, &[1.0, -1.0, 0.0]) };
    let pulses = |agent: usize| {
        let mut pulses = Vec::new();
        for (input, &weight) in suite.input_weights[agent].iter().enumerate() {
            for (band, length) in lengths.into_iter().enumerate() {
                let rollout = |copy: usize| copy * probes + (firsts[agent] + input) * BANDS + band;
                pulses.extend(signs.iter().enumerate().map(|(copy, sign)| {
                    (Impulse { input, rollout: rollout(copy), size: (sign * size(weight, length)) as f32 }, length)
                }));
            }
        }
        Trial::Pulses(pulses)
    };
    let plan = Plan {
        sharing: NoiseSharing::Cycle(probes),
        loads,
        ..Plan::new(signs.len() * probes, rounds.spent(), vec![0, ticks])
    };
    let readings = rounds.run(plan, &pulses)?;
    let costs = readings.totals(0, 0);
    let response = |probe: usize| {
        if signs.len() == 1 {
            costs[probe]
        } else {
            costs[probe].midpoint(costs[probes + probe]) - costs[2 * probes + probe]
        }
    };
    let of_agent = |(agent, weights): (usize, &Vec<f64>)| {
        let of_input = |(input, weight): (usize, &f64)| {
            let share = |band: usize| {
                Some(response((firsts[agent] + input) * BANDS + band) / (PULSE_COST * level))
                    .filter(|share| share.is_finite() && readings.heard[agent])
            };
            std::array::from_fn(|band| weight * share(band).unwrap_or(1.0).max(FLATTEST))
        };
        weights.iter().enumerate().map(of_input).collect()
    };
    Ok(suite.input_weights.iter().enumerate().map(of_agent).collect())
}
