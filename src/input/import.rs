//! Makes a network file out of tables of microgrids, units, lines and loads, out of GraphML, or out of a power-flow case.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::graphml;
use super::grid_case::{CaseFile, CaseFormat, CaseOptions, import_case};
use super::keys::network::PROFILE;
use super::names::{composed, look_alike};
use super::network_file::NetworkFile;
use super::node::{Node, Value};
use super::parts::{ImportedTables, line, listed};
use super::sections::communication::MOST_LINKS;
use super::sections::load_profile::add_loads;
use super::sections::microgrids::MOST_MICROGRIDS;
use super::sections::unit;
use super::source::{file_and_part, read_bytes};
use super::tables::headings::{KnownUnits, POWER, TIME};
use super::tables::records::{Column, Records};
use super::tables::sheet::{Row, is_missing};
use super::tables::workbook;
use crate::error::{Error, Result};

/// The columns that give `state_weights`.
const WEIGHTS: [&str; 4] = ["frequency_weight", "generation_weight", "tie_flow_weight", "ace_integral_weight"];

/// The columns that give a unit's `range`.
const RANGE: [&str; 2] = ["min_power", "max_power"];

/// Returns the text of a network file.
pub fn import(files: &[PathBuf], options: &CaseOptions) -> Result<String> {
    let (mut of_case, mut others) = (Vec::new(), Vec::new());
    for path in files {
        let (path, part) = file_and_part(path).unwrap_or((path, None));
        let (bytes, name) = (read_bytes(path)?, path.display().to_string());
        match CaseFormat::of(&name, &bytes) {
            Some(format) => of_case.push(CaseFile { name, format, bytes }),
            None => others.push((bytes, name, part)),
        }
    }
    match (of_case.first(), others.first()) {
        (Some(_), None) => import_case(of_case, options),
        (Some(case), Some((_, other, _))) => {
            Err(Error::input(format!("{other} cannot be imported with the case {}", case.name))
                .help("give a .raw, .m or .mat file, with any .dyr files; `load_profile` adds loads to the result"))
        }
        (None, _) if *options != CaseOptions::default() => {
            Err(Error::input("--per, --governors, --load-step and --frequency are only for a PSS/E or MATPOWER case")
                .help("give a .raw, .m or .mat file"))
        }
        (None, _) => {
            let mut gathered = Gathered::default();
            others.into_iter().try_for_each(|(bytes, name, part)| gathered.add(bytes, &name, part))?;
            gathered.into_toml()
        }
    }
}

#[derive(Default)]
pub struct Gathered {
    parts: ImportedTables,
    /// Tables of loads are read when all microgrids are known.
    loads: Vec<Records>,
}

impl Gathered {
    /// Each table is known by its headings, and GraphML by its first character.
    pub fn add(&mut self, bytes: Vec<u8>, name: &str, part: Option<&str>) -> Result<()> {
        let sheets = workbook::sheets(bytes, name, part)?;
        if sheets[0].source.text.trim_start().starts_with('<') {
            return graphml::read(&sheets[0].source, &mut self.parts);
        }
        for records in Records::each_of(sheets, &[&["from", "to"], &["time"], &["name"], &["microgrid", "kind"]])? {
            let records = records.checked()?;
            match (records.column(&["from"]).zip(records.column(&["to"])), records.column(&["time"])) {
                (Some(ends), _) => self.parts.lines.extend(lines(&records, ends)?),
                (_, Some(_)) => self.loads.push(records),
                _ if is_of_units(&records) => self.parts.units.extend(generating_units(&records)?),
                _ => self.parts.microgrids.extend(microgrids(&records)?),
            }
        }
        Ok(())
    }

    pub fn into_toml(self) -> Result<String> {
        let mut root = network(self.parts)?;
        self.loads.into_iter().try_for_each(|records| add_loads(&mut root, &records))?;
        let text = NetworkFile::read(root, "Imported network", Path::new(""), None)?.to_toml();
        Node::admit("the network that these files make", &text)?;
        Ok(text)
    }
}

