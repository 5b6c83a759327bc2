//! All that goes into and out of each agent in one rollout, against which another implementation can be tested.

use std::rc::Rc;
use std::sync::Arc;

use super::briefing;
use super::lockstep::{self, AgentBlock, GridBlock};
use crate::agent::Time;
use crate::error::Result;
use crate::grid::Grid;
use crate::model::{Fault, Scenario, StructuredGain, Tick};
use crate::numeric::Lanes;
use crate::protocol::Plan;

/// The transcript ends before a measurement grows beyond this, since no figure of a runaway can be repeated.
const RUNAWAY: f64 = 1e9;
/// In the replayed ticks, the measurements are so many times as large as they were.
const AMPLIFICATION: f64 = 100.0;

/// One tick of one agent.
#[derive(Clone, Default)]
pub struct AgentTick {
    /// What no device measures is zero here.
    pub measurement: Vec<f64>,
    pub sent: Option<Vec<f64>>,
    pub received: Vec<ReceivedMessage>,
    pub commands: Vec<f64>,
}

#[derive(Clone)]
pub struct ReceivedMessage {
    pub port: usize,
    pub age: Tick,
    pub values: Vec<f64>,
}

/// Returns each agent's ticks. After those of the `plan`, the agents get so many `replayed` ticks of amplified
/// measurements and no plant, which drives their commands to their limits.
pub fn transcribe(
    scenario: &Scenario,
    gain: &StructuredGain,
    faults: &[Fault],
    plan: Plan,
    replayed: Tick,
) -> Result<Vec<Vec<AgentTick>>> {
    let (plan, seed, first) = (Arc::new(plan), 1, &(0..1));
    let link_specs = briefing::link_specs(scenario, faults, seed);
    let (grid_port, ports) = lockstep::connect(&link_specs);
    let mut grid = GridBlock::new(&Grid::new(scenario, faults, seed)?, &plan, first, false)?;
    let block = |index| {
        AgentBlock::new(&briefing::agent(scenario, index, gain, faults, seed), &link_specs[index], &plan, first)
    };
    let mut agents = Vec::from_iter((0..ports.len()).map(block));
    let mut transcript: Vec<Vec<AgentTick>> = vec![Vec::new(); ports.len()];
    for tick in 0..plan.ticks() + replayed {
        let (now, is_live) = (Time::start_of(tick), tick < plan.ticks());
        let mut ticks = vec![AgentTick::default(); ports.len()];
        if is_live {
            grid.measure(&grid_port);
        }
        for (index, (agent, own)) in agents.iter_mut().zip(&mut ticks).enumerate() {
            ports[index].sensor.drain(|measurement| own.measurement = measurement.first_lane());
            if let Some(earlier) = transcript[index].get(tick.saturating_sub(replayed) as usize).filter(|_| !is_live) {
                own.measurement = earlier.measurement.iter().map(|value| AMPLIFICATION * value).collect();
            }
            let entries = own.measurement.iter_mut().zip(&scenario.structure.subsystems[index].states);
            entries.filter(|(_, entry)| !scenario.is_in_device(**entry)).for_each(|(value, _)| *value = 0.0);
            agent.feedback_loop.handle_measurement(now, Rc::new(Lanes::of_one_lane(&own.measurement)));
            own.sent = agent.feedback_loop.about_to_send().map(Lanes::first_lane);
            agent.transmit(&ports[index]);
        }
        if !ticks.iter().flat_map(|own| &own.measurement).all(|value| value.abs() < RUNAWAY) {
            break;
        }
        for ((agent, port), own) in agents.iter_mut().zip(&ports).zip(&mut ticks) {
            port.states.drain(|(port, packed)| {
                if !packed.lanes.is_empty() {
                    own.received.push(ReceivedMessage {
                        port,
                        age: tick - packed.stamp,
                        values: packed.states.first_lane(),
                    });
                }
                agent.feedback_loop.handle_message(now, port, packed);
            });
            agent.send_command(port);
            own.commands = agent.feedback_loop.last_commands().first_lane();
        }
        if is_live {
            grid.step(&grid_port)?;
        }
        transcript.iter_mut().zip(ticks).for_each(|(own, tick)| own.push(tick));
    }
    Ok(transcript)
}
