//! The request, and the work from there to the result.

use super::theorems::{Question, Theory, examine};
use crate::analysis::admit;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::learn::Coordinates;
use crate::jobs::options::{options, takes};
use crate::jobs::venue::Venue;

options! {
    /// Estimate the constants of the paper's theorems, and say how stationary a gain is
    ///
    /// Example:
    ///   tieline theory six --gain learned/gain.json
    pub struct TheoryRequest {
        /// The gain whose stationarity is wanted: a file, or start, zero, lqr, optimal, pi or pi:KP,KI
        gain: GainChoice = GAIN.usually("optimal"),
        /// Theorem 2's large constant
        alpha: f64 = takes("α").usually("1000").positive(),
        /// How many points of each sublevel set to examine
        points: usize = takes("N").usually("100").within(1, 1_000_000),
        /// The seed from which they are drawn
        seed: u64 = takes("N").usually("1"),
        coordinates: Coordinates,
    }
}

pub fn run(network: &NetworkRequest, request: &TheoryRequest, venue: &mut Venue) -> Result<Finished<Theory>> {
    let TheoryRequest { alpha, points, seed, ref coordinates, .. } = *request;
    let mut file = NetworkRequest { admit: Some(admit), ..network.clone() }.load_for(FaultUse::LearningThenTest)?;
    let gain = gains::resolve_static(&request.gain, &mut file)?;
    venue.destination.open_if_named("theory")?;
    let question = Question { settings: coordinates.settings(), epsilon: coordinates.epsilon, alpha, points, seed };
    Ok(Finished { found: examine(&file.scenario, &gain, &question)?, file, seed: None })
}
