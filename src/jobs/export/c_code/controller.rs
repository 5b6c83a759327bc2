//! One agent's controller as the tables that its C code needs.

use crate::model::{Law, Policy, Scenario, StructuredGain, Tick, Tracking, nearest_tick, whole_ticks};
use crate::numeric::Matrix;

/// The code keeps the agent's own messages for this many seconds beyond the delays of the network's faults.
const SPARE_HISTORY: f64 = 1.0;

/// A controller's states have no unit that the network states.
pub const STATE_UNIT: &str = "unit of the state";

pub struct CController {
    /// The C names of this agent begin with this, and so do the names of its files.
    pub prefix: String,
    pub number: usize,
    pub name: String,
    pub dt: f64,
    pub policy: Policy,
    pub control_period: Tick,
    /// The law has K folded into it, and its message takes only the measurements that a device has.
    pub law: Law,
    /// The positions of those measurements among the agent's.
    pub measured: Vec<usize>,
    pub measurements: Vec<Signal>,
    pub commands: Vec<Signal>,
    /// The agents that it hears, and its own position among them.
    pub sources: Vec<Source>,
    pub own: usize,
    /// The numbers and the names of the agents that hear it.
    pub listeners: Vec<(usize, String)>,
    /// For how many ticks it keeps its own messages.
    pub history: Tick,
}

pub struct Signal {
    pub name: String,
    pub unit: String,
}

pub struct Source {
    pub number: usize,
    pub name: String,
    pub message: Vec<Signal>,
}

/// Keeps only what can end no comment, begin no trigraph and mark up no page.
pub fn harmless(text: &str) -> String {
    text.chars()
        .map(|letter| if letter.is_ascii_alphanumeric() || " .,-".contains(letter) { letter } else { '_' })
        .collect()
}

fn signal(scenario: &Scenario, entry: usize) -> Signal {
    let kind = scenario.signals.kinds[entry];
    let unit = kind.unit.replace('·', " ");
    Signal {
        name: harmless(scenario.own_name(entry)),
        unit: if kind.scale == 1.0 { unit } else { format!("{} {unit}", kind.scale) },
    }
}

impl CController {
    /// The `gain` must be as the agents run it. There is no controller if it has no laws.
    pub fn of(scenario: &Scenario, gain: &StructuredGain, agent: usize, plain_name: &str) -> Option<Self> {
        let (structure, [measured, commanded]) = (&scenario.structure, scenario.signals_of(agent));
        let mut law = gain.whole_law(structure, agent)?;
        let in_device =
            Vec::from_iter((0..measured.len()).filter(|&position| scenario.is_in_device(measured[position])));
        law.message = law
            .message
            .select_columns(&Vec::from_iter(in_device.iter().copied().chain(measured.len()..law.message.ncols())));
        let source = |(port, &number): (usize, &usize)| {
            let states = &structure.subsystems[number].states;
            let sent = (0..law.length(port) - states.len())
                .map(|state| Signal { name: format!("state {state}"), unit: STATE_UNIT.into() });
            let message = states.iter().map(|&entry| signal(scenario, entry)).chain(sent).collect();
            Source { number, name: harmless(structure.name(number)), message }
        };
        let longest_delay: f64 =
            scenario.faults.iter().chain(scenario.tolerated()).map(|fault| fault.effect.longest_delay()).sum();
        let history =
            [whole_ticks(longest_delay), scenario.policy.hold_for, nearest_tick(SPARE_HISTORY, scenario.dt), 2];
        Some(Self {
            prefix: format!("agent_{plain_name}"),
            number: agent,
            name: harmless(structure.name(agent)),
            dt: scenario.dt,
            policy: scenario.policy,
            control_period: scenario.control_period,
            measurements: in_device.iter().map(|&position| signal(scenario, measured[position])).collect(),
            measured: in_device,
            commands: commanded.into_iter().map(|entry| signal(scenario, entry)).collect(),
            sources: structure.subsystems[agent].hears.iter().enumerate().map(source).collect(),
            own: structure.own_port(agent),
            listeners: structure
                .links()
                .filter(|link| link[0] == agent)
                .map(|[_, to]| (to, harmless(structure.name(to))))
                .collect(),
            history: if law.delays_own { history.into_iter().fold(0, Tick::saturating_add).min(10_001) } else { 1 },
            law,
        })
    }

    pub fn widest_message(&self) -> usize {
        self.sources.iter().map(|source| source.message.len()).max().unwrap_or(0)
    }

    /// The weights on a source's message, and those on the agent's states while that message is fresh.
    pub fn while_heard(&self, port: usize) -> [Matrix; 2] {
        let (block, length) = (&self.law.on_heard[port], self.law.length(port));
        [block.columns(0, length).into(), block.columns(length, self.law.states()).into()]
    }

    /// The anti-windup, and the change of its state that raises the first command by one.
    pub fn anti_windup(&self) -> Option<(Tracking, f64)> {
        let tracking = self.law.tracking?;
        let slope = self.law.command_slope(self.own, tracking.state);
        Some((tracking, if slope == 0.0 { 0.0 } else { slope.recip() }))
    }
}
