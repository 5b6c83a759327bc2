//! An agent between batches: its row of K, and what the coordinator's orders do to it.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::excitation::{Dither, TrialExcitation};
use super::feedback::FeedbackLoop;
use super::layout::Layout;
use super::perturbations::{self, Perturbations, SignGroups};
use super::survey::BandMoments;
use super::whitening::{Basis, Moments};
use crate::model::Law;
use crate::numeric::{Key, Lanes, Matrix, PACK, Purpose};
use crate::protocol::{DescentStep, Loads, Order, Plan, Report, Trial, Update};

#[derive(Clone, Serialize, Deserialize)]
pub struct Agent {
    layout: Arc<Layout>,
    key: Key,
    row: Matrix,
    law: Option<Arc<Law>>,
    /// The row that the agent reports as its result. Only Algorithm 3 lets it differ from `row`.
    averaged: Matrix,
    /// The last row that was found stable.
    committed: Matrix,
    descent: DescentState,
    moments: Moments,
    /// No checkpoint is made of a search that takes surveys.
    #[serde(skip)]
    bands: BandMoments,
    /// Each input has a basis, which is formed from the moments.
    bases: Vec<Basis>,
    round: u64,
    updates_applied: u64,
    /// The trial is `None` in a round whose order did not arrive. The agent then runs its row as it is.
    trial: Option<Trial>,
    /// The perturbations that were drawn for `round`.
    perturbations: Perturbations,
}

impl Agent {
    pub fn new(layout: Layout, row: Matrix, seed: u64) -> Self {
        Self {
            key: Key::new(seed, Purpose::Perturbation).with(layout.index as u64),
            bases: layout.free.iter().map(|_| Basis::default()).collect(),
            layout: Arc::new(layout),
            averaged: row.clone(),
            committed: row.clone(),
            descent: DescentState::at_rest(&row),
            row,
            law: None,
            moments: Moments::default(),
            bands: BandMoments::default(),
            round: 0,
            updates_applied: 0,
            trial: None,
            perturbations: Perturbations::None,
        }
    }

    pub fn with_law(self, law: Option<Law>) -> Self {
        Self { law: law.map(Arc::new), ..self }
    }

    /// The number of values in a message from each agent that this one hears.
    pub fn message_lengths(&self) -> Vec<usize> {
        let length = |(port, &width): (usize, &usize)| self.law.as_ref().map_or(width, |law| law.length(port));
        self.layout.widths.iter().enumerate().map(length).collect()
    }

    /// The row that the agent would report as its result once it had applied the updates in this `order`.
    pub fn result_after(&self, order: Order) -> Matrix {
        let mut agent = self.clone();
        agent.apply_new(&order);
        agent.averaged
    }

