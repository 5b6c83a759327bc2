//! The gains that `--gain` and `--start` can name.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::options::{Declaration, Given, Repetition, Scalar, takes};
use crate::analysis::{Condition, Effort, Model, Problem, best_pi};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, WantedMatrix, file_and_part, gain_from_json, read_gain, read_matrix};
use crate::model::{Dapi, Fault, Phase, PiPair, Pid, Scenario, StructuredGain};
use crate::numeric::Matrix;
use crate::output::progress::Stage;

pub const GAIN: Declaration =
    takes("G").repeated(Repetition::Copied(|word| word == "learn" || NamedGain::find(word.as_ref()).is_some()));

pub const BEAT: Declaration = GAIN.described(&[
    "Find a gain that is cheaper than this one in every test, as `assess` has them. It is a gain file or any name of a",
    "gain. With pi, a PI controller is first tuned on the same tests",
]);

/// A gain as a caller gives it.
#[derive(Clone)]
pub enum GainChoice {
    /// The name of a gain, or the path of a gain file.
    Word(PathBuf),
    /// The text of a gain file.
    Json(Arc<str>),
    Matrix(Arc<Matrix>),
}

impl Scalar for GainChoice {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        match given {
            Given::Gain(text) => Ok(Self::Json(text.clone())),
            Given::Matrix(matrix) => Ok(Self::Matrix(matrix.clone())),
            _ => PathBuf::from_given(given, option).map(Self::Word),
        }
    }
}

impl GainChoice {
    pub fn name(&self) -> Option<NamedGain> {
        if let Self::Word(word) = self { NamedGain::find(word) } else { None }
    }
}

