//! The report of `tune`: a test of the tuned controller, and that controller's gains.

use serde::Serialize;

use super::family::ControllerKind;
use super::objective::Objective;
use super::search::Tuned;
use crate::analysis::{Exact, Omissions};
use crate::input::gain_to_json;
use crate::jobs::beat::TunedOnTests;
use crate::jobs::finished::Reported;
use crate::jobs::robustness::{ConditionCosts, Robustness, Subject};
use crate::jobs::simulate::{TestSettings, TestSummary, Trials, describe, frequency_sentence, show_figures};
use crate::model::{Scenario, StructuredGain};
use crate::output::format::figure;
use crate::output::format::{counted, rough};
use crate::output::outcome::Outcome;
use crate::output::page::{Card, Section};
use crate::output::summary::{Evidence, Keyed};
use crate::output::table::Table;
use crate::output::verdict::Severity;

/// The page and the terminal show this many pairs. The summary has all.
const SHOWN: usize = 40;

/// DAPI has done its task if no more than this share of the largest error is left at the end.
const MOST_LEFT: f64 = 0.05;

pub struct TestedTuning {
    pub trials: Trials,
    pub objective: Objective,
    pub tuned: Tuned,

    /// The controller's figures, if the tuning was exact.
    pub exact: Option<Exact>,
    pub conditions: Option<ConditionCosts>,
    pub robustness: Robustness,
    pub on_tests: Option<TunedOnTests>,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    test: TestSummary,
    #[serde(flatten)]
    settings: TestSettings<'a>,
    objective: &'a str,
    value: f64,
    method: Evidence,
    settled: bool,
    /// The gains stand under the controller's kind. The key `pi` is always there.
    #[serde(flatten)]
    gains: Keyed<Option<Keyed<Keyed<f64>>>>,
}

impl Reported for TestedTuning {
    const COMMAND: &'static str = "tune";

    fn omissions(&self) -> Omissions {
        self.exact.as_ref().map(|exact| exact.omissions.clone()).unwrap_or_default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Self { trials, objective, tuned, conditions, robustness, .. } = self;
        let exact = self.exact.as_ref().and_then(|exact| Some(scenario.cost_and_risk(exact.values.as_ref()?)));
        let mut test = trials.summary(&trials.recording);
        show_figures(trials, outcome);
        describe(trials, outcome, &[]);
        if let Some([cost, risk]) = exact {
            (test.figures.cost, test.figures.risk) = (Some(cost), Some(risk));
            (test.cost_error, test.risk_error) = (f64::NAN, f64::NAN);
            let note = "per tick in the steady state, exact";
            let card = |label: &str, value| Card { label: label.into(), value: figure(value), note: note.into() };
            outcome.page.cards.splice(..2, [card("Cost", cost), card("Risk", risk)]);
        }
        let of_errors = objective.among(trials.recording.simulated.quality.errors).map(|tally| tally.estimate.mean());
        let of_tests = self.on_tests.as_ref().map(|own| own.mean_cost);
        let value = tuned
            .sharing
            .map(|errors| errors.integral)
            .or(of_errors)
            .or(of_tests)
            .or(test.figures.cost)
            .unwrap_or(f64::NAN);
        let gains = (!tuned.settings.is_empty()).then(|| tuned.summary(scenario));
        let absent_pi = (tuned.kind != ControllerKind::Pi).then_some(("pi", None));
        outcome.summarise(Summary {
            test,
            settings: trials.settings(),
            objective: objective.name(),
            value,
            method: if exact.is_some() { Evidence::Exact } else { Evidence::Rollouts },
            settled: tuned.is_settled,
            gains: absent_pi.into_iter().chain([(tuned.kind.key(), gains)]).collect(),
        });

        let named = format!("{} controller", tuned.kind.name());
        let figure = match objective {
            Objective::Tests => {
                let tests = counted(self.on_tests.as_ref().map_or(0, |own| own.tests as u64), "test");
                format!("a cost of {}, in the geometric mean over {tests}", figure(value))
            }
            Objective::Cost if exact.is_some() => format!("an exact cost of {}", figure(value)),
            Objective::Cost => format!("a cost of {}", figure(value)),
            _ => format!("an {} of {}", objective.name().to_uppercase(), figure(value)),
        };
        let (verdict, subject) = (outcome.verdict(), if tuned.settings.is_empty() { "gain" } else { &named });
        verdict.add(Severity::Answer, format!("The best {subject} found has {figure}."));
        trials.health.judge(Severity::Failure, verdict);
        frequency_sentence(trials).into_iter().for_each(|sentence| verdict.note(sentence));
        if !tuned.is_settled {
            verdict.add(Severity::Doubt, "The search had not come to rest, so a better controller may be near.");
        }
        if let Some(errors) = tuned.sharing {
            verdict.note("That figure has the errors of the frequencies and of the sharing, in Hz, after load steps without noise.");
            if errors.last > MOST_LEFT * errors.peak {
                let left = rough(100.0 * errors.last / errors.peak);
                verdict.add(
                    Severity::Doubt,
                    format!("At the end of the tuning's task, {left} % of the largest error is left."),
                );
            }
        }
        let units = scenario.plant.generators();
        let is_idle = |input: &usize| {
            tuned.kind != ControllerKind::Dapi && scenario.control_areas().iter().all(|area| area.input != *input)
        };
        let idle = Vec::from_iter(units.iter().filter(|unit| unit.own_input.as_ref().is_some_and(is_idle)));
        if let [first, others @ ..] = &idle[..] {
            let more = if others.is_empty() {
                String::new()
            } else {
                format!(" and of {}", counted(others.len() as u64, "more unit"))
            };
            let unit = format!("{}.{}", scenario.structure.name(first.agent), first.name);
            verdict.note(format!("Only the AGC signals are tuned. The own input of {unit}{more} stays at zero; `solve` and `learn` use it."));
        }

        let (note, table) = match tuned.settings.is_empty() {
            true => (
                "Each entry of K has kept its sign, and those that the start gain lacks are zero.",
                entry_table(scenario, &tuned.gain),
            ),
            false => (tuned.formula(scenario), tuned.table(scenario)),
        };
        conditions.iter().for_each(|conditions| conditions.show(scenario, None, outcome));
        let name = if tuned.settings.is_empty() { "the tuned gain".into() } else { format!("the {named}") };
        robustness.show(scenario, Subject::found(&name), None, outcome);
        outcome.page.sections.insert(0, Section { tables: vec![table], printed: true, ..Section::new("Gains", note) });
        outcome.add_file("gain.json", gain_to_json(&tuned.gain, scenario));
    }
}

