//! Reads format 1 as a record of format 2. This module is frozen: it depends on no type of the learner.
//!
//! Format 1 is the first release's private state, field after field, in bincode's standard encoding. Each function
//! reads one of its types, and passes over the fields that only that learner could use.

use super::record::{
    Record, StoredHistogram, StoredIteration, StoredOnePoint, StoredProgress, StoredRoute, StoredTask,
};
use crate::input::{NetworkFile, gain_to_json};
use crate::model::{Scenario, Structure, StructuredGain};
use crate::numeric::{Matrix, Vector};

const STOP_NAMES: [&str; 5] = ["converged", "budget", "bound_out_of_reach", "no_stable_start", "diverged"];
const DROP_CAUSES: [&str; 8] = ["cut", "outage", "loss", "burst", "corrupt", "overflow", "crash", "trace"];

/// `body` lies between the heading and the checksum. Returns `None` if it is not of format 1.
pub fn migrate(body: &[u8]) -> Option<Record> {
    let bytes = &mut Reader(body);
    let network = bytes.text()?;
    let start = bytes.text()?;
    let one_point = bytes.optional(one_point_flags)?;
    let budget = bytes.optional(Reader::varint)?;
    let seed = bytes.varint()?;
    let scenario = &NetworkFile::from_text(&network).ok()?.scenario;
    let progress = bytes.optional(|bytes| progress(bytes, scenario))?;
    let task = StoredTask { network: network.into(), start, seed, budget, one_point, episode: None };
    bytes.0.is_empty().then_some(Record { format: 1, task, progress, working_state: None })
}

fn one_point_flags(bytes: &mut Reader) -> Option<StoredOnePoint> {
    Some(StoredOnePoint {
        step: bytes.optional(Reader::double)?,
        radius: bytes.optional(Reader::double)?,
        samples: bytes.optional(Reader::varint)?,
        cap: bytes.optional(Reader::double)?,
        horizon: bytes.optional(Reader::varint)?,
        scaled: bytes.optional(Reader::flag)?,
        cost_unit: bytes.optional(Reader::double)?,
        average: bytes.optional(Reader::double)?,
    })
}

fn progress(bytes: &mut Reader, scenario: &Scenario) -> Option<StoredProgress> {
    let structure = &scenario.structure;
    let learner = if bytes.flag()? { one_point(bytes) } else { paired(bytes) }?;
    let stop = bytes.optional(|bytes| STOP_NAMES.get(bytes.varint::<usize>()?))?;
    // Skips the round, the rollouts spent, the budget and the discount.
    bytes.skip("wwwd")?;
    let unconfirmed = bytes.list(unconfirmed)?;
    let history = bytes.list(iteration)?;
    let _grid = bytes.slice()?;
    let mut agents = bytes.list(|bytes| agent(&mut Reader(bytes.slice()?)))?;
    let coordination = bytes.list(|bytes| Some([counts(bytes)?, counts(bytes)?]))?;
    if [agents.len(), unconfirmed.len(), coordination.len()] != [structure.subsystems.len(); 3] {
        return None;
    }
    let mut gain = StructuredGain::zero(structure);
    for ((row, agent), unconfirmed) in gain.rows.iter_mut().zip(&mut agents).zip(&unconfirmed) {
        agent.apply_pending(unconfirmed);
        *row = (row.shape() == agent.averaged.shape()).then(|| agent.averaged.clone())?;
    }
    let mut messages = state_routes(&mut agents, structure);
    for (agent, [orders, reports]) in coordination.into_iter().enumerate() {
        messages.push(StoredRoute { to: Some(agent), ..orders });
        messages.push(StoredRoute { from: Some(agent), ..reports });
    }
    Some(StoredProgress {
        gain: gain_to_json(&gain, scenario),
        stop: stop.map(|name| name.to_string()),
        bounds: learner.bounds,
        multipliers: learner.multipliers,
        start_halvings: learner.halvings,
        horizon: learner.horizon,
        gap: None,
        gap_error: None,
        rounds: bytes.varint()?,
        clock: bytes.varint()?,
        rollouts: bytes.varint()?,
        ticks: bytes.varint()?,
        history,
        messages,
    })
}

