//! The command of a job.

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use super::flags::{NetworkArgument, described, given};
use super::output::Ending;
use crate::error::Result;
use crate::input::Origin;
use crate::jobs::catalogue::{JobKind, Takes};
use crate::jobs::context::JobContext;
use crate::jobs::options::Arguments;
use crate::output::destination::Destination;

pub struct JobCommand {
    kind: &'static JobKind,
    pub origin: Origin,
    arguments: Arguments,
    json: bool,
}

pub fn job_command(kind: &JobKind) -> Command {
    let command = Command::new(kind.name);
    let command = if kind.takes > Takes::Nothing { NetworkArgument::augment_args(command) } else { command };
    let like = |network: Arg| {
        let help =
            "The network that gives the agents, names, links, weights and bounds. Nothing of its physics is used";
        network.long("like").help(help)
    };
    let command =
        if kind.takes > Takes::Nothing && kind.reads_files() { command.mut_arg("network", like) } else { command };
    let json = Arg::new("json").long("json").action(ArgAction::SetTrue).help("Print the summary as one JSON object");
    let with_default = |out: Arg| {
        let help = format!("{} [default: a new one in results/]", out.get_help().cloned().unwrap_or_default());
        out.help(help)
    };
    described(command, kind.about, &kind.options()).mut_arg("out", with_default).arg(json)
}

impl JobCommand {
    /// Returns the matched subcommand, if it is a job.
    pub fn within(matches: &ArgMatches) -> Option<Self> {
        let (name, matches) = matches.subcommand()?;
        let kind = JobKind::named(name)?;
        let network = (kind.takes > Takes::Nothing).then(|| NetworkArgument::from_arg_matches(matches).ok()).flatten();
        let origin = network.map(NetworkArgument::origin).unwrap_or_default();
        Some(Self { kind, origin, arguments: given(&kind.options(), matches), json: matches.get_flag("json") })
    }

    /// The command of the job `name`, with no flags.
    #[cfg(feature = "nats")]
    pub fn plain(name: &str) -> Option<Self> {
        Some(Self {
            kind: JobKind::named(name)?,
            origin: Origin::Unnamed,
            arguments: Arguments::default(),
            json: false,
        })
    }

    pub fn execute(self, context: JobContext) -> Result<Ending> {
        let context = JobContext { destination: Destination::Disk(None), ..context };
        Ok(Ending::Results {
            written: self.kind.carry_out(self.origin, &self.arguments, context)?.into(),
            json: self.json,
        })
    }
}
