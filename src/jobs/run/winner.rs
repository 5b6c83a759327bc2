//! `run --beat`: the winner of a contest under faults that its search has not met.

use serde::Serialize;

use super::fault_test::{FaultTest, FaultTestSummary, usual_test};
use super::impact::Impact;
use crate::analysis::Omissions;
use crate::error::Result;
use crate::jobs::beat::{Contest, Ratio};
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::simulate::{Recording, RecordingOptions, Rollouts, TestRequest, compared_frequency, record};
use crate::model::{Phase, Scenario};
use crate::output::destination::Destination;
use crate::output::outcome::Outcome;
use crate::output::verdict::Severity;
use crate::runtime::Engine;

pub struct TestedWinner {
    contest: Contest,
    fault_test: FaultTest,
    /// The baseline in the same test.
    baseline: Recording,
    /// The contest's tests under the faults, by name. The list is empty if the search has met every fault.
    under_faults: Vec<(String, Ratio)>,
}

#[derive(Serialize)]
struct Summary<'a> {
    test: FaultTestSummary<'a>,
    worst_ratio_under_faults: Option<f64>,
}

pub fn test_winner(
    finished: Finished<Contest>,
    request: &TestRequest,
    band: f64,
    engine: &Engine,
    destination: &Destination,
) -> Result<Finished<TestedWinner>> {
    let Finished { file, found: contest, .. } = &finished;
    let (scenario, test) = (&*file.scenario, &usual_test(&file.scenario, request)?);
    let fault_test = FaultTest::run(file, contest.gain(), (test, request), band, engine, destination)?;
    let faults = &fault_test.trials.faults;
    let baseline = record(
        Rollouts { scenario, gain: &contest.baseline, faults, test, engine },
        RecordingOptions { rows: None, band },
    )?;
    let has_new_faults = contest.has_won() && faults.iter().any(|fault| !fault.during.contains(&Phase::Learning));
    let under_faults =
        if has_new_faults { contest.under_further_faults(file, request.seconds, engine)? } else { Vec::new() };
    Ok(finished.map(|contest| TestedWinner { contest, fault_test, baseline, under_faults }))
}

impl Reported for TestedWinner {
    const COMMAND: &'static str = "run";
    const COVERS_EVENTS: bool = true;
    const COVERS_REQUIREMENTS: bool = true;

    fn omissions(&self) -> Omissions {
        self.contest.omissions()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Self { contest, fault_test: fault_test @ FaultTest { trials, impact }, baseline, under_faults } = self;
        contest.judge_result(outcome.verdict());
        if !under_faults.is_empty() {
            contest.judge_under(&trials.fault_list(), under_faults, outcome.verdict());
        }
        impact.iter().for_each(|impact| _ = outcome.verdict().add(Severity::Note, impact.sentence("the faults")));
        fault_test.judge_health(outcome.verdict());

        // The test's opening must be there before the contest adds to it, but its cards and sections belong last.
        fault_test.describe(contest.learning_phase(scenario), outcome);
        let (cards, sections) = (std::mem::take(&mut outcome.page.cards), std::mem::take(&mut outcome.page.sections));
        let compared = compared_frequency(trials, &[("the gain", &trials.recording), ("the baseline", baseline)]);
        if let Some((opening, chart)) = outcome.page.opening.as_mut().zip(compared).filter(|_| contest.has_won()) {
            opening.charts = vec![chart];
            opening.notes = vec![format!("The frequency is that of {}.", trials.first_rollout())];
        }
        contest.show(scenario, outcome);
        outcome.page.cards.extend(cards);
        outcome.page.sections.extend(sections);
        outcome.page.sections.splice(0..0, impact.as_ref().map(Impact::section));
        let worst_ratio_under_faults = under_faults.iter().map(|(_, own)| own.ratio).reduce(f64::max);
        outcome.summarise(Summary { test: fault_test.summary(), worst_ratio_under_faults });
    }
}
