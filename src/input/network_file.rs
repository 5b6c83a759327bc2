//! Finds a network file, applies the flags to it, and keeps what it said.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault_rule::FaultUse;
use super::flags::Setting;
use super::node::{Node, Value};
use super::permit::{FmuPermit, Permit};
use super::sections::draft::Admit;
use super::sections::load_profile::expand_load_profile;
use super::sections::outside::{COVARIANCE, ESTIMATED, THIRD_MOMENT};
use super::sections::{gain, load_table, tolerate, top_level};
use super::source::{self, read_text};
use super::{flags, resolved};
use crate::error::{Error, Result, Source};
use crate::model::{CandidateLink, End, Fault, OutsidePlant, Scenario, SimulatorSupply, StructuredGain, Target};
use crate::numeric::Matrix;

pub const BUILT_IN: [(&str, &str); 12] = [
    ("one-area", include_str!("../../topologies/one-area.toml")),
    ("two-area", include_str!("../../topologies/two-area.toml")),
    ("valley", include_str!("../../topologies/valley.toml")),
    ("island", include_str!("../../topologies/island.toml")),
    ("inverters", include_str!("../../topologies/inverters.toml")),
    ("four-dg", include_str!("../../topologies/four-dg.toml")),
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
    /// The user has named no network, so it is the paper's.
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
    /// Each fault is written as `KIND,KEY=VALUE,…`.
    pub faults: Vec<String>,
    pub tolerated: Vec<String>,
    /// Those of these texts that are shorthands add events.
    pub events: Vec<String>,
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

    /// Whether the request adds nothing to its origin.
    pub fn is_unchanged(&self) -> bool {
        self.settings.is_empty() && self.faults.is_empty() && self.tolerated.is_empty() && self.events.is_empty()
    }

    /// The path is empty for a network that has been read already.
    pub fn path(&self) -> &Path {
        match &self.origin {
            Origin::Unnamed => Path::new("six"),
            Origin::Path(path) => path,
            Origin::Read(_) => Path::new(""),
        }
    }

    /// Loads the network for no job in particular.
    pub fn load(&self) -> Result<NetworkFile> {
        self.load_for(FaultUse::Unsettled)
    }

    /// Warns of the faults that a job with this use for them leaves out.
    pub fn load_for(&self, fault_use: FaultUse) -> Result<NetworkFile> {
        let file = match &self.origin {
            Origin::Read(file) if self.is_unchanged() && !fault_use.changes(&file.settings) => {
                NetworkFile { fault_use, ..file.clone() }
            }
            Origin::Read(file) => {
                self.apply_to((*file.settings).clone(), &file.stem, fault_use)?.with_simulator_of(file)?
            }
            _ => {
                let stem = self.path().file_stem().unwrap_or_default().to_string_lossy();
                self.apply_to(Node::parse(&find(self.path())?)?, &stem, fault_use)?
            }
        };
        file.faults_left_out().into_iter().for_each(|fault| fault_use.warn_of(fault));
        Ok(file)
    }

    fn apply_to(&self, mut root: Node, stem: &str, fault_use: FaultUse) -> Result<NetworkFile> {
        // Faults are added first, so that a setting can reach into them.
        self.faults.iter().try_for_each(|spec| flags::add_fault(&mut root, spec))?;
        self.tolerated.iter().try_for_each(|spec| flags::add_tolerated(&mut root, spec))?;
        flags::spell_out_events(&mut root)?;
        self.events.iter().try_for_each(|spec| flags::add_event(&mut root, spec))?;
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
    /// The settings have the flags applied, and refer to no other file.
    settings: Arc<Node>,
    fault_use: FaultUse,
    /// Whether some fault was meant for whichever job came, as one from a flag is.
    pub has_settled_faults: bool,
}

impl NetworkFile {
    /// Paths are taken from `folder`.
    pub fn read(settings: Node, stem: &str, folder: &Path, admit: Admit) -> Result<Self> {
        Self::read_under(FmuPermit::Any, settings, stem, folder, admit)
    }

    fn read_under(permit: FmuPermit, mut settings: Node, stem: &str, folder: &Path, admit: Admit) -> Result<Self> {
        permit.admit(&settings)?;
        settings.check_format()?;
        expand_load_profile(&mut settings, folder)?;
        flags::spell_out_tolerated(&mut settings)?;
        flags::spell_out_events(&mut settings)?;
        load_table::parse_rows(&mut settings)?;
        let scenario = top_level::read(&settings, stem, folder, admit)?;
        if settings.get("name").is_none() {
            let name = Node::new("name", &settings.place, Value::Text(scenario.name.clone()));
            settings.entries_mut().insert(0, name);
        }
        resolved::inline(&mut settings, folder, &scenario)?;
        if let Some(fmu) = scenario.outside().and_then(|outside| outside.fmu.as_ref()) {
            permit.pin(&mut settings, fmu)?;
        }
        Ok(Self::new(scenario, settings, stem))
    }

    /// The `settings` must describe the `scenario`.
    pub(super) fn new(scenario: Scenario, settings: Node, stem: &str) -> Self {
        let (scenario, settings) = (scenario.into(), settings.into());
        Self { scenario, stem: stem.into(), settings, fault_use: FaultUse::Unsettled, has_settled_faults: false }
    }

    /// Reads what [`Self::to_toml`] wrote. It may come from another machine, so it can name no file.
    pub fn from_text(text: &str) -> Result<Self> {
        Self::from_text_with(text, &Permit::default())
    }

    /// Reads such a text, with whatever else the `permit` allows.
    pub fn from_text_with(text: &str, permit: &Permit) -> Result<Self> {
        let root = Node::parse(&source::built_in("the network", text))?;
        let file = Self::read_under(permit.fmu, root, "network", Path::new(source::NOWHERE), None)?;
        permit.simulator.iter().try_fold(file, |file, simulator| file.with_simulator(simulator.clone()))
    }

    pub(super) fn settings(&self) -> &Node {
        &self.settings
    }

    /// Whether the file gives a `dt`, rather than taking the default.
    pub fn states_dt(&self) -> bool {
        self.settings.get("dt").is_some()
    }

    /// What this process may do with the text of this network, or of a variant of it.
    pub fn permit(&self) -> Permit {
        let has_fmu = self.scenario.outside().is_some_and(|outside| outside.fmu.is_some());
        Permit { fmu: FmuPermit::of_host(has_fmu), simulator: self.scenario.attached_simulator().cloned() }
    }

    pub fn with_simulator(mut self, simulator: SimulatorSupply) -> Result<Self> {
        let outside = self.scenario.outside().filter(|outside| outside.fmu.is_none());
        let refusal = || {
            Error::input("this network has a plant of its own, so it takes no simulator")
                .help("give it a [plant] with weights, but with no matrices and no FMU")
        };
        let plant = OutsidePlant { simulator: Some(simulator), ..outside.ok_or_else(refusal)?.clone() };
        Arc::make_mut(&mut self.scenario).plant = Arc::new(plant);
        Ok(self)
    }

    /// Attaches any simulator that is attached to the `original`.
    pub fn with_simulator_of(self, original: &Self) -> Result<Self> {
        let Some(simulator) = original.scenario.attached_simulator() else { return Ok(self) };
        let shape =
            |Scenario { dt, signals, .. }: &Scenario| (*dt, signals.outputs, signals.inputs, signals.labels.len());
        if shape(&self.scenario) != shape(&original.scenario) {
            let message =
                "a setting cannot change `dt` or the number of signals, since the simulator would not know of it";
            return Err(Error::input(message).help("make a network from another simulator"));
        }
        self.with_simulator(simulator.clone())
    }

    /// Returns this network with these moments of the noise, which the risk then uses.
    pub fn with_estimates(&self, covariance: Matrix, third_moment: &[f64]) -> Result<Self> {
        let place = &self.settings.place;
        let third_moment = third_moment.iter().map(|&value| Node::new(THIRD_MOMENT, place, Value::Number(value)));
        let values =
            [(COVARIANCE, Value::Matrix(covariance.into())), (THIRD_MOMENT, Value::List(third_moment.collect()))];
        self.changed(
            values.map(|(key, value)| Setting { text: format!("plant.{ESTIMATED}.{key}="), value: Some(value) }),
        )
    }

    /// Whether the user has asked for the same in both, whatever a job has added.
    pub fn asks_the_same_as(&self, other: &Self) -> bool {
        let asked = |file: &Self| {
            let mut settings = (*file.settings).clone();
            flags::remove_from_plant(&mut settings, &[ESTIMATED, "fmu_checksum"]);
            // `power_unit` changes no figure, and older checkpoints hold built-in networks without it.
            settings.entries_mut().retain(|entry| &*entry.key != "power_unit");
            resolved::to_toml(&settings)
        };
        asked(self) == asked(other)
    }

    /// Reads a network file's text. Its paths start at the working folder.
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(Node::parse(&source::built_in("the network", text))?, "network", Path::new(""), None)
    }

    /// A network file that gives this scenario, and needs no flag and no other file but an FMU.
    pub fn to_toml(&self) -> String {
        resolved::to_toml(&self.settings)
    }

    /// Returns this network with these settings, for the same job.
    pub fn changed(&self, settings: impl IntoIterator<Item = impl Into<Setting>>) -> Result<Self> {
        self.reread((*self.settings).clone(), settings.into_iter().map(Into::into).collect())
    }

    fn reread(&self, root: Node, settings: Vec<Setting>) -> Result<Self> {
        let file =
            NetworkRequest { settings, ..NetworkRequest::default() }.apply_to(root, &self.stem, self.fault_use)?;
        Self { has_settled_faults: self.has_settled_faults, ..file }.with_simulator_of(self)
    }

    /// The faults that the job does without, because of their `during`.
    pub fn faults_left_out(&self) -> Vec<&Fault> {
        self.scenario.faults.iter().filter(|fault| self.fault_use.leaves_out(fault)).collect()
    }

    /// Returns this network with only these links, and without the faults that then have no link to strike.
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
                ("event", Value::List(events)) => {
                    let faults = events.iter_mut().flat_map(Node::entries_mut).filter(|entry| &*entry.key == "fault");
                    for Node { value, .. } in faults {
                        let Value::List(tables) = value else { continue };
                        tables.retain(|table| !tolerate::has_nothing_to_strike(table, &self.scenario, &is_idle));
                    }
                }
                ("communication", Value::Table(keys)) => keys.retain(|key| &*key.key != "one_way"),
                _ => {}
            }
        }
        settings.extend(links.iter().any(|link| link.is_one_way).then(|| "communication.one_way=true".into()));
        self.reread(root, settings)
    }

    /// The names of the file's own controllers.
    pub fn gain_names(&self) -> impl Iterator<Item = &str> {
        gain::tables(&self.settings).iter().map(|table| &*table.key)
    }

    fn gain_table(&self, name: &str) -> Option<&Node> {
        gain::tables(&self.settings).iter().find(|table| &*table.key == name)
    }

    /// `None` if the file has no controller of this `name`.
    pub fn named_gain(&self, name: &str) -> Option<Result<StructuredGain>> {
        Some(gain::read(self.gain_table(name)?, &self.settings, &self.scenario))
    }

    /// If the file gives the controller of this `name` its own links, those become the network's.
    pub fn take_links_of_gain(&mut self, name: &str) -> Result<()> {
        let Some(table) = self.gain_table(name).filter(|table| gain::has_own_links(table)) else { return Ok(()) };
        let Some(weights) = gain::averaging(table, &self.settings, &self.scenario)?.weights else { return Ok(()) };
        // The controller must not inherit the list that is about to replace the network's.
        let mut own = self.clone();
        let inherited =
            |key: &str| table.get(key).or(self.settings.get("communication")?.get(key)).map(|node| node.value.clone());
        for (key, value) in
            [("links", inherited("links")), ("one_way", inherited("one_way").or(Some(Value::Flag(false))))]
        {
            let text = format!("gain.{}.{key}=", toml::Value::from(name));
            flags::apply_setting(Arc::make_mut(&mut own.settings), &Setting { text, value })?;
        }
        let links =
            Vec::from_iter(weights.into_keys().map(|ends| CandidateLink { ends, is_one_way: true, price: 0.0 }));
        let relinked = own.with_links(&links)?;
        if relinked.scenario.faults.len() < self.scenario.faults.len() {
            tracing::warn!("`{name}` has its own links, so the faults on the network's other links are left out");
        }
        *self = relinked;
        Ok(())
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
        flags::link_fully(Arc::make_mut(&mut self.settings));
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
