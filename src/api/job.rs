//! Any job of the program, within this process.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use super::controller::{Controller, per_agent};
use super::network::Network;
use super::supervision::{Call, supervised};
use crate::cli::{self, Ending};
use crate::error::Result;
use crate::input::NetworkFile;
use crate::jobs::context::OwnController;
use crate::output::verdict::Caller;
use crate::runtime::ControllerHabits;

/// A command line, carried out as the program would: with the same files and bytes, but printing nothing.
///
/// ```
/// use std::ops::ControlFlow;
///
/// let finished = tieline::Job::new(["check", "valley"]).run(|_| ControlFlow::Continue(()))?;
/// assert!(finished.text.contains(r#""units": 4"#));
/// # Ok::<(), tieline::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Job {
    arguments: Vec<OsString>,
    network: Option<NetworkFile>,
    is_steered: bool,
    /// Without the assertion, `catch_unwind` would refuse every job.
    controllers: Vec<Arc<AssertUnwindSafe<OwnController>>>,
}

/// What a running job tells its caller.
#[derive(Debug)]
#[non_exhaustive]
pub enum JobEvent<'a> {
    /// The job's progress, which is reported about twenty times a second.
    #[non_exhaustive]
    Progress {
        /// A line of text that describes the job's current stage.
        line: &'a str,
        /// How much of the stage is done, if its length is known.
        percent: Option<u64>,
    },
    /// A warning that the program would write to standard error. The same warning may come again.
    Warning(&'a str),
    /// A [steered](Job::steered) job waits for a tick's inputs.
    #[non_exhaustive]
    Tick {
        /// The number of the tick, from 0.
        tick: u32,
        /// The agents' observations, in the same order as in an [`Episode`](crate::Episode).
        observations: &'a [f64],
        /// The caller fills this with the agents' inputs, in the order that an episode takes them.
        inputs: &'a mut Vec<f64>,
    },
}

/// The result of a finished job.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JobOutput {
    /// The summary in JSON; or what `generate` and `import` write.
    pub text: String,
    /// Each file's usual name, and where it is.
    pub files: Vec<(String, PathBuf)>,
    /// Why the job counts as failed, though it has figures to show.
    pub failure: Option<String>,
}

impl Job {
    /// The arguments begin with the command. Commands that serve until they are stopped, such as `watch`, are refused.
    pub fn new(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            arguments: arguments.into_iter().map(Into::into).collect(),
            network: None,
            is_steered: false,
            controllers: Vec::new(),
        }
    }

    /// Makes the job use this network. The arguments must then name no network.
    pub fn on(self, network: &Network) -> Self {
        Self { network: Some(network.0.clone()), ..self }
    }

    /// Adds a controller of your own, which the report calls `name`. `make` is called with an agent's position, for each
    /// rollout. `simulate`, `sweep` and `contingency` take one in place of `--gain`, and `assess` takes any number beside it.
    pub fn with_controller<C: Controller + 'static>(
        mut self,
        name: &str,
        make: impl Fn(usize) -> C + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        let on_network = Arc::new(move |file: &NetworkFile| per_agent(file.scenario.clone(), make.clone()));
        self.controllers.push(Arc::new(AssertUnwindSafe(OwnController { name: name.into(), on_network })));
        self
    }

    /// In place of `--gain`, the caller gives the inputs of all rollouts, at each [`JobEvent::Tick`]. `simulate` has one
    /// run. `assess`, `sweep` and `contingency` have many, each of which begins with tick 0.
    pub fn steered(self) -> Self {
        Self { is_steered: true, ..self }
    }

    /// Runs the job on other threads, and calls `supervise` on this one. If `supervise` returns `Break`, the job soon
    /// ends with an error and publishes nothing. Either way, the job's threads have ended when this method returns.
    pub fn run(&self, mut supervise: impl FnMut(JobEvent) -> ControlFlow<()>) -> Result<JobOutput> {
        let Self { arguments, network, is_steered, controllers } = self.clone();
        let work = move |mut steered: Vec<_>| {
            steered.extend(controllers.iter().map(|controller| controller.0.clone()));
            cli::carry_out(&arguments, network, steered)
        };
        let mut forward = |call: Call| match call {
            Call::Progress { line, percent } => supervise(JobEvent::Progress { line, percent }),
            Call::Warning(text) => supervise(JobEvent::Warning(text)),
            Call::Begin(..) => ControlFlow::Continue(()),
            Call::Ask { tick, observations, answer, .. } => {
                supervise(JobEvent::Tick { tick, observations, inputs: &mut answer.values })
            }
        };
        let steered = Vec::from_iter(is_steered.then(|| ("your controller".into(), ControllerHabits::default())));
        Ok(match supervised(steered, None, work, &mut forward)? {
            Ending::Text(text) => JobOutput { text, files: Vec::new(), failure: None },
            Ending::Results { written, .. } => {
                let outcome = written.outcome;
                JobOutput {
                    text: outcome.summary_text(),
                    files: written.paths,
                    failure: outcome.failure(Caller::Program),
                }
            }
        })
    }
}
