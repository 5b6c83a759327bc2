//! The plant's state in one block of rollouts. An agent's measured states have a buffer of their own, which is sent as it is.

use std::rc::Rc;

use crate::model::{Frequency, Role, Scenario, Subsystem};
use crate::numeric::{Beside, BufferPool, Lanes, PACK};

/// Which states lie in which buffer.
pub struct StateGroups {
    /// Each agent has a group of its measured states, and then one of its hidden states if it has any.
    pub states: Vec<Vec<usize>>,
    /// The group of each agent's measured states. A last entry has the number of groups.
    pub measured: Vec<usize>,
}

impl StateGroups {
    pub fn new(subsystems: &[Subsystem]) -> Self {
        let (mut states, mut measured) = (Vec::new(), vec![0]);
        for subsystem in subsystems {
            states.push(subsystem.states.clone());
            states.extend((!subsystem.hidden.is_empty()).then(|| subsystem.hidden.clone()));
            measured.push(states.len());
        }
        Self { states, measured }
    }

    /// The group of one of the plant's states, and its row there.
    pub fn place_of(&self, state: usize) -> (usize, usize) {
        let within =
            |(group, states): (usize, &Vec<usize>)| Some((group, states.iter().position(|&own| own == state)?));
        self.states.iter().enumerate().find_map(within).unwrap_or_default()
    }
}

/// Where a frequency lies among the buffers.
pub struct GaugedFrequency {
    pub group: usize,
    pub row: usize,
    /// A value of the state times this factor is in Hz.
    pub scale: f64,
    /// The row of the same agent's tie flow, if it measures one.
    pub tie_flow: Option<usize>,
}

impl GaugedFrequency {
    pub fn all(scenario: &Scenario, groups: &StateGroups) -> Vec<Self> {
        let (structure, owners) = (&scenario.structure, scenario.structure.owners());
        let place = |frequency: &Frequency| {
            let agent = owners[frequency.state];
            let own = &structure.subsystems[agent];
            let measured = own.states.iter().position(|&state| state == frequency.state);
            let row = measured.or(own.hidden.iter().position(|&state| state == frequency.state))?;
            let (group, tie_flow) =
                (groups.measured[agent] + usize::from(measured.is_none()), scenario.measurement(agent, Role::TieFlow));
            Some(Self { group, row, scale: frequency.scale, tie_flow })
        };
        scenario.signals.frequencies.iter().filter_map(place).collect()
    }
}

/// `now` and `next` have a buffer for each group of states.
pub struct BlockState {
    pub now: Vec<Rc<Lanes>>,
    pub next: Vec<BufferPool>,
    /// Each agent's control, as the plant gets it.
    pub controls: Vec<Rc<Lanes>>,
}

impl BlockState {
    pub fn at_rest(groups: &StateGroups, subsystems: &[Subsystem], lanes: usize) -> Self {
        let next: Vec<BufferPool> = groups.states.iter().map(|group| BufferPool::new(group.len(), lanes)).collect();
        let controls = subsystems.iter().map(|subsystem| Lanes::zeros(subsystem.inputs.len(), lanes).into()).collect();
        Self { now: next.iter().map(BufferPool::share).collect(), next, controls }
    }

    pub fn write_lane(&mut self, groups: &StateGroups, subsystems: &[Subsystem], lane: usize, [x, u]: [&[f64]; 2]) {
        let inputs = subsystems.iter().map(|subsystem| (&subsystem.inputs, u)).zip(&mut self.controls);
        for ((entries, values), buffer) in groups.states.iter().map(|group| (group, x)).zip(&mut self.now).chain(inputs)
        {
            let buffer = Rc::make_mut(buffer);
            entries.iter().enumerate().for_each(|(row, &entry)| buffer.set(row, lane, values[entry]));
        }
    }

    pub fn read_lane(&self, groups: &StateGroups, subsystems: &[Subsystem], lane: usize, x: &mut [f64], u: &mut [f64]) {
        for (group, states) in groups.states.iter().beside(&self.now) {
            group.iter().beside(states.chunk(lane / PACK)).for_each(|(&state, pack)| x[state] = pack.0[lane % PACK]);
        }
        for (subsystem, controls) in subsystems.iter().beside(&self.controls) {
            subsystem
                .inputs
                .iter()
                .beside(controls.chunk(lane / PACK))
                .for_each(|(&input, pack)| u[input] = pack.0[lane % PACK]);
        }
    }

    /// Makes the next state the present one, times `discount`.
    #[inline]
    pub fn advance(&mut self, discount: f64) {
        for (state, next) in self.now.iter_mut().beside(&mut self.next) {
            if discount < 1.0 {
                next.newest_mut()
                    .packs_mut()
                    .iter_mut()
                    .flat_map(|pack| &mut pack.0)
                    .for_each(|value| *value *= discount);
            }
            *state = next.share();
        }
    }
}
