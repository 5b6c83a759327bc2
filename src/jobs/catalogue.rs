//! The table of all jobs, through which the command line, `Job` and Python run a job by name.

use std::path::PathBuf;

use serde::Serialize;

use super::context::{JobContext, ThreadOptions};
use super::options::{Arguments, Declaration, OptionField, declarations, options, takes};
use super::{
    analyze, assess, beat, check, compare, contingency, design, export, identify, learn, paper, repeat, run, simulate,
    solve, sweep, theory, tune,
};
use crate::error::{Error, Result};
use crate::input::{NetworkRequest, Origin, Setting};
use crate::interrupt;
use crate::output::destination::Destination;
use crate::output::format::{bytes, counted};
use crate::output::outcome::Outcome;
use crate::runtime::TransportCounts;

options! {
    pub struct SettingOptions {
        /// Change a key of the network file, as in communication.links=full
        set: Vec<Setting> = takes("KEY=VALUE").unrecorded(),
    }
}

options! {
    pub struct NetworkOptions {
        settings: SettingOptions,
        /// Add a fault, as in cut,between=mg2:mg3,from=6.5,until=14 or loss,probability=0.3. The kinds are cut, partition,
        /// outage, loss, burst, delay, duplicate, corrupt, rate, crash, trace, jam, offset, sine, table, scale, noise, replay and trip.
        /// Add on=sensors or on=actuators, and agent=NAME, to strike there
        fault: Vec<String> = takes("SPEC").unrecorded(),
    }
}

options! {
    pub struct OutputOptions {
        /// The output folder. Earlier results in it are replaced when the job has succeeded
        out: Option<PathBuf> = takes("DIR").unrecorded(),
    }
}

impl NetworkOptions {
    pub fn request(self, origin: Origin) -> NetworkRequest {
        NetworkRequest { origin, settings: self.settings.set, faults: self.fault, ..NetworkRequest::default() }
    }
}

/// The common options that a job takes beside its own request. Each variant includes all earlier ones.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Takes {
    Nothing,
    Network,
    Faults,
    Hosts,
}

pub struct JobKind {
    pub name: &'static str,
    pub takes: Takes,
    /// The job's help text: what the job does, and after an empty line any notes and examples.
    pub about: &'static [&'static str],
    declare: fn() -> Vec<Declaration>,
    run: fn(&NetworkRequest, &Arguments, &mut JobContext) -> Result<Outcome>,
}

macro_rules! job {
    ($name:literal, $takes:ident, $request:ty, $run:expr) => {
        JobKind {
            name: $name,
            takes: Takes::$takes,
            about: <$request>::ABOUT,
            declare: declarations::<$request>,
            run: |network, arguments, context| {
                $run(network, &arguments.read::<$request>()?, context).map(Outcome::from)
            },
        }
    };
}

pub static JOBS: [JobKind; 16] = [
    job!("run", Hosts, run::RunRequest, run::run),
    job!("learn", Hosts, learn::LearnRequest, beat::run_learn),
    job!("simulate", Hosts, simulate::SimulateRequest, simulate::run),
    job!("assess", Hosts, assess::AssessRequest, assess::run),
    job!("solve", Faults, solve::SolveRequest, solve::run),
    job!("identify", Network, identify::IdentifyRequest, identify::run),
    job!("design", Faults, design::DesignRequest, design::run),
    job!("tune", Hosts, tune::TuneRequest, tune::run),
    job!("analyze", Faults, analyze::AnalyzeRequest, analyze::run),
    job!("contingency", Hosts, contingency::ContingencyRequest, contingency::run),
    job!("sweep", Hosts, sweep::SweepRequest, sweep::run),
    job!("paper", Nothing, paper::PaperRequest, |_, request, context| paper::run(request, context)),
    job!("theory", Network, theory::TheoryRequest, theory::run),
    job!("check", Faults, check::CheckRequest, check::run),
    job!("export", Network, export::ExportRequest, export::run),
    job!("report", Nothing, compare::ReportRequest, |_, request, context| compare::run(request, context)),
];

