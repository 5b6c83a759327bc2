//! What microgrids offer as a plant.

use super::area::slot::FREQUENCY;
use super::network::{MOST_SUBSTEPS, Microgrids};
use super::unit::{Unit, UnitCommand};
use crate::error::{Error, Result};
use crate::model::disturbance::Noise;
use crate::model::fault::{Fault, Target};
use crate::model::line::Line;
use crate::model::linear_model::LinearModel;
use crate::model::plant::{Capabilities, CommandLimits, Droop, Generator, Physics, Plant};
use crate::model::signals::PowerUnit;

/// A microgrid with less than this share of its inertia has no frequency of its own that the model could give.
const LEAST_INERTIA_LEFT: f64 = 0.01;

#[derive(Debug)]
pub struct MicrogridPlant {
    pub microgrids: Microgrids,
    /// The linear model of the microgrids, with the noise that the network file asks for.
    pub model: LinearModel,
}

impl Plant for MicrogridPlant {
    fn physics(&self, _: &[Fault]) -> Option<Physics<'_>> {
        Some(Physics::Microgrids(&self.model, &self.microgrids))
    }

    fn noise(&self) -> &[Noise] {
        &self.model.noise
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::ALL
    }

    fn linearisation(&self) -> Option<&LinearModel> {
        Some(&self.model)
    }

    fn omissions(&self) -> Vec<&'static str> {
        Vec::from_iter(self.microgrids.has_unit_limits().then_some("the units' limits"))
    }

    fn lines(&self) -> &[Line] {
        &self.microgrids.lines
    }

    fn linearisation_after(&self, faults: &[Fault]) -> Option<LinearModel> {
        faults.iter().any(Fault::is_trip).then(|| self.microgrids.after(faults.iter()).linear_model())
    }

    /// Under limits and trips the equations are integrated in substeps, whose length the fastest lag sets.
    fn check_faults(&self, faults: &[Fault]) -> Result<()> {
        let is_integrated = faults.iter().any(Fault::is_trip) || self.microgrids.has_unit_limits();
        let mut has_substeps = !is_integrated || self.microgrids.substeps().is_some();
        for trip in faults.iter().filter(|fault| matches!(fault.target, Target::Unit(_))) {
            let rest = self.microgrids.after(faults.iter().filter(|other| other.window.contains(&trip.window.start)));
            let mut pairs = self.microgrids.areas.iter().zip(&rest.areas);
            if pairs.any(|(before, after)| before.profile.swing < LEAST_INERTIA_LEFT * after.profile.swing) {
                return Err(Error::input(format!("the {} leaves its microgrid with no inertia", trip.label)).help(
                    "lower the unit's `inertia_share`; or join its microgrid with others, as `import --per area` does",
                ));
            }
            has_substeps &= rest.substeps().is_some();
        }
        if has_substeps {
            return Ok(());
        }
        let message = format!("with limits or trips, a tick of this network would need over {MOST_SUBSTEPS} substeps");
        let fastest = self
            .microgrids
            .all_units()
            .max_by(|a, b| a.transfer.total_decay_rate().total_cmp(&b.transfer.total_decay_rate()));
        let culprit = fastest.map_or(String::new(), |unit| format!(", such as those of `{}`", unit.name));
        Err(Error::input(message).help(format!("shorten `dt`, or lengthen the shortest lags{culprit}")))
    }

    fn power_unit(&self) -> Option<PowerUnit> {
        Some(self.microgrids.power_unit)
    }

    fn generators(&self) -> Vec<Generator<'_>> {
        let mut generators = Vec::new();
        for (agent, area) in self.microgrids.areas.iter().enumerate() {
            generators.extend(area.profile.units().iter().zip(&area.units).map(|(unit, place)| Generator {
                agent,
                name: &unit.name,
                power: place.states[0],
                own_input: unit.has_own_input().then_some(place.input),
                is_inverter: unit.is_inverter,
                is_whole_agent: false,
                output: unit.output,
                stiffness: unit.stiffness,
                reserve: unit.limits.reserve.is_finite().then_some(unit.limits.reserve / 3600.0),
            }));
        }
        generators
    }

    fn droop(&self, agent: usize) -> Option<Droop> {
        let profile = &self.microgrids.areas[agent].profile;
        let own = profile.units().iter().filter(|unit| unit.has_own_input()).map(|unit| unit.stiffness);
        let on_agc = profile.stiffness() - own.clone().sum::<f64>();
        Some(Droop { stiffness: profile.stiffness(), by_input: [on_agc].into_iter().chain(own).collect() })
    }

    fn inertia_shares(&self) -> Vec<(usize, f64)> {
        let areas = &self.microgrids.areas;
        let total: f64 = areas.iter().map(|area| area.profile.swing.recip()).sum();
        areas.iter().map(|area| (area.state(FREQUENCY), area.profile.swing.recip() / total)).collect()
    }

    /// A command is of use for as long as it is not cut off, and some unit can still follow it.
    fn command_limits(&self, agent: usize) -> Option<CommandLimits> {
        let profile = &self.microgrids.areas[agent].profile;
        let follows = |unit: &&Unit| matches!(unit.command, UnitCommand::Share(share) if share > 0.0);
        let widest = |limit: fn(&Unit) -> f64| {
            let limits = profile.units().iter().filter(follows).map(|unit| limit(unit).abs() / unit.share());
            limits.reduce(f64::max).unwrap_or(f64::INFINITY)
        };
        let down = widest(|unit| unit.limits.range[0]).min(profile.control_limit);
        let up = widest(|unit| unit.limits.range[1]).min(profile.control_limit);
        Some(CommandLimits { range: [-down, up], ramp: widest(|unit| unit.limits.rate).min(profile.ramp_limit) })
    }
}
