//! The report of `analyze`.

use serde::Serialize;

use super::scans::{ChannelScans, Scan};
use crate::analysis::{Channel, Exact, FEASIBLE, FRAGILE_DELAY, Omissions, is_on_the_edge};
use crate::jobs::finished::Reported;
use crate::jobs::learn::ALLOWANCE;
use crate::jobs::operating_point::show_operating_point;
use crate::jobs::poles::Poles;
use crate::jobs::robustness::{MarginSummary, ScanSummary, add_details};
use crate::jobs::robustness::{Mending, Robustness, Subject};
use crate::model::{Fault, Scenario, Side, Stability, Violation};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{MISSING, against, figure, in_full, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{Figures, Keyed};
use crate::output::table::{Table, cell};
use crate::output::verdict::{Severity, Verdict};

pub struct Analysis {
    pub exact: Exact,
    /// Where the gain brings a nonlinear plant to rest.
    pub operating_point: Option<Vec<f64>>,
    pub bounds: Vec<Option<f64>>,
    pub scans: Vec<ChannelScans>,
    /// Why the loop has no steady state, although nothing oscillates.
    pub offset: Option<String>,
    /// `None` for a gain that is unstable.
    pub robustness: Option<Robustness>,
    pub poles: Poles,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: Figures,
    stable: Stability,
    spectral_radius: f64,
    faults: Vec<String>,
    margins: MarginSummary<'a>,
    ignores_limits: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    operating_point: Option<Keyed<Keyed<f64>>>,
}

impl Reported for Analysis {
    const COMMAND: &'static str = "analyze";

    fn faults_left_out<'a>(&self, scenario: &'a Scenario) -> Vec<&'a Fault> {
        scenario.faults.iter().filter(|fault| scenario.moves_operating_point(fault)).collect()
    }

    fn omissions(&self) -> Omissions {
        match &self.robustness {
            Some(robustness) => robustness.remaining(&self.exact.omissions),
            None => self.exact.omissions.clone(),
        }
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Self { exact, bounds, .. } = self;
        self.judge(scenario, outcome.verdict());
        let subject = Subject { name: "the gain", mending: Mending::Solve };
        self.robustness.iter().for_each(|robustness| robustness.judge(scenario, &subject, outcome));
        if let Some(values) = &exact.values {
            outcome.card("Cost", figure(values[0]), "per tick in the steady state, exact".into());
            outcome.constraint_cards(scenario, values, bounds);
        }
        outcome.radius_card(scenario, exact.spectral_radius);
        let faults: Vec<_> = scenario.analysed_faults().into_iter().map(|fault| fault.label).collect();
        if !faults.is_empty() {
            outcome.card("Faults", faults.len().to_string(), faults.join("; "));
        }
        self.poles.add_to(&mut outcome.page);
        let mut margins = MarginSummary::default();
        if !self.scans.is_empty() {
            show_scans(scenario, self, &mut margins, outcome);
        }
        if let Some(found) = self.robustness.as_ref().and_then(Robustness::margins) {
            margins = margins.with(scenario, found);
            add_details(outcome, scenario, found);
        }
        let note =
            "The gain brings the network to rest here, before any event. All exact figures are about this point.";
        let operating_point =
            self.operating_point.as_ref().map(|state| show_operating_point(scenario, state, note, outcome));
        outcome.summarise(Summary {
            figures: Figures::new(scenario, exact.values.as_deref(), bounds),
            stable: self
                .robustness
                .as_ref()
                .map_or(Stability::Unstable, |robustness| robustness.stability(&exact.omissions)),
            spectral_radius: exact.spectral_radius,
            faults,
            margins,
            operating_point,
            ignores_limits: exact.omissions.has_limits(),
        });
    }
}

impl Analysis {
    fn judge(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let Some(values) = &self.exact.values else {
            let sentence = match &self.offset {
                _ if self.exact.spectral_radius < 1.0 - 1e-8 => {
                    "The gain is unstable in mean square, so it has no cost or risk."
                }
                Some(offset) => {
                    verdict.add(Severity::Alarm, offset);
                    "So the gain has no cost or risk."
                }
                None if is_on_the_edge(self.exact.spectral_radius) => {
                    "The gain is unstable, so it has no cost or risk. It is on the edge: one of its modes neither grows nor dies out."
                }
                None => "The gain is unstable, so it has no cost or risk.",
            };
            verdict.add(Severity::Alarm, sentence);
            return;
        };
        match scenario.violation(values, &self.bounds, ALLOWANCE) {
            Some(Violation { name, value, bound }) => {
                let excess = against(value, bound, "the bound");
                verdict.add(Severity::Alarm, format!("The gain is stable, but its {name} is {excess}."))
            }
            None if scenario.violation(values, &self.bounds, FEASIBLE).is_some() => {
                verdict.add(Severity::Answer, "The gain is stable, and keeps its bounds to 1 %.")
            }
            None if self.exact.omissions.has_limits() => {
                verdict.add(Severity::Answer, "The gain is stable in the linear model.")
            }
            None => verdict.add(Severity::Answer, "The gain is stable."),
        };
    }
}

