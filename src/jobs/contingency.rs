//! `contingency`: every single failure, or every pair, ranked by the damage that it does.

use serde::Serialize;

use crate::analysis::{Effort, Omissions, is_on_the_edge};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::experiment::{Detail, GainSource, Measurement};
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{Defaulted, options};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::test_table::{MOST_CASES, TestBench};
use crate::model::{Case, Contingency, Scenario, Stability};
use crate::numeric::sort_by;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{change, counted, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Keyed;
use crate::output::table::{Table, cell};
use crate::output::verdict::{Severity, Verdict};
use crate::protocol::Loads;

const USUAL_TEST: TestDefaults = TestDefaults { seconds: 60.0, warmup_share: 0.0, rollouts: 32, loads: Loads::All };

options! {
    /// Try every single link cut, agent crash, and trip of a line or a unit, and rank them by damage
    ///
    /// The test has 32 rollouts of 60 s under noise and load steps, unless you say otherwise.
    ///
    /// Example:
    ///   tieline contingency mixed --pairs
    pub struct ContingencyRequest {
        /// A gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING
        gain: Defaulted<GainChoice> = GAIN.usually("optimal"),
        /// Try every pair of failures too
        pairs: bool,
        test: TestRequest,
        engine: EngineOptions,
    }
}

pub fn run(
    network: &NetworkRequest,
    request: &ContingencyRequest,
    context: &mut JobContext,
) -> Result<Finished<Ranking>> {
    let mut file = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
    let seed = request.engine.seed.value;
    let test = request.test.resolve(&file.scenario, USUAL_TEST)?;
    let own_controllers = &Vec::from_iter(context.lone_controller(request.gain.is_given)?.cloned());
    let gain = match own_controllers.is_empty() {
        true => GainSource::of(&gains::resolve_alone(&request.gain.value, &mut file)?, &file),
        false => GainSource::Own(0),
    };
    let (labels, cases): (Vec<_>, Vec<_>) = failure_cases(&file.scenario, request.pairs)?.into_iter().unzip();
    let cases = Vec::from_iter(cases.into_iter().map(|case| (case, test.clone())));
    let detail = if Effort::Solve.suits(file.scenario.exact_states()) { Detail::SteadyState } else { Detail::Nothing };
    context.destination.open("contingency", &file)?;
    let table = context.with_engine(request.engine.engine(), None, |engine, _| {
        TestBench { file: &file, engine, own_controllers }.table(&cases, &[gain], detail)
    })?;
    Ok(Finished { file, seed: Some(seed), found: rank(&labels, table.concat()) })
}

pub struct Failure {
    pub label: String,
    pub measurement: Measurement,
    /// The largest relative rise in cost or risk, in the test or in the steady state.
    pub damage: f64,
}

pub struct Ranking {
    pub intact: Measurement,
    /// The failure cases: the unstable ones first, then by falling damage.
    pub cases: Vec<Failure>,
}

/// Returns each case with its label. The first case has no failure.
fn failure_cases(scenario: &Scenario, pairs: bool) -> Result<Vec<(String, Case)>> {
    let kinds = [Contingency::each_cut, Contingency::each_crash, Contingency::each_line, Contingency::each_unit];
    let singles = kinds.map(|each| each(scenario)).concat();
    let count = if pairs { singles.len() * (singles.len() + 1) / 2 } else { singles.len() };
    if count > MOST_CASES {
        return Err(Error::input(format!("{count} cases of this network are too many"))
            .help("leave out --pairs, or use `sweep` on the failures that matter"));
    }
    let doubles = singles
        .iter()
        .enumerate()
        .filter(|_| pairs)
        .flat_map(|(index, &first)| singles[index + 1..].iter().map(move |&second| vec![first, second]));
    let mut cases = vec![("no failure".into(), Case::default())];
    for contingencies in singles.iter().map(|&single| vec![single]).chain(doubles) {
        let faults = Vec::from_iter(contingencies.iter().filter_map(|lost| lost.fault(scenario)));
        let label = Vec::from_iter(faults.iter().map(|fault| fault.label.as_str())).join(" and ");
        match (&contingencies[..], &faults) {
            ([Contingency::Unit(_), Contingency::Unit(_)], both)
                if let Err(error) = scenario.plant.check_faults(both) =>
            {
                tracing::warn!("the {label} is left out, since {}", error.message())
            }
            _ => cases.push((label, Case { contingencies, ..Case::default() })),
        }
    }
    Ok(cases)
}

fn rank(labels: &[String], measurements: Vec<Measurement>) -> Ranking {
    let intact = measurements[0].clone();
    let case = |(label, measurement): (String, Measurement)| {
        let tested = ([measurement.cost, measurement.risk], [intact.cost, intact.risk]);
        let pairs = measurement.steady().zip(intact.steady()).into_iter().chain([tested]);
        let rises = pairs.flat_map(|(after, before)| [0, 1].map(|figure| after[figure] / before[figure] - 1.0));
        let damage = if measurement.cost.is_finite() { rises.fold(f64::NAN, f64::max) } else { f64::INFINITY };
        Failure { label, measurement, damage }
    };
    let mut cases: Vec<_> = labels.iter().cloned().zip(measurements).skip(1).map(case).collect();
    let is_unstable = |case: &Failure| case.measurement.stability() == Stability::Unstable;
    sort_by(&mut cases, |a, b| is_unstable(b).cmp(&is_unstable(a)).then(b.damage.total_cmp(&a.damage)));
    Ranking { intact, cases }
}

/// The number of cases that the page and the terminal list. The CSV file has all cases.
const LISTED_CASES: usize = 40;
const DRAWN: usize = 20;

/// A greater damage would squeeze all others to nothing, so it is drawn at the end of the axis.
const MOST_DRAWN_DAMAGE: f64 = 10.0;

#[derive(Serialize)]
struct Summary<'a> {
    cost: f64,
    risk: f64,
    unstable: usize,
    unknown: usize,
    runaways: usize,
    cases: Vec<CaseSummary<'a>>,
}

