//! Reads PSS/E's RAW format. The names of the fields are those of its manual.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::case::{Case, CaseBranch, CaseBus, CaseGenerator, count};
use super::fields::{Fields, PsseLines};
use super::transformer::{self, bus_at};
use crate::error::{Result, Source};

const VERSIONS: RangeInclusive<i64> = 32..=35;

/// Those after the areas: what each holds, and whether that would bear on a frequency.
const LATER_SECTIONS: [(&str, bool); 13] = [
    ("two-terminal DC", true),
    ("VSC DC", true),
    ("impedance correction", true),
    ("multi-terminal DC", true),
    ("multi-section line", false),
    ("zone", false),
    ("inter-area transfer", false),
    ("owner", false),
    ("FACTS", true),
    ("switched shunt", false),
    ("GNE", true),
    ("induction machine", true),
    ("substation", true),
];

struct RawReader<'a> {
    lines: PsseLines<'a>,
    version: i64,
    case: Case,
    /// Whether `Q` has ended the data.
    has_quit: bool,
    /// On the record that ended the last section.
    last_comment: &'a str,
}

pub fn read(source: &Arc<Source>) -> Result<Case> {
    let mut reader = RawReader::past_header(PsseLines::new(source))?;
    reader.skip_system_wide_data()?;
    reader.section("bus", RawReader::add_bus)?;
    reader.section("load", RawReader::add_load)?;
    reader.section("fixed shunt", RawReader::add_shunt)?;
    reader.section("generator", RawReader::add_generator)?;
    reader.section("branch", RawReader::add_line)?;
    // Other programs write version 34 without this section.
    if reader.version >= 34 && !reader.last_comment.to_uppercase().contains("BEGIN TRANSFORMER") {
        reader.section("switching device", RawReader::add_switch)?;
    }
    reader.section("transformer", |reader, first| transformer::add(&mut reader.case, first, &mut reader.lines))?;
    for (name, matters) in [("area", false)].into_iter().chain(LATER_SECTIONS) {
        if reader.lines.clone().next_filled()?.is_none() {
            break;
        }
        reader.section(name, |reader, record| {
            if name == "area" {
                reader.case.area_names.insert(record.whole(0, "the area's number", None)?, record.text(4).into());
            } else if matters {
                count(&mut reader.case.omissions.not_modelled, &format!("lines of {name} data"));
            }
            Ok(())
        })?;
    }
    Ok(reader.case)
}

impl<'a> RawReader<'a> {
    fn past_header(mut lines: PsseLines<'a>) -> Result<Self> {
        let header = lines.next_filled()?;
        let titles = lines.next_text().and(lines.next_text());
        let header = titles.and(header).ok_or_else(|| lines.cut_off("its header"))?;
        if header.whole(0, "IC, the first figure of a RAW file,", Some(0))? != 0 {
            return Err(header.error(0, "this file only changes another case").help("save the whole case"));
        }
        let version = header.whole(2, "REV", Some(0))?;
        if !VERSIONS.contains(&version) {
            let which = if version == 0 { "names no version".into() } else { format!("is of version {version}") };
            return Err(header.error(2, format!("this RAW file {which}")).help("save it as version 32, 33, 34 or 35"));
        }
        let base_power = header.number(1, "SBASE", Some(100.0))?;
        if base_power <= 0.0 {
            return Err(header.error(1, "SBASE must be above zero"));
        }
        let frequency = Some(header.number(5, "BASFRQ", Some(0.0))?).filter(|&frequency| frequency > 0.0);

        Ok(Self { lines, version, case: Case::new(base_power, frequency), has_quit: false, last_comment: "" })
    }

    /// Its records begin with a word. Not every file has it.
    fn skip_system_wide_data(&mut self) -> Result<()> {
        let mut ahead = self.lines.clone();
        while let Some(record) = ahead.next_filled()? {
            if record.text(0) == "0" {
                self.lines = ahead;
                break;
            } else if !record.text(0).starts_with(char::is_alphabetic) {
                break;
            }
        }
        Ok(())
    }