/// In format 1, the sender counted the messages for each receiver, and the receiver counted the ages for each sender.
fn state_routes(agents: &mut [OldAgent], structure: &Structure) -> Vec<StoredRoute> {
    let mut routes = Vec::new();
    for (to, subsystem) in structure.subsystems.iter().enumerate() {
        for (&from, age) in subsystem.hears.iter().zip(std::mem::take(&mut agents[to].ages)) {
            let counts = (from != to).then(|| agents[from].outgoing.next()).flatten();
            routes.extend(counts.map(|counts| StoredRoute { from: Some(from), to: Some(to), age, ..counts }));
        }
    }
    routes
}

struct OldLearner {
    bounds: Vec<Option<f64>>,
    multipliers: Vec<Option<f64>>,
    halvings: u32,
    horizon: u32,
}

fn paired(bytes: &mut Reader) -> Option<OldLearner> {
    let oracle = |bytes: &mut Reader| {
        let bound = bytes.optional(Reader::double)?;
        let [cap, _unit, _integral, duty_cycle] = [bytes.double()?, bytes.double()?, bytes.double()?, bytes.double()?];
        let _trend = bytes.optional(|bytes| bytes.skip("dd"))?;
        Some((bound, Some(cap * duty_cycle)))
    };
    let _neighbourhoods = bytes.list(|bytes| bytes.list(|bytes| bytes.skip("wdw")))?;
    let (bounds, multipliers) = bytes.list(oracle)?.into_iter().unzip();
    // Skips the schedule and the average.
    bytes.skip("d")?;
    bytes.optional(|bytes| bytes.skip("dd"))?;
    bytes.skip("wDD")?;
    let halvings = bytes.varint()?;
    let horizon = bytes.varint()?;
    // Skips the curvatures, the shares, the committed figures and shares, the trust regions and the next review.
    bytes.list(|bytes| bytes.list(Reader::doubles))?;
    bytes.list(Reader::doubles)?;
    bytes.doubles()?;
    bytes.list(Reader::doubles)?;
    bytes.list(|bytes| bytes.skip("dw"))?;
    bytes.skip("w")?;
    Some(OldLearner { bounds, multipliers, halvings, horizon })
}

fn one_point(bytes: &mut Reader) -> Option<OldLearner> {
    // Skips η, r and M.
    bytes.skip("ddw")?;
    let horizon = bytes.varint::<u32>()?.max(250);
    // Skips the scaling, the unit of cost and each Λ.
    bytes.skip("wdD")?;
    let bounds = bytes.list(|bytes| bytes.optional(Reader::double))?;
    let halvings = bytes.varint()?;
    // Skips the start's cost, and the iterations done, planned and averaged.
    bytes.skip("dwww")?;
    Some(OldLearner { bounds, multipliers: bytes.list(|bytes| bytes.double().map(Some))?, halvings, horizon })
}

fn iteration(bytes: &mut Reader) -> Option<StoredIteration> {
    Some(StoredIteration {
        rollouts: bytes.varint()?,
        values: bytes.list(|bytes| bytes.double().map(Some))?,
        multipliers: bytes.list(|bytes| bytes.double().map(Some))?,
        rolled_back: bytes.flag()?,
    })
}

fn counts(bytes: &mut Reader) -> Option<StoredRoute> {
    Some(StoredRoute {
        from: None,
        to: None,
        instruments: None,
        sent: bytes.varint()?,
        duplicates: bytes.varint()?,
        delivered: bytes.varint()?,
        dropped: DROP_CAUSES.iter().map(|cause| Some((cause.to_string(), bytes.varint()?))).collect::<Option<_>>()?,
        in_flight: bytes.varint()?,
        retries: bytes.varint()?,
        bytes: bytes.varint()?,
        peak_messages: bytes.varint()?,
        peak_bytes: bytes.varint()?,
        delay: histogram(bytes)?,
        age: histogram(bytes)?,
    })
}

