//! The report of `sweep`.

use serde::Serialize;

use super::points::{Axis, PointResult, thriftiest};
use crate::analysis::Omissions;
use crate::jobs::finished::Reported;
use crate::model::Scenario;
use crate::numeric::{Estimate, sort_by};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{bytes, change, change_with_interval, counted, rough, with_interval};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{CostAndRisk, Keyed};
use crate::output::table::{Table, cell};
use crate::output::verdict::{Severity, Verdict};

/// The share by which sending fewer bytes may raise the cost and the risk.
const ALLOWED_RISE: f64 = 0.02;
const FIGURES: [&str; 6] = ["cost", "risk", "messages_per_second", "bytes_per_second", "cost_change", "risk_change"];
/// The frequency's columns in `sweep.csv`, which follow the column `efficient`.
const FREQUENCY_FIGURES: [&str; 4] = ["itae", "itae_interval", "nadir", "nadir_interval"];
/// The page and the terminal show this many rows. The CSV file has all.
const SHOWN: usize = 100;

pub struct Swept {
    pub axes: Vec<Axis>,
    pub rows: Vec<PointResult>,
    pub seeds: u64,
    pub is_trade_off: bool,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: CostAndRisk,
    seeds: u64,
    points: Vec<PointSummary<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    thriftiest: Option<ThriftiestSummary<'a>>,
}

#[derive(Serialize)]
struct PointSummary<'a> {
    settings: Keyed<&'a String>,
    efficient: bool,
    failure: Option<&'a str>,
    ran_away: bool,
    #[serde(flatten)]
    figures: Keyed<f64>,
}

#[derive(Serialize)]
struct ThriftiestSummary<'a> {
    settings: &'a [String],
    bytes_per_second: f64,
    saving: f64,
}

impl Swept {
    fn show_thriftiest(&self, outcome: &mut Outcome) -> Option<ThriftiestSummary<'_>> {
        let best = thriftiest(&self.rows, ALLOWED_RISE).filter(|_| self.is_trade_off)?;
        let [usual, least] = [&self.rows[0], best].map(|row| row.bytes.mean());
        let [cost, risk] = best.changes.map(|share| change(1.0 + share.mean(), 1.0));
        let saving = if least > 0.0 {
            format!("{} times fewer bytes", rough(usual / least))
        } else {
            "no messages at all".into()
        };
        let settings = self.axes.iter().zip(&best.labels).map(|(axis, label)| format!("{} \"{label}\"", axis.name));
        let answer = format!("The agents can send {saving}, while the cost and the risk rise by at most 2 %.");
        outcome.verdict().add(Severity::Answer, answer);
        outcome
            .verdict()
            .add(Severity::Answer, format!("That setting has {}.", Vec::from_iter(settings).join(" and ")));
        let traffic = if least > 0.0 { format!("{}/s", bytes(least)) } else { "none".into() };
        outcome.card(
            "State traffic",
            traffic,
            format!("in place of {}/s; sensors and actuators send as before", bytes(usual)),
        );
        outcome.card("Cost", cost, format!("and risk {risk}"));
        Some(ThriftiestSummary { settings: &best.labels, bytes_per_second: least, saving: usual / least })
    }

    fn judge(&self, has_answer: bool, verdict: &mut Verdict) {
        let settings = |count: usize| counted(count as u64, "setting");
        let failures = Vec::from_iter(self.rows.iter().filter_map(|row| row.failure.as_ref()));
        if failures.len() == self.rows.len() {
            verdict.add(Severity::Failure, format!("Every run failed: {}.", failures[0]));
            return;
        }
        if !has_answer {
            let seeds = counted(self.seeds, "seed");
            verdict.add(Severity::Answer, format!("{}, each on the same {seeds}.", settings(self.rows.len())));
        }
        let runaways = self.rows.iter().filter(|row| row.ran_away).count();
        if runaways > 0 {
            verdict.add(Severity::Doubt, format!("The test runs away under {}.", settings(runaways)));
        }
        if let Some(first) = failures.first() {
            verdict.add(Severity::Doubt, format!("There are no figures for {}: {first}.", settings(failures.len())));
        }
    }
}

impl Reported for Swept {
    const COMMAND: &'static str = "sweep";

