//! Finds a network file, applies the flags to it, and keeps what it said.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault_rule::FaultUse;
use super::flags::Setting;
use super::node::{Node, Value};
use super::sections::load_profile::expand_load_profile;
use super::sections::top_level::{self, Admit};
use super::sections::{load_table, tolerate};
use super::source::{self, read_text};
use super::{flags, resolved};
use crate::error::{Error, Result, Source};
use crate::model::{CandidateLink, End, Fault, Scenario, Target};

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

/// Where a job's network comes from.
#[derive(Clone, Debug, Default)]
pub enum Origin {
    /// The user has named none, so it is the paper's.
    #[default]
    Unnamed,
    /// A path, or the name of a built-in network.
    Path(PathBuf),
    Read(NetworkFile),
}

/// A network and the changes to it, before a job has loaded it.
#[derive(Clone, Debug, Default)]
pub struct NetworkRequest {
    pub origin: Origin,
    pub settings: Vec<Setting>,
    /// Each `KIND,KEY=VALUE,…`.
    pub faults: Vec<String>,
    pub tolerated: Vec<String>,
    pub admit: Admit,
}

impl NetworkRequest {
    pub fn named(network: impl Into<PathBuf>) -> Self {
        Self { origin: Origin::Path(network.into()), ..Self::default() }
    }

    pub fn with_setting(&self, setting: impl Into<Setting>) -> Self {
        let mut request = self.clone();
        request.settings.push(setting.into());
        request
    }

    /// Whether it adds nothing to its origin.
    pub fn is_unchanged(&self) -> bool {
        self.settings.is_empty() && self.faults.is_empty() && self.tolerated.is_empty()
    }

    /// Empty for a network that has been read already.
    pub fn path(&self) -> &Path {
        match &self.origin {
            Origin::Unnamed => Path::new("six"),
            Origin::Path(path) => path,
            Origin::Read(_) => Path::new(""),
        }
    }

    /// For no job in particular.
    pub fn load(&self) -> Result<NetworkFile> {
        self.load_for(FaultUse::Unsettled)
    }

    /// It warns of the faults that such a job leaves out.
    pub fn load_for(&self, fault_use: FaultUse) -> Result<NetworkFile> {
        let file = match &self.origin {
            Origin::Read(file) if self.is_unchanged() && !fault_use.changes(&file.settings) => {
                NetworkFile { fault_use, ..file.clone() }
            }
            Origin::Read(file) => self.apply_to((*file.settings).clone(), &file.stem, fault_use)?,
            _ => {
                let stem = self.path().file_stem().unwrap_or_default().to_string_lossy();
                self.apply_to(Node::parse(&find(self.path())?)?, &stem, fault_use)?
            }
        };
        file.faults_left_out().into_iter().for_each(|fault| fault_use.warn_of(fault));
        Ok(file)
    }

