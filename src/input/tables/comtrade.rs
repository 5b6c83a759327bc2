//! Reads COMTRADE, in which relays and disturbance recorders save their samples (IEEE C37.111 of 1991, 1999 and 2013).

use super::arrays::NumberType;
use super::sheet::{Sheet, check_cells};
use crate::error::{Place, Result};
use crate::input::source::text_of;

/// A sample begins with its number and its time stamp, which have four bytes each in a binary file.
const LEADING_BYTES: usize = 8;
/// A text file writes this for a missing value, or leaves the field empty.
const MISSING_IN_TEXT: f64 = 99_999.0;

struct Configuration {
    headings: Vec<String>,
    /// The factor and the offset of each analogue channel, which give values on the transformer's primary side.
    scales: Vec<[f64; 2]>,
    digital_channels: usize,
    /// Each sampling rate in Hz, with the number of its last sample. With no rate, the time stamps count.
    rates: Vec<[f64; 2]>,
    /// The type of the analogue values, or `None` if the samples are text.
    number_type: Option<NumberType>,
    /// The unit of the time stamps, in seconds.
    stamp_unit: f64,
}

/// The configuration and the samples of a `.cff` file, which has both. Returns `None` for any other file.
pub fn split_combined(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let after_mark = |kind: &str| {
        let mark = format!("--- file type: {kind}");
        let start = bytes.windows(mark.len()).position(|window| window.eq_ignore_ascii_case(mark.as_bytes()))?;
        Some(start + bytes[start..].iter().position(|&byte| byte == b'\n')? + 1)
    };
    bytes.get(..32)?.windows(3).any(|window| window == b"---").then_some(())?;
    let (configuration, data) = (after_mark("CFG")?, after_mark("DAT")?);
    Some((bytes.get(configuration..data)?, &bytes[data..]))
}

pub fn as_sheet(configuration: Vec<u8>, data: &[u8], name: &str) -> Result<Sheet> {
    let configuration = Configuration::read(configuration, name)?;
    let Configuration { headings, scales, rates, stamp_unit, .. } = &configuration;
    let mut rows = match configuration.number_type {
        Some(number_type) => configuration.binary_rows(data, number_type, name)?,
        None => configuration.text_rows(data, name)?,
    };
    let mut time = 0.0;
    for (number, row) in (1u32..).zip(rows.chunks_mut(headings.len())) {
        let rate = rates.iter().find(|[_, last]| f64::from(number) <= *last).or(rates.last());
        time = rate.map_or(row[0] * stamp_unit, |[rate, _]| if number == 1 { 0.0 } else { time + rate.recip() });
        row[0] = time;
        row[1..].iter_mut().zip(scales).for_each(|(value, [factor, offset])| *value = factor * *value + offset);
    }
    Sheet::of_numbers(name, headings, rows.len() / headings.len(), &|row, column| rows[row * headings.len() + column])
}

impl Configuration {
    fn read(bytes: Vec<u8>, name: &str) -> Result<Self> {
        let source = text_of(bytes, name)?;
        let (mut lines, offset) = (source.text.split_inclusive('\n'), std::cell::Cell::new([0, 0]));
        let mut next = || {
            let (line, [_, start]) = (lines.next().unwrap_or_default(), offset.get());
            offset.set([start, start + line.len()]);
            Vec::from_iter(line.split(',').map(str::trim))
        };
        let flaw = |what: &str| {
            let place = Place::within(&source, offset.get()[0]);
            place.error(format!("COMTRADE has {what} here, which cannot be read")).help("export the record again")
        };
        let number =
            |fields: &[&str], index: usize| fields.get(index)?.parse::<f64>().ok().filter(|number| number.is_finite());
        next();
        let counts = next();
        let count = |index: usize| {
            counts.get(index)?.trim_end_matches(['A', 'D', 'a', 'd']).parse::<u16>().ok().map(usize::from)
        };
        let (analogue, digital) = count(1).zip(count(2)).ok_or_else(|| flaw("the counts of channels"))?;
        let (mut channels, mut scales) = (Vec::new(), Vec::new());
        for _ in 0..analogue {
            let fields = next();
            let (factor, offset) =
                number(&fields, 5).zip(number(&fields, 6)).ok_or_else(|| flaw("an analogue channel"))?;
            let is_secondary = fields.get(12).is_some_and(|side| side.eq_ignore_ascii_case("s"));
            let turns = number(&fields, 10).zip(number(&fields, 11)).map(|(primary, secondary)| primary / secondary);
            let ratio = turns.filter(|ratio| is_secondary && ratio.is_normal()).unwrap_or(1.0);
            scales.push([ratio * factor, ratio * offset]);
            channels.push([fields[1], fields[2], fields[4]]);
        }
        for _ in 0..digital {
            channels.push([*next().get(1).ok_or_else(|| flaw("a digital channel"))?, "", ""]);
        }
        next();
        let rate_count = next()[0].parse::<u16>().map_err(|_| flaw("the number of sampling rates"))?;
        let mut rates = Vec::new();
        for _ in 0..rate_count.max(1) {
            let fields = next();
            let (rate, last) = number(&fields, 0).zip(number(&fields, 1)).ok_or_else(|| flaw("a sampling rate"))?;
            rates.extend((rate > 0.0).then_some([rate, last]));
        }
        let has_nanoseconds =
            next().last().and_then(|time| time.split_once('.')).is_some_and(|(_, fraction)| fraction.len() > 6);
        next();
        let number_type = match &*next()[0].to_uppercase() {
            "ASCII" => None,
            "BINARY" => Some(('i', 2)),
            "BINARY32" => Some(('i', 4)),
            "FLOAT32" => Some(('f', 4)),
            _ => return Err(flaw("the type of the data file")),
        };
        Ok(Self {
            headings: headings(&channels),
            scales,
            digital_channels: digital,
            rates,
            number_type: number_type.map(|(kind, size)| NumberType { kind, size, is_big_endian: false }),
            stamp_unit: number(&next(), 0).filter(|&factor| factor > 0.0).unwrap_or(1.0)
                * if has_nanoseconds { 1e-9 } else { 1e-6 },
        })
    }

