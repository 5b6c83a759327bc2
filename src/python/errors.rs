//! The library's errors, as the package's exceptions.

use pyo3::{PyErr, Python, import_exception};

use crate::error::Error;
use crate::jobs::keywords::with_keywords;

import_exception!(tieline.errors, InputError);
import_exception!(tieline.errors, JobError);

/// Converts an error to a Python exception. A `From` impl would make PyO3 a part of the public API.
pub fn raised(error: Error) -> PyErr {
    let text = with_keywords(&error.to_string());
    let raised = if error.is_bad_input() { InputError::new_err(text) } else { JobError::new_err(text) };
    // A simulator's own exception has the traceback.
    if let Some(cause) = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref::<PyErr>()) {
        Python::attach(|py| raised.set_cause(py, Some(cause.clone_ref(py))));
    }
    raised
}
