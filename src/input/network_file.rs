//! Finds a network file, applies the flags to it, and keeps what it said.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::node::{Node, Value};
use super::sections::load_profile::expand_load_profile;
use super::sections::load_table;
use super::sections::top_level::{self, Admit};
use super::source::{self, read_text};
use super::{flags, resolved};
use crate::error::{Error, Result, Source};
use crate::model::{CandidateLink, End, Phase, Scenario, Target};

const BUILT_IN: [(&str, &str); 9] = [
    ("one-area", include_str!("../../topologies/one-area.toml")),
    ("two-area", include_str!("../../topologies/two-area.toml")),
    ("valley", include_str!("../../topologies/valley.toml")),
    ("mesh", include_str!("../../topologies/mesh.toml")),
    ("saadat", include_str!("../../topologies/saadat.toml")),
    ("limited", include_str!("../../topologies/limited.toml")),
    ("six", include_str!("../../topologies/six.toml")),
    ("mixed", include_str!("../../topologies/mixed.toml")),
    ("platoon", include_str!("../../topologies/platoon.toml")),
];

/// A network as the command line names it.
#[derive(Clone, Debug, Default)]
pub struct NetworkRequest {
    /// A path, or the name of a built-in network.
    pub network: PathBuf,
    /// Each `KEY=VALUE`.
    pub settings: Vec<String>,
    /// Each `KIND,KEY=VALUE,…`.
    pub faults: Vec<String>,
    /// When those faults apply, unless they say so themselves.
    pub phase: Phase,

    pub admit: Admit,
}

impl NetworkRequest {
    pub fn load(&self) -> Result<NetworkFile> {
        let root = Node::parse(&find(&self.network)?)?;
        self.apply_to(root)
    }

    fn apply_to(&self, mut root: Node) -> Result<NetworkFile> {
        // Faults first, so that a setting can reach into them.
        self.faults.iter().try_for_each(|spec| flags::add_fault(&mut root, spec, self.phase))?;
        self.settings.iter().try_for_each(|setting| flags::apply_setting(&mut root, setting))?;
        let stem = self.network.file_stem().unwrap_or_default().to_string_lossy();
        NetworkFile::read(root, &stem, self.network.parent().unwrap_or(Path::new("")), self.admit)
    }
}

/// A scenario, and the settings that it was read from.
#[derive(Clone, Debug)]
pub struct NetworkFile {
    pub scenario: Arc<Scenario>,
    /// The file's name without its folder and extension.
    pub stem: String,
    /// With the flags applied, and no reference to another file.
    settings: Arc<Node>,
}

impl NetworkFile {
    /// Paths are taken from `folder`.
    pub(super) fn read(mut settings: Node, stem: &str, folder: &Path, admit: Admit) -> Result<Self> {
        settings.check_format()?;
        expand_load_profile(&mut settings, folder)?;
        load_table::parse_rows(&mut settings)?;
        let scenario = top_level::read(&settings, stem, folder, admit)?;
        if settings.get("name").is_none() {
            let name = Node::new("name", &settings.place, Value::Text(scenario.name.clone()));
            settings.entries_mut().insert(0, name);
        }
        resolved::inline(&mut settings, folder, &scenario.signals)?;
        Ok(Self { scenario: scenario.into(), stem: stem.into(), settings: settings.into() })
    }

    /// Reads what [`Self::to_toml`] wrote. It may come from another machine, so it can name no file.
    pub fn from_text(text: &str) -> Result<Self> {
        let root = Node::parse(&source::built_in("the network", text))?;
        Self::read(root, "network", Path::new(source::NOWHERE), None)
    }

    /// Reads a network file's text. Its paths start at the working folder.
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(Node::parse(&source::built_in("the network", text))?, "network", Path::new(""), None)
    }

    /// A network file that gives this scenario, and needs no other file or flag.
    pub fn to_toml(&self) -> String {
        resolved::to_toml(&self.settings)
    }

    /// The same with the settings and faults of `request`.
    pub fn changed(&self, request: NetworkRequest) -> Result<Self> {
        Ok(Self { stem: self.stem.clone(), ..request.apply_to((*self.settings).clone())? })
    }

    /// The same with only these links, and without the faults that then have none to strike.
    pub fn with_links(&self, links: &[CandidateLink]) -> Result<Self> {
        let name = |agent: usize| toml::Value::from(self.scenario.structure.name(agent));
        let pairs = toml::Value::Array(links.iter().map(|link| link.ends.map(name).to_vec().into()).collect());
        let mut settings = vec![format!("communication.links={pairs}")];
        let mut root = (*self.settings).clone();
        let is_kept = |&[from, to]: &[End; 2]| {
            from.zip(to).is_none_or(|ends| {
                links.iter().flat_map(CandidateLink::directions).any(|link| link == <[_; 2]>::from(ends))
            })
        };
        for entry in root.entries_mut() {
            match (&*entry.key, &mut entry.value) {
                ("fault", Value::List(tables)) => {
                    let mut faults = self.scenario.faults.iter();
                    tables.retain(|_| !matches!(faults.next().map(|fault| &fault.target), Some(Target::Links(struck)) if !struck.iter().any(is_kept)));
                }
                ("communication", Value::Table(keys)) => keys.retain(|key| &*key.key != "one_way"),
                _ => {}
            }
        }
        settings.extend(links.iter().any(|link| link.is_one_way).then(|| "communication.one_way=true".into()));
        Ok(Self { stem: self.stem.clone(), ..NetworkRequest { settings, ..NetworkRequest::default() }.apply_to(root)? })
    }

    /// Each microgrid's own keys but its name, as text.
    pub fn microgrid_settings(&self) -> impl Iterator<Item = Vec<(String, String)>> {
        self.settings.tables("microgrid").unwrap_or_default().iter().map(resolved::plain_entries)
    }

    /// Gives every agent every link, and frees every entry of K. Returns whether that changed anything.
    pub fn link_fully(&mut self) -> bool {
        let structure = &mut Arc::make_mut(&mut self.scenario).structure;
        let agents = structure.subsystems.len();
        let before = structure.mask();
        structure.connect(vec![(0..agents).collect(); agents], &|_, _| true);
        flags::widen(Arc::make_mut(&mut self.settings));
        structure.mask() != before
    }
}

fn find(path: &Path) -> Result<Arc<Source>> {
    match BUILT_IN.iter().find(|(name, _)| Path::new(name) == path) {
        Some((name, text)) if !path.is_file() => Ok(source::built_in(&format!("topologies/{name}.toml"), text)),
        _ if path.exists() => read_text(path),
        _ => {
            let help =
                format!("give the path of a network file, or one of {}", BUILT_IN.map(|(name, _)| name).join(", "));
            Err(Error::input(format!("there is no network `{}`", path.display())).help(help))
        }
    }
}
