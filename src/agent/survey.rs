//! An agent's estimate of the cost's curvature in its own row, from a survey of the tests.
//!
//! A change δK of the row adds δK x to a command. The loop answers that, and what is left of it depends on how fast it is:
//! an integrator takes out a slow change almost for free. So the agent parts its states x into bands of speed, and weighs
//! each band's moments by what the coordinator has found such a change to cost.

use super::whitening::{Basis, Moments};
use crate::numeric::{Matrix, Vector};
use crate::protocol::{BANDS, Survey};

#[derive(Clone, Default)]
pub struct BandMoments([Moments; BANDS]);

impl BandMoments {
    /// The `samples` are one to a column. They go rollout by rollout, and within a rollout by time.
    pub fn observe(&mut self, survey: &Survey, samples: &Matrix) {
        let (rollouts, width) = (survey.weights.len(), samples.nrows());
        let length = samples.ncols().checked_div(rollouts).unwrap_or(0);
        let mut bands = [(); BANDS].map(|()| Matrix::zeros(width, samples.ncols()));
        // A rollout that has no weight may have overflowed.
        for (rollout, &weight) in survey.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
            let (scale, mut filtered) =
                ((f64::from(weight) * rollouts as f64).sqrt(), [(); BANDS - 1].map(|()| Vector::zeros(width)));
            for column in rollout * length..(rollout + 1) * length {
                let mut faster = samples.column(column) * scale;
                for ((band, slower), share) in bands.iter_mut().zip(&mut filtered).zip(survey.smoothing) {
                    *slower += (&faster - &*slower) * f64::from(share);
                    band.set_column(column, &(&faster - &*slower));
                    faster.copy_from(slower);
                }
                bands[BANDS - 1].set_column(column, &faster);
            }
        }
        for (moments, samples) in self.0.iter_mut().zip(&bands) {
            let mut newest = Moments::default();
            newest.observe(samples);
            newest.add(moments, f64::from(survey.adds));
            *moments = newest;
        }
    }

    /// A basis for each input, whose `free` columns are given. Each of its entries adds about as much to the cost.
    pub fn bases(&self, survey: &Survey, free: &[Vec<usize>]) -> Vec<Basis> {
        let basis = |(input, free): (usize, &Vec<usize>)| {
            let mut curvature = Moments::default();
            self.0
                .iter()
                .zip(*survey.curvatures.get(input)?)
                .for_each(|(band, factor)| curvature.add(band, factor.into()));
            Some(curvature.basis_along(free, survey.span.get(input)?))
        };
        free.iter().enumerate().map(|input| basis(input).unwrap_or_default()).collect()
    }
}
