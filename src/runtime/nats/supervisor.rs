//! The coordinator's side of the broker. It starts each batch on the nodes, and starts it again if it stalls.

use std::collections::{HashMap, HashSet};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedReceiver;

use super::bus::{Bus, Delivery};
use super::packet::{AgentBrief, BatchMessage, GridBrief, Packet, Role, VERSION};
use super::publisher::Outbox;
use super::roster::{HelloOutcome, Peer, Roster};
use super::timing::{SILENCE_LIMIT, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::protocol::Report;
use crate::runtime::TransportCounts;
use crate::runtime::trace::SharedCollector;

/// A node is silent while it builds the grid, which for so many agents may take as long as [`SILENCE_LIMIT`].
const AGENTS_BUILT_IN_SILENCE_LIMIT: f64 = 3000.0;

pub enum SupervisorRequest {
    Run(Box<BatchRequest>),
    End(Option<String>),
}

/// Each agent's report with its saved state, and then the same from the grid.
type Answers = Vec<(Report, Vec<u8>)>;

pub struct BatchRequest {
    pub agents: Vec<AgentBrief>,
    pub grid: GridBrief,
    pub trace: Option<SharedCollector>,
    pub reply: mpsc::Sender<Result<Answers>>,
}

struct RunningBatch {
    request: Box<BatchRequest>,
    /// The number of rows of the trace that have been passed on. A new attempt sends the same rows again.
    traced: u64,
    /// There is no attempt until every role is alive, nor after a stall.
    attempt: Option<AttemptStatus>,
    /// How long an attempt may go without progress. It grows, in case the ticks are just slow.
    stall_timeout: Duration,
}

struct AttemptStatus {
    briefs: Outbox,
    ready: HashSet<usize>,
    answers: HashMap<usize, (Report, Vec<u8>)>,
    progressed: Instant,
}

pub struct Supervisor {
    bus: Bus,
    timeout: Duration,
    fingerprint: u32,
    roster: Roster,
    /// The number of the last roll call, and when it was made or last brought a role.
    roll_call: (u64, Instant),
    /// Whether the grid's node is known to have the network.
    has_sent_network: bool,
    /// The number of the last attempt. It starts at random, so that no earlier coordinator has used it.
    attempt: u64,
    running: Option<RunningBatch>,
    failure: Option<Error>,
}

impl Supervisor {
    pub fn new(bus: Bus, timeout: Duration, roles: Vec<Role>, fingerprint: u32) -> Self {
        Self {
            bus,
            timeout,
            fingerprint,
            roster: Roster::new(roles),
            roll_call: (incarnation(), Instant::now()),
            has_sent_network: false,
            attempt: incarnation(),
            running: None,
            failure: None,
        }
    }

    pub async fn serve(mut self, mut requests: UnboundedReceiver<SupervisorRequest>) -> Result<TransportCounts> {
        self.bus.listen(None, &Role::coordinator()).await?;
        let mut heartbeat = heartbeat();
        let ending = loop {
            tokio::select! {
                delivery = self.bus.receive(), if self.failure.is_none() => match delivery {
                    Ok(delivery) => self.handle_delivery(delivery).await,
                    Err(refusal) => self.failure = Some(refusal),
                },
                request = requests.recv() => match request {
                    Some(SupervisorRequest::Run(request)) => {
                        let stall_timeout = SILENCE_LIMIT.mul_f64(1.0 + request.agents.len() as f64 / AGENTS_BUILT_IN_SILENCE_LIMIT);
                        self.running = Some(RunningBatch { request, traced: 0, attempt: None, stall_timeout });
                        self.begin_attempt();
                    }
                    Some(SupervisorRequest::End(failure)) => break failure,
                    None => break Some("the coordinator has stopped".into()),
                },
                _ = heartbeat.tick() => self.on_heartbeat().await,
            }
            self.finish_batch();
        };
        self.send(&Role::all(), &Packet::End(ending)).await;
        Ok(self.bus.close().await)
    }

    async fn send(&self, to: &Role, packet: &Packet) {
        self.bus.publisher.send(&Role::coordinator(), to, packet).await;
    }

    async fn on_heartbeat(&mut self) {
        if self.roll_call.1.elapsed() > SILENCE_LIMIT && !self.are_all_alive() {
            self.roll_call = (self.roll_call.0.wrapping_add(1), Instant::now());
        }
        self.send(&Role::all(), &Packet::RollCall(self.roll_call.0)).await;
        self.failure = self.failure.take().or_else(|| self.check_timeouts().err());
        self.begin_attempt();
    }

    fn are_all_alive(&self) -> bool {
        self.roster
            .heard()
            .all(|(_, heard)| heard.is_some_and(|heard| self.bus.silence_since(heard) < SILENCE_LIMIT / 2))
    }

    /// Gives up on a role that has been silent for too long, and on an attempt that has stalled.
    fn check_timeouts(&mut self) -> Result<()> {
        let Some(running) = &mut self.running else { return Ok(()) };
        interrupt::check()?;
        let silent_for = |limit: Duration| {
            let (bus, began) = (&self.bus, self.roster.began());
            self.roster.heard().filter(move |(_, heard)| bus.silence_since(heard.unwrap_or(began)) > limit)
        };
        if silent_for(self.timeout).next().is_some() {
            let named = |(peer, _): (&Peer, _)| {
                peer.role.to_string() + &peer.refusal.as_ref().map_or(String::new(), |why| format!(" (refused: {why})"))
            };
            return Err(self.bus.silence(&Vec::from_iter(silent_for(self.timeout / 2).take(8).map(named)).join(", ")));
        }
        if running
            .attempt
            .take_if(|attempt| self.bus.silence_since(attempt.progressed) > running.stall_timeout)
            .is_some()
        {
            self.bus.publisher.count(|moved| moved.restarts += 1);
            running.stall_timeout *= 2;
            if running.stall_timeout > 4 * self.timeout.max(SILENCE_LIMIT) {
                return Err(Error::failed("every node is alive, but their frames do not get through"));
            }
        }
        Ok(())
    }

    /// Starts an attempt if a batch waits for one and every role is alive.
    fn begin_attempt(&mut self) {
        let is_due = self.running.as_ref().is_some_and(|running| running.attempt.is_none()) && self.are_all_alive();
        let Some(running) = self.running.as_mut().filter(|_| is_due) else { return };
        self.attempt = self.attempt.wrapping_add(1);
        let briefs = self.bus.publisher.outbox(&Role::coordinator());
        for (peer, brief) in self.roster.peers.iter().zip(&running.request.agents) {
            let message = BatchMessage::Agent(brief.clone().into());
            briefs.post(&peer.role, &Packet::Batch { attempt: self.attempt, message });
        }
        running.attempt =
            Some(AttemptStatus { briefs, ready: HashSet::new(), answers: HashMap::new(), progressed: Instant::now() });
    }

    /// Answers the request if the batch has failed, or if every role is done.
    fn finish_batch(&mut self) {
        let Some(running) = &mut self.running else { return };
        let roles = self.roster.peers.len();
        let answers = match (self.failure.take(), &mut running.attempt) {
            (Some(failure), _) => Err(failure),
            (None, Some(attempt)) if attempt.answers.len() == roles => {
                self.has_sent_network = true;
                Ok((0..roles).filter_map(|role| attempt.answers.remove(&role)).collect())
            }
            _ => return,
        };
        running.request.reply.send(answers).ok();
        self.running = None;
    }

    async fn handle_delivery(&mut self, Delivery { from, packet, .. }: Delivery) {
        match (self.roster.position(&from), packet) {
            (None, Ok(Packet::Hello { incarnation, .. })) => {
                self.refuse(&from, incarnation, "the coordinator's network has no such agent").await
            }
            (Some(position), Err(version)) => {
                self.note_refusal(position, format!("it speaks protocol {version}, and the coordinator {VERSION}"))
            }
            (Some(position), Ok(Packet::Hello { incarnation, network: Some(network), .. }))
                if network != self.fingerprint =>
            {
                let reason = "it was given another network than the coordinator";
                self.note_refusal(position, reason.into());
                self.refuse(&from, incarnation, reason).await;
            }
            (Some(position), Ok(Packet::Hello { incarnation, progress, build, .. })) => {
                if !self.roster.knows(incarnation) {
                    build.warn_if_foreign(&from);
                }
                self.note_hello(&from, position, incarnation, progress).await
            }
            (Some(position), Ok(Packet::Batch { attempt, message })) if attempt == self.attempt => {
                self.handle_batch_message(position, message)
            }
            _ => self.bus.publisher.count(|moved| moved.stale += 1),
        }
    }

    async fn refuse(&self, role: &Role, incarnation: u64, reason: &str) {
        self.send(role, &Packet::Refuse { incarnation, reason: reason.into() }).await;
    }

    fn note_refusal(&mut self, position: usize, reason: String) {
        let peer = &mut self.roster.peers[position];
        if peer.refusal.replace(reason.clone()).is_none() {
            tracing::warn!("refused a node that hosts {}: {reason}", peer.role);
        }
    }

    async fn note_hello(&mut self, role: &Role, position: usize, incarnation: u64, progress: u64) {
        let attempt = self.running.as_mut().map(|running| &mut running.attempt);
        match (self.roster.note_hello(position, incarnation, progress), attempt) {
            (HelloOutcome::Newcomer, attempt) => {
                let is_broken = attempt.and_then(Option::take).is_some();
                self.bus.publisher.count(|moved| moved.restarts += u64::from(is_broken));
                self.has_sent_network &= *role != Role::grid();
                self.roll_call.1 = Instant::now();
            }
            (HelloOutcome::Replaced, _) => self.refuse(role, incarnation, "a newer node has taken its place").await,
            (HelloOutcome::Known { has_progressed: true }, Some(Some(attempt))) => attempt.progressed = Instant::now(),
            (HelloOutcome::Known { .. }, _) => {}
        }
    }

    fn handle_batch_message(&mut self, position: usize, message: BatchMessage) {
        let Some(RunningBatch { request, traced, attempt: Some(attempt), .. }) = &mut self.running else {
            return self.bus.publisher.count(|moved| moved.stale += 1);
        };
        let is_grid = position == request.agents.len();
        let lacks_rows = || request.trace.as_ref().is_some_and(|trace| !trace.is_complete());
        match message {
            BatchMessage::Ready if !is_grid && attempt.ready.insert(position) => {
                if attempt.ready.len() == request.agents.len() {
                    let mut brief = request.grid.clone();
                    brief.network.take_if(|_| self.has_sent_network);
                    let message = BatchMessage::Grid(brief.into());
                    attempt.briefs.post(&Role::grid(), &Packet::Batch { attempt: self.attempt, message });
                }
            }
            BatchMessage::Rows { first, rows } if is_grid && first <= *traced => {
                let Some(trace) = &request.trace else { return };
                let fresh = rows.iter().skip((*traced - first) as usize);
                *traced += fresh.map_while(|row| trace.add(row.0, row.1, &row.2)).count() as u64;
            }
            BatchMessage::Failed(failure) if is_grid => self.failure = Some(Error::failed(failure)),
            // Without all its rows the batch is not done, and will stall.
            BatchMessage::Done { .. } if is_grid && lacks_rows() => return,
            BatchMessage::Done { report, saved } if !attempt.answers.contains_key(&position) => {
                _ = attempt.answers.insert(position, (report, saved))
            }
            _ => return self.bus.publisher.count(|moved| moved.repeated += 1),
        }
        attempt.progressed = Instant::now();
    }
}
