//! What a job has to show: a summary, a page and further files.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::format;
use super::page::{Card, Page};
use super::summary::json_file;
use super::verdict::{Caller, Verdict};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, read_text};
use crate::model::Scenario;

#[derive(Clone, Default)]
pub struct Outcome {
    /// What `--json` prints, and `summary.json` holds.
    pub summary: Map<String, Value>,
    pub page: Page,
    /// Whether an earlier job made this outcome. Showing that job's failure again is no failure.
    is_stored: bool,
    /// Further files of the output folder: name and content.
    pub files: Vec<(String, Vec<u8>)>,
    /// What the folder keeps as `network.toml`.
    pub network: Option<NetworkFile>,
}

/// The version of the output folder's format.
const FORMAT: u32 = 1;

/// The keys with which every summary begins.
#[derive(Serialize)]
struct Heading<'a> {
    format: u32,
    command: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    network: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caveat: Option<&'a str>,
}

impl Outcome {
    /// Only a comparison of folders is without a `scenario`.
    pub fn new(command: &str, scenario: Option<&Scenario>) -> Self {
        let network = scenario.map(|scenario| scenario.name.as_str());
        let caveat = scenario.and_then(|scenario| scenario.caveat.as_deref());
        let title = network.unwrap_or_default().into();
        let page = Page { title, command: command.into(), caveat: caveat.map(String::from), ..Page::default() };
        let mut outcome = Self { page, ..Self::default() };
        outcome.summarise(Heading { format: FORMAT, command, network, caveat });
        outcome
    }

    pub fn stored(summary: Map<String, Value>, page: Page) -> Self {
        Self { summary, page, is_stored: true, ..Self::default() }
    }

    /// Adds the fields of a struct to the summary.
    pub fn summarise(&mut self, keys: impl Serialize) {
        if let Ok(Value::Object(keys)) = serde_json::to_value(keys) {
            self.summary.extend(keys);
        }
    }

    pub fn verdict(&mut self) -> &mut Verdict {
        &mut self.page.verdict
    }

    /// Words the verdict, once the job has added all that it has found.
    pub fn finished(mut self) -> Self {
        self.page.banner = self.page.verdict.banner(Caller::Program);

        self
    }

    /// Why the job counts as failed, though it has figures to show.
    pub fn failure(&self, caller: Caller) -> Option<String> {
        (self.page.verdict.has_failed() && !self.is_stored).then(|| self.page.verdict.banner(caller).in_one_paragraph())
    }

    pub fn add_file(&mut self, name: &str, content: impl Into<Vec<u8>>) {
        self.files.push((name.into(), content.into()));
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
        json_file(&self.summary)
    }
}

/// Reads back the outcome that a command left in its output folder.
pub fn reopened(folder: &Path) -> Result<Outcome> {
    let summary: Map<String, Value> = read_json(folder, "summary.json")?;
    if summary.get("format") != Some(&FORMAT.into()) {
        return Err(Error::input(format!("{} is not an output folder of format 1", folder.display()))
            .help("use a later release of tieline"));
    }
    Ok(Outcome::stored(summary, read_json(folder, "page.json")?))
}

fn read_json<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<T> {
    let path = folder.join(name);
    let help = "give an output folder of tieline";
    let text = &read_text(&path).map_err(|error| error.help(help))?.text;
    serde_json::from_str(text)
        .map_err(|cause| Error::input(format!("{} is damaged: {cause}", path.display())).help(help))
}
