//! Medians and other quantiles.

use super::iteration::sort_by;

/// The value below which each of these `shares` of the values lies. Returns `None` if there is no value but NaN.
pub fn quantiles<const COUNT: usize>(
    values: impl IntoIterator<Item = f64>,
    shares: [f64; COUNT],
) -> Option<[f64; COUNT]> {
    let mut sorted = Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()));
    sort_by(&mut sorted, f64::total_cmp);
    let last = sorted.len().checked_sub(1)?;
    Some(shares.map(|share| sorted[(share * last as f64) as usize]))
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantiles(values, [0.5]).map(|[median]| median)
}
