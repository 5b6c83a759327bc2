//! Noise-free experiments on the averaged gain. With no noise to hide behind, an instability shows
//! even when it is too slow for the learning rollouts.

use super::neighbourhoods::Neighbourhoods;
use super::rounds::{Readings, Rounds};
use crate::error::Result;
use crate::model::{Stability, Tick};
use crate::protocol::{Loads, Plan, Start, Trial, Version};

/// Beyond this many inputs, several are excited in one rollout, and told apart by their neighbourhoods.
const MOST_IMPULSE_ROLLOUTS: usize = 24;
const RING_DOWNS: usize = 8;
/// A response that neither dies out nor grows is repeated, four times as long, this often.
const EXTENSIONS: usize = 2;
/// A response at this share of its early level is only round-off.
const ROUND_OFF: f64 = 1e-18;
/// A response fades if its late level is below this share of the one before.
const FADING: f64 = 0.9;

/// The response to a unit impulse on each input.
pub struct ImpulseResponse {
    pub stability: Stability,
    /// For each agent, whether the response fails to fade in its neighbourhood.
    pub undamped: Vec<bool>,
    /// For each agent, input and quantity: the sum of the response, which is that quantity's
    /// curvature in the input, R + B'PB. Zero for an agent that was not heard.
    pub curvatures: Vec<Vec<Vec<f64>>>,
    /// For each agent and input, as reported.
    pub movements: Vec<Vec<f64>>,
}

impl ImpulseResponse {
    /// The cost of all impulses together.
    pub fn total(&self) -> f64 {
        self.curvatures.iter().flatten().map(|quantities| quantities[0]).sum()
    }
}

fn impulse_rollouts(rounds: &Rounds) -> usize {
    rounds.outline.entries.iter().map(Vec::len).sum::<usize>().min(MOST_IMPULSE_ROLLOUTS)
}

/// The most rollouts that the impulses and a ring-down take.
pub fn most_rollouts(rounds: &Rounds) -> usize {
    (1 + EXTENSIONS) * impulse_rollouts(rounds) + RING_DOWNS
}

/// For each agent and input, one of the `rollouts`: one in which the fewest of its neighbourhood are excited.
fn spread(entries: &[Vec<usize>], neighbourhoods: &Neighbourhoods, rollouts: usize) -> Vec<Vec<u32>> {
    let (mut excited, mut next) = (vec![Vec::new(); entries.len()], 0);
    // A hub chooses first, so that its many neighbours can keep clear of it.
    let (hubs, others): (Vec<_>, Vec<_>) = (0..entries.len()).partition(|&agent| neighbourhoods.is_hub(agent));
    for agent in hubs.into_iter().chain(others) {
        let mut loads = vec![0; rollouts];
        neighbourhoods
            .members(agent)
            .flat_map(|member| &excited[member])
            .for_each(|&rollout| loads[rollout as usize] += 1);
        for _ in &entries[agent] {
            let rollout =
                (next..next + rollouts).map(|next| next % rollouts).min_by_key(|&rollout| loads[rollout]).unwrap_or(0);
            excited[agent].push(rollout as u32);
            (loads[rollout], next) = (loads[rollout] + 1, rollout + 1);
        }
    }
    excited
}

/// `weights` combine the quantities into the one whose decay is watched.
pub fn impulse_response(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    weights: &[f64],
    mut ticks: Tick,
) -> Result<ImpulseResponse> {
    let rollouts = impulse_rollouts(rounds);
    let excited = spread(&rounds.outline.entries, neighbourhoods, rollouts);
    for extension in 0.. {
        let marks = vec![0, ticks / 2, ticks / 4 * 3, ticks];
        let plan =
            Plan { start: Start::Rest, loads: Loads::Quiet, keep: false, ..rounds.plan(rollouts, marks.clone()) };
        let readings = rounds.run(plan, &|agent| Trial::Impulse { rollouts: excited[agent].clone() })?;
        let [early, middle, late] = [0, 1, 2].map(|segment| level(&readings, segment, weights));
        let died_out = late.is_finite() && (late <= ROUND_OFF * early || late < 0.3 * middle && late < early);
        let grew = !late.is_finite() || late > 10.0 * middle.max(early);
        if died_out || grew || extension == EXTENSIONS {
            let sum = |agent: usize, rollout: u32, quantity: usize| -> f64 {
                let segment = |(segment, marks): (usize, &[Tick])| {
                    let rate =
                        neighbourhoods.sum(agent, |other| readings.share(other, segment, quantity)[rollout as usize]);
                    rate * f64::from(marks[1] - marks[0])
                };
                marks.windows(2).enumerate().map(segment).sum()
            };
            let of_agent = |(agent, rollouts): (usize, &Vec<u32>)| {
                let of_input = |&rollout: &u32| {
                    (0..weights.len())
                        .map(|quantity| if readings.heard[agent] { sum(agent, rollout, quantity) } else { 0.0 })
                        .collect()
                };
                rollouts.iter().map(of_input).collect()
            };
            let stability = match (died_out || !grew && late < FADING * middle, grew) {
                (true, _) => Stability::Stable,
                (false, true) => Stability::Unstable,
                (false, false) => Stability::Unknown,
            };
            return Ok(ImpulseResponse {
                undamped: undamped(&readings, neighbourhoods, weights),
                stability,
                curvatures: excited.iter().enumerate().map(of_agent).collect(),
                movements: readings.reports.into_iter().map(|report| report.movement).collect(),
            });
        }
        ticks *= 4;
    }
    unreachable!("the last extension returns")
}

