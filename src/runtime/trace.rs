//! The path of a trajectory from the grid's blocks, wherever they run, to the job that records it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::model::Tick;
use crate::protocol::Plan;

/// Receives the ticks in order. Each has [x; u; w] of the first rollout, or of every rollout if the plan traces all.
pub trait Trace: Send {
    fn tick(&mut self, signals: &[f64]);
}

pub type SharedTrace = Arc<Mutex<dyn Trace>>;

/// Receives rows from the grid. A row has a block's first rollout, a tick, and [x; u; w] of each traced rollout of the block.
pub type RowSink<'a> = dyn FnMut(usize, Tick, &[f64]) + 'a;

/// Joins the rows of blocks that run at different times, and passes each tick on as soon as it is whole.
#[derive(Clone)]
pub struct SharedCollector(Arc<Mutex<Collector>>);

struct Collector {
    trace: SharedTrace,
    /// The number of signals in one rollout, and in all traced rollouts.
    width: usize,
    whole: usize,
    /// The ticks that have not been passed on.
    ticks: Range<Tick>,
    /// Each tick that has come in part has its signals here, after the count of those that have come.
    partial: BTreeMap<Tick, (usize, Vec<f64>)>,
}

impl SharedCollector {
    pub fn new(trace: SharedTrace, plan: &Plan, width: usize) -> Self {
        let whole = width * plan.traced_lanes(&(0..plan.rollouts));
        Self(Arc::new(Mutex::new(Collector { trace, width, whole, ticks: 0..plan.ticks(), partial: BTreeMap::new() })))
    }

    pub fn is_complete(&self) -> bool {
        self.0.lock().is_ok_and(|collector| collector.ticks.is_empty())
    }

    pub fn into_sink(self) -> Box<RowSink<'static>> {
        Box::new(move |first_rollout, tick, signals| _ = self.add(first_rollout, tick, signals))
    }

    /// Returns `None` if the row does not fit the batch.
    pub fn add(&self, first_rollout: usize, tick: Tick, signals: &[f64]) -> Option<()> {
        let Collector { trace, width, whole, ticks, partial } = &mut *self.0.lock().ok()?;
        let is_next = ticks.contains(&tick).then_some(tick == ticks.start)?;
        let mut pass_on = |signals: &[f64]| {
            ticks.next();
            trace.lock().ok().map(|mut trace| trace.tick(signals))
        };
        if signals.len() == *whole {
            return if is_next { pass_on(signals) } else { None };
        }
        let (count, joined) = partial.entry(tick).or_insert_with(|| (0, vec![0.0; *whole]));
        joined.get_mut(first_rollout.checked_mul(*width)?..)?.get_mut(..signals.len())?.copy_from_slice(signals);
        *count += signals.len();
        // Each block gives its ticks in order, so the ticks become whole in order.
        if is_next && count == whole { pass_on(&partial.remove(&tick)?.1) } else { Some(()) }
    }
}
