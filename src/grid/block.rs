//! The grid in one block of rollouts.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::flows::LineFlows;
use super::frequency::FrequencyMeter;
use super::instruments::Instruments;
use super::integrator::{Integration, Workspace};
use super::loads::Disturbances;
use super::physics::Physics;
use super::state::BlockState;
use super::tile::Tile;
use crate::model::Tick;
use crate::network::Counts;
use crate::numeric::{Beside, Lanes, Level, PACK, Pack, Simd, dispatch};
use crate::protocol::{Loads, Plan};

/// The chunks that are stepped together where a register holds half a pack or more. Fewer would leave the
/// multipliers waiting for their own results, and for the indices that lead to each row.
const ABREAST: usize = 3;

/// In each tick: a measurement for each agent, a control from each, then one step.
pub struct Block {
    physics: Arc<Physics>,
    plan: Arc<Plan>,
    pub(super) level: Level,
    lanes: usize,
    /// So many of the first lanes hand their states on: one for each draw of the noise, if the plan keeps them.
    kept: usize,
    tick: Tick,
    /// Its position among the physics'.
    regime: usize,
    state: BlockState,
    scratch: Vec<Pack>,
    disturbances: Disturbances,
    instruments: Vec<Instruments>,
    workspace: Option<Workspace>,
    /// The meters, for each segment begun so far.
    sums: Vec<Lanes>,
    /// If the plan asks for it, or a trip needs the flows.
    frequency_meter: Option<FrequencyMeter>,
}

/// What is left of a block after its last tick.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct BlockResult {
    pub(super) lanes: usize,
    pub(super) sums: Vec<Lanes>,
    /// For each microgrid, if the plan asks for them.
    pub(super) gauges: Vec<Lanes>,
    /// What each draw hands on, if the plan keeps that.
    pub(super) carried: Vec<Vec<f64>>,
    /// For each agent's sensors and actuators, if they are wired.
    pub(super) counts: Vec<[Counts; 2]>,
}

impl Block {
    pub(super) fn new(physics: Arc<Physics>, plan: Arc<Plan>, rollouts: Range<usize>) -> Self {
        let (lanes, agents) = (rollouts.len(), physics.subsystems.len());
        let scratch = |tile: &Tile| (tile.width + tile.scratch()) * if tile.is_dense() { ABREAST } else { 1 };
        let followed = physics.regimes.first().filter(|_| plan.band.is_some() || physics.has_trips());
        let meter = |lines| FrequencyMeter::new(lines, agents, lanes, plan.band.unwrap_or(0.0), plan.ticks());
        Self {
            level: Level::new(),
            lanes,
            kept: if plan.keep { plan.draws().saturating_sub(rollouts.start).min(lanes) } else { 0 },
            tick: 0,
            regime: 0,
            state: BlockState::at_rest(&physics.groups, &physics.subsystems, lanes),
            scratch: vec![Pack::default(); physics.tiles.iter().map(scratch).max().unwrap_or(0)],
            disturbances: Disturbances::new(&physics.loads, &plan, rollouts.clone()),
            instruments: physics
                .instruments
                .iter()
                .map(|wires| Instruments::new(wires, &plan, rollouts.clone()))
                .collect(),
            workspace: physics.regimes.iter().find_map(|regime| Some(regime.integrator.as_ref()?.workspace(lanes))),
            sums: Vec::new(),
            frequency_meter: followed.map(|regime| meter(LineFlows::new(&regime.paths, agents, lanes))),
            physics,
            plan,
        }
    }

    /// Goes on under other loads and faults, which must agree with its own so far.
    pub(super) fn amend(&mut self, physics: Arc<Physics>) {
        for (instruments, wires) in self.instruments.iter_mut().zip(&physics.instruments) {
            instruments.amend(wires, &self.plan, self.tick);
        }
        let workspace =
            || physics.regimes.iter().find_map(|regime| Some(regime.integrator.as_ref()?.workspace(self.lanes)));
        self.workspace = self.workspace.take().or_else(workspace);
        self.physics = physics;
        self.regime = self.physics.regime_at(self.tick.saturating_sub(1));
    }

