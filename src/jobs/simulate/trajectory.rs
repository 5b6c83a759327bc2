//! Trajectories: the first rollout as CSV, and all rollouts as one array. Finding each number's digits takes a sixth of a
//! simulation's time, so a thread of its own writes the CSV.

use std::io::{self, Write};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread::{Builder, JoinHandle};

use super::test::Test;
use crate::error::{Error, Result};
use crate::output::npy::npy_file;

/// Rows go to the writer thread in batches of about this many values.
const BATCH_VALUES: usize = 1 << 13;
const WAITING_BATCHES: usize = 16;

type Writing = JoinHandle<io::Result<()>>;

pub struct TrajectoryWriter {
    /// The index of the signal in each column after the time.
    columns: Vec<usize>,
    batch: Vec<f64>,
    /// Batches that have been written, whose memory is used again.
    spent: Receiver<Vec<f64>>,
    running: Option<(SyncSender<Vec<f64>>, Writing)>,
}

impl TrajectoryWriter {
    pub fn start(mut file: Box<dyn Write + Send>, columns: Vec<usize>) -> io::Result<Self> {
        let ((batches, waiting), width) = (sync_channel::<Vec<f64>>(WAITING_BATCHES), 1 + columns.len());
        let (hand_back, spent) = channel();
        let write = move || {
            let mut text = Vec::new();
            for mut batch in waiting {
                text.clear();
                batch.chunks(width).for_each(|row| append_row(&mut text, row));
                file.write_all(&text)?;
                batch.clear();
                hand_back.send(batch).ok();
            }
            file.flush()
        };
        Ok(Self { columns, batch: Vec::new(), spent, running: Some((batches, Builder::new().spawn(write)?)) })
    }

    pub fn add(&mut self, time: f64, signals: &[f64]) {
        self.batch.push(time);
        for &entry in &self.columns {
            self.batch.push(signals[entry]);
        }
        if self.batch.len() >= BATCH_VALUES {
            self.send_batch();
        }
    }

    /// Sends the batch to the writer thread. If that thread has failed, [`Self::finish`] says why.
    fn send_batch(&mut self) {
        let fresh = self.spent.try_recv().unwrap_or_else(|_| Vec::with_capacity(self.batch.len()));
        let batch = std::mem::replace(&mut self.batch, fresh);
        self.running.as_ref().map(|(batches, _)| batches.send(batch));
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.send_batch();
        let thread = self.running.take().map(|(_, thread)| thread);
        thread.map_or(Ok(()), |thread| thread.join().unwrap_or_else(|_| Err(io::ErrorKind::Other.into())))
    }
}

impl Drop for TrajectoryWriter {
    fn drop(&mut self) {
        self.finish().ok();
    }
}

/// A value that has overflowed is left blank.
pub fn append_row(text: &mut Vec<u8>, row: &[f64]) {
    let mut digits = zmij::Buffer::new();
    for &value in row {
        if value.is_finite() {
            text.extend_from_slice(digits.format_finite(value).as_bytes());
        }
        text.push(b',');
    }
    text.pop();
    text.push(b'\n');
}

/// The most values in the array of all rollouts. They take 1 GB, and a job holds two copies.
const MOST_VALUES: f64 = 1.25e8;

/// The values go by rollout, then tick, then the column of `trajectory.csv`.
pub struct AllRollouts {
    shape: [usize; 3],
    values: Vec<f64>,
}

impl AllRollouts {
    pub fn new(test: &Test, columns: usize) -> Result<Self> {
        let count = test.rollouts as f64 * f64::from(test.ticks) * columns as f64;
        if count > MOST_VALUES {
            let message = format!("--trajectories would take {:.1} GB, and the limit is 1 GB", 8e-9 * count);
            return Err(Error::input(message).help("lower --rollouts or --seconds"));
        }
        Ok(Self { shape: [test.rollouts as usize, test.ticks as usize, columns], values: vec![0.0; count as usize] })
    }

    pub fn set(&mut self, rollout: usize, tick: usize, row: impl Iterator<Item = f64>) {
        let [_, ticks, columns] = self.shape;
        self.values[(rollout * ticks + tick) * columns..].iter_mut().zip(row).for_each(|(slot, value)| *slot = value);
    }

    pub fn to_npy(&self) -> Vec<u8> {
        npy_file("<f8", &self.shape, self.values.iter().flat_map(|value| value.to_le_bytes()))
    }
}
