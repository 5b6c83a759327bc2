//! Stepwise regression: least squares on those few terms that pay for themselves.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::numeric::{Key, Matrix, Purpose, Vector, subtract, subtract_outer};

/// A term is tried if it adds this much less to twice the log-likelihood than it must add in the end. Some only pay together.
const LENIENCY: f64 = 6.0;
const MOST_TERMS: usize = 300;
/// The searches whose results are averaged. One that is worse than the best by `SPREAD` weighs 1/e as much.
const SEARCHES: u64 = 8;
const SPREAD: f64 = 50.0;

/// One `target` on some `candidates`, all of them positions in the `gram`, which has the sums of products over so many `samples`.
pub struct Regression<'a> {
    pub gram: &'a Matrix,
    pub samples: f64,
    pub target: usize,
    pub candidates: Vec<usize>,
}

pub struct SparseFit {
    /// For each term of the gram.
    pub coefficients: Vector,
    /// Of the residual.
    pub variance: f64,
}

impl Regression<'_> {
    /// What a term must add to twice the log-likelihood. The best of so many useless ones adds about that (Foster and George's
    /// risk inflation criterion).
    fn price(&self) -> f64 {
        2.0 * (self.candidates.len().max(50) as f64).ln()
    }

    pub fn greedy(&self) -> SparseFit {
        self.search(&vec![1.0; self.candidates.len()])
    }

    /// Terms that are much alike can stand in for each other, and a single search picks among them by chance. So this
    /// is the mean of several, each of which favours other terms.
    pub fn averaged(&self) -> SparseFit {
        let search = |number: u64| {
            let mut generator = Key::new(number, Purpose::Identification).with(self.target as u64).generator();
            let favour = |_| if number == 0 { 1.0 } else { generator.sample::<f64, _>(StandardNormal).exp() };
            let fit = self.search(&Vec::from_iter(self.candidates.iter().map(favour)));
            let terms = fit.coefficients.iter().filter(|&&coefficient| coefficient != 0.0).count();
            (self.samples * fit.variance.ln() + self.price() * terms as f64, fit)
        };
        let fits = Vec::from_iter((0..SEARCHES).map(search));
        let best = fits.iter().map(|(score, _)| *score).fold(f64::INFINITY, f64::min);
        let weight = |score: f64| ((best - score) / SPREAD).exp();
        let total: f64 = fits.iter().map(|(score, _)| weight(*score)).sum();
        let mut mean = SparseFit { coefficients: Vector::zeros(self.gram.nrows()), variance: 0.0 };
        for (score, fit) in &fits {
            mean.coefficients.axpy(weight(*score) / total, &fit.coefficients, 1.0);
            mean.variance += weight(*score) / total * fit.variance;
        }
        mean
    }

    /// Takes terms in while they pay, as in a pivoted Cholesky factorisation, and then drops those that no longer do.
    fn search(&self, favours: &[f64]) -> SparseFit {
        let Self { gram, samples, target, candidates } = self;
        let column =
            |term: usize| Vector::from_iterator(candidates.len(), candidates.iter().map(|&own| gram[(own, term)]));
        // What the chosen terms leave of each candidate's squares, of its products with the target, and of the target's squares.
        let whole = Vector::from_iterator(candidates.len(), candidates.iter().map(|&own| gram[(own, own)]));
        let (mut squares, mut products, mut rest) = (whole.clone(), column(*target), gram[(*target, *target)]);
        let (mut chosen, mut factors, mut shares) = (Vec::new(), Vec::<Vector>::new(), Vec::new());
        while chosen.len() < MOST_TERMS.min(*samples as usize / 5) {
            let gain = |own: usize| products[own] * products[own] / squares[own];
            let least = (self.price() - LENIENCY) * rest / samples;
            let pays = |&own: &usize| squares[own] > 1e-13 * whole[own] && gain(own) >= least && gain(own) < rest;
            let favoured = (0..candidates.len()).filter(pays).map(|own| (own, gain(own) * favours[own]));
            let Some((best, _)) = favoured.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let (mut factor, length) = (column(candidates[best]), squares[best].sqrt());
            factors.iter().for_each(|earlier| subtract(factor.as_mut_slice(), earlier[best], earlier.as_slice()));
            factor /= length;
            factor[best] = length;
            let share = products[best] / length;
            subtract(products.as_mut_slice(), share, factor.as_slice());
            squares.zip_apply(&factor, |square, entry| *square -= entry * entry);
            rest -= share * share;
            chosen.push(best);
            factors.push(factor);
            shares.push(share);
        }
        let count = chosen.len();
        let root =
            Matrix::from_fn(count, count, |term, step| if step <= term { factors[step][chosen[term]] } else { 0.0 });
        let mut inverse = Matrix::identity(count, count);
        root.solve_lower_triangular_mut(&mut inverse);
        self.pruned(chosen, inverse, &Vector::from_vec(shares), rest)
    }

    /// Each chosen term's coefficient is its column of `inverse` times the `shares`. Dropping a term projects its column out of the others.
    fn pruned(&self, mut chosen: Vec<usize>, mut inverse: Matrix, shares: &Vector, mut rest: f64) -> SparseFit {
        loop {
            let worth = |term: usize| inverse.column(term).dot(shares).powi(2) / inverse.column(term).norm_squared();
            let weakest = (0..chosen.len()).map(|term| (term, worth(term))).min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((term, worth)) = weakest.filter(|(_, worth)| self.samples * worth < self.price() * rest) else {
                break;
            };
            let direction = inverse.column(term).normalize();
            let along = inverse.tr_mul(&direction);
            subtract_outer(&mut inverse, &direction, &along);
            inverse = inverse.remove_column(term);
            chosen.remove(term);
            rest += worth;
        }
        let mut coefficients = Vector::zeros(self.gram.nrows());
        for (term, &own) in chosen.iter().enumerate() {
            coefficients[self.candidates[own]] = inverse.column(term).dot(shares);
        }
        SparseFit { coefficients, variance: rest / self.samples }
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
        let own = data.select_columns(&terms);
        let exact = (own.transpose() * &own).try_inverse().unwrap() * own.transpose() * data.column(200);
        assert!((fit.coefficients.select_rows(&terms) - &exact).amax() < 1e-10);
        assert!((fit.variance - (data.column(200) - own * exact).norm_squared() / 2000.0).abs() < 1e-10);
    }
}
