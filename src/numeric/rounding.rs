//! Figures that are shown or stored without the noise of their last digits.

/// To 13 digits, which hides the error of a few operations.
pub fn round_off(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}
