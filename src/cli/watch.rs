//! The flags of `watch`.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::Args;

use super::engine::EngineOptions;
use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, print};
use crate::error::Result;
use crate::watch::WatchJob;

/// Watch the network run on a live page, and fail it with a click
#[derive(Args)]
#[command(after_help = "Example:\n  tieline watch mixed --gain optimal")]
pub struct WatchCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI [default: learn one]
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

impl WatchCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = WatchJob {
            network: self.network.request(&self.faults),
            gain: self.gain,
            bind: self.bind,
            port: self.port,
            paused: self.paused,
            out: self.out,
            engine: self.engine.engine(),
        };
        job.run(&|address| print(&format!("Open {address}\n")))?;
        Ok(Ending::Text(String::new()))
    }
}
