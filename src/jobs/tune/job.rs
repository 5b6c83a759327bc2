//! From the request to the finished job.

use super::judge::{Objective, Tuning};
use super::report::tuned_outcome;
use super::search::tune;
use crate::analysis::{Effort, exact_figures};
use crate::error::{Error, Result};
use crate::input::NetworkRequest;
use crate::jobs::hosts::Hosts;
use crate::jobs::simulate::{RecordingOptions, Rollouts, TestDefaults, TestRequest, Trials};
use crate::model::{Fault, Limit, Phase, PiPair, Scenario, pi_gain};
use crate::output::destination::{Destination, Finished};
use crate::protocol::Loads;
use crate::runtime::Engine;

/// For each candidate, where anything is random.
const USUAL_ROLLOUTS: u64 = 16;
const MOST_ROLLOUTS: u64 = 4096;
/// An integrator that takes up less than this share of a lasting error within the test counts as absent.
const IDLE_SHARE: f64 = 0.01;

pub struct TuneJob {
    pub network: NetworkRequest,
    pub objective: Objective,
    pub is_shared: bool,
    pub test: TestRequest,
    /// For the settling time, in Hz.
    pub band: f64,
    pub engine: Engine,
}

impl TuneJob {
    pub fn run(&self, hosts: &dyn Hosts, destination: &Destination) -> Result<Finished> {
        let file = self.network.load()?;
        let scenario = &file.scenario;
        let microgrids = scenario.microgrids_for("`tune`")?;
        let faults = &scenario.faults_during(Phase::Test);
        let test = &self.test.resolve(scenario, self.usual_test(scenario, faults))?;
        if test.rollouts > MOST_ROLLOUTS {
            return Err(Error::input("--rollouts is too large to run for every candidate")
                .help(format!("give at most {MOST_ROLLOUTS}")));
        }
        if scenario.limits().iter().any(|limit| !matches!(limit, Limit::None)) {
            tracing::warn!("`tune` ignores the bounds; `analyze` says whether its controller meets them");
        }
        let is_exact = self.is_exact(scenario, faults);
        let tuning = Tuning {
            scenario,
            faults,
            objective: self.objective,
            test: (!is_exact).then_some(test),
            is_shared: self.is_shared,
        };
        let folder = destination.folder("tune", &file)?;
        let outcome = hosts.conduct(&self.engine, &file, &mut |engine| {
            let tuned = tune(&tuning, engine)?;
            if let Some(test) = tuning.test {
                warn_of_idle_integrators(scenario, &tuned.pairs, scenario.seconds(test.ticks));
            }
            let gain = &pi_gain(microgrids, &scenario.structure, &tuned.pairs);
            let exact =
                is_exact.then(|| exact_figures(scenario, gain, faults)).transpose()?.and_then(|exact| exact.values);
            let options = RecordingOptions::into_file(&folder, "trajectory.csv", scenario, self.band)?;
            let trials = Trials::run(Rollouts { scenario, gain, faults, test, engine }, options)?;
            Ok(tuned_outcome(&trials, self.objective, &tuned, gain, exact.as_deref()).seeded(engine.seed))
        })?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }

    /// The cost is that of the steady state, as elsewhere. The error integrals are those of the load steps.
    fn usual_test(&self, scenario: &Scenario, faults: &[Fault]) -> TestDefaults {
        let has_steps = self.objective != Objective::Cost && scenario.has_load_steps();
        match self.test.loads.unwrap_or(if has_steps { Loads::Steps } else { Loads::Noise }) {
            Loads::Noise if self.objective == Objective::Cost => TestDefaults::steady(USUAL_ROLLOUTS),
            loads => {
                let is_random = loads != Loads::Steps || faults.iter().any(|fault| fault.effect.is_random());
                let rollouts = if is_random { USUAL_ROLLOUTS } else { 1 };
                TestDefaults { seconds: scenario.seconds_for_steps(), warmup_share: 0.0, rollouts, loads }
            }
        }
    }

    /// Whether the steady cost is asked for, and has a formula.
    fn is_exact(&self, scenario: &Scenario, faults: &[Fault]) -> bool {
        matches!(
            self.test,
            TestRequest { seconds: None, warmup: None, rollouts: None, loads: None | Some(Loads::Noise) }
        ) && self.objective == Objective::Cost
            && !scenario.has_limits()
            && Effort::Solve.suits(scenario.signals.states)
            && exact_figures(scenario, &scenario.start_gain(), faults).is_ok()
    }
}

/// A microgrid that has no load step of its own does best with none, which no user would put into service.
fn warn_of_idle_integrators(scenario: &Scenario, pairs: &[PiPair], seconds: f64) {
    if let Some(idle) = pairs.iter().position(|pair| pair.ki * seconds < IDLE_SHARE) {
        tracing::warn!(
            "`{}` has next to no integral action, which this test does not ask of it; give it a load step, or add --shared",
            scenario.structure.name(idle)
        );
    }
}
