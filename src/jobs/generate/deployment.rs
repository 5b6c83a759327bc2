//! A Compose file for a run in containers.

use std::path::{Component, Path, PathBuf};

use askama::Template;

use super::templates::{plain_names, rendered};
use crate::error::{Error, Result};
use crate::input::{NetworkRequest, files_read, read_site};
use crate::jobs::gains::{GainChoice, resolve_alone};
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

#[derive(Template)]
#[template(path = "jobs/generate/site_compose.yml", escape = "none")]
struct SiteCompose {
    /// These fields are as in [`Compose`].
    job: String,
    mounts: Vec<(String, String)>,
    agents: Vec<(String, String)>,
    site: String,
    gain: String,
}

/// Quotes the text so that neither YAML nor Compose interprets any of it.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text.replace('$', "$$"))
        .to_string()
        .replace('\u{2028}', "\\u2028")
        .replace('\u{2029}', "\\u2029")
}

/// A broker, a coordinator, a grid, and a node for each agent.
pub fn compose_file(request: &NetworkRequest) -> Result<String> {
    rendered(&containers(&request.load()?.scenario, request)?)
}

/// An emulator, and a real agent for each of its devices.
pub fn site_compose_file(request: &NetworkRequest, site: &Path, gain: &Path) -> Result<String> {
    let mut file = request.load()?;
    let stations = read_site(site, &file.scenario)?.stations;
    if !stations.iter().all(|station| station.is_on_loopback() && station.address.ip().is_loopback()) {
        return Err(Error::input("the containers share one loopback interface, and this site has other addresses")
            .help("use a file from `tieline generate site`"));
    }
    resolve_alone(&GainChoice::Word(gain.into()), &mut file)?;
    let Compose { job, mounts, agents } = containers(&file.scenario, request)?;
    let [site, gain] = [site, gain].map(|path| quoted(&from_here(path).to_string_lossy()));
    rendered(&SiteCompose { job, mounts, agents, site, gain })
}

fn working_folder() -> PathBuf {
    std::env::current_dir().and_then(|here| here.canonicalize()).unwrap_or_default()
}

fn from_here(path: &Path) -> PathBuf {
    if path.is_absolute() {
        relative(&path.canonicalize().unwrap_or(path.into()), &working_folder())
    } else {
        path.into()
    }
}

/// All that the job needs must have been loaded, because the files that have been read are the ones to mount.
fn containers(scenario: &Scenario, request: &NetworkRequest) -> Result<Compose> {
    if scenario.simulator().is_some() {
        let help =
            "start `tieline node --grid --allow-fmu` yourself, in an image that has the libraries which the FMU needs";
        return Err(Error::input("no Compose file is written for an FMU").help(help));
    }
    let (here, network) = (working_folder(), from_here(request.path()));
    let own_text = std::fs::read_to_string(request.path()).unwrap_or_default() + &request.faults.concat();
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
    Ok(Compose { job, mounts, agents })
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
