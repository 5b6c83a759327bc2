//! The options of `export`, and the function that runs the job.

use askama::Template;
use serde::Serialize;

use super::arrays;
use super::c_code::c_files;
use super::graph::{graph_of, to_dot};
use super::matrices::model_arrays;
use crate::analysis::Omissions;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest, gain_to_json};
use crate::jobs::compare::EarlierJob;
use crate::jobs::context::JobContext;
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{choices, options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::model::Fault;
use crate::model::{MOST_EXACT_STATES, Scenario, StructuredGain};
use crate::output::outcome::Outcome;
use crate::output::page::Page;
use crate::output::summary::CostAndRisk;
use crate::output::verdict::Severity;

#[derive(Clone, Copy)]
pub enum Language {
    C,
}

choices!(Language { "c" => C });

options! {
    /// Write the model for NumPy and MATLAB, the graph as DOT and GraphML, plots as SVG, or the agents as C
    ///
    /// Examples:
    ///   tieline export mixed --gain optimal --plots results/run-mixed-1 --out exported
    ///   tieline export valley --gain learned --code c --out firmware
    pub struct ExportRequest {
        /// The gain to export as K: a file, or start, zero, lqr, optimal, pi or pi:KP,KI. With --code, it may be any controller
        gain: GainChoice = GAIN.usually("start"),
        /// An output folder whose plots are wanted
        plots: Option<EarlierJob> = takes("DIR").unrecorded(),
        /// Write each agent as source code instead, with test vectors and a page for its programmer
        code: Option<Language> = takes("LANGUAGE"),
    }
}

pub struct Exported {
    /// Each file's name and content.
    files: Vec<(String, Vec<u8>)>,
    /// What the exported model leaves out. Code has no model.
    omissions: Option<Omissions>,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: CostAndRisk,
    files: Vec<&'a str>,
    ignores_limits: bool,
}

pub fn run(network: &NetworkRequest, request: &ExportRequest, context: &mut JobContext) -> Result<Finished<Exported>> {
    if let Some(Language::C) = request.code {
        return export_code(network, request, context);
    }
    let mut file = network.load_for(FaultUse::LearningThenTest)?;
    let gain = gains::resolve_static(&request.gain, &mut file)?;
    let plots = request.plots.as_ref().map(EarlierJob::outcome).transpose()?;
    if let Some(other) = plots.as_ref().map(|run| &run.page.title).filter(|&title| *title != file.scenario.name) {
        let own = &file.scenario.name;
        tracing::warn!(
            "the plots are of \"{other}\", but the exported model is of \"{own}\"; name the network to export another"
        );
    }
    context.destination.open("export", &file)?;
    Ok(Finished { found: exported(&file, &gain, plots.as_ref().map(|run| &run.page))?, file, seed: None })
}

fn export_code(
    network: &NetworkRequest,
    request: &ExportRequest,
    context: &mut JobContext,
) -> Result<Finished<Exported>> {
    if request.plots.is_some() {
        return Err(Error::input("--code writes no plots").help("export those with a command of their own"));
    }
    let mut file = ready_to_simulate(network.load_for(FaultUse::LearningThenTest)?)?;
    let gain = gains::resolve_alone(&request.gain, &mut file)?;
    context.destination.open("export", &file)?;
    let files = c_files(&file.scenario, &gain)?.into_iter().map(|(name, text)| (name, text.into())).collect();
    Ok(Finished { found: Exported { files, omissions: None }, file, seed: None })
}

/// `plots` is a page whose charts are wanted as SVG files, each with its points.
fn exported(file: &NetworkFile, gain: &StructuredGain, plots: Option<&Page>) -> Result<Exported> {
    let scenario = &file.scenario;

    let mut written = Vec::new();
    let mut write = |name: &str, bytes: &[u8]| written.push((name.to_string(), bytes.to_vec()));
    let failed = |cause: &dyn std::fmt::Display| Error::failed(format!("cannot export: {cause}"));
    if scenario.signals.states <= MOST_EXACT_STATES {
        let arrays = model_arrays(scenario, gain)?;
        write("model.npz", &arrays::npz(&arrays).map_err(|cause| failed(&cause))?);
        write("model.mat", &arrays::mat(&arrays));
    } else {
        tracing::warn!("the matrices are left out: they are dense, and take up to {} states", MOST_EXACT_STATES);
    }
    let graph = graph_of(file);
    write("network.graphml", graph.render().map_err(|cause| failed(&cause))?.as_bytes());
    write("network.dot", to_dot(&graph).as_bytes());
    write("gain.json", gain_to_json(gain, scenario).as_bytes());
    for (number, (title, svg, points)) in (1..).zip(plots.map(Page::pictures).unwrap_or_default()) {
        let words: Vec<_> =
            title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).take(6).collect();
        let stem = format!("{number}-{}", words.join("-").to_lowercase());
        write(&format!("{stem}.svg"), svg.as_bytes());
        points.inspect(|points| write(&format!("{stem}.csv"), points.as_bytes()));
    }
    Ok(Exported { files: written, omissions: Some(Omissions::of_bare_plant(scenario)) })
}

impl Reported for Exported {
    const COMMAND: &'static str = "export";

    fn faults_left_out<'a>(&self, scenario: &'a Scenario) -> Vec<&'a Fault> {
        // The test vectors of code have the faults of the links.
        scenario.faults.iter().filter(|fault| self.omissions.is_some() || !fault.is_between_agents()).collect()
    }

    fn omissions(&self) -> Omissions {
        self.omissions.clone().unwrap_or_default()
    }

    fn report(&self, _: &Scenario, outcome: &mut Outcome) {
        outcome.files = self.files.clone();
        let files: Vec<&str> = self.files.iter().map(|(name, _)| name.as_str()).collect();
        outcome.verdict().add(Severity::Answer, format!("Wrote {}.", files.join(", ")));
        outcome.summarise(Summary {
            figures: CostAndRisk::default(),
            files,
            ignores_limits: self.omissions().has_limits(),
        });
    }
}
