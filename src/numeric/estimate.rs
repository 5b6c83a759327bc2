/// The mean of independent samples and its standard error, by Welford's update.
#[derive(Clone, Copy, Debug, Default)]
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

    /// Not a number if there is only one sample.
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
