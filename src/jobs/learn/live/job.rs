//! The options of `learn --method live`, and the job that runs it.

use super::verdict::LiveRun;
use crate::analysis::Omission;
use crate::analysis::{Omissions, Optimum, Problem};
use crate::error::{Error, Result};
use crate::historian::{FittedNetwork, Historian, LiveAssessment};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::JobContext;
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GainChoice};
use crate::jobs::learn::learned::Learned;
use crate::jobs::learn::learning::brief_accuracy;
use crate::jobs::learn::verification::Verification;
use crate::jobs::options::{options, takes};
use crate::jobs::robustness::further_faults;
use crate::jobs::robustness::{ConditionCosts, RobustnessOptions};
use crate::jobs::simulate::warn_of_silent_links;
use crate::jobs::unbroken::{DitherOptions, live_task};
use crate::model::{Fault, Phase, Scenario, Stability, StructuredGain};
use crate::output::progress::Stage;
use crate::output::summary::Evidence;
use crate::protocol::Loads;
use crate::runtime::run_unbroken;

/// The most measurements and commands, which 60 simple microgrids have. The work grows with the cube of their number.
const MOST_SIGNALS: usize = 300;
/// Beyond this number, which is about 20 microgrids with units, an hour is enough only if the start gain settles soon.
const MOST_SIGNALS_OF_A_SLOW_LOOP: usize = 120;

const DEFAULT_SECONDS: f64 = 3600.0;

options! {
    pub struct LiveOptions {
        dither: DitherOptions,
        /// With --method live, trip the alarm when a signal deviates by more than this, as in mg1.frequency=0.2; or
        /// frequency=0.2 for that of every agent
        alarm: Vec<String> = takes("SIGNAL=SIZE"),
    }
}

pub struct LiveRequest<'a> {
    pub options: &'a LiveOptions,
    pub start: &'a GainChoice,
    pub seconds: Option<f64>,
    pub loads: Loads,
    pub seed: u64,
    pub robustness: &'a RobustnessOptions,
}

pub fn learn_live(
    network: &NetworkRequest,
    request: &LiveRequest,
    context: &mut JobContext,
) -> Result<Finished<Learned<LiveRun>>> {
    if context.connect.is_some() {
        return Err(Error::input("one unbroken run stays in this process").help("leave the broker out"));
    }
    let mut file = request.robustness.apply_to(network).load_for(FaultUse::Learning)?;
    let signals = file.scenario.signals.recorded().count();
    if signals > MOST_SIGNALS {
        let message = format!(
            "--method live takes up to {MOST_SIGNALS} measurements and commands, and this network has {signals}"
        );
        return Err(Error::input(message).help("take a part of the network, or use the default method"));
    } else if signals > MOST_SIGNALS_OF_A_SLOW_LOOP {
        tracing::warn!(
            "with {signals} measurements and commands, this method needs a start gain that settles within minutes; from a slower one, it may try gains that are unstable"
        );
    }
    let start = gains::resolve_start(request.start, &mut file)?;
    let scenario = &*file.scenario;
    let faults = &scenario.faults_during(Phase::Learning);
    let ticks = scenario.ticks("--seconds", request.seconds.unwrap_or(DEFAULT_SECONDS))?;
    let (mut task, left_out) = live_task(&file, &start, ticks, faults, &request.options.dither)?;
    request.options.alarm.iter().try_for_each(|given| add_bound(scenario, given, &mut task.bounds))?;
    context.destination.open("learn", &file)?;

    let mut historian = Historian::new(task)?;
    let stage = Stage::new("Learning", Some(ticks.into()), "ticks");
    stage.expect(ticks.into(), "");
    let run = run_unbroken(scenario, faults, request.loads, request.seed, &mut historian, &|_| stage.advance(1))?;
    if run.failure.is_some() {
        historian.close_stage();
    }
    warn_of_silent_links(scenario, "learning", &run.traffic);
    // The fitted model sees the plant only once in a control period, and takes the instruments' periods for noise.
    let bare = Omissions::of_bare_plant(scenario).without(Omission::SendPeriod).without(Omission::SampledIntegrator);
    let is_complete = left_out.is_empty() && bare.is_negligible();
    let assessment = LiveAssessment::of(&historian, is_complete, bare.contains(Omission::Limits));
    drop(stage);

    let gain = StructuredGain::from_dense(&scenario.structure, &assessment.gain);
    let met =
        Vec::from_iter(faults.iter().filter(|fault| fault.touches_states() && fault.window.start < ticks).cloned());
    let check = Verification::if_exact(scenario, &gain, &met)
        .unwrap_or_else(|| by_fitted_model(&assessment, &historian, run.failure.is_none()));
    let is_stable = check.stability != Stability::Unstable;
    let is_tolerant = check.is_exact() && scenario.conditions() > 1;
    let left_out = left_out.iter().map(|fault| fault.label.clone()).collect();
    let faults = [&met[..], &further_faults(scenario, &met)];
    let assess =
        || request.robustness.assess(scenario, &gain, &met)?.with_endurance(scenario, &gain, faults, Vec::new());
    let found = Learned {
        conditions: is_tolerant.then(|| ConditionCosts::exactly(scenario, &assessment.gain, &met).ok()).flatten(),
        optimum: (check.is_exact() && is_stable && !request.robustness.no_optimum)
            .then(|| nearby_optimum(scenario, &assessment, &met))
            .flatten(),
        robustness: is_stable.then(assess).transpose()?,
        course: LiveRun { historian, assessment, loads: request.loads, failure: run.failure, left_out },
        gain,
        check,
        faults_met: met,
        traffic: run.traffic,
    };
    Ok(Finished { file, seed: Some(request.seed), found })
}

