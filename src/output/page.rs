//! A report as data: the answer first, then the sections that back it. Output folders keep it as
//! `page.json`, so a new field needs a default.

use askama::Template;
use serde::{Deserialize, Serialize};

use super::chart::Chart;
use super::map::Map;
use super::table::Table;
use super::verdict::{Banner, Verdict};
use crate::error::{Error, Result};

const LEADING_CARDS: usize = 3;
const LEADING_CHARTS: usize = 2;

#[derive(Clone, Debug, Default, Template, Serialize, Deserialize)]
#[template(path = "output/report.html")]
pub struct Page {
    pub title: String,
    pub command: String,
    #[serde(flatten)]
    pub banner: Banner,
    /// The findings from which the banner was worded. Folders of earlier releases have none.
    #[serde(default, rename = "judgement")]
    pub verdict: Verdict,
    /// A warning that the network file attaches to every result.
    #[serde(default)]
    pub caveat: Option<String>,
    /// Any tables, then plots and a sentence on them, which stand before the cards.
    #[serde(default)]
    pub opening: Option<Section>,
    /// The first [`LEADING_CARDS`] cards stand out.
    pub cards: Vec<Card>,
    pub sections: Vec<Section>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Card {
    pub label: String,
    pub value: String,
    pub note: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Section {
    pub heading: String,
    pub notes: Vec<String>,
    pub map: Option<Map>,
    pub charts: Vec<Chart>,
    pub tables: Vec<Table>,
    /// Whether the terminal shows the section's tables too.
    pub printed: bool,
}

impl Section {
    pub fn new(heading: &str, note: impl Into<String>) -> Self {
        Self { heading: heading.into(), notes: vec![note.into()], ..Self::default() }
    }
}

impl Page {
    pub fn to_html(&self) -> Result<String> {
        self.render().map_err(|cause| Error::failed(format!("cannot draw the report: {cause}")))
    }

    /// Moves the first charts to the opening, if the page has none. A section with nothing else moves there whole.
    pub fn open_with_first_charts(&mut self) {
        let first = self.sections.iter().position(|section| !section.charts.is_empty());
        let Some(first) = first.filter(|_| self.opening.is_none()) else { return };
        let section = &mut self.sections[first];
        let charts = Vec::from_iter(section.charts.drain(..LEADING_CHARTS.min(section.charts.len())));
        let is_spent = section.charts.is_empty() && section.tables.is_empty() && section.map.is_none();
        let notes = if is_spent { self.sections.remove(first).notes } else { Vec::new() };
        self.opening = Some(Section { charts, notes, ..Section::default() });
    }

    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(|cause| Error::failed(format!("cannot store the report: {cause}")))
    }

    /// Escapes `text` as HTML, and marks what stands between backticks as code.
    fn with_code(text: &str) -> String {
        let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let part =
            |(index, part): (usize, &str)| if index % 2 == 1 { format!("<code>{part}</code>") } else { part.into() };
        escaped.split('`').enumerate().map(part).collect()
    }

    fn leading_and_other_cards(&self) -> (&[Card], &[Card]) {
        self.cards.split_at(LEADING_CARDS.min(self.cards.len()))
    }

    pub fn charts(&self) -> impl Iterator<Item = &Chart> {
        self.sections.iter().chain(&self.opening).flat_map(|section| &section.charts)
    }

    /// Each drawing's title and SVG, and a chart's points as CSV.
    pub fn pictures(&self) -> Vec<(String, String, Option<String>)> {
        let maps = self
            .sections
            .iter()
            .filter_map(|section| Some(("network".into(), section.map.as_ref()?.render().ok()?, None)));
        maps.chain(self.charts().map(|chart| (chart.title.clone(), chart.to_svg(), Some(chart.to_csv())))).collect()
    }

    pub fn to_text(&self) -> String {
        let mut cards = Table::new(3, [""; 3]);
        self.cards.iter().for_each(|card| cards.push([&card.label, &card.value, &card.note].map(String::clone)));
        let Banner { verdict, findings, mending_flags, .. } = &self.banner;
        let mut text = format!("{}\n{verdict}\n", self.title);
        text.extend(mending_flags.iter().map(|flags| format!("To tolerate such faults, add: {flags}\n")));
        text.extend(self.caveat.iter().chain(findings).map(|finding| format!("- {finding}\n")));
        text.extend(
            self.opening.iter().flat_map(|opening| &opening.tables).map(|table| format!("\n{}", table.to_text())),
        );
        text += &cards.to_text();
        for section in self.sections.iter().filter(|section| section.printed) {
            text += &format!("\n{}\n", section.heading);
            text += &section.tables.iter().map(Table::to_text).collect::<Vec<_>>().join("\n");
        }
        text
    }
}
