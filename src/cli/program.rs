//! The commands, and how the program ends.

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{ArgMatches, Command, FromArgMatches, Subcommand};

use super::flags::Flags;
use super::generate::GenerateCommand;
use super::job::{JobCommand, job_command};
use super::output::{Ending, install_warnings};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, Origin};
use crate::interrupt;
use crate::jobs::catalogue::JobKind;
use crate::jobs::context::JobContext;
use crate::jobs::context::OwnController;
use crate::jobs::import::{self, ImportRequest};
use crate::output::progress;

// The commands that are no jobs.
#[derive(Subcommand)]
enum Tool {
    #[cfg(feature = "devices")]
    Agent(super::agent::AgentCommand),
    #[cfg(feature = "nats")]
    Node(super::node::NodeCommand),
    #[cfg(feature = "nats")]
    Worker(super::worker::WorkerCommand),
    #[cfg(feature = "watch")]
    Watch(super::watch::WatchCommand),
    Generate(GenerateCommand),
    Import(Flags<ImportRequest>),
    /// Write a shell's completions to standard output
    #[command(after_help = "Example:\n  tieline completions bash > ~/.local/share/bash-completion/completions/tieline")]
    Completions {
        shell: clap_complete::Shell,
    },
}

enum Parsed {
    Job(JobCommand),
    /// A command that is not a job, with the matches of its own arguments.
    Tool(Tool, ArgMatches),
}

pub(super) fn program() -> Command {
    Tool::augment_subcommands(Command::new("tieline").subcommands(JobKind::all().map(job_command)))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .max_term_width(110)
        .after_help("Start with:\n  tieline run mixed --fault delay,seconds=0.4")
}

impl Parsed {
    fn from(arguments: Vec<OsString>) -> clap::error::Result<Self> {
        let matches = program().try_get_matches_from(arguments)?;
        let inner = matches.subcommand().map(|(_, inner)| inner.clone()).unwrap_or_default();
        match JobCommand::within(&matches) {
            Some(job) => Ok(Self::Job(job)),
            None => Ok(Self::Tool(Tool::from_arg_matches(&matches)?, inner)),
        }
    }

    /// Whether the command serves others, and has no job of its own whose progress could be shown.
    fn is_server(&self) -> bool {
        match self {
            #[cfg(feature = "devices")]
            Self::Tool(Tool::Agent(_), _) => true,
            #[cfg(feature = "nats")]
            Self::Tool(Tool::Node(command), _) => !command.coordinator,
            #[cfg(feature = "nats")]
            Self::Tool(Tool::Worker(_), _) => true,
            #[cfg(feature = "watch")]
            Self::Tool(Tool::Watch(_), _) => true,
            _ => false,
        }
    }

    fn execute(self) -> Result<Ending> {
        match self {
            Self::Job(job) => job.execute(JobContext::default()),
            #[cfg(feature = "devices")]
            Self::Tool(Tool::Agent(command), _) => command.execute(),
            #[cfg(feature = "nats")]
            Self::Tool(Tool::Node(command), inner) => command.execute(JobCommand::within(&inner)),
            #[cfg(feature = "nats")]
            Self::Tool(Tool::Worker(command), _) => command.execute(),
            #[cfg(feature = "watch")]
            Self::Tool(Tool::Watch(command), _) => command.execute(),
            Self::Tool(Tool::Generate(command), _) => command.execute(),
            Self::Tool(Tool::Import(flags), _) => import::run(flags.read()?).map(Ending::Text),
            Self::Tool(Tool::Completions { shell }, _) => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut program(), "tieline", &mut script);
                Ok(Ending::Text(String::from_utf8_lossy(&script).into()))
            }
        }
    }
}

/// For the library: runs a command and writes its files, but prints nothing and leaves the signals alone.
pub fn carry_out(
    arguments: &[OsString],
    network: Option<NetworkFile>,
    controllers: Vec<OwnController>,
) -> Result<Ending> {
    let parsed = Parsed::from([&["tieline".into()], arguments].concat()).map_err(|usage| {
        let text = usage.to_string();
        let cause = text.split("\nUsage:").next().and_then(|text| text.split("\nFor more").next()).unwrap_or("");
        Error::input(cause.trim_start_matches("error:").trim())
    })?;
    match parsed {
        Parsed::Job(mut job) => {
            if let Some(file) = network {
                if !matches!(job.origin, Origin::Unnamed) {
                    return Err(Error::input("this job has two networks").help("leave the one in its arguments out"));
                }
                job.origin = Origin::Read(file);
            }
            job.execute(JobContext { controllers, ..JobContext::default() })
        }
        _ if !controllers.is_empty() || network.is_some() => {
            Err(Error::input("this command takes no network and no steering"))
        }
        tool if tool.is_server() => Err(Error::input("this command is no job, since it does not end")),
        tool => tool.execute(),
    }
}

/// Runs the `tieline` program on these arguments, of which the first is the program's name.
///
/// The exit code is 0 for a job done, 1 for a job that failed, and 2 for bad input.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let parsed = match Parsed::from(arguments.into_iter().map(Into::into).collect()) {
        Ok(parsed) => parsed,
        Err(usage) => {
            usage.print().ok();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    let is_server = parsed.is_server();
    install_warnings(is_server);
    #[cfg(unix)]
    {
        interrupt::install();
        super::output::keep_stdout_from_fmus();
    }
    let ending = if is_server { parsed.execute() } else { progress::shown(|| parsed.execute()) };
    // A thread that has not ended, such as a node's after a failure, may still have an unpacked FMU.
    interrupt::tidy_up(&mut interrupt::lock_unfinished());
    ending.and_then(Ending::print).map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        writeln!(std::io::stderr(), "error: {error}").ok();
        ExitCode::from(error.exit_code())
    })
}
