//! One unbroken run of the plant, in which the agents and the historian talk to each other. The plant is reset only at its beginning.

use super::briefing;
use super::interactive::InteractiveRun;
use crate::agent::LiveAgent;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::historian::Historian;
use crate::interrupt;
use crate::model::{Effect, Fault, Scenario, StructuredGain, Tick};
use crate::network::{Coordination, CoordinationState, MessageKind, Traffic};
use crate::protocol::{DitherSize, LiveOrder, Loads, Plan, SampleMessage};

/// No plant comes back from a signal of this size, and the historian's sums would overflow.
const RUNAWAY: f64 = 1e50;

pub struct UnbrokenRun {
    pub traffic: Traffic,
    /// Why the run ended early, if it did.
    pub failure: Option<Error>,
}

/// The historian is where the coordinator would be, so the `faults` on the coordinator's links strike its messages. `progress` is told
/// of each tick.
pub fn run_unbroken(
    scenario: &Scenario,
    faults: &[Fault],
    loads: Loads,
    seed: u64,
    historian: &mut Historian,
    progress: &dyn Fn(&Historian),
) -> Result<UnbrokenRun> {
    let start = StructuredGain::from_dense(&scenario.structure, &historian.task.start);
    let agents = scenario.structure.subsystems.len();
    let (last_tick, historian_learns) = (historian.task.ticks, historian.task.improves);
    // The dither has no size until the historian orders one.
    let dither = briefing::dither(scenario, &vec![DitherSize::default(); scenario.signals.inputs], seed);
    let plan = Plan { loads, dither: Some(dither), ..Plan::new(1, 0, vec![0, last_tick]) };
    let rollout = InteractiveRun::on_grid(
        Grid::new(scenario, faults, seed)?,
        scenario,
        &scenario.as_run(&start),
        faults,
        plan,
        seed,
    )?;
    // The links would take a crash in tick 0 for one that lasts, so the ticks below deal with crashes themselves.
    let on_links = Vec::from_iter(faults.iter().filter(|fault| fault.effect != Effect::Crash).cloned());
    let mut run = LiveRoles {
        links: Coordination::new(CoordinationState::new(agents), &on_links, scenario.policy.framing, seed),
        agents: (0..agents).map(LiveAgent::new).collect(),
        rollout,
        order_number: 0,
        unsent: vec![None; agents],
        orders: Vec::new(),
        samples: Vec::new(),
    };
    let tick = |now: Tick| run.tick(now, historian).inspect(|()| progress(historian));
    // A signal ends the run, but the records and the last good gain are still worth a report.
    let deferred = historian_learns.then(interrupt::defer);
    let mut failure = (0..last_tick).try_for_each(tick).err();
    if deferred.is_some_and(interrupt::Deferred::take_signal) {
        failure = Some(Error::failed("it was interrupted"));
    }
    interrupt::check()?;
    let failure = match failure {
        Some(error) if run.rollout.tick() == 0 => return Err(error),
        failure => failure,
    };
    let (_, mut traffic) = run.rollout.finish(Some(run.links.state))?;
    for route in traffic.routes.iter_mut().filter(|route| route.from.is_none() || route.to.is_none()) {
        route.kind = if route.to.is_none() { MessageKind::Sample } else { MessageKind::LiveOrder };
    }
    Ok(UnbrokenRun { traffic, failure })
}

struct LiveRoles {
    rollout: InteractiveRun,
    agents: Vec<LiveAgent>,
    links: Coordination,
    /// The number of the historian's newest orders, and each agent's order for as long as it has not got through.
    order_number: u64,
    unsent: Vec<Option<LiveOrder>>,
    /// The messages that are under way, each after the tick of its arrival. An order has its receiver too.
    orders: Vec<(Tick, usize, LiveOrder)>,
    samples: Vec<(Tick, SampleMessage)>,
}

impl LiveRoles {
    fn tick(&mut self, now: Tick, historian: &mut Historian) -> Result<()> {
        interrupt::check()?;
        self.rollout.step()?;
        for (index, agent) in self.agents.iter_mut().enumerate() {
            let feedback_loop = self.rollout.feedback_loop(index);
            if feedback_loop.is_down(now) {
                agent.forget_samples();
                continue;
            }
            let message = agent.sample(now, feedback_loop);
            if message.values.iter().any(|value| value.is_nan() || value.abs() > RUNAWAY) {
                return Err(Error::failed(format!("the plant has run away in tick {now}")));
            }
            if let Some(delay) = self.links.send_once(index, MessageKind::Report, message) {
                self.samples.push((now.saturating_add(delay), message.clone()));
                agent.forget_samples();
            }
        }
        self.samples.extract_if(.., |(due, _)| *due <= now).for_each(|(_, message)| historian.receive(&message));
        historian.attend(now)?;
        self.pass_orders(now, historian);
        self.links.next_tick();
        Ok(())
    }

    /// An order is sent in each tick until it has got through.
    fn pass_orders(&mut self, now: Tick, historian: &Historian) {
        if self.order_number != historian.order_number {
            self.order_number = historian.order_number;
            self.unsent = historian.orders().into_iter().map(Some).collect();
        }
        for (agent, unsent) in
            self.unsent.iter_mut().enumerate().filter(|(agent, _)| !self.rollout.feedback_loop(*agent).is_down(now))
        {
            if let Some(delay) =
                unsent.as_ref().and_then(|order| self.links.send_once(agent, MessageKind::Order, order))
            {
                self.orders.extend(unsent.take().map(|order| (now.saturating_add(delay), agent, order)));
            }
        }
        for (_, agent, order) in self.orders.extract_if(.., |(due, ..)| *due <= now) {
            self.agents[agent].apply_order(order, self.rollout.feedback_loop(agent));
        }
    }
}
