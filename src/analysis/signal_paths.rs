//! The paths from the meters to the units, as further states and inputs of the model.
//!
//! Each input of the plant gets a queue, with one state for each tick of its longest delay. The inputs of the larger model
//! are called ports. There is one for each place at which a block of K enters a queue. A lossy sensor or actuator gets a
//! state for each value that it holds, and a port for the change of that value.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::agent_states::GatedEntry;
use super::loss::{PacketDrop, Signal};
use super::model::{Model, Registers};
use crate::model::Subsystem;
use crate::numeric::Matrix;
use crate::numeric::scaled;

/// The path from one agent's meters to another agent's units, or to its own.
#[derive(Clone, Copy, Default)]
pub struct SignalPath {
    /// Paths share a port if they have the same number here. That is their delay in steps of the model, or in a
    /// periodic loop the number of their schedule among those of their receiver.
    pub delay: usize,
    /// The probability that a message passes the link, or zero if there is no path.
    pub arrival: f64,
}

#[derive(Clone)]
pub struct SignalPaths {
    /// If there are twice as many as `agents`, the second half has the agents' own states. Each sends and receives.
    subsystems: Arc<[Subsystem]>,
    agents: usize,
    gated: Vec<(GatedEntry, SignalPath)>,
    /// The agent of each input, and of each measured state.
    receivers: Vec<usize>,
    senders: Vec<usize>,
    /// The paths, by receiver and then by sender.
    between: Vec<Vec<SignalPath>>,
    /// The agents whose sensors are lossy, and those whose actuators are, each with the probability of arrival.
    holds: [Vec<(usize, f64)>; 2],
    /// For each agent, the delays at which its inputs have a port. The first is zero.
    delays: Vec<Vec<usize>>,
    /// For each input, its first port; and last, the first port of the held values.
    ports: Vec<usize>,
    /// For each input, the front of its queue, counted from the plant's last state; and last, the first held value.
    queues: Vec<usize>,
    /// Whether K acts on the plant as it is.
    pub is_direct: bool,
}

/// What a gain puts on the ports: −`gain` · x, and the losses' noises through `mixing`.
pub struct Wiring {
    pub gain: Matrix,
    pub mixing: Matrix,
    pub drops: Vec<PacketDrop>,
}

impl SignalPath {
    pub fn variance(&self) -> f64 {
        self.arrival * (1.0 - self.arrival)
    }
}

impl SignalPaths {
    pub fn new(
        (subsystems, agents): (Arc<[Subsystem]>, usize),
        between: Vec<Vec<SignalPath>>,
        gated: Vec<(GatedEntry, SignalPath)>,
        holds: [Vec<(usize, f64)>; 2],
        is_direct: bool,
    ) -> Self {
        let owners = |entries: fn(&Subsystem) -> &Vec<usize>| {
            let mut owners = vec![0; subsystems.iter().map(|subsystem| entries(subsystem).len()).sum()];
            for (agent, subsystem) in subsystems.iter().enumerate() {
                entries(subsystem).iter().for_each(|&entry| owners[entry] = agent);
            }
            owners
        };
        let receivers = owners(|subsystem| &subsystem.inputs);
        let senders = owners(|subsystem| &subsystem.states);
        let in_use = |(receiver, paths): (usize, &Vec<SignalPath>)| {
            let of_gated = gated.iter().filter(|(entry, _)| receivers[entry.input] == receiver).map(|(_, path)| path);
            let mut delays: Vec<usize> = paths.iter().chain(of_gated).map(|path| path.delay).chain([0]).collect();
            delays.sort_unstable();
            delays.dedup();
            delays
        };
        let delays: Vec<_> = between.iter().enumerate().map(in_use).collect();
        let mut ports = vec![0];
        let mut queues = vec![0];
        for (input, delays) in receivers.iter().map(|&receiver| &delays[receiver]).enumerate() {
            ports.push(ports[input] + delays.len());
            queues.push(queues[input] + delays[delays.len() - 1]);
        }
        let is_direct = is_direct && gated.is_empty();
        Self { subsystems, agents, gated, receivers, senders, between, holds, delays, ports, queues, is_direct }
    }

    /// A copy with the same ports, in which only some of the gated entries act.
    pub fn with_gated(&self, is_kept: &dyn Fn(&GatedEntry) -> bool) -> Self {
        Self { gated: self.gated.iter().filter(|(entry, _)| is_kept(entry)).copied().collect(), ..self.clone() }
    }

