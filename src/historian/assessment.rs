//! What a run's own records say of the gain that it has ended with.

use super::fitted_network::FittedNetwork;
use super::stages::{Historian, StageEnd, batch_mean};
use crate::interrupt::{in_parallel, threads};
use crate::numeric::{Estimate, Matrix};
use crate::protocol::MOST_SILENT_TICKS;

/// If more than this share of the plausible models are unstable under the gain, the model gives no interval.
const MOST_UNSTABLE: f64 = 0.25;
/// The measured cost is reported in place of the model's, if the model's interval is so many times as wide.
const MOST_INTERVAL_RATIO: f64 = 3.0;

#[derive(Clone, Copy, PartialEq)]
pub enum CostBasis {
    /// The cost is that of the model that was fitted to the whole run.
    Model,
    /// The cost was measured in the last stage, which has no dither.
    Measured,
    Unknown,
}

pub struct LiveAssessment {
    pub gain: Matrix,
    /// Whether the gain is still the start gain.
    pub is_start: bool,
    pub fitted: Option<FittedNetwork>,
    /// The model's cost and constrained quantities, each with its 95 % interval. `None` if the gain is unstable there.
    pub modelled: Option<Vec<(f64, Option<[f64; 2]>)>>,
    /// The cost in the last stage, if the gain ran through all of it.
    pub measured: Option<Estimate>,
    pub basis: CostBasis,
    /// The model's cost of the start gain. It is infinite if that gain is unstable there.
    pub start_cost: Option<f64>,
    /// Whether the measured cost is clearly above what the start gain was measured at.
    pub has_cost_more: bool,
    /// Whether the gain holds the model in every condition, holds most other plausible models, and has run a whole stage with no alarm.
    pub is_stable: bool,
}

impl LiveAssessment {
    /// Unless the model `is_complete`, the true loop has limits or faults that the model lacks.
    /// The result is the start gain, unless the records show that the last good gain is better.
    pub fn of(historian: &Historian, is_complete: bool, has_limits: bool) -> Self {
        let last = Self::of_last_good_gain(historian, is_complete);
        if last.is_start || last.is_borne_out(historian, is_complete, has_limits) {
            return last;
        }
        let gain = historian.good[0].0.clone();
        let modelled = last.fitted.as_ref().and_then(|fitted| with_intervals(historian, fitted, &gain));
        let is_stable = modelled.as_ref().is_some_and(|values| values[0].1.is_some());
        Self {
            gain,
            is_start: true,
            modelled,
            measured: None,
            basis: CostBasis::Unknown,
            has_cost_more: false,
            is_stable,
            ..last
        }
    }

    /// The model's word counts if the plant has no limits and the last stage agrees with it. Otherwise the measured
    /// costs must show that the gain is better.
    fn is_borne_out(&self, historian: &Historian, is_complete: bool, has_limits: bool) -> bool {
        let (start, at_start) = &historian.good[0];
        let modelled = self.modelled.as_ref().map(|values| values[0]);
        let is_unfit = |fitted: &FittedNetwork| {
            fitted.penalised_cost(start) > fitted.mean_cost(start) || fitted.mean_cost(start).is_infinite()
        };
        // The start gain was measured with dither, and so was the last good gain before the last stage.
        let (measured, of_start) = match self.measured {
            Some(measured) => (measured, at_start.mean() / (1.0 + historian.task.dither_share)),
            None => (historian.good[historian.good.len() - 1].1, at_start.mean()),
        };
        let is_as_promised = match (modelled, self.measured) {
            (Some((cost, interval)), Some(own)) => {
                own.mean() - 2.0 * own.interval() <= interval.map_or(cost, |[_, high]| high)
            }
            _ => is_complete,
        };
        is_as_promised && !has_limits
            || measured.mean() + measured.interval() < of_start
            || self.fitted.as_ref().is_some_and(is_unfit)
    }