    fn section(&mut self, name: &str, take: impl Fn(&mut Self, Fields<'a>) -> Result<()>) -> Result<()> {
        while !self.has_quit {
            let record = self.lines.next_filled()?.ok_or_else(|| self.lines.cut_off(&format!("its {name} data")))?;
            // Some records have further lines that begin with 0.
            let is_alone = record.all.get(1).is_none_or(|next| next.as_number().is_none() && !next.is_quoted);
            match record.text(0) {
                "0" if is_alone => {
                    self.last_comment = record.comment.unwrap_or("");
                    break;
                }
                "Q" | "q" if is_alone => self.has_quit = true,
                _ if self.lines.clone().next_filled().is_ok_and(|next| next.is_none()) => {
                    return Err(self.lines.cut_off(&format!("its {name} data")));
                }
                _ => take(self, record)?,
            }
        }
        Ok(())
    }

    fn add_bus(&mut self, record: Fields) -> Result<()> {
        let record = record.numeric_but_for(|index| index == 1)?;
        let bus = CaseBus {
            number: record.whole(0, "the bus number", None)?.abs(),
            name: record.text(1).into(),
            base_kv: record.number(2, "BASKV", Some(0.0))?,
            area: record.whole(4, "AREA", Some(1))?,
            voltage: record.number(7, "VM", Some(1.0))?,
            angle: record.number(8, "VA", Some(0.0))?,
            load: 0.0,
        };
        let is_in_service = record.code(3, "IDE", [1, 4])? != 4;
        self.case.add_bus(bus, is_in_service).ok_or_else(|| record.error(0, "this bus is listed twice"))
    }

    fn add_load(&mut self, record: Fields) -> Result<()> {
        let record = record.numeric_but_for(|index| index == 1 || index >= 17)?;
        let is_in_service = record.code(2, "STATUS", [0, 1])? == 1;
        let Some(bus) = bus_at(&self.case, &record, 0)?.filter(|_| is_in_service) else {
            count(&mut self.case.omissions.out_of_service, "loads");
            return Ok(());
        };
        let (bus, part) = (&mut self.case.buses[bus], |index, name| record.number(index, name, Some(0.0)));
        bus.load += part(5, "PL")? + part(7, "IP")? * bus.voltage + part(9, "YP")? * bus.voltage.powi(2);
        if self.version >= 34 && part(16, "DGENF")? != 0.0 {
            bus.load -= part(14, "DGENP")?;
        }
        Ok(())
    }

    fn add_shunt(&mut self, record: Fields) -> Result<()> {
        let record = record.numeric_but_for(|index| index == 1)?;
        if let (Some(bus), 1) = (bus_at(&self.case, &record, 0)?, record.code(2, "STATUS", [0, 1])?) {
            let bus = &mut self.case.buses[bus];
            bus.load += record.number(3, "GL", Some(0.0))? * bus.voltage.powi(2);
        }
        Ok(())
    }

    fn add_generator(&mut self, record: Fields) -> Result<()> {
        let record = record.numeric_but_for(|index| index == 1)?;
        // Version 35 has NREG before MBASE.
        let base = if self.version >= 35 { 9 } else { 8 };
        let generator = CaseGenerator {
            bus: 0,
            id: record.identifier(1),
            output: record.number(2, "PG", Some(0.0))?,
            base_power: record.number(base, "MBASE", Some(self.case.base_power))?,
            source_reactance: record.number(base + 2, "ZX", Some(1.0))?,
            step_up_reactance: record.number(base + 4, "XT", Some(0.0))?,
            most_output: record.number(base + 8, "PT", Some(f64::INFINITY))?,
            is_converter: record.number(if self.version >= 35 { 28 } else { 26 }, "WMOD", Some(0.0))? != 0.0,
        };
        let is_in_service = record.code(base + 6, "STAT", [0, 1])? == 1;
        let bus = bus_at(&self.case, &record, 0)?.filter(|_| is_in_service);
        let twin = |other: &CaseGenerator| Some(other.bus) == bus && other.id == generator.id;
        if self.case.generators.iter().any(twin) {
            return Err(record.error(1, "this generator is listed twice"));
        }
        self.case.add_generator(record.whole(0, "the bus number", None)?.abs(), bus, generator);
        Ok(())
    }

    fn add_line(&mut self, record: Fields) -> Result<()> {
        // From version 34 on, a name and twelve ratings stand in place of three ratings.
        let is_named =
            self.version >= 34 && record.all.get(6).is_none_or(|field| field.is_quoted || field.as_number().is_none());
        let record = record.numeric_but_for(|index| index == 2 || is_named && index == 6)?;
        let line = CaseBranch::line(record.number(3, "R", Some(0.0))?, record.number(4, "X", None)?);
        self.add_branch(&record, if is_named { 23 } else { 13 }, line)
    }

    fn add_switch(&mut self, record: Fields) -> Result<()> {
        let record = record.numeric_but_for(|index| index == 2 || index >= 20)?;
        self.add_branch(&record, 16, CaseBranch::line(0.0, record.number(3, "X", Some(1e-4))?))
    }

    fn add_branch(&mut self, record: &Fields, status: usize, branch: CaseBranch) -> Result<()> {
        let ends = [bus_at(&self.case, record, 0)?, bus_at(&self.case, record, 1)?];
        // 2 is a switch that is stuck closed.
        self.case.add_branch(ends, record.code(status, "STAT", [0, 2])? != 0, branch);
        Ok(())
    }
}
