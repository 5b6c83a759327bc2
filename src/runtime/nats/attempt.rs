//! One try at one batch on a node. It runs the usual tasks, and bridges each channel that leaves the process to the
//! broker. Dropping the attempt ends all its tasks.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

use super::packet::{AgentBrief, BatchMessage, Frame, GridBrief, Packet, Role};
use super::publisher::Publisher;
use crate::grid::Grid;
use crate::interrupt::Scope;
use crate::model::{Scenario, Tick};
use crate::network::LinkSpec;
use crate::numeric::{LaneSet, Lanes, MOST_LANES};
use crate::protocol::{PackedMessages, Plan, Report};
use crate::runtime::lockstep::{AgentPort, Command, GridPort, Measurement, NeighbourState};
use crate::runtime::mailbox::{Mailbox, Sender, mailbox};
use crate::runtime::roles::AgentState;
use crate::runtime::tasks::{Share, Task};
use crate::runtime::trace::RowSink;

/// The trace is sent in packets of about so many values.
const TRACE_PACKET: usize = 1 << 13;
/// A trace of all rollouts could flood the coordinator, so its packets are long enough to wait for receipts.
const FULL_TRACE_PACKET: usize = 1 << 15;

/// The channels to an agent that the node hosts. The agent's tasks take the far ends when they begin.
struct AgentChannels {
    sensor: Sender<Measurement>,
    states: Sender<NeighbourState>,
    meter: UnboundedSender<Vec<f64>>,
    far_ends: Option<(Mailbox<Measurement>, Mailbox<NeighbourState>, MeterChannel)>,
}

type MeterChannel = UnboundedReceiver<Vec<f64>>;

impl Default for AgentChannels {
    fn default() -> Self {
        let (sensor, measurements) = mailbox();
        let (states, heard) = mailbox();
        let (meter, readings) = unbounded_channel();
        Self { sensor, states, meter, far_ends: Some((measurements, heard, readings)) }
    }
}

/// What a hosted role expects from one role elsewhere.
struct IncomingStream {
    share: Share,
    /// The number of the next frame.
    next: u64,
    rows: usize,
    /// The sender's port at an agent, or its index at the grid.
    position: usize,
}

impl IncomingStream {
    /// The number of lanes and the tick of the next frame.
    fn next_shape(&self) -> Option<(usize, Tick)> {
        let ticks = u64::from(self.share.plan.ticks());
        Some((self.share.blocks.get(self.next.checked_div(ticks)? as usize)?.len(), (self.next % ticks) as Tick))
    }
}

/// A node runs all rollouts of a batch on its one thread.
fn whole_batch(plan: Plan) -> Share {
    let plan = Arc::new(plan);
    Share::divide(&plan, 0..plan.rollouts, 1, MOST_LANES, 0).pop().unwrap_or(Share { plan, blocks: Vec::new() })
}

pub struct Attempt {
    pub id: u64,
    publisher: Publisher,
    hosts_grid: bool,
    agents: HashMap<Role, AgentChannels>,
    actuator: Sender<Command>,
    /// The grid's task takes this mailbox when it begins.
    commands: Option<Mailbox<Command>>,
    /// The key is the sender and the receiver.
    incoming: HashMap<(Role, Role), IncomingStream>,
    /// The grid's task waits here until the node listens to every agent.
    waiting_grid: Option<Task<Option<()>>>,
    tasks: JoinSet<Option<()>>,
}

impl Attempt {
    pub fn new(id: u64, roles: &[Role], publisher: Publisher) -> Self {
        let agents: HashMap<_, _> =
            roles.iter().filter(|&role| *role != Role::grid()).map(|role| (role.clone(), Default::default())).collect();
        let hosts_grid = agents.len() < roles.len();
        let (actuator, commands) = mailbox();
        Self {
            id,
            publisher,
            hosts_grid,
            agents,
            actuator,
            commands: Some(commands),
            incoming: HashMap::new(),
            waiting_grid: None,
            tasks: JoinSet::new(),
        }
    }

    /// Publishes each message that `next` yields.
    fn publish(&mut self, from: &Role, to: &Role, mut next: impl AsyncFnMut() -> Option<BatchMessage> + 'static) {
        let (attempt, publisher, from, to) = (self.id, self.publisher.clone(), from.clone(), to.clone());
        self.tasks.spawn_local::<Task<_>>(Box::pin(async move {
            loop {
                publisher.send(&from, &to, &Packet::Batch { attempt, message: next().await? }).await;
            }
        }));
    }

