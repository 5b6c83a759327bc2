//! Independent experiments, each described in full, so that any thread can run any of them.

use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::gains;
use super::learn::{self, learn};
use super::recorder::{Tape, record};
use super::session::Watchers;
use super::simulate::Test;
use crate::analysis::{Loop, Model};
use crate::error::{Error, Result};
use crate::runtime::Engine;
use crate::scenario::{Gain, Phase, Request};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    /// A network file that refers to no other file.
    pub network: String,
    pub gain: Source,
    pub test: Test,
    pub seed: u64,
    /// Whether the exact figures are wanted too, where a formula exists.
    pub analyse: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Source {
    /// The text of a gain file.
    Given(String),
    Named(gains::Named),
    Learned {
        budget: Option<u64>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// Why the job has no figures, such as that no gain meets the bound.
    pub failure: Option<String>,
    pub cost: f64,
    pub risk: f64,
    pub peak_frequency: f64,
    /// State traffic per simulated second.
    pub messages: f64,
    pub bytes: f64,
    /// The spectral radius and, if the loop is stable, its cost and risk.
    pub exact: Option<(f64, Option<[f64; 2]>)>,
}

impl Job {
    pub fn run(&self) -> Finding {
        let nothing = Finding {
            cost: f64::NAN,
            risk: f64::NAN,
            peak_frequency: f64::NAN,
            messages: f64::NAN,
            bytes: f64::NAN,
            ..Finding::default()
        };
        self.attempt().unwrap_or_else(|error| Finding { failure: Some(error.message().into()), ..nothing })
    }

    fn attempt(&self) -> Result<Finding> {
        let (mut scenario, engine) = (Request::from_text(&self.network)?, Engine::new(self.seed, 1));
        self.test.check()?;
        let gain = match &self.gain {
            Source::Given(text) => Gain::from_text(text, &scenario.structure)?,
            Source::Named(name) => name.gain(&mut scenario)?,
            Source::Learned { budget } => {
                let settings = learn::Settings::paired(&scenario, *budget);
                let learned =
                    learn(&scenario, &settings, &engine, Watchers { progress: &mut |_| {}, checkpoints: None })?;
                learned.check.values.as_ref().ok_or_else(|| Error::failed("learning found no stable gain"))?;
                learned.gain
            }
        };
        let faults = scenario.faults_during(Phase::Test);
        let analysis = || Loop::new(&scenario, &gain, &faults)?.exact(&Model::new(&scenario)?);
        let exact = self.analyse.then(analysis).and_then(Result::ok);
        let seconds = scenario.dt * f64::from(self.test.ticks) * self.test.rollouts as f64;
        let recording = record(&scenario.into(), &gain, &faults, &self.test, &engine, Tape::blank())?;
        let (values, traffic) = (&recording.simulated.values, recording.simulated.traffic.state());
        Ok(Finding {
            failure: None,
            cost: values[0].mean(),
            risk: values[1].mean(),
            peak_frequency: recording.quality.iter().map(|quality| quality.peak_frequency).fold(f64::NAN, f64::max),
            messages: traffic.sent as f64 / seconds,
            bytes: traffic.bytes as f64 / seconds,
            exact: exact.map(|exact| (exact.spectral_radius, exact.values.map(|values| [values[0], values[1]]))),
        })
    }
}

/// Returns the findings in the order of the jobs. `progress` is told of each that ends.
pub fn run_here(jobs: &[Job], threads: usize, progress: &(dyn Fn() + Sync)) -> Vec<Finding> {
    let mut findings = vec![Finding::default(); jobs.len()];
    let queue = Mutex::new(jobs.iter().zip(&mut findings));
    let next = || queue.lock().ok()?.next();
    let work = || {
        while let Some((job, finding)) = next() {
            *finding = job.run();
            progress();
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot start, the others do its share.
        (1..threads.min(jobs.len())).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    findings
}
