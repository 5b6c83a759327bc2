//! Moves a plant whose state the grid keeps, in one block of rollouts: by the stored step, or by its equations.

use super::microgrids::flows::LineFlows;
use super::microgrids::frequency::FrequencyMeter;
use super::microgrids::integrator::{Integration, Workspace};
use super::microgrids::wear::WearMeter;
use super::seam::{BlockSignals, BlockSimulator, SimulatorResult};
use crate::error::Result;
use crate::numeric::{Beside, Lanes, PACK, Pack, dispatch};
use crate::protocol::{InverterGauge, Loads};

pub struct BuiltInPhysics {
    /// The position of the present regime among those of the setup.
    regime: usize,
    workspace: Option<Workspace>,
    /// There is a meter if the plan has a band, or if a trip needs the lines' flows.
    frequency_meter: Option<FrequencyMeter>,
    wear_meter: Option<WearMeter>,
    /// The readings of each inverter of an AC network, if the plan asks for them.
    inverter_readings: Vec<Lanes>,
}

fn workspace(signals: &BlockSignals) -> Option<Workspace> {
    signals.setup.regimes.iter().find_map(|regime| Some(regime.integrator.as_ref()?.workspace(signals.lanes)))
}

/// Moves a nonlinear plant by its own equations, one chunk of rollouts at a time.
fn apply_transition(BlockSignals { setup, state, disturbances, level, lanes, tick, .. }: &mut BlockSignals) {
    let Some(transition) = &setup.transition else { return };
    let first_load = setup.states + setup.inputs;
    let mut packs = vec![Pack::default(); first_load + setup.loads.noise.len() + setup.states];
    let (signals, next) = packs.split_at_mut(first_load + setup.loads.noise.len());
    for chunk in 0..lanes.div_ceil(PACK) {
        for (group, now) in setup.groups.states.iter().beside(&state.now) {
            group.iter().beside(now.chunk(chunk)).for_each(|(&entry, pack)| signals[entry] = *pack);
        }
        for (own, controls) in setup.subsystems.iter().beside(&state.controls) {
            own.inputs
                .iter()
                .beside(controls.chunk(chunk))
                .for_each(|(input, pack)| signals[setup.states + input] = *pack);
        }
        for (channel, load) in signals[first_load..].iter_mut().enumerate() {
            *load = dispatch!(*level, simd => disturbances.channel(channel).of(simd, chunk).pack());
        }
        transition.step(*tick, signals, next);
        for (group, buffer) in setup.groups.states.iter().beside(&mut state.next) {
            group.iter().beside(buffer.newest_mut().chunk_mut(chunk)).for_each(|(&entry, pack)| *pack = next[entry]);
        }
    }
}

impl BlockSimulator for BuiltInPhysics {
    fn reset(&mut self, signals: &mut BlockSignals, starts: &[&[f64]]) -> Result<()> {
        starts.iter().enumerate().for_each(|(lane, start)| self.restore_lane(signals, lane, start));
        self.take_units_off(signals);
        Ok(())
    }

