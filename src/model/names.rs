//! The agents' names.

use std::collections::HashMap;

/// The agents' names, in the order of the file.
#[derive(Clone, Debug, Default)]
pub struct Names {
    list: Vec<String>,
    index: HashMap<String, usize>,
}

/// The coordinator's name in results and faults.
pub const COORDINATOR: &str = "coordinator";

/// One end of a link: an agent, or `None` for the coordinator.
pub type End = Option<usize>;

impl Names {
    /// Returns whether the name is new. If not, nothing is added.
    pub fn push(&mut self, name: &str) -> bool {
        let is_new = self.position(name).is_none();
        if is_new {
            self.index.insert(name.into(), self.list.len());
            self.list.push(name.into());
        }
        is_new
    }

    pub fn all(&self) -> &[String] {
        &self.list
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.index.get(name).copied()
    }
}
