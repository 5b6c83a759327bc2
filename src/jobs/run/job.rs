//! The options of `run`, and the job that learns and tests a gain.

use serde::Serialize;

use super::baseline::{Baseline, BaselineSummary};
use super::impact::Impact;
use crate::analysis::Omissions;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::JobContext;
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::learn::{
    EpisodeRequest, Learned, LearningOptions, MethodOptions, NeverLive, Prepared, learning_section, show_effort,
};
use crate::jobs::options::{options, takes};
use crate::jobs::simulate::{
    QualityOptions, RecordingOptions, Rollouts, Test, TestDefaults, TestRequest, TestSettings, TestSummary, Trials,
    describe, record,
};
use crate::jobs::tune::ControllerKind;
use crate::model::Stability;
use crate::model::{Phase, Scenario, Stop};
use crate::output::format::rough;
use crate::output::outcome::Outcome;
use crate::output::traffic::PhaseTraffic;
use crate::output::verdict::{Severity, Verdict};
use crate::protocol::Loads;

options! {
    /// Learn a gain, test it on the load steps with and without the faults and beside a PI controller, and write the report
    ///
    /// To measure what the faults did, the test is repeated 256 times with and without them, on the same loads. Beyond
    /// 100 agents it is 16 times, unless --rollouts asks for more. The PI controller is tuned for the task that was
    /// learned, on networks of up to 161 states.
    ///
    /// Example:
    ///   tieline run --fault cut,between=mg2:mg3,from=6.5,until=14
    pub struct RunRequest {
        test: TestRequest,
        quality: QualityOptions,
        method: MethodOptions<NeverLive>,
        learning: LearningOptions,
        /// The loads to learn under, as `learn` takes them. An episode then lasts --seconds, if that is given [default: noise]
        learn_load: Option<Loads> = takes("LOAD"),
        /// The kind of controller that is tuned to stand beside the learned gain
        baseline: ControllerKind = takes("KIND").usually("pi"),
    }
}

pub struct LearnedAndTested {
    learned: Learned,
    /// `None` if learning has left no gain to test.
    tests: Option<Tests>,
}

struct Tests {
    trials: Trials,
    impact: Option<Impact>,
    /// The baseline, or why there is none.
    baseline: std::result::Result<Baseline, String>,
}

pub fn run(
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
    let loads = if scenario.has_load_steps() { Loads::Steps } else { Loads::Noise };
    let test = &request.test.resolve(scenario, TestDefaults::single(loads))?;
    let faults = &scenario.faults_during(Phase::Test);
    let found = context.with_engine(engine, Some(&file), |engine, destination| {
        let learned = learning.run(scenario, engine, &request.learning.robustness, true)?;
        if learned.course.stop == Stop::NoStableStart || learned.broke_down() {
            return Ok(LearnedAndTested { learned, tests: None });
        }
        let rollouts = Rollouts { scenario, gain: &learned.gain, faults, test, engine };
        let trial = |faults, name| {
            let options = RecordingOptions::into_file(destination, name, scenario, band)?;
            record(Rollouts { faults, ..rollouts }, options)
        };
        let recording = trial(faults, "trajectory.csv")?;
        let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
        let paired = Test { loads: request.test.load.unwrap_or(Loads::All), ..test.clone() };
        let impact = twin.as_ref().map(|_| Impact::measure(&file, &learned.gain, paired, engine)).transpose()?;
        let baseline = Baseline::find(request.baseline, &learned, rollouts, band, &request.learning.robustness)?;
        let trials = Trials::of(scenario, rollouts, band, recording, twin)?;
        Ok(LearnedAndTested { learned, tests: Some(Tests { trials, impact, baseline }) })
    })?;
    Ok(Finished { file, seed, found })
}

#[derive(Serialize)]
struct Summary<'a> {
    test: FaultTestSummary<'a>,
    pi: Option<BaselineSummary<'a>>,
}

#[derive(Serialize)]
struct FaultTestSummary<'a> {
    #[serde(flatten)]
    settings: TestSettings<'a>,
    without_faults: TestSummary,
    with_faults: Option<TestSummary>,
    impact: Option<&'a Impact>,
}

impl Reported for LearnedAndTested {
    const COMMAND: &'static str = "run";

    fn omissions(&self) -> Omissions {
        let baseline = self.tests.as_ref().and_then(|tests| tests.baseline.as_ref().ok());
        self.learned.omissions().and(baseline.map(|baseline| baseline.omissions.clone()).unwrap_or_default())
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Some(tests) = &self.tests else { return self.learned.report(scenario, outcome) };
        let Tests { trials, impact, baseline } = tests;
        let mut learning = Verdict::default();
        self.learned.judge(scenario, &mut learning);
        if let Err(reason) = baseline {
            outcome.verdict().note(reason);
        }
        let contest = baseline.as_ref().ok().filter(|_| trials.twin.is_some());
        contest.inspect(|baseline| baseline.judge(trials, outcome.verdict()));
        trials.health.judge_trouble(Severity::Alarm, true, outcome.verdict());
        if trials.twin.is_some() && trials.health.trouble.is_none() && trials.health.stability() != Stability::Stable {
            trials.health.steadiness.judge(Severity::Note, outcome.verdict());
        }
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
        let (trials, impact, baseline) = (&self.trials, self.impact.as_ref(), self.baseline.as_ref().ok());
        let Trials { scenario, recording, twin, .. } = trials;
        learned.show_result(scenario, outcome);
        show_effort(learned, scenario, outcome);
        let test = FaultTestSummary {
            settings: trials.settings(),
            without_faults: trials.summary(twin.as_ref().unwrap_or(recording)),
            with_faults: twin.as_ref().map(|_| trials.summary(recording)),
            impact,
        };
        outcome.summarise(Summary { test, pi: baseline.map(|baseline| baseline.summary(trials)) });

        if impact.is_none() {
            outcome.card("Test cost", rough(recording.simulated.values[0].mean()), trials.description());
        }
        let learning = learned.phase(scenario);
        let twin = twin.as_ref().map(|twin| &twin.simulated.traffic);
        let twin = twin.map(|traffic| PhaseTraffic { name: "test without faults", scenario, traffic });
        describe(trials, outcome, &Vec::from_iter([learning].into_iter().chain(twin)));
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
