//! Reads `modelDescription.xml`, and finds variables by name.

use std::ffi::CStr;

use roxmltree::{Document, Node as XmlNode};

use crate::numeric::sort_by;

/// The limit on the elements of all variables together.
const MOST_ELEMENTS: usize = 2_000_000;
const MOST_SUGGESTIONS: usize = 4;
/// The standard's categories of the log for what has gone wrong.
const FAULT_CATEGORIES: [&CStr; 4] = [c"logStatusWarning", c"logStatusDiscard", c"logStatusError", c"logStatusFatal"];

#[derive(Clone, Copy, PartialEq)]
pub enum FmiVersion {
    Two,
    Three,
}

pub struct ModelDescription {
    pub version: FmiVersion,
    /// The name of the FMU's shared library.
    pub identifier: String,
    /// The GUID or instantiation token, which ties the library to this description.
    pub token: String,
    /// The variables that hold numbers or booleans.
    pub variables: Vec<FmuVariable>,
    /// The name and the value reference of each text that can be set before a rollout.
    pub texts: Vec<(String, u32)>,
    /// The step of its solver in seconds, if it declares a fixed one.
    pub fixed_step: Option<f64>,
    /// Whether the library must be loaded anew for each instance.
    pub is_single_use: bool,
    /// Those of the [`FAULT_CATEGORIES`] that the FMU has.
    pub fault_categories: Vec<&'static CStr>,
}

pub struct FmuVariable {
    name: String,
    pub reference: u32,
    pub kind: NumberKind,
    causality: String,
    variability: String,
    has_start: bool,
    /// The length of each axis, and so empty for a scalar. FMI 2 has only scalars, with names such as `w[1]`.
    dimensions: Vec<usize>,
    /// The start value of each element, with the last index changing fastest. It is zero where none is given.
    pub start: Vec<f64>,
}

/// A type of C, by its name in FMI 3.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberKind {
    Float64,
    Float32,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Boolean,
}

impl NumberKind {
    pub const ALL: [Self; 11] = {
        use NumberKind::*;
        [Float64, Float32, Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Boolean]
    };

    /// The type's name in XML tags and in the names of functions.
    pub fn name(self, version: FmiVersion) -> String {
        match (version, self) {
            (FmiVersion::Two, Self::Float64) => "Real".into(),
            (FmiVersion::Two, Self::Int32) => "Integer".into(),
            _ => format!("{self:?}"),
        }
    }

    fn of_tag(tag: &str, version: FmiVersion) -> Option<Self> {
        match (tag, version) {
            ("Enumeration", FmiVersion::Two) => Some(Self::Int32),
            ("Enumeration", FmiVersion::Three) => Some(Self::Int64),
            _ => Self::ALL.into_iter().find(|kind| kind.name(version) == tag),
        }
    }
}

/// One number of a variable.
#[derive(Clone, Copy, PartialEq)]
pub struct FmuElement {
    pub variable: usize,
    pub index: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum VariableUse {
    Read,
    /// The variable is set in each tick.
    Driven,
    /// The variable is set before each rollout.
    Preset,
}

impl FmuVariable {
    fn allows(&self, wanted: VariableUse) -> bool {
        match wanted {
            VariableUse::Read => true,
            VariableUse::Driven => {
                self.causality == "input" || self.causality == "parameter" && self.variability == "tunable"
            }
            VariableUse::Preset => self.has_start && self.variability != "constant",
        }
    }

    /// Whether it may set the size of arrays.
    pub fn is_structural(&self) -> bool {
        self.causality == "structuralParameter"
    }

