use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// Each value below this limit has its own bucket. Above it, a bucket's width is at most 1/64 of its values.
const EXACT_BELOW: u32 = 128;

/// How often each whole number has occurred.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// Nearly all values are zero. Counting the zeros here spares each tick a visit to the heap.
    zeros: u64,
    buckets: Vec<u64>,
    sum: u128,
    largest: u32,
}

/// The mean, the 95th percentile and the largest value. All are NaN if there are no values.
#[derive(Clone, Copy)]
pub struct HistogramSummary {
    pub mean: f64,
    pub p95: f64,
    pub max: f64,
}

#[inline]
fn bucket(value: u32) -> usize {
    let shift = (value | (EXACT_BELOW / 2)).ilog2() - (EXACT_BELOW / 2).ilog2();
    (shift * EXACT_BELOW / 2 + (value >> shift)) as usize
}

fn largest_in_bucket(bucket: usize) -> u64 {
    let (bucket, half) = (bucket as u64, u64::from(EXACT_BELOW / 2));
    let shift = (bucket / half).saturating_sub(1).min(32);
    ((bucket - shift * half + 1) << shift) - 1
}

impl Histogram {
    #[inline(always)]
    pub fn add(&mut self, value: u32, times: u64) {
        match value {
            0 => self.zeros += times,
            _ if times > 0 => self.add_positive(value, times),
            _ => {}
        }
    }

    #[inline]
    fn add_positive(&mut self, value: u32, times: u64) {
        let bucket = bucket(value);
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, 0);
        }
        self.buckets[bucket] += times;
        self.sum += u128::from(value) * u128::from(times);
        self.largest = self.largest.max(value);
    }

    pub fn count(&self) -> f64 {
        self.occurrences().map(|(_, times)| times as f64).sum()
    }

    /// The least value that this `share` of all values does not exceed. It is NaN if there are none.
    pub fn quantile(&self, share: f64) -> f64 {
        let (wanted, mut below) = (share * self.count(), 0.0);
        let found = self.occurrences().find(|&(_, times)| {
            below += times as f64;
            below >= wanted
        });
        found.map_or(f64::NAN, |(value, _)| value.into())
    }

    pub fn summary(&self) -> HistogramSummary {
        match self.count() {
            0.0 => HistogramSummary { mean: f64::NAN, p95: f64::NAN, max: f64::NAN },
            count => {
                HistogramSummary { mean: self.sum as f64 / count, p95: self.quantile(0.95), max: self.largest.into() }
            }
        }
    }

    /// The largest value of each bucket in use, and the bucket's count.
    pub fn occurrences(&self) -> impl Iterator<Item = (u32, u64)> {
        let buckets = std::iter::once(self.zeros).chain(self.buckets.iter().skip(1).copied());
        let used = buckets.enumerate().filter(|&(_, times)| times > 0);
        used.map(|(bucket, times)| (largest_in_bucket(bucket).min(self.largest.into()) as u32, times))
    }

    /// The sum of all values. It is exact, though the buckets are not.
    pub fn sum(&self) -> u128 {
        self.sum
    }

    /// The inverse of [`Self::occurrences`] and [`Self::sum`].
    pub fn from_occurrences(occurrences: &[(u32, u64)], sum: u128) -> Self {
        let mut total = Self::default();
        for &(value, times) in occurrences {
            let mut one = Self::default();
            one.add(value, times);
            total += &one;
        }
        Self { sum, ..total }
    }
}

impl AddAssign<&Histogram> for Histogram {
    fn add_assign(&mut self, other: &Self) {
        self.buckets.resize(self.buckets.len().max(other.buckets.len()), 0);
        self.buckets.iter_mut().zip(&other.buckets).for_each(|(times, more)| *times = times.saturating_add(*more));
        self.zeros = self.zeros.saturating_add(other.zeros);
        self.sum = self.sum.saturating_add(other.sum);
        self.largest = self.largest.max(other.largest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_percentile_is_exact_for_small_values_and_close_for_large_ones() {
        for (count, slack) in [(100, 0.0), (100_000, 1.0 / 64.0)] {
            let mut histogram = Histogram::default();
            (1..=count).for_each(|value| histogram.add(value, 3));
            assert_eq!(
                Histogram::from_occurrences(&Vec::from_iter(histogram.occurrences()), histogram.sum()),
                histogram
            );
            let HistogramSummary { mean, p95: percentile, max: largest } = histogram.summary();
            let count = f64::from(count);
            assert_eq!((mean, largest), ((count + 1.0) / 2.0, count));
            assert!((0.0..=slack).contains(&(percentile / (0.95 * count) - 1.0)));
        }
    }
}
