//! The four ways of learning, and the options that each of them owns.

use super::settings::Method;
use crate::error::{Error, Result};
use crate::jobs::options::{Arguments, Declaration, OptionField, choices, declarations, options, takes};
use crate::model::{PaperSettings, Scaling, Tick};

const HEADING: &str = "The paper's algorithms";

#[derive(Clone, Copy)]
enum GradientSource {
    Sgdmax,
    Gdmax,
    Live,
}

#[derive(Clone, Copy)]
pub enum Estimator {
    Paired,
    OnePoint,
}

choices!(GradientSource { "sgdmax" => Sgdmax, "gdmax" => Gdmax, "live" => Live });
choices!(Estimator { "paired" => Paired, "one-point" => OnePoint });
choices!(Scaling { "none" => None, "states" => States });

const STEP: Declaration = takes("η")
    .positive()
    .under(HEADING)
    .described(&["A constant step [default: 1e-4 for one-point; GDmax chooses its own]"]);
const SAMPLES: Declaration =
    takes("M").within(1, 100_000).under(HEADING).described(&["Perturbations in an iteration [default: 100]"]);
const CAP: Declaration = takes("Λ")
    .positive()
    .under(HEADING)
    .described(&["The largest multiplier [default: 2.5 × cost / risk under the start gain]"]);
const EPSILON: Declaration = takes("ε")
    .positive()
    .under(HEADING)
    .described(&["The gradient's norm that counts as stationary [default: 1e-6; for `theory`, a tenth of the first]"]);

options! {
    struct MethodChoice {
        /// Where the gradient comes from: sgdmax takes it from rollouts, without a model; gdmax is Algorithm 1, on exact
        /// gradients; live, for `learn` alone, fits a model to one unbroken run of the plant
        method: GradientSource = takes("METHOD").usually("sgdmax"),
    }
}

options! {
    /// The paired estimator needs no further settings.
    struct SgdmaxOptions {
        /// How SGDmax estimates it: from rollouts that share their noise, which needs no settings; or by Algorithms 2
        /// and 3 to the letter [default: paired]
        estimator: Option<Estimator> = takes("ESTIMATOR"),
        /// The most rollouts to spend, set-up and checks included [default: until the gain has settled; 2400000 for one-point;
        /// with --beat, up to 150000 unless there are very many tests]
        budget: Option<u64> = takes("ROLLOUTS"),
    }
}

options! {
    struct OnePointOptions {
        sgdmax: SgdmaxOptions,
        step: Option<f64> = STEP,
        /// The radius of a perturbation [default: 1]
        radius: Option<f64> = takes("r").positive().under(HEADING),
        /// The length of a rollout in ticks, whose first fifth is a warm-up [default: 250]
        horizon: Option<u64> = takes("TICKS").within(1, 1_000_000).under(HEADING),
        /// The result is the mean of this share of the last iterates; 0 is the last alone [default: 1/6]
        average: Option<f64> = takes("SHARE").not_negative().under(HEADING),
        samples: Option<usize> = SAMPLES,
        cap: Option<f64> = CAP,
        units: Units,
    }
}

options! {
    struct GdmaxOptions {
        /// The most iterations of GDmax [default: 100000]
        iterations: Option<usize> = takes("J").within(1, 10_000_000).under(HEADING),
        cap: Option<f64> = CAP,
    }
}

options! {
    /// Units and a stopping rule matter to GDmax only when it does not choose its own step.
    struct ConstantStepOptions {
        gdmax: GdmaxOptions,
        step: Option<f64> = STEP,
        units: Units,
        epsilon: Option<f64> = EPSILON,
    }
}

options! {
    pub struct Units {
        /// The units of K: its own, or rms(ΔP_G) / rms(its state) under the start gain [default: states]
        scaling: Option<Scaling> = takes("SCALING").under(HEADING),
        /// What the Lagrangian is divided by [default: 1/25 of the start gain's cost; 1 with no scaling]
        cost_unit: Option<f64> = takes("COST").positive().under(HEADING),
    }
}

options! {
    /// The settings of the paper's algorithms that its theorems depend on.
    pub struct TheoremOptions {
        samples: Option<usize> = SAMPLES,
        cap: Option<f64> = CAP,
        units: Units,
        epsilon: Option<f64> = EPSILON,
    }
}

impl Units {
    pub fn settings(&self) -> PaperSettings {
        PaperSettings { scaling: self.scaling, cost_unit: self.cost_unit, ..PaperSettings::default() }
    }
}

