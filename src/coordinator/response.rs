//! The response to an impulse on each input, and to a single tick of noise, followed in silence.
//!
//! With no noise to hide behind, an instability shows even when it is too slow or too faint for the other rollouts.

use nalgebra::SymmetricEigen;
use serde::{Deserialize, Serialize};

use super::constants::{
    DIED_OUT, EXTENSION, FORGOTTEN, LARGE_TEST, LEAST_DRAWS, LONGEST_ROLLOUT, MOST_IMPULSE_ROLLOUTS, SHORTEST_ROLLOUT,
    STILL_FALLING,
};
use super::neighbourhoods::Neighbourhoods;
use super::outline::NetworkOutline;
use super::readings::{Readings, finite_or_zero, mean, weigh};
use super::rounds::Rounds;
use crate::error::Result;
use crate::model::{Stability, Tick};
use crate::numeric::Matrix;
use crate::protocol::{Impulse, Loads, Plan, Start, Trial, Turns};

#[derive(Clone, Serialize, Deserialize)]
pub struct Response {
    /// For each agent, input and quantity: the sum of the response, which is that quantity's curvature in the
    /// input, R + B'PB. Zero for an agent that was not heard.
    pub curvatures: Vec<Vec<Vec<f64>>>,
    /// The ticks until it is [`FORGOTTEN`], and until it has [`DIED_OUT`].
    pub memory: Tick,
    pub life: Tick,
}

pub struct StabilityTest {
    pub stability: Stability,
    pub response: Response,
    /// Whether, in a large network, the response has stopped falling in some place, though it falls as a whole.
    pub lingers: bool,
    /// For each agent, how much is left of the response among its neighbours, as a share of the most at any agent.
    pub remains: Vec<f64>,
}

impl Response {
    /// With the curvatures of `earlier` for the agents that were not heard.
    pub fn or_else_from(mut self, earlier: &Self) -> Self {
        for (measured, known) in self.curvatures.iter_mut().zip(&earlier.curvatures) {
            if measured.iter().all(|input| input[0] == 0.0) {
                measured.clone_from(known);
            }
        }
        self
    }

    /// A rollout must outlast the plant's memory, or the slow modes go unjudged.
    pub fn horizon(&self) -> Tick {
        (2 * self.memory).clamp(SHORTEST_ROLLOUT, LONGEST_ROLLOUT)
    }

    /// Long enough to see it die out again, if it has become a little slower.
    pub fn test_ticks(&self, neighbourhoods: &Neighbourhoods) -> Tick {
        let longest = if neighbourhoods.are_local() { LARGE_TEST * self.horizon() } else { LONGEST_ROLLOUT };
        (2 * self.life).min(longest).clamp(SHORTEST_ROLLOUT, LONGEST_ROLLOUT)
    }
}

fn impulse_rollouts(outline: &NetworkOutline) -> usize {
    outline.entries.iter().map(Vec::len).sum::<usize>().min(MOST_IMPULSE_ROLLOUTS)
}

/// Those that get a tick of noise. Each condition has one at least.
fn kicked_rollouts(outline: &NetworkOutline) -> usize {
    LEAST_DRAWS.max(outline.conditions)
}

/// The rollouts of one try at a test.
pub fn test_rollouts(outline: &NetworkOutline) -> usize {
    kicked_rollouts(outline) + impulse_rollouts(outline)
}

/// Tests the agents' rows over `ticks`, and if need be over more, up to `most_ticks` and within the budget.
/// `weights` make the Lagrangian of the quantities.
pub fn test_stability(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    weights: &[f64],
    mut ticks: Tick,
    most_ticks: Tick,
) -> Result<StabilityTest> {
    let rollouts = test_rollouts(rounds.outline);
    let kicked = kicked_rollouts(rounds.outline);
    let classes = spread(&rounds.outline.entries, neighbourhoods, rollouts - kicked);
    let impulses = |agent: usize| {
        let impulse = |(input, class)| Impulse { input, rollout: kicked + class, size: sign(agent) };
        Trial::Impulses(classes[agent].iter().copied().enumerate().map(impulse).collect())
    };
    loop {
        let turns = Turns { rollouts: kicked, ..Turns::default() };
        let plan = Plan { kicked, turns, ..quiet_plan(rounds, rollouts, ticks) };
        let decay = Decay::new(plan.marks.clone(), rounds.run(plan, &impulses)?, weights);
        let (memory, life) = (decay.time_until(FORGOTTEN), decay.time_until(DIED_OUT));
        let mut curvatures = decay.curvatures(kicked, &classes, neighbourhoods);
        // An impulse is held until the next command, and only so often can one be given.
        curvatures.iter_mut().flatten().flatten().for_each(|sum| *sum /= f64::from(rounds.outline.control_period));
        let response = Response { curvatures, memory, life };
        // Half will do, since the memory was known only from the last gain.
        let is_long = neighbourhoods.are_local() && 2 * ticks > LARGE_TEST * response.horizon();
        let stability = decay.stability(is_long);
        if stability != Stability::Unknown || is_long || ticks >= most_ticks || !rounds.can_afford(rollouts) {
            let lingers = neighbourhoods.are_local() && decay.lingers();
            return Ok(StabilityTest { stability, response, lingers, remains: decay.remains(neighbourhoods) });
        }
        ticks = (EXTENSION * ticks).min(most_ticks);
    }
}