fn show_scans(scenario: &Scenario, analysis: &Analysis, summary: &mut MarginSummary, outcome: &mut Outcome) {
    let Analysis { scans, bounds, .. } = analysis;
    let (bound, is_bounded) = (scenario.of_risk(bounds).flatten(), bounds.iter().any(Option::is_some));
    let note = "More loss, or more delay: on every link between agents, or between every agent and the grid. A bound \
                counts as broken from 1 % above it. Gaps in a curve are unstable; a longer delay can be stable again.";
    let mut section = Section { printed: true, ..Section::new("Margins", note) };
    let mut shown = Table::new(2, ["Where", "Fault", "First breaks a bound", "First unstable", "Scanned up to"]);
    let mut file = Table::new(1, ["fault", "amount", "stable", "cost", "risk"]);
    for ChannelScans { channel, loss, delay } in scans {
        let (place, prefix, keys) = match channel {
            Channel::Links => ("links", "", &mut summary.links),
            Channel::Instruments(Side::Sensor) => ("sensors", "sensor ", summary.sensors.get_or_insert_default()),
            Channel::Instruments(Side::Actuator) => {
                ("actuators", "actuator ", summary.actuators.get_or_insert_default())
            }
        };
        for (name, axis, unit, scan, keys) in [
            ("loss", "probability of loss", "", loss, &mut keys.loss),
            ("delay", "delay (s)", " s", delay, &mut keys.delay),
        ] {
            let scanned =
                scan.points.last().map(|point| point.0).filter(|&scanned| scanned > 0.0 || scan.unstable.is_some());
            *keys = Some(ScanSummary {
                breaks_bound: scan.breaks_bound,
                unstable: scan.unstable,
                scanned,
                stable_at_any: None,
            });
            let amount = |amount: Option<f64>, otherwise: &str| {
                amount.map_or(
                    otherwise.into(),
                    |amount| if unit.is_empty() { rough(amount) } else { figure(amount) + unit },
                )
            };
            let unfound = if scanned.is_some() { "not in the scan" } else { MISSING };
            let figures = [
                amount(scan.breaks_bound, if is_bounded { unfound } else { "no bound" }),
                amount(scan.unstable, if scan.is_always_stable { "none" } else { unfound }),
                amount(scanned, "not scanned"),
            ];
            shown.push([place.into(), name.into()].into_iter().chain(figures));
            let fault = format!("{prefix}{name}");
            for (amount, figures) in &scan.points {
                let values = figures.as_ref().map_or([f64::NAN; 2], |values| scenario.cost_and_risk(values)).map(cell);
                file.push(
                    [fault.clone(), cell(*amount), u8::from(figures.is_some()).to_string()].into_iter().chain(values),
                );
            }
            let varies = scan.points.windows(2).any(|pair| pair[0].1 != pair[1].1);
            if varies && !(place == "actuators" && name == "delay") {
                let fault =
                    if *channel != Channel::Links && name == "delay" { "sensor or actuator delay" } else { &fault };
                section.charts.push(chart(scan, fault, axis, "Cost", 0, None));
                let risk = scenario.risk().filter(|_| *channel == Channel::Links || bound.is_some());
                section.charts.extend(risk.map(|risk| chart(scan, fault, axis, "Risk", 1 + risk, bound)));
            }
        }
    }
    if let Some(seconds) = scans.last().and_then(|scans| scans.delay.unstable).filter(|&seconds| seconds > 0.0) {
        let sentence = format!("A delay of {} s at the actuators makes it unstable.", in_full(seconds));
        // A verdict on a fragile gain has named that delay already.
        if seconds > scenario.seconds(FRAGILE_DELAY) {
            outcome.verdict().add(Severity::Answer, sentence);
        }
        outcome.card(
            "Delay margin",
            format!("{} s", in_full(seconds)),
            "the least delay of every command that is unstable".into(),
        );
    }
    let tick = in_full(scenario.dt);
    section
        .notes
        .push(format!("Delays are whole ticks of {tick} s, so a shorter one between two of them may be unstable."));
    section.tables.push(shown);
    outcome.page.sections.push(section);
    if !file.rows.is_empty() {
        outcome.add_file("margins.csv", file.to_csv());
    }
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
        let from = if Some(run[0].0) == points.last().map(|last| last.0) { scan.unstable } else { None };
        let from = from.filter(|&from| from > points[points.len() - 2].0 && from <= run[0].0).unwrap_or(run[0].0);
        chart.shaded.extend(
            run[0]
                .1
                .is_none()
                .then_some([from - if from == run[0].0 { half_step } else { 0.0 }, run[run.len() - 1].0 + half_step]),
        );
    }
    chart.shade_name = "unstable".into();
    chart.least_x_end = points.last().map(|point| point.0);
    chart.levels.extend(bound.map(|bound| ("bound".into(), bound)));
    chart.ceiling = points[0].1.map(|first| 4.0 * first.abs());
    chart
}
