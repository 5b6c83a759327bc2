//! Jobs, and the program.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;

use pyo3::prelude::*;

use super::episode::{from_bytes, to_bytes};
use super::errors::raised;
use crate::api::{Job, JobEvent, JobOutput};

/// The text, the files and any failure.
type Left = (String, Vec<(String, PathBuf)>, Option<String>);

/// The interpreter is free but for the calls to `supervisor`. An exception in one ends the job, and is raised again.
#[pyfunction]
pub fn run(py: Python<'_>, arguments: Vec<OsString>, supervisor: Py<PyAny>, steered: bool) -> PyResult<Left> {
    let job = if steered { Job::new(arguments).steered() } else { Job::new(arguments) };
    let mut exception = None;
    let finished = py.detach(|| {
        job.run(|event| {
            exception = Python::attach(|py| tell(supervisor.bind(py), event)).err();
            if exception.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    });
    exception.map_or(Ok(()), Err)?;
    let JobOutput { text, files, failure } = finished.map_err(raised)?;
    Ok((text, files, failure))
}

fn tell(supervisor: &Bound<'_, PyAny>, event: JobEvent) -> PyResult<()> {
    supervisor.py().check_signals()?;
    match event {
        JobEvent::Progress { line, percent } => _ = supervisor.call_method1("progress", (line, percent))?,
        JobEvent::Warning(text) => _ = supervisor.call_method1("warning", (text,))?,
        JobEvent::Tick { tick, observations, inputs } => {
            let answer = supervisor.call_method1("tick", (tick, to_bytes(supervisor.py(), observations)))?;
            *inputs = from_bytes(answer.extract()?);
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
