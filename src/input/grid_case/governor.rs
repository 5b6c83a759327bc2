//! A generator's response to the frequency: ΔP = −(`gain` · H(s) + `damping`) · Δω, per unit of its own base.

use super::block_diagrams::{Linearised, Shaft, linearised};
use super::case::Guess;
use super::dyr::ModelParameters;
use super::response::{TYPICAL_DROOP, TurbineResponse};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Drive {
    Turbine,
    /// A grid-following converter.
    Converter,
    /// A grid-forming inverter. Its H(s) is the filter on its measured power.
    Inverter,
}

#[derive(Clone)]
pub struct Governor {
    /// The record that the parameters come from, or "typical".
    pub origin: String,
    pub drive: Drive,
    /// The governor's own base, in MW.
    pub base_power: f64,
    pub gain: f64,
    pub damping: f64,
    /// The dead band on each side, per unit of the frequency.
    pub dead_band: f64,
    pub response: TurbineResponse,
    pub guesses: Vec<Guess>,
}

impl Governor {
    pub fn typical(base_power: f64) -> Self {
        Self {
            origin: "typical".into(),
            drive: Drive::Turbine,
            base_power,
            gain: TYPICAL_DROOP.recip(),
            damping: 0.0,
            dead_band: 0.0,
            response: TurbineResponse::typical(),
            guesses: vec![Guess::TypicalGovernor],
        }
    }

    /// Returns `None` if the governor gives this shaft no power.
    pub fn read(parameters: &ModelParameters, origin: String, drive: Drive, shaft: &Shaft) -> Result<Option<Self>> {
        let base_power = parameters.optional("Trate").filter(|&rating| rating > 0.0).unwrap_or(shaft.base_power);
        let shaft = shaft.on_base(base_power);
        let Linearised { gain, numerator, feedback, lags, damping, ceiling, mut guesses } =
            linearised(parameters, &shaft)?;
        let lacks_lag = numerator.degree() >= feedback.degree() + lags.iter().filter(|&&lag| lag > 0.0).count();
        let dead_band = dead_band(parameters);
        guesses.extend(Guess::where_true([
            (Guess::ShortLag, lacks_lag),
            (Guess::AtLimit, gain > 0.0 && shaft.output >= ceiling),
            (Guess::DeadBand, gain > 0.0 && dead_band > 0.0),
        ]));
        let at_rest = [numerator.term(0), feedback.term(0)];
        Ok(at_rest.iter().all(|&term| term > 0.0).then(|| Self {
            origin,
            drive,
            base_power,
            gain: gain * at_rest[0] / at_rest[1],
            damping,
            dead_band,
            response: TurbineResponse::new(&numerator * at_rest[0].recip(), &feedback * at_rest[1].recip(), &lags),
            guesses,
        }))
    }

    /// The steady response, in MW for each per unit of frequency.
    pub fn stiffness(&self) -> f64 {
        self.gain * self.base_power
    }
}

/// A unit's dead band is symmetric, so two sides that differ are averaged.
fn dead_band(parameters: &ModelParameters) -> f64 {
    let width = |name| parameters.optional(name).unwrap_or(0.0).abs();
    width("db").max((width("dbH") + width("dbL")) / 2.0)
}
