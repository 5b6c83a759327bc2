//! An agent between batches: its row of K, and what the coordinator's orders do to it.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::feedback::{FeedbackLoop, Probing};
use super::layout::Layout;
use super::perturbations::{self, Perturbations};
use super::whitening::Moments;
use crate::model::Tick;
use crate::numeric::{Key, Lanes, PACK, Purpose};
use crate::protocol::{Order, Plan, Report, Trial, Update, Version};

/// How often in a rollout an agent notes the states that it uses.
const STATE_SAMPLES: Tick = 4;

#[derive(Clone, Serialize, Deserialize)]
pub struct Agent {
    layout: Arc<Layout>,
    key: Key,
    row: DMatrix<f64>,
    averaged: DMatrix<f64>,
    committed: DMatrix<f64>,
    moments: Moments,
    committed_moments: Moments,
    round: u64,
    updates_applied: u64,
    /// `None` in a round whose order it did not get. It then runs its row as it is.
    trial: Option<Trial>,
    perturbations: Vec<Perturbations>,
}

impl Agent {
    pub fn new(layout: Layout, row: DMatrix<f64>, seed: u64) -> Self {
        Self {
            key: Key::new(seed, Purpose::Perturbation).with(layout.index as u64),
            layout: Arc::new(layout),
            averaged: row.clone(),
            committed: row.clone(),
            row,
            moments: Moments::default(),
            committed_moments: Moments::default(),
            round: 0,
            updates_applied: 0,
            trial: None,
            perturbations: Vec::new(),
        }
    }

    /// The row that it would report as its result once it had applied these updates.
    pub fn result_after(&self, order: Order) -> DMatrix<f64> {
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
        let is_short = widths.iter().all(|&states| states <= self.row.ncols());
        let tried = |(tried, free): (&Perturbations, &Vec<usize>)| {
            tried.signs.nrows() == free.len() && tried.signs.shape() == tried.changes.shape()
        };
        is_short
            && self.layout.width() == width
            && widths.get(*own).is_some_and(|&states| reference_state.is_none_or(|state| state < states))
            && policy.every > 0
            && [&self.row, &self.averaged, &self.committed].iter().all(|row| row.shape() == (free.len(), width))
            && free.iter().flatten().all(|&column| column < width)
            && self.moments.fit(width)
            && self.committed_moments.fit(width)
            && self.perturbations.len() <= free.len()
            && self.perturbations.iter().zip(free).all(tried)
    }

