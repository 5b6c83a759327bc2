//! The report of a contest.

use serde::Serialize;

use super::check::{Ratio, Trouble};
use super::contest::Contest;
use crate::analysis::Omissions;
use crate::input::gain_to_json;
use crate::jobs::finished::Reported;
use crate::jobs::robustness::Subject;
use crate::model::{Role, Scenario, Stability, Stop};
use crate::numeric::{round_off, sort_by};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{counted, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{Evidence, Figures, Keyed};
use crate::output::table::{Table, cell};
use crate::output::traffic::{self, PhaseTraffic, TrafficSummary, messages_csv};

/// The plot has a row for at most so many events, and the page lists at most so many tests and agents.
const MOST_EVENTS: usize = 24;
const MOST_ROWS: usize = 40;

/// A contest as the whole result of `learn`, or else of `solve`.
pub struct ContestOf<const IS_LEARNED: bool>(pub Contest);

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: Figures,
    stable: Stability,
    feasible: Option<bool>,
    beat: ContestSummary<'a>,
    #[serde(flatten)]
    learning: Option<LearningSummary>,
}

#[derive(Serialize)]
struct LearningSummary {
    stop: Stop,
    iterations: usize,
    plant_seconds: f64,
    #[serde(flatten)]
    traffic: TrafficSummary,
}

#[derive(Serialize)]
struct ContestSummary<'a> {
    baseline: &'a str,
    pi: Option<Keyed<Keyed<f64>>>,
    won: bool,
    objection: Option<&'a str>,
    method: Evidence,
    tests: usize,
    #[serde(flatten)]
    ratios: RatioSummary,
    longer: RatioSummary,
    without_links: Option<RatioSummary>,
}

#[derive(Serialize)]
struct RatioSummary {
    worst_ratio: f64,
    mean_ratio: f64,
}

impl From<[f64; 2]> for RatioSummary {
    fn from([worst_ratio, mean_ratio]: [f64; 2]) -> Self {
        Self { worst_ratio, mean_ratio }
    }
}

impl<const IS_LEARNED: bool> Reported for ContestOf<IS_LEARNED> {
    const COMMAND: &'static str = if IS_LEARNED { "learn" } else { "solve" };
    const COVERS_EVENTS: bool = true;
    const COVERS_REQUIREMENTS: bool = true;

    fn omissions(&self) -> Omissions {
        self.0.omissions()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        self.0.judge_result(outcome.verdict());
        self.0.show(scenario, outcome);
        if let Some(phase) = self.0.learning_phase(scenario) {
            outcome.page.cards.push(phase.card("State traffic", &phase.traffic.state()));
            outcome.add_file("messages.csv", messages_csv(&[phase]));
            outcome.page.sections.push(traffic::section(&[phase]));
        }
    }
}

impl Contest {
    /// The ratios are measured under all that the network has. Only an exact steady cost can leave something out.
    pub fn omissions(&self) -> Omissions {
        if self.winner.steady.evidence == Evidence::Exact {
            Omissions::of(self.tests.scenario())
        } else {
            Omissions::default()
        }
    }

    pub fn learning_phase<'a>(&'a self, scenario: &'a Scenario) -> Option<PhaseTraffic<'a>> {
        (self.traffic.rollouts > 0).then_some(PhaseTraffic { name: "learning", scenario, traffic: &self.traffic })
    }

    fn stability(&self) -> Stability {
        let results = &self.winner.results;
        if results.iter().any(|result| Trouble::of(result).instability.is_some())
            || self.winner.longer.iter().any(|own| !own.cost.is_finite())
        {
            Stability::Unstable
        } else if results.iter().all(|result| result.standing.stability() == Stability::Stable) {
            self.robustness.stability(&Omissions::of(self.tests.scenario()))
        } else {
            Stability::Unknown
        }
    }

