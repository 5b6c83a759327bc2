//! A network.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use pyo3::prelude::*;

use super::errors::raised;
use super::simulator::supply;
use super::values::{Attached, attach, gain_choice, node, setting};
use crate::analysis::Condition;
use crate::api::{self, with_warnings};
use crate::error::Result;
use crate::input::{NetworkFile, gain_from_json};
use crate::jobs::gains::{self, GainChoice};

use crate::model::StructuredGain;
use crate::numeric::Matrix;

#[pyclass(name = "Network", frozen, module = "tieline._native")]
pub struct PyNetwork {
    pub inner: api::Network,
    /// The warnings that were given while the network was read.
    #[pyo3(get)]
    warnings: Vec<String>,
    /// The linear loop under the faults of a test is kept, since an optimiser asks for many costs in it.
    condition: OnceLock<Condition>,
}

/// An agent's name, the agents that it hears, its columns and rows of K, and their names.
type AgentOutline<'a> = (&'a str, Vec<usize>, Vec<usize>, Vec<usize>, Vec<&'a str>, Vec<&'a str>);

impl PyNetwork {
    pub fn of(inner: api::Network, warnings: Vec<String>) -> Self {
        Self { inner, warnings, condition: OnceLock::new() }
    }

    fn read(py: Python<'_>, tables: Attached, read: impl FnOnce() -> Result<api::Network> + Send) -> PyResult<Self> {
        let (network, warnings) = py.detach(|| {
            with_warnings(|| {
                attach(tables);
                read()
            })
        });
        Ok(Self::of(network.map_err(raised)?, warnings))
    }

    fn exact_cost(&self, choice: &GainChoice) -> Result<f64> {
        let condition = |file: &NetworkFile| Condition::new(&file.scenario, &file.scenario.analysed_faults());
        let cost = |condition: &Condition, file: &NetworkFile, gain: &StructuredGain| {
            Ok(condition.with_gain(&file.scenario, gain)?.values()?.map_or(f64::INFINITY, |values| values[0]))
        };
        let scenario = &self.inner.0.scenario;
        let structure = &scenario.structure;
        let fits = |k: &Matrix| {
            k.shape() == (scenario.signals.inputs, scenario.signals.outputs)
                && StructuredGain::from_dense(structure, k).to_dense(structure) == *k
        };
        let mut file = self.inner.0.clone();
        let gain = match choice {
            GainChoice::Matrix(k) if fits(k) => StructuredGain::from_dense(structure, k),
            GainChoice::Json(text) => gain_from_json(text, scenario)?,
            // Any other gain may bring further links with it.
            _ => {
                let gain = gains::resolve(choice, &mut file)?;
                return cost(&condition(&file)?, &file, &gain);
            }
        };
        match self.condition.get() {
            Some(known) => cost(known, &file, &gain),
            None => condition(&self.inner.0).and_then(|new| cost(self.condition.get_or_init(|| new), &file, &gain)),
        }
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

    fn with_simulator(&self, simulator: &Bound<'_, PyAny>) -> PyResult<Self> {
        let inner = api::Network(self.inner.0.clone().with_simulator(supply(simulator)?).map_err(raised)?);
        Ok(Self::of(inner, self.warnings.clone()))
    }

    /// Returns the exact cost, and any warnings.
    fn cost(&self, gain: &Bound<'_, PyAny>) -> PyResult<(f64, Vec<String>)> {
        let choice = gain_choice(gain)?;
        let (cost, warnings) = gain.py().detach(|| with_warnings(|| self.exact_cost(&choice)));
        Ok((cost.map_err(raised)?, warnings))
    }

    /// Whether both have the same keys with the same values, in any order and whatever their names.
    fn is_like(&self, other: &Self) -> bool {
        let keys = |network: &Self| {
            let mut keys: toml::Table = network.inner.to_toml().parse().ok()?;
            keys.remove("name");
            Some(keys)
        };
        keys(self).is_some_and(|own| Some(own) == keys(other))
    }

    /// The most that each input can be. The list is empty if no input has a limit.
    fn control_limits(&self) -> Vec<f64> {
        self.inner.0.scenario.signals.limits.iter().map(|[size, _]| *size).collect()
    }

    fn has_microgrids(&self) -> bool {
        self.inner.0.scenario.microgrids().is_some()
    }

    fn faults(&self) -> Vec<&str> {
        self.inner.0.scenario.faults.iter().map(|fault| fault.label.as_str()).collect()
    }

    fn to_toml(&self, py: Python<'_>) -> String {
        py.detach(|| self.inner.to_toml())
    }

    fn sends(&self) -> usize {
        self.inner.0.scenario.controller.sends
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
