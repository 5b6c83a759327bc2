//! How the power of a turbine or a converter follows its set point.

use std::f64::consts::TAU;

use crate::numeric::{Complex, Polynomial};

/// This lag, in seconds, is added where the power would follow with no lag at all.
pub const SHORT_LAG: f64 = 0.02;

/// The typical parameters are those of a steam unit with a reheater.
pub const TYPICAL_DROOP: f64 = 0.05;
pub const TYPICAL_LAGS: [f64; 3] = [0.2, 0.3, 7.0];
pub const TYPICAL_REHEAT_SHARE: f64 = 0.3;

/// H(s) = numerator / (`feedback` · Π(1 + sT)), where T runs over the `lags`. H(0) is 1.
#[derive(Clone, PartialEq)]
pub struct TurbineResponse {
    /// The numerator from the frequency.
    pub numerator: Polynomial,
    /// The numerator from the AGC signal, which moves the load reference.
    pub agc_numerator: Polynomial,
    pub feedback: Polynomial,
    pub lags: Vec<f64>,
}

impl TurbineResponse {
    /// The `numerators` are those from the frequency and from the AGC signal.
    pub fn new(mut numerators: [Polynomial; 2], feedback: Polynomial, lags: &[f64]) -> Self {
        let mut lags: Vec<f64> = lags.iter().copied().filter(|&lag| lag > 0.0).collect();
        let cancels = |&lag: &f64| numerators.iter().all(|numerator| *numerator == Polynomial::of_times(&[lag]));
        if let Some(cancelled) = lags.iter().position(cancels) {
            lags.remove(cancelled);
            numerators.fill(Polynomial::constant(1.0));
        }
        let [numerator, agc_numerator] = numerators;
        while numerator.degree() >= lags.len() + feedback.degree() {
            lags.push(SHORT_LAG);
        }
        Self { numerator, agc_numerator, feedback, lags }
    }

    pub fn of_times(lead: f64, lags: &[f64]) -> Self {
        Self::new([lead; 2].map(|lead| Polynomial::of_times(&[lead])), Polynomial::constant(1.0), lags)
    }

    pub fn has_one_numerator(&self) -> bool {
        self.numerator == self.agc_numerator
    }

    pub fn typical() -> Self {
        Self::of_times(TYPICAL_REHEAT_SHARE * TYPICAL_LAGS[2], &TYPICAL_LAGS)
    }

    pub fn denominator(&self) -> Polynomial {
        &self.feedback * &Polynomial::of_times(&self.lags)
    }

    pub fn states(&self) -> usize {
        self.feedback.degree() + self.lags.len()
    }

    /// The single lag with the same mean delay, if its response is within 5 % at every frequency up to 1 Hz.
    pub fn as_one_lag(&self) -> Option<f64> {
        let lag = self.denominator().term(1) - self.numerator.term(1);
        let is_near = |s: Complex| (self.at(s) - (1.0 + s * lag).inv()).norm_sqr().sqrt() < 0.05;
        (lag > 0.0 && (0..20).all(|step| is_near(Complex::new(0.0, TAU / 1.5f64.powi(step))))).then_some(lag)
    }

    pub fn at(&self, s: Complex) -> Complex {
        self.numerator.at(s) / self.denominator().at(s)
    }

    pub fn to_agc_at(&self, s: Complex) -> Complex {
        self.agc_numerator.at(s) / self.denominator().at(s)
    }
}
