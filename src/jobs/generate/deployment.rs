//! Files that set up a run across hosts.

use std::collections::HashSet;

use askama::Template;

use crate::error::{Error, Result};
use crate::input::NetworkRequest;
use crate::model::Scenario;
use crate::runtime::nats::{Cluster, Role};

#[derive(Template)]
#[template(path = "jobs/generate/compose.yml", escape = "none")]
struct Compose {
    /// These are all quoted already.
    job: String,
    file: Option<String>,
    /// A service's name, and its agent's.
    agents: Vec<(String, String)>,
}

#[derive(Template)]
#[template(path = "jobs/generate/broker.conf", escape = "none")]
struct Configuration {
    /// A role's token, and the variable with its password.
    roles: Vec<(String, String)>,
}

/// As text that neither YAML nor Compose reads anything into.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$"))
        .to_string()
        .replace('\u{2028}', "\\u2028")
        .replace('\u{2029}', "\\u2029")
}

/// For each agent, its name if that is plain and no other's, and otherwise its position.
fn plain_names(scenario: &Scenario) -> Vec<String> {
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

pub fn compose_file(scenario: &Scenario, request: &NetworkRequest) -> Result<String> {
    let path = &request.network;
    let mut network = request.network.to_string_lossy().into_owned();
    let mut file = None;
    if path.is_file() {
        // The whole folder, since the file may refer to others beside it.
        let folder = std::path::Path::new(".").join(path.parent().unwrap_or(path));
        file = Some(quoted(&folder.to_string_lossy()));
        network = format!("/network/{}", path.file_name().unwrap_or_default().to_string_lossy());
    }
    let faults = request.faults.iter().flat_map(|spec| ["--fault", spec]);
    let job = [network.as_str()].into_iter().chain(faults).map(quoted).collect::<Vec<_>>().join(", ");
    let agents =
        plain_names(scenario).into_iter().zip(scenario.structure.names.all().iter().map(|name| quoted(name))).collect();
    rendered(&Compose { job, file, agents })
}

pub fn broker_configuration(scenario: &Scenario) -> Result<String> {
    let variables = plain_names(scenario)
        .into_iter()
        .map(|name| format!("AGENT_{}", name.to_uppercase()))
        .chain(["GRID", "COORDINATOR"].map(String::from));
    let tokens = Cluster::roles(scenario).into_iter().chain([Role::coordinator()]).map(|role| role.token().to_string());
    rendered(&Configuration { roles: tokens.zip(variables).collect() })
}

fn rendered(template: &impl Template) -> Result<String> {
    Ok(template.render().map_err(|cause| Error::failed(format!("cannot write the file: {cause}")))? + "\n")
}
