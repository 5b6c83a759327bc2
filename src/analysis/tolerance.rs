//! The conditions that one gain must work in, and the few that stand for them in a search.
//!
//! A search looks at each of its cases in every step, so it cannot afford hundreds. A long series of delays is thinned to a few
//! lengths, and many cuts are made several at a time. The result is then verified in every condition, and the search is
//! repeated with those that it has misjudged.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::closed_loop::Loop;
use super::condition::Condition;
use super::descent::Reached;
use super::model::Model;
use crate::error::{Error, Result};
use crate::interrupt::{self, in_parallel, threads};
use crate::model::{Effect, Fault, Law, Scenario, Target, Tick};
use crate::numeric::{Matrix, sort_by};

/// The budget in states cubed (some milliseconds) for the cases of one series of delays, and for those of all cuts.
const AFFORDABLE: usize = 1 << 20;
/// The delays that stand for a long series, as shares of the longest. The cost rises fastest towards its end.
const DELAYS_KEPT: [f64; 4] = [0.3, 0.6, 0.85, 1.0];
/// Over a series of these lengths, the cost is nearly a parabola. So two of its delays are enough to rank graphs.
const SHORT_SERIES: RangeInclusive<usize> = 4..=6;
const LEAST_CUT_CASES: usize = 6;
/// Up to this many misjudged conditions, times the number of the round, join the search after each verification.
const MOST_ADDED: usize = 4;
const MOST_SEARCHES: usize = 8;

/// Loops, each with its share of the mean cost. The first has no tolerated fault.
pub type Cases = Vec<(Loop, f64)>;

pub struct Tolerance {
    /// The condition without a tolerated fault.
    pub(super) first: Condition,
    /// The other conditions, in the scenario's order, and how many of them each series has.
    others: Vec<Variant>,
    series: Vec<usize>,
}

enum Variant {
    /// The first condition without these links, each as [from, to]. It needs no model of its own.
    Cut(Vec<[usize; 2]>),
    Other(Condition),
}

impl Tolerance {
    /// Each tolerated fault comes on top of `faults`. Each state is taken to be sent whole in every tick.
    pub fn new(model: &Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        Self::beside(&[], model, scenario, faults)
    }

