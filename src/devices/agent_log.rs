//! An agent's log. Each row goes to the system at once and in one piece, so that it survives if the agent is killed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use crate::error::{Error, Result};
use crate::input::{AGENT_LOG_COLUMNS, AGENT_LOG_HEADING};
use crate::model::Station;
use crate::output::table::{Table, cell};

pub struct AgentLog {
    file: File,
    has_failed: bool,
}

impl AgentLog {
    /// An agent that starts again goes on with its log.
    pub fn open(path: &Path, station: &Station) -> Result<Self> {
        let labels = station.measurements.iter().flatten().chain(&station.commands).map(|signal| signal.label.as_str());
        let heading =
            format!("{AGENT_LOG_HEADING}1\n{}", Table::new(0, AGENT_LOG_COLUMNS.into_iter().chain(labels)).to_csv());
        let file = Self::continued(path, &heading).map_err(|cause| {
            Error::input(format!("cannot keep a log in {}: {cause}", path.display())).help("choose another --out")
        })?;
        Ok(Self { file, has_failed: false })
    }

    fn continued(path: &Path, heading: &str) -> io::Result<File> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let mut file = File::options().read(true).append(true).create(true).open(path)?;
        let mut start = Vec::new();
        (&file).take(heading.len() as u64).read_to_end(&mut start)?;
        if start.is_empty() {
            file.write_all(heading.as_bytes())?;
        } else if start != heading.as_bytes() {
            return Err(io::Error::other("that file has something else in it"));
        }
        // A loss of power may have cut the last row short. The mark keeps its last digits from passing for a number.
        file.seek(SeekFrom::End(-1))?;
        if BufReader::new(&file).fill_buf()? != b"\n" {
            file.write_all(b" (cut short)\n")?;
        }
        Ok(file)
    }

    /// A full disk must not stop the control, so it only gives one warning.
    pub fn append(&mut self, time: f64, state: &str, is_written: bool, values: impl Iterator<Item = f64>) {
        let mut row = format!("{time:.6},{state},{}", u8::from(is_written));
        row.extend(values.map(|value| format!(",{}", cell(value))));
        if let Err(cause) = self.file.write_all((row + "\n").as_bytes())
            && !std::mem::replace(&mut self.has_failed, true)
        {
            tracing::warn!("the log is incomplete, since it cannot be written: {cause}");
        }
    }
}
