//! Integrates the microgrids' equations over a tick, by the classic Runge–Kutta rule in equal substeps.
//!
//! Within a tick each unit's state is that of its linear H(s), which winds up against a limit. What its power falls
//! short of that acts on its microgrid like a load. Between ticks the state has the power itself, as meters read it.
//! An inverter's state is its true power behind a filter, so it does not wind up.

use super::frequency::{FrequencyMeter, Segment};
use super::inverters::{InverterPower, change_of_slope};
use super::wear::WearMeter;
use crate::grid::loads::Disturbances;
use crate::grid::state::{BlockState, StateGroups};
use crate::model::slot::{FREQUENCY, GENERATION};
use crate::model::{Microgrids, Tick};
use crate::numeric::{Beside, Floats, Lanes, PACK, Pack, Panels, Simd, Wide};

/// Each stage of the rule lies so many halves into the substep, and has this weight.
const STAGES: [(usize, f64); 4] = [(0, 1.0 / 6.0), (1, 1.0 / 3.0), (1, 1.0 / 3.0), (2, 1.0 / 6.0)];

pub struct Integrator {
    /// The equations act on the signals [x; u; loads; the part of Δf within each dead band].
    equations: Panels,
    states: usize,
    first_load: usize,
    substeps: usize,
    /// The length of a substep, in seconds.
    length: f64,
    /// The state of each microgrid's Δf.
    frequencies: Vec<usize>,
    /// Each dead band has the state of its Δf, and its width.
    bands: Vec<(usize, f64)>,
    /// The first so many of the bounded units are `machines`. The others are inverters, by microgrid.
    bounded: Vec<BoundedUnit>,
    machines: usize,
    /// Each unit that has memories, whether it has tripped or not: its position among all units, and whether it is an inverter.
    remembered: Vec<(usize, bool)>,
    /// Each microgrid's inertia in MW·s/Hz, with that of its inverters.
    inertias: Vec<f64>,
}

struct BoundedUnit {
    /// The unit's position among all units, and that of its memories.
    number: usize,
    memory: usize,
    microgrid: usize,
    /// The states of the unit's power and of its microgrid's generation, which are one state for a lone unit.
    power: usize,
    generation: usize,
    range: [f64; 2],
    /// How far the power can move in none, half and all of a substep.
    reach: [f64; 3],
    /// The reserve is in MW·s.
    reserve: f64,
    /// An inverter's virtual inertia, which is zero for other units, and the time constant of its filter.
    inertia: f64,
    filter_time: f64,
}

/// A bounded unit in one chunk.
#[derive(Clone, Copy, Default)]
struct UnitProgress {
    /// The unit's power and the energy that it has given, at the start of the substep.
    power: Pack,
    given: Pack,
    /// The weighted sum of the power over the stages so far.
    mean_power: Pack,
    /// An inverter's true power at the latest stage, and what that falls short of its control's wish.
    latest: Pack,
    shortfall: Pack,
}

/// The buffers that an integrator needs for one block.
pub struct Workspace {
    chunks: usize,
    /// Each bounded unit has two rows: what its power falls short by, or an inverter's true power; and the energy that it has given.
    pub memories: Lanes,
    signals: Vec<Wide<1>>,
    loads: Vec<Pack>,
    units: Vec<UnitProgress>,
    inverters: Vec<InverterPower>,
    /// These have the state at the start of the substep, its rates at the latest stage and the first, and its end.
    start: Vec<Pack>,
    rates: Vec<Wide<1>>,
    first_rates: Vec<Pack>,
    end: Vec<Pack>,
}

/// The inputs and outputs of one tick's integration.
pub struct Integration<'a> {
    pub tick: Tick,
    pub groups: &'a StateGroups,
    pub state: &'a mut BlockState,
    pub loads: &'a Disturbances,
    /// The meter, and whether it must follow the flows on chords.
    pub meter: Option<(&'a mut FrequencyMeter, bool)>,
    pub wear: Option<&'a mut WearMeter>,
    /// Whether the result is the next state, or serves only the meter.
    pub moves: bool,
}

