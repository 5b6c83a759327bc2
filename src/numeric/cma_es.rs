//! Minimises a rough function of a few variables by Hansen's evolution strategy with covariance matrix adaptation
//! (CMA-ES), at the settings of his tutorial (arXiv 1604.00772). It asks for a whole generation's values at once.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::iteration::sort_by;
use super::matrices::{Matrix, Vector};

pub struct CmaEs {
    mean: Vector,
    step: f64,
    covariance: Matrix,
    /// The evolution paths sum the recent moves of the mean. The whitened path adapts the step, and the other the
    /// covariance.
    step_path: Vector,
    covariance_path: Vector,
    /// The weight of each point in the better half of a generation, the best first. The weights sum to one.
    weights: Vec<f64>,
    generator: Xoshiro256PlusPlus,
}

impl CmaEs {
    pub fn new(mean: Vector, step: f64, population: usize, generator: Xoshiro256PlusPlus) -> Self {
        let (size, parents) = (mean.len(), population / 2);
        let preference = |rank: usize| ((parents as f64 + 0.5) / rank as f64).ln();
        let total: f64 = (1..=parents).map(preference).sum();
        Self {
            mean,
            step,
            covariance: Matrix::identity(size, size),
            step_path: Vector::zeros(size),
            covariance_path: Vector::zeros(size),
            weights: (1..=parents).map(|rank| preference(rank) / total).collect(),
            generator,
        }
    }

    /// Draws a generation, evaluates it, and moves towards its better half. Returns each value with its point, the best
    /// first.
    pub fn advance<E>(
        &mut self,
        mut evaluate: impl FnMut(&[Vector]) -> Result<Vec<f64>, E>,
    ) -> Result<Vec<(f64, Vector)>, E> {
        let size = self.mean.len();
        let root =
            self.covariance.clone().cholesky().map_or_else(|| Matrix::identity(size, size), |root| root.unpack());
        let draw = |_| Vector::from_fn(size, |_, _| self.generator.sample(StandardNormal));
        let draws: Vec<Vector> = (0..2 * self.weights.len()).map(draw).collect();
        let points: Vec<Vector> = draws.iter().map(|draw| &self.mean + &root * draw * self.step).collect();
        let values: Vec<f64> =
            evaluate(&points)?.into_iter().map(|value| if value.is_nan() { f64::INFINITY } else { value }).collect();
        let mut ranking: Vec<usize> = (0..points.len()).collect();
        sort_by(&mut ranking, |&a: &usize, &b| values[a].total_cmp(&values[b]));
        if values[ranking[0]].is_finite() {
            self.adapt(&root, &Vec::from_iter(ranking.iter().map(|&index| &draws[index])));
        } else {
            self.step /= 2.0;
        }
        Ok(ranking.into_iter().map(|index| (values[index], points[index].clone())).collect())
    }

    fn adapt(&mut self, root: &Matrix, ranked: &[&Vector]) {
        let size = self.mean.len() as f64;
        let parents = self.weights.iter().map(|weight| weight * weight).sum::<f64>().recip();
        let step_rate = (parents + 2.0) / (size + parents + 5.0);
        let path_rate = (4.0 + parents / size) / (size + 4.0 + 2.0 * parents / size);
        let rank_one = 2.0 / ((size + 1.3).powi(2) + parents);
        let rank_mu = (2.0 * (parents - 2.0 + parents.recip()) / ((size + 2.0).powi(2) + parents)).min(1.0 - rank_one);
        let damping = 1.0 + step_rate + 2.0 * (((parents - 1.0) / (size + 1.0)).sqrt() - 1.0).max(0.0);

        let whitened: Vector = ranked.iter().zip(&self.weights).map(|(&draw, &weight)| draw * weight).sum();
        let moved = root * &whitened;
        let updated_path = |path: &Vector, rate: f64, latest: &Vector| {
            path * (1.0 - rate) + latest * (rate * (2.0 - rate) * parents).sqrt()
        };
        self.step_path = updated_path(&self.step_path, step_rate, &whitened);
        self.covariance_path = updated_path(&self.covariance_path, path_rate, &moved);
        self.mean += moved * self.step;
        self.covariance.ger(rank_one, &self.covariance_path, &self.covariance_path, 1.0 - rank_one - rank_mu);
        for (&draw, weight) in ranked.iter().zip(&self.weights) {
            let direction = root * draw;
            self.covariance.ger(rank_mu * weight, &direction, &direction, 1.0);
        }
        let expected_norm = size.sqrt() * (1.0 - 0.25 / size + 1.0 / (21.0 * size * size));
        self.step *= (step_rate / damping * (self.step_path.norm() / expected_norm - 1.0)).exp();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Key, Purpose};

    #[test]
    fn it_follows_a_bent_valley_with_a_kink_to_its_end() {
        let height = |x: &Vector| (1.0 - x[0]).abs() + 100.0 * (x[1] - x[0] * x[0]).powi(2) + (x[2] + 2.0).abs();
        let mut search = CmaEs::new(Vector::repeat(3, -1.0), 0.5, 16, Key::new(1, Purpose::Tuning).generator());
        let mut evaluate = |points: &[Vector]| Ok::<_, ()>(points.iter().map(height).collect());
        let (_, best) = (0..200).map(|_| search.advance(&mut evaluate).unwrap().remove(0)).last().unwrap();
        assert!((best - Vector::from_column_slice(&[1.0, 1.0, -2.0])).amax() < 1e-4);
    }
}
