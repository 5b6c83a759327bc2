//! A simulator in Python. The package's `Instance` does the checks of its arrays, and gives their bytes.

use pyo3::prelude::*;

use super::values::to_bytes;
use crate::interrupt::Scope;
use crate::model::{Simulator, SimulatorError, SimulatorSupply};
use crate::numeric::MOST_LANES;

struct PythonSimulator {
    instance: Option<Py<PyAny>>,
    scope: Scope,
    /// The ticks since the last reset.
    ticks: u64,
}

/// Wraps an object of the package's class `Simulator`.
pub fn supply(simulator: &Bound<'_, PyAny>) -> PyResult<SimulatorSupply> {
    // One rollout after another needs only one instance, which may then use NumPy's global generator.
    let lanes = if simulator.getattr("vectorized")?.extract()? { MOST_LANES } else { 1 };
    let input_ranges = simulator.getattr("input_ranges")?.extract()?;
    let (name, simulator) = (simulator.getattr("name")?.extract()?, simulator.clone().unbind());
    let make = move || {
        let instance = Python::attach(|py| simulator.call_method0(py, "instance"))?;
        Ok(Box::new(PythonSimulator { instance: Some(instance), scope: Scope::current(), ticks: 0 })
            as Box<dyn Simulator>)
    };
    let mut supply = SimulatorSupply::new(name, lanes, lanes, Box::new(make));
    supply.input_ranges = input_ranges;
    Ok(supply)
}

impl PythonSimulator {
    fn call(
        &self,
        outputs: &mut [f64],
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<(), SimulatorError> {
        let instance = self.instance.as_ref().ok_or("it has been closed")?;
        Python::attach(|py| {
            let answer = call(instance.bind(py))?;
            let (bytes, outputs): (&[u8], &mut [u8]) =
                (answer.extract().map_err(PyErr::from)?, pulp::bytemuck::cast_slice_mut(outputs));
            if bytes.len() != outputs.len() {
                return Err("it has another number of outputs than the network".into());
            }
            outputs.copy_from_slice(bytes);
            if bytes.starts_with(&f64::INFINITY.to_ne_bytes())
                && instance.getattr(py, "is_environment")?.is_truthy(py)?
            {
                let earliest = &mut self.scope.simulator_remarks().episode_end;
                *earliest = Some(earliest.map_or(self.ticks, |tick| tick.min(self.ticks)));
            }
            Ok(())
        })
    }
}

impl Simulator for PythonSimulator {
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        self.ticks = 0;
        self.call(outputs, |instance| instance.call_method1("reset", (seeds.to_vec(),)))
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        self.ticks += 1;
        self.call(outputs, |instance| {
            instance.call_method1(pyo3::intern!(instance.py(), "step"), (to_bytes(instance.py(), inputs),))
        })
    }
}

impl Drop for PythonSimulator {
    /// Without the interpreter at hand, the instance would live on until some later call.
    fn drop(&mut self) {
        Python::try_attach(|py| self.instance.take().map(|instance| instance.call_method0(py, "close").is_ok()));
    }
}
