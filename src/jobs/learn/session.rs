//! The one loop of learning from rollouts. It owns the checkpoints and the signals; a learner only
//! supplies iterations.

use super::checkpoint::{Achieved, Checkpoints, Progress, Resumption, WorkingState};
use super::learned::Learned;
use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::coordinator::{AnyLearner, LearnerSummary, NetworkOutline, OnePoint, Paired, RoundState, Rounds};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::model::{Iteration, Limit, Phase, Scenario, Stop, StructuredGain, Tick};
use crate::numeric::Matrix;
use crate::runtime::{Engine, Runtime, Snapshot, briefing};

/// Who follows the learning.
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
    /// Of the start gain, by the learners whose work this one has taken over.
    earlier_halvings: u32,
}

/// How things stand before the first iteration.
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
    let resumed = observers.checkpoints.as_mut().and_then(|checkpoints| checkpoints.resumed.take());
    let (mut session, beginning) = match resumed {
        Some(Resumption::Exact(progress)) => Session::exactly(scenario, *progress, engine)?,
        Some(Resumption::FromGain(achieved)) => Session::from_gain(scenario, settings, *achieved, engine)?,
        None => {
            let outline = briefing::outline(scenario);
            let state = RoundState::new(&outline, settings.checked_budget()?, 0, 0);
            if let Some(checkpoints) = &mut observers.checkpoints {
                checkpoints.write(scenario, None)?;
            }
            let runtime = Runtime::launch(scenario, &settings.start, &scenario.faults_during(Phase::Learning), engine)?;
            let mut session = Session { scenario, runtime, outline, state, history: Vec::new(), earlier_halvings: 0 };
            let beginning = session.start(&settings.method)?;
            (session, beginning)
        }
    };
    let learned = match beginning {
        Beginning::Learner(mut learner) => {
            let stop = session.iterate(&mut learner, engine.cluster.is_some(), observers)?;
            let mut summary = learner.get().summary();
            summary.halvings += session.earlier_halvings;
            session.conclude(settings, stop, summary)?
        }
        Beginning::Ended(stop, summary) => session.conclude(settings, stop, summary)?,
        Beginning::NoStableStart => Learned::nothing(scenario, settings),
    };
    Ok(Learned { traffic: session.runtime.traffic()?, history: session.history, ..learned })
}

impl<'a> Session<'a> {
    fn exactly(scenario: &'a Scenario, progress: Progress, engine: &Engine) -> Result<(Self, Beginning)> {
        let Progress { history, working: WorkingState { learner, state, runtime, earlier_halvings } } = progress;
        let runtime = Runtime::resume(scenario, runtime, &scenario.faults_during(Phase::Learning), engine)?;
        let session =
            Self { scenario, runtime, outline: briefing::outline(scenario), state, history, earlier_halvings };
        Ok((session, Beginning::Learner(learner.into())))
    }

    fn from_gain(
        scenario: &'a Scenario,
        settings: &LearningSettings,
        achieved: Achieved,
        engine: &Engine,
    ) -> Result<(Self, Beginning)> {
        let Achieved { gain, summary, stop, history, elapsed } = achieved;
        // A fraction refers to the first start gain, so it is not measured again.
        let limits = summary.bounds.iter().map(|bound| bound.map_or(Limit::None, Limit::Bound)).collect();
        let outline = NetworkOutline { limits, ..briefing::outline(scenario) };
        let budget = settings.checked_budget()?;
        let state = RoundState::new(&outline, budget, elapsed.rounds, elapsed.traffic.rollouts);
        let faults = scenario.faults_during(Phase::Learning);
        let snapshot = Snapshot::new(scenario, &gain, &faults, engine.seed, &elapsed)?;
        let runtime = Runtime::resume(scenario, snapshot, &faults, engine)?;
        let mut session = Self { scenario, runtime, outline, state, history, earlier_halvings: summary.halvings };
        let is_spent = budget.saturating_sub(elapsed.traffic.rollouts) < settings.least_budget();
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
            Method::OnePoint(literal) => OnePoint::start(&mut self.rounds(), literal)?.map(AnyLearner::OnePoint),
            _ => Paired::start(&mut self.rounds())?.map(AnyLearner::Paired),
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

    /// Until the learner stops. A `fragile` runtime can fail within an iteration, so what came before
    /// each is kept at hand.
    fn iterate(&mut self, learner: &mut AnyLearner, fragile: bool, observers: Observers) -> Result<Stop> {
        let Observers { progress, mut checkpoints } = observers;
        let _deferred = checkpoints.is_some().then(interrupt::defer);
        loop {
            let signal = interrupt::check();
            let stop = learner.get().stop();
            let mut before = None;
            if let Some(checkpoints) = &mut checkpoints {
                if signal.is_err() || stop.is_some() || checkpoints.is_due() {
                    checkpoints.write(self.scenario, Some(self.progress(learner)?))?;
                } else if fragile {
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

    /// Collects the gain, and checks it.
    fn conclude(&mut self, settings: &LearningSettings, stop: Stop, summary: LearnerSummary) -> Result<Learned> {
        let shape = |(row, like): (Vec<f64>, &Matrix)| {
            (row.len() == like.len()).then(|| Matrix::from_vec(like.nrows(), like.ncols(), row))
        };
        let rows: Option<_> = self.rounds().collect()?.into_iter().zip(&settings.start.rows).map(shape).collect();
        let rows = rows.ok_or_else(|| Error::failed("an agent reported a row that does not fit the network"))?;
        let gain = StructuredGain { rows };
        let exact = Verification::if_exact(self.scenario, &gain, &settings.start);
        // In a large network, the many agents average the noise out.
        let horizons = if exact.is_some() { 4 } else { (2000 / gain.rows.len()).clamp(4, 20) };
        let measured =
            self.rounds().measure(Rounds::FINAL_ROLLOUTS, summary.horizon, summary.horizon * horizons as Tick)?;
        let check = exact.unwrap_or_else(|| Verification::by_rollouts(&measured, summary.bounds.clone()));
        Ok(Learned { gain, stop, summary, measured, check, ..Learned::nothing(self.scenario, settings) })
    }
}
