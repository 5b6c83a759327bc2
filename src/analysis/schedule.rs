//! When a measurement is taken, and when it acts, on a path whose stages do not all send in every tick.
//!
//! Each such path samples and holds. A sample that has been taken waits in a shift register until it has been replaced at
//! the plant. The common period of all paths falls into phases, which begin where a sample is taken or begins to act.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use super::effort::no_formula;
use super::model::{Model, Registers};
use super::periodic::PeriodicModel;
use crate::error::Result;
use crate::model::MOST_EXACT_STATES;

/// The most ticks in a common period.
const LONGEST_PERIOD: usize = 1_000_000;
/// The most phases times states squared. The covariances of one steady state then take 800 MB.
const MOST_ENTRIES: usize = 100_000_000;

/// A sensor, a link or an actuator. It sends in the ticks that are a multiple of `every`, and is `delay` ticks late.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timing {
    pub every: usize,
    pub delay: usize,
}

/// The samples that begin to act within one period, each as [the tick from which it acts, the tick of its measurement].
#[derive(Clone, PartialEq)]
pub struct Schedule(Vec<[i64; 2]>);

pub fn least_common_multiple(a: usize, b: usize) -> usize {
    let (mut divisor, mut rest) = (a, b);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (a / divisor).saturating_mul(b)
}

/// The ticks after which all the `paths` repeat.
pub fn common_period<'a>(paths: impl Iterator<Item = &'a [Timing; 3]>) -> Result<usize> {
    let period = paths.flatten().fold(1, |period, stage| least_common_multiple(period, stage.every));
    let refusal = || no_formula(&format!("periods that meet less often than once in {LONGEST_PERIOD} ticks"));
    (period <= LONGEST_PERIOD).then_some(period).ok_or_else(refusal)
}

impl Schedule {
    /// The `stages` are in the order in which a value passes them.
    pub fn new(stages: &[Timing; 3], period: usize) -> Self {
        let last_sent = |tick: i64, stage: &Timing| {
            let latest = tick - stage.delay as i64;
            latest - latest.rem_euclid(stage.every as i64)
        };
        let measured = |tick: i64| stages.iter().rev().fold(tick, last_sent);
        let changes = (0..period as i64).filter(|&tick| measured(tick) != measured(tick - 1));
        Self(changes.map(|tick| [tick, measured(tick)]).collect())
    }

    /// The path's delay in periods, if its one sample is both taken and applied at the start of a period.
    pub fn whole_periods(&self, period: usize) -> Option<usize> {
        match self.0[..] {
            [[0, measured]] if measured % period as i64 == 0 => Some(-measured as usize / period),
            _ => None,
        }
    }

    /// For each of the ticks that begin a phase: whether a sample is taken in it, and the sample that acts. That is 0
    /// for the new one, and otherwise its place in the register, counted from 1.
    fn in_phases(&self, starts: &[i64], period: i64) -> Vec<(bool, usize)> {
        let samples = Vec::from_iter(BTreeSet::from_iter(self.0.iter().map(|[_, taken]| taken.rem_euclid(period))));
        let taken_before = |tick: i64| {
            let within = samples.partition_point(|&sample| sample < tick.rem_euclid(period));
            tick.div_euclid(period) * samples.len() as i64 + within as i64
        };
        let in_phase = |&tick: &i64| {
            let acting = match self.0.partition_point(|&[from, _]| from <= tick) {
                0 => self.0[self.0.len() - 1][1] - period,
                after => self.0[after - 1][1],
            };
            (samples.binary_search(&tick).is_ok(), (taken_before(tick) - taken_before(acting)) as usize)
        };
        starts.iter().map(in_phase).collect()
    }
}

/// The `model` with a register and an input for each of the `ports`. A port has the input of the `model` that it adds
/// to, and the number of its schedule.
pub fn periodic_model(
    model: &Model,
    schedules: &[Schedule],
    ports: &[[usize; 2]],
    period: usize,
) -> Result<PeriodicModel> {
    let events = schedules.iter().flat_map(|schedule| schedule.0.as_flattened());
    let starts = Vec::from_iter(BTreeSet::from_iter(events.map(|tick| tick.rem_euclid(period as i64)).chain([0])));
    let courses = Vec::from_iter(schedules.iter().map(|schedule| schedule.in_phases(&starts, period as i64)));
    let depths = Vec::from_iter(courses.iter().map(|course| course.iter().map(|phase| phase.1).max().unwrap_or(0)));
    let states = model.a.nrows() + 1;
    let size = states + ports.iter().map(|&[_, schedule]| depths[schedule]).sum::<usize>();
    if size > MOST_EXACT_STATES || starts.len() * size * size > MOST_ENTRIES {
        return Err(no_formula(&format!("periods and faults that make {} phases of {size} states", starts.len())));
    }

    let registers = |course: &[(bool, usize)]| {
        let (mut registers, mut first) = (Registers::empty(size, model.b.ncols(), ports.len()), states);
        for (port, &[input, schedule]) in ports.iter().enumerate() {
            let ((is_sampled, acting), places) = (course[schedule], first..first + depths[schedule]);
            *acting
                .checked_sub(1)
                .map_or(&mut registers.direct[(input, port)], |place| &mut registers.stored[(input, first + place)]) =
                1.0;
            for place in places.clone() {
                *match (is_sampled, place == first) {
                    (false, _) => &mut registers.a[(place, place)],
                    (true, false) => &mut registers.a[(place, place - 1)],
                    (true, true) => &mut registers.b[(place, port)],
                } = 1.0;
            }
            first = places.end;
        }
        registers
    };
    let (mut periodic, mut kinds, mut spans) = (PeriodicModel::default(), BTreeMap::new(), BTreeMap::new());
    for (phase, start) in starts.iter().enumerate() {
        let ticks = (starts.get(phase + 1).unwrap_or(&(period as i64)) - start) as usize;
        let course = Vec::from_iter(courses.iter().map(|course| course[phase]));
        let kind = *kinds.entry((ticks, course.clone())).or_insert(periodic.kinds.len());
        if kind == periodic.kinds.len() {
            let span = match spans.entry(ticks) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(model.lifted(ticks, period)?),
            };
            let model = span.behind(registers(&course));
            periodic.add_kind(model, ticks, ports.iter().map(|&[_, schedule]| course[schedule].0).collect());
        }
        periodic.phases.push(kind);
    }
    Ok(periodic)
}
