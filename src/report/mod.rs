//! Turns a job's figures into what users see: a summary, tables, files and a page.

mod arrays;
mod chart;
mod claims;
mod comparison;
mod contingency;
mod deployment;
mod exact;
mod export;
mod folder;
mod format;
mod learning;
mod map;
mod margins;
mod page;
mod paper;
mod sweep;
mod table;
mod test;
mod theory;
mod traffic;

use serde_json::{Map, Value, json};

pub use comparison::{compared, reopened};
pub use contingency::ranked;
pub use deployment::{broker_configuration, compose_file};
pub use exact::{analyzed, checked, solved};
pub use export::exported;
pub use folder::Folder;
pub use learning::learned;
pub use map::layout;
pub use margins::add_margins;
pub use paper::reproduced;
pub use sweep::swept;
pub use test::{Trials, ran, simulated, trajectory_header};
pub use theory::examined;

use crate::runtime::nats::Moved;
use crate::scenario::Scenario;
use page::{Card, Page};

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
    fn new(command: &str, scenario: &Scenario) -> Self {
        let page = Page { title: scenario.name.clone(), command: command.into(), ..Page::default() };
        let mut outcome =
            Self { summary: Map::new(), page, files: vec![("network.toml".into(), scenario.to_toml())], failed: false };
        outcome.add(json!({ "format": 1, "command": command, "network": scenario.name }));
        outcome
    }

    /// Adds an object's keys to the summary.
    pub fn add(&mut self, object: Value) {
        if let Value::Object(keys) = object {
            self.summary.extend(keys);
        }
    }

    /// What a broker really carried, if there was one.
    pub fn add_transport(&mut self, moved: Option<Moved>) {
        if let Some(moved) = moved {
            let note = format!(
                "{} from this process; {}",
                format::counted(moved.frames_sent, "frame"),
                format::counted(moved.restarts, "restart")
            );
            self.card("Sent to the broker", format::bytes(moved.bytes_sent as f64), note);
            self.add(json!({ "transport": moved }));
        }
    }

    /// For figures that come from the linear model.
    fn mind_limits(&mut self, scenario: &Scenario) {
        let has_limits = !scenario.plant.limits.is_empty();
        self.add(json!({ "ignores_limits": has_limits }));
        if has_limits {
            self.page.verdict += " This ignores the limits on the AGC signal, which `simulate` and `learn` keep.";
        }
    }

    fn card(&mut self, label: &str, value: String, note: String) {
        self.page.cards.push(Card { label: label.into(), value, note });
    }

    /// A card for each constrained quantity, against its bound.
    fn constraint_cards(&mut self, scenario: &Scenario, values: &[f64], bounds: &[Option<f64>]) {
        for ((constraint, &value), bound) in scenario.constraints.iter().zip(&values[1..]).zip(bounds) {
            let note = bound.map_or("no bound".into(), |bound| format::against(value, bound, "the bound"));
            self.card(&format::capitalised(&constraint.name), format::figure(value), note);
        }
    }

    pub fn summary_text(&self) -> String {
        format!("{:#}\n", Value::Object(self.summary.clone()))
    }
}

/// The keys `cost`, `risk` and `bound`, and `constraints` if there are further ones.
fn figures(scenario: &Scenario, values: Option<&[f64]>, bounds: &[Option<f64>]) -> Value {
    let value = |quantity: usize| values.map(|values| values[quantity]);
    let mut keys = json!({ "cost": value(0), "risk": value(1), "bound": bounds[0] });
    if bounds.len() > 1 {
        let entry = |index: usize| json!({ "name": scenario.constraints[index].name, "value": value(index + 1), "bound": bounds[index] });
        keys["constraints"] = (1..bounds.len()).map(entry).collect();
    }
    keys
}