fn entry_table(scenario: &Scenario, gain: &StructuredGain) -> Table {
    let (k, signals) = (gain.to_dense(&scenario.structure), &scenario.signals);
    let mut table = Table::new(2, ["Input", "Measurement", "Start", "Tuned"]);
    for (input, state, start) in scenario.start.entries().take(SHOWN) {
        let labels = [signals.states + input, state].map(|entry| signals.labels[entry].clone());
        table.push(labels.into_iter().chain([start, k[(input, state)]].map(figure)));
    }
    table
}

impl Tuned {
    pub fn summary(&self, scenario: &Scenario) -> Keyed<Keyed<f64>> {
        let keys = |own: &Vec<f64>| {
            self.kind.settings(scenario).iter().map(|(key, _)| *key).zip(own.iter().copied()).collect()
        };
        scenario.structure.names.all().iter().zip(self.settings.iter().map(keys)).collect()
    }

    pub fn table(&self, scenario: &Scenario) -> Table {
        let heading = |&(key, _): &(&'static str, bool)| match key {
            "ki" => "ki (1/s)",
            "kd" => "kd (s)",
            "time" => "time (s)",
            "voltage_time" => "voltage_time (s)",
            "reactive_coupling" => "reactive_coupling (V)",
            _ => key,
        };
        let mut table = Table::new(
            1,
            [if scenario.has_voltages() { "Inverter" } else { "Microgrid" }]
                .into_iter()
                .chain(self.kind.settings(scenario).iter().map(heading)),
        );
        for (name, own) in scenario.structure.names.all().iter().zip(&self.settings).take(SHOWN) {
            table.push([name.clone()].into_iter().chain(own.iter().copied().map(figure)));
        }
        table
    }

    pub fn formula(&self, scenario: &Scenario) -> &'static str {
        match self.kind {
            ControllerKind::Pi => {
                "u = −kp · ACE − ki · ∫ACE on each AGC signal, where the area control error ACE is bias · Δf + ΔP_tie."
            }
            ControllerKind::Pid => {
                "u = −kp · ACE − ki · ∫ACE − kd · dACE/dt on each AGC signal, where the area control error ACE is bias · Δf + ΔP_tie."
            }
            ControllerKind::Dapi if scenario.has_voltages() => {
                "The set-points are Ω and e, where time · dΩ/dt = −Δf − coupling · Σ (Ω − the neighbour's), and voltage_time · de/dt = −ΔV − reactive_coupling · Σ (Q / rating − the neighbour's)."
            }
            ControllerKind::Dapi => "u = Ω / droop, where time · dΩ/dt = −Δf − coupling · Σ (Ω − the neighbour's Ω).",
        }
    }
}
