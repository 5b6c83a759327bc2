//! What an agent does beyond u = −K y, if it has states of its own. PID, DAPI and both ways to integrate are all written as this.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tick::Tick;
use crate::numeric::Matrix;

/// The network file's `[controller]`.
#[derive(Clone, Copy, Debug)]
pub struct ControllerSettings {
    /// The time constant of a PID controller's filter, in seconds.
    pub derivative_filter: f64,
    /// Whether each agent sums the samples of ACE that it gets, in place of the meter's integral.
    pub is_sampled: bool,
    /// The tracking time, in seconds.
    pub anti_windup: Option<f64>,
    /// How many values a controller of the user's own sends with each measurement.
    pub sends: usize,
}

impl ControllerSettings {
    pub const DEFAULT: Self = Self { derivative_filter: 0.01, is_sampled: false, anti_windup: None, sends: 0 };
}

/// How a consensus controller treats its links.
#[derive(Clone, Debug, Default)]
pub struct Averaging {
    /// The weight of each link in use, which goes by [from, to]. With `None`, every link has the weight 1.
    pub weights: Option<BTreeMap<[usize; 2], f64>>,
    /// See [`Law::delays_own`].
    pub delays_own: bool,
}

/// An agent with the states z forms its message m from its measurement y. K acts on the messages that it hears, its own too. Then
///
/// ```text
/// [what it adds to u; the next z] = on_states · z + Σ (on_heard · [m; z] + on_own · its own m)
/// ```
///
/// The sum is over the messages that are fresh. So the agent's own terms drop out with a message, as when a stale
/// neighbour is left out of an average.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Law {
    /// This matrix takes [y; z] to m, which has an entry for each of y, and then the states that are sent.
    pub message: Matrix,
    pub on_states: Matrix,
    /// There is a matrix for each agent that this one hears.
    pub on_heard: Vec<Matrix>,
    /// So there is here, unless the list is empty.
    pub on_own: Vec<Matrix>,
    /// Whether `on_own` acts on the agent's message of the same tick as the one heard, and not on its newest.
    pub delays_own: bool,
    /// Outside these ticks, the agent keeps its states and its commands as they are.
    pub window: Range<Tick>,
    /// The ticks between two updates of z.
    pub period: Tick,
    /// The state that integrates in place of the meter's ∫ACE, if one does.
    pub integrator: Option<usize>,
    pub tracking: Option<Tracking>,
}

/// Back-calculation: while the first input is beyond its limits, a state is moved so that the input comes back to them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tracking {
    pub state: usize,
    /// The share of the excess command that one update takes out of the integrator.
    pub share: f64,
    pub range: [f64; 2],
    /// The most that the input can change between two updates.
    pub ramp: f64,
}

impl Law {
    /// Makes a law that adds nothing, and sends its first states. `messages` has the length of each message that the
    /// agent hears, and its own is at `own`.
    pub fn idle([measurements, inputs, states]: [usize; 3], messages: &[usize], own: usize, period: Tick) -> Self {
        Self {
            message: Matrix::identity(messages[own], measurements + states),
            on_states: Matrix::zeros(inputs + states, states),
            on_heard: messages.iter().map(|length| Matrix::zeros(inputs + states, length + states)).collect(),
            on_own: Vec::new(),
            delays_own: false,
            window: 0..Tick::MAX,
            period,
            integrator: None,
            tracking: None,
        }
    }

    pub fn states(&self) -> usize {
        self.on_states.ncols()
    }

    pub fn inputs(&self) -> usize {
        self.on_states.nrows() - self.states()
    }

    pub fn measurements(&self) -> usize {
        self.message.ncols() - self.states()
    }

    /// The length of the message from one of the agents that this one hears.
    pub fn length(&self, port: usize) -> usize {
        self.on_heard[port].ncols() - self.states()
    }

    /// What a unit of one `state` adds to the first command. The agent's own message is at `own` among those heard.
    pub fn command_slope(&self, own: usize, state: usize) -> f64 {
        let (block, sent) = (&self.on_heard[own], self.message.column(self.measurements() + state));
        let by_message: f64 = sent.iter().enumerate().map(|(entry, sent)| block[(0, entry)] * sent).sum();
        by_message + self.on_states[(0, state)] + block[(0, sent.len() + state)]
    }

    /// The block of `on_own` that goes with one of the agents heard. The blocks are made if there are none.
    pub fn own_block(&mut self, port: usize) -> &mut Matrix {
        self.on_own.resize(self.on_heard.len(), Matrix::zeros(self.on_states.nrows(), self.message.nrows()));
        &mut self.on_own[port]
    }

    /// Adds a state that keeps its value and is not sent, and returns its number.
    pub fn add_state(&mut self) -> usize {
        let (state, row) = (self.states(), self.on_states.nrows());
        self.message.resize_horizontally_mut(self.message.ncols() + 1, 0.0);
        for matrix in self.on_heard.iter_mut().chain([&mut self.on_states]) {
            matrix.resize_mut(row + 1, matrix.ncols() + 1, 0.0);
        }
        self.on_own.iter_mut().for_each(|matrix| matrix.resize_vertically_mut(row + 1, 0.0));
        self.on_states[(row, state)] = 1.0;
        state
    }

    /// Whether a decoded law suits an agent with so many `inputs`, which hears measurements of these `widths`.
    pub fn fits(&self, inputs: usize, widths: &[usize], own: usize) -> bool {
        let states = self.states();
        let block_fits =
            |(block, width): (&Matrix, &usize)| block.nrows() == inputs + states && block.ncols() >= width + states;
        self.on_states.nrows() == inputs + states
            && self.on_heard.len() == widths.len()
            && self.on_heard.iter().zip(widths).all(block_fits)
            && self.message.shape() == (self.length(own), widths[own] + states)
            && [0, widths.len()].contains(&self.on_own.len())
            && self.on_own.iter().all(|block| block.shape() == (inputs + states, self.message.nrows()))
            && self.period > 0
            && self.tracking.is_none_or(|tracking| tracking.state < states && inputs > 0)
    }
}