    fn of_last_good_gain(historian: &Historian, is_complete: bool) -> Self {
        let (blueprint, (start, at_start)) = (&historian.task.blueprint, &historian.good[0]);
        let fitted = historian.model.clone().and_then(|model| FittedNetwork::new(blueprint, model).ok());
        let gain = historian.gain();
        let last = historian
            .stages
            .last()
            .filter(|last| last.ticks.end + MOST_SILENT_TICKS as usize >= historian.task.ticks as usize);
        let last = last.filter(|last| last.end != StageEnd::Dropped && last.alarms.is_empty());
        // The stage's first tenth still shows the dither of the stage before.
        let measured =
            last.map(|last| batch_mean(&historian.archive.costs[last.ticks.clone()][last.ticks.len() / 10..]));
        let measured = measured.filter(|measured| measured.interval().is_finite());
        let modelled = fitted.as_ref().and_then(|fitted| with_intervals(historian, fitted, gain));
        let agrees = |[low, high]: [f64; 2]| {
            measured
                .is_none_or(|own| own.mean() + 2.0 * own.interval() >= low && own.mean() - 2.0 * own.interval() <= high)
        };
        let is_vague =
            |[low, high]: [f64; 2]| measured.is_some_and(|own| high - low > MOST_INTERVAL_RATIO * 2.0 * own.interval());
        let basis = match (modelled.as_ref().and_then(|values| values[0].1), measured) {
            (Some(interval), _) if is_complete && agrees(interval) && !is_vague(interval) => CostBasis::Model,
            (_, Some(_)) => CostBasis::Measured,
            _ => CostBasis::Unknown,
        };
        let has_run = historian.has_left_start() || measured.is_some();
        let holds_most = modelled.as_ref().is_some_and(|values| values[0].1.is_some());
        Self {
            has_cost_more: historian.has_left_start()
                && measured.is_some_and(|own| own.mean() - own.interval() > at_start.mean() + at_start.interval()),
            gain: gain.clone(),
            is_start: !historian.has_left_start(),
            is_stable: has_run
                && holds_most
                && fitted.as_ref().is_some_and(|fitted| fitted.mean_cost(gain).is_finite()),
            start_cost: fitted.as_ref().map(|fitted| fitted.values(start).map_or(f64::INFINITY, |values| values[0])),
            fitted,
            modelled,
            measured,
            basis,
        }
    }

    /// The cost per tick, and its 95 % interval.
    pub fn cost(&self) -> Option<(f64, [f64; 2])> {
        match self.basis {
            CostBasis::Model => self.modelled.as_ref().and_then(|values| Some((values[0].0, values[0].1?))),
            _ => self
                .measured
                .map(|own| (own.mean(), [(own.mean() - own.interval()).max(0.0), own.mean() + own.interval()])),
        }
    }
}

/// The gain was chosen to suit the fitted model, so it costs more on most other plausible ones. The interval reaches two standard deviations
/// below the model's own value, and two above their mean.
fn with_intervals(
    historian: &Historian,
    fitted: &FittedNetwork,
    gain: &Matrix,
) -> Option<Vec<(f64, Option<[f64; 2]>)>> {
    let (own, models) = (fitted.values(gain)?, Vec::from_iter(fitted.model.plausible()));
    let values_in =
        |index: usize| FittedNetwork::new(&historian.task.blueprint, models[index].clone()).ok()?.values(gain);
    let stable = Vec::from_iter(in_parallel(models.len(), threads(), &values_in).into_iter().flatten());
    let interval = |quantity: usize| {
        let ratios = Estimate::from_iter(stable.iter().map(|values| (values[quantity] / own[quantity]).ln()));
        let spread = 2.0 * ratios.error() * (stable.len() as f64).sqrt();
        let interval =
            [ratios.mean().min(0.0) - spread, ratios.mean().max(0.0) + spread].map(|ratio| own[quantity] * ratio.exp());
        (stable.len() as f64 >= (1.0 - MOST_UNSTABLE) * models.len() as f64 && interval[1].is_finite())
            .then_some(interval)
    };
    Some((0..own.len()).map(|quantity| (own[quantity], interval(quantity))).collect())
}