    /// A channel whose items are wrapped and published.
    fn bridge<T: 'static>(&mut self, from: &Role, to: &Role, wrap: fn(T) -> BatchMessage) -> UnboundedSender<T> {
        let (sender, mut receiver) = unbounded_channel();
        self.publish(from, to, async move || receiver.recv().await.map(wrap));
        sender
    }

    /// A mailbox whose frames are numbered, wrapped and published.
    fn bridge_frames<T: 'static>(&mut self, from: &Role, to: &Role, wrap: fn(Vec<T>) -> Option<Frame>) -> Sender<T> {
        let ((sender, mailbox), mut sequence) = (mailbox(), 0..);
        self.publish(from, to, async move || {
            let mut items = Vec::new();
            mailbox.wait_for(1).await;
            mailbox.drain(|item| items.push(item));
            Some(BatchMessage::Frame { sequence: sequence.next()?, content: wrap(items)? })
        });
        sender
    }

    /// Notes what `to` expects from those of the `senders` that are on other nodes, and returns those senders.
    fn expect(&mut self, to: &Role, share: &Share, senders: impl Iterator<Item = (usize, (Role, usize))>) -> Vec<Role> {
        let mut elsewhere = Vec::new();
        for (position, (from, rows)) in senders {
            if !(self.agents.contains_key(&from) || self.hosts_grid && from == Role::grid()) {
                let stream = IncomingStream { share: share.clone(), next: 0, rows, position };
                self.incoming.insert((from.clone(), to.clone()), stream);
                elsewhere.push(from);
            }
        }
        elsewhere
    }

    /// Starts an agent's tasks. Returns the roles that the node must listen to, or `None` if the brief is invalid or a
    /// repeat.
    pub fn begin_agent(&mut self, role: &Role, brief: AgentBrief) -> Option<Vec<Role>> {
        let AgentBrief { plan, order, saved, hears, link_specs } = brief;
        let mut state = AgentState::restore(&saved).ok()?;
        let (layout, mut lengths) = (state.agent.layout(), state.agent.message_lengths());
        // In place of its own message, the agent expects the grid's measurement.
        lengths[layout.own] = layout.widths[layout.own];
        let roles_fit = hears.len() == layout.widths.len()
            && hears.iter().chain(link_specs.iter().map(|spec| &spec.0)).all(Role::is_valid);
        if !(plan.is_valid()
            && roles_fit
            && link_specs.iter().all(|(_, spec)| spec.ticks_per_second > 0)
            && order.as_ref().is_none_or(|order| order.trial.fits(&plan)))
        {
            return None;
        }
        let (sensor, states, mut readings) = self.agents.get_mut(role)?.far_ends.take()?;
        let link = |(to, spec): &(Role, Arc<LinkSpec>)| match self.agents.get(to) {
            Some(hosted) => (hosted.states.clone(), spec.port),
            None => {
                let wrap = |states: Vec<NeighbourState>| {
                    Some(Frame::States(states.into_iter().map(|(_, packed)| packed).collect()))
                };
                (self.bridge_frames(role, to, wrap), spec.port)
            }
        };
        let neighbours = link_specs.iter().map(link).collect();
        let actuator = match self.hosts_grid {
            true => self.actuator.clone(),
            false => self.bridge_frames(role, &Role::grid(), |mut commands| {
                commands.pop().map(|(_, control)| Frame::Signal(control))
            }),
        };
        let port = AgentPort { sensor, states, incoming_links: hears.len() - 1, neighbours, actuator };
        let link_specs = Vec::from_iter(link_specs.into_iter().map(|(_, spec)| spec));
        let share = whole_batch(plan);
        let done = self.bridge(role, &Role::coordinator(), |message| message);
        let senders = hears.into_iter().map(|sender| if sender == *role { Role::grid() } else { sender });
        let senders = self.expect(role, &share, senders.zip(lengths).enumerate());
        self.tasks.spawn_local::<Task<_>>(Box::pin(async move {
            Arc::make_mut(&mut state.agent).follow(order, &share.plan);
            let log = share.run_agent(&state.agent, &link_specs, None, port).await;
            let report = state.report(vec![log], readings.recv().await?);
            done.send(BatchMessage::Done { report, saved: state.save() }).ok()
        }));
        Some(senders)
    }

    pub fn begin_grid(
        &mut self,
        scenario: &Scenario,
        grid: &Grid,
        brief: GridBrief,
        ticks: Arc<AtomicU64>,
    ) -> Option<Vec<Role>> {
        let role = Role::grid();
        let subsystems = &scenario.structure.subsystems;
        let mut grid = grid.restored(&brief.saved).filter(|_| brief.plan.is_valid())?;
        let commands = self.commands.take()?;
        let agents: Vec<Role> = scenario.structure.names.all().iter().map(|name| Role::agent(name)).collect();
        let sensor = |agent: &Role| match self.agents.get(agent) {
            Some(hosted) => hosted.sensor.clone(),
            None => self.bridge_frames(&role, agent, |mut states| states.pop().map(Frame::Signal)),
        };
        let sensors = agents.iter().map(sensor).collect();
        let meter = |agent: &Role| match self.agents.get(agent) {
            Some(hosted) => hosted.meter.clone(),
            None => self.bridge(&role, agent, BatchMessage::Readings),
        };
        let meters = Vec::from_iter(agents.iter().map(meter));
        let share = whole_batch(brief.plan);
        let outgoing = self.bridge(&role, &Role::coordinator(), |message| message);
        let inputs = subsystems.iter().map(|subsystem| subsystem.inputs.len());
        let senders = self.expect(&role, &share, agents.into_iter().zip(inputs).enumerate());
        self.waiting_grid = Some(Box::pin(async move {
            let packet_values = if share.plan.traces_all { FULL_TRACE_PACKET } else { TRACE_PACKET };
            let (mut rows, mut first) = (Vec::new(), 0);
            let mut forward = |rows: Vec<_>| {
                let count = rows.len() as u64;
                outgoing.send(BatchMessage::Rows { first, rows }).ok();
                first += count;
            };
            let sink: Box<RowSink> = Box::new(|rollout, tick, signals| {
                rows.push((rollout, tick, signals.to_vec()));
                if rows.len() * signals.len() >= packet_values {
                    forward(std::mem::take(&mut rows));
                }
            });
            let port = GridPort { sensors, commands, ticks };
            let blocks = match share.run_grid(&grid, brief.traced.then_some(sink), Scope::current(), port).await {
                Ok(blocks) => blocks,
                Err(failure) => return outgoing.send(BatchMessage::Failed(failure.message().into())).ok(),
            };
            if !rows.is_empty() {
                forward(rows);
            }
            meters.iter().zip(grid.finish(&share.plan, blocks)).try_for_each(|(meter, own)| meter.send(own)).ok()?;
            outgoing.send(BatchMessage::Done { report: Report::default(), saved: grid.save() }).ok()
        }));
        Some(senders)
    }

    /// Called once the node listens to all who send to this `role`. The grid then starts, and an agent reports that it
    /// is ready.
    pub async fn release(&mut self, role: &Role) {
        match self.waiting_grid.take() {
            Some(grid) => _ = self.tasks.spawn_local(grid),
            None => self.tell_coordinator(role, BatchMessage::Ready).await,
        }
    }

    pub async fn tell_coordinator(&self, from: &Role, message: BatchMessage) {
        self.publisher.send(from, &Role::coordinator(), &Packet::Batch { attempt: self.id, message }).await;
    }

    /// Passes on a frame if it is the next in its sequence and has the right shape. After a gap no frame is the next,
    /// so the batch stalls and is started anew.
    pub fn deliver(&mut self, from: Role, to: Role, message: BatchMessage) {
        let agent = self.agents.get(&to);
        let from_grid = from == Role::grid();
        let passed = self.incoming.get_mut(&(from, to)).and_then(|stream| match message {
            BatchMessage::Readings(readings) if from_grid => agent?.meter.send(readings).ok(),
            BatchMessage::Frame { sequence, .. } if sequence != stream.next => {
                self.publisher
                    .count(|moved| *(if sequence < stream.next { &mut moved.repeated } else { &mut moved.stale }) += 1);
                Some(())
            }
            BatchMessage::Frame { content, .. } => {
                let (lanes, tick) = stream.next_shape()?;
                let fits = |states: &Lanes| states.has_shape(stream.rows, lanes);
                let is_valid = |packed: &PackedMessages| {
                    fits(&packed.states) && packed.stamp <= tick && (packed.lanes - LaneSet::first(lanes)).is_empty()
                };
                let position = stream.position;
                match (content, agent) {
                    (Frame::Signal(command), None) if fits(&command) => self.actuator.send((position, command)),
                    (Frame::Signal(states), Some(agent)) if from_grid && fits(&states) => agent.sensor.send(states),
                    (Frame::States(states), Some(agent)) if !from_grid && states.iter().all(is_valid) => {
                        agent.states.send_with(|frame| frame.extend(states.into_iter().map(|own| (position, own))))
                    }
                    _ => return None,
                }
                stream.next += 1;
                Some(())
            }
            _ => None,
        });
        self.publisher.count(|moved| moved.garbled += u64::from(passed.is_none()));
    }
}
