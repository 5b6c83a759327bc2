//! Numbers as people read them. Files keep every digit.

pub const MISSING: &str = "–";

/// Four significant digits, for what is exact or measured without noise.
pub fn figure(value: f64) -> String {
    significant(value, 4)
}

/// Three significant digits.
pub fn rough(value: f64) -> String {
    significant(value, 3)
}

/// Seven significant digits, for what the user has given, such as a time, and for the ticks of an axis.
pub fn in_full(value: f64) -> String {
    significant(value, 7)
}

/// The power of ten of the last digit that an interval supports: that of its first digit, or of its second after a 1.
fn last_place(interval: f64) -> i32 {
    (interval / 2.0).log10().floor() as i32
}

/// The `value` with only the digits that its `interval` supports, and at most four.
pub fn supported(value: f64, interval: f64) -> String {
    match interval.is_normal() && value.is_normal() {
        true => significant(value, (value.abs().log10().floor() as i32 - last_place(interval) + 1).clamp(1, 4)),
        false => figure(value),
    }
}

/// As in `3,250 ± 90`. An interval that is zero, round-off or not known is left out.
pub fn with_interval(value: f64, interval: f64) -> String {
    if !(interval.is_normal() && interval > 1e-9 * value.abs()) {
        return figure(value);
    }
    match -last_place(interval) {
        // Both keep their final zeros, so that they end in the same place.
        decimals @ 1..=4 if value.abs() < 1000.0 => format!("{value:.0$} ± {interval:.0$}", decimals as usize),
        _ => format!("{} ± {}", supported(value, interval), supported(interval, interval)),
    }
}

/// A value and the ends of its interval, each with the digits that the interval supports.
pub fn with_ends(value: f64, [low, high]: [f64; 2]) -> [String; 3] {
    [value, low, high].map(|value| supported(value, (high - low) / 2.0))
}

/// A relative change and its interval, both given as shares, as in `+119 ± 6 %`.
pub fn change_with_interval(share: f64, interval: f64) -> String {
    format!("{}{} %", if share > 0.0 { "+" } else { "" }, with_interval(100.0 * share, 100.0 * interval))
}

fn significant(value: f64, digits: i32) -> String {
    let size = value.abs();
    if !value.is_finite() {
        return MISSING.into();
    }
    if size == 0.0 {
        return "0".into();
    }
    if !(1e-4..1e10).contains(&size) {
        let text = format!("{value:.0$e}", digits as usize - 1);
        let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
        return format!("{}e{exponent}", mantissa.trim_end_matches('0').trim_end_matches('.'));
    }
    let decimals = digits - 1 - size.log10().floor() as i32;
    let step = 10f64.powi((-decimals).max(0));
    let text =
        format!("{:.1$}", if decimals < 0 { (size / step).round() * step } else { size }, decimals.max(0) as usize);
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let fraction = fraction.trim_end_matches('0');
    let sign = if value < 0.0 { "-" } else { "" };
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{sign}{}{point}{fraction}", grouped(whole))
}

pub fn count(value: u64) -> String {
    grouped(&value.to_string())
}

/// As in `1 link` and `2 links`.
pub fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

fn grouped(digits: &str) -> String {
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub fn bytes(value: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let (size, unit) = units.into_iter().find(|&(size, _)| value >= size).unwrap_or((1.0, "B"));
    format!("{} {unit}", rough(value / size))
}

/// A duration in the largest unit of which it has two or more.
pub fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (size, unit) = units.into_iter().find(|&(size, _)| seconds >= 2.0 * size).unwrap_or((1.0, "s"));
    format!("{} {unit}", count((seconds / size).round().max(1.0) as u64))
}

/// The change from `reference` to `value`, as in `+0.25 %`.
pub fn change(value: f64, reference: f64) -> String {
    let percent = if value == reference { 0.0 } else { 100.0 * (value - reference) / reference.abs() };
    match percent.abs() {
        size if !size.is_finite() => MISSING.into(),
        size if size < 0.005 => "0.00 %".into(),
        size if size < 0.995 => format!("{percent:+.2} %"),
        size if size < 9.95 => format!("{percent:+.1} %"),
        size if size < 1000.0 => format!("{percent:+.0} %"),
        _ => format!("{} times", rough(value / reference)),
    }
}

/// As in `0.25 % above the bound of 2,700`.
pub fn against(value: f64, reference: f64, what: &str) -> String {
    let change = change(value, reference);
    let reference = figure(reference);
    match (change.strip_prefix('+'), change.strip_prefix('-')) {
        (Some(size), _) => format!("{size} above {what} of {reference}"),
        (_, Some(size)) => format!("{size} below {what} of {reference}"),
        _ if change == MISSING => format!("{what} is {reference}"),
        _ if change.ends_with("times") => format!("{change} {what} of {reference}"),
        _ => format!("at {what} of {reference}"),
    }
}

pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_leading_digits() {
        let shown = [377.957_101, 4_600_000.6, -0.000_921_196_6, 2700.0, 1.5e-7, 0.0, f64::NAN].map(figure);
        assert_eq!(shown, ["378", "4,600,000", "-0.0009212", "2,700", "1.5e-7", "0", "–"]);
        assert_eq!(against(2727.0, 2700.0, "the bound"), "1.0 % above the bound of 2,700");
        assert_eq!(bytes(4_000.0), "4 kB");
    }

    #[test]
    fn a_measured_number_keeps_the_digits_that_its_interval_supports() {
        let shown = [(118.73, 5.59), (34_197.8, 1_678.0), (0.051_23, 0.000_93), (2.5, 0.0), (0.04, 0.7), (0.39, 0.018)];
        let shown = shown.map(|(value, interval)| with_interval(value, interval));
        assert_eq!(shown, ["119 ± 6", "34,200 ± 1,700", "0.0512 ± 0.0009", "2.5", "0.0 ± 0.7", "0.390 ± 0.018"]);
    }
}
