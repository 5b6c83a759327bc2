//! The best PI, PID or DAPI controller, on the task that was learned and in the same test.

use serde::Serialize;

use crate::analysis::{Effort, LinearLoop, Omissions};
use crate::error::{Error, Result};
use crate::jobs::learn::Learned;
use crate::jobs::robustness::{MarginSummary, Robustness, RobustnessOptions};
use crate::jobs::simulate::loads_in_words;
use crate::jobs::simulate::{
    Recording, RecordingOptions, Rollouts, Test, TestDefaults, TestSummary, Trials, compared_frequency, record,
};
use crate::jobs::tune::{ControllerKind, MOST_PAIRS, Objective, Tuned, Tuning, tune};
use crate::model::{Role, Scenario, StructuredGain, nearest_tick};
use crate::output::chart::Chart;
use crate::output::format::{against, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{Evidence, Keyed};
use crate::output::table::Table;
use crate::output::verdict::{Severity, Verdict};
use crate::runtime::Engine;

/// The rollouts for each candidate of the tuning, and for the final comparison, where there is no formula.
const TUNING_ROLLOUTS: u64 = 8;
const COMPARED_ROLLOUTS: u64 = 128;

pub struct Baseline {
    tuned: Tuned,
    /// The cost and risk on the task, of the learned gain and then of the baseline. NaN for an unstable loop.
    figures: [[f64; 2]; 2],
    evidence: Evidence,
    /// The loads of that task, in words.
    loads: &'static str,
    pub omissions: Omissions,
    recording: Recording,
    pub robustness: Robustness,
    /// The steady costs of the learned gain and of the baseline under the test's faults, if those faults last and
    /// have a formula. The cost of an unstable loop is infinite.
    steady_costs: Option<[f64; 2]>,
}

#[derive(Serialize)]
pub struct BaselineSummary<'a> {
    controller: &'a str,
    gains: Keyed<Keyed<f64>>,
    method: Evidence,
    cost: f64,
    risk: f64,
    learned_cost: f64,
    learned_risk: f64,
    test: TestSummary,
    margins: Option<MarginSummary<'a>>,
    steady_under_faults: Option<Keyed<f64>>,
}

impl Baseline {
    /// Tunes the baseline in this process, or says in a sentence why there is none.
    pub fn find(
        kind: ControllerKind,
        learned: &Learned,
        tested: Rollouts,
        band: f64,
        options: &RobustnessOptions,
    ) -> Result<std::result::Result<Self, String>> {
        let scenario = &tested.scenario.without_tolerated_faults();
        let is_small =
            Effort::Search.suits(scenario.exact_states()) && scenario.structure.subsystems.len() <= MOST_PAIRS;
        let none =
            |reason: &str| Ok(Err(format!("No {} controller stands beside the learned gain: {reason}.", kind.name())));
        if !scenario.signals.has(Role::AceIntegral) {
            return none("only microgrids have one");
        } else if !is_small {
            return none("the network is too large for it to be tuned unasked");
        }
        let engine = &Engine::new(tested.engine.seed, tested.engine.threads);
        let (faults, task) = (&learned.faults_met, task(scenario, learned));
        let is_linear =
            Omissions::of(scenario).is_negligible() && learned.course.episode.is_none() && faults.is_empty();
        let tuning = Tuning {
            scenario,
            faults,
            objective: Objective::Cost,
            kind,
            test: (!is_linear).then_some(&task),
            is_shared: false,
        };
        let tuned = match tune(&tuning, engine) {
            Ok(tuned) => tuned,
            Err(error) => return none(error.message()),
        };
        let gain = &tuned.gain;
        let mut omissions = Omissions::default();
        let mut figures_of = |gain: &StructuredGain| {
            if learned.check.is_exact() {
                let closed = LinearLoop::new(scenario, gain, faults)?;
                let values = closed.values()?;
                omissions = closed.condition.omissions;
                return Ok(values.map_or([f64::NAN; 2], |values| scenario.cost_and_risk(&values)));
            }
            let test = &Test { rollouts: COMPARED_ROLLOUTS, ..task.clone() };
            let simulated = Rollouts { scenario, gain, faults, test, engine }.measure()?;
            Ok::<_, Error>(simulated.cost_and_risk(scenario).map(|value| value.mean()))
        };
        Ok(Ok(Self {
            figures: [figures_of(&learned.gain)?, figures_of(gain)?],
            evidence: learned.check.evidence,
            loads: loads_in_words(scenario, task.loads),
            omissions,
            recording: record(Rollouts { gain, engine, ..tested }, RecordingOptions { rows: None, band })?,
            robustness: options.assess(scenario, gain, faults)?,
            steady_costs: steady_costs(learned, gain, tested),
            tuned,
        }))
    }

