//! What Tieline asks of a plant. Each kind of plant implements [`Plant`], and each job asks for the capability it needs.

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use super::disturbance::Noise;
use super::fault::Fault;
use super::line::Line;
use super::linear_model::LinearModel;
use super::microgrids::network::Microgrids;
use super::signals::PowerUnit;
use super::simulator::SimulatorSupply;
use super::structure::Names;
use super::tick::Tick;
use crate::error::Result;
use crate::numeric::{Matrix, Pack};

/// The system that the agents control. A method with a default is a capability that a plant may lack.
pub trait Plant: Any + Debug + Send + Sync + RefUnwindSafe {
    /// How the grid moves the plant under the trips among the `faults`. A plant that is only described has no physics.
    fn physics(&self, faults: &[Fault]) -> Option<Physics<'_>>;

    /// The distribution of each disturbance that Tieline draws.
    fn noise(&self) -> &[Noise];

    /// Whether the user has given no noise, and the plant has some only so that a gain can be found and judged. That
    /// noise then acts only in rollouts that have nothing else.
    fn is_noise_assumed(&self) -> bool {
        false
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::NONE
    }

    /// The plant for small deviations from its operating point. Every exact figure comes from this model.
    fn linearisation(&self) -> Option<&LinearModel> {
        None
    }

    /// A plant has these if its linear model depends on where its controller brings it to rest.
    fn operating_points(&self) -> Option<&dyn OperatingPoints> {
        None
    }

    /// What the physics has and the linearisation lacks, each as a phrase that can follow "This leaves out".
    fn omissions(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// The values of [x; u; w] from which Tieline's signals are deviations. The list is empty if all are zero.
    fn operating_point(&self) -> &[f64] {
        &[]
    }

    /// The lines between the agents' parts of the plant, which a fault can trip.
    fn lines(&self) -> &[Line] {
        &[]
    }

    /// The names of the buses and the ends of each line, if the lines that can trip join buses and not agents.
    fn lines_between_buses(&self) -> Option<(&Names, &[[usize; 2]])> {
        None
    }

    /// The linearisation once the trips among the `faults` have happened, or `None` if they change nothing.
    fn linearisation_after(&self, _faults: &[Fault]) -> Option<LinearModel> {
        None
    }

    /// Refuses faults under which the physics cannot run.
    fn check_faults(&self, _faults: &[Fault]) -> Result<()> {
        Ok(())
    }

    fn power_unit(&self) -> Option<PowerUnit> {
        None
    }

    fn generators(&self) -> Vec<Generator<'_>> {
        Vec::new()
    }

    fn droop(&self, _agent: usize) -> Option<Droop> {
        None
    }

    /// An agent has ratings if it controls a voltage too.
    fn ratings(&self, _agent: usize) -> Option<Ratings> {
        None
    }

    /// The seconds within which secondary control has settled, if that is far less than the minutes of an AGC.
    fn settling_seconds(&self) -> Option<f64> {
        None
    }

    /// The state of each frequency and its share of all inertia, which weighs it in the mean frequency.
    fn inertia_shares(&self) -> Vec<(usize, f64)> {
        Vec::new()
    }

    /// The AGC commands that an agent's generators can follow, if the plant knows more than the limits of its inputs.
    fn command_limits(&self, _agent: usize) -> Option<CommandLimits> {
        None
    }
}

/// The steady states of a nonlinear plant, and its linear model about each. Those models may have further hidden
/// states, after the ones that are simulated.
pub trait OperatingPoints {
    /// The number of states in those models.
    fn states(&self) -> usize;

    /// The model about a point near which any good controller rests. A search among gains uses it.
    fn usual_model(&self) -> Option<&LinearModel>;

    /// Where the plant rests under constant `commands`. The search for that begins at any state that is `near`.
    fn steady_state(&self, loading: &Loading, commands: &[f64], near: Option<&[f64]>) -> Option<SteadyState>;

    fn model_at(&self, loading: &Loading, commands: &[f64], state: &[f64]) -> Option<LinearModel>;

    /// Whether the models leave out fast dynamics that can make a loop unstable.
    fn lacks_fast_dynamics(&self) -> bool;
}

