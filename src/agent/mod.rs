//! One controller and its share of the learning. An agent holds its own row of K, its own
//! measurement and what its neighbours sent, and nothing else.

mod controller;
mod inbox;
mod whitening;

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::RngExt;

pub use controller::Controller;
use controller::Duties;
use whitening::Moments;

use crate::lanes::{Key, Lanes, PACK, Purpose};
use crate::protocol::{Order, Plan, Report, Trial, Update, Version};
use crate::scenario::{Scenario, Tick};

/// How often in a rollout an agent notes the states that it uses.
const GLIMPSES: Tick = 4;

/// All that an agent is told about the network.
#[derive(Clone, Debug)]
pub struct Layout {
    pub index: usize,
    /// The number of states of each agent that it hears.
    pub widths: Vec<usize>,
    /// Its own position among those.
    pub own: usize,
    /// For each input, the columns of its row that may be other than zero.
    pub free: Vec<Vec<usize>>,
    pub hold_for: Tick,
}

impl Layout {
    pub fn new(scenario: &Scenario, index: usize) -> Self {
        let seat = &scenario.structure.seats[index];
        Self {
            index,
            widths: scenario.structure.widths(index),
            own: seat.hears.partition_point(|&other| other < index),
            free: seat.free.clone(),
            hold_for: scenario.hold_for,
        }
    }

    fn width(&self) -> usize {
        self.widths.iter().sum()
    }
}

/// One input's perturbations in one round, a column for each draw.
struct Perturbations {
    /// In whitened coordinates and units of the radius.
    signs: DMatrix<f64>,
    /// The same as changes to the free entries of the row.
    changes: DMatrix<f64>,
}

pub struct Agent {
    layout: Arc<Layout>,
    key: Key,
    row: DMatrix<f64>,
    averaged: DMatrix<f64>,
    committed: DMatrix<f64>,
    moments: Moments,
    committed_moments: Moments,
    round: u64,
    trial: Trial,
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
            trial: Trial::Hold(Version::Current),
            perturbations: Vec::new(),
        }
    }

    pub fn obey(&mut self, order: Order, plan: &Plan) {
        order.updates.iter().for_each(|update| self.apply(update));
        (self.round, self.trial) = (order.round, order.trial);
        self.perturbations = match &self.trial {
            Trial::Pairs { radii } => self.perturb(radii, plan.rollouts.div_ceil(2)),
            _ => Vec::new(),
        };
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
                self.row *= *factor;
                self.averaged = self.row.clone();
            }
            Update::Commit => (self.committed, self.committed_moments) = (self.averaged.clone(), self.moments.clone()),
            Update::Rollback => {
                (self.row, self.averaged) = (self.committed.clone(), self.committed.clone());
                self.moments = self.committed_moments.clone();
            }
        }
    }

    fn perturb(&self, radii: &[f32], draws: usize) -> Vec<Perturbations> {
        let mut generator = self.key.with(self.round).generator();
        let perturb = |(free, &radius): (&Vec<usize>, &f32)| {
            let signs = DMatrix::from_fn(free.len(), draws, |_, _| if generator.random() { 1.0 } else { -1.0 });
            Perturbations { changes: self.moments.unwhiten(free, &signs) * f64::from(radius), signs }
        };
        self.layout.free.iter().zip(radii).map(perturb).collect()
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
        let averaged = matches!(self.trial, Trial::Hold(Version::Averaged) | Trial::Tap { .. });
        let (row, width) = (if averaged { &self.averaged } else { &self.row }, self.row.ncols());
        let shared = self.perturbations.is_empty();
        let lanes = if shared { PACK } else { rollouts.len() };
        let mut gains = Lanes::zeros(row.len(), lanes);
        for chunk in 0..lanes.div_ceil(PACK) {
            for (entry, pack) in gains.chunk_mut(chunk).iter_mut().enumerate() {
                pack.0 = [row[(entry / width, entry % width)]; PACK];
            }
        }
        for (input, (tried, free)) in self.perturbations.iter().zip(&self.layout.free).enumerate() {
            for (lane, rollout) in rollouts.clone().enumerate() {
                let sign = if plan.paired && rollout % 2 == 1 { -1.0 } else { 1.0 };
                for (&column, change) in free.iter().zip(&tried.changes.column(plan.draw(rollout))) {
                    gains.set(input * width + column, lane, row[(input, column)] + sign * change);
                }
            }
        }
        Controller::new(self.layout.clone(), rollouts.len(), gains, shared, self.duties(plan, rollouts))
    }

    fn duties(&self, plan: &Plan, rollouts: Range<usize>) -> Duties {
        let mut duties = Duties::default();
        if let Trial::Tap { rollouts: tapped } = &self.trial {
            let tapped = tapped.iter().map(|&rollout| rollout as usize).enumerate().take(self.row.nrows());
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
            Trial::Collect => report.row = self.averaged.as_slice().to_vec(),
            Trial::Tap { .. } => {
                let change = &self.averaged - &self.committed;
                report.movement = change.row_iter().map(|row| self.moments.mean_square(&row.transpose())).collect();
            }
            _ => {}
        }
        report
    }
}
