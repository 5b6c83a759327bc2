//! Runs as much of MATLAB as MATPOWER's cases use: tables, and the arithmetic with which some convert their units.
//! Any other statement is refused, since it might change the tables.

use std::collections::HashMap;
use std::sync::Arc;

use super::fields::truncated_within;
use crate::error::{Error, Place, Result, Source};
use crate::input::tables::arrays::MOST_ENTRIES;
use crate::numeric::Matrix;

const MOST_NESTING: usize = 64;
const QUOTES: [char; 2] = ['\'', '"'];
/// The constants that `idx_bus`, `idx_gen` and `idx_brch` define. Each list counts from 1.
const CONSTANTS: [&str; 4] = [
    "PQ PV REF NONE",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
];

#[derive(Default)]
pub struct Variable {
    pub values: Matrix,
    /// The place of each row in the file, if the variable was written as a table.
    pub places: Vec<Place>,
    /// The entries of a list of texts, which has no `values`.
    pub words: Vec<String>,
}

struct Script<'a> {
    source: &'a Arc<Source>,
    rest: &'a str,
    /// A structure's field is stored under the field's name alone.
    variables: HashMap<&'a str, Variable>,
    wanted: &'a [&'a str],
    /// The name of the structure that the fields belong to.
    structure: Option<&'a str>,
    /// The places of the rows of the last table.
    places: Vec<Place>,
    depth: usize,
}

/// Runs the script, and returns its variables. Of a structure's fields, only the `wanted` ones are read.
pub fn run<'a>(source: &'a Arc<Source>, wanted: &'a [&'a str]) -> Result<HashMap<&'a str, Variable>> {
    let (variables, places) = Default::default();
    let mut script = Script { source, rest: &source.text, variables, wanted, structure: None, places, depth: 0 };
    script.statements()?;
    Ok(script.variables)
}

fn scalar(value: f64) -> Matrix {
    Matrix::from_element(1, 1, value)
}

impl<'a> Script<'a> {
    fn place(&self) -> Place {
        Place::within(self.source, self.source.text.trim_end().len().min(self.source.text.len() - self.rest.len()))
    }

    fn refusal(&self, why: &str) -> Error {
        if self.rest.trim().is_empty() {
            return truncated_within(self.source, "a statement");
        }
        let help = "correct the line; or if MATLAB runs it, save the result with `savecase`";
        self.place().error(format!("cannot read the case {}: {why}", self.source.name)).help(help)
    }

    /// Skips spaces, a comment and `...`, but no end of a line. Returns whether anything was skipped.
    fn skip_blanks(&mut self) -> bool {
        let before = self.rest.len();
        loop {
            self.rest = self.rest.trim_start_matches(|letter: char| letter.is_whitespace() && letter != '\n');
            let line_end = || self.rest.find('\n').unwrap_or(self.rest.len());
            self.rest = match self.rest.as_bytes() {
                [b'%', b'{', ..] if self.rest[2..line_end()].trim().is_empty() => {
                    self.rest.split_once("%}").map_or("", |(_, rest)| rest)
                }
                [b'%' | b'#', ..] => &self.rest[line_end()..],
                [b'.', b'.', b'.', ..] => self.rest.split_once('\n').map_or("", |(_, rest)| rest),
                _ => return self.rest.len() < before,
            };
        }
    }

    fn take(&mut self, mark: &str) -> bool {
        self.skip_blanks();
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: &str) -> Result<()> {
        self.take(mark).then_some(()).ok_or_else(|| self.refusal(&format!("`{mark}` is missing here")))
    }

