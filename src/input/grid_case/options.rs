//! What the user says about a case, beside its files.

use crate::error::{Place, Result};
use crate::input::node::{Allowed, Node, Value};

/// A load step comes after this many seconds by default, so that a plot shows the rest before it.
const DEFAULT_STEP_TIME: f64 = 1.0;

/// The options as the user gives them, before they are parsed.
#[derive(Default, PartialEq)]
pub struct CaseOptions {
    pub per: Option<String>,
    /// Each step is written as `bus=B,size=MW,at=S`.
    pub load_steps: Vec<String>,
    pub frequency: Option<f64>,
    pub governors: Option<Governors>,
}

/// Whether the governors of a microgrid become a few units, or one for each response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Governors {
    Merged,
    Separate,
}

/// What each microgrid is made of.
#[derive(Clone, Copy, PartialEq)]
pub enum MicrogridPer {
    Generator,
    Area,
    Groups(usize),
}

#[derive(Clone)]
pub struct BusStep {
    pub bus: i64,
    pub size: f64,
    pub at: f64,
    pub place: Place,
}

impl CaseOptions {
    pub(super) fn per(&self) -> Result<Option<MicrogridPer>> {
        let read = |text: &String| match &text[..] {
            "generator" => Ok(MicrogridPer::Generator),
            "area" => Ok(MicrogridPer::Area),
            _ => text.parse().map(MicrogridPer::Groups).map_err(|_| {
                Place::flag("--per", text)
                    .error(format!("a microgrid cannot be made per `{text}`"))
                    .help("give generator, area, or a number of groups")
            }),
        };
        self.per.as_ref().map(read).transpose()
    }

    pub(super) fn load_steps(&self) -> Result<Vec<BusStep>> {
        self.load_steps.iter().map(|text| bus_step(text)).collect()
    }
}

fn bus_step(text: &str) -> Result<BusStep> {
    let (place, mut entries) = (Place::flag("--load-step", text), Vec::<Node>::new());
    for part in text.split(',') {
        let entry = part.split_once('=').filter(|(key, _)| entries.iter().all(|entry| *entry.key != *key.trim()));
        let refusal = || {
            place
                .error(format!("`{part}` is not of the form KEY=VALUE, or repeats a key"))
                .help("write it as in bus=7,size=20,at=1")
        };
        let (key, value) = entry.ok_or_else(refusal)?;
        entries.push(Node::new(key.trim(), &place, Value::Word(value.trim().into())));
    }
    let table = Node::new("this load step", &place, Value::Table(entries));
    Ok(BusStep {
        bus: table.only(&["bus", "size", "at"])?.require("bus")?.whole(0, u32::MAX as usize)? as i64,
        size: table.require("size")?.number(Allowed::Any)?,
        at: table.number_or("at", Allowed::NotNegative, DEFAULT_STEP_TIME)?,
        place,
    })
}
