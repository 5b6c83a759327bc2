//! What `identify` has found, and its report.

use serde::Serialize;

use crate::analysis::{Omissions, spectral_radius};
use crate::identification::{Excitation, Identification, StepResponse, TICKS_AHEAD, Validation};
use crate::input::Log;
use crate::jobs::finished::Reported;
use crate::model::Scenario;
use crate::numeric::{round_off, sort_by};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{MISSING, count, counted, duration, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Keyed;
use crate::output::table::{Table, cell};
use crate::output::verdict::{JobOption, Severity, Verdict};

/// The most charts of each kind, and the most measurements that `responses.csv` lists for each input.
const MOST_CHARTS: usize = 6;
const MOST_LISTED: usize = 12;
/// A model explains almost nothing if its one-step prediction error exceeds this share of the signals' size.
const POOR_FIT: f64 = 0.9;

fn percent(share: f64) -> String {
    match share {
        _ if share.is_nan() => MISSING.into(),
        10.0.. => "over 1,000 %".into(),
        _ => format!("{} %", rough((1e5 * share).round() / 1e3)),
    }
}

#[derive(Serialize)]
struct Summary<'a> {
    order: usize,
    hidden: usize,
    dt: f64,
    samples: u64,
    gaps: u64,
    dependent_outputs: Vec<&'a String>,
    means: Vec<Keyed<&'a f64>>,
    held_out: HeldOutSummary,
    response_uncertainty: Keyed<f64>,
    excited: bool,
    unexcited_inputs: Vec<&'a str>,
    feedback_inputs: Vec<&'a str>,
    feedthrough: bool,
    log_changes: Vec<String>,
    log_flaws: Vec<String>,
}

#[derive(Serialize)]
struct HeldOutSummary {
    #[serde(flatten)]
    means: Keyed<f64>,
    ahead_ticks: usize,
    samples: usize,
    outputs: Keyed<Keyed<f64>>,
}

impl Reported for Identified {
    const COMMAND: &'static str = "identify";

    fn omissions(&self) -> Omissions {
        Omissions::default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let model = &self.identification.model;
        let (samples, gaps) = (model.samples as u64, self.logs.iter().map(|log| log.gaps as u64).sum());
        let hidden = format!("states: {} measured, and {} hidden", model.outputs, model.states() - model.outputs);
        outcome.card("Order", count(model.states() as u64), hidden);
        let records = format!(
            "{} in {}, with {}",
            counted(samples, "usable row"),
            counted(self.logs.len() as u64, "record"),
            counted(gaps, "gap")
        );
        outcome.card("Data", duration(model.samples * scenario.dt), records);
        let held_out = self.show_fit(scenario, outcome);
        self.show_responses(scenario, outcome);
        self.show_candidates(outcome);
        let inputs = || self.names[model.outputs..].iter().map(String::as_str).enumerate();
        let unexcited = Vec::from_iter(inputs().filter(|&(input, _)| !self.is_excited(input)).map(|(_, name)| name));
        self.judge(scenario, &unexcited, outcome.verdict());
        let dependent = (0..model.outputs).filter(|output| !model.kept.contains(output));
        outcome.summarise(Summary {
            order: model.states(),
            hidden: model.states() - model.outputs,
            dt: scenario.dt,
            samples,
            gaps,
            dependent_outputs: dependent.map(|output| &self.names[output]).collect(),
            means: self.logs.iter().map(|log| self.names.iter().zip(&log.means).collect()).collect(),
            held_out,
            response_uncertainty: inputs().map(|(input, name)| (name, self.response_uncertainty(input))).collect(),
            excited: unexcited.is_empty(),
            unexcited_inputs: unexcited,
            feedback_inputs: self.inputs_that_are(Excitation::OnlyFeedback),
            feedthrough: self.has_feedthrough,
            log_changes: self.said_of_logs(|log| &log.changes).collect(),
            log_flaws: self.said_of_logs(|log| &log.flaws).collect(),
        });
    }
}

