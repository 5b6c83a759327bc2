//! Finds good graphs at every expense, by floating search: from each of the best designs so far, it adds the links that
//! promise most and takes away those that matter least. An addition and then a removal make a swap.

use std::collections::{BTreeMap, HashSet};

use super::descent::Accuracy;
use super::designer::{Design, Designer};
use crate::interrupt::is_cancelled;
use crate::numeric::sort_by;

/// The budget for all steps from one design at each expense, in the unit of [`Designer::work`]: some seconds.
const EFFORT: f64 = 2e7;
/// If the budget allows fewer steps from a design than this, only steps that promise a better design are taken.
const THOROUGH: usize = 8;
/// Within this share of the cost with every link, one step from a design is enough. Other designs get `LEAST_STEPS`.
const SETTLED: f64 = 1e-3;
const LEAST_STEPS: usize = 3;
/// The most designs that are kept at one expense.
const MOST_KEPT: usize = 3;
/// A design takes another's place only if it is better by this share.
const BETTER: f64 = 1e-6;

struct LinkSearch<'a> {
    designer: &'a Designer<'a>,
    /// The designs at each expense, best first, each with whether its steps have been taken.
    by_expense: BTreeMap<usize, Vec<(Design, bool)>>,
    /// The price that one unit of expense stands for.
    level: f64,
    tried: HashSet<Vec<usize>>,
    steps: usize,
    kept: usize,
    least_cost: f64,
}

/// The best designs found, of which none is worse than a cheaper one. With like prices, there is one for each number of links from the
/// least that is stable. `seeds` are graphs that it must not lose to. `progress` gets the number of links reached.
pub fn search_links(
    designer: &Designer,
    first: Design,
    seeds: Vec<Vec<usize>>,
    progress: &dyn Fn(usize),
) -> Vec<Design> {
    let (candidates, count) = (designer.candidates, designer.candidates.len());
    let steps = (EFFORT / designer.work() / count.clamp(1, 60) as f64) as usize;
    let are_alike = candidates.iter().all(|link| link.price == candidates[0].price && link.price > 0.0);
    let mean_price = candidates.iter().map(|link| link.price).sum::<f64>() / count as f64;
    let mut search = LinkSearch {
        designer,
        by_expense: BTreeMap::new(),
        level: if are_alike { mean_price } else { mean_price / 4.0 },
        tried: HashSet::from([first.links.clone()]),
        steps,
        kept: (steps / count.max(1)).clamp(1, MOST_KEPT),
        least_cost: 0.0,
    };
    search.offer(first.clone());
    for links in seeds.into_iter().chain([(0..count).collect()]) {
        search.step(&first, links);
    }
    search.least_cost = search.by_expense.values().next_back().map_or(0.0, |designs| designs[0].0.cost());
    while let Some((design, is_done)) = search.by_expense.values_mut().flatten().find(|(_, is_done)| !is_done)
        && !is_cancelled()
    {
        *is_done = true;
        let design = design.clone();
        progress(design.links.len());
        search.step_from(&design);
    }
    search.curve(are_alike)
}

impl LinkSearch<'_> {
    fn expense(&self, links: &[usize]) -> usize {
        (links.iter().map(|&link| self.designer.candidates[link].price).sum::<f64>() / self.level).round() as usize
    }

    fn offer(&mut self, design: Design) {
        let ((misses, figure), expense) = (design.rank(), self.expense(&design.links));
        let rivals = self.by_expense.entry(expense).or_default();
        let place = rivals.iter().position(|(rival, _)| (misses, figure + BETTER * figure.abs()) < rival.rank());
        rivals.insert(place.unwrap_or(rivals.len()), (design, false));
        rivals.truncate(self.kept);
    }

    fn step(&mut self, from: &Design, links: Vec<usize>) {
        if self.tried.insert(links.clone()) {
            let last_kept = self.by_expense.get(&self.expense(&links)).and_then(|rivals| rivals.get(self.kept - 1));
            let cost_to_beat =
                last_kept.filter(|(rival, _)| rival.is_feasible()).map_or(f64::INFINITY, |(rival, _)| rival.cost());
            let design = self
                .designer
                .derive(from, links.clone(), Accuracy { cost_to_beat, ..self.designer.accuracy() })
                .or_else(|| self.designer.afresh(links));
            design.into_iter().for_each(|design| self.offer(design));
        }
    }

    fn step_from(&mut self, design: &Design) {
        let (worth, has) = (self.designer.worth(design), |link: &usize| design.links.binary_search(link).is_ok());
        let value = |link: usize| worth[link] / self.designer.candidates[link].price.max(f64::MIN_POSITIVE.sqrt());
        let (mut present, mut absent): (Vec<usize>, Vec<usize>) = (0..worth.len()).partition(has);
        sort_by(&mut present, |&a, &b| value(a).total_cmp(&value(b)));
        sort_by(&mut absent, |&a, &b| value(b).total_cmp(&value(a)));
        let is_settled = design.is_feasible() && design.cost() < (1.0 + SETTLED) * self.least_cost;
        let steps = self.steps.max(if is_settled { 1 } else { LEAST_STEPS });
        for &link in present.iter().take(steps).chain(absent.iter().take(steps)) {
            let (mut links, optimism) = (design.links.clone(), if is_settled { 1.0 } else { 2.0 });
            let promised = match links.binary_search(&link) {
                Ok(at) => design.cost() + worth[links.remove(at)] / optimism,
                Err(at) => {
                    links.insert(at, link);
                    design.cost() - worth[link] * optimism
                }
            };
            let best = self.by_expense.get(&self.expense(&links)).map(|rivals| rivals[0].0.rank());
            let margin = if is_settled { 0.01 * SETTLED } else { BETTER };
            let promises = best.is_none_or(|(misses, cost)| {
                misses && (design.is_feasible() || !has(&link)) || promised < (1.0 - margin) * cost
            });
            if promises || self.steps >= THOROUGH {
                self.step(design, links);
            }
        }
    }

    fn curve(self, are_alike: bool) -> Vec<Design> {
        let (mut curve, count) = (Vec::<Design>::new(), self.designer.candidates.len());
        let mut found: Vec<Design> =
            self.by_expense.into_values().flatten().map(|(design, _)| self.designer.exact(design)).collect();
        let price =
            |design: &Design| design.links.iter().map(|&link| self.designer.candidates[link].price).sum::<f64>();
        sort_by(&mut found, |a, b| {
            (price(a), a.rank()).partial_cmp(&(price(b), b.rank())).unwrap_or(std::cmp::Ordering::Equal)
        });
        // A further link with no gain on it changes nothing.
        let pad = |curve: &mut Vec<Design>, up_to: usize| {
            while let Some(mut next) = curve.last().filter(|last| are_alike && last.links.len() < up_to).cloned() {
                let unused = (0..count).find(|&link| next.links.get(link) != Some(&link)).unwrap_or(count);
                next.links.insert(unused, unused);
                curve.push(next);
            }
        };
        for design in found {
            if curve.last().is_none_or(|last| design.rank() < last.rank()) {
                pad(&mut curve, design.links.len().saturating_sub(1));
                curve.push(design);
            }
        }
        pad(&mut curve, count);
        curve
    }
}
