//! From the request to the finished job.

use std::path::PathBuf;

use askama::Template;

use serde_json::json;

use super::arrays;
use super::graph::{graph_of, to_dot};
use super::matrices::model_arrays;
use crate::analysis::MOST_STATES;
use crate::error::{Error, Result};
use crate::input::{NetworkFile, NetworkRequest, gain_to_json};
use crate::jobs::gains;
use crate::model::StructuredGain;
use crate::output::destination::{Destination, Finished};
use crate::output::folder::Folder;
use crate::output::outcome::Outcome;
use crate::output::page::Page;
use crate::output::reopen::reopened;

pub struct ExportJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    /// An output folder whose plots are wanted.
    pub plots: Option<PathBuf>,
}

impl ExportJob {
    pub fn run(&self, destination: &Destination) -> Result<Finished> {
        let mut file = self.network.load()?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let plots = self.plots.as_deref().map(reopened).transpose()?;
        let folder = destination.folder("export", &file)?;
        let outcome = exported(&file, &gain, plots.as_ref().map(|run| &run.page), &folder)?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}

/// `plots` is a page whose charts are wanted as SVG files, each with its points.
fn exported(file: &NetworkFile, gain: &StructuredGain, plots: Option<&Page>, folder: &Folder) -> Result<Outcome> {
    let scenario = &file.scenario;
    let mut outcome = Outcome::new("export", scenario);
    let mut written = Vec::new();
    let mut write = |name: &str, bytes: &[u8]| folder.create(name, bytes).map(|_| written.push(name.to_string()));
    let failed = |cause: &dyn std::fmt::Display| Error::failed(format!("cannot export: {cause}"));
    if scenario.signals.states <= MOST_STATES {
        let arrays = model_arrays(scenario, gain)?;
        write("model.npz", &arrays::npz(&arrays).map_err(|cause| failed(&cause))?)?;
        write("model.mat", &arrays::mat(&arrays))?;
    } else {
        tracing::warn!("the matrices are left out: they are dense, and take up to {} states", MOST_STATES);
    }
    let graph = graph_of(file);
    write("network.graphml", graph.render().map_err(|cause| failed(&cause))?.as_bytes())?;
    write("network.dot", to_dot(&graph).as_bytes())?;
    write("gain.json", gain_to_json(gain, &scenario.structure).as_bytes())?;
    for (number, (title, svg, points)) in (1..).zip(plots.map(Page::pictures).unwrap_or_default()) {
        let words: Vec<_> =
            title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).take(6).collect();
        let stem = format!("{number}-{}", words.join("-").to_lowercase());
        write(&format!("{stem}.svg"), svg.as_bytes())?;
        points.map(|points| write(&format!("{stem}.csv"), points.as_bytes())).transpose()?;
    }
    outcome.page.verdict = format!("Wrote {}.", written.join(", "));
    outcome.add(json!({ "cost": null, "risk": null, "files": written }));
    outcome.mind_limits(scenario);
    Ok(outcome)
}
