//! A network.

use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::errors::raised;
use super::job::{Attached, attach};
use super::values::{node, setting};
use crate::api::{self, with_warnings};
use crate::error::Result;
use crate::input::NetworkFile;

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
    fn read(py: Python<'_>, tables: Attached, read: impl FnOnce() -> Result<api::Network> + Send) -> PyResult<Self> {
        let (network, warnings) = py.detach(|| {
            with_warnings(|| {
                attach(tables);
                read()
            })
        });
        Ok(Self { inner: network.map_err(raised)?, warnings })
    }
}

#[pymethods]
impl PyNetwork {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        Self::read(py, Attached::new(), || api::Network::load(path))
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str) -> PyResult<Self> {
        Self::read(py, Attached::new(), || api::Network::parse(text))
    }

    #[staticmethod]
    fn from_dict(keys: &Bound<'_, PyAny>, tables: Attached) -> PyResult<Self> {
        let root = node("the file", "", keys)?;
        Self::read(keys.py(), tables, || NetworkFile::read(root, "network", Path::new(""), None).map(api::Network))
    }

    fn with_setting(&self, change: &Bound<'_, PyAny>, tables: Attached) -> PyResult<Self> {
        let setting = setting(change)?;
        Self::read(change.py(), tables, || self.inner.0.changed([setting]).map(api::Network))
    }

    fn with_fault(&self, py: Python<'_>, fault: &str, tables: Attached) -> PyResult<Self> {
        Self::read(py, tables, || self.inner.with_fault(fault))
    }

    fn faults(&self) -> Vec<&str> {
        self.inner.0.scenario.faults.iter().map(|fault| fault.label.as_str()).collect()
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
