//! The library's errors, as the package's exceptions.

use pyo3::{PyErr, import_exception};

use crate::error::Error;

import_exception!(tieline.errors, InputError);
import_exception!(tieline.errors, JobError);

/// No `From`, which would make PyO3 a part of the public API.
pub fn raised(error: Error) -> PyErr {
    if error.is_bad_input() { InputError::new_err(error.to_string()) } else { JobError::new_err(error.to_string()) }
}
