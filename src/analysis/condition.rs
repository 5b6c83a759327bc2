//! A condition is the network under some lasting faults: cuts, crashes, trips, fixed delays and independent loss.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::agent_states::{EnlargedLoop, GatedEntry};
use super::closed_loop::Loop;
use super::effort::{Effort, admit, no_formula};
use super::model::Model;
use super::omissions::Omissions;
use super::signal_paths::{SignalPath, SignalPaths};
use crate::error::Result;
use crate::model::{
    Effect, Fault, Law, Role, Scenario, Side, Stability, StructuredGain, Subsystem, Tampering, Tick, whole_ticks,
};
use crate::numeric::{Complex, Matrix};

#[derive(Clone)]
pub struct Condition {
    /// The plant without the lines that have tripped.
    model: Arc<Model>,
    /// See [`EnlargedLoop::parts`]. Without states in the agents, there is one for each agent.
    subsystems: Arc<[Subsystem]>,
    gated: Arc<[GatedEntry]>,
    /// The ticks in one step of the model.
    period: Tick,
    /// For each agent, the link from each agent that it hears. A value that is lost on a link reads as zero.
    links: Vec<Vec<Transmission>>,
    /// The instruments, by side and agent. When an instrument loses a value, the last value stays in use.
    instruments: [Vec<Transmission>; 2],
    /// Whether an old state stands in for one that a link has lost.
    holds_states: bool,
    pub omissions: Omissions,
}

/// What one stretch of the path from a meter to a unit does to its messages.
#[derive(Clone, Copy, PartialEq)]
struct Transmission {
    /// The delay in ticks.
    delay: usize,
    /// The probability that a message arrives.
    arrival: f64,
}

/// Where a condition can be made worse.
#[derive(Clone, Copy, PartialEq)]
pub enum Channel {
    Links,
    Instruments(Side),
}

/// A gain in a condition. It is the source of every exact figure of a given gain.
pub struct LinearLoop {
    pub condition: Condition,
    /// The static gain that closes the loop, with rows and columns for the agents' own states.
    pub k: Matrix,
}

/// A gain's figures in the linear loop.
#[derive(Clone, Debug)]
pub struct Exact {
    /// Under loss, this is the radius of the mean loop.
    pub spectral_radius: f64,
    /// The cost, then each constrained quantity. `None` if the loop is not stable in mean square.
    pub values: Option<Vec<f64>>,
    pub omissions: Omissions,
}

impl Exact {
    pub fn stability(&self) -> Stability {
        Stability::decided(self.values.is_some())
    }
}

impl LinearLoop {
    /// Fails where no exact formula applies.
    pub fn new(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        Condition::new(scenario, faults)?.with_gain(scenario, gain)
    }