    fn step(&mut self, signals: &mut BlockSignals) -> Result<()> {
        let regime = signals.setup.regimes.get(self.regime);
        let has_stored_step = regime.map_or(signals.setup.transition.is_none(), |regime| regime.is_linear);
        let is_linear = has_stored_step || signals.plan.loads == Loads::Quiet;
        let is_integrated = regime.is_some_and(|regime| regime.integrator.is_some());
        let mut gauged = 0;
        for tile in 0..signals.setup.tiles.len() {
            dispatch!(signals.level, simd => signals.step_tile(simd, tile, is_linear));
            // The frequencies are gauged while the tile is still in the cache.
            if !is_integrated {
                gauged = self.gauge_frequencies(signals, gauged, signals.setup.tiles[tile].groups.end);
            }
        }
        if !is_linear && !is_integrated {
            apply_transition(signals);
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
        for (readings, inverter) in self.inverter_readings.iter_mut().beside(&signals.setup.inverters) {
            inverter.add_tick(&signals.state, signals.lanes, readings);
        }
        if let Some(meter) = &mut self.wear_meter {
            dispatch!(signals.level, simd => meter.add_tick(simd, &signals.state));
            if signals.tick + 1 == signals.plan.ticks() {
                meter.note_generation(&signals.setup.groups, &signals.state);
            }
        }
        Ok(())
    }

    fn apply_trips(&mut self, signals: &mut BlockSignals) {
        let BlockSignals { setup, state, tick, .. } = signals;
        let Some(next) = setup.regimes.get(self.regime + 1).filter(|next| next.from <= *tick) else { return };
        if let Some(FrequencyMeter { lines, .. }) = &mut self.frequency_meter {
            lines.open(&next.open, &setup.regimes[self.regime].paths, &setup.groups, &mut state.now);
        }
        self.regime += 1;
        self.take_units_off(signals);
    }

    fn amend(&mut self, signals: &mut BlockSignals) {
        self.workspace = self.workspace.take().or_else(|| workspace(signals));
        self.regime = signals.setup.regime_at(signals.tick.saturating_sub(1));
        // A trip that is added before the first tick has no earlier regime to follow.
        self.take_units_off(signals);
    }

    fn frequency_range(&self, lane: usize) -> Option<[f64; 2]> {
        self.frequency_meter.as_ref().map(|meter| meter.range(lane))
    }

    fn finish(self: Box<Self>, signals: &mut BlockSignals) -> SimulatorResult {
        // Only one lane for each draw of the noise saves its state.
        let draws = if signals.plan.keep { signals.plan.draws() } else { 0 };
        let kept = draws.saturating_sub(signals.first_rollout).min(signals.lanes);
        SimulatorResult {
            carried: (0..kept).map(|lane| self.save_lane(signals, lane)).collect(),
            gauges: self
                .frequency_meter
                .filter(|_| signals.plan.band.is_some())
                .map_or(Vec::new(), FrequencyMeter::finish),
            wear: self.wear_meter.map_or(self.inverter_readings, |meter| meter.readings),
        }
    }
}

impl BuiltInPhysics {
    pub fn new(signals: &BlockSignals) -> Self {
        let BlockSignals { setup, plan, lanes, .. } = signals;
        let agents = setup.subsystems.len();
        let followed = setup.regimes.first().filter(|_| plan.band.is_some() || setup.has_trips());
        let meter = |lines| FrequencyMeter::new(lines, agents, *lanes, plan.band.unwrap_or(0.0), plan.ticks());
        Self {
            regime: 0,
            workspace: workspace(signals),
            wear_meter: (setup.gauges_units(plan) && setup.inverters.is_empty())
                .then(|| WearMeter::new(&setup.units, agents, *lanes)),
            inverter_readings: vec![
                Lanes::zeros(InverterGauge::ROWS, *lanes);
                if setup.gauges_units(plan) { setup.inverters.len() } else { 0 }
            ],
            frequency_meter: followed.map(|regime| meter(LineFlows::new(&regime.paths, agents, *lanes))),
        }
    }

    /// Sets the states of the units that are off the grid in the present regime. For one that was already off, this changes nothing.
    fn take_units_off(&mut self, BlockSignals { setup, state, lanes, .. }: &mut BlockSignals) {
        let Some(regime) = setup.regimes.get(self.regime) else { return };
        for unit in &regime.tripped {
            unit.take_off(&setup.groups, &mut state.now, *lanes);
            if let (Some(integrator), Some(workspace)) = (&regime.integrator, &mut self.workspace) {
                integrator.forget(workspace, unit.number, unit.power());
            }
        }
    }

