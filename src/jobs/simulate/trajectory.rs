//! Writes a trajectory as CSV. Finding each number's digits takes a sixth of a simulation's time, so a thread of its own does that.

use std::io::{self, Write};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread::{Builder, JoinHandle};

/// Rows are handed over in batches of about so many values, of which so many may wait.
const BATCH_VALUES: usize = 1 << 13;
const WAITING_BATCHES: usize = 16;

type Writing = JoinHandle<io::Result<()>>;

pub struct TrajectoryWriter {
    /// The order of the signals in a row.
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
            self.hand_over();
        }
    }

    /// If the thread has failed, [`Self::finish`] says why.
    fn hand_over(&mut self) {
        let fresh = self.spent.try_recv().unwrap_or_else(|_| Vec::with_capacity(self.batch.len()));
        let batch = std::mem::replace(&mut self.batch, fresh);
        self.running.as_ref().map(|(batches, _)| batches.send(batch));
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.hand_over();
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
