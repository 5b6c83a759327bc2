//! From the request, or from a checkpoint, to the finished job.

use std::path::PathBuf;
use std::time::Duration;

use super::checkpoint::{Checkpoints, LearningTask, StoredTask};
use super::learned::Learned;
use super::learning::learn;
use super::report::learning_outcome;
use super::session::Observers;
use super::settings::{LearningSettings, Method};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, NetworkRequest};
use crate::jobs::gains;
use crate::jobs::hosts::Hosts;
use crate::model::{Iteration, Phase, Scenario};
use crate::output::destination::{Destination, Finished};
use crate::output::folder::Folder;
use crate::output::progress::progress_bar;
use crate::runtime::Engine;

pub struct LearnJob {
    pub network: NetworkRequest,
    pub method: Method,
    pub budget: Option<u64>,
    pub start: PathBuf,
    /// An output folder whose checkpoint is to be gone on from.
    pub resume: Option<PathBuf>,
    pub checkpoint_interval: Duration,
    pub engine: Engine,
}

/// Learning that is ready to begin, or to go on.
pub struct Prepared {
    pub file: NetworkFile,
    pub engine: Engine,
    pub folder: Folder,
    pub learning: CheckpointedLearning,
}

pub struct CheckpointedLearning {
    settings: LearningSettings,
    checkpoints: Checkpoints,
}

impl LearnJob {
    pub fn run(&self, hosts: &dyn Hosts, destination: &Destination) -> Result<Finished> {
        let Prepared { file, engine, folder, mut learning } = self.prepare("learn", Phase::Learning, destination)?;
        let outcome = hosts.conduct(&engine, &file, &mut |engine| {
            let learned = learning.run(&file.scenario, engine)?;
            Ok(learning_outcome(&file.scenario, &learned).seeded(engine.seed))
        })?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }

    /// `phase` is when the faults of the request apply, unless they say so themselves.
    pub fn prepare(&self, command: &str, phase: Phase, destination: &Destination) -> Result<Prepared> {
        let request = NetworkRequest { phase, ..self.network.clone() };
        let Some(path) = &self.resume else {
            let mut file = request.load()?;
            let start = gains::resolve(&self.start, &mut file)?;
            let settings = LearningSettings { method: self.method.clone(), budget: self.budget, start };
            let folder = destination.folder(command, &file)?;
            let task = StoredTask::new(&file, &settings, self.engine.seed);
            let checkpoints = Checkpoints::new(folder.path(), task, self.checkpoint_interval);
            let learning = CheckpointedLearning { settings, checkpoints };
            return Ok(Prepared { file, engine: self.engine.clone(), folder, learning });
        };
        let (checkpoints, task) = Checkpoints::open(path, self.checkpoint_interval)?;
        self.agrees_with(&task, &request)?;
        let LearningTask { file, settings, seed } = task;
        let engine = Engine { seed, ..self.engine.clone() };
        let learning = CheckpointedLearning { settings, checkpoints };
        Ok(Prepared { file, engine, folder: destination.folder_or(path)?, learning })
    }

    /// The first command's flags may be given again with --resume, but none may be changed.
    fn agrees_with(&self, task: &LearningTask, request: &NetworkRequest) -> Result<()> {
        let is_usual = request.network.as_os_str() == "six" && request.settings.is_empty() && request.faults.is_empty();
        let mut file = if is_usual { task.file.clone() } else { request.load()? };
        let start = (self.start.as_os_str() != "start").then(|| gains::resolve(&self.start, &mut file)).transpose()?;
        let differences = [
            ("network or faults", file.to_toml() != task.file.to_toml()),
            ("start gain", start.is_some_and(|start| start != task.settings.start)),
            ("budget", self.budget.is_some() && self.budget != task.settings.budget),
            ("seed", self.engine.seed != 1 && self.engine.seed != task.seed),
            ("method", self.method != Method::Paired && self.method != task.settings.method),
        ];
        match differences.iter().find(|(_, differs)| *differs) {
            Some((what, _)) => Err(Error::input(format!("the checkpoint was made with a different {what}"))
                .help("give --resume alone; or to change something, learn anew with --start DIR")),
            None => Ok(()),
        }
    }
}

impl CheckpointedLearning {
    pub fn run(&mut self, scenario: &Scenario, engine: &Engine) -> Result<Learned> {
        let budget = self.settings.budget;
        let bar = progress_bar("Learning {bar:30} {human_pos} rollouts, {elapsed}  {msg}", budget.unwrap_or(1));
        let progress = &mut |iteration: &Iteration| {
            // With no budget the end is not known, so the bar's length doubles whenever it fills.
            bar.set_length(budget.unwrap_or(iteration.rollouts.next_power_of_two().max(1 << 14)));
            bar.set_position(iteration.rollouts);
            bar.set_message(format!("cost {:.4e}, risk {:.4e}", iteration.values[0], iteration.values[1]));
        };
        let observers = Observers { progress, checkpoints: Some(&mut self.checkpoints) };
        learn(scenario, &self.settings, engine, observers).map_err(|error| self.checkpoints.after(error))
    }
}
