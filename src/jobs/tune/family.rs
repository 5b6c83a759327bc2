//! The families of controllers that a search covers, and the map from a point of the search to a gain.

use crate::analysis::best_pi;
use crate::error::{Error, Result};
use crate::jobs::gains::no_area_control_error;
use crate::model::{Dapi, MOST_HALVINGS, PiPair, Pid, Role, START_GAIN, Scenario, StructuredGain};
use crate::numeric::{Sparse, Vector};

/// The most pairs of gains. CMA-ES learns a covariance over all gains, so its generations grow with their square.
pub const MOST_PAIRS: usize = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum ControllerKind {
    Pi,
    Pid,
    Dapi,
}

impl ControllerKind {
    /// The controller's key in a summary.
    pub fn key(self) -> &'static str {
        ["pi", "pid", "dapi"][self as usize]
    }

    pub fn name(self) -> String {
        self.key().to_uppercase()
    }

    /// Each setting's key, and whether it is positive and may be of any size, so that its logarithm is searched.
    pub fn settings(self, scenario: &Scenario) -> &'static [(&'static str, bool)] {
        match self {
            Self::Pi => &[("kp", false), ("ki", true)],
            Self::Pid => &[("kp", false), ("ki", true), ("kd", false)],
            Self::Dapi if scenario.has_voltages() => {
                &[("time", true), ("coupling", true), ("voltage_time", true), ("reactive_coupling", true)]
            }
            Self::Dapi => &[("time", true), ("coupling", true)],
        }
    }

    /// The gain in which each of the first `agents` agents has its own entry of `settings`.
    pub fn gain(self, scenario: &Scenario, agents: usize, settings: &[Vec<f64>]) -> StructuredGain {
        let settings = &settings[..agents];
        match self {
            Self::Pi => scenario.pi_gain(&Vec::from_iter(settings.iter().map(|own| PiPair { kp: own[0], ki: own[1] }))),
            Self::Pid => {
                let mut gains = vec![Pid::default(); scenario.signals.inputs];
                scenario
                    .control_areas()
                    .iter()
                    .zip(settings)
                    .for_each(|(area, own)| gains[area.input].copy_from_slice(own));
                scenario.pid_gain(&gains)
            }
            Self::Dapi => {
                let mut dapi = Dapi::new(scenario, settings[0][0], settings[0][1]);
                if let [_, _, voltage_time, reactive_coupling] = settings[0][..] {
                    (dapi.voltage_time, dapi.reactive_coupling) = (voltage_time, reactive_coupling);
                }
                dapi.gain(scenario, &scenario.averaging)
            }
        }
    }
}

pub enum Family {
    /// The controller, the number of agents, and the number of sets of settings: one for each agent, or one for all.
    Named(ControllerKind, usize, usize),
    /// Each entry of a general plant's start gain is multiplied by a positive factor, whose logarithm is searched. The
    /// list has the position of each entry's factor.
    Scaled(Vec<usize>),
}

impl Family {
    pub fn of(scenario: &Scenario, kind: ControllerKind, is_shared: bool) -> Result<Self> {
        let agents = scenario.structure.subsystems.len();
        // A search tries PI controllers as plain gains, so it needs a plant that integrates ACE itself.
        let has_integrals = scenario.signals.has(Role::AceIntegral);
        let family = match kind {
            // Averaging shares the load rightly only if all agents have the same coupling.
            ControllerKind::Dapi if scenario.plant.droop(0).is_some() => Self::Named(kind, agents, 1),
            _ if scenario.has_voltages() => return Err(no_area_control_error()),
            _ if has_integrals => Self::Named(kind, agents, if is_shared { 1 } else { agents }),
            ControllerKind::Pid | ControllerKind::Dapi => {
                let message = format!("tuning {} needs microgrids, and this network is a general plant", kind.name());
                return Err(Error::input(message));
            }
            ControllerKind::Pi if is_shared => {
                let (owners, mut taken) = (scenario.structure.owners(), vec![0; agents]);
                let position = |(input, _, _)| {
                    let taken = &mut taken[owners[scenario.signals.states + input]];
                    std::mem::replace(taken, *taken + 1)
                };
                Self::Scaled(scenario.start.entries().map(position).collect())
            }
            ControllerKind::Pi => Self::Scaled((0..scenario.start.entries().count()).collect()),
        };
        if family.dimensions(scenario) == 0 {
            return Err(Error::input("`tune` needs microgrids, or else a start gain whose entries it can tune")
                .help("give the plant a `start` with the entries and signs of your PI controller"));
        }
        Ok(family)
    }

