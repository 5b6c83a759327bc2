//! A whole network, and the questions that every job asks of it.

use std::any::Any;
use std::sync::Arc;

use super::disturbance::{LoadStep, LoadTable, Noise};
use super::event::Event;
use super::fault::{Effect, Fault, Phase, Target};
use super::gain::StructuredGain;
use super::law::{Averaging, ControllerSettings};
use super::linear_model::LinearModel;
use super::microgrids::network::Microgrids;
use super::microgrids::plant::MicrogridPlant;
use super::outside::OutsidePlant;
use super::plant::{Generator, Physics, Plant};
use super::policy::Policy;
use super::quantity::{Constraint, Limit, Quantity, RISK, exceeds};
use super::requirement::Requirements;
use super::signals::{PowerUnit, Role, Signals};
use super::simulator::SimulatorSupply;
use super::structure::{Names, Structure, Subsystem, adjacency};
use super::tick::{MOST_TICKS, Tick, nearest_tick, seconds_at};
use crate::error::{Error, Result};
use crate::numeric::{Sparse, sort_by};

/// A plant, its agents, their links and the faults on them. It may hold A and B, so no agent or coordinator gets one.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub name: String,
    /// What every report on this network must say, such as how much of it is guessed.
    pub caveat: Option<String>,
    /// The length of a tick, in seconds.
    pub dt: f64,
    pub signals: Signals,
    /// The cost is x'Qx + 2 x'Nu + u'Ru.
    pub cost: Quantity,
    /// The gain from which learning starts, unless the user gives one.
    pub start: Sparse,
    /// All else in a scenario is what the agents and their user can see.
    pub plant: Arc<dyn Plant>,
    /// Commands change only in ticks that are a multiple of this.
    pub control_period: Tick,
    pub controller: ControllerSettings,
    /// How the consensus controllers treat the links, unless a `[gain.NAME]` says otherwise.
    pub averaging: Averaging,
    pub structure: Structure,
    /// The pairs of microgrids that a tie-line joins.
    pub lines: Vec<[usize; 2]>,
    pub load_steps: Vec<LoadStep>,
    pub load_table: LoadTable,
    /// Where each rollout of a test begins, if not at rest.
    pub initial_state: Option<Vec<f64>>,
    pub policy: Policy,
    /// When the sensors send, and when the agents send their commands.
    pub instrument_policies: [Policy; 2],
    pub constraints: Vec<Constraint>,
    pub faults: Vec<Fault>,
    /// The faults that a gain must tolerate, each on its own. A series has one fault, or one delay at each of its lengths.
    pub tolerated: Vec<Vec<Fault>>,
    pub events: Arc<[Event]>,
    pub requirements: Requirements,
    /// Whether the data plan has the polls, the replies and the acknowledgements that go with each message.
    pub counts_whole_exchange: bool,
}

impl Scenario {
    /// The cost, then each constrained quantity. Readings and exact figures keep this order.
    pub fn quantities(&self) -> Vec<&Quantity> {
        std::iter::once(&self.cost).chain(self.constraints.iter().map(|constraint| &constraint.quantity)).collect()
    }

    pub fn linear_model(&self) -> Option<&LinearModel> {
        self.plant.linearisation()
    }

    /// The plant, if it lies outside Tieline. Only work on such simulators themselves should ask for this.
    pub fn outside(&self) -> Option<&OutsidePlant> {
        (&*self.plant as &dyn Any).downcast_ref()
    }

    /// The plant's parameters, if it is made of microgrids. Only work that reports those should ask for this.
    pub fn microgrids(&self) -> Option<&Microgrids> {
        (&*self.plant as &dyn Any).downcast_ref().map(|plant: &MicrogridPlant| &plant.microgrids)
    }

    pub fn require_linear_model(&self) -> Result<&LinearModel> {
        let refusal = || Error::input("this job needs a model of the plant, and the network has none");
        let help = match self.simulator() {
            Some(_) => {
                "fit a model with `identify`, to a log from `simulate --dither`; or find a gain with `learn` or `tune`, which need none"
            }
            None => "give its [plant] a `time`, an `a` and a `b`; or fit those to a log with `identify`",
        };
        self.linear_model().ok_or_else(|| refusal().help(help))
    }

    pub fn simulator(&self) -> Option<&SimulatorSupply> {
        self.outside()?.simulator.as_ref()
    }

    /// A simulator that no file names, so that no other process can run it.
    pub fn attached_simulator(&self) -> Option<&SimulatorSupply> {
        self.outside().filter(|outside| outside.fmu.is_none())?.simulator.as_ref()
    }