    /// Adds all but the first finding and the traffic. The plot of the ratios goes first in the opening.
    pub fn show(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (winner, steady, stable) = (&self.winner, &self.winner.steady, self.stability());
        let ([worst, mean], pi) = (Ratio::worst_and_mean(&winner.ratios), self.pi_gains(scenario));
        let keys = |own: &[f64; 2]| ["kp", "ki"].into_iter().zip(*own).collect();
        outcome.summarise(Summary {
            figures: Figures::new(scenario, Some(&steady.values), &steady.bounds),
            stable,
            feasible: if steady.broken_bound(&self.tests).is_some() { Some(false) } else { stable.into() },
            beat: ContestSummary {
                baseline: self.baseline_name.trim_matches('`'),
                pi: (!pi.is_empty()).then(|| pi.iter().map(|(name, own)| (name, keys(own))).collect()),
                won: self.has_won(),
                objection: self.objection.as_deref(),
                method: self.evidence,
                tests: winner.ratios.len(),
                ratios: [worst, mean].into(),
                longer: Ratio::worst_and_mean(&winner.longer).into(),
                without_links: self.without_links.as_ref().map(|(ratios, _)| (*ratios).into()),
            },
            learning: self.learning_phase(scenario).map(|phase| LearningSummary {
                stop: Stop::Budget,
                iterations: self.history.len(),
                plant_seconds: round_off(self.traffic.ticks as f64 * scenario.dt),
                traffic: phase.summary(),
            }),
        });

        if self.has_won() {
            let name = self.tests.name(&self.contested[Ratio::worst(&winner.ratios)].0);
            outcome.card("Worst ratio", format!("{worst:.3}"), format!("of the baseline's cost, in \"{name}\""));
            outcome.card(
                "Mean ratio",
                format!("{mean:.3}"),
                format!("the geometric mean over {}", counted(winner.ratios.len() as u64, "test")),
            );
            let opening = outcome.page.opening.get_or_insert_default();
            opening.charts.insert(0, self.ratio_chart(scenario));
            opening.notes.insert(0, "Each dot is one test, on noise that the search has not met. A random test has a line for its 95 % interval.".into());
        }
        let is_exact = steady.evidence == Evidence::Exact;
        let note = format!("per tick under noise, {}", if is_exact { "exact" } else { "in long rollouts" });
        outcome.card("Steady cost", if is_exact { figure } else { rough }(steady.values[0]), note);
        outcome.constraint_cards(scenario, &steady.values, &steady.bounds);
        self.judge_details(scenario, outcome.verdict());
        self.robustness.show(self.tests.scenario(), Subject::found(self.subject()), None, outcome);

        outcome.page.sections.insert(0, self.tests_section());
        outcome.page.sections.extend((!pi.is_empty()).then(|| pi_section(&pi)));
        self.show_learning(scenario, outcome);
        outcome.add_file("gain.json", gain_to_json(&winner.gain, scenario));
        outcome.add_file("baseline.json", gain_to_json(&self.baseline, scenario));
        outcome.add_file("ratios.csv", self.ratio_file(scenario).to_csv());
    }

