//! Whether a test ran away, and whether its loop is stable.

use super::recorder::Recording;
use crate::analysis::{Effort, exact_figures};
use crate::model::{Fault, Scenario, Stability, StructuredGain, Tick};
use crate::output::format::rough;

pub struct Health {
    /// Under the faults that never end.
    pub stability: Stability,
    /// What has gone wrong, in a sentence.
    pub alarm: Option<String>,
}

/// Those that never end, and do more than add something to a signal.
pub fn deciding_stability(faults: &[Fault]) -> Vec<Fault> {
    faults.iter().filter(|fault| fault.window.end == Tick::MAX && !fault.effect.is_additive()).cloned().collect()
}

/// With no `gain`, the controller is the user's own.
pub fn assess(scenario: &Scenario, gain: Option<&StructuredGain>, faults: &[Fault], recording: &Recording) -> Health {
    if !recording.simulated.values[0].mean().is_finite() {
        return Health { stability: Stability::Unstable, alarm: Some("The state ran away.".into()) };
    }
    let exact = || exact_figures(scenario, gain?, &deciding_stability(faults)).ok();
    let has_formula = Effort::Remark.suits(scenario.signals.states) && !scenario.has_limits();
    let stability = has_formula.then(exact).flatten().map_or(Stability::Unknown, |exact| exact.stability());
    let alarm = if let Some(peak) = recording.simulated.quality.runaway() {
        Some(format!("The frequency ran away, by {} Hz.", rough(peak)))
    } else if stability == Stability::Unstable {
        Some("The loop is not stable.".into())
    } else {
        None
    };
    Health { stability, alarm }
}
