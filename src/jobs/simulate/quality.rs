//! How well the microgrids held their frequency: in the first rollout, and over them all.

use serde::Serialize;

use crate::model::{Scenario, TRIP_DEVIATION, Tick};
use crate::numeric::{Estimate, round_off};
use crate::output::summary::Keyed;
use crate::protocol::{Gauge, Report};

/// A trace has settled only if it then stays in the band for this long, in seconds, or throughout.
const DWELL_TIME: f64 = 1.0;

/// One microgrid's figures in one rollout, or their [`Tally`] over many. Frequencies are deviations in Hz, times
/// are in seconds, and power is in MW. `docs/reference/outputs.md` defines each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quality<T = f64> {
    pub nadir: T,
    pub nadir_time: T,
    pub peak_frequency: T,
    pub rocof: T,
    pub rms: T,
    /// NaN if the frequency has not settled.
    pub settling_time: T,
    pub time_outside_50_mhz: T,
    pub peak_tie_flow: T,
    pub overshoot: T,
    pub errors: ErrorIntegrals<T>,
}

/// Σ t·|e|·dt, Σ |e|·dt and Σ e²·dt over the ticks.
#[derive(Clone, Copy, Debug, Default)]
pub struct ErrorIntegrals<T = f64> {
    pub itae: T,
    pub iae: T,
    pub ise: T,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub estimate: Estimate,
    /// The value farthest from zero, or NaN if any value was NaN.
    pub worst: f64,
}

impl Tally {
    fn add(&mut self, value: f64) {
        self.estimate.add(value);
        if value.is_nan() || value.abs() > self.worst.abs() {
            self.worst = value;
        }
    }

    fn keys(&self, name: &str) -> [(String, f64); 3] {
        [("mean", self.estimate.mean()), ("interval", self.estimate.interval()), ("worst", self.worst)]
            .map(|(which, value)| (format!("{name}_{which}"), value))
    }
}

impl<T> ErrorIntegrals<T> {
    fn named(&mut self) -> [(&'static str, &mut T); 3] {
        [("itae", &mut self.itae), ("iae", &mut self.iae), ("ise", &mut self.ise)]
    }
}

impl ErrorIntegrals {
    /// Scales the sums Σ e², Σ |e| and Σ tick·|e| to integrals over time.
    fn of_sums([squares, sizes, timed_sizes]: [f64; 3], dt: f64) -> Self {
        Self { itae: timed_sizes * dt * dt, iae: sizes * dt, ise: squares * dt }
    }

    /// One rollout's error integrals, summed over all frequencies and lines.
    pub fn of_network(readings: &BatchReadings, rollout: usize, scenario: &Scenario) -> Self {
        let kinds = [
            [Gauge::Squares, Gauge::LineSquares],
            [Gauge::Sizes, Gauge::LineSizes],
            [Gauge::TimedSizes, Gauge::LineTimedSizes],
        ];
        let total = |gauge| {
            (0..scenario.signals.frequencies.len()).map(|place| readings.gauge(place, gauge, rollout)).sum::<f64>()
        };
        Self::of_sums(kinds.map(|[own, lines]| total(own) + total(lines)), scenario.dt)
    }
}

impl<T> Quality<T> {
    fn named(&mut self) -> impl Iterator<Item = (&'static str, &mut T)> {
        let own = [
            ("nadir", &mut self.nadir),
            ("nadir_time", &mut self.nadir_time),
            ("peak_frequency", &mut self.peak_frequency),
            ("rocof", &mut self.rocof),
            ("rms", &mut self.rms),
            ("settling_time", &mut self.settling_time),
            ("time_outside_50_mhz", &mut self.time_outside_50_mhz),
            ("peak_tie_flow", &mut self.peak_tie_flow),
            ("overshoot", &mut self.overshoot),
        ];
        own.into_iter().chain(self.errors.named())
    }
}

impl Quality {
    pub fn of_gauges(read: &dyn Fn(Gauge) -> f64, scenario: &Scenario, ticks: Tick) -> Self {
        let (dt, squares) = (scenario.dt, read(Gauge::Squares));
        // A runaway ends in NaN, which must count as the worst value.
        let size = |gauge| if squares.is_nan() { f64::INFINITY } else { read(gauge).abs() };
        let settled_from = (read(Gauge::SettledFrom) as Tick).min(ticks);
        let has_settled = settled_from == 0 || scenario.seconds(ticks - settled_from) >= DWELL_TIME;
        Self {
            nadir: 0.0 - size(Gauge::Lowest),
            nadir_time: round_off(read(Gauge::LowestAt) * dt),
            peak_frequency: size(Gauge::Lowest).max(size(Gauge::Highest)),
            rocof: size(Gauge::LargestChange) / dt,
            rms: (squares / f64::from(ticks)).sqrt(),
            settling_time: if has_settled { scenario.seconds(settled_from) } else { f64::NAN },
            time_outside_50_mhz: scenario.seconds(read(Gauge::TicksOutside) as Tick),
            peak_tie_flow: size(Gauge::PeakTieFlow),
            overshoot: size(Gauge::Highest),
            errors: ErrorIntegrals::of_sums([squares, read(Gauge::Sizes), read(Gauge::TimedSizes)], dt),
        }
    }
}

/// The frequency quality in a test. The record is empty for a plant that has no frequencies.
#[derive(Default)]
pub struct QualityRecord {
    /// Each frequency's figures: in the first rollout, and over all rollouts.
    pub first: Vec<Quality>,
    pub tallies: Vec<Quality<Tally>>,
    /// The error integrals, summed over all frequencies and lines: in the first rollout, and over all rollouts.
    pub first_errors: ErrorIntegrals,
    pub errors: ErrorIntegrals<Tally>,
    rollouts: usize,
}

#[derive(Serialize)]
pub struct QualitySummary {
    /// The keys `itae`, `iae` and `ise`, each with its spread over the rollouts.
    #[serde(flatten)]
    errors: Keyed<f64>,
    frequency: Keyed<Keyed<f64>>,
}

impl QualityRecord {
    /// Adds a batch of rollouts, each of length `ticks`.
    pub fn add(&mut self, readings: &BatchReadings, scenario: &Scenario, ticks: Tick) {
        self.tallies.resize(scenario.signals.frequencies.len(), Quality::default());
        for (place, tallies) in self.tallies.iter_mut().enumerate() {
            for rollout in 0..readings.rollouts {
                let mut quality = Quality::of_gauges(&|gauge| readings.gauge(place, gauge, rollout), scenario, ticks);
                let worst_time =
                    if quality.nadir < tallies.nadir.worst { quality.nadir_time } else { tallies.nadir_time.worst };
                tallies.named().zip(quality.named()).for_each(|((_, tally), (_, value))| tally.add(*value));
                tallies.nadir_time.worst = worst_time;
                self.first.extend((self.rollouts + rollout == 0).then_some(quality));
            }
        }
        for rollout in 0..readings.rollouts {
            let mut errors = ErrorIntegrals::of_network(readings, rollout, scenario);
            self.errors.named().into_iter().zip(errors.named()).for_each(|((_, tally), (_, value))| tally.add(*value));
            if self.rollouts + rollout == 0 {
                self.first_errors = errors;
            }
        }
        self.rollouts += readings.rollouts;
    }

