//! A checkpoint in the learner's own types, and their conversion to and from the stored record.

use serde::{Deserialize, Serialize};

use super::record::{
    StoredEpisode, StoredHistogram, StoredIteration, StoredOnePoint, StoredProgress, StoredRoute, StoredTask,
};
use crate::coordinator::{AnyLearner, LearnerSummary, RoundState};
use crate::error::Result;
use crate::input::{FmuPermit, NetworkFile, Permit, gain_from_json, gain_to_json};
use crate::jobs::learn::settings::{LearningSettings, Method};
use crate::model::{Iteration, MOST_TICKS, PaperSettings, Scaling, Scenario, Side, Stop, Structure, StructuredGain};
use crate::network::{CAUSES, Counts, MessageKind, Route, Traffic};
use crate::numeric::{Histogram, Uncertain};
use crate::protocol::{EpisodeTask, Loads, Trial};
use crate::runtime::{Elapsed, Snapshot};

/// The task that the user asked for.
pub struct LearningTask {
    pub file: NetworkFile,
    pub settings: LearningSettings,
    pub seed: u64,
}

/// The state of learning between two iterations.
pub struct Progress {
    pub history: Vec<Iteration>,
    pub working: WorkingState,
}

/// All that the coordinator, the agents and the grid remember.
#[derive(Serialize, Deserialize)]
pub struct WorkingState {
    pub learner: AnyLearner,
    pub state: RoundState,
    pub runtime: Snapshot,
    pub earlier_halvings: u32,
}

impl WorkingState {
    /// Raise the last number with any change to a type within the working state, or to its meaning. No migration is needed.
    pub const NAME: &str = concat!("tieline ", env!("CARGO_PKG_VERSION"), ", learner 5");
}

/// The results so far, from which any learner can resume.
pub struct ResultsSoFar {
    pub gain: StructuredGain,
    pub summary: LearnerSummary,
    pub stop: Option<Stop>,
    pub history: Vec<Iteration>,
    pub elapsed: Elapsed,
}

pub enum Resumption {
    Exact(Box<Progress>),
    FromGain(Box<ResultsSoFar>),
}

const STOPS: [(&str, Stop); 5] = [
    ("converged", Stop::Converged),
    ("budget", Stop::Budget),
    ("bound_out_of_reach", Stop::BoundOutOfReach),
    ("no_stable_start", Stop::NoStableStart),
    ("diverged", Stop::Diverged),
];

impl StoredTask {
    pub fn new(file: &NetworkFile, settings: &LearningSettings, seed: u64) -> Self {
        let one_point = match &settings.method {
            Method::OnePoint(given) => Some(StoredOnePoint {
                step: given.step,
                radius: given.radius,
                samples: given.samples.map(|samples| samples as u32),
                cap: given.cap,
                horizon: given.horizon,
                scaled: given.scaling.map(|scaling| scaling == Scaling::States),
                cost_unit: given.cost_unit,
                average: given.average,
            }),
            // GDmax writes no checkpoint.
            Method::Paired | Method::Gdmax { .. } => None,
        };
        let start = gain_to_json(&settings.start, &file.scenario);
        let episode = settings
            .episode
            .map(|EpisodeTask { loads, ticks }| StoredEpisode { has_noise: loads == Loads::All, ticks });
        Self { network: file.to_toml().into(), start, seed, budget: settings.budget, one_point, episode }
    }

    pub fn unpack(&self) -> Result<LearningTask> {
        // An FMU is permitted, since the user has chosen the checkpoint as they would a network file.
        let file = NetworkFile::from_text_with(&self.network, &Permit { fmu: FmuPermit::Any, simulator: None })?;
        let start = gain_from_json(&self.start, &file.scenario)?;
        let method = self.one_point.as_ref().map_or(Method::Paired, |stored| {
            Method::OnePoint(PaperSettings {
                step: stored.step,
                radius: stored.radius,
                samples: stored.samples.map(|samples| samples as usize),
                cap: stored.cap,
                horizon: stored.horizon,
                scaling: stored.scaled.map(|scaled| if scaled { Scaling::States } else { Scaling::None }),
                cost_unit: stored.cost_unit,
                average: stored.average,
            })
        });
        let episode = self.episode.as_ref().map(|stored| EpisodeTask {
            loads: if stored.has_noise { Loads::All } else { Loads::Steps },
            ticks: stored.ticks.clamp(1, MOST_TICKS),
        });
        let settings = LearningSettings { method, budget: self.budget, start, episode };
        Ok(LearningTask { file, settings, seed: self.seed })
    }
}

