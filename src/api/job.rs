//! Any job of the program, within this process.

use std::ffi::OsString;
use std::io;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use super::network::Network;
use crate::cli::{self, Ending};
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::interrupt::{self, Scope};
use crate::model::Tick;
use crate::output::progress;
use crate::output::verdict::Caller;
use crate::runtime::UserController;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);
/// The stack size of a job's thread, in bytes. It equals that of a program's main thread.
const STACK_SIZE: usize = 8 << 20;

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

enum Message {
    Warning(String),
    Tick(Tick, Vec<f64>, Sender<Vec<f64>>),
    Ended,
}

impl Job {
    /// The arguments begin with the command. Commands that serve until they are stopped, such as `watch`, are refused.
    pub fn new(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { arguments: arguments.into_iter().map(Into::into).collect(), network: None, is_steered: false }
    }

    /// Makes the job use this network. The arguments must then name no network.
    pub fn on(self, network: &Network) -> Self {
        Self { network: Some(network.0.clone()), ..self }
    }

    /// For `simulate`, with no `--gain`: the caller gives the inputs of all rollouts, at each [`JobEvent::Tick`].
    pub fn steered(self) -> Self {
        Self { is_steered: true, ..self }
    }

    /// Runs the job on other threads, and calls `supervise` on this one. If `supervise` returns `Break`, the job soon
    /// ends with an error and publishes nothing. Either way, the job's threads have ended when this method returns.
    pub fn run(&self, mut supervise: impl FnMut(JobEvent) -> ControlFlow<()>) -> Result<JobOutput> {
        let Self { arguments, network, is_steered } = self.clone();
        let work = move |controller| cli::carry_out(&arguments, network, controller);
        Ok(match supervised(is_steered, None, work, &mut supervise)? {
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

/// Runs `work` on another thread under `supervise`, as [`Job::run`] runs its command.
/// A cancelled job that has not ended within the `patience` is left to itself, since a simulator may hang for ever.
pub fn supervised<T: Send + 'static>(
    is_steered: bool,
    patience: Option<Duration>,
    work: impl FnOnce(Option<UserController>) -> Result<T> + Send + 'static,
    supervise: &mut dyn FnMut(JobEvent) -> ControlFlow<()>,
) -> Result<T> {
    let (sender, messages) = mpsc::channel();
    let (scope, controller) = (scope_with(sender.clone()), is_steered.then(|| joint_controller(sender.clone())));
    let (job, (result, ending)) = (scope.clone(), mpsc::channel());
    let work = move || {
        let _ending = EndNotice(sender);
        result.send(job.enter(|| work(controller))).ok();
    };
    let worker = std::thread::Builder::new().stack_size(STACK_SIZE).spawn(work);
    let worker = worker.map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
    let mut next_progress = Instant::now() + PROGRESS_INTERVAL;
    let mut serve = || loop {
        if Instant::now() >= next_progress {
            let (line, percent) = progress::within(&scope);
            supervise(JobEvent::Progress { line: &line, percent })?;
            next_progress = Instant::now() + PROGRESS_INTERVAL;
        }
        match messages.recv_timeout(next_progress.saturating_duration_since(Instant::now())) {
            Ok(Message::Warning(text)) => supervise(JobEvent::Warning(&text))?,
            Ok(Message::Tick(tick, observations, answer)) => {
                let mut inputs = Vec::new();
                supervise(JobEvent::Tick { tick, observations: &observations, inputs: &mut inputs })?;
                answer.send(inputs).ok();
            }
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Message::Ended) | Err(RecvTimeoutError::Disconnected) => return ControlFlow::Continue(()),
        }
    };
    if serve().is_break() {
        scope.cancel();
    }
    // Dropping the receiver makes a tick that still waits for its inputs fail, so that the job can end.
    drop(messages);
    let written = ending.recv_timeout(patience.unwrap_or(Duration::MAX));
    if !matches!(written, Err(RecvTimeoutError::Timeout)) {
        worker.join().ok();
    }
    if scope.is_cancelled() {
        return Err(interrupt::interrupted());
    }
    written.map_err(|_| Error::failed("the job ended unexpectedly"))?
}

/// Sends `Message::Ended` when dropped, even after a panic.
struct EndNotice(Sender<Message>);

impl Drop for EndNotice {
    fn drop(&mut self) {
        self.0.send(Message::Ended).ok();
    }
}

fn joint_controller(sender: Sender<Message>) -> UserController {
    UserController::Joint(Arc::new(move |tick, observations| {
        let (answer, inputs) = mpsc::channel();
        sender.send(Message::Tick(tick, observations, answer)).ok();
        inputs.recv().map_err(|_| interrupt::interrupted())
    }))
}

/// Does `work` on this thread, and returns its warnings too.
#[cfg(feature = "python")]
pub fn with_warnings<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    let (sender, messages) = mpsc::channel();
    let result = scope_with(sender).enter(work);
    let warning = |message| {
        if let Message::Warning(text) = message { Some(crate::jobs::keywords::with_keywords(&text)) } else { None }
    };
    (result, messages.try_iter().filter_map(warning).collect())
}

fn scope_with(sender: Sender<Message>) -> Scope {
    let subscriber = tracing_subscriber::fmt()
        .with_writer(move || WarningWriter(sender.clone()))
        .with_max_level(tracing::Level::WARN)
        .without_time()
        .with_level(false)
        .with_target(false);
    Scope::new(subscriber.finish().into())
}

struct WarningWriter(Sender<Message>);

impl io::Write for WarningWriter {
    /// Each call receives one whole warning.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(Message::Warning(String::from_utf8_lossy(bytes).trim().into())).ok();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
