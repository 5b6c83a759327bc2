//! The options of `learn`, and the job that runs it afresh or from a checkpoint.

use std::path::PathBuf;
use std::time::Duration;

use super::checkpoint::{Checkpoints, LearningTask, StoredTask};
use super::forecast::Forecast;
use super::learned::Learned;
use super::learning::{compare_with_optimum, learn};
use super::live::{LiveOptions, LiveRequest, learn_live};
use super::method::{DescentOptions, MethodOptions};
use super::session::Observers;
use super::settings::{EpisodeRequest, LearningSettings};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest, Origin};

use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, BEAT, GAIN, GainChoice};
use crate::jobs::options::{Defaulted, Repetition, options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::robustness::RobustnessOptions;
use crate::jobs::robustness::further_faults;
use crate::jobs::simulate::warn_of_silent_links;
use crate::model::{Iteration, Scenario};
use crate::output::destination::Destination;
use crate::output::outcome::Outcome;
use crate::protocol::Loads;
use crate::runtime::Engine;

options! {
    /// Learn a gain without a model: from many rollouts, or from one unbroken run
    ///
    /// Examples:
    ///   tieline learn mixed --budget 60000 --out learned
    ///   tieline learn mixed --beat pi --tolerate any-cut
    ///   tieline learn mixed --method live --seconds 3600 --alarm frequency=0.5
    pub struct LearnRequest {
        method: MethodOptions<LiveOptions>,
        learning: LearningOptions,
        /// The loads to learn under. With load steps, each rollout is an episode that starts from rest [default: noise]
        load: Option<Loads> = takes("LOAD"),
        /// The length of an episode in seconds [default: twice the time of the last load step, and at least 20]; with --method
        /// live, that of the run [default: 3600]; with --beat, that of each test
        seconds: Option<f64> = takes("S").positive(),
    }
}

options! {
    /// What `learn` and `run` share.
    pub struct LearningOptions {
        /// The gain to start from: a file, or start, zero, lqr, optimal, pi or pi:KP,KI. It is halved until it is stable
        start: Defaulted<GainChoice> = GAIN.usually("start"),
        beat: Option<GainChoice> = BEAT,
        /// Go on from the checkpoint in this output folder, which has the network, the seed and the method
        resume: Option<PathBuf> = takes("DIR").repeated(Repetition::Here),
        /// The seconds between checkpoints
        checkpoint_every: Defaulted<f64> = takes("S").usually("10").not_negative(),
        robustness: RobustnessOptions,
        engine: EngineOptions,
    }
}

pub struct Prepared {
    pub file: NetworkFile,
    pub engine: Engine,
    pub learning: CheckpointedLearning,
}

pub struct CheckpointedLearning {
    settings: LearningSettings,
    /// `None` if there is no output folder to keep checkpoints in.
    checkpoints: Option<Checkpoints>,
}

pub fn run(network: &NetworkRequest, request: &LearnRequest, context: &mut JobContext) -> Result<Outcome> {
    let (options, episode) = (&request.learning, EpisodeRequest { loads: request.load, seconds: request.seconds });

    match &request.method {
        MethodOptions::Descent(descent) => options.descend(network, descent, episode, context).map(Outcome::from),
        MethodOptions::Live(_) if options.resume.is_some() => {
            Err(Error::input("one unbroken run cannot be resumed")
                .help("begin another from its gain, with --start DIR"))
        }
        MethodOptions::Live(live) => {
            let LearningOptions { start, robustness, engine, checkpoint_every, .. } = options;
            if engine.threads.threads.is_some() {
                tracing::warn!("--threads has no effect on one unbroken run, which has a single rollout");
            }
            if checkpoint_every.is_given {
                tracing::warn!("--checkpoint-every has no effect on one unbroken run, which cannot be resumed");
            }
            let (seconds, loads) = (request.seconds, request.load.unwrap_or(Loads::Noise));
            let live =
                LiveRequest { options: live, start: &start.value, seconds, loads, seed: engine.seed.value, robustness };
            learn_live(network, &live, context).map(Outcome::from)
        }
    }
}

impl LearningOptions {
    pub fn descend(
        &self,
        network: &NetworkRequest,
        descent: &DescentOptions,
        episode: EpisodeRequest,
        context: &mut JobContext,
    ) -> Result<Finished<Learned>> {
        let Prepared { file, engine, learning } =
            self.prepare(network, descent, FaultUse::Learning, episode, &mut context.destination)?;
        let seed = Some(engine.seed);
        let found = context.with_engine(engine, Some(&file), |engine, _| {
            learning.run(&file.scenario, engine, &self.robustness, false)
        })?;
        Ok(Finished { file, seed, found })
    }

    pub fn prepare(
        &self,
        network: &NetworkRequest,
        descent: &DescentOptions,
        fault_use: FaultUse,
        episode: EpisodeRequest,
        destination: &mut Destination,
    ) -> Result<Prepared> {
        let network = &self.robustness.apply_to(network);
        let command = if fault_use == FaultUse::Learning { "learn" } else { "run" };
        let method = descent.method.clone();
        let interval = Duration::from_secs_f64(self.checkpoint_every.value.min(1e9));
        let engine = self.engine.engine();
        let Some(earlier) = &self.resume else {
            let mut file = ready_to_simulate(network.load_for(fault_use)?)?;
            method.admit(&file.scenario)?;
            let start = gains::resolve_start(&self.start.value, &mut file)?;
            let episode = episode.resolve(&file.scenario, &method, &start)?;
            let settings = LearningSettings { method, budget: descent.budget, start, episode };
            destination.open(command, &file)?;
            let begin = |folder| Checkpoints::new(folder, StoredTask::new(&file, &settings, engine.seed), interval);
            let checkpoints = destination.folder().map(begin).transpose()?;
            return Ok(Prepared { file, engine, learning: CheckpointedLearning { settings, checkpoints } });
        };
        let found = Checkpoints::find(earlier)?;
        let is_named = !matches!(network.origin, Origin::Unnamed) || !network.is_unchanged();
        let named = is_named.then(|| network.load_for(fault_use)).transpose()?;
        self.agrees_with(found.task(), descent, named.clone(), episode)?;
        let (checkpoints, task) = Checkpoints::resume(destination.open_or(command, earlier)?, found, interval)?;
        let LearningTask { file, settings, seed } = task;
        let file = named.iter().try_fold(file, NetworkFile::with_simulator_of)?;
        let file = NetworkRequest { origin: Origin::Read(file), ..NetworkRequest::default() }.load_for(fault_use)?;
        let learning = CheckpointedLearning { settings, checkpoints: Some(checkpoints) };
        Ok(Prepared { file, engine: Engine { seed, ..engine }, learning })
    }

    /// The first command's options may be given again with --resume, but none may be changed.
    fn agrees_with(
        &self,
        task: &LearningTask,
        descent: &DescentOptions,
        named: Option<NetworkFile>,
        episode: EpisodeRequest,
    ) -> Result<()> {
        let is_named = named.is_some();
        let mut file = named.unwrap_or_else(|| task.file.clone());
        let start = self.start.is_given.then(|| gains::resolve_start(&self.start.value, &mut file)).transpose()?;
        let resolved = episode.resolve(&file.scenario, &task.settings.method, &task.settings.start)?;
        let differences = [
            ("network or faults", is_named && !file.asks_the_same_as(&task.file)),
            ("start gain", start.is_some_and(|start| start != task.settings.start)),
            ("budget", descent.budget.is_some() && descent.budget != task.settings.budget),
            ("load", episode.loads.is_some() && resolved != task.settings.episode),
            ("seed", self.engine.seed.is_given && self.engine.seed.value != task.seed),
            ("method", descent.is_chosen && descent.method != task.settings.method),
        ];
        match differences.iter().find(|(_, differs)| *differs) {
            Some((what, _)) => Err(Error::input(format!("the checkpoint was made with a different {what}"))
                .help("give --resume alone; or to change something, learn anew with --start DIR")),
            None => Ok(()),
        }
    }
}

impl CheckpointedLearning {
    /// Unless a test `follows`, the gain is tried under the faults of the tests too.
    pub fn run(
        mut self,
        scenario: &Scenario,
        engine: &Engine,
        robustness: &RobustnessOptions,
        follows: bool,
    ) -> Result<Learned> {
        let forecast = Forecast::new(scenario, &self.settings);
        let progress = &mut |iteration: &Iteration| forecast.show(iteration);
        let observers = Observers { progress, checkpoints: self.checkpoints.as_mut() };
        let mut learned =
            learn(scenario, &self.settings, engine, observers).map_err(|error| match &self.checkpoints {
                Some(checkpoints) => checkpoints.after(error),
                None => error,
            })?;
        warn_of_silent_links(scenario, "learning", &learned.traffic);
        drop(forecast);
        if learned.check.values.is_some() {
            compare_with_optimum(scenario, &mut learned, robustness)?;
            let (gain, met) = (&learned.gain, &learned.faults_met);
            let further = if follows { Vec::new() } else { further_faults(scenario, met) };
            learned.robustness = Some(robustness.assess(scenario, gain, met)?.with_endurance(
                scenario,
                gain,
                [met, &further],
                Vec::new(),
            )?);
        }
        Ok(learned)
    }
}
