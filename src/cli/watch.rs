//! The flags of `watch`.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::Args;

use super::flags::{Flags, NetworkArgument};
use super::output::{Ending, print};
use crate::error::Result;
use crate::jobs::catalogue::NetworkOptions;
use crate::jobs::context::EngineOptions;
use crate::jobs::gains::GainChoice;
use crate::watch::WatchJob;

/// Watch the network run on a live page, and fail it with a click
#[derive(Args)]
#[command(after_help = "Example:\n  tieline watch mixed --gain optimal")]
pub struct WatchCommand {
    #[command(flatten)]
    network: NetworkArgument,
    /// A gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING [default: learn one]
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
    changes: Flags<NetworkOptions>,
    #[command(flatten)]
    engine: Flags<EngineOptions>,
}

impl WatchCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = WatchJob {
            network: self.changes.read()?.request(self.network.origin()),
            gain: self.gain.map(GainChoice::Word),
            bind: self.bind,
            port: self.port,
            paused: self.paused,
            out: self.out,
            engine: self.engine.read()?.engine(),
        };
        job.run(&|address| print(&format!("Open {address}\n")))?;
        Ok(Ending::Text(String::new()))
    }
}
