//! Runs a job on another thread, and brings its progress, its warnings and its questions to the caller's thread.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::interrupt::{self, Scope};
use crate::jobs::context::OwnController;
use crate::model::Tick;
use crate::output::progress;
use crate::runtime::{Answer, ControllerHabits, JointController, Question, UserController};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);

/// The stack size of a job's thread, in bytes. It equals that of a program's main thread.
const STACK_SIZE: usize = 8 << 20;

/// What a running job tells or asks its caller.
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub enum Call<'a> {
    Progress {
        line: &'a str,
        percent: Option<u64>,
    },
    Warning(&'a str),
    /// The caller's controller at this position begins a run on this network. All later questions are for it.
    Begin(usize, NetworkFile),
    Ask {
        question: Question,
        tick: Tick,
        observations: &'a [f64],
        answer: &'a mut Answer,
    },
}

enum Message {
    Warning(String),
    Begin(usize, NetworkFile),
    Ask(Question, Tick, Vec<f64>, Sender<Answer>),
    Ended,
}

/// Runs `work` on another thread under `supervise`. The work gets a stand-in for each of the caller's `controllers`.
/// A cancelled job that has not ended within the `patience` is left to itself, since a simulator may hang for ever.
pub fn supervised<T: Send + 'static>(
    controllers: Vec<(String, ControllerHabits)>,
    patience: Option<Duration>,
    work: impl FnOnce(Vec<OwnController>) -> Result<T> + Send + 'static,
    supervise: &mut dyn FnMut(Call) -> ControlFlow<()>,
) -> Result<T> {
    let (sender, messages) = mpsc::channel();
    let stand_in = |(position, (name, habits))| {
        let sender = sender.clone();
        let on_network = move |file: &NetworkFile| {
            UserController::Joint(Arc::new(CallersController {
                position,
                habits,
                file: file.clone(),
                sender: sender.clone(),
            }))
        };
        OwnController { name, on_network: Arc::new(on_network) }
    };
    let (controllers, scope) =
        (controllers.into_iter().enumerate().map(stand_in).collect(), scope_with(sender.clone()));
    let (job, (result, ending)) = (scope.clone(), mpsc::channel());
    let work = move || {
        let _ending = EndNotice(sender);
        result.send(job.enter(|| work(controllers))).ok();
    };
    let worker = std::thread::Builder::new().stack_size(STACK_SIZE).spawn(work);
    let worker = worker.map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;

    let mut next_progress = Instant::now() + PROGRESS_INTERVAL;
    let mut serve = || loop {
        if Instant::now() >= next_progress {
            let (line, percent) = progress::within(&scope);
            supervise(Call::Progress { line: &line, percent })?;
            next_progress = Instant::now() + PROGRESS_INTERVAL;
        }
        match messages.recv_timeout(next_progress.saturating_duration_since(Instant::now())) {
            Ok(Message::Warning(text)) => supervise(Call::Warning(&text))?,
            Ok(Message::Begin(position, file)) => supervise(Call::Begin(position, file))?,
            Ok(Message::Ask(question, tick, observations, reply)) => {
                let mut answer = Answer::default();
                supervise(Call::Ask { question, tick, observations: &observations, answer: &mut answer })?;
                reply.send(answer).ok();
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

struct CallersController {
    position: usize,
    habits: ControllerHabits,
    file: NetworkFile,
    sender: Sender<Message>,
}

impl JointController for CallersController {
    fn habits(&self) -> ControllerHabits {
        self.habits
    }

    fn begin(&self) -> Result<()> {
        self.sender.send(Message::Begin(self.position, self.file.clone())).map_err(|_| interrupt::interrupted())
    }

    fn ask(&self, question: Question, tick: Tick, observations: Vec<f64>) -> Result<Answer> {
        let (reply, answer) = mpsc::channel();
        self.sender.send(Message::Ask(question, tick, observations, reply)).ok();
        answer.recv().map_err(|_| interrupt::interrupted())
    }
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
