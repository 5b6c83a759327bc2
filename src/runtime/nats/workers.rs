//! Independent jobs, spread over workers through a queue group.
//!
//! Only tickets go to the group. A worker that gets one claims a job, and holds it for as long as it
//! shows signs of life; then the job goes to another. The first result for a job is the one that counts.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::task::JoinSet;

use super::broker::Broker;
use super::bus::{Bus, Delivery, Moved};
use super::packet::{Packet, Role, VERSION};
use super::timing::{HEARTBEAT, LAPSE, block_on, heartbeat, incarnation};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::protocol::{decode, encode};

fn group() -> Role {
    Role("workers".into())
}

/// Returns the results in the order of the jobs. `progress` is told of each that ends.
pub fn distribute<J: Serialize, F: DeserializeOwned>(
    broker: &Broker,
    jobs: &[J],
    progress: &dyn Fn(),
) -> Result<(Vec<F>, Moved)> {
    block_on(async {
        let mut bus = Bus::connect(broker).await?;
        let me = Role(format!("sweep-{:x}", incarnation()));
        bus.listen(None, &me).await?;
        let mut waiting = (0..jobs.len() as u64).collect::<VecDeque<_>>();
        let mut leases = HashMap::new();
        let mut results = HashMap::new();
        let mut heard = Instant::now();
        let mut timer = tokio::time::interval(Duration::from_millis(20));
        let mut warned = false;
        while results.len() < jobs.len() {
            tokio::select! {
                delivery = bus.receive() => {
                    let Delivery { from, packet, .. } = delivery?;
                    match packet {
                        Ok(Packet::Claim) => if let Some(index) = waiting.pop_front() {
                            leases.insert(index, Instant::now());
                            bus.outlet.send(&me, &from, &Packet::Job { index, job: encode(&jobs[index as usize]) }).await;
                        },
                        Ok(Packet::Working { index }) => _ = leases.entry(index).and_modify(|since| *since = Instant::now()),
                        Ok(Packet::Finished { index, finding }) if index < jobs.len() as u64 && !results.contains_key(&index) => {
                            let Some(finding) = decode(&finding) else { continue };
                            results.insert(index, finding);
                            leases.remove(&index);
                            waiting.retain(|&other| other != index);
                            progress();
                        }
                        _ => {
                            bus.outlet.count(|moved| moved.repeated += 1);
                            continue;
                        }
                    }
                    (heard, warned) = (Instant::now(), true);
                }
                _ = timer.tick() => {
                    let lapsed: Vec<u64> = leases.extract_if(|_, since| since.elapsed() > LAPSE).map(|(index, _)| index).collect();
                    bus.outlet.count(|moved| moved.restarts += lapsed.len() as u64);
                    waiting.extend(lapsed);
                    let absent = format!("no worker has answered at {}", broker.url);
                    if heard.elapsed() > broker.timeout {
                        return Err(Error::failed(format!("{absent} for {:?}", broker.timeout)).help("start `tieline worker` with the same --broker and --run"));
                    } else if heard.elapsed() > LAPSE && !std::mem::replace(&mut warned, true) {
                        tracing::warn!("{absent} yet");
                    }
                }
            }
            if !waiting.is_empty() {
                bus.outlet.send(&me, &group(), &Packet::Ticket).await;
            }
        }
        Ok(((0..jobs.len() as u64).filter_map(|index| results.remove(&index)).collect(), bus.close().await))
    })
}

/// Runs up to `slots` jobs at a time, until it is interrupted. Returns how many it finished.
pub fn work<J: DeserializeOwned + Send + 'static, F: Serialize + 'static>(
    broker: &Broker,
    slots: usize,
    run: fn(&J) -> F,
) -> Result<(u64, Moved)> {
    block_on(async {
        let mut bus = Bus::connect(broker).await?;
        let me = Role(format!("worker-{:x}", incarnation()));
        bus.listen(None, &me).await?;
        let mut running = JoinSet::new();
        let mut owners = HashMap::<_, (Role, u64)>::new();
        let mut heartbeat = heartbeat();
        let mut queued = false;
        let mut claimed = None::<Instant>;
        let mut finished = 0;
        let mut connected = Instant::now();
        while interrupt::check().is_ok() {
            if !queued && claimed.is_none() && running.len() < slots {
                bus.queue_once(&group()).await?;
                queued = true;
            }
            tokio::select! {
                delivery = bus.receive() => {
                    let Delivery { from, to, packet } = delivery?;
                    match packet {
                        Ok(Packet::Ticket) if running.len() < slots => {
                            bus.outlet.send(&me, &from, &Packet::Claim).await;
                            claimed = Some(Instant::now());
                        }
                        Ok(Packet::Job { index, job }) if running.len() < 2 * slots => if let Some(job) = decode::<J>(&job) {
                            owners.insert(running.spawn_blocking(move || encode(&run(&job))).id(), (from, index));
                            claimed = None;
                        },
                        Err(version) => return Err(Error::input(format!("a sweep speaks protocol {version}, and this worker protocol {VERSION}"))),
                        _ => {}
                    }
                    queued &= to != group();
                }
                Some(ended) = running.join_next_with_id() => {
                    let (task, finding) = ended.map_err(|_| Error::failed("a job ended unexpectedly"))?;
                    if let Some((owner, index)) = owners.remove(&task) {
                        bus.outlet.send(&me, &owner, &Packet::Finished { index, finding }).await;
                        finished += 1;
                    }
                }
                _ = heartbeat.tick() => {
                    claimed = claimed.filter(|since| since.elapsed() < HEARTBEAT);
                    for (owner, index) in owners.values() {
                        bus.outlet.send(&me, owner, &Packet::Working { index: *index }).await;
                    }
                    if bus.outlet.is_connected() {
                        connected = Instant::now();
                    } else if connected.elapsed() > broker.timeout {
                        return Err(Error::failed(format!("nothing has come from the broker at {} for {:?}", broker.url, broker.timeout)));
                    }
                }
            }
        }
        Ok((finished, bus.close().await))
    })
}
