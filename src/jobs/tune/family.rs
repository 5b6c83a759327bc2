//! The controllers among which a search looks, each as a point.

use crate::analysis::best_pi;
use crate::error::{Error, Result};
use crate::model::{MOST_HALVINGS, Microgrids, PiPair, START_GAIN, Scenario, StructuredGain, pi_gain};
use crate::numeric::{Sparse, Vector};

/// The search learns a matrix over all gains, and its generations grow with their square.
pub const MOST_PAIRS: usize = 40;

pub enum Family<'a> {
    /// With so many pairs of gains. An integral gain must be positive and may be of any size, so its logarithm is searched.
    Pi(&'a Microgrids, usize),
    /// A general plant has no area control error. So each entry of its start gain is multiplied by a positive factor,
    /// whose logarithm is searched. This has the position of each entry's factor.
    Scaled(Vec<usize>),
}

impl<'a> Family<'a> {
    pub fn of(scenario: &'a Scenario, is_shared: bool) -> Result<Self> {
        let family = match &scenario.microgrids {
            Some(microgrids) => Self::Pi(microgrids, if is_shared { 1 } else { microgrids.areas.len() }),
            None if is_shared => {
                let (owners, mut taken) = (scenario.structure.owners(), vec![0; scenario.structure.subsystems.len()]);
                let position = |(input, _, _)| {
                    let taken = &mut taken[owners[scenario.signals.states + input]];
                    std::mem::replace(taken, *taken + 1)
                };
                Self::Scaled(scenario.start.entries().map(position).collect())
            }
            None => Self::Scaled((0..scenario.start.entries().count()).collect()),
        };
        if family.dimensions() == 0 {
            return Err(Error::input("`tune` needs microgrids, or else a start gain whose entries it can tune")
                .help("give the plant a `start` with the entries and signs of your PI controller"));
        }
        Ok(family)
    }

    pub fn dimensions(&self) -> usize {
        match self {
            Self::Pi(_, pairs) => 2 * pairs,
            Self::Scaled(factors) => factors.iter().max().map_or(0, |last| last + 1),
        }
    }

    /// One for each microgrid, or none for a general plant.
    pub fn pairs(&self, point: &Vector) -> Vec<PiPair> {
        let Self::Pi(microgrids, _) = self else { return Vec::new() };
        let pairs = point.as_slice().chunks(2).map(|pair| PiPair { kp: pair[0], ki: pair[1].exp() });
        pairs.cycle().take(microgrids.areas.len()).collect()
    }

    pub fn gain(&self, scenario: &Scenario, point: &Vector) -> StructuredGain {
        let Scenario { structure, start, .. } = scenario;
        match self {
            Self::Pi(microgrids, _) => pi_gain(microgrids, structure, &self.pairs(point)),
            Self::Scaled(factors) => {
                let scaled =
                    |((input, state, gain), &factor): ((_, _, f64), &usize)| (input, state, gain * point[factor].exp());
                let entries = start.entries().zip(factors).map(scaled);
                StructuredGain::from_entries(structure, &Sparse::new(start.height(), start.width(), entries))
            }
        }
    }

    /// The search begins at the best of these.
    pub fn starts(&self, scenario: &Scenario, is_shared: bool) -> Vec<Vector> {
        let shares = (0..MOST_HALVINGS - 1).map(|halvings| 0.5f64.powi(halvings as i32));
        let Self::Pi(_, count) = *self else {
            return shares.map(|share| Vector::repeat(self.dimensions(), share.ln())).collect();
        };
        let point = |pairs: Vec<PiPair>| {
            Vector::from_iterator(2 * count, pairs.iter().flat_map(|pair| [pair.kp, pair.ki.max(1e-6).ln()]))
        };
        let integral_alone = |share: f64| vec![PiPair { kp: 0.0, ki: START_GAIN * share }; count];
        let linear_best = (!is_shared).then(|| best_pi(scenario).ok()).flatten();
        shares.map(integral_alone).chain(linear_best).map(point).collect()
    }
}
