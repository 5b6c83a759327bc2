//! The constants of the paper's theorems, estimated by sampling, and how stationary a gain is.
//!
//! A sample can only miss the worst point of a set, so L₀ and ℓ₀ come out too low and ρ₀ too high.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use super::landscape::{Landscape, unstable};
use crate::error::Result;
use crate::numeric::Matrix;

/// Estimates of L₀, ℓ₀ and ρ₀ on a sublevel set, and Φ_μ₀(K⁰).
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Constants {
    pub lipschitz: f64,
    pub smoothness: f64,
    pub radius: f64,
    pub start_envelope: f64,
}

/// Residuals of a gain, in the landscape's coordinates and unit of cost.
#[derive(Clone, Debug, Serialize)]
pub struct Stationarity {
    /// ‖∇Φ_μ₀(K)‖.
    pub moreau_gradient: f64,
    /// The λ in [0, Λ] that leaves the smallest gradient.
    pub multipliers: Vec<f64>,
    /// ‖∇L(K, λ)‖ on the free entries.
    pub kkt_gradient: f64,
    /// ‖P(λ + ∇_λ L / ℓ₀) − λ‖.
    pub kkt_projection: f64,
    /// The largest excess as a share of its bound, and the largest λ × |excess| as a share of the cost.
    pub kkt_violation: f64,
    pub kkt_slackness: f64,
}

/// L, ℓ and ρ: of one gain, or the worst of a set.
#[derive(Clone, Copy)]
struct Regularity {
    lipschitz: f64,
    smoothness: f64,
    radius: f64,
}

impl Regularity {
    const PERFECT: Self = Self { lipschitz: 0.0, smoothness: 0.0, radius: f64::INFINITY };

    fn worst(self, other: Self) -> Self {
        Self {
            lipschitz: self.lipschitz.max(other.lipschitz),
            smoothness: self.smoothness.max(other.smoothness),
            radius: self.radius.min(other.radius),
        }
    }
}

