//! `report`: one output folder rebuilt, or several set side by side.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use super::context::JobContext;
use super::options::{Declaration, Given, Scalar, options, takes};
use crate::error::{Error, Result};
use crate::output::chart::{Chart, Stroke};
use crate::output::comparison::Comparison;
use crate::output::destination::Destination;
use crate::output::format::figure;
use crate::output::outcome::{Outcome, reopened};
use crate::output::page::Section;
use crate::output::summary::{CostAndRisk, Keyed};
use crate::output::table::Table;
use crate::output::verdict::Severity;

/// Each row's label, and the JSON pointer to its value in a summary.
const FIGURES: [(&str, &str); 19] = [
    ("Cost", "/cost"),
    ("Risk", "/risk"),
    ("Bound", "/bound"),
    ("Cost in the check", "/check/cost"),
    ("Risk in the check", "/check/risk"),
    ("Test cost without faults", "/test/without_faults/cost"),
    ("Test cost with faults", "/test/with_faults/cost"),
    ("ITAE", "/itae"),
    ("Test ITAE without faults", "/test/without_faults/itae"),
    ("Test ITAE with faults", "/test/with_faults/itae"),
    ("Cost of the best PI controller", "/pi/cost"),
    ("Rollouts", "/rollouts"),
    ("State messages dropped in the test", "/tested/state/dropped"),
    ("State bytes a second in the test", "/tested/state/bytes_per_second"),
    ("State messages dropped in learning", "/learned/state/dropped"),
    ("State bytes a second in learning", "/learned/state/bytes_per_second"),
    ("Coordination bytes in learning", "/learned/coordination/bytes"),
    ("Lowest nadir in the test (Hz)", "/lowest_nadir"),
    ("Most bytes in a month at one site", "/busiest_site"),
];

options! {
    /// Rebuild an output folder's page, or compare several folders
    ///
    /// Example:
    ///   tieline report results/run-six-1 results/run-six-2
    pub struct ReportRequest {
        /// Output folders of earlier commands
        folders: Vec<EarlierJob> = takes("DIR").positional(),
    }
}

/// The result of an earlier job, in its folder or in memory.
pub enum EarlierJob {
    Folder(PathBuf),
    Held(Arc<Outcome>),
}

impl Scalar for EarlierJob {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        match given {
            Given::Outcome(outcome) => Ok(Self::Held(outcome.clone())),
            _ => PathBuf::from_given(given, option).map(Self::Folder),
        }
    }
}

impl EarlierJob {
    pub fn outcome(&self) -> Result<Outcome> {
        match self {
            Self::Folder(folder) => reopened(folder),
            Self::Held(outcome) => Ok(Outcome::clone(outcome)),
        }
    }
}

pub fn run(request: &ReportRequest, context: &mut JobContext) -> Result<Outcome> {
    let reopen = |(number, job): (usize, &EarlierJob)| {
        let name = if let EarlierJob::Folder(folder) = job { folder.display().to_string() } else { number.to_string() };
        Ok((name, job.outcome()?))
    };
    let mut runs = (1..).zip(&request.folders).map(reopen).collect::<Result<Vec<_>>>()?;
    match (&request.folders[..], &mut context.destination) {
        ([], _) => return Err(Error::input("there is nothing to report on").help("give one result or more")),
        ([EarlierJob::Folder(only)], destination @ Destination::Disk(_)) => {
            let folder = destination.open_or("report", only)?;
            if folder.is(only) {
                folder.rebuild_page_only();
            }
        }
        (_, destination) => destination.open_called("report", "comparison")?,
    }
    Ok(if runs.len() == 1 { runs.remove(0).1 } else { compared(&runs) })
}

