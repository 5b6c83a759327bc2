//! The logs of real agents. Each has one agent's signals, so together they make one record.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result, Source};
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

/// One agent's signals in the ticks in which it has controlled and written. The times are in microseconds.
struct AgentRecord {
    headings: Vec<String>,
    rows: Vec<(i64, Vec<f64>)>,
}

impl AgentRecord {
    fn read(path: &Path) -> Result<Self> {
        let source = read_text(path)?;
        let (first_line, table) = source.text.split_once('\n').unwrap_or_default();
        let refusal = |what: &str| Error::input(format!("{} {what}", source.name));
        if first_line.trim_end_matches([',', ';', '\t']).strip_prefix(AGENT_LOG_HEADING) != Some("1") {
            return Err(refusal("is not an agent's log of format 1").help("use a later release of tieline"));
        }
        // A loss of power may have cut the last line short.
        let (whole_lines, rest) = table.rsplit_once('\n').unwrap_or_default();
        let sheet = Sheet::parse(Arc::new(Source { name: source.name.clone(), text: whole_lines.into() }));
        let mut lines = sheet.rows();
        let mut headings = lines.next().map_or(Vec::new(), |row| row.cells().map(String::from).collect());
        if !headings.starts_with(&AGENT_LOG_COLUMNS.map(String::from)) {
            return Err(refusal(&format!("does not begin with the columns {}", AGENT_LOG_COLUMNS.join(", ")))
                .help("give the log as the agent wrote it"));
        }
        let (width, mut rows, mut damaged) = (headings.len(), Vec::new(), usize::from(!rest.is_empty()));
        for line in lines.filter(|line| !["holding", "safe"].contains(&line.cell(1)) && line.cell(2) != "0") {
            let number = |column: usize| line.cell(column).parse().ok().filter(|value: &f64| value.is_finite());
            let values: Option<Vec<f64>> = (AGENT_LOG_COLUMNS.len()..width).map(number).collect();
            match (number(0), line.cell(1), number(2), values) {
                (Some(time), "controlling", Some(1.0), Some(values)) => {
                    rows.push(((1e6 * time).round() as i64, values))
                }
                _ => damaged += 1,
            }
        }
        if damaged > 0 {
            tracing::warn!("in {}, rows that are damaged or cut short are left out ({damaged} in all)", source.name);
        }
        Ok(Self { headings: headings.split_off(AGENT_LOG_COLUMNS.len()), rows })
    }
}

/// Joins the logs by their times. A row is kept only if every agent has measured and commanded in it.
pub fn joined(paths: &[PathBuf]) -> Result<Sheet> {
    let (mut headings, mut rows) = (vec![AGENT_LOG_COLUMNS[0].to_string()], BTreeMap::<i64, Vec<f64>>::new());
    for path in paths {
        let own = AgentRecord::read(path)?;
        if let Some(twice) = own.headings.iter().find(|heading| headings.contains(heading)) {
            return Err(
                Error::input(format!("two logs have `{twice}`")).help("give each run's logs as a folder of their own")
            );
        }
        for (time, values) in own.rows {
            let row = rows.entry(time).or_default();
            if row.len() == headings.len() - 1 {
                row.extend(values);
            }
        }
        headings.extend(own.headings);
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
