//! A report as data: the answer first, then the sections that back it.

use askama::Template;

use super::chart::Chart;
use super::map::Map;
use super::table::Table;
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default, Template)]
#[template(path = "report.html")]
pub struct Page {
    pub title: String,
    pub command: String,
    /// The answer, in a sentence.
    pub verdict: String,
    /// Whether that answer is bad news.
    pub alarming: bool,
    pub cards: Vec<Card>,
    pub sections: Vec<Section>,
}

#[derive(Clone, Debug)]
pub struct Card {
    pub label: String,
    pub value: String,
    pub note: String,
}

#[derive(Clone, Debug, Default)]
pub struct Section {
    pub heading: String,
    pub notes: Vec<String>,
    pub map: Option<Map>,
    pub charts: Vec<Chart>,
    pub tables: Vec<Table>,
    /// Whether the terminal shows its tables too.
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

    pub fn to_text(&self) -> String {
        let mut cards = Table::new(3, [""; 3]);
        self.cards.iter().for_each(|card| cards.push([&card.label, &card.value, &card.note].map(String::clone)));
        let mut text = format!("{}\n{}\n{}", self.title, self.verdict, cards.to_text());
        for section in self.sections.iter().filter(|section| section.printed) {
            text += &format!("\n{}\n", section.heading);
            text += &section.tables.iter().map(Table::to_text).collect::<Vec<_>>().join("\n");
        }
        text
    }
}
