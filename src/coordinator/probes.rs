//! Measures the cost's response to an impulse on each input.
//!
//! Where the simulator offers small signals, the response is the cost of one rollout without noise. Otherwise it takes
//! three rollouts on the same noise: with the impulse, with its negative, and without. The cost is quadratic, so (J₊ +
//! J₋) / 2 − J₀ is the cost of the response alone, wherever the plant rests.

use super::agents::NetworkOutline;
use super::neighbourhoods::Neighbourhoods;
use super::noise_floor::remove_floor;
use super::readings::{Readings, mean};
use super::rounds::{LEAST_DRAWS, Rounds};

use crate::error::Result;
use crate::model::Tick;
use crate::protocol::{ConditionSchedule, Impulse, Loads, NoiseSharing, Plan, Trial};

/// Beyond this many inputs, several get their impulse in one rollout, so that a test costs the same at any size.
const MOST_IMPULSE_ROLLOUTS: usize = 28;

/// The responses to some probes. The first probes are broad: each has a tick of noise, or else an impulse on every
/// input, and they take the conditions in turn. Each further probe excites one class of inputs.
pub struct Probes {
    pub marks: Vec<Tick>,
    /// The readings have one rollout for each probe.
    pub readings: Readings,
    /// The number of broad probes.
    pub broad: usize,
    /// The class of each agent's inputs.
    pub classes: Vec<Vec<usize>>,
    /// Each agent's cost without an impulse, early in the rollouts. It is zero without noise.
    pub background: Vec<f64>,
    /// The numerical error of each agent's cost, summed over the last segment. It is zero without noise.
    pub floors: Vec<f64>,
}

fn class_count(outline: &NetworkOutline) -> usize {
    outline.entries.iter().map(Vec::len).sum::<usize>().min(MOST_IMPULSE_ROLLOUTS)
}

fn broad_count(outline: &NetworkOutline) -> usize {
    LEAST_DRAWS.max(outline.conditions)
}

/// The multiples of an impulse that a probe runs.
fn multiples(rounds: &Rounds) -> &'static [f64] {
    if rounds.capabilities().small_signals { &[1.0] } else { &[1.0, -1.0, 0.0] }
}

pub fn probe_rollouts(rounds: &Rounds) -> usize {
    (broad_count(rounds.outline) + class_count(rounds.outline)) * multiples(rounds).len()
}

