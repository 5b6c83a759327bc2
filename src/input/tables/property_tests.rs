//! However a table spells its numbers and times, they are read as they were meant, or refused.

use chrono::{DateTime, FixedOffset, NaiveDate, TimeDelta};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::headings::POWER;
use super::records::Records;
use super::times::{Span, times};
use super::workbook::sheets;
use crate::error::Result;

fn records(text: &str) -> Result<Records> {
    Records::first_of(sheets(text.into(), "table", None)?, &["time"])
}

fn times_of(stamps: impl Iterator<Item = String>) -> Result<Vec<f64>> {
    let rows: String = stamps.map(|stamp| format!("{stamp};1\n")).collect();
    times(&records(&format!("time;a\n{rows}"))?, Span::Hours)
}

const SURE_FORMS: [&str; 14] = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%dT%H:%M:%S%.3f%:z",
    "%Y-%m-%d %H:%M:%S %z",
    "%Y/%m/%d %I:%M:%S %p",
    "%Y%m%d%H%M%S",
    "%Y%m%d%H%M%S%3f",
    "%Y%m%dT%H%M%S",
    "%d.%m.%Y %H:%M:%S - 01.01.2000 00:00",
    "%d %b %Y %H:%M:%S UTC",
    "%B %d, %Y %H:%M:%S",
    "%s",
    "%s%3f",
    "%s%6f",
];
const DOUBTFUL_FORMS: [&str; 3] = ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"];

proptest! {
    #![proptest_config(Config { cases: 500, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn times_are_read_as_they_were_meant(
        start in 1_100_000_000..1_890_000_000i64,
        mut seconds in prop::collection::vec(1..4_000_000i64, 1..6),
        offset in -11..12i32,
        form in select([&SURE_FORMS[..], &DOUBTFUL_FORMS].concat()),
    ) {
        seconds.push(0);
        seconds.sort_unstable();
        let zone = FixedOffset::east_opt(1800 * offset).unwrap();
        let stamp = |after: &i64| DateTime::from_timestamp(start + after, 0).unwrap().with_timezone(&zone).format(form).to_string();
        match times_of(seconds.iter().map(stamp)) {
            Ok(read) => prop_assert!(read.iter().zip(&seconds).all(|(read, &meant)| (read - meant as f64).abs() < 1e-6)),
            Err(error) => prop_assert!(DOUBTFUL_FORMS.contains(&form) && error.message().contains("either way round"), "{error}"),
        }
    }

    #[test]
    fn local_times_run_on_through_both_changes_of_the_clocks(minutes in select(vec![5, 15, 30, 60]), before in 2..30i32) {
        let winter = |month, day| NaiveDate::from_ymd_opt(2024, month, day).unwrap().and_hms_opt(2, 0, 0).unwrap();
        let (step, summer) = (TimeDelta::minutes(minutes), winter(3, 31)..winter(10, 27));
        let around = |change| (-before..30).map(move |row| change + step * row);
        let timestamps: Vec<_> = around(summer.start).chain(around(summer.end)).collect();
        let local = timestamps.iter().map(|time| (*time + TimeDelta::hours(summer.contains(time).into())).to_string());
        let meant: Vec<f64> = timestamps.iter().map(|&time| (time - timestamps[0]).as_seconds_f64()).collect();
        prop_assert_eq!(times_of(local).unwrap(), meant);
    }

    #[test]
    fn numbers_are_read_as_they_were_meant(
        thousandths in prop::collection::vec(prop::option::of(-2_000_000..2_000_000i32), 1..8),
        (delimiter, mark) in select(vec![(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" | ", ".")]),
        (heading, factor) in select(vec![("a", 1.0), ("A (kW)", 1e-3), ("a_kw", 1e-3), (" a in GW ", 1e3), ("a [MW]", 1.0)]),
        (title, newline) in (select(vec!["", "\u{feff}", "Our loads\n\n"]), select(vec!["\n", "\r\n", "\r", "\n\n"])),
        missing in select(vec!["N/A", "nan", "-"]),
    ) {
        let values: Vec<Option<f64>> = thousandths.iter().map(|value| value.map(|value| f64::from(value) / 1e3)).collect();
        let cell = |value: &Option<f64>| value.map_or(missing.into(), |value| value.to_string().replace('.', mark));
        let rows: String = values.iter().map(|value| format!("0{delimiter}{}\n", cell(value))).collect();
        let records = records(&format!("{title}time{delimiter}{heading}\n{rows}").replace('\n', newline)).unwrap();
        let column = records.column(&["a"]).unwrap();
        match records.rows().map(|row| records.converted(&row, column, POWER)).collect::<Result<Vec<_>>>() {
            Ok(read) => prop_assert_eq!(read, Vec::from_iter(values.iter().map(|value| value.map(|value| value * factor)))),
            Err(error) => prop_assert!(delimiter != "," && error.message().contains("is ambiguous"), "{error}"),
        }
    }
}
