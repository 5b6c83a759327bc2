//! Searches for the best controller with no gradient, because the ITAE has kinks and limits make objectives rough.

use super::family::{ControllerKind, Family, MOST_PAIRS};
use super::judge::{Judge, Tuning};
use super::sharing::SharingErrors;
use crate::analysis::best_pi;
use crate::error::{Error, Result};
use crate::jobs::beat::TunedOnTests;
use crate::model::{Role, Scenario, StructuredGain};
use crate::numeric::{CmaEs, Key, Purpose, Vector};
use crate::output::progress::Stage;
use crate::runtime::Engine;

const POPULATION: usize = 16;
/// A typical search takes this many generations, times one more than the number of pairs of gains.
const USUAL_GENERATIONS: u64 = 6;
/// The standard deviation of the first generation, in kp and in ln ki.
const INITIAL_SIGMA: f64 = 0.4;
/// The search has settled when the better half of a generation lies within this share of its best: for an objective
/// that is known exactly or repeats exactly, and for a mean over random rollouts or a simulator's result.
const TOLERANCES: [f64; 2] = [1e-6, 1e-3];

pub struct Tuned {
    pub gain: StructuredGain,
    pub kind: ControllerKind,
    /// Each microgrid's settings. Empty for a general plant.
    pub settings: Vec<Vec<f64>>,
    /// Whether the search converged within its limit of generations.
    pub is_settled: bool,
    /// The errors of DAPI in its task, with no tolerated fault.
    pub sharing: Option<SharingErrors>,
}

impl Tuned {
    pub fn of_tests(scenario: &Scenario, TunedOnTests { gain, is_settled, .. }: &TunedOnTests) -> Self {
        let pairs = if scenario.signals.has(Role::AceIntegral) { scenario.pi_pairs(gain) } else { Vec::new() };
        let settings = pairs.iter().map(|pair| vec![pair.kp, pair.ki]).collect();
        Self { gain: gain.clone(), kind: ControllerKind::Pi, settings, is_settled: *is_settled, sharing: None }
    }
}

pub fn tune(tuning: &Tuning, engine: &Engine) -> Result<Tuned> {
    let Tuning { scenario, faults, test, kind, is_shared, .. } = *tuning;
    let family = Family::of(scenario, kind, is_shared)?;
    let has_gradient = || scenario.tolerated().all(|fault| !fault.effect.is_random());
    if let Family::Named(ControllerKind::Pi, microgrids, _) = family
        && test.is_none()
        && faults.is_empty()
        && !is_shared
        && has_gradient()
    {
        let settings = Vec::from_iter(best_pi(scenario)?.iter().map(|pair| vec![pair.kp, pair.ki]));
        return Ok(Tuned {
            gain: kind.gain(scenario, microgrids, &settings),
            kind,
            settings,
            is_settled: true,
            sharing: None,
        });
    }
    let count = family.dimensions(scenario).div_ceil(2);
    if count > MOST_PAIRS {
        let message = format!("this search takes up to {MOST_PAIRS} pairs of gains, and the network has {count}");
        return Err(Error::input(message).help("add --shared, for the same gains in all agents"));
    }
    let mut judge = Judge::new(tuning, engine)?;
    let tuned = search(tuning, &family, &mut judge, engine)?;
    if judge.has_misjudged(&tuned.gain)? { search(tuning, &family, &mut judge, engine) } else { Ok(tuned) }
}

fn search(tuning: &Tuning, family: &Family, judge: &mut Judge, engine: &Engine) -> Result<Tuned> {
    let Tuning { scenario, test, kind, is_shared, .. } = *tuning;
    let (count, stage) = (family.dimensions(scenario).div_ceil(2), Stage::new("Tuning", None, "controllers"));
    let mut values = |points: &[Vector]| {
        stage.advance(points.len() as u64);
        judge.values(&Vec::from_iter(points.iter().map(|point| family.gain(scenario, point))))
    };

    let ticks = test.map_or(0, |test| test.all_ticks()) * POPULATION as u64;
    stage.expect(ticks * USUAL_GENERATIONS * (1 + count as u64), " if it settles as soon as most searches");
    let starts = family.starts(scenario, is_shared);
    let mut best = values(&starts)?
        .into_iter()
        .zip(starts)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|best| best.0.is_finite())
        .ok_or_else(|| match family {
            Family::Named(..) => Error::failed(format!("found no stable {} controller", kind.name()))
                .help("each microgrid needs a unit that follows its AGC signal, and working instruments"),
            Family::Scaled(_) => Error::failed("found no stable share of the start gain").help("check its signs"),
        })?;
    if best.0 == 0.0 {
        let message =
            format!("the {} is zero whatever the gains, so there is nothing to tune", tuning.objective.name());
        return Err(Error::input(message).help("give the network load steps or noise, and choose them with --load"));
    }

    let tolerance = TOLERANCES[usize::from(
        kind == ControllerKind::Dapi
            || test.is_some_and(|test| test.rollouts > 1 || !scenario.plant.capabilities().small_signals),
    )];
    let mut search =
        CmaEs::new(best.1.clone(), INITIAL_SIGMA, POPULATION, Key::new(engine.seed, Purpose::Tuning).generator());
    let mut is_settled = false;
    for _ in 0..200 + 100 * count {
        let mut generation = search.advance(&mut values)?;
        let median = generation[POPULATION / 2].0;
        is_settled = median - generation[0].0 <= tolerance * median.min(best.0);
        if generation[0].0 < best.0 {
            best = generation.swap_remove(0);
        }
        stage.remark(format!("{} {:.6}", tuning.objective.name(), best.0));
        if is_settled {
            break;
        }
    }
    let gain = family.gain(scenario, &best.1);
    let sharing = tuning.has_sharing_task().then(|| tuning.sharing_task().errors(&gain, engine.seed)).transpose()?;
    Ok(Tuned {
        gain,
        kind,
        settings: family.settings(scenario, &best.1),
        is_settled,
        sharing: sharing.map(|each| each[0]),
    })
}