impl Identified {
    fn judge(&self, scenario: &Scenario, unexcited: &[&str], verdict: &mut Verdict) {
        let (order, [one_step, ahead, _]) = (self.identification.model.states(), self.validation().mean_errors());
        let [feedback, doubtful] =
            [Excitation::OnlyFeedback, Excitation::Doubtful].map(|kind| self.inputs_that_are(kind));
        for flaw in self.said_of_logs(|log| &log.flaws) {
            let advice =
                "A model of made-up rows misleads; export the true samples, or keep only the rows that have one.";
            verdict.add(Severity::Alarm, flaw).advise(advice, []);
        }
        if !feedback.is_empty() {
            let sentence = format!(
                "The commands of {} are only feedback: the measurements explain them, but for rounding and the meters' noise.",
                feedback.join(", ")
            );
            verdict.add(Severity::Alarm, sentence);
        }
        if !unexcited.is_empty() {
            let [does, was] =
                if unexcited.len() == 1 { ["does", "that input was"] } else { ["do", "those inputs were"] };
            let names = unexcited.join(", ");
            let sentence =
                format!("The log does not show what {names} {does}: {was} not excited enough, or had no effect.");
            verdict.add(Severity::Alarm, sentence);
            verdict.add(Severity::Alarm, "Do not design on this model; record a longer log with dither.");
        } else if !doubtful.is_empty() {
            let sentence = format!(
                "It is not known whether {} had dither: what feedback leaves unexplained could be the meters' noise, or the log is too short to tell.",
                doubtful.join(", ")
            );
            verdict.add(Severity::Doubt, sentence).advise("Record a longer log, with stronger dither.", []);
        } else if one_step > POOR_FIT {
            verdict.add(Severity::Doubt, "The model explains next to nothing of the measurements.");
        }
        if ahead.is_nan() {
            let sentence = format!("A model of order {order} was fitted, but too little data was held out to test it.");
            verdict.add(Severity::Doubt, sentence);
        } else {
            let (seconds, error) = (rough(scenario.dt * TICKS_AHEAD as f64), percent(ahead));
            let sentence = format!(
                "A model of order {order} predicts data that it has not seen {seconds} s ahead, with an error of {error} of the signals' size."
            );
            verdict.add(Severity::Answer, sentence);
        }
        let is_sound = doubtful.is_empty() && self.logs.iter().all(|log| log.flaws.is_empty());
        if is_sound && unexcited.is_empty() && (one_step <= POOR_FIT || one_step.is_nan()) {
            verdict.add(Severity::Answer, "Every input was excited enough.");
        }
        if self.has_feedthrough {
            verdict.note("The measurements respond to the commands in their own row, by direct feedthrough or because the logger is a row late. An agent measures before it commands, so the model gives them one tick later than the log does.");
        }
        if self.may_have_feedthrough {
            let sentence = "The commands move with the measurements of their own row, which is taken for feedback.";
            let advice = "If no controller was at work, the plant has direct feedthrough: say so with {}.";
            verdict.add(Severity::Note, sentence).advise(advice, [JobOption::FEEDTHROUGH.with("yes")]);
        }
        self.said_of_logs(|log| &log.changes).for_each(|change| verdict.note(change));
    }

    /// A sentence for each log of which there are such `clauses`.
    fn said_of_logs(&self, clauses: fn(&Log) -> &Vec<String>) -> impl Iterator<Item = String> {
        let said = self.logs.iter().filter(move |log| !clauses(log).is_empty());
        said.map(move |log| format!("In {}, {}.", log.name, clauses(log).join("; ")))
    }

    fn inputs_that_are(&self, kind: Excitation) -> Vec<&str> {
        let inputs = self.names[self.identification.model.outputs..].iter().zip(&self.excitation);
        inputs.filter(|(_, own)| **own == kind).map(|(name, _)| name.as_str()).collect()
    }

