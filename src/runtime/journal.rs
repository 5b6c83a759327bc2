//! When the agents sent in the first rollout, and what a user's controller logged there.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::model::Tick;

pub type SharedJournal = Arc<Mutex<Journal>>;

#[derive(Default)]
pub struct Journal {
    /// Each entry has a tick, and an agent that sent its state in it.
    pub sends: Vec<(Tick, usize)>,
    /// Each logged signal has its agent and its name, in the order of their first values.
    pub signals: Vec<(usize, String)>,
    /// Each tick has a row with the signals that are known by then. A signal that was not logged in it is NaN.
    pub rows: Vec<Vec<f64>>,
    columns: HashMap<(usize, String), usize>,
}

impl Journal {
    pub fn log(&mut self, tick: Tick, agent: usize, name: &str, value: f64) {
        let add_signal = |signal: &(usize, String)| {
            self.signals.push(signal.clone());
            self.signals.len() - 1
        };
        let column = *self.columns.entry((agent, name.into())).or_insert_with_key(add_signal);
        self.rows.resize(self.rows.len().max(tick as usize + 1), Vec::new());
        let row = &mut self.rows[tick as usize];
        row.resize(self.signals.len(), f64::NAN);
        row[column] = value;
    }
}
