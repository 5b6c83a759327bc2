//! The command line: a small file for each command.

mod analyze;
mod check;
mod contingency;
mod engine;
mod generate;
mod learn;
mod method;
mod node;
mod options;
mod output;
mod paper;
mod run;
mod simulate;
mod solve;
mod sweep;
mod theory;
mod worker;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Result;

#[derive(Parser)]
#[command(
    version,
    about,
    max_term_width = 110,
    after_help = "Start with:\n  tieline run --fault cut,between=mg2:mg3,from=6.5,until=14"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Learn(learn::Learn),
    Simulate(simulate::Simulate),
    Solve(solve::Solve),
    Analyze(analyze::Analyze),
    Contingency(contingency::Contingency),
    Sweep(sweep::Sweep),
    Paper(paper::Paper),
    Theory(theory::Theory),
    Node(node::Node),
    Worker(worker::Worker),
    Check(check::Check),
    Generate(generate::Generate),
}

impl Command {
    fn execute(self) -> Result<ExitCode> {
        match self {
            Self::Run(command) => command.execute(),
            Self::Learn(command) => command.execute(),
            Self::Simulate(command) => command.execute(),
            Self::Solve(command) => command.execute(),
            Self::Analyze(command) => command.execute(),
            Self::Contingency(command) => command.execute(),
            Self::Sweep(command) => command.execute(),
            Self::Paper(command) => command.execute(),
            Self::Theory(command) => command.execute(),
            Self::Node(command) => command.execute(),
            Self::Worker(command) => command.execute(),
            Self::Generate(command) => command.execute(),
            Self::Check(command) => command.execute(),
        }
    }
}

/// Runs the `tieline` program on these arguments, of which the first is the program's name.
///
/// The exit code is 0 for a job done, 1 for a job that failed, and 2 for bad input.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(usage) => {
            usage.print().ok();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(tracing::Level::WARN)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .try_init()
        .ok();
    crate::interrupt::install();
    cli.command.execute().unwrap_or_else(|error| {
        writeln!(std::io::stderr(), "error: {error}").ok();
        ExitCode::from(error.exit_code())
    })
}
