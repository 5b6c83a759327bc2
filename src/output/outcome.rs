//! What a job has to show: a summary, a page and further files.

use serde_json::{Map, Value, json};

use super::format;
use super::page::{Card, Page};
use crate::input::NetworkFile;
use crate::model::{Fault, MomentSource, Scenario, Tick};

/// All that a command has to show.
#[derive(Clone, Default)]
pub struct Outcome {
    /// What `--json` prints, and `summary.json` holds.
    pub summary: Map<String, Value>,
    pub page: Page,
    /// Further files of the output folder: name and content.
    pub files: Vec<(String, Vec<u8>)>,
    /// What the folder keeps as `network.toml`.
    pub network: Option<NetworkFile>,
    /// Whether the job failed, though it has figures to show.
    pub failed: bool,
}

impl Outcome {
    pub fn new(command: &str, scenario: &Scenario) -> Self {
        let (title, caveat) = (scenario.name.clone(), scenario.caveat.clone());
        let page = Page { title, command: command.into(), caveat, ..Page::default() };
        let mut outcome = Self { page, ..Self::default() };
        outcome.add(json!({ "format": 1, "command": command, "network": scenario.name }));
        outcome.summary.extend(scenario.caveat.as_deref().map(|caveat| ("caveat".into(), caveat.into())));
        outcome
    }

    /// Adds an object's keys to the summary.
    pub fn add(&mut self, object: Value) {
        if let Value::Object(keys) = object {
            self.summary.extend(keys);
        }
    }

    /// For faults of the network that the job has not applied.
    pub fn mention_left_out(&mut self, faults: &[&Fault]) {
        let labels: Vec<&str> = faults.iter().map(|fault| fault.label.as_str()).collect();
        if labels.is_empty() {
            return;
        }
        self.finding(format!("This leaves out the {}.", labels.join(", and the ")));
        if let Value::Array(all) = self.summary.entry("faults_left_out").or_insert(json!([])) {
            all.extend(labels.into_iter().map(Value::from));
        }
    }

    /// Says what a plant outside Tieline is, and what its risk rests on.
    pub fn mention_outside_plant(&mut self, scenario: &Scenario) {
        let Some(outside) = scenario.outside() else { return };
        let (source, note) = match outside.moments {
            None => (
                None,
                "so the risk is not known; give the plant a `noise_covariance`, or add `risk` to have it estimated",
            ),
            Some(MomentSource::Given) => (Some("given"), "as the plant's `noise_covariance`; the risk rests on them"),
            Some(MomentSource::Estimated | MomentSource::ToBeEstimated) => {
                (Some("estimated"), "from the errors of one-step predictions; the risk rests on them")
            }
        };
        self.add(
            json!({ "simulator": scenario.simulator().map(|simulator| &simulator.name), "noise_moments": source }),
        );
        self.card("Moments of the noise", source.unwrap_or("not known").into(), note.into());
    }

    /// For figures that come from the linear model, in which commands may change in every tick.
    pub fn mind_limits(&mut self, scenario: &Scenario) {
        self.mind_limits_beside_period(scenario, 1);
    }

    /// The same for a model whose commands change once in so many ticks.
    pub fn mind_limits_beside_period(&mut self, scenario: &Scenario, period: Tick) {
        let ignores_any = scenario.control_period > period || scenario.has_nonlinear_limits();
        self.add(json!({ "ignores_limits": ignores_any || scenario.thins_instruments() }));
        if ignores_any {
            self.finding("This ignores the limits, which `simulate` and `learn` keep.");
        }
        if scenario.thins_instruments() {
            self.finding("This is for sensors and actuators that send in every tick, unlike the network's.");
        }
    }

    pub fn add_file(&mut self, name: &str, content: impl Into<Vec<u8>>) {
        self.files.push((name.into(), content.into()));
    }

    pub fn finding(&mut self, sentence: impl Into<String>) {
        self.page.findings.push(sentence.into());
    }

    pub fn card(&mut self, label: &str, value: String, note: String) {
        self.page.cards.push(Card { label: label.into(), value, note });
    }

    /// A card for each constrained quantity, against its bound.
    pub fn constraint_cards(&mut self, scenario: &Scenario, values: &[f64], bounds: &[Option<f64>]) {
        for ((constraint, &value), bound) in scenario.constraints.iter().zip(&values[1..]).zip(bounds) {
            let note = bound.map_or("no bound".into(), |bound| format::against(value, bound, "the bound"));
            self.card(&format::capitalised(&constraint.name), format::figure(value), note);
        }
    }

    pub fn radius_card(&mut self, scenario: &Scenario, radius: f64) {
        let note = if scenario.islands() == 0 {
            "stable below 1"
        } else {
            "stable below 1; without the conserved tie-flow mode"
        };
        self.card("Spectral radius", format::in_full((radius * 1e6).round() / 1e6), note.into());
    }

    pub fn summary_text(&self) -> String {
        format!("{:#}\n", Value::Object(self.summary.clone()))
    }
}

/// The keys `cost`, `risk` and `bound`, and `constraints` if there are further ones.
pub fn figures(scenario: &Scenario, values: Option<&[f64]>, bounds: &[Option<f64>]) -> Value {
    let value = |quantity: usize| values.map(|values| values[quantity]);
    let risk = scenario.risk();
    let mut keys =
        json!({ "cost": value(0), "risk": risk.and_then(|risk| value(1 + risk)), "bound": scenario.of_risk(bounds) });
    let entry = |index: usize| json!({ "name": scenario.constraints[index].name, "value": value(1 + index), "bound": bounds[index] });
    let further: Vec<_> = (0..bounds.len()).filter(|&index| Some(index) != risk).map(entry).collect();
    if !further.is_empty() {
        keys["constraints"] = further.into();
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::NetworkRequest;

    #[test]
    fn the_risk_is_found_wherever_it_stands() {
        let network =
            NetworkRequest::named("one-area").with_setting("constraint=[{ name = 'effort', r = 1, bound = 5 }]");
        let mut scenario = Scenario::clone(&network.load().unwrap().scenario);
        let usual = figures(&scenario, Some(&[1.0, 2.0, 3.0]), &[None, Some(5.0)]);
        scenario.constraints.reverse();
        assert_eq!(figures(&scenario, Some(&[1.0, 3.0, 2.0]), &[Some(5.0), None]), usual);
        assert_eq!(usual["risk"], 2.0);
    }
}
