//! Follows what a requirement can ask of an AC network's inverters, in every rollout.

use super::state::{BlockState, StateGroups};
use crate::model::{Role, Scenario, sharing_error};
use crate::numeric::Lanes;
use crate::protocol::{InverterGauge, UnitGauge};

/// The group and the row of each of an inverter's signals that has one of the [`ROLES`].
pub struct GaugedInverter([(usize, usize); 5]);

const ROLES: [Role; 5] =
    [Role::Generation, Role::PowerError, Role::ReactivePower, Role::ReactivePowerError, Role::VoltageError];

impl GaugedInverter {
    /// The list is empty for a plant without voltages.
    pub fn all(scenario: &Scenario, groups: &StateGroups) -> Vec<Self> {
        let agents = (0..scenario.structure.subsystems.len()).filter(|_| scenario.has_voltages());
        agents.map(|agent| Self(ROLES.map(|role| groups.place_of(scenario.signal(agent, role).unwrap_or(0))))).collect()
    }

    /// Adds a tick whose next state has been written to the inverter's `readings`, in so many `lanes`.
    pub fn add_tick(&self, state: &BlockState, lanes: usize, readings: &mut Lanes) {
        let (travel, peak) = (UnitGauge::Travel.row(0), InverterGauge::PeakVoltage.row());
        for lane in 0..lanes {
            let [power, power_error, reactive, reactive_error, voltage_error] =
                self.0.map(|(group, row)| state.now[group].get(row, lane));
            let next_power = state.next[self.0[0].0].newest().get(self.0[0].1, lane);
            readings.set(travel, lane, readings.get(travel, lane) + (next_power - power).abs());
            let size = if voltage_error.is_nan() { f64::INFINITY } else { voltage_error.abs() };
            readings.set(peak, lane, readings.get(peak, lane).max(size));
            readings.set(InverterGauge::SharingError.row(), lane, sharing_error(power, power_error));
            readings.set(InverterGauge::ReactiveSharingError.row(), lane, sharing_error(reactive, reactive_error));
        }
    }
}