    /// Starts a lane from the state that an earlier rollout has saved.
    fn restore_lane(&mut self, signals: &mut BlockSignals, lane: usize, carried: &[f64]) {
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

    fn save_lane(&self, signals: &mut BlockSignals, lane: usize) -> Vec<f64> {
        let mut carried = vec![0.0; signals.setup.states + signals.setup.inputs];
        signals.copy_lane(lane, &mut carried);
        if let Some(Workspace { memories, .. }) = &self.workspace {
            carried.extend((0..memories.rows()).map(|row| memories.get(row, lane)));
        }
        carried.extend(signals.disturbances.memories(lane).map(|memory| *memory));
        carried
    }

    /// Finds the next state, unless the stored step has done so, and shows the frequency's meter each substep.
    fn integrate(&mut self, signals: &mut BlockSignals, is_stepped: bool) {
        let BlockSignals { setup, tick, state, disturbances: loads, level, .. } = signals;
        let (regime, groups) = (&setup.regimes[self.regime], &setup.groups);
        if let (Some(integrator), Some(workspace)) = (&regime.integrator, &mut self.workspace) {
            let meter = self.frequency_meter.as_mut().map(|meter| (meter, regime.paths.has_chords()));
            let task = Integration {
                tick: *tick,
                groups,
                state,
                loads,
                meter,
                wear: self.wear_meter.as_mut(),
                moves: !is_stepped,
            };
            dispatch!(*level, simd => integrator.integrate(simd, workspace, task));
        }
    }

    /// Gauges the microgrids from `first` on that need only the first `groups` of the next state. Returns where it stopped.
    fn gauge_frequencies(&mut self, signals: &BlockSignals, first: usize, groups: usize) -> usize {
        let Some(meter) = &mut self.frequency_meter else { return first };
        let regime = &signals.setup.regimes[self.regime];
        let ready = regime.slope_terms[first..].iter().take_while(|swing| swing.last_group < groups).count();
        let (slope_terms, ends) = (&regime.slope_terms[first..first + ready], (&signals.state, &signals.disturbances));
        let (interpolation, has_chords) = (regime.interpolation, regime.paths.has_chords());
        dispatch!(signals.level, simd => meter.add_tick(simd, signals.tick, (first, slope_terms), ends, interpolation, has_chords));
        first + ready
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::grid::Grid;
    use crate::input::NetworkFile;
    use crate::model::{Capabilities, Fault, LinearModel, Noise, Physics, Plant, Scenario, Tick, Transition};
    use crate::protocol::{Plan, Start};

    /// A kind of plant that the grid has never heard of: x(t+1) = sin(x) / 2 + u + w.
    #[derive(Debug)]
    struct Sine(LinearModel);

    impl Plant for Sine {
        fn physics(&self, _: &[Fault]) -> Option<Physics<'_>> {
            Some(Physics::Nonlinear(&self.0, Box::new(Sine(self.0.clone()))))
        }

        fn noise(&self) -> &[Noise] {
            &self.0.noise
        }

        fn capabilities(&self) -> Capabilities {
            Capabilities::ALL
        }
    }

    impl Transition for Sine {
        fn step(&self, _: Tick, signals: &[Pack], next: &mut [Pack]) {
            next[0].0 =
                std::array::from_fn(|lane| signals[0].0[lane].sin() / 2.0 + signals[1].0[lane] + signals[2].0[lane]);
        }
    }

    #[test]
    fn a_nonlinear_plant_has_its_own_equations_saved_states_and_small_signals() {
        let text = "initial_state = [2]\nload_step = [{ channel = 1, at = 0, size = 0.3 }]
                    [plant]\ntime = 'discrete'\na = 0.5\nb = 1\nq = 1\nr = 1";
        let linear = NetworkFile::from_text(text).unwrap().scenario;
        let plant = Arc::new(Sine(linear.linear_model().unwrap().clone()));
        let mut grid = Grid::new(&Scenario { plant, ..Scenario::clone(&linear) }, &[], 1).unwrap();
        let mut assert_costs = |start, loads, expected: &[f64]| {
            let plan = Arc::new(Plan { start, loads, keep: true, ..Plan::new(PACK + 1, 0, vec![0, 4]) });
            let mut block = grid.block(&plan, 0..plan.rollouts).unwrap();
            (0..plan.ticks()).for_each(|_| block.step(None).unwrap());
            let expected = expected.iter().map(|x| x * x).sum::<f64>() / 4.0;
            for cost in &grid.finish(&plan, vec![block.finish()])[0][..plan.rollouts] {
                assert!((cost - expected).abs() < 1e-12, "{cost} is not {expected}");
            }
        };
        let states = Vec::from_iter(std::iter::successors(Some(2f64), |x| Some(x.sin() / 2.0 + 0.3)).take(8));
        assert_costs(Start::Initial, Loads::Steps, &states[..4]);
        assert_costs(Start::Carried, Loads::Steps, &states[4..]);
        assert_costs(Start::Initial, Loads::Quiet, &[2.0, 1.0, 0.5, 0.25]);
    }
}
