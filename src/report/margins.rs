//! The margins in the outcome of `analyze`.

use serde_json::json;

use super::Outcome;
use super::chart::{Chart, Stroke};
use super::format::{MISSING, figure, rough};
use super::page::Section;
use super::table::{Table, cell};
use crate::scenario::Scenario;
use crate::study::margins::{Margins, Scan};

pub fn add_margins(outcome: &mut Outcome, scenario: &Scenario, margins: &Margins, bound: Option<f64>) {
    let note = "More loss, or more delay, on every link. A bound counts as broken from 1 % above it. Gaps in a curve are \
                unstable; a longer delay can be stable again.";
    let mut section = Section { printed: true, ..Section::new("Margins", note) };
    let mut shown = Table::new(1, ["On every link", "First breaks a bound", "First unstable", "Scanned up to"]);
    let mut file = Table::new(1, ["fault", "amount", "stable", "cost", "risk"]);
    for (name, axis, unit, scan) in
        [("loss", "probability of loss", "", &margins.loss), ("delay", "delay (s)", " s", &margins.delay)]
    {
        let reach = scan.points.last().map(|point| point.0).filter(|&reach| reach > 0.0);
        outcome.summary.entry("margins").or_insert(json!({}))[name] =
            json!({ "breaks_bound": scan.breaks_bound, "unstable": scan.unstable, "scanned": reach });
        let amount =
            |amount: Option<f64>, otherwise: &str| amount.map_or(otherwise.into(), |amount| rough(amount) + unit);
        let never = if reach.is_some() { "never" } else { MISSING };
        shown.push([
            name.into(),
            amount(scan.breaks_bound, never),
            amount(scan.unstable, never),
            amount(reach, "no formula"),
        ]);
        for (amount, exact) in &scan.points {
            let values = [0, 1].map(|quantity| cell(exact.values.as_ref().map_or(f64::NAN, |values| values[quantity])));
            file.push(
                [name.into(), cell(*amount), u8::from(exact.values.is_some()).to_string()].into_iter().chain(values),
            );
        }
        if reach.is_some() {
            section
                .charts
                .extend([chart(scan, name, axis, "Cost", 0, None), chart(scan, name, axis, "Risk", 1, bound)]);
        }
    }
    section.notes.push(format!("Delays are whole ticks of {} s.", figure(scenario.dt)));
    section.tables.push(shown);
    outcome.page.sections.push(section);
    outcome.files.push(("margins.csv".into(), file.to_csv()));
}

fn chart(scan: &Scan, fault: &str, axis: &str, name: &str, quantity: usize, bound: Option<f64>) -> Chart {
    let mut chart = Chart::new(format!("{name} against {fault}"), axis, &format!("{} per tick", name.to_lowercase()));
    let points: Vec<_> = scan
        .points
        .iter()
        .map(|(amount, exact)| (*amount, exact.values.as_ref().map(|values| values[quantity])))
        .collect();
    let half_step = points[1].0 / 2.0;
    for run in points.chunk_by(|a, b| a.1.is_some() == b.1.is_some()) {
        let stable = || run.iter().filter_map(|&(amount, value)| Some((amount, value?)));
        chart.draw("", 0, Stroke::Solid, stable());
        chart.draw("", 0, Stroke::Dots, stable());
        chart.shaded.extend(run[0].1.is_none().then_some([run[0].0 - half_step, run[run.len() - 1].0 + half_step]));
    }
    chart.shade_name = "unstable".into();
    chart.reach = points.last().map(|point| point.0);
    chart.levels.extend(bound.map(|bound| ("bound".into(), bound)));
    chart.ceiling = points[0].1.map(|first| 4.0 * first.abs());
    chart
}