/// The least eigenvalue of the inputs' correlation in R + B'PB, from impulses on two at a time. It is near zero
/// if some do nearly the same, and `None` if the budget has no room to find out.
pub fn distinctness(
    rounds: &mut Rounds,
    neighbourhoods: &Neighbourhoods,
    weights: &[f64],
    response: &Response,
) -> Result<Option<f64>> {
    let count = impulse_rollouts(rounds.outline);
    let classes = spread(&rounds.outline.entries, neighbourhoods, count);
    let rollout = |a: usize, b: usize| a.max(b) * (a.max(b) + 1) / 2 + a.min(b);
    if !rounds.can_afford(rollout(count, 0)) {
        return Ok(None);
    }
    let impulses = |agent: usize| {
        let mut impulses = Vec::new();
        for (input, (&class, curvature)) in classes[agent].iter().zip(&response.curvatures[agent]).enumerate() {
            let size = sign(agent) * finite_or_zero(weigh(curvature, weights).sqrt().recip());
            impulses.extend((0..count).map(|other| Impulse { input, rollout: rollout(class, other), size }));
        }
        Trial::Impulses(impulses)
    };
    let plan = Plan { marks: vec![0, response.horizon()], ..quiet_plan(rounds, rollout(count, 0), response.horizon()) };
    let costs = rounds.run(plan, &impulses)?.sizes(0, weights);
    let correlation = |a, b| {
        let [both, first, second] = [rollout(a, b), rollout(a, a), rollout(b, b)].map(|rollout| costs[rollout]);
        if a == b { 1.0 } else { finite_or_zero((both - first - second) / (2.0 * (first * second).sqrt())).into() }
    };
    let modes = SymmetricEigen::try_new(Matrix::from_fn(count, count, correlation), f64::EPSILON, 100 * count);
    Ok(modes.map(|modes| modes.eigenvalues.iter().copied().fold(1.0, f64::min)))
}

