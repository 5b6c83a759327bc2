//! The options of `tune`, and the job that runs it.

use super::family::{ControllerKind, Family};
use super::judge::{Judge, Tuning};
use super::objective::Objective;
use super::report::TestedTuning;
use super::search::{Tuned, tune};
use super::sharing::SharingTask;
use crate::analysis::{Condition, Effort, LinearLoop};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::beat::tune_on_tests;
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::options::Defaulted;
use crate::jobs::options::{choices, options, takes};
use crate::jobs::outside::{moves_only_at_its_start, ready_to_simulate, require_seeded};
use crate::jobs::robustness::{ConditionCosts, RobustnessOptions};
use crate::jobs::simulate::{
    QualityOptions, RecordingOptions, Rollouts, TestDefaults, TestRequest, Trials, event_defaults,
};
use crate::model::{Fault, Limit, Phase, Scenario, StructuredGain};
use crate::output::progress::Stage;
use crate::output::summary::Evidence;
use crate::protocol::Loads;
use crate::runtime::Engine;

/// The rollouts for each candidate, if the loads or the faults are random.
const DEFAULT_ROLLOUTS: u64 = 16;
const MOST_ROLLOUTS: u64 = 4096;
/// An integrator that takes up less than this share of a lasting error within the test counts as absent.
const IDLE_SHARE: f64 = 0.01;

choices!(Objective { "cost" => Cost, "itae" => Itae, "ise" => Ise, "iae" => Iae, "tests" => Tests });
choices!(ControllerKind { "pi" => Pi, "pid" => Pid, "dapi" => Dapi });

options! {
    /// Find the best PI, PID or DAPI controller, under the faults and the limits
    ///
    /// The cost is that of the steady state under noise: exact where there is a formula, and otherwise of 16 rollouts of
    /// 300 s. The other objectives are taken under the load steps, over twice the time of the last and at least 20 s.
    /// --load, --seconds and --rollouts change that. Of a general plant, the entries that its start gain has are tuned.
    ///
    /// The exact cost with no fault is minimised along its gradient. Anything else is searched with CMA-ES, and all
    /// candidates meet the same loads and faults. Up to 161 states, each must also be stable in the linear model. The
    /// result is a local optimum, whose value is measured on fresh noise.
    ///
    /// Any bound on the risk is ignored.
    ///
    /// Beyond 40 microgrids, only the exact cost with no fault can do without --shared.
    ///
    /// DAPI has one time and one coupling for all microgrids. It is always tuned on load steps without noise, for 3,000
    /// ticks, and by default for the ITAE. Its errors are those of the frequencies and of the sharing of the load.
    /// On an AC network it has two more settings for the voltage, and is tuned for the cost of a run without noise.
    ///
    /// Example:
    ///   tieline tune two-area --objective itae --shared
    pub struct TuneRequest {
        /// What to minimise: the mean of x'Qx + u'Ru, or the integral of time × |error|, of error² or of |error|. An error
        /// is each frequency's deviation, and each line's flow. With tests, it is the geometric mean of the costs in the
        /// tests of `solve --beat`
        objective: Defaulted<Objective> = takes("OBJECTIVE").usually("cost"),
        /// The kind of controller. With dapi, which an AC network takes by default, all agents have the same settings
        controller: Defaulted<ControllerKind> = takes("KIND").usually("pi"),
        /// Give all microgrids one pair of gains, as most papers do
        shared: bool,
        test: TestRequest,
        quality: QualityOptions,
        robustness: RobustnessOptions,
        engine: EngineOptions,
    }
}

pub fn run(
    network: &NetworkRequest,
    request: &TuneRequest,
    context: &mut JobContext,
) -> Result<Finished<TestedTuning>> {
    let file = ready_to_simulate(request.robustness.apply_to(network).load_for(FaultUse::Test)?)?;
    let scenario = &file.scenario;
    let kind = request.kind(scenario);
    Family::of(scenario, kind, request.shared)?;
    let objective = request.objective(scenario);
    if request.objective.is_given && objective != request.objective.value {
        tracing::warn!(
            "DAPI is tuned for the ITAE, since the cost does not ask it to restore the frequency or to share the load"
        );
    }
    let is_on_tests = objective == Objective::Tests;
    if is_on_tests && (request.shared || kind != ControllerKind::Pi) {
        return Err(Error::input("--objective tests tunes a PI controller for each microgrid")
            .help("leave out --shared and --controller"));
    }
    if objective != Objective::Cost && !is_on_tests && scenario.signals.frequencies.is_empty() {
        let message = format!("the {} is that of the frequencies, and the plant has none", objective.name());
        return Err(Error::input(message).help("list its `frequencies`, or tune for the cost"));
    }
    let faults = &scenario.faults_during(Phase::Test);
    let test = &request.test.resolve(scenario, request.default_test(scenario, faults))?;
    if test.rollouts > MOST_ROLLOUTS {
        return Err(Error::input("--rollouts is too large to run for every candidate")
            .help(format!("give at most {MOST_ROLLOUTS}")));
    }
    if scenario.limits().iter().any(|limit| !matches!(limit, Limit::None)) {
        tracing::warn!("`tune` ignores the bounds; `analyze` says whether its controller meets them");
    }
    let is_exact = request.is_exact(scenario, faults);
    let tuning =
        Tuning { scenario, faults, objective, kind, test: (!is_exact).then_some(test), is_shared: request.shared };
    require_seeded(scenario, &scenario.start_gain(), test.loads)?;
    if test.warmup > 0 && !scenario.has_load_steps() && moves_only_at_its_start(scenario, &scenario.start_gain())? {
        return Err(Error::input("the simulator is random only at its start, and comes to rest within the warm-up")
            .help("add --warmup 0"));
    }
    context.destination.open("tune", &file)?;
    let on_tests = is_on_tests
        .then(|| tune_on_tests(&file, request.test.seconds, context, &request.engine.engine()))
        .transpose()?;
    let found = context.with_engine(request.engine.engine(), Some(&file), |engine, destination| {
        let tuned =
            on_tests.as_ref().map_or_else(|| tune(&tuning, engine), |own| Ok(Tuned::of_tests(scenario, own)))?;
        if let Some(test) = tuning.test.filter(|_| tuned.kind != ControllerKind::Dapi && !is_on_tests) {
            warn_of_idle_integrators(scenario, &tuned.settings, scenario.seconds(test.ticks));
        }
        let gain = &tuned.gain;
        let exact = is_exact.then(|| LinearLoop::new(scenario, gain, faults)?.exact()).transpose()?;
        let options =
            RecordingOptions::into_file(destination, "trajectory.csv", scenario, request.quality.band(scenario))?;
        let trials = Trials::run(scenario, Rollouts { scenario, gain, faults, test, engine }, options)?;
        let conditions = (scenario.conditions() > 1 && !is_on_tests)
            .then(|| in_each_condition(&tuning, gain, !request.robustness.no_optimum, engine))
            .transpose()?;
        let conditions = conditions.map(|costs| costs.confirmed(scenario, gain, faults)).transpose()?;
        let robustness = request.robustness.assess(scenario, gain, faults)?;
        Ok(TestedTuning { trials, objective, tuned, exact, conditions, robustness, on_tests })
    })?;
    Ok(Finished { file, seed: Some(request.engine.seed.value), found })
}

