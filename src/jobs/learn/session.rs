//! The one loop of learning from rollouts. It owns the checkpoints and the signals; a learner only
//! supplies iterations.

use super::checkpoint::{Checkpoints, Progress, ResultsSoFar, Resumption, WorkingState};
use super::learned::{Descent, Learned};
use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::coordinator::{
    AnyLearner, LearnerSummary, NetworkOutline, OnePoint, Paired, RoundState, Rounds, bounds_of_start,
};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::jobs::outside::require_seeded;
use crate::jobs::robustness::{ConditionCost, ConditionCosts};
use crate::model::{Fault, Iteration, Limit, Phase, Scenario, Stop, StructuredGain, Tick, with_turns_as_listed};
use crate::numeric::Matrix;
use crate::output::summary::Evidence;
use crate::protocol::Loads;
use crate::runtime::{Elapsed, Engine, Runtime, Snapshot, briefing};

/// The shortest rollout in the final check of each condition, which gets only a few rollouts.
const LEAST_MEASURED_TICKS: Tick = 5000;

pub struct Observers<'a> {
    pub progress: &'a mut dyn FnMut(&Iteration),
    pub checkpoints: Option<&'a mut Checkpoints>,
}

struct Session<'a> {
    scenario: &'a Scenario,
    runtime: Runtime,
    outline: NetworkOutline,
    state: RoundState,
    history: Vec<Iteration>,
    /// How often the start gain was halved before this session resumed from a checkpoint.
    earlier_halvings: u32,
}

enum Beginning {
    Learner(Box<AnyLearner>),
    NoStableStart,
    /// The checkpoint has the result, and only its check is left.
    Ended(Stop, LearnerSummary),
}

pub fn learn_from_rollouts(
    scenario: &Scenario,
    settings: &LearningSettings,
    engine: &Engine,
    mut observers: Observers,
) -> Result<Learned> {
    require_seeded(scenario, &settings.start, settings.episode.map_or(Loads::Noise, |episode| episode.loads))?;
    let resumed = observers.checkpoints.as_mut().and_then(|checkpoints| checkpoints.resumed.take());
    let (mut session, beginning) = match resumed {
        Some(Resumption::Exact(progress)) => Session::exactly(scenario, settings, *progress, engine)?,
        Some(Resumption::FromGain(achieved)) => Session::from_gain(scenario, settings, *achieved, engine)?,
        None => {
            settings.checked_budget(scenario)?;
            if let Some(checkpoints) = &mut observers.checkpoints {
                checkpoints.write(scenario, None)?;
            }
            Session::afresh(scenario, settings, engine)?
        }
    };
    let mut learned = match beginning {
        Beginning::Learner(mut learner) => {
            let stop =
                session.iterate(&mut learner, engine.hosts.is_some() || scenario.outside().is_some(), observers)?;
            // A signal may have come while the last checkpoint was written.
            interrupt::check()?;
            let mut summary = learner.get().summary();
            summary.halvings += session.earlier_halvings;
            session.conclude(settings, stop, summary)?
        }
        Beginning::Ended(stop, summary) => session.conclude(settings, stop, summary)?,
        Beginning::NoStableStart => Learned::nothing(scenario, settings),
    };
    (learned.traffic, learned.course.history) = (session.runtime.traffic()?, session.history);
    Ok(learned)
}

impl<'a> Session<'a> {
    /// Starts the agents at `gain`, after `elapsed`. Any `bounds` take the place of the scenario's limits.
    fn launch(
        scenario: &'a Scenario,
        gain: &StructuredGain,
        bounds: Option<&[Option<f64>]>,
        settings: &LearningSettings,
        elapsed: &Elapsed,
        engine: &Engine,
    ) -> Result<Self> {
        let mut outline = briefing::outline(scenario, settings.episode);
        if let Some(bounds) = bounds {
            outline.limits = bounds.iter().map(|bound| bound.map_or(Limit::None, Limit::Bound)).collect();
        }
        let state =
            RoundState::new(&outline, settings.checked_budget(scenario)?, elapsed.rounds, elapsed.traffic.rollouts);
        let faults = faults_of_learning(scenario);
        let snapshot = Snapshot::new(scenario, &scenario.as_learned(gain), &faults, engine.seed, elapsed)?;
        let runtime = Runtime::resume(scenario, snapshot, &faults, engine)?;
        Ok(Self { scenario, runtime, outline, state, history: Vec::new(), earlier_halvings: 0 })
    }

