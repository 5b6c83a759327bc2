//! The steady state of one gain on a model that goes through a cycle of phases, and its gradient.

use super::loss::{LossNoise, PacketDrop, gradient_of_losses, weight_of_losses};
use super::lyapunov::Powers;
use super::model::{Form, Model, Slope};
use crate::numeric::{Matrix, Vector};

/// All phases have the same states and ports. Each quantity is the sum of its values in the phases.
#[derive(Clone, Default)]
pub struct PeriodicModel {
    pub kinds: Vec<PhaseKind>,
    /// The kind of each phase, in their order.
    pub phases: Vec<usize>,
}

#[derive(Clone)]
pub struct PhaseKind {
    pub model: Model,
    pub ticks: usize,
    /// Whether each port takes a sample.
    is_sampled: Vec<bool>,
}

pub struct PeriodicSteady {
    /// The powers of the loop over a whole period.
    pub powers: Powers,
    /// The closed loop of each kind of phase.
    closed_loops: Vec<Matrix>,
    /// The covariance and the mean of the state, at the start of each phase.
    covariances: Vec<Matrix>,
    means: Vec<Vector>,
    pub loss: Option<(Losses, LossNoise)>,
    pub values: Vec<f64>,
}

/// The drops of a whole period. They number the measured states and the ports of one lossy phase after another.
pub struct Losses {
    phases: Vec<usize>,
    drops: Vec<PacketDrop>,
}

impl Losses {
    /// The block of a matrix over all lossy phases that belongs to this `phase`, if that is lossy.
    fn block(&self, matrix: &Matrix, phase: usize) -> Option<Matrix> {
        let (position, count) = (self.phases.binary_search(&phase).ok()?, self.phases.len());
        let (rows, columns) = (matrix.nrows() / count, matrix.ncols() / count);
        Some(matrix.view((position * rows, position * columns), (rows, columns)).into())
    }

    /// The matrix that has this block of each lossy phase on its diagonal.
    fn stacked(&self, size: usize, block: &dyn Fn(usize) -> Matrix) -> Matrix {
        let mut stacked = Matrix::zeros(size * self.phases.len(), size * self.phases.len());
        for (position, &phase) in self.phases.iter().enumerate() {
            let block = block(phase).resize(size, size, 0.0);
            stacked.view_mut((position * size, position * size), (size, size)).copy_from(&block);
        }
        stacked
    }
}

impl PeriodicSteady {
    fn moments(&self, phase: usize) -> Matrix {
        &self.covariances[phase] + &self.means[phase] * self.means[phase].transpose()
    }

    /// The mean of the phases' covariances.
    pub fn covariance(&self) -> Matrix {
        self.covariances.iter().sum::<Matrix>() / self.covariances.len() as f64
    }
}

impl PeriodicModel {
    pub fn add_kind(&mut self, model: Model, ticks: usize, is_sampled: Vec<bool>) {
        self.kinds.push(PhaseKind { model, ticks, is_sampled });
    }

    fn model(&self, phase: usize) -> &Model {
        &self.kinds[self.phases[phase]].model
    }

    /// The closed loop of each kind of phase.
    pub fn closed_loops(&self, gain: &Matrix) -> Vec<Matrix> {
        self.kinds.iter().map(|kind| kind.model.closed_loop(gain)).collect()
    }

    /// The loop over a whole period, from the loop of each kind of phase.
    pub fn monodromy(&self, closed_loops: &[Matrix]) -> Matrix {
        self.phases[1..].iter().fold(closed_loops[self.phases[0]].clone(), |whole, &kind| &closed_loops[kind] * whole)
    }

    /// A value at the start of each phase, which a `step` takes to the next phase. `settle` gives the first value, from
    /// what a whole period makes of `zero`.
    fn cycle<T>(&self, zero: T, step: &dyn Fn(&T, usize) -> T, settle: &dyn Fn(&T) -> T) -> Vec<T> {
        let mut values = vec![settle(&(0..self.phases.len()).fold(zero, |value, count| step(&value, count)))];
        (1..self.phases.len()).for_each(|count| values.push(step(&values[count - 1], count - 1)));
        values
    }

