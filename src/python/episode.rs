//! An episode, and numbers as bytes.

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use super::errors::raised;
use super::network::Network;
use crate::api::{self, Measured, Options};

#[pyclass(unsendable, module = "tieline._native")]
pub struct Episode(api::Episode);

#[pymethods]
impl Episode {
    #[new]
    fn new(network: &Network, seed: u64, seconds: f64, rollouts: u64, noise: bool, load_steps: bool) -> PyResult<Self> {
        let options = Options { seed, seconds, rollouts, noise, load_steps, ..Options::default() };
        api::Episode::new(&network.inner, &options).map(Self).map_err(raised)
    }

    fn observations<'py>(&self, py: Python<'py>) -> Bound<'py, PyByteArray> {
        to_bytes(py, &self.0.observations())
    }

    /// Returns the costs, and whether the episode is over.
    fn step<'py>(&mut self, py: Python<'py>, inputs: &[u8]) -> PyResult<(Bound<'py, PyByteArray>, bool)> {
        let costs = self.0.step(&from_bytes(inputs)).map_err(raised)?;
        Ok((to_bytes(py, &costs), self.0.is_over()))
    }

    fn messages(&self) -> (u64, u64, u64) {
        let Measured { sent, dropped, bytes, .. } = self.0.measured();
        (sent, dropped, bytes)
    }
}

pub fn to_bytes<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, pulp::bytemuck::cast_slice(values))
}

pub fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect()
}
