//! One try at one batch on a node: the usual tasks, with each channel that leaves the process
//! bridged to the broker. Dropping it ends them all.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use local_channel::mpsc::{Receiver, Sender, channel};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

use super::bus::Outlet;
use super::packet::{AgentBrief, Content, GridBrief, Packet, Part, Role};
use crate::grid::Grid;
use crate::lanes::LaneSet;
use crate::protocol::{Frame, Report, encode};
use crate::runtime::agent_task::{self, AgentState, AgentTask};
use crate::runtime::grid_task::{self, GridTask};
use crate::runtime::threads::{Batch, add_desk};
use crate::runtime::wiring::{AgentPort, Control, GridPort};
use crate::runtime::{SharedTrace, Trace};
use crate::scenario::Scenario;

/// A channel whose far end is taken when its role begins.
struct Channel<T>(Sender<T>, Option<Receiver<T>>);

impl<T> Default for Channel<T> {
    fn default() -> Self {
        let (sender, receiver) = channel();
        Self(sender, Some(receiver))
    }
}

/// What a hosted role expects from one role elsewhere.
struct Inlet {
    batch: Arc<Batch>,
    next: u64,
    rows: usize,
    /// The sender's port at an agent, or its index at the grid.
    position: usize,
}

pub struct Attempt {
    pub id: u64,
    outlet: Outlet,
    hosts_grid: bool,
    agents: HashMap<Role, (Channel<Frame>, Channel<Vec<f64>>)>,
    controls: Channel<Control>,
    /// By sender and receiver.
    inlets: HashMap<(Role, Role), Inlet>,
    /// The grid's task, until the node listens to every agent.
    held: Option<std::pin::Pin<Box<dyn Future<Output = Option<()>>>>>,
    tasks: JoinSet<Option<()>>,
}

impl Attempt {
    pub fn new(id: u64, roles: &[Role], outlet: Outlet) -> Self {
        let agents: HashMap<_, _> =
            roles.iter().filter(|&role| *role != Role::grid()).map(|role| (role.clone(), Default::default())).collect();
        let hosts_grid = agents.len() < roles.len();
        Self {
            id,
            outlet,
            hosts_grid,
            agents,
            controls: Channel::default(),
            inlets: HashMap::new(),
            held: None,
            tasks: JoinSet::new(),
        }
    }

