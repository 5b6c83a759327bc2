//! A Compose file for a run in containers.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use askama::Template;

use crate::error::{Error, Result};
use crate::input::{NetworkRequest, files_read};
use crate::model::Scenario;

/// The user id that the template gives the containers by default.
const DEFAULT_UID: u32 = 1000;

#[derive(Template)]
#[template(path = "jobs/generate/compose.yml", escape = "none")]
struct Compose {
    /// All texts in this struct are quoted already.
    job: String,
    /// For each file that the job reads, its path on the host and its path in the container.
    mounts: Vec<(String, String)>,
    /// For each agent, the name of its service and its own name.
    agents: Vec<(String, String)>,
}

/// Quotes the text so that neither YAML nor Compose interprets any of it.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$"))
        .to_string()
        .replace('\u{2028}', "\\u2028")
        .replace('\u{2029}', "\\u2029")
}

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

/// `request` must have been loaded, because the files that loading has read are the ones to mount.
pub fn compose_file(scenario: &Scenario, request: &NetworkRequest) -> Result<String> {
    if scenario.simulator().is_some() {
        let help =
            "start `tieline node --grid --allow-fmu` yourself, in an image that has the libraries which the FMU needs";
        return Err(Error::input("no Compose file is written for an FMU").help(help));
    }
    let here = std::env::current_dir().and_then(|here| here.canonicalize()).unwrap_or_default();
    let mut network = request.path().to_path_buf();
    let own_text = std::fs::read_to_string(&network).unwrap_or_default() + &request.faults.concat();
    if network.is_absolute() {
        network = relative(&network.canonicalize().unwrap_or(network), &here);
    }
    let mut mounts = Vec::new();
    for file in files_read() {
        let (source, absolute) = (relative(&file, &here), file.to_string_lossy());
        let targets = [Some(within_container(&source)), own_text.contains(&*absolute).then(|| absolute.to_string())];
        let source = quoted(&Path::new(".").join(&source).to_string_lossy());
        mounts.extend(targets.into_iter().flatten().map(|target| (source.clone(), quoted(&target))));
    }
    mounts.dedup();
    let (network, faults) = (network.to_string_lossy(), request.faults.iter().flat_map(|spec| ["--fault", spec]));
    let job = [&*network].into_iter().chain(faults).map(quoted).collect::<Vec<_>>().join(", ");
    let agents =
        plain_names(scenario).into_iter().zip(scenario.structure.names.all().iter().map(|name| quoted(name))).collect();
    prepare_results();
    rendered(&Compose { job, mounts, agents })
}

/// The path from `folder` to `path`. Both must be absolute.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    folder.components().skip(shared).map(|_| Component::ParentDir).chain(path.components().skip(shared)).collect()
}

/// Where a `relative` path leads from the containers' working folder, which lies just below the root.
fn within_container(relative: &Path) -> String {
    let below: PathBuf = relative.components().skip_while(|&part| part == Component::ParentDir).collect();
    format!("{}/{}", if relative.starts_with("..") { "" } else { "/tieline" }, below.display())
}

/// Makes the folder `results`. Otherwise Docker would make it as root, and the containers could not write to it.
fn prepare_results() {
    let is_new = std::fs::create_dir("results").is_ok();
    #[cfg(unix)]
    if let Ok(owner) = std::fs::metadata("results").map(|metadata| std::os::unix::fs::MetadataExt::uid(&metadata)) {
        let is_handed_over =
            is_new && owner == 0 && std::os::unix::fs::chown("results", Some(DEFAULT_UID), Some(DEFAULT_UID)).is_ok();
        if owner != DEFAULT_UID && !is_handed_over {
            tracing::warn!(
                "./results is user {owner}'s, so run Compose with TIELINE_UID={owner}, or give it to user {DEFAULT_UID}"
            );
        }
    }
}

pub fn rendered(template: &impl Template) -> Result<String> {
    Ok(template.render().map_err(|cause| Error::failed(format!("cannot write the file: {cause}")))? + "\n")
}
