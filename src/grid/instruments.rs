//! One agent's sensors and actuators, where faults can strike them or commands are held.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::model::{Effect, Fault, Policy, Scenario, Side, Tampering, Tick};
use crate::network::{Counts, HeldLink, LinkFault, LinkSpec, Tamperer, instrument_faults};
use crate::numeric::Lanes;
use crate::protocol::Plan;

pub struct InstrumentWires {
    /// These faults make a meter read wrong, before its message is sent.
    meter_faults: Vec<LinkFault>,
    /// The wire on each [`Side`], with the number of values in a message.
    wires: [(Arc<LinkSpec>, usize); 2],
    ace_meter: Option<AceMeter>,
}

/// A meter in the plant that integrates the area control error.
struct AceMeter {
    /// The row of ∫ACE among the agent's measurements.
    integral: usize,
    /// The row of each term of ACE, and what a unit of error in it adds to ∫ACE in a tick.
    terms: Vec<(usize, f64)>,
}

impl InstrumentWires {
    pub fn new(scenario: &Scenario, faults: &[Fault], agent: usize, seed: u64) -> Self {
        let [on_sensors, on_actuators] = Side::BOTH.map(|side| instrument_faults(faults, side, agent, seed));
        let misreads = |fault: &LinkFault| matches!(&fault.effect, Effect::Tamper(how) if !matches!(how, Tampering::Replay { .. }));
        let (meter_faults, on_sensors) = on_sensors.into_iter().partition(misreads);
        let wire = |side: Side, faults| {
            let policy = Policy { framing: scenario.policy.framing, ..scenario.instrument_policies[side as usize] };
            let ticks_per_second = scenario.ticks_per_second();
            Arc::new(LinkSpec {
                from: agent,
                to: agent,
                port: 0,
                policy,
                ticks_per_second,
                faults,
                receiver_down: Vec::new(),
            })
        };
        let own = &scenario.structure.subsystems[agent];
        let ace_meter = scenario.control_area(agent).and_then(|area| {
            let terms = area.ace.iter().map(|&(row, weight)| (row, weight * scenario.dt)).collect();
            Some(AceMeter { integral: area.integral?, terms })
        });
        Self {
            meter_faults,
            wires: [
                (wire(Side::Sensor, on_sensors), own.states.len()),
                (wire(Side::Actuator, on_actuators), own.inputs.len()),
            ],
            ace_meter,
        }
    }
}

/// One agent's sensors and actuators in one block of rollouts.
pub struct Instruments {
    meters: Tamperer,
    links: [HeldLink; 2],
    /// What the meters have read in this tick, if a fault has falsified it.
    misread: Option<Rc<Lanes>>,
}

impl Instruments {
    pub fn new(wires: &InstrumentWires, plan: &Plan, rollouts: Range<usize>) -> Self {
        Self {
            meters: Tamperer::new(&wires.meter_faults, plan, rollouts.clone()),
            links: wires.wires.each_ref().map(|(wire, values)| HeldLink::new(wire, *values, plan, rollouts.clone())),
            misread: None,
        }
    }

    /// Lets the first rollout of `plan` go on under faults that differ from the earlier ones only from `now` on.
    pub fn amend(&mut self, wires: &InstrumentWires, plan: &Plan, now: Tick) {
        let earlier = std::mem::replace(&mut self.meters, Tamperer::new(&wires.meter_faults, plan, 0..1));
        self.meters.carry_on_from(earlier, now);
        self.links.iter_mut().zip(&wires.wires).for_each(|(held, (wire, _))| held.link.amend(wire.clone(), plan, now));
    }

    /// Returns the measurement that reaches the agent.
    pub fn sense(&mut self, truth: &Rc<Lanes>, tick: Tick) -> Rc<Lanes> {
        let read = self.meters.falsify(truth.clone(), tick);
        self.misread = (!Rc::ptr_eq(&read, truth)).then(|| read.clone());
        self.links[Side::Sensor as usize].pass(read, tick, true)
    }

    /// Returns the command that reaches the units.
    pub fn command(&mut self, control: Rc<Lanes>, tick: Tick, is_due: bool) -> Rc<Lanes> {
        self.links[Side::Actuator as usize].pass(control, tick, is_due)
    }

    /// The integrator of ACE sums what the meters report, so their error over this tick goes into the `next` state.
    pub fn integrate_meter_error(&mut self, wires: &InstrumentWires, truth: &Lanes, next: &mut Lanes, lanes: usize) {
        let Some((read, meter)) = self.misread.take().zip(wires.ace_meter.as_ref()) else { return };
        for lane in 0..lanes {
            let add_error =
                |sum, &(row, weight): &(usize, f64)| sum + weight * (read.get(row, lane) - truth.get(row, lane));
            next.set(meter.integral, lane, meter.terms.iter().fold(next.get(meter.integral, lane), add_error));
        }
    }

    /// Returns the counts of messages on each [`Side`].
    pub fn finish(self) -> [Counts; 2] {
        self.links.map(HeldLink::finish)
    }
}
