//! A simulator in Python. The package's `Instance` does the checks of its arrays, and gives their bytes.

use pyo3::prelude::*;

use super::values::to_bytes;
use crate::model::{Simulator, SimulatorError, SimulatorSupply};
use crate::numeric::MOST_LANES;

struct PythonSimulator(Option<Py<PyAny>>);

/// Wraps an object of the package's class `Simulator`.
pub fn supply(simulator: &Bound<'_, PyAny>) -> PyResult<SimulatorSupply> {
    // One rollout after another needs only one instance, which may then use NumPy's global generator.
    let lanes = if simulator.getattr("vectorized")?.extract()? { MOST_LANES } else { 1 };
    let (name, simulator) = (simulator.getattr("name")?.extract()?, simulator.clone().unbind());
    let make = move || {
        let instance = Python::attach(|py| simulator.call_method0(py, "instance"))?;
        Ok(Box::new(PythonSimulator(Some(instance))) as Box<dyn Simulator>)
    };
    Ok(SimulatorSupply::new(name, lanes, lanes, Box::new(make)))
}

impl PythonSimulator {
    fn call(
        &self,
        outputs: &mut [f64],
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<(), SimulatorError> {
        let instance = self.0.as_ref().ok_or("it has been closed")?;
        Python::attach(|py| {
            let answer = call(instance.bind(py))?;
            let (bytes, outputs): (&[u8], &mut [u8]) =
                (answer.extract().map_err(PyErr::from)?, pulp::bytemuck::cast_slice_mut(outputs));
            if bytes.len() != outputs.len() {
                return Err("it has another number of outputs than the network".into());
            }
            outputs.copy_from_slice(bytes);
            Ok(())
        })
    }
}

impl Simulator for PythonSimulator {
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        self.call(outputs, |instance| instance.call_method1("reset", (seeds.to_vec(),)))
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        self.call(outputs, |instance| {
            instance.call_method1(pyo3::intern!(instance.py(), "step"), (to_bytes(instance.py(), inputs),))
        })
    }
}

impl Drop for PythonSimulator {
    /// Without the interpreter at hand, the instance would live on until some later call.
    fn drop(&mut self) {
        Python::try_attach(|py| self.0.take().map(|instance| instance.call_method0(py, "close").is_ok()));
    }
}
