//! Who moves whom in a record: the commands the measurements, or feedback the commands.
//!
//! A fit takes each row's measurements to come before its commands, and needs commands that are more than feedback. A
//! record that breaks either rule still gives a model that predicts well, so both rules are checked here.

use super::filters::FilterBank;
use super::model::FittedModel;
use super::moments::{RecordMoments, StandardMoments};
use super::stepwise::{Regression, SparseFit};
use crate::numeric::{Matrix, Vector, part};

/// Feedback with up to this many ticks of delay is recognised, if that leaves at most `MOST_TERMS` terms.
const LONGEST_DELAY: usize = 12;
const MOST_TERMS: usize = 600;
/// A simple controller has this many of the slowest filters, which stand for its integrator.
const SLOW_FILTERS: usize = 2;
/// An effect is significant if it adds this much to twice the log-likelihood.
const SIGNIFICANT: f64 = 30.0;
/// A command is only feedback if a simple controller explains all but this share of its variance.
const NEGLIGIBLE_SHARE: f64 = 3e-3;
/// It is also only feedback if what is left is below this share, both of its variance and of the most that noisy
/// meters could leave. Up to `DOUBTFUL_SHARE` of the latter, dither cannot be told from such noise.
const NOISE_SHARE: f64 = 0.25;
const DOUBTFUL_SHARE: f64 = 0.7;
/// Commands and measurements move together within a row if each explains this share of the other's surprise.
const SAME_ROW_SHARE: f64 = 0.05;
/// Feedback that explains these shares of a command's surprise leaves little room for dither, and none.
const LITTLE_DITHER_SHARE: f64 = 0.9;
const NO_DITHER_SHARE: f64 = 0.95;
/// Feedthrough is ignored if it makes up less than this share of every measurement's variance.
const SLIGHT_FEEDTHROUGH: f64 = 1e-3;
/// Feedback is judged by the plant's mean step response over this many ticks.
const LOOP_TICKS: usize = 60;
/// No working controller has a positive loop gain of this size, and few have a negative one that is weaker.
const CLEAR_LOOP_GAIN: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Excitation {
    /// The command has a part that neither feedback nor the meters' noise can explain.
    Independent,
    /// What feedback does not explain could be dither, or the noise of meters that the controller did not use.
    Doubtful,
    OnlyFeedback,
}

pub struct Causality {
    /// Each command's excitation, if the measurements come first in each row.
    pub excitation: Vec<Excitation>,
    pub same_row: SameRow,
}

/// Why the commands move together with the measurements of their own row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SameRow {
    /// They do not.
    Unrelated,
    Feedback,
    /// No working controller would explain it.
    LikelyFeedthrough,
    /// The commands are an experiment's, which no measurement foretells. So the plant has direct feedthrough, or the
    /// logger is a row late.
    Feedthrough,
}

/// The moments of the records, whose terms are [y; u] in this tick, and then each filter of those signals.
struct Terms {
    moments: StandardMoments,
    outputs: usize,
    signals: usize,
    /// The Gram matrix without what the commands' own past explains.
    beyond_commands: Matrix,
}

/// How well a simple controller explains a command: a gain on the measurements of one age, and an integrator.
#[derive(Clone, Copy)]
struct ControllerFit {
    /// The share of the command's variance that is left, less that of its rounding.
    unexplained: f64,
    /// The same as a multiple of the most that noisy meters could leave.
    over_noise: f64,
}

