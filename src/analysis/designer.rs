//! The best gain on any set of candidate links, and what each link more or less would be worth.

use super::closed_loop::Loop;
use super::condition::Condition;
use super::descent::{Accuracy, Reached, minimise};
use super::goal::{Ceiling, Goal};
use super::model::Model;
use super::pattern::{Pattern, inverse};
use super::solve::{FEASIBLE, Problem, REGULARISATIONS, ROUGHLY, regularised};
use super::tolerance::Cases;
use crate::error::Result;
use crate::model::{CandidateLink, Fault, Scenario};
use crate::numeric::{Matrix, part};

/// An accuracy that is enough to tell two graphs apart.
const SEARCHING: Accuracy =
    Accuracy { cost: 3e-8, bound: 0.5 * FEASIBLE, greatest_multiplier: 1e3, most_steps: 1500, ..Accuracy::FULL };
/// The coarser accuracy of a search in which each step evaluates every outage.
const SURVIVING: Accuracy = Accuracy { cost: 1e-5, most_steps: 120, ..SEARCHING };
/// The same for many conditions, where graphs differ by more, and the chosen one is refined anyway.
const TOLERATING: Accuracy = Accuracy { cost: 1e-4, ..SURVIVING };
/// An outage may cost this many times the first design's cost. The limit keeps the loop from the edge of stability.
const OUTAGE_COST: f64 = 10.0;

/// Some of the candidates, in their order, with the best gain found on them.
#[derive(Clone)]
pub struct Design {
    pub links: Vec<usize>,
    pub reached: Reached,
    /// The mean cost over the conditions, if faults are tolerated. The cut of each candidate counts, even if unused.
    pub mean_cost: Option<f64>,
}

impl Design {
    pub fn cost(&self) -> f64 {
        self.mean_cost.unwrap_or(self.reached.values[0])
    }

    pub fn is_feasible(&self) -> bool {
        self.reached.excess <= FEASIBLE
    }

    /// A sort key, lowest for the best design: feasible designs by their cost, then the others by their excess.
    pub fn rank(&self) -> (bool, f64) {
        if self.is_feasible() { (false, self.cost()) } else { (true, self.reached.excess) }
    }
}

#[derive(Clone)]
pub struct Designer<'a> {
    problem: &'a Problem,
    /// The cases without the cuts, which depend on the links. With hidden states, `cases` has noise on every state.
    cases: Cases,
    unregularised: Option<Cases>,
    /// The search ranks graphs on a few delays of each series. These cases have all that `solve` would look at.
    all_cases: Cases,
    pub candidates: &'a [CandidateLink],
    /// For each input, the states that it may use with no link.
    own: Vec<Vec<usize>>,
    /// What each candidate frees of K: inputs, each with some states.
    entries: Vec<Vec<(usize, Vec<usize>)>>,
    pub bounds: Vec<Option<f64>>,
    /// If any one link may fail, the most that the cost may be then.
    outage_cost: Option<f64>,
}

impl<'a> Designer<'a> {
    /// The `problem` is that of the `scenario`, which has every candidate.
    pub fn new(problem: &'a Problem, scenario: &Scenario, candidates: &'a [CandidateLink]) -> Result<Self> {
        let (subsystems, owners, mask) =
            (&scenario.structure.subsystems, scenario.structure.owners(), scenario.structure.mask());
        let heard = |input: usize, from: usize| {
            mask[input].iter().copied().filter(|&state| owners[state] == from).collect::<Vec<_>>()
        };
        let entries = |candidate: &CandidateLink| {
            let of_direction =
                |[from, to]: [usize; 2]| subsystems[to].inputs.iter().map(move |&input| (input, heard(input, from)));
            candidate.directions().flat_map(of_direction).filter(|(_, states)| !states.is_empty()).collect()
        };
        let cases = problem.tolerance.few_cases_but_cuts()?;
        Ok(Self {
            problem,
            unregularised: problem.has_hidden_states.then(|| cases.clone()),
            cases,
            all_cases: problem.tolerance.cases_but_cuts(&[])?,
            candidates,
            own: (0..mask.len()).map(|input| heard(input, owners[scenario.signals.states + input])).collect(),
            entries: candidates.iter().map(entries).collect(),
            bounds: problem.own_bounds()?,
            outage_cost: None,
        })
    }

