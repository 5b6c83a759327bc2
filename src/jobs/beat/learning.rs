//! The options of `learn` and `run`, as a request for a contest.

use super::contest::{Contest, ContestRequest, refuse_beside_beat};
use super::report::ContestOf;
use super::search::Knowledge;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::JobContext;
use crate::jobs::finished::Finished;
use crate::jobs::learn::{self, DescentOptions, EpisodeRequest, LearnRequest, LearningOptions, Method, MethodOptions};
use crate::model::Phase;
use crate::output::outcome::Outcome;

/// The job `learn`, with or without a baseline.
pub fn run_learn(network: &NetworkRequest, request: &LearnRequest, context: &mut JobContext) -> Result<Outcome> {
    let episode = EpisodeRequest { loads: request.load, seconds: request.seconds };
    match learn_to_beat(&request.learning, network, &request.method, FaultUse::Learning, episode, context)? {
        Some(contest) => Ok(contest.map(ContestOf::<true>).into()),
        None => learn::run(network, request, context),
    }
}

/// Learns to beat a baseline, if the user has named one. Each test has the length of the `episode`, and meets the
/// faults that this `fault_use` learns under.
pub fn learn_to_beat<Live>(
    options: &LearningOptions,
    network: &NetworkRequest,
    method: &MethodOptions<Live>,
    fault_use: FaultUse,
    episode: EpisodeRequest,
    context: &mut JobContext,
) -> Result<Option<Finished<Contest>>> {
    let Some(baseline) = &options.beat else { return Ok(None) };
    let budget = match method {
        MethodOptions::Descent(DescentOptions { method: Method::Paired, budget, .. }) => Some(*budget),
        MethodOptions::Descent(_) | MethodOptions::Live(_) => None,
    };
    refuse_beside_beat([
        ("another way of learning", budget.is_none()),
        ("a choice of the loads to learn under", episode.loads.is_some()),
        ("--start", options.start.is_given),
        ("--resume", options.resume.is_some()),
        ("--checkpoint-every", options.checkpoint_every.is_given),
    ])?;
    let (command, phases) = match fault_use {
        FaultUse::LearningThenTest => ("run", &[Phase::Learning][..]),
        _ => ("learn", &[Phase::Learning, Phase::Test][..]),
    };
    let contest = ContestRequest {
        command,
        baseline,
        knowledge: Knowledge::Rollouts,
        phases,
        seconds: episode.seconds,
        budget: budget.flatten(),
        robustness: &options.robustness,
        engine: &options.engine.engine(),
    };
    contest.run(network, context).map(Some)
}
