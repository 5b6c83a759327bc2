//! Discrete Lyapunov equations and the spectral radius, by repeated squaring. Squaring needs no
//! eigenvectors, always ends, and is not upset by states in very different units.

use crate::interrupt::is_cancelled;
use crate::numeric::{Matrix, Vector, add_congruent, square};

/// A loop that has not died out after 2³⁸ ticks counts as unstable: its spectral radius is within
/// 1e-10 of one.
const MOST_SQUARINGS: usize = 38;

const VANISHING: f64 = 1e-8;

/// F, F², F⁴, … of a stable F, until they vanish.
pub struct Powers(Vec<Matrix>);

impl Powers {
    /// `None` if F is not stable. Every search comes here, so a cancelled job finds nothing stable, and ends.
    pub fn new(closed_loop: Matrix) -> Option<Self> {
        let (mut powers, mut power) = (Vec::new(), closed_loop);
        for _ in 0..=MOST_SQUARINGS {
            let size = power.dot(&power).sqrt();
            // The square of this power would be below round-off.
            if size < VANISHING {
                powers.push(power);
                return Some(Self(powers));
            }
            if !size.is_finite() || is_cancelled() {
                break;
            }
            let next = square(&power);
            powers.push(std::mem::replace(&mut power, next));
        }
        None
    }

    /// The loop dies out within two to the power of this many ticks.
    pub fn slowness(&self) -> usize {
        self.0.len() - 1
    }

    /// The powers that are large enough to matter when they multiply from both sides.
    fn two_sided(&self) -> &[Matrix] {
        &self.0[..self.0.len() - usize::from(self.0.last().is_some_and(|last| last.norm() < 1e-3 * VANISHING))]
    }

    /// Solves X = F X F' + W.
    pub fn covariance(&self, w: &Matrix) -> Matrix {
        self.doubled(w, false)
    }

    /// Solves P = F' P F + Q.
    pub fn cost_to_go(&self, q: &Matrix) -> Matrix {
        self.doubled(q, true)
    }

    fn doubled(&self, first: &Matrix, is_transposed: bool) -> Matrix {
        let mut sum = symmetric(first.clone());
        self.two_sided().iter().for_each(|power| add_congruent(&mut sum, power, is_transposed));
        symmetric(sum)
    }

    /// Solves x = F x + drive.
    pub fn steady_state(&self, drive: &Vector) -> Vector {
        self.driven_by(drive).iter().fold(drive.clone(), |sum, power| power * &sum + sum)
    }

    /// Solves v = F' v + drive.
    pub fn adjoint_steady_state(&self, drive: &Vector) -> Vector {
        self.driven_by(drive).iter().fold(drive.clone(), |sum, power| power.tr_mul(&sum) + sum)
    }

    /// Most loads have no mean, and then no power adds anything.
    fn driven_by(&self, drive: &Vector) -> &[Matrix] {
        if drive.iter().all(|&value| value == 0.0) { &[] } else { &self.0 }
    }
}

/// Whether a loop with this spectral radius has a mode that neither grows nor dies out.
pub fn is_on_the_edge(radius: f64) -> bool {
    (radius - 1.0).abs() < 1e-8
}

pub fn symmetric(matrix: Matrix) -> Matrix {
    (matrix.transpose() + matrix) / 2.0
}

/// Uses Gelfand's formula, lim ‖Fᵏ‖^(1/k), at k = 2⁴⁸.
pub fn spectral_radius(matrix: &Matrix) -> f64 {
    let (mut power, mut logarithm) = (matrix.clone(), 0.0);
    for squarings in 0..=48 {
        let size = power.amax();
        if !size.is_normal() || is_cancelled() {
            return if size.is_finite() { 0.0 } else { f64::INFINITY };
        }
        logarithm += size.ln() * 0.5f64.powi(squarings);
        // Entries that can no longer matter would soon be subnormal, which is slow.
        power.apply(|value| *value = if value.abs() < 1e-140 * size { 0.0 } else { *value / size });
        power = square(&power);
    }
    logarithm.exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::dmatrix;

    #[test]
    fn the_covariance_solves_its_equation() {
        let f = dmatrix![0.9, 5.0; -0.01, 0.8];
        let w = dmatrix![2.0, 1.0; 1.0, 3.0];
        let x = Powers::new(f.clone()).unwrap().covariance(&w);
        assert!((&f * &x * f.transpose() + w - &x).amax() < 1e-12 * x.amax());
    }

    #[test]
    fn a_mode_on_the_unit_circle_is_not_stable() {
        assert!(Powers::new(dmatrix![0.6, -0.8; 0.8, 0.6]).is_none());
        assert!(Powers::new(dmatrix![1.0 - 1e-8]).is_some());
    }

    #[test]
    fn the_radius_is_right_for_rotations_jordan_blocks_and_nilpotents() {
        assert!((spectral_radius(&dmatrix![0.3, -0.4; 0.4, 0.3]) - 0.5).abs() < 1e-13);
        assert!((spectral_radius(&dmatrix![1.5, 1e6; 0.0, 1.5]) - 1.5).abs() < 1e-11);
        assert_eq!(spectral_radius(&dmatrix![0.0, 1e6; 0.0, 0.0]), 0.0);
    }
}