/// What has happened to a plant for good.
#[derive(Clone, Default)]
pub struct Loading {
    pub trips: Vec<Fault>,
    /// The level of each disturbance. The list may be empty if all are zero.
    pub loads: Vec<f64>,
}

pub struct SteadyState {
    pub state: Vec<f64>,
    /// The change of that state for each unit of each command.
    pub sensitivity: Matrix,
}

/// The ways in which the grid can move a plant.
pub enum Physics<'a> {
    /// The grid applies the model's own step.
    Linear(&'a LinearModel),
    /// The grid applies that step too, but integrates the microgrids' equations under units' limits and trips.
    Microgrids(&'a LinearModel, &'a Microgrids),
    /// The plant brings its own equations. The grid applies the linearisation's step only to rollouts with small signals.
    Nonlinear(&'a LinearModel, Box<dyn Transition>),
    /// A simulator keeps its state to itself, and gives only its outputs.
    Simulator(SimulatorSupply),
}

/// One tick of a nonlinear plant. The grid keeps all of its state, so such a plant can save its states.
pub trait Transition: Send + Sync {
    /// Writes the `next` x from the `signals` [x; u; w] of this `tick`. Each pack has one entry in several rollouts.
    fn step(&self, tick: Tick, signals: &[Pack], next: &mut [Pack]);

    /// The state in which the plant is at rest before any command, if that is not zero.
    fn first_state(&self) -> Option<&[f64]> {
        None
    }
}

impl<'a> Physics<'a> {
    /// The model whose step the grid applies.
    pub fn stepped_model(&self) -> Option<&'a LinearModel> {
        match self {
            Self::Linear(model) | Self::Microgrids(model, _) | Self::Nonlinear(model, _) => Some(model),
            Self::Simulator(_) => None,
        }
    }
}

/// What a plant's physics can do beyond reset and step.
#[derive(Clone, Copy)]
pub struct Capabilities {
    /// The plant can run without its noise and its limits, and is then linear and at rest after a reset. Otherwise a
    /// test of stability needs three rollouts for each impulse.
    pub small_signals: bool,
    /// The plant can start from a given state, such as that in which a rollout ended. Otherwise each rollout needs a warm-up.
    pub saved_states: bool,
    /// The plant can shrink its state by a factor in each tick. Otherwise learning needs a stable start gain.
    pub discounting: bool,
}

impl Capabilities {
    pub const ALL: Self = Self { small_signals: true, saved_states: true, discounting: true };
    pub const NONE: Self = Self { small_signals: false, saved_states: false, discounting: false };
}

/// A generating unit, as reports and controllers see it.
pub struct Generator<'a> {
    pub agent: usize,
    pub name: &'a str,
    /// The state that has its power.
    pub power: usize,
    /// The input that commands this unit alone, unless it follows its agent's AGC signal.
    pub own_input: Option<usize>,
    pub is_inverter: bool,
    /// Whether the unit is all that its agent controls. It then has the agent's name, and the agent rests while it is off the grid.
    pub is_whole_agent: bool,
    /// Its power at the operating point, which a trip takes away. A unit cannot trip unless that is known.
    pub output: Option<f64>,
    /// 1 / droop, in power per Hz.
    pub stiffness: f64,
    /// The net energy that it can give or take, in power times hours, if that is limited.
    pub reserve: Option<f64>,
}

/// Σ 1 / droop over an agent's generators, in power per Hz.
pub struct Droop {
    pub stiffness: f64,
    /// The part of the stiffness that each of the agent's inputs commands.
    pub by_input: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Ratings {
    pub power: f64,
    pub reactive_power: f64,
    /// The nominal voltage, and its fall for each unit of reactive power.
    pub voltage: f64,
    pub voltage_droop: f64,
}

pub struct CommandLimits {
    pub range: [f64; 2],
    /// The fastest change in a second.
    pub ramp: f64,
}

/// A general linear plant is its own linearisation.
impl Plant for LinearModel {
    fn physics(&self, _: &[Fault]) -> Option<Physics<'_>> {
        Some(Physics::Linear(self))
    }

    fn noise(&self) -> &[Noise] {
        &self.noise
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::ALL
    }

    fn linearisation(&self) -> Option<&LinearModel> {
        Some(self)
    }
}