    /// Takes a name, with any dots in it. The result is empty if no name follows.
    fn name(&mut self) -> &'a str {
        let end = self.rest.find(|letter: char| !letter.is_ascii_alphanumeric() && !"_.".contains(letter));
        let name = self.rest[..end.unwrap_or(self.rest.len())].trim_end_matches('.');
        self.rest = &self.rest[name.len()..];
        name
    }

    /// Skips to the next statement. Returns false at the end of the file.
    fn skip_to_statement(&mut self) -> bool {
        while self.take(";") || self.take(",") || self.take("\n") {}
        !self.rest.is_empty()
    }

    fn statements(&mut self) -> Result<()> {
        while self.skip_to_statement() {
            let start = self.rest;
            match self.name() {
                "function" | "return" if !self.variables.is_empty() => break,
                "function" | "end" | "endif" | "endfunction" | "define_constants" => self.skip_statement()?,
                "if" => {
                    if self.sum(false)? == scalar(0.0) {
                        self.skip_block()?;
                    }
                }
                "" => {
                    self.skip_statement()?;
                    if !start[..start.len() - self.rest.len()].contains("idx_") {
                        self.rest = start;
                        return Err(self.refusal("this is no assignment"));
                    }
                }
                name => match name.split_once('.') {
                    Some((_, field)) if !self.wanted.contains(&field) => self.skip_statement()?,
                    Some((structure, _)) if *self.structure.get_or_insert(structure) != structure => {
                        self.rest = start;
                        return Err(self.refusal("a second case is not supported"));
                    }
                    field => self.assign(field.map_or(name, |(_, field)| field), start)?,
                },
            }
        }
        Ok(())
    }

    fn skip_statement(&mut self) -> Result<()> {
        let (mut depth, mut follows_value) = (0usize, false);
        loop {
            follows_value &= !self.skip_blanks();
            let mut letters = self.rest.chars();
            match letters.next() {
                None | Some(';' | '\n') if depth == 0 => return Ok(()),
                None => return Err(self.refusal("")),
                Some('[' | '{' | '(') => depth += 1,
                Some(']' | '}' | ')') => depth = depth.saturating_sub(1),
                // A quote after a value transposes it, and begins no text.
                Some(quote @ ('\'' | '"')) if !follows_value => {
                    _ = letters.find(|&letter| letter == quote || letter == '\n')
                }
                Some(_) => {}
            }
            follows_value = self.rest.starts_with(|letter: char| letter.is_alphanumeric() || ")]}".contains(letter));
            self.rest = letters.as_str();
        }
    }

    /// Skips the body of an `if` whose condition is false.
    fn skip_block(&mut self) -> Result<()> {
        let mut depth = 1;
        while depth > 0 && self.skip_to_statement() {
            match self.name() {
                "if" | "for" | "while" | "switch" | "try" => depth += 1,
                "end" | "endif" => depth -= 1,
                "else" | "elseif" if depth == 1 => return Err(self.refusal("`else` is not supported")),
                _ => {}
            }
            self.skip_statement()?;
        }
        if depth > 0 { Err(self.refusal("")) } else { Ok(()) }
    }

    fn assign(&mut self, name: &'a str, start: &'a str) -> Result<()> {
        let part = (self.variables.contains_key(name) && self.take("(")).then(|| self.indices_of(name)).transpose()?;
        if !self.take("=") {
            self.rest = if self.rest.trim().is_empty() { self.rest } else { start };
            return Err(self.refusal("this statement is not supported"));
        }
        self.skip_blanks();
        let has_texts = self.rest.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(QUOTES));
        if self.take("{") || has_texts {
            let (list, rest) = self
                .rest
                .split_once(if has_texts { ']' } else { '}' })
                .ok_or_else(|| self.refusal("this list is never closed; the file may have been cut off"))?;
            let words = list
                .lines()
                .flat_map(|line| line.split('%').take(1))
                .flat_map(|line| line.split(QUOTES).skip(1).step_by(2))
                .map(String::from)
                .collect();
            self.variables.insert(name, Variable { words, ..Variable::default() });
            self.rest = rest;
            return Ok(());
        }
        let values = self.range(None)?;
        self.skip_blanks();
        if !self.rest.is_empty() && !self.rest.starts_with([';', ',', '\n']) {
            return Err(self.refusal("the statement should end here"));
        }
        let places = std::mem::take(&mut self.places);
        match (part, self.variables.get_mut(name)) {
            (Some([rows, columns]), Some(whole))
                if values.len() == 1 || values.shape() == (rows.len(), columns.len()) =>
            {
                let cells = columns.iter().flat_map(|&column| rows.iter().map(move |&row| (row, column)));
                cells.zip(values.iter().cycle()).for_each(|(cell, value)| whole.values[cell] = *value);
            }
            (Some(_), _) => {
                self.rest = start;
                return Err(self.refusal("changing the size of a table is not supported"));
            }
            (None, _) => _ = self.variables.insert(name, Variable { values, places, words: Vec::new() }),
        }
        Ok(())
    }

    /// Reads the indices in the brackets after a variable's name. Returns the rows and the columns, counted from 0.
    fn indices_of(&mut self, name: &str) -> Result<[Vec<usize>; 2]> {
        let (rows, columns) = self.variables[name].values.shape();
        let mut indices = |size: usize, mark| {
            let indices = match self.take(":") {
                true => Some((0..size).collect()),
                false => {
                    let index = |&number: &f64| {
                        (number as usize).checked_sub(1).filter(|&index| index < size && number.fract() == 0.0)
                    };
                    self.range(Some(size))?.iter().map(index).collect::<Option<Vec<_>>>()
                }
            };
            let indices = indices.ok_or_else(|| self.refusal(&format!("`{name}` has no such entry")))?;
            self.expect(mark).map(|()| indices)
        };
        let part = [indices(rows, ",")?, indices(columns, ")")?];
        (part[0].len() * part[1].len() <= MOST_ENTRIES).then_some(part).ok_or_else(|| self.refusal("this is too large"))
    }

    /// Reads a sum, or a range such as `2:3` or `1:2:end`. `end` stands for the `size` of the axis that is indexed.
    fn range(&mut self, size: Option<usize>) -> Result<Matrix> {
        let mut parts = Vec::new();
        while parts.is_empty() || self.take(":") {
            parts.push(match size.filter(|_| self.take("end")) {
                Some(size) => scalar(size as f64),
                None => self.sum(false)?,
            });
        }
        let (first, step, last) = match &parts[..] {
            [_] => return Ok(parts.remove(0)),
            [first, last] if parts.iter().all(|part| part.len() == 1) => (first[0], 1.0, last[0]),
            [first, step, last] if parts.iter().all(|part| part.len() == 1) => (first[0], step[0], last[0]),
            _ => return Err(self.refusal("a range is made of two or three numbers")),
        };
        match ((last - first) / step + 1.0).floor() as usize {
            count @ ..=MOST_ENTRIES => Ok(Matrix::from_fn(1, count, |_, index| first + step * index as f64)),
            _ => Err(self.refusal("this range is too long")),
        }
    }

    /// Takes one of the operators in `marks`, if it comes next. Within a table, `1 -2` is two numbers and has no operator.
    fn operator(&mut self, marks: &[&'static str], is_in_table: bool) -> Option<&'static str> {
        let before = self.rest;
        let is_apart = self.skip_blanks();
        let mark = marks.iter().copied().find(|mark| self.take(mark));
        let is_sign = is_in_table && is_apart && matches!(mark, Some("+" | "-")) && !self.rest.starts_with([' ', '\t']);
        mark.filter(|_| !is_sign).or_else(|| {
            self.rest = before;
            None
        })
    }

    fn combine(&self, left: &Matrix, mark: &str, right: &Matrix) -> Result<Matrix> {
        let operation: fn(f64, f64) -> f64 = match mark.trim_start_matches('.') {
            "+" => |a, b| a + b,
            "-" => |a, b| a - b,
            "*" => |a, b| a * b,
            "/" => |a, b| a / b,
            _ => f64::powf,
        };
        let is_entrywise = !["*", "/", "^"].contains(&mark);
        match (left.len(), right.len()) {
            (length, 1) if length == 1 || mark != "^" => Ok(left.map(|left| operation(left, right[0]))),
            (1, _) if is_entrywise || mark == "*" => Ok(right.map(|right| operation(left[0], right))),
            _ if is_entrywise && left.shape() == right.shape() => Ok(left.zip_map(right, operation)),
            _ => Err(self.refusal(&format!("`{mark}` is not supported between tables of these sizes"))),
        }
    }

    /// Evaluates operands with the operators in `marks` between them, from left to right.
    fn chain(
        &mut self,
        marks: &[&'static str],
        is_in_table: bool,
        operand: fn(&mut Self, bool) -> Result<Matrix>,
    ) -> Result<Matrix> {
        let mut value = operand(self, is_in_table)?;
        while let Some(mark) = self.operator(marks, is_in_table) {
            let right = operand(self, is_in_table)?;
            value = self.combine(&value, mark, &right)?;
        }
        Ok(value)
    }

    fn sum(&mut self, is_in_table: bool) -> Result<Matrix> {
        if self.depth == MOST_NESTING {
            return Err(self.refusal("the brackets nest too deeply"));
        }
        self.depth += 1;
        let value = self.chain(&["+", "-"], is_in_table, Self::product);
        self.depth -= 1;
        value
    }

    fn product(&mut self, is_in_table: bool) -> Result<Matrix> {
        self.chain(&["*", "/", ".*", "./"], is_in_table, Self::power)
    }

    fn power(&mut self, is_in_table: bool) -> Result<Matrix> {
        let sign = self.sign();
        let signed = |script: &mut Self, is_in_table| Ok(script.sign() * script.operand(is_in_table)?);
        Ok(self.chain(&["^", ".^"], is_in_table, signed)? * sign)
    }

    fn sign(&mut self) -> f64 {
        if !self.take("+") && self.take("-") { -1.0 } else { 1.0 }
    }

    fn operand(&mut self, is_in_table: bool) -> Result<Matrix> {
        if self.take("(") {
            let value = self.sum(false)?;
            return self.expect(")").map(|()| value);
        } else if self.take("[") {
            return self.table();
        } else if self.rest.starts_with(|letter: char| letter.is_ascii_digit() || letter == '.') {
            return self.number().map(scalar);
        }
        let start = self.rest;
        let name = self.name().rsplit('.').next().unwrap_or_default();
        let is_called = (!is_in_table || self.rest.starts_with('(')) && self.take("(");
        match (self.variables.get(name), function(name), is_called) {
            (Some(variable), _, false) => Ok(variable.values.clone()),
            (Some(_), _, true) => {
                let [rows, columns] = self.indices_of(name)?;
                let whole = &self.variables[name].values;
                Ok(Matrix::from_fn(rows.len(), columns.len(), |row, column| whole[(rows[row], columns[column])]))
            }
            (None, Some(function), true) => {
                let argument = self.sum(false)?;
                self.expect(")").map(|()| argument.map(function))
            }
            _ => constant(name).filter(|_| !is_called).map(scalar).ok_or_else(|| {
                self.rest = start;
                self.refusal(&if start.starts_with(':') {
                    "a range is not supported here".into()
                } else if name.is_empty() {
                    "a number is missing here".into()
                } else {
                    format!("`{name}` is not known")
                })
            }),
        }
    }

    fn number(&mut self) -> Result<f64> {
        let bytes = self.rest.as_bytes();
        let belongs = |&at: &usize| match bytes[at] {
            b'+' | b'-' => b"eEdD".contains(&bytes[at - 1]),
            b'.' => !matches!(bytes.get(at + 1), Some(b'*' | b'/' | b'^' | b'.')),
            byte => byte.is_ascii_alphanumeric(),
        };
        let (text, rest) = self.rest.split_at(1 + (1..bytes.len()).take_while(belongs).count());
        let number = text.parse().or_else(|_| text.replace(['d', 'D'], "e").parse());
        let number = number.map_err(|_| self.refusal(&format!("`{text}` is no number")))?;
        self.rest = rest;
        Ok(number)
    }

    /// Reads a table whose `[` has been taken.
    fn table(&mut self) -> Result<Matrix> {
        let (mut values, mut places, mut width, mut filled) = (Vec::new(), Vec::<Place>::new(), None, 0);
        loop {
            let is_end = self.take("]");
            if is_end || self.take(";") || self.take("\n") {
                let length = std::mem::take(&mut filled);
                if let Some(place) = places.last().filter(|_| length > 0 && *width.get_or_insert(length) != length) {
                    let message =
                        format!("this row has {length} figures, and the table's first has {}", width.unwrap_or(0));
                    return Err(place.error(message).help("correct the row"));
                }
                if is_end {
                    let table = Matrix::from_row_slice(places.len(), width.unwrap_or(0), &values);
                    self.places = places;
                    return Ok(table);
                }
            } else if !self.take(",") {
                places.extend((filled == 0).then(|| self.place()));
                match self.sum(true)?.as_slice() {
                    &[value] if values.len() < MOST_ENTRIES => values.push(value),
                    _ => return Err(self.refusal("a table of tables, or of over 16 million numbers, is not supported")),
                }
                filled += 1;
            }
        }
    }
}

fn function(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sqrt" => f64::sqrt,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "acos" => f64::acos,
        "abs" => f64::abs,
        _ => return None,
    })
}

fn constant(name: &str) -> Option<f64> {
    match name {
        "pi" => Some(std::f64::consts::PI),
        "Inf" | "inf" => Some(f64::INFINITY),
        "NaN" | "nan" => Some(f64::NAN),
        _ => CONSTANTS
            .iter()
            .find_map(|names| names.split(' ').position(|known| known == name))
            .map(|at| at as f64 + 1.0),
    }
}
