//! Who owns which states and inputs, and who hears whom.

use std::collections::{BTreeSet, HashMap};

use super::law::Law;
use super::tick::Tick;

#[derive(Clone, Debug)]
pub struct Structure {
    pub names: Names,
    pub subsystems: Vec<Subsystem>,
}

/// One agent's place in the plant.
#[derive(Clone, Debug, Default)]
pub struct Subsystem {
    /// The states that the agent measures and sends.
    pub states: Vec<usize>,
    /// The further states whose cost the agent's meter takes.
    pub hidden: Vec<usize>,
    pub inputs: Vec<usize>,
    /// The agents whose states this one may use, itself too, in ascending order. Their states, one after another, are
    /// the columns of its row of K.
    pub hears: Vec<usize>,
    /// The columns that may be other than zero, for each of the agent's inputs.
    pub free: Vec<Vec<usize>>,
}

impl Structure {
    /// Gives each agent links from the agents in its list, and frees the entries (input, state)
    /// of K that these reach and `mask` allows.
    pub fn connect(&mut self, neighbours: Vec<Vec<usize>>, mask: &dyn Fn(usize, usize) -> bool) {
        for (agent, mut hears) in neighbours.into_iter().enumerate() {
            hears.retain(|&other| {
                !self.subsystems[other].states.is_empty() && !self.subsystems[agent].inputs.is_empty()
            });
            hears.push(agent);
            hears.sort_unstable();
            hears.dedup();
            self.subsystems[agent].hears = hears;
            let columns = self.columns(agent);
            let free = |&input: &usize| (0..columns.len()).filter(|&column| mask(input, columns[column])).collect();
            self.subsystems[agent].free = self.subsystems[agent].inputs.iter().map(free).collect();
        }
    }

    pub fn end_name(&self, end: End) -> &str {
        end.map_or(COORDINATOR, |agent| self.name(agent))
    }

    pub fn name(&self, agent: usize) -> &str {
        &self.names.all()[agent]
    }

    /// The plant's state behind each column of an agent's row.
    pub fn columns(&self, agent: usize) -> Vec<usize> {
        self.subsystems[agent].hears.iter().flat_map(|&other| self.subsystems[other].states.iter().copied()).collect()
    }

    /// The number of measured states of each agent that `agent` hears.
    pub fn widths(&self, agent: usize) -> Vec<usize> {
        self.subsystems[agent].hears.iter().map(|&other| self.subsystems[other].states.len()).collect()
    }

    /// An agent's own position among those that it hears.
    pub fn own_port(&self, agent: usize) -> usize {
        self.subsystems[agent].hears.partition_point(|&other| other < agent)
    }

    /// `counts` has for each agent how many states it has, and how many of those it sends.
    pub fn idle_laws(&self, counts: &[[usize; 2]], period: Tick) -> Vec<Law> {
        let law = |(agent, own): (usize, &Subsystem)| {
            let lengths =
                Vec::from_iter(own.hears.iter().map(|&other| self.subsystems[other].states.len() + counts[other][1]));
            Law::idle([own.states.len(), own.inputs.len(), counts[agent][0]], &lengths, self.own_port(agent), period)
        };
        self.subsystems.iter().enumerate().map(law).collect()
    }

    /// The agent that owns each entry of [x; u].
    pub fn owners(&self) -> Vec<usize> {
        let states: usize =
            self.subsystems.iter().map(|subsystem| subsystem.states.len() + subsystem.hidden.len()).sum();
        let mut owners =
            vec![0; states + self.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum::<usize>()];
        for (agent, subsystem) in self.subsystems.iter().enumerate() {
            subsystem
                .states
                .iter()
                .chain(&subsystem.hidden)
                .copied()
                .chain(subsystem.inputs.iter().map(|input| states + input))
                .for_each(|entry| owners[entry] = agent);
        }
        owners
    }

    pub fn has_link(&self, from: usize, to: usize) -> bool {
        from != to && self.subsystems[to].hears.binary_search(&from).is_ok()
    }

    /// Each directed link, as [from, to].
    pub fn links(&self) -> impl Iterator<Item = [usize; 2]> + '_ {
        let incoming = self
            .subsystems
            .iter()
            .enumerate()
            .flat_map(|(to, subsystem)| subsystem.hears.iter().map(move |&from| [from, to]));
        incoming.filter(|[from, to]| from != to)
    }

    /// Each two agents with a link in either direction, the lower first.
    pub fn linked_pairs(&self) -> BTreeSet<[usize; 2]> {
        self.links().map(|[a, b]| [a.min(b), a.max(b)]).collect()
    }

    /// Lists for each input of the plant the states on which its gain is free.
    pub fn mask(&self) -> Vec<Vec<usize>> {
        let mut mask = vec![Vec::new(); self.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum()];
        for (agent, subsystem) in self.subsystems.iter().enumerate() {
            let columns = self.columns(agent);
            for (&input, free) in subsystem.inputs.iter().zip(&subsystem.free) {
                mask[input] = free.iter().map(|&column| columns[column]).collect();
            }
        }
        mask
    }
}

/// Lists for each of `count` agents those that one of `pairs` joins it to.
pub fn adjacency(count: usize, pairs: impl IntoIterator<Item = [usize; 2]>) -> Vec<Vec<usize>> {
    let mut neighbours = vec![BTreeSet::new(); count];
    for [a, b] in pairs {
        neighbours[a].insert(b);
        neighbours[b].insert(a);
    }
    neighbours.into_iter().map(Vec::from_iter).collect()
}

/// A link that a design may choose.
#[derive(Clone, Copy)]
pub struct CandidateLink {
    /// The link leads from the first end to the second, and back unless it is one way.
    pub ends: [usize; 2],
    pub is_one_way: bool,
    pub price: f64,
}

impl CandidateLink {
    /// Each direction is [from, to].
    pub fn directions(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        [self.ends, [self.ends[1], self.ends[0]]].into_iter().take(if self.is_one_way { 1 } else { 2 })
    }
}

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
