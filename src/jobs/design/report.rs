//! The summary and the page of `design`.

use std::sync::Arc;

use serde::Serialize;

use super::curve::{ChosenDesign, DesignCurve, Selection, total};
use crate::analysis::{Design, Omissions};
use crate::input::gain_to_json;
use crate::jobs::finished::Reported;
use crate::jobs::robustness::Mending;
use crate::jobs::robustness::{ConditionCosts, Robustness, Subject};
use crate::jobs::solve::{mention_faults, unmet_faults};
use crate::model::{Fault, Precision, Scenario, Stability, StructuredGain, Tick};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{bytes, change, counted, figure, rough};
use crate::output::map::{DrawnLink, Map};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Figures;
use crate::output::table::{Table, cell};
use crate::output::verdict::{JobOption, Severity, Verdict};

/// The most rows in a table of the page. The files have all rows.
const MOST_ROWS: usize = 30;

pub struct Designed {
    /// The network with every candidate link.
    pub scenario: Arc<Scenario>,
    pub curve: DesignCurve,
    pub chosen: Option<ChosenDesign>,
    pub bounds: Vec<Option<f64>>,
    pub faults: Vec<Fault>,
    pub selection: Option<Selection>,
    pub survives: bool,
    /// The chosen design's cost in each tolerated condition.
    pub conditions: Option<ConditionCosts>,
    pub robustness: Option<Robustness>,
    pub omissions: Omissions,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: Figures,
    links: Option<Vec<[&'a str; 2]>>,
    feasible: Option<bool>,
    bytes_per_second: Option<f64>,
    price: Option<f64>,
    candidates: usize,
    full_cost: Option<f64>,
    faults: Vec<&'a str>,
    ignores_limits: bool,
    #[serde(flatten)]
    choice: Option<ChoiceSummary<'a>>,
    curve: Vec<PointSummary<'a>>,
}

#[derive(Serialize)]
struct ChoiceSummary<'a> {
    every: Tick,
    bits: u32,
    simulation: Option<SimulationSummary>,
    outages: Vec<OutageSummary<'a>>,
}

#[derive(Serialize)]
struct SimulationSummary {
    cost: f64,
    cost_error: f64,
    risk: f64,
    risk_error: f64,
    bytes_per_second: f64,
}

#[derive(Serialize)]
struct OutageSummary<'a> {
    link: [&'a str; 2],
    stable: bool,
    cost: Option<f64>,
    feasible: bool,
}

#[derive(Serialize)]
struct PointSummary<'a> {
    links: usize,
    price: f64,
    bytes_per_second: f64,
    cost: f64,
    risk: f64,
    feasible: bool,
    added: Vec<[&'a str; 2]>,
    removed: Vec<[&'a str; 2]>,
}

impl Reported for Designed {
    const COMMAND: &'static str = "design";

    fn omissions(&self) -> Omissions {
        self.robustness.as_ref().map_or(self.omissions.clone(), |robustness| robustness.remaining(&self.omissions))
    }

    fn faults_left_out<'a>(&self, scenario: &'a Scenario) -> Vec<&'a Fault> {
        unmet_faults(scenario, &self.faults)
    }

    fn report(&self, own: &Scenario, outcome: &mut Outcome) {
        let (curve, chosen) = (&self.curve, self.chosen.as_ref());
        if let Some(fault) = self.conditions.as_ref().and_then(|costs| costs.first(own, Stability::Unstable)) {
            outcome.verdict().add(Severity::Failure, format!("The gain is unstable under the {}.", fault.label));
        }
        self.judge(outcome.verdict());
        let faults = mention_faults(outcome, &self.faults);
        let choice = chosen.map(|chosen| self.show_choice(outcome, chosen));
        self.conditions.iter().for_each(|conditions| conditions.show(own, None, outcome));
        if let Some(robustness) = &self.robustness {
            let mending = match self.selection {
                Some(Selection::BytesPerSecond(_)) => {
                    Mending::Replacing(JobOption::BYTES_PER_SECOND, Some(JobOption::LINKS))
                }
                _ => Mending::Search,
            };
            robustness.show(own, Subject { name: "the chosen gain", mending }, None, outcome);
        }
        let summary = Summary {
            figures: Figures::new(own, chosen.map(|chosen| &chosen.design.reached.values[..]), &self.bounds),
            links: chosen.map(|chosen| self.pairs(&chosen.design.links)),
            feasible: chosen.map(|chosen| chosen.design.is_feasible()),
            bytes_per_second: chosen.map(|chosen| chosen.bytes_per_second),
            price: chosen.map(|chosen| curve.price(&chosen.design)),
            candidates: curve.candidates.len(),
            full_cost: curve.least_cost(),
            faults,
            ignores_limits: self.omissions.has_limits(),
            choice,
            curve: self.show_curve(outcome, chosen),
        };
        outcome.summarise(summary);
    }
}

