//! The record of learning from one unbroken run, and the verdict on that run.

use crate::analysis::{Omission, Omissions};
use crate::error::Error;

use crate::historian::{Historian, LiveAssessment};
use crate::jobs::learn::learned::Learned;
use crate::jobs::learn::report::{FAR, Shortfall};
use crate::jobs::learn::verification::ALLOWANCE;
use crate::model::{Scenario, Violation, exceeds};
use crate::output::format::{counted, duration, rough, with_ends};
use crate::output::verdict::{Finding, JobOption, Severity, Verdict};
use crate::protocol::Loads;

/// The verdict is an alarm if the gain costs more than this share above the nearby optimum of the true model.
const VERY_FAR: f64 = 0.1;

pub struct LiveRun {
    pub historian: Historian,
    pub assessment: LiveAssessment,
    pub loads: Loads,
    /// Why the run has ended early.
    pub failure: Option<Error>,
    /// The labels of the link faults that the design has left out.
    pub left_out: Vec<String>,
}

impl LiveRun {
    pub fn alarms(&self) -> usize {
        self.historian.stages.iter().map(|stage| stage.alarms.len()).sum()
    }
}

pub fn plant_time(learned: &Learned<LiveRun>, scenario: &Scenario) -> String {
    duration(learned.traffic.ticks as f64 * scenario.dt)
}

/// The quantity that is furthest over its bound, and whether the excess is larger than the run's uncertainty.
pub fn worst_excess<'a>(learned: &'a Learned<LiveRun>, scenario: &'a Scenario) -> Option<(Violation<'a>, bool)> {
    let (check, assessment) = (&learned.check, &learned.course.assessment);
    let network = if check.is_exact() { scenario } else { &assessment.fitted.as_ref()?.file.scenario };
    let excess = |index: usize| {
        let value = check.values.as_ref()?[1 + index];
        let bound = check.bounds[index].filter(|&bound| exceeds(value, bound, ALLOWANCE))?;
        let interval = assessment.modelled.as_ref().and_then(|modelled| modelled[1 + index].1);
        let is_clear = value - bound > interval.map_or(0.0, |[low, high]| (high - low) / 2.0);
        Some((Violation { name: &network.constraints[index].name, value, bound }, is_clear))
    };
    (0..check.bounds.len()).filter_map(excess).max_by(|a, b| relative_excess(&a.0).total_cmp(&relative_excess(&b.0)))
}

fn relative_excess(Violation { value, bound, .. }: &Violation) -> f64 {
    (value - bound) / bound.abs()
}

pub fn advise(run: &LiveRun, shortfall: Shortfall, finding: &mut Finding) {
    match shortfall {
        _ if run.historian.is_held_back_by_bounds() => {
            finding.advise("Loosen {}, or give a {} that stays within it.", [JobOption::ALARM, JobOption::START])
        }
        Shortfall::Unstable | Shortfall::StabilityUnknown => {
            finding.advise("Give a stable {}, or more {}.", [JobOption::START, JobOption::SECONDS]);
        }
        Shortfall::OverBound => finding.advise("Raise the bound, or give it more {}.", [JobOption::SECONDS]),
        Shortfall::UnstableUnderFault => finding.advise("Give it more {}.", [JobOption::SECONDS]),
    }
}

/// Any alarms are mentioned however the run has ended. They come first if they have kept it from trying gains.
pub fn judge_alarms(run: &LiveRun, verdict: &mut Verdict) {
    let alarms = counted(run.alarms() as u64, "alarm");
    if run.historian.is_held_back_by_bounds() {
        let severity = verdict.0.iter().map(|finding| finding.severity).fold(Severity::Doubt, Severity::min);
        verdict
            .0
            .insert(0, Finding { severity, sentence: format!("Learning was held back by {alarms}."), remedy: None });
    } else if run.alarms() > 0 {
        verdict.note(format!("The run had {alarms}."));
    }
}

