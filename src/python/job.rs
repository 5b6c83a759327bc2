//! Jobs, and the program.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::errors::{InputError, raised};
use super::executor::Executor;
use super::network::PyNetwork;
use super::values::{Attached, NamedValues, arguments, attach, from_bytes, to_bytes};
use crate::api::{self, Call, supervised};
use crate::error::Result;
use crate::input::Origin;
use crate::jobs::catalogue::{JobKind, Written};
use crate::jobs::context::{Connect, JobContext, OwnController};
use crate::jobs::generate::{SizeOptions, Topology, generated_network};
use crate::jobs::import::{self, ImportRequest};
use crate::jobs::keywords::with_keywords;
use crate::jobs::options::{Declaration, declarations, options, takes};
use crate::output::destination::{Destination, MemoryFiles};
use crate::output::page::Page;
use crate::output::verdict::Caller;
use crate::runtime::{ControllerHabits, Hosts, Question};

/// After Ctrl-C, the caller waits so long for a job to end.
const PATIENCE: Duration = Duration::from_secs(2);

/// The summary, the files and any failure.
type JobReturn<'py> = (String, Vec<(String, Bound<'py, PyBytes>)>, Option<String>);

fn kind(job: &str) -> PyResult<&'static JobKind> {
    JobKind::named(job).ok_or_else(|| InputError::new_err(format!("there is no job `{job}`")))
}

/// An option's name, description, default and allowed words.
type OptionOutline = (&'static str, String, Option<&'static str>, &'static [&'static str]);

#[pyfunction]
pub fn options_of(job: &str) -> PyResult<Vec<OptionOutline>> {
    let outline =
        |option: &Declaration| (option.name, with_keywords(&option.description()), option.usual, option.choices);
    Ok(kind(job)?.options().iter().map(outline).collect())
}

/// Its files stay in memory, unless an option names a folder.
#[pyfunction]
pub fn run<'py>(
    job: &str,
    network: Option<&PyNetwork>,
    values: NamedValues,
    supervisor: &Bound<'py, PyAny>,
) -> PyResult<JobReturn<'py>> {
    let job = kind(job)?;
    let arguments = arguments(&job.options(), values)?;
    let origin = network.map_or(Origin::Unnamed, |network| Origin::Read(network.inner.0.clone()));
    let cases: Option<Py<PyAny>> = supervisor.getattr("cases")?.extract()?;
    let executor = cases.map(|cases| Arc::new(Executor(cases)));
    let connect = executor
        .map(|executor| Box::new(move |_: Option<&_>| Result::Ok(executor.clone() as Arc<dyn Hosts>)) as Connect);
    let memory = MemoryFiles::default();
    let destination = Destination::Memory(memory.clone());
    let Written { outcome, paths } = run_supervised(supervisor, move |controllers| {
        let context = JobContext { destination, controllers, connect, ..JobContext::default() };
        job.carry_out(origin, &arguments, context)
    })?;
    let mut files = std::mem::take(&mut *memory.contents());
    for (name, path) in paths {
        files.insert(name, std::fs::read(path)?);
    }
    let files = files.into_iter().map(|(name, bytes)| (name, PyBytes::new(supervisor.py(), &bytes))).collect();
    Ok((outcome.summary_text(), files, outcome.failure(Caller::Python).as_deref().map(with_keywords)))
}

/// The whole verdict of a `page.json`. A page of an earlier release has only the words that the program printed.
#[pyfunction]
pub fn verdict(page: &[u8]) -> String {
    let Page { banner, verdict, .. } = serde_json::from_slice(page).unwrap_or_default();
    with_keywords(&if verdict.0.is_empty() { banner } else { verdict.banner(Caller::Python) }.in_one_paragraph())
}

