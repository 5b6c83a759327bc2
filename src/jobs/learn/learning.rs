//! Learns a gain, then checks it. The check comes last, and steers nothing.

use super::learned::Learned;
use super::session::{Observers, learn_from_rollouts};
use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::analysis::{Effort, Landscape, Problem};
use crate::error::{Error, Result};
use crate::model::{PaperSettings, Phase, Scenario, StructuredGain};
use crate::numeric::Estimate;
use crate::runtime::Engine;

pub fn learn(
    scenario: &Scenario,
    settings: &LearningSettings,
    engine: &Engine,
    observers: Observers,
) -> Result<Learned> {
    let mut learned = match &settings.method {
        Method::Gdmax { settings: literal, epsilon, iterations } => {
            from_gradients(scenario, settings, literal, *epsilon, *iterations)?
        }
        _ => learn_from_rollouts(scenario, settings, engine, observers)?,
    };
    if learned.check.exact && !scenario.has_limits() && Effort::Remark.suits(scenario.signals.states) {
        let optimum =
            Problem::under(scenario, &settings.start, &learned.faults_met).and_then(|problem| problem.optimum());
        learned.optimal_cost = optimum.ok().filter(|optimum| optimum.feasible).map(|optimum| optimum.values[0]);
    }
    Ok(learned)
}

fn from_gradients(
    scenario: &Scenario,
    settings: &LearningSettings,
    literal: &PaperSettings,
    epsilon: f64,
    iterations: usize,
) -> Result<Learned> {
    if let Some(fault) = scenario.faults_during(Phase::Learning).first() {
        let message = format!("GDmax sends no messages, so it cannot learn under the {}", fault.label);
        return Err(Error::input(message).help("use --method sgdmax"));
    }
    let problem = Problem::new(scenario, &settings.start)?;
    let mut landscape = Landscape::new(&problem, scenario, literal)?;
    let descent = match literal.step {
        Some(step) => landscape.descend(step, epsilon, iterations)?,
        None => landscape.descend_naturally(literal.cap.is_some(), iterations)?,
    };
    let mut learned = Learned::nothing(scenario, settings);
    learned.gain = StructuredGain::from_dense(&scenario.structure, &descent.k);
    learned.check = Verification::exactly(scenario, &learned.gain, &[])?;
    learned
        .measured
        .iter_mut()
        .zip(learned.check.values.iter().flatten())
        .for_each(|(measured, &value)| measured.add(value));
    let recent = &descent.history[descent.history.len().saturating_sub(200)..];
    let mean = |index: usize| recent.iter().map(|iteration| iteration.multipliers[index]).collect::<Estimate>().mean();
    learned.summary.multipliers = (0..scenario.constraints.len()).map(mean).collect();
    Ok(Learned { stop: descent.stop, history: descent.history, ..learned })
}
