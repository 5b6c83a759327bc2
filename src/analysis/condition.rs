//! A condition is the network under some lasting faults: cuts, crashes, trips, fixed delays and independent loss.
//! It keeps the periods of the commands, the messages and the instruments.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::agent_states::{EnlargedLoop, GatedEntry, SampledIntegrators};
use super::closed_loop::{Dynamics, Loop};
use super::effort::{Effort, admit, no_formula};
use super::model::Model;
use super::omissions::{Omission, Omissions};
use super::operating_point::rest_under;
use super::schedule::{Schedule, Timing, common_period, least_common_multiple, periodic_model};
use super::signal_paths::{SignalPath, SignalPaths};
use crate::error::{Error, Result};
use crate::model::{
    Effect, Fault, Law, Loading, MOST_EXACT_STATES, Role, Scenario, Side, Stability, StructuredGain, Subsystem,
    Tampering, Tick, whole_ticks,
};
use crate::numeric::{Complex, Matrix};

#[derive(Clone)]
pub struct Condition {
    /// The plant without the lines that have tripped.
    model: Arc<Model>,
    /// See [`EnlargedLoop::parts`]. Without states in the agents, there is one for each agent.
    subsystems: Arc<[Subsystem]>,
    gated: Arc<[GatedEntry]>,
    integrators: Option<Arc<SampledIntegrators>>,
    /// The ticks between two commands, and between two updates of the agents' states.
    control_period: usize,
    /// For each agent, the link from each agent that it hears. A value that is lost on a link reads as zero.
    links: Vec<Vec<Transmission>>,
    /// The instruments, by side and agent. When an instrument loses a value, the last value stays in use.
    instruments: [Vec<Transmission>; 2],
    /// Whether an old state stands in for one that a link has lost.
    holds_states: bool,
    /// What the operating point of a nonlinear plant is for.
    loading: Arc<Loading>,
    pub omissions: Omissions,
}

/// What one stretch of the path from a meter to a unit does to its messages.
#[derive(Clone, Copy, PartialEq)]
struct Transmission {
    timing: Timing,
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
    /// The state about which a nonlinear plant has been linearised, which is where the gain brings it to rest.
    pub operating_point: Option<Vec<f64>>,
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

    /// Whether some mode grows. One on the edge of stability does not.
    pub fn grows(&self) -> bool {
        self.spectral_radius > 1.0 + 1e-8
    }
}

impl LinearLoop {
    /// Fails where no exact formula applies.
    pub fn new(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        Condition::new(scenario, faults)?.with_gain(scenario, gain)
    }

    /// As [`Self::new`], but with a nonlinear plant's operating point after all load steps.
    pub fn after_load_steps(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        let mut condition = Condition::new(scenario, faults)?;
        let loads = &mut Arc::make_mut(&mut condition.loading).loads;
        loads.resize(scenario.noise().len(), 0.0);
        scenario.load_steps.iter().for_each(|step| loads[step.channel] += step.size);
        condition.with_gain(scenario, gain)
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self) -> Result<Option<Vec<f64>>> {
        self.condition.values(&self.k)
    }

    pub fn exact(&self) -> Result<Exact> {
        let Self { condition, k, .. } = self;
        Ok(Exact {
            values: self.values()?,
            spectral_radius: condition.closed_by(k)?.spectral_radius(k),
            omissions: condition.omissions.clone(),
        })
    }

    /// The eigenvalues of one period, and its ticks. `None` if the loop is too large for [`Effort::Search`], or if they do not converge.
    pub fn poles(&self) -> Option<(Vec<Complex>, Tick)> {
        let closed = self.condition.closed_by(&self.k).ok().filter(|closed| Effort::Search.suits(closed.states()))?;
        Some((closed.poles(&self.k)?, closed.period))
    }
}