    /// Starts a lane from what an earlier one has handed on.
    pub(super) fn take_over(&mut self, lane: usize, carried: &[f64]) {
        let physics = &*self.physics;
        let (x, rest) = carried.split_at(physics.states);
        let (u, rest) = rest.split_at(physics.inputs);
        let (of_units, of_loads) = rest.split_at(physics.unit_memories());
        self.state.write_lane(&physics.groups, &physics.subsystems, lane, [x, u]);
        if let Some(workspace) = &mut self.workspace {
            of_units.iter().enumerate().for_each(|(row, &value)| workspace.memories.set(row, lane, value));
        }
        self.disturbances.memories(lane).zip(of_loads).for_each(|(memory, value)| *memory = *value);
    }

    fn hand_on(&mut self, lane: usize) -> Vec<f64> {
        let mut carried = vec![0.0; self.physics.states + self.physics.inputs];
        self.copy_lane(lane, &mut carried);
        if let Some(Workspace { memories, .. }) = &self.workspace {
            carried.extend((0..memories.rows()).map(|row| memories.get(row, lane)));
        }
        carried.extend(self.disturbances.memories(lane).map(|memory| *memory));
        carried
    }

    /// Writes one lane's [x; u] to the front of `signals`.
    fn copy_lane(&self, lane: usize, signals: &mut [f64]) {
        let (x, u) = signals.split_at_mut(self.physics.states);
        self.state.read_lane(&self.physics.groups, &self.physics.subsystems, lane, x, u);
    }

    pub fn tick(&self) -> Tick {
        self.tick
    }

    /// The sum so far of all agents' meters of one quantity, in the first lane.
    pub fn total(&self, quantity: usize) -> f64 {
        let agents = self.physics.subsystems.len();
        self.sums.last().map_or(0.0, |sums| (0..agents).map(|agent| sums.get(quantity * agents + agent, 0)).sum())
    }

    /// Appends an agent's meter of one quantity in each lane, and sets it back to zero.
    pub fn drain_meter(&mut self, quantity: usize, agent: usize, readings: &mut Vec<f64>) {
        let Some(sums) = self.sums.last_mut() else { return };
        let row = quantity * self.physics.subsystems.len() + agent;
        for chunk in 0..self.lanes.div_ceil(PACK) {
            let meter = std::mem::take(&mut sums.chunk_mut(chunk)[row]);
            readings.extend_from_slice(&meter.0[..PACK.min(self.lanes - chunk * PACK)]);
        }
    }

