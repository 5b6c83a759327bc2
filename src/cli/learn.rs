use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use serde_json::json;

use super::method::MethodOptions;
use super::options::{EngineOptions, FaultOptions, NetworkOptions};
use super::output::{OutputOptions, progress_bar};
use crate::error::Result;
use crate::report;
use crate::runtime::Engine;
use crate::scenario::{Phase, Scenario};
use crate::study::gains;
use crate::study::learn::{Learned, Settings, learn};

/// Learn a gain from rollouts, without a model
#[derive(Args)]
#[command(after_help = "Example:\n  tieline learn mixed --budget 60000 --out learned")]
pub struct Learn {
    #[command(flatten)]
    network: NetworkOptions,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    learning: LearningOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
}

#[derive(Args)]
pub struct LearningOptions {
    /// The most rollouts to spend, set-up and checks included [default: until the gain has settled;
    /// 2400000 for one-point]
    #[arg(long, value_name = "ROLLOUTS")]
    budget: Option<u64>,
    /// The gain to start from: a file, or start, zero, lqr or optimal. It is halved until it is stable
    #[arg(long, value_name = "G", default_value = "start")]
    start: PathBuf,
    #[command(flatten)]
    method: MethodOptions,
}

impl Learn {
    pub fn execute(self) -> Result<ExitCode> {
        let mut scenario = self.network.load(&self.faults, Phase::Learning)?;
        let (settings, engine) = (self.learning.settings(&mut scenario)?, self.engine.engine());
        let folder = self.output.folder("learn", &scenario)?;
        let mut outcome = report::learned(&scenario, &learn_with_progress(&scenario, &settings, &engine)?);
        outcome.add(json!({ "seed": engine.seed }));
        self.output.deliver(&outcome, Some(folder))
    }
}

impl LearningOptions {
    pub fn settings(&self, scenario: &mut Scenario) -> Result<Settings> {
        Ok(Settings {
            method: self.method.method(self.budget.is_some())?,
            budget: self.budget,
            start: gains::resolve(&self.start, scenario)?,
        })
    }
}

pub fn learn_with_progress(scenario: &Scenario, settings: &Settings, engine: &Engine) -> Result<Learned> {
    let bar = progress_bar("Learning {bar:30} {human_pos} rollouts, {elapsed}  {msg}", settings.budget.unwrap_or(1));
    learn(scenario, settings, engine, &mut |iteration| {
        // With no budget the end is not known, so the bar's length doubles whenever it fills.
        bar.set_length(settings.budget.unwrap_or(iteration.rollouts.next_power_of_two().max(1 << 14)));
        bar.set_position(iteration.rollouts);
        bar.set_message(format!("cost {:.4e}, risk {:.4e}", iteration.values[0], iteration.values[1]));
    })
}