/// The first microgrid whose ACE no command integrates, if the loop is stable but for those integrals. Its frequency then settles at an offset.
pub fn without_integral_action(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<usize> {
    let LinearLoop { mut condition, mut k, .. } = LinearLoop::new(scenario, gain, faults).ok()?;
    let (gain, agents, mut first) = (scenario.with_integrator(gain), condition.links.len(), None);
    for agent in 0..agents {
        let own =
            gain.laws.get(agent).and_then(|law| Some(condition.subsystems[agents + agent].states[law.integrator?]));
        let integrals = Vec::from_iter(scenario.signal(agent, Role::AceIntegral).into_iter().chain(own));
        if integrals.iter().all(|&state| k.column(state).rows(0, scenario.signals.inputs).amax() == 0.0) {
            for state in integrals {
                Arc::make_mut(&mut condition.model).a.column_mut(state).fill(0.0);
                k.column_mut(state).fill(0.0);
                first.get_or_insert(agent);
            }
        }
    }
    first.filter(|_| condition.values(&k).is_ok_and(|values| values.is_some()))
}

impl Condition {
    /// Fails where no exact formula applies.
    pub fn new(scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        if Omissions::of(scenario).contains(Omission::SendingOnChange) {
            return Err(no_formula("sending on change"));
        }
        Self::on(Arc::new(Model::under(scenario, faults)?), scenario, faults)
    }

    /// The condition, if it describes the network under any gain. Otherwise a job must simulate.
    pub fn if_complete(scenario: &Scenario, faults: &[Fault]) -> Option<Self> {
        Omissions::of(scenario).is_negligible().then(|| Self::new(scenario, faults).ok())?
    }

    /// Every linear loop is built here. The `model` must already lack any lines that trips among the `faults` open.
    pub fn on(model: Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        let subsystems = &scenario.structure.subsystems;
        let faults: Vec<_> = faults.iter().filter(|fault| fault.touches_states()).collect();
        if let Some(fault) = faults.iter().find(|fault| fault.window.end < Tick::MAX) {
            return Err(no_formula(&format!("the {}, since it ends", fault.label)));
        }
        let control_period = scenario.control_period as usize;
        let transmission = |every: usize, strikes: &dyn Fn(&Fault) -> bool| {
            faults
                .iter()
                .copied()
                .filter(|fault| strikes(fault))
                .try_fold(Transmission::clear(every), Transmission::under)
        };
        let instruments = |side: Side| {
            let own = scenario.instrument_policies[side as usize].every as usize;
            let every = if side == Side::Actuator { least_common_multiple(own, control_period) } else { own };
            let of_agent = |agent| transmission(every, &|fault| fault.strikes_instrument(side, agent));
            (0..subsystems.len()).map(of_agent).collect::<Result<_>>()
        };
        let incoming = |(to, subsystem): (usize, &Subsystem)| {
            let link = |&from: &usize| {
                transmission(if from == to { 1 } else { scenario.policy.every as usize }, &|fault| {
                    let stops = |agent| fault.crashes(agent) || scenario.pauses(fault, agent);
                    stops(from) || stops(to) || from != to && fault.strikes([Some(from), Some(to)])
                })
            };
            subsystem.hears.iter().map(link).collect()
        };
        Ok(Self {
            model,
            subsystems: subsystems[..].into(),
            gated: Arc::new([]),
            integrators: None,
            control_period,
            instruments: [instruments(Side::Sensor)?, instruments(Side::Actuator)?],
            links: subsystems.iter().enumerate().map(incoming).collect::<Result<_>>()?,
            holds_states: scenario.policy.hold_for >= scenario.policy.every,
            loading: Loading {
                trips: faults.into_iter().filter(|fault| fault.is_trip()).cloned().collect(),
                loads: Vec::new(),
            }
            .into(),
            omissions: Omissions::of(scenario),
        })
    }

    /// The condition for a search among plain gains. The agents apply each with the network's integrator.
    pub fn of_plain_gains(model: Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        Self::of_gains_beside(&[], model, scenario, faults)
    }

    /// As [`Self::of_plain_gains`], for agents that also follow these `laws`.
    pub fn of_gains_beside(laws: &[Law], model: Arc<Model>, scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        let plain = Self::on(model, scenario, faults)?;
        let zero = StructuredGain { laws: laws.into(), ..StructuredGain::zero(&scenario.structure) };
        let Some(enlarged) = plain.enlarged(scenario, &zero)? else { return Ok(plain) };
        let integrators =
            Some(SampledIntegrators::new(&enlarged, &scenario.with_integrator(&zero).laws, scenario).into());
        Ok(Self { integrators, ..plain.with_agent_states(enlarged, scenario, &zero).condition })
    }

    /// Closes the loop with this `gain`, and adds any states that the agents have under it. A nonlinear plant is
    /// linearised where that loop rests.
    pub fn with_gain(&self, scenario: &Scenario, gain: &StructuredGain) -> Result<LinearLoop> {
        let usual = self.closed_around_model(scenario, gain)?;
        let Some(plant) = scenario.plant.operating_points() else { return Ok(usual) };
        let steady_gain = usual.condition.closed_by(&usual.k)?.paths.steady_gain(&usual.k);
        let rest = rest_under(plant, &self.loading, &steady_gain, [scenario.signals.outputs, scenario.signals.inputs]);
        let found =
            rest.and_then(|rest| Some((plant.model_at(&self.loading, &rest.commands, &rest.state)?, rest.state)));
        let (model, state) = found.ok_or_else(|| {
            Error::input(
                "the network has no operating point under this controller, whose set-points drift or go too far",
            )
            .help("see what happens with `simulate`")
        })?;
        let there = Self { model: Model::of(scenario, &model, &model).into(), ..self.clone() };
        Ok(LinearLoop { operating_point: Some(state), ..there.closed_around_model(scenario, gain)? })
    }

    fn closed_around_model(&self, scenario: &Scenario, gain: &StructuredGain) -> Result<LinearLoop> {
        Ok(match self.enlarged(scenario, gain)? {
            Some(enlarged) => self.with_agent_states(enlarged, scenario, gain),
            None => {
                LinearLoop { condition: self.clone(), k: gain.to_dense(&scenario.structure), operating_point: None }
            }
        })
    }

    /// `None` if the agents have no states of their own.
    fn enlarged(&self, scenario: &Scenario, gain: &StructuredGain) -> Result<Option<EnlargedLoop>> {
        let gain = scenario.with_integrator(gain);
        if gain.laws.iter().any(|law| law.window.end < Tick::MAX) {
            return Err(no_formula("a controller that is switched off again"));
        }
        admit(self.model.a.nrows() + gain.laws.iter().map(Law::states).sum::<usize>())?;
        Ok((!gain.laws.is_empty()).then(|| EnlargedLoop::new(&self.model, scenario, &gain)))
    }

    fn with_agent_states(&self, enlarged: EnlargedLoop, scenario: &Scenario, gain: &StructuredGain) -> LinearLoop {
        let EnlargedLoop { model, k, parts, gated } = enlarged;
        let omissions = self.omissions.under(&scenario.with_integrator(gain));
        let condition =
            Self { model: model.into(), subsystems: parts.into(), gated: gated.into(), omissions, ..self.clone() };
        LinearLoop { condition, k, operating_point: None }
    }

    /// The states of the plant and of the agents, without any queues.
    pub(super) fn states(&self) -> usize {
        self.model.a.nrows()
    }

    pub fn has_agent_states(&self) -> bool {
        self.subsystems.len() > self.links.len()
    }

    /// A copy of the condition with more loss and delay on every link, sensor or actuator.
    pub fn worsened(&self, channel: Channel, loss: f64, delay: Tick) -> Self {
        let mut worse = self.clone();
        let worsen = |transmission: &mut Transmission| {
            transmission.arrival *= 1.0 - loss;
            transmission.timing.delay += delay as usize;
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

    /// As [`Self::values`], but `None` where no formula applies or a periodic loop would take too long for one of many points.
    pub fn values_in_a_scan(&self, k: &Matrix) -> Option<Option<Vec<f64>>> {
        let suits = |closed: &Loop| {
            matches!(*closed.dynamics, Dynamics::Constant(_)) || Effort::Search.suits(closed.work_in_states())
        };
        self.closed_by(k).ok().filter(suits)?.values_once(k).map(Model::finite).transpose().ok()
    }

    /// The loop for a search among gains.
    pub fn close(&self) -> Result<Loop> {
        if self.instruments.iter().flatten().any(Transmission::is_lossy) {
            return Err(no_formula("the best gain under loss on sensors or actuators"));
        }
        self.close_on(&|_, _| true)
    }

    /// The loop for the gain `k` alone. A block of `k` that is zero needs no queue.
    pub(super) fn closed_by(&self, k: &Matrix) -> Result<Loop> {
        let enlarged = self.integrators.as_ref().map(|integrators| integrators.enlarged(k));
        let k = enlarged.as_ref().unwrap_or(k);
        self.close_on(&|from, to| {
            to.inputs.iter().any(|&input| from.states.iter().any(|&state| k[(input, state)] != 0.0))
        })
    }

    /// The sensor, the link and the actuator on each path that is in use and not cut, by [receiver, sender].
    fn routes(&self, is_used: &dyn Fn(&Subsystem, &Subsystem) -> bool) -> Vec<([usize; 2], [Transmission; 3])> {
        let (agents, mut routes) = (self.links.len(), Vec::new());
        for (to, receiver) in self.subsystems.iter().enumerate() {
            for (&sender, &link) in self.subsystems[to % agents].hears.iter().zip(&self.links[to % agents]) {
                for from in (sender..self.subsystems.len()).step_by(agents) {
                    let stages = self.route([to, from], link);
                    if is_used(&self.subsystems[from], receiver) && stages.iter().all(|stage| stage.arrival > 0.0) {
                        routes.push(([to, from], stages));
                    }
                }
            }
        }
        routes
    }

    /// The stages from one part of the loop to another over this `link`. An agent's own states pass no sensor and no
    /// actuator, but are updated only once in a control period.
    fn route(&self, [to, from]: [usize; 2], link: Transmission) -> [Transmission; 3] {
        let at = |side: Side, part: usize, every| {
            *self.instruments[side as usize].get(part).unwrap_or(&Transmission::clear(every))
        };
        [at(Side::Sensor, from, 1), link, at(Side::Actuator, to, self.control_period)]
    }

    /// Each gated entry whose route is not cut, with the part that it feeds and the stages of that route.
    fn gated_routes(&self) -> Vec<(GatedEntry, usize, [Transmission; 3])> {
        let route = |&entry: &GatedEntry| {
            let [from, to] = entry.link;
            let link = self.links[to][self.subsystems[to].hears.partition_point(|&other| other < from)];
            let link =
                if entry.is_delayed { link } else { Transmission { arrival: link.arrival, ..Transmission::clear(1) } };
            let part = |is_plants: bool| if is_plants { to } else { self.links.len() + to };
            let own = &self.subsystems[to];
            let parts = [own.inputs.contains(&entry.input), own.states.contains(&entry.state)].map(part);
            let stages = self.route(parts, link);
            stages.iter().all(|stage| stage.arrival > 0.0).then_some((entry, parts[0], stages))
        };
        self.gated.iter().filter_map(route).collect()
    }

    /// The formulas for loss need one independent drop for each sample, and instruments that send once in the `period`.
    fn admit_loss(&self, [sensor, link, actuator]: &[Transmission; 3], period: usize, is_periodic: bool) -> Result<()> {
        let [sensed, sent, commanded] = [sensor, link, actuator].map(|stage| stage.timing.every);
        let is_sent_once = sent % sensed == 0 || commanded % sent == 0 && commanded % sensed == 0;
        let is_out_of_step = |stage: &Transmission| {
            stage.is_lossy()
                && (is_periodic || stage.timing.every != period || !stage.timing.delay.is_multiple_of(period))
        };
        let what = if is_out_of_step(sensor) || is_out_of_step(actuator) {
            "loss on sensors or actuators that are out of step with the rest of the loop"
        } else if !link.is_lossy() {
            return Ok(());
        } else if self.holds_states {
            "loss while `hold_for` keeps old states in use"
        } else if !is_sent_once {
            "loss on links that send one measurement several times"
        } else if self.has_agent_states()
            && (sensor.timing.delay + link.timing.delay > 0 || is_periodic && !self.gated.is_empty())
        {
            "a controller with states, whose messages are both late and lossy"
        } else {
            return Ok(());
        };
        Err(no_formula(what))
    }

    /// If all paths sample and act in the same ticks, one step of a lifted model spans the period. Otherwise the loop is periodic.
    fn close_on(&self, is_used: &dyn Fn(&Subsystem, &Subsystem) -> bool) -> Result<Loop> {
        let (parts, routes, gated) = (self.subsystems.len(), self.routes(is_used), self.gated_routes());
        let timing_of = |stages: &[Transmission; 3]| stages.map(|stage| stage.timing);
        let timings =
            BTreeSet::from_iter(routes.iter().map(|own| &own.1).chain(gated.iter().map(|own| &own.2)).map(timing_of));
        let period = common_period(timings.iter())?;
        let schedules = BTreeMap::from_iter(timings.iter().map(|timing| (*timing, Schedule::new(timing, period))));
        let is_periodic = schedules.values().any(|schedule| schedule.whole_periods(period).is_none());

        let (mut between, mut of_receivers) =
            (vec![vec![SignalPath::default(); parts]; parts], vec![Vec::new(); parts]);
        let mut path = |to: usize, stages: &[Transmission; 3]| {
            self.admit_loss(stages, period, is_periodic)?;
            let (schedule, known) = (&schedules[&timing_of(stages)], &mut of_receivers[to]);
            let delay =
                schedule.whole_periods(period).filter(|_| !is_periodic).unwrap_or_else(|| position_in(known, schedule));
            Ok::<_, Error>(SignalPath { delay, arrival: stages[1].arrival })
        };
        for ([to, from], stages) in &routes {
            between[*to][*from] = path(*to, stages)?;
        }
        let gated = gated.iter().map(|(entry, to, stages)| Ok((*entry, path(*to, stages)?))).collect::<Result<_>>()?;
        let holds = self.instruments.each_ref().map(|transmissions| {
            let lossy =
                transmissions.iter().enumerate().filter(|(_, transmission)| transmission.is_lossy() && !is_periodic);
            lossy.map(|(agent, transmission)| (agent, transmission.arrival)).collect()
        });
        let is_clear = |stage: &Transmission| *stage == Transmission::clear(stage.timing.every);
        let is_direct = !is_periodic && self.links.iter().chain(&self.instruments).flatten().all(is_clear);
        let paths = SignalPaths::new((self.subsystems.clone(), self.links.len()), between, gated, holds, is_direct);

        let dynamics = if is_periodic {
            // A receiver that no path reaches still has a port, on which any schedule will do.
            let (mut distinct, any) =
                (Vec::new(), &schedules[timings.first().unwrap_or(&[Transmission::clear(1).timing; 3])]);
            let mut number =
                |receiver: usize, port| position_in(&mut distinct, of_receivers[receiver].get(port).unwrap_or(any));
            let ports =
                Vec::from_iter(paths.each_port().map(|[input, receiver, port]| [input, number(receiver, port)]));
            Dynamics::Periodic(periodic_model(&self.model, &distinct, &ports, period)?)
        } else {
            Dynamics::Constant(self.stepped_model(&paths, period)?)
        };
        Ok(Loop {
            dynamics: dynamics.into(),
            paths: paths.into(),
            integrators: self.integrators.clone(),
            period: period as Tick,
        })
    }

    /// The model whose step is the `period`, with the queues of the `paths`.
    fn stepped_model(&self, paths: &SignalPaths, period: usize) -> Result<Arc<Model>> {
        let size = self.model.a.nrows() + paths.added_states();
        Ok(match (period, paths.added_states()) {
            (1, 0) => self.model.clone(),
            (_, 0) => self.model.lifted(period, period)?.into(),
            _ if size > MOST_EXACT_STATES => {
                return Err(no_formula(&format!("faults that make {size} states; the limit is {MOST_EXACT_STATES}")));
            }
            (1, _) => paths.enlarge(&self.model).into(),
            _ => paths.enlarge(&self.model.lifted(period, period)?.with_noise_input()?).into(),
        })
    }
}

/// The position of the `schedule` among those that are `known`, which it joins if it is new.
fn position_in(known: &mut Vec<Schedule>, schedule: &Schedule) -> usize {
    known.iter().position(|other| other == schedule).unwrap_or_else(|| {
        known.push(schedule.clone());
        known.len() - 1
    })
}

impl Transmission {
    fn clear(every: usize) -> Self {
        Self { timing: Timing { every, delay: 0 }, arrival: 1.0 }
    }

    fn is_lossy(&self) -> bool {
        self.arrival > 0.0 && self.arrival < 1.0
    }

    fn under(mut self, fault: &Fault) -> Result<Self> {
        match fault.effect {
            Effect::Cut | Effect::Crash | Effect::Trip => self.arrival = 0.0,
            // The formula takes each link's losses as independent of the others'.
            Effect::Loss { .. } | Effect::Corrupt { .. } if fault.strikes_together => {
                return Err(no_formula(&format!("the {}", fault.label)));
            }
            Effect::Loss { probability } | Effect::Corrupt { probability } => self.arrival *= 1.0 - probability,
            Effect::Delay { least, jitter: 0.0 } => self.timing.delay += whole_ticks(least) as usize,
            Effect::Tamper(Tampering::Replay { ticks }) => self.timing.delay += ticks as usize,
            _ => return Err(no_formula(&format!("the {}", fault.label))),
        }
        Ok(self)
    }
}