    fn element_name(&self, mut index: usize) -> String {
        let mut positions = Vec::new();
        for length in self.dimensions.iter().rev() {
            positions.insert(0, (index % length + 1).to_string());
            index /= length;
        }
        if positions.is_empty() { self.name.clone() } else { format!("{}[{}]", self.name, positions.join(",")) }
    }
}

impl ModelDescription {
    /// The `structure` has the value references and the values of structural parameters that differ from their start values.
    pub fn parse(xml: &[u8], structure: &[(u32, f64)]) -> Result<Self, String> {
        // Some exporters write Latin-1.
        let text = std::str::from_utf8(xml).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(xml).0, Into::into);
        let document = Document::parse(&text).map_err(|cause| format!("its description is no valid XML: {cause}"))?;
        let root = document.root_element();
        let (version, token) = match root.attribute("fmiVersion").unwrap_or("?") {
            version if version.starts_with("2.") => (FmiVersion::Two, "guid"),
            version if version.starts_with("3.") && !version.contains("alpha") && !version.contains("beta") => {
                (FmiVersion::Three, "instantiationToken")
            }
            version => return Err(format!("it is of FMI {version}")),
        };
        let child = |tag: &str| root.children().find(|node| node.has_tag_name(tag));
        let interface = child("CoSimulation").ok_or("it has no interface for co-simulation, and so no solver")?;
        let nodes =
            Vec::from_iter(child("ModelVariables").iter().flat_map(XmlNode::children).filter(XmlNode::is_element));
        let (mut variables, mut elements_left) = (Vec::new(), MOST_ELEMENTS);
        for &node in &nodes {
            let aliases = node.children().filter(|child| child.has_tag_name("Alias"));
            for name in [node].into_iter().chain(aliases).filter_map(|named| named.attribute("name")) {
                variables.extend(variable(name, node, (&nodes, structure), version, &mut elements_left)?);
            }
        }
        let categories = Vec::from_iter(
            child("LogCategories").iter().flat_map(XmlNode::children).filter_map(|node| node.attribute("name")),
        );
        let is_declared = |category: &&CStr| categories.iter().any(|name| name.as_bytes() == category.to_bytes());
        let fixed_step = interface.attribute("fixedInternalStepSize").and_then(|step| step.trim().parse::<f64>().ok());
        Ok(Self {
            texts: nodes.iter().copied().filter_map(settable_text).collect(),
            fixed_step: fixed_step.filter(|step| step.is_normal() && *step > 0.0),
            is_single_use: matches!(interface.attribute("canBeInstantiatedOnlyOncePerProcess"), Some("true" | "1")),
            fault_categories: FAULT_CATEGORIES.into_iter().filter(is_declared).collect(),
            version,
            identifier: interface.attribute("modelIdentifier").ok_or("it has no `modelIdentifier`")?.into(),
            token: root.attribute(token).unwrap_or_default().into(),
            variables,
        })
    }

    pub fn name_of(&self, element: FmuElement) -> String {
        self.variables[element.variable].element_name(element.index)
    }

    /// The numbers in the brackets at the end of the element's name. An index that is a word counts as 0.
    pub fn indices_of(&self, element: FmuElement) -> Vec<i64> {
        let name = self.name_of(element);
        let brackets = name.strip_suffix(']').and_then(|name| name.rsplit_once('['));
        brackets
            .iter()
            .flat_map(|(_, indices)| indices.split(','))
            .map(|index| index.trim().parse().unwrap_or(0))
            .collect()
    }

    pub fn start_of(&self, element: FmuElement) -> f64 {
        self.variables[element.variable].start[element.index]
    }

    fn elements(&self, is_wanted: impl Fn(&FmuVariable) -> bool) -> impl Iterator<Item = FmuElement> {
        let wanted = self.variables.iter().enumerate().filter(move |(_, variable)| is_wanted(variable));
        wanted.flat_map(|(variable, own)| (0..own.start.len()).map(move |index| FmuElement { variable, index }))
    }