    /// Each row has the time stamp and then the channels, not yet scaled.
    fn text_rows(&self, data: &[u8], name: &str) -> Result<Vec<f64>> {
        let sheet = Sheet::plain(name.into(), text_of(data.into(), name)?.text.replace('\u{1a}', ""));
        check_cells(name, sheet.rows().count(), self.headings.len())?;
        let mut rows = Vec::new();
        for row in sheet.rows() {
            for column in 1..=self.headings.len() {
                let cell = Some(row.cell(column)).filter(|cell| !cell.is_empty());
                let value = cell.map_or(Ok(f64::NAN), |cell| sheet.required_number(cell, &row.place))?;
                rows.push(if column > 1 && value == MISSING_IN_TEXT { f64::NAN } else { value });
            }
        }
        Ok(rows)
    }

    fn binary_rows(&self, data: &[u8], number_type: NumberType, name: &str) -> Result<Vec<f64>> {
        let first_digital = LEADING_BYTES + self.scales.len() * number_type.size;
        let samples = data.chunks_exact(first_digital + 2 * self.digital_channels.div_ceil(16));
        check_cells(name, samples.len(), self.headings.len())?;
        // The most negative integer stands for a missing value.
        let missing = (number_type.kind == 'i').then(|| -(2f64.powi(8 * number_type.size as i32 - 1)));
        let mut rows = Vec::new();
        for sample in samples {
            rows.push(u32::from_le_bytes([sample[4], sample[5], sample[6], sample[7]]).into());
            let values = number_type.any_numbers(&sample[LEADING_BYTES..], self.scales.len()).unwrap_or_default();
            rows.extend(values.into_iter().map(|value| if Some(value) == missing { f64::NAN } else { value }));
            rows.extend(
                (0..self.digital_channels).map(|bit| f64::from(sample[first_digital + bit / 8] >> (bit % 8) & 1)),
            );
        }
        Ok(rows)
    }
}

/// Each channel has its identifier, its phase and its unit. Channels with one identifier are told apart by their
/// phases, or else by their numbers.
fn headings(channels: &[[&str; 3]]) -> Vec<String> {
    let mut counts = std::collections::HashMap::<_, usize>::new();
    for &[identifier, phase, _] in channels {
        [(identifier, None), (identifier, Some(phase))]
            .into_iter()
            .for_each(|key| *counts.entry(key).or_default() += 1);
    }
    let heading = |(number, &[identifier, phase, unit]): (usize, &[&str; 3])| {
        let name = match [None, Some(phase)].map(|phase| counts[&(identifier, phase)]) {
            [1, _] => identifier.into(),
            [_, 1] => format!("{identifier} {phase}"),
            _ => format!("{identifier} {number}"),
        };
        if unit.is_empty() { name } else { format!("{name} ({unit})") }
    };
    ["time (s)".into()].into_iter().chain((1..).zip(channels).map(heading)).collect()
}