    fn apply_to(&self, mut root: Node, stem: &str, fault_use: FaultUse) -> Result<NetworkFile> {
        // Faults first, so that a setting can reach into them.
        self.faults.iter().try_for_each(|spec| flags::add_fault(&mut root, spec))?;
        self.tolerated.iter().try_for_each(|spec| flags::add_tolerated(&mut root, spec))?;
        self.settings.iter().try_for_each(|setting| flags::apply_setting(&mut root, setting))?;
        let has_settled_faults = fault_use.changes(&root);
        fault_use.settle(&mut root);
        let file = NetworkFile::read(root, stem, self.path().parent().unwrap_or(Path::new("")), self.admit)?;
        Ok(NetworkFile { fault_use, has_settled_faults, ..file })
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
    fault_use: FaultUse,
    /// Whether some fault was meant for whichever job came, as one from a flag is.
    pub has_settled_faults: bool,
}

impl NetworkFile {
    /// Paths are taken from `folder`.
    pub fn read(mut settings: Node, stem: &str, folder: &Path, admit: Admit) -> Result<Self> {
        settings.check_format()?;
        expand_load_profile(&mut settings, folder)?;
        flags::spell_out_tolerated(&mut settings)?;
        load_table::parse_rows(&mut settings)?;
        let scenario = top_level::read(&settings, stem, folder, admit)?;
        if settings.get("name").is_none() {
            let name = Node::new("name", &settings.place, Value::Text(scenario.name.clone()));
            settings.entries_mut().insert(0, name);
        }
        resolved::inline(&mut settings, folder, &scenario.signals)?;
        Ok(Self {
            scenario: scenario.into(),
            stem: stem.into(),
            settings: settings.into(),
            fault_use: FaultUse::Unsettled,
            has_settled_faults: false,
        })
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

    /// The same with these settings, for the same job.
    pub fn changed(&self, settings: impl IntoIterator<Item = impl Into<Setting>>) -> Result<Self> {
        self.reread((*self.settings).clone(), settings.into_iter().map(Into::into).collect())
    }

    fn reread(&self, root: Node, settings: Vec<Setting>) -> Result<Self> {
        let file =
            NetworkRequest { settings, ..NetworkRequest::default() }.apply_to(root, &self.stem, self.fault_use)?;
        Ok(Self { has_settled_faults: self.has_settled_faults, ..file })
    }

    /// Those that its job does without, because of their `during`.
    pub fn faults_left_out(&self) -> Vec<&Fault> {
        self.scenario.faults.iter().filter(|fault| self.fault_use.leaves_out(fault)).collect()
    }

    /// The same with only these links, and without the faults that then have none to strike.
    pub fn with_links(&self, links: &[CandidateLink]) -> Result<Self> {
        let name = |agent: usize| toml::Value::from(self.scenario.structure.name(agent));
        let pairs = toml::Value::Array(links.iter().map(|link| link.ends.map(name).to_vec().into()).collect());
        let mut settings = vec![format!("communication.links={pairs}").into()];
        let mut root = (*self.settings).clone();
        let is_kept = |&[from, to]: &[End; 2]| {
            from.zip(to).is_none_or(|ends| {
                links.iter().flat_map(CandidateLink::directions).any(|link| link == <[_; 2]>::from(ends))
            })
        };
        let is_idle = |fault: &Fault| matches!(&fault.target, Target::Links(struck) if !struck.iter().any(is_kept));
        for entry in root.entries_mut() {
            match (&*entry.key, &mut entry.value) {
                ("fault", Value::List(tables)) => {
                    let mut faults = self.scenario.faults.iter();
                    tables.retain(|_| !faults.next().is_some_and(is_idle));
                }
                ("tolerate", Value::List(tables)) => {
                    tables.retain(|table| !tolerate::has_nothing_to_strike(table, &self.scenario, &is_idle));
                }
                ("communication", Value::Table(keys)) => keys.retain(|key| &*key.key != "one_way"),
                _ => {}
            }
        }
        settings.extend(links.iter().any(|link| link.is_one_way).then(|| "communication.one_way=true".into()));
        self.reread(root, settings)
    }

    /// Each microgrid's own keys but its name, as text.
    pub fn microgrid_settings(&self) -> impl Iterator<Item = Vec<(String, String)>> {
        self.settings.tables("microgrid").unwrap_or_default().iter().map(resolved::plain_entries)
    }

    /// Gives every agent every link, and frees every entry of K. Returns whether that changed anything.
    pub fn link_fully(&mut self) -> Result<bool> {
        let scenario = Arc::make_mut(&mut self.scenario);
        let structure = &mut scenario.structure;
        let agents = structure.subsystems.len();
        let before = structure.mask();
        structure.connect(vec![(0..agents).collect(); agents], &|_, _| true);
        flags::widen(Arc::make_mut(&mut self.settings));
        // `any-cut` now stands for more links.
        scenario.tolerated = tolerate::read(&self.settings, scenario, Path::new(""))?;
        Ok(scenario.structure.mask() != before)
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
