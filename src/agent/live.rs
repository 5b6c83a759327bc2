//! An agent's part in learning from one unbroken run: it runs the row that it is given, and tells the historian what it sees and does.

use super::feedback::FeedbackLoop;
use crate::model::Tick;
use crate::protocol::{DitherSize, LiveOrder, MOST_SILENT_TICKS, SampleMessage};

pub struct LiveAgent {
    /// The samples that have not got through.
    backlog: SampleMessage,
    /// The last order that the agent has applied.
    order: Option<LiveOrder>,
}

impl LiveAgent {
    pub fn new(index: usize) -> Self {
        Self { backlog: SampleMessage { from: index, first_tick: 0, values: Vec::new() }, order: None }
    }

    pub fn apply_order(&mut self, order: LiveOrder, feedback_loop: &mut FeedbackLoop) {
        if self.order.as_ref().is_none_or(|last| last.number < order.number) {
            feedback_loop.retune(&order.row, &order.dither);
            self.order = Some(order);
        }
    }

    /// Returns the message for the historian, after a `tick` in which the agent was up.
    pub fn sample(&mut self, tick: Tick, feedback_loop: &mut FeedbackLoop) -> &SampleMessage {
        let SampleMessage { first_tick, values, .. } = &mut self.backlog;
        let waiting = values.len();
        feedback_loop.append_last_tick(values);
        if waiting == 0 {
            *first_tick = tick;
        } else if tick - *first_tick >= MOST_SILENT_TICKS {
            values.drain(..values.len() - waiting);
            *first_tick += 1;
            // No alarm from the historian could reach the agent now, so it returns to the last good gain.
            if let Some(order) = &self.order {
                feedback_loop.retune(&order.fallback, &vec![DitherSize::default(); order.dither.len()]);
            }
        }
        &self.backlog
    }

    /// Empties the backlog, because the message has got through or a crash has lost it.
    pub fn forget_samples(&mut self) {
        self.backlog.values.clear();
    }
}
