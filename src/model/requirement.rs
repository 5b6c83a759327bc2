//! What an engineer requires of a controller, in the engineer's own units.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A figure that a requirement can limit. `docs/reference/keys.md` defines each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Figure {
    PeakFrequency,
    RmsFrequency,
    Rocof,
    SettlingTime,
    PeakTieFlow,
    SharingError,
    Travel,
    ReserveLeft,
    DelayMargin,
    BytesPerMonth,
    PeakVoltage,
    ReactiveSharingError,
}

/// The things of which each has its own value of a figure.
#[derive(Clone, Copy, PartialEq)]
pub enum Places {
    Frequencies,
    Agents,
    Units,
    /// Each agent has a value, and the network as a whole has one more.
    AgentsAndNetwork,
}

impl Figure {
    pub const ALL: [Self; 12] = [
        Self::PeakFrequency,
        Self::RmsFrequency,
        Self::Rocof,
        Self::SettlingTime,
        Self::PeakTieFlow,
        Self::SharingError,
        Self::Travel,
        Self::ReserveLeft,
        Self::DelayMargin,
        Self::BytesPerMonth,
        Self::PeakVoltage,
        Self::ReactiveSharingError,
    ];

    /// The figure's key in files, and its name within a sentence.
    const fn names(self) -> [&'static str; 2] {
        match self {
            Self::PeakFrequency => ["peak_frequency", "peak frequency deviation"],
            Self::RmsFrequency => ["rms_frequency", "RMS frequency deviation"],
            Self::Rocof => ["rocof", "rate of change of frequency"],
            Self::SettlingTime => ["settling_time", "settling time"],
            Self::PeakTieFlow => ["peak_tie_flow", "peak tie flow"],
            Self::SharingError => ["sharing_error", "sharing error"],
            Self::Travel => ["travel", "travel in an hour"],
            Self::ReserveLeft => ["reserve_left", "reserve left"],
            Self::DelayMargin => ["delay_margin", "delay margin"],
            Self::BytesPerMonth => ["bytes_per_month", "data in a month"],
            Self::PeakVoltage => ["peak_voltage", "peak voltage deviation"],
            Self::ReactiveSharingError => ["reactive_sharing_error", "reactive sharing error"],
        }
    }

    pub fn key(self) -> &'static str {
        self.names()[0]
    }

    pub fn words(self) -> &'static str {
        self.names()[1]
    }

    pub fn places(self) -> Places {
        match self {
            Self::PeakFrequency | Self::RmsFrequency | Self::Rocof | Self::SettlingTime | Self::PeakTieFlow => {
                Places::Frequencies
            }
            Self::SharingError | Self::BytesPerMonth | Self::PeakVoltage | Self::ReactiveSharingError => Places::Agents,
            Self::Travel | Self::ReserveLeft => Places::Units,
            Self::DelayMargin => Places::AgentsAndNetwork,
        }
    }

    /// Whether a requirement gives the least that the figure may be. Otherwise it gives the most.
    pub fn is_lower_bound(self) -> bool {
        matches!(self, Self::ReserveLeft | Self::DelayMargin)
    }

    /// Whether the `value` is worse than the `other`. NaN stands for a value that does not exist, and any value is worse.
    pub fn is_worse(self, value: f64, other: f64) -> bool {
        !value.is_nan() && (other.is_nan() || if self.is_lower_bound() { value < other } else { value > other })
    }

    pub fn worst(self, values: impl IntoIterator<Item = f64>) -> f64 {
        values.into_iter().fold(f64::NAN, |worst, value| if self.is_worse(value, worst) { value } else { worst })
    }

    /// By which share of the `limit` the `value` breaks it. A value that keeps the limit gives zero or less.
    pub fn excess(self, value: f64, limit: f64) -> f64 {
        (if self.is_lower_bound() { limit - value } else { value - limit }) / limit
    }
}

#[derive(Clone, Debug)]
pub struct Requirement {
    pub figure: Figure,
    /// Each of the figure's places has an entry. A limit is above zero.
    pub limits: Arc<[Option<f64>]>,
}

#[derive(Clone, Debug, Default)]
pub struct Requirements {
    /// No figure stands here twice.
    pub each: Vec<Requirement>,
    /// A frequency has settled once it stays within so many Hz.
    pub settling_band: Option<f64>,
}

impl Requirements {
    pub fn is_empty(&self) -> bool {
        self.each.iter().all(|requirement| requirement.limits.iter().all(Option::is_none))
    }

    /// The limit at each place. The list is empty if the figure has none.
    pub fn limits(&self, figure: Figure) -> &[Option<f64>] {
        self.each.iter().find(|requirement| requirement.figure == figure).map_or(&[], |own| &own.limits)
    }

    /// Returns these requirements, with an event's `own` in place of those on the same figures.
    pub fn overridden_by(&self, own: &Self) -> Self {
        let kept = self.each.iter().filter(|general| own.each.iter().all(|other| other.figure != general.figure));
        Self { each: kept.chain(&own.each).cloned().collect(), settling_band: own.settling_band.or(self.settling_band) }
    }
}

/// By which part of its share a `power` misses that share, if it does so by this `error`.
pub fn sharing_error(power: f64, error: f64) -> f64 {
    // Anything less is round-off.
    if error.abs() <= 1e-10 * power.abs() { 0.0 } else { (error / (power - error)).abs() }
}
