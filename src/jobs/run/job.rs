//! The options of `run`, and the job that learns and tests a gain.

use serde::Serialize;

use super::baseline::{Baseline, BaselineSummary};
use super::fault_test::{FaultTest, FaultTestSummary, usual_test};
use super::impact::Impact;
use super::winner::test_winner;
use crate::analysis::Omissions;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::beat::{learn_to_beat, refuse_beside_beat};
use crate::jobs::context::JobContext;
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::learn::{
    EpisodeRequest, Learned, LearningOptions, MethodOptions, NeverLive, Prepared, learning_section, show_effort,
};
use crate::jobs::options::{Defaulted, options, takes};
use crate::jobs::simulate::{QualityOptions, Rollouts, TestRequest, Trials};
use crate::jobs::tune::ControllerKind;

use crate::model::{Scenario, Stop};
use crate::output::format::rough;
use crate::output::outcome::Outcome;

use crate::output::verdict::{Severity, Verdict};
use crate::protocol::Loads;

options! {
    /// Learn a gain, test it on the load steps with and without the faults and beside a PI controller, and write the report
    ///
    /// To measure what the faults did, the test is repeated 256 times with and without them, on the same loads. Beyond
    /// 100 agents it is 16 times, unless --rollouts asks for more. The PI controller is tuned for the task that was
    /// learned, on networks of up to 161 states.
    ///
    /// With --beat, the search does not meet the faults, and all its tests are repeated under them afterwards.
    ///
    /// Examples:
    ///   tieline run --fault cut,between=mg2:mg3,from=6.5,until=14
    ///   tieline run mixed --beat pi --tolerate any-cut --fault loss,probability=0.3
    pub struct RunRequest {
        test: TestRequest,
        quality: QualityOptions,
        method: MethodOptions<NeverLive>,
        learning: LearningOptions,
        /// The loads to learn under, as `learn` takes them. An episode then lasts --seconds, if that is given [default: noise]
        learn_load: Option<Loads> = takes("LOAD"),
        /// The kind of controller that is tuned to stand beside the learned gain
        baseline: Defaulted<ControllerKind> = takes("KIND").usually("pi"),
    }
}

pub struct LearnedAndTested {
    learned: Learned,
    /// `None` if learning has left no gain to test.
    tests: Option<Tests>,
}

struct Tests {
    fault_test: FaultTest,
    /// The baseline, or why there is none.
    baseline: std::result::Result<Baseline, String>,
}

pub fn run(network: &NetworkRequest, request: &RunRequest, context: &mut JobContext) -> Result<Outcome> {
    let (learning, episode) =
        (&request.learning, EpisodeRequest { loads: request.learn_load, seconds: request.test.seconds });
    refuse_beside_beat([("--baseline", request.baseline.is_given && learning.beat.is_some())])?;
    match learn_to_beat(learning, network, &request.method, FaultUse::LearningThenTest, episode, context)? {
        Some(contest) => {
            let band = request.quality.band(&contest.file.scenario);
            test_winner(contest, &request.test, band, &learning.engine.engine(), &context.destination)
                .map(Outcome::from)
        }
        None => learn_and_test(network, request, context).map(Outcome::from),
    }
}