#[derive(Serialize)]
struct CaseSummary<'a> {
    rank: usize,
    failure: &'a str,
    stable: Stability,
    #[serde(flatten)]
    figures: Keyed<f64>,
}

const FIGURES: [&str; 9] = [
    "damage",
    "spectral_radius",
    "cost",
    "risk",
    "test_cost",
    "test_risk",
    "peak_frequency",
    "itae",
    "worst_peak_frequency",
];

impl Summary<'_> {
    fn judge(&self, ranking: &Ranking, verdict: &mut Verdict) {
        let Self { unstable, unknown, runaways, .. } = *self;
        if ranking.intact.ran_away {
            verdict.add(Severity::Alarm, "The test runs away even with no failure, so the changes below mean little.");
        } else if ranking.intact.stability() == Stability::Unstable {
            verdict.add(Severity::Alarm, "The loop is not stable even with no failure.");
        } else if runaways > 0 {
            verdict.add(Severity::Alarm, format!("The test runs away under {}.", counted(runaways as u64, "failure")));
        }
        let unstable_ones =
            format!("{unstable} {} the network unstable", if unstable == 1 { "leaves" } else { "leave" });
        let (severity, stability) = match (unstable, unknown) {
            (0, 0) => (Severity::Answer, unstable_ones),
            (_, 0) => (Severity::Alarm, unstable_ones),
            (0, _) => (
                Severity::Doubt,
                format!(
                    "it is not known for {unknown} whether they leave the network stable, since neither a formula nor a long run decides it"
                ),
            ),
            _ => (Severity::Alarm, format!("{unstable_ones}, and for {unknown} that is not known")),
        };
        verdict.add(severity, format!("Of {}, {stability}.", counted(ranking.cases.len() as u64, "failure")));
        if let Some(Failure { label, damage, .. }) = ranking.cases.get(unstable) {
            let (the, rise) = (if unstable > 0 { "Of the others, the" } else { "The" }, change(1.0 + damage, 1.0));
            verdict.add(Severity::Answer, format!("{the} {label} does the most damage: {rise} in cost or risk."));
        }
    }
}

impl Reported for Ranking {
    const COMMAND: &'static str = "contingency";