/// The gain's cost in each condition, beside the cost of the best controller that need not tolerate any fault.
fn in_each_condition(
    tuning: &Tuning,
    gain: &StructuredGain,
    has_price: bool,
    engine: &Engine,
) -> Result<ConditionCosts> {
    let intolerant = Tuning { scenario: &tuning.scenario.without_tolerated_faults(), ..*tuning };
    let mut gains = vec![gain.clone()];
    gains.extend(has_price.then(|| tune(&intolerant, engine)).transpose()?.map(|tuned| tuned.gain));
    let _stage = Stage::new("Checking each condition", None, "");
    let mut costs = Judge::new(tuning, engine)?.in_each_condition(&gains)?;
    let cost_without_tolerance = costs.get(1).and_then(|each| each[0].cost);
    Ok(ConditionCosts {
        objective: tuning.objective.name(),
        each: costs.swap_remove(0),
        evidence: if tuning.test.is_none() { Evidence::Exact } else { Evidence::Rollouts },
        cost_without_tolerance,
        long_runs: Vec::new(),
    })
}

impl TuneRequest {
    fn kind(&self, scenario: &Scenario) -> ControllerKind {
        if scenario.has_voltages() && !self.controller.is_given { ControllerKind::Dapi } else { self.controller.value }
    }

    fn objective(&self, scenario: &Scenario) -> Objective {
        match (self.kind(scenario), self.objective.value) {
            (ControllerKind::Dapi, Objective::Cost) if !scenario.has_voltages() => Objective::Itae,
            (_, objective) => objective,
        }
    }

    /// The default test: the steady state under noise for the cost, and the load steps for the error integrals.
    fn default_test(&self, scenario: &Scenario, faults: &[Fault]) -> TestDefaults {
        let has_steps = self.objective(scenario) != Objective::Cost && scenario.has_load_steps();
        match self.test.load.unwrap_or(if has_steps || scenario.has_voltages() { Loads::Steps } else { Loads::Noise }) {
            Loads::Noise if self.objective(scenario) == Objective::Cost => TestDefaults::steady(DEFAULT_ROLLOUTS),
            loads => {
                let is_random = !loads.are_only_steps(&*scenario.plant)
                    || faults.iter().chain(scenario.tolerated()).any(|fault| fault.effect.is_random());
                let rollouts = if is_random { DEFAULT_ROLLOUTS } else { 1 };
                let seconds = match self.kind(scenario) {
                    _ if scenario.has_voltages() => event_defaults(scenario, None).seconds,
                    ControllerKind::Dapi => scenario.seconds(SharingTask::usual_ticks(scenario)),
                    ControllerKind::Pi | ControllerKind::Pid => scenario.seconds_for_steps(),
                };
                TestDefaults { seconds, warmup_share: 0.0, rollouts, loads }
            }
        }
    }

    /// Whether the steady cost is asked for, and has a formula.
    fn is_exact(&self, scenario: &Scenario, faults: &[Fault]) -> bool {
        let has_formula = |faults: &[Fault]| {
            let closed =
                Condition::if_complete(scenario, faults).map(|own| own.with_gain(scenario, &scenario.start_gain()));
            closed.is_some_and(|closed| closed.and_then(|closed| closed.values()).is_ok())
        };
        let mut worst_faults = scenario.tolerated.iter().filter_map(|series| series.last());
        matches!(
            self.test,
            TestRequest { seconds: None, warmup: None, rollouts: None, load: None | Some(Loads::Noise) }
        ) && self.objective(scenario) == Objective::Cost
            && Effort::Solve.suits(scenario.exact_states())
            && has_formula(faults)
            && worst_faults.all(|fault| has_formula(&[faults, std::slice::from_ref(fault)].concat()))
    }
}

/// A microgrid with no load step of its own does best with no integral action, which no user would put into service.
fn warn_of_idle_integrators(scenario: &Scenario, settings: &[Vec<f64>], seconds: f64) {
    if let Some(idle) = settings.iter().position(|own| own[1] * seconds < IDLE_SHARE) {
        tracing::warn!(
            "`{}` has next to no integral action, which this test does not ask of it; give it a load step, or add --shared",
            scenario.structure.name(idle)
        );
    }
}
