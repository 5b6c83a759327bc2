//! A network, and Python's values as TOML.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyInt, PyList, PyString, PyTuple};
use toml::Value;

use super::errors::{InputError, raised};
use crate::api::{self, with_warnings};
use crate::error::Result;

/// Deeper than any network file. A value that contains itself ends here.
const DEEPEST: usize = 32;

#[pyclass(name = "Network", frozen, module = "tieline._native")]
pub struct PyNetwork {
    pub inner: api::Network,
    /// Those given while it was read.
    #[pyo3(get)]
    warnings: Vec<String>,
}

/// Its name, the agents that it hears, its columns and rows of K, and their names.
type AgentOutline<'a> = (&'a str, Vec<usize>, Vec<usize>, Vec<usize>, Vec<&'a str>, Vec<&'a str>);

impl PyNetwork {
    fn read(py: Python<'_>, read: impl FnOnce() -> Result<api::Network> + Send) -> PyResult<Self> {
        let (network, warnings) = py.detach(|| with_warnings(read));
        Ok(Self { inner: network.map_err(raised)?, warnings })
    }
}

#[pymethods]
impl PyNetwork {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Self::read(py, || api::Network::load(path))
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str) -> PyResult<Self> {
        Self::read(py, || api::Network::parse(text))
    }

    #[staticmethod]
    fn from_dict(keys: &Bound<'_, PyDict>) -> PyResult<Self> {
        let text = toml::to_string(&value(keys, 0)?).map_err(|cause| InputError::new_err(cause.to_string()))?;
        Self::parse(keys.py(), &text)
    }

    fn with_setting(&self, py: Python<'_>, setting: &str) -> PyResult<Self> {
        Self::read(py, || self.inner.with_setting(setting))
    }

    fn with_fault(&self, py: Python<'_>, fault: &str) -> PyResult<Self> {
        Self::read(py, || self.inner.with_fault(fault))
    }

    fn to_toml(&self, py: Python<'_>) -> String {
        py.detach(|| self.inner.to_toml())
    }

    fn dt(&self) -> f64 {
        self.inner.dt()
    }

    fn agents(&self) -> Vec<AgentOutline<'_>> {
        let network = &self.inner;
        let outline = |(agent, name)| {
            let (outputs, output_names) = network.outputs(agent).into_iter().unzip();
            let (inputs, input_names) = network.inputs(agent).into_iter().unzip();
            (name, network.neighbours(agent), outputs, inputs, output_names, input_names)
        };
        network.agents().iter().map(String::as_str).enumerate().map(outline).collect()
    }
}

/// As it would stand after `=` in a file.
#[pyfunction]
pub fn toml_value(object: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(value(object, 0)?.to_string())
}

/// A key whose value is `None` is left out.
fn value(object: &Bound<'_, PyAny>, depth: usize) -> PyResult<Value> {
    let inner = |object: &Bound<'_, PyAny>| value(object, depth + 1);
    if depth > DEEPEST {
        Err(InputError::new_err("this is nested more deeply than a network file"))
    } else if object.is_instance_of::<PyBool>() {
        object.extract().map(Value::Boolean)
    } else if object.is_instance_of::<PyString>() {
        object.extract().map(Value::String)
    } else if let Some(whole) = object.is_instance_of::<PyInt>().then(|| object.extract().ok()).flatten() {
        Ok(Value::Integer(whole))
    } else if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() {
        object.try_iter()?.map(|item| inner(&item?)).collect::<PyResult<_>>().map(Value::Array)
    } else if let Ok(keys) = object.cast::<PyDict>() {
        let given = keys.copy()?.into_iter().filter(|(_, item)| !item.is_none());
        given.map(|(key, item)| Ok((key.to_string(), inner(&item)?))).collect::<PyResult<_>>().map(Value::Table)
    } else if object.hasattr("tolist")? {
        inner(&object.call_method0("tolist")?)
    } else if object.hasattr("__fspath__")? {
        inner(&object.call_method0("__fspath__")?)
    } else {
        let refusal = |_| {
            InputError::new_err(format!("a network cannot hold {object:?}, which is no number, text, list or dict"))
        };
        object.extract().map(Value::Float).map_err(refusal)
    }
}
