//! The logs of real agents. Each has one agent's signals, so together they make one record.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::input::source::read_text;
use crate::input::tables::sheet::Sheet;
use crate::numeric::sort_by;

pub const AGENT_LOG_HEADING: &str = "# tieline agent log, format ";
/// These columns come before an agent's signals. The time is on the site's clock, and `written` is 1 if the device has
/// taken the row's commands.
pub const AGENT_LOG_COLUMNS: [&str; 3] = ["time", "state", "written"];

/// The agents' logs that a `path` stands for: itself, or those in a folder.
pub fn agent_logs_at(path: &Path) -> Vec<PathBuf> {
    let is_agent_log = |path: &PathBuf| {
        let mut start = [0; AGENT_LOG_HEADING.len()];
        path.is_file()
            && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == AGENT_LOG_HEADING.as_bytes()
    };
    let inside = std::fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut logs = Vec::from_iter(inside.chain([path.into()]).filter(is_agent_log));
    sort_by(&mut logs, PathBuf::cmp);
    logs
}

/// Joins the logs by their times. A row is kept only if every agent has measured and commanded in it.
pub fn joined(paths: &[PathBuf]) -> Result<Sheet> {
    let mut headings = vec![AGENT_LOG_COLUMNS[0].to_string()];
    // The key is the time in microseconds.
    let mut rows = BTreeMap::<i64, Vec<f64>>::new();
    for path in paths {
        let source = read_text(path)?;
        let Some(table) = source.text.strip_prefix(&format!("{AGENT_LOG_HEADING}1\n")) else {
            return Err(Error::input(format!("{} is not an agent's log of format 1", source.name))
                .help("use a later release of tieline"));
        };
        // A loss of power may have cut the last line short.
        let sheet = Sheet::plain(source.name.clone(), table[..table.rfind('\n').unwrap_or(0)].into());
        let (mut lines, earlier) = (sheet.rows(), headings.len() - 1);
        let own = Vec::from_iter(
            lines.next().iter().flat_map(|row| row.cells().skip(AGENT_LOG_COLUMNS.len()).map(String::from)),
        );
        if let Some(twice) = own.iter().find(|heading| headings.contains(heading)) {
            return Err(
                Error::input(format!("two logs have `{twice}`")).help("give each run's logs as a folder of their own")
            );
        }
        for line in lines.filter(|line| {
            line.cell(1) == "controlling" && line.cell(2) == "1" && line.width == AGENT_LOG_COLUMNS.len() + own.len()
        }) {
            let values: Option<Vec<f64>> =
                line.cells().skip(AGENT_LOG_COLUMNS.len()).map(|cell| cell.parse().ok()).collect();
            let (Some(values), Ok(time)) = (values, line.cell(0).parse::<f64>()) else { continue };
            let row = rows.entry((1e6 * time).round() as i64).or_default();
            if row.len() == earlier {
                row.extend(values);
            }
        }
        headings.extend(own);
        rows.retain(|_, row| row.len() == headings.len() - 1);
    }
    let rows = Vec::from_iter(rows);
    let name = "the agents' logs";
    let Some(&(first, _)) = rows.first() else {
        return Err(Error::input(format!(
            "{name} have no tick in which every agent has measured and written its commands"
        ))
        .help("give the logs of one run; beyond loopback, an agent writes only with --write"));
    };
    let number = |row: usize, column: usize| match column {
        0 => rows[row].0.saturating_sub(first) as f64 / 1e6,
        _ => rows[row].1[column - 1],
    };
    Sheet::of_numbers(name, &headings, rows.len(), &number)
}
