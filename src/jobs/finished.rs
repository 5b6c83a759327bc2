//! What a job returns, and the part of its report that all jobs have in common.

use serde::Serialize;

use crate::analysis::{Omission, Omissions};
use crate::input::NetworkFile;
use crate::interrupt::{Scope, SimulatorRemarks};
use crate::model::{Fault, MomentSource, Scenario};
use crate::output::outcome::Outcome;
use crate::output::verdict::Severity;

pub struct Finished<T> {
    /// The network as the job has used it.
    pub file: NetworkFile,
    /// `None` if the result does not depend on a seed.
    pub seed: Option<u64>,
    pub found: T,
}

impl<T> Finished<T> {
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Finished<U> {
        Finished { file: self.file, seed: self.seed, found: change(self.found) }
    }
}

/// A job's result, from which its report is made.
pub trait Reported {
    const COMMAND: &'static str;

    /// Whether the job deals with the network's events, and with its requirements. The report names what it leaves out.
    const COVERS_EVENTS: bool = false;
    const COVERS_REQUIREMENTS: bool = false;
    const JUDGES_STABILITY: bool = true;

    /// What the linear loop behind the job's exact figures leaves out. There is no default, so no job can forget this.
    fn omissions(&self) -> Omissions;

    /// The faults that the job ignored, in addition to those that their `during` excludes from this job.
    fn faults_left_out<'a>(&self, _: &'a Scenario) -> Vec<&'a Fault> {
        Vec::new()
    }

    /// Adds the job's own findings, summary, sections and files.
    fn report(&self, scenario: &Scenario, outcome: &mut Outcome);
}

#[derive(Serialize)]
struct Circumstances<'a> {
    #[serde(flatten)]
    simulator: Option<SimulatorSummary<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    faults_left_out: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    seed: Option<u64>,
}

#[derive(Serialize)]
struct SimulatorSummary<'a> {
    simulator: Option<&'a str>,
    noise_moments: Option<&'a str>,
}

impl<T: Reported> From<Finished<T>> for Outcome {
    fn from(Finished { file, seed, found }: Finished<T>) -> Self {
        let scenario = &*file.scenario;
        let mut outcome = Outcome::new(T::COMMAND, Some(scenario));
        found.report(scenario, &mut outcome);
        // Whatever a job says of an AC network's stability, no simulation of phasors can make up for the inner loops.
        let lacks_inner_loops = |omission: &Omission| T::JUDGES_STABILITY && *omission == Omission::InnerLoops;
        let own = found.omissions();
        let of_plant = Vec::from_iter(
            Omissions::of(scenario).iter().filter(lacks_inner_loops).filter(|&omission| !own.contains(omission)),
        );
        for omission in own.iter().chain(of_plant) {
            outcome.verdict().add(
                if omission.can_overturn() { Severity::Doubt } else { Severity::Note },
                omission.sentence(scenario),
            );
        }
        let left_out = found.faults_left_out(scenario).into_iter().chain(file.faults_left_out());
        let faults_left_out = Vec::from_iter(left_out.map(|fault| fault.label.as_str()));
        if !faults_left_out.is_empty() {
            outcome.verdict().note(format!("This leaves out the {}.", faults_left_out.join(", and the ")));
        }
        let has_events = !T::COVERS_EVENTS && !scenario.events.is_empty();
        let has_requirements = !T::COVERS_REQUIREMENTS && !scenario.requirements.is_empty();
        let unchecked = Vec::from_iter(
            has_events.then_some("events").into_iter().chain(has_requirements.then_some("requirements")),
        );
        if !unchecked.is_empty() {
            outcome
                .verdict()
                .note(format!("This leaves out the network's {}, which `assess` checks.", unchecked.join(" and ")));
        }
        let simulator = describe_simulator(scenario, &mut outcome);
        outcome.summarise(Circumstances { simulator, faults_left_out, seed });
        outcome.page.open_with_first_charts();
        outcome.network = Some(file);
        outcome.finished()
    }
}

/// For a plant outside Tieline, reports the simulator's name, what it has said, and the source of the noise moments behind the risk.
fn describe_simulator<'a>(scenario: &'a Scenario, outcome: &mut Outcome) -> Option<SimulatorSummary<'a>> {
    let (noise_moments, note) = match scenario.outside()?.moments {
        None => {
            (None, "so the risk is not known; give the plant a `noise_covariance`, or add `risk` to have it estimated")
        }
        Some(MomentSource::Given) => (Some("given"), "as the plant's `noise_covariance`; the risk rests on them"),
        Some(MomentSource::Estimated | MomentSource::ToBeEstimated) => {
            (Some("estimated"), "from the errors of one-step predictions; the risk rests on them")
        }
    };
    let SimulatorRemarks { warning, episode_end, flaw } = Scope::current().simulator_remarks().clone();
    for doubt in flaw.into_iter().chain(warning.map(|(_, warning)| warning)) {
        outcome
            .verdict()
            .add(Severity::Doubt, format!("The results may be wrong, since {}.", doubt.trim_end_matches('.')));
    }
    if let Some(tick) = episode_end {
        outcome.verdict().note(format!("A rollout has no cost if its environment ends the episode, as one did in tick {tick}. At a limit of time, an environment should set `truncated` and not `terminated`."));
    }
    outcome.card("Moments of the noise", noise_moments.unwrap_or("not known").into(), note.into());
    Some(SimulatorSummary { simulator: scenario.simulator().map(|simulator| &*simulator.name), noise_moments })
}