/// The faults that learning would meet. If no formula covers them, they are dropped unless they `are_requested`.
pub fn lasting_faults(scenario: &Scenario, are_requested: bool) -> Result<Vec<Fault>> {
    let faults: Vec<Fault> =
        scenario.faults_during(Phase::Learning).into_iter().filter(Fault::touches_states).collect();
    if !are_requested
        && !faults.is_empty()
        && let Err(error) = Condition::of_plain_gains(Model::new(scenario)?.into(), scenario, &faults)
            .and_then(|condition| condition.close())
    {
        tracing::warn!("the file's faults are left out of the search for a gain, since {}", error.message());
        return Ok(Vec::new());
    }
    Ok(faults)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum NamedGain {
    Start,
    Zero,
    Lqr,
    Optimal,
    BestPi,
    Pi(PiPair),
    /// `Pid` and `Dapi` keep the text after the colon, which is parsed once the network is known.
    Pid(String),
    Dapi(String),
}

impl NamedGain {
    pub fn find(choice: &Path) -> Option<Self> {
        let names = [
            ("start", Self::Start),
            ("zero", Self::Zero),
            ("lqr", Self::Lqr),
            ("optimal", Self::Optimal),
            ("pi", Self::BestPi),
        ];
        let given = || {
            let [kp, ki] = numbers(choice.to_str()?.strip_prefix("pi:")?)?;
            Some(Self::Pi(PiPair { kp, ki }))
        };
        let with_states = || match choice.to_str()?.split_once(':')? {
            ("pid", rest) => Some(Self::Pid(rest.into())),
            ("dapi", rest) => Some(Self::Dapi(rest.into())),
            _ => None,
        };
        names
            .into_iter()
            .find(|(name, _)| choice.as_os_str() == *name)
            .map(|(_, named)| named)
            .or_else(given)
            .or_else(with_states)
    }

    /// `lqr` uses every state, so it gives the scenario every link.
    pub fn gain(self, file: &mut NetworkFile) -> Result<StructuredGain> {
        let (scenario, _stage) = (&file.scenario, Stage::new("Finding the gain", None, ""));
        let k = match self {
            Self::Start => return Ok(usable_start(scenario)),
            Self::BestPi | Self::Pi(_) | Self::Pid(_) if scenario.has_voltages() => return Err(no_area_control_error()),
            Self::BestPi => return Ok(scenario.pi_gain(&best_pi(scenario)?)),
            Self::Pi(pair) => {
                return scenario.require_control_areas("a PI controller").map(|_| scenario.pi_gain(&[pair]));
            }
            Self::Pid(text) => return pid(&text, scenario),
            Self::Dapi(text) => return dapi(&text, scenario),
            Self::Zero => return Ok(StructuredGain::zero(&scenario.structure)),
            Self::Optimal if scenario.simulator().is_some() && scenario.linear_model().is_none() => {
                return Err(Error::input("the gain `optimal` needs a model of the plant, and the network has none")
                    .help("give this job another gain, such as `start` or one from `learn`"));
            }
            Self::Lqr if scenario.linear_model().is_some() && !scenario.is_fully_measured() => {
                return Err(Error::input("`lqr` uses every state, and this network has some that no agent measures")
                    .help("use `optimal`, with --set communication.links=full"));
            }
            Self::Lqr => {
                let k = Problem::regulator(&Model::new(scenario)?)?;
                if scenario.control_period > 1 {
                    tracing::warn!(
                        "`lqr` is for commands that change in every tick; `optimal` keeps the control period"
                    );
                }
                if file.link_fully()? {
                    tracing::warn!("`lqr` uses every state, so this run has every link");
                }
                k
            }
            Self::Optimal => {
                let problem = Problem::under(scenario, &scenario.start_gain(), &lasting_faults(scenario, false)?)?;
                let optimum = problem.best_optimum(scenario, &[], problem.accuracy())?;
                if !optimum.feasible {
                    return Err(Error::failed("no gain was found that meets the bounds")
                        .help("run `solve` to see how near one comes"));
                }
                optimum.k
            }
        };
        Ok(StructuredGain::from_dense(&file.scenario.structure, &k))
    }
}

/// The start gain suits the paper's turbine. In a network with units, it is halved until stable, as learning would do.
pub fn usable_start(scenario: &Scenario) -> StructuredGain {
    let nominal = scenario.start_gain();
    if scenario.plant.generators().is_empty() {
        return nominal;
    }
    match Problem::backed_off(scenario, &nominal.to_dense(&scenario.structure)) {
        Some(k) => StructuredGain::from_dense(&scenario.structure, &k),
        None => {
            tracing::warn!("no share of the start gain is known to be stable here, so it is used whole");
            nominal
        }
    }
}

/// Learning must scale `start` down to a stable gain without the model, so this function leaves that gain unscaled.
pub fn resolve_start(choice: &GainChoice, file: &mut NetworkFile) -> Result<StructuredGain> {
    if let Some(NamedGain::Start) = choice.name() {
        Ok(file.scenario.start_gain())
    } else {
        resolve_static(choice, file)
    }
}

/// Refuses a controller with states, for a job that works on K alone.
pub fn resolve_static(choice: &GainChoice, file: &mut NetworkFile) -> Result<StructuredGain> {
    let gain = resolve(choice, file)?;
    require_static(&gain).map(|()| gain)
}

pub fn require_static(gain: &StructuredGain) -> Result<()> {
    let refusal = || {
        Error::input("this job needs a plain gain, u = −K x, and this controller has states of its own")
            .help("give a matrix, or for microgrids a gain such as pi:KP,KI; `simulate`, `analyze`, `contingency`, `sweep` and `watch` take any controller")
    };
    gain.laws.is_empty().then_some(()).ok_or_else(refusal)
}

/// For a job that runs one controller. If the network file gives that controller its own links, the network gets only those.
pub fn resolve_alone(choice: &GainChoice, file: &mut NetworkFile) -> Result<StructuredGain> {
    if let GainChoice::Word(word) = choice {
        file.take_links_of_gain(&word.to_string_lossy())?;
    }
    resolve(choice, file)
}

pub fn resolve(choice: &GainChoice, file: &mut NetworkFile) -> Result<StructuredGain> {
    let gain = match choice {
        GainChoice::Word(word) => match NamedGain::find(word) {
            Some(named) => {
                if word.exists() {
                    tracing::warn!("`{0}` is taken as the name of a gain; for the path, write ./{0}", word.display());
                }
                return named.gain(file);
            }
            None => file.named_gain(&word.to_string_lossy()).unwrap_or_else(|| from_path(word, file))?,
        },
        GainChoice::Json(text) => gain_from_json(text, &file.scenario)?,
        GainChoice::Matrix(matrix) => from_matrix(matrix, "the gain", file)?,
    };
    let scenario = &file.scenario;
    if scenario.linear_model().is_some() && gain.laws.is_empty() && Effort::Remark.suits(scenario.exact_states()) {
        let model = Model::new(scenario)?;
        let k = gain.to_dense(&scenario.structure);
        if model.values(&k).is_none() && model.values(&-k).is_some() {
            tracing::warn!(
                "this gain is unstable, but its negative is stable: the control here is u = −K x, so check its sign"
            );
        }
    }
    Ok(gain)
}

fn from_path(choice: &Path, file: &mut NetworkFile) -> Result<StructuredGain> {
    let is_matrix = |path: &Path| {
        let known = ["npy", "npz", "mat", "xlsx", "csv", "tsv", "txt"];
        path.extension().is_some_and(|ending| known.iter().any(|known| ending.eq_ignore_ascii_case(known)))
    };
    match file_and_part(choice) {
        Some((path, _)) if path.is_dir() => from_folder(path, file),
        Some((path, _)) if is_matrix(path) => {
            let inputs = file.scenario.signals.inputs;
            let matrix = read_matrix(choice, &WantedMatrix { names: &["K"], fits: Some(&|rows, _| rows == inputs) })?;
            from_matrix(&matrix, &choice.display().to_string(), file)
        }
        Some(_) => read_gain(choice, &file.scenario),
        None => {
            let own: String = file.gain_names().map(|name| format!("{name}, ")).collect();
            let help = format!(
                "give the path of a gain file, or one of {own}start, zero, lqr, optimal, pi, pi:KP,KI as in pi:0.2,0.4, pid:KP,KI,KD or dapi:TIME,COUPLING"
            );
            Err(Error::input(format!("there is no gain `{}`", choice.display())).help(help))
        }
    }
}

fn from_folder(folder: &Path, file: &NetworkFile) -> Result<StructuredGain> {
    let names = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let names = names.map(|name| name.to_string_lossy().into_owned());
    if let Some(other) = names.filter(|name| name.starts_with("gain-") && name.ends_with(".json")).max() {
        tracing::warn!("of {}, gain.json is used; for another, such as {other}, give its path", folder.display());
    }
    read_gain(&folder.join("gain.json"), &file.scenario)
}

/// The matrix is K on every measured state, or on the states of the exported model without its conserved mode.
fn from_matrix(given: &Matrix, name: &str, file: &mut NetworkFile) -> Result<StructuredGain> {
    let scenario = &file.scenario;

    let (inputs, states) = (scenario.signals.inputs, scenario.signals.outputs);

    let columns = match scenario.linear_model() {
        Some(plant) if given.ncols() != states && scenario.is_fully_measured() => plant.independent_states(states),
        _ => (0..states).collect(),
    };
    if given.shape() != (inputs, columns.len()) {
        let message = format!("{name} is {} by {}, which does not fit the network", given.nrows(), given.ncols());
        let why = if scenario.is_fully_measured() { "" } else { ", one for each measurement; hidden states have none" };
        return Err(Error::input(message).help(format!("give K with {inputs} row(s) and {states} columns{why}")));
    }
    let mut k = Matrix::zeros(inputs, states);
    columns.into_iter().zip(given.column_iter()).for_each(|(state, column)| k.set_column(state, &column));
    if StructuredGain::from_dense(&scenario.structure, &k).to_dense(&scenario.structure) != k && file.link_fully()? {
        tracing::warn!("{name} uses states beyond the links, so this run has every link");
    }
    Ok(StructuredGain::from_dense(&file.scenario.structure, &k))
}

fn numbers<const COUNT: usize>(text: &str) -> Option<[f64; COUNT]> {
    let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    text.split(',').map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

pub fn dapi(text: &str, scenario: &Scenario) -> Result<StructuredGain> {
    if scenario.plant.droop(0).is_none() {
        return Err(Error::input("DAPI needs microgrids, and this network is a general plant"));
    }
    let refusal = || {
        Error::input(format!("`dapi:{text}` is no DAPI controller"))
            .help("give a time above zero in seconds, and a coupling of zero or more, as in dapi:1.5,1")
    };
    let [time, coupling] =
        numbers(text).filter(|&[time, coupling]| time > 0.0 && coupling >= 0.0).ok_or_else(refusal)?;
    Ok(Dapi::new(scenario, time, coupling).gain(scenario, &scenario.averaging))
}

/// Parses parts such as `north=1,2,3`, joined by `/`. An unnamed part sets every AGC signal. Later parts override.
pub fn pid(text: &str, scenario: &Scenario) -> Result<StructuredGain> {
    let areas = scenario.require_control_areas("a PID controller")?;
    let generators = scenario.plant.generators();
    let mut gains = vec![Pid::default(); scenario.signals.inputs];
    for part in text.split('/') {
        let (name, values) = part.rsplit_once('=').map_or((None, part), |(name, values)| (Some(name), values));
        let own = numbers(values).ok_or_else(|| {
            Error::input(format!("`{values}` are not the three gains of a PID controller"))
                .help("write pid:KP,KI,KD, or with names pid:north=KP,KI,KD/south=KP,KI,KD")
        })?;
        let is_named = |agent: usize| name.is_none_or(|name| name == scenario.structure.name(agent));
        let mut inputs = Vec::from_iter(areas.iter().filter(|area| is_named(area.agent)).map(|area| area.input));
        for unit in generators.iter().filter(|unit| !is_named(unit.agent)) {
            let owner = scenario.structure.name(unit.agent);
            if name == Some(unit.name) || name == Some(&format!("{owner}.{}", unit.name)) {
                inputs.push(unit.own_input.ok_or_else(|| {
                    Error::input(format!("the unit `{}` of `{owner}` has no input of its own", unit.name))
                        .help("give it a `control_weight`, which gives it one")
                })?);
            }
        }
        if let (Some(name), true) = (name, inputs.is_empty()) {
            let error = Error::input(format!("there is no microgrid or unit `{name}` for a PID controller"));
            return Err(error.choices(name, scenario.structure.names.all().iter().map(String::as_str)));
        }
        inputs.into_iter().for_each(|input| gains[input] = own);
    }
    Ok(scenario.pid_gain(&gains))
}

pub fn no_area_control_error() -> Error {
    Error::input("an AC network has no area control error for a PI or PID controller")
        .help("use DAPI, as in dapi:0.3,1, or a controller that the network file names")
}