fn bits(precision: Precision) -> u32 {
    match precision {
        Precision::Double => 64,
        Precision::Single => 32,
        Precision::Half => 16,
    }
}

impl Designed {
    fn pairs(&self, links: &[usize]) -> Vec<[&str; 2]> {
        links
            .iter()
            .map(|&link| self.curve.candidates[link].ends.map(|end| self.scenario.structure.name(end)))
            .collect()
    }

    fn name(&self, link: usize) -> String {
        self.pairs(&[link])[0].join(if self.curve.candidates[link].is_one_way { " → " } else { " ↔ " })
    }

    fn judge(&self, verdict: &mut Verdict) {
        let links = |design: &Design| counted(design.links.len() as u64, "link");
        let even = if self.survives { ", with any one link out" } else { "" };
        let fewest = self.curve.designs.iter().find(|design| design.is_feasible());
        let Some((fewest, least)) = fewest.zip(self.curve.least_cost()) else {
            let sentence = format!("No gain was found that meets the bounds{even}, even with every candidate.");
            verdict.add(Severity::Failure, sentence);
            return;
        };
        match (self.chosen.as_ref().map(|chosen| &chosen.design), self.selection) {
            (Some(design), _) if design.is_feasible() => {
                let cost = figure(design.reached.values[0]);
                verdict.add(
                    Severity::Answer,
                    format!("The best design found has {} and a cost of {cost}.", links(design)),
                );
                let span = fewest.cost() - least;
                if fewest.links.is_empty() && !design.links.is_empty() && span > 1e-6 * least {
                    let (saved, all) = (100.0 * (fewest.cost() - design.cost()) / span, self.curve.candidates.len());
                    let sentence = format!(
                        "Against having no link, this design saves {saved:.0} % of what all {all} links would save."
                    );
                    verdict.add(Severity::Answer, sentence);
                }
                if self.survives {
                    verdict.add(Severity::Answer, "Any one of them may fail.");
                }
            }
            (_, Some(_)) => {
                let sentence =
                    format!("No design was found within this budget that is stable and meets the bounds{even}.");
                verdict.add(Severity::Failure, sentence).advise(&format!("That takes {}.", links(fewest)), []);
            }
            (_, None) => {
                let [most, least] = [fewest.cost(), least].map(figure);
                let sentence = format!("The cost falls from {most} with {} to {least} with all.", links(fewest));
                let options = [JobOption::LINKS, JobOption::BYTES_PER_SECOND, JobOption::WITHIN];
                verdict.add(Severity::Answer, sentence).advise("{}, {} or {} picks a point.", options);
            }
        }
    }

