//! Rollouts in which a caller takes the place of every row of K. It sees what each agent has, and nothing else.

use std::ops::Range;
use std::sync::Arc;

use super::stepper::Stepper;
use crate::agent::Agent;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::model::{Names, Tick};
use crate::network::{Counts, Wire};
use crate::numeric::MOST_LANES;
use crate::protocol::Plan;

/// From a tick's observations to its inputs, both as [`Steered`] lays them out.
pub type Helm = Box<dyn FnMut(Tick, Vec<f64>) -> Result<Vec<f64>>>;

/// A controller of the user's own.
#[derive(Clone)]
pub struct Steering {
    /// For so many rollouts, at their first tick.
    pub begin: Arc<dyn Fn(usize) -> Helm + Send + Sync>,
    /// Whether each rollout has a controller to itself. The threads then share the rollouts out, and an input that is no number
    /// only spoils its own. Otherwise one caller answers for all at once.
    pub is_for_each_rollout: bool,
}

/// A rollout with a value beyond this has run away, and no controller can be blamed for what it makes of that.
const RUNAWAY: f64 = 1e100;

/// Values go agent by agent, and within an agent rollout by rollout.
pub struct Steered {
    names: Names,
    /// For each agent, how many inputs it has, with the values that it sends.
    inputs: Vec<usize>,
    rollouts: usize,
    pub(super) blocks: Vec<(Range<usize>, Stepper)>,
}

impl Steered {
    pub fn new(
        names: &Names,
        grid: &Grid,
        agents: &[&Agent],
        wires: &[Vec<Arc<Wire>>],
        plan: &Arc<Plan>,
        rollouts: Range<usize>,
    ) -> Result<Self> {
        let block = |first: usize| {
            let block = first..rollouts.end.min(first + MOST_LANES);
            let lanes = block.start - rollouts.start..block.end - rollouts.start;
            Ok((lanes, Stepper::of_block(grid, agents, wires, plan, block)?))
        };
        Ok(Self {
            names: names.clone(),
            inputs: agents.iter().map(|agent| agent.layout().free.len() + agent.states()).collect(),
            rollouts: rollouts.len(),
            blocks: rollouts.clone().step_by(MOST_LANES).map(block).collect::<Result<_>>()?,
        })
    }

    /// Begins a tick.
    pub fn exchange(&mut self) {
        self.blocks.iter_mut().for_each(|(_, stepper)| stepper.exchange());
    }

    pub fn observations(&self) -> Vec<f64> {
        let mut values = Vec::new();
        for agent in 0..self.inputs.len() {
            self.blocks.iter().for_each(|(_, stepper)| stepper.observe(agent, &mut values));
        }
        values
    }

    /// Ends a tick, unless the `inputs` are refused as bad input. After any other error, it cannot go on.
    pub fn step(&mut self, inputs: &[f64]) -> Result<()> {
        self.check(inputs)?;
        self.obey(inputs)
    }

    pub(super) fn obey(&mut self, inputs: &[f64]) -> Result<()> {
        for (block, stepper) in &mut self.blocks {
            let mut rest = inputs;
            stepper.step_with(self.inputs.iter().map(|&count| {
                let own;
                (own, rest) = rest.split_at(count * self.rollouts);
                &own[count * block.start..count * block.end]
            }))?;
        }
        Ok(())
    }

    fn check(&self, mut inputs: &[f64]) -> Result<()> {
        let wanted = self.rollouts * self.inputs.iter().sum::<usize>();
        if inputs.len() != wanted {
            return Err(Error::input(format!("{} inputs were given, where the agents have {wanted}", inputs.len())));
        }
        for (agent, &count) in self.inputs.iter().enumerate() {
            let own;
            (own, inputs) = inputs.split_at(count * self.rollouts);
            let is_unsound =
                |(index, value): &(usize, &f64)| !value.is_finite() && !self.has_run_away(agent, index / count);
            if let Some((index, value)) = own.iter().enumerate().find(is_unsound) {
                let (name, tick) = (&self.names.all()[agent], self.tick());
                let rollout = if self.rollouts > 1 { format!(" of rollout {}", index / count) } else { String::new() };
                let message = format!("the action of `{name}` is {value} in tick {tick}{rollout}");
                return Err(Error::input(message).help("give finite numbers"));
            }
        }
        Ok(())
    }

    fn has_run_away(&self, agent: usize, rollout: usize) -> bool {
        let ((block, stepper), mut values) = (&self.blocks[rollout / MOST_LANES], Vec::new());
        stepper.observe(agent, &mut values);
        let width = values.len() / block.len();
        values[rollout % MOST_LANES * width..][..width].iter().any(|value| value.is_nan() || value.abs() > RUNAWAY)
    }

    /// The next one to end.
    pub fn tick(&self) -> Tick {
        self.blocks[0].1.tick()
    }

    /// Reads one quantity's meters, and sets them back to zero.
    pub fn drain_meters(&mut self, quantity: usize) -> Vec<f64> {
        let mut readings = Vec::with_capacity(self.inputs.len() * self.rollouts);
        for agent in 0..self.inputs.len() {
            self.blocks.iter_mut().for_each(|(_, stepper)| stepper.drain_meter(quantity, agent, &mut readings));
        }
        readings
    }

    /// The lowest and the highest Δf so far in each rollout, if the plan has a band.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn frequency_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        self.blocks.iter().flat_map(|(_, stepper)| stepper.frequency_ranges())
    }

    /// Of each link in each block.
    pub fn counts(&self) -> impl Iterator<Item = &Counts> {
        self.blocks.iter().flat_map(|(_, stepper)| stepper.counts())
    }
}
