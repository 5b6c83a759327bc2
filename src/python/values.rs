//! Python's values, as the settings of a network and as the arguments of a job.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyDict, PyList, PyString, PyTuple};

use super::errors::{InputError, raised};
use crate::error::{Error, Place};
use crate::input::{MATRICES, Node, Setting, Value, toml_text};
use crate::interrupt::Scope;
use crate::jobs::gains::{GAIN, GainChoice};
use crate::jobs::options::{Arguments, Declaration, Given, Scalar};
use crate::numeric::Matrix;
use crate::output::outcome::Outcome;

/// The nesting limit, which is deeper than any network file. It stops the recursion on a value that contains itself.
const MAX_DEPTH: usize = 32;

/// Each value with its option's name. An option that is repeated stands there several times.
pub type NamedValues<'py> = Vec<(String, Bound<'py, PyAny>)>;

/// Tables held in memory, keyed by the names that stand in for their paths.
pub type Attached = BTreeMap<String, Vec<u8>>;

pub fn attach(tables: Attached) {
    *Scope::current().attached() = tables;
}

pub fn arguments(options: &[Declaration], values: NamedValues) -> PyResult<Arguments> {
    let argument = |(name, value): (String, _)| {
        let names = || options.iter().map(|option| option.name);
        let unknown = || raised(Error::input(format!("there is no option `{name}`")).choices(&name, names()));
        Ok((names().find(|known| *known == name).ok_or_else(unknown)?, given(&name, &value)?))
    };
    values.into_iter().map(argument).collect::<PyResult<_>>().map(Arguments)
}

/// Bytes are a gain file, a pair is a setting, and a dict has the files of a result.
fn given(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Given> {
    let damaged = |cause| InputError::new_err(format!("a result is damaged: {cause}"));
    Ok(if value.is_instance_of::<PyBool>() {
        Given::Switch
    } else if let Ok(text) = value.cast::<PyBytes>() {
        Given::Gain(String::from_utf8_lossy(text.as_bytes()).into())
    } else if value.is_instance_of::<PyTuple>() {
        Given::Setting(setting(value)?)
    } else if value.is_instance_of::<PyDict>() {
        let summary = serde_json::from_slice(value.get_item("summary.json")?.extract()?).map_err(damaged)?;
        let page = serde_json::from_slice(value.get_item("page.json")?.extract()?).map_err(damaged)?;
        Given::Outcome(Outcome::stored(summary, page).into())
    } else if let Some(matrix) = matrix(value) {
        Given::Matrix(matrix)
    } else if let Ok(text) = value.extract::<OsString>() {
        Given::Text(text)
    } else {
        let refusal = |_| InputError::new_err(format!("`{name}` cannot be {value:?}"));
        value.extract().map(Given::Whole).or_else(|_| value.extract().map(Given::Number)).map_err(refusal)?
    })
}

pub fn gain_choice(gain: &Bound<'_, PyAny>) -> PyResult<GainChoice> {
    GainChoice::from_given(&given("gain", gain)?, &Declaration { name: "gain", ..GAIN }).map_err(raised)
}

/// Reads a setting from the text `KEY=VALUE`, or from a pair of a key and its value.
pub fn setting(setting: &Bound<'_, PyAny>) -> PyResult<Setting> {
    let Ok((key, value)) = setting.extract::<(String, Bound<'_, PyAny>)>() else {
        return setting.extract::<String>().map(Setting::from);
    };
    let value = node(key.rsplit('.').next().unwrap_or_default(), &key, &value)?.value;
    Ok(Setting { text: key + "=", value: Some(value) })
}

/// Converts a two-dimensional NumPy array of real numbers. `None` for any other object.
fn matrix(array: &Bound<'_, PyAny>) -> Option<Arc<Matrix>> {
    let (rows, columns): (usize, usize) = array.getattr("shape").ok()?.extract().ok()?;
    let doubles = array.call_method1("astype", ("float64", "K", "same_kind")).ok()?;
    let values = from_bytes(doubles.call_method1("tobytes", ("F",)).ok()?.extract().ok()?);
    (values.len() == rows * columns).then(|| Matrix::from_vec(rows, columns, values).into())
}

/// As it would stand after `=` in a file.
#[pyfunction]
pub fn toml_value(object: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(toml_text(&node("", "", object)?))
}

/// Converts a Python object to a node. `path` names it in errors. A key whose value is `None` is left out.
pub fn node(key: &str, path: &str, object: &Bound<'_, PyAny>) -> PyResult<Node> {
    nested_node(&Node::new(key, &place(path), Value::Flag(false)), path, object, 0)
}

fn place(path: &str) -> Place {
    if path.is_empty() { Place::flag("the", "network") } else { Place::flag("the key", path) }
}

/// Converts `object` recursively, to a node with the key and the place of `like`.
fn nested_node(like: &Node, path: &str, object: &Bound<'_, PyAny>, depth: usize) -> PyResult<Node> {
    let below = |part: &str| if path.is_empty() { part.into() } else { format!("{path}.{part}") };
    let value = if depth > MAX_DEPTH {
        return Err(InputError::new_err("this is nested more deeply than a network file"));
    } else if object.is_instance_of::<PyBool>() {
        Value::Flag(object.extract()?)
    } else if object.is_instance_of::<PyString>() {
        Value::Text(object.extract()?)
    } else if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() {
        let item = |(number, item): (usize, PyResult<Bound<'_, PyAny>>)| {
            let item = item?;
            let path = if item.is_instance_of::<PyDict>() { &below(&number.to_string()) } else { path };
            nested_node(like, path, &item, depth + 1)
        };
        Value::List((1..).zip(object.try_iter()?).map(item).collect::<PyResult<_>>()?)
    } else if let Ok(keys) = object.cast::<PyDict>() {
        let entry = |(key, item): (Bound<'_, PyAny>, _)| {
            let path = below(&key.to_string());
            nested_node(&Node::new(&key.to_string(), &place(&path), Value::Flag(false)), &path, &item, depth + 1)
        };
        let entries = keys.copy()?.into_iter().filter(|(_, item)| !item.is_none()).map(entry);
        return Ok(Node::new(&like.key, &place(path), Value::Table(entries.collect::<PyResult<_>>()?)));
    } else if let Some(matrix) = MATRICES.contains(&&*like.key).then(|| matrix(object)).flatten() {
        Value::Matrix(matrix)
    } else if !object.hasattr("tolist")? && !object.hasattr("__fspath__")? {
        let refusal = |_| {
            InputError::new_err(format!("a network cannot hold {object:?}, which is no number, text, list or dict"))
        };
        Value::Number(object.extract().map_err(refusal)?)
    } else {
        let plain = object.call_method0(if object.hasattr("tolist")? { "tolist" } else { "__fspath__" })?;
        return nested_node(like, path, &plain, depth + 1);
    };
    Ok(Node { value, ..like.clone() })
}

pub fn to_bytes<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, pulp::bytemuck::cast_slice(values))
}

pub fn from_bytes(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect()
}