    fn omissions(&self) -> Omissions {
        Omissions::default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Self { ref axes, ref rows, seeds, is_trade_off: trade_off } = *self;
        let names = || axes.iter().map(|axis| axis.name.clone());
        let columns = FIGURES.iter().flat_map(|name| [name.to_string(), format!("{name}_interval")]);
        let mut file = Table::new(
            axes.len(),
            names().chain(columns.clone()).chain(["efficient".into()]).chain(FREQUENCY_FIGURES.map(String::from)),
        );
        let headings = ["Cost", "against the first", "Risk", "against the first", "Bytes/s", ""];
        let mut shown = Table::new(axes.len(), names().chain(headings.map(String::from)));
        let mut objects = Vec::new();
        for row in rows {
            let numbers: Vec<f64> = row
                .figures
                .iter()
                .chain([&row.messages, &row.bytes])
                .chain(&row.changes)
                .flat_map(|estimate| [estimate.mean(), estimate.interval()])
                .collect();
            let of_frequency = row.frequency.map(|estimate| [estimate.mean(), estimate.interval()]).concat();
            file.push(
                row.labels
                    .iter()
                    .cloned()
                    .chain(numbers.iter().copied().map(cell))
                    .chain([u8::from(row.efficient).to_string()])
                    .chain(of_frequency.iter().copied().map(cell)),
            );
            let figures =
                columns.clone().chain(FREQUENCY_FIGURES.map(String::from)).zip(numbers.into_iter().chain(of_frequency));
            objects.push(PointSummary {
                settings: names().zip(&row.labels).collect(),
                efficient: row.efficient,
                failure: row.failure.as_deref(),
                ran_away: row.ran_away,
                figures: figures.collect(),
            });
            let pair = |which: usize| {
                let (value, share) = (&row.figures[which], &row.changes[which]);
                let shown_change = match share.mean().abs() < 10.0 && share.interval() >= 5e-5 {
                    true => change_with_interval(share.mean(), share.interval()),
                    false => change(1.0 + share.mean(), 1.0),
                };
                [with_interval(value.mean(), value.interval()), shown_change]
            };
            let remark = row.failure.clone().unwrap_or(if row.ran_away {
                "runs away".into()
            } else if trade_off && row.efficient {
                "best for its bytes".into()
            } else {
                String::new()
            });
            shown.push(
                row.labels.iter().cloned().chain(pair(0)).chain(pair(1)).chain([rough(row.bytes.mean()), remark]),
            );
        }
        shown.rows.truncate(SHOWN);
        outcome.add_file("sweep.csv", file.to_csv());
        let thriftiest = self.show_thriftiest(outcome);
        self.judge(thriftiest.is_some(), outcome.verdict());
        outcome.summarise(Summary { figures: CostAndRisk::default(), seeds, points: objects, thriftiest });

        let charts = if trade_off {
            vec![pareto_front(rows)]
        } else {
            let mut charts = vec![curves(axes, rows, ["Cost", "cost per tick"], |row| row.figures[0])];
            if rows.iter().any(|row| row.figures[1].mean().is_finite()) {
                charts.push(curves(axes, rows, ["Risk", "risk per tick"], |row| row.figures[1]));
            }
            if !scenario.signals.frequencies.is_empty() {
                let with_lines = format!("ITAE (Hz·s² and {}·s²)", scenario.power_unit().symbol());
                let unit = if scenario.microgrids().is_some() { &with_lines } else { "ITAE (Hz·s²)" };
                charts.push(curves(axes, rows, ["ITAE", unit], |row| row.frequency[0]));
            }
            charts
        };
        let note = "± is the 95 % confidence interval over the seeds. Changes are taken seed by seed, so they are far sharper than the figures themselves. Curves are cut off at ten times their least value.";
        let mut results = Section { charts, tables: vec![shown], printed: true, ..Section::new("Results", note) };
        if trade_off {
            results.notes.push("\"Lines\" has a link along each tie-line. With a \"change of 0.6\", an agent sends only when a value has moved by 0.6 times its recent root mean square.".into());
        }
        outcome.page.sections.push(results);
    }
}

/// Charts one figure against the first axis, with a curve for each combination of the other axes.
fn curves(axes: &[Axis], rows: &[PointResult], [name, unit]: [&str; 2], read: fn(&PointResult) -> Estimate) -> Chart {
    let Some(axis) = axes.first() else { return Chart::new(name, "", "") };
    let numbers: Option<Vec<f64>> = axis.positions.iter().map(|(label, _)| label.parse().ok()).collect();
    let mut chart = Chart::new(name, &axis.name, unit);
    if numbers.is_none() {
        chart.categories = axis.positions.iter().map(|(label, _)| label.clone()).collect();
    }
    let stride = rows.len() / axis.positions.len();
    for curve in 0..stride.min(7) {
        let place = |(index, row): (usize, &PointResult)| {
            (numbers.as_ref().map_or(index as f64, |numbers| numbers[index]), read(row))
        };
        let points: Vec<_> = rows[curve..].iter().step_by(stride).enumerate().map(place).collect();
        let means = || points.iter().map(|(x, estimate)| (*x, estimate.mean()));
        let setting =
            |(axis, label): (&Axis, &String)| format!("{} = {label}", axis.name.rsplit('.').next().unwrap_or(""));
        let name = Vec::from_iter(axes.iter().zip(&rows[curve].labels).skip(1).map(setting)).join(", ");
        chart.draw(&name, curve, Stroke::Solid, means());
        chart.draw("", curve, Stroke::Marks, means());
        for (x, estimate) in &points {
            chart.draw(
                "",
                curve,
                Stroke::Solid,
                [-1.0, 1.0].map(|side| (*x, estimate.mean() + side * estimate.interval())),
            );
        }
    }
    chart.ceiling = Some(10.0 * rows.iter().map(|row| read(row).mean().abs()).fold(f64::MAX, f64::min));
    chart
}

fn pareto_front(rows: &[PointResult]) -> Chart {
    let mut chart = Chart::new("Cost against traffic", "state traffic (bytes per second)", "cost per tick");
    let point = |row: &PointResult| (row.bytes.mean(), row.figures[0].mean());
    let mut best: Vec<_> = rows.iter().filter(|row| row.efficient).map(point).collect();
    sort_by(&mut best, |a, b| a.0.total_cmp(&b.0));
    chart.ceiling = best.first().map(|first| 1.05 * first.1);
    chart.draw("best trade-offs", 6, Stroke::Dashed, best);
    for (colour, group) in rows.chunk_by(|a, b| a.labels[0] == b.labels[0]).enumerate() {
        chart.draw(&group[0].labels[0], colour, Stroke::Marks, group.iter().map(point));
    }
    chart
}