/// Records can show that a gain is stable, but not that it is unstable.
fn by_fitted_model(assessment: &LiveAssessment, historian: &Historian, has_ended_well: bool) -> Verification {
    let stability = if assessment.is_stable && has_ended_well { Stability::Stable } else { Stability::Unknown };
    let values = assessment.modelled.as_ref().map(|values| values.iter().map(|(value, _)| *value).collect());
    let unbounded = vec![None; historian.network.constraints.len()];
    let bounds = assessment.fitted.as_ref().map_or(unbounded, FittedNetwork::bounds);
    Verification::inexact(Evidence::FittedModel, stability, values, bounds)
}

/// A short descent from the learned gain, since a whole `solve` would take longer than the learning has.
fn nearby_optimum(scenario: &Scenario, assessment: &LiveAssessment, faults: &[Fault]) -> Option<Optimum> {
    let _stage = Stage::new("Checking against the optimum", None, "");
    let problem = Problem::under(scenario, &scenario.start_gain(), faults).ok()?;
    let optimum =
        problem.optimum_from(&assessment.gain, brief_accuracy(&problem, problem.work_in_states().ok()?, 100)).ok()?;
    optimum.feasible.then_some(optimum)
}

/// Parses `SIGNAL=SIZE`, and tightens the matching alarm `bounds` on [y; u].
fn add_bound(scenario: &Scenario, given: &str, bounds: &mut [f64]) -> Result<()> {
    let size = |text: &str| text.trim().parse().ok().filter(|size: &f64| *size > 0.0);
    let Some((name, size)) = given.rsplit_once('=').and_then(|(name, text)| Some((name.trim(), size(text)?))) else {
        return Err(Error::input(format!("--alarm cannot be `{given}`"))
            .help("write SIGNAL=SIZE with a size above zero, as in frequency=0.2"));
    };
    let entries = Vec::from_iter(scenario.signals.recorded());
    let label = |entry: &usize| scenario.signals.labels[*entry].as_str();
    let is_meant = |entry: &usize| label(entry) == name || scenario.own_name(*entry) == name;
    if !entries.iter().any(is_meant) {
        let known = entries.iter().map(|&entry| scenario.own_name(entry)).chain(entries.iter().map(label));
        let known = std::collections::BTreeSet::from_iter(known);
        return Err(Error::input(format!("no agent measures or commands `{name}`")).choices(name, known));
    }
    entries.iter().zip(bounds).filter(|(entry, _)| is_meant(entry)).for_each(|(_, bound)| *bound = size.min(*bound));
    Ok(())
}