    /// A copy in which nothing arrives on these links, each given as [from, to].
    pub fn without(&self, links: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut paths = Self { is_direct: false, ..self.clone() };
        for [from, to] in links {
            paths.gated.retain(|(entry, _)| entry.link != [from, to]);
            let incoming = paths.between[to..].iter_mut().step_by(self.agents);
            incoming
                .flat_map(|paths| paths[from..].iter_mut().step_by(self.agents))
                .for_each(|path| path.arrival = 0.0);
        }
        paths
    }

    /// Each value that is held: whether it is an actuator's, and its state or input.
    fn held(&self) -> impl Iterator<Item = (bool, usize)> {
        let states = self.holds[0].iter().flat_map(|&(agent, _)| &self.subsystems[agent].states);
        let inputs = self.holds[1].iter().flat_map(|&(agent, _)| &self.subsystems[agent].inputs);
        states.map(|&state| (false, state)).chain(inputs.map(|&input| (true, input)))
    }

    pub fn added_states(&self) -> usize {
        self.queues[self.receivers.len()] + self.held().count()
    }

    /// The states of the larger model that a quantity or a port depends on. `states` is the plant's number of states.
    pub fn visible_states(&self, states: usize) -> Vec<usize> {
        let fronts = self.queues.windows(2).filter(|queue| queue[0] < queue[1]).map(|queue| queue[0]);
        let added = fronts.chain(self.queues[self.receivers.len()]..self.added_states());
        (0..states).chain(added.map(|added| states + added)).collect()
    }

    #[inline]
    pub fn path(&self, input: usize, state: usize) -> SignalPath {
        self.between[self.receivers[input]][self.senders[state]]
    }

    pub fn ports_of(&self, input: usize) -> Range<usize> {
        self.ports[input]..self.ports[input + 1]
    }

    /// The port that an entry of K feeds.
    #[inline]
    pub fn port(&self, input: usize, state: usize) -> usize {
        self.port_of(input, self.path(input, state))
    }

    #[inline]
    fn port_of(&self, input: usize, SignalPath { delay, .. }: SignalPath) -> usize {
        self.ports[input] + self.delays[self.receivers[input]].partition_point(|&shorter| shorter < delay)
    }

    /// The input, the receiver and the delay of each port but those of the held values.
    pub fn each_port(&self) -> impl Iterator<Item = [usize; 3]> {
        let inputs = self.receivers.iter().enumerate();
        inputs.flat_map(|(input, &receiver)| self.delays[receiver].iter().map(move |&delay| [input, receiver, delay]))
    }

    pub fn is_own(&self, input: usize, state: usize) -> bool {
        self.receivers[input] % self.agents == self.senders[state] % self.agents
    }

    #[inline]
    pub fn have_one_sender(&self, first: usize, second: usize) -> bool {
        self.senders[first] % self.agents == self.senders[second] % self.agents
    }

    pub fn has_loss(&self) -> bool {
        self.between.iter().flatten().chain(self.gated.iter().map(|(_, path)| path)).any(|path| path.variance() > 0.0)
    }

    /// Each entry of `k` and each gated entry, with its path.
    fn entries<'a>(&'a self, k: &'a Matrix) -> impl Iterator<Item = (GatedEntry, SignalPath)> + 'a {
        let of_k = move |input: usize, state: usize| {
            let link = [self.senders[state], self.receivers[input]].map(|part| part % self.agents);
            (GatedEntry { link, input, state, gain: k[(input, state)], is_delayed: true }, self.path(input, state))
        };
        let all = (0..self.receivers.len()).flat_map(move |input| (0..k.ncols()).map(move |state| of_k(input, state)));
        all.chain(self.gated.iter().copied())
    }

    /// The gain on signals that have long been constant, which no delay changes. A lossy link counts with its mean.
    pub fn steady_gain(&self, k: &Matrix) -> Matrix {
        let mut steady = k * 0.0;
        self.entries(k).for_each(|(entry, path)| steady[(entry.input, entry.state)] += path.arrival * entry.gain);
        steady
    }