impl Probes {
    /// `impulses` has the size for each agent and input. The meters are read over spans that double, and then over the
    /// last two quarters of `ticks`.
    pub fn run(
        rounds: &mut Rounds,
        neighbourhoods: &Neighbourhoods,
        impulses: &[Vec<f64>],
        ticks: Tick,
    ) -> Result<Self> {
        let (outline, is_noiseless, multiples) =
            (rounds.outline, rounds.capabilities().small_signals, multiples(rounds));
        let (broad, count) = (broad_count(outline), broad_count(outline) + class_count(outline));
        let classes = assign_classes(&outline.entries, neighbourhoods, count - broad);
        let doubling = (1..8).rev().map(|halvings| ticks >> halvings);
        let marks: Vec<Tick> = [0].into_iter().chain(doubling).chain([ticks / 4 * 3, ticks]).collect();
        let plan = Plan {
            sharing: NoiseSharing::Cycle(count),
            loads: if is_noiseless {
                Loads::Quiet
            } else {
                outline.episode.map_or(Loads::Noise, |episode| episode.loads)
            },
            kicked: if is_noiseless { broad } else { 0 },
            turns: ConditionSchedule { draws: broad, ..ConditionSchedule::default() },
            ..rounds.plan(probe_rollouts(rounds), marks.clone())
        };
        let trial = |agent: usize| {
            let mut all = Vec::new();
            for (input, (&class, &size)) in classes[agent].iter().zip(&impulses[agent]).enumerate() {
                for probe in (0..if is_noiseless { 0 } else { broad }).chain([broad + class]) {
                    let size = |multiple: f64| sign(agent) * (multiple * size) as f32;
                    let impulse =
                        |(copy, &multiple)| Impulse { input, rollout: copy * count + probe, size: size(multiple) };
                    all.extend(multiples.iter().enumerate().map(impulse));
                }
            }
            Trial::Impulses(all)
        };
        let mut readings = rounds.run(plan, &trial)?;
        let [mut background, mut floors] = [(); 2].map(|()| vec![0.0; classes.len()]);
        if !is_noiseless {
            let level = |agent: usize, quantity: usize| {
                let without = |segment: usize| mean(&readings.share(agent, segment, quantity)[2 * count..]);
                match outline.episode {
                    // A load step may come at any time, so the level is that of the costliest segment.
                    Some(_) => (0..marks.len() - 1).map(without).fold(0.0, f64::max),
                    None => without(marks.len() / 2),
                }
            };
            let quantities = outline.quantities();
            let levels = |agent| Vec::from_iter((0..quantities).map(|quantity| level(agent, quantity)));
            let levels = Vec::from_iter((0..classes.len()).map(levels));
            let second_differences = |costs: &[f64]| {
                let difference = |probe: usize| {
                    let [plus, minus, without] = [0, 1, 2].map(|copy| costs[copy * count + probe]);
                    // Round-off would hide the response of a plant that runs away, so round-off counts as part of the
                    // response.
                    (plus + minus) / 2.0 - without + 8.0 * f64::EPSILON * without.abs()
                };
                Vec::from_iter((0..count).map(difference))
            };
            for (agent, report) in readings.reports.iter_mut().enumerate() {
                report.readings = report.readings.chunks(3 * count).flat_map(second_differences).collect();
                background[agent] = levels[agent][0];
                // The cost is handled last, so that its floor is the one that is kept.
                for quantity in (0..quantities).rev() {
                    let segments = report.readings.chunks_mut(count).skip(quantity).step_by(quantities);
                    floors[agent] = remove_floor(&mut Vec::from_iter(segments), &marks, levels[agent][quantity]);
                }
            }
            readings.rollouts = count;
        }
        Ok(Self { marks, readings, broad, classes, background, floors })
    }
}

/// Where many agents are excited in one rollout, mixed signs keep their responses from piling up.
fn sign(agent: usize) -> f32 {
    if (agent as u32).wrapping_mul(0x9e37_79b9).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// Gives each input one of `count` classes: the class that is least used in its agent's neighbourhood.
fn assign_classes(entries: &[Vec<usize>], neighbourhoods: &Neighbourhoods, count: usize) -> Vec<Vec<usize>> {
    let mut classes: Vec<Vec<usize>> = vec![Vec::new(); entries.len()];
    let mut next = 0;
    // A hub chooses first, so that its many neighbours can avoid its class.
    let (hubs, others): (Vec<_>, Vec<_>) = (0..entries.len()).partition(|&agent| neighbourhoods.is_hub(agent));
    for agent in hubs.into_iter().chain(others) {
        let mut taken = vec![0; count];
        neighbourhoods.members(agent).flat_map(|member| &classes[member]).for_each(|&class| taken[class] += 1);
        for _ in &entries[agent] {
            let class = (next..next + count).map(|class| class % count).min_by_key(|&class| taken[class]).unwrap_or(0);
            classes[agent].push(class);
            taken[class] += 1;
            next = class + 1;
        }
    }
    classes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::outline;
    use crate::model::adjacency;

    #[test]
    fn no_agent_is_excited_together_with_one_of_its_neighbourhood() {
        // In a mesh as wide as there are rollouts, taking turns would excite whole columns at once.
        let width = MOST_IMPULSE_ROLLOUTS;
        let across = (1..width * width).filter(|agent| agent % width != 0).map(|agent| [agent - 1, agent]);
        let mesh = across.chain((width..width * width).map(|agent| [agent - width, agent]));
        for neighbours in [adjacency(width * width, mesh), adjacency(100, (1..100).map(|leaf| [0, leaf]))] {
            let size = neighbours.len();
            let outline = NetworkOutline { neighbours: Some(neighbours), ..outline(size) };
            let neighbourhoods = Neighbourhoods::new(&outline);
            let classes = assign_classes(&outline.entries, &neighbourhoods, MOST_IMPULSE_ROLLOUTS);
            for agent in 0..size {
                assert!(
                    neighbourhoods.members(agent).all(|other| other == agent || classes[other] != classes[agent]),
                    "{agent} of {size}"
                );
            }
        }
    }
}
