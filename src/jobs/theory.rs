//! `theory`: the constants of the paper's theorems, and how stationary a gain is.

use serde::Serialize;

use crate::analysis::{Constants, Landscape, Omissions, Problem, Stationarity, admit};
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::JobContext;
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::learn::TheoremOptions;
use crate::jobs::options::{options, takes};
use crate::model::Fault;
use crate::model::{PaperSettings, Scenario, StructuredGain};
use crate::numeric::{Key, Purpose};
use crate::output::format::{MISSING, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::progress::Stage;
use crate::output::summary::Figures;
use crate::output::table::Table;
use crate::output::verdict::Severity;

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
        algorithm: TheoremOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &TheoryRequest, context: &mut JobContext) -> Result<Finished<Theory>> {
    let TheoryRequest { alpha, points, seed, algorithm: TheoremOptions { samples, cap, ref units, epsilon }, .. } =
        *request;
    let mut file = NetworkRequest { admit: Some(admit), ..network.clone() }.load_for(FaultUse::LearningThenTest)?;
    let gain = gains::resolve_static(&request.gain, &mut file)?;
    context.destination.open_if_named("theory")?;
    let question =
        Question { settings: PaperSettings { samples, cap, ..units.settings() }, epsilon, alpha, points, seed };
    Ok(Finished { found: examine(&file.scenario, &gain, &question)?, file, seed: None })
}

pub struct Question {
    pub settings: PaperSettings,
    /// The stationarity tolerance ε. By default it is a tenth of the Moreau gradient's norm at the start gain.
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
    /// `step`, `radius` and `iterations` are the paper's η, r and J.
    pub step: f64,
    pub radius: Option<f64>,
    pub iterations: f64,
    pub probability: Option<f64>,
}

#[derive(Serialize)]
pub struct Theory {
    #[serde(flatten)]
    pub figures: Figures,
    pub epsilon: f64,
    pub alpha: f64,
    pub samples: usize,
    pub caps: Vec<f64>,
    pub theorem_1: Prescription,
    pub theorem_2: Prescription,
    pub start: Stationarity,
    pub gain: Stationarity,
    ignores_limits: bool,
    #[serde(skip)]
    omissions: Omissions,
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
        figures: Figures::new(scenario, problem.model.values(&k).as_deref(), &landscape.bounds),
        caps: landscape.caps,
        ignores_limits: problem.omissions().has_limits(),
        omissions: problem.omissions(),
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

type RowReaders<'a, T> = [(&'static str, &'a dyn Fn(&T) -> Option<f64>)];

impl Reported for Theory {
    const COMMAND: &'static str = "theory";

    fn faults_left_out<'a>(&self, scenario: &'a Scenario) -> Vec<&'a Fault> {
        scenario.faults.iter().collect()
    }

    fn omissions(&self) -> Omissions {
        self.omissions.clone()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        outcome.summarise(self);
        let stationary = if self.gain.moreau_gradient <= self.epsilon { "is" } else { "is not" };
        let [epsilon, iterations] = [self.epsilon, self.theorem_2.iterations].map(rough);
        outcome.verdict().add(Severity::Answer, format!("The gain {stationary} ε-stationary for ε = {epsilon}."));
        let prescription = format!("By these estimates, Theorem 2 asks for {iterations} iterations to get there.");
        outcome.verdict().add(Severity::Answer, prescription);
        outcome.card(
            "Λ",
            figure(scenario.of_risk(&self.caps).unwrap_or(f64::NAN)),
            format!("with M = {} and α = {}", self.samples, self.alpha),
        );
        let theorems: &RowReaders<Prescription> = &[
            ("L₀, estimated", &|theorem| Some(theorem.estimates.lipschitz)),
            ("ℓ₀, estimated", &|theorem| Some(theorem.estimates.smoothness)),
            ("ρ₀, estimated", &|theorem| Some(theorem.estimates.radius)),
            ("Step η", &|theorem| Some(theorem.step)),
            ("Radius r", &|theorem| theorem.radius),
            ("Iterations J", &|theorem| Some(theorem.iterations)),
            ("Probability of success", &|theorem| theorem.probability),
        ];
        let note = "The constants are estimates from samples of the sublevel sets. A sample can miss the worst point, so \
                the true steps may be shorter still. Theorem 1 gives its iterations only up to a constant factor.";
        let columns = [("Theorem 1 (GDmax)", &self.theorem_1), ("Theorem 2 (SGDmax)", &self.theorem_2)];
        outcome.page.sections.push(section("What the theorems prescribe", note, theorems, columns));
        let residuals: &RowReaders<Stationarity> = &[
            ("Gradient of the Moreau envelope", &|point| Some(point.moreau_gradient)),
            ("KKT: gradient of the Lagrangian", &|point| Some(point.kkt_gradient)),
            ("KKT: projected step of λ", &|point| Some(point.kkt_projection)),
            ("KKT: excess, as a share of the bound", &|point| Some(point.kkt_violation)),
            ("KKT: slackness, as a share of the cost", &|point| Some(point.kkt_slackness)),
            ("λ of risk", &|point| scenario.of_risk(&point.multipliers)),
        ];
        let note =
            "The envelope uses the estimate of ℓ₀. Its gradient jumps at a bound, so it is small only very near one.";
        outcome.page.sections.push(section(
            "Stationarity",
            note,
            residuals,
            [("Start gain", &self.start), ("Gain", &self.gain)],
        ));
    }
}

fn section<T>(heading: &str, note: &str, rows: &RowReaders<T>, columns: [(&str, &T); 2]) -> Section {
    let mut table = Table::new(1, ["", columns[0].0, columns[1].0]);
    for (label, read) in rows {
        table.push(
            [label.to_string()]
                .into_iter()
                .chain(columns.map(|(_, column)| read(column).map_or(MISSING.into(), rough))),
        );
    }
    Section { tables: vec![table], printed: true, ..Section::new(heading, note) }
}
