//! The thread that owns the live run. It keeps the run in step with the wall clock, and answers the
//! server's calls in between.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use super::live::Live;
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::interrupt::Scope;
use crate::jobs::learn::{LearningSettings, Observers, learn};
use crate::model::{Iteration, StructuredGain};
use crate::runtime::Engine;

/// The longest time for which ticks keep a call waiting, or calls keep the ticks waiting.
const TIME_SLICE: Duration = Duration::from_millis(20);

pub struct WatchSettings {
    pub file: NetworkFile,
    /// If there is no gain, one is learned first.
    pub gain: Option<StructuredGain>,
    pub bound: Option<f64>,
    pub engine: Engine,
    pub token: Option<String>,
    pub paused: bool,
    /// Where a saved run goes, if not to a new folder.
    pub out: Option<PathBuf>,
}

#[derive(Default)]
pub struct Simulation {
    /// For each iteration: the rollouts so far, the cost and the risk.
    pub learning: Vec<(u64, f64, f64)>,
    pub bound: Option<f64>,
    /// What went wrong in learning.
    pub notice: Option<String>,
    pub live: Option<Live>,
}

type Call = Box<dyn FnOnce(&mut Simulation) + Send>;

#[derive(Clone)]
pub struct SimulationHandle(Sender<Call>);

impl SimulationHandle {
    /// Returns the handle and its threads, which end when the job is cancelled and no handle is left.
    pub fn open(mut settings: WatchSettings) -> std::io::Result<(Self, Vec<JoinHandle<()>>)> {
        let spawn = |work: Box<dyn FnOnce() + Send>| {
            let scope = Scope::current();
            Builder::new().spawn(move || scope.enter(work))
        };
        let ((sender, calls), bound) = (channel(), settings.bound);
        let handle = Self(sender);
        let mut threads = vec![spawn(Box::new(move || Simulation { bound, ..Simulation::default() }.serve(&calls)))?];
        match (settings.gain.take(), handle.clone()) {
            (Some(gain), handle) => handle.tell(move |simulation| simulation.begin(settings, gain)),
            (None, handle) => threads.push(spawn(Box::new(move || handle.learn(settings)))?),
        }
        Ok((handle, threads))
    }

    fn tell(&self, call: impl FnOnce(&mut Simulation) + Send + 'static) {
        self.0.send(Box::new(call)).ok();
    }

    pub async fn ask<T: Send + 'static>(&self, call: impl FnOnce(&mut Simulation) -> T + Send + 'static) -> Result<T> {
        let (answer, answered) = tokio::sync::oneshot::channel();
        self.tell(|simulation| _ = answer.send(call(simulation)));
        answered.await.map_err(|_| Error::failed("the run has ended unexpectedly"))
    }

    fn learn(&self, settings: WatchSettings) {
        let progress = &mut |iteration: &Iteration| {
            let [cost, risk] = settings.file.scenario.cost_and_risk(&iteration.values);
            let point = (iteration.rollouts, cost, risk);
            self.tell(move |simulation| simulation.learning.push(point));
        };
        let learned = learn(
            &settings.file.scenario,
            &LearningSettings::paired(&settings.file.scenario, None),
            &settings.engine,
            Observers { progress, checkpoints: None },
        );
        self.tell(|simulation| match learned {
            Ok(learned) => {
                simulation.notice = (!learned.succeeded()).then(|| {
                    "Learning did not end with a stable gain within the bounds. This is where it ended.".into()
                });
                simulation.bound = settings.file.scenario.of_risk(&learned.check.bounds).flatten();
                simulation.begin(settings, learned.gain);
            }
            Err(error) => simulation.notice = Some(format!("Learning failed: {}.", error.message())),
        });
    }
}

impl Simulation {
    fn begin(&mut self, settings: WatchSettings, gain: StructuredGain) {
        match Live::new(settings.file, gain, settings.engine.seed) {
            Ok(live) => self.live.insert(live).paused = settings.paused,
            Err(error) => self.notice = Some(format!("The run cannot begin: {}.", error.message())),
        }
    }

    fn serve(mut self, calls: &Receiver<Call>) {
        let (mut last, mut backlog) = (Instant::now(), 0.0);
        loop {
            let pause = if backlog >= 1.0 { Duration::ZERO } else { TIME_SLICE / 2 };
            let began = Instant::now();
            match calls.recv_timeout(pause) {
                Ok(call) => call(&mut self),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            while let Some(call) = (began.elapsed() < TIME_SLICE).then(|| calls.try_recv().ok()).flatten() {
                call(&mut self);
            }
            let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed().as_secs_f64();
            let Some(live) = &mut self.live else { continue };
            // The backlog of ticks is capped, so a machine that cannot keep up does not try to catch up later.
            let rate = live.speed / live.file.scenario.dt;
            backlog = if live.paused { 0.0 } else { f64::min(backlog + elapsed * rate, rate.max(2.0)) };
            while backlog >= 1.0 && !live.paused && last.elapsed() < TIME_SLICE {
                live.step();
                backlog -= 1.0;
            }
        }
    }
}
