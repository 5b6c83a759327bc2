//! A stand-in for testing one mechanism at a time: a single agent with one input, whose cost follows a script.

use super::agents::{Agents, NetworkOutline};
use super::neighbourhoods::Neighbourhoods;
use super::operating_point::OperatingPoint;
use super::response::{Decay, Response};
use super::rounds::{RoundState, Rounds};
use crate::error::Result;
use crate::model::{Capabilities, Limit, Tick};
use crate::protocol::{Order, Plan, Report, Trial, Update};

/// One tick of one rollout.
pub struct ScriptedTick<'a> {
    pub plan: &'a Plan,
    pub trial: &'a Trial,
    /// The first coefficient of the last move.
    pub length: f64,
    pub quantity: usize,
    pub rollout: usize,
    pub tick: Tick,
}

pub struct Scripted<F> {
    cost: F,
    pub capabilities: Capabilities,
    pub limits: Vec<Limit>,
    /// The round whose report is lost.
    pub silent_round: u64,
    pub orders: Vec<Order>,
}

impl<F: Fn(&ScriptedTick) -> f64> Scripted<F> {
    pub fn new(cost: F) -> Self {
        Self { cost, capabilities: Capabilities::ALL, limits: Vec::new(), silent_round: 0, orders: Vec::new() }
    }

    pub fn with_rounds<T>(&mut self, job: impl FnOnce(&mut Rounds) -> T) -> T {
        let outline = NetworkOutline { limits: self.limits.clone(), ..outline(1) };
        job(&mut Rounds::new(self, &outline, &mut RoundState::new(&outline, 100_000, 0, 0)))
    }

    pub fn updates(&self) -> impl DoubleEndedIterator<Item = &Update> {
        self.orders.iter().flat_map(|order| &order.updates)
    }
}

impl<F: Fn(&ScriptedTick) -> f64> Agents for Scripted<F> {
    fn capabilities(&self) -> Capabilities {
        self.capabilities
    }

    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, _: Option<Tick>) -> Result<Vec<Option<Report>>> {
        self.orders.extend(orders.clone());
        let moved = self.updates().rev().find_map(|update| match update {
            Update::Move(coefficients) => coefficients.first().copied(),
            _ => None,
        });
        let (plan, trial, length) = (&plan, &orders[0].trial, moved.map_or(0.0, f64::from));
        let mut report = Report { round: orders[0].round, ..Report::default() };
        for span in plan.marks.windows(2) {
            for quantity in 0..=self.limits.len() {
                for rollout in 0..plan.rollouts {
                    let cost = |tick| (self.cost)(&ScriptedTick { plan, trial, length, quantity, rollout, tick });
                    report.readings.push((span[0]..span[1]).map(cost).sum::<f64>() / f64::from(span[1] - span[0]));
                }
            }
        }
        Ok(vec![(report.round != self.silent_round).then_some(report)])
    }
}

/// A network in which each agent has one entry of K.
pub fn outline(agents: usize) -> NetworkOutline {
    NetworkOutline {
        entries: vec![vec![1]; agents],
        dimensions: vec![1.0; agents],
        neighbours: None,
        limits: Vec::new(),
        control_period: 1,
        episode: None,
        conditions: 1,
    }
}

/// A response that falls by `ratio` in each tick, with a curvature of 4 in each quantity.
pub fn response(ratio: f64, quantities: usize) -> Response {
    let marks = Vec::from_iter((0..400).map(|mark| 50 * mark));
    let parts = marks.windows(2).map(|span| ratio.powi(span[0] as i32) - ratio.powi(span[1] as i32)).collect();
    let curvatures = vec![vec![vec![4.0; quantities]]];
    Response { curvatures, impulses: vec![vec![1.0]], decay: Decay { marks, parts }, is_noiseless: true }
}

/// An operating point whose response soon dies out, and at which each quantity is 10.
pub fn point(rounds: &Rounds) -> OperatingPoint {
    let (neighbourhoods, count) = (Neighbourhoods::new(rounds.outline), rounds.outline.quantities());
    OperatingPoint { neighbourhoods, response: response(0.9, count), horizon: 20, shares: vec![vec![10.0; count]] }
}
