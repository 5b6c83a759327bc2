//! A launched network: it runs batches, carries the coordinator's messages and counts them all.

use std::sync::Arc;

use super::backend::{Backend, Launch};
use super::briefing;
use super::engine::Engine;
use super::local::LocalBackend;
use super::roles::mismatched_state;
use super::snapshot::{Elapsed, Snapshot};
use super::surroundings::Surroundings;
use super::trace::{SharedCollector, SharedTrace};
use crate::coordinator::Agents;
use crate::error::{Error, Result};
use crate::interrupt::Scope;
use crate::model::{Capabilities, Fault, Scenario, StructuredGain, Tick};
use crate::network::{Coordination, LinkSpec, MessageKind, Traffic};
use crate::protocol::{Order, Plan, Report, Trial};

const MOST_MEMORY: f64 = 16e9;

/// A launched network of agents around a grid.
pub struct Runtime {
    backend: Box<dyn Backend>,
    /// Each agent's outgoing links.
    link_specs: Vec<Vec<Arc<LinkSpec>>>,
    coordination: Coordination,
    memory: MemoryEstimate,
    capabilities: Capabilities,
    /// The length of [x; u; w].
    signals: usize,
    /// Whether an outside simulator runs on other hosts. This process must then count its ticks, for the forecast of
    /// the job's time.
    is_simulated_elsewhere: bool,
    rollouts: u64,
    ticks: u64,
}

impl Runtime {
    pub fn launch(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let snapshot = Snapshot::new(scenario, gain, faults, engine.seed, &Elapsed::default())?;
        Self::resume(scenario, snapshot, faults, engine)
    }

    pub fn resume(scenario: &Scenario, snapshot: Snapshot, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let Snapshot { saved, coordination, rollouts, ticks } = snapshot;
        let link_specs = briefing::link_specs(scenario, faults, engine.seed);
        if saved.agents.len() != link_specs.len()
            || [coordination.counts.len(), coordination.memories.len()] != [link_specs.len(); 2]
        {
            return Err(mismatched_state());
        }
        let launch = Launch { scenario, faults, link_specs: &link_specs, saved, seed: engine.seed };
        let backend: Box<dyn Backend> = match &engine.hosts {
            Some(hosts) => hosts.clone().launch(launch)?,
            None => Box::new(LocalBackend::launch(launch, engine)?),
        };

        Ok(Self {
            backend,
            link_specs,
            signals: scenario.signals.labels.len(),
            memory: MemoryEstimate::of(scenario, faults),
            capabilities: scenario.plant.capabilities(),
            is_simulated_elsewhere: scenario.outside().is_some() && engine.hosts.is_some(),
            coordination: Coordination::new(coordination, faults, scenario.policy.framing, engine.seed),
            rollouts,
            ticks,
        })
    }

    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot {
            saved: self.backend.save()?,
            coordination: self.coordination.state.clone(),
            rollouts: self.rollouts,
            ticks: self.ticks,
        })
    }

    /// The next batches run in these `surroundings`.
    pub fn surround(&mut self, surroundings: &Surroundings) -> Result<()> {
        self.backend.surround(surroundings)
    }

    /// Runs a batch with no coordinator: each agent keeps its row, and no order or report is counted.
    pub fn observe(&mut self, plan: Plan, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        self.run(plan, vec![None; self.link_specs.len()], trace)
    }

    /// Runs a batch with no coordinator, in which each agent runs the `rows` that are given for it.
    pub fn try_rows(&mut self, plan: Plan, rows: Vec<Vec<Vec<f64>>>) -> Result<Vec<Report>> {
        let order = |rows| Some(Order { trial: Trial::Rows(rows), ..Order::default() });
        self.run(plan, rows.into_iter().map(order).collect(), None)
    }

    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        self.memory.admit(plan.rollouts)?;
        self.rollouts += plan.rollouts as u64;
        let ticks = plan.rollouts as u64 * u64::from(plan.ticks());
        self.ticks += ticks;
        let scope = self.is_simulated_elsewhere.then(Scope::current);
        scope.iter().for_each(|scope| scope.count_ticks(0));
        let collector = trace.map(|trace| SharedCollector::new(trace, &plan, self.signals));
        let reports = self.backend.run(plan, orders, collector.clone());
        scope.iter().for_each(|scope| scope.count_ticks(ticks));
        if reports.is_ok() && collector.is_some_and(|collector| !collector.is_complete()) {
            return Err(Error::failed("a part of the trajectory was lost"));
        }
        reports
    }

    /// Everything sent since the launch.
    pub fn traffic(&mut self) -> Result<Traffic> {
        self.snapshot()?.traffic(&self.link_specs)
    }
}

impl Agents for Runtime {
    fn capabilities(&self) -> Capabilities {
        self.capabilities
    }

    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>> {
        let (ticks, links) = (plan.ticks(), &mut self.coordination);
        let arrived = |(agent, order)| links.deliver(agent, MessageKind::Order, &order, attempts).then_some(order);
        let orders: Vec<Option<Order>> = orders.into_iter().enumerate().map(arrived).collect();
        links.wait(ticks);
        let ordered: Vec<bool> = orders.iter().map(Option::is_some).collect();
        let reports = self.run(plan, orders, None)?;
        let links = &mut self.coordination;
        let arrived = |(agent, report): (usize, Report)| {
            let is_up = attempts.is_none() || !links.is_down(agent, ticks.saturating_sub(1));
            (ordered[agent] && is_up && links.deliver(agent, MessageKind::Report, &report, attempts)).then_some(report)
        };
        let reports = reports.into_iter().enumerate().map(arrived).collect();
        self.coordination.end_round();
        Ok(reports)
    }
}

/// About how many bytes one rollout takes while it runs.
pub(super) struct MemoryEstimate(f64);

impl MemoryEstimate {
    pub fn of(scenario: &Scenario, faults: &[Fault]) -> Self {
        let delays = |in_turn: bool| {
            faults.iter().filter(move |fault| fault.turn.is_some() == in_turn).map(|fault| fault.effect.longest_delay())
        };
        let delay = delays(false).sum::<f64>() + delays(true).fold(0.0, f64::max);
        let entries: usize =
            scenario.structure.subsystems.iter().flat_map(|subsystem| &subsystem.free).map(Vec::len).sum();
        Self(8.0 * (scenario.signals.states as f64 * (20.0 + delay) + 2.0 * entries as f64))
    }

    pub fn admit(&self, rollouts: usize) -> Result<()> {
        let [needed, most] = [self.0 * 8.0 * rollouts.div_ceil(8) as f64, MOST_MEMORY].map(|bytes| bytes / 1e9);
        if needed > most {
            let message = format!("this would need about {needed:.0} GB of memory, and the limit is {most:.0}");
            let help = "use shorter delays, fewer links, or fewer rollouts at once, as with --threads or --samples";
            return Err(Error::input(message).help(help));
        }
        Ok(())
    }
}