fn network(mut parts: ImportedTables) -> Result<Node> {
    let Some(first) = parts.microgrids.first().or(parts.lines.first()).map(|node| node.place.clone()) else {
        return Err(Error::input("these files have no microgrid and no line")
            .help("give a table with the columns `from` and `to`, or `name`"));
    };
    if parts.microgrids.is_empty() {
        let mut seen = HashSet::new();
        let ends =
            parts.lines.iter().flat_map(|line| line.get("between").and_then(|ends| ends.list("").ok())).flatten();
        let named = |end: &Node| {
            Node::new("microgrid", &end.place, Value::Table(vec![Node { key: "name".into(), ..end.clone() }]))
        };
        let ends: Vec<&Node> = ends.filter(|end| seen.insert(end.as_text())).collect();
        if let Some((likeness, second)) = look_alike(&ends.iter().filter_map(|end| end.as_text()).collect::<Vec<_>>()) {
            let help = "spell them alike; or if they are two microgrids, list both in a table with a column `name`";
            return Err(ends[second].error(likeness).help(help));
        }
        parts.microgrids = ends.into_iter().map(named).collect();
    }
    attach_units(&mut parts)?;
    let list = |key, items| Node::new(key, &first, Value::List(items));
    let links = parts.links.map(|links| Node::new("communication", &first, Value::Table(vec![list("links", links)])));
    let entries = [list("microgrid", parts.microgrids), list("line", parts.lines)].into_iter().chain(links);
    Ok(Node::new("the file", &first, Value::Table(entries.collect())))
}

fn attach_units(parts: &mut ImportedTables) -> Result<()> {
    let name = |(index, microgrid): (usize, &Node)| Some((microgrid.get("name")?.as_text()?.to_string(), index));
    let positions: HashMap<String, usize> = parts.microgrids.iter().enumerate().filter_map(name).collect();
    let mut units = vec![Vec::new(); parts.microgrids.len()];
    for (owner, unit) in parts.units.drain(..) {
        let unknown = || {
            unit.error(format!("unknown microgrid `{owner}`")).help("list it in the table of microgrids or of lines")
        };
        units[*positions.get(&owner).ok_or_else(unknown)?].push(unit);
    }
    for (microgrid, units) in parts.microgrids.iter_mut().zip(units).filter(|(_, units)| !units.is_empty()) {
        let all = Node::new("unit", &microgrid.place, Value::List([microgrid.tables("unit")?, &units].concat()));
        microgrid.entries_mut().retain(|entry| &*entry.key != "unit");
        microgrid.entries_mut().push(all);
    }
    Ok(())
}

/// Refuses a table that could only make too large a network, before it has been read.
fn admit(records: &Records, most_rows: usize) -> Result<()> {
    match records.rows().nth(most_rows) {
        Some(row) => Err(row.place.error(format!("this table has more than {most_rows} rows")).help("use fewer")),
        None => Ok(()),
    }
}

/// Returns `None` where the default applies.
fn parameter(records: &Records, row: &Row, column: Column, units: KnownUnits) -> Result<Option<f64>> {
    let (value, cell) = (records.converted(row, column, units)?, row.cell(column.index));
    if value.is_none() && !cell.is_empty() {
        tracing::warn!("in column {} of {}, `{cell}` stands for the default", column.index + 1, records.name());
    }
    Ok(value)
}

fn lines(records: &Records, (from, to): (Column, Column)) -> Result<Vec<Node>> {
    admit(records, MOST_LINKS)?;
    let coefficient = records.column(&["coefficient", "k_tie", "ktie"]);
    let damping = records.column(&["damping"]);
    records.check_other_columns(
        &["from", "to", "coefficient", "damping"],
        &[Some(from), Some(to), coefficient, damping],
    )?;
    let read = |row: Row| {
        let given = |column: Option<Column>| {
            let value = column.map(|column| parameter(records, &row, column, &[("mw/hz", 1.0), ("kw/hz", 1e-3)]));
            Ok::<_, Error>(value.transpose()?.flatten().map(Value::Number))
        };
        let ends = [from, to].map(|end| row.cell(end.index));
        Ok(line(&row.place, ends, [given(coefficient)?, given(damping)?]))
    };
    records.rows().map(read).collect()
}