impl Integrator {
    pub fn new(microgrids: &Microgrids, substeps: usize, dt: f64) -> Self {
        let length = dt / substeps as f64;
        let (mut bands, mut bounded) = (Vec::new(), Vec::<BoundedUnit>::new());
        let limited = microgrids.all_units().enumerate().filter(|(_, unit)| unit.limits.can_limit_power());
        let (machines, inverters): (Vec<_>, Vec<_>) =
            limited.map(|(number, unit)| (number, unit.is_inverter)).partition(|unit| !unit.1);
        let (remembered, mut next_memory) = ([&machines[..], &inverters].concat(), [0, machines.len()]);
        let mut numbers = 0..;
        for (microgrid, area) in microgrids.areas.iter().enumerate() {
            for ((unit, place), number) in area.profile.units().iter().zip(&area.units).zip(&mut numbers) {
                let limits = unit.limits;
                bands.extend((limits.dead_band > 0.0).then_some((area.state(FREQUENCY), limits.dead_band)));
                let memory = next_memory[usize::from(unit.is_inverter)];
                next_memory[usize::from(unit.is_inverter)] += usize::from(limits.can_limit_power());
                bounded.extend((limits.can_limit_power() && !unit.is_tripped).then(|| BoundedUnit {
                    number,
                    memory,
                    microgrid,
                    power: place.states[0],
                    generation: area.state(GENERATION),
                    range: limits.range,
                    reach: [0.0, 0.5, 1.0].map(|share| {
                        if limits.rate.is_finite() { share * length * limits.rate } else { f64::INFINITY }
                    }),
                    reserve: limits.reserve,
                    inertia: unit.inertia(),
                    filter_time: unit.transfer.total_decay_rate().recip(),
                }));
            }
        }
        let (mut bounded, inverters): (Vec<_>, Vec<_>) = bounded.into_iter().partition(|unit| unit.inertia == 0.0);
        let machines = bounded.len();
        bounded.extend(inverters);
        Self {
            machines,
            remembered,
            inertias: microgrids.areas.iter().map(|area| area.profile.swing.recip()).collect(),
            equations: Panels::new(&microgrids.equations()),
            states: microgrids.states(),
            first_load: microgrids.states() + microgrids.inputs(),
            substeps,
            length,
            frequencies: microgrids.areas.iter().map(|area| area.state(FREQUENCY)).collect(),
            bands,
            bounded,
        }
    }

    pub fn memories(&self) -> usize {
        2 * self.remembered.len()
    }

    /// Makes the limits of the unit with this `number` take up from this `power`, once the unit returns.
    pub fn forget(&self, work: &mut Workspace, number: usize, power: f64) {
        let Some(memory) = self.remembered.iter().position(|unit| unit.0 == number) else { return };
        let value = if self.remembered[memory].1 { power } else { 0.0 };
        (0..work.chunks * PACK).for_each(|lane| work.memories.set(2 * memory, lane, value));
    }

    pub fn workspace(&self, lanes: usize) -> Workspace {
        let packs = |count| vec![Pack::default(); count];
        let microgrids = self.frequencies.len();
        Workspace {
            chunks: lanes.div_ceil(PACK),
            memories: Lanes::zeros(self.memories(), lanes),
            signals: vec![Default::default(); self.first_load + microgrids + self.bands.len()],
            loads: packs(microgrids),
            units: vec![UnitProgress::default(); self.remembered.len()],
            inverters: Vec::new(),
            start: packs(self.states),
            rates: vec![Default::default(); self.equations.height()],
            first_rates: packs(microgrids),
            end: packs(self.states),
        }
    }

