//! The outcome of `analyze`.

use serde_json::json;

use super::margins::{Margins, Scan};
use crate::analysis::Exact;
use crate::model::{Phase, Scenario, Violation};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{MISSING, against, figure, rough};
use crate::output::outcome::{Outcome, figures};
use crate::output::page::Section;
use crate::output::table::{Table, cell};

pub fn analyzed(scenario: &Scenario, exact: &Exact, bounds: &[Option<f64>]) -> Outcome {
    let mut outcome = Outcome::new("analyze", scenario);
    outcome.add(figures(scenario, exact.values.as_deref(), bounds));
    outcome.add(json!({ "stable": exact.stability(), "spectral_radius": exact.spectral_radius }));
    (outcome.page.alarming, outcome.page.verdict) = match &exact.values {
        None if exact.spectral_radius < 1.0 - 1e-8 => {
            (true, "The gain is unstable in mean square, so it has no cost or risk.".into())
        }
        None => (true, "The gain is unstable, so it has no cost or risk.".into()),
        Some(values) => match scenario.violation(values, bounds, 1e-6) {
            Some(Violation { name, value, bound }) => {
                (true, format!("The gain is stable, but its {name} is {}.", against(value, bound, "the bound")))
            }
            None => (false, "The gain is stable.".into()),
        },
    };
    if let Some(values) = &exact.values {
        outcome.card("Cost", figure(values[0]), "per tick, exact".into());
        outcome.constraint_cards(scenario, values, bounds);
    }
    outcome.radius_card(scenario, exact.spectral_radius);
    outcome.mind_limits(scenario);
    let faults: Vec<_> = scenario.faults_during(Phase::Test).into_iter().map(|fault| fault.label).collect();
    if !faults.is_empty() {
        outcome.card("Faults", faults.len().to_string(), faults.join("; "));
    }
    outcome.add(json!({ "faults": faults, "margins": {} }));
    outcome
}

pub fn add_margins(outcome: &mut Outcome, scenario: &Scenario, margins: &Margins, bound: Option<f64>) {
    let note = "More loss, or more delay, on every link. A bound counts as broken from 1 % above it. Gaps in a curve are \
                unstable; a longer delay can be stable again.";
    let mut section = Section { printed: true, ..Section::new("Margins", note) };
    let mut shown = Table::new(1, ["On every link", "First breaks a bound", "First unstable", "Scanned up to"]);
    let mut file = Table::new(1, ["fault", "amount", "stable", "cost", "risk"]);
    for (name, axis, unit, scan) in
        [("loss", "probability of loss", "", &margins.loss), ("delay", "delay (s)", " s", &margins.delay)]
    {
        let scanned = scan.points.last().map(|point| point.0).filter(|&scanned| scanned > 0.0);
        outcome.summary.entry("margins").or_insert(json!({}))[name] =
            json!({ "breaks_bound": scan.breaks_bound, "unstable": scan.unstable, "scanned": scanned });
        let amount =
            |amount: Option<f64>, otherwise: &str| amount.map_or(otherwise.into(), |amount| rough(amount) + unit);
        let never = if scanned.is_some() { "never" } else { MISSING };
        shown.push([
            name.into(),
            amount(scan.breaks_bound, never),
            amount(scan.unstable, never),
            amount(scanned, "no formula"),
        ]);
        for (amount, figures) in &scan.points {
            let values = [0, 1].map(|quantity| cell(figures.as_ref().map_or(f64::NAN, |values| values[quantity])));
            file.push([name.into(), cell(*amount), u8::from(figures.is_some()).to_string()].into_iter().chain(values));
        }
        if scanned.is_some() {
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
    let points: Vec<_> =
        scan.points.iter().map(|(amount, values)| (*amount, values.as_ref().map(|values| values[quantity]))).collect();
    let half_step = points[1].0 / 2.0;
    for run in points.chunk_by(|a, b| a.1.is_some() == b.1.is_some()) {
        let stable = || run.iter().filter_map(|&(amount, value)| Some((amount, value?)));
        chart.draw("", 0, Stroke::Solid, stable());
        chart.draw("", 0, Stroke::Dots, stable());
        chart.shaded.extend(run[0].1.is_none().then_some([run[0].0 - half_step, run[run.len() - 1].0 + half_step]));
    }
    chart.shade_name = "unstable".into();
    chart.least_x_end = points.last().map(|point| point.0);
    chart.levels.extend(bound.map(|bound| ("bound".into(), bound)));
    chart.ceiling = points[0].1.map(|first| 4.0 * first.abs());
    chart
}