    /// The design with no link or, if that has no stable gain, with all. Also sets the limits for later designs.
    pub fn begin(&mut self, survives: bool) -> Result<Option<Design>> {
        for links in [Vec::new(), (0..self.candidates.len()).collect()] {
            let Some(k) = self.stable_start(&links)? else { continue };
            Model::finite(self.cases[0].0.values(&k).unwrap_or_default())?;
            self.regularise(&k, REGULARISATIONS[0]);
            let pattern = self.pattern(&links);
            let Some(rough) = minimise(&Goal::unbounded(self.cases_on(&links), &pattern), k, &[], ROUGHLY) else {
                continue;
            };
            self.regularise(&rough.k, REGULARISATIONS[1]);
            self.outage_cost = survives.then_some(OUTAGE_COST * rough.values[0]);
            return Ok(self.polish(links, rough.k, &[], self.accuracy()));
        }
        Ok(None)
    }

    fn regularise(&mut self, k: &Matrix, share: f64) {
        if let Some(regularised) = self.unregularised.as_ref().and_then(|cases| regularised(cases, k, share)) {
            self.cases = regularised;
        }
    }

    fn cases_on(&self, links: &[usize]) -> Cases {
        self.with_cuts(self.cases.clone(), links)
    }

    fn with_cuts(&self, mut cases: Cases, links: &[usize]) -> Cases {
        let in_use = |ends| links.iter().flat_map(|&link| self.candidates[link].directions()).any(|own| own == ends);
        self.problem.tolerance.add_cuts(&mut cases, &[], &in_use);
        cases
    }

    fn stable_start(&self, links: &[usize]) -> Result<Option<Matrix>> {
        self.problem.stable_within(&self.cases_on(links), &self.pattern(links), &self.problem.start)
    }

    /// The designer for a `scenario` whose agents send in another way.
    pub fn sending(&self, scenario: &Scenario, faults: &[Fault], k: &Matrix) -> Option<Self> {
        let model = Condition::of_plain_gains(self.problem.model.clone(), scenario, faults).ok()?.close().ok()?;
        let cases = vec![(model, 1.0)];
        let mut sending = Self {
            unregularised: self.unregularised.as_ref().map(|_| cases.clone()),
            all_cases: cases.clone(),
            cases,
            ..self.clone()
        };
        sending.regularise(k, REGULARISATIONS[1]);
        Some(sending)
    }

    /// The work of one evaluation of a gain, in states cubed.
    pub fn work(&self) -> f64 {
        let of_loop =
            |(closed, _): &(Loop, f64)| closed.work_in_states().max(16).pow(3) * if closed.has_loss() { 6 } else { 1 };
        let outages = if self.outage_cost.is_some() { 2 * self.candidates.len() } else { 0 };
        let cases = self.with_cuts(self.all_cases.clone(), &Vec::from_iter(0..self.candidates.len()));
        (cases.iter().map(of_loop).sum::<usize>() + outages * of_loop(&cases[0])) as f64
    }

    /// The accuracy for a search among graphs.
    pub fn accuracy(&self) -> Accuracy {
        match (self.outage_cost, self.problem.tolerance.is_empty()) {
            (Some(_), _) => SURVIVING,
            (None, false) => TOLERATING,
            (None, true) => SEARCHING,
        }
    }

    fn mask(&self, links: &[usize]) -> Vec<Vec<usize>> {
        let mut mask = self.own.clone();
        links.iter().flat_map(|&link| &self.entries[link]).for_each(|(input, states)| mask[*input].extend(states));
        mask
    }

    fn pattern(&self, links: &[usize]) -> Pattern {
        Pattern::per_input(&self.mask(links))
    }

    fn goal<'b>(&'b self, links: &[usize], pattern: &'b Pattern) -> Goal<'b> {
        let mut goal =
            Goal { bounds: Ceiling::each(&self.bounds, 0), ..Goal::unbounded(self.cases_on(links), pattern) };
        for (&link, most) in links.iter().zip(self.outage_cost.into_iter().cycle()) {
            let case = goal.cases.len();
            goal.cases.push((self.cases[0].0.without(self.candidates[link].directions()), 0.0));
            goal.bounds.extend(Ceiling::each(&self.bounds, case));
            goal.bounds.push(Ceiling { case, quantity: 0, most });
        }
        goal
    }

    fn polish(&self, links: Vec<usize>, k: Matrix, multipliers: &[f64], accuracy: Accuracy) -> Option<Design> {
        let pattern = self.pattern(&links);
        let reached = minimise(&self.goal(&links, &pattern), pattern.restrict(&k), multipliers, accuracy)?;
        Some(Design { links, mean_cost: (!self.problem.tolerance.is_empty()).then_some(reached.cost), reached })
    }