/// Serves the live page on loopback, until an exception such as Ctrl-C. `announce` is told its address.
#[cfg(feature = "watch")]
#[pyfunction]
pub fn watch(
    network: &PyNetwork,
    gain: Option<&Bound<'_, PyAny>>,
    port: u16,
    paused: bool,
    seed: u64,
    announce: Py<PyAny>,
    supervisor: &Bound<'_, PyAny>,
) -> PyResult<()> {
    let job = crate::watch::WatchJob {
        network: network.inner.request(),
        gain: gain.map(super::values::gain_choice).transpose()?,
        bind: std::net::Ipv4Addr::LOCALHOST.into(),
        port,
        paused,
        out: None,
        engine: crate::runtime::Engine::new(seed, 1),
    };
    let announce = move |address: &str| {
        let told = Python::attach(|py| announce.call1(py, (address,)).map(drop));
        told.map_err(|cause| crate::error::Error::failed(cause.to_string()))
    };
    run_supervised(supervisor, move |_| job.run(&announce))
}

/// The text of a network file.
#[pyfunction]
pub fn imported(values: NamedValues, supervisor: &Bound<'_, PyAny>) -> PyResult<String> {
    let arguments = arguments(&declarations::<ImportRequest>(), values)?;
    run_supervised(supervisor, move |_| import::run(arguments.read()?))
}

options! {
    pub struct ShapeOptions {
        shape: Topology = takes("SHAPE"),
        size: SizeOptions,
    }
}

/// The text of a generated network file.
#[pyfunction]
pub fn generated(values: NamedValues) -> PyResult<String> {
    let ShapeOptions { shape, size } = arguments(&declarations::<ShapeOptions>(), values)?.read().map_err(raised)?;
    Ok(generated_network(shape, size.size, size.mixed, size.seed))
}

/// Runs `work`, holding the GIL only to call `supervisor`. An exception in a call ends the work, and is raised again.
fn run_supervised<T: Send + 'static>(
    supervisor: &Bound<'_, PyAny>,
    work: impl FnOnce(Vec<OwnController>) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let outlines: Vec<(String, bool, bool)> = supervisor.call_method0("outlines")?.extract()?;
    let controllers = outlines
        .into_iter()
        .map(|(name, starts_afresh, has_trigger)| (name, ControllerHabits { starts_afresh, has_trigger }));
    let tables: Attached = supervisor.getattr("tables")?.extract()?;
    let work = move |controllers| {
        attach(tables);
        // This gives the thread one state in the interpreter. Each call of a simulator would make its own otherwise.
        Python::attach(|py| py.detach(|| work(controllers)))
    };
    let unbound = supervisor.as_unbound();
    let mut exception = None;
    let finished = supervisor.py().detach(|| {
        supervised(controllers.collect(), Some(PATIENCE), work, &mut |call| {
            exception = Python::attach(|py| forward(unbound.bind(py), call)).err();
            if exception.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    });
    exception.map_or(finished.map_err(raised), Err)
}

fn forward(supervisor: &Bound<'_, PyAny>, call: Call) -> PyResult<()> {
    supervisor.py().check_signals()?;
    match call {
        Call::Progress { line, percent } => _ = supervisor.call_method1("progress", (line, percent))?,
        Call::Warning(text) => _ = supervisor.call_method1("warning", (with_keywords(text),))?,
        Call::Begin(position, file) => {
            _ = supervisor.call_method1("begin", (position, PyNetwork::of(api::Network(file), Vec::new())))?
        }
        Call::Ask { question, tick, observations, answer } => {
            let (run, observations) = (supervisor.getattr("run")?, to_bytes(supervisor.py(), observations));
            let method = if question == Question::Sends { "sends" } else { "inputs" };
            answer.values = from_bytes(run.call_method1(method, (tick, observations))?.extract()?);
            answer.logged = if question == Question::Inputs { run.getattr("logged")?.extract()? } else { Vec::new() };
        }
    }
    Ok(())
}

/// Returns the exit code.
#[pyfunction]
pub fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    let code = py.detach(|| crate::cli::main(arguments));
    (0..=2).find(|&number| ExitCode::from(number) == code).unwrap_or(1)
}
