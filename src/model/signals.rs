//! The plant as it is seen from outside: its states, inputs and disturbances, each with a name, a role and a unit.

use std::ops::Range;

/// The frequency deviation, in Hz, beyond which real generators trip and the model no longer means anything.
pub const TRIP_DEVIATION: f64 = 2.5;

#[derive(Clone, Debug)]
pub struct Signals {
    pub states: usize,
    pub inputs: usize,
    /// The agents measure this many of the first states, on which K acts. The other states are hidden.
    pub outputs: usize,
    /// The states that the user's own weights refer to.
    pub weighed: Range<usize>,
    /// The largest size of each input, and its largest change in a tick. The list is empty if no input has a limit.
    pub limits: Vec<[f64; 2]>,
    /// The name of each entry of [x; u; w], as in `mg1.frequency`.
    pub labels: Vec<String>,
    /// The role and the unit of each of those entries.
    pub kinds: Vec<SignalKind>,
    /// The order of those entries in a trajectory.
    pub columns: Vec<usize>,
    /// The signals whose role is [`Role::Frequency`], in the order in which the gauges report them.
    pub frequencies: Vec<Frequency>,
}

impl Signals {
    /// The entries of [x; u] that a log has: the measurements, and then the commands.
    pub fn recorded(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.outputs).chain(self.states..self.states + self.inputs)
    }

    /// The entries of [x; u; w] that have this role.
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.kinds.len()).filter(move |&entry| self.kinds[entry].role == role)
    }

    pub fn has(&self, role: Role) -> bool {
        self.with_role(role).next().is_some()
    }
}

/// What a signal stands for. Gauges, plots and controllers find a signal by its role, and never by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The deviation of a frequency.
    Frequency,
    /// All the power that an agent's generators give.
    Generation,
    /// The net export of an agent's area over its tie-lines.
    TieFlow,
    /// The integral of the area control error, as a meter in the plant keeps it.
    AceIntegral,
    /// The command of secondary control, which is its agent's first input.
    AgcCommand,
    /// A state, power or command of one generator.
    OfGenerator,
    /// The deviation of an inverter's voltage from the nominal one, and that of its bus.
    Voltage,
    BusVoltage,
    ReactivePower,
    /// The commands of an inverter, which shift its two droop lines.
    FrequencySetpoint,
    VoltageSetpoint,
    /// By how much an inverter misses the nominal voltage and its shares of its island's powers. These are zero while it is off the grid.
    VoltageError,
    PowerError,
    ReactivePowerError,
    Load,
    /// The plant does not say what the signal stands for.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct SignalKind {
    pub role: Role,
    /// The unit in which reports show the signal.
    pub unit: &'static str,
    /// A value of the signal times this factor is in that unit.
    pub scale: f64,
    /// What a frequency of 1 Hz adds to its agent's area control error, if that is known. Other signals have no bias.
    pub bias: Option<f64>,
}

impl SignalKind {
    pub const UNKNOWN: Self = Self::new(Role::Unknown, "in the plant's own units");

    pub const fn new(role: Role, unit: &'static str) -> Self {
        Self { role, unit, scale: 1.0, bias: None }
    }
}

/// A measurement that is a frequency's deviation.
#[derive(Clone, Debug)]
pub struct Frequency {
    /// The name of the agent that measures it, or the signal's label if that agent measures several frequencies.
    pub name: String,
    pub state: usize,
    /// A value of the state times this factor is in Hz.
    pub scale: f64,
}

/// The unit in which a network gives its powers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PowerUnit {
    Megawatt,
    Kilowatt,
    PerUnit,
    /// Only an AC network has this unit.
    Watt,
}

impl PowerUnit {
    pub const ALL: [Self; 3] = [Self::Megawatt, Self::Kilowatt, Self::PerUnit];

    pub fn symbol(self) -> &'static str {
        ["MW", "kW", "pu", "W"][self as usize]
    }

    pub fn energy_symbol(self) -> &'static str {
        ["MW·s", "kW·s", "pu·s", "W·s"][self as usize]
    }

    /// How many of this unit make a MW. Per unit has no base, so a table's megawatts are taken as they stand.
    pub fn per_megawatt(self) -> f64 {
        [1.0, 1e3, 1.0, 1e6][self as usize]
    }
}