    /// Connects `k` to the ports of the larger model, which has `size` states.
    pub fn wire(&self, k: &Matrix, size: usize) -> Wiring {
        let inputs = self.receivers.len();
        let states = size.saturating_sub(self.added_states());
        let count = self.ports[inputs] + self.held().count();
        let mut ports: Vec<Signal> = (0..count).map(|port| vec![(size + port, 1.0)]).collect();
        let mut drops = Vec::new();
        let mut places = (self.ports[inputs]..).zip(states + self.queues[inputs]..);
        // Passes some signals through one lossy instrument, and returns what its far end holds.
        let mut hold = |arrival: f64, signals: Vec<Signal>, ports: &mut [Signal]| {
            let mut drop = PacketDrop { variance: arrival * (1.0 - arrival), decides: Vec::new() };
            let mut held_values = Vec::new();
            for (mut change, (port, held)) in signals.into_iter().zip(&mut places) {
                change.push((held, -1.0));
                ports[port].extend(scaled(&change, arrival));
                held_values.push([&ports[port][..], &[(held, 1.0)]].concat());
                drop.decides.push((port, change));
            }
            drops.push(drop);
            held_values
        };

        let mut seen: Vec<Signal> = (0..k.ncols()).map(|state| vec![(state, 1.0)]).collect();
        for &(agent, arrival) in &self.holds[0] {
            let measured = &self.subsystems[agent].states;
            let held = hold(arrival, measured.iter().map(|&state| seen[state].clone()).collect(), &mut ports);
            measured.iter().zip(held).for_each(|(&state, held)| seen[state] = held);
        }
        let acts = |(entry, path): &(GatedEntry, SignalPath)| entry.gain != 0.0 && path.arrival > 0.0;
        for (GatedEntry { input, state, gain, .. }, path) in self.entries(k).filter(acts) {
            ports[self.port_of(input, path)].extend(scaled(&seen[state], -path.arrival * gain));
        }
        for &(agent, arrival) in &self.holds[1] {
            let command = |&input: &usize| {
                let front = (self.queues[input] < self.queues[input + 1]).then(|| (states + self.queues[input], 1.0));
                ports[self.ports[input]].iter().copied().chain(front).collect()
            };
            hold(arrival, self.subsystems[agent].inputs.iter().map(command).collect(), &mut ports);
        }
        // One drop decides all that a link's message brings. The key is [receiver, sender].
        let mut of_links = BTreeMap::<[usize; 2], (f64, BTreeMap<usize, Signal>)>::new();
        for (GatedEntry { link: [from, to], input, state, gain, .. }, path) in
            self.has_loss().then(|| self.entries(k)).into_iter().flatten()
        {
            if path.variance() > 0.0 {
                let (_, decides) = of_links.entry([to, from]).or_insert((path.variance(), BTreeMap::new()));
                decides.entry(self.port_of(input, path)).or_default().extend(scaled(&seen[state], gain));
            }
        }
        drops.extend(
            of_links
                .into_values()
                .map(|(variance, decides)| PacketDrop { variance, decides: decides.into_iter().collect() }),
        );

        let mut wiring = Wiring { gain: Matrix::zeros(count, size), mixing: Matrix::zeros(count, count), drops };
        for (port, signal) in ports.into_iter().enumerate() {
            for (entry, weight) in signal {
                match entry.checked_sub(size) {
                    None => wiring.gain[(port, entry)] -= weight,
                    Some(noise) => wiring.mixing[(port, noise)] += weight,
                }
            }
        }
        wiring
    }

    /// The model with the queues and the held values, and with the ports for its inputs.
    pub fn enlarge(&self, model: &Model) -> Model {
        let (states, inputs) = model.b.shape();
        let mut registers =
            Registers::empty(states + self.added_states(), inputs, self.ports[inputs] + self.held().count());
        let Registers { a, b, stored, direct } = &mut registers;
        for (port, [input, _, delay]) in self.each_port().enumerate() {
            let queue = states + self.queues[input]..states + self.queues[input + 1];
            if delay > 0 {
                b[(queue.start + delay - 1, port)] = 1.0;
                continue;
            }
            direct[(input, port)] = 1.0;
            for state in queue.clone() {
                *(if state == queue.start { &mut stored[(input, state)] } else { &mut a[(state - 1, state)] }) = 1.0;
            }
        }
        for (index, (is_input, input)) in self.held().enumerate() {
            let state = states + self.queues[inputs] + index;
            a[(state, state)] = 1.0;
            b[(state, self.ports[inputs] + index)] = 1.0;
            if is_input {
                stored.set_row(input, &a.row(state));
                direct.set_row(input, &b.row(state));
            }
        }
        model.behind(registers)
    }
}
