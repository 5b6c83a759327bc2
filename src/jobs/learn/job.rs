//! From the request, or from a checkpoint, to the finished job.

use std::path::PathBuf;
use std::time::Duration;

use super::checkpoint::{Checkpoints, LearningTask, StoredTask};
use super::learned::Learned;
use super::learning::learn;
use super::report::learning_outcome;
use super::session::Observers;
use super::settings::{EpisodeRequest, LearningSettings, Method};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, NetworkRequest};
use crate::jobs::gains;
use crate::jobs::hosts::Hosts;
use crate::jobs::simulate::warn_of_silent_links;
use crate::model::{Iteration, Phase, Scenario};
use crate::output::destination::{Destination, Finished};
use crate::output::folder::Folder;
use crate::output::progress::Stage;
use crate::runtime::Engine;

pub struct LearnJob {
    pub network: NetworkRequest,
    pub method: Method,
    pub budget: Option<u64>,
    pub start: Option<PathBuf>,
    pub episode: EpisodeRequest,
    pub resume: Option<Resume>,
    pub checkpoint_interval: Duration,
    pub engine: Engine,
}

/// An output folder whose checkpoint is to be gone on from, and what else was asked for in so many words.
pub struct Resume {
    pub folder: PathBuf,
    pub names_network: bool,
    pub names_method: bool,
    pub seed: Option<u64>,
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
        // Its copy of the network may be large.
        drop(learning);
        Ok(Finished::on(&file, outcome, Some(folder)))
    }

    /// `phase` is when the faults of the request apply, unless they say so themselves.
    pub fn prepare(&self, command: &str, phase: Phase, destination: &Destination) -> Result<Prepared> {
        let request = NetworkRequest { phase, ..self.network.clone() };
        let Some(resume) = &self.resume else {
            let mut file = request.load()?;
            let start = gains::resolve_start(self.start.as_deref(), &mut file)?;
            let episode = self.episode.resolve(&file.scenario, &self.method)?;
            let settings = LearningSettings { method: self.method.clone(), budget: self.budget, start, episode };
            let mut folder = destination.folder(command, &file)?;
            let task = StoredTask::new(&file, &settings, self.engine.seed);
            let checkpoints = Checkpoints::new(&mut folder, task, self.checkpoint_interval)?;
            let learning = CheckpointedLearning { settings, checkpoints };
            return Ok(Prepared { file, engine: self.engine.clone(), folder, learning });
        };
        let found = Checkpoints::find(&resume.folder)?;
        self.agrees_with(found.task(), resume, &request)?;
        let mut folder = destination.folder_or(command, &resume.folder)?;
        let (checkpoints, task) = Checkpoints::resume(&mut folder, found, self.checkpoint_interval)?;
        let LearningTask { file, settings, seed } = task;
        let engine = Engine { seed, ..self.engine.clone() };
        Ok(Prepared { file, engine, folder, learning: CheckpointedLearning { settings, checkpoints } })
    }

    /// The first command's flags may be given again with --resume, but none may be changed.
    fn agrees_with(&self, task: &LearningTask, resume: &Resume, request: &NetworkRequest) -> Result<()> {
        let is_given = resume.names_network || !request.settings.is_empty() || !request.faults.is_empty();
        let mut file = if is_given { request.load()? } else { task.file.clone() };
        let start = self.start.as_deref().map(|start| gains::resolve_start(Some(start), &mut file)).transpose()?;
        let episode = self.episode.resolve(&file.scenario, &task.settings.method)?;
        let differences = [
            ("network or faults", is_given && file.to_toml() != task.file.to_toml()),
            ("start gain", start.is_some_and(|start| start != task.settings.start)),
            ("budget", self.budget.is_some() && self.budget != task.settings.budget),
            ("load", self.episode.loads.is_some() && episode != task.settings.episode),
            ("seed", resume.seed.is_some_and(|seed| seed != task.seed)),
            ("method", resume.names_method && self.method != task.settings.method),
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
        let stage = Stage::new("Learning", budget, "rollouts");
        let progress = &mut |iteration: &Iteration| {
            stage.reach(iteration.rollouts);
            let [cost, risk] = scenario.cost_and_risk(&iteration.values);
            stage.remark(format!("cost {cost:.4e}, risk {risk:.4e}"));
        };
        let observers = Observers { progress, checkpoints: Some(&mut self.checkpoints) };
        let learned =
            learn(scenario, &self.settings, engine, observers).map_err(|error| self.checkpoints.after(error))?;
        warn_of_silent_links(scenario, "learning", &learned.traffic);
        Ok(learned)
    }
}
