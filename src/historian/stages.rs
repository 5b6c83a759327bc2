//! The run goes in stages. After each, the historian fits a model to all records so far, judges the gain on trial, and designs the next.

use std::sync::Arc;

use super::alarm::{Alarm, AlarmCause, NextStage};
use super::archive::Archive;
use super::excitation::Excitation;
use super::fitted_network::FittedNetwork;
use super::latency::latency;
use crate::error::{Error, Result};
use crate::identification::{FilterBank, FittedModel, RecordMoments, fit};
use crate::input::Blueprint;
use crate::interrupt;
use crate::model::{Scenario, StructuredGain, Tick};
use crate::numeric::{Estimate, Matrix};
use crate::protocol::{LiveOrder, SampleMessage};

/// Each stage ends after so many parts of the run, of 128. The first only listens. The last has no dither, so it shows what the result
/// really costs.
const STAGE_ENDS: [u64; 11] = [1, 2, 4, 8, 14, 24, 40, 62, 88, 114, 128];
/// So many stages make up the later half of a run.
const LATE_STAGES: usize = 4;
/// The shortest stage and the shortest run are in control periods.
const SHORTEST_STAGE: u64 = 60;
pub const SHORTEST_RUN: Tick = 1200;
/// The first gain is tried after a fifth of the run, but within these numbers of samples. On fewer, the slow modes would be guesses.
const FIRST_TRIAL: [usize; 2] = [500, 2000];
/// A small plant can afford more pure delays in its predictor. It gets as many as make so many terms, within `DELAYS`.
const DELAYED_TERMS: usize = 60;
const DELAYS: [usize; 2] = [2, 12];
/// The predictor allows for a latency of up to so many samples, or so many terms.
const LONGEST_LATENCY: usize = 40;
const MOST_LATENCY_TERMS: usize = 2000;
/// The `caution` of [`FittedNetwork::improve`] begins at this multiple of the cost. It grows by the second factor with
/// each gain that trips the alarm.
const CAUTION: f64 = 3.0;
const MORE_CAUTION: f64 = 4.0;
/// The agents move to a new gain by this share of the way after each so many ticks; sooner in a short run.
const BLEND_STEP: f64 = 1.0 / 16.0;
const BLEND_TICKS: Tick = 16;
/// A gain on trial is kept if the new model finds it no more than this share worse than the last good one.
const SLACK: f64 = 0.02;
/// A gain on trial is dropped if it has surely cost so many times what the model and the last good gain predict.
const MOST_COST_OVER_EXPECTED: f64 = 1.5;
/// After so many alarms in one stage, each further rise of the cost halves the start gain. The run ends when so many halvings have not helped.
const RISES_OF_A_RUNAWAY: usize = 3;
const MOST_HALVINGS: u32 = 8;
/// A stage that costs less than this share of the worst so far follows a runaway, whose records would drown all others.
const AFTER_RUNAWAY: f64 = 1e-4;
/// A stage's cost is the mean of so many batches of ticks, whose spread gives its error.
const BATCHES: usize = 8;

pub struct LiveTask {
    pub blueprint: Blueprint,
    pub start: Matrix,
    pub ticks: Tick,
    pub control_period: Tick,
    /// `most_dither` caps the dither of each input, and `bounds` the size of each entry of [y; u].
    pub most_dither: Vec<f64>,
    pub bounds: Vec<f64>,
    /// The dither raises the cost by about this share.
    pub dither_share: f64,
    /// Whether the historian tries new gains. If not, it only sizes the dither.
    pub improves: bool,
}

/// What became of a stage's gain.
#[derive(Clone, Copy, PartialEq)]
pub enum StageEnd {
    /// The stage ran the start gain, or the last good gain.
    NoTrial,
    Kept,
    Dropped,
}

#[derive(Clone)]
pub struct LiveStage {
    pub ticks: std::ops::Range<usize>,
    /// The cost as it was measured, with any dither.
    pub cost: Estimate,
    pub end: StageEnd,
    pub alarms: Vec<(Tick, AlarmCause)>,
    /// The order of the model that was fitted after the stage, and that model's cost of the last good gain.
    pub order: Option<usize>,
    pub model_cost: Option<f64>,
}

