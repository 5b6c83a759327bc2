//! What the linear loop says of a controller in one case: its stability, and its delay margin.

use crate::analysis::{DelayMargin, Effort, LinearLoop, Margins, is_on_the_edge};
use crate::error::Result;
use crate::jobs::simulate::{Check, Extreme, deciding_stability};
use crate::model::{
    Effect, Fault, Figure, Phase, Scenario, Side, Stability, StructuredGain, Target, Tick, whole_ticks,
};

/// The stability of the loop without its limits.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Stable,
    /// A mode neither grows nor dies out, as the ∫ACE of a microgrid whose AGC has lost its last unit.
    Drifts,
    Grows,
    /// The loop does not grow under the faults that have a formula, but it meets others too.
    StableInPart,
    NotKnown,
}

impl Standing {
    pub fn stability(self) -> Stability {
        match self {
            Self::Stable => Stability::Stable,
            Self::Drifts | Self::Grows => Stability::Unstable,
            Self::StableInPart | Self::NotKnown => Stability::Unknown,
        }
    }

    fn of(closed: &LinearLoop) -> Self {
        match closed.exact() {
            Ok(exact) if exact.values.is_some() => Self::Stable,
            Ok(exact) if is_on_the_edge(exact.spectral_radius) => Self::Drifts,
            Ok(_) => Self::Grows,
            Err(_) => Self::NotKnown,
        }
    }
}

/// The faults of a test that can change what a gain does.
pub fn faults_that_matter(scenario: &Scenario, uses_links: bool) -> Vec<Fault> {
    let faults = scenario.faults_during(Phase::Test).into_iter();
    faults.filter(|fault| fault.touches_states() && (uses_links || !fault.is_between_agents())).collect()
}

/// Returns the standing under the `faults`, and the check of any required delay margin. A controller of the user's own has no `gain`.
pub fn analyse(
    scenario: &Scenario,
    gain: Option<&StructuredGain>,
    faults: &[Fault],
) -> Result<(Standing, Option<Check>)> {
    let limits = scenario.requirements.limits(Figure::DelayMargin);
    let required = Vec::from_iter(limits.iter().enumerate().filter_map(|(place, limit)| Some((place, (*limit)?))));
    let is_affordable = !required.is_empty() || Effort::for_verdict(scenario).suits(scenario.exact_states());
    let close =
        |faults: Vec<Fault>| Some((LinearLoop::new(scenario, gain.filter(|_| is_affordable)?, &faults).ok()?, faults));
    let whole = close(deciding_stability(faults));
    let is_whole = whole.is_some();
    let closed = whole.or_else(|| close(deciding_stability(faults).into_iter().filter_map(steady_part).collect()));
    let standing = closed.as_ref().map_or(Standing::NotKnown, |(closed, _)| Standing::of(closed));

    let mut checks = Vec::new();
    for (place, limit) in required {
        let agent = (place < scenario.structure.subsystems.len()).then_some(place);
        let margin = match (closed.as_ref().zip(gain), standing, agent) {
            (None, ..) | (_, Standing::NotKnown, _) => None,
            (_, Standing::Grows, _) => Some(0),
            (Some(((closed, _), _)), Standing::Stable, None) => {
                network_margin(closed, scenario, whole_ticks(limit / scenario.dt))?
            }
            (Some(((_, faults), gain)), ..) => {
                scanned_margin(scenario, gain, faults, agent, whole_ticks(limit / scenario.dt))
            }
        };
        let seconds =
            margin.map_or(f64::NAN, |ticks| if ticks == Tick::MAX { f64::INFINITY } else { scenario.seconds(ticks) });
        checks.push(Check { figure: Figure::DelayMargin, worst: Extreme::at(place, seconds), limit });
    }
    // A margin that is not known ranks between one that is kept and one that is broken.
    let rank = |check: &Check| if check.excess().is_nan() { f64::MIN_POSITIVE } else { check.excess() };
    let is_partial = !is_whole && matches!(standing, Standing::Stable | Standing::Drifts);
    Ok((
        if is_partial { Standing::StableInPart } else { standing },
        checks.into_iter().max_by(|a, b| rank(a).total_cmp(&rank(b))),
    ))
}

/// The part of a fault that strikes at all times.
fn steady_part(fault: Fault) -> Option<Fault> {
    match fault.effect {
        Effect::Cut | Effect::Crash | Effect::Trip => Some(fault),
        Effect::Delay { least, .. } => Some(Fault { effect: Effect::Delay { least, jitter: 0.0 }, ..fault }),
        Effect::Loss { .. }
        | Effect::Markov { .. }
        | Effect::Duplicate { .. }
        | Effect::Corrupt { .. }
        | Effect::RateLimit { .. }
        | Effect::Trace(_)
        | Effect::Jam { .. }
        | Effect::Tamper(_) => None,
    }
}

/// The most further ticks under which a stable loop stays so. `None` if it is not known whether those are as many as `required`.
fn network_margin(closed: &LinearLoop, scenario: &Scenario, required: Tick) -> Result<Option<Tick>> {
    let margins = Margins::new(closed, &scenario.structure)?;
    let [links, instruments] = [margins.link_delay, margins.instrument_delay].map(|margin| match margin {
        DelayMargin::Unstable(ticks) => Some(ticks - 1),
        DelayMargin::StableUpTo(ticks) => (ticks >= required).then_some(ticks),
        DelayMargin::StableAtAny => Some(Tick::MAX),
    });
    let least = links.into_iter().chain(instruments).min();
    Ok(least.filter(|&ticks| ticks < required || links.and(instruments).is_some()))
}

/// Tries ever longer delays at one `agent` or at all, up to those that are `required`. So it finds no more than those.
fn scanned_margin(
    scenario: &Scenario,
    gain: &StructuredGain,
    faults: &[Fault],
    agent: Option<usize>,
    required: Tick,
) -> Option<Tick> {
    let incoming = scenario.structure.links().filter(|&[_, to]| agent.is_none_or(|agent| agent == to));
    let links =
        gain.uses_links(&scenario.structure).then(|| Target::Links(incoming.map(|link| link.map(Some)).collect()));
    let targets = Vec::from_iter(links.into_iter().chain([Target::Instruments(Side::Actuator, agent)]));
    let holds = |ticks: Tick| {
        let holds_on = |target: &Target| {
            let delay =
                Fault::lasting(Effect::Delay { least: ticks.into(), jitter: 0.0 }, target.clone(), String::new());
            let closed = LinearLoop::new(scenario, gain, &[faults, &[delay]].concat()).ok()?;
            // A loop that is too large for its poles would take too long here too.
            closed.poles()?;
            Some(Standing::of(&closed))
                .filter(|&standing| standing != Standing::NotKnown)
                .map(|standing| standing != Standing::Grows)
        };
        targets.iter().try_fold(true, |holds, target| Some(holds && holds_on(target)?))
    };
    let mut stable = 0;
    while stable < required {
        let next = (stable + (stable / 4).max(1)).min(required);
        if !holds(next)? {
            return Some((stable + 1..next).take_while(|&ticks| holds(ticks) == Some(true)).last().unwrap_or(stable));
        }
        stable = next;
    }
    Some(stable)
}