/// Where many are excited in one rollout, unlike signs keep their responses from piling up.
fn sign(agent: usize) -> f32 {
    if (agent as u32).wrapping_mul(0x9e37_79b9).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// Its meters are read over spans that double, and then over the last two quarters.
fn quiet_plan(rounds: &Rounds, rollouts: usize, ticks: Tick) -> Plan {
    let doubling = (1..8).rev().map(|halvings| ticks >> halvings);
    let marks = [0].into_iter().chain(doubling).chain([ticks / 4 * 3, ticks]).collect();
    Plan {
        start: Start::Rest,
        loads: Loads::Quiet,
        keep: false,
        turns: Turns::default(),
        ..rounds.plan(rollouts, marks)
    }
}

/// For each agent and input, one of `count` classes: one with the fewest of its neighbourhood in it.
fn spread(entries: &[Vec<usize>], neighbourhoods: &Neighbourhoods, count: usize) -> Vec<Vec<usize>> {
    let mut classes: Vec<Vec<usize>> = vec![Vec::new(); entries.len()];
    let mut next = 0;
    // A hub chooses first, so that its many neighbours can keep clear of it.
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

/// The readings of one try at a test.
struct Decay<'a> {
    marks: Vec<Tick>,
    readings: Readings,
    weights: &'a [f64],
    /// Of each rollout, the Lagrangian summed over all its ticks.
    totals: Vec<f64>,
    /// For each segment, the share of its total that a rollout has there: the mean over the rollouts.
    parts: Vec<f64>,
}

impl<'a> Decay<'a> {
    fn new(marks: Vec<Tick>, readings: Readings, weights: &'a [f64]) -> Self {
        let sums = |(segment, span): (usize, &[Tick])| -> Vec<f64> {
            readings.sizes(segment, weights).iter().map(|rate| rate * f64::from(span[1] - span[0])).collect()
        };
        let sums: Vec<Vec<f64>> = marks.windows(2).enumerate().map(sums).collect();
        let totals: Vec<f64> =
            (0..readings.rollouts).map(|rollout| sums.iter().map(|sums| sums[rollout]).sum()).collect();
        let parts = sums.iter().map(|sums| mean_share(sums, &totals)).collect();
        Self { marks, readings, weights, totals, parts }
    }

    /// `is_long` says that the test of a large network has had its time.
    fn stability(&self, is_long: bool) -> Stability {
        let [.., third_quarter, last_quarter] = self.parts[..] else { return Stability::Unknown };
        let is_falling = match self.marks.last() == Some(&LONGEST_ROLLOUT) {
            _ if is_long => last_quarter < STILL_FALLING * third_quarter,
            is_longest => is_longest && last_quarter < third_quarter / 2.0,
        };
        if !last_quarter.is_finite() || last_quarter > 0.9 {
            Stability::Unstable
        } else if last_quarter <= DIED_OUT || is_falling {
            Stability::Stable
        } else {
            Stability::Unknown
        }
    }

    /// When only `share` of the response is left. Between marks it is taken to fall exponentially.
    fn time_until(&self, share: f64) -> Tick {
        let left = |mark: usize| self.parts[mark..].iter().sum::<f64>();
        let Some(mark) = (1..self.parts.len()).find(|&mark| left(mark) <= share) else {
            return self.marks[self.parts.len()];
        };
        let progress = (left(mark - 1) / share).ln() / (left(mark - 1) / left(mark).max(share * share)).ln();
        self.marks[mark - 1] + (progress * f64::from(self.marks[mark] - self.marks[mark - 1])).ceil() as Tick
    }

    /// The impulses' rollouts follow the `kicked` ones.
    fn curvatures(&self, kicked: usize, classes: &[Vec<usize>], neighbourhoods: &Neighbourhoods) -> Vec<Vec<Vec<f64>>> {
        let sum = |agent: usize, class: usize, quantity: usize| -> f64 {
            let segment = |(segment, span): (usize, &[Tick])| {
                let share = |other| self.readings.share(other, segment, quantity)[kicked + class];
                neighbourhoods.sum(agent, share) * f64::from(span[1] - span[0])
            };
            if self.readings.heard[agent] { self.marks.windows(2).enumerate().map(segment).sum() } else { 0.0 }
        };
        let of_input = |agent, class| (0..self.weights.len()).map(|quantity| sum(agent, class, quantity)).collect();
        let of_agent =
            |(agent, classes): (usize, &Vec<usize>)| classes.iter().map(|&class| of_input(agent, class)).collect();
        classes.iter().enumerate().map(of_agent).collect()
    }

    /// Each agent's rate in the segment that is so many before the last, as a share of the whole response.
    fn rates(&self, earlier: usize) -> Vec<f64> {
        let segment = self.parts.len() - 1 - earlier;
        let own = |agent| mean_share(&self.readings.own_sizes(agent, segment, self.weights), &self.totals);
        (0..self.readings.reports.len()).map(own).collect()
    }

    fn remains(&self, neighbourhoods: &Neighbourhoods) -> Vec<f64> {
        let rates = self.rates(0);
        let most = rates.iter().copied().fold(0.0, f64::max);
        (0..rates.len()).map(|agent| neighbourhoods.sum_fading(agent, 0.0, |member| rates[member]) / most).collect()
    }

    /// Whether it has stopped falling at an agent where it is stronger than usual.
    fn lingers(&self) -> bool {
        let (last, before) = (self.rates(0), self.rates(1));
        let usual = mean(&last);
        self.parts.last() > Some(&DIED_OUT)
            && last.iter().zip(before).any(|(&last, before)| last > usual && last > STILL_FALLING * before)
    }
}

/// Not a number if a rollout has overflowed.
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
                control_period: 1,
                episode: None,
                conditions: 1,
            };
            let neighbourhoods = Neighbourhoods::new(&outline);
            let classes = spread(&outline.entries, &neighbourhoods, MOST_IMPULSE_ROLLOUTS);
            for agent in 0..size {
                assert!(
                    neighbourhoods.members(agent).all(|other| other == agent || classes[other] != classes[agent]),
                    "{agent} of {size}"
                );
            }
        }
    }
}