    /// A channel whose items are numbered, wrapped and published.
    fn bridge<T: 'static>(&mut self, from: &Role, to: &Role, wrap: fn(u64, T) -> Part) -> Sender<T> {
        let ((sender, mut receiver), attempt, outlet) = (channel(), self.id, self.outlet.clone());
        let (from, to) = (from.clone(), to.clone());
        self.tasks.spawn_local(async move {
            for sequence in 0.. {
                outlet.send(&from, &to, &Packet::Batch { attempt, part: wrap(sequence, receiver.recv().await?) }).await;
            }
            None
        });
        sender
    }

    fn mailbox(&mut self, from: &Role, to: &Role) -> Sender<Frame> {
        let wrap = |sequence, frame| match frame {
            Frame::Measurement(states) => Part::Frame { sequence, content: Content::Signal(states) },
            Frame::States { parcels, .. } => Part::Frame { sequence, content: Content::States(parcels) },
        };
        match self.agents.get(to) {
            Some((mailbox, _)) => mailbox.0.clone(),
            None => self.bridge(from, to, wrap),
        }
    }

    /// Notes what `to` expects from those of `senders` that are elsewhere, and returns these.
    fn expect(
        &mut self,
        to: &Role,
        batch: &Arc<Batch>,
        senders: impl Iterator<Item = (usize, (Role, usize))>,
    ) -> Vec<Role> {
        let mut elsewhere = Vec::new();
        for (position, (from, rows)) in senders {
            if !(self.agents.contains_key(&from) || self.hosts_grid && from == Role::grid()) {
                self.inlets.insert((from.clone(), to.clone()), Inlet { batch: batch.clone(), next: 0, rows, position });
                elsewhere.push(from);
            }
        }
        elsewhere
    }

    /// Returns whom the node must listen to, or `None` if the brief is unsound or a repeat.
    pub fn begin_agent(&mut self, role: &Role, brief: AgentBrief) -> Option<Vec<Role>> {
        let AgentBrief { plan, order, saved, hears, wires } = brief;
        let state = AgentState::restore(&saved).ok()?;
        let layout = state.agent.layout().clone();
        let roles_fit = hears.len() == layout.widths.len()
            && hears.iter().chain(wires.iter().map(|wire| &wire.0)).all(Role::is_sound);
        if !(plan.is_sound()
            && roles_fit
            && wires.iter().all(|(_, wire)| wire.ticks_per_second > 0)
            && order.as_ref().is_none_or(|order| order.fits(&plan)))
        {
            return None;
        }
        let (mailbox, readings) =
            self.agents.get_mut(role).and_then(|(mailbox, readings)| mailbox.1.take().zip(readings.1.take()))?;
        let neighbours = wires.iter().map(|(to, wire)| (self.mailbox(role, to), wire.port)).collect();
        let actuator = match self.hosts_grid {
            true => self.controls.0.clone(),
            false => self.bridge(role, &Role::grid(), |sequence, (_, control)| Part::Frame {
                sequence,
                content: Content::Signal(control),
            }),
        };
        let port = AgentPort { mailbox, incoming_links: hears.len() - 1, neighbours, actuator };
        let mut task = AgentTask { state, desks: Vec::new(), readings };
        let wires = wires.into_iter().map(|(_, wire)| wire).collect();
        self.tasks.spawn_local(agent_task::work_shifts(add_desk(&mut task.desks), port, wires, None));
        let (batch, done) = (Arc::new(Batch::new(plan, 1)), self.bridge(role, &Role::coordinator(), |_, part| part));
        let senders = hears.into_iter().map(|sender| if sender == *role { Role::grid() } else { sender });
        let senders = self.expect(role, &batch, senders.zip(layout.widths).enumerate());
        self.tasks.spawn_local(async move {
            let report = task.run(&batch, order).await?;
            done.send(Part::Done { report, saved: encode(&task.state) }).ok()
        });
        Some(senders)
    }

    pub fn begin_grid(
        &mut self,
        scenario: &Scenario,
        grid: &Grid,
        brief: GridBrief,
        ticks: Arc<AtomicU64>,
    ) -> Option<Vec<Role>> {
        let (role, seats) = (Role::grid(), &scenario.structure.seats);
        let (grid, controls) =
            (grid.restored(&brief.saved).filter(|_| brief.plan.is_sound())?, self.controls.1.take()?);
        let agents: Vec<Role> = scenario.structure.names.all().iter().map(|name| Role::agent(name)).collect();
        let sensors = agents.iter().map(|agent| self.mailbox(&role, agent)).collect();
        let meter = |agent: &Role| match self.agents.get(agent) {
            Some((_, readings)) => readings.0.clone(),
            None => self.bridge(&role, agent, |_, readings| Part::Readings(readings)),
        };
        let mut task = GridTask { grid, meters: agents.iter().map(meter).collect(), desks: Vec::new() };
        self.tasks
            .spawn_local(grid_task::work_shifts(add_desk(&mut task.desks), GridPort { sensors, controls, ticks }));
        let (batch, outgoing) =
            (Arc::new(Batch::new(brief.plan, 1)), self.bridge(&role, &Role::coordinator(), |_, part| part));
        let senders =
            self.expect(&role, &batch, agents.into_iter().zip(seats.iter().map(|seat| seat.inputs.len())).enumerate());
        self.held = Some(Box::pin(async move {
            let (sender, mut parts) = unbounded_channel();
            let rows = Arc::new(Mutex::new(Rows { outgoing: sender, first: 0, rows: Vec::new() }));
            let running = async {
                task.run(&batch, brief.traced.then(|| rows.clone() as SharedTrace)).await?;
                rows.lock().ok()?.flush();
                drop(rows);
                Some(())
            };
            let forwarding = async {
                while let Some((first, rows)) = parts.recv().await {
                    outgoing.send(Part::Rows { first, rows }).ok();
                }
            };
            tokio::join!(running, forwarding).0?;
            outgoing.send(Part::Done { report: Report::default(), saved: task.grid.save() }).ok()
        }));
        Some(senders)
    }

    /// For a role whose senders the node now listens to: the grid starts, and an agent says so.
    pub async fn release(&mut self, role: &Role) {
        match self.held.take() {
            Some(grid) => _ = self.tasks.spawn_local(grid),
            None => {
                self.outlet
                    .send(role, &Role::coordinator(), &Packet::Batch { attempt: self.id, part: Part::Ready })
                    .await
            }
        }
    }

    /// Passes on a frame that is the next in its sequence and has the right shape. After a gap none
    /// is, so the batch stalls and is started anew.
    pub fn deliver(&mut self, from: Role, to: Role, part: Part) {
        let (agent, from_grid) = (self.agents.get(&to), from == Role::grid());
        let passed = self.inlets.get_mut(&(from, to)).and_then(|inlet| match part {
            Part::Readings(readings) if from_grid => agent?.1.0.send(readings).ok(),
            Part::Frame { sequence, .. } if sequence != inlet.next => {
                self.outlet
                    .count(|moved| *(if sequence < inlet.next { &mut moved.repeated } else { &mut moved.stale }) += 1);
                Some(())
            }
            Part::Frame { content, .. } => {
                let (lanes, tick) = inlet.batch.position(inlet.next)?;
                let fits = |states: &crate::lanes::Lanes| states.has_shape(inlet.rows, lanes);
                match (content, agent) {
                    (Content::Signal(control), None) if fits(&control) => {
                        self.controls.0.send((inlet.position, control)).ok()
                    }
                    (Content::Signal(states), Some((mailbox, _))) if from_grid && fits(&states) => {
                        mailbox.0.send(Frame::Measurement(states)).ok()
                    }
                    (Content::States(parcels), Some((mailbox, _)))
                        if !from_grid
                            && parcels.iter().all(|parcel| {
                                fits(&parcel.states)
                                    && parcel.stamp <= tick
                                    && (parcel.lanes - LaneSet::first(lanes)).is_empty()
                            }) =>
                    {
                        mailbox.0.send(Frame::States { port: inlet.position, parcels }).ok()
                    }
                    _ => None,
                }
                .map(|()| inlet.next += 1)
            }
            _ => None,
        });
        self.outlet.count(|moved| moved.garbled += u64::from(passed.is_none()));
    }
}

/// Sends the trajectory to the coordinator's process, some rows at a time.
struct Rows {
    /// The number of a first row, and rows from there on. A trace may cross threads, as a `Part` cannot.
    outgoing: UnboundedSender<(u64, Vec<Vec<f64>>)>,
    first: u64,
    rows: Vec<Vec<f64>>,
}

impl Rows {
    fn flush(&mut self) {
        let (first, rows) = (self.first, std::mem::take(&mut self.rows));
        self.first += rows.len() as u64;
        if !rows.is_empty() {
            self.outgoing.send((first, rows)).ok();
        }
    }
}

impl Trace for Rows {
    fn tick(&mut self, signals: &[f64]) {
        self.rows.push(signals.to_vec());
        if self.rows.len() * signals.len() >= 8192 {
            self.flush();
        }
    }
}
