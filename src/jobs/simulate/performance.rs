//! The figures that a requirement can limit, each in the rollout where it is worst. No more is kept for more rollouts.

use serde::{Deserialize, Serialize};

use super::quality::{BatchReadings, Quality};
use super::sharing::PowerSharing;
use crate::model::{Fault, Figure, Places, Scenario, Tick};
use crate::network::Traffic;
use crate::output::data_plan::DataPlan;
use crate::output::format::{bytes, rough};
use crate::protocol::{InverterGauge, Loads, UnitGauge};

const HOUR: f64 = 3600.0;

/// A figure at one place, in the rollout where it was worst.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Extreme {
    /// NaN if the figure does not exist there, and infinite for a runaway or a frequency that never settles.
    pub value: f64,
    pub place: usize,
    pub rollout: u64,
}

/// A required figure at the place where it comes nearest to its limit, or exceeds it most.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Check {
    pub figure: Figure,
    pub worst: Extreme,
    pub limit: f64,
}

/// One unit's worst figures over all rollouts.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Wear {
    /// The travel is in MW for each hour, and the reserve in MWh.
    pub travel: f64,
    pub seconds_at_limit: f64,
    pub reserve_left: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Performance {
    /// There is an entry for each [`Figure`], at the place where it is worst.
    pub worst: Vec<Extreme>,
    pub checks: Vec<Check>,
    /// The number of rollouts in which some requirement was broken.
    pub broken_rollouts: u64,
    pub units: Vec<Wear>,
    pub data_plan: DataPlan,
}

impl Performance {
    /// Whether a performance that came over a network has the places of the `scenario`.
    pub fn fits(&self, scenario: &Scenario) -> bool {
        let agents = scenario.structure.subsystems.len();
        let count = |figure: Figure| match figure.places() {
            Places::Frequencies => scenario.signals.frequencies.len(),
            Places::Agents | Places::AgentsAndNetwork => agents,
            Places::Units => self.units.len(),
        };
        let exists = |figure: Figure, extreme: &Extreme| extreme.value.is_nan() || extreme.place < count(figure);
        self.worst.len() == Figure::ALL.len()
            && self.units.len() == scenario.plant.generators().len()
            && self.data_plan.fits(agents)
            && Figure::ALL.into_iter().zip(&self.worst).all(|(figure, worst)| exists(figure, worst))
            && self.checks.iter().all(|check| check.worst.place < count(check.figure))
    }
}

impl Extreme {
    pub fn at(place: usize, value: f64) -> Self {
        Self { value, place, rollout: 0 }
    }
}

impl Check {
    pub fn excess(&self) -> f64 {
        self.figure.excess(self.worst.value, self.limit)
    }

    pub fn is_broken(&self) -> bool {
        self.excess() > 0.0
    }

    /// Says how the figure stands, as in `the peak frequency deviation of town is 250 mHz, where the limit is 200 mHz`.
    pub fn clause(&self, scenario: &Scenario) -> String {
        let Self { figure, worst: Extreme { value, place, .. }, limit } = *self;
        let place = &scenario.place_names(figure.places())[place];
        if figure == Figure::SettlingTime && value.is_infinite() {
            return format!("the frequency of {place} does not settle within the test");
        }
        let [value, limit] = [value, limit].map(|value| with_unit(figure, value, scenario));
        let bound = if figure.is_lower_bound() { "the least allowed" } else { "the limit" };
        format!("the {} of {place} is {value}, where {bound} is {limit}", figure.words())
    }
}

/// A value of the `figure` as people read it.
pub fn with_unit(figure: Figure, value: f64, scenario: &Scenario) -> String {
    let power = scenario.power_unit().symbol();
    match figure {
        _ if value.is_nan() => rough(value),
        Figure::SettlingTime if value.is_infinite() => "not settled".into(),
        Figure::DelayMargin if value.is_infinite() => "any delay".into(),
        _ if value.is_infinite() => "unbounded".into(),
        Figure::PeakFrequency | Figure::RmsFrequency => format!("{} mHz", rough(1e3 * value)),
        Figure::Rocof => format!("{} Hz/s", rough(value)),
        Figure::SettlingTime | Figure::DelayMargin => format!("{} s", rough(value)),
        Figure::PeakTieFlow | Figure::Travel => format!("{} {power}", rough(value)),
        Figure::SharingError | Figure::ReactiveSharingError => format!("{} %", rough(100.0 * value)),
        Figure::PeakVoltage => format!("{} V", rough(value)),
        Figure::ReserveLeft => format!("{} {power}h", rough(value)),
        Figure::BytesPerMonth => bytes(value),
    }
}

