//! What the coordinator knows of the tests, and how it measures a gain in them. It never learns what an event is.

use std::sync::Arc;

use crate::coordinator::readings::Readings;
use crate::coordinator::rounds::Rounds;
use crate::error::Result;
use crate::model::{Figure, Tick};
use crate::numeric::MOST_LANES;
use crate::protocol::{Assignment, Loads, NoiseSharing, Plan, Report, Start, Trial};

/// A response that has fallen to this share of its start is lost in round-off, and counts as dying out fast.
const ROUND_OFF: f64 = 1e-22;
/// A measurement runs at most so many rollouts at once.
const LARGEST_BATCH: usize = 16 * MOST_LANES;

/// What the rollouts of one batch must have in common.
#[derive(Clone, PartialEq)]
pub struct Setting {
    /// Events whose faults differ have different numbers here.
    pub surroundings: usize,
    pub marks: Vec<Tick>,
    pub loads: Loads,
    /// See [`Plan::band`].
    pub band: Option<f64>,
}

/// One scalar of one test, and what is asked of it.
#[derive(Clone, Copy)]
pub struct Criterion {
    pub setting: usize,
    pub assignment: Assignment,
    /// Whether the test's rollouts differ from each other.
    pub is_random: bool,
    /// The weight of the test in a mean.
    pub share: f64,
    pub reading: Reading,
    pub aim: Aim,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// The mean of the cost, or of a constrained quantity.
    Mean(usize),
    /// One plus the share by which a figure breaks its requirement, in the worst rollout.
    Requirement(Figure),
    /// The logarithm of the factor by which the response to a kick grows in the last quarter of a rollout.
    Growth,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// The ratio to the baseline's reading is to be low.
    Lower,
    /// That ratio must not exceed one. The test is a longer run of another.
    NoWorse,
    AtMost(f64),
}

/// Finds [`Reading::Requirement`] in one rollout, from the gauges that the agents report. It takes the event, the
/// figure, the reports, their number of rollouts, and the rollout.
pub type RequirementGauge<'a> = dyn Fn(usize, Figure, &[Report], usize, usize) -> f64 + 'a;

pub struct Suite<'a> {
    pub settings: Vec<Setting>,
    /// The criteria of one test stand next to each other.
    pub criteria: Vec<Criterion>,
    /// For each agent and input, the weight of its square in the cost.
    pub input_weights: Vec<Vec<f64>>,
    pub gauge: Box<RequirementGauge<'a>>,
}

impl Criterion {
    pub(super) fn test(&self) -> [usize; 3] {
        [self.setting, self.assignment.event, self.assignment.condition]
    }
}

impl Suite<'_> {
    /// Plans so many `members` for each of these `criteria`, which share their setting. Each criterion has its own noise.
    pub(super) fn plan(&self, criteria: &[usize], members: usize, first_stream: u64) -> Plan {
        let Setting { marks, loads, band, .. } = &self.settings[self.criteria[criteria[0]].setting];
        let (rollouts, is_quiet) = (members * criteria.len(), *loads == Loads::Quiet);
        Plan {
            sharing: NoiseSharing::Cycle(criteria.len()),
            assignments: Some(Arc::from_iter(criteria.iter().map(|&criterion| self.criteria[criterion].assignment))),
            start: if is_quiet { Start::Rest } else { Start::Initial },
            kicked: if is_quiet { rollouts } else { 0 },
            loads: *loads,
            band: *band,
            gauges_units: band.is_some(),
            ..Plan::new(rollouts, first_stream, marks.clone())
        }
    }

    /// A criterion's reading in one rollout. It is infinite if the rollout has overflowed.
    pub(super) fn read(&self, criterion: usize, readings: &Readings, rollout: usize) -> f64 {
        let total = |segment, quantity| {
            (0..readings.reports.len()).map(|agent| readings.share(agent, segment, quantity)[rollout]).sum::<f64>()
        };
        let Criterion { assignment, reading, .. } = self.criteria[criterion];
        let value = match reading {
            Reading::Mean(quantity) => total(0, quantity),
            Reading::Requirement(figure) => {
                (self.gauge)(assignment.event, figure, &readings.reports, readings.rollouts, rollout)
            }
            Reading::Growth if total(2, 0) <= ROUND_OFF * total(0, 0) && total(0, 0).is_finite() => {
                ROUND_OFF.ln() / 8.0
            }
            // The cost is a square, so it grows twice as fast as the response.
            Reading::Growth => (total(2, 0) / total(1, 0)).ln() / 2.0,
        };
        if value.is_nan() { f64::INFINITY } else { value }
    }

    /// Returns each criterion's reading in each rollout, under the rows that the agents hold. A random test gets so
    /// many `draws` of the noise, and one with none is left out. The same draws and `first_stream` give the same noise.
    pub fn measure(
        &self,
        rounds: &mut Rounds,
        draws: &dyn Fn(usize) -> usize,
        first_stream: u64,
    ) -> Result<Vec<Vec<f64>>> {
        let all = Vec::from_iter(0..self.criteria.len());
        let mut batches = vec![Vec::new(); self.settings.len()];
        for test in all.chunk_by(|&a, &b| self.criteria[a].test() == self.criteria[b].test()) {
            let own = self.criteria[test[0]];
            let most = test.iter().map(|&criterion| draws(criterion)).max().unwrap_or(0);
            batches[own.setting].extend(std::iter::repeat_n(test, if own.is_random { most } else { most.min(1) }));
        }
        let (mut samples, mut stream) = (vec![Vec::new(); all.len()], first_stream);
        for batch in batches.iter().flat_map(|batch| batch.chunks(LARGEST_BATCH)) {
            let plan = self.plan(&Vec::from_iter(batch.iter().map(|test| test[0])), 1, stream);
            let readings = rounds.run(plan, &|_| Trial::Hold)?;
            for (rollout, test) in batch.iter().enumerate() {
                test.iter().for_each(|&criterion| samples[criterion].push(self.read(criterion, &readings, rollout)));
            }
            stream += batch.len() as u64;
        }
        Ok(samples)
    }
}