    #[inline(always)]
    pub fn integrate<S: Simd>(&self, simd: S, work: &mut Workspace, mut task: Integration) {
        for chunk in 0..work.chunks {
            self.gather(simd, work, &task, chunk);
            for substep in 0..self.substeps {
                self.substep(simd, work);
                if let Some((meter, has_chords)) = &mut task.meter {
                    let length = (self.substeps as f64).recip();
                    for (microgrid, &state) in self.frequencies.iter().enumerate() {
                        let segment = Segment {
                            values: [Floats::of(simd, &work.start[state]), Floats::of(simd, &work.end[state])],
                            slopes: [
                                Floats::of(simd, &work.first_rates[microgrid]) * self.length,
                                Floats::load(simd, &work.rates[state]) * self.length,
                            ],
                            start: f64::from(task.tick) + substep as f64 * length,
                            length,
                        };
                        meter.add_segment(simd, microgrid, chunk, &segment, *has_chords);
                    }
                }
                std::mem::swap(&mut work.start, &mut work.end);
            }
            if task.moves {
                self.scatter(simd, work, &mut task, chunk);
            }
        }
    }

    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, work: &mut Workspace, task: &Integration, chunk: usize) {
        for (group, states) in task.groups.states.iter().beside(&task.state.now) {
            for (&state, pack) in group.iter().beside(states.chunk(chunk)) {
                work.start[state] = *pack;
            }
        }
        let mut inputs = &mut work.signals[self.states..];
        for controls in &task.state.controls {
            inputs = controls.read(chunk, inputs);
        }
        for (microgrid, load) in work.loads.iter_mut().enumerate() {
            *load = task.loads.channel(microgrid).of(simd, chunk).pack();
            inputs[microgrid] = [*load];
        }
        let memories = work.memories.chunk(chunk).as_chunks().0;
        for (unit, progress) in self.bounded.iter().beside(&mut work.units) {
            let [shortfall, given] = &memories[unit.memory];
            if unit.inertia > 0.0 {
                (progress.power, progress.given) = (*shortfall, *given);
                continue;
            }
            (progress.power, progress.given) = (work.start[unit.power], *given);
            unit.shift(simd, &mut work.start, Floats::of(simd, shortfall));
        }
    }

    #[inline(always)]
    fn scatter<S: Simd>(&self, simd: S, work: &mut Workspace, task: &mut Integration, chunk: usize) {
        let memories = work.memories.chunk_mut(chunk).as_chunks_mut().0;
        for (unit, progress) in self.bounded.iter().beside(&work.units) {
            if let Some(wear) = &mut task.wear {
                let shortfall = match unit.inertia > 0.0 {
                    true => Floats::of(simd, &progress.shortfall),
                    false => Floats::of(simd, &work.start[unit.power]) - Floats::of(simd, &progress.power),
                };
                wear.add_limits(simd, unit.number, chunk, [shortfall, Floats::of(simd, &progress.given)]);
            }
            let memory = &mut memories[unit.memory];
            if unit.inertia > 0.0 {
                *memory = [progress.power, progress.given];
                continue;
            }
            let shortfall = Floats::of(simd, &work.start[unit.power]) - Floats::of(simd, &progress.power);
            *memory = [shortfall.pack(), progress.given];
            unit.shift(simd, &mut work.start, shortfall * -1.0);
            work.start[unit.power] = progress.power;
        }
        for (group, next) in task.groups.states.iter().beside(&mut task.state.next) {
            for (&state, pack) in group.iter().beside(next.newest_mut().chunk_mut(chunk)) {
                *pack = work.start[state];
            }
        }
    }

    /// Moves the state from the workspace's `start` to its `end`.
    #[inline(always)]
    fn substep<S: Simd>(&self, simd: S, work: &mut Workspace) {
        for ((start, end), signal) in work.start.iter().beside(&mut work.end).beside(&mut work.signals) {
            (*end, *signal) = (*start, [*start]);
        }
        for (stage, &(halves, weight)) in STAGES.iter().enumerate() {
            self.apply_limits(simd, work, halves, weight);
            self.equations.multiply(simd, &work.signals, &mut work.rates);
            if self.machines < self.bounded.len() {
                self.limit_inverters(simd, work, halves, weight);
            }
            if stage == 0 {
                for (first, &state) in work.first_rates.iter_mut().beside(&self.frequencies) {
                    *first = work.rates[state][0];
                }
            }
            let ahead = STAGES[(stage + 1) % STAGES.len()].0 as f64 * self.length / 2.0;
            for (((start, end), signal), rate) in
                work.start.iter().beside(&mut work.end).beside(&mut work.signals).beside(&work.rates)
            {
                let rate = Floats::load(simd, rate);
                *end = rate.scale_add(weight * self.length, Floats::of(simd, end)).pack();
                rate.scale_add(ahead, Floats::of(simd, start)).store(signal);
            }
        }
        for (unit, progress) in self.bounded.iter().beside(&mut work.units) {
            let mean = Floats::of(simd, &std::mem::take(&mut progress.mean_power));
            let linear = Floats::of(simd, if unit.inertia > 0.0 { &progress.latest } else { &work.end[unit.power] });
            let given = mean.scale_add(self.length, Floats::of(simd, &progress.given));
            let power = unit.power(simd, linear, [Floats::of(simd, &progress.power), given], 2, self.length);
            (progress.power, progress.given) = (power.pack(), given.pack());
        }
    }

    /// Sets the loads and the dead bands' parts among the signals, for the state that they hold.
    #[inline(always)]
    fn apply_limits<S: Simd>(&self, simd: S, work: &mut Workspace, halves: usize, weight: f64) {
        let (states, rest) = work.signals.split_at_mut(self.first_load);
        let (loads, ignored) = rest.split_at_mut(work.loads.len());
        for (&(frequency, width), ignored) in self.bands.iter().beside(ignored) {
            Floats::load(simd, &states[frequency])
                .max(Floats::splat(simd, -width))
                .min(Floats::splat(simd, width))
                .store(ignored);
        }
        for unit in &self.bounded {
            loads[unit.microgrid] = [work.loads[unit.microgrid]];
        }
        for (unit, progress) in self.bounded[..self.machines].iter().beside(&mut work.units) {
            let linear = Floats::load(simd, &states[unit.power]);
            let power = unit.power_at_stage(simd, linear, progress, halves, self.length);
            progress.mean_power = power.scale_add(weight, Floats::of(simd, &progress.mean_power)).pack();
            (Floats::load(simd, &loads[unit.microgrid]) + (linear - power)).store(&mut loads[unit.microgrid]);
        }
    }

    /// Corrects the rates, which were found as if no inverter had a limit.
    #[inline(always)]
    fn limit_inverters<S: Simd>(&self, simd: S, work: &mut Workspace, halves: usize, weight: f64) {
        let (inverters, mut first, mut is_limited) = (&self.bounded[self.machines..], self.machines, false);
        for group in inverters.chunk_by(|a, b| a.microgrid == b.microgrid) {
            let (microgrid, progress) = (group[0].microgrid, &mut work.units[first..first + group.len()]);
            first += group.len();
            work.inverters.clear();
            // The inverters go by lane, so that each lane has its own slice.
            work.inverters.resize(PACK * group.len(), InverterPower::default());
            for (position, (unit, progress)) in group.iter().beside(&*progress).enumerate() {
                let low = unit
                    .power_at_stage(simd, Floats::splat(simd, f64::NEG_INFINITY), progress, halves, self.length)
                    .pack();
                let high =
                    unit.power_at_stage(simd, Floats::splat(simd, f64::INFINITY), progress, halves, self.length).pack();
                let (filtered, rate) = (work.signals[unit.power][0], work.rates[unit.power][0]);
                for lane in 0..PACK {
                    let (unlimited, bounds) =
                        (filtered.0[lane] + unit.filter_time * rate.0[lane], [low.0[lane], high.0[lane]]);
                    work.inverters[lane * group.len() + position] =
                        InverterPower { unlimited, bounds, inertia: unit.inertia };
                }
            }
            for (lane, own) in work.inverters.chunks(group.len()).enumerate() {
                let inertia = self.inertias[microgrid];
                let change = change_of_slope(own, inertia, work.rates[self.frequencies[microgrid]][0].0[lane]);
                work.signals[self.first_load + microgrid][0].0[lane] -= inertia * change;
                for (inverter, progress) in own.iter().beside(&mut *progress) {
                    let power = inverter.given(change);
                    (progress.latest.0[lane], progress.shortfall.0[lane]) = (power, inverter.wanted(change) - power);
                    progress.mean_power.0[lane] += weight * power;
                    is_limited |= power != inverter.unlimited;
                }
            }
        }
        if is_limited {
            self.equations.multiply(simd, &work.signals, &mut work.rates);
            for (unit, progress) in inverters.iter().beside(&work.units[self.machines..]) {
                unit.shift(
                    simd,
                    work.rates.as_flattened_mut(),
                    Floats::of(simd, &progress.shortfall) * -unit.filter_time.recip(),
                );
            }
        }
    }
}