    fn omissions(&self) -> Omissions {
        self.intact.exact.as_ref().map(|exact| exact.omissions.clone()).unwrap_or_default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Self { intact, cases } = self;
        let steady = |measurement: &Measurement| measurement.steady().unwrap_or([f64::NAN; 2]);
        let [cost, risk] = steady(intact);
        if cost.is_finite() {
            outcome.card("Steady cost", figure(cost), format!("with no failure; the risk is {}", figure(risk)));
        }
        let of_risk = scenario.risk().map_or(String::new(), |_| format!("; the risk is {}", rough(intact.risk)));
        outcome.card("Test cost", rough(intact.cost), format!("with no failure{of_risk}"));
        if intact.worst_peak_frequency.is_finite() {
            let peak = format!("{} mHz", rough(1e3 * intact.worst_peak_frequency));
            outcome.card("Largest deviation", peak, "of frequency in the worst rollout, with no failure".into());
        }

        let mut shown = Table::new(
            3,
            [
                "Rank",
                "Failure",
                "Loop",
                "Damage",
                "Steady cost",
                "Steady risk",
                "Test cost",
                "Test risk",
                "Worst peak (mHz)",
            ],
        );
        let (mut file, mut objects) =
            (Table::new(3, ["rank", "failure", "stable"].into_iter().chain(FIGURES)), Vec::new());
        for (rank, case) in (1usize..).zip(cases) {
            let Failure { label, measurement, damage } = case;
            let [steady_cost, steady_risk] = steady(&case.measurement);
            let radius = measurement.exact.as_ref().map_or(f64::NAN, |exact| exact.spectral_radius);
            let stability = measurement.stability();
            let numbers = [
                *damage,
                radius,
                steady_cost,
                steady_risk,
                measurement.cost,
                measurement.risk,
                measurement.peak_frequency,
                measurement.itae,
                measurement.worst_peak_frequency,
            ];
            let stable = Option::<bool>::from(stability).map_or(String::new(), |stable| u8::from(stable).to_string());
            file.push([rank.to_string(), label.clone(), stable].into_iter().chain(numbers.map(cell)));
            let figures = FIGURES.into_iter().zip(numbers).collect();
            objects.push(CaseSummary { rank, failure: label, stable: stability, figures });
            let state = match stability {
                Stability::Unstable if is_on_the_edge(radius) => "unstable: drifts",
                Stability::Unstable => "unstable",
                Stability::Stable if measurement.ran_away => "stable, but runs away",
                Stability::Unknown if measurement.ran_away => "runs away",
                Stability::Stable => "stable",
                Stability::Unknown => "not known",
            };
            let changes = [
                (1.0 + damage, 1.0),
                (steady_cost, cost),
                (steady_risk, risk),
                (measurement.cost, intact.cost),
                (measurement.risk, intact.risk),
            ]
            .map(|(after, before)| change(after, before));
            if rank <= LISTED_CASES {
                shown.push(
                    [rank.to_string(), label.clone(), state.into()]
                        .into_iter()
                        .chain(changes)
                        .chain([rough(1e3 * measurement.worst_peak_frequency)]),
                );
            }
        }
        let [unstable, unknown] = [Stability::Unstable, Stability::Unknown]
            .map(|stability| objects.iter().filter(|case| case.stable == stability).count());
        let runaways = cases.iter().filter(|case| case.measurement.ran_away).count();
        let summary = Summary { cost: intact.cost, risk: intact.risk, unstable, unknown, runaways, cases: objects };
        summary.judge(self, outcome.verdict());
        outcome.summarise(summary);
        outcome.add_file("contingency.csv", file.to_csv());

        let damage = "A failure's damage is the largest share by which it raises the cost or the risk, in the steady state or in the test.";
        outcome.page.opening = Some(Section { charts: vec![damage_chart(cases)], ..Section::new("", damage) });
        let note = "A cut stops the messages on a link, a crash stops an agent, and a trip opens the tie-lines between two microgrids, or takes a unit off the grid. \
                Each lasts throughout. Steady figures are exact, and the test runs every case on the same loads. A crashed \
                microgrid's ∫ACE has no feedback, so it drifts even where the frequency holds.";
        outcome.page.sections.push(Section {
            tables: vec![shown],
            printed: true,
            ..Section::new("Failures, worst first", note)
        });
    }
}

fn damage_chart(cases: &[Failure]) -> Chart {
    const COLOURS: [usize; 3] = [0, 1, 6];
    let title = if cases.len() > DRAWN { format!("Damage of the {DRAWN} worst failures") } else { "Damage".into() };
    let mut chart = Chart::new(title, "largest rise in cost or risk (%)", "");
    let drawn = &cases[..cases.len().min(DRAWN)];
    let is_in_scale = |case: &Failure| !case.measurement.ran_away && case.damage <= MOST_DRAWN_DAMAGE;
    let largest = drawn.iter().filter(|case| is_in_scale(case)).map(|case| case.damage).fold(0.0, f64::max);
    let end = if largest > 0.0 { 1.2 * largest } else { 1.0 };
    let mut points = [Vec::new(), Vec::new(), Vec::new()];
    for case in drawn {
        let is_unstable = case.measurement.stability() == Stability::Unstable;
        let (colour, damage) = if case.damage > end { (2, end) } else { (usize::from(is_unstable), case.damage) };
        let row = chart.add_row(&case.label);
        chart.draw("", COLOURS[colour], Stroke::Solid, [(0.0, row), (100.0 * damage, row)]);
        points[colour].push((100.0 * damage, row));
    }
    for ((name, colour), points) in
        ["others", "unstable", "beyond the scale"].into_iter().zip(COLOURS).zip(points).rev()
    {
        if !points.is_empty() {
            chart.draw(name, colour, Stroke::Marks, points);
        }
    }
    chart
}