    fn show_choice(&self, outcome: &mut Outcome, chosen: &ChosenDesign) -> ChoiceSummary<'_> {
        let (design, scenario) = (&chosen.design, &chosen.file.scenario);
        let (every, bits) = (scenario.policy.every, bits(scenario.policy.precision));
        let beside = self
            .curve
            .least_cost()
            .map_or(String::new(), |least| format!("; {} against every link", change(design.cost(), least)));
        let how = if chosen.confirmation.is_some() && bits == 16 { "by simulation" } else { "exact" };
        outcome.card("Cost", figure(design.reached.values[0]), format!("per tick, {how}{beside}"));
        outcome.constraint_cards(scenario, &design.reached.values, &self.bounds);
        let price = if self.curve.has_prices() {
            format!("; a price of {}", figure(self.curve.price(design)))
        } else {
            String::new()
        };
        outcome.card(
            "Links",
            design.links.len().to_string(),
            format!("of {}{price}", counted(self.curve.candidates.len() as u64, "candidate")),
        );
        let simulated = chosen
            .confirmation
            .as_ref()
            .map_or(String::new(), |measured| format!("; {}/s in the simulation", bytes(measured.bytes_per_second)));
        let period = if every == 1 { "tick".into() } else { counted(every.into(), "tick") };
        let has_links = chosen.bytes_per_second > 0.0;
        outcome.card(
            "State traffic",
            if has_links { format!("{}/s", bytes(chosen.bytes_per_second)) } else { "none".into() },
            if has_links {
                format!("every {period}, in {bits} bits{simulated}")
            } else {
                "only sensors and actuators send".into()
            },
        );
        let simulation = chosen.confirmation.as_ref().map(|measured| {
            let [cost, risk] = [measured.values[0], scenario.of_risk(&measured.values[1..]).unwrap_or_default()];
            SimulationSummary {
                cost: cost.mean(),
                cost_error: cost.error(),
                risk: risk.mean(),
                risk_error: risk.error(),
                bytes_per_second: measured.bytes_per_second,
            }
        });
        let outages = self.pairs(&design.links).into_iter().zip(&chosen.outages).map(|(link, outage)| OutageSummary {
            link,
            stable: outage.is_some(),
            cost: outage.map(|(rise, _)| design.reached.values[0] * (1.0 + rise)),
            feasible: outage.is_some_and(|(_, keeps_bounds)| keeps_bounds),
        });
        let gain = StructuredGain::from_dense(&scenario.structure, &design.reached.k);
        outcome.add_file("gain.json", gain_to_json(&gain, scenario));
        outcome.page.sections.extend((!design.links.is_empty()).then(|| self.links_section(chosen)));
        ChoiceSummary { every, bits, simulation, outages: outages.collect() }
    }

    fn links_section(&self, chosen: &ChosenDesign) -> Section {
        let mut section = Section::new(
            "The chosen links",
            "Each is marked with what its loss would add to the cost, under the same gain. A dashed one is needed for stability or a bound.",
        );
        let columns = if self.bounds.iter().any(Option::is_some) { 3 } else { 2 };
        let (mut table, mut drawn) =
            (Table::new(1, ["Link", "Cost without it", "Bounds without it"].into_iter().take(columns)), Vec::new());
        for (&link, outage) in chosen.design.links.iter().zip(&chosen.outages) {
            let (label, is_kept) =
                outage.map_or(("unstable".into(), false), |(rise, is_kept)| (change(1.0 + rise, 1.0), is_kept));
            table.push(
                [self.name(link), label.clone(), if is_kept { "kept" } else { "broken" }.into()]
                    .into_iter()
                    .take(columns),
            );
            let directions = self.curve.candidates[link]
                .directions()
                .filter(|&[from, to]| chosen.file.scenario.structure.has_link(from, to));
            drawn.extend(directions.enumerate().map(|(index, ends)| DrawnLink {
                ends,
                is_faulty: !is_kept,
                details: format!("{label} without this link"),
                label: if index == 0 { label.clone() } else { String::new() },
            }));
        }
        table.rows.truncate(MOST_ROWS);
        section.notes.extend((chosen.outages.len() > MOST_ROWS).then(|| "summary.json has all.".into()));
        Section { map: Map::new(&chosen.file.scenario, drawn), tables: vec![table], printed: true, ..section }
    }

    fn show_curve(&self, outcome: &mut Outcome, chosen: Option<&ChosenDesign>) -> Vec<PointSummary<'_>> {
        let (curve, byte_rates) = (&self.curve, self.curve.byte_rates(&self.scenario));
        let mut file =
            Table::new(0, ["links", "price", "bytes_per_second", "cost", "risk", "feasible", "added", "removed"]);
        let mut table = Table::new(2, ["Links", "Change", "Bytes/s", "Cost", "Against all", "Risk"]);
        let (mut points, mut before) = (Vec::new(), &[][..]);
        for design in &curve.designs {
            let beyond = |links: &[usize], others: &[usize]| {
                links.iter().copied().filter(|link| others.binary_search(link).is_err()).collect::<Vec<_>>()
            };
            let (added, removed, rate) =
                (beyond(&design.links, before), beyond(before, &design.links), total(&byte_rates, design));
            let (cost, risk) = (design.cost(), self.scenario.cost_and_risk(&design.reached.values)[1]);
            let shown_cost = if design.is_feasible() { cost } else { f64::NAN };
            points.push(PointSummary {
                links: design.links.len(),
                price: curve.price(design),
                bytes_per_second: rate,
                cost: shown_cost,
                risk,
                feasible: design.is_feasible(),
                added: self.pairs(&added),
                removed: self.pairs(&removed),
            });
            let names = |links: &[usize], sign: &str| {
                links.iter().map(|&link| format!("{sign}{}", self.name(link))).collect::<Vec<_>>()
            };
            let numbers = [curve.price(design), rate, shown_cost, risk].map(cell);
            let words =
                [design.is_feasible().to_string(), names(&added, "").join("; "), names(&removed, "").join("; ")];
            file.push([design.links.len().to_string()].into_iter().chain(numbers).chain(words));
            let changes = [names(&added, "+ "), names(&removed, "− ")].concat();
            let changes = if changes.len() > 4 {
                format!("{} in, {} out", added.len(), removed.len())
            } else {
                changes.join(", ")
            };
            let against = curve
                .least_cost()
                .filter(|_| design.is_feasible())
                .map_or("over a bound".into(), |least| change(cost, least));
            table.push([design.links.len().to_string(), changes, rough(rate), figure(cost), against, figure(risk)]);
            before = &design.links;
        }

        outcome.add_file("curve.csv", file.to_csv());
        let mut section = Section::new(
            "Cost against links",
            "Each point is the best graph found, with the best gain on it within the bounds.",
        );
        let mean = "Each cost is the mean over the tolerated conditions. The cut of a candidate that is not in use counts as no fault.";
        section.notes.extend((self.scenario.conditions() > 1).then(|| mean.into()));
        section.notes.extend((table.rows.len() > MOST_ROWS).then(|| "curve.csv has the rest of the table.".into()));
        table.rows.truncate(MOST_ROWS);
        let mut draw = |title: &str, axis: &str, of: &dyn Fn(&Design) -> f64, of_chosen: Option<f64>| {
            let (mut chart, feasible) =
                (Chart::new(title, axis, "cost per tick"), curve.designs.iter().filter(|design| design.is_feasible()));
            chart.draw("best found", 0, Stroke::Solid, feasible.map(|design| (of(design), design.cost())));
            if let Some(chosen) = chosen.filter(|chosen| chosen.design.is_feasible()) {
                chart.draw(
                    "chosen",
                    1,
                    Stroke::Marks,
                    [(of_chosen.unwrap_or(of(&chosen.design)), chosen.design.cost())],
                );
            }
            section.charts.push(chart);
        };
        if curve.has_prices() {
            draw("By price", "price", &|design| curve.price(design), None);
        } else {
            draw("By links", "links", &|design| design.links.len() as f64, None);
        }
        draw(
            "By bytes",
            "bytes per second",
            &|design| total(&byte_rates, design),
            chosen.map(|chosen| chosen.bytes_per_second),
        );
        outcome.page.sections.insert(0, Section { tables: vec![table], printed: chosen.is_none(), ..section });
        points
    }
}
