//! The physical parameters of one microgrid.

use std::collections::HashMap;
use std::path::Path;

use super::node::Allowed::{NotNegative, Positive};
use super::node::Node;
use super::source;
use crate::error::Result;

const BUILT_IN: [(&str, &str); 3] = [
    ("standard", include_str!("../../agents/standard.toml")),
    ("strong", include_str!("../../agents/strong.toml")),
    ("weak", include_str!("../../agents/weak.toml")),
];

const KEYS: [&str; 9] = [
    "damping",
    "droop",
    "turbine_gain",
    "turbine_time",
    "area_gain",
    "area_time",
    "state_weights",
    "control_weight",
    "load_std",
];

/// `agents/standard.toml` gives each field's meaning, unit and default.
#[derive(Clone, Debug)]
pub struct Profile {
    pub damping: f64,
    pub droop: f64,
    pub turbine_gain: f64,
    pub turbine_time: f64,
    pub area_gain: f64,
    pub area_time: f64,
    pub state_weights: Vec<f64>,
    pub control_weight: f64,
    pub load_std: f64,
}

/// Reads each profile once, however many microgrids use it.
pub struct Profiles<'a> {
    folder: &'a Path,
    loaded: HashMap<String, Node>,
}

impl<'a> Profiles<'a> {
    /// Paths are taken from `folder`.
    pub fn new(folder: &'a Path) -> Result<Self> {
        let parse = |&(name, text): &(&str, &str)| Ok((name.into(), Node::parse(&source::built_in(name, text))?));
        Ok(Self { folder, loaded: BUILT_IN.iter().map(parse).collect::<Result<_>>()? })
    }

    /// The microgrid's own keys, over its profile's, over the standard ones.
    pub fn resolve(&mut self, microgrid: &Node) -> Result<Profile> {
        microgrid.only(&[&["name", "profile"], &KEYS[..]].concat())?;
        let name = microgrid.get("profile").map_or(Ok("standard"), |node| self.load(node))?;
        let (profile, standard) = (&self.loaded[name], &self.loaded["standard"]);
        let setting = |key| microgrid.get(key).or(profile.get(key)).map_or_else(|| standard.require(key), Ok);
        Ok(Profile {
            damping: setting("damping")?.number(NotNegative)?,
            droop: setting("droop")?.number(Positive)?,
            turbine_gain: setting("turbine_gain")?.number(Positive)?,
            turbine_time: setting("turbine_time")?.number(Positive)?,
            area_gain: setting("area_gain")?.number(Positive)?,
            area_time: setting("area_time")?.number(Positive)?,
            state_weights: setting("state_weights")?.numbers(4, NotNegative)?,
            control_weight: setting("control_weight")?.number(Positive)?,
            load_std: setting("load_std")?.number(NotNegative)?,
        })
    }

    /// Replaces a profile that is a file by its keys.
    pub fn take_in(&mut self, microgrid: &mut Node) -> Result<()> {
        let is_file = |node: &&Node| BUILT_IN.iter().all(|(name, _)| node.as_text() != Some(name));
        if let Some(node) = microgrid.get("profile").filter(is_file) {
            let name = self.load(node)?;
            let missing = KEYS.iter().filter(|key| microgrid.get(key).is_none());
            let keys: Vec<Node> = missing.filter_map(|key| self.loaded[name].get(key).cloned()).collect();
            microgrid.entries_mut().retain(|entry| &*entry.key != "profile");
            microgrid.entries_mut().extend(keys);
        }
        Ok(())
    }

    fn load<'n>(&mut self, node: &'n Node) -> Result<&'n str> {
        let name = node.text()?;
        if self.loaded.contains_key(name) {
            return Ok(name);
        }
        let paths = [name.into(), format!("{name}.toml"), format!("agents/{name}.toml")];
        let Some(path) = paths.iter().map(|path| source::locate(self.folder, path)).find(|path| path.is_file()) else {
            let built_in = BUILT_IN.map(|(name, _)| name).join(", ");
            let help = format!("give one of {built_in}, or the path of a file beside the network file");
            return Err(node.error(format!("unknown profile `{name}`")).help(help));
        };
        let profile = Node::parse(&source::read(&path)?)?;
        profile.check_format()?;
        profile.only(&[&["format"], &KEYS[..]].concat())?;
        self.loaded.insert(name.into(), profile);
        Ok(name)
    }
}