/// Values below 128 have a bucket each, and each doubling after that has 64 buckets.
fn histogram(bytes: &mut Reader) -> Option<StoredHistogram> {
    let zeros = bytes.varint()?;
    let buckets: Vec<u64> = bytes.list(Reader::varint)?;
    let sum = bytes.varint()?;
    let largest: u32 = bytes.varint()?;
    let top = |bucket: u64| {
        let doublings = (bucket / 64).saturating_sub(1).min(25);
        (((bucket - 64 * doublings + 1) << doublings) - 1).min(largest.into()) as u32
    };
    let times = std::iter::once(zeros).chain(buckets.into_iter().skip(1));
    Some(StoredHistogram { occurrences: (0..).map(top).zip(times).filter(|&(_, times)| times > 0).collect(), sum })
}

enum OldUpdate {
    Step { round: u64, weights: Vec<f64>, limit: f64, averaging: f64 },
    Scale(f64),
    Commit,
    Rollback,
}

/// The updates that an agent had not yet confirmed, and how many came before them.
struct Unconfirmed {
    earlier: usize,
    updates: Vec<OldUpdate>,
}

fn unconfirmed(bytes: &mut Reader) -> Option<Unconfirmed> {
    let update = |bytes: &mut Reader| match bytes.varint::<u8>()? {
        0 => Some(OldUpdate::Step {
            round: bytes.varint()?,
            weights: bytes.list(Reader::single)?,
            limit: bytes.single()?,
            averaging: bytes.single()?,
        }),
        1 => bytes.double().map(OldUpdate::Scale),
        2 => Some(OldUpdate::Commit),
        3 => Some(OldUpdate::Rollback),
        _ => None,
    };
    let unconfirmed = Unconfirmed { earlier: bytes.varint()?, updates: bytes.list(update)? };
    // Skips the round in which the agent was last heard, and its shares in that round.
    bytes.skip("wD").map(|()| unconfirmed)
}

struct OldAgent {
    /// For each input, the columns of its row that are free.
    free: Vec<Vec<usize>>,
    row: Matrix,
    averaged: Matrix,
    committed: Matrix,
    round: u64,
    updates_applied: usize,
    /// For each input, the perturbations as they were drawn, and as changes to the free entries.
    perturbations: Vec<[Matrix; 2]>,
    outgoing: std::vec::IntoIter<StoredRoute>,
    ages: Vec<StoredHistogram>,
}

fn agent(bytes: &mut Reader) -> Option<OldAgent> {
    // Skips the agent's index, the widths of the agents that it hears, and its own position among them.
    bytes.skip("wWw")?;
    let free: Vec<Vec<usize>> = bytes.list(|bytes| bytes.list(Reader::varint))?;
    // Skips the agent's policy of sending, its outages, its reference state, and the key of its random streams.
    bytes.skip("ww")?;
    bytes.optional(|bytes| bytes.skip("dw"))?;
    bytes.skip("ww")?;
    bytes.list(|bytes| bytes.skip("ww"))?;
    bytes.optional(|bytes| bytes.skip("w"))?;
    bytes.skip("w")?;
    let [row, averaged, committed] = [matrix(bytes)?, matrix(bytes)?, matrix(bytes)?];
    let _moments = [bytes.list(matrix)?, bytes.list(matrix)?];
    let round = bytes.varint()?;
    let updates_applied = bytes.varint()?;
    let _trial = bytes.optional(|bytes| {
        let fields = ["", "w", "W", "Sww", "w", "Dw"].get(bytes.varint::<usize>()?)?;
        bytes.skip(fields)
    })?;
    let perturbations = bytes.list(|bytes| Some([matrix(bytes)?, matrix(bytes)?]))?;
    let fits = [&averaged, &committed].iter().all(|other| other.shape() == row.shape())
        && free.len() == row.nrows()
        && free.iter().flatten().all(|&column| column < row.ncols())
        && perturbations.iter().all(|[drawn, changes]| drawn.shape() == changes.shape());
    let outgoing = bytes.list(counts)?.into_iter();
    let ages = bytes.list(histogram)?;
    fits.then_some(OldAgent { free, row, averaged, committed, round, updates_applied, perturbations, outgoing, ages })
}

