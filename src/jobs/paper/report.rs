//! The report of `paper`.

use serde::Serialize;

use super::claims::{Claim, exact_mean, judge};
use super::reproduction::{PaperCase, Reproduction, SCENARIOS, watched};
use crate::analysis::Omissions;
use crate::jobs::finished::Reported;
use crate::jobs::learn::Learned;
use crate::model::{Iteration, Role, Scenario};
use crate::numeric::Estimate;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{MISSING, bytes, change, counted, figure};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{CostAndRisk, Keyed};
use crate::output::table::{Table, cell};
use crate::output::verdict::{JobOption, Severity};

type Runs = fn(&PaperCase) -> &[Learned];
const ESTIMATORS: [(&str, Runs); 2] = [("paired", |case| &case.paired), ("one-point", |case| &case.one_point)];

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: CostAndRisk,
    seeds: usize,
    cases: Vec<CaseSummary<'a>>,
    claims: Vec<Claim>,
}

#[derive(Serialize)]
struct CaseSummary<'a> {
    case: usize,
    name: &'a str,
    optimum: CostAndRisk,
    #[serde(flatten)]
    by_estimator: Keyed<Keyed<f64>>,
}

const FIGURES: [&str; 6] = ["cost", "risk", "gap", "rollouts", "state_messages", "coordination_bytes"];

impl Reported for Reproduction {
    const COMMAND: &'static str = "paper";

    fn omissions(&self) -> Omissions {
        self.cases[0].optimum.omissions.clone()
    }

