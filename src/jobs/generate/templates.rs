//! What all generated files need: harmless names, and the filling of a template.

use std::collections::HashSet;

use askama::Template;

use crate::error::{Error, Result};
use crate::model::Scenario;

/// For each agent, its name if that is alphanumeric and unique, and otherwise its position.
pub fn plain_names(scenario: &Scenario) -> Vec<String> {
    let names = scenario.structure.names.all();
    let mut taken = HashSet::new();
    let is_plain = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.len() <= 30
            && name.chars().all(|c| c.is_ascii_alphanumeric())
    };
    let plain = |(index, name): (usize, &String)| {
        Some(name.to_lowercase())
            .filter(|name| is_plain(name) && taken.insert(name.clone()))
            .unwrap_or((index + 1).to_string())
    };
    names.iter().enumerate().map(plain).collect()
}

pub fn rendered(template: &impl Template) -> Result<String> {
    Ok(template.render().map_err(|cause| Error::failed(format!("cannot write the file: {cause}")))? + "\n")
}