pub struct PerformanceGauge<'a> {
    scenario: &'a Scenario,
    ticks: Tick,
    /// The time of the last step or trip, from which the settling time counts.
    last_disturbance: f64,
    /// There is no sharing unless the test leaves a lasting load to share.
    sharing: Option<PowerSharing>,
    /// Each unit has its microgrid, its position there, and any reserve.
    units: Vec<(usize, usize, Option<f64>)>,
    /// The extremes go by figure, and then by place.
    extremes: [Vec<Extreme>; Figure::ALL.len()],
    ticks_at_limit: Vec<f64>,
    rollouts: u64,
    broken_rollouts: u64,
}

impl<'a> PerformanceGauge<'a> {
    pub fn new(scenario: &'a Scenario, faults: &[Fault], ticks: Tick, loads: Loads) -> Self {
        let steps = scenario.load_steps.iter().filter(|step| step.at < ticks && loads != Loads::Noise);
        let trips = faults.iter().filter(|fault| fault.is_trip()).flat_map(|trip| [trip.window.start, trip.window.end]);
        let last_disturbance = steps.clone().map(|step| step.at).chain(trips).filter(|&tick| tick < ticks).max();
        let (load, size) = steps.fold((0.0, 0.0), |(sum, sizes), step| (sum + step.size, sizes + step.size.abs()));
        let has_table = !scenario.load_table.ticks.is_empty() && loads != Loads::Noise;
        let has_load = |sharing: &PowerSharing| has_table || (load + sharing.lost_output()).abs() > 1e-9 * size;
        let generators = scenario.plant.generators();
        let by_microgrid = generators.chunk_by(|a, b| a.agent == b.agent).flat_map(|own| own.iter().enumerate());
        Self {
            scenario,
            ticks,
            last_disturbance: scenario.seconds(last_disturbance.unwrap_or(0)),
            sharing: PowerSharing::after(scenario, faults, ticks).filter(has_load),
            units: by_microgrid.map(|(position, unit)| (unit.agent, position, unit.reserve)).collect(),
            extremes: Default::default(),
            ticks_at_limit: vec![0.0; generators.len()],
            rollouts: 0,
            broken_rollouts: 0,
        }
    }

    pub fn add(&mut self, readings: &BatchReadings) {
        for rollout in 0..readings.rollouts {
            for (most, &(microgrid, position, _)) in self.ticks_at_limit.iter_mut().zip(&self.units) {
                *most = most.max(or_unbounded(readings.of_units(
                    microgrid,
                    UnitGauge::TicksAtLimit.row(position),
                    rollout,
                )));
            }
            let values = self.values(readings, rollout).into_iter();
            let is_broken =
                values.fold(false, |is_broken, (figure, place, value)| self.note(figure, place, value) || is_broken);
            self.broken_rollouts += u64::from(is_broken);
            self.rollouts += 1;
        }
    }

    /// The largest share by which a `figure` breaks its limit in one rollout. It is −1 if no limit applies.
    pub fn excess(&self, figure: Figure, readings: &BatchReadings, rollout: usize) -> f64 {
        let limits = self.scenario.requirements.limits(figure);
        let own = self.values(readings, rollout).into_iter().filter(|value| value.0 == figure);
        own.filter_map(|(_, place, value)| Some(figure.excess(value, (*limits.get(place)?)?))).fold(-1.0, f64::max)
    }