impl BoundedUnit {
    /// The power at a stage that lies so many `halves` into a substep of this `length`.
    #[inline(always)]
    fn power_at_stage<S: Simd>(
        &self,
        simd: S,
        linear: Floats<S>,
        progress: &UnitProgress,
        halves: usize,
        length: f64,
    ) -> Floats<S> {
        let before = Floats::of(simd, &progress.power);
        // A unit that ramps down to spare its reserve follows the energy within the substep too.
        let elapsed = if self.reach[2].is_finite() { halves as f64 * length / 2.0 } else { 0.0 };
        self.power(simd, linear, [before, before.scale_add(elapsed, Floats::of(simd, &progress.given))], halves, length)
    }

    /// The power so many `halves` into a substep of this `length`, from the power `before` it and the energy `given`.
    #[inline(always)]
    fn power<S: Simd>(
        &self,
        simd: S,
        linear: Floats<S>,
        [before, given]: [Floats<S>; 2],
        halves: usize,
        length: f64,
    ) -> Floats<S> {
        let in_range = linear.max(Floats::splat(simd, self.range[0])).min(Floats::splat(simd, self.range[1]));

        let in_reserve = match self.reserve.is_finite() {
            true => in_range
                .min(self.affordable(simd, given * -1.0 + self.reserve, length))
                .max(self.affordable(simd, given + self.reserve, length) * -1.0),
            false => in_range,
        };
        in_reserve.max(before - self.reach[halves]).min(before + self.reach[halves])
    }

    /// The most power that the energy `left` allows, for this substep and for ramping down to zero after it.
    #[inline(always)]
    fn affordable<S: Simd>(&self, simd: S, left: Floats<S>, length: f64) -> Floats<S> {
        let (left, reach) = (left.max(Floats::splat(simd, 0.0)), self.reach[2]);
        match reach.is_finite() {
            true => left.scale_add(2.0 * reach / length, Floats::splat(simd, reach * reach)).sqrt() - reach,
            false => left * length.recip(),
        }
    }

    /// Adds to the unit's power, and so to its microgrid's generation.
    #[inline(always)]
    fn shift<S: Simd>(&self, simd: S, states: &mut [Pack], change: Floats<S>) {
        states[self.power] = (Floats::of(simd, &states[self.power]) + change).pack();
        if self.generation != self.power {
            states[self.generation] = (Floats::of(simd, &states[self.generation]) + change).pack();
        }
    }
}