    fn show_fit(&self, scenario: &Scenario, outcome: &mut Outcome) -> HeldOutSummary {
        let (model, validation) = (&self.identification.model, self.validation());
        // A simulation of a plant that integrates may drift off, however good the model is. Its error then says nothing.
        let settles =
            (1.0 - spectral_radius(&model.a())) * validation.samples as f64 > 10.0 || validation.mean_errors()[2] < 1.0;
        let known =
            |[one_step, ahead, simulated]: [f64; 3]| [one_step, ahead, if settles { simulated } else { f64::NAN }];
        let keys = |errors: [f64; 3]| Keyed::from_iter(["one_step", "ahead", "simulated"].into_iter().zip(errors));
        let ahead = rough(scenario.dt * TICKS_AHEAD as f64);
        let mut table = Table::new(
            1,
            ["Measurement", "One tick ahead", &format!("{ahead} s ahead"), "Simulated from the commands alone"],
        );
        let mut each = Vec::new();
        for (name, errors) in self.names.iter().zip(validation.errors.iter().copied().map(known)) {
            table.push([name.clone()].into_iter().chain(errors.map(percent)));
            each.push((name.clone(), keys(errors)));
        }
        let means = known(validation.mean_errors());

        let simulated = if settles {
            format!(", and {} when simulated from the commands alone", percent(means[2]))
        } else {
            String::new()
        };
        outcome.card(
            "Error on held-out data",
            percent(means[0]),
            format!("one tick ahead; {} at {ahead} s{simulated}", percent(means[1])),
        );

        let data = if self.test.is_some() {
            "The model has not seen the test logs."
        } else {
            "The last fifth of each record was held out for this test. The model was then fitted again, to all the data."
        };
        let note = format!(
            "{data} Each error is a root mean square, as a share of the measurement's standard deviation. It includes what unmeasured \
             disturbances do, which no model can predict. In the plots, each prediction starts from the measured past, and runs for {ahead} s."
        );
        let mut section = Section { tables: vec![table], ..Section::new("Fit on held-out data", note) };
        for &output in model.kept.iter().take(MOST_CHARTS).filter(|_| !validation.excerpt.is_empty()) {
            let mut chart = Chart::new(&self.names[output], "time (s)", "deviation from its mean");
            let points = |part: usize| {
                Vec::from_iter(
                    (0..).zip(&validation.excerpt).map(|(tick, values)| (scenario.seconds(tick), values[part][output])),
                )
            };
            chart.draw("measured", 0, Stroke::Solid, points(0));
            for (number, piece) in points(1).chunks(TICKS_AHEAD).enumerate() {
                chart.draw(if number == 0 { "predicted" } else { "" }, 1, Stroke::Solid, piece.iter().copied());
            }
            section.charts.push(chart);
        }
        outcome.page.sections.push(section);
        HeldOutSummary {
            means: keys(means),
            ahead_ticks: TICKS_AHEAD,
            samples: validation.samples,
            outputs: Keyed(each),
        }
    }

    fn show_responses(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let note = "The open loop's response to a step of one on an input. Each plot has the measurement that the step moves most. \
                    The dashed lines lie two standard errors to either side. responses.csv has more measurements.";
        let mut section = Section::new("Step responses", note);
        let mut file = Table::new(2, ["input", "output", "time", "response", "error"]);
        let mut table =
            Table::new(2, ["Input", "Excited enough", "Two standard errors, as a share of its clearest response"]);
        for (input, (name, response)) in
            self.names[self.identification.model.outputs..].iter().zip(&self.responses).enumerate()
        {
            table.push([
                name.clone(),
                if self.is_excited(input) { "yes" } else { "no" }.into(),
                percent(self.response_uncertainty(input)),
            ]);

            let mut effects = Vec::from_iter(self.effects(input));
            sort_by(&mut effects, |a, b| b.1[0].total_cmp(&a.1[0]));
            let curve = |output: usize| {
                (0..=RESPONSE_TICKS).map(move |tick| {
                    [
                        round_off(tick as f64 * scenario.dt),
                        response.values[(output, tick)],
                        response.errors[(output, tick)],
                    ]
                })
            };
            for &(output, _) in effects.iter().take(MOST_LISTED) {
                curve(output).for_each(|point| {
                    file.push([name.clone(), self.names[output].clone()].into_iter().chain(point.map(cell)))
                });
            }
            if let Some(&(output, _)) = effects.first().filter(|_| input < MOST_CHARTS) {
                let mut chart =
                    Chart::new(format!("{} after a step on {name}", self.names[output]), "time (s)", "response");
                for (errors, stroke) in [(0.0, Stroke::Solid), (-2.0, Stroke::Dashed), (2.0, Stroke::Dashed)] {
                    chart.draw("", 0, stroke, curve(output).map(|[time, value, error]| (time, value + errors * error)));
                }
                section.charts.push(chart);
            }
        }
        section.tables.push(table);
        outcome.page.sections.push(section);

        outcome.add_file("responses.csv", file.to_csv());
    }

