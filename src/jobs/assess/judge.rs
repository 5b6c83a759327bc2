//! What the rollouts of a test cannot show of a controller.

use std::collections::HashMap;
use std::hash::Hash;

use super::assessment::TestResult;
use super::standing::{Standing, analyse, faults_that_matter};
use crate::analysis::{Omission, Omissions};
use crate::error::{Error, Result};
use crate::interrupt::in_parallel;
use crate::jobs::experiment::Measurement;
use crate::jobs::simulate::{LongRun, Test};
use crate::model::{Case, Fault, Figure, Scenario, StructuredGain};
use crate::output::progress::Stage;
use crate::runtime::Engine;

/// Adds the stability and any delay margin to the `measurements`. If the results then `deserve_long_runs`, it adds
/// those too. A controller of the user's own has no `gain`.
pub fn judge(
    gain: Option<&StructuredGain>,
    measurements: Vec<Measurement>,
    tests: &[(Case, Test)],
    scenario: &Scenario,
    engine: &Engine,
    deserve_long_runs: &dyn Fn(&[TestResult]) -> bool,
) -> Result<Vec<TestResult>> {
    let _stage = Stage::new("Checking the stability", None, "");
    let uses_links = gain.is_none_or(|gain| gain.uses_links(&scenario.structure));
    let in_test = |test: usize| {
        let own = scenario.in_case(&tests[test].0)?;
        Ok::<_, Error>((faults_that_matter(&own, uses_links), own))
    };
    // Tests that differ only in their load steps, or in links that the gain does not use, have one and the same loop.
    let condition = |case: &Case| {
        let fault = scenario.tolerated().nth(case.condition.checked_sub(1)?)?;
        (uses_links || !fault.is_between_agents()).then_some(case.condition)
    };
    let is_special = |&event: &usize| {
        let event = &scenario.events[event];
        !event.faults.is_empty() || event.requirements.each.iter().any(|own| own.figure == Figure::DelayMargin)
    };
    let loops = tests.iter().map(|(case, _)| (case.event.filter(is_special), condition(case)));
    let linear =
        once_for_each(loops, engine, &|test| in_test(test).and_then(|(faults, own)| analyse(&own, gain, &faults)))?;
    let result =
        |(measurement, (standing, delay_margin))| TestResult { measurement, standing, delay_margin, long_run: None };
    let mut results = Vec::from_iter(measurements.into_iter().zip(linear).map(result));

    let has_limits = Omissions::of(scenario).contains(Omission::Limits);
    if let Some(gain) = gain.filter(|_| deserve_long_runs(&results)) {
        let runs = once_for_each(tests.iter().map(|(case, _)| (case.event, condition(case))), engine, &|test| {
            if !has_limits && results[test].standing != Standing::StableInPart {
                return Ok(None);
            }
            let (faults, own): (Vec<Fault>, _) = in_test(test)?;
            Ok(LongRun::each(&own, gain, &faults, None)?.pop())
        })?;
        results.iter_mut().zip(runs).for_each(|(result, run)| result.long_run = run);
    }
    Ok(results)
}

/// Returns the result of `work` for each position among the `keys`, but does it only for the first with each key.
fn once_for_each<K: Hash + Eq, T: Copy + Send>(
    keys: impl Iterator<Item = K>,
    engine: &Engine,
    work: &(dyn Fn(usize) -> Result<T> + Sync),
) -> Result<Vec<T>> {
    let (mut known, mut firsts) = (HashMap::new(), Vec::new());
    let among_firsts = Vec::from_iter(keys.enumerate().map(|(position, key)| {
        *known.entry(key).or_insert_with(|| {
            firsts.push(position);
            firsts.len() - 1
        })
    }));
    let results = in_parallel(firsts.len(), engine.threads, &|first| work(firsts[first]))
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    Ok(among_firsts.into_iter().map(|first| results[first]).collect())
}