    /// Takes a layout that differs only in when the agent is crashed or paused.
    pub fn amend(&mut self, layout: Arc<Layout>) {
        self.layout = layout;
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Whether the parts of a decoded agent have the sizes that its layout gives.
    pub fn is_valid(&self) -> bool {
        let Layout { widths, own, free, policy, reference_state, .. } = &*self.layout;
        let width = self.row.ncols();
        let mut rows = [&self.row, &self.averaged, &self.committed].into_iter().chain(self.descent.matrices());
        widths.iter().all(|&states| states <= width)
            && self.layout.width() == width
            && widths.get(*own).is_some_and(|&states| reference_state.is_none_or(|state| state < states))
            && policy.every > 0
            && self.law.as_ref().is_none_or(|law| law.fits(free.len(), widths, *own))
            && rows.all(|row| row.shape() == (free.len(), width))
            && free.iter().flatten().all(|&column| column < width)
            && self.moments.fit(width)
            && self.bases.len() == free.len()
            && self.bases.iter().zip(free).all(|(basis, free)| basis.fits(free.len()))
            && self.perturbations.fit(&self.layout)
    }

    /// Whether the last order that a decoded agent followed was for this plan.
    pub fn is_ready_for(&self, plan: &Plan) -> bool {
        let perturbs = matches!(self.trial, Some(Trial::Groups { .. } | Trial::Sphere { .. }));
        self.trial.as_ref().is_none_or(|trial| trial.fits(plan)) && (!perturbs || self.perturbations.cover(plan))
    }

    pub fn follow(&mut self, order: Option<Order>, plan: &Plan) {
        self.trial = None;
        let Some(order) = order else { return };
        self.apply_new(&order);
        self.round = order.round;
        self.perturbations = match &order.trial {
            Trial::Groups { radii, active } => Perturbations::Groups(SignGroups {
                key: self.key.with(self.round),
                radii: radii.clone(),
                active: active.clone(),
                groups: plan.draws(),
                members: plan.rollouts / plan.draws(),
            }),
            Trial::Sphere { lengths, scaled } => {
                let scales = scaled.then_some((&self.moments, &self.committed));
                let key = self.key.with(self.round.wrapping_sub(1));
                Perturbations::Sphere(perturbations::on_sphere(&self.layout, key, lengths, scales))
            }
            _ => Perturbations::None,
        };
        self.trial = Some(order.trial);
    }

    fn apply_new(&mut self, order: &Order) {
        let repeated = self.updates_applied.saturating_sub(order.earlier_updates) as usize;
        for update in order.updates.iter().skip(repeated) {
            self.apply(update);
            self.updates_applied += 1;
        }
    }

    fn apply(&mut self, update: &Update) {
        match update {
            Update::Descend(descent) => {
                let gradient = |weights: &Vec<f32>| self.weighted_perturbations(descent.round, weights);
                let gradients = descent.weights.iter().map(gradient).collect();
                self.descent.step(descent, gradients, &self.committed);
            }
            Update::Move(coefficients) => self.take_row(self.descent.moved(&self.committed, coefficients)),
            Update::Commit => {
                self.descent.recentre(&self.committed, &self.row);
                self.committed = self.row.clone();
            }
            Update::Restart => {
                self.descent = DescentState::at_rest(&self.committed);
                self.take_row(self.committed.clone());
            }
            Update::Scale(factor) => self.take_row(&self.row * *factor),
            Update::Step { round, weights, averaging } => {
                self.row -= self.weighted_perturbations(*round, weights);
                self.averaged += (&self.row - &self.averaged) * f64::from(*averaging);
            }
        }
    }

    fn take_row(&mut self, row: Matrix) {
        self.averaged = row.clone();
        self.row = row;
    }

    /// The weighted sum of the perturbations, shaped like the row. It is zero unless the agent ran those of `round`.
    fn weighted_perturbations(&self, round: u64, weights: &[f32]) -> Matrix {
        self.perturbations.weighted_sum(&self.layout, &self.bases, if round == self.round { weights } else { &[] })
    }

    /// The row that each of these rollouts runs, or one for them all.
    fn rows_in(&self, plan: &Plan, rollouts: Range<usize>) -> Vec<Matrix> {
        let perturbed = |centre: &Matrix| {
            let inputs = self.perturbations.in_rollouts(&self.layout, &self.bases, rollouts.clone());
            let mut rows = vec![centre.clone(); rollouts.len()];
            for (input, (tried, free)) in inputs.iter().zip(&self.layout.free).enumerate() {
                for (lane, row) in rows.iter_mut().enumerate() {
                    free.iter().enumerate().for_each(|(entry, &column)| row[(input, column)] += tried[(entry, lane)]);
                }
            }
            rows
        };
        match &self.trial {
            Some(Trial::Groups { .. }) => perturbed(&self.descent.iterate),
            Some(Trial::Sphere { .. }) => perturbed(&self.row),
            Some(Trial::Candidates(candidates)) => {
                let moved = |rollout: usize| self.descent.moved(&self.committed, &candidates[rollout / plan.draws()]);
                rollouts.map(moved).collect()
            }
            Some(Trial::Rows(rows)) => {
                let (inputs, width) = self.row.shape();
                let shaped = |row: &Vec<f64>| match row.len() == inputs * width {
                    true => Matrix::from_column_slice(inputs, width, row),
                    false => self.row.clone(),
                };
                rollouts.map(|rollout| shaped(&rows[rollout * rows.len() / plan.rollouts])).collect()
            }
            Some(Trial::Hold) => vec![self.averaged.clone()],
            _ => vec![self.row.clone()],
        }
    }

    /// The agent's feedback loop for some of the rollouts of the trial last ordered.
    pub fn feedback_loop(&self, plan: &Plan, rollouts: Range<usize>) -> FeedbackLoop {
        let rows = self.rows_in(plan, rollouts.clone());
        let lanes = rows.len().next_multiple_of(PACK);
        let block = |input: usize, columns: Range<usize>, length: usize| {
            let mut gains = Lanes::zeros(length, lanes);
            for (lane, row) in rows.iter().cycle().take(lanes).enumerate() {
                columns.clone().enumerate().for_each(|(state, column)| gains.set(state, lane, row[(input, column)]));
            }
            gains
        };
        let mut end = 0;
        let blocks = |(&width, length): (&usize, usize)| {
            end += width;
            (0..self.row.nrows()).map(|input| block(input, end - width..end, length)).collect()
        };
        let gains = self.layout.widths.iter().zip(self.message_lengths()).map(blocks).collect();
        let excitation = TrialExcitation::new(
            self.trial.as_ref(),
            self.row.nrows(),
            self.key.with(self.round),
            plan,
            rollouts.clone(),
        );
        let dither = Dither::new(&self.layout, plan, rollouts.clone());
        let mut layout = Layout::clone(&self.layout);
        // A quiet rollout runs the linear model, in which nothing trips.
        layout.pauses.retain(|_| plan.loads != Loads::Quiet);
        FeedbackLoop::new(layout, rollouts.len(), gains, self.law.as_deref().zip(Some(plan)), excitation, dither)
    }

    /// Takes the readings of the agent's meters, and the states that its feedback loops sampled.
    pub fn report(&mut self, readings: Vec<f64>, samples: Vec<f64>) -> Report {
        if !samples.is_empty() {
            let width = self.row.ncols();
            let samples = Matrix::from_vec(width, samples.len() / width, samples);
            if let Some(Trial::Survey(survey)) = &self.trial {
                self.bands.observe(survey, &samples);
                self.bases = self.bands.bases(survey, &self.layout.free);
            } else {
                self.moments.observe(&samples);
                self.bases = perturbations::bases(&self.layout, &self.moments);
            }
        }
        let mut report = Report { round: self.round, readings, ..Report::default() };
        match self.trial {
            Some(Trial::Collect) => report.row = self.averaged.as_slice().to_vec(),
            Some(Trial::Draw { samples }) => {
                report.squares = perturbations::squares(&self.layout, self.key.with(self.round), samples as usize)
            }
            _ => {}
        }
        report
    }
}

/// An agent's part of the descent: its iterate, its velocity and its running means. Each matrix has the shape of the row.
#[derive(Clone, Serialize, Deserialize)]
struct DescentState {
    iterate: Matrix,
    velocity: Matrix,
    /// The committed row less the mean of the iterates, and then the mean gradient of each bounded quantity.
    directions: Vec<Matrix>,
}

impl DescentState {
    fn at_rest(row: &Matrix) -> Self {
        Self { iterate: row.clone(), velocity: Matrix::zeros(row.nrows(), row.ncols()), directions: Vec::new() }
    }

    fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        [&self.iterate, &self.velocity].into_iter().chain(&self.directions)
    }

    /// The `gradients` are those of the Lagrangian, and then of each bounded quantity.
    fn step(&mut self, order: &DescentStep, mut gradients: Vec<Matrix>, committed: &Matrix) {
        let Some(first) = gradients.first_mut() else { return };
        let step = &*first * f64::from(order.step_size);
        self.velocity = &self.velocity * f64::from(order.momentum) + &step;
        self.iterate -= step + &self.velocity * f64::from(order.momentum);
        *first = committed - &self.iterate;
        self.directions.resize(gradients.len(), Matrix::zeros(committed.nrows(), committed.ncols()));
        for (mean, newest) in self.directions.iter_mut().zip(gradients) {
            *mean += (newest - &*mean) * f64::from(order.averaging);
        }
    }

    /// The `committed` row, less each direction times its coefficient.
    fn moved(&self, committed: &Matrix, coefficients: &[f32]) -> Matrix {
        let terms = self.directions.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != 0.0);
        terms.fold(committed.clone(), |row, (direction, &coefficient)| row - direction * f64::from(coefficient))
    }

    /// Moves the iterate along when `row` takes the place of the `committed` one. The iterate keeps its velocity, and
    /// its lead over the mean.
    fn recentre(&mut self, committed: &Matrix, row: &Matrix) {
        self.iterate += row - self.moved(committed, &[1.0]);
        self.directions.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Policy;
    use crate::protocol::NoiseSharing;
    use nalgebra::dmatrix;

    /// The agent's states are in units far apart, the third is minus the sum of the others, and the fourth is masked.
    fn agent() -> (Agent, Matrix) {
        let layout = Layout {
            index: 0,
            widths: vec![4],
            own: 0,
            free: vec![vec![0, 1, 2]],
            policy: Policy::PLAIN,
            down: Vec::new(),
            pauses: Vec::new(),
            reference_state: None,
        };
        let samples = dmatrix![1.0, -2.0, 0.5; 300.0, 100.0, -700.0; -301.0, -98.0, 699.5; 1.0, 1.0, 1.0];
        let mut agent = Agent::new(layout, dmatrix![1.0, 0.0, 0.0, 0.0], 1);
        agent.report(Vec::new(), samples.as_slice().to_vec());
        (agent, samples)
    }

    /// Orders a trial of two groups, each with so many `members`.
    fn order_groups(agent: &mut Agent, round: u64, members: usize, updates: Vec<Update>) -> Plan {
        let plan = Plan { sharing: NoiseSharing::Cycle(2), ..Plan::new(2 * members, 0, vec![0, 1]) };
        let trial = Trial::Groups { radii: vec![0.5], active: 0..2 };
        agent.follow(Some(Order { round, earlier_updates: 0, updates, trial }), &plan);
        plan
    }

    fn descend(round: u64, weights: [f32; 4], momentum: f32, averaging: f32) -> Update {
        Update::Descend(DescentStep { round, weights: vec![weights.into()], step_size: 1.0, momentum, averaging })
    }

    #[test]
    fn a_group_adds_up_to_zero_and_each_free_direction_moves_the_control_by_the_radius() {
        let (mut agent, samples) = agent();
        for members in [2, 4, 8] {
            let plan = order_groups(&mut agent, 1, members, Vec::new());
            let rows = [agent.rows_in(&plan, 0..3), agent.rows_in(&plan, 3..2 * members)].concat();
            let changes = Vec::from_iter(rows.iter().step_by(2).map(|row| row - &agent.row));
            assert!(changes.iter().sum::<Matrix>().amax() < 1e-12 && changes.iter().all(|change| change[3] == 0.0));
            let squares = changes.iter().map(|change| (change * &samples).norm_squared() / 3.0);
            // Only two of the three directions ever move.
            assert!((squares.sum::<f64>() / members as f64 - 2.0 * 0.25).abs() < 1e-6);
        }
    }

    #[test]
    fn a_move_follows_the_weighted_perturbations_once_however_often_it_is_sent() {
        let (mut agent, _) = agent();
        let plan = order_groups(&mut agent, 1, 2, Vec::new());
        let rows = agent.rows_in(&plan, 0..4);
        let expected = &agent.row - ((&rows[0] - &agent.row) * 2.0 - (&rows[3] - &agent.row)) * 0.5;
        let step = |round| descend(round, [2.0, 0.0, 0.0, -1.0], 0.0, 1.0);
        // The agent never ran round 7, so it must ignore those weights.
        let updates = vec![step(1), step(7), Update::Move(vec![0.5]), Update::Commit, Update::Scale(2.0)];
        for round in [2, 3] {
            order_groups(&mut agent, round, 2, updates.clone());
            assert!((&agent.row - &expected * 2.0).amax() < 1e-9);
        }
    }

    #[test]
    fn steps_gather_speed_and_the_iterate_keeps_its_lead_over_their_mean() {
        let (mut agent, _) = agent();
        let plan = order_groups(&mut agent, 1, 2, Vec::new());
        let (start, tried) = (agent.row.clone(), &agent.rows_in(&plan, 0..1)[0] - &agent.row);
        let step = |averaging| descend(1, [1.0, 0.0, 0.0, 0.0], 0.5, averaging);
        order_groups(&mut agent, 2, 2, vec![step(1.0), step(1.0), step(0.5), Update::Move(vec![2.0]), Update::Commit]);
        // The velocity is 1, 1.5 and 1.75, so the iterate has gone 1.5, 3.25 and 5.125.
        let mean = (3.25 + 5.125) / 2.0;
        assert!((&agent.row - (&start - &tried * 2.0 * mean)).amax() < 1e-9);
        assert!((&agent.descent.iterate - (&agent.row - tried * (5.125 - mean))).amax() < 1e-9);
    }
}
