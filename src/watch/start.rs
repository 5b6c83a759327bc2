//! Turns a request to watch a network into a page that is being served.

use std::net::{IpAddr, TcpListener};
use std::path::PathBuf;

use super::server::serve;
use super::simulation::WatchSettings;
use crate::analysis::Problem;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::gains::{self, GainChoice};
use crate::jobs::outside::ready_to_simulate;
use crate::runtime::Engine;

/// More agents or links than these cannot be told apart on one page.
const MOST_AGENTS: usize = 250;
const MOST_LINKS: usize = 2000;

pub struct WatchJob {
    pub network: NetworkRequest,
    /// If there is no gain, one is learned first.
    pub gain: Option<GainChoice>,
    pub bind: IpAddr,
    pub port: u16,
    pub paused: bool,
    /// Where a saved run goes, if not to a new folder.
    pub out: Option<PathBuf>,
    pub engine: Engine,
}

impl WatchJob {
    /// Tells `announce` the page's address, and serves it until the process is ended or the job is cancelled.
    pub fn run(self, announce: &dyn Fn(&str) -> Result<()>) -> Result<()> {
        let mut file = ready_to_simulate(self.network.load_for(FaultUse::LearningThenTest)?)?;
        let gain = self.gain.map(|choice| gains::resolve_alone(&choice, &mut file)).transpose()?;
        let scenario = &file.scenario;
        if scenario.structure.subsystems.len() > MOST_AGENTS || scenario.structure.links().count() > MOST_LINKS {
            return Err(Error::input(format!("the page shows up to {MOST_AGENTS} agents and {MOST_LINKS} links"))
                .help("use `run` or `simulate`"));
        }

        let bounds = Problem::bounds_of(scenario);
        let unusable = |cause| {
            Error::input(format!("cannot serve on {}, port {}: {cause}", self.bind, self.port))
                .help("choose another --port, or 0")
        };
        let listener = TcpListener::bind((self.bind, self.port)).map_err(unusable)?;
        let given = std::env::var("TIELINE_TOKEN").ok().filter(|token| !token.is_empty());
        let made = (given.is_none() && !self.bind.is_loopback()).then(new_token).transpose()?;
        let fragment = made.as_ref().map_or(String::new(), |token| format!("#{token}"));
        announce(&format!("http://{}/{fragment}", listener.local_addr().map_err(unusable)?))?;
        let given_bounds = || scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        let bound =
            scenario.of_risk(&bounds.unwrap_or_else(|_| given_bounds())).flatten().filter(|bound| bound.is_finite());
        let settings = WatchSettings {
            file,
            gain,
            bound,
            engine: self.engine,
            token: given.or(made),
            paused: self.paused,
            out: self.out,
        };
        serve(listener, settings)
    }
}

fn new_token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|cause| Error::failed(format!("cannot make a token: {cause}")).help("set TIELINE_TOKEN"))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
