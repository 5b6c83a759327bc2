//! `sends.csv` and `logged.csv`: when the agents sent, and what a user's controller logged.

use std::sync::{Arc, PoisonError};

use super::rollouts::Rollouts;
use super::test::Test;
use crate::error::Result;
use crate::model::{Scenario, Tick};
use crate::output::chart::{Chart, Stroke};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::{Table, cell};
use crate::runtime::{Engine, Journal, SharedJournal};

/// The charts show so many agents or signals, and at most so many points in all.
const CHARTED: usize = 12;
const MOST_POINTS: usize = 4000;

/// The journal of the first of these `rollouts`, which have been run. Unless their engine has kept it, that rollout is
/// run again. Sending that follows a fixed period needs no list.
pub fn journal_of(rollouts: Rollouts) -> Result<Journal> {
    let Rollouts { scenario, engine, .. } = rollouts;
    let has_trigger = engine.controller.as_ref().is_some_and(|controller| controller.habits().has_trigger);
    let is_irregular = has_trigger || scenario.policy.on_change.is_some();
    let shared = engine.journal.clone().unwrap_or_default();
    if engine.journal.is_none() && is_irregular {
        let engine = &Engine {
            hosts: None,
            traces_all: false,
            gauges_performance: false,
            journal: Some(Arc::clone(&shared)),
            ..engine.clone()
        };
        Rollouts { test: &Test { rollouts: 1, ..rollouts.test.clone() }, engine, ..rollouts }.measure()?;
    }
    let mut journal = take(&shared);
    journal.sends.retain(|_| is_irregular);
    Ok(journal)
}

fn take(shared: &SharedJournal) -> Journal {
    std::mem::take(&mut shared.lock().unwrap_or_else(PoisonError::into_inner))
}

pub fn add_journal(journal: &Journal, scenario: &Scenario, outcome: &mut Outcome) {
    let mut charts = Vec::new();
    if !journal.sends.is_empty() {
        let mut table = Table::new(2, ["time", "agent"]);
        journal.sends.iter().for_each(|&(tick, agent)| {
            table.push([cell(scenario.seconds(tick)), scenario.structure.name(agent).into()])
        });
        outcome.add_file("sends.csv", table.to_csv());
        let mut chart = Chart::new("Times of sending", "time (s)", "");
        let shown = Vec::from_iter(journal.sends.iter().filter(|(_, agent)| *agent < CHARTED).take(MOST_POINTS));
        let rows = Vec::from_iter(scenario.structure.names.all().iter().take(CHARTED).map(|name| chart.add_row(name)));
        chart.draw("", 0, Stroke::Dots, shown.into_iter().map(|&(tick, agent)| (scenario.seconds(tick), rows[agent])));
        charts.push(chart);
    }
    if !journal.signals.is_empty() {
        let label = |(agent, name): &(usize, String)| format!("{}.{name}", scenario.structure.name(*agent));
        let labels = Vec::from_iter(journal.signals.iter().map(label));
        let rows = || (0..).map(|tick: Tick| scenario.seconds(tick)).zip(&journal.rows);
        let value = |row: &[f64], column: usize| row.get(column).copied().unwrap_or(f64::NAN);
        let mut table = Table::new(0, ["time"].into_iter().chain(labels.iter().map(String::as_str)));
        rows().for_each(|(time, row)| {
            table.push([time].into_iter().chain((0..labels.len()).map(|column| value(row, column))).map(cell))
        });
        outcome.add_file("logged.csv", table.to_csv());
        let mut chart = Chart::new("Logged signals", "time (s)", "");
        let stride = (journal.rows.len() * labels.len().min(CHARTED)).div_ceil(MOST_POINTS).max(1);
        for (column, label) in labels.iter().enumerate().take(CHARTED) {
            chart.draw(
                label,
                column,
                Stroke::Solid,
                rows().step_by(stride).map(|(time, row)| (time, value(row, column))),
            );
        }
        charts.push(chart);
    }
    if !charts.is_empty() {
        let note = "This is the first rollout. In a long test or a large network, the files have more than the plots.";
        outcome.page.sections.push(Section { charts, ..Section::new("What the agents did", note) });
    }
}
