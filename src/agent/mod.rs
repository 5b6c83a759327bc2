//! One controller and its share of the learning. An agent holds its own row of K, its own
//! measurement and what its neighbours sent, and nothing else.

mod controller;
mod inbox;
pub mod law;
mod perturbations;
mod sender;
mod whitening;

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use serde::{Deserialize, Serialize};

pub use controller::Controller;
use controller::Duties;
use perturbations::Perturbations;
use whitening::Moments;

use crate::lanes::{Key, Lanes, PACK, Purpose};
use crate::protocol::{Order, Plan, Report, Trial, Update, Version};
use crate::scenario::{Policy, Scenario, Tick};

/// How often in a rollout an agent notes the states that it uses.
const GLIMPSES: Tick = 4;

/// All that an agent is told about the network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    pub index: usize,
    /// The number of states of each agent that it hears.
    pub widths: Vec<usize>,
    /// Its own position among those.
    pub own: usize,
    /// For each input, the columns of its row that may be other than zero.
    pub free: Vec<Vec<usize>>,
    pub policy: Policy,
    /// When it is crashed, within each rollout.
    pub down: Vec<Range<Tick>>,
    /// Which of its own states gives the natural size of its control, if one does.
    pub yardstick: Option<usize>,
}

impl Layout {
    pub fn new(scenario: &Scenario, index: usize, down: Vec<Range<Tick>>) -> Self {
        let seat = &scenario.structure.seats[index];
        Self {
            index,
            widths: scenario.structure.widths(index),
            own: seat.hears.partition_point(|&other| other < index),
            free: seat.free.clone(),
            policy: scenario.policy,
            down,
            yardstick: scenario.yardstick(),
        }
    }

    fn own_columns(&self) -> Range<usize> {
        let first = self.widths[..self.own].iter().sum();
        first..first + self.widths[self.own]
    }

    fn width(&self) -> usize {
        self.widths.iter().sum()
    }
}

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

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// For one that was decoded: whether its parts have the sizes that its layout gives.
    pub fn is_sound(&self) -> bool {
        let Layout { widths, own, free, policy, yardstick, .. } = &*self.layout;
        let (width, is_short) = (self.row.ncols(), widths.iter().all(|&states| states <= self.row.ncols()));
        let tried = |(tried, free): (&Perturbations, &Vec<usize>)| {
            tried.signs.nrows() == free.len() && tried.signs.shape() == tried.changes.shape()
        };
        is_short
            && self.layout.width() == width
            && widths.get(*own).is_some_and(|&states| yardstick.is_none_or(|state| state < states))
            && policy.every > 0
            && [&self.row, &self.averaged, &self.committed].iter().all(|row| row.shape() == (free.len(), width))
            && free.iter().flatten().all(|&column| column < width)
            && self.moments.fit(width)
            && self.committed_moments.fit(width)
            && self.perturbations.len() <= free.len()
            && self.perturbations.iter().zip(free).all(tried)
    }

    pub fn obey(&mut self, order: Option<Order>, plan: &Plan) {
        self.trial = None;
        let Some(order) = order else { return };
        let repeated = self.updates_applied.saturating_sub(order.earlier_updates) as usize;
        for update in order.updates.iter().skip(repeated) {
            self.apply(update);
            self.updates_applied += 1;
        }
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

    fn apply(&mut self, update: &Update) {
        match update {
            Update::Step { round, weights, reach, averaging } => {
                if *round == self.round {
                    self.step(
                        &DVector::from_iterator(weights.len(), weights.iter().map(|&w| w.into())),
                        (*reach).into(),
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

    fn step(&mut self, weights: &DVector<f64>, reach: f64) {
        let matching = self.perturbations.iter().enumerate().filter(|(_, tried)| tried.signs.ncols() == weights.len());
        for (input, Perturbations { signs, changes }) in matching {
            let shortening = (reach / (signs * weights).norm()).min(1.0);
            for (&column, change) in self.layout.free[input].iter().zip(&(changes * weights)) {
                self.row[(input, column)] -= shortening * change;
            }
        }
    }

    /// Its feedback loop for some of the rollouts of the trial last ordered.
    pub fn controller(&self, plan: &Plan, rollouts: Range<usize>) -> Controller {
        let averaged = matches!(self.trial, Some(Trial::Hold(Version::Averaged) | Trial::Tap { .. }));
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
        Controller::new(Layout::clone(&self.layout), rollouts.len(), gains, self.duties(plan, rollouts))
    }

    fn duties(&self, plan: &Plan, rollouts: Range<usize>) -> Duties {
        let mut duties = Duties { paired: plan.paired, ..Duties::default() };
        if let Some(Trial::Tap { rollouts: tapped }) = &self.trial {
            let tapped = tapped.iter().map(|&rollout| rollout as usize).enumerate().take(self.row.nrows());
            // Where many are tapped in one rollout, unlike signs keep their responses from piling up.
            duties.tap = if self.key.generator().random() { 1.0 } else { -1.0 };
            duties.taps = tapped
                .filter(|(_, at)| rollouts.contains(at))
                .map(|(input, at)| (input, at - rollouts.start))
                .collect();
        }
        if let (true, [first, .., end]) = (plan.keep, &plan.marks[..]) {
            let spacing = ((end - first) / GLIMPSES).max(1);
            duties.glimpses = (*first..*end).rev().step_by(spacing as usize).take(GLIMPSES as usize).collect();
        }
        duties
    }

    /// Takes its meters' readings, and the states that its controllers noted.
    pub fn report(&mut self, readings: Vec<f64>, seen: Vec<f64>) -> Report {
        if !seen.is_empty() {
            let width = self.row.ncols();
            self.moments.observe(&DMatrix::from_vec(width, seen.len() / width, seen));
        }
        let mut report = Report { round: self.round, readings, ..Report::default() };
        match self.trial {
            Some(Trial::Collect) => report.row = self.averaged.as_slice().to_vec(),
            Some(Trial::Draw { samples }) => {
                report.movement = perturbations::squares(&self.layout, self.key.with(self.round), samples as usize)
            }
            Some(Trial::Tap { .. }) => {
                let change = &self.averaged - &self.committed;
                report.movement = change.row_iter().map(|row| self.moments.mean_square(&row.transpose())).collect();
            }
            _ => {}
        }
        report
    }
}