pub struct Historian {
    pub task: LiveTask,
    /// The network has a blank plant, since the historian must not know the true one.
    pub network: Arc<Scenario>,
    pub archive: Archive,
    /// The moments of the records in use, and the cost of the worst stage among those records.
    moments: RecordMoments,
    worst_cost: f64,
    first_in_use: usize,
    /// The samples that a command takes to show in a measurement, as far as the records tell.
    latency: usize,
    pub model: Option<FittedModel>,
    /// The start gain, and each that the records have borne out since. Each has the measured cost of its last stage.
    pub(super) good: Vec<(Matrix, Estimate)>,
    trial: Option<Matrix>,
    /// How far the agents have come from the last good gain to the one on trial. A sudden change would jolt the plant.
    blend: f64,
    caution: f64,
    /// How often the start gain has run away.
    pub halvings: u32,
    pub excitation: Excitation,
    alarm: Alarm,
    /// The ticks at which the stages end.
    ends: Vec<Tick>,
    pub stages: Vec<LiveStage>,
    /// The alarms of the stage under way, and whether that stage began with a trial.
    alarms: Vec<(Tick, AlarmCause)>,
    had_trial: bool,
    /// This number rises whenever the agents need new orders.
    pub order_number: u64,
}

impl Historian {
    pub fn new(task: LiveTask) -> Result<Self> {
        let network = task.blueprint.blank()?;
        let (outputs, inputs) = (network.signals.outputs, network.signals.inputs);

        let ends = STAGE_ENDS.iter().map(|parts| parts * u64::from(task.ticks) / 128);
        let ends = ends.filter(|&end| end >= SHORTEST_STAGE * u64::from(task.control_period));
        Ok(Self {
            archive: Archive::new(network.clone(), task.control_period),
            moments: blank_moments(outputs, inputs, 0),
            first_in_use: 0,
            latency: 0,
            worst_cost: 0.0,
            model: None,
            good: vec![(task.start.clone(), Estimate::default())],
            trial: None,
            blend: 0.0,
            caution: CAUTION,
            halvings: 0,
            excitation: Excitation::new(task.dither_share, &task.most_dither),
            alarm: Alarm::new(task.bounds.clone()),
            ends: ends.map(|end| end as Tick).collect(),
            stages: Vec::new(),
            alarms: Vec::new(),
            had_trial: false,
            order_number: 0,
            network,
            task,
        })
    }

    /// Returns the last good gain.
    pub fn gain(&self) -> &Matrix {
        &self.good[self.good.len() - 1].0
    }

    pub fn has_left_start(&self) -> bool {
        self.good.len() > 1
    }

    /// Whether signals have been beyond the user's bounds for most of the later half of the run.
    pub fn is_held_back_by_bounds(&self) -> bool {
        let is_bound = |(_, cause): &(Tick, AlarmCause)| matches!(cause, AlarmCause::Bound(_));
        let late = self.stages.iter().rev().take(LATE_STAGES).filter(|stage| stage.alarms.iter().any(is_bound)).count();
        // An alarm that never ends is counted only once.
        let last = self.stages.iter().flat_map(|stage| &stage.alarms).next_back();
        late > LATE_STAGES / 2 || !self.has_left_start() && !self.alarm.is_calm() && last.is_some_and(is_bound)
    }

    /// Returns an order for each agent.
    pub fn orders(&self) -> Vec<LiveOrder> {
        let structure = &self.network.structure;
        let blended = self.trial.as_ref().map(|trial| trial * self.blend + self.gain() * (1.0 - self.blend));
        let [rows, fallbacks] = [blended.as_ref().unwrap_or(self.gain()), self.gain()]
            .map(|k| StructuredGain::from_dense(structure, k).rows);
        let order = |agent: usize| LiveOrder {
            number: self.order_number,
            row: rows[agent].as_slice().into(),
            fallback: fallbacks[agent].as_slice().into(),
            dither: structure.subsystems[agent].inputs.iter().map(|&input| self.excitation.now(input)).collect(),
        };
        (0..rows.len()).map(order).collect()
    }

    pub fn receive(&mut self, message: &SampleMessage) {
        self.archive.receive(message);
    }