    fn afresh(scenario: &'a Scenario, settings: &LearningSettings, engine: &Engine) -> Result<(Self, Beginning)> {
        let (mut bounds, mut elapsed) = (None, Elapsed::default());
        // A fraction refers to the network's own start gain, whichever gain learning starts from and whatever it tolerates.
        let reference = scenario.start_gain();
        let is_another = settings.start != reference || scenario.conditions() > 1;
        if is_another && scenario.limits().iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
            let cost_without_tolerance = scenario.without_tolerated_faults();
            let mut first = Session::launch(&cost_without_tolerance, &reference, None, settings, &elapsed, engine)?;
            let unusable = || {
                Error::input(
                    "`fraction` refers to the network's start gain, which was not found stable within the budget",
                )
                .help("give a `bound` instead")
            };
            bounds = Some(bounds_of_start(&mut first.rounds())?.ok_or_else(unusable)?);
            elapsed = first.runtime.snapshot()?.elapsed(scenario)?;
        }
        let mut session = Self::launch(scenario, &settings.start, bounds.as_deref(), settings, &elapsed, engine)?;
        let beginning = session.start(&settings.method)?;
        Ok((session, beginning))
    }

    fn exactly(
        scenario: &'a Scenario,
        settings: &LearningSettings,
        progress: Progress,
        engine: &Engine,
    ) -> Result<(Self, Beginning)> {
        let Progress { history, working: WorkingState { learner, state, runtime, earlier_halvings } } = progress;
        let runtime = Runtime::resume(scenario, runtime, &faults_of_learning(scenario), engine)?;
        let session = Self {
            scenario,
            runtime,
            outline: briefing::outline(scenario, settings.episode),
            state,
            history,
            earlier_halvings,
        };
        Ok((session, Beginning::Learner(learner.into())))
    }

    fn from_gain(
        scenario: &'a Scenario,
        settings: &LearningSettings,
        achieved: ResultsSoFar,
        engine: &Engine,
    ) -> Result<(Self, Beginning)> {
        let ResultsSoFar { gain, summary, stop, history, elapsed } = achieved;
        let budget = settings.checked_budget(scenario)?;
        let launched = Self::launch(scenario, &gain, Some(&summary.bounds), settings, &elapsed, engine)?;
        let mut session = Self { history, earlier_halvings: summary.halvings, ..launched };
        let is_spent = budget.saturating_sub(elapsed.traffic.rollouts) < settings.least_budget(scenario);
        let beginning = match stop.or(is_spent.then_some(Stop::Budget)) {
            Some(stop) => Beginning::Ended(stop, summary),
            None => session.start(&settings.method)?,
        };
        Ok((session, beginning))
    }

    fn rounds(&mut self) -> Rounds<'_> {
        Rounds::new(&mut self.runtime, &self.outline, &mut self.state)
    }

    fn start(&mut self, method: &Method) -> Result<Beginning> {
        let learner = match method {
            Method::OnePoint(paper) => OnePoint::start(&mut self.rounds(), paper)?.map(AnyLearner::OnePoint),
            _ => Paired::start(&mut self.rounds())?.map(Box::new).map(AnyLearner::Paired),
        };
        Ok(learner.map_or(Beginning::NoStableStart, |learner| Beginning::Learner(learner.into())))
    }

    fn progress(&mut self, learner: &AnyLearner) -> Result<Progress> {
        let working = WorkingState {
            learner: learner.clone(),
            state: self.state.clone(),
            runtime: self.runtime.snapshot()?,
            earlier_halvings: self.earlier_halvings,
        };
        Ok(Progress { history: self.history.clone(), working })
    }

    /// Iterates until the learner stops. If the runtime `can_fail` within an iteration, the state before each
    /// iteration is kept for a checkpoint.
    fn iterate(&mut self, learner: &mut AnyLearner, can_fail: bool, observers: Observers) -> Result<Stop> {
        let Observers { progress, mut checkpoints } = observers;
        let _deferred = checkpoints.is_some().then(interrupt::defer);
        loop {
            let signal = interrupt::check();
            let stop = learner.get().stop();
            let mut before = None;
            if let Some(checkpoints) = &mut checkpoints {
                if signal.is_err() || stop.is_some() || checkpoints.is_due() {
                    checkpoints.write(self.scenario, Some(self.progress(learner)?))?;
                } else if can_fail {
                    before = Some(self.progress(learner)?);
                }
            }
            signal?;
            if let Some(stop) = stop {
                return Ok(stop);
            }
            match learner.get().iterate(&mut self.rounds()) {
                Ok(iteration) => self.history.extend(iteration.inspect(|iteration| progress(iteration))),
                Err(error) => {
                    if let (Some(checkpoints), Some(before)) = (checkpoints, before) {
                        checkpoints.write(self.scenario, Some(before))?;
                    }
                    return Err(error);
                }
            }
        }
    }

    /// Collects the gain from the agents, and checks it.
    fn conclude(&mut self, settings: &LearningSettings, stop: Stop, summary: LearnerSummary) -> Result<Learned> {
        if stop == Stop::NoStableStart {
            return Ok(Learned::nothing(self.scenario, settings));
        }
        let shape = |(row, like): (Vec<f64>, &Matrix)| {
            (row.len() == like.len()).then(|| Matrix::from_vec(like.nrows(), like.ncols(), row))
        };
        let rows: Option<_> = self.rounds().collect()?.into_iter().zip(&settings.start.rows).map(shape).collect();
        let rows = rows.ok_or_else(|| Error::failed("an agent reported a row that does not fit the network"))?;
        let gain = StructuredGain::of_rows(rows);
        let faults_met = faults_met(self.scenario, settings.episode.map_or(summary.horizon, |episode| episode.ticks));
        let exact = Verification::if_exact(self.scenario, &gain, &faults_met);
        // In a large network, the many agents average the noise out.
        let horizons = if exact.is_some() { 4 } else { (2000 / gain.rows.len()).clamp(4, 20) as Tick };
        // Long rollouts show whether the gain is stable. Episodes then measure its cost on the task.
        let episodes = if settings.episode.is_some() { Rounds::FINAL_ROLLOUTS * 2 / 3 } else { 0 };
        let (warmup, ticks) = (summary.horizon * horizons / 4, summary.horizon * horizons);
        let mut measured = self.rounds().measure(Rounds::FINAL_ROLLOUTS - episodes, warmup, ticks)?;
        let mut check = exact.unwrap_or_else(|| Verification::by_rollouts(&measured, summary.bounds.clone()));
        if episodes > 0 {
            measured.values = self.rounds().measure_task(episodes, warmup, ticks)?;
            check = check.with_figures(&measured.values, summary.bounds.clone());
        }
        let conditions =
            (self.scenario.conditions() > 1).then(|| self.condition_costs(&gain, &check, &faults_met, [warmup, ticks]));
        let nothing = Learned::nothing(self.scenario, settings);
        let course = Descent { stop, learner: summary, measured: measured.values, ..nothing.course };
        Ok(Learned { course, gain, check, conditions: conditions.transpose()?, faults_met, ..nothing })
    }

    /// The cost in each condition: exact if `check` is exact and each condition has a formula, or else by rollouts.
    fn condition_costs(
        &mut self,
        gain: &StructuredGain,
        check: &Verification,
        faults: &[Fault],
        [warmup, ticks]: [Tick; 2],
    ) -> Result<ConditionCosts> {
        let scenario = self.scenario;
        let is_constant = scenario.tolerated().all(|fault| fault.window.start == 0);
        let exact = || ConditionCosts::exactly(scenario, &gain.to_dense(&scenario.structure), faults).ok();
        if let Some(costs) = (check.is_exact() && is_constant).then(exact).flatten() {
            return Ok(costs);
        }
        let measured = self.rounds().measure_each_condition(warmup, ticks.max(LEAST_MEASURED_TICKS))?;
        let order = scenario.tolerated_in_fixed_order();
        let turn = |fault: &Fault| 1 + order.iter().position(|other| other.number == fault.number).unwrap_or(0);
        let each = [0].into_iter().chain(scenario.tolerated().map(turn)).map(|turn| {
            let (steady, in_episodes) = &measured[turn];
            let Verification { values, stability, .. } = Verification::by_rollouts(steady, Vec::new());
            ConditionCost { cost: values.map(|values| in_episodes.unwrap_or(values[0])), stability }
        });
        Ok(ConditionCosts {
            objective: "cost",
            each: each.collect(),
            evidence: Evidence::Rollouts,
            cost_without_tolerance: None,
            long_runs: Vec::new(),
        })
    }
}

/// The order of the conditions decides which noise each meets, and so the course of the learning. So it is a fixed one.
fn faults_of_learning(scenario: &Scenario) -> Vec<Fault> {
    let tolerated = scenario.tolerated_in_fixed_order().into_iter().cloned();
    with_turns_as_listed(scenario.faults_during(Phase::Learning).into_iter().chain(tolerated).collect())
}

/// The faults on the states that begin within `horizon` ticks. Each later fault gets a warning.
fn faults_met(scenario: &Scenario, horizon: Tick) -> Vec<Fault> {
    let on_states = scenario.faults_during(Phase::Learning).into_iter().filter(Fault::touches_states);
    let (met, late): (Vec<_>, Vec<_>) = on_states.partition(|fault| fault.window.start < horizon);
    for fault in late {
        tracing::warn!(
            "the gain was not learned under the {}: a rollout of the learning ends at {} s",
            fault.label,
            scenario.seconds(horizon)
        );
    }
    met
}
