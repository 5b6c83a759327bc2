//! Looks for the best PI controller. Objectives such as the ITAE have kinks, and limits make them rough, so it uses no gradient.

use super::judge::{Judge, Tuning};
use crate::analysis::best_pi;
use crate::error::{Error, Result};
use crate::model::{MOST_HALVINGS, PiPair, START_GAIN, pi_gain};
use crate::numeric::{Evolution, Key, Purpose, Vector};
use crate::output::progress::Stage;
use crate::runtime::Engine;

/// The search learns a matrix over all gains, and its generations grow with their square.
pub const MOST_PAIRS: usize = 40;
const POPULATION: usize = 16;
/// Of the first generation, in kp and in ln ki.
const FIRST_SPREAD: f64 = 0.4;
/// It has settled when the better half of a generation lies within this share of its best: for an objective
/// that is known exactly or repeats exactly, and for a mean over random rollouts.
const SETTLED: [f64; 2] = [1e-6, 1e-3];

pub struct Tuned {
    /// One for each microgrid.
    pub pairs: Vec<PiPair>,
    /// Whether the search came to rest within its generations.
    pub is_settled: bool,
}

/// An integral gain must be positive, and may be of any size, so its logarithm is searched.
fn pairs_at(point: &Vector) -> Vec<PiPair> {
    point.as_slice().chunks(2).map(|pair| PiPair { kp: pair[0], ki: pair[1].exp() }).collect()
}

fn point_of(pairs: &[PiPair]) -> Vector {
    Vector::from_iterator(2 * pairs.len(), pairs.iter().flat_map(|pair| [pair.kp, pair.ki.max(1e-6).ln()]))
}

pub fn tune(tuning: &Tuning, engine: &Engine) -> Result<Tuned> {
    let Tuning { scenario, faults, test, is_shared, .. } = *tuning;
    let microgrids = scenario.microgrids_for("a PI controller")?;
    let has_gradient = || scenario.tolerated().all(|fault| !fault.effect.is_random());
    if test.is_none() && faults.is_empty() && !is_shared && has_gradient() {
        return Ok(Tuned { pairs: best_pi(scenario)?, is_settled: true });
    }
    let count = if is_shared { 1 } else { microgrids.areas.len() };
    if count > MOST_PAIRS {
        let message =
            format!("this search takes up to {MOST_PAIRS} pairs of gains, and the network has {count} microgrids");
        return Err(Error::input(message).help("add --shared, for one pair for them all"));
    }
    let (mut judge, stage) = (Judge::new(tuning, engine)?, Stage::new("Tuning", None, "controllers"));
    let mut values = |points: &[Vector]| {
        stage.advance(points.len() as u64);
        judge.values(&Vec::from_iter(
            points.iter().map(|point| pi_gain(microgrids, &scenario.structure, &pairs_at(point))),
        ))
    };

    let integral_alone = |halvings: u32| vec![PiPair { kp: 0.0, ki: START_GAIN * 0.5f64.powi(halvings as i32) }; count];
    let linear_best = (!is_shared).then(|| best_pi(scenario).ok()).flatten();
    let starts: Vec<Vector> =
        (0..MOST_HALVINGS - 1).map(integral_alone).chain(linear_best).map(|pairs| point_of(&pairs)).collect();
    let mut best = values(&starts)?
        .into_iter()
        .zip(starts)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|best| best.0.is_finite())
        .ok_or_else(|| {
            Error::failed("found no stable PI controller")
                .help("each microgrid needs a unit that follows its AGC signal, and working instruments")
        })?;
    if best.0 == 0.0 {
        let message =
            format!("the {} is zero whatever the gains, so there is nothing to tune", tuning.objective.name());
        return Err(Error::input(message).help("give the network load steps or noise, and choose them with --load"));
    }

    let tolerance = SETTLED[usize::from(test.is_some_and(|test| test.rollouts > 1))];
    let mut search =
        Evolution::new(best.1.clone(), FIRST_SPREAD, POPULATION, Key::new(engine.seed, Purpose::Tuning).generator());
    let mut is_settled = false;
    for _ in 0..200 + 100 * count {
        let mut generation = search.advance(&mut values)?;
        let middle = generation[POPULATION / 2].0;
        is_settled = middle - generation[0].0 <= tolerance * middle.min(best.0);
        if generation[0].0 < best.0 {
            best = generation.swap_remove(0);
        }
        stage.remark(format!("{} {:.6}", tuning.objective.name(), best.0));
        if is_settled {
            break;
        }
    }
    Ok(Tuned { pairs: pairs_at(&best.1).into_iter().cycle().take(microgrids.areas.len()).collect(), is_settled })
}
