//! Learns a gain, then checks it. The check comes last, and has no effect on the gain.

use super::learned::Learned;
use super::session::{Observers, learn_from_rollouts};
use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::analysis::Omissions;
use crate::analysis::{Accuracy, Condition, Effort, Landscape, Problem};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::jobs::robustness::{ConditionCosts, RobustnessOptions};
use crate::model::{PaperSettings, Phase, Scenario, StructuredGain};
use crate::numeric::Estimate;
use crate::output::progress::Stage;
use crate::output::summary::Evidence;
use crate::runtime::Engine;

/// The work allowed for one descent to the optimum of a large network, in steps times states cubed: a few seconds.
const CHECKING_WORK: f64 = 4e8;
const LEAST_STEPS: usize = 8;

pub fn learn(
    scenario: &Scenario,
    settings: &LearningSettings,
    engine: &Engine,
    observers: Observers,
) -> Result<Learned> {
    match &settings.method {
        Method::Gdmax { settings: paper, epsilon, iterations } => {
            from_gradients(scenario, settings, paper, *epsilon, *iterations)
        }
        _ => learn_from_rollouts(scenario, settings, engine, observers),
    }
}

/// If the model describes the task, adds the optimum: a descent from the learned gain, or on a small network `solve`'s if that is better.
pub fn compare_with_optimum(scenario: &Scenario, learned: &mut Learned, options: &RobustnessOptions) -> Result<()> {
    let is_inexact = |costs: &ConditionCosts| costs.evidence != Evidence::Exact;
    if options.no_optimum
        || !learned.check.is_exact()
        || learned.check.omissions.has_limits()
        || learned.conditions.as_ref().is_some_and(is_inexact)
    {
        return Ok(());
    }
    let Ok(problem) = Problem::under(scenario, &scenario.start_gain(), &learned.faults_met) else { return Ok(()) };
    let Ok(states) = problem.work_in_states() else { return Ok(()) };
    let _stage = Stage::new("Checking against the optimum", None, "");
    let gain = learned.gain.to_dense(&scenario.structure);
    // On a large network, further starts would take longer than the learning has.
    let optimum = match Effort::Remark.suits(states) {
        true => problem.best_optimum(scenario, &[gain], problem.accuracy()),
        false => problem.optimum_from(&gain, brief_accuracy(&problem, states, usize::MAX)),
    };
    learned.optimum = optimum.ok().filter(|optimum| optimum.feasible);
    learned.course.has_no_optimum = learned.optimum.is_none();
    learned.conditions =
        learned.conditions.take().map(|costs| costs.beside_the_optimum(scenario, &learned.faults_met, options));
    interrupt::check()
}

/// The accuracy that limits a descent to a few seconds, and to `most_steps` steps.
pub fn brief_accuracy(problem: &Problem, states: usize, most_steps: usize) -> Accuracy {
    let most_steps = ((CHECKING_WORK / (states as f64).powi(3)) as usize)
        .clamp(LEAST_STEPS, most_steps.min(problem.accuracy().most_steps));
    Accuracy { most_steps, cost: 1e-6, ..problem.accuracy() }
}

fn from_gradients(
    scenario: &Scenario,
    settings: &LearningSettings,
    paper: &PaperSettings,
    epsilon: f64,
    iterations: usize,
) -> Result<Learned> {
    if let Some(fault) = scenario.faults_during(Phase::Learning).first() {
        let message = format!("GDmax sends no messages, so it cannot learn under the {}", fault.label);
        return Err(Error::input(message).help("use --method sgdmax"));
    }
    let problem = Problem::new(scenario, &settings.start)?;
    for omission in problem.omissions().iter().filter(|omission| !Omissions::of(scenario).contains(*omission)) {
        tracing::warn!(
            "GDmax descends on the bare plant, and only its check keeps the periods. {}",
            omission.sentence(scenario)
        );
    }
    let mut landscape = Landscape::new(&problem, scenario, paper)?;
    let descent = match paper.step {
        Some(step) => landscape.descend(step, epsilon, iterations)?,
        None => landscape.descend_naturally(paper.cap.is_some(), iterations)?,
    };
    let mut learned = Learned::nothing(scenario, settings);
    learned.gain = StructuredGain::from_dense(&scenario.structure, &descent.k);
    learned.check = Verification::exactly(scenario, &Condition::new(scenario, &[])?, &learned.gain)?;
    learned
        .course
        .measured
        .iter_mut()
        .zip(learned.check.values.iter().flatten())
        .for_each(|(measured, &value)| measured.add(value));
    let recent = &descent.history[descent.history.len().saturating_sub(200)..];
    let mean = |index: usize| recent.iter().map(|iteration| iteration.multipliers[index]).collect::<Estimate>().mean();
    learned.course.learner.multipliers = (0..scenario.constraints.len()).map(mean).collect();
    (learned.course.stop, learned.course.history) = (descent.stop, descent.history);
    Ok(learned)
}
