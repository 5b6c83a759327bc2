//! Follows the first rollout: streams it to a file, and keeps only what the report needs.

use std::io::Write;
use std::sync::{Arc, Mutex};

use super::rollouts::{Rollouts, Simulated};
use super::sharing::PowerSharing;
use super::trajectory::{AllRollouts, TrajectoryWriter};
use crate::error::{Error, Result};
use crate::model::{ControlArea, Role, Scenario, Tick, seconds_at};
use crate::output::destination::Destination;
use crate::output::table::Table;
use crate::runtime::Trace;

/// The settling band, in Hz, for a test that does not show its settling time.
pub const USUAL_BAND: f64 = 0.01;
/// A long trace is drawn from the extremes of at most this many spans of ticks.
const MOST_SPANS: usize = 400;
const MOST_SPANS_IN_ALL: usize = 1_000_000;
/// The most curves in one chart.
pub const CHARTED: usize = 6;
/// Beside the frequency, these roles get a chart each, with this title and this name for the axis.
pub const CHARTED_ROLES: [(Role, &str, &str); 2] =
    [(Role::TieFlow, "Tie flow", "export"), (Role::AgcCommand, "Control signal", "AGC signal")];

pub struct Recording {
    pub simulated: Simulated,
    /// The trajectories of all rollouts, if the engine traces them all.
    pub trajectories: Option<AllRollouts>,
    /// [x; u; w] in the last tick.
    pub last: Vec<f64>,
    sharing: Option<PowerSharing>,
    /// The downsampled curve of each charted entry of [x; u; w], as points (seconds, value).
    outlines: Vec<(usize, Vec<(f64, f64)>)>,
}

impl Recording {
    pub fn outline(&self, entry: usize) -> &[(f64, f64)] {
        self.outlines.iter().find(|outline| outline.0 == entry).map_or(&[], |outline| &outline.1)
    }
}

/// After [x; u; w], a recording has the mean of the frequencies, weighted by inertia.
pub fn mean_frequency_entry(scenario: &Scenario) -> usize {
    scenario.signals.labels.len()
}

/// After the mean frequency, a recording has the ACE of each control area.
pub fn ace_entry(scenario: &Scenario, area: usize) -> usize {
    mean_frequency_entry(scenario) + 1 + area
}

/// Whether some measurement or input has no role, so that a report must plot the signals as they come.
pub fn has_unknown_signals(scenario: &Scenario) -> bool {
    scenario.signals.recorded().any(|entry| scenario.signals.kinds[entry].role == Role::Unknown)
}

pub struct RecordingOptions {
    /// The rows of the trajectory are written here.
    pub rows: Option<Box<dyn Write + Send>>,
    /// The band for the settling time, in Hz.
    pub band: f64,
}

impl RecordingOptions {
    /// Writes the trajectory to the file `name`.
    pub fn into_file(destination: &Destination, name: &str, scenario: &Scenario, band: f64) -> Result<Self> {
        let labels = scenario.signals.columns.iter().map(|&entry| scenario.signals.labels[entry].as_str());
        let mean = (!scenario.plant.inertia_shares().is_empty()).then_some("mean_frequency");
        let headings = Table::new(0, ["time"].into_iter().chain(labels).chain(mean)).to_csv();
        Ok(Self { rows: destination.create(name, headings)?, band })
    }

    /// Writes no trajectory.
    pub fn blank() -> Self {
        Self { rows: None, band: USUAL_BAND }
    }
}

