//! The extension module `tieline._native`, on which the package in `python/` is built. Arrays cross as bytes.

mod episode;
mod errors;
mod executor;
mod job;
mod network;
mod simulator;
mod values;

use pyo3::prelude::*;

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<network::PyNetwork>()?;
    module.add_class::<episode::PyEpisode>()?;
    module.add_function(wrap_pyfunction!(values::toml_value, module)?)?;
    module.add_function(wrap_pyfunction!(job::options_of, module)?)?;
    module.add_function(wrap_pyfunction!(executor::run_experiment, module)?)?;
    module.add_function(wrap_pyfunction!(job::run, module)?)?;
    module.add_function(wrap_pyfunction!(job::verdict, module)?)?;
    #[cfg(feature = "watch")]
    module.add_function(wrap_pyfunction!(job::watch, module)?)?;
    module.add_function(wrap_pyfunction!(job::imported, module)?)?;
    module.add_function(wrap_pyfunction!(job::generated, module)?)?;

    module.add_function(wrap_pyfunction!(job::main, module)?)
}
