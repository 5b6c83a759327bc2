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

/// Receives rows from the grid. A row is one tick of one block, with [x; u; w] of each of its traced rollouts.
pub trait RowSink: Send {
    /// Returns `None` if the row does not fit the batch.
    fn add(&mut self, first_rollout: usize, tick: Tick, signals: &[f64]) -> Option<()>;
}

pub type SharedRowSink = Arc<Mutex<dyn RowSink>>;
pub type SharedCollector = Arc<Mutex<TraceCollector>>;

/// Joins the rows of blocks that run at different times, and passes each tick on as soon as it is whole.
pub struct TraceCollector {
    trace: SharedTrace,
    /// The number of signals in one rollout, and in all traced rollouts.
    width: usize,
    whole: usize,
    /// The ticks that have not been passed on.
    ticks: Range<Tick>,
    /// Each tick that has come in part has its signals here, after the count of those that have come.
    partial: BTreeMap<Tick, (usize, Vec<f64>)>,
}

impl TraceCollector {
    pub fn shared(trace: SharedTrace, plan: &Plan, width: usize) -> SharedCollector {
        let whole = width * plan.traced_lanes(&(0..plan.rollouts));
        Arc::new(Mutex::new(Self { trace, width, whole, ticks: 0..plan.ticks(), partial: BTreeMap::new() }))
    }

    pub fn is_complete(&self) -> bool {
        self.ticks.is_empty()
    }

    fn pass_on(&mut self, signals: &[f64]) -> Option<()> {
        self.ticks.next();
        self.trace.lock().ok().map(|mut trace| trace.tick(signals))
    }
}

impl RowSink for TraceCollector {
    fn add(&mut self, first_rollout: usize, tick: Tick, signals: &[f64]) -> Option<()> {
        if !self.ticks.contains(&tick) {
            return None;
        }
        if signals.len() == self.whole {
            return (tick == self.ticks.start).then(|| self.pass_on(signals))?;
        }
        let (count, joined) = self.partial.entry(tick).or_insert_with(|| (0, vec![0.0; self.whole]));
        joined.get_mut(first_rollout.checked_mul(self.width)?..)?.get_mut(..signals.len())?.copy_from_slice(signals);
        *count += signals.len();
        // Each block gives its ticks in order, so the ticks become whole in order.
        if *count == self.whole && tick == self.ticks.start {
            let (_, joined) = self.partial.remove(&tick)?;
            self.pass_on(&joined)?;
        }
        Some(())
    }
}