impl Causality {
    /// The `model` was fitted to these records as they stand. Returns `None` if they are too short to tell anything.
    pub fn of(records: &[&[f64]], model: &FittedModel) -> Option<Self> {
        let terms = Terms::new(records, model.outputs, model.inputs())?;
        let (outputs, signals, samples) = (terms.outputs, terms.signals, terms.moments.samples);
        let surprises = terms.covariance_of_surprises();
        let of_outputs = surprises.view((0, 0), (outputs, outputs)).into_owned().cholesky()?;
        // A meter's own noise is at most the part of its surprise that no other measurement shares.
        let meter_noise = of_outputs.inverse().diagonal().map(f64::recip);
        let steps = Vec::from_iter((0..model.inputs()).map(|input| CommandSteps::of(records, model, input)));
        let fits = Vec::from_iter(
            (outputs..signals)
                .zip(&steps)
                .map(|(command, steps)| terms.controller_fit(command, &meter_noise, steps.rounding)),
        );
        let mut excitation =
            Vec::from_iter(fits.iter().map(|fit| fit.map_or(Excitation::Independent, ControllerFit::excitation)));

        // The commands that move together with the measurements of their own row, and the share of their surprise that does.
        let shared_surprise = |command: usize| {
            let with_outputs = surprises.view((0, command), (outputs, 1)).into_owned();
            let effect = with_outputs.amax().powi(2) / surprises[(command, command)];
            let share = with_outputs.dot(&of_outputs.solve(&with_outputs)) / surprises[(command, command)];
            let least = SAME_ROW_SHARE.max((SIGNIFICANT + 3.0 * outputs as f64) / samples);
            (share > least && effect > SLIGHT_FEEDTHROUGH).then_some((command, share))
        };
        let coupled = Vec::from_iter((outputs..signals).filter_map(shared_surprise));
        let is_independent = |command: usize| excitation[command - outputs] == Excitation::Independent;
        let is_open_loop = |&(command, share): &(usize, f64)| {
            let fresh = terms.beyond_commands[(command, command)] / samples;
            let foreseen = 1.0 - surprises[(command, command)] / fresh;
            let is_white = fresh > 0.95 && foreseen < 0.5 * SIGNIFICANT / samples && terms.has_dynamics();
            // A command's steps are far from Gaussian, so chance foretells more of them.
            let is_step_test = steps[command - outputs].is_stepwise && foreseen < 0.12;
            // A late logger shows all of a closed loop's dither in its own row.
            let is_late_dither =
                share > NO_DITHER_SHARE && fresh > 0.3 && foreseen < 0.3 && outputs > signals - outputs;
            is_white || is_step_test || is_late_dither && is_independent(command)
        };
        let loop_gain = if coupled.is_empty() { 0.0 } else { terms.loop_gain(model) };
        let is_no_controller = |&(command, share): &(usize, f64)| {
            let fit = fits[command - outputs];
            let opposes = loop_gain < -CLEAR_LOOP_GAIN || loop_gain < -0.1 * CLEAR_LOOP_GAIN && fit.is_some();
            share < NO_DITHER_SHARE && !opposes && is_independent(command) && fit.is_none_or(|fit| fit.over_noise > 3.0)
        };
        let same_row = match coupled[..] {
            [] => SameRow::Unrelated,
            _ if coupled.iter().any(is_open_loop) => SameRow::Feedthrough,
            _ if coupled.iter().all(is_no_controller) => SameRow::LikelyFeedthrough,
            _ => SameRow::Feedback,
        };
        for (command, share) in coupled {
            let own = &mut excitation[command - outputs];
            // A fit to mere feedback finds the controller's inverse, which would close a positive loop.
            if share > NO_DITHER_SHARE || share > 0.5 && loop_gain > CLEAR_LOOP_GAIN {
                *own = Excitation::OnlyFeedback;
            } else if *own == Excitation::Independent
                && (share > LITTLE_DITHER_SHARE || same_row == SameRow::Feedback && loop_gain > 0.1 * CLEAR_LOOP_GAIN)
            {
                *own = Excitation::Doubtful;
            }
        }

        Some(Self { excitation, same_row })
    }
}

impl ControllerFit {
    fn excitation(self) -> Excitation {
        match self {
            _ if self.unexplained < NEGLIGIBLE_SHARE || self.unexplained.max(self.over_noise) < NOISE_SHARE => {
                Excitation::OnlyFeedback
            }
            _ if self.over_noise < DOUBTFUL_SHARE => Excitation::Doubtful,
            _ => Excitation::Independent,
        }
    }
}

/// How a command changes from row to row.
struct CommandSteps {
    /// The variance that rounding to its smallest change would add, as a share of its own variance.
    rounding: f64,
    /// Whether it often stays as it is.
    is_stepwise: bool,
}

impl CommandSteps {
    fn of(records: &[&[f64]], model: &FittedModel, input: usize) -> Self {
        let (signal, width) = (model.outputs + input, model.sizes.len());
        let changes = || {
            let pairs = records
                .iter()
                .flat_map(|record| record.iter().zip(record.iter().skip(width)).skip(signal).step_by(width));
            pairs
                .map(|(earlier, later)| (later - earlier).abs() / model.sizes[signal])
                .filter(|change| !change.is_nan())
        };
        let smallest = changes().filter(|&change| change > 0.0).fold(f64::INFINITY, f64::min);
        let is_stepwise = 3 * changes().filter(|&change| change == 0.0).count() > changes().count();
        Self { rounding: smallest * smallest / 12.0, is_stepwise }
    }
}

