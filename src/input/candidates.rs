//! Reads `--candidates`: the links among which a design chooses.

use std::collections::BTreeSet;
use std::path::Path;

use super::names::NameReader;
use super::network_file::NetworkFile;
use super::node::{Node, Value};
use super::source::{file_and_part, read_bytes};
use super::tables::records::Records;
use super::tables::workbook;
use crate::error::{Error, Result};
use crate::model::{CandidateLink, Structure};

/// The value of `communication.links` that a choice stands for. `None` for a file.
pub fn named_candidates(choice: &str) -> Option<String> {
    match choice.strip_prefix("hops=") {
        Some(hops) => Some(format!("communication.links.hops={hops}")),
        None => ["lines", "full"].contains(&choice).then(|| format!("communication.links={choice}")),
    }
}

/// The `file` must have every link.
pub fn read_candidates(choice: &str, file: &NetworkFile, is_one_way: bool) -> Result<Vec<CandidateLink>> {
    let Some(setting) = named_candidates(choice) else {
        return listed(choice.as_ref(), &file.scenario.structure, is_one_way);
    };

    let refusal = |error: Error| {
        Error::input(format!("--candidates {choice}: {}", error.message())).help("give hops as a whole number")
    };
    let structure = &file.changed(["fault=[]", &setting]).map_err(refusal)?.scenario.structure;
    let ends = if is_one_way { structure.links().collect() } else { structure.linked_pairs() };
    Ok(ends.into_iter().map(|ends| CandidateLink { ends, is_one_way, price: 1.0 }).collect())
}

fn listed(path: &Path, structure: &Structure, is_one_way: bool) -> Result<Vec<CandidateLink>> {
    let help = "give lines, full, hops=H, or a table with the columns from, to and perhaps price";
    let (path, part) = file_and_part(path)
        .ok_or_else(|| Error::input(format!("there are no candidates `{}`", path.display())).help(help))?;
    let sheets = workbook::sheets(read_bytes(path)?, &path.display().to_string(), part)?;
    let records = Records::first_of(sheets, &["from", "to"])?;
    let [from, to, price] = ["from", "to", "price"].map(|heading| records.column(&[heading]));
    records.check_other_columns(&["from", "to", "price"], &[from, to, price])?;
    let (mut candidates, mut seen) = (Vec::new(), BTreeSet::new());
    for row in records.rows() {
        let names = [from, to]
            .into_iter()
            .flatten()
            .map(|end| Node::new("link", &row.place, Value::Text(row.cell(end.index).into())));
        let ends = structure.names.read_pair(&Node::new("link", &row.place, Value::List(names.collect())))?;
        let link =
            CandidateLink { ends, is_one_way, price: price.map_or(Ok(1.0), |price| records.number(&row, price))? };
        if !(0.0..1e100).contains(&link.price) {
            return Err(row.place.error(format!("a price cannot be {}", link.price)).help("give zero or more"));
        } else if !link.directions().all(|direction| seen.insert(direction)) {
            return Err(row
                .place
                .error("this link is listed twice")
                .help("keep one row; with --one-way, each direction has its own"));
        } else if !link.directions().any(|[from, to]| structure.has_link(from, to)) {
            return Err(row
                .place
                .error("this link could carry nothing")
                .help("it needs states at one end, and an input at the other"));
        }
        candidates.push(link);
    }
    Ok(candidates)
}
