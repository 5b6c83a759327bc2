//! Which signals a log must have, and in which units the network wants them.

use std::f64::consts::TAU;

use super::samples::Samples;
use crate::error::{Error, Result};
use crate::input::network_file::NetworkFile;
use crate::input::node::Node;
use crate::input::tables::headings::{KnownUnits, POWER, folded};
use crate::input::tables::records::{Column, Records};
use crate::model::{PowerUnit, Role};
use crate::numeric::median;

const FREQUENCY: KnownUnits = &[("hz", 1.0), ("mhz", 1e-3), ("rad/s", 1.0 / TAU)];
#[rustfmt::skip]
const ENERGY: KnownUnits = &[
    ("mws", 1.0), ("mw·s", 1.0), ("mw s", 1.0), ("mw", 1.0), ("kws", 1e-3), ("kw·s", 1e-3), ("kw s", 1e-3), ("kw", 1e-3),
    ("mwh", 3600.0), ("kwh", 3.6),
];
const PER_UNIT: [&str; 7] = ["pu", "p.u.", "p.u", "per unit", "pu·s", "pu s", "pus"];
/// A frequency with no unit is taken to be per unit if it lies this near to one.
const NEAR_NOMINAL: f64 = 0.03;

pub struct LogLayout {
    /// The name of the column for each entry of [y; u], of which so many are `outputs`.
    pub names: Vec<String>,
    pub outputs: usize,
    /// The network's tick, if it states one.
    pub dt: Option<f64>,
    default_dt: f64,
    /// Only microgrids have a unit of power. The units in other plants' logs are not converted.
    power_unit: Option<PowerUnit>,
    roles: Vec<Role>,
    /// What one per unit of each signal is in the network's units, if that is known.
    bases: Vec<Option<f64>>,
    /// For each ∫ACE, the signals that make up the ACE, with their weights. Other signals have none.
    ace_terms: Vec<Vec<(usize, f64)>>,
}

impl LogLayout {
    /// The columns are named as in a trajectory of the network.
    pub fn of(like: &NetworkFile) -> Self {
        let (scenario, signals) = (&like.scenario, &like.scenario.signals);
        let (owners, power_unit) = (scenario.structure.owners(), scenario.plant.power_unit());
        let ace_terms = |entry: usize| {
            let own = (0..signals.outputs).filter(|&other| owners[other] == owners[entry]);
            let weight = |other: usize| {
                signals.kinds[other].bias.or((signals.kinds[other].role == Role::TieFlow).then_some(1.0))
            };
            let is_integral = signals.kinds[entry].role == Role::AceIntegral;
            Vec::from_iter(own.filter(|_| is_integral).filter_map(|other| Some((other, weight(other)?))))
        };
        let microgrids = like.settings().tables("microgrid").unwrap_or_default();
        let base = |entry: usize| {
            let nominal = || microgrids.get(owners[entry])?.get("frequency").and_then(Node::as_number);
            let stated = (signals.kinds[entry].role == Role::Frequency).then(nominal).flatten();
            stated.or((power_unit == Some(PowerUnit::PerUnit)).then_some(1.0))
        };
        Self {
            names: signals.recorded().map(|entry| signals.labels[entry].clone()).collect(),
            outputs: signals.outputs,
            dt: like.states_dt().then_some(scenario.dt),
            default_dt: scenario.dt,
            power_unit,
            roles: signals.recorded().map(|entry| signals.kinds[entry].role).collect(),
            bases: signals.recorded().map(base).collect(),
            ace_terms: signals.recorded().map(ace_terms).collect(),
        }
    }

    /// Takes the user's names for the measurements, or for the commands. The names of ∫ACE may be left out.
    pub fn rename(&mut self, are_commands: bool, given: Vec<String>) -> Result<()> {
        let (flag, entries) =
            if are_commands { ("--inputs", self.outputs..self.names.len()) } else { ("--outputs", 0..self.outputs) };
        let may_skip = given.len() != entries.len();
        let named = Vec::from_iter(entries.clone().filter(|&signal| !(may_skip && self.can_work_out(signal))));
        if given.len() != named.len() && !given.is_empty() {
            let message = format!("{flag} has {} names, and the network needs {}", given.len(), entries.len());
            return Err(
                Error::input(message).help(format!("name a column for each of {}", self.names[entries].join(", ")))
            );
        }
        named.into_iter().zip(given).for_each(|(signal, name)| self.names[signal] = name);
        Ok(())
    }

