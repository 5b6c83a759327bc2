//! A fault: what it does, and where and when it strikes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::structure::End;
use super::tick::Tick;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    Learning,
    #[default]
    Test,
}

#[derive(Clone, Debug)]
pub struct Fault {
    /// The fault's position among those of the scenario.
    pub number: usize,
    pub effect: Effect,
    pub target: Target,
    /// The values in each sender's messages that are falsified. The list is empty for other effects.
    pub signals: Vec<Range<usize>>,
    /// The window goes by the tick of sending: within each rollout, or on the coordinator's links since learning began.
    pub window: Range<Tick>,
    pub during: &'static [Phase],
    /// A tolerated fault has a turn, and strikes only the rollouts whose turn that is.
    pub turn: Option<Turn>,
    /// Whether the units keep their last command during a crash. Otherwise it falls to zero.
    pub holds_command: bool,
    /// Whether all the links that it strikes share their random draws, and so fail together.
    pub strikes_together: bool,
    /// The fault in words.
    pub label: String,
}

/// One of the conditions that a gain must tolerate. Condition 0 has none of their faults.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Turn {
    pub condition: usize,
    pub conditions: usize,
}

/// If the `faults` have all the conditions, those take their turns in the order of this list.
pub fn with_turns_as_listed(mut faults: Vec<Fault>) -> Vec<Fault> {
    let listed = 1 + faults.iter().filter(|fault| fault.turn.is_some()).count();
    let turns = faults.iter_mut().filter_map(|fault| fault.turn.as_mut()).filter(|turn| turn.conditions == listed);
    turns.zip(1..).for_each(|(turn, condition)| turn.condition = condition);
    faults
}

#[derive(Clone, Debug)]
pub enum Target {
    Every {
        state: bool,
        coordination: bool,
    },
    /// Each link is [from, to].
    Links(Vec<[End; 2]>),
    /// The fault strikes the links between groups. The list has each agent's group.
    Partition(Vec<usize>),
    Agent(usize),
    /// The fault strikes between the grid and one agent, or all agents.
    Instruments(Side, Option<usize>),
    /// The fault strikes the tie-lines with these numbers.
    Lines(Vec<usize>),
    /// The fault strikes the unit at this position among the plant's generators.
    Unit(usize),
}

/// An agent's two paths to the grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Sensor,
    Actuator,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Sensor, Self::Actuator];

    pub fn plural(self) -> &'static str {
        ["sensors", "actuators"][self as usize]
    }
}

impl Fault {
    /// A fault of the tests that lasts throughout, and falsifies no signal.
    pub fn lasting(effect: Effect, target: Target, label: String) -> Self {
        let (window, during) = (0..Tick::MAX, &[Phase::Test][..]);
        Self {
            number: 0,
            effect,
            target,
            signals: Vec::new(),
            window,
            during,
            turn: None,
            holds_command: false,
            strikes_together: false,
            label,
        }
    }

    pub fn strikes(&self, link: [End; 2]) -> bool {
        match (&self.target, link) {
            (Target::Every { state, .. }, [Some(_), Some(_)]) => *state,
            (Target::Every { coordination, .. }, _) => *coordination,
            (Target::Links(links), _) => links.contains(&link),
            (Target::Partition(groups), [Some(from), Some(to)]) => groups[from] != groups[to],
            (_, [Some(from), Some(to)]) => self.isolates(from) || self.isolates(to),
            _ => false,
        }
    }

    pub fn strikes_instrument(&self, side: Side, agent: usize) -> bool {
        matches!(self.target, Target::Instruments(struck, chosen) if struck == side && chosen.is_none_or(|chosen| chosen == agent))
            || side == Side::Actuator && (self.isolates(agent) || self.holds_command && self.crashes(agent))
    }

    /// An agent runs in all rollouts or in none. So a crash in only some of them cuts its links and its actuators.
    fn isolates(&self, agent: usize) -> bool {
        self.turn.is_some() && self.crashes(agent)
    }

    pub fn is_on_instruments(&self) -> bool {
        matches!((&self.target, self.turn), (Target::Instruments(..), _) | (Target::Agent(_), Some(_)))
            || self.holds_command
    }

    pub fn is_between_agents(&self) -> bool {
        self.touches_states() && matches!(self.target, Target::Every { .. } | Target::Links(_) | Target::Partition(_))
    }

    /// Whether the fault strikes the plant or its instruments, and not the agents or their links.
    pub fn is_in_the_plant(&self) -> bool {
        self.is_trip() || self.is_on_instruments()
    }

    pub fn is_trip(&self) -> bool {
        self.effect == Effect::Trip
    }

    pub fn opens(&self, line: usize) -> bool {
        matches!(&self.target, Target::Lines(lines) if lines.contains(&line))
    }

    pub fn stops(&self, unit: usize) -> bool {
        matches!(self.target, Target::Unit(own) if own == unit)
    }

    /// Whether the fault leaves a receiver without a new state now and then. A steady delay does not.
    pub fn leaves_short_gaps(&self) -> bool {
        match self.effect {
            Effect::Cut | Effect::Crash | Effect::Duplicate { .. } | Effect::Tamper(_) | Effect::Trip => false,
            Effect::Loss { probability } | Effect::Corrupt { probability } => probability > 0.0,
            Effect::Delay { least, jitter } => jitter > 0.0 || least > 0.0 && self.window.start > 0,
            Effect::Markov { outage, .. } => !outage,
            Effect::RateLimit { .. } | Effect::Trace(_) | Effect::Jam { .. } => true,
        }
    }

