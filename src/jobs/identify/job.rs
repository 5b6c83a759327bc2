//! The options of `identify`, and the function that runs the job.

use std::path::PathBuf;

use super::report::{Identified, RESPONSE_TICKS};
use crate::error::{Error, Result};
use crate::identification::{
    CheckedFit, SameRow, Validation, check_row_count, check_signal_count, with_delayed_measurements,
};
use crate::input::{Blueprint, Log, LogLayout, NetworkFile, NetworkRequest, Origin};
use crate::jobs::context::JobContext;
use crate::jobs::finished::Finished;
use crate::jobs::options::{choices, options, takes};
use crate::output::progress::Stage;

/// Two tick lengths count as equal if their relative difference is at most this.
const TICK_TOLERANCE: f64 = 0.01;

#[derive(Clone, Copy, PartialEq)]
pub enum Feedthrough {
    Present,
    Absent,
}

choices!(Feedthrough { "yes" => Present, "no" => Absent });

options! {
    /// Fit a linear model to a log of measurements and commands
    ///
    /// The output folder's network.toml is a network like any other, for `solve`, `design`, `analyze` and `learn`.
    ///
    /// A log is a table, a .mat file or a COMTRADE record, whose signals are named as in trajectory.csv. Several logs are
    /// separate records, and each may have its own offsets. Missing rows and bad values are gaps. A warning says what was
    /// resampled, held or dropped. The last fifth of each record is held out, to test the model.
    ///
    /// Examples:
    ///   tieline simulate valley --gain start --dither --out logged
    ///   tieline identify logged/trajectory.csv --like valley --out fitted
    ///   tieline identify rig.csv --inputs valve --outputs speed,power
    pub struct IdentifyRequest {
        /// Files of logged signals, or output folders that have one. Each is a record of its own, but the logs of `agent` are joined
        logs: Vec<PathBuf> = takes("LOG").positional(),
        /// The columns that have the commands, in the order of the network's inputs [default: as in trajectory.csv]
        inputs: Vec<String> = takes("NAMES"),
        /// Likewise the measurements
        outputs: Vec<String> = takes("NAMES"),
        /// A further log, on which the model is only tested [default: the last fifth of each log]
        test: Vec<PathBuf> = takes("LOG"),
        /// The base of a microgrid's signals that are logged per unit: frequency=50, power=100, or a column's name and its base
        base: Vec<String> = takes("WHAT=SIZE"),
        /// Whether a row's measurements have already responded to that row's commands [default: found from the log]
        feedthrough: Option<Feedthrough> = takes("ANSWER"),
    }
}

pub fn run(
    network: &NetworkRequest,
    request: &IdentifyRequest,
    context: &mut JobContext,
) -> Result<Finished<Identified>> {
    let listed = |lists: &[String]| {
        Vec::from_iter(lists.iter().flat_map(|list| list.split(',')).map(|name| name.trim().to_string()))
    };
    let (given_outputs, given_inputs) = (listed(&request.outputs), listed(&request.inputs));
    check_signal_count(given_outputs.len() + given_inputs.len())?;
    let mut like = match network.origin {
        Origin::Unnamed => {
            NetworkRequest { origin: Origin::Read(plain_network(&given_outputs, &given_inputs)?), ..network.clone() }
                .load()?
        }
        _ => network.load()?,
    };
    let signals = &like.scenario.signals;
    let (outputs, inputs) = (signals.outputs, signals.inputs);
    check_signal_count(outputs + inputs)?;
    let mut layout = LogLayout::of(&like);
    layout.rename(false, given_outputs)?;
    layout.rename(true, given_inputs)?;
    listed(&request.base).iter().try_for_each(|base| layout.set_base(base))?;

    let stage = Stage::new("Reading the logs", None, "");
    let (logs, mut tests) = (Log::read_all(&request.logs, &layout)?, Log::read_all(&request.test, &layout)?);
    drop(stage);
    for log in logs.iter().chain(&tests).filter(|log| !log.changes.is_empty()) {
        tracing::warn!("in {}, {}", log.name, log.changes.join("; "));
    }
    let names = layout.names;
    check_row_count(logs.iter().map(|log| log.values.len() / names.len()).sum(), names.len())?;
    like = with_tick_of(like, Vec::from_iter(logs.iter().chain(&tests)))?;
    let blueprint = Blueprint::new(&like, &|_| true)?;
    context.destination.open("identify", &like)?;

    let _stage = Stage::new("Fitting models", None, "");
    let records = Vec::from_iter(logs.iter().map(|log| &log.values[..]));
    let feedthrough = request.feedthrough.map(|answer| answer == Feedthrough::Present);
    let CheckedFit { identification, excitation, has_feedthrough, same_row } =
        CheckedFit::of(&records, outputs, inputs, feedthrough)?;
    for test in tests.iter_mut().filter(|_| has_feedthrough) {
        test.values = with_delayed_measurements(&test.values, outputs, inputs);
    }
    let may_have_feedthrough = feedthrough.is_none() && !has_feedthrough && same_row != SameRow::Unrelated;
    let model = &identification.model;
    // The estimate of the hidden states settles in the first tenth.
    let tested = Vec::from_iter(tests.iter().map(|log| (&log.values[..], log.values.len() / names.len() / 10)));
    let test = (!tests.is_empty()).then(|| Validation::of(model, &tested));
    let (file, responses) =
        (blueprint.with_model(&model.dynamics, &model.noise, None)?, model.step_responses(RESPONSE_TICKS));
    Ok(Finished {
        file,
        seed: None,
        found: Identified {
            identification,
            test,
            responses,
            excitation,
            has_feedthrough,
            may_have_feedthrough,
            logs,
            names,
        },
    })
}

/// Builds a network in which one agent has all the signals, and Q and R are identity matrices.
fn plain_network(outputs: &[String], inputs: &[String]) -> Result<NetworkFile> {
    if outputs.is_empty() || inputs.is_empty() {
        return Err(Error::input("it is not known which columns are measurements and which are commands")
            .help("give a network with --like, or name the columns with --outputs and --inputs"));
    }
    let identity = |size: usize| {
        Vec::from_iter((0..size).map(|row| Vec::from_iter((0..size).map(|column| u8::from(row == column)))))
    };
    let [q, r] = [outputs, inputs].map(|names| identity(names.len()));
    let [outputs, inputs] = [outputs, inputs].map(|names| toml::Value::from(names.to_vec()));
    NetworkFile::parse(&format!(
        "name = 'The log'\n[plant]\nq = {q:?}\nr = {r:?}\noutput_names = {outputs}\ninput_names = {inputs}"
    ))
}

/// Checks the logs' tick against the network's `dt`. A network that states no `dt` takes the logs' tick.
fn with_tick_of(mut like: NetworkFile, logs: Vec<&Log>) -> Result<NetworkFile> {
    for log in logs {
        let dt = like.scenario.dt;
        match log.tick {
            None => tracing::warn!("{} has no column `time`, so its rows are taken as {dt} s apart", log.name),
            Some(tick) if (tick / dt - 1.0).abs() <= TICK_TOLERANCE && like.states_dt() => {}
            Some(tick) if !like.states_dt() => like = like.changed([format!("dt={}", tick as f32)])?,
            Some(tick) => {
                let message =
                    format!("the rows of {} are {} s apart, and the network's tick is {dt} s", log.name, tick as f32);
                return Err(Error::input(message)
                    .help("a gain suits only one tick: give all logs the same, and set it with --set dt=SECONDS"));
            }
        }
    }
    Ok(like)
}