    /// Each microgrid's kp and ki, if the baseline is a PI controller that was tuned here.
    fn pi_gains<'a>(&self, scenario: &'a Scenario) -> Vec<(&'a str, [f64; 2])> {
        let areas = if self.is_tuned && scenario.signals.has(Role::AceIntegral) {
            scenario.control_areas()
        } else {
            Vec::new()
        };
        let pairs = scenario.pi_pairs(&self.baseline);
        areas.iter().zip(pairs).map(|(area, pair)| (scenario.structure.name(area.agent), [pair.kp, pair.ki])).collect()
    }

    /// A row for each event, with a dot for each condition.
    fn ratio_chart(&self, scenario: &Scenario) -> Chart {
        let conditions = scenario.conditions();
        let mut events = Vec::from_iter(self.contested.chunks(conditions).zip(self.winner.ratios.chunks(conditions)));
        let mut title =
            format!("Cost as a share of {}'s", if self.is_tuned { "the PI controller" } else { "the baseline" });
        if events.len() > MOST_EVENTS {
            sort_by(&mut events, |a, b| Ratio::worst_and_mean(b.1)[0].total_cmp(&Ratio::worst_and_mean(a.1)[0]));
            title += &format!(", in the worst {MOST_EVENTS} events");
        }
        let mut chart = Chart::new(title, "ratio to the baseline's cost", "");
        let mut points = [Vec::new(), Vec::new()];
        for (cases, ratios) in events.into_iter().take(MOST_EVENTS) {
            let row = chart.add_row(self.tests.scenario().event_name(&cases[0].0));
            for (condition, &Ratio { ratio, interval, .. }) in ratios.iter().enumerate() {
                // The conditions are spread over the row, so that their intervals do not hide each other.
                let height = row + 0.6 * (0.5 - (condition as f64 + 0.5) / conditions as f64);
                points[usize::from(condition > 0)].push((ratio, height));
                if interval > 0.0 {
                    chart.draw(
                        "",
                        usize::from(condition > 0),
                        Stroke::Solid,
                        [(ratio - interval, height), (ratio + interval, height)],
                    );
                }
            }
        }
        chart.draw("the baseline", 6, Stroke::Dashed, [(1.0, 0.55), (1.0, 0.45 - chart.rows.len() as f64)]);
        let [plain, faulty] = points;
        if conditions > 1 {
            chart.draw("with a tolerated fault", 1, Stroke::Dots, faulty);
        }
        chart.draw(if conditions > 1 { "with none" } else { "the gain" }, 0, Stroke::Marks, plain);
        chart
    }

    fn tests_section(&self) -> Section {
        let (ratios, longer) = (&self.winner.ratios, &self.winner.longer);
        let mut order = Vec::from_iter(0..ratios.len());
        sort_by(&mut order, |&a, &b| ratios[b].ratio.total_cmp(&ratios[a].ratio));
        let shown = |own: Ratio| {
            if own.interval > 0.0 {
                format!("{:.3} ± {:.3}", own.ratio, own.interval)
            } else {
                format!("{:.3}", own.ratio)
            }
        };
        let mut table = Table::new(1, ["Test", "Baseline's cost", "Ratio", "Ratio in a longer run"]);
        for &test in order.iter().take(MOST_ROWS) {
            table.push([
                self.tests.name(&self.contested[test].0),
                rough(ratios[test].baseline_cost),
                shown(ratios[test]),
                shown(longer[test]),
            ]);
        }
        let note = "A test is one event under one condition, and its cost is a mean per tick. The worst tests come first, and ratios.csv has all. ± gives the 95 % interval.";
        Section { tables: vec![table], ..Section::new("The tests", note) }
    }

    fn ratio_file(&self, scenario: &Scenario) -> Table {
        let headings = [
            "event",
            "condition",
            "seconds",
            "cost",
            "baseline_cost",
            "ratio",
            "interval",
            "longer_ratio",
            "longer_interval",
        ];
        let (mut table, network) = (Table::new(2, headings), self.tests.scenario());
        for (((case, test), own), longer) in self.contested.iter().zip(&self.winner.ratios).zip(&self.winner.longer) {
            let figures = [
                scenario.seconds(test.ticks - test.warmup),
                own.cost,
                own.baseline_cost,
                own.ratio,
                own.interval,
                longer.ratio,
                longer.interval,
            ];
            let names = [network.event_name(case), network.condition_name(case).unwrap_or_default()];
            table.push(names.map(String::from).into_iter().chain(figures.map(cell)));
        }
        table
    }

    fn show_learning(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Some(phase) = self.learning_phase(scenario) else { return };
        let hours = self.traffic.ticks as f64 * scenario.dt / 3600.0;
        outcome.card(
            "Plant time",
            format!("{} h", rough(hours)),
            format!("simulated in {}", counted(self.traffic.rollouts, "rollout")),
        );
        outcome.page.cards.push(phase.card("Coordination in learning", &self.traffic.coordination()));

        let mut table = Table::new(1, ["stage", "rollouts", "worst_ratio", "mean_ratio", "rolled_back"]);
        for (stage, own) in &self.history {
            table.push([
                stage.to_string(),
                own.rollouts.to_string(),
                cell(own.worst_ratio),
                cell(own.mean_ratio),
                u8::from(own.rolled_back).to_string(),
            ]);
        }
        outcome.add_file("search.csv", table.to_csv());
        let mut chart = Chart {
            ceiling: Some(1.1),
            ..Chart::new("Ratios during the search", "rollouts", "ratio to the baseline's cost")
        };
        let searched = self.history.iter().filter(|(stage, _)| *stage != super::search::TUNING);
        for (colour, stage) in Vec::from_iter(searched).chunk_by(|a, b| a.0 == b.0).enumerate() {
            chart.draw(
                &format!("worst, {}", stage[0].0),
                colour,
                Stroke::Solid,
                stage.iter().map(|(_, own)| (own.rollouts as f64, own.worst_ratio)),
            );
            chart.draw(
                &format!("mean, {}", stage[0].0),
                colour,
                Stroke::Dashed,
                stage.iter().map(|(_, own)| (own.rollouts as f64, own.mean_ratio)),
            );
        }
        let note = "The search first does without links, and then goes on with them. It measures all its gains on one set of noise, and keeps the best.";
        outcome.page.sections.push(Section { charts: vec![chart], ..Section::new("Learning", note) });
    }
}

fn pi_section(gains: &[(&str, [f64; 2])]) -> Section {
    let mut table = Table::new(1, ["Microgrid", "kp", "ki (1/s)"]);
    gains.iter().take(MOST_ROWS).for_each(|(name, own)| table.push([name.to_string(), figure(own[0]), figure(own[1])]));
    let note = "The baseline is u = −kp · ACE − ki · ∫ACE on each AGC signal. It is tuned for the least geometric mean of the same tests' costs, with no bound. baseline.json has it.";
    Section { tables: vec![table], ..Section::new("The PI controller", note) }
}
