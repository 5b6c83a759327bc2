//! Reads PSS/E's RAW format: a header, two lines of title, and sections that each end with a `0`.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::error::{Error, Result, Source};

use super::case::Case;
use super::fields::{Fields, NamedFields, PsseLines};
use super::power_flow::RecordKind::*;
use super::power_flow::{self, RecordKind};

const VERSIONS: RangeInclusive<i64> = 23..=36;

struct RawSection {
    name: &'static str,
    versions: RangeInclusive<i64>,
    kind: RecordKind,
    /// The names of the fields, up to the last one that is used.
    fields: &'static str,
}

const fn section(
    name: &'static str,
    versions: RangeInclusive<i64>,
    kind: RecordKind,
    fields: &'static str,
) -> RawSection {
    RawSection { name, versions, kind, fields }
}

const HEADER: &str = "IC SBASE REV _ _ BASFRQ";
/// A branch without a name. Some programs write this layout in later versions too.
const UNNAMED_BRANCH: &str = "IBUS JBUS CKT RPU XPU _ _ _ _ _ _ _ _ STAT";
/// The lines of a transformer after its first. A transformer with two windings lacks the last line.
const TRANSFORMER_LINES: [&str; 4] = [
    "R1_2 X1_2 SBASE1_2 R2_3 X2_3 SBASE2_3 R3_1 X3_1 SBASE3_1 VMSTAR ANSTAR",
    "WINDV1 NOMV1 ANG1",
    "WINDV2 NOMV2 ANG2",
    "WINDV3 NOMV3 ANG3",
];

/// The sections, in the order of the file.
#[rustfmt::skip]
const SECTIONS: [RawSection; 35] = [
    section("bus", 23..=23, Bus, "IBUS IDE PL _ GL _ AREA VM VA NAME BASKV"),
    section("bus", 24..=30, Bus, "IBUS NAME BASKV IDE GL _ AREA _ VM VA"),
    section("bus", 31..=36, Bus, "IBUS NAME BASKV IDE AREA _ _ VM VA"),
    section("load", 24..=33, Load, "IBUS LOADID STAT _ _ PL _ IP _ YP"),
    section("load", 34..=36, Load, "IBUS LOADID STAT _ _ PL _ IP _ YP _ _ _ _ DGENP _ DGENM"),
    section("fixed shunt", 31..=36, Shunt, "IBUS SHNTID STAT GL"),
    section("voltage droop", 36..=36, Irrelevant, ""),
    section("generator", 23..=34, Generator, "IBUS MACHID PG _ _ _ _ _ MBASE _ ZX _ XT _ STAT _ PT _ _ _ _ _ _ _ _ _ WMOD"),
    section("generator", 35..=36, Generator, "IBUS MACHID PG _ _ _ _ _ _ MBASE _ ZX _ XT _ STAT _ PT _ BASLOD _ _ _ _ _ _ _ _ WMOD"),
    section("rating set", 36..=36, Irrelevant, ""),
    section("branch", 23..=26, Branch, "IBUS JBUS CKT RPU XPU _ _ _ _ RATIO ANGLE _ _ _ _ STAT"),
    section("branch", 27..=33, Branch, UNNAMED_BRANCH),
    section("branch", 34..=36, Branch, "IBUS JBUS CKT RPU XPU _ NAME _ _ _ _ _ _ _ _ _ _ _ _ _ _ _ _ STAT"),
    section("switching device", 34..=35, Switch, "IBUS JBUS CKT XPU _ _ _ _ _ _ _ _ _ _ _ _ STAT"),
    section("switching device", 36..=36, Switch, "IBUS JBUS CKT XPU RSETNAM STAT"),
    section("transformer", 23..=26, Irrelevant, ""),
    section("transformer", 27..=36, Transformer, "IBUS JBUS KBUS CKT CW CZ _ _ _ _ NAME STAT"),
    section("area", 23..=36, Area, "IAREA _ _ _ ARNAME"),
    section("two-terminal DC", 23..=36, NotModelled, ""),
    section("VSC DC", 29..=36, NotModelled, ""),
    section("switched shunt", 23..=30, Irrelevant, ""),
    section("impedance correction", 23..=36, NotModelled, ""),
    section("multi-terminal DC", 23..=36, NotModelled, ""),
    section("multi-section line", 23..=36, Irrelevant, ""),
    section("zone", 23..=36, Irrelevant, ""),
    section("inter-area transfer", 23..=36, Irrelevant, ""),
    section("owner", 24..=36, Irrelevant, ""),
    section("FACTS", 26..=36, NotModelled, ""),
    section("switched shunt", 31..=36, Irrelevant, ""),
    section("GNE", 32..=36, NotModelled, ""),
    section("induction machine", 32..=36, NotModelled, ""),
    section("load type", 36..=36, Irrelevant, ""),
    section("interface", 36..=36, Irrelevant, ""),
    section("interface element", 36..=36, Irrelevant, ""),
    section("substation", 32..=36, NotModelled, ""),
];

