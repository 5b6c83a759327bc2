//! The commands, and how the program ends.

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::analyze::AnalyzeCommand;
use super::check::CheckCommand;
use super::contingency::ContingencyCommand;
use super::design::DesignCommand;
use super::files::{ExportCommand, ImportCommand, ReportCommand};
use super::generate::GenerateCommand;
use super::learn::LearnCommand;
use super::output::{Ending, Written};
use super::paper::PaperCommand;
use super::run::RunCommand;
use super::simulate::SimulateCommand;
use super::solve::SolveCommand;
use super::sweep::SweepCommand;
use super::theory::TheoryCommand;
use super::tune::TuneCommand;
use super::{repeat, warnings};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::output::progress;
use crate::runtime::Steering;

#[derive(Parser)]
#[command(
    version,
    about,
    max_term_width = 110,
    after_help = "Start with:\n  tieline run mixed --fault delay,seconds=0.4"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(RunCommand),
    Learn(LearnCommand),
    Simulate(SimulateCommand),
    Solve(SolveCommand),
    Design(DesignCommand),
    Tune(TuneCommand),
    Analyze(AnalyzeCommand),
    Contingency(ContingencyCommand),
    Sweep(SweepCommand),
    Paper(PaperCommand),
    Theory(TheoryCommand),
    #[cfg(feature = "nats")]
    Node(super::node::NodeCommand),
    #[cfg(feature = "nats")]
    Worker(super::worker::WorkerCommand),
    #[cfg(feature = "watch")]
    Watch(super::watch::WatchCommand),
    Check(CheckCommand),
    Generate(GenerateCommand),
    Import(ImportCommand),
    Export(ExportCommand),
    Report(ReportCommand),
    /// Write a shell's completions to standard output
    #[command(after_help = "Example:\n  tieline completions bash > ~/.local/share/bash-completion/completions/tieline")]
    Completions {
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Whether it waits for others, and has no job of its own whose progress could be shown.
    fn is_server(&self) -> bool {
        match self {
            #[cfg(feature = "nats")]
            Self::Node(command) => !command.coordinator,
            #[cfg(feature = "nats")]
            Self::Worker(_) => true,
            #[cfg(feature = "watch")]
            Self::Watch(_) => true,
            _ => false,
        }
    }

    fn execute(self) -> Result<Ending> {
        match self {
            Self::Run(command) => command.execute(),
            Self::Learn(command) => command.execute(),
            Self::Simulate(command) => command.execute(None),
            Self::Solve(command) => command.execute(),
            Self::Tune(command) => command.execute(),
            Self::Analyze(command) => command.execute(),
            Self::Contingency(command) => command.execute(),
            Self::Design(command) => command.execute(),
            Self::Sweep(command) => command.execute(),
            Self::Paper(command) => command.execute(),
            Self::Theory(command) => command.execute(),
            #[cfg(feature = "nats")]
            Self::Node(command) => command.execute(),
            #[cfg(feature = "nats")]
            Self::Worker(command) => command.execute(),
            Self::Generate(command) => command.execute(),
            Self::Import(command) => command.execute(),
            Self::Export(command) => command.execute(),
            Self::Report(command) => command.execute(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "tieline", &mut script);
                Ok(Ending::Text(String::from_utf8_lossy(&script).into()))
            }
            #[cfg(feature = "watch")]
            Self::Watch(command) => command.execute(),
            Self::Check(command) => command.execute(),
        }
    }
}

fn parse(arguments: Vec<OsString>) -> std::result::Result<(Cli, ArgMatches), clap::Error> {
    let matches = Cli::command().try_get_matches_from(arguments)?;
    Ok((Cli::from_arg_matches(&matches)?, matches))
}

/// For the library: runs a job and writes its files, but prints nothing and leaves the signals alone.
pub fn carry_out(arguments: &[OsString], steering: Option<Steering>) -> Result<Written> {
    let mut arguments = [&["tieline".into()], arguments].concat();
    if steering.is_some() && arguments.get(1).is_some_and(|command| command == "simulate") {
        arguments.insert(2, "--gain=zero".into());
    }
    let (cli, matches) = parse(arguments).map_err(|usage| {
        let text = usage.to_string();
        let cause = text.split("\nUsage:").next().and_then(|text| text.split("\nFor more").next()).unwrap_or("");
        Error::input(cause.trim_start_matches("error:").trim())
    })?;
    let is_repeatable = steering.is_none();
    let ending = match (cli.command, steering) {
        (Command::Simulate(command), steering) => command.execute(steering),
        (_, Some(_)) => Err(Error::input("only `simulate` can be steered")),
        (command, _) if command.is_server() => Err(Error::input("this command is no job, since it does not end")),
        (command, _) => command.execute(),
    };
    interrupt::check()?;
    ending?.write(&|folder| if is_repeatable { repeat::write(&Cli::command(), &matches, folder) } else { Ok(()) })
}

/// Runs the `tieline` program on these arguments, of which the first is the program's name.
///
/// The exit code is 0 for a job done, 1 for a job that failed, and 2 for bad input.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let (cli, matches) = match parse(arguments.into_iter().map(Into::into).collect()) {
        Ok(parsed) => parsed,
        Err(usage) => {
            usage.print().ok();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    let is_server = cli.command.is_server();
    warnings::install(is_server);
    #[cfg(unix)]
    interrupt::install();
    let finish = |ending: Ending| {
        ending.print(&|folder| repeat::write(&Cli::command(), &matches, folder)).map(|()| ExitCode::SUCCESS)
    };
    let ending = if is_server { cli.command.execute() } else { progress::shown(|| cli.command.execute()) };
    ending.and_then(finish).unwrap_or_else(|error| {
        writeln!(std::io::stderr(), "error: {error}").ok();
        ExitCode::from(error.exit_code())
    })
}
