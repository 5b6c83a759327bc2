//! What a network is: its plant, agents, links, faults and gain. Nothing here reads a file or a flag.

mod descent;
mod effect;
mod fault;
mod gain;
mod limit;
mod load_table;
mod microgrids;
mod names;
mod noise;
mod plant;
mod policy;
mod scenario;
mod stability;
mod structure;
mod tick;

pub use descent::{Iteration, PaperSettings, Scaling, Stop};
pub use effect::Effect;
pub use fault::{Fault, Phase, Target};
pub use gain::{MOST_HALVINGS, StructuredGain};
pub use limit::{Limit, exceeds};
pub use load_table::{LoadLevels, LoadTable};
pub use microgrids::{FREQUENCY, Microgrids, Profile, TIE_FLOW};
pub use names::{COORDINATOR, End, Names};
pub use noise::{Component, Noise, Shape};
pub use plant::{Constraint, Plant, Quantity, discretised};
pub use policy::{OnChange, Policy, Precision};
pub use scenario::{LoadStep, Scenario, Violation};
pub use stability::Stability;
pub use structure::{Structure, Subsystem, adjacency};
pub use tick::{MOST_TICKS, Tick, nearest_tick, seconds_at, whole_ticks};