/// Programs other than PSS/E leave these sections out.
const OPTIONAL_SECTIONS: [&str; 3] = ["voltage droop", "rating set", "switching device"];

struct RawReader<'a> {
    lines: PsseLines<'a>,
    case: Case,
    /// Whether `Q` has ended the data.
    has_quit: bool,
    /// The comment on the record that ended the last section, in lower case.
    last_comment: String,
}

pub fn read(source: &Arc<Source>) -> Result<Case> {
    let mut lines = PsseLines::new(source);
    let header = lines.next_nonempty()?;
    let title = lines.clone();
    let header =
        lines.next_text().and(lines.next_text()).and(header).ok_or_else(|| lines.truncated_within("its header"))?;
    let header = NamedFields::new(header, HEADER.split(' '));
    let has_system_data = skip_system_wide_data(&mut lines)?;
    let read_as = |version| RawReader::read(&header, lines.clone(), version);
    let case = match header.whole("REV", Some(0))? {
        version if VERSIONS.contains(&version) => read_as(version),
        named => read_by_trial(likely_versions(lines.clone().next_nonempty()?, has_system_data), named, &read_as),
    };
    case.map_err(|error| match bus_in_title(title) {
        Some(line) => {
            error.help(format!("line {line} was taken as a title; a RAW file has two lines of title after its first"))
        }
        None if header.text("IC") == "1" => {
            error.help("with IC = 1 this file only changes another case; give the whole case")
        }
        None => error,
    })
}

/// Skips the section of system-wide data, whose records begin with a word. Returns whether there is such a section.
fn skip_system_wide_data(lines: &mut PsseLines) -> Result<bool> {
    let mut ahead = lines.clone();
    while let Some(record) = ahead.next_nonempty()? {
        if record.text(0) == "0" {
            *lines = ahead;
            return Ok(true);
        } else if !record.text(0).starts_with(char::is_alphabetic) {
            break;
        }
    }
    Ok(false)
}

/// The number of a title line that looks like the record of a bus, if there is one.
fn bus_in_title(mut lines: PsseLines) -> Option<usize> {
    let looks_like_bus =
        |line: Fields| line.all.len() > 3 && [0, 2].iter().all(|&at| line.all[at].as_number().is_some());
    (0..2).find_map(|_| looks_like_bus(lines.next_fields().ok()??).then_some(lines.number))
}

/// The versions to try: one for each layout that the first bus fits. The order matters, since the versions listed first
/// fail on a file of a version listed later, but not the other way round.
fn likely_versions(first_bus: Option<Fields>, has_system_data: bool) -> &'static [i64] {
    match first_bus.as_ref().map_or(&[][..], |bus| &bus.all) {
        _ if has_system_data => &[36, 35, 34],
        [_, second, ..] if !second.is_quoted && second.as_number().is_some() => &[23],
        fields if (10..=12).contains(&fields.len()) => &[30, 26, 33],
        _ => &[33, 35, 34, 30],
    }
}

