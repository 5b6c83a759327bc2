//! A generator's response to the frequency: ΔP = −(`gain` · H(s) + `damping`) · Δω, per unit of its own base.

use super::block_diagrams::{Linearised, Shaft, blocked_ways, linearised};
use super::case::Guess;
use super::dyr::ModelParameters;
use super::response::{TYPICAL_DROOP, TurbineResponse};
use crate::error::Result;
use crate::numeric::Polynomial;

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
    /// The part of that base which this generator gives, in MW. Units share the AGC signal by it.
    pub rating: f64,
    pub gain: f64,
    pub damping: f64,
    /// The dead band on each side, per unit of the frequency.
    pub dead_band: f64,
    pub response: TurbineResponse,
}

impl Governor {
    pub fn typical(base_power: f64) -> Self {
        Self {
            origin: "typical".into(),
            drive: Drive::Turbine,
            base_power,
            rating: base_power,
            gain: TYPICAL_DROOP.recip(),
            damping: 0.0,
            dead_band: 0.0,
            response: TurbineResponse::typical(),
        }
    }

    /// Returns `None` if the governor gives this shaft no power. Adds to `guesses` what the user must know of it.
    pub fn read(
        parameters: &ModelParameters,
        (origin, drive): (String, Drive),
        shaft: &Shaft,
        guesses: &mut Vec<Guess>,
    ) -> Result<Option<Self>> {
        let base_power = parameters.optional("Trate").filter(|&rating| rating > 0.0).unwrap_or(shaft.base_power);
        let shaft = shaft.on_base(base_power);
        let diagram = linearised(parameters, &shaft)?;
        let Linearised { gain, numerator, agc_numerator, feedback, lags, damping, .. } = diagram;
        if blocked_ways(parameters) == [true; 2] {
            guesses.push(Guess::Blocked);
            return Ok(None);
        }
        guesses.extend(diagram.guesses);
        if ![&numerator, &agc_numerator, &feedback].iter().all(|polynomial| polynomial.term(0) > 0.0) {
            return Ok(None);
        }
        let steady_gain = gain * numerator.term(0) / feedback.term(0);

        let dead_band = dead_band(parameters);
        guesses.extend(Guess::where_true([
            (Guess::ShortLag, numerator.degree() >= feedback.degree() + lags.iter().filter(|&&lag| lag > 0.0).count()),
            (Guess::AtLimit, gain > 0.0 && shaft.output >= diagram.ceiling),
            (Guess::DeadBand, gain > 0.0 && dead_band > 0.0),
            (Guess::UnstableGovernor, feedback.roots().iter().any(|pole| pole.re > 0.0 || pole.re.is_nan())),
        ]));
        let normalised = |polynomial: Polynomial| &polynomial * polynomial.term(0).recip();
        let response = TurbineResponse::new([numerator, agc_numerator].map(normalised), normalised(feedback), &lags);
        let rating = base_power * diagram.shaft_share;
        Ok(Some(Self { origin, drive, base_power, rating, gain: steady_gain, damping, dead_band, response }))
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