fn learn_and_test(
    network: &NetworkRequest,
    request: &RunRequest,
    context: &mut JobContext,
) -> Result<Finished<LearnedAndTested>> {
    let has_episodes = request.learn_load.is_some_and(|loads| loads != Loads::Noise);
    let episode = EpisodeRequest { loads: request.learn_load, seconds: request.test.seconds.filter(|_| has_episodes) };
    let descent = match &request.method {
        MethodOptions::Descent(descent) => descent,
        MethodOptions::Live(never) => match *never {},
    };
    let Prepared { file, engine, learning } =
        request.learning.prepare(network, descent, FaultUse::LearningThenTest, episode, &mut context.destination)?;
    let seed = Some(engine.seed);
    let band = request.quality.band(&file.scenario);
    let scenario = &file.scenario;
    let test = &usual_test(scenario, &request.test)?;
    let found = context.with_engine(engine, Some(&file), |engine, destination| {
        let learned = learning.run(scenario, engine, &request.learning.robustness, true)?;
        if learned.course.stop == Stop::NoStableStart || learned.broke_down() {
            return Ok(LearnedAndTested { learned, tests: None });
        }
        let fault_test = FaultTest::run(&file, &learned.gain, (test, &request.test), band, engine, destination)?;
        let rollouts = Rollouts { scenario, gain: &learned.gain, faults: &fault_test.trials.faults, test, engine };
        let baseline = Baseline::find(request.baseline.value, &learned, rollouts, band, &request.learning.robustness)?;
        Ok(LearnedAndTested { learned, tests: Some(Tests { fault_test, baseline }) })
    })?;
    Ok(Finished { file, seed, found })
}

#[derive(Serialize)]
struct Summary<'a> {
    test: FaultTestSummary<'a>,
    pi: Option<BaselineSummary<'a>>,
}

impl Reported for LearnedAndTested {
    const COMMAND: &'static str = "run";

    fn omissions(&self) -> Omissions {
        let baseline = self.tests.as_ref().and_then(|tests| tests.baseline.as_ref().ok());
        self.learned.omissions().and(baseline.map(|baseline| baseline.omissions.clone()).unwrap_or_default())
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Some(tests) = &self.tests else { return self.learned.report(scenario, outcome) };
        let Tests { fault_test: FaultTest { trials, impact }, baseline } = tests;
        let mut learning = Verdict::default();
        self.learned.judge(scenario, &mut learning);
        if let Err(reason) = baseline {
            outcome.verdict().note(reason);
        }
        let contest = baseline.as_ref().ok().filter(|_| trials.twin.is_some());
        contest.inspect(|baseline| baseline.judge(trials, outcome.verdict()));
        tests.fault_test.judge_health(outcome.verdict());
        tests.show(&self.learned, outcome);

        // The effect of the faults matters more than learning that went well, and less than learning that did not.
        let faults = if contest.is_some() { "the faults".into() } else { trials.fault_list() };
        if learning.0.iter().any(|finding| finding.severity < Severity::Answer) {
            outcome.verdict().0.append(&mut learning.0);
        }
        impact.iter().for_each(|impact| _ = outcome.verdict().add(Severity::Answer, impact.sentence(&faults)));
        outcome.verdict().0.append(&mut learning.0);
    }
}

impl Tests {
    fn show(&self, learned: &Learned, outcome: &mut Outcome) {
        let (trials, impact, baseline) =
            (&self.fault_test.trials, self.fault_test.impact.as_ref(), self.baseline.as_ref().ok());
        let Trials { scenario, recording, .. } = trials;
        learned.show_result(scenario, outcome);
        show_effort(learned, scenario, outcome);
        let test = self.fault_test.summary();
        outcome.summarise(Summary { test, pi: baseline.map(|baseline| baseline.summary(trials)) });

        if impact.is_none() {
            outcome.card("Test cost", rough(recording.simulated.values[0].mean()), trials.description());
        }
        let learning = learned.phase(scenario);
        self.fault_test.describe(Some(learning), outcome);
        outcome.page.cards.push(learning.card("Coordination in learning", &learned.traffic.coordination()));
        outcome.page.sections.push(learning_section(scenario, learned));
        baseline.inspect(|baseline| baseline.show(trials, outcome));
        if let Some(robustness) = &learned.robustness {
            let name = baseline.map(Baseline::name);
            let beside = baseline.and_then(|baseline| Some((name.as_deref()?, &baseline.robustness)));
            robustness.show(scenario, learned.subject(), beside, outcome);
        }
        outcome.page.sections.splice(0..0, impact.map(Impact::section));
    }
}