pub fn judge_success(learned: &Learned<LiveRun>, scenario: &Scenario, verdict: &mut Verdict) {
    let (run, assessment) = (&learned.course, &learned.course.assessment);
    let achievement = achievement(run, &plant_time(learned, scenario));
    if assessment.is_start {
        let finding = verdict.add(Severity::Doubt, achievement);
        if run.historian.is_held_back_by_bounds() {
            finding.advise("Loosen {}.", [JobOption::ALARM]);
        } else if Omissions::of(scenario).contains(Omission::Limits) {
            finding.advise("Leave out {}, since learning from rollouts feels the limits.", [JobOption::METHOD]);
        } else {
            finding.advise("Give it more {}, or a larger {}.", [JobOption::SECONDS, JobOption::MAX_DITHER]);
        }
    } else {
        verdict.add(Severity::Answer, achievement);
    }
    if assessment.has_cost_more {
        verdict.add(
            Severity::Doubt,
            "In its last stage it has cost clearly more than the start gain did earlier in the run.",
        );
    }
    if let Some((excess, _)) = worst_excess(learned, scenario) {
        let (name, percent) = (excess.name, rough(100.0 * relative_excess(&excess)));
        let sentence =
            format!("Its {name} is {percent} % above its bound, which is less than a run of this length can measure.");
        verdict.add(Severity::Doubt, sentence);
    }
    let gap = learned.mean_cost().zip(learned.optimum.as_ref()).map(|(cost, optimum)| cost / optimum.mean_cost - 1.0);
    if let Some(gap) = gap.filter(|&gap| gap > FAR) {
        let percent = rough(100.0 * gap);
        let longer = if run.historian.is_held_back_by_bounds() { "" } else { "; a longer run would come nearer" };
        let sentence = format!("The gain costs {percent} % more than a gain nearby (checked exactly){longer}.");
        verdict.add(if gap > VERY_FAR { Severity::Alarm } else { Severity::Doubt }, sentence);
    } else if assessment.cost().is_none() {
        verdict.add(Severity::Doubt, "The records give no interval for its cost.");
    }
    if !run.left_out.is_empty() {
        let faults = run.left_out.join(", and the ");
        let sentence = format!("The design has left out the {faults}, since the exact analysis cannot take that in.");
        verdict.add(Severity::Doubt, sentence);
    }
    if Omissions::of(scenario).contains(Omission::Limits) {
        let sentence = "The fitted model is linear, so the design has ignored the limits.";
        verdict.add(Severity::Doubt, sentence);
    }
    let stability = match learned.check.is_exact() {
        true => "The gain is stable (checked exactly).",
        false => {
            "The gain is stable by the fitted model and the run itself; how near the optimum it lies is not known."
        }
    };
    verdict.add(Severity::Answer, stability);
}

fn achievement(run: &LiveRun, time: &str) -> String {
    let assessment = &run.assessment;
    let cost = assessment.cost().map(|(cost, ends)| {
        let [cost, low, high] = with_ends(cost, ends);
        format!("{cost} per tick (95 % interval {low} to {high})")
    });
    if assessment.is_start {
        let halved = if run.historian.halvings > 0 {
            format!(", halved {}", counted(run.historian.halvings.into(), "time"))
        } else {
            String::new()
        };
        let cost = cost.map_or(String::new(), |cost| format!(", which costs {cost}"));
        return format!(
            "In {time}, the records bore out no better gain, so the result is the start gain{halved}{cost}."
        );
    }
    let own = assessment.modelled.as_ref().map(|values| values[0].0);
    let start = match assessment.start_cost.zip(own) {
        Some((start, own)) if start < own => {
            ", which is more than the start gain, for the sake of the bounds and the tolerated faults"
        }
        Some(_) if !assessment.has_cost_more => ", which by the fitted model is less than the start gain",
        _ => "",
    };
    format!("One run of {time} gave a gain{}{start}.", cost.map_or(String::new(), |cost| format!(" that costs {cost}")))
}
