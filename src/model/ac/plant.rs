//! What an AC network offers as a plant.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use super::equations::Equations;
use super::network::{AcNetwork, Inverter};
use super::signals::State;
use super::steady_state::Expansion;
use super::topology::Topology;
use super::transition::AcTransition;
use crate::error::{Error, Result};
use crate::model::disturbance::Noise;
use crate::model::fault::Fault;
use crate::model::linear_model::LinearModel;
use crate::model::plant::{
    Capabilities, Droop, Generator, Loading, OperatingPoints, Physics, Plant, Ratings, SteadyState,
};
use crate::model::signals::PowerUnit;
use crate::model::structure::Names;
use crate::model::tick::Tick;
use crate::numeric::InstructionSet;

/// A substep times the fastest mode's rate is at most this, in the phasor model and in the full one. The full model's
/// fastest modes die out within a tick, so they need only stay stable.
const LONGEST_SUBSTEPS: [f64; 2] = [0.35, 2.0];
const MOST_SUBSTEPS: f64 = 10_000.0;
/// Secondary control of inverters settles within a few seconds.
const SETTLING_SECONDS: f64 = 6.0;
/// The rounds in which the set-points are raised towards the nominal frequency and voltage.
const RESTORING_ROUNDS: usize = 4;

/// Which of the two models is used for what.
#[derive(Clone, Copy, Debug)]
pub struct ModelChoice {
    pub simulates_full: bool,
    pub analyses_full: bool,
}

#[derive(Debug)]
pub struct AcPlant {
    network: Arc<AcNetwork>,
    choice: ModelChoice,
    substeps: usize,
    is_noise_assumed: bool,
    /// The simulated model, about the point where the frequency and the mean voltage are restored.
    model: LinearModel,
    /// The full model about that point, if only the analysis uses it.
    full_model: OnceLock<Option<LinearModel>>,
    nominal: Vec<f64>,
}

impl AcPlant {
    /// Fails if the network has no operating point.
    pub fn new(network: AcNetwork, choice: ModelChoice, noise: &[Noise], is_noise_assumed: bool) -> Result<Self> {
        let (topology, is_full) = (&Topology::new(&network, &[]), choice.simulates_full);
        if let Some(&bus) = topology.dead_buses.first() {
            let message =
                format!("the network has no operating point: no inverter feeds the bus `{}`", network.buses.all()[bus]);
            return Err(Error::input(message).help("join it to the others with a `line`, or check its name"));
        }
        let equations = Equations { network: &network, topology, is_full };
        let point = restored(equations)?;
        let substeps = (network.dt * equations.fastest_rate(&point) / LONGEST_SUBSTEPS[usize::from(is_full)]).ceil();
        if !(0.0..=MOST_SUBSTEPS).contains(&substeps) {
            return Err(Error::input(format!("a tick of this network would need over {MOST_SUBSTEPS} substeps"))
                .help("shorten `dt`, or check the units of the droops, the filters and the couplings"));
        }
        let mut model = equations.linear_model(&point, noise)?;
        let mut owners = vec![0; model.states()];
        for (agent, own) in network.subsystems(is_full).iter().enumerate() {
            own.states.iter().chain(&own.hidden).for_each(|&state| owners[state] = agent);
        }
        model.assign_noise(&owners);
        let mut nominal = vec![0.0; model.states() + model.inputs() + noise.len()];
        for inverter in 0..network.inverters.len() {
            [State::Voltage, State::BusVoltage]
                .into_iter()
                .for_each(|own| nominal[network.state(inverter, own)] = network.voltage);
        }
        let substeps = substeps.max(1.0) as usize;
        Ok(Self {
            network: network.into(),
            choice,
            substeps,
            is_noise_assumed,
            model,
            full_model: OnceLock::new(),
            nominal,
        })
    }

    fn topology_at(&self, tick: Tick, faults: &[Fault]) -> Topology {
        let trips = faults.iter().filter(|fault| fault.is_trip() && fault.window.contains(&tick));
        Topology::new(&self.network, &Vec::from_iter(trips))
    }

    /// A run starts where droop alone brings the network to rest, without what is off the grid in its first tick.
    fn first_state(&self, faults: &[Fault]) -> Result<Vec<f64>> {
        let (network, topology) = (&*self.network, &self.topology_at(0, faults));
        let equations = Equations { network, topology, is_full: self.choice.simulates_full };
        Ok(equations.under_droop(&vec![0.0; network.channels])?.state)
    }

    fn analysed<T>(&self, loading: &Loading, work: impl FnOnce(Equations) -> T) -> T {
        let topology = &Topology::new(&self.network, &Vec::from_iter(&loading.trips));
        work(Equations { network: &self.network, topology, is_full: self.choice.analyses_full })
    }
}

/// The steady state in which all inverters have the same set-points, which make up for their droop on average.
fn restored(equations: Equations) -> Result<Expansion> {
    let (network, count) = (equations.network, equations.network.inverters.len());
    let mut point = equations.under_droop(&vec![0.0; network.channels])?;
    for _ in 0..RESTORING_ROUNDS {
        let mean = |state| (0..count).map(|own| point.state[network.state(own, state)]).sum::<f64>() / count as f64;
        let (errors, mut held) = ([State::Frequency, State::Voltage].map(mean), point.held.clone());
        (0..2 * count).for_each(|input| held[input] -= errors[input % 2]);
        point = equations.settle(&point.variables, &held).unwrap_or(point);
    }
    Ok(point)
}

