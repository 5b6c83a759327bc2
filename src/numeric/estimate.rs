//! Means, standard errors and rounding.

/// The mean of independent samples and its standard error, by Welford's update.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Estimate {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Estimate {
    pub fn add(&mut self, sample: f64) {
        self.count += 1.0;
        let step = sample - self.mean;
        self.mean += step / self.count;
        self.squares += step * (sample - self.mean);
    }

    pub fn mean(&self) -> f64 {
        if self.count > 0.0 { self.mean } else { f64::NAN }
    }

    /// The standard error of the mean. It is NaN if there is only one sample.
    pub fn error(&self) -> f64 {
        (self.squares / (self.count - 1.0) / self.count).sqrt()
    }

    /// Half the width of the 95 % confidence interval, by Student's t.
    pub fn interval(&self) -> f64 {
        const QUANTILES: [f64; 5] = [12.706, 4.303, 3.182, 2.776, 2.571];
        let degrees = self.count - 1.0;
        // Fisher's expansion is good to 0.1 % beyond the table.
        let expansion = 1.96 + 2.3723 / degrees + 2.8225 / degrees.powi(2) + 2.556 / degrees.powi(3);
        self.error() * QUANTILES.get((degrees - 1.0) as usize).copied().unwrap_or(expansion)
    }
}

impl Extend<f64> for Estimate {
    fn extend<I: IntoIterator<Item = f64>>(&mut self, samples: I) {
        samples.into_iter().for_each(|sample| self.add(sample));
    }
}

impl FromIterator<f64> for Estimate {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut estimate = Self::default();
        estimate.extend(samples);
        estimate
    }
}

/// A figure and its variance.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Uncertain {
    pub value: f64,
    pub variance: f64,
}

impl Uncertain {
    pub fn around_zero(error: f64) -> Self {
        Self { value: 0.0, variance: error * error }
    }

    pub fn error(self) -> f64 {
        self.variance.sqrt()
    }

    /// An upper confidence bound, two standard errors above the value.
    pub fn at_most(self) -> f64 {
        self.value + 2.0 * self.error()
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { value: factor * self.value, variance: factor * factor * self.variance }
    }

    /// The sum of two independent figures.
    pub fn plus(self, other: Self) -> Self {
        Self { value: self.value + other.value, variance: self.variance + other.variance }
    }

    /// Merges in an independent measurement of the same figure, as a Kalman filter does.
    pub fn fused(self, measured: Self) -> Self {
        let gain = self.variance / (self.variance + measured.variance);
        if !gain.is_finite() {
            return measured;
        }
        Self { value: self.value + gain * (measured.value - self.value), variance: gain * measured.variance }
    }
}

impl From<Estimate> for Uncertain {
    fn from(estimate: Estimate) -> Self {
        Self { value: estimate.mean(), variance: estimate.error().powi(2) }
    }
}

/// Rounds to 13 digits, so that a figure is shown or stored without the error of a few operations.
pub fn round_off(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}