impl Landscape<'_> {
    /// The constants of the set on which Φ_μ₀ is at most `factor` times its start value. As in Remark 1, ℓ₀ is
    /// raised until the set that it defines gives no larger one.
    pub fn constants(&self, factor: f64, samples: usize, generator: &Xoshiro256PlusPlus) -> Result<Constants> {
        let mut smoothness = self.local(&self.start, &mut generator.clone()).ok_or_else(unstable)?.smoothness;
        for attempt in 1.. {
            let (start_envelope, _) = self.envelope(&self.start, 0.5 / smoothness)?;
            let Regularity { lipschitz, smoothness: largest, radius } =
                self.survey(factor * start_envelope, samples, &mut generator.clone());
            if largest <= smoothness || attempt == 4 {
                return Ok(Constants { lipschitz, smoothness: smoothness.max(largest), radius, start_envelope });
            }
            smoothness = 1.1 * largest;
        }
        unreachable!("the last attempt returns")
    }

    /// Walks through the set along random chords, and takes the extremes at their ends, where the
    /// constants are worst.
    fn survey(&self, level: f64, samples: usize, generator: &mut Xoshiro256PlusPlus) -> Regularity {
        let phi = |k: &Matrix| self.problem.model.values(k).map_or(f64::INFINITY, |values| self.phi(&values));
        // Φ_μ ≤ Φ, and the two are close, so Φ stands in for the envelope. K⁰ must stay inside.
        let level = level.max(phi(&self.start));
        let mut k = self.start.clone();
        let mut worst = Regularity::PERFECT;
        for _ in 0..samples {
            let mut direction = self.random_direction(generator);
            let chord_length =
                |direction: &Matrix| largest_length(|length| phi(&self.moved(&k, direction, length)) <= level);
            let ahead = chord_length(&direction);
            let behind = chord_length(&-&direction);
            if behind > ahead {
                direction.neg_mut();
            }
            let length = ahead.max(behind);
            if let Some(here) = self.local(&self.moved(&k, &direction, length), generator) {
                worst = worst.worst(here);
            }
            let next = self.moved(&k, &direction, length * generator.random::<f64>());
            if phi(&next) <= level {
                k = next;
            }
        }
        worst
    }

    fn random_direction(&self, generator: &mut Xoshiro256PlusPlus) -> Matrix {
        self.units.map(|unit| if unit > 0.0 { generator.sample(StandardNormal) } else { 0.0 }).normalize()
    }

    /// L_K and ℓ_K as twice the gradient's and the Hessian's norm at λ = 0 or Λ, and the radius
    /// within which they then hold along the steepest and the stiffest direction.
    fn local(&self, k: &Matrix, generator: &mut Xoshiro256PlusPlus) -> Option<Regularity> {
        let mut found = Regularity::PERFECT;
        for multipliers in [&vec![0.0; self.caps.len()], &self.caps] {
            let (values, gradient) = self.gradient(k, multipliers)?;
            let here = self.lagrangian(&values, multipliers);
            let difference_step = 1e-7 * (here / gradient.norm()).min(1e3);
            let mut stiffest = self.random_direction(generator);
            let mut curvature = 0.0;
            for _ in 0..6 {
                let hessian_product = (self.gradient(&self.moved(k, &stiffest, difference_step), multipliers)?.1
                    - &gradient)
                    / difference_step;
                curvature = hessian_product.norm();
                stiffest = hessian_product.try_normalize(0.0)?;
            }
            found = found.worst(Regularity { lipschitz: 2.0 * gradient.norm(), smoothness: 2.0 * curvature, ..found });
            for direction in [gradient.try_normalize(0.0)?, -&stiffest, stiffest] {
                let holds = |length: f64| {
                    self.gradient(&self.moved(k, &direction, length), multipliers).is_some_and(|(values, there)| {
                        let rise = (self.lagrangian(&values, multipliers) - here).abs();
                        rise <= found.lipschitz * length && (there - &gradient).norm() <= found.smoothness * length
                    })
                };
                let mut lengths =
                    (0..30).map(|halvings| 4.0 * found.lipschitz / found.smoothness * 0.5f64.powi(halvings));
                found.radius = found.radius.min(lengths.find(|&length| holds(length))?);
            }
        }
        Some(found)
    }

    /// Φ_μ(K) and the norm of its gradient. The proximal point is found through the dual: for each λ
    /// a contraction gives the minimiser, and bisection gives the λ.
    pub(super) fn envelope(&self, k: &Matrix, mu: f64) -> Result<(f64, f64)> {
        let proximal = |multipliers: &[f64]| {
            let (mut values, mut pull) = self.gradient(k, multipliers).ok_or_else(unstable)?;
            for _ in 0..40 {
                let Some(next) = self.gradient(&self.moved(k, &pull, -mu), multipliers) else { break };
                let settled = (&next.1 - &pull).norm() <= 1e-10 * pull.norm();
                (values, pull) = next;
                if settled {
                    break;
                }
            }
            Ok((values, pull.norm()))
        };
        let mut multipliers = vec![0.0; self.caps.len()];
        let bounded: Vec<usize> = (0..self.caps.len()).filter(|&i| self.caps[i] > 0.0).collect();
        for &i in bounded.iter().cycle().take(if bounded.len() > 1 { 6 * bounded.len() } else { 1 }) {
            let (mut low, mut high) = (0.0, self.caps[i]);
            for _ in 0..30 {
                multipliers[i] = (low + high) / 2.0;
                *(if self.excesses(&proximal(&multipliers)?.0)[i] > 0.0 { &mut low } else { &mut high }) =
                    multipliers[i];
            }
        }
        let (values, pull) = proximal(&multipliers)?;
        Ok((self.lagrangian(&values, &multipliers) + mu * pull * pull / 2.0, pull))
    }

    pub fn stationarity(&self, k: &Matrix, smoothness: f64) -> Result<Stationarity> {
        let count = self.caps.len();
        let at = |multipliers: &[f64]| self.gradient(k, multipliers).ok_or_else(unstable);
        let (values, mut residual) = at(&vec![0.0; count])?;
        let own = |i: usize| {
            Ok(at(&(0..count).map(|j| if i == j { self.caps[i] } else { 0.0 }).collect::<Vec<_>>())?.1 - &residual)
        };
        let normals: Vec<Matrix> = (0..count).map(own).collect::<Result<_>>()?;
        // Least squares within the box, one share of Λ at a time.
        let mut shares = vec![0.0; count];
        for (i, normal) in
            normals.iter().enumerate().cycle().take(1000 * count).filter(|(_, normal)| normal.norm() > 0.0)
        {
            let share = f64::clamp(shares[i] - residual.dot(normal) / normal.norm_squared(), 0.0, 1.0);
            residual += normal * (share - std::mem::replace(&mut shares[i], share));
        }
        let multipliers: Vec<f64> = shares.iter().zip(&self.caps).map(|(share, cap)| share * cap).collect();
        let excesses = self.excesses(&values);
        let projected = |i: usize| {
            (multipliers[i] + excesses[i] / self.cost_unit / smoothness).clamp(0.0, self.caps[i]) - multipliers[i]
        };
        let largest = |term: &dyn Fn(usize) -> f64| (0..count).map(term).fold(0.0, f64::max);
        Ok(Stationarity {
            moreau_gradient: self.envelope(k, 0.5 / smoothness)?.1,
            kkt_gradient: residual.norm(),
            kkt_projection: (0..count).map(|i| projected(i).powi(2)).sum::<f64>().sqrt(),
            kkt_violation: largest(&|i| self.bounds[i].map_or(0.0, |bound| excesses[i] / bound.abs())),
            kkt_slackness: largest(&|i| multipliers[i] * excesses[i].abs() / values[0]),
            multipliers,
        })
    }
}

/// The largest length that is `inside`, to about a thousandth, by growing an interval and then bisecting it.
fn largest_length(inside: impl Fn(f64) -> bool) -> f64 {
    let Some(mut high) = (-8..30).map(|power| 4f64.powi(power)).find(|&length| !inside(length)) else {
        return 0.0;
    };
    let mut low = 0.0;
    for _ in 0..12 {
        let middle = (low + high) / 2.0;
        *(if inside(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}