impl Terms {
    fn new(records: &[&[f64]], all_outputs: usize, inputs: usize) -> Option<Self> {
        let is_small = (LONGEST_DELAY + 4) * (all_outputs + inputs) <= MOST_TERMS;
        let empty = RecordMoments::new(
            FilterBank::with_slow_lags(if is_small { LONGEST_DELAY } else { 2 }),
            all_outputs,
            inputs,
        );
        let mut all = empty.clone();
        for record in records {
            let mut own = empty.clone();
            own.add(record);
            all.add_about_means(&own);
        }
        let moments =
            all.standardised().filter(|moments| moments.samples > 3.0 * (moments.bank.filters() * inputs) as f64)?;
        let (outputs, signals, past) = (moments.kept.len(), moments.units.len(), Vec::from_iter(0..moments.past()));
        let of_commands = Vec::from_iter((signals..past.len()).filter(|term| term % signals >= outputs));
        let cross = part(&moments.gram, &of_commands, &past);
        let explained = cross.transpose() * part(&moments.gram, &of_commands, &of_commands).cholesky()?.solve(&cross);
        Some(Self { beyond_commands: part(&moments.gram, &past, &past) - explained, moments, outputs, signals })
    }

    /// Regresses a signal of this tick on the terms that are `allowed`, by their filter and their signal. The signals
    /// of this tick have the filter 0.
    fn regress(&self, target: usize, allowed: impl Fn(usize, usize) -> bool) -> SparseFit {
        let candidates =
            (0..self.moments.past()).filter(|term| allowed(term / self.signals, term % self.signals)).collect();
        Regression { gram: &self.moments.gram, samples: self.moments.samples, target, candidates }.greedy()
    }

    /// A signal's surprise is the error of its prediction from all earlier ticks.
    fn covariance_of_surprises(&self) -> Matrix {
        let mut errors = Matrix::identity(self.moments.gram.nrows(), self.signals);
        for signal in 0..self.signals {
            errors.column_mut(signal).axpy(-1.0, &self.regress(signal, |filter, _| filter > 0).coefficients, 1.0);
        }
        errors.transpose() * (&self.moments.gram * &errors) / self.moments.samples
    }

    /// Whether some measurement depends on the past, beyond the commands of its own row.
    fn has_dynamics(&self) -> bool {
        (0..self.outputs).any(|output| {
            let [at_once, with_past] = [false, true].map(|may_remember| {
                self.regress(output, |filter, signal| if filter == 0 { signal >= self.outputs } else { may_remember })
                    .variance
            });
            with_past < 0.9 * at_once
        })
    }

    /// The best fit over all delays. Returns `None` if the measurements do not move the command in any of them.
    fn controller_fit(&self, command: usize, meter_noise: &Vector, rounding: f64) -> Option<ControllerFit> {
        let (bank, samples, past) = (&self.moments.bank, self.moments.samples, self.moments.past());
        let (first_slow, of_white_noise) = (1 + bank.filters() - SLOW_FILTERS, bank.covariance());
        let fit = |delay: usize| {
            let fit = self.regress(command, |filter, signal| match signal < self.outputs {
                true => filter == delay || filter >= first_slow,
                false => signal == command && filter >= first_slow,
            });
            let gains =
                Vector::from_fn(
                    past,
                    |term, _| if term % self.signals < self.outputs { fit.coefficients[term] } else { 0.0 },
                );
            // A slow command is also explained by the plant's inverse. But only feedback foretells the command's next move.
            let moved = &self.beyond_commands * &gains;
            let evidence = samples * moved[command].max(0.0).powi(2)
                / (moved.dot(&gains) * self.beyond_commands[(command, command)]);
            let noise_through = |output: usize| {
                let own =
                    Vector::from_iterator(1 + bank.filters(), gains.iter().copied().skip(output).step_by(self.signals));
                meter_noise[output] * own.dot(&(&of_white_noise * &own))
            };
            let unexplained = fit.variance - 2.0 * rounding;
            let over_noise = unexplained / (0..self.outputs).map(noise_through).sum::<f64>();
            (evidence > SIGNIFICANT).then_some(ControllerFit { unexplained, over_noise })
        };
        (0..=bank.delays()).filter_map(fit).min_by(|a, b| a.unexplained.total_cmp(&b.unexplained))
    }

    /// The gain around the loop, if all that moves together within a row is taken for feedback.
    fn loop_gain(&self, model: &FittedModel) -> f64 {
        let (responses, units) = (model.responses(LOOP_TICKS), &self.moments.units);
        let through = |(command, response): (usize, &Matrix)| {
            let feedback = self.regress(command, |filter, signal| filter > 0 || signal < self.outputs).coefficients;
            let kept = self.moments.kept.iter().enumerate();
            kept.map(|(kept, &output)| feedback[kept] * response.row(output).mean() * units[command] / units[kept])
                .sum::<f64>()
        };
        (self.outputs..).zip(&responses).map(through).sum()
    }
}
