//! Tieline's own physics in one block of rollouts.

use super::microgrids::flows::LineFlows;
use super::microgrids::frequency::FrequencyMeter;
use super::microgrids::integrator::{Integration, Workspace};
use super::seam::{BlockSignals, BlockSimulator, Remains};
use crate::error::Result;
use crate::numeric::dispatch;
use crate::protocol::Loads;

pub struct OwnPhysics {
    /// Its position among the physics'.
    regime: usize,
    workspace: Option<Workspace>,
    /// If the plan asks for it, or a trip needs the flows.
    frequency_meter: Option<FrequencyMeter>,
}

fn workspace(signals: &BlockSignals) -> Option<Workspace> {
    signals.setup.regimes.iter().find_map(|regime| Some(regime.integrator.as_ref()?.workspace(signals.lanes)))
}

impl BlockSimulator for OwnPhysics {
    fn reset(&mut self, signals: &mut BlockSignals, starts: &[&[f64]]) -> Result<()> {
        starts.iter().enumerate().for_each(|(lane, start)| self.take_over(signals, lane, start));
        Ok(())
    }

    fn step(&mut self, signals: &mut BlockSignals) -> Result<()> {
        let regime = signals.setup.regimes.get(self.regime);
        let is_linear = signals.plan.loads == Loads::Quiet || regime.is_none_or(|regime| regime.is_linear);
        let is_integrated = regime.is_some_and(|regime| regime.integrator.is_some());
        let mut gauged = 0;
        for tile in 0..signals.setup.tiles.len() {
            dispatch!(signals.level, simd => signals.step_tile(simd, tile, is_linear));
            // While the tile is still in the cache.
            if !is_integrated {
                gauged = self.gauge_frequencies(signals, gauged, signals.setup.tiles[tile].groups.end);
            }
        }
        if is_integrated && (!is_linear || self.frequency_meter.is_some()) {
            self.integrate(signals, is_linear);
            self.gauge_frequencies(signals, 0, usize::MAX);
        }
        if let Some(meter) = &mut self.frequency_meter {
            let paths = &signals.setup.regimes[self.regime].paths;
            let states = (&signals.setup.groups, &signals.state.now[..]);
            dispatch!(signals.level, simd => meter.add_flows(simd, signals.tick, paths, states));
        }
        Ok(())
    }

    fn switch_lines(&mut self, BlockSignals { setup, state, tick, .. }: &mut BlockSignals) {
        let Some(next) = setup.regimes.get(self.regime + 1).filter(|next| next.from <= *tick) else { return };
        if let Some(FrequencyMeter { lines, .. }) = &mut self.frequency_meter {
            lines.open(&next.open, &setup.regimes[self.regime].paths, &setup.groups, &mut state.now);
        }
        self.regime += 1;
    }

    fn amend(&mut self, signals: &BlockSignals) {
        self.workspace = self.workspace.take().or_else(|| workspace(signals));
        self.regime = signals.setup.regime_at(signals.tick.saturating_sub(1));
    }

    fn frequency_range(&self, lane: usize) -> Option<[f64; 2]> {
        self.frequency_meter.as_ref().map(|meter| meter.range(lane))
    }

    fn finish(self: Box<Self>, signals: &mut BlockSignals) -> Remains {
        // One lane for each draw of the noise hands its state on.
        let draws = if signals.plan.keep { signals.plan.draws() } else { 0 };
        let kept = draws.saturating_sub(signals.first_rollout).min(signals.lanes);
        Remains {
            carried: (0..kept).map(|lane| self.hand_on(signals, lane)).collect(),
            gauges: self
                .frequency_meter
                .filter(|_| signals.plan.band.is_some())
                .map_or(Vec::new(), FrequencyMeter::finish),
        }
    }
}

impl OwnPhysics {
    pub fn new(signals: &BlockSignals) -> Self {
        let BlockSignals { setup, plan, lanes, .. } = signals;
        let agents = setup.subsystems.len();
        let followed = setup.regimes.first().filter(|_| plan.band.is_some() || setup.has_trips());
        let meter = |lines| FrequencyMeter::new(lines, agents, *lanes, plan.band.unwrap_or(0.0), plan.ticks());
        Self {
            regime: 0,
            workspace: workspace(signals),
            frequency_meter: followed.map(|regime| meter(LineFlows::new(&regime.paths, agents, *lanes))),
        }
    }

    /// Starts a lane from what an earlier one has handed on.
    fn take_over(&mut self, signals: &mut BlockSignals, lane: usize, carried: &[f64]) {
        let setup = &*signals.setup;
        let (x, rest) = carried.split_at(setup.states);
        let (u, rest) = rest.split_at(setup.inputs);
        let (of_units, of_loads) = rest.split_at(setup.unit_memories());
        signals.state.write_lane(&setup.groups, &setup.subsystems, lane, [x, u]);
        if let Some(workspace) = &mut self.workspace {
            of_units.iter().enumerate().for_each(|(row, &value)| workspace.memories.set(row, lane, value));
        }
        signals.disturbances.memories(lane).zip(of_loads).for_each(|(memory, value)| *memory = *value);
    }

    fn hand_on(&self, signals: &mut BlockSignals, lane: usize) -> Vec<f64> {
        let mut carried = vec![0.0; signals.setup.states + signals.setup.inputs];
        signals.copy_lane(lane, &mut carried);
        if let Some(Workspace { memories, .. }) = &self.workspace {
            carried.extend((0..memories.rows()).map(|row| memories.get(row, lane)));
        }
        carried.extend(signals.disturbances.memories(lane).map(|memory| *memory));
        carried
    }

    /// Finds the next state, unless the stored step has; and shows the frequency's meter what happens on the way.
    fn integrate(&mut self, signals: &mut BlockSignals, is_stepped: bool) {
        let BlockSignals { setup, tick, state, disturbances: loads, level, .. } = signals;
        let (regime, groups) = (&setup.regimes[self.regime], &setup.groups);
        if let (Some(integrator), Some(workspace)) = (&regime.integrator, &mut self.workspace) {
            let meter = self.frequency_meter.as_mut().map(|meter| (meter, regime.paths.has_chords()));
            let task = Integration { tick: *tick, groups, state, loads, meter, moves: !is_stepped };
            dispatch!(*level, simd => integrator.integrate(simd, workspace, task));
        }
    }

    /// Of the microgrids from `first` on, as far as the next state of so many `groups` allows. Returns where it stopped.
    fn gauge_frequencies(&mut self, signals: &BlockSignals, first: usize, groups: usize) -> usize {
        let Some(meter) = &mut self.frequency_meter else { return first };
        let regime = &signals.setup.regimes[self.regime];
        let ready = regime.swings[first..].iter().take_while(|swing| swing.last_group < groups).count();
        let (swings, ends) = (&regime.swings[first..first + ready], (&signals.state, &signals.disturbances));
        let (between, has_chords) = (regime.between, regime.paths.has_chords());
        dispatch!(signals.level, simd => meter.add_tick(simd, signals.tick, (first, swings), ends, between, has_chords));
        first + ready
    }
}
