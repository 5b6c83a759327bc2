//! An agent between batches: its row of K, and what the coordinator's orders do to it.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::feedback::FeedbackLoop;
use super::layout::Layout;
use super::perturbations;
use super::probing::Probing;
use super::whitening::Moments;
use crate::numeric::{Key, Lanes, Matrix, PACK, Purpose, Vector};
use crate::protocol::{Order, Plan, Report, Trial, Update};

#[derive(Clone, Serialize, Deserialize)]
pub struct Agent {
    layout: Arc<Layout>,
    key: Key,
    row: Matrix,
    /// Its result. Only Algorithm 3 lets this differ from the row.
    averaged: Matrix,
    /// The last row that was found stable.
    committed: Matrix,
    /// Of the cost and of each bounded quantity, at the committed row. Each is scaled as a Newton step.
    gradients: Vec<Matrix>,
    /// Of the row, in its last walk.
    velocity: Option<Matrix>,
    moments: Moments,
    round: u64,
    updates_applied: u64,
    /// `None` in a round whose order it did not get. It then runs its row as it is.
    trial: Option<Trial>,
    /// Those of this round, for each input.
    perturbations: Vec<Matrix>,
}

impl Agent {
    pub fn new(layout: Layout, row: Matrix, seed: u64) -> Self {
        Self {
            key: Key::new(seed, Purpose::Perturbation).with(layout.index as u64),
            layout: Arc::new(layout),
            averaged: row.clone(),
            committed: row.clone(),
            row,
            gradients: Vec::new(),
            velocity: None,
            moments: Moments::default(),
            round: 0,
            updates_applied: 0,
            trial: None,
            perturbations: Vec::new(),
        }
    }

    /// The row that it would report as its result once it had applied these updates.
    pub fn result_after(&self, order: Order) -> Matrix {
        let mut agent = self.clone();
        agent.apply_new(&order);
        agent.averaged
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// For one that was decoded: whether its parts have the sizes that its layout gives.
    pub fn is_sound(&self) -> bool {
        let Layout { widths, own, free, policy, reference_state, .. } = &*self.layout;
        let width = self.row.ncols();
        let mut rows =
            [&self.row, &self.averaged, &self.committed].into_iter().chain(&self.gradients).chain(&self.velocity);
        widths.iter().all(|&states| states <= width)
            && self.layout.width() == width
            && widths.get(*own).is_some_and(|&states| reference_state.is_none_or(|state| state < states))
            && policy.every > 0
            && rows.all(|row| row.shape() == (free.len(), width))
            && free.iter().flatten().all(|&column| column < width)
            && self.moments.fit(width)
            && self.perturbations.len() <= free.len()
            && self.perturbations.iter().zip(free).all(|(tried, free)| tried.nrows() == free.len())
    }

    /// For one that was decoded after it had followed an order: whether that was for this plan.
    pub fn is_ready_for(&self, plan: &Plan) -> bool {
        let draws = if plan.is_paired() { plan.rollouts.div_ceil(2) } else { plan.rollouts };
        let perturbs = matches!(self.trial, Some(Trial::Pairs { .. } | Trial::Sphere { .. }));
        self.trial.as_ref().is_none_or(|trial| trial.fits(plan))
            && (!perturbs || self.perturbations.iter().all(|tried| tried.ncols() >= draws))
    }

    pub fn follow(&mut self, order: Option<Order>, plan: &Plan) {
        self.trial = None;
        let Some(order) = order else { return };
        self.apply_new(&order);
        self.round = order.round;
        self.perturbations = match &order.trial {
            Trial::Pairs { radii, pairs } => {
                let draws = (plan.rollouts.div_ceil(2), pairs);
                perturbations::whitened(&self.layout, &self.moments, self.key.with(self.round), radii, draws)
            }
            Trial::Sphere { lengths, scaled } => {
                let scales = scaled.then_some((&self.moments, &self.committed));
                perturbations::on_sphere(&self.layout, self.key.with(self.round.wrapping_sub(1)), lengths, scales)
            }
            _ => Vec::new(),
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
            Update::Gradients { round, weights } => {
                self.gradients.resize(weights.len(), Matrix::zeros(self.row.nrows(), self.row.ncols()));
                for (quantity, weights) in weights.iter().enumerate() {
                    let sum = self.weighted_perturbations(*round, weights);
                    self.gradients[quantity] += sum;
                }
            }
            Update::Move(coefficients) => self.take_row(self.moved(coefficients)),
            Update::Commit => {
                self.committed = self.row.clone();
                self.gradients.clear();
            }
            Update::Scale(factor) => self.take_row(&self.row * *factor),
            Update::Step { round, weights, averaging } => {
                self.row -= self.weighted_perturbations(*round, weights);
                self.averaged += (&self.row - &self.averaged) * f64::from(*averaging);
            }
            Update::Stride { round, weights, push, momentum, share } => {
                let stride = self.weighted_perturbations(*round, weights);
                let velocity = self.velocity.get_or_insert_with(|| Matrix::zeros(stride.nrows(), stride.ncols()));
                *velocity = &*velocity * f64::from(*momentum) + &stride * f64::from(*push);
                self.row -= stride + &*velocity;
                let way = (&self.committed - &self.row) * f64::from(*share);
                self.gradients = vec![self.gradients.drain(..).fold(way, |way, so_far| way + so_far)];
            }
        }
    }

    fn take_row(&mut self, row: Matrix) {
        self.averaged = row.clone();
        self.row = row;
    }

    /// Their sum, shaped like the row. It is zero unless it ran the perturbations of `round`.
    fn weighted_perturbations(&self, round: u64, weights: &[f32]) -> Matrix {
        let weights = Vector::from_iterator(weights.len(), weights.iter().map(|&weight| weight.into()));
        let mut sum = Matrix::zeros(self.row.nrows(), self.row.ncols());
        let ran = |(_, tried): &(usize, &Matrix)| round == self.round && tried.ncols() == weights.len();
        for (input, tried) in self.perturbations.iter().enumerate().filter(ran) {
            for (&column, &change) in self.layout.free[input].iter().zip(&(tried * &weights)) {
                sum[(input, column)] = change;
            }
        }
        sum
    }

    fn moved(&self, coefficients: &[f32]) -> Matrix {
        let terms = self.gradients.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != 0.0);
        terms.fold(self.committed.clone(), |row, (gradient, &coefficient)| row - gradient * f64::from(coefficient))
    }

