//! What the reader of each kind of plant is given, and what it returns.

use std::path::Path;
use std::sync::Arc;

use super::noise;
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::Node;
use crate::model::{LinearModel, LoadStep, Noise, Plant, Quantity, Signals, Structure};
use crate::numeric::{Matrix, Sparse, series_length};

/// Refuses a number of states that is too large for the job, before the long part of the loading.
pub type Admit = Option<fn(usize) -> Result<()>>;

pub struct ReadContext<'a> {
    pub root: &'a Node,
    pub dt: f64,
    /// With `limits = false`, a file's limits and its control period are left out.
    pub obeys_limits: bool,
    /// The file's paths start at this folder.
    pub folder: &'a Path,
    pub admit: Admit,
}

/// A plant and its agents, before the links are laid.
pub struct Draft {
    pub plant: Arc<dyn Plant>,
    pub signals: Signals,
    pub cost: Quantity,
    pub start: Sparse,
    pub structure: Structure,
    pub channels: Channels,
    /// The agents that each agent hears with `links = "lines"`.
    pub neighbours: Vec<Vec<usize>>,
    pub mask: Option<Matrix>,
    /// The steps that the plant's own keys call for, as when a load comes on.
    pub load_steps: Vec<LoadStep>,
}

/// How a file names the plant's disturbances.
pub enum Channels {
    /// Each microgrid has one load, which goes by the microgrid's name.
    Microgrids,
    /// Each disturbance goes by its own name, or by its number from 1.
    Named(Vec<String>),
}

impl Channels {
    pub fn key(&self) -> &'static str {
        match self {
            Self::Microgrids => "microgrid",
            Self::Named(_) => "channel",
        }
    }

    pub fn name<'a>(&'a self, channel: usize, structure: &'a Structure) -> &'a str {
        match self {
            Self::Microgrids => structure.name(channel),
            Self::Named(names) => &names[channel],
        }
    }

    pub fn read(&self, node: &Node, structure: &Structure) -> Result<usize> {
        match self {
            Self::Microgrids => structure.names.read(node),
            Self::Named(names) => node.position_among(names, &|_| false),
        }
    }
}

impl ReadContext<'_> {
    pub fn admit(&self, states: usize) -> Result<()> {
        self.admit.map_or(Ok(()), |admit| admit(states))
    }

    /// Applies the file's `[[noise]]` to the noise of `all` the disturbances.
    pub fn read_noise(&self, all: &mut [Noise], channels: &Channels, structure: &Structure) -> Result<()> {
        let is_listed = |key: &&str| self.root.tables(key).is_ok_and(|tables| !tables.is_empty());
        if let Some(key) = ["noise", "load_step"].into_iter().find(is_listed).filter(|_| all.is_empty()) {
            let error = self.root.require(key)?.error(format!("`{key}` has no disturbance to act on"));
            return Err(error.help("give the [plant] `disturbances`"));
        }
        for table in self.root.tables("noise")? {
            let chosen = table.get(channels.key()).map(|node| channels.read(node, structure)).transpose()?;
            let chosen = chosen.map_or(0..all.len(), |channel| channel..channel + 1);
            let mut last: Option<(f64, Noise)> = None;
            for noise in &mut all[chosen] {
                // The table is read again only if the default differs, since recorded samples may be a large file.
                let read = match last.take().filter(|(std, _)| *std == noise.std) {
                    Some(same) => same,
                    None => (noise.std, noise::read(table, channels.key(), noise.std, self.folder)?),
                };
                *noise = last.insert(read).1.clone();
            }
        }
        Ok(())
    }

    /// Checks a model whose noise has been read, and stores its step if that is faster or some moment of the noise needs it.
    pub fn finish_model(&self, model: LinearModel) -> Result<LinearModel> {
        /// So many stored entries for each state take about the work of the series that would stand in for them.
        const WORTHWHILE_ENTRIES: usize = 160;
        const LONGEST_SERIES: usize = 1000;
        if model.noise.iter().any(|noise| noise.std.powi(4).is_infinite()) {
            let error = self.root.error("the noise is too large for the risk to be computed");
            return Err(error.help("use larger units for it"));
        }
        let Some(dt) = model.continuous_dt else { return Ok(model) };
        if let Some(stored) = model.discretised_within(WORTHWHILE_ENTRIES * model.states()) {
            return Ok(stored);
        }
        let has_tolerance = self.root.get("risk").is_some_and(|risk| risk.get("tolerance").is_some());
        let is_skewed = model.noise.iter().any(|noise| noise.third != 0.0);
        let is_series_long = series_length(&model.a, dt).0 > LONGEST_SERIES;
        if has_tolerance || is_skewed || is_series_long { model.stored() } else { Ok(model) }
    }
}