    fn show_candidates(&self, outcome: &mut Outcome) {
        let mut table =
            Table::new(2, ["What a prediction may use of each signal", "Chosen", "Order", "Error on held-out data"]);
        for (index, candidate) in self.identification.candidates.iter().enumerate() {
            let slow = if candidate.bank.filters() > candidate.bank.delays() { ", and four running means" } else { "" };
            let chosen = if index == self.identification.chosen { "yes" } else { "" };
            let terms = if candidate.is_dense { ", all of them in use" } else { "" };
            let memory = format!("its last {} values{slow}{terms}", 1 + candidate.bank.delays());
            table.push([memory, chosen.into(), count(candidate.order as u64), percent(candidate.score)]);
        }
        let note = "Models with shorter and longer memories were fitted. Each has those hidden states that clearly improve its predictions. A model \
                    replaces one above it only if it lowers the error by 1 %. That error is the geometric mean over the measurements and both lengths of prediction. \
                    A model with all terms in use must also simulate 10 % better.";
        outcome.page.sections.push(Section { tables: vec![table], ..Section::new("Choice of the order", note) });
    }
}

pub const RESPONSE_TICKS: usize = 100;
/// An input is excited enough if two standard errors of its step response are no more than this share of the response.
const MOST_UNCERTAINTY: f64 = 0.5;

pub struct Identified {
    pub identification: Identification,
    /// The validation of the final model on the `--test` logs, if any were given.
    pub test: Option<Validation>,
    /// The step response to each input.
    pub responses: Vec<StepResponse>,
    /// How far each command is more than feedback.
    pub excitation: Vec<Excitation>,
    /// Whether the measurements were moved one row on, since they respond within their own.
    pub has_feedthrough: bool,
    /// Whether commands and measurements move together within a row, and that was taken for feedback.
    pub may_have_feedthrough: bool,
    pub logs: Vec<Log>,
    /// The name of the log's column for each entry of [y; u].
    pub names: Vec<String>,
}

impl Identified {
    pub fn validation(&self) -> &Validation {
        self.test.as_ref().unwrap_or(&self.identification.validation)
    }

    /// For each output that varies: its index, and the norms of its step response and standard error, over its size.
    pub fn effects(&self, input: usize) -> impl Iterator<Item = (usize, [f64; 2])> {
        let (StepResponse { values, errors }, sizes) = (&self.responses[input], &self.identification.model.sizes);
        let varying = (0..values.nrows()).filter(|&output| sizes[output] > 0.0);
        varying.map(move |output| (output, [values, errors].map(|rows| rows.row(output).norm() / sizes[output])))
    }

    /// Two standard errors of an input's step response, as a share of the response, in the measurement that shows it best.
    pub fn response_uncertainty(&self, input: usize) -> f64 {
        self.effects(input).map(|(_, [response, error])| 2.0 * error / response).fold(f64::INFINITY, f64::min)
    }

    pub fn is_excited(&self, input: usize) -> bool {
        self.excitation[input] != Excitation::OnlyFeedback && self.response_uncertainty(input) <= MOST_UNCERTAINTY
    }
}