    pub fn dimensions(&self, scenario: &Scenario) -> usize {
        match self {
            Self::Named(kind, _, sets) => kind.settings(scenario).len() * sets,
            Self::Scaled(factors) => factors.iter().max().map_or(0, |last| last + 1),
        }
    }

    /// Returns the settings of each microgrid, or none for a general plant.
    pub fn settings(&self, scenario: &Scenario, point: &Vector) -> Vec<Vec<f64>> {
        let Self::Named(kind, agents, _) = *self else { return Vec::new() };
        let setting = |(&value, &(_, is_logarithm)): (&f64, &(_, bool))| if is_logarithm { value.exp() } else { value };
        let sets = point
            .as_slice()
            .chunks(kind.settings(scenario).len())
            .map(|set| set.iter().zip(kind.settings(scenario)).map(setting).collect());
        let mut settings: Vec<Vec<f64>> = sets.cycle().take(agents).collect();
        if kind == ControllerKind::Dapi {
            // An agent then keeps at least half of its own Ω in each update, so that no delay can upset the averaging.
            let most_links =
                scenario.structure.subsystems.iter().map(|own| own.hears.len() - 1).max().unwrap_or(0).max(1);
            let most_per_time = 0.5 / (scenario.seconds(scenario.control_period) * most_links as f64);
            settings.iter_mut().for_each(|own| own[1] = own[1].min(most_per_time * own[0]));
        }
        settings
    }

    pub fn gain(&self, scenario: &Scenario, point: &Vector) -> StructuredGain {
        let Scenario { structure, start, .. } = scenario;
        match self {
            Self::Named(kind, agents, _) => kind.gain(scenario, *agents, &self.settings(scenario, point)),
            Self::Scaled(factors) => {
                let scaled =
                    |((input, state, gain), &factor): ((_, _, f64), &usize)| (input, state, gain * point[factor].exp());
                let entries = start.entries().zip(factors).map(scaled);
                StructuredGain::from_entries(structure, &Sparse::new(start.height(), start.width(), entries))
            }
        }
    }

    /// The search begins at the best of these points.
    pub fn starts(&self, scenario: &Scenario, is_shared: bool) -> Vec<Vector> {
        let shares = (0..MOST_HALVINGS - 1).map(|halvings| 0.5f64.powi(halvings as i32));
        let Self::Named(kind, _, count) = *self else {
            return shares.map(|share| Vector::repeat(self.dimensions(scenario), share.ln())).collect();
        };
        if kind == ControllerKind::Dapi {
            let point = |share: f64| {
                let time = (0.25 / share).ln();
                let all = [time, 0.0, time, Dapi::new(scenario, 1.0, 1.0).reactive_coupling.ln()];
                Vector::from_column_slice(&all[..self.dimensions(scenario)])
            };
            return shares.map(point).collect();
        }
        let point = |pairs: Vec<PiPair>| {
            let set =
                |pair: &PiPair| [pair.kp, pair.ki.max(1e-6).ln(), 0.0].into_iter().take(kind.settings(scenario).len());
            Vector::from_vec(pairs.iter().flat_map(set).collect())
        };
        let integral_alone = |share: f64| vec![PiPair { kp: 0.0, ki: START_GAIN * share }; count];
        let linear_best = (!is_shared).then(|| best_pi(scenario).ok()).flatten();
        shares.map(integral_alone).chain(linear_best).map(point).collect()
    }
}
