//! What the paper's theorems prescribe for a network, from estimates of their constants.

use serde::Serialize;

use crate::analysis::{Constants, Landscape, Problem, Stationarity};
use crate::error::Result;
use crate::model::{PaperSettings, Scenario, StructuredGain};
use crate::numeric::{Key, Purpose};
use crate::output::progress::Stage;

pub struct Question {
    pub settings: PaperSettings,
    /// ε. By default a tenth of the Moreau gradient's norm at the start gain.
    pub epsilon: Option<f64>,
    /// Theorem 2's α.
    pub alpha: f64,
    /// How many points of each sublevel set are examined.
    pub points: usize,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct Prescription {
    pub estimates: Constants,
    /// η, r and J.
    pub step: f64,
    pub radius: Option<f64>,
    pub iterations: f64,
    pub probability: Option<f64>,
}

#[derive(Serialize)]
pub struct Theory {
    pub epsilon: f64,
    pub alpha: f64,
    pub samples: usize,
    pub caps: Vec<f64>,
    pub theorem_1: Prescription,
    pub theorem_2: Prescription,
    pub start: Stationarity,
    pub gain: Stationarity,
    #[serde(skip)]
    pub values: Option<Vec<f64>>,
    #[serde(skip)]
    pub bounds: Vec<Option<f64>>,
}

pub fn examine(scenario: &Scenario, gain: &StructuredGain, question: &Question) -> Result<Theory> {
    let problem = Problem::new(scenario, &scenario.start_gain())?;
    let landscape = Landscape::new(&problem, scenario, &question.settings)?;
    let generator = Key::new(question.seed, Purpose::Survey).generator();
    let stage = Stage::new("Estimating", Some(4), "parts");
    let near = landscape.constants(1.0, question.points, &generator)?;
    stage.advance(1);
    let wide = landscape.constants(10.0, question.points, &generator)?;
    stage.advance(1);
    let k = gain.to_dense(&scenario.structure);
    let start = landscape.stationarity(&landscape.start, near.smoothness)?;
    stage.advance(1);
    let gain = landscape.stationarity(&k, near.smoothness)?;
    let epsilon = question.epsilon.unwrap_or(0.1 * start.moreau_gradient);
    let alpha = question.alpha;
    let samples = question.settings.samples.unwrap_or(100);
    Ok(Theory {
        epsilon,
        alpha,
        samples,
        theorem_1: gdmax(near, epsilon),
        theorem_2: sgdmax(wide, epsilon, alpha, samples as f64),
        start,
        gain,
        values: problem.model.values(&k),
        caps: landscape.caps,
        bounds: landscape.bounds,
    })
}

/// The theorem gives the iterations only up to a constant, which is taken as one.
fn gdmax(estimates: Constants, epsilon: f64) -> Prescription {
    let Constants { lipschitz, smoothness, radius, start_envelope } = estimates;
    let step = (epsilon.powi(2) / (4.0 * smoothness * lipschitz.powi(2))).min(radius);
    let iterations = smoothness * lipschitz.powi(2) * start_envelope / epsilon.powi(4);
    Prescription { estimates, step, radius: None, iterations, probability: None }
}

fn sgdmax(estimates: Constants, epsilon: f64, alpha: f64, samples: f64) -> Prescription {
    let Constants { lipschitz, smoothness, start_envelope, .. } = estimates;
    let radius = estimates.radius.min(lipschitz * samples.sqrt() / smoothness);
    let step = epsilon.powi(2) / (alpha * smoothness * (lipschitz.powi(2) + (smoothness * radius).powi(2) / samples));
    let iterations = 2.0 * (10.0 * alpha).sqrt() * start_envelope / (step * epsilon.powi(2));
    let probability = (0.9 - 4.0 / alpha - 4.0 / (10.0 * alpha).sqrt()).max(0.0);
    Prescription { estimates, step, radius: Some(radius), iterations, probability: Some(probability) }
}