    /// Ends the tick `now`, whose messages have come.
    pub fn attend(&mut self, now: Tick) -> Result<()> {
        while let Some((signals, cost)) = self.archive.close_next(now) {
            if let Some(cause) = self.alarm.watch(signals, cost) {
                self.fall_back(now, cause);
            }
        }
        if self.halvings > MOST_HALVINGS {
            return Err(Error::failed(
                "the cost kept rising under the start gain and under every share of it; this method needs a stable --start",
            ));
        }
        if self.ends.get(self.stages.len()) == Some(&(now + 1)) {
            self.end_stage()?;
        }
        if self.trial.is_some() && self.blend < 1.0 && now.is_multiple_of(BLEND_TICKS.min(self.task.ticks / 512 + 1)) {
            self.blend += BLEND_STEP;
            self.order_number += 1;
        }
        let has_dither = self.stages.len() + 1 < self.ends.len() && self.alarm.is_calm();
        self.order_number += u64::from(has_dither && self.excitation.fade_in(now));
        Ok(())
    }

    fn fall_back(&mut self, now: Tick, cause: AlarmCause) {
        self.alarms.push((now, cause));
        if cause != AlarmCause::Silence {
            self.excitation.shrink();
        }
        self.excitation.pause();
        if self.trial.take().is_some() {
            self.caution *= if cause == AlarmCause::Silence { 1.0 } else { MORE_CAUTION };
        } else if matches!(cause, AlarmCause::Cost | AlarmCause::RisingCost) && self.has_left_start() {
            self.good.pop();
        } else if cause == AlarmCause::RisingCost && self.alarms.len() >= RISES_OF_A_RUNAWAY {
            self.good[0].0 /= 2.0;
            self.halvings += 1;
        }
        self.order_number += 1;
    }

    /// Notes the stage under way as it stands, and fits a model with its records. A gain on trial counts as dropped so far.
    pub fn close_stage(&mut self) {
        let ticks = self.stages.last().map_or(0, |last| last.ticks.end)..self.archive.costs.len();
        let cost = batch_mean(&self.archive.costs[ticks.clone()]);
        if cost.mean() < AFTER_RUNAWAY * self.worst_cost {
            self.moments.clear();
            (self.worst_cost, self.first_in_use) = (0.0, ticks.start);
        }
        self.worst_cost = self.worst_cost.max(cost.mean());
        self.moments.add(&self.archive.sampled_from(ticks.start));
        self.allow_for_latency();
        self.model = fit(&self.moments);
        self.stages.push(LiveStage {
            cost,
            ticks,
            end: if self.had_trial { StageEnd::Dropped } else { StageEnd::NoTrial },
            alarms: std::mem::take(&mut self.alarms),
            order: self.model.as_ref().map(FittedModel::states),
            model_cost: None,
        });
    }

    /// Gives the predictor as many more delays as a command takes to show. Only the records of the start gain can tell
    /// that, since a change of the gain would pass for dither.
    fn allow_for_latency(&mut self) {
        if !self.task.improves
            || !self.excitation.has_begun()
            || self.had_trial
            || self.stages.iter().any(|stage| stage.end != StageEnd::NoTrial)
        {
            return;
        }
        let (signals, record) = (&self.network.signals, self.archive.sampled_from(self.first_in_use));
        let most = LONGEST_LATENCY.min(MOST_LATENCY_TERMS / (signals.outputs + signals.inputs));
        let found = latency(&record, &self.network.structure.subsystems, [signals.outputs, signals.inputs], most);
        if let Some(found) = found.filter(|&found| found != self.latency) {
            (self.latency, self.moments) = (found, blank_moments(signals.outputs, signals.inputs, found));
            self.moments.add(&record);
        }
    }

    fn end_stage(&mut self) -> Result<()> {
        self.close_stage();
        let (index, trial) = (self.stages.len() - 1, self.trial.take());
        let gains = Vec::from_iter(trial.iter().chain(self.good.iter().map(|good| &good.0)));
        let fitted =
            self.model.clone().and_then(|model| FittedNetwork::stabilised_by(&self.task.blueprint, model, &gains).ok());
        let (measured, proven) = (self.stages[index].cost, self.good.len());
        match trial {
            Some(k) if fitted.as_ref().is_some_and(|fitted| self.is_as_expected(fitted, &k, &measured)) => {
                self.good.push((k, measured))
            }
            None if !self.had_trial => self.good[proven - 1].1 = measured,
            _ => {}
        }
        if let Some(fitted) = &fitted {
            self.drop_worse_gains(fitted);
            self.stages[index].model_cost = fitted.values(self.gain()).map(|values| values[0]);
        }
        if self.good.len() > proven {
            self.stages[index].end = StageEnd::Kept;
            self.caution = (self.caution / MORE_CAUTION).max(CAUTION);
        } else if self.good.len() < proven {
            self.stages[index].end = StageEnd::Dropped;
        }
        if index + 1 < self.ends.len() {
            self.begin_stage(fitted.as_ref());
        }
        self.order_number += 1;
        interrupt::check()
    }

