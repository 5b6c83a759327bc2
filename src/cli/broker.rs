//! The flags that spread a job over hosts.

use std::time::Duration;

use clap::Args;

use super::options::positive;
use crate::error::{Error, Result};
use crate::jobs::brokered::Brokered;
use crate::runtime::nats::{Broker, Role};

#[derive(Args, Clone)]
#[command(next_help_heading = "Many hosts")]
pub struct BrokerOptions {
    /// A NATS server, as in nats://localhost:4222; or those of a cluster, with commas between. Credentials come from TIELINE_NATS_… variables
    #[arg(long, value_name = "URL")]
    broker: Option<String>,
    /// Hand blocks of rollouts to `tieline worker`s, in place of a node for each agent. Sweeps and contingencies always do
    #[arg(long, requires = "broker")]
    workers: bool,
    /// A name that keeps this run apart from others on the broker
    #[arg(long, value_name = "NAME", requires = "broker", value_parser = run_name)]
    run: Option<String>,
    /// Give up on a node or a broker that has been silent for this long
    #[arg(long, value_name = "S", default_value_t = 30.0, value_parser = positive)]
    timeout: f64,
    /// From `node`: the roles that the coordinator's process hosts as well.
    #[arg(skip)]
    pub hosted: Option<Vec<Role>>,
}

pub fn run_name(text: &str) -> std::result::Result<String, &'static str> {
    (1..=100).contains(&text.len()).then(|| text.into()).ok_or("give a name of 1 to 100 characters")
}

impl BrokerOptions {
    pub fn brokered(&self) -> Option<Brokered> {
        let timeout = Duration::from_secs_f64(self.timeout.clamp(1.0, 1e8));
        Some(Brokered {
            url: self.broker.clone()?,
            run: self.run.clone(),
            timeout,
            own_roles: self.hosted.clone(),
            has_workers: self.workers,
        })
    }

    /// For a node or a worker.
    pub fn required(&self) -> Result<Broker> {
        let missing = || Error::input("no broker is given").help("add --broker nats://HOST:4222");
        if self.workers {
            return Err(
                Error::input("a node or a worker takes no --workers").help("give it to `learn`, `run` or `simulate`")
            );
        }
        self.brokered().ok_or_else(missing)?.patient_broker()
    }
}
