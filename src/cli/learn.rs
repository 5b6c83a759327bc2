use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;

use super::engine::{BrokerOptions, EngineOptions};
use super::method::MethodOptions;
use super::options::{FaultOptions, NetworkOptions, not_negative};
use super::output::{Ending, OutputOptions, progress_bar};
use crate::error::{Error, Result};
use crate::report::{self, Folder};
use crate::runtime::Engine;
use crate::scenario::{Phase, Scenario};
use crate::study::checkpoint::{Checkpoints, Task};
use crate::study::gains;
use crate::study::learn::{Learned, Method, Settings, learn};
use crate::study::session::Watchers;

/// Learn a gain from rollouts, without a model
#[derive(Args)]
#[command(after_help = "Example:\n  tieline learn mixed --budget 60000 --out learned")]
pub struct Learn {
    #[command(flatten)]
    pub learning: LearningOptions,
    #[command(flatten)]
    pub broker: BrokerOptions,
}

/// What `learn` and `run` share.
#[derive(Args)]
pub struct LearningOptions {
    #[command(flatten)]
    network: NetworkOptions,
    #[command(flatten)]
    faults: FaultOptions,
    /// The most rollouts to spend, set-up and checks included [default: until the gain has settled;
    /// 2400000 for one-point]
    #[arg(long, value_name = "ROLLOUTS")]
    budget: Option<u64>,
    /// The gain to start from: a file, or start, zero, lqr or optimal. It is halved until it is stable
    #[arg(long, value_name = "G", default_value = "start")]
    start: PathBuf,
    /// Go on from the checkpoint in this output folder, which has the network, the seed and the method
    #[arg(long, value_name = "DIR")]
    resume: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "S", default_value_t = 10.0, value_parser = not_negative)]
    checkpoint_every: f64,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    pub output: OutputOptions,
    #[command(flatten)]
    method: MethodOptions,
}

/// Learning that is ready to begin, or to go on.
pub struct Learning {
    pub scenario: Arc<Scenario>,
    pub engine: Engine,
    pub folder: Folder,
    settings: Settings,
    checkpoints: std::cell::RefCell<Checkpoints>,
}

impl Learn {
    pub fn execute(self) -> Result<Ending> {
        let learning = self.learning.prepare("learn", Phase::Learning)?;
        let scenario = &learning.scenario;
        let outcome = self.broker.conduct(learning.engine.clone(), scenario, |engine| {
            Ok(report::learned(scenario, &learning.learn(engine)?))
        })?;
        self.learning.output.deliver(outcome, Some(learning.folder))
    }
}

impl LearningOptions {
    /// `phase` is when the faults of the flags apply, unless they say so themselves.
    pub fn prepare(&self, command: &str, phase: Phase) -> Result<Learning> {
        let interval = Duration::from_secs_f64(self.checkpoint_every.min(1e9));
        let (scenario, settings, folder, checkpoints) = match &self.resume {
            Some(path) => {
                let checkpoints = Checkpoints::open(path, interval)?;
                let (scenario, settings) = checkpoints.task.unpack()?;
                self.agrees_with(&checkpoints.task, &scenario, phase)?;
                (scenario, settings, self.output.folder_or(path)?, checkpoints)
            }
            None => {
                let mut scenario = self.network.load(&self.faults, phase)?;
                let settings = self.settings(&mut scenario)?;
                let folder = self.output.folder(command, &scenario)?;
                let checkpoints =
                    Checkpoints::new(folder.path(), Task::new(&scenario, &settings, self.engine.seed), interval);
                (scenario, settings, folder, checkpoints)
            }
        };
        let engine = Engine { seed: checkpoints.task.seed, ..self.engine.engine() };
        Ok(Learning { scenario: scenario.into(), engine, folder, settings, checkpoints: checkpoints.into() })
    }

    fn settings(&self, scenario: &mut Scenario) -> Result<Settings> {
        Ok(Settings {
            method: self.method.method(self.budget.is_some())?,
            budget: self.budget,
            start: gains::resolve(&self.start, scenario)?,
        })
    }

    /// The first command's flags may be given again with --resume, but none may be changed.
    fn agrees_with(&self, task: &Task, saved: &Scenario, phase: Phase) -> Result<()> {
        let (method, names_network) = (self.method.method(false)?, !self.network.is_usual(&self.faults));
        let mut scenario = if names_network { self.network.load(&self.faults, phase)? } else { saved.clone() };
        let start =
            (self.start.as_os_str() != "start").then(|| gains::resolve(&self.start, &mut scenario)).transpose()?;
        let differences = [
            ("network or faults", scenario.to_toml() != task.network),
            ("start gain", start.is_some_and(|start| start.to_json(&scenario.structure) != task.start)),
            ("budget", self.budget.is_some() && self.budget != task.budget),
            ("seed", self.engine.seed != 1 && self.engine.seed != task.seed),
            ("method", method != Method::Paired && method != task.method),
        ];
        match differences.iter().find(|(_, differs)| *differs) {
            Some((what, _)) => Err(Error::input(format!("the checkpoint was made with a different {what}"))
                .help("give --resume alone; or to change something, learn anew with --start DIR")),
            None => Ok(()),
        }
    }
}

impl Learning {
    pub fn learn(&self, engine: &Engine) -> Result<Learned> {
        let (budget, checkpoints) = (self.settings.budget, &mut *self.checkpoints.borrow_mut());
        let bar = progress_bar("Learning {bar:30} {human_pos} rollouts, {elapsed}  {msg}", budget.unwrap_or(1));
        let progress = &mut |iteration: &crate::coordinator::Iteration| {
            // With no budget the end is not known, so the bar's length doubles whenever it fills.
            bar.set_length(budget.unwrap_or(iteration.rollouts.next_power_of_two().max(1 << 14)));
            bar.set_position(iteration.rollouts);
            bar.set_message(format!("cost {:.4e}, risk {:.4e}", iteration.values[0], iteration.values[1]));
        };
        learn(&self.scenario, &self.settings, engine, Watchers { progress, checkpoints: Some(checkpoints) })
            .map_err(|error| checkpoints.after(error))
    }
}