    /// As [`Self::new`], for agents that also follow these `laws`.
    pub fn beside(laws: &[Law], model: &Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        let variant = |fault: &Fault| match (&fault.effect, &fault.target) {
            (Effect::Cut, Target::Links(links)) if fault.window.end == Tick::MAX => {
                Ok(Variant::Cut(links.iter().filter_map(|&[from, to]| Some([from?, to?])).collect()))
            }
            _ => Condition::of_gains_beside(
                laws,
                model.clone(),
                scenario,
                &[faults, std::slice::from_ref(fault)].concat(),
            )
            .map(Variant::Other)
            .map_err(|error| error.help("use `learn`, which needs none to tolerate a fault")),
        };
        Ok(Self {
            first: Condition::of_gains_beside(laws, model.clone(), scenario, faults)?,
            others: scenario.tolerated().map(variant).collect::<Result<_>>()?,
            series: scenario.tolerated.iter().map(Vec::len).collect(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.others.is_empty()
    }

    /// The cost in each condition, or `None` where the loop is unstable.
    pub fn costs(&self, k: &Matrix) -> Result<Vec<Option<f64>>> {
        let first = self.first.closed_by(k)?;
        let cost = |condition: usize| {
            interrupt::check()?;
            interrupt::count_work("conditions");
            let values = match condition.checked_sub(1).map(|other| &self.others[other]) {
                None => first.values_once(k),
                Some(Variant::Cut(links)) => first.without(links.iter().copied()).values_once(k),
                Some(Variant::Other(condition)) => condition.values(k)?,
            };
            Ok(values.map(|values| values[0]))
        };
        in_parallel(1 + self.others.len(), threads(), &cost).into_iter().collect()
    }

    /// Searches until the gain holds in every condition. `descend` optimises over some cases, from its last result.
    pub fn search(&self, descend: &dyn Fn(Cases, Option<&Reached>) -> Result<Reached>) -> Result<Reached> {
        let (mut added, mut last) = (Vec::new(), None);
        for round in 1..=MOST_SEARCHES {
            let mut cases = self.cases_but_cuts(&added)?;
            self.add_cuts(&mut cases, &added, &|_| true);
            let reached = descend(cases.clone(), last.as_ref())?;
            if self.is_empty() {
                return Ok(reached);
            }
            let costs: Vec<f64> = self.costs(&reached.k)?.iter().map(|cost| cost.unwrap_or(f64::INFINITY)).collect();
            let seen = cases.iter().filter_map(|(closed, _)| closed.values(&reached.k)).map(|values| values[0]);
            let worst_seen = (1.0 + 1e-3) * seen.fold(0.0, f64::max);
            let mut misjudged: Vec<usize> =
                (0..self.others.len()).filter(|other| costs[1 + other] > worst_seen).collect();
            misjudged.retain(|other| !added.contains(other));
            if costs.iter().all(|cost| cost.is_finite()) && (misjudged.is_empty() || round == MOST_SEARCHES) {
                return Ok(Reached { cost: costs.iter().sum::<f64>() / costs.len() as f64, ..reached });
            }
            sort_by(&mut misjudged, |&a, &b| costs[1 + b].total_cmp(&costs[1 + a]));
            added.extend(misjudged.into_iter().take(MOST_ADDED * round));
            last = Some(reached);
        }
        Err(no_tolerant_gain())
    }

    /// The conditions that are `added` get a case of their own. Until [`Self::add_cuts`], the first case stands for the cuts too.
    pub fn cases_but_cuts(&self, added: &[usize]) -> Result<Cases> {
        self.cases_of_series(false, added)
    }

    /// As [`Self::cases_but_cuts`], but every series is thinned, for a search that has many descents to make.
    pub fn few_cases_but_cuts(&self) -> Result<Cases> {
        self.cases_of_series(true, &[])
    }

    fn cases_of_series(&self, are_few: bool, added: &[usize]) -> Result<Cases> {
        let mut cases = vec![(self.first.close()?, 1.0)];
        let mut start = 0;
        for &length in &self.series {
            let series = &self.others[start..start + length];
            let close = |position: usize| match &series[position - 1] {
                Variant::Cut(_) => Ok(None),
                Variant::Other(condition) => condition.close().map(Some),
            };
            if let Some(longest) = close(length)? {
                let is_affordable = !are_few && length * (3 * longest.work_in_states() / 4).pow(3) <= AFFORDABLE;
                let is_kept = |position: usize| is_affordable || added.contains(&(start + position - 1));
                let kept = if are_few && SHORT_SERIES.contains(&length) {
                    parabola_through(length)
                } else {
                    thinned_series(length, &is_kept)
                };
                for (position, count) in kept {
                    self.push(&mut cases, close(position)?.unwrap_or_else(|| longest.clone()), count);
                }
            }
            start += length;
        }
        Ok(cases)
    }

    /// Adds cases for the cuts of the links `in_use`. The costs of distant cuts add up, so a case has one cut's share.
    pub fn add_cuts(&self, cases: &mut Cases, added: &[usize], in_use: &dyn Fn([usize; 2]) -> bool) {
        let cuts = self.others.iter().enumerate().filter_map(|(other, variant)| match variant {
            Variant::Cut(links) if links.iter().copied().any(in_use) => Some((other, links)),
            _ => None,
        });
        let (alone, together): (Vec<_>, Vec<_>) = cuts.partition(|(other, _)| added.contains(other));
        let first = cases[0].0.clone();
        let count = (AFFORDABLE / first.work_in_states().pow(3)).max(LEAST_CUT_CASES).min(together.len());
        let groups = (0..count).map(|group| Vec::from_iter(together[group..].iter().step_by(count).copied()));
        for group in groups.chain(alone.into_iter().map(|cut| vec![cut])) {
            self.push(cases, first.without(group.into_iter().flat_map(|(_, links)| links.iter().copied())), 1.0);
        }
    }

    /// Adds a case that stands for `count` conditions, and takes their share from the first case.
    fn push(&self, cases: &mut Cases, closed: Loop, count: f64) {
        let share = count / (1 + self.others.len()) as f64;
        cases[0].1 -= share;
        cases.push((closed, share));
    }
}

/// The mean is infinite if any cost is `None`.
pub fn mean_cost(costs: &[Option<f64>]) -> f64 {
    costs.iter().map(|cost| cost.unwrap_or(f64::INFINITY)).sum::<f64>() / costs.len() as f64
}

pub(super) fn no_tolerant_gain() -> Error {
    Error::failed("found no gain that is stable in every condition")
        .help("tolerate less, add links, or give a gain that is stable in all with --start")
}

/// The positions, from 1, that stand for a series of this `length`, each with the number of conditions that it stands for.
/// They include each position that `is_kept`. The rest goes to the condition without a fault.
pub fn thinned_series(length: usize, is_kept: &dyn Fn(usize) -> bool) -> Vec<(usize, f64)> {
    let is_at_a_share =
        |position: usize| DELAYS_KEPT.iter().any(|share| (share * length as f64).ceil() as usize == position);
    let kept = Vec::from_iter((1..=length).filter(|&position| is_at_a_share(position) || is_kept(position)));
    kept.iter().copied().zip(interpolation_weights(&kept)).collect()
}

/// As [`thinned_series`], but with only two positions. With the condition without a fault, they sum a parabola exactly.
fn parabola_through(length: usize) -> Vec<(usize, f64)> {
    let middle = length.div_ceil(2);
    let lagrange = |[own, other]: [f64; 2], at: f64| at * (at - other) / (own * (own - other));
    let count = |pair: [usize; 2]| (1..=length).map(|at| lagrange(pair.map(|node| node as f64), at as f64)).sum();
    vec![(middle, count([middle, length])), (length, count([length, middle]))]
}

/// For how many of the whole numbers each of the `kept` ones stands, if the cost is a straight line between them. Zero is kept too.
fn interpolation_weights(kept: &[usize]) -> impl Iterator<Item = f64> {
    (0..kept.len()).map(|index| {
        let before = index.checked_sub(1).map_or(0, |before| kept[before]);
        let after = kept.get(index + 1).copied().unwrap_or(kept[index] + 1);
        (after - before) as f64 / 2.0
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_delays_sum_a_parabola_exactly() {
        for length in SHORT_SERIES {
            let (parabola, kept) = (|at: usize| (at * (3 + at)) as f64, parabola_through(length));
            let sum: f64 = kept.iter().map(|&(at, count)| count * parabola(at)).sum();
            assert!(kept.len() == 2 && (sum - (1..=length).map(parabola).sum::<f64>()).abs() < 1e-12);
            assert!(kept.iter().all(|kept| kept.1 > 0.0) && kept[0].1 + kept[1].1 <= length as f64);
        }
    }

    #[test]
    fn the_weights_sum_a_straight_line_exactly() {
        let kept = [3, 4, 9, 20];
        assert_eq!(interpolation_weights(&kept).zip(kept).map(|(weight, at)| weight * at as f64).sum::<f64>(), 210.0);
        assert!(interpolation_weights(&[1, 2, 3]).all(|weight| weight == 1.0));
    }
}
