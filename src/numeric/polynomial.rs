//! Polynomials in s, and the fit of a transfer function that is a ratio of two.

use std::ops::{Add, Mul};

use super::eigenvalues::{Complex, ComplexMatrix, eigenvalues};
use super::matrices::{Matrix, Vector};

/// The coefficients, with the lowest power first and no zero at the end.
#[derive(Clone, Debug, PartialEq)]
pub struct Polynomial(Vec<f64>);

impl Polynomial {
    pub fn new(mut terms: Vec<f64>) -> Self {
        while terms.pop_if(|term| *term == 0.0).is_some() {}
        Self(terms)
    }

    pub fn constant(value: f64) -> Self {
        Self::new(vec![value])
    }

    /// The product of 1 + sT for each time constant T.
    pub fn of_times(times: &[f64]) -> Self {
        times.iter().fold(Self::constant(1.0), |product, &time| &product * &Self::new(vec![1.0, time]))
    }

    pub fn degree(&self) -> usize {
        self.0.len().saturating_sub(1)
    }

    pub fn term(&self, power: usize) -> f64 {
        self.0.get(power).copied().unwrap_or(0.0)
    }

    pub fn at(&self, s: Complex) -> Complex {
        self.0.iter().rev().fold(Complex::ZERO, |sum, term| sum * s + term)
    }

    /// The roots are found as the eigenvalues of the companion matrix. They are NaN if they cannot be found.
    pub fn roots(&self) -> Vec<Complex> {
        let degree = self.degree();
        let entry = |row, column| match row {
            0 => -self.term(degree - 1 - column) / self.term(degree),
            _ => f64::from(row == column + 1),
        };
        eigenvalues(ComplexMatrix::from_fn(degree, degree, |row, column| entry(row, column).into()))
            .unwrap_or_else(|| vec![f64::NAN.into(); degree])
    }

    pub fn highest_first(&self) -> Vec<f64> {
        self.0.iter().rev().copied().collect()
    }
}

impl Add for &Polynomial {
    type Output = Polynomial;
    fn add(self, other: Self) -> Polynomial {
        Polynomial::new(
            (0..self.0.len().max(other.0.len())).map(|power| self.term(power) + other.term(power)).collect(),
        )
    }
}

impl Mul for &Polynomial {
    type Output = Polynomial;
    #[expect(clippy::suspicious_arithmetic_impl, reason = "powers add up in a product")]
    fn mul(self, other: Self) -> Polynomial {
        let term = |power: usize| (0..=power).map(|own| self.term(own) * other.term(power - own)).sum();
        Polynomial::new((0..=self.degree() + other.degree()).map(term).collect())
    }
}

impl Mul<f64> for &Polynomial {
    type Output = Polynomial;
    fn mul(self, factor: f64) -> Polynomial {
        Polynomial::new(self.0.iter().map(|term| term * factor).collect())
    }
}

const FIT_ROUNDS: usize = 20;

pub struct ResponseSample {
    pub s: Complex,
    pub value: Complex,
    /// The factor on this sample's error.
    pub weight: f64,
}

/// Fits H(s) = N / D to each of several frequency `responses`, by the iteration of Sanathanan and Koerner. Each H(0) is 1,
/// and each H has the same `poles` poles, and one zero fewer. Returns each N, and D. The fit may be unstable.
///
/// N − H D is linear in the coefficients. Each round divides it by the last D, so that it tends to the error N / D − H.
pub fn rational_fit(responses: &[Vec<ResponseSample>], poles: usize) -> Option<(Vec<Polynomial>, Polynomial)> {
    let (rows, zeros) = (2 * responses.iter().map(Vec::len).sum::<usize>(), poles - 1);
    let first_of_denominator = responses.len() * zeros;
    let (mut numerators, mut denominator) = (Vec::new(), Polynomial::constant(1.0));
    for _ in 0..FIT_ROUNDS {
        let mut regressors = Matrix::zeros(rows, first_of_denominator + poles);
        let mut targets = Vector::zeros(rows);
        let samples =
            responses.iter().enumerate().flat_map(|(response, own)| own.iter().map(move |sample| (response, sample)));
        for (index, (response, &ResponseSample { s, value, weight })) in samples.enumerate() {
            let weight = weight / denominator.at(s).norm_sqr().sqrt();
            let of_numerator = (response * zeros..).zip((1..poles).map(|power| s.powu(power as u32)));
            let of_denominator = (first_of_denominator..).zip((1..=poles).map(|power| -value * s.powu(power as u32)));
            for (column, regressor) in of_numerator.chain(of_denominator) {
                regressors[(2 * index, column)] = weight * regressor.re;
                regressors[(2 * index + 1, column)] = weight * regressor.im;
            }
            targets[2 * index] = weight * (value.re - 1.0);
            targets[2 * index + 1] = weight * value.im;
        }
        let terms = least_squares(regressors, &targets)?;
        let polynomial =
            |first: usize, degree: usize| Polynomial::new([&[1.0], &terms.as_slice()[first..][..degree]].concat());
        numerators = Vec::from_iter((0..responses.len()).map(|response| polynomial(response * zeros, zeros)));
        denominator = polynomial(first_of_denominator, poles);
    }
    Some((numerators, denominator))
}

/// Solves the normal equations, with the columns scaled to one length. That is precise enough for a few well-weighted
/// terms.
fn least_squares(mut regressors: Matrix, targets: &Vector) -> Option<Vector> {
    let lengths = Vector::from_iterator(
        regressors.ncols(),
        regressors.column_iter_mut().map(|mut column| column.normalize_mut()),
    );
    let terms = (regressors.transpose() * &regressors).try_inverse()? * (regressors.transpose() * targets);
    Some(terms.component_div(&lengths)).filter(|terms| terms.iter().all(|term| term.is_finite()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transfer_function_of_the_right_order_is_found_again() {
        let (numerator, denominator) = (Polynomial::of_times(&[5.0, -1.2]), Polynomial::of_times(&[0.2, 0.6, 38.0]));
        let sample = |step: i32| {
            let s = Complex::new(0.0, 0.01 * 1.2f64.powi(step));
            ResponseSample { s, value: numerator.at(s) / denominator.at(s), weight: 1.0 }
        };
        let (numerators, poles) = rational_fit(&[Vec::from_iter((0..45).map(sample))], 3).unwrap();
        for (found, right) in [(&numerators[0], &numerator), (&poles, &denominator)] {
            assert!((0..4).all(|power| (found.term(power) - right.term(power)).abs() < 1e-6), "{found:?}");
        }
        assert!(poles.roots().iter().any(|root| (root + 5.0).norm_sqr() < 1e-12));
    }
}
