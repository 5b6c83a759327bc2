//! The sums of products of the recorded signals and their filters. They are all that a fit needs of the records.

use super::filters::FilterBank;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::numeric::{Matrix, Vector};

/// The limit on measurements and commands together. The work grows with the cube of their number, and takes minutes here.
const MOST_SIGNALS: usize = 400;
/// Each signal has eight terms, and a fifth of the rows is held out. That matters for logs of more than so many signals.
const ROWS_PER_WIDE_SIGNAL: usize = 10;
const WIDE_SIGNALS: usize = 250;
/// The products of this many ticks are summed by one matrix product.
const CHUNK_TICKS: usize = 1024;
/// The fit sees white noise of this share of each signal's size, since an exact relation between signals would make it
/// singular.
const NOISE_FLOOR: f64 = 3e-5;

pub fn check_signal_count(signals: usize) -> Result<()> {
    if signals > MOST_SIGNALS {
        let message = format!(
            "a model can be fitted to {MOST_SIGNALS} measurements and commands, and this network has {signals}"
        );
        return Err(Error::input(message).help("take a part of the network, or use `learn` with its default method"));
    }
    Ok(())
}

/// A wide log with fewer rows than the predictor has terms would take minutes, and give a model of its noise.
pub fn check_row_count(rows: usize, signals: usize) -> Result<()> {
    let least = ROWS_PER_WIDE_SIGNAL * signals;
    if signals > WIDE_SIGNALS && rows < least {
        let message =
            format!("a model of {signals} measurements and commands needs {least} rows, and there are {rows}");
        return Err(
            Error::input(message).help("give a longer log, or choose fewer columns with --outputs and --inputs")
        );
    }
    Ok(())
}

/// The sums of products of these terms: the signals [y; u], their filters, the change of y to the next tick, and a
/// constant.
#[derive(Clone)]
pub struct RecordMoments {
    bank: FilterBank,
    outputs: usize,
    signals: usize,
    sums: Matrix,
    /// The number of ticks in the sums, less those that were spent on unknown transients.
    pub samples: usize,
}

/// The sums of products about the means, with each signal in units of its standard deviation, and without the constant.
pub(super) struct StandardMoments {
    pub bank: FilterBank,
    pub gram: Matrix,
    pub samples: f64,
    /// The measurements that are kept. One that is constant, or a linear combination of others, is left out.
    pub kept: Vec<usize>,
    /// The map from the kept, standardised measurements to all measurements in their own units.
    pub to_outputs: Matrix,
    /// The standard deviation of each kept measurement, and then of each command.
    pub units: Vec<f64>,
    /// The mean of each standardised term.
    pub means: Vector,
    /// The means of y, of u, and of y in the next tick, in their own units.
    pub signal_means: [Vector; 3],
}

impl RecordMoments {
    pub fn new(bank: FilterBank, outputs: usize, inputs: usize) -> Self {
        let terms = (1 + bank.filters()) * (outputs + inputs) + outputs + 1;
        Self { bank, outputs, signals: outputs + inputs, sums: Matrix::zeros(terms, terms), samples: 0 }
    }

    pub fn clear(&mut self) {
        self.sums.fill(0.0);
        self.samples = 0;
    }

    /// `record` has [y; u] for one tick after another. A tick with a NaN is a gap.
    pub fn add(&mut self, record: &[f64]) {
        let ticks = Vec::from_iter(record.chunks(self.signals));
        for stretch in ticks.split(|tick| tick.iter().any(|value| value.is_nan())) {
            if stretch.len() > 1 + self.bank.filters() {
                self.add_stretch(stretch);
            }
        }
    }

    /// The filters' initial state is not known. So its transients are projected out of every term, which costs one
    /// sample for each filter.
    fn add_stretch(&mut self, ticks: &[&[f64]]) {
        let (terms, count) = (self.sums.nrows(), ticks.len() - 1);
        let (transients, first_change) = (self.bank.transients(count), terms - 1 - self.outputs);
        let (mut now, mut projections) = (vec![0.0; terms], Matrix::zeros(terms, transients.ncols()));
        now[terms - 1] = 1.0;
        for first in (0..count).step_by(CHUNK_TICKS).take_while(|_| !interrupt::is_cancelled()) {
            let mut chunk = Matrix::zeros(terms, CHUNK_TICKS.min(count - first));
            for (column, pair) in ticks[first..].windows(2).take(CHUNK_TICKS).enumerate() {
                now[..self.signals].copy_from_slice(pair[0]);
                (0..self.outputs).for_each(|output| now[first_change + output] = pair[1][output] - pair[0][output]);
                chunk.column_mut(column).copy_from_slice(&now);
                self.bank.advance(&mut now, self.signals);
            }
            self.sums.gemm(1.0, &chunk, &chunk.transpose(), 1.0);
            if let Some(left) = transients.nrows().checked_sub(first).map(|left| left.min(chunk.ncols())) {
                projections += chunk.resize_horizontally(left, 0.0) * transients.rows(first, left).into_owned();
            }
        }
        self.sums.gemm(-1.0, &projections, &projections.transpose(), 1.0);
        self.samples += count - transients.ncols();
    }