    pub fn physics(&self, faults: &[Fault]) -> Result<Physics<'_>> {
        let help = "give its [plant] an `fmu`, or a `time`, an `a` and a `b`; a simulator in Python or Rust runs only in the program that has it";
        let message = "this job needs a model of the plant or a simulator, and the network has neither";
        self.plant.physics(faults).ok_or_else(|| Error::input(message).help(help))
    }

    pub fn require_physics(&self) -> Result<()> {
        self.physics(&[]).map(drop)
    }

    pub fn noise(&self) -> &[Noise] {
        self.plant.noise()
    }

    /// The position, among an agent's measurements, of the first that has this role.
    pub fn measurement(&self, agent: usize, role: Role) -> Option<usize> {
        self.structure.subsystems[agent].states.iter().position(|&state| self.signals.kinds[state].role == role)
    }

    /// The entry of [x; u] of an agent's first measurement, input or hidden state that has this role.
    pub fn signal(&self, agent: usize, role: Role) -> Option<usize> {
        let own = &self.structure.subsystems[agent];
        let inputs = own.inputs.iter().map(|input| self.signals.states + input);
        own.states
            .iter()
            .copied()
            .chain(inputs)
            .chain(own.hidden.iter().copied())
            .find(|&entry| self.signals.kinds[entry].role == role)
    }

    /// The position of the risk among the constraints. There is none unless the moments of the noise are known.
    pub fn risk(&self) -> Option<usize> {
        self.constraints.iter().position(|constraint| constraint.name == RISK)
    }

    /// Picks the risk's entry from a list that has one for each constraint.
    pub fn of_risk<T: Copy>(&self, of_each: &[T]) -> Option<T> {
        self.risk().map(|risk| of_each[risk])
    }

    /// The `values` are the cost and each constrained quantity. A risk that is not known is NaN.
    pub fn cost_and_risk(&self, values: &[f64]) -> [f64; 2] {
        [values[0], self.of_risk(&values[1..]).unwrap_or(f64::NAN)]
    }

    /// Counts the groups of microgrids that tie-lines join.
    pub fn islands(&self) -> usize {
        self.linear_model().map_or(0, |plant| plant.conserved.len())
    }

    /// A peak rate of messages is taken over so many ticks.
    pub fn ticks_per_second(&self) -> Tick {
        nearest_tick(1.0, self.dt).max(1)
    }

    pub fn has_load_steps(&self) -> bool {
        !self.load_steps.is_empty() || !self.load_table.ticks.is_empty()
    }

    pub fn thins_instruments(&self) -> bool {
        !self.instrument_policies.iter().all(Policy::is_exact)
    }

    /// The unit for the labels of tables and plots.
    pub fn power_unit(&self) -> PowerUnit {
        self.plant.power_unit().unwrap_or(PowerUnit::Megawatt)
    }

    /// Whether the agents are known to measure all that the future depends on.
    pub fn is_fully_measured(&self) -> bool {
        self.signals.outputs == self.signals.states
            && self.linear_model().is_some()
            && self.noise().iter().all(|noise| noise.memory == 0.0)
    }

    /// The tick of the last load step, or zero.
    pub fn last_load_step(&self) -> Tick {
        self.load_steps.iter().map(|step| step.at).chain(self.load_table.ticks.last().copied()).max().unwrap_or(0)
    }

    /// A test of this length lets the last load step play out: twice its time, and 20 s at least.
    pub fn seconds_for_steps(&self) -> f64 {
        (2.0 * self.seconds(self.last_load_step())).max(20.0)
    }

    /// Which of each agent's states gives the natural size of its control, if one does.
    pub fn reference_state(&self) -> Option<usize> {
        self.measurement(0, Role::Generation).filter(|_| !self.has_voltages())
    }

    /// The first quantity that exceeds its bound by more than the share `slack`.
    pub fn violation(&self, values: &[f64], bounds: &[Option<f64>], slack: f64) -> Option<Violation<'_>> {
        let all = self.constraints.iter().zip(&values[1..]).zip(bounds);
        let mut bounded = all.filter_map(|((constraint, &value), &bound)| {
            Some(Violation { name: &constraint.name, value, bound: bound? })
        });
        bounded.find(|quantity| exceeds(quantity.value, quantity.bound, slack))
    }

    pub fn limits(&self) -> Vec<Limit> {
        self.constraints.iter().map(|constraint| constraint.limit).collect()
    }

    pub fn faults_during(&self, phase: Phase) -> Vec<Fault> {
        self.faults.iter().filter(|fault| fault.during.contains(&phase)).cloned().collect()
    }

    /// The faults of a test that an exact figure is for. Where the operating point matters, that figure is for the
    /// network before any event, so it leaves out the trips that come later.
    pub fn analysed_faults(&self) -> Vec<Fault> {
        self.faults_during(Phase::Test).into_iter().filter(|fault| !self.moves_operating_point(fault)).collect()
    }

    pub fn moves_operating_point(&self, fault: &Fault) -> bool {
        self.plant.operating_points().is_some() && fault.is_trip() && fault.window != (0..Tick::MAX)
    }

    /// The fault of each condition after the first, which has none.
    pub fn tolerated(&self) -> impl Iterator<Item = &Fault> {
        self.tolerated.iter().flatten()
    }

    pub fn conditions(&self) -> usize {
        1 + self.tolerated.iter().map(Vec::len).sum::<usize>()
    }

    pub fn without_tolerated_faults(&self) -> Self {
        Self { tolerated: Vec::new(), ..self.clone() }
    }

    /// Appends the tolerated faults, which the rollouts take in turn.
    pub fn with_tolerated_faults(&self, faults: &[Fault]) -> Vec<Fault> {
        faults.iter().chain(self.tolerated()).cloned().collect()
    }

    /// The tolerated faults in an order that does not depend on how the user has listed them. Those of the instruments
    /// come first, and the cuts last.
    pub fn tolerated_in_fixed_order(&self) -> Vec<&Fault> {
        let key = |fault: &Fault| {
            let links = if let Target::Links(links) = &fault.target { links.clone() } else { Vec::new() };
            (fault.effect == Effect::Cut, !fault.is_on_instruments(), links, fault.label.clone())
        };
        let mut series = Vec::from_iter(&self.tolerated);
        sort_by(&mut series, |a, b| key(&a[0]).cmp(&key(&b[0])));
        series.into_iter().flatten().collect()
    }

    /// Lists for each agent those that a link or a tie-line joins it to.
    pub fn neighbours(&self) -> Vec<Vec<usize>> {
        adjacency(self.structure.subsystems.len(), self.structure.links().chain(self.lines.iter().copied()))
    }

    /// The label of an entry of [x; u], without its agent's name.
    pub fn own_name(&self, entry: usize) -> &str {
        let input = entry.checked_sub(self.signals.states);
        let owns = |own: &Subsystem| {
            input
                .map_or(own.states.contains(&entry) || own.hidden.contains(&entry), |input| own.inputs.contains(&input))
        };
        let owner = self.structure.subsystems.iter().position(owns).unwrap_or(0);
        &self.signals.labels[entry][self.structure.name(owner).len() + 1..]
    }

    /// The positions of the units that have an `output`, and that the plant can do without.
    pub fn units_that_can_trip(&self) -> Vec<usize> {
        let is_bearable = |number: usize| {
            self.plant.check_faults(&[Fault::lasting(Effect::Trip, Target::Unit(number), String::new())]).is_ok()
        };
        let units = self.plant.generators().into_iter().enumerate();
        units.filter(|(number, unit)| unit.output.is_some() && is_bearable(*number)).map(|(number, _)| number).collect()
    }

    /// The names of the places that lines join, which are buses or else microgrids, and the ends of each line.
    pub fn line_ends(&self) -> (&Names, &[[usize; 2]]) {
        self.plant.lines_between_buses().unwrap_or((&self.structure.names, &self.lines))
    }

    /// The numbers of the lines between two such places.
    pub fn lines_between(&self, [a, b]: [usize; 2]) -> Vec<usize> {
        let (_, lines) = self.line_ends();
        (0..lines.len()).filter(|&line| [[a, b], [b, a]].contains(&lines[line])).collect()
    }

    /// A name such as `town.d1`.
    pub fn unit_label(&self, unit: &Generator) -> String {
        if unit.is_whole_agent {
            unit.name.into()
        } else {
            format!("{}.{}", self.structure.name(unit.agent), unit.name)
        }
    }

    /// Whether this `fault` takes all that an `agent` controls off the grid, so that the agent rests.
    pub fn pauses(&self, fault: &Fault, agent: usize) -> bool {
        let is_all_of_it = |unit: &Generator| unit.is_whole_agent && unit.agent == agent;
        matches!(fault.target, Target::Unit(unit) if self.plant.generators().get(unit).is_some_and(is_all_of_it))
    }

    pub fn has_voltages(&self) -> bool {
        self.plant.ratings(0).is_some()
    }

    /// The number of states that an exact analysis works on, which may be more than are simulated.
    pub fn exact_states(&self) -> usize {
        self.plant.operating_points().map_or(self.signals.states, |plant| plant.states())
    }

    /// Shortens the `usual` length of a test, for a plant that settles far sooner.
    pub fn at_most_settling(&self, usual: f64) -> f64 {
        usual.min(self.plant.settling_seconds().unwrap_or(usual))
    }

    pub fn start_gain(&self) -> StructuredGain {
        StructuredGain::from_entries(&self.structure, &self.start)
    }

    pub fn seconds(&self, tick: Tick) -> f64 {
        seconds_at(tick, self.dt)
    }

    /// Converts a duration to ticks. An error calls the duration `what`.
    pub fn ticks(&self, what: &str, seconds: f64) -> Result<Tick> {
        let most = f64::from(MOST_TICKS) * self.dt;
        if !(0.0..=most).contains(&seconds) {
            let help = format!("give a time from 0 to {most:e} s");
            return Err(Error::input(format!("{what} cannot be {seconds:?}")).help(help));
        }
        Ok(nearest_tick(seconds, self.dt))
    }
}

/// A quantity that is over its bound.
pub struct Violation<'a> {
    pub name: &'a str,
    pub value: f64,
    pub bound: f64,
}
