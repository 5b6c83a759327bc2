//! Files and flags in, one validated [`Scenario`] out.

mod constraints;
mod dates;
mod effect;
mod fault;
mod flags;
mod gain;
mod gain_file;
mod general;
mod graphml;
mod import;
mod link_trace;
mod links;
mod matrix;
mod microgrids;
mod names;
mod network_file;
mod node;
mod noise;
mod npy;
mod plant;
mod policy;
mod profile;
mod records;
mod resolved;
mod sheet;
mod source;
mod structure;
mod topologies;

pub use effect::{Effect, whole_ticks};
pub use fault::{End, Fault, Phase};
pub use gain::Gain;
pub use import::import;
pub use matrix::read_file as read_matrix;
pub use microgrids::{FREQUENCY, TIE_FLOW};
use names::COORDINATOR;
pub use network_file::Request;
pub use noise::{Noise, Shape};
pub use plant::{Constraint, Limit, Plant, Quantity};
pub use policy::{OnChange, Policy, Precision};
pub use source::read as read_text;
pub use structure::{Seat, Structure};
pub use topologies::{Topology, generate};

use crate::error::{Error, Result};

/// A count of ticks, or the number of one.
pub type Tick = u32;

/// Everything that a network file and its flags describe.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub name: String,
    /// The file's name without its folder and extension.
    pub stem: String,
    /// The length of a tick, in seconds.
    pub dt: f64,
    pub plant: Plant,
    pub structure: Structure,
    /// The pairs of microgrids that a tie-line joins.
    pub lines: Vec<[usize; 2]>,
    pub load_steps: Vec<LoadStep>,
    pub policy: Policy,
    pub constraints: Vec<Constraint>,
    pub faults: Vec<Fault>,
    /// What all this was read from, with no reference to another file.
    settings: std::sync::Arc<node::Node>,
}

/// A plant and its agents, before the links are laid.
struct Draft {
    plant: Plant,
    structure: Structure,
    lines: Vec<[usize; 2]>,
    /// Whom each agent hears with `links = "lines"`.
    wired: Vec<Vec<usize>>,
    mask: Option<matrix::Matrix>,
}

#[derive(Clone, Copy, Debug)]
pub struct LoadStep {
    /// Which of the plant's disturbances steps.
    pub channel: usize,
    pub at: Tick,
    pub size: f64,
}

impl Scenario {
    /// The cost, then each constrained quantity. Readings and exact figures keep this order.
    pub fn quantities(&self) -> Vec<&Quantity> {
        std::iter::once(&self.plant.cost)
            .chain(self.constraints.iter().map(|constraint| &constraint.quantity))
            .collect()
    }

    /// A network file that gives this scenario, and needs no other file or flag.
    pub fn to_toml(&self) -> String {
        resolved::to_toml(&self.settings)
    }

    /// The same with the settings and faults of `request`.
    pub fn changed(&self, request: Request) -> Result<Self> {
        Ok(Self { stem: self.stem.clone(), ..request.apply_to((*self.settings).clone())? })
    }

    /// Each microgrid's own keys but its name, as text.
    pub fn microgrid_settings(&self) -> impl Iterator<Item = Vec<(String, String)>> {
        self.settings.tables("microgrid").unwrap_or_default().iter().map(resolved::plain_entries)
    }

    /// One for each of `lines`.
    pub fn coefficients(&self) -> impl Iterator<Item = f64> {
        let coefficient =
            |line: &node::Node| line.number_or("coefficient", node::Allowed::Any, microgrids::DEFAULT_COEFFICIENT).ok();
        self.settings.tables("line").unwrap_or_default().iter().filter_map(coefficient)
    }

    /// Gives every agent every link, and frees every entry of K. Returns whether that changed anything.
    pub fn link_fully(&mut self) -> bool {
        let (agents, before) = (self.structure.seats.len(), self.structure.mask());
        self.structure.connect(vec![(0..agents).collect(); agents], &|_, _| true);
        flags::widen(std::sync::Arc::make_mut(&mut self.settings));
        self.structure.mask() != before
    }

    /// The ticks in which a peak rate is taken.
    pub fn ticks_per_second(&self) -> Tick {
        nearest_tick(1.0, self.dt).max(1)
    }

    pub fn has_microgrids(&self) -> bool {
        !self.plant.conserved.is_empty()
    }

    /// Which of each agent's states gives the natural size of its control, if one does.
    pub fn yardstick(&self) -> Option<usize> {
        self.has_microgrids().then_some(microgrids::GENERATION)
    }

    pub fn limits(&self) -> Vec<Limit> {
        self.constraints.iter().map(|constraint| constraint.limit).collect()
    }

    pub fn faults_during(&self, phase: Phase) -> Vec<Fault> {
        self.faults.iter().filter(|fault| fault.during.contains(&phase)).cloned().collect()
    }

    /// For each agent, those that a link or a tie-line joins it to.
    pub fn neighbours(&self) -> Vec<Vec<usize>> {
        links::adjacency(self.structure.seats.len(), self.structure.links().chain(self.lines.iter().copied()))
    }

    pub fn start_gain(&self) -> Gain {
        Gain::from_entries(&self.structure, &self.plant.start)
    }

    /// The time of a tick, without the round-off of 3 × 0.1.
    pub fn seconds(&self, tick: Tick) -> f64 {
        let rate = self.dt.recip();
        if rate.fract() == 0.0 { f64::from(tick) / rate } else { round_off(f64::from(tick) * self.dt) }
    }

    /// A duration that the flag `flag` gave, in ticks.
    pub fn ticks(&self, flag: &str, seconds: f64) -> Result<Tick> {
        let most = f64::from(MOST_TICKS) * self.dt;
        if !(0.0..=most).contains(&seconds) {
            let help = format!("give a time from 0 to {most:e} s");
            return Err(Error::input(format!("{flag} cannot be {seconds:?}")).help(help));
        }
        Ok(nearest_tick(seconds, self.dt))
    }
}

pub const MOST_TICKS: Tick = 1_000_000_000;
/// How often a start gain that is unstable is halved before it is given up.
pub const MOST_HALVINGS: u32 = 16;

fn too_coupled(root: &node::Node) -> Error {
    root.error("one tick couples too many states to each other to be stored").help("shorten `dt`")
}

fn nearest_tick(seconds: f64, dt: f64) -> Tick {
    (seconds / dt).round() as Tick
}

/// To 13 digits, which hides the error of a few operations.
pub fn round_off(value: f64) -> f64 {
    format!("{value:.12e}").parse().unwrap_or(value)
}