fn matrix(bytes: &mut Reader) -> Option<Matrix> {
    let values = bytes.doubles()?;
    let [rows, columns]: [u32; 2] = [bytes.varint()?, bytes.varint()?];
    let fits = u64::from(rows) * u64::from(columns) == values.len() as u64;
    fits.then(|| Matrix::from_vec(rows as usize, columns as usize, values))
}

impl OldAgent {
    /// Applies the updates that the next order would have carried. The last step of a run is still among them.
    fn apply_pending(&mut self, unconfirmed: &Unconfirmed) {
        for update in unconfirmed.updates.iter().skip(self.updates_applied.saturating_sub(unconfirmed.earlier)) {
            match update {
                OldUpdate::Step { round, weights, limit, averaging } => {
                    if *round == self.round {
                        self.step(&Vector::from_column_slice(weights), *limit);
                    }
                    self.averaged += (&self.row - &self.averaged) * *averaging;
                }
                OldUpdate::Scale(factor) => {
                    self.averaged *= *factor;
                    self.row = self.averaged.clone();
                }
                OldUpdate::Commit => self.committed = self.averaged.clone(),
                OldUpdate::Rollback => {
                    self.averaged = self.committed.clone();
                    self.row = self.committed.clone();
                }
            }
        }
    }

    fn step(&mut self, weights: &Vector, limit: f64) {
        for (input, ([drawn, changes], free)) in self.perturbations.iter().zip(&self.free).enumerate() {
            if drawn.ncols() == weights.len() {
                let shortening = (limit / (drawn * weights).norm()).min(1.0);
                for (&column, change) in free.iter().zip(&(changes * weights)) {
                    self.row[(input, column)] -= shortening * change;
                }
            }
        }
    }
}

/// The bytes that are left to read. Each method returns `None` if its value is not there.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Reads a varint: one byte up to 250, or a mark followed by 2, 4, 8 or 16 bytes, the lowest first.
    fn varint<T: TryFrom<u128>>(&mut self) -> Option<T> {
        let value = match *self.0.split_off_first()? {
            mark @ 251.. => {
                let digits = self.0.split_off(..2 << (mark - 251))?;
                digits.iter().rev().fold(0, |value, &digit| value << 8 | u128::from(digit))
            }
            small => small.into(),
        };
        value.try_into().ok()
    }

    fn flag(&mut self) -> Option<bool> {
        [false, true].get(self.varint::<usize>()?).copied()
    }

    fn double(&mut self) -> Option<f64> {
        Some(f64::from_le_bytes(self.0.split_off(..8)?.try_into().ok()?))
    }

    fn single(&mut self) -> Option<f64> {
        Some(f32::from_le_bytes(self.0.split_off(..4)?.try_into().ok()?).into())
    }

    fn doubles(&mut self) -> Option<Vec<f64>> {
        self.list(Self::double)
    }

    fn slice(&mut self) -> Option<&'a [u8]> {
        let length: usize = self.varint()?;
        self.0.split_off(..length)
    }

    fn text(&mut self) -> Option<String> {
        String::from_utf8(self.slice()?.into()).ok()
    }

    fn optional<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<Option<T>> {
        if self.flag()? { read(self).map(Some) } else { Some(None) }
    }

    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..self.varint::<usize>()? {
            items.push(read(self)?);
        }
        Some(items)
    }

    /// Skips a field for each letter: `w` for a whole number or a flag, `d` for a double, `s` for a single, and a
    /// capital for a list of that type.
    fn skip(&mut self, fields: &str) -> Option<()> {
        for field in fields.chars() {
            let count: usize = if field.is_uppercase() { self.varint()? } else { 1 };
            for _ in 0..count {
                match field.to_ascii_lowercase() {
                    'w' => _ = self.varint::<u128>()?,
                    'd' => _ = self.double()?,
                    _ => _ = self.single()?,
                }
            }
        }
        Some(())
    }
}
