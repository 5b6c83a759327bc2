//! How well one microgrid held its frequency, measured as the trace goes by.

use serde::Serialize;

use crate::model::{Scenario, Tick};

/// The standard frequency range of the Continental European grid, in Hz.
const NORMAL_RANGE: f64 = 0.05;
/// A trace has settled only if it then stays in the band for this long, in seconds, or throughout.
const DWELL: f64 = 1.0;

/// Frequencies are deviations in Hz, times are in seconds, and power is in MW.
#[derive(Clone, Debug, Serialize)]
pub struct Quality {
    /// The lowest frequency, and when it was first reached.
    pub nadir: f64,
    pub nadir_time: f64,
    /// The largest deviation either way.
    pub peak_frequency: f64,
    /// The largest rate of change from one tick to the next, in Hz/s.
    pub rocof: f64,
    pub rms: f64,
    /// From when on it stays within the band. `None` if it has not settled.
    pub settling_time: Option<f64>,
    pub time_outside_50_mhz: f64,
    pub peak_tie_flow: f64,
}

#[derive(Clone, Default)]
pub struct QualityMeter {
    ticks: Tick,
    last: f64,
    nadir: (f64, Tick),
    peak: f64,
    largest_change: f64,
    squares: f64,
    /// The tick after the last one outside the band.
    settled_from: Tick,
    ticks_outside: Tick,
    peak_tie_flow: f64,
}

impl QualityMeter {
    pub fn add(&mut self, frequency: f64, tie_flow: f64, band: f64) {
        // A runaway ends in values that are not numbers, which must count as the worst.
        let size = |value: f64| if value.is_nan() { f64::INFINITY } else { value.abs() };
        if self.ticks == 0 || frequency < self.nadir.0 {
            self.nadir = (frequency, self.ticks);
        }
        if self.ticks > 0 {
            self.largest_change = self.largest_change.max(size(frequency - self.last));
        }
        self.ticks += 1;
        self.last = frequency;
        self.peak = self.peak.max(size(frequency));
        self.squares += frequency * frequency;
        self.ticks_outside += Tick::from(size(frequency) > NORMAL_RANGE);
        self.peak_tie_flow = self.peak_tie_flow.max(size(tie_flow));
        if size(frequency) > band {
            self.settled_from = self.ticks;
        }
    }

    pub fn finish(&self, scenario: &Scenario) -> Quality {
        let settled = self.settled_from == 0 || scenario.seconds(self.ticks - self.settled_from) >= DWELL;
        Quality {
            nadir: self.nadir.0,
            nadir_time: scenario.seconds(self.nadir.1),
            peak_frequency: self.peak,
            rocof: self.largest_change / scenario.dt,
            rms: (self.squares / f64::from(self.ticks)).sqrt(),
            settling_time: settled.then(|| scenario.seconds(self.settled_from)),
            time_outside_50_mhz: scenario.seconds(self.ticks_outside),
            peak_tie_flow: self.peak_tie_flow,
        }
    }
}
