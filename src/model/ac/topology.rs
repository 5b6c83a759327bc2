//! What is connected to what at one time.

use petgraph::unionfind::UnionFind;

use super::network::AcNetwork;
use crate::model::fault::Fault;

#[derive(Clone)]
pub struct Topology {
    /// Whether each branch can carry a current. The first ones say whether each inverter is on the grid.
    pub is_closed: Vec<bool>,
    /// The inverters on the grid, in groups that lines join.
    pub islands: Vec<Vec<usize>>,
    /// The buses that no inverter feeds.
    pub dead_buses: Vec<usize>,
    /// For each branch, the inverter in whose rotating frame its current is taken. An inverter's angle counts from the
    /// frame of its coupling.
    pub frames: Vec<usize>,
}

impl Topology {
    /// The network under these `trips`. Each island has the frame of its first inverter, in which it can be at rest.
    pub fn new(network: &AcNetwork, trips: &[&Fault]) -> Self {
        let (count, buses) = (network.inverters.len(), network.bus_count());
        let mut is_closed = vec![true; network.branches.len()];
        let mut joined = UnionFind::new(buses);
        for (line, branch) in network.line_branches().enumerate() {
            is_closed[branch] = !trips.iter().any(|trip| trip.opens(line));
            if is_closed[branch] {
                joined.union(network.lines[line][0], network.lines[line][1]);
            }
        }
        let (mut islands, mut of_roots) = (Vec::<Vec<usize>>::new(), vec![None; buses]);
        for (number, inverter) in network.inverters.iter().enumerate() {
            is_closed[number] = !trips.iter().any(|trip| trip.stops(number));
            if is_closed[number] {
                let island = *of_roots[joined.find(inverter.bus)].get_or_insert(islands.len());
                islands.resize(islands.len().max(island + 1), Vec::new());
                islands[island].push(number);
            }
        }
        let frame_of = |bus: usize| of_roots[joined.find(bus)].map(|island| islands[island][0]);
        let mut frames = Vec::new();
        for (number, branch) in network.branches.iter().enumerate() {
            let frame = frame_of(branch.ends[0].min(branch.ends[1])).filter(|_| is_closed[number]);
            is_closed[number] = frame.is_some();
            frames.push(frame.unwrap_or(number.min(count - 1)));
        }
        let dead_buses = (0..buses).filter(|&bus| frame_of(bus).is_none()).collect();
        Self { is_closed, islands, dead_buses, frames }
    }

    /// Takes all in the first inverter's frame. Islands then drift apart, and meet at the right angle when a line closes.
    pub fn in_one_frame(self) -> Self {
        Self { frames: vec![0; self.frames.len()], ..self }
    }
}
