//! Reads PSS/E's RAWX format: tables in JSON, each with the names of its `fields` and its rows of `data`.
//!
//! The parser is our own, because real files have commas before a closing bracket, which a strict parser refuses.

use std::sync::Arc;

use super::case::Case;
use super::fields::{DAMAGED, Field, Fields, NamedFields, truncated_within};
use super::power_flow::RecordKind::{self, *};
use super::power_flow::{self, empty_case};
use crate::error::{Error, Place, Result, Source};

const MOST_NESTING: usize = 16;
/// Each table's key, its name for the user, and its kind.
const TABLES: [(&str, &str, RecordKind); 16] = [
    ("bus", "bus", Bus),
    ("load", "load", Load),
    ("fixshunt", "fixed shunt", Shunt),
    ("generator", "generator", Generator),
    ("acline", "branch", Branch),
    ("sysswd", "switching device", Switch),
    ("transformer", "transformer", Transformer),
    ("area", "area", Area),
    ("twotermdc", "two-terminal DC", NotModelled),
    ("vscdc", "VSC DC", NotModelled),
    ("impcor", "impedance correction", NotModelled),
    ("ntermdc", "multi-terminal DC", NotModelled),
    ("facts", "FACTS", NotModelled),
    ("gne", "GNE", NotModelled),
    ("indmach", "induction machine", NotModelled),
    ("sub", "substation", NotModelled),
];

/// A JSON value. An object is held as a list of its keys and values in turn.
struct JsonItem<'a> {
    field: Field<'a>,
    within: Vec<JsonItem<'a>>,
}

pub fn read(source: &Arc<Source>) -> Result<Case> {
    let root = item(source, &mut source.text.trim_start(), 0)?;
    let lacks = |what| Error::input(format!("{} has no `{what}`", source.name)).help("give a whole RAWX case");
    let network = root.get("network").ok_or_else(|| lacks("network"))?;
    let header = records(source, network.get("caseid"))?.pop().ok_or_else(|| lacks("caseid"))?;
    let mut case = empty_case(&header)?;
    for (key, name, kind) in TABLES {
        for record in records(source, network.get(key))? {
            power_flow::add(&mut case, kind, name, &record)?;
        }
    }
    Ok(case)
}

/// A table of one row may give that row alone as its `data`.
fn records<'a>(source: &'a Arc<Source>, table: Option<&JsonItem<'a>>) -> Result<Vec<NamedFields<'a>>> {
    let Some((table, data)) = table.and_then(|table| Some((table, table.get("data")?))) else { return Ok(Vec::new()) };
    let refusal = |item: &JsonItem, why: &str| Place::within(source, item.field.offset).error(why).help(DAMAGED);
    let names = &table.get("fields").ok_or_else(|| refusal(table, "this table names no `fields`"))?.within;
    let is_one_row = data.within.first().is_some_and(|first| first.field.text != "[");
    let record = |row: &JsonItem<'a>| {
        if row.within.len() > names.len() {
            return Err(refusal(row, "this row has more values than its table has fields"));
        }
        let all = row.within.iter().map(|value| value.field).collect();
        let fields = Fields { source, all, end: row.field.offset, comment: None };
        Ok(NamedFields::new(fields, names.iter().map(|name| name.field.text)))
    };
    if is_one_row { std::slice::from_ref(data) } else { &data.within }.iter().map(record).collect()
}

impl JsonItem<'_> {
    fn get(&self, key: &str) -> Option<&Self> {
        self.within.chunks_exact(2).find(|pair| pair[0].field.text.eq_ignore_ascii_case(key)).map(|pair| &pair[1])
    }
}

/// Takes one value from the start of `rest`.
fn item<'a>(source: &'a Arc<Source>, rest: &mut &'a str, depth: usize) -> Result<JsonItem<'a>> {
    let offset = source.text.len() - rest.len();
    let truncated_within = || truncated_within(source, "its JSON");
    let is_separator = |letter: char| letter.is_whitespace() || ",:".contains(letter);
    let (first, mut within) = (rest.chars().next().ok_or_else(truncated_within)?, Vec::new());
    let (text, length) = match first {
        '[' | '{' if depth < MOST_NESTING => {
            let (bracket, closing) = (&rest[..1], if first == '[' { ']' } else { '}' });
            *rest = rest[1..].trim_start();
            while !rest.starts_with(closing) {
                within.push(item(source, rest, depth + 1)?);
                *rest = rest.trim_start_matches(is_separator);
            }
            (bracket, 1)
        }
        '"' => {
            let mut is_escaped = false;
            let closes = |letter| {
                let closes = letter == '"' && !is_escaped;
                is_escaped = letter == '\\' && !is_escaped;
                closes
            };
            let end = 1 + rest[1..].find(closes).ok_or_else(truncated_within)?;
            (rest[1..end].trim(), end + 1)
        }
        _ if is_separator(first) || "[]{}".contains(first) => {
            return Err(Place::within(source, offset).error(format!("`{first}` does not belong here")).help(DAMAGED));
        }
        _ => {
            let end = rest.find(|letter| is_separator(letter) || "]}".contains(letter)).ok_or_else(truncated_within)?;
            (if &rest[..end] == "null" { "" } else { &rest[..end] }, end)
        }
    };
    *rest = &rest[length..];
    Ok(JsonItem { field: Field { text, offset, is_quoted: first == '"' }, within })
}
