//! An episode, and numbers as bytes.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use super::errors::{InputError, raised};
use super::network::PyNetwork;
use crate::api::{self, Measured, Options};

thread_local! {
    /// An episode cannot leave its thread, but any thread may drop a Python object. So that is only a key to one of these.
    static EPISODES: RefCell<Vec<(Weak<()>, api::Episode)>> = const { RefCell::new(Vec::new()) };
}

#[pyclass(name = "Episode", frozen, module = "tieline._native")]
pub struct PyEpisode(Arc<()>);

impl PyEpisode {
    fn with<T>(&self, work: impl FnOnce(&mut api::Episode) -> T) -> PyResult<T> {
        EPISODES.with_borrow_mut(|episodes| {
            let own = episodes.iter_mut().find(|(key, _)| key.as_ptr() == Arc::as_ptr(&self.0));
            own.map(|(_, episode)| work(episode)).ok_or_else(|| InputError::new_err("this episode is another thread's"))
        })
    }
}

impl Drop for PyEpisode {
    /// Frees this thread's episodes that have no key left.
    fn drop(&mut self) {
        self.0 = Arc::default();
        EPISODES.try_with(|episodes| episodes.borrow_mut().retain(|(key, _)| key.strong_count() > 0)).ok();
    }
}

#[pymethods]
impl PyEpisode {
    #[new]
    fn new(
        network: &PyNetwork,
        seed: u64,
        seconds: f64,
        rollouts: u64,
        noise: bool,
        load_steps: bool,
    ) -> PyResult<Self> {
        let options = Options { seed, seconds, rollouts, noise, load_steps, ..Options::default() };
        let (key, episode) = (Arc::new(()), api::Episode::new(&network.inner, &options).map_err(raised)?);
        EPISODES.with_borrow_mut(|episodes| {
            episodes.retain(|(key, _)| key.strong_count() > 0);
            episodes.push((Arc::downgrade(&key), episode));
        });
        Ok(Self(key))
    }

    fn is_here(&self) -> bool {
        self.with(|_| ()).is_ok()
    }

    fn observations<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        Ok(to_bytes(py, &self.with(|episode| episode.observations())?))
    }

    /// Returns the costs, and whether the episode is over.
    fn step<'py>(&self, py: Python<'py>, inputs: &[u8]) -> PyResult<(Bound<'py, PyByteArray>, bool)> {
        let (costs, is_over) = self.with(|episode| (episode.step(&from_bytes(inputs)), episode.is_over()))?;
        Ok((to_bytes(py, &costs.map_err(raised)?), is_over))
    }

    fn messages(&self) -> PyResult<(u64, u64, u64)> {
        let Measured { sent, dropped, bytes, .. } = self.with(|episode| episode.measured())?;
        Ok((sent, dropped, bytes))
    }
}

pub fn to_bytes<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, pulp::bytemuck::cast_slice(values))
}

pub fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect()
}
