//! The options that choose a way to learn, and set the paper's algorithms.

use super::settings::Method;
use crate::error::{Error, Result};
use crate::jobs::options::{choices, options, takes};
use crate::model::{PaperSettings, Scaling, Tick};

const HEADING: &str = "The paper's algorithms";

#[derive(Clone, Copy, PartialEq)]
pub enum GradientSource {
    Sgdmax,
    Gdmax,
    Live,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Estimator {
    Paired,
    OnePoint,
}

choices!(GradientSource { "sgdmax" => Sgdmax, "gdmax" => Gdmax, "live" => Live });
choices!(Estimator { "paired" => Paired, "one-point" => OnePoint });
choices!(Scaling { "none" => None, "states" => States });

options! {
    pub struct MethodOptions {
        /// Where the gradient comes from: sgdmax takes it from rollouts, without a model; gdmax is Algorithm 1, on exact
        /// gradients; live, for `learn` alone, fits a model to one unbroken run of the plant
        method: GradientSource = takes("METHOD").usually("sgdmax"),
        /// How SGDmax estimates it: from rollouts that share their noise, which needs no settings; or by Algorithms 2
        /// and 3 to the letter [default: paired]
        estimator: Option<Estimator> = takes("ESTIMATOR"),
        /// A constant step [default: 1e-4 for one-point; GDmax chooses its own]
        step: Option<f64> = takes("η").positive().under(HEADING),
        /// The radius of a perturbation [default: 1]
        radius: Option<f64> = takes("r").positive().under(HEADING),
        /// The length of a rollout in ticks, whose first fifth is a warm-up [default: 250]
        horizon: Option<u64> = takes("TICKS").within(1, 1_000_000).under(HEADING),
        /// The result is the mean of this share of the last iterates; 0 is the last alone [default: 1/6]
        average: Option<f64> = takes("SHARE").not_negative().under(HEADING),
        /// The most iterations of GDmax [default: 100000]
        iterations: Option<usize> = takes("J").within(1, 10_000_000).under(HEADING),
        coordinates: Coordinates,
    }
}

options! {
    /// What `learn` and `theory` share.
    pub struct Coordinates {
        /// Perturbations in an iteration [default: 100]
        samples: Option<usize> = takes("M").within(1, 100_000).under(HEADING),
        /// The largest multiplier [default: 2.5 × cost / risk under the start gain]
        cap: Option<f64> = takes("Λ").positive().under(HEADING),
        /// The units of K: its own, or rms(ΔP_G) / rms(its state) under the start gain [default: states]
        scaling: Option<Scaling> = takes("SCALING").under(HEADING),
        /// What the Lagrangian is divided by [default: 1/25 of the start gain's cost; 1 with no scaling]
        cost_unit: Option<f64> = takes("COST").positive().under(HEADING),
        /// The gradient's norm that counts as stationary [default: 1e-6; for `theory`, a tenth of the first]
        epsilon: Option<f64> = takes("ε").positive().under(HEADING),
    }
}

impl Coordinates {
    pub fn settings(&self) -> PaperSettings {
        let Self { samples, cap, scaling, cost_unit, .. } = *self;
        PaperSettings { samples, cap, scaling, cost_unit, ..PaperSettings::default() }
    }
}

impl MethodOptions {
    /// `--method sgdmax` alone fits either estimator.
    pub fn is_chosen(&self) -> bool {
        self.estimator.is_some() || self.method == GradientSource::Gdmax
    }

    pub fn is_live(&self) -> bool {
        self.method == GradientSource::Live
    }

    /// A flag that the method would ignore is refused. That serves `--method live` too, which has none of these.
    pub fn method(&self, has_budget: bool) -> Result<Method> {
        let Self { step, radius, horizon, average, iterations, ref coordinates, .. } = *self;
        let horizon = horizon.map(|ticks| ticks as Tick);
        let settings = PaperSettings { step, radius, horizon, average, ..coordinates.settings() };
        let gdmax = self.method == GradientSource::Gdmax;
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
        refuse("--estimator", self.estimator.is_some(), !gdmax && !self.is_live(), "--method sgdmax")?;
        refuse(
            "--budget",
            has_budget,
            !gdmax && !self.is_live(),
            "--method sgdmax; GDmax takes --iterations, and live --seconds",
        )?;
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
                iterations: iterations.unwrap_or(100_000),
            },
            (false, true) => Method::OnePoint(settings),
            (false, false) => Method::Paired,
        })
    }
}
