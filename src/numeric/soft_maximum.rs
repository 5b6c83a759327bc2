//! A smooth stand-in for the largest of some values.

/// Returns ln(Σ exp(s v)) / s for the `sharpness` s, and its slope in each value v. The slopes add up to one.
pub fn soft_maximum(values: &[f64], sharpness: f64) -> (f64, Vec<f64>) {
    let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let terms = Vec::from_iter(values.iter().map(|value| (sharpness * (value - largest)).exp()));
    let sum: f64 = terms.iter().sum();
    (largest + sum.ln() / sharpness, terms.iter().map(|term| term / sum).collect())
}
