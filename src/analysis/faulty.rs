//! Exact figures under lasting cuts, crashes, trips, fixed delays and independent loss.

use super::lyapunov::spectral_radius;
use super::model::{Exact, Model};
use super::queued::{Queued, no_formula};
use super::routes::{Passage, Path, Routes, Terminal};
use crate::error::Result;
use crate::model::{Effect, Fault, Scenario, Side, StructuredGain, Tampering, Tick, whole_ticks};

/// A gain on its links, sensors and actuators.
#[derive(Clone)]
pub struct Loop {
    routes: Routes,
    /// Whether an old state stands in for one that a link has lost.
    holds_states: bool,
}

/// Where a loop can be made worse.
#[derive(Clone, Copy, PartialEq)]
pub enum Leg {
    Links,
    Instruments(Side),
}

/// It ignores limits, and fails where no formula applies.
pub fn exact_figures(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Exact> {
    Loop::new(scenario, gain, faults)?.exact(&Model::under(scenario, faults)?)
}

impl Loop {
    /// Trips among the `faults` are the model's business.
    pub fn new(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        if !scenario.policy.is_exact() {
            return Err(no_formula("sending less often or in fewer bits"));
        }
        Ok(Self { routes: routes(scenario, gain, faults)?, holds_states: scenario.policy.hold_for > 0 })
    }

    /// The same with more loss and delay on every link, sensor or actuator.
    pub fn worsened(&self, leg: Leg, loss: f64, delay: Tick) -> Self {
        let mut worse = self.clone();
        let Routes { paths, sensors, actuators } = &mut worse.routes;
        let passages: Vec<&mut Passage> = match leg {
            Leg::Links => paths.iter_mut().filter(|path| path.from != path.to).map(|path| &mut path.link).collect(),
            Leg::Instruments(side) => (if side == Side::Sensor { sensors } else { actuators })
                .iter_mut()
                .map(|end| &mut end.passage)
                .collect(),
        };
        for passage in passages {
            *passage = Passage { arrival: passage.arrival * (1.0 - loss), delay: passage.delay + delay as usize };
        }
        worse
    }

    /// With loss, the spectral radius is that of the mean loop, and stability is in mean square.
    pub fn exact(&self, model: &Model) -> Result<Exact> {
        let values = self.values(model)?;
        Ok(Exact { spectral_radius: spectral_radius(&Queued::new(model, &self.routes)?.closed_loop), values })
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self, model: &Model) -> Result<Option<Vec<f64>>> {
        if self.holds_states && self.routes.paths.iter().any(|path| path.link.is_lossy()) {
            return Err(no_formula("loss while `hold_for` keeps old states in use"));
        }
        Queued::new(model, &self.routes)?.values(model).map(Model::finite).transpose()
    }
}

pub(super) fn routes(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Routes> {
    let subsystems = &scenario.structure.subsystems;
    let faults: Vec<_> = faults.iter().filter(|fault| fault.touches_states()).collect();
    if let Some(fault) = faults.iter().find(|fault| fault.window.end < Tick::MAX) {
        return Err(no_formula(&format!("the {}, since it ends", fault.label)));
    }
    let passage = |strikes: &dyn Fn(&Fault) -> bool| {
        faults
            .iter()
            .filter(|fault| strikes(fault))
            .try_fold(Passage::CLEAR, |passage, fault| suffering(passage, fault))
    };
    let mut routes = Routes { paths: Vec::new(), sensors: Vec::new(), actuators: Vec::new() };
    for (to, subsystem) in subsystems.iter().enumerate() {
        let [sensor, actuator] = Side::BOTH.map(|side| passage(&|fault| fault.strikes_instrument(side, to)));
        routes.sensors.push(Terminal { entries: subsystem.states.clone(), passage: sensor? });
        routes.actuators.push(Terminal { entries: subsystem.inputs.clone(), passage: actuator? });
        let mut first = 0;
        for &from in &subsystem.hears {
            let block = gain.rows[to].columns(first, subsystems[from].states.len()).into_owned();
            first += block.ncols();
            let link = passage(&|fault| {
                fault.crashes(from) || fault.crashes(to) || from != to && fault.strikes([Some(from), Some(to)])
            })?;
            routes.paths.push(Path { from, to, block, link });
        }
    }
    Ok(routes)
}

fn suffering(Passage { mut delay, mut arrival }: Passage, fault: &Fault) -> Result<Passage> {
    match fault.effect {
        Effect::Cut | Effect::Crash => arrival = 0.0,
        Effect::Loss { probability } | Effect::Corrupt { probability } => arrival *= 1.0 - probability,
        Effect::Delay { least, jitter: 0.0 } => delay += whole_ticks(least) as usize,
        Effect::Tamper(Tampering::Replay { ticks }) => delay += ticks as usize,
        _ => return Err(no_formula(&format!("the {}", fault.label))),
    }
    Ok(Passage { delay, arrival })
}