    /// Takes `WHAT=SIZE`, where WHAT is `frequency`, `power` or a column's name.
    pub fn set_base(&mut self, given: &str) -> Result<()> {
        let refusal = || Error::input(format!("--base cannot be `{given}`"));
        let parts =
            given.rsplit_once('=').and_then(|(what, size)| Some((what.trim(), size.trim().parse::<f64>().ok()?)));
        let (what, size) = parts
            .filter(|(_, size)| *size > 0.0 && *size < 1e30)
            .ok_or_else(|| refusal().help("give a size above zero, as in frequency=50 or power=100"))?;
        if self.power_unit.is_none() {
            return Err(refusal().help("only the logs of microgrids are converted; other plants keep the log's units"));
        }
        let meant = Vec::from_iter(
            (0..self.names.len())
                .filter(|&signal| what == self.base_name(signal) || folded(what) == folded(&self.names[signal])),
        );
        if meant.is_empty() {
            return Err(refusal()
                .choices(what, ["frequency", "power"].into_iter().chain(self.names.iter().map(String::as_str))));
        }
        meant.into_iter().for_each(|signal| self.bases[signal] = Some(size));
        Ok(())
    }

    fn base_name(&self, signal: usize) -> &'static str {
        if self.roles[signal] == Role::Frequency { "frequency" } else { "power" }
    }

    pub(super) fn can_work_out(&self, signal: usize) -> bool {
        !self.ace_terms[signal].is_empty()
    }

    /// Brings the samples to the network's units.
    pub(super) fn convert(&self, samples: &mut Samples, records: &Records) -> Result<()> {
        let Some(power_unit) = self.power_unit else { return Ok(()) };
        let (Samples { name, signal, unit, .. }, role) = (&*samples, self.roles[samples.signal]);
        let is_near_one = || median(samples.values()).is_some_and(|level| (level - 1.0).abs() < NEAR_NOMINAL);
        let is_per_unit = PER_UNIT.contains(&&**unit)
            || unit.is_empty() && (folded(name).ends_with("_pu") || role == Role::Frequency && is_near_one());
        let column = Column { index: 0, unit };
        let factor = match role {
            _ if is_per_unit => self.bases[*signal].ok_or_else(|| {
                let (what, example) = (self.base_name(*signal), if role == Role::Frequency { 50 } else { 100 });
                let is = if unit.is_empty() { "seems to be" } else { "is" };
                let unit = if role == Role::Frequency { "Hz" } else { power_unit.symbol() };
                let help = format!("give the base in {unit}, as in --base {what}={example}");
                records
                    .heading_error(format!("the column `{name}` {is} per unit, and its base is not known"))
                    .help(help)
            })?,
            Role::Frequency => records.factor(column, FREQUENCY)?,
            Role::AceIntegral => records.factor_to(power_unit, column, ENERGY)?,
            _ => records.factor_to(power_unit, column, POWER)?,
        };
        samples.all.iter_mut().for_each(|sample| sample.value *= factor);
        Ok(())
    }

    /// Fills in the ∫ACE at this position by the trapezoid rule. The other `values` are about their means, which stand
    /// for the nominal frequency and the schedule.
    pub(super) fn integrate_ace(&self, signal: usize, tick: Option<f64>, values: &mut [f64]) {
        let (mut integral, mut last_ace) = (0.0, f64::NAN);
        for row in values.chunks_mut(self.names.len()) {
            let ace: f64 = self.ace_terms[signal].iter().map(|&(term, weight)| weight * row[term]).sum();
            let area = tick.unwrap_or(self.default_dt) * (std::mem::replace(&mut last_ace, ace) + ace) / 2.0;
            integral += if area.is_nan() { 0.0 } else { area };
            row[signal] = integral;
        }
    }
}