/// These jobs serve other processes, so no folder can repeat them, and Python has no function for them.
static REAL_TIME_JOBS: &[JobKind] = &[
    #[cfg(feature = "devices")]
    job!("emulate", Faults, super::emulate::EmulateRequest, super::emulate::run),
];

/// A job whose files have been written.
pub struct Written {
    pub outcome: Outcome,
    /// The default name and the actual path of each file that was written to a folder.
    pub paths: Vec<(String, PathBuf)>,
}

#[derive(Serialize)]
struct BrokerSummary {
    transport: TransportCounts,
}

impl JobKind {
    pub fn all() -> impl Iterator<Item = &'static Self> {
        JOBS.iter().chain(REAL_TIME_JOBS)
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::all().find(|job| job.name == name)
    }

    pub fn options(&self) -> Vec<Declaration> {
        let mut all = (self.declare)();
        match self.takes {
            Takes::Nothing => {}
            Takes::Network => all.extend(declarations::<SettingOptions>()),
            Takes::Faults | Takes::Hosts => all.extend(declarations::<NetworkOptions>()),
        }
        all.extend(declarations::<OutputOptions>());
        #[cfg(feature = "nats")]
        if self.takes == Takes::Hosts {
            all.extend(declarations::<super::brokered::BrokerOptions>());
        }
        all
    }

    /// Whether the job's positional arguments are files. The network is then given with `--like`.
    pub fn reads_files(&self) -> bool {
        (self.declare)().iter().any(|option| option.is_positional)
    }

    fn takes_all_advised(&self, outcome: &Outcome) -> bool {
        // `analyze` finds no gain, so its advice is for `solve`.
        let options = Self::named("solve").filter(|_| self.name == "analyze").unwrap_or(self).options();
        outcome.page.verdict.advised_options().all(|advised| options.iter().any(|option| option.name == advised.name))
    }

    /// Runs the job and writes its files. A folder in `arguments` overrides the destination in `context`.
    pub fn carry_out(&self, origin: Origin, arguments: &Arguments, mut context: JobContext) -> Result<Written> {
        if !context.controllers.is_empty() && !["simulate", "assess", "sweep", "contingency"].contains(&self.name) {
            return Err(Error::input(
                "only `simulate`, `assess`, `sweep` and `contingency` take a controller of your own",
            ));
        }
        if let Some(out) = arguments.read::<OutputOptions>()?.out {
            context.destination = Destination::Disk(Some(out));
        }
        #[cfg(feature = "nats")]
        if context.connect.is_none() {
            context.connect = arguments.read::<super::brokered::BrokerOptions>()?.connection(None)?;
        }
        let network = arguments.read::<NetworkOptions>()?.request(origin);
        let threads = arguments.read::<ThreadOptions>()?.count();
        let found = interrupt::with_threads(threads, || (self.run)(&network, arguments, &mut context));
        if interrupt::is_cancelled() {
            return Err(interrupt::interrupted());
        }
        let mut outcome = found?;
        debug_assert!(self.name == "report" || self.takes_all_advised(&outcome), "{:?}", outcome.page.verdict);
        if let Some(transport) = context.transport {
            let frames = counted(transport.frames_sent, "frame");
            let note = format!("{frames} from this process; {}", counted(transport.restarts, "restart"));
            outcome.card("Sent to the broker", bytes(transport.bytes_sent as f64), note);
            outcome.summarise(BrokerSummary { transport });
        }
        context.destination.stage(&outcome)?;
        // No command repeats a controller or a simulator of the user's own, and logs are too large to copy.
        if let Some(file) = outcome.network.as_ref().filter(|file| file.scenario.attached_simulator().is_none())
            && context.controllers.is_empty()
            && !self.reads_files()
            && REAL_TIME_JOBS.iter().all(|job| job.name != self.name)
        {
            repeat::write(
                self.name,
                self.takes > Takes::Nothing,
                &self.options(),
                arguments,
                file,
                &mut context.destination,
            )?;
        }
        Ok(Written { paths: context.destination.publish()?, outcome })
    }
}