/// The steady state under these `commands`, which is looked for from the state that is `near`.
fn settled(equations: Equations, loading: &Loading, commands: &[f64], near: Option<&[f64]>) -> Option<Expansion> {
    let mut loads = loading.loads.clone();
    loads.resize(equations.network.channels, 0.0);
    let guess = match near {
        Some(near) => (0..equations.variables()).map(|variable| near[equations.state_of(variable)]).collect(),
        None => equations.under_droop(&loads).ok()?.variables,
    };
    equations.settle(&guess, &[commands, &loads].concat())
}

impl OperatingPoints for AcPlant {
    fn states(&self) -> usize {
        self.network.states(self.choice.analyses_full)
    }

    fn usual_model(&self) -> Option<&LinearModel> {
        let full = |equations: Equations| equations.linear_model(&restored(equations).ok()?, &self.model.noise).ok();
        match self.choice.simulates_full == self.choice.analyses_full {
            true => Some(&self.model),
            false => self.full_model.get_or_init(|| self.analysed(&Loading::default(), full)).as_ref(),
        }
    }

    fn steady_state(&self, loading: &Loading, commands: &[f64], near: Option<&[f64]>) -> Option<SteadyState> {
        self.analysed(loading, |equations| {
            let point = settled(equations, loading, commands, near)?;
            Some(SteadyState { sensitivity: equations.sensitivity(&point)?, state: point.state })
        })
    }

    fn model_at(&self, loading: &Loading, commands: &[f64], state: &[f64]) -> Option<LinearModel> {
        self.analysed(loading, |equations| {
            equations.linear_model(&settled(equations, loading, commands, Some(state))?, &self.model.noise).ok()
        })
    }

    fn lacks_fast_dynamics(&self) -> bool {
        !self.choice.analyses_full
    }
}

impl Plant for AcPlant {
    fn physics(&self, faults: &[Fault]) -> Option<Physics<'_>> {
        let ends = faults.iter().filter(|fault| fault.is_trip()).flat_map(|trip| [trip.window.start, trip.window.end]);
        let changes = BTreeSet::from_iter(ends.chain([0]).filter(|&tick| tick < Tick::MAX));
        let transition = AcTransition {
            network: self.network.clone(),
            is_full: self.choice.simulates_full,
            substeps: self.substeps,
            topologies: changes.into_iter().map(|tick| (tick, self.topology_at(tick, faults).in_one_frame())).collect(),
            first_state: self.first_state(faults).ok()?,
            level: InstructionSet::new(),
        };
        Some(Physics::Nonlinear(&self.model, Box::new(transition)))
    }

    fn noise(&self) -> &[Noise] {
        &self.model.noise
    }

    fn is_noise_assumed(&self) -> bool {
        self.is_noise_assumed
    }

    /// A state of zero is no operating point, so shrinking the state would not calm the network.
    fn capabilities(&self) -> Capabilities {
        Capabilities { discounting: false, ..Capabilities::ALL }
    }

    fn linearisation(&self) -> Option<&LinearModel> {
        Some(&self.model)
    }

    fn operating_points(&self) -> Option<&dyn OperatingPoints> {
        Some(self)
    }

    fn omissions(&self) -> Vec<&'static str> {
        vec!["large deviations from the operating point"]
    }

    fn operating_point(&self) -> &[f64] {
        &self.nominal
    }

    fn lines_between_buses(&self) -> Option<(&Names, &[[usize; 2]])> {
        Some((&self.network.buses, &self.network.lines))
    }

    fn check_faults(&self, faults: &[Fault]) -> Result<()> {
        for trip in faults.iter().filter(|fault| fault.is_trip()) {
            if self.topology_at(trip.window.start, faults).islands.is_empty() {
                return Err(Error::input(format!("the {} leaves the network with no inverter", trip.label))
                    .help("keep one on the grid at all times"));
            }
            if trip.window.start == 0 {
                self.first_state(faults)?;
            }
        }
        Ok(())
    }

    fn power_unit(&self) -> Option<PowerUnit> {
        Some(PowerUnit::Watt)
    }

    fn generators(&self) -> Vec<Generator<'_>> {
        let inverters = self.network.inverters.iter().enumerate();
        Vec::from_iter(inverters.map(|(agent, own)| Generator {
            agent,
            name: &own.name,
            power: self.network.state(agent, State::Power),
            own_input: None,
            is_inverter: true,
            is_whole_agent: true,
            output: Some(0.0),
            stiffness: own.droop_in_hertz().recip(),
            reserve: None,
        }))
    }

    fn droop(&self, agent: usize) -> Option<Droop> {
        Some(Droop { stiffness: self.network.inverters[agent].droop_in_hertz().recip(), by_input: Vec::new() })
    }

    fn ratings(&self, agent: usize) -> Option<Ratings> {
        let Inverter { rating, reactive_rating, voltage_droop, .. } = self.network.inverters[agent];
        Some(Ratings { power: rating, reactive_power: reactive_rating, voltage: self.network.voltage, voltage_droop })
    }

    fn settling_seconds(&self) -> Option<f64> {
        Some(SETTLING_SECONDS)
    }
}