    fn report(&self, _: &Scenario, outcome: &mut Outcome) {
        let (cases, claims) = (&self.cases, judge(self));
        let [held, refuted, open] =
            [Some(true), Some(false), None].map(|held| claims.iter().filter(|claim| claim.held == held).count());
        outcome.page.title = "The experiments of Kwon, Ye, Gupta and Zhu".into();
        let severity = if refuted > 0 { Severity::Doubt } else { Severity::Answer };
        outcome.verdict().add(severity, format!("Of {} claims, {held} held here and {refuted} did not.", claims.len()));
        if open > 0 {
            let finding =
                outcome.verdict().add(Severity::Doubt, format!("The evidence is too weak for the other {open}."));
            finding.advise("More {} or {} may help.", [JobOption::SEEDS, JobOption::CONVERGE]);
        }

        let (mut verdicts, mut charts) = (Table::new(2, ["Claim", "Here"]), Vec::new());
        for claim in &claims {
            let held = claim.held.map_or("open", |held| if held { "held" } else { "did not hold" });
            let evidence = if claim.chart.is_none() { format!(": {}", claim.evidence) } else { String::new() };
            verdicts.push([claim.claim.into(), format!("{held}{evidence}")]);
            charts
                .extend(claim.chart.clone().map(|chart| Chart { title: format!("{}: {held}", claim.claim), ..chart }));
        }
        let note = "The paper gives no weights, tick, noise or bound, so these are ours, and a claim that fails here may hold \
                under others. \"Slightly\" and \"nearly\" are taken as 5 %, and \"converge\" as 3 % on cost and risk. A claim is \
                open if the evidence is too weak to tell. The one-point estimator runs in full only with --converge, so its \
                convergence stays open without that flag.";
        outcome.page.sections.push(Section { tables: vec![verdicts], printed: true, ..Section::new("Claims", note) });
        let note = "Each point is a mean over the seeds, and its bar is the 95 % interval. The dashed line is what the claim needs.";
        outcome.page.sections.push(Section { charts, ..Section::new("Evidence", note) });

        let mut shown =
            Table::new(2, ["Case", "Gain", "Cost", "Risk", "Gap", "Rollouts", "State messages", "Coordination"]);
        let mut results = Vec::new();
        let mut file = Table::new(3, ["case", "estimator", "run"].into_iter().chain(FIGURES));
        for (number, case) in (1..).zip(cases) {
            let label = format!("{number}: {}", case.name);
            let best = &case.optimum.values;
            outcome.card(&format!("Case {number}"), figure(best[0]), format!("optimal cost: {}", case.name));
            shown.push(
                [label.clone(), "optimum".into(), figure(best[0]), figure(best[1])]
                    .into_iter()
                    .chain([MISSING; 4].map(String::from)),
            );
            let optimum = CostAndRisk { cost: Some(best[0]), risk: Some(best[1]) };
            let mut result = CaseSummary { case: number, name: case.name, optimum, by_estimator: Keyed(Vec::new()) };
            for (estimator, runs) in ESTIMATORS.map(|(name, runs)| (name, runs(case))) {
                let figures = |runs: &[Learned]| {
                    let mean = |count: fn(&Learned) -> u64| {
                        runs.iter().map(|run| count(run) as f64).collect::<Estimate>().mean().round()
                    };
                    let spent = [
                        mean(|run| run.traffic.rollouts),
                        mean(|run| run.traffic.state().sent),
                        mean(|run| run.traffic.coordination().bytes),
                    ];
                    let cost = exact_mean(runs, 0);
                    [cost, exact_mean(runs, 1), cost / best[0] - 1.0, spent[0], spent[1], spent[2]]
                };
                let [cost, risk, _, rollouts, messages, coordination] = figures(runs);
                shown.push([
                    label.clone(),
                    estimator.into(),
                    figure(cost),
                    figure(risk),
                    change(cost, best[0]),
                    figure(rollouts),
                    figure(messages),
                    bytes(coordination),
                ]);
                result
                    .by_estimator
                    .0
                    .push((estimator.replace('-', "_"), FIGURES.into_iter().zip(figures(runs)).collect()));
                for (index, run) in runs.chunks(1).enumerate() {
                    file.push(
                        [number.to_string(), estimator.into(), (index + 1).to_string()]
                            .into_iter()
                            .chain(figures(run).map(cell)),
                    );
                }
            }
            results.push(result);
        }
        let seeds = cases[0].paired.len();
        outcome.summarise(Summary { figures: CostAndRisk::default(), seeds, cases: results, claims });
        outcome.add_file("cases.csv", file.to_csv());
        let charts = ESTIMATORS.iter().map(|(name, runs)| convergence(cases, name, *runs)).collect();
        let note = "The cost while the first seed learns, with Tieline's paired estimator and with the paper's one-point estimator.";
        outcome.page.opening = Some(Section { charts, ..Section::new("", note) });
        let note = format!(
            "Each learned gain is judged exactly. The figures are means over {}.",
            counted(seeds as u64, "seed")
        );
        outcome.page.sections.push(Section {
            tables: vec![shown],
            printed: true,
            ..Section::new("The three cases", note)
        });
        let note = format!(
            "Each microgrid takes one load step of random size and time. This is the first of {SCENARIOS} such tests."
        );
        let charts = vec![
            response(cases, "Frequency of MG 2", "deviation (mHz)", Role::Frequency, 1e3),
            response(cases, "Tie flow of MG 2", "export (MW)", Role::TieFlow, 1.0),
        ];
        outcome.page.sections.push(Section { charts, ..Section::new("Random load steps", note) });
    }
}

fn convergence(cases: &[PaperCase], estimator: &str, runs: Runs) -> Chart {
    let mut chart = Chart::new(format!("Convergence, {estimator}"), "rollouts", "cost per tick, as measured");
    for (index, case) in cases.iter().enumerate() {
        let history = &runs(case)[0].course.history;
        let spans = history.chunks(history.len().div_ceil(300).max(1));
        let point = |span: &[Iteration]| {
            (span[0].rollouts as f64, span.iter().map(|iteration| iteration.values[0]).collect::<Estimate>().mean())
        };
        chart.draw(&format!("case {}", index + 1), index, Stroke::Solid, spans.map(point));
        chart.levels.push((if index == 0 { "optima" } else { "" }.into(), case.optimum.values[0]));
    }
    chart.ceiling = Some(3.0 * cases[0].optimum.values[0]);
    chart
}

fn response(cases: &[PaperCase], title: &str, unit: &str, role: Role, scale: f64) -> Chart {
    let mut chart = Chart::new(title, "time (s)", unit);
    for (index, case) in cases.iter().enumerate() {
        let outline = watched(&case.example, &case.file.scenario, role);
        chart.draw(
            &format!("case {}", index + 1),
            index,
            Stroke::Solid,
            outline.iter().map(|&(time, value)| (time, scale * value)),
        );
    }
    chart
}