    /// Finds the element with this name, or all elements of the array with this name in the order of the file. An error
    /// has its cause, and a hint with the nearest names.
    pub fn find(&self, name: &str, wanted: VariableUse) -> Result<Vec<FmuElement>, [String; 2]> {
        let bare = |name: &str| name.replace(' ', "");
        let is_named = |element: &FmuElement| {
            let own = self.name_of(*element);
            bare(&own) == bare(name)
                || own.strip_suffix(']').and_then(|own| own.rsplit_once('[')).is_some_and(|own| own.0 == name)
        };
        let stem = |name: &str| bare(name.split('[').next().unwrap_or_default());
        let found = Vec::from_iter(self.elements(|variable| stem(&variable.name) == stem(name)).filter(is_named));
        let cause = match found.iter().map(|element| &self.variables[element.variable]).find(|own| !own.allows(wanted))
        {
            None if !found.is_empty() => return Ok(found),
            None => format!("the FMU has no number called `{name}`"),
            Some(variable) => format!("`{name}` cannot be set: its causality is {}", variable.causality),
        };
        let given: String = name.to_lowercase().chars().take(200).collect();
        let scored = |name: String| (strsim::normalized_damerau_levenshtein(&given, &name.to_lowercase()), name);
        let names =
            self.elements(|variable| variable.allows(wanted)).take(100_000).map(|element| self.name_of(element));
        let mut nearest = Vec::from_iter(names.map(scored));
        sort_by(&mut nearest, |a, b| b.0.total_cmp(&a.0));
        let nearest =
            Vec::from_iter(nearest.iter().take(MOST_SUGGESTIONS).map(|(_, name)| format!("`{name}`"))).join(", ");
        match nearest.is_empty() {
            true => Err([cause, "no variable of it would do here".into()]),
            false => Err([cause, format!("the nearest names that would do are {nearest}")]),
        }
    }
}

/// Returns `None` if the variable holds no numbers. Its number of elements is subtracted from `elements_left`.
fn variable(
    name: &str,
    node: XmlNode,
    (all, structure): (&[XmlNode], &[(u32, f64)]),
    version: FmiVersion,
    elements_left: &mut usize,
) -> Result<Option<FmuVariable>, String> {
    let flaw = |what: &str| format!("the {what} of its variable `{name}` cannot be read");
    let typed = if version == FmiVersion::Two { node.first_element_child().unwrap_or(node) } else { node };
    let Some(kind) = NumberKind::of_tag(typed.tag_name().name(), version) else { return Ok(None) };
    let length = |dimension: XmlNode| {
        let is_its_size = |other: &&XmlNode| other.attribute("valueReference") == dimension.attribute("valueReference");
        let given = structure.iter().find(|(reference, _)| Some(*reference) == value_reference(dimension));
        let usual = || {
            dimension
                .attribute("start")
                .or_else(|| all.iter().find(is_its_size)?.attribute("start"))?
                .trim()
                .parse()
                .ok()
        };
        given.map(|(_, length)| *length as usize).or_else(usual)
    };
    let dimensions = node.children().filter(|child| child.has_tag_name("Dimension")).map(length);
    let dimensions: Vec<usize> = dimensions.collect::<Option<_>>().ok_or_else(|| flaw("size"))?;
    let count = dimensions.iter().fold(1, |count: usize, length| count.saturating_mul(*length));
    *elements_left =
        elements_left.checked_sub(count).ok_or_else(|| format!("it has more than {MOST_ELEMENTS} numbers"))?;
    let number = |word: &str| word.parse().ok().or(word.parse::<bool>().ok().map(f64::from));
    let given = typed.attribute("start").unwrap_or("0").split_whitespace().map(number);
    let given: Vec<f64> = given.collect::<Option<_>>().ok_or_else(|| flaw("start value"))?;

    Ok(Some(FmuVariable {
        name: name.into(),
        reference: value_reference(node).ok_or_else(|| flaw("value reference"))?,
        kind,
        causality: node.attribute("causality").unwrap_or("local").into(),
        variability: node.attribute("variability").unwrap_or_default().into(),
        has_start: typed.has_attribute("start"),
        dimensions,
        // A single start value stands for all elements.
        start: (0..count).map(|index| given.get(index).or(given.last()).copied().unwrap_or(0.0)).collect(),
    }))
}

fn value_reference(node: XmlNode) -> Option<u32> {
    node.attribute("valueReference")?.trim().parse().ok()
}

/// Returns `None` unless the variable is one text that can be set.
fn settable_text(node: XmlNode) -> Option<(String, u32)> {
    let has = |tag: &str| node.children().any(|child| child.has_tag_name(tag));
    let is_text = (node.has_tag_name("String") || has("String")) && !has("Dimension");
    let is_settable = matches!(node.attribute("causality"), Some("parameter" | "input"));
    (is_text && is_settable).then_some((node.attribute("name")?.into(), value_reference(node)?))
}