impl StoredProgress {
    pub fn new(scenario: &Scenario, progress: &mut Progress) -> Result<Self> {
        let WorkingState { learner, state, runtime, earlier_halvings } = &mut progress.working;
        let gain = runtime.gain_after(&|agent| state.order(agent, Trial::Collect))?;
        let Elapsed { traffic, rounds, clock } = runtime.elapsed(scenario)?;
        let summary = learner.get().summary();
        let stop = learner.get().stop();
        let iteration = |iteration: &Iteration| StoredIteration {
            rollouts: iteration.rollouts,
            values: stored_numbers(&iteration.values),
            multipliers: stored_numbers(&iteration.multipliers),
            rolled_back: iteration.rolled_back,
        };
        Ok(Self {
            gain: gain_to_json(&gain, scenario),
            stop: STOPS.iter().find(|named| Some(named.1) == stop).map(|named| named.0.into()),
            bounds: summary.bounds,
            multipliers: stored_numbers(&summary.multipliers),
            start_halvings: summary.halvings + *earlier_halvings,
            horizon: summary.horizon,
            gap: summary.gap.map(|gap| gap.value),
            gap_error: summary.gap.map(Uncertain::error),
            rollouts: traffic.rollouts,
            ticks: traffic.ticks,
            rounds,
            clock,
            history: progress.history.iter().map(iteration).collect(),
            messages: traffic.routes.iter().map(stored_route).collect(),
        })
    }

    /// Returns `None` if the record does not fit the network.
    pub fn unpack(self, scenario: &Scenario) -> Option<ResultsSoFar> {
        let constraints = scenario.constraints.len();
        let iteration = |stored: StoredIteration| {
            let fits = stored.values.len() == 1 + constraints && stored.multipliers.len() == constraints;
            fits.then(|| Iteration {
                rollouts: stored.rollouts,
                values: numbers(&stored.values),
                multipliers: numbers(&stored.multipliers),
                rolled_back: stored.rolled_back,
            })
        };
        let fits = self.bounds.len() == constraints
            && self.multipliers.len() == constraints
            && (1..=MOST_TICKS / 32).contains(&self.horizon)
            && [self.rollouts, self.ticks, self.rounds].iter().all(|&count| count < 1 << 61);
        let routes = self.messages.iter().map(|stored| route(stored, &scenario.structure)).collect::<Option<_>>()?;
        let traffic = Traffic { routes, rollouts: self.rollouts, ticks: self.ticks };
        fits.then_some(ResultsSoFar {
            gain: gain_from_json(&self.gain, scenario).ok()?,
            summary: LearnerSummary {
                bounds: self.bounds,
                multipliers: numbers(&self.multipliers),
                halvings: self.start_halvings,
                horizon: self.horizon,
                gap: self.gap.zip(self.gap_error).map(|(value, error)| Uncertain { value, variance: error * error }),
            },
            // If only a later release knows the reason for stopping, learning goes on.
            stop: STOPS.iter().find(|named| Some(named.0) == self.stop.as_deref()).map(|named| named.1),
            history: self.history.into_iter().map(iteration).collect::<Option<_>>()?,
            elapsed: Elapsed { traffic, rounds: self.rounds, clock: self.clock },
        })
    }
}

fn stored_numbers(values: &[f64]) -> Vec<Option<f64>> {
    values.iter().copied().map(Some).collect()
}

fn numbers(stored: &[Option<f64>]) -> Vec<f64> {
    stored.iter().map(|value| value.unwrap_or(f64::NAN)).collect()
}

fn stored_route(Route { from, to, kind, counts }: &Route) -> StoredRoute {
    let histogram =
        |ticks: &Histogram| StoredHistogram { occurrences: ticks.occurrences().collect(), sum: ticks.sum() };
    let dropped = CAUSES.iter().zip(counts.drops).filter(|&(_, drops)| drops > 0);
    StoredRoute {
        from: *from,
        to: *to,
        instruments: Side::BOTH
            .into_iter()
            .find(|&side| *kind == MessageKind::Instrument(side))
            .map(|side| side.plural().into()),
        sent: counts.sent,
        duplicates: counts.duplicates,
        delivered: counts.delivered,
        dropped: dropped.map(|(cause, drops)| (cause.to_string(), drops)).collect(),
        in_flight: counts.in_flight,
        retries: counts.retries,
        bytes: counts.bytes,
        peak_messages: counts.peak[0],
        peak_bytes: counts.peak[1],
        delay: histogram(&counts.delay),
        age: histogram(&counts.age),
    }
}

/// Returns `None` if the network has no such link.
fn route(stored: &StoredRoute, structure: &Structure) -> Option<Route> {
    let agents = structure.subsystems.len();
    let side = Side::BOTH.into_iter().find(|side| Some(side.plural()) == stored.instruments.as_deref());
    let kind = match (stored.from, stored.to) {
        (Some(from), Some(to)) if from == to && to < agents => MessageKind::Instrument(side?),
        (Some(from), Some(to)) if to < agents && structure.has_link(from, to) => MessageKind::State,
        (None, Some(agent)) if agent < agents => MessageKind::Order,
        (Some(agent), None) if agent < agents => MessageKind::Report,
        _ => return None,
    };
    let histogram = |stored: &StoredHistogram| Histogram::from_occurrences(&stored.occurrences, stored.sum);
    let counts = Counts {
        sent: stored.sent,
        duplicates: stored.duplicates,
        delivered: stored.delivered,
        drops: CAUSES.map(|cause| stored.dropped.get(cause).copied().unwrap_or(0)),
        in_flight: stored.in_flight,
        retries: stored.retries,
        bytes: stored.bytes,
        peak: [stored.peak_messages, stored.peak_bytes],
        delay: histogram(&stored.delay),
        age: histogram(&stored.age),
    };
    Some(Route { from: stored.from, to: stored.to, kind, counts })
}
