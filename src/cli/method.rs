//! The flags that choose a way to learn, and set the paper's algorithms.

use clap::{Args, ValueEnum, value_parser};

use super::options::{not_negative, positive};
use crate::error::{Error, Result};
use crate::jobs::learn::Method;
use crate::model::{PaperSettings, Scaling};

const HEADING: &str = "The paper's algorithms";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum GradientSource {
    /// From rollouts, without a model
    Sgdmax,
    /// From exact gradients: Algorithm 1
    Gdmax,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Estimator {
    /// Pairs of rollouts on shared noise; it needs no settings
    Paired,
    /// Algorithms 2 and 3 to the letter
    OnePoint,
}

#[derive(Clone, Copy, ValueEnum)]
enum Units {
    /// K and the cost in their own units
    None,
    /// An entry of K in units of rms(ΔP_G) / rms(its state) under the start gain
    States,
}

#[derive(Args)]
pub struct MethodOptions {
    /// Where the gradient comes from [default: sgdmax]
    #[arg(long)]
    method: Option<GradientSource>,
    /// How SGDmax estimates it [default: paired]
    #[arg(long)]
    estimator: Option<Estimator>,
    /// A constant step [default: 1e-4 for one-point; GDmax chooses its own]
    #[arg(long, value_name = "η", value_parser = positive, help_heading = HEADING)]
    step: Option<f64>,
    /// The radius of a perturbation [default: 1]
    #[arg(long, value_name = "r", value_parser = positive, help_heading = HEADING)]
    radius: Option<f64>,
    /// The length of a rollout, whose first fifth is a warm-up [default: 250]
    #[arg(long, value_name = "TICKS", value_parser = value_parser!(u32).range(1..=1_000_000), help_heading = HEADING)]
    horizon: Option<u32>,
    /// The result is the mean of this share of the last iterates; 0 is the last alone [default: 1/6]
    #[arg(long, value_name = "SHARE", value_parser = not_negative, help_heading = HEADING)]
    average: Option<f64>,
    /// The most iterations of GDmax [default: 100000]
    #[arg(long, value_name = "J", value_parser = value_parser!(u32).range(1..=10_000_000), help_heading = HEADING)]
    iterations: Option<u32>,
    #[command(flatten)]
    coordinates: Coordinates,
}

/// What `learn` and `theory` share.
#[derive(Args)]
pub struct Coordinates {
    /// Perturbations in an iteration [default: 100]
    #[arg(long, value_name = "M", value_parser = value_parser!(u32).range(1..=100_000), help_heading = HEADING)]
    samples: Option<u32>,
    /// The largest multiplier [default: 2.5 × cost / risk under the start gain]
    #[arg(long, value_name = "Λ", value_parser = positive, help_heading = HEADING)]
    cap: Option<f64>,
    /// The units of K [default: states]
    #[arg(long, help_heading = HEADING)]
    scaling: Option<Units>,
    /// What the Lagrangian is divided by [default: 1/25 of the start gain's cost; 1 with no scaling]
    #[arg(long, value_name = "COST", value_parser = positive, help_heading = HEADING)]
    cost_unit: Option<f64>,
    /// The gradient's norm that counts as stationary [default: 1e-6; for `theory`, a tenth of the first]
    #[arg(long, value_name = "ε", value_parser = positive, help_heading = HEADING)]
    pub epsilon: Option<f64>,
}

impl Coordinates {
    pub fn settings(&self) -> PaperSettings {
        let samples = self.samples.map(|samples| samples as usize);
        let scaling = self.scaling.map(|units| match units {
            Units::None => Scaling::None,
            Units::States => Scaling::States,
        });
        PaperSettings { samples, cap: self.cap, scaling, cost_unit: self.cost_unit, ..PaperSettings::default() }
    }
}

impl MethodOptions {
    /// `--method sgdmax` alone fits either estimator.
    pub fn is_chosen(&self) -> bool {
        self.estimator.is_some() || self.method == Some(GradientSource::Gdmax)
    }

    /// A flag that the method would ignore is refused.
    pub fn method(&self, has_budget: bool) -> Result<Method> {
        let Self { step, radius, horizon, average, iterations, ref coordinates, .. } = *self;
        let settings = PaperSettings { step, radius, horizon, average, ..coordinates.settings() };
        let gdmax = self.method == Some(GradientSource::Gdmax);
        let one_point = self.estimator == Some(Estimator::OnePoint);
        let sampled = one_point && !gdmax;
        let stepped = gdmax && step.is_some();
        let [for_one_point, for_both, for_steps] = [
            "--estimator one-point",
            "--estimator one-point or --method gdmax",
            "--estimator one-point, or --method gdmax with a --step",
        ];
        let refuse = |flag: &str, is_given: bool, applies: bool, home: &str| match is_given && !applies {
            true => Err(Error::input(format!("{flag} has no effect on this way of learning"))
                .help(format!("use it with {home}"))),
            false => Ok(()),
        };
        refuse("--estimator", self.estimator.is_some(), !gdmax, "--method sgdmax")?;
        refuse("--budget", has_budget, !gdmax, "--method sgdmax; GDmax takes --iterations")?;
        refuse("--radius", radius.is_some(), sampled, for_one_point)?;
        refuse("--samples", settings.samples.is_some(), sampled, for_one_point)?;
        refuse("--horizon", horizon.is_some(), sampled, for_one_point)?;
        refuse("--average", average.is_some(), sampled, for_one_point)?;
        refuse("--step", step.is_some(), sampled || gdmax, for_both)?;
        refuse("--cap", settings.cap.is_some(), sampled || gdmax, for_both)?;
        refuse("--scaling", settings.scaling.is_some(), sampled || stepped, for_steps)?;
        refuse("--cost-unit", settings.cost_unit.is_some(), sampled || stepped, for_steps)?;
        refuse("--iterations", iterations.is_some(), gdmax, "--method gdmax")?;
        refuse("--epsilon", coordinates.epsilon.is_some(), stepped, "--method gdmax and a --step")?;

        Ok(match (gdmax, one_point) {
            (true, _) => Method::Gdmax {
                settings,
                epsilon: coordinates.epsilon.unwrap_or(1e-6),
                iterations: iterations.unwrap_or(100_000) as usize,
            },
            (false, true) => Method::OnePoint(settings),
            (false, false) => Method::Paired,
        })
    }
}