    pub fn name(&self) -> String {
        format!("the best {} controller", self.tuned.kind.name())
    }

    pub fn summary<'a>(&'a self, trials: &'a Trials) -> BaselineSummary<'a> {
        let [[learned_cost, learned_risk], [cost, risk]] = self.figures;
        BaselineSummary {
            controller: self.tuned.kind.key(),
            gains: self.tuned.summary(&trials.scenario),
            method: self.evidence,
            cost,
            risk,
            learned_cost,
            learned_risk,
            test: trials.summary(&self.recording),
            margins: (!self.robustness.is_skipped).then(|| MarginSummary::of(&self.robustness, &trials.scenario)),
            steady_under_faults: self
                .steady_costs
                .map(|[learned, pi]| Keyed::from_iter([("cost", pi), ("learned_cost", learned)])),
        }
    }

    /// Says which controller has the lower cost under the test's faults.
    pub fn judge(&self, trials: &Trials, verdict: &mut Verdict) {
        let tested = [&trials.recording, &self.recording].map(|recording| recording.simulated.values[0].mean());
        // A short test can hide that a loop is unstable.
        let is_unstable = |which: usize| self.steady_costs.is_some_and(|costs| costs[which].is_infinite());
        let [learned, pi] =
            [0, 1].map(|which| Some(tested[which]).filter(|cost| cost.is_finite() && !is_unstable(which)));
        let names = ["the learned gain", &self.name()];
        let pi_wins = pi.is_some_and(|pi| learned.is_none_or(|learned| pi < learned));
        let (winner, loser) = (names[usize::from(pi_wins)], names[usize::from(!pi_wins)]);
        let loads = loads_in_words(&trials.scenario, trials.test.loads);
        let result = match (learned, pi) {
            (None, None) => format!("neither the learned gain nor {} is stable", names[1]),
            (Some(_), Some(_)) => format!("{winner} wins the test with {loads} against {loser}"),
            _ => format!("{winner} wins, since {loser} is unstable"),
        };
        let is_reversed = self.finite_steady_costs().is_some_and(|[learned, pi]| (pi < learned) != pi_wins);
        let severity = match learned {
            None => Severity::Alarm,
            Some(_) if pi_wins || is_reversed => Severity::Doubt,
            Some(_) => Severity::Answer,
        };
        verdict.add(severity, format!("Under {}, {result}.", trials.fault_list()));
        if is_reversed {
            verdict.note(format!("In the steady state under noise, {loser} wins instead."));
        }
    }

    fn finite_steady_costs(&self) -> Option<[f64; 2]> {
        self.steady_costs.filter(|costs| costs.iter().all(|cost| cost.is_finite()))
    }

