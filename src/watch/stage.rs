//! The thread that owns the live run. It keeps the run in step with the wall clock, and does errands
//! for the server in between.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::Builder;
use std::time::{Duration, Instant};

use super::live::Live;
use crate::coordinator::Iteration;
use crate::error::{Error, Result};
use crate::runtime::Engine;
use crate::scenario::{Gain, Scenario};
use crate::study::learn::{Settings, learn};
use crate::study::session::Watchers;

/// The longest that ticks keep an errand waiting, and errands the ticks.
const TURN: Duration = Duration::from_millis(20);

pub struct Show {
    pub scenario: Scenario,
    /// Without one, it is learned first.
    pub gain: Option<Gain>,
    pub bound: Option<f64>,
    pub engine: Engine,
    pub token: Option<String>,
    pub paused: bool,
    /// Where a saved run goes, if not to a new folder.
    pub out: Option<PathBuf>,
}

#[derive(Default)]
pub struct Stage {
    /// Rollouts, cost and risk of each iteration.
    pub learning: Vec<(u64, f64, f64)>,
    pub bound: Option<f64>,
    /// What went wrong in learning.
    pub notice: Option<String>,
    pub live: Option<Live>,
}

type Errand = Box<dyn FnOnce(&mut Stage) + Send>;

/// How other threads reach the stage.
#[derive(Clone)]
pub struct StageDoor(Sender<Errand>);

impl StageDoor {
    pub fn open(mut show: Show) -> std::io::Result<Self> {
        let ((sender, errands), bound) = (channel(), show.bound);
        let door = Self(sender);
        Builder::new().spawn(move || Stage { bound, ..Stage::default() }.perform(&errands))?;
        match (show.gain.take(), door.clone()) {
            (Some(gain), door) => door.tell(move |stage| stage.begin(show, gain)),
            (None, door) => _ = Builder::new().spawn(move || door.learn(show))?,
        }
        Ok(door)
    }

    fn tell(&self, errand: impl FnOnce(&mut Stage) + Send + 'static) {
        self.0.send(Box::new(errand)).ok();
    }

    pub async fn ask<T: Send + 'static>(&self, errand: impl FnOnce(&mut Stage) -> T + Send + 'static) -> Result<T> {
        let (answer, answered) = tokio::sync::oneshot::channel();
        self.tell(|stage| _ = answer.send(errand(stage)));
        answered.await.map_err(|_| Error::failed("the run has ended unexpectedly"))
    }

    fn learn(&self, show: Show) {
        let progress = &mut |iteration: &Iteration| {
            let point = (iteration.rollouts, iteration.values[0], iteration.values[1]);
            self.tell(move |stage| stage.learning.push(point));
        };
        let learned = learn(
            &show.scenario,
            &Settings::paired(&show.scenario, None),
            &show.engine,
            Watchers { progress, checkpoints: None },
        );
        self.tell(|stage| match learned {
            Ok(learned) => {
                stage.notice = (!learned.succeeded())
                    .then(|| "Learning found no stable gain within the bounds. This is where it ended.".into());
                stage.bound = learned.check.bounds[0];
                stage.begin(show, learned.gain);
            }
            Err(error) => stage.notice = Some(format!("Learning failed: {}.", error.message())),
        });
    }
}

impl Stage {
    fn begin(&mut self, show: Show, gain: Gain) {
        self.live.insert(Live::new(show.scenario, gain, show.engine.seed)).paused = show.paused;
    }

    fn perform(mut self, errands: &Receiver<Errand>) {
        let (mut last, mut owed) = (Instant::now(), 0.0);
        loop {
            let (pause, began) = (if owed >= 1.0 { Duration::ZERO } else { TURN / 2 }, Instant::now());
            match errands.recv_timeout(pause) {
                Ok(errand) => errand(&mut self),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            while let Some(errand) = (began.elapsed() < TURN).then(|| errands.try_recv().ok()).flatten() {
                errand(&mut self);
            }
            let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed().as_secs_f64();
            let Some(live) = &mut self.live else { continue };
            // What the machine cannot keep up with is forgiven.
            let rate = live.speed / live.scenario.dt;
            owed = if live.paused { 0.0 } else { f64::min(owed + elapsed * rate, rate.max(2.0)) };
            while owed >= 1.0 && !live.paused && last.elapsed() < TURN {
                live.step();
                owed -= 1.0;
            }
        }
    }
}