/// Tries each of the `versions`, for a file whose `named` version is 0 or is not known.
fn read_by_trial(versions: &[i64], named: i64, read_as: &dyn Fn(i64) -> Result<Case>) -> Result<Case> {
    let which = if named == 0 { "names no version".into() } else { format!("is of version {named}") };
    let is_whole = |case: &Case| !case.generators.is_empty() && (case.buses.len() == 1 || !case.branches.is_empty());
    for &version in versions {
        if let Some(mut case) = read_as(version).ok().filter(is_whole) {
            case.remarks.push(format!("the RAW file {which}, and is read as version {version}, which its records fit"));
            return Ok(case);
        }
    }
    let [first, last] = [VERSIONS.start(), VERSIONS.end()];
    let help = format!(
        "the file {which}, and was read as version {}; give one from {first} to {last} as the third figure of its first line",
        versions[0]
    );
    Err(read_as(versions[0])
        .err()
        .unwrap_or(Error::input("the case has no generator or no branch in service"))
        .help(help))
}

impl<'a> RawReader<'a> {
    fn read(header: &NamedFields, lines: PsseLines<'a>, version: i64) -> Result<Case> {
        let mut reader =
            Self { lines, case: power_flow::empty_case(header)?, has_quit: false, last_comment: String::new() };
        let mut may_end = false;
        for section in SECTIONS.iter().filter(|section| section.versions.contains(&version)) {
            may_end |= section.kind == RecordKind::Area;
            if may_end && reader.lines.clone().next_nonempty()?.is_none() {
                break;
            }
            let next = reader.last_comment.split_once("begin").map(|(_, next)| next);
            if !OPTIONAL_SECTIONS.contains(&section.name) || next.is_none_or(|next| next.contains(section.name)) {
                reader.section(section)?;
            }
        }
        Ok(reader.case)
    }

    fn section(&mut self, section: &RawSection) -> Result<()> {
        let within = format!("its {} data", section.name);
        while !self.has_quit {
            let line = self.lines.next_nonempty()?.ok_or_else(|| self.lines.truncated_within(&within))?;
            // Some records have further lines that begin with 0.
            let is_alone = line.all.get(1).is_none_or(|next| next.as_number().is_none() && !next.is_quoted);
            match line.text(0) {
                "0" if is_alone => {
                    self.last_comment = line.comment.unwrap_or("").to_lowercase();
                    break;
                }
                "Q" | "q" if is_alone => self.has_quit = true,
                _ if self.lines.clone().next_nonempty().is_ok_and(|next| next.is_none()) => {
                    return Err(self.lines.truncated_within(&within));
                }
                _ => {
                    let record = self.record(section, line)?;
                    power_flow::add(&mut self.case, section.kind, section.name, &record)?;
                }
            }
        }
        Ok(())
    }

    /// Reads a record that begins with the line `first`, and takes any further lines that belong to it.
    fn record(&mut self, section: &RawSection, first: Fields<'a>) -> Result<NamedFields<'a>> {
        let is_unnamed = section.kind == RecordKind::Branch
            && section.fields.contains("NAME")
            && first.all.get(6).is_some_and(|field| !field.is_quoted && field.as_number().is_some());
        let fields = if is_unnamed { UNNAMED_BRANCH } else { section.fields };
        let mut record = NamedFields::new(first, fields.split_whitespace()).checked()?;
        if section.kind == RecordKind::Transformer {
            for fields in &TRANSFORMER_LINES[..=power_flow::windings(&record)?] {
                let line = self.lines.next_fields()?.ok_or_else(|| self.lines.truncated_within("a transformer"))?;
                record.append(NamedFields::new(line, fields.split(' ')).checked()?);
            }
        }
        Ok(record)
    }
}
