use std::collections::HashMap;

use super::node::Node;
use crate::error::{Place, Result};

/// The agents' names, in the order of the file.
#[derive(Clone, Debug, Default)]
pub struct Names {
    list: Vec<String>,
    index: HashMap<String, usize>,
}

/// The coordinator's name in results and faults.
pub const COORDINATOR: &str = "coordinator";

impl Names {
    pub fn add(&mut self, name: &str, place: &Place) -> Result<()> {
        if name.trim().is_empty() || name.len() > 250 || name.contains(char::is_control) || name == COORDINATOR {
            let help = format!("use up to 250 bytes of printable text other than `{COORDINATOR}`");
            return Err(place.error(format!("{name:?} cannot be a name")).help(help));
        }
        if self.index.insert(name.into(), self.list.len()).is_some() {
            return Err(place.error(format!("duplicate name `{name}`")).help("give each its own name"));
        }
        self.list.push(name.into());
        Ok(())
    }

    pub fn all(&self) -> &[String] {
        &self.list
    }

    pub fn find(&self, name: &str, place: &Place) -> Result<usize> {
        self.index.get(name).copied().ok_or_else(|| {
            place.error(format!("unknown name `{name}`")).choices(name, self.list.iter().map(String::as_str))
        })
    }

    pub fn read(&self, node: &Node) -> Result<usize> {
        self.find(node.text()?, &node.place)
    }

    /// Two different agents.
    pub fn read_pair(&self, node: &Node) -> Result<[usize; 2]> {
        let wanted = "two names: [\"mg1\", \"mg2\"] in a file, or mg1:mg2 in a flag";
        let [first, second] = node.list(wanted)? else {
            return Err(node.expected(wanted));
        };
        let pair = [self.read(first)?, self.read(second)?];
        if pair[0] == pair[1] {
            let message = format!("`{}` is joined to itself (a self-loop)", self.list[pair[0]]);
            return Err(node.error(message).help("name two different ends"));
        }
        Ok(pair)
    }
}
