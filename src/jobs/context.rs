//! Where a job runs, and where its files go. Neither choice changes the job's figures.

use std::fmt;
use std::sync::Arc;

use super::options::{Defaulted, options, takes};
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::output::destination::Destination;
use crate::runtime::{Engine, Hosts, TransportCounts, UserController};

options! {
    pub struct EngineOptions {
        /// The same seed gives the same result, on any number of threads or hosts
        seed: Defaulted<u64> = takes("N").usually("1"),
        threads: ThreadOptions,
    }
}

options! {
    pub struct ThreadOptions {
        /// How many threads share the work [default: one for each core]
        threads: Option<usize> = takes("N").within(1, 1024).unrecorded(),
    }
}

impl ThreadOptions {
    pub fn count(&self) -> usize {
        self.threads.unwrap_or_else(crate::interrupt::threads)
    }
}

impl EngineOptions {
    pub fn engine(&self) -> Engine {
        Engine::new(self.seed.value, self.threads.count())
    }
}

/// Connects to other hosts, which take the roles of this network, or experiments if there is no network.
pub type Connect = Box<dyn Fn(Option<&NetworkFile>) -> Result<Arc<dyn Hosts>> + Send>;

/// A controller of the user's own. It can run only in this process.
#[derive(Clone)]
pub struct OwnController {
    pub name: String,
    pub on_network: Arc<dyn Fn(&NetworkFile) -> UserController + Send + Sync>,
}

impl fmt::Debug for OwnController {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.name.fmt(f)
    }
}

/// By default, a job runs in this process and leaves no file.
#[derive(Default)]
pub struct JobContext {
    pub destination: Destination,
    pub connect: Option<Connect>,
    pub controllers: Vec<OwnController>,
    /// The traffic through the broker, which is known once the job has run.
    pub transport: Option<TransportCounts>,
}

impl JobContext {
    /// The user's own controller, for a job that takes either one of those or a gain.
    pub fn lone_controller(&self, has_gain: bool) -> Result<Option<&OwnController>> {
        match &self.controllers[..] {
            [] => Ok(None),
            [_] if has_gain => {
                Err(Error::input("a controller of your own takes no --gain").help("use `assess` to compare the two"))
            }
            [only] => Ok(Some(only)),
            _ => Err(Error::input("this job takes one controller").help("use `assess` to compare several")),
        }
    }
    /// Does `work` with an engine that is connected to the hosts. They take the roles of the network in `file`, or
    /// experiments if there is no file.
    pub fn with_engine<T>(
        &mut self,
        engine: Engine,
        file: Option<&NetworkFile>,
        work: impl FnOnce(&Engine, &Destination) -> Result<T>,
    ) -> Result<T> {
        if engine.controller.is_some() && self.connect.is_some() {
            return Err(
                Error::input("a controller of your own works only in this process").help("leave the broker out")
            );
        }
        if let Some(simulator) =
            file.and_then(|file| file.scenario.attached_simulator()).filter(|_| self.connect.is_some())
        {
            return Err(
                Error::input(format!("{} runs only in this process", simulator.name)).help("leave the broker out")
            );
        }
        let hosts = self.connect.as_ref().map(|connect| connect(file)).transpose()?;
        let engine = Engine { hosts, ..engine };
        let result = work(&engine, &self.destination);
        self.transport = engine.hosts.and_then(|hosts| hosts.finish(result.as_ref().err()));
        result
    }
}
