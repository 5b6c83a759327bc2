//! Reads a MATPOWER case, from its script or from a MAT-file.

use std::collections::HashMap;
use std::sync::Arc;

use super::case::{Case, CaseBranch, CaseBus, CaseGenerator};
use super::fields::LARGEST_FIGURE;
use super::matlab::{self, Variable};
use crate::error::{Error, Result, Source};
use crate::input::tables::mat;

const FIELDS: [&str; 7] = ["baseMVA", "bus", "gen", "branch", "dcline", "genfuel", "gentype"];
/// The words of `genfuel` and of `gentype` for sources behind a converter.
const CONVERTERS: [(&str, &str); 2] =
    [("genfuel", "wind solar ess storage"), ("gentype", "wt ws w1 w2 w3 w4 pv ba es fc fw")];

pub fn read_script(source: &Arc<Source>) -> Result<Case> {
    case(&matlab::run(source, &FIELDS)?, &source.name)
}

pub fn read_mat_file(bytes: &[u8], name: &str) -> Result<Case> {
    let variable = |(field, values)| (field, Variable { values, ..Variable::default() });
    case(&mat::fields_in(bytes, name, &FIELDS[..5])?.into_iter().map(variable).collect(), name)
}

struct CaseRow<'a> {
    table: &'a Variable,
    index: usize,
    /// The names of the table and of the file, for error messages.
    names: [&'a str; 2],
}

impl CaseRow<'_> {
    fn error(&self, message: String) -> Error {
        let [table, file] = self.names;
        let error = match self.table.places.get(self.index) {
            Some(place) => place.error(message),
            None => Error::input(format!("in row {} of `{table}` in {file}, {message}", self.index + 1)),
        };
        error.help("correct the row")
    }

    /// Reads a value that may be infinite. Columns count from 1, and have MATPOWER's names.
    fn unbounded(&self, column: usize, name: &str) -> Result<f64> {
        let value = self.table.values.get((self.index, column - 1));
        value.copied().ok_or_else(|| self.error(format!("column {column}, {name}, is missing")))
    }

    fn number(&self, column: usize, name: &str) -> Result<f64> {
        let value = self.unbounded(column, name)?;
        (value.abs() < LARGEST_FIGURE).then_some(value).ok_or_else(|| self.error(format!("{name} cannot be {value:e}")))
    }

    fn whole(&self, column: usize, name: &str) -> Result<i64> {
        let value = self.number(column, name)?;
        (value.fract() == 0.0)
            .then_some(value as i64)
            .ok_or_else(|| self.error(format!("{name} must be a whole number, not {value}")))
    }

    fn bus(&self, case: &Case, column: usize, name: &str) -> Result<Option<usize>> {
        case.bus(self.whole(column, name)?, |message| self.error(message))
    }
}

fn case(variables: &HashMap<&str, Variable>, file: &str) -> Result<Case> {
    let table = |field: &'static str| {
        let help = "give a whole MATPOWER case, with baseMVA, bus, gen and branch; the file may have been cut off";
        variables.get(field).ok_or_else(|| Error::input(format!("{file} has no `{field}`")).help(help))
    };
    let rows = |field| {
        table(field)
            .map(|table| (0..table.values.nrows()).map(move |index| CaseRow { table, index, names: [field, file] }))
    };
    let mut case = match table("baseMVA")?.values.as_slice() {
        &[base] if base > 0.0 && base < LARGEST_FIGURE => Case::new(base, None),
        _ => return Err(Error::input(format!("baseMVA of {file} must be one number above zero")).help("correct it")),
    };
    rows("bus")?.try_for_each(|row| add_bus(&mut case, &row))?;
    let mut at_bus = HashMap::new();
    for row in rows("gen")? {
        let number = row.whole(1, "GEN_BUS")?;
        let id: &mut usize = at_bus.entry(number).or_default();
        *id += 1;
        let is_converter = CONVERTERS.iter().any(|(field, words)| {
            let word = variables.get(field).and_then(|list| list.words.get(row.index));
            word.is_some_and(|word| words.split(' ').any(|known| known.eq_ignore_ascii_case(word.trim())))
        });
        add_generator(&mut case, &row, (number, id.to_string()), is_converter)?;
    }
    rows("branch")?.try_for_each(|row| add_branch(&mut case, &row))?;
    let dc_lines = rows("dcline").map_or(0, Iterator::count);
    case.omissions.not_modelled.extend((dc_lines > 0).then(|| ("DC lines".into(), dc_lines)));
    Ok(case)
}

fn add_bus(case: &mut Case, row: &CaseRow) -> Result<()> {
    let voltage = row.number(8, "VM")?;
    let bus = CaseBus {
        number: row.whole(1, "BUS_I")?,
        area: row.whole(7, "BUS_AREA")?,
        voltage,
        angle: row.number(9, "VA")?,
        load: row.number(3, "PD")? + row.number(5, "GS")? * voltage.powi(2),
        ..CaseBus::default()
    };
    case.add_bus(bus, row.whole(2, "BUS_TYPE")? != 4).ok_or_else(|| row.error("this bus is listed twice".into()))
}

fn add_generator(case: &mut Case, row: &CaseRow, (number, id): (i64, String), is_converter: bool) -> Result<()> {
    let (output, most_output) = (row.number(2, "PG")?, row.unbounded(9, "PMAX")?);
    let is_in_service = row.number(8, "GEN_STATUS")? > 0.0;
    let bus = row.bus(case, 1, "GEN_BUS")?.filter(|_| is_in_service);
    // MATPOWER writes a load that can be shed as a generator with PMAX = 0 and a negative PMIN.
    if let Some(bus) = bus.filter(|_| most_output == 0.0 && row.unbounded(10, "PMIN").is_ok_and(|least| least < 0.0)) {
        case.buses[bus].load -= output;
        return Ok(());
    }
    // pandapower writes NaN for MBASE.
    let base_power = row.number(7, "MBASE").unwrap_or(0.0);
    let unrestricted = CaseGenerator { may_rise: true, may_fall: true, ..CaseGenerator::default() };
    case.add_generator(
        number,
        bus,
        CaseGenerator { id, output, most_output, base_power, is_converter, ..unrestricted },
    );
    Ok(())
}

fn add_branch(case: &mut Case, row: &CaseRow) -> Result<()> {
    let ratio = Some(row.number(9, "TAP")?).filter(|&ratio| ratio > 0.0).unwrap_or(1.0);
    let line = CaseBranch::line(row.number(3, "BR_R")?, row.number(4, "BR_X")?);
    let branch = CaseBranch { ratios: [ratio, 1.0], shift: row.number(10, "SHIFT")?, ..line };
    let ends = [row.bus(case, 1, "F_BUS")?, row.bus(case, 2, "T_BUS")?];
    case.add_branch(ends, row.number(11, "BR_STATUS")? > 0.0, branch);
    Ok(())
}
