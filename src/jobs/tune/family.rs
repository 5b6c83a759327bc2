//! The controllers among which a search looks, each as a point.

use crate::analysis::best_pi;
use crate::error::{Error, Result};
use crate::model::{MOST_HALVINGS, Microgrids, PiPair, Pid, START_GAIN, Scenario, StructuredGain};
use crate::numeric::{Sparse, Vector};

/// The search learns a matrix over all gains, and its generations grow with their square.
pub const MOST_PAIRS: usize = 40;

/// The kind of controller that is tuned for microgrids.
#[derive(Clone, Copy, PartialEq)]
pub enum ControllerKind {
    Pi,
    Pid,
    Dapi,
}

impl ControllerKind {
    /// Its key in a summary.
    pub fn key(self) -> &'static str {
        ["pi", "pid", "dapi"][self as usize]
    }

    pub fn name(self) -> String {
        self.key().to_uppercase()
    }

    /// Each setting's key, and whether it is positive and may be of any size, so that its logarithm is searched.
    pub fn settings(self) -> &'static [(&'static str, bool)] {
        match self {
            Self::Pi => &[("kp", false), ("ki", true)],
            Self::Pid => &[("kp", false), ("ki", true), ("kd", false)],
            Self::Dapi => &[("time", true), ("coupling", true)],
        }
    }

    /// From the `settings` of each microgrid.
    pub fn gain(self, scenario: &Scenario, microgrids: &Microgrids, settings: &[Vec<f64>]) -> StructuredGain {
        match self {
            Self::Pi => {
                let pairs = Vec::from_iter(settings.iter().map(|own| PiPair { kp: own[0], ki: own[1] }));
                scenario.pi_gain(&pairs)
            }
            Self::Pid => {
                let mut gains = vec![Pid::default(); microgrids.inputs()];
                microgrids
                    .areas
                    .iter()
                    .zip(settings)
                    .for_each(|(area, own)| gains[area.inputs.start].copy_from_slice(own));
                scenario.pid_gain(&gains)
            }
            Self::Dapi => scenario.dapi_gain(settings[0][0], settings[0][1]),
        }
    }
}

pub enum Family<'a> {
    /// With so many sets of settings: one for each microgrid, or one for all.
    Named(ControllerKind, &'a Microgrids, usize),
    /// A general plant has no area control error. So each entry of its start gain is multiplied by a positive factor,
    /// whose logarithm is searched. This has the position of each entry's factor.
    Scaled(Vec<usize>),
}

impl<'a> Family<'a> {
    pub fn of(scenario: &'a Scenario, kind: ControllerKind, is_shared: bool) -> Result<Self> {
        let family = match scenario.microgrids() {
            // Averaging shares the load rightly only if all agents have the same coupling.
            Some(microgrids) if is_shared || kind == ControllerKind::Dapi => Self::Named(kind, microgrids, 1),
            Some(microgrids) => Self::Named(kind, microgrids, microgrids.areas.len()),
            None if kind != ControllerKind::Pi => {
                return Err(Error::input(format!(
                    "{} needs microgrids, and this network is a general plant",
                    kind.name()
                )));
            }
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
            Self::Named(kind, _, sets) => kind.settings().len() * sets,
            Self::Scaled(factors) => factors.iter().max().map_or(0, |last| last + 1),
        }
    }

    /// For each microgrid, or none for a general plant.
    pub fn settings(&self, point: &Vector) -> Vec<Vec<f64>> {
        let Self::Named(kind, microgrids, _) = self else { return Vec::new() };
        let setting = |(&value, &(_, is_logarithm)): (&f64, &(_, bool))| if is_logarithm { value.exp() } else { value };
        let sets = point
            .as_slice()
            .chunks(kind.settings().len())
            .map(|set| set.iter().zip(kind.settings()).map(setting).collect());
        sets.cycle().take(microgrids.areas.len()).collect()
    }

    pub fn gain(&self, scenario: &Scenario, point: &Vector) -> StructuredGain {
        let Scenario { structure, start, .. } = scenario;
        match self {
            Self::Named(kind, microgrids, _) => kind.gain(scenario, microgrids, &self.settings(point)),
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
        let Self::Named(kind, _, count) = *self else {
            return shares.map(|share| Vector::repeat(self.dimensions(), share.ln())).collect();
        };
        if kind == ControllerKind::Dapi {
            return shares.map(|share| Vector::from_vec(vec![(0.25 / share).ln(), 0.0])).collect();
        }
        let point = |pairs: Vec<PiPair>| {
            let set = |pair: &PiPair| [pair.kp, pair.ki.max(1e-6).ln(), 0.0].into_iter().take(kind.settings().len());
            Vector::from_vec(pairs.iter().flat_map(set).collect())
        };
        let integral_alone = |share: f64| vec![PiPair { kp: 0.0, ki: START_GAIN * share }; count];
        let linear_best = (!is_shared).then(|| best_pi(scenario).ok()).flatten();
        shares.map(integral_alone).chain(linear_best).map(point).collect()
    }
}
