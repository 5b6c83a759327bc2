//! Noise-free experiments on the averaged gain. With no noise to hide behind, an instability shows
//! even when it is too slow for the learning rollouts.

use super::credit::Credit;
use super::rounds::{Readings, Rounds};
use crate::error::Result;
use crate::protocol::{Loads, Plan, Start, Trial, Version};
use crate::scenario::Tick;

/// Beyond this many inputs, several are tapped in one rollout, and told apart by their circles.
const MOST_TAPS: usize = 24;
const RING_DOWNS: usize = 8;
/// A tap that neither dies out nor grows is repeated, four times as long, this often.
const EXTENSIONS: usize = 2;
/// A response at this share of its early level is only round-off.
const GONE: f64 = 1e-18;
/// A response fades if its late level is below this share of the one before.
const FADING: f64 = 0.9;

/// The response to a unit impulse on each input.
pub struct Tap {
    pub stable: bool,
    /// For each agent, whether the response fails to fade in its circle.
    pub restless: Vec<bool>,
    /// For each agent, input and quantity: the sum of the response, which is that quantity's
    /// curvature in the input, R + B'PB. Zero for an agent that was not heard.
    pub curvatures: Vec<Vec<Vec<f64>>>,
    /// For each agent and input, as reported.
    pub movements: Vec<Vec<f64>>,
}

impl Tap {
    /// The cost of all taps together.
    pub fn total(&self) -> f64 {
        self.curvatures.iter().flatten().map(|quantities| quantities[0]).sum()
    }
}

fn taps(rounds: &Rounds) -> usize {
    rounds.roster.entries.iter().map(Vec::len).sum::<usize>().min(MOST_TAPS)
}

/// The most rollouts that a tap and a ring-down take.
pub fn most_rollouts(rounds: &Rounds) -> usize {
    (1 + EXTENSIONS) * taps(rounds) + RING_DOWNS
}

/// For each agent and input, one of the `rollouts`: one in which the fewest of its circle are tapped.
fn spread(entries: &[Vec<usize>], credit: &Credit, rollouts: usize) -> Vec<Vec<u32>> {
    let (mut tapped, mut turn) = (vec![Vec::new(); entries.len()], 0);
    // A hub chooses first, so that its many neighbours can keep clear of it.
    let (hubs, others): (Vec<_>, Vec<_>) = (0..entries.len()).partition(|&agent| credit.is_hub(agent));
    for agent in hubs.into_iter().chain(others) {
        let mut crowds = vec![0; rollouts];
        credit.members(agent).flat_map(|member| &tapped[member]).for_each(|&rollout| crowds[rollout as usize] += 1);
        for _ in &entries[agent] {
            let rollout =
                (turn..turn + rollouts).map(|turn| turn % rollouts).min_by_key(|&rollout| crowds[rollout]).unwrap_or(0);
            tapped[agent].push(rollout as u32);
            (crowds[rollout], turn) = (crowds[rollout] + 1, rollout + 1);
        }
    }
    tapped
}

/// `weights` combine the quantities into the one whose decay is watched.
pub fn tap(rounds: &mut Rounds, credit: &Credit, weights: &[f64], mut ticks: Tick) -> Result<Tap> {
    let rollouts = taps(rounds);
    let tapped = spread(&rounds.roster.entries, credit, rollouts);
    for extension in 0.. {
        let marks = vec![0, ticks / 2, ticks / 4 * 3, ticks];
        let plan =
            Plan { start: Start::Rest, loads: Loads::Quiet, keep: false, ..rounds.plan(rollouts, marks.clone()) };
        let readings = rounds.run(plan, |agent| Trial::Tap { rollouts: tapped[agent].clone() })?;
        let [early, middle, late] = [0, 1, 2].map(|segment| level(&readings, segment, weights));
        let died_out = late.is_finite() && (late <= GONE * early || late < 0.3 * middle && late < early);
        let grew = !late.is_finite() || late > 10.0 * middle.max(early);
        if died_out || grew || extension == EXTENSIONS {
            let sum = |agent: usize, rollout: u32, quantity: usize| -> f64 {
                let segment = |(segment, marks): (usize, &[Tick])| {
                    let rate = credit.sum(agent, |other| readings.share(other, segment, quantity)[rollout as usize]);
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
            return Ok(Tap {
                restless: restless(&readings, credit, weights),
                stable: died_out || !grew && late < FADING * middle,
                curvatures: tapped.iter().enumerate().map(of_agent).collect(),
                movements: readings.reports.into_iter().map(|report| report.movement).collect(),
            });
        }
        ticks *= 4;
    }
    unreachable!("the last extension returns")
}

/// For each agent, whether a tap's response fails to fade in its circle.
fn restless(readings: &Readings, credit: &Credit, weights: &[f64]) -> Vec<bool> {
    let agents = 0..readings.reports.len();
    let own = |agent| [0, 1, 2].map(|segment| weigh(&readings.shares(agent, segment), weights));
    let levels: Vec<[f64; 3]> = agents.clone().map(own).collect();
    let fades = |agent: usize| {
        let [early, middle, late] = [0, 1, 2].map(|segment| credit.sum(agent, |member| levels[member][segment]));
        early.is_finite() && late <= GONE * early || late < FADING * middle
    };
    agents.map(|agent| !fades(agent)).collect()
}

/// Switches the noise off, and returns how long the weighted cost then takes to fall to `hush`, up
/// to `ticks`.
pub fn ring_down(rounds: &mut Rounds, weights: &[f64], hush: f64, ticks: Tick) -> Result<Tick> {
    const SEGMENTS: i32 = 12;
    let mut marks: Vec<Tick> =
        (0..=SEGMENTS).rev().map(|k| (f64::from(ticks) * 0.5f64.powf(f64::from(k) / 2.0)) as Tick).collect();
    marks.dedup();
    let plan = Plan { loads: Loads::Quiet, keep: false, ..rounds.plan(RING_DOWNS, marks.clone()) };
    let readings = rounds.run(plan, |_| Trial::Hold(Version::Averaged))?;
    let loud = (0..marks.len() - 1).rfind(|&segment| level(&readings, segment, weights) > hush);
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
    use crate::coordinator::Roster;
    use crate::scenario::{Request, Topology, generate};

    #[test]
    fn no_agent_is_tapped_together_with_one_of_its_circle() {
        // In a mesh as wide as there are taps, taking turns would tap whole columns at once.
        for (topology, size) in [(Topology::Mesh, MOST_TAPS * MOST_TAPS), (Topology::Star, 100)] {
            let roster = Roster::new(&Request::from_text(&generate(topology, size, false, 1)).unwrap());
            let credit = Credit::new(&roster);
            let tapped = spread(&roster.entries, &credit, MOST_TAPS);
            for agent in 0..size {
                assert!(
                    credit.members(agent).all(|other| other == agent || tapped[other] != tapped[agent]),
                    "{topology:?} {agent}"
                );
            }
        }
    }
}
