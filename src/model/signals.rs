//! The plant as it is seen from outside: its states, inputs and disturbances, with their names.

use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Signals {
    pub states: usize,
    pub inputs: usize,
    /// The agents measure this many of the first states, on which K acts. The others are hidden.
    pub outputs: usize,
    /// The states that the user's own weights refer to.
    pub weighed: Range<usize>,
    /// For each input, the most that it can be and can change in a tick. Empty if none has a limit.
    pub limits: Vec<[f64; 2]>,
    /// Names for the entries of [x; u; w], as in `mg1.frequency`.
    pub labels: Vec<String>,
    /// The order of those entries in a trajectory.
    pub columns: Vec<usize>,
    /// Of microgrids, one for each. Of a general plant, those that the user has named.
    pub frequencies: Vec<Frequency>,
}

impl Signals {
    /// The entries of [x; u] that a log has: the measurements, and then the commands.
    pub fn recorded(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.outputs).chain(self.states..self.states + self.inputs)
    }
}

/// A measurement that is a frequency's deviation.
#[derive(Clone, Debug)]
pub struct Frequency {
    /// Its agent's name, or its own label if that agent has several.
    pub name: String,
    pub state: usize,
    /// The Hz in one unit of it.
    pub scale: f64,
}