/// The chosen method, with its settings. `Live` has the options of learning from one unbroken run.
pub enum MethodOptions<Live> {
    Descent(DescentOptions),
    Live(Live),
}

pub struct DescentOptions {
    pub method: Method,
    pub budget: Option<u64>,
    /// Whether the user has named this method. `--method sgdmax` alone fits a checkpoint of either estimator.
    pub is_chosen: bool,
}

impl<Live: OptionField> MethodOptions<Live> {
    /// The flags that choose each method, with the options that the method owns.
    fn owners() -> [(&'static str, Vec<Declaration>); 5] {
        [
            ("--method sgdmax", declarations::<SgdmaxOptions>()),
            ("--estimator one-point", declarations::<OnePointOptions>()),
            ("--method gdmax", declarations::<GdmaxOptions>()),
            ("--method gdmax and a constant --step", declarations::<ConstantStepOptions>()),
            ("--method live", declarations::<Live>()),
        ]
    }

    /// Reads the options of one method, and refuses any option that only other methods own.
    fn read_only<Own: OptionField>(arguments: &Arguments) -> Result<Own> {
        let (own, owners) = (arguments.read()?, Self::owners());
        let owns = |options: &[Declaration], option: &Declaration| options.iter().any(|own| own.name == option.name);
        let mut given = owners.iter().flat_map(|owner| &owner.1).filter(|option| arguments.of(option).next().is_some());
        let Some(foreign) = given.find(|option| !owns(&declarations::<Own>(), option)) else { return Ok(own) };
        let mut choices = Vec::from_iter(owners.iter().filter(|owner| owns(&owner.1, foreign)).map(|owner| owner.0));
        choices.dedup_by(|narrower, wider| narrower.starts_with(*wider));
        let message = format!("{} has no effect on this way of learning", foreign.flag());
        Err(Error::input(message).help(format!("use it with {}", choices.join(", or "))))
    }
}

impl<Live: OptionField> OptionField for MethodOptions<Live> {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        MethodChoice::declare(own, all);
        for option in Self::owners().into_iter().flat_map(|owner| owner.1) {
            all.extend(all.iter().all(|earlier| earlier.name != option.name).then_some(option));
        }
    }

    fn read(_: &Declaration, arguments: &Arguments) -> Result<Self> {
        let gdmax = |GdmaxOptions { iterations, cap }, settings, epsilon: Option<f64>| Method::Gdmax {
            settings: PaperSettings { cap, ..settings },
            epsilon: epsilon.unwrap_or(1e-6),
            iterations: iterations.unwrap_or(100_000),
        };
        let estimator = arguments.read::<SgdmaxOptions>()?.estimator;
        let (method, budget) = match (arguments.read::<MethodChoice>()?.method, estimator) {
            (GradientSource::Live, _) => return Self::read_only(arguments).map(Self::Live),
            (GradientSource::Sgdmax, None | Some(Estimator::Paired)) => {
                (Method::Paired, Self::read_only::<SgdmaxOptions>(arguments)?.budget)
            }
            (GradientSource::Sgdmax, Some(Estimator::OnePoint)) => {
                let OnePointOptions { sgdmax, step, radius, horizon, average, samples, cap, units } =
                    Self::read_only(arguments)?;
                let horizon = horizon.map(|ticks| ticks as Tick);
                let settings = PaperSettings { step, radius, horizon, average, samples, cap, ..units.settings() };
                (Method::OnePoint(settings), sgdmax.budget)
            }
            (GradientSource::Gdmax, _) if arguments.read::<ConstantStepOptions>()?.step.is_none() => {
                (gdmax(Self::read_only(arguments)?, PaperSettings::default(), None), None)
            }
            (GradientSource::Gdmax, _) => {
                let own: ConstantStepOptions = Self::read_only(arguments)?;
                (gdmax(own.gdmax, PaperSettings { step: own.step, ..own.units.settings() }, own.epsilon), None)
            }
        };
        let is_chosen = estimator.is_some() || method != Method::Paired;
        Ok(Self::Descent(DescentOptions { method, budget, is_chosen }))
    }
}

/// The options of `--method live` in `run`, which has no such method.
pub enum NeverLive {}

impl OptionField for NeverLive {
    fn declare(_: Declaration, _: &mut Vec<Declaration>) {}

    fn read(_: &Declaration, _: &Arguments) -> Result<Self> {
        Err(Error::input("`run` cannot learn from one unbroken run")
            .help("use `learn --method live`, and give its gain to `simulate`"))
    }
}
