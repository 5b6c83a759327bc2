//! The steady state under gains that take turns, one in each tick. It leaves out the noise's mean.

use super::lyapunov::Powers;
use super::model::{Form, Model, Slope};
use crate::numeric::{Matrix, Vector};

pub struct PeriodicSteady {
    /// The powers of the closed loop over a whole period.
    pub(super) powers: Powers,
    /// The closed loop and the covariance in each tick of the period.
    closed_loops: Vec<Matrix>,
    covariances: Vec<Matrix>,
    /// The mean of each quantity over a period.
    pub values: Vec<f64>,
}

impl Model {
    pub(super) fn periodic_steady(&self, gains: &[Matrix]) -> Option<PeriodicSteady> {
        let closed_loops: Vec<Matrix> = gains.iter().map(|k| self.closed_loop(k)).collect();
        let powers = Powers::new(closed_loops.iter().cloned().reduce(|so_far, next| next * so_far)?)?;
        let step = |covariance: Matrix, closed: &Matrix| closed * covariance * closed.transpose() + &self.w;
        let mut covariances = vec![powers.covariance(&closed_loops.iter().fold(&self.w * 0.0, step))];
        for tick in 1..gains.len() {
            covariances.push(step(covariances[tick - 1].clone(), &closed_loops[tick - 1]));
        }
        let (mut values, mean) = (vec![0.0; self.forms.len()], Vector::zeros(self.a.nrows()));
        for (k, covariance) in gains.iter().zip(&covariances) {
            values
                .iter_mut()
                .zip(self.means(k, covariance, &mean, None))
                .for_each(|(sum, value)| *sum += value / gains.len() as f64);
        }
        Some(PeriodicSteady { powers, closed_loops, covariances, values })
    }

    /// The slope with respect to each tick's gain.
    pub(super) fn periodic_slopes(&self, gains: &[Matrix], steady: &PeriodicSteady, weights: &[f64]) -> Vec<Slope> {
        let (Form { q, r, n, .. }, share) = (self.combined(weights), 2.0 / gains.len() as f64);
        let effort = |tick: usize| &r * self.padded(&gains[tick]) - n.transpose();
        let step_back = |later: Matrix, tick: usize| {
            let (k, closed) = (self.padded(&gains[tick]), &steady.closed_loops[tick]);
            &q + k.transpose() * effort(tick) - &n * k + closed.transpose() * later * closed
        };
        let mut later = steady.powers.cost_to_go(&(0..gains.len()).rev().fold(&q * 0.0, step_back));
        let mut slopes = Vec::new();
        for tick in (0..gains.len()).rev() {
            let (b_p, covariance) = (self.b.transpose() * &later, &steady.covariances[tick]);
            let gradient = (effort(tick) - &b_p * &steady.closed_loops[tick]) * covariance * share;
            slopes.insert(
                0,
                Slope {
                    gradient: gradient.resize_horizontally(self.outputs, 0.0),
                    curvature: &r + b_p * &self.b,
                    moments: covariance.clone().resize(self.outputs, self.outputs, 0.0),
                },
            );
            later = step_back(later, tick);
        }
        slopes
    }
}