/// For each agent, whether the response fails to fade in its neighbourhood.
fn undamped(readings: &Readings, neighbourhoods: &Neighbourhoods, weights: &[f64]) -> Vec<bool> {
    let agents = 0..readings.reports.len();
    let own = |agent| [0, 1, 2].map(|segment| weigh(&readings.shares(agent, segment), weights));
    let levels: Vec<[f64; 3]> = agents.clone().map(own).collect();
    let fades = |agent: usize| {
        let [early, middle, late] =
            [0, 1, 2].map(|segment| neighbourhoods.sum(agent, |member| levels[member][segment]));
        early.is_finite() && late <= ROUND_OFF * early || late < FADING * middle
    };
    agents.map(|agent| !fades(agent)).collect()
}

/// Switches the noise off, and returns how long the weighted cost then takes to fall to `threshold`, up
/// to `ticks`.
pub fn ring_down(rounds: &mut Rounds, weights: &[f64], threshold: f64, ticks: Tick) -> Result<Tick> {
    const SEGMENTS: i32 = 12;
    let mut marks: Vec<Tick> =
        (0..=SEGMENTS).rev().map(|k| (f64::from(ticks) * 0.5f64.powf(f64::from(k) / 2.0)) as Tick).collect();
    marks.dedup();
    let plan = Plan { loads: Loads::Quiet, keep: false, ..rounds.plan(RING_DOWNS, marks.clone()) };
    let readings = rounds.run(plan, &|_| Trial::Hold(Version::Averaged))?;
    let loud = (0..marks.len() - 1).rfind(|&segment| level(&readings, segment, weights) > threshold);
    Ok(marks[loud.map_or(0, |segment| segment + 1)])
}

fn level(readings: &Readings, segment: usize, weights: &[f64]) -> f64 {
    weigh(&readings.means(segment), weights)
}

fn weigh(quantities: &[f64], weights: &[f64]) -> f64 {
    quantities.iter().zip(weights).map(|(quantity, weight)| quantity * weight).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::outline::NetworkOutline;
    use crate::model::adjacency;

    #[test]
    fn no_agent_is_excited_together_with_one_of_its_neighbourhood() {
        // In a mesh as wide as there are rollouts, taking turns would excite whole columns at once.
        let width = MOST_IMPULSE_ROLLOUTS;
        let across = (1..width * width).filter(|agent| agent % width != 0).map(|agent| [agent - 1, agent]);
        let mesh = across.chain((width..width * width).map(|agent| [agent - width, agent]));
        for neighbours in [adjacency(width * width, mesh), adjacency(100, (1..100).map(|leaf| [0, leaf]))] {
            let size = neighbours.len();
            let outline = NetworkOutline {
                entries: vec![vec![4]; size],
                dimensions: vec![4.0; size],
                neighbours: Some(neighbours),
                limits: Vec::new(),
                is_rough: false,
                has_limits: false,
            };
            let neighbourhoods = Neighbourhoods::new(&outline);
            let excited = spread(&outline.entries, &neighbourhoods, MOST_IMPULSE_ROLLOUTS);
            for agent in 0..size {
                assert!(
                    neighbourhoods.members(agent).all(|other| other == agent || excited[other] != excited[agent]),
                    "{agent} of {size}"
                );
            }
        }
    }
}