fn microgrids(records: &Records) -> Result<Vec<Node>> {
    admit(records, MOST_MICROGRIDS)?;
    let keys: Vec<&str> = ["name", "profile"]
        .into_iter()
        .chain(PROFILE)
        .filter(|&key| key != "state_weights" && key != "unit")
        .chain(WEIGHTS)
        .collect();
    let columns: Vec<Option<Column>> = keys.iter().map(|key| records.column(&[key])).collect();
    records.check_other_columns(&keys, &columns)?;
    let read = |row: Row| {
        let (mut entries, mut weights) = (Vec::new(), Vec::new());
        for (&key, column) in keys.iter().zip(&columns).filter_map(|(key, column)| Some((key, (*column)?))) {
            let cell = row.cell(column.index);
            let value = match key {
                "name" => Some(Value::Text(composed(cell))).filter(|_| !cell.is_empty()),
                "profile" => Some(Value::Text(cell.into())).filter(|_| !is_missing(cell)),
                _ => parameter(records, &row, column, units(key))?.map(Value::Number),
            };
            let Some(value) = value else { continue };
            if WEIGHTS.contains(&key) { &mut weights } else { &mut entries }.push(Node::new(key, &row.place, value));
        }
        if ![0, WEIGHTS.len()].contains(&weights.len()) {
            return Err(row
                .place
                .error("only some of the states' weights are given")
                .help(format!("give all of {}, or none", WEIGHTS.join(", "))));
        }
        entries.extend((!weights.is_empty()).then(|| Node::new("state_weights", &row.place, Value::List(weights))));
        Ok(Node::new("microgrid", &row.place, Value::Table(entries)))
    };
    records.rows().map(read).collect()
}

fn is_of_units(records: &Records) -> bool {
    let [owner, kind] = ["microgrid", "kind"].map(|heading| records.column(&[heading]));
    // A table of microgrids may have a column `kind` of its own, and none of a unit's times.
    let has_own_key =
        ["governor_time", "converter_time", "denominator"].iter().any(|key| records.column(&[key]).is_some());
    owner.is_some() && kind.is_some() && has_own_key
}

/// Returns each unit with the name of its microgrid.
fn generating_units(records: &Records) -> Result<Vec<(String, Node)>> {
    admit(records, MOST_LINKS)?;
    let owner = records.column(&["microgrid"]);
    let keys: Vec<&str> = unit::keys().into_iter().chain(RANGE).collect();
    let column =
        |key: &&str| records.column(&[key]).filter(|found| Some(found.index) != owner.map(|owner| owner.index));
    let columns: Vec<Option<Column>> = keys.iter().map(column).collect();
    records.check_other_columns(&keys, &[&columns[..], &[owner]].concat())?;
    let read = |row: Row| {
        let (mut entries, mut range) = (Vec::new(), [f64::NEG_INFINITY, f64::INFINITY]);
        for (&key, column) in keys.iter().zip(&columns).filter_map(|(key, column)| Some((key, (*column)?))) {
            let (cell, place) = (row.cell(column.index), &row.place);
            match (key, RANGE.iter().position(|&end| end == key)) {
                _ if cell.is_empty() => {}
                ("name", _) => entries.push(Node::new(key, place, Value::Text(composed(cell)))),
                ("kind", _) => entries.push(Node::new(key, place, Value::Text(cell.to_lowercase()))),
                ("range" | "range_pu" | "numerator" | "droop_numerator" | "denominator", _) => {
                    records.factor(column, &[("mw", 1.0)])?;
                    entries.extend((!is_missing(cell)).then(|| listed(key, place, cell)));
                }
                (_, Some(end)) => range[end] = parameter(records, &row, column, POWER)?.unwrap_or(range[end]),
                _ => entries.extend(
                    parameter(records, &row, column, units(key))?
                        .map(|value| Node::new(key, place, Value::Number(value))),
                ),
            }
        }
        if range.iter().any(|end| end.is_finite()) {
            let ends = range.map(|end| Node::new("range", &row.place, Value::Number(end)));
            entries.push(Node::new("range", &row.place, Value::List(ends.into())));
        }
        let owner = owner.map_or(String::new(), |owner| composed(row.cell(owner.index)));
        Ok((owner, Node::new("unit", &row.place, Value::Table(entries))))
    };
    records.rows().map(read).collect()
}

fn units(key: &str) -> KnownUnits {
    match key {
        "load_std" | "control_limit" | "base_power" | "output" => POWER,
        _ if key.ends_with("_time") || key == "inertia" => TIME,
        "damping" | "bias" => &[("mw/hz", 1.0)],
        "droop" | "area_gain" => &[("hz/mw", 1.0)],
        "ramp_limit" | "rate_limit" => &[("mw/s", 1.0), ("mw/min", 1.0 / 60.0), ("kw/s", 1e-3)],
        "reserve" => &[("mwh", 1.0), ("kwh", 1e-3)],
        "dead_band" => &[("hz", 1.0), ("mhz", 1e-3)],
        "frequency" => &[("hz", 1.0)],
        _ => &[("pu", 1.0), ("%", 0.01)],
    }
}