    fn means(&self) -> Vector {
        let constant = self.sums.nrows() - 1;
        let weight = self.sums[(constant, constant)];
        // In very short stretches, a constant cannot be told from a transient.
        self.sums.column(constant) * if weight > 1e-9 * self.samples as f64 { weight.recip() } else { 0.0 }
    }

    fn about_means(&self) -> Matrix {
        &self.sums - self.means() * self.sums.row(self.sums.nrows() - 1)
    }

    /// Adds another record, whose signals may have other offsets.
    pub fn add_about_means(&mut self, other: &Self) {
        self.sums += other.about_means();
        self.samples += other.samples;
    }

    /// Returns `None` if no measurement varies.
    pub(super) fn standardised(&self) -> Option<StandardMoments> {
        let (sums, means, samples) = (self.about_means(), self.means(), self.samples as f64);
        let varies = |signal: &usize| sums[(*signal, *signal)] > 1e-13 * self.sums[(*signal, *signal)].abs();
        let size = |signal: usize| if varies(&signal) { (sums[(signal, signal)] / samples).sqrt() } else { 1.0 };
        let sizes = Vec::from_iter((0..self.signals).map(size));
        let covariance = |a: usize, b: usize| sums[(a, b)] / samples / sizes[a] / sizes[b];
        let kept = independent(Matrix::from_fn(self.outputs, self.outputs, covariance), &varies);
        if kept.is_empty() || !sums.iter().all(|sum| sum.is_finite()) {
            return None;
        }
        let of_kept = Matrix::from_fn(kept.len(), kept.len(), |a, b| covariance(kept[a], kept[b])).cholesky()?;
        let cross = Matrix::from_fn(kept.len(), self.outputs, |a, output| covariance(kept[a], output) * sizes[output]);
        let mut to_outputs = of_kept.solve(&cross).transpose();
        for (column, &output) in kept.iter().enumerate() {
            to_outputs.row_mut(output).fill(0.0);
            to_outputs[(output, column)] = sizes[output];
        }

        let signals = Vec::from_iter(kept.iter().copied().chain(self.outputs..self.signals));
        let first_change = (1 + self.bank.filters()) * self.signals;
        let filtered = (0..first_change)
            .step_by(self.signals)
            .flat_map(|first| signals.iter().map(move |&signal| (first, signal)));
        let terms = Vec::from_iter(filtered.chain(kept.iter().map(|&signal| (first_change, signal))));
        let entry = |row: usize, column: usize| {
            let [(first, signal), (other_first, other)] = [terms[row], terms[column]];
            sums[(first + signal, other_first + other)] / sizes[signal] / sizes[other]
        };
        let mut gram = Matrix::from_fn(terms.len(), terms.len(), entry);
        self.add_floor(&mut gram, signals.len());
        let part = |first: usize, count: usize| means.rows(first, count).into_owned();
        let term_means = terms.iter().map(|&(first, signal)| means[first + signal] / sizes[signal]);
        Some(StandardMoments {
            bank: self.bank.clone(),
            gram,
            samples,
            to_outputs,
            units: signals.iter().map(|&signal| sizes[signal]).collect(),
            means: Vector::from_iterator(terms.len(), term_means),
            signal_means: [
                part(0, self.outputs),
                part(self.outputs, self.signals - self.outputs),
                part(0, self.outputs) + part(first_change, self.outputs),
            ],
            kept,
        })
    }

    /// Adds to `gram` what white noise of the size [`NOISE_FLOOR`] on each signal would add on average.
    fn add_floor(&self, gram: &mut Matrix, signals: usize) {
        let squares = self.samples as f64 * NOISE_FLOOR.powi(2);
        let covariance = self.bank.covariance() * squares;
        let first_change = covariance.nrows() * signals;
        for (row, other) in (0..first_change).flat_map(|row| (0..covariance.ncols()).map(move |other| (row, other))) {
            gram[(row, other * signals + row % signals)] += covariance[(row / signals, other)];
        }
        for (output, change) in (first_change..gram.nrows()).enumerate() {
            gram[(change, change)] += 2.0 * squares;
            gram[(change, output)] -= squares;
            gram[(output, change)] -= squares;
        }
    }
}

/// The signals that vary, without those that are linear combinations of earlier ones. A gain could weigh such a signal
/// against the others by any amount, until a link fails and they no longer cancel.
fn independent(mut correlation: Matrix, varies: &dyn Fn(&usize) -> bool) -> Vec<usize> {
    let mut kept = Vec::new();
    for signal in (0..correlation.nrows()).filter(varies) {
        let residual = correlation.column(signal).into_owned();
        if residual[signal] > NOISE_FLOOR * NOISE_FLOOR {
            correlation.ger(-residual[signal].recip(), &residual, &residual, 1.0);
            kept.push(signal);
        }
    }
    kept
}

impl StandardMoments {
    /// The number of terms that describe the past: the signals and their filters. The changes of y follow them.
    pub fn past(&self) -> usize {
        self.gram.nrows() - self.kept.len()
    }
}
