//! Where a job is carried out. That changes none of its figures.

use crate::error::Result;
use crate::input::NetworkFile;
use crate::output::outcome::Outcome;
use crate::runtime::Engine;

/// A job that needs the grid and the agents somewhere.
pub type Simulating<'a> = &'a mut dyn FnMut(&Engine) -> Result<Outcome>;

pub trait Hosts {
    /// Runs `job` with the grid and the agents of this network on these hosts.
    fn conduct(&self, engine: &Engine, file: &NetworkFile, job: Simulating) -> Result<Outcome>;
}

pub struct ThisProcess;

impl Hosts for ThisProcess {
    fn conduct(&self, engine: &Engine, _: &NetworkFile, job: Simulating) -> Result<Outcome> {
        job(engine)
    }
}