    /// Each figure of one rollout, with its place.
    fn values(&self, readings: &BatchReadings, rollout: usize) -> Vec<(Figure, usize, f64)> {
        let (scenario, hours) = (self.scenario, self.scenario.seconds(self.ticks) / HOUR);
        let mut values = Vec::new();
        for place in 0..scenario.signals.frequencies.len() {
            let quality = Quality::of_gauges(&|gauge| readings.gauge(place, gauge, rollout), scenario, self.ticks);
            values.extend([
                (Figure::PeakFrequency, place, quality.peak_frequency),
                (Figure::RmsFrequency, place, or_unbounded(quality.rms)),
                (Figure::Rocof, place, quality.rocof),
                (Figure::SettlingTime, place, (or_unbounded(quality.settling_time) - self.last_disturbance).max(0.0)),
                (Figure::PeakTieFlow, place, quality.peak_tie_flow),
            ]);
        }
        if scenario.has_voltages() {
            let gauges = [
                (Figure::PeakVoltage, InverterGauge::PeakVoltage),
                (Figure::SharingError, InverterGauge::SharingError),
                (Figure::ReactiveSharingError, InverterGauge::ReactiveSharingError),
            ];
            for place in 0..readings.reports.len() {
                values.extend(gauges.map(|(figure, gauge)| {
                    (figure, place, or_unbounded(readings.of_units(place, gauge.row(), rollout)))
                }));
            }
        } else if let Some(sharing) = &self.sharing {
            let generation =
                Vec::from_iter((0..readings.reports.len()).map(|agent| readings.of_units(agent, 0, rollout)));
            let errors = sharing.errors(&generation).into_iter().enumerate();
            values.extend(errors.map(|(place, error)| (Figure::SharingError, place, error)));
        }
        for (place, &(microgrid, position, reserve)) in self.units.iter().enumerate() {
            let read = |gauge: UnitGauge| or_unbounded(readings.of_units(microgrid, gauge.row(position), rollout));
            let left = reserve.map_or(f64::NAN, |reserve| (reserve - read(UnitGauge::PeakEnergy) / HOUR).max(0.0));
            // What the last substep leaves of a spent reserve is only round-off.
            let left = if left < 1e-6 * reserve.unwrap_or(0.0) { 0.0 } else { left };
            values
                .extend([(Figure::Travel, place, read(UnitGauge::Travel) / hours), (Figure::ReserveLeft, place, left)]);
        }
        values
    }

    /// Takes a value of the present rollout, and returns whether it breaks a requirement. Places first come in order.
    fn note(&mut self, figure: Figure, place: usize, value: f64) -> bool {
        let (extremes, extreme) =
            (&mut self.extremes[figure as usize], Extreme { value, place, rollout: self.rollouts });
        match extremes.get_mut(place) {
            Some(worst) if figure.is_worse(value, worst.value) => *worst = extreme,
            Some(_) => {}
            None => extremes.push(extreme),
        }
        let limit = self.scenario.requirements.limits(figure).get(place).copied().flatten();
        limit.is_some_and(|limit| figure.is_worse(value, limit))
    }

    pub fn finish(mut self, traffic: &Traffic) -> Performance {
        let data_plan = DataPlan::of(self.scenario, traffic);
        for (place, site) in data_plan.sites.iter().enumerate() {
            if self.note(Figure::BytesPerMonth, place, site.total()) {
                self.broken_rollouts = self.rollouts;
            }
        }
        self.extremes[Figure::BytesPerMonth as usize].iter_mut().for_each(|extreme| extreme.rollout = 0);
        let extremes = |figure: Figure| self.extremes[figure as usize].iter().copied();
        let worst = |figure: Figure| {
            let worse =
                |worst: Extreme, other: Extreme| if figure.is_worse(other.value, worst.value) { other } else { worst };
            extremes(figure).fold(Extreme::at(0, f64::NAN), worse)
        };
        let tightest = |figure: Figure| {
            let limited = extremes(figure)
                .zip(self.scenario.requirements.limits(figure))
                .filter(|(worst, _)| !worst.value.is_nan());
            let checks = limited.filter_map(|(worst, &limit)| Some(Check { figure, worst, limit: limit? }));
            checks.max_by(|a, b| a.excess().total_cmp(&b.excess()))
        };
        let wear = |((travel, left), &ticks): ((Extreme, Extreme), &f64)| Wear {
            travel: travel.value,
            seconds_at_limit: self.scenario.seconds(ticks as Tick),
            reserve_left: left.value,
        };
        Performance {
            worst: Figure::ALL.map(worst).into(),
            checks: Figure::ALL.into_iter().filter_map(tightest).collect(),
            broken_rollouts: self.broken_rollouts,
            units: extremes(Figure::Travel)
                .zip(extremes(Figure::ReserveLeft))
                .zip(&self.ticks_at_limit)
                .map(wear)
                .collect(),
            data_plan,
        }
    }
}

fn or_unbounded(value: f64) -> f64 {
    if value.is_nan() { f64::INFINITY } else { value }
}
