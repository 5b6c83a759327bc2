//! The one loop of learning from rollouts. It owns the checkpoints and the signals; a learner only
//! supplies iterations.

use nalgebra::DMatrix;

use super::check::Check;
use super::checkpoint::{Checkpoints, Progress};
use super::learn::{Learned, Method, Settings};
use crate::coordinator::{AnyLearner, Iteration, Ledger, OnePoint, Paired, Roster, Rounds};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::runtime::{Engine, Runtime};
use crate::scenario::{Gain, Phase, Scenario, Tick};

/// Who follows the learning.
pub struct Watchers<'a> {
    pub progress: &'a mut dyn FnMut(&Iteration),
    pub checkpoints: Option<&'a mut Checkpoints>,
}

struct Session {
    runtime: Runtime,
    roster: Roster,
    ledger: Ledger,
    history: Vec<Iteration>,
}

pub fn learn_from_rollouts(
    scenario: &Scenario,
    settings: &Settings,
    engine: &Engine,
    mut watchers: Watchers,
) -> Result<Learned> {
    let (faults, roster) = (scenario.faults_during(Phase::Learning), Roster::new(scenario));
    let (mut session, learner) = match watchers.checkpoints.as_mut().and_then(|checkpoints| checkpoints.resumed.take())
    {
        Some(Progress { learner, ledger, history, runtime }) => (
            Session { runtime: Runtime::resume(scenario, runtime, &faults, engine)?, roster, ledger, history },
            Some(learner),
        ),
        None => {
            let ledger = Ledger::new(&roster, settings.checked_budget()?);
            watchers.checkpoints.as_mut().map(|checkpoints| checkpoints.write(None)).transpose()?;
            let mut session = Session {
                runtime: Runtime::launch(scenario, &settings.start, &faults, engine)?,
                roster,
                ledger,
                history: Vec::new(),
            };
            let learner = match &settings.method {
                Method::OnePoint(literal) => OnePoint::start(&mut session.rounds(), literal)?.map(AnyLearner::OnePoint),
                _ => Paired::start(&mut session.rounds())?.map(AnyLearner::Paired),
            };
            (session, learner)
        }
    };
    let mut learned = Learned::nothing(scenario, settings);
    if let Some(mut learner) = learner {
        session.iterate(&mut learner, engine.cluster.is_some(), watchers)?;
        (learned.stop, learned.standing) = (learner.get().stop().unwrap_or(learned.stop), learner.get().standing());
        let shape = |(row, like): (Vec<f64>, &DMatrix<f64>)| {
            (row.len() == like.len()).then(|| DMatrix::from_vec(like.nrows(), like.ncols(), row))
        };
        let rows: Option<_> = session.rounds().collect()?.into_iter().zip(&settings.start.rows).map(shape).collect();
        learned.gain =
            Gain { rows: rows.ok_or_else(|| Error::failed("an agent reported a row that does not fit the network"))? };
        let (horizon, exact) = (learned.standing.horizon, Check::if_exact(scenario, &learned.gain, &settings.start));
        // In a large network, the many agents average the noise out.
        let horizons = if exact.is_some() { 4 } else { (2000 / learned.gain.rows.len()).clamp(4, 20) };
        learned.measured = session.rounds().measure(Rounds::FINAL_ROLLOUTS, horizon, horizon * horizons as Tick)?;
        learned.check = exact.unwrap_or_else(|| Check::by_rollouts(&learned.measured, learned.standing.bounds.clone()));
    }
    Ok(Learned { traffic: session.runtime.traffic()?, history: session.history, ..learned })
}

impl Session {
    fn rounds(&mut self) -> Rounds<'_> {
        Rounds::new(&mut self.runtime, &self.roster, &mut self.ledger)
    }

    fn progress(&mut self, learner: &AnyLearner) -> Result<Progress> {
        Ok(Progress {
            learner: learner.clone(),
            ledger: self.ledger.clone(),
            history: self.history.clone(),
            runtime: self.runtime.snapshot()?,
        })
    }

    /// Until the learner stops. A `fragile` runtime can fail within an iteration, so what came before
    /// each is kept at hand.
    fn iterate(
        &mut self,
        learner: &mut AnyLearner,
        fragile: bool,
        Watchers { progress, mut checkpoints }: Watchers,
    ) -> Result<()> {
        let _deferred = checkpoints.is_some().then(interrupt::defer);
        loop {
            let (signal, is_over) = (interrupt::check(), learner.get().stop().is_some());
            let mut before = None;
            if let Some(checkpoints) = &mut checkpoints {
                if signal.is_err() || is_over || checkpoints.is_due() {
                    checkpoints.write(Some(&self.progress(learner)?))?;
                } else if fragile {
                    before = Some(self.progress(learner)?);
                }
            }
            if signal.map(|()| is_over)? {
                return Ok(());
            }
            match learner.get().iterate(&mut self.rounds()) {
                Ok(iteration) => self.history.extend(iteration.inspect(|iteration| progress(iteration))),
                Err(error) => {
                    checkpoints
                        .zip(before)
                        .map(|(checkpoints, before)| checkpoints.write(Some(&before)))
                        .transpose()?;
                    return Err(error);
                }
            }
        }
    }
}
