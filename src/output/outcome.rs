//! What a job has to show: a summary, a page and further files.

use serde_json::{Map, Value, json};

use super::format::{self, figure};
use super::page::{Card, Page};
use crate::model::Scenario;

/// All that a command has to show.
pub struct Outcome {
    /// What `--json` prints, and `summary.json` holds.
    pub summary: Map<String, Value>,
    pub page: Page,
    /// Further files of the output folder: name and content.
    pub files: Vec<(String, String)>,
    /// Whether the job failed, though it has figures to show.
    pub failed: bool,
}

impl Outcome {
    pub fn new(command: &str, scenario: &Scenario) -> Self {
        let page = Page { title: scenario.name.clone(), command: command.into(), ..Page::default() };
        let mut outcome = Self { summary: Map::new(), page, files: Vec::new(), failed: false };
        outcome.add(json!({ "format": 1, "command": command, "network": scenario.name }));
        outcome
    }

    /// Adds an object's keys to the summary.
    pub fn add(&mut self, object: Value) {
        if let Value::Object(keys) = object {
            self.summary.extend(keys);
        }
    }

    /// For a job whose result depends on a seed.
    pub fn seeded(mut self, seed: u64) -> Self {
        self.add(json!({ "seed": seed }));
        self
    }

    /// For figures that come from the linear model.
    pub fn mind_limits(&mut self, scenario: &Scenario) {
        let has_limits = scenario.has_limits();
        self.add(json!({ "ignores_limits": has_limits }));
        if has_limits {
            self.page.verdict += " This ignores the limits, which `simulate` and `learn` keep.";
        }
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
        self.card("Spectral radius", figure(radius), note.into());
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
