//! An event, which is something that happens to the network and that a controller is tested on.

use super::disturbance::LoadStep;
use super::fault::Fault;
use super::requirement::Requirements;
use super::tick::Tick;

#[derive(Clone, Debug, Default)]
pub struct Event {
    pub name: String,
    /// The name of the table that the event comes from. A shorthand such as `any-unit` gives one name to many events.
    pub group: String,
    /// These take the place of the network's own load steps and its table of loads. With `None`, those stay.
    pub load_steps: Option<Vec<LoadStep>>,
    /// These trips and faults come on top of the network's own.
    pub faults: Vec<Fault>,
    pub ticks: Option<Tick>,
    /// Whether the loads are random too. With `None`, that is left to the job.
    pub has_noise: Option<bool>,
    pub requirements: Requirements,
}