    /// `None` if the loop is not stable in mean square. Each of the `drops` strikes each sample of its ports.
    pub fn steady(&self, gain: &Matrix, drops: &[PacketDrop]) -> Option<PeriodicSteady> {
        let closed_loops = self.closed_loops(gain);
        let powers = Powers::new(self.monodromy(&closed_loops))?;
        let (closed, (size, ports)) = (|phase: usize| &closed_loops[self.phases[phase]], self.model(0).b.shape());
        let covariances_under = |noise: &dyn Fn(usize) -> Matrix| {
            let step =
                |covariance: &Matrix, phase| closed(phase) * covariance * closed(phase).transpose() + noise(phase);
            self.cycle(Matrix::zeros(size, size), &step, &|noise| powers.covariance(noise))
        };
        let mut covariances = covariances_under(&|phase| self.model(phase).w.clone());
        let step = |mean: &Vector, phase| closed(phase) * mean + &self.model(phase).drift;
        let means = self.cycle(Vector::zeros(size), &step, &|drift| powers.steady_state(drift));
        let moments =
            |covariances: &[Matrix], phase: usize| &covariances[phase] + &means[phase] * means[phase].transpose();

        let (losses, outputs, mut loss) = (self.losses(drops), gain.ncols(), None);
        if !losses.drops.is_empty() {
            let added_by = |noise: &Matrix| {
                covariances_under(&|phase| match losses.block(noise, phase) {
                    Some(noise) => &self.model(phase).b * noise * self.model(phase).b.transpose(),
                    None => Matrix::zeros(size, size),
                })
            };
            let effect = |noise: &Matrix| {
                let added = added_by(noise);
                losses.stacked(outputs, &|phase| added[phase].clone())
            };
            let without = losses.stacked(outputs, &|phase| moments(&covariances, phase));
            let noise = LossNoise::settle(&losses.drops, ports * losses.phases.len(), &without, &effect)?;
            covariances.iter_mut().zip(added_by(&noise.covariance)).for_each(|(sum, added)| *sum += added);
            loss = Some((losses, noise));
        }

        let mut values = vec![0.0; self.model(0).forms.len()];
        for (kind, PhaseKind { model, .. }) in self.kinds.iter().enumerate() {
            let phases = || (0..self.phases.len()).filter(|&phase| self.phases[phase] == kind);
            let of_loss = |phase| loss.as_ref().and_then(|(losses, noise)| losses.block(&noise.covariance, phase));
            let noise = phases().filter_map(of_loss).reduce(|sum, noise| sum + noise);
            let moments = phases().map(|phase| moments(&covariances, phase)).sum();
            let own = model.means(gain, &moments, &Vector::zeros(size), noise);
            values.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
        }
        Some(PeriodicSteady { powers, closed_loops, covariances, means, loss, values })
    }

    fn losses(&self, drops: &[PacketDrop]) -> Losses {
        let (outputs, ports) = (self.model(0).outputs, self.model(0).b.ncols());
        let mut losses = Losses { phases: Vec::new(), drops: Vec::new() };
        for (phase, &kind) in self.phases.iter().enumerate() {
            let (position, earlier) = (losses.phases.len(), losses.drops.len());
            for PacketDrop { variance, decides } in drops {
                let sampled = decides.iter().filter(|(port, _)| self.kinds[kind].is_sampled[*port]);
                let decides = Vec::from_iter(sampled.map(|(port, signal)| {
                    let signal = signal.iter().map(|&(state, weight)| (position * outputs + state, weight));
                    (position * ports + port, signal.collect())
                }));
                losses.drops.extend((!decides.is_empty()).then_some(PacketDrop { variance: *variance, decides }));
            }
            losses.phases.extend((losses.drops.len() > earlier).then_some(phase));
        }
        losses
    }

