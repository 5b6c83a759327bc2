//! The voltages and the sharing of an AC network in a test's first rollout.

use serde::Serialize;

use super::recorder::Recording;
use crate::model::{Role, Scenario, sharing_error};
use crate::output::format::rough;
use crate::output::outcome::Outcome;

/// A voltage that is off by this share has left the range in which any protection lets an inverter run.
const RUNAWAY_SHARE: f64 = 0.5;

/// Each figure is the worst among the inverters on the grid.
#[derive(Serialize)]
pub struct VoltageFigures {
    peak_voltage: f64,
    /// The other figures are of the last tick.
    voltage_error: f64,
    #[serde(skip)]
    pub sharing_error: f64,
    reactive_sharing_error: f64,
    #[serde(skip)]
    overload: Option<Overload>,
}

/// The power that lies furthest above its inverter's rating.
struct Overload {
    inverter: String,
    kind: &'static str,
    share: f64,
}

impl Overload {
    fn of(scenario: &Scenario, recording: &Recording) -> Option<Self> {
        let of_inverter = |agent: usize| {
            let (ratings, own) = (scenario.plant.ratings(agent)?, &scenario.structure.subsystems[agent]);
            let load = |kind, role, rating: f64| {
                let power = recording.last.get(own.states[scenario.measurement(agent, role)?])?;
                Some(Self { inverter: scenario.structure.name(agent).into(), kind, share: power.abs() / rating })
            };
            Some([
                load("active", Role::Generation, ratings.power)?,
                load("reactive", Role::ReactivePower, ratings.reactive_power)?,
            ])
        };
        let loads = (0..scenario.structure.subsystems.len()).filter_map(of_inverter).flatten();
        loads.filter(|load| load.share > 1.0).max_by(|a, b| a.share.total_cmp(&b.share))
    }
}

impl VoltageFigures {
    /// `None` for a plant without voltages.
    pub fn of(scenario: &Scenario, recording: &Recording) -> Option<Self> {
        let signals = &scenario.signals;
        let worst = |sizes: &mut dyn Iterator<Item = f64>| {
            sizes.fold(0.0, |worst, size| if size.is_nan() { f64::INFINITY } else { size.abs().max(worst) })
        };
        let last =
            |role: Role| signals.with_role(role).map(|entry| recording.last.get(entry).copied().unwrap_or(f64::NAN));
        let sharing =
            |power, error| worst(&mut last(power).zip(last(error)).map(|(power, error)| sharing_error(power, error)));
        let mut voltages =
            signals.with_role(Role::VoltageError).flat_map(|entry| recording.outline(entry)).map(|point| point.1);
        scenario.has_voltages().then(|| Self {
            peak_voltage: worst(&mut voltages),
            voltage_error: worst(&mut last(Role::VoltageError)),
            sharing_error: sharing(Role::Generation, Role::PowerError),
            reactive_sharing_error: sharing(Role::ReactivePower, Role::ReactivePowerError),
            overload: Overload::of(scenario, recording),
        })
    }

    pub fn runaway(&self, scenario: &Scenario) -> Option<f64> {
        Some(self.peak_voltage)
            .filter(|&peak| scenario.plant.ratings(0).is_some_and(|own| peak > RUNAWAY_SHARE * own.voltage))
    }

    pub fn show(&self, outcome: &mut Outcome) {
        let percent = |error: f64| rough((1e5 * error).round() / 1e3);
        let [active, reactive] = [self.sharing_error, self.reactive_sharing_error].map(percent);
        let left = rough((1e3 * self.voltage_error).round() / 1e3);
        if self.peak_voltage.is_finite() && self.voltage_error.is_finite() {
            outcome.verdict().note(format!(
                "At the end, the voltages are within {left} V of the nominal one. The inverters miss their shares of active power by up to {active} %, and of reactive power by up to {reactive} %."
            ));
            if let Some(Overload { inverter, kind, share }) = &self.overload {
                outcome.verdict().note(format!(
                    "{inverter} then carries {} % of its rated {kind} power. No limit on an inverter's current is modelled.",
                    rough(1e2 * share)
                ));
            }
        }
        outcome.card(
            "Voltage",
            format!("{} V", rough(self.peak_voltage)),
            "its largest deviation in the first rollout".into(),
        );
        outcome.card(
            "Sharing error",
            format!("{active} %"),
            format!("of active power at the end; {reactive} % of reactive power"),
        );
    }
}
