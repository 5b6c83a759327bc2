use std::net::{IpAddr, TcpListener};
use std::path::PathBuf;

use clap::Args;

use super::engine::EngineOptions;
use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, print};
use crate::analysis::{Model, Problem};
use crate::error::{Error, Result};
use crate::scenario::Phase;
use crate::study::gains;
use crate::watch::{Show, serve};

/// More cannot be told apart on one page.
const MOST_AGENTS: usize = 250;
const MOST_LINKS: usize = 2000;

/// Watch the network run on a live page, and fail it with a click
#[derive(Args)]
#[command(after_help = "Example:\n  tieline watch mixed --gain optimal")]
pub struct Watch {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr or optimal [default: learn one]
    #[arg(long, value_name = "G")]
    gain: Option<PathBuf>,
    /// The address to serve on. Beyond loopback a token is needed: TIELINE_TOKEN, or one that is printed
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The port to serve on; 0 takes any that is free
    #[arg(long, value_name = "N", default_value_t = 8642)]
    port: u16,
    /// Wait at tick 0
    #[arg(long)]
    paused: bool,
    /// Where Save writes [default: a new folder in results/ each time]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    engine: EngineOptions,
}

impl Watch {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        let gain = self.gain.map(|choice| gains::resolve(&choice, &mut scenario)).transpose()?;
        if scenario.structure.seats.len() > MOST_AGENTS || scenario.structure.links().count() > MOST_LINKS {
            return Err(Error::input(format!("the page shows up to {MOST_AGENTS} agents and {MOST_LINKS} links"))
                .help("use `run` or `simulate`"));
        }
        let bounds = Model::new(&scenario)
            .and_then(|model| Problem::bounds(&model, &scenario.plant.start.to_dense(), &scenario.limits()));
        let unusable = |cause| {
            Error::input(format!("cannot serve on {}, port {}: {cause}", self.bind, self.port))
                .help("choose another --port, or 0")
        };
        let listener = TcpListener::bind((self.bind, self.port)).map_err(unusable)?;
        let given = std::env::var("TIELINE_TOKEN").ok().filter(|token| !token.is_empty());
        let made = (given.is_none() && !self.bind.is_loopback()).then(new_token).transpose()?;
        let fragment = made.as_ref().map_or(String::new(), |token| format!("#{token}"));
        print(&format!("Open http://{}/{fragment}\n", listener.local_addr().map_err(unusable)?))?;
        let bound = bounds.ok().and_then(|bounds| bounds[0]);
        serve(
            listener,
            Show {
                scenario,
                gain,
                bound,
                engine: self.engine.engine(),
                token: given.or(made),
                paused: self.paused,
                out: self.out,
            },
        )?;
        Ok(Ending::Text(String::new()))
    }
}

fn new_token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|cause| Error::failed(format!("cannot make a token: {cause}")).help("set TIELINE_TOKEN"))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