/// Copies a summary's message counts to `tested` and `learned`. Its top-level `messages` may be from either phase.
/// It also gets the test's lowest nadir in any rollout, and the bytes of its busiest site.
fn by_phase(summary: &Value) -> Value {
    let mut phased = summary.clone();
    let own = if summary.get("stop").is_some() { "learned" } else { "tested" };
    let mut tests = ["with_faults", "without_faults"].into_iter().map(|test| &summary["test"][test]);
    let test = tests.find(|test| !test["messages"].is_null());
    phased["tested"] = test.map(|test| test["messages"].clone()).unwrap_or_default();
    let test = test.unwrap_or(summary);
    let nadirs = entries(&test["frequency"]).filter_map(|own| own.get("nadir_worst").unwrap_or(&own["nadir"]).as_f64());
    phased["lowest_nadir"] = nadirs.reduce(f64::min).into();
    let sites = entries(&test["data_plan"]["sites"]).filter_map(|site| site["bytes_per_month"].as_f64());
    phased["busiest_site"] = sites.reduce(f64::max).into();
    phased[own] = summary["messages"].clone();
    phased
}

fn entries(object: &Value) -> impl Iterator<Item = &Value> {
    object.as_object().into_iter().flat_map(|entries| entries.values())
}

#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    figures: CostAndRisk,
    folders: Keyed<Value>,
}

fn compared(runs: &[(String, Outcome)]) -> Outcome {
    let names = || runs.iter().map(|(name, _)| name.clone());
    let summaries: Vec<Value> = runs.iter().map(|(_, run)| Value::Object(run.summary.clone())).collect();
    let mut figures = Comparison::new(runs.iter().map(|(name, _)| name.as_str()));
    let mut verdicts = Table::new(4, ["Folder", "Command", "Network", "Result"]);
    let phased: Vec<Value> = summaries.iter().map(by_phase).collect();
    for (label, pointer) in FIGURES {
        let values: Vec<f64> =
            phased.iter().map(|summary| summary.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)).collect();
        figures.add(label, &values, &figure);
    }
    runs.iter().for_each(|(name, Outcome { page, .. })| {
        verdicts.push([name, &page.command, &page.title, &page.banner.in_one_paragraph()].map(String::clone))
    });
    let charts = runs[0].1.page.charts().filter_map(|first| overlay(first, runs)).collect();
    let sections = vec![
        Section {
            tables: vec![figures.shown],
            printed: true,
            ..Section::new("Figures", "Changes are against the first folder.")
        },
        Section {
            tables: vec![verdicts],
            charts,
            ..Section::new(
                "Runs",
                "Of a chart with several curves, the one with the largest value in the first folder is shown.",
            )
        },
    ];
    let mut outcome = Outcome::new("report", None);
    (outcome.page.title, outcome.page.sections) = ("Comparison".into(), sections);
    outcome.verdict().add(Severity::Answer, format!("{} folders, side by side.", runs.len()));
    let seeds = BTreeSet::from_iter(summaries.iter().filter_map(|summary| summary["seed"].as_u64()));
    if seeds.len() > 1 {
        let seeds = Vec::from_iter(seeds.iter().map(u64::to_string)).join(", ");
        let sentence = format!(
            "They have unlike seeds ({seeds}), so they met other loads and faults, and a part of each change is chance."
        );
        outcome.verdict().add(Severity::Doubt, sentence);
    }
    outcome.add_file("comparison.csv", figures.file.to_csv());
    outcome.summarise(Summary { figures: CostAndRisk::default(), folders: names().zip(summaries).collect() });
    outcome.finished()
}

/// Draws the highest curve of the chart `first` together with the same curve of each other run.
fn overlay(first: &Chart, runs: &[(String, Outcome)]) -> Option<Chart> {
    let height = |points: &[(f64, f64)]| points.iter().fold(0.0, |height, point| point.1.abs().max(height));
    let curves = first.series.iter().filter(|series| series.stroke == Stroke::Solid && !series.name.is_empty());
    let name = &curves.max_by(|a, b| height(&a.points).total_cmp(&height(&b.points)))?.name;
    let mut chart = Chart::new(format!("{}: {name}", first.title), &first.x_label, &first.y_label);
    for (colour, (label, run)) in runs.iter().enumerate() {
        let alike = run.page.charts().filter(|chart| (&chart.title, &chart.x_label) == (&first.title, &first.x_label));
        if let Some(series) = alike.flat_map(|chart| &chart.series).find(|series| series.name == *name) {
            chart.draw(label, colour, Stroke::Solid, series.points.iter().copied());
        }
    }
    (chart.series.len() > 1).then_some(chart)
}