    pub fn show(&self, trials: &Trials, outcome: &mut Outcome) {
        let [learned, pi] = self.figures.map(|[cost, _]| cost);
        if learned.is_finite() && pi.is_finite() {
            let faults = if trials.twin.is_some() { ", without the test's faults" } else { "" };
            let comparison = against(learned, pi, &format!("{}'s cost", self.name()));
            outcome.verdict().note(format!("Under {}{faults}, the learned gain's cost is {comparison}.", self.loads));
        }
        if let Some([learned, pi]) = self.finite_steady_costs() {
            let note = format!("exact, under noise; {} has {}", self.name(), figure(pi));
            outcome.card("Cost under the faults", figure(learned), note);
        }
        let is_exact = self.evidence == Evidence::Exact;
        let mut table = Table::new(1, ["Controller", "Cost", "Risk", "Test cost", "Test nadir (mHz)", "Test ITAE"]);
        let (kind, best) = (self.tuned.kind.name(), format!("best {}", self.tuned.kind.name()));
        let curves = [("learned", &trials.recording), (&*best, &self.recording)];
        for ((name, recording), [cost, risk]) in curves.into_iter().zip(self.figures) {
            let (values, quality) = (&recording.simulated.values, &recording.simulated.quality);
            let figures =
                [cost, risk, values[0].mean(), 1e3 * quality.lowest_mean_nadir(), quality.errors.itae.estimate.mean()];
            let shown = if is_exact { figure } else { rough };
            let of_task = figures[..2].iter().copied().map(shown);
            table.push([name.into()].into_iter().chain(of_task).chain(figures[2..].iter().copied().map(rough)));
        }
        let how = if is_exact { "exact".into() } else { format!("measured in the same {COMPARED_ROLLOUTS} rollouts") };
        let form = match self.tuned.kind {
            ControllerKind::Dapi => "one time and coupling for all microgrids",
            _ => "gains for each microgrid, and uses no link",
        };
        let aim = match self.tuned.kind {
            ControllerKind::Dapi => "to restore the frequency and share the load after load steps, under the",
            ControllerKind::Pi | ControllerKind::Pid => "for the least cost under the loads,",
        };
        let note = format!(
            "The {kind} controller has {form}. It is tuned {aim} \
             limits and faults of the learning, with no bound. Cost and risk are those of the learning's task, {how}; the \
             rest is of the test, with {}.",
            trials.fault_list()
        );
        let chart = compared_frequency(trials, &curves)
            .map(|chart| Chart { title: format!("{}, beside {kind}", chart.title), ..chart });
        // The comparison replaces the opening's later charts. The section on the test still shows the tie flow.
        if let Some((opening, chart)) = outcome.page.opening.as_mut().zip(chart) {
            opening.charts.truncate(1);
            opening.charts.push(chart);
        }
        let comparison = Section {
            tables: vec![table],
            printed: true,
            ..Section::new(&format!("Beside a {kind} controller"), note)
        };
        let gains = Section {
            tables: vec![self.tuned.table(&trials.scenario)],
            ..Section::new("That controller's gains", self.tuned.formula(&trials.scenario))
        };
        outcome.page.sections.insert(0, comparison);
        outcome.page.sections.push(gains);
    }
}

fn steady_costs(learned: &Learned, pi: &StructuredGain, tested: Rollouts) -> Option<[f64; 2]> {
    let Rollouts { scenario, faults, .. } = tested;
    let cost = |gain| {
        Some(LinearLoop::new(scenario, gain, faults).ok()?.values().ok()?.map_or(f64::INFINITY, |values| values[0]))
    };
    (learned.check.is_exact() && !faults.is_empty()).then(|| Some([cost(&learned.gain)?, cost(pi)?])).flatten()
}

fn task(scenario: &Scenario, learned: &Learned) -> Test {
    let steady = TestDefaults::steady(TUNING_ROLLOUTS);
    let ticks = nearest_tick(steady.seconds, scenario.dt).clamp(300, 30_000);
    match learned.course.episode {
        Some(episode) => Test { ticks: episode.ticks, warmup: 0, rollouts: steady.rollouts, loads: episode.loads },
        None => Test {
            ticks,
            warmup: (f64::from(ticks) * steady.warmup_share) as u32,
            rollouts: steady.rollouts,
            loads: steady.loads,
        },
    }
}