    /// The lowest and the highest Δf of any microgrid so far, in each lane. Nothing unless the plan has a band.
    pub fn frequency_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        self.frequency_meter.iter().flat_map(|meter| (0..self.lanes).map(|lane| meter.range(lane)))
    }

    pub fn is_done(&self) -> bool {
        self.tick >= self.plan.ticks()
    }

    /// Begins a tick: opens and closes the lines whose time it is.
    #[inline]
    pub fn switch_lines(&mut self) {
        if self.physics.regimes.get(self.regime + 1).is_some_and(|next| next.from <= self.tick) {
            self.enter_next_regime();
        }
    }

    #[cold]
    fn enter_next_regime(&mut self) {
        let Physics { regimes, groups, .. } = &*self.physics;
        if let Some(FrequencyMeter { lines, .. }) = &mut self.frequency_meter {
            lines.open(&regimes[self.regime + 1].open, &regimes[self.regime].paths, groups, &mut self.state.now);
        }
        self.regime += 1;
    }

    #[inline]
    pub fn measure(&mut self, agent: usize) -> Rc<Lanes> {
        let truth = &self.state.now[self.physics.groups.measured[agent]];
        match self.instruments.get_mut(agent) {
            Some(instruments) => instruments.sense(truth, self.tick),
            None => truth.clone(),
        }
    }

    #[inline]
    pub fn actuate(&mut self, agent: usize, mut control: Rc<Lanes>) {
        if let Some(instruments) = self.instruments.get_mut(agent) {
            control = instruments.command(control, self.tick, self.tick.is_multiple_of(self.physics.control_period));
        }
        // A quiet rollout stands for one with vanishing signals, which no limit touches.
        match self.physics.limits.is_empty() || self.plan.loads == Loads::Quiet {
            true => self.state.controls[agent] = control,
            false => self.actuate_within_limits(agent, &control),
        }
    }

    fn actuate_within_limits(&mut self, agent: usize, control: &Lanes) {
        let applied = Rc::make_mut(&mut self.state.controls[agent]);
        for (row, &input) in self.physics.subsystems[agent].inputs.iter().enumerate() {
            let [size, ramp] = self.physics.limits[input];
            for chunk in 0..self.lanes.div_ceil(PACK) {
                for (last, wanted) in applied.chunk_mut(chunk)[row].0.iter_mut().beside(control.chunk(chunk)[row].0) {
                    *last = wanted.clamp(-size, size).max(*last - ramp).min(*last + ramp);
                }
            }
        }
    }

    /// Draws the loads, meters this tick and moves to the next. A `trace` receives this tick's
    /// [x; u; w] in each of so many first lanes.
    pub fn step(&mut self, trace: Option<(&mut Vec<f64>, usize)>) {
        let physics = &*self.physics;
        if self.plan.marks.get(self.sums.len()) == Some(&self.tick) {
            self.sums.push(Lanes::zeros(physics.quantities * physics.subsystems.len(), self.lanes));
        }
        dispatch!(self.level, simd => self.disturbances.draw(simd, &physics.loads, self.tick));
        if let Some((trace, lanes)) = trace {
            let loads = physics.states + physics.inputs;
            let width = loads + physics.loads.noise.len();
            trace.resize(width * lanes.min(self.lanes), 0.0);
            for (lane, signals) in trace.chunks_mut(width).enumerate() {
                self.copy_lane(lane, signals);
                dispatch!(self.level, simd => self.disturbances.copy_lane(simd, lane, &mut signals[loads..]));
            }
        }
        let is_linear =
            self.plan.loads == Loads::Quiet || physics.regimes.get(self.regime).is_none_or(|regime| regime.is_linear);
        let is_integrated = physics.regimes.get(self.regime).is_some_and(|regime| regime.integrator.is_some());
        let mut gauged = 0;
        for tile in 0..physics.tiles.len() {
            dispatch!(self.level, simd => self.step_tile(simd, tile, is_linear));
            // While the tile is still in the cache.
            if !is_integrated {
                gauged = self.gauge_frequencies(gauged, self.physics.tiles[tile].groups.end);
            }
        }
        if is_integrated && (!is_linear || self.frequency_meter.is_some()) {
            self.integrate(is_linear);
            self.gauge_frequencies(0, usize::MAX);
        }
        if let Some(meter) = &mut self.frequency_meter {
            let (paths, states) =
                (&self.physics.regimes[self.regime].paths, (&self.physics.groups, &self.state.now[..]));
            dispatch!(self.level, simd => meter.add_flows(simd, self.tick, paths, states));
        }
        let Physics { instruments, groups, .. } = &*self.physics;
        for ((instruments, wires), &group) in self.instruments.iter_mut().beside(instruments).beside(&groups.measured) {
            instruments.mislead_integrator(
                wires,
                &self.state.now[group],
                self.state.next[group].newest_mut(),
                self.lanes,
            );
        }
        self.state.advance(self.plan.discount);
        self.tick += 1;
    }

    /// Finds the next state, unless the stored step has; and shows the frequency's meter what happens on the way.
    fn integrate(&mut self, is_stepped: bool) {
        let Self { physics, tick, state, disturbances: loads, frequency_meter, .. } = self;
        let (regime, groups) = (&physics.regimes[self.regime], &physics.groups);
        if let (Some(integrator), Some(workspace)) = (&regime.integrator, &mut self.workspace) {
            let meter = frequency_meter.as_mut().map(|meter| (meter, regime.paths.has_chords()));
            let task = Integration { tick: *tick, groups, state, loads, meter, moves: !is_stepped };
            dispatch!(self.level, simd => integrator.integrate(simd, workspace, task));
        }
    }

    /// Of the microgrids from `first` on, as far as the next state of so many `groups` allows. Returns where it stopped.
    fn gauge_frequencies(&mut self, first: usize, groups: usize) -> usize {
        let Some(meter) = &mut self.frequency_meter else { return first };
        let regime = &self.physics.regimes[self.regime];
        let ready = regime.swings[first..].iter().take_while(|swing| swing.last_group < groups).count();
        let (swings, ends) = (&regime.swings[first..first + ready], (&self.state, &self.disturbances));
        let (between, has_chords) = (regime.between, regime.paths.has_chords());
        dispatch!(self.level, simd => meter.add_tick(simd, self.tick, (first, swings), ends, between, has_chords));
        first + ready
    }

    /// Meters a tile, and `moves` it by the stored step.
    #[inline(always)]
    fn step_tile<S: Simd>(&mut self, simd: S, index: usize, moves: bool) {
        let tile = &self.physics.tiles[index];
        let chunks = self.lanes.div_ceil(PACK);
        let mut first = 0;
        self.state.next[tile.groups.clone()].iter_mut().for_each(|next| _ = next.renew());
        // Several tiles do not fit the cache together.
        if self.physics.tiles.len() > 1 {
            self.state.next[tile.groups.clone()].iter().for_each(|next| next.newest().fetch());
            tile.sources.iter().for_each(|&source| self.state.now[source].fetch());
            tile.controllers.iter().for_each(|&source| self.state.controls[source].fetch());
        }
        if const { 2 * S::F64_LANES >= PACK } && tile.is_dense() {
            while first + ABREAST <= chunks {
                self.step_chunks::<S, ABREAST>(simd, index, first, moves);
                first += ABREAST;
            }
        }
        for chunk in first..chunks {
            self.step_chunks::<S, 1>(simd, index, chunk, moves);
        }
    }

    #[inline(always)]
    fn step_chunks<S: Simd, const N: usize>(&mut self, simd: S, tile: usize, first: usize, moves: bool) {
        let (tile, state) = (&self.physics.tiles[tile], &mut self.state);
        let (signals, scratch) = self.scratch.as_chunks_mut::<N>().0.split_at_mut(tile.width);
        let mut unfilled = &mut *signals;
        for (buffers, sources) in [(&state.now, &tile.sources), (&state.controls, &tile.controllers)] {
            for &source in sources {
                unfilled = buffers[source].read(first, unfilled);
            }
        }
        self.disturbances.read(simd, &tile.channels, first, unfilled);
        if let Some(sums) = self.sums.last_mut() {
            tile.meters.add(simd, signals, self.plan.loads != Loads::Quiet, scratch, sums, first);
        }
        if moves {
            let mut changes = tile.change(simd, signals, scratch);
            for (next, now) in state.next[tile.groups.clone()].iter_mut().beside(&state.now[tile.groups.clone()]) {
                changes = next.newest_mut().write_sum(simd, first, now, changes);
            }
        }
    }

    pub fn finish(mut self) -> BlockResult {
        BlockResult {
            carried: (0..self.kept).map(|lane| self.hand_on(lane)).collect(),
            gauges: self
                .frequency_meter
                .filter(|_| self.plan.band.is_some())
                .map_or(Vec::new(), FrequencyMeter::finish),
            counts: self.instruments.into_iter().map(Instruments::finish).collect(),
            lanes: self.lanes,
            sums: self.sums,
        }
    }
}
