//! The coordinator's side of the broker: it keeps track of who is alive, and sees each batch through.

use std::collections::{HashMap, HashSet};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedReceiver;

use super::broker::Broker;
use super::bus::{Bus, Delivery, Moved};
use super::packet::{AgentBrief, GridBrief, Packet, Part, Role, VERSION};
use super::timing::{LAPSE, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::protocol::Report;
use crate::runtime::backend::SharedTrace;

pub enum DriverRequest {
    Run(Box<Work>),
    End(Option<String>),
}

/// Each agent's report and what it saved, then the grid's.
type Answers = Vec<(Report, Vec<u8>)>;

pub struct Work {
    pub agents: Vec<AgentBrief>,
    pub grid: GridBrief,
    pub trace: Option<SharedTrace>,
    /// The length of a row of the trace.
    pub signals: usize,
    pub reply: mpsc::Sender<Result<Answers>>,
}

/// The batch under way.
struct Underway {
    work: Box<Work>,
    /// Rows of the trace already passed on. A new attempt gives the same ones again.
    traced: u64,
    /// `None` until every role is alive, and again after a stall.
    attempt: Option<AttemptStatus>,
    /// How long an attempt may go without progress. It grows, in case the ticks are just slow.
    patience: Duration,
}

struct AttemptStatus {
    ready: HashSet<usize>,
    answers: HashMap<usize, (Report, Vec<u8>)>,
    progressed: Instant,
}

struct Peer {
    role: Role,
    /// Its lives so far. The last is the one in use.
    incarnations: Vec<u64>,
    heard: Instant,
    ticks: u64,
    /// Why a node that claimed this role was turned away.
    refusal: Option<String>,
}

pub struct Driver {
    bus: Bus,
    broker: Broker,
    network: u32,
    incarnation: u64,
    /// The agents, then the grid.
    peers: Vec<Peer>,
    positions: HashMap<Role, usize>,
    attempts: u64,
    underway: Option<Underway>,
    failure: Option<Error>,
}

impl Driver {
    pub fn new(bus: Bus, broker: Broker, roles: Vec<Role>, network: u32) -> Self {
        let peer = |role: &Role| Peer {
            role: role.clone(),
            incarnations: Vec::new(),
            heard: Instant::now(),
            ticks: 0,
            refusal: None,
        };
        let peers = roles.iter().map(peer).collect();
        let positions = roles.into_iter().zip(0..).collect();
        Self {
            bus,
            broker,
            network,
            incarnation: incarnation(),
            peers,
            positions,
            attempts: 0,
            underway: None,
            failure: None,
        }
    }

    pub async fn serve(mut self, mut requests: UnboundedReceiver<DriverRequest>) -> Result<Moved> {
        self.bus.listen(None, &Role::coordinator()).await?;
        let mut heartbeat = heartbeat();
        let ending = loop {
            tokio::select! {
                delivery = self.bus.receive(), if self.failure.is_none() => match delivery {
                    Ok(delivery) => self.take(delivery).await,
                    Err(refusal) => self.failure = Some(refusal),
                },
                request = requests.recv() => match request {
                    Some(DriverRequest::Run(work)) => self.underway = Some(Underway { work, traced: 0, attempt: None, patience: LAPSE }),
                    Some(DriverRequest::End(failure)) => break failure,
                    None => break Some("the coordinator has stopped".into()),
                },
                _ = heartbeat.tick() => {
                    self.send(&Role::all(), &Packet::Hello { incarnation: self.incarnation, network: Some(self.network), ticks: 0 }).await;
                    self.failure = self.failure.take().or_else(|| self.watch().err());
                }
            }
            self.advance().await;
        };
        self.send(&Role::all(), &Packet::End(ending)).await;
        Ok(self.bus.close().await)
    }

    async fn send(&self, to: &Role, packet: &Packet) {
        self.bus.outlet.send(&Role::coordinator(), to, packet).await;
    }

    /// Gives up on a role that has been silent for too long, and on an attempt that has stalled.
    fn watch(&mut self) -> Result<()> {
        let (Broker { timeout, url, .. }, Some(underway)) = (&self.broker, &mut self.underway) else { return Ok(()) };
        interrupt::check()?;
        if self.peers.iter().any(|peer| peer.heard.elapsed() > *timeout) {
            let silent = self.peers.iter().filter(|peer| peer.heard.elapsed() > *timeout / 2);
            let named = |peer: &Peer| {
                peer.role.to_string() + &peer.refusal.as_ref().map_or(String::new(), |why| format!(" (refused: {why})"))
            };
            let who = if self.bus.outlet.is_connected() {
                silent.take(8).map(named).collect::<Vec<_>>().join(", ")
            } else {
                format!("the broker at {url}")
            };
            return Err(Error::failed(format!("nothing has come from {who} for {timeout:?}")));
        }
        if underway.attempt.take_if(|attempt| attempt.progressed.elapsed() > underway.patience).is_some() {
            self.bus.outlet.count(|moved| moved.restarts += 1);
            underway.patience *= 2;
            if underway.patience > 4 * (*timeout).max(LAPSE) {
                return Err(Error::failed("every node is alive, but their frames do not get through"));
            }
        }
        Ok(())
    }

    /// Starts, ends or fails the batch, if the time has come.
    async fn advance(&mut self) {
        let Some(underway) = &mut self.underway else { return };
        if let Some(failure) = self.failure.take() {
            underway.work.reply.send(Err(failure)).ok();
            self.underway = None;
        } else if let Some(attempt) =
            underway.attempt.as_mut().filter(|attempt| attempt.answers.len() == self.peers.len())
        {
            underway
                .work
                .reply
                .send(Ok((0..self.peers.len()).filter_map(|role| attempt.answers.remove(&role)).collect()))
                .ok();
            self.underway = None;
        } else if underway.attempt.is_none()
            && self.peers.iter().all(|peer| !peer.incarnations.is_empty() && peer.heard.elapsed() < LAPSE / 2)
        {
            self.attempts += 1;
            for (peer, brief) in self.peers.iter().zip(&underway.work.agents) {
                let packet = Packet::Batch {
                    attempt: self.incarnation.wrapping_add(self.attempts),
                    part: Part::Agent(brief.clone().into()),
                };
                self.bus.outlet.send(&Role::coordinator(), &peer.role, &packet).await;
            }
            underway.attempt =
                Some(AttemptStatus { ready: HashSet::new(), answers: HashMap::new(), progressed: Instant::now() });
        }
    }

    async fn take(&mut self, Delivery { from, packet, .. }: Delivery) {
        match (self.positions.get(&from).copied(), packet) {
            (None, Ok(Packet::Hello { incarnation, .. })) => {
                self.refuse(&from, incarnation, "the coordinator's network has no such agent").await
            }
            (Some(position), Err(version)) => {
                self.note_refusal(position, format!("it speaks protocol {version}, and the coordinator {VERSION}"))
            }
            (Some(position), Ok(Packet::Hello { incarnation, network: Some(network), .. }))
                if network != self.network =>
            {
                let reason = "it was given another network than the coordinator";
                self.note_refusal(position, reason.into());
                self.refuse(&from, incarnation, reason).await;
            }
            (Some(position), Ok(Packet::Hello { incarnation, ticks, .. })) => {
                self.greet(position, incarnation, ticks).await
            }
            (Some(position), Ok(Packet::Batch { attempt, part }))
                if attempt == self.incarnation.wrapping_add(self.attempts) =>
            {
                self.note(position, part).await
            }
            _ => self.bus.outlet.count(|moved| moved.stale += 1),
        }
    }

    async fn refuse(&self, role: &Role, incarnation: u64, reason: &str) {
        self.send(role, &Packet::Refuse { incarnation, reason: reason.into() }).await;
    }

    fn note_refusal(&mut self, position: usize, reason: String) {
        let peer = &mut self.peers[position];
        if peer.refusal.replace(reason.clone()).is_none() {
            tracing::warn!("refused a node that hosts {}: {reason}", peer.role);
        }
    }

    async fn greet(&mut self, position: usize, incarnation: u64, ticks: u64) {
        let peer = &mut self.peers[position];
        let attempt = self.underway.as_mut().map(|underway| &mut underway.attempt);
        if !peer.incarnations.contains(&incarnation) {
            peer.incarnations.push(incarnation);
            // It was restarted, and knows nothing of this attempt.
            let broken = attempt.and_then(Option::take).is_some();
            self.bus.outlet.count(|moved| moved.restarts += u64::from(broken));
        } else if peer.incarnations.last() != Some(&incarnation) {
            return self.refuse(&self.peers[position].role, incarnation, "a newer node has taken its place").await;
        } else if let Some(Some(attempt)) = attempt.filter(|_| ticks != peer.ticks) {
            attempt.progressed = Instant::now();
        }
        (peer.heard, peer.ticks) = (Instant::now(), ticks);
    }

    async fn note(&mut self, position: usize, part: Part) {
        let Some(Underway { work, traced, attempt: Some(attempt), .. }) = &mut self.underway else {
            return self.bus.outlet.count(|moved| moved.stale += 1);
        };
        let is_grid = position == work.agents.len();
        match part {
            Part::Ready if !is_grid && attempt.ready.insert(position) => {
                if attempt.ready.len() == work.agents.len() {
                    let packet = Packet::Batch {
                        attempt: self.incarnation.wrapping_add(self.attempts),
                        part: Part::Grid(work.grid.clone().into()),
                    };
                    self.bus.outlet.send(&Role::coordinator(), &Role::grid(), &packet).await;
                }
            }
            Part::Rows { first, rows }
                if is_grid && first <= *traced && rows.iter().all(|row| row.len() == work.signals) =>
            {
                let fresh = rows
                    .iter()
                    .skip((*traced - first) as usize)
                    .take((u64::from(work.grid.plan.ticks()) - *traced) as usize);
                if let Some(mut trace) = work.trace.as_ref().and_then(|trace| trace.lock().ok()) {
                    *traced += fresh.map(|row| trace.tick(row)).count() as u64;
                }
            }
            // Without all its rows the batch is not done, and will stall.
            Part::Done { .. } if is_grid && work.trace.is_some() && *traced < work.grid.plan.ticks().into() => return,
            Part::Done { report, saved } if !attempt.answers.contains_key(&position) => {
                _ = attempt.answers.insert(position, (report, saved))
            }
            _ => return self.bus.outlet.count(|moved| moved.repeated += 1),
        }
        attempt.progressed = Instant::now();
    }
}