    /// Whether a gain on `trial` has cost about what the model says, or at least no more than the last good gain.
    fn is_as_expected(&self, fitted: &FittedNetwork, trial: &Matrix, measured: &Estimate) -> bool {
        let earlier = &self.good[self.good.len() - 1].1;
        let expected = fitted.values(trial).map_or(0.0, |values| values[0]).max(earlier.mean() + earlier.interval());
        measured.mean() - measured.interval() <= MOST_COST_OVER_EXPECTED * expected
    }

    /// Drops the newest gains for as long as the newest model finds them worse than the one before, or than the start.
    fn drop_worse_gains(&mut self, fitted: &FittedNetwork) {
        let of_start = if self.has_left_start() { fitted.penalised_cost(&self.good[0].0) } else { return };
        while let [.., (earlier, _), (newest, _)] = &self.good[..] {
            let penalised_cost = fitted.penalised_cost(newest);
            if penalised_cost.is_finite()
                && penalised_cost <= of_start.min((1.0 + SLACK) * fitted.penalised_cost(earlier))
            {
                break;
            }
            self.good.pop();
        }
    }

    fn begin_stage(&mut self, fitted: Option<&FittedNetwork>) {
        let (number, last) = (self.stages.len(), &self.stages[self.stages.len() - 1]);
        // Without dither, the records have shown nothing of what the inputs do.
        let fitted = fitted.filter(|_| self.excitation.has_begun());
        // The model's cost of a gain that hardly holds the plant can be far beyond anything that the run has seen.
        let at_most_measured = |cost: Option<f64>| cost.unwrap_or(f64::NAN).min(last.cost.mean());
        let enough = ((self.task.ticks / self.task.control_period / 5) as usize).clamp(FIRST_TRIAL[0], FIRST_TRIAL[1]);
        let may_try = self.task.improves && self.moments.samples >= enough && !self.alarm.forbids_trials();
        let caution = self.caution * at_most_measured(last.model_cost);
        self.trial = fitted.filter(|_| may_try).and_then(|fitted| fitted.improve(self.gain(), caution));
        (self.had_trial, self.blend) = (self.trial.is_some(), 0.0);

        let next = self.trial.as_ref().unwrap_or(self.gain());
        let promised = fitted.and_then(|fitted| Some(fitted.values(next)?[0]));
        let prices = match fitted {
            Some(fitted) => fitted.dither_prices(next, self.task.control_period as i32),
            None => (!self.excitation.has_begun()).then(|| self.weights_of_inputs()),
        };
        if let Some(prices) = prices.filter(|_| at_most_measured(promised).is_normal()) {
            self.excitation.plan(at_most_measured(promised), &prices, last.alarms.is_empty());
        }
        if number + 1 == self.ends.len() {
            self.excitation.pause();
        }
        let ageing = f64::from(self.ends[number]) / f64::from(self.ends[number - 1]);
        let next_stage = promised
            .filter(|_| self.had_trial)
            .map_or(NextStage::SameGain { ageing }, |cost| NextStage::NewGain { cost });
        self.alarm.begin_stage(last.alarms.is_empty() && last.end != StageEnd::Dropped, next_stage);
    }

    /// The inputs' weights in the cost are the least that dither can cost.
    fn weights_of_inputs(&self) -> Vec<[f64; 3]> {
        let factors = self.network.cost.factors.to_dense();
        factors.column_iter().skip(self.network.signals.outputs).map(|column| [column.norm_squared(); 3]).collect()
    }
}

/// Estimates the mean cost from the ticks whose cost is known.
pub fn batch_mean(costs: &[f64]) -> Estimate {
    let known = Vec::from_iter(costs.iter().copied().filter(|cost| !cost.is_nan()));
    known
        .chunks(known.len().div_ceil(BATCHES).max(1))
        .map(|batch| batch.iter().sum::<f64>() / batch.len() as f64)
        .collect()
}

fn blank_moments(outputs: usize, inputs: usize, latency: usize) -> RecordMoments {
    let delays = (DELAYED_TERMS / (outputs + inputs)).clamp(DELAYS[0], DELAYS[1]);
    RecordMoments::new(FilterBank::with_slow_lags(delays + latency), outputs, inputs)
}