    /// The loop, if it describes the network under this `gain`.
    pub fn if_complete(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<Self> {
        (!Omissions::of(scenario).under(scenario, gain).has_limits()).then(|| Self::new(scenario, gain, faults).ok())?
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self) -> Result<Option<Vec<f64>>> {
        self.condition.values(&self.k)
    }

    pub fn exact(&self) -> Result<Exact> {
        let Self { condition, k } = self;
        Ok(Exact {
            values: self.values()?,
            spectral_radius: condition.closed_by(k)?.spectral_radius(k).powf(f64::from(condition.period).recip()),
            omissions: condition.omissions.clone(),
        })
    }

    /// The eigenvalues of one step. `None` if the queues make the loop too large for [`Effort::Search`].
    pub fn poles(&self) -> Option<Vec<Complex>> {
        let closed = self.condition.closed_by(&self.k).ok()?;
        Effort::Search.suits(closed.states()).then(|| closed.poles(&self.k))
    }
}

/// The first microgrid whose ∫ACE no agent uses, if the loop is stable but for those integrals. Its frequency then settles at an offset.
pub fn without_integral_action(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<usize> {
    let k = scenario.with_integrator(gain).laws.is_empty().then(|| gain.to_dense(&scenario.structure))?;
    let integrals = scenario.signals.with_role(Role::AceIntegral);
    let unused = Vec::from_iter(integrals.enumerate().filter(|&(_, state)| k.column(state).amax() == 0.0));
    let (first, mut model) = (unused.first()?.0, Model::under(scenario, faults).ok()?);
    unused.iter().for_each(|&(_, state)| model.a.column_mut(state).fill(0.0));
    Condition::on(model.into(), scenario, faults).ok()?.values(&k).ok()?.map(|_| first)
}

impl Condition {
    /// Fails where no exact formula applies.
    pub fn new(scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        if Omissions::of(scenario).has_thinning() {
            return Err(no_formula("sending less often or in fewer bits"));
        }
        Self::on(Arc::new(Model::under(scenario, faults)?), scenario, faults)
    }

    /// The condition, if it describes the network under any gain. Otherwise a job must simulate.
    pub fn if_complete(scenario: &Scenario, faults: &[Fault]) -> Option<Self> {
        (!Omissions::of(scenario).has_limits()).then(|| Self::new(scenario, faults).ok())?
    }

    /// Every linear loop is built here. The `model` must already lack any lines that trips among the `faults` open.
    pub fn on(model: Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        let subsystems = &scenario.structure.subsystems;
        let faults: Vec<_> = faults.iter().filter(|fault| fault.touches_states()).collect();
        if let Some(fault) = faults.iter().find(|fault| fault.window.end < Tick::MAX) {
            return Err(no_formula(&format!("the {}, since it ends", fault.label)));
        }
        let transmission = |strikes: &dyn Fn(&Fault) -> bool| {
            faults.iter().copied().filter(|fault| strikes(fault)).try_fold(Transmission::CLEAR, Transmission::under)
        };
        let instruments = |side: Side| {
            let of_agent = |agent| transmission(&|fault| fault.strikes_instrument(side, agent));
            (0..subsystems.len()).map(of_agent).collect::<Result<_>>()
        };
        let incoming = |(to, subsystem): (usize, &Subsystem)| {
            let link = |&from: &usize| {
                transmission(&|fault| {
                    fault.crashes(from) || fault.crashes(to) || from != to && fault.strikes([Some(from), Some(to)])
                })
            };
            subsystem.hears.iter().map(link).collect()
        };
        Ok(Self {
            model,
            subsystems: subsystems[..].into(),
            gated: Arc::new([]),
            period: 1,
            instruments: [instruments(Side::Sensor)?, instruments(Side::Actuator)?],
            links: subsystems.iter().enumerate().map(incoming).collect::<Result<_>>()?,
            holds_states: scenario.policy.hold_for >= scenario.policy.every,
            omissions: Omissions::of(scenario),
        })
    }

    /// Closes the loop with this `gain`, and adds any states that the agents have under it.
    pub fn with_gain(&self, scenario: &Scenario, gain: &StructuredGain) -> Result<LinearLoop> {
        let plain = Self { omissions: self.omissions.under(scenario, gain), ..self.clone() };
        let (gain, period) = (scenario.with_integrator(gain), scenario.control_period);
        if gain.laws.is_empty() {
            return Ok(LinearLoop { condition: plain, k: gain.to_dense(&scenario.structure) });
        }
        admit(self.model.a.nrows() + gain.laws.iter().map(Law::states).sum::<usize>())?;
        let lifted = (period > 1).then(|| self.model.lifted(period as usize)).transpose()?;
        let EnlargedLoop { model, k, parts, gated } =
            EnlargedLoop::new(lifted.as_ref().unwrap_or(&self.model), scenario, &gain);
        let condition = Self { model: model.into(), subsystems: parts.into(), gated: gated.into(), period, ..plain };
        Ok(LinearLoop { condition, k })
    }

    /// The ticks in one step of the loop. Only delays that are a multiple of this period have an exact formula.
    pub fn period(&self) -> Tick {
        self.period
    }

    pub fn has_agent_states(&self) -> bool {
        self.subsystems.len() > self.links.len()
    }

    /// A copy of the condition with more loss and delay on every link, sensor or actuator.
    pub fn worsened(&self, channel: Channel, loss: f64, delay: Tick) -> Self {
        let mut worse = self.clone();
        let worsen = |transmission: &mut Transmission| {
            transmission.arrival *= 1.0 - loss;
            transmission.delay += delay as usize;
        };
        match channel {
            Channel::Instruments(side) => worse.instruments[side as usize].iter_mut().for_each(worsen),
            Channel::Links => {
                for (to, links) in worse.links.iter_mut().enumerate() {
                    let heard = self.subsystems[to].hears.iter().zip(links);
                    heard.filter(|(from, _)| **from != to).for_each(|(_, link)| worsen(link));
                }
            }
        }
        worse
    }

    pub fn has_loss(&self) -> bool {
        self.links.iter().chain(&self.instruments).flatten().any(Transmission::is_lossy)
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self, k: &Matrix) -> Result<Option<Vec<f64>>> {
        self.closed_by(k)?.values_once(k).map(Model::finite).transpose()
    }

    /// The loop for a search among gains. The agents send once in `every` ticks.
    pub fn close(&self, every: Tick) -> Result<Loop> {
        if self.instruments.iter().flatten().any(Transmission::is_lossy) {
            return Err(no_formula("the best gain under loss on sensors or actuators"));
        }
        Loop::new(&self.model, self.paths(every as usize, &|_, _| true)?)
    }

    /// The loop for the gain `k` alone. A block of `k` that is zero needs no queue.
    pub(super) fn closed_by(&self, k: &Matrix) -> Result<Loop> {
        let is_used = |from: &Subsystem, to: &Subsystem| {
            to.inputs.iter().any(|&input| from.states.iter().any(|&state| k[(input, state)] != 0.0))
        };
        Loop::new(&self.model, self.paths(1, &is_used)?)
    }

    fn paths(&self, every: usize, is_used: &dyn Fn(&Subsystem, &Subsystem) -> bool) -> Result<SignalPaths> {
        if self.holds_states && self.links.iter().flatten().any(Transmission::is_lossy) {
            return Err(no_formula("loss while `hold_for` keeps old states in use"));
        }
        let (agents, parts, period) = (self.links.len(), self.subsystems.len(), self.period as usize);
        // An agent's own states pass no sensor and no actuator.
        let at = |side: Side, part: usize| *self.instruments[side as usize].get(part).unwrap_or(&Transmission::CLEAR);
        let mut between = vec![vec![SignalPath::default(); parts]; parts];
        let gating = BTreeSet::from_iter(self.gated.iter().map(|entry| entry.link.map(|agent| agents + agent)));
        for (to, receiver) in self.subsystems.iter().enumerate() {
            for (&sender, &link) in self.subsystems[to % agents].hears.iter().zip(&self.links[to % agents]) {
                for from in (sender..parts).step_by(agents) {
                    let transmissions = [at(Side::Sensor, from), link, at(Side::Actuator, to)];
                    let is_needed = is_used(&self.subsystems[from], receiver) || gating.contains(&[from, to]);
                    if !is_needed || transmissions.iter().any(|transmission| transmission.arrival == 0.0) {
                        continue;
                    }
                    // A fixed delay acts alike wherever it is.
                    let delay: usize = transmissions.iter().map(|transmission| transmission.delay).sum();
                    if transmissions.iter().any(|transmission| transmission.delay % period > 0)
                        || period > 1 && transmissions[0].is_lossy()
                    {
                        return Err(no_formula(
                            "a controller with states, under faults that fall between its control periods",
                        ));
                    }
                    if parts > agents && link.is_lossy() && transmissions[0].delay + link.delay > 0 {
                        return Err(no_formula("a controller with states, whose messages are both late and lossy"));
                    }
                    between[to][from] = SignalPath {
                        delay: delay / period,
                        ages: if from == to { 1 } else { every },
                        arrival: link.arrival,
                    };
                }
            }
        }
        let holds = self.instruments.each_ref().map(|transmissions| {
            let lossy = transmissions.iter().enumerate().filter(|(_, transmission)| transmission.is_lossy());
            lossy.map(|(agent, transmission)| (agent, transmission.arrival)).collect()
        });
        let is_clear = self
            .links
            .iter()
            .chain(&self.instruments)
            .flatten()
            .all(|transmission| *transmission == Transmission::CLEAR);
        Ok(SignalPaths::new(self.subsystems.clone(), between, holds, every, is_clear)
            .with_agent_states(agents, self.gated.clone()))
    }
}

impl Transmission {
    const CLEAR: Self = Self { delay: 0, arrival: 1.0 };

    fn is_lossy(&self) -> bool {
        self.arrival > 0.0 && self.arrival < 1.0
    }

    fn under(mut self, fault: &Fault) -> Result<Self> {
        match fault.effect {
            Effect::Cut | Effect::Crash => self.arrival = 0.0,
            Effect::Loss { probability } | Effect::Corrupt { probability } => self.arrival *= 1.0 - probability,
            Effect::Delay { least, jitter: 0.0 } => self.delay += whole_ticks(least) as usize,
            Effect::Tamper(Tampering::Replay { ticks }) => self.delay += ticks as usize,
            _ => return Err(no_formula(&format!("the {}", fault.label))),
        }
        Ok(self)
    }
}
