//! An executor of `concurrent.futures`, as the hosts of a job's experiments.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::errors::InputError;
use super::simulator::supply;
use crate::error::{Error, Result};
use crate::input::{FmuPermit, Permit};
use crate::interrupt;
use crate::jobs::experiment::run_encoded;
use crate::runtime::Hosts;

/// The package's `Cases`, which holds the executor.
pub struct Executor(pub Py<PyAny>);

impl Hosts for Executor {
    fn run_each(
        &self,
        count: usize,
        experiment: &dyn Fn(usize) -> Vec<u8>,
        progress: &dyn Fn(),
    ) -> Result<Vec<Vec<u8>>> {
        Python::attach(|py| {
            let cases = self.0.bind(py);
            let failed = |cause: PyErr| Error::failed(format!("the executor has failed: {cause}"));
            let experiments: Vec<_> = (0..count).map(|index| PyBytes::new(py, &experiment(index))).collect();
            cases.call_method1("begin", (experiments,)).map_err(failed)?;
            let mut outputs = vec![Vec::new(); count];
            let mut left = count;
            while left > 0 {
                interrupt::check()?;
                let ended: Vec<(usize, Vec<u8>)> =
                    cases.call_method0("advance").and_then(|ended| ended.extract()).map_err(failed)?;
                for (index, output) in ended {
                    outputs[index] = output;
                    left -= 1;
                    progress();
                }
            }
            Ok(outputs)
        })
    }
}

/// The executor's workers call this. They run any code that they are sent, so they may load an FMU too.
#[pyfunction]
pub fn run_experiment(py: Python<'_>, experiment: &[u8], simulator: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<u8>> {
    let refusal = || InputError::new_err("this is no experiment of this release; install the same one on every worker");
    let permit = Permit { fmu: FmuPermit::Unchanged, simulator: simulator.map(supply).transpose()? };
    py.detach(|| run_encoded(experiment, &permit)).ok_or_else(refusal)
}