    pub fn follow(&mut self, order: Option<Order>, plan: &Plan) {
        self.trial = None;
        let Some(order) = order else { return };
        self.apply_new(&order);
        self.round = order.round;
        let (last_round, key) = (self.round.wrapping_sub(1), self.key);
        self.perturbations = match &order.trial {
            Trial::Pairs { radii, pairs } => perturbations::whitened(
                &self.layout,
                &self.moments,
                key.with(self.round),
                radii,
                (plan.rollouts.div_ceil(2), pairs),
            ),
            Trial::Sphere { lengths, scaled } => {
                let scales = scaled.then_some((&self.committed_moments, &self.committed));
                perturbations::on_sphere(&self.layout, key.with(last_round), lengths, scales)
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
            Update::Step { round, weights, step_limit, averaging } => {
                if *round == self.round {
                    self.step(
                        &DVector::from_iterator(weights.len(), weights.iter().map(|&w| w.into())),
                        (*step_limit).into(),
                    );
                }
                self.averaged += (&self.row - &self.averaged) * f64::from(*averaging);
            }
            Update::Scale(factor) => {
                self.averaged *= *factor;
                self.row = self.averaged.clone();
            }
            Update::Commit => (self.committed, self.committed_moments) = (self.averaged.clone(), self.moments.clone()),
            Update::Rollback => {
                (self.row, self.averaged) = (self.committed.clone(), self.committed.clone());
                self.moments = self.committed_moments.clone();
            }
        }
    }

    fn step(&mut self, weights: &DVector<f64>, step_limit: f64) {
        let matching = self.perturbations.iter().enumerate().filter(|(_, tried)| tried.signs.ncols() == weights.len());
        for (input, Perturbations { signs, changes }) in matching {
            let shortening = (step_limit / (signs * weights).norm()).min(1.0);
            for (&column, change) in self.layout.free[input].iter().zip(&(changes * weights)) {
                self.row[(input, column)] -= shortening * change;
            }
        }
    }

    /// Its feedback loop for some of the rollouts of the trial last ordered.
    pub fn feedback_loop(&self, plan: &Plan, rollouts: Range<usize>) -> FeedbackLoop {
        let averaged = matches!(self.trial, Some(Trial::Hold(Version::Averaged) | Trial::Impulse { .. }));
        let row = if averaged { &self.averaged } else { &self.row };
        let tried = if self.trial.is_some() { &self.perturbations[..] } else { &[] };
        let lanes = if tried.is_empty() { PACK } else { rollouts.len() };
        let block = |input: usize, columns: Range<usize>| {
            let mut gains = Lanes::zeros(columns.len(), lanes);
            for (pack, column) in gains.packs_mut().iter_mut().zip(columns.clone().cycle()) {
                pack.0 = [row[(input, column)]; PACK];
            }
            let (Some(tried), free) = (tried.get(input), &self.layout.free[input]) else { return gains };
            let first = free.partition_point(|&column| column < columns.start);
            for (entry, &column) in
                free.iter().enumerate().skip(first).take_while(|(_, column)| columns.contains(column))
            {
                for (lane, rollout) in rollouts.clone().enumerate() {
                    let sign = if plan.paired && rollout % 2 == 1 { -1.0 } else { 1.0 };
                    gains.set(
                        column - columns.start,
                        lane,
                        row[(input, column)] + sign * tried.changes[(entry, plan.draw(rollout))],
                    );
                }
            }
            gains
        };
        let mut end = 0;
        let blocks = |&width: &usize| {
            end += width;
            (0..row.nrows()).map(|input| block(input, end - width..end)).collect()
        };
        let gains = self.layout.widths.iter().map(blocks).collect();
        FeedbackLoop::new(Layout::clone(&self.layout), rollouts.len(), gains, self.probing(plan, rollouts))
    }

    fn probing(&self, plan: &Plan, rollouts: Range<usize>) -> Probing {
        let mut probing = Probing { paired: plan.paired, ..Probing::default() };
        if let Some(Trial::Impulse { rollouts: excited }) = &self.trial {
            let excited = excited.iter().map(|&rollout| rollout as usize).enumerate().take(self.row.nrows());
            // Where many are excited in one rollout, unlike signs keep their responses from piling up.
            probing.impulse_size = if self.key.generator().random() { 1.0 } else { -1.0 };
            probing.impulses = excited
                .filter(|(_, at)| rollouts.contains(at))
                .map(|(input, at)| (input, at - rollouts.start))
                .collect();
        }
        if let (true, [first, .., end]) = (plan.keep, &plan.marks[..]) {
            let spacing = ((end - first) / STATE_SAMPLES).max(1);
            probing.sample_ticks =
                (*first..*end).rev().step_by(spacing as usize).take(STATE_SAMPLES as usize).collect();
        }
        probing
    }

    /// Takes its meters' readings, and the states that its controllers noted.
    pub fn report(&mut self, readings: Vec<f64>, samples: Vec<f64>) -> Report {
        if !samples.is_empty() {
            let width = self.row.ncols();
            self.moments.observe(&DMatrix::from_vec(width, samples.len() / width, samples));
        }
        let mut report = Report { round: self.round, readings, ..Report::default() };
        match self.trial {
            Some(Trial::Collect) => report.row = self.averaged.as_slice().to_vec(),
            Some(Trial::Draw { samples }) => {
                report.movement = perturbations::squares(&self.layout, self.key.with(self.round), samples as usize)
            }
            Some(Trial::Impulse { .. }) => {
                let change = &self.averaged - &self.committed;
                report.movement = change.row_iter().map(|row| self.moments.mean_square(&row.transpose())).collect();
            }
            _ => {}
        }
        report
    }
}