    /// Whether the fault goes on changing what it does, so that it disturbs a loop that would otherwise rest.
    pub fn keeps_changing(&self) -> bool {
        let is_periodic = matches!(self.effect, Effect::Jam { .. } | Effect::RateLimit { .. } | Effect::Trace(_));
        self.window.end == Tick::MAX && (self.effect.is_random() || is_periodic)
    }

    pub fn crashes(&self, agent: usize) -> bool {
        matches!(self.target, Target::Agent(crashed) if crashed == agent)
    }

    /// Whether the fault can change a control, and not only the coordination.
    pub fn touches_states(&self) -> bool {
        match &self.target {
            Target::Every { state, .. } => *state,
            Target::Links(links) => links.iter().any(|link| !link.contains(&None)),
            _ => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    Cut,
    Loss {
        probability: f64,
    },
    /// A chain of two states, stepped each tick, with a probability of loss in each: good, then bad.
    /// An `outage` takes both directions of a link down together.
    Markov {
        to_bad: f64,
        to_good: f64,
        loss: [f64; 2],
        outage: bool,
    },
    /// The delay is uniform from `least` to `least + jitter` ticks, and then rounded up.
    Delay {
        least: f64,
        jitter: f64,
    },
    /// A second copy arrives a tick after the first.
    Duplicate {
        probability: f64,
    },
    Corrupt {
        probability: f64,
    },
    /// A message takes this many ticks to send, plus some for each byte. At most `queue` may wait.
    RateLimit {
        per_message: f64,
        per_byte: f64,
        queue: f64,
    },
    Crash,
    /// Messages have the delays and the losses of a recording.
    Trace(LinkTrace),
    /// Drops everything in the first `jammed` ticks of each `period`, from the fault's start.
    Jam {
        period: f64,
        jammed: f64,
    },
    Tamper(Tampering),
    /// A trip opens a tie-line or takes a unit off the grid, and touches no message.
    Trip,
}

/// A change to the values in a message, which its receiver cannot see.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Tampering {
    /// `slope` is per tick since the fault's start.
    Offset {
        size: f64,
        slope: f64,
    },
    Scale {
        factor: f64,
    },
    Noise {
        std: f64,
    },
    /// The message has the values of so many ticks ago.
    Replay {
        ticks: Tick,
    },
    /// The angles are in radians: at the fault's start, and for each tick since then.
    Sine {
        size: f64,
        phase: f64,
        per_tick: f64,
    },
    /// Each point has the ticks since the fault's start, and what is added then. Straight lines join the points.
    Table(Arc<[[f64; 2]]>),
}

impl Tampering {
    /// What is added so many ticks after the fault's start, if that is all that happens and it is not random.
    pub fn false_signal(&self, age: Tick) -> Option<f64> {
        let age = f64::from(age);
        match self {
            Self::Offset { size, slope } => Some(size + slope * age),
            Self::Sine { size, phase, per_tick } => Some(size * (phase + per_tick * age).sin()),
            Self::Table(points) => {
                let later = points.partition_point(|point| point[0] <= age);
                let [from, to] = [points.get(later.saturating_sub(1))?, points.get(later).or(points.last())?];
                let share = if to[0] > from[0] { (age - from[0]) / (to[0] - from[0]) } else { 0.0 };
                Some(from[1] + share * (to[1] - from[1]))
            }
            Self::Scale { .. } | Self::Noise { .. } | Self::Replay { .. } => None,
        }
    }
}

impl Effect {
    /// Whether the effect only adds something bounded, and so leaves a linear loop as stable as it was.
    pub fn is_additive(&self) -> bool {
        use Tampering::{Noise, Offset, Sine, Table};
        matches!(self, Self::Tamper(Offset { slope: 0.0, .. } | Noise { .. } | Sine { .. } | Table(_)))
    }

    pub fn is_random(&self) -> bool {
        match self {
            Self::Delay { jitter, .. } => *jitter > 0.0,
            Self::Loss { .. } | Self::Markov { .. } | Self::Duplicate { .. } | Self::Corrupt { .. } => true,
            effect => matches!(effect, Self::Tamper(Tampering::Noise { .. })),
        }
    }

    /// The delay is in ticks.
    pub fn longest_delay(&self) -> f64 {
        match self {
            Self::Delay { least, jitter } => least + jitter,
            Self::RateLimit { queue, .. } => *queue,
            Self::Tamper(Tampering::Replay { ticks }) => f64::from(*ticks),
            Self::Trace(trace) => trace.events.iter().filter_map(|event| event.1).max().unwrap_or(0).into(),
            _ => 0.0,
        }
    }
}

/// What a real link did over time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkTrace {
    /// Each event has its tick, and the delay from then on. Without a delay, messages are lost.
    pub events: Arc<[(Tick, Option<Tick>)]>,
    /// After this many ticks, the trace begins again if it `repeats`. Otherwise its last event holds for ever.
    pub length: Tick,
    pub repeats: bool,
    /// Whether the user has yet to be told what happens at the end of this recording.
    pub may_end_unnoticed: bool,
}

impl LinkTrace {
    /// The event that holds in this tick, if one has begun.
    pub fn at(&self, tick: Tick) -> Option<&(Tick, Option<Tick>)> {
        let tick = if self.repeats { tick % self.length.max(1) } else { tick };
        self.events[..self.events.partition_point(|event| event.0 <= tick)].last()
    }
}
