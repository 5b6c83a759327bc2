//! The part of the plant that a run of agents owns. A tile copies what it needs to one place, so it
//! is metered and stepped within the nearest cache, however large the network.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use super::dynamics::{ContinuousPlant, ExponentialIntegral, StepMatrices};
use super::meters::{self, Meters, Term};
use super::state::StateGroups;
use crate::model::{LinearModel, Scenario};
use crate::numeric::{Floats, Panels, Simd, Sparse, Wide};

/// A tile's agents have about this many states.
const STATES: usize = 128;

/// A tile's signals are the states in its `sources`, the inputs of its `controllers`, and its `channels` of w.
pub struct Tile {
    /// The tile moves the states in its `groups`, and reads those in its `sources`.
    pub groups: Range<usize>,
    pub sources: Vec<usize>,
    pub controllers: Vec<usize>,
    pub channels: Vec<usize>,
    /// The number of the tile's signals.
    pub width: usize,
    pub meters: Meters,
    offsets: Vec<Offset>,
    change: Panels,
    /// If `change` gives a rate, this integral turns it into a step.
    integral: Option<ExponentialIntegral>,
}

/// The signal `entry` times `factor` is added to the signal `state`.
struct Offset {
    state: usize,
    entry: usize,
    factor: f64,
}

/// Without a `model` to step, the tiles only meter.
pub fn tiles(scenario: &Scenario, model: Option<&LinearModel>, groups: &StateGroups) -> Vec<Tile> {
    let (subsystems, states) = (&scenario.structure.subsystems, scenario.signals.states);
    let none = || Sparse::new(states, 0, []);
    let change = model.map_or_else(|| StepMatrices { matrix: none(), offsets: none() }, StepMatrices::new);
    let owners = scenario.structure.owners();
    let terms = meters::terms(model, &scenario.quantities(), subsystems.len());
    // A series reaches across the whole plant.
    let is_series = model.is_some_and(|model| model.continuous_dt.is_some());
    let count = if is_series { 1 } else { states.div_ceil(STATES).clamp(1, subsystems.len()) };
    let edge = |tile: usize| subsystems.len() * tile / count;
    let tile = |agents: Range<usize>| {
        Tile::new(scenario, model, groups, &change, &owners, terms[agents.clone()].concat(), agents)
    };
    (0..count).map(|index| tile(edge(index)..edge(index + 1))).collect()
}

impl Tile {
    fn new(
        scenario: &Scenario,
        model: Option<&LinearModel>,
        groups: &StateGroups,
        change: &StepMatrices,
        owners: &[usize],
        mut terms: Vec<Term>,
        agents: Range<usize>,
    ) -> Self {
        let subsystems = &scenario.structure.subsystems;
        let groups_of = |agents: Range<usize>| groups.measured[agents.start]..groups.measured[agents.end];
        let rows = groups.states[groups_of(agents.clone())].concat();
        let read =
            rows.iter().flat_map(|&row| change.matrix.row(row)).chain(terms.iter().flat_map(|term| &term.factors));
        let mut entries: BTreeSet<usize> = read.map(|&(entry, _)| entry).chain(rows.iter().copied()).collect();
        let offsets: Vec<_> = entries
            .range(..scenario.signals.states)
            .flat_map(|&state| {
                change.offsets.row(state).iter().map(move |&(entry, factor)| Offset { state, entry, factor })
            })
            .collect();
        entries.extend(offsets.iter().map(|offset| offset.entry));

        let controllers: BTreeSet<usize> = entries.range(..owners.len()).map(|&entry| owners[entry]).collect();
        let sources: Vec<usize> = controllers.iter().flat_map(|&agent| groups_of(agent..agent + 1)).collect();
        let channels: Vec<usize> = entries.range(owners.len()..).map(|entry| entry - owners.len()).collect();
        let states = sources.iter().flat_map(|&source| groups.states[source].iter().copied());
        let inputs = controllers
            .iter()
            .flat_map(|&agent| &subsystems[agent].inputs)
            .map(|input| scenario.signals.states + input);
        let signals = states.chain(inputs).chain(channels.iter().map(|channel| owners.len() + channel));
        let place: HashMap<usize, usize> = signals.zip(0..).collect();

        terms.iter_mut().flat_map(|term| &mut term.factors).for_each(|(entry, _)| *entry = place[entry]);
        let matrix = rows
            .iter()
            .enumerate()
            .flat_map(|(row, &state)| change.matrix.row(state).iter().map(move |entry| (row, entry)));
        let matrix =
            Sparse::new(rows.len(), place.len(), matrix.map(|(row, (entry, value))| (row, place[entry], *value)));
        // A series acts on all states, in the order of the signals.
        let in_order = |square: &Sparse| {
            Sparse::new(
                rows.len(),
                rows.len(),
                square.entries().map(|(row, column, value)| (place[&row], place[&column], value)),
            )
        };
        let held = model.and_then(|plant| Some((plant, plant.continuous_dt?))).map(|(plant, dt)| {
            let root = scenario.cost.state_root(plant.states());
            ContinuousPlant { a: in_order(&plant.a), q: in_order(&root.transpose().times(&root)), dt }
        });
        Self {
            groups: groups_of(agents),
            sources,
            controllers: controllers.into_iter().collect(),
            channels,
            width: place.len(),
            meters: Meters::new(held.as_ref(), terms, place.len()),
            offsets: offsets
                .into_iter()
                .map(|offset| Offset { state: place[&offset.state], entry: place[&offset.entry], ..offset })
                .collect(),
            change: Panels::new(&matrix),
            integral: held.map(|held| ExponentialIntegral::new(&held.a, held.dt)),
        }
    }

    /// Whether the tile gains from several chunks at once. A series has too little work for each row that it fetches.
    pub fn is_dense(&self) -> bool {
        self.integral.is_none()
    }

    /// How many rows of scratch space the meters and [`Self::change`] need.
    pub fn scratch(&self) -> usize {
        (self.change.height() + self.integral.as_ref().map_or(0, ExponentialIntegral::scratch))
            .max(self.meters.scratch())
    }

    /// Returns the change of each of the tile's states, and overwrites the `signals`.
    #[inline(always)]
    pub fn change<'a, S: Simd, const N: usize>(
        &self,
        simd: S,
        signals: &mut [Wide<N>],
        scratch: &'a mut [Wide<N>],
    ) -> &'a [Wide<N>] {
        for &Offset { state, entry, factor } in &self.offsets {
            let offset = Floats::load(simd, &signals[entry]).scale_add(factor, Floats::load(simd, &signals[state]));
            offset.store(&mut signals[state]);
        }
        let (change, scratch) = scratch.split_at_mut(self.change.height());
        self.change.multiply(simd, signals, change);
        if let Some(integral) = self.integral.as_ref().filter(|_| N == 1) {
            integral.apply(simd, change, scratch);
        }
        change
    }
}