    /// The slope with respect to the `gain` on the ports, and the further gradient that comes through the noise of the
    /// losses. The curvature leaves out the terms between two phases.
    pub fn slope(&self, gain: &Matrix, steady: &PeriodicSteady, weights: &[f64]) -> (Slope, Option<Matrix>) {
        let ((size, ports), outputs, count) = (self.model(0).b.shape(), gain.ncols(), self.phases.len());
        let (gain, closed) = (self.model(0).padded(gain), |phase: usize| &steady.closed_loops[self.phases[phase]]);
        let of_kind = |kind: &PhaseKind| {
            let Form { q, r, n, .. } = kind.model.combined(weights);
            let effort = &r * &gain - n.transpose();
            [q + gain.transpose() * &effort - n * &gain, effort, r]
        };
        let forms = Vec::from_iter(self.kinds.iter().map(of_kind));
        let form = |phase: usize| &forms[self.phases[phase]];
        // The cycles below run backwards, so the value that follows a phase is at the mirrored position.
        let mirrored = |phase: usize| count - 1 - phase;
        let costs_to_go = |stage: &dyn Fn(usize) -> Matrix| {
            let step = |later: &Matrix, back| {
                closed(mirrored(back)).transpose() * later * closed(mirrored(back)) + stage(mirrored(back))
            };
            self.cycle(Matrix::zeros(size, size), &step, &|stages| steady.powers.cost_to_go(stages))
        };
        let price = |to_go: &[Matrix], phase: usize| {
            &form(phase)[2] + self.model(phase).b.transpose() * &to_go[mirrored(phase)] * &self.model(phase).b
        };
        let mut to_go = costs_to_go(&|phase| form(phase)[0].clone());
        let of_losses = steady.loss.as_ref().map(|(losses, noise)| {
            let prices = noise.full_price(&losses.stacked(ports, &|phase| price(&to_go, phase)));
            (losses, weight_of_losses(&losses.drops, &prices, outputs * losses.phases.len()))
        });
        let stage = |phase: usize| match of_losses.as_ref().and_then(|(losses, weight)| losses.block(weight, phase)) {
            Some(weight) => weight.resize(size, size, 0.0) + &form(phase)[0],
            None => form(phase)[0].clone(),
        };
        if of_losses.is_some() {
            to_go = costs_to_go(&stage);
        }
        let step = |later: &Vector, back| {
            closed(mirrored(back)).tr_mul(later) + stage(mirrored(back)) * &steady.means[mirrored(back)] * 2.0
        };
        let adjoints = self.cycle(Vector::zeros(size), &step, &|drive| steady.powers.adjoint_steady_state(drive));

        let (mut gradient, mut curvature) = (Matrix::zeros(ports, size), Matrix::zeros(ports, ports));
        for phase in 0..count {
            let (b, [_, effort, r], mean) = (&self.model(phase).b, form(phase), &steady.means[phase]);
            let b_p = b.transpose() * &to_go[mirrored(phase)];
            gradient += (effort - &b_p * closed(phase)) * &steady.covariances[phase] * 2.0;
            gradient += (effort * mean * 2.0 - b.tr_mul(&adjoints[mirrored(phase)])) * mean.transpose();
            curvature += r + b_p * b;
        }
        let through_losses = of_losses.map(|(losses, _)| {
            let prices = losses.stacked(ports, &|phase| price(&to_go, phase));
            let stacked =
                gradient_of_losses(&losses.drops, &prices, &losses.stacked(outputs, &|phase| steady.moments(phase)));
            losses.phases.iter().filter_map(|&phase| losses.block(&stacked, phase)).sum()
        });
        let moments = (0..count).map(|phase| steady.moments(phase)).sum::<Matrix>().resize(outputs, outputs, 0.0);
        let gradient = gradient.resize_horizontally(outputs, 0.0);
        (Slope { gradient, curvature, moments: moments / count as f64 }, through_losses)
    }
}
