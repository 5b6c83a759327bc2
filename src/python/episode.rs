//! An episode as a Python object.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use super::errors::{InputError, raised};
use super::network::PyNetwork;
use super::values::{from_bytes, to_bytes};
use crate::api::{self, Measured, Options};
use crate::model::TRIP_DEVIATION;

thread_local! {
    /// An episode cannot leave its thread, but any thread may drop a Python object. So the object is only a key to one
    /// of the episodes here.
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
        let (key, episode) = (Arc::new(()), api::Episode::launch(&network.inner, &options, true).map_err(raised)?);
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

    /// Returns the costs, whether the episode is over, and the rollouts in which a frequency has run away.
    fn step<'py>(&self, py: Python<'py>, inputs: &[u8]) -> PyResult<(Bound<'py, PyByteArray>, bool, Vec<usize>)> {
        self.with(|episode| {
            let costs = episode.step(&from_bytes(inputs)).map_err(raised)?;
            let ranges = episode.run.frequency_ranges().enumerate();
            let runaways =
                ranges.filter(|(_, [low, high])| high.max(-low) > TRIP_DEVIATION).map(|(rollout, _)| rollout);
            Ok((to_bytes(py, &costs), episode.is_over(), runaways.collect()))
        })?
    }

    /// The lowest Δf so far in each rollout. A general plant has none.
    fn nadirs(&self) -> PyResult<Vec<f64>> {
        self.with(|episode| episode.run.frequency_ranges().map(|[low, _]| low).collect())
    }

    fn messages(&self) -> PyResult<(u64, u64, u64)> {
        let Measured { sent, dropped, bytes, .. } = self.with(|episode| episode.measured())?;
        Ok((sent, dropped, bytes))
    }
}
