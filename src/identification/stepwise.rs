//! Stepwise regression: least squares on the few terms that improve the fit by more than a penalty.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::interrupt::count_work;
use crate::numeric::{Key, Matrix, Purpose, Vector, part, subtract, subtract_outer};

/// A term is tried even if it falls this far short of the penalty, since some terms only help together.
const LENIENCY: f64 = 6.0;
const MOST_TERMS: usize = 300;
/// The results of this many searches are averaged.
const SEARCHES: u64 = 8;
/// A search whose score is this much worse than the best weighs 1/e as much.
const SCORE_SCALE: f64 = 50.0;

/// The regression of `target` on `candidates`. All are positions in `gram`, which has the sums of products over the
/// `samples`.
pub struct Regression<'a> {
    pub gram: &'a Matrix,
    pub samples: f64,
    pub target: usize,
    pub candidates: Vec<usize>,
}

pub struct SparseFit {
    /// One coefficient for each term of the Gram matrix. It is zero for a term that was not chosen.
    pub coefficients: Vector,
    /// The variance of the residual.
    pub variance: f64,
}

impl Regression<'_> {
    /// The amount that a term must add to twice the log-likelihood. The best of the candidates would add about that
    /// much if all were useless (Foster and George's risk inflation criterion).
    fn penalty(&self) -> f64 {
        2.0 * (self.candidates.len().max(50) as f64).ln()
    }

    pub fn greedy(&self) -> SparseFit {
        self.search(&vec![1.0; self.candidates.len()])
    }

    /// Plain least squares on all candidates.
    pub fn dense(&self) -> SparseFit {
        let Self { gram, samples, target, candidates } = self;
        let products = Vector::from_iterator(candidates.len(), candidates.iter().map(|&term| gram[(term, *target)]));
        let Some(root) = part(gram, candidates, candidates).cholesky() else { return self.averaged() };
        let (solution, mut coefficients) = (root.solve(&products), Vector::zeros(gram.nrows()));
        candidates.iter().zip(&solution).for_each(|(&term, &coefficient)| coefficients[term] = coefficient);
        SparseFit { coefficients, variance: (gram[(*target, *target)] - solution.dot(&products)) / samples }
    }

    /// Similar terms can stand in for each other, and a single search picks among them by chance. So this fit is the
    /// mean of several searches, each of which favours other terms.
    pub fn averaged(&self) -> SparseFit {
        let search = |number: u64| {
            let mut generator = Key::new(number, Purpose::Identification).with(self.target as u64).generator();
            let favour = |_| if number == 0 { 1.0 } else { generator.sample::<f64, _>(StandardNormal).exp() };
            let fit = self.search(&Vec::from_iter(self.candidates.iter().map(favour)));
            let terms = fit.coefficients.iter().filter(|&&coefficient| coefficient != 0.0).count();
            (self.samples * fit.variance.ln() + self.penalty() * terms as f64, fit)
        };
        let fits = Vec::from_iter((0..SEARCHES).map(search));
        let best = fits.iter().map(|(score, _)| *score).fold(f64::INFINITY, f64::min);
        let weight = |score: f64| ((best - score) / SCORE_SCALE).exp();
        let total: f64 = fits.iter().map(|(score, _)| weight(*score)).sum();
        let mut mean = SparseFit { coefficients: Vector::zeros(self.gram.nrows()), variance: 0.0 };
        for (score, fit) in &fits {
            mean.coefficients.axpy(weight(*score) / total, &fit.coefficients, 1.0);
            mean.variance += weight(*score) / total * fit.variance;
        }
        mean
    }

    /// Forward selection by a pivoted Cholesky factorisation, followed by backward elimination.
    fn search(&self, favours: &[f64]) -> SparseFit {
        count_work("regressions");
        let Self { gram, samples, target, candidates } = self;
        let column = |term: usize| {
            Vector::from_iterator(candidates.len(), candidates.iter().map(|&candidate| gram[(candidate, term)]))
        };
        // With the chosen terms projected out, these are each candidate's sum of squares, its product with the target,
        // and the target's sum of squares.
        let initial_squares =
            Vector::from_iterator(candidates.len(), candidates.iter().map(|&candidate| gram[(candidate, candidate)]));
        let (mut squares, mut products, mut residual) =
            (initial_squares.clone(), column(*target), gram[(*target, *target)]);
        let (mut chosen, mut factors, mut projections) = (Vec::new(), Vec::<Vector>::new(), Vec::new());
        while chosen.len() < MOST_TERMS.min(*samples as usize / 5) {
            let gain = |candidate: usize| products[candidate] * products[candidate] / squares[candidate];
            let least = (self.penalty() - LENIENCY) * residual / samples;
            let is_useful = |&candidate: &usize| {
                squares[candidate] > 1e-13 * initial_squares[candidate]
                    && gain(candidate) >= least
                    && gain(candidate) < residual
            };
            let favoured = (0..candidates.len())
                .filter(is_useful)
                .map(|candidate| (candidate, gain(candidate) * favours[candidate]));
            let Some((best, _)) = favoured.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let (mut factor, length) = (column(candidates[best]), squares[best].sqrt());
            factors.iter().for_each(|earlier| subtract(factor.as_mut_slice(), earlier[best], earlier.as_slice()));
            factor /= length;
            factor[best] = length;
            let projection = products[best] / length;
            subtract(products.as_mut_slice(), projection, factor.as_slice());
            squares.zip_apply(&factor, |square, entry| *square -= entry * entry);
            residual -= projection * projection;
            chosen.push(best);
            factors.push(factor);
            projections.push(projection);
        }
        let count = chosen.len();
        let root =
            Matrix::from_fn(count, count, |term, step| if step <= term { factors[step][chosen[term]] } else { 0.0 });
        let mut inverse = Matrix::identity(count, count);
        root.solve_lower_triangular_mut(&mut inverse);
        self.pruned(chosen, inverse, &Vector::from_vec(projections), residual)
    }

    /// Backward elimination. A chosen term's coefficient is its column of `inverse` times `projections`. Dropping a term
    /// projects its column out of the others.
    fn pruned(
        &self,
        mut chosen: Vec<usize>,
        mut inverse: Matrix,
        projections: &Vector,
        mut residual: f64,
    ) -> SparseFit {
        loop {
            let reduction =
                |term: usize| inverse.column(term).dot(projections).powi(2) / inverse.column(term).norm_squared();
            let weakest = (0..chosen.len()).map(|term| (term, reduction(term))).min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((term, reduction)) =
                weakest.filter(|(_, reduction)| self.samples * reduction < self.penalty() * residual)
            else {
                break;
            };
            let direction = inverse.column(term).normalize();
            let along = inverse.tr_mul(&direction);
            subtract_outer(&mut inverse, &direction, &along);
            inverse = inverse.remove_column(term);
            chosen.remove(term);
            residual += reduction;
        }
        let mut coefficients = Vector::zeros(self.gram.nrows());
        for (term, &candidate) in chosen.iter().enumerate() {
            coefficients[self.candidates[candidate]] = inverse.column(term).dot(projections);
        }
        SparseFit { coefficients, variance: residual / self.samples }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_terms_are_found_among_two_hundred_with_their_least_squares_coefficients() {
        let mut generator = Key::new(1, Purpose::Survey).generator();
        let mut data = Matrix::from_fn(2000, 201, |_, _| generator.sample(StandardNormal));
        // Term 0 is the best single guess, and is of no use once the true ones are in.
        let signal = data.column(7) * 2.0 - data.column(50) * 3.0 + data.column(199);
        data.set_column(0, &(data.column(0) + &signal));
        data.set_column(200, &(data.column(200) * 0.1 + signal));
        let gram = data.transpose() * &data;
        let fit = Regression { gram: &gram, samples: 2000.0, target: 200, candidates: (0..200).collect() }.greedy();
        let terms = Vec::from_iter((0..201).filter(|&term| fit.coefficients[term] != 0.0));
        assert_eq!(terms, [7, 50, 199]);
        let candidate = data.select_columns(&terms);
        let exact =
            (candidate.transpose() * &candidate).try_inverse().unwrap() * candidate.transpose() * data.column(200);
        assert!((fit.coefficients.select_rows(&terms) - &exact).amax() < 1e-10);
        assert!((fit.variance - (data.column(200) - candidate * exact).norm_squared() / 2000.0).abs() < 1e-10);
    }
}
