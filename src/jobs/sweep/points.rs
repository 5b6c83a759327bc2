//! A grid of settings, each run on the same seeds, so that differences are not drowned by noise.

use crate::error::{Error, Place, Result};
use crate::jobs::experiment::Measurement;
use crate::numeric::{Estimate, round_off, sort_by};

pub const MOST_JOBS: usize = 100_000;

pub struct Axis {
    pub name: String,
    /// For each position, its label and its `KEY=VALUE` settings.
    pub positions: Vec<(String, Vec<String>)>,
}

#[derive(Clone, Default)]
pub struct Point {
    pub labels: Vec<String>,
    pub settings: Vec<String>,
}

pub struct PointResult {
    pub labels: Vec<String>,
    pub failure: Option<String>,
    /// Whether the test ran away on any seed.
    pub ran_away: bool,
    /// The cost and the risk, over the seeds. `messages` and `bytes` are the state traffic per second.
    pub figures: [Estimate; 2],
    pub messages: Estimate,
    pub bytes: Estimate,
    /// The ITAE, and the lowest nadir.
    pub frequency: [Estimate; 2],
    /// Cost and risk as shares above those of the first row, seed by seed.
    pub changes: [Estimate; 2],
    /// Whether the row is Pareto-efficient: no other row has both fewer bytes and a lower cost.
    pub efficient: bool,
}

impl Axis {
    /// Reads `KEY=A,B,C` or `KEY=FROM:TO:STEP`.
    pub fn parse(text: &str) -> Result<Self> {
        let misread =
            |message: &str| Place::flag("--vary", text).error(message).help("write KEY=A,B,C or KEY=FROM:TO:STEP");
        let (key, list) = text
            .split_once('=')
            .filter(|(_, list)| !list.trim().is_empty())
            .ok_or_else(|| misread("there are no values"))?;
        let values: Vec<String> = match list.split(':').map(|part| part.trim().parse::<f64>()).collect::<Vec<_>>()[..] {
            [Ok(from), Ok(to), Ok(step)] => {
                let steps = ((to - from) / step + 1e-9).floor();
                if !(0.0..MOST_JOBS as f64).contains(&steps) {
                    return Err(misread("this range is empty, or has too many values"));
                }
                (0..=steps as u32).map(|index| round_off(from + f64::from(index) * step).to_string()).collect()
            }
            _ => {
                let (mut depth, mut is_quoted) = (0, false);
                let is_separator = |c: char| {
                    is_quoted ^= c == '"';
                    depth += i32::from(!is_quoted) * (i32::from("[{".contains(c)) - i32::from("]}".contains(c)));
                    c == ',' && depth == 0 && !is_quoted
                };
                list.split(is_separator).map(|value| value.trim().into()).collect()
            }
        };
        let position = |value: String| (value.clone(), vec![format!("{key}={value}")]);
        Ok(Self { name: key.trim().into(), positions: values.into_iter().map(position).collect() })
    }

    /// The two axes of `--trade-off`: the links, and the ways of sending. The first position of each is the default.
    pub fn trade_off() -> Vec<Self> {
        let axis = |name: &str, positions: &[(&str, &[&str])]| {
            let position = |(label, keys): &(&str, &[&str])| {
                (label.to_string(), keys.iter().map(|key| format!("communication.{key}")).collect())
            };
            Self { name: name.into(), positions: positions.iter().map(position).collect() }
        };
        let links = axis(
            "links",
            &[
                ("lines", &["links=lines"]),
                ("none", &["links=none"]),
                ("two hops", &["links.hops=2"]),
                ("full", &["links=full"]),
            ],
        );
        let sending = axis(
            "sending",
            &[
                ("every tick", &[]),
                ("32 bits", &["bits=32"]),
                ("16 bits", &["bits=16"]),
                ("every 2nd tick", &["every=2"]),
                ("every 2nd tick, 16 bits", &["every=2", "bits=16"]),
                ("every 3rd tick, 16 bits", &["every=3", "bits=16"]),
                ("change of 0.2", &["on_change=0.2"]),
                ("change of 0.2, 16 bits", &["on_change=0.2", "bits=16"]),
                ("change of 0.4, 16 bits", &["on_change=0.4", "bits=16"]),
                ("change of 0.6, 16 bits", &["on_change=0.6", "bits=16"]),
            ],
        );
        vec![links, sending]
    }
}

/// Every combination, with the last axis changing fastest.
pub fn combinations(axes: &[Axis], seeds: usize) -> Result<Vec<Point>> {
    if axes.iter().fold(seeds, |jobs, axis| jobs.saturating_mul(axis.positions.len())) > MOST_JOBS {
        return Err(
            Error::input(format!("this sweep has more than {MOST_JOBS} runs")).help("use fewer values or seeds")
        );
    }
    let extend = |points: Vec<Point>, axis: &Axis| {
        let joined = |point: &Point, (label, settings): &(String, Vec<String>)| Point {
            labels: [&point.labels[..], std::slice::from_ref(label)].concat(),
            settings: [&point.settings[..], settings].concat(),
        };
        points.iter().flat_map(|point| axis.positions.iter().map(move |position| joined(point, position))).collect()
    };
    Ok(axes.iter().fold(vec![Point::default()], extend))
}

/// `measurements` go point by point, and seed by seed within a point.
pub fn summarise(points: &[Point], measurements: &[Measurement]) -> Vec<PointResult> {
    let seeds = measurements.len() / points.len();
    let readers: [fn(&Measurement) -> f64; 2] = [|run| run.cost, |run| run.risk];
    let row = |(point, runs): (&Point, &[Measurement])| PointResult {
        labels: point.labels.clone(),
        failure: runs.iter().find_map(|run| run.failure.clone()),
        ran_away: runs.iter().any(|run| run.ran_away),
        figures: readers.map(|read| runs.iter().map(read).collect()),
        messages: runs.iter().map(|run| run.messages).collect(),
        bytes: runs.iter().map(|run| run.bytes).collect(),
        frequency: [runs.iter().map(|run| run.itae).collect(), runs.iter().map(|run| run.nadir).collect()],
        changes: [0, 1].map(|which| {
            runs.iter()
                .zip(measurements)
                .map(|(run, first)| readers[which](run) / readers[which](first) - 1.0)
                .collect()
        }),
        efficient: false,
    };
    let mut rows: Vec<PointResult> = points.iter().zip(measurements.chunks(seeds)).map(row).collect();
    let mut by_bytes: Vec<&mut PointResult> = rows.iter_mut().filter(|row| row.figures[0].mean().is_finite()).collect();
    sort_by(&mut by_bytes, |a, b| {
        a.bytes.mean().total_cmp(&b.bytes.mean()).then(a.figures[0].mean().total_cmp(&b.figures[0].mean()))
    });
    let mut lowest = f64::INFINITY;
    for row in by_bytes {
        row.efficient = row.figures[0].mean() < lowest;
        lowest = lowest.min(row.figures[0].mean());
    }
    rows
}

/// The row with the fewest bytes whose cost and risk are at most `extra` above the first row's. A risk may not be known.
pub fn thriftiest(rows: &[PointResult], extra: f64) -> Option<&PointResult> {
    let affordable = rows.iter().filter(|row| {
        let [cost, risk] = row.changes.map(|change| change.mean());
        cost <= extra && (risk <= extra || risk.is_nan())
    });
    affordable.min_by(|a, b| a.bytes.mean().total_cmp(&b.bytes.mean()))
}