pub fn record(rollouts: Rollouts, options: RecordingOptions) -> Result<Recording> {
    let Rollouts { scenario, test, .. } = rollouts;
    let (signals, areas, inertia_shares) =
        (&scenario.signals, scenario.control_areas(), scenario.plant.inertia_shares());
    let mean = (!inertia_shares.is_empty()).then(|| mean_frequency_entry(scenario));
    let mut outlined = Vec::new();
    if has_unknown_signals(scenario) {
        outlined.extend(0..signals.states + signals.inputs);
    } else {
        let roles = CHARTED_ROLES.into_iter().map(|chart| chart.0).chain([Role::Frequency, Role::VoltageError]);
        outlined.extend(roles.flat_map(|role| signals.with_role(role)));
        outlined.extend(scenario.plant.generators().iter().take(CHARTED).map(|unit| unit.power));
        if scenario.has_voltages() {
            outlined.extend(signals.frequencies.iter().map(|frequency| frequency.state).chain(0..signals.outputs));
            outlined.sort_unstable();
            outlined.dedup();
        }
    }
    outlined.extend((0..areas.len()).map(|area| ace_entry(scenario, area)).chain(mean));
    let ace_terms = |ControlArea { agent, ace, .. }: &ControlArea| {
        ace.iter().map(|&(term, weight)| (scenario.structure.subsystems[*agent].states[term], weight)).collect()
    };
    let spans = (MOST_SPANS_IN_ALL / outlined.len()).clamp(1, MOST_SPANS);
    let unwritable = |cause| Error::failed(format!("cannot write the trajectory: {cause}"));
    let columns: Vec<usize> = scenario.signals.columns.iter().copied().chain(mean).collect();
    let writer = options.rows.map(|rows| TrajectoryWriter::start(rows, columns.clone()));
    let recorder = Arc::new(Mutex::new(Recorder {
        dt: scenario.dt,
        inertia_shares,
        ace_terms: areas.iter().map(ace_terms).collect(),
        signals: Vec::new(),
        operating_point: scenario.plant.operating_point().into(),
        width: scenario.signals.labels.len(),
        all: rollouts.engine.traces_all.then(|| AllRollouts::new(test, 1 + columns.len())).transpose()?,
        columns,
        writer: writer.transpose().map_err(unwritable)?,
        tick: 0,
        span: test.ticks.div_ceil(spans as Tick),
        outlines: outlined.into_iter().map(|entry| (entry, Vec::new())).collect(),
    }));
    let simulated = rollouts.follow(Some(options.band), Some(recorder.clone()))?;
    let mut recorder = recorder.lock().map_err(|_| Error::failed("the trajectory was lost"))?;
    recorder.writer.as_mut().map_or(Ok(()), TrajectoryWriter::finish).map_err(unwritable)?;
    let points = |spans: &Vec<Extremes>| {
        let mut points: Vec<_> =
            spans.iter().flat_map(|&[low, high]| if low.0 < high.0 { [low, high] } else { [high, low] }).collect();
        points.dedup();
        points.into_iter().map(|(tick, value)| (f64::from(tick) * scenario.dt, value)).collect()
    };
    Ok(Recording {
        simulated,
        trajectories: recorder.all.take(),
        sharing: PowerSharing::after(scenario, rollouts.faults, test.ticks),
        last: std::mem::take(&mut recorder.signals),
        outlines: recorder.outlines.iter().map(|(entry, spans)| (*entry, points(spans))).collect(),
    })
}

/// The lowest and highest value of a span, each with its tick.
type Extremes = [(Tick, f64); 2];

struct Recorder {
    dt: f64,
    inertia_shares: Vec<(usize, f64)>,
    /// The states in each control area's ACE, with their weights.
    ace_terms: Vec<Vec<(usize, f64)>>,
    /// The signals of this tick, followed by the mean frequency and each ACE.
    signals: Vec<f64>,
    /// The files have the signals with the operating point, and the charts their deviations from it.
    operating_point: Vec<f64>,
    /// The number of signals that the grid gives for each rollout. A trajectory keeps only the `columns` among them.
    width: usize,
    columns: Vec<usize>,
    all: Option<AllRollouts>,
    writer: Option<TrajectoryWriter>,
    tick: Tick,
    span: Tick,
    outlines: Vec<(usize, Vec<Extremes>)>,
}

impl Trace for Recorder {
    fn tick(&mut self, signals: &[f64]) {
        // The first rollout is handled last, so that its signals stay in `self.signals` for the code below.
        for (rollout, own) in signals.chunks(self.width).enumerate().rev() {
            self.signals.clear();
            self.signals.extend_from_slice(own);
            self.signals.iter_mut().zip(&self.operating_point).for_each(|(signal, at_rest)| *signal += at_rest);
            self.signals.push(self.inertia_shares.iter().fold(0.0, |mean, &(state, share)| mean + share * own[state]));
            if let Some(all) = &mut self.all {
                let row = self.columns.iter().map(|&entry| self.signals[entry]);
                all.set(rollout, self.tick as usize, [seconds_at(self.tick, self.dt)].into_iter().chain(row));
            }
        }
        for terms in &self.ace_terms {
            self.signals.push(terms.iter().map(|&(state, weight)| weight * signals[state]).sum());
        }
        let signals = &self.signals[..];
        if let Some(writer) = &mut self.writer {
            writer.add(seconds_at(self.tick, self.dt), signals);
        }
        let begins_span = self.tick.is_multiple_of(self.span);
        for (entry, spans) in &mut self.outlines {
            let point = (self.tick, signals[*entry] - self.operating_point.get(*entry).unwrap_or(&0.0));
            match spans.last_mut() {
                Some([low, _]) if !begins_span && point.1 < low.1 => *low = point,
                Some([_, high]) if !begins_span && point.1 > high.1 => *high = point,
                _ if begins_span => spans.push([point; 2]),
                _ => {}
            }
        }
        self.tick += 1;
    }
}

/// The largest relative error between an agent's power and its share by 1 / droop, at the end of the first rollout.
/// `None` if some agent has no droop, or if there is almost no power to share.
pub fn sharing_error(scenario: &Scenario, recording: &Recording) -> Option<f64> {
    let of_agent = |agent: usize| recording.last.get(scenario.signal(agent, Role::Generation)?).copied();
    let generation: Vec<f64> = (0..scenario.structure.subsystems.len()).map(of_agent).collect::<Option<_>>()?;
    Some(recording.sharing.as_ref()?.errors(&generation).into_iter().fold(0.0, f64::max))
        .filter(|error| error.is_finite())
}
