//! The flags of `design`.

use clap::{Args, value_parser};

use super::engine::EngineOptions;
use super::options::{FaultOptions, NetworkOptions, not_negative};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::design::{DesignJob, Wish};

/// Choose the links that are worth having, and give the curve of cost against links and bytes
#[derive(Args)]
#[command(after_help = "A fault must be a loss, a fixed delay, a cut or a crash that never ends.\n\n\
                        Example:\n  tieline design mixed --links 2")]
pub struct DesignCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// Pick the best design with at most this many links
    #[arg(long, value_name = "N", group = "wish")]
    links: Option<usize>,
    /// Pick the best within this state traffic, and choose how often and in how many bits to send
    #[arg(long, value_name = "B", group = "wish", value_parser = not_negative, allow_negative_numbers = true)]
    bytes_per_second: Option<f64>,
    /// Pick the cheapest whose cost is within this share of the cost with every link
    #[arg(long, value_name = "PERCENT", group = "wish", value_parser = not_negative, allow_negative_numbers = true)]
    within: Option<f64>,
    /// Pick the best whose links' prices add up to at most this
    #[arg(long, value_name = "P", group = "wish", value_parser = not_negative, allow_negative_numbers = true)]
    price: Option<f64>,
    /// The links to choose from: lines, full, hops=H, or a table with the columns from, to and perhaps price
    #[arg(long, value_name = "WHICH", default_value = "full")]
    candidates: String,
    /// Count each direction as a link of its own
    #[arg(long)]
    one_way: bool,
    /// With 1, any one link may fail, and the network stays stable and within its bounds
    #[arg(long, value_name = "LINKS", default_value_t = 0, value_parser = value_parser!(u8).range(0..=1))]
    survive: u8,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl DesignCommand {
    pub fn execute(self) -> Result<Ending> {
        let wishes = [
            self.links.map(Wish::Links),
            self.bytes_per_second.map(Wish::BytesPerSecond),
            self.within.map(Wish::Within),
            self.price.map(Wish::Price),
        ];
        let job = DesignJob {
            network: self.network.request(&self.faults),
            wish: wishes.into_iter().flatten().next(),
            candidates: self.candidates,
            is_one_way: self.one_way,
            survives: self.survive > 0,
            engine: self.engine.engine(),
        };
        Ok(self.output.deliver(job.run(&self.output.destination())?))
    }
}
