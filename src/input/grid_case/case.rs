//! A power-flow case, whatever its format, with only the equipment that is in service; and what an import omits or guesses.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::error::{Error, Place, Result};

#[derive(Default)]
pub struct Case {
    /// The system base in MVA. Impedances are per unit of it, and powers are in MW.
    pub base_power: f64,
    pub frequency: Option<f64>,
    pub buses: Vec<CaseBus>,
    pub generators: Vec<CaseGenerator>,
    pub branches: Vec<CaseBranch>,
    pub area_names: HashMap<i64, String>,
    /// The bus and the identifier of each generator that is out of service.
    pub idle_generators: HashSet<(i64, String)>,
    pub omissions: Omissions,
    /// Further things that the user must know about how the case was read.
    pub remarks: Vec<String>,
    /// The position in `buses` for each bus number, or `None` if that bus is out of service.
    positions: HashMap<i64, Option<usize>>,
}

#[derive(Clone, Default)]
pub struct CaseBus {
    /// The number is 0 for the star point of a transformer.
    pub number: i64,
    pub name: String,
    pub area: i64,
    /// The base voltage is 0 if the case does not give it.
    pub base_kv: f64,
    /// The voltage is per unit, and its angle is in degrees.
    pub voltage: f64,
    pub angle: f64,
    pub load: f64,
    /// Whether the bus is of type 1, at which PSS/E runs no generator.
    pub is_load_bus: bool,
}

#[derive(Default)]
pub struct CaseGenerator {
    pub bus: usize,
    pub id: String,
    pub output: f64,
    pub most_output: f64,
    /// The machine's own base, in MVA.
    pub base_power: f64,
    /// The reactances of the machine, and of a step-up transformer that the case does not list apart, on the machine's
    /// base.
    pub source_reactance: f64,
    pub step_up_reactance: f64,
    /// Whether the case marks the generator as wind or solar.
    pub is_converter: bool,
    /// Whether the governor may raise the power, and lower it. A generator on base load may do neither.
    pub may_rise: bool,
    pub may_fall: bool,
}

impl CaseGenerator {
    pub fn is_on_base_load(&self) -> bool {
        !self.may_rise && !self.may_fall
    }
}

/// An impedance between two ideal transformers.
pub struct CaseBranch {
    pub ends: [usize; 2],
    pub resistance: f64,
    pub reactance: f64,
    pub ratios: [f64; 2],
    /// The angle by which the first end leads when nothing flows, in degrees.
    pub shift: f64,
}

/// A count for each kind of thing, by the name that the user sees.
pub type Counts = BTreeMap<String, usize>;

/// Counts of what the files have and the network leaves out.
#[derive(Default)]
pub struct Omissions {
    pub out_of_service: Counts,
    pub not_modelled: Counts,
    /// The records of dynamic data that are left out, by their model.
    pub records: Counts,
}

pub fn count(counted: &mut Counts, what: &str) {
    *counted.entry(what.into()).or_default() += 1;
}

impl Case {
    pub fn new(base_power: f64, frequency: Option<f64>) -> Self {
        Self { base_power, frequency, ..Self::default() }
    }

    /// Returns `None` if another bus has the same number.
    pub fn add_bus(&mut self, bus: CaseBus, is_in_service: bool) -> Option<()> {
        self.positions.insert(bus.number, is_in_service.then_some(self.buses.len())).is_none().then_some(())?;
        match is_in_service {
            true => self.buses.push(bus),
            false => count(&mut self.omissions.out_of_service, "buses"),
        }
        Some(())
    }

    /// The position of the bus with this number, or `None` if it is out of service.
    pub fn bus(&self, number: i64, refusal: impl FnOnce(String) -> Error) -> Result<Option<usize>> {
        self.positions.get(&number).copied().ok_or_else(|| refusal(format!("the case has no bus {number}")))
    }

    pub fn bus_in_service(&self, number: i64, place: &Place) -> Result<usize> {
        let position = self.bus(number, |message| place.error(message).help("give a bus by its number in the case"))?;
        position.ok_or_else(|| place.error(format!("bus {number} is out of service")).help("give another"))
    }

    /// An end is `None` if its bus is out of service.
    pub fn add_branch(&mut self, ends: [Option<usize>; 2], is_in_service: bool, branch: CaseBranch) {
        match ends {
            [Some(first), Some(second)] if is_in_service => {
                self.branches.push(CaseBranch { ends: [first, second], ..branch })
            }
            _ => count(&mut self.omissions.out_of_service, "branches"),
        }
    }

    /// `bus` is `None` if the generator or its bus is out of service.
    pub fn add_generator(&mut self, number: i64, bus: Option<usize>, generator: CaseGenerator) {
        match bus {
            Some(bus) if !self.buses[bus].is_load_bus => self.generators.push(CaseGenerator { bus, ..generator }),
            _ => {
                let what = if bus.is_some() { "generators at a load bus (type 1)" } else { "generators" };
                count(&mut self.omissions.out_of_service, what);
                self.idle_generators.insert((number, generator.id));
            }
        }
    }
}

impl CaseBranch {
    /// A line without a transformer. [`Case::add_branch`] fills in its ends.
    pub fn line(resistance: f64, reactance: f64) -> Self {
        Self { ends: [0; 2], resistance, reactance, ratios: [1.0; 2], shift: 0.0 }
    }
}

/// A way in which a generator's model departs from its data. The user is told of each.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guess {
    NoRecord,
    UnreadInverter,
    TypicalMachine,
    TypicalGovernor,
    TypicalReactance,
    InfiniteBus,
    NoPower,
    NegativeDamping,
    Isochronous,
    ShortLag,
    IdleShaft,
    AtLimit,
    BaseLoad,
    OneSidedDroop,
    DeadBand,
    PowerController,
    Blocked,
    BlockedDownward,
    UnstableGovernor,
}

impl Guess {
    pub fn where_true<const N: usize>(guesses: [(Self, bool); N]) -> Vec<Self> {
        guesses.into_iter().filter(|guess| guess.1).map(|guess| guess.0).collect()
    }
}