    /// The largest deviation of any frequency in the first rollout, or NaN if there is no frequency.
    pub fn first_peak(&self) -> f64 {
        self.first.iter().map(|quality| quality.peak_frequency).fold(f64::NAN, f64::max)
    }

    /// The largest deviation of any frequency in any rollout, or NaN if there is no frequency.
    pub fn worst_peak(&self) -> f64 {
        self.tallies.iter().map(|tallies| tallies.peak_frequency.worst).fold(f64::NAN, f64::max)
    }

    /// That deviation, if no real grid would survive it.
    pub fn runaway(&self) -> Option<f64> {
        Some(self.worst_peak()).filter(|&peak| peak > TRIP_DEVIATION)
    }

    /// The mean over the rollouts of the lowest frequency, in the microgrid where that is lowest.
    pub fn lowest_mean_nadir(&self) -> f64 {
        self.tallies.iter().map(|tallies| tallies.nadir.estimate.mean()).fold(f64::NAN, f64::min)
    }

    pub fn summary(&self, scenario: &Scenario) -> QualitySummary {
        let spread = |(name, tally): (&str, &mut Tally)| tally.keys(name).into_iter().filter(|_| self.rollouts > 1);
        let of_frequency = |(mut first, mut tallies): (Quality, Quality<Tally>)| {
            let first = first.named().map(|(name, value)| (name.to_string(), *value));
            first.chain(tallies.named().flat_map(spread)).collect()
        };
        let each = self.first.iter().copied().zip(self.tallies.iter().copied()).map(of_frequency);
        let frequency = scenario.signals.frequencies.iter().map(|frequency| &frequency.name).zip(each).collect();
        let with_spread = |(name, tally): (&str, &mut Tally)| {
            [(name.to_string(), tally.estimate.mean())].into_iter().chain(spread((name, tally)))
        };
        QualitySummary { errors: { self.errors }.named().into_iter().flat_map(with_spread).collect(), frequency }
    }
}

/// The agents' reports on one batch of rollouts. A reading that a report lacks is NaN.
pub struct BatchReadings {
    pub reports: Vec<Report>,
    pub rollouts: usize,
    pub quantities: usize,
}

impl BatchReadings {
    fn reading(&self, agent: usize, row: usize, rollout: usize) -> f64 {
        self.reports[agent].readings.get(row * self.rollouts + rollout).copied().unwrap_or(f64::NAN)
    }

    /// A quantity's mean per tick in one rollout, summed over the agents.
    pub fn total(&self, quantity: usize, rollout: usize) -> f64 {
        (0..self.reports.len()).map(|agent| self.reading(agent, quantity, rollout)).sum()
    }

    pub fn totals(&self, quantity: usize) -> impl Iterator<Item = f64> {
        (0..self.rollouts).map(move |rollout| self.total(quantity, rollout))
    }

    /// Reads one of the rows that follow a microgrid's frequency, as [`UnitGauge`](crate::protocol::UnitGauge) lays them out.
    pub fn of_units(&self, microgrid: usize, row: usize, rollout: usize) -> f64 {
        self.reading(microgrid, self.quantities + Gauge::COUNT + row, rollout)
    }

    /// Reads one gauge of a frequency. The frequencies are assigned to the agents round-robin.
    pub fn gauge(&self, frequency: usize, gauge: Gauge, rollout: usize) -> f64 {
        let (turn, agent) = (frequency / self.reports.len(), frequency % self.reports.len());
        self.reading(agent, self.quantities + turn * Gauge::COUNT + gauge as usize, rollout)
    }
}