    /// The row that each of these rollouts runs, or one for them all.
    fn rows_in(&self, plan: &Plan, rollouts: Range<usize>) -> Vec<Matrix> {
        let perturbed = |rollout: usize| {
            let sign = if plan.is_paired() && rollout % 2 == 1 { -1.0 } else { 1.0 };
            let mut row = self.row.clone();
            for (input, (tried, free)) in self.perturbations.iter().zip(&self.layout.free).enumerate() {
                for (entry, &column) in free.iter().enumerate() {
                    row[(input, column)] += sign * tried[(entry, plan.draw(rollout))];
                }
            }
            row
        };
        match &self.trial {
            Some(Trial::Pairs { .. } | Trial::Sphere { .. }) => rollouts.map(perturbed).collect(),
            Some(Trial::Candidates(candidates)) => {
                rollouts.map(|rollout| self.moved(&candidates[rollout * candidates.len() / plan.rollouts])).collect()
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

    /// Its feedback loop for some of the rollouts of the trial last ordered.
    pub fn feedback_loop(&self, plan: &Plan, rollouts: Range<usize>) -> FeedbackLoop {
        let rows = self.rows_in(plan, rollouts.clone());
        let lanes = rows.len().next_multiple_of(PACK);
        let block = |input: usize, columns: Range<usize>| {
            let mut gains = Lanes::zeros(columns.len(), lanes);
            for (lane, row) in rows.iter().cycle().take(lanes).enumerate() {
                columns.clone().enumerate().for_each(|(state, column)| gains.set(state, lane, row[(input, column)]));
            }
            gains
        };
        let mut end = 0;
        let blocks = |&width: &usize| {
            end += width;
            (0..self.row.nrows()).map(|input| block(input, end - width..end)).collect()
        };
        let gains = self.layout.widths.iter().map(blocks).collect();
        let probing =
            Probing::new(self.trial.as_ref(), self.row.nrows(), self.key.with(self.round), plan, rollouts.clone());
        FeedbackLoop::new(Layout::clone(&self.layout), rollouts.len(), gains, probing)
    }

    /// Takes its meters' readings, and the states that its feedback loops sampled.
    pub fn report(&mut self, readings: Vec<f64>, samples: Vec<f64>) -> Report {
        if !samples.is_empty() {
            let width = self.row.ncols();
            self.moments.observe(&Matrix::from_vec(width, samples.len() / width, samples));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Policy;
    use crate::protocol::{Loads, Sharing, Start};
    use nalgebra::dmatrix;

    /// Its states are in units far apart, the third is minus the sum of the others, and the fourth is masked.
    fn agent() -> (Agent, Matrix) {
        let layout = Layout {
            index: 0,
            widths: vec![4],
            own: 0,
            free: vec![vec![0, 1, 2]],
            policy: Policy::PLAIN,
            down: Vec::new(),
            reference_state: None,
        };
        let samples = dmatrix![1.0, -2.0, 0.5; 300.0, 100.0, -700.0; -301.0, -98.0, 699.5; 1.0, 1.0, 1.0];
        let mut agent = Agent::new(layout, dmatrix![1.0, 0.0, 0.0, 0.0], 1);
        agent.report(Vec::new(), samples.as_slice().to_vec());
        (agent, samples)
    }

    fn order_pairs(agent: &mut Agent, round: u64, updates: Vec<Update>) -> Plan {
        let plan = Plan {
            rollouts: 8,
            first_stream: 0,
            sharing: Sharing::Pairs,
            marks: vec![0, 1],
            start: Start::Rest,
            loads: Loads::Noise,
            kicked: 0,
            turns: Default::default(),
            keep: false,
            discount: 1.0,
            band: None,
        };
        let trial = Trial::Pairs { radii: vec![0.5], pairs: 0..4 };
        agent.follow(Some(Order { round, earlier_updates: 0, updates, trial }), &plan);
        plan
    }

    #[test]
    fn each_free_direction_of_a_perturbation_moves_the_control_by_its_radius() {
        let (mut agent, samples) = agent();
        let plan = order_pairs(&mut agent, 1, Vec::new());
        for pair in agent.rows_in(&plan, 0..8).chunks(2) {
            assert!((&pair[0] + &pair[1] - &agent.row * 2.0).amax() < 1e-12);
            let change = &pair[0] - &agent.row;
            // Only two of the three directions ever move.
            assert!(((&change * &samples).norm_squared() / 3.0 - 2.0 * 0.25).abs() < 1e-6 && change[3] == 0.0);
        }
    }

    #[test]
    fn a_move_follows_the_weighted_perturbations_once_however_often_it_is_sent() {
        let (mut agent, _) = agent();
        let plan = order_pairs(&mut agent, 1, Vec::new());
        let rows = agent.rows_in(&plan, 0..8);
        let expected = &agent.row - ((&rows[0] - &agent.row) * 2.0 - (&rows[6] - &agent.row)) * 0.5;
        let gradient = |round| Update::Gradients { round, weights: vec![vec![2.0, 0.0, 0.0, -1.0]] };
        // It never ran round 7, so those weights are not its own.
        let updates = vec![gradient(1), gradient(7), Update::Move(vec![0.5]), Update::Commit, Update::Scale(2.0)];
        for round in [2, 3] {
            order_pairs(&mut agent, round, updates.clone());
            assert!((&agent.row - &expected * 2.0).amax() < 1e-9);
        }
    }

    #[test]
    fn strides_gather_speed_and_a_move_leads_to_the_mean_of_those_with_a_share() {
        let (mut agent, _) = agent();
        let plan = order_pairs(&mut agent, 1, Vec::new());
        let (start, tried) = (agent.row.clone(), &agent.rows_in(&plan, 0..1)[0] - &agent.row);
        let stride =
            |share| Update::Stride { round: 1, weights: vec![1.0, 0.0, 0.0, 0.0], push: 0.5, momentum: 0.5, share };
        order_pairs(&mut agent, 2, vec![stride(0.0), stride(0.5), stride(0.5), Update::Move(vec![1.0])]);
        // The velocity is 0.5, 0.75 and 0.875, so the row has gone 1.5, 3.25 and 5.125.
        assert!((&agent.row - (start - tried * (3.25 + 5.125) / 2.0)).amax() < 1e-9);
    }
}