    /// The best design on these `links`, starting from another design's gain on them. `None` if that start is unstable.
    pub fn derive(&self, from: &Design, links: Vec<usize>, accuracy: Accuracy) -> Option<Design> {
        let (own, of_outages) = from.reached.multipliers.split_at(self.bounds.iter().flatten().count());
        let mut multipliers = own.to_vec();
        for link in links.iter().filter(|_| self.outage_cost.is_some()) {
            let earlier =
                from.links.binary_search(link).ok().and_then(|case| of_outages.chunks(own.len() + 1).nth(case));
            multipliers.extend(earlier.map_or(vec![0.0; own.len() + 1], Vec::from));
        }
        // The multipliers of a design that misses its bounds say nothing about the next design.
        self.polish(links, from.reached.k.clone(), if from.is_feasible() { &multipliers } else { &[] }, accuracy)
    }

    /// The best design on these `links`, found without another design to start from.
    pub fn afresh(&self, links: Vec<usize>) -> Option<Design> {
        let k = self.stable_start(&links).ok()??;
        self.polish(links, k, &[], self.accuracy())
    }

    /// Recomputes the design's values without the regularising noise and the thinned delays, which only guide the search.
    pub fn exact(&self, mut design: Design) -> Design {
        if let Some(values) = self.unregularised.as_ref().and_then(|cases| cases[0].0.values(&design.reached.k)) {
            design.reached.values = values;
        }
        if let Some(mean) = &mut design.mean_cost {
            let cost = |(closed, share): &(Loop, f64)| Some(share * closed.values(&design.reached.k)?[0]);
            *mean = self
                .with_cuts(self.all_cases.clone(), &design.links)
                .iter()
                .map(cost)
                .sum::<Option<f64>>()
                .unwrap_or(f64::INFINITY);
        }
        design
    }

    /// The design's figures while one of its links is out. `None` if the loop is then unstable.
    pub fn during_outage(&self, design: &Design, link: usize) -> Option<Vec<f64>> {
        self.cases[0].0.without(self.candidates[link].directions()).values(&design.reached.k)
    }

    /// For each candidate, by how much the cost would fall if it were added, or rise if it were taken away. These are estimates from
    /// the Gauss–Newton matrix, in which an input's other entries make up for the change as best they can.
    pub fn worth(&self, design: &Design) -> Vec<f64> {
        let (mask, pattern, mut worth) =
            (self.mask(&design.links), self.pattern(&design.links), vec![0.0; self.candidates.len()]);
        let (goal, Reached { k, multipliers, .. }) = (self.goal(&design.links, &pattern), &design.reached);
        let Some(tried) = goal.try_out(k.clone()) else { return worth };
        let curvature = goal.curvature(
            &goal.slopes(&tried, (0..multipliers.len()).filter(|&bound| multipliers[bound] > 0.0)),
            multipliers,
        );
        let mut blocks = vec![Vec::new(); mask.len()];
        for (link, entries) in self.entries.iter().enumerate() {
            entries.iter().for_each(|(input, states)| blocks[*input].push((link, states)));
        }
        let all: Vec<usize> = (0..k.ncols()).collect();
        for (input, (free, blocks)) in mask.iter().zip(blocks).enumerate().filter(|(_, (_, blocks))| !blocks.is_empty())
        {
            let (whole, every_free) = (goal.row_curvature(&curvature, input, &all), Vec::from_iter(0..free.len()));
            let inverse_hessian = inverse(part(&whole, free, free));
            // How the free entries make up for a change of each entry in the row.
            let compensation = &inverse_hessian * part(&whole, free, &all);
            let left =
                part(&curvature.gradient, &[input], &all) - part(&curvature.gradient, &[input], free) * &compensation;
            for (link, states) in blocks {
                let positions: Option<Vec<usize>> =
                    states.iter().map(|state| free.iter().position(|other| other == state)).collect();
                let (row, matrix) = match positions {
                    Some(positions) => (part(k, &[input], states), part(&inverse_hessian, &positions, &positions)),
                    None => (
                        part(&left, &[0], states),
                        part(&whole, states, states)
                            - part(&whole, states, free) * part(&compensation, &every_free, states),
                    ),
                };
                worth[link] += (&row * inverse(matrix)).dot(&row) / 2.0;
            }
        }
        worth
    }
}
