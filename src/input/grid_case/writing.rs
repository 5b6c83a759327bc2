//! The network file of a reduced case, with a comment on where each figure comes from.

use super::case::Case;
use super::governor::Drive;
use super::grouping::Grouping;
use super::machines::Machine;
use super::microgrids::ImportedMicrogrid;
use super::options::MicrogridPer;
use super::reduction::{Reduction, SWING_DECAY, SharedStep};
use super::remarks::{Provenance, generators};
use super::response::{TYPICAL_DROOP, TYPICAL_LAGS, TurbineResponse};
use super::units::ImportedUnit;
use crate::model::{STRONGEST_EACH, strongest_lines};

/// The standard deviation of a microgrid's load, as a share of its base power.
const LOAD_NOISE: f64 = 0.002;
/// A drifting microgrid's unit gets this lead, in seconds, since an integral controller alone cannot stop the drift.
const LEAD_AGAINST_DRIFT: f64 = 1.0;
/// A microgrid's share of a load step that is smaller than this goes to the other microgrids.
const LEAST_SHARE: f64 = 1e-4;
/// If more than this share of a network is guessed, every report on it has a caveat.
const CAVEAT_THRESHOLD: f64 = 0.1;

pub struct ReducedCase<'a> {
    pub title: &'a str,
    /// The names of the case's files.
    pub files: &'a [String],
    pub case: &'a Case,
    pub frequency: f64,
    pub microgrids: &'a [ImportedMicrogrid<'a>],
    pub provenance: &'a Provenance,
    pub grouping: &'a Grouping,
    pub reduction: &'a Reduction,
    pub remarks: &'a [String],
}

impl ReducedCase<'_> {
    pub fn to_toml(&self) -> String {
        let mut text = CommentedToml::default();
        self.write_opening(&mut text);
        self.reduction.steps.iter().for_each(|step| self.write_step(&mut text, step));
        text.line("");
        text.paragraph(&format!(
            "No case gives a cost or a noise. So `load_std` is {} % of `base_power`, and `state_weights` count a frequency as \
             the MW that it would draw at a droop of {TYPICAL_DROOP}. Change them to suit, and add a [risk] for a bound.",
            100.0 * LOAD_NOISE
        ));
        (0..self.grouping.groups.len()).for_each(|microgrid| self.write_microgrid(&mut text, microgrid));
        self.write_lines(&mut text);
        text.0
    }

    fn pair(&self, ends: [usize; 2]) -> String {
        format!("[{}]", ends.map(|end| quoted(&self.grouping.names[end])).join(", "))
    }

    fn members(&self, microgrid: usize) -> impl Iterator<Item = &Machine> + Clone {
        self.microgrids[microgrid].members.iter().copied()
    }

    fn write_opening(&self, text: &mut CommentedToml) {
        let per = match self.grouping.per {
            MicrogridPer::Generator => "generator",
            MicrogridPer::Area => "area that has generators",
            MicrogridPer::Groups(_) => "group of generators that swing together",
        };
        text.line(&format!("# {}", self.provenance.sentence));
        text.paragraph(&format!(
            "Imported from {}, with a microgrid for each {per}. In service: buses × {}, branches × {}, generators × {}.",
            self.files.join(" and "),
            self.case.buses.iter().filter(|bus| bus.number != 0).count(),
            self.case.branches.len(),
            self.case.generators.len(),
        ));
        for remark in self.remarks {
            text.paragraph(&format!("- {remark}"));
        }
        text.line(&format!("format = 1\nname = {}", quoted(self.title)));
        if self.provenance.guessed > CAVEAT_THRESHOLD {
            let caveat = format!("This network was imported. {}", self.provenance.sentence);
            text.line(&format!("caveat = {}", quoted(&caveat)));
        }
    }

    fn write_step(&self, text: &mut CommentedToml, SharedStep { step, shares, losses }: &SharedStep) {
        text.line("");
        text.paragraph(&format!(
            "{} MW at bus {}, as the branches share it out in the first instant; the AGC takes each share for its own. It adds {:.1} % of itself to their losses.",
            step.size, step.bus, 100.0 * losses + 0.0
        ));
        let shares = || shares.iter().filter(|(_, share)| share.abs() >= LEAST_SHARE);
        let total: f64 = shares().map(|(_, share)| share).sum();
        for &(microgrid, share) in shares() {
            text.line(&format!("[[load_step]]\nmicrogrid = {}", quoted(&self.grouping.names[microgrid])));
            let size = step.size * share / total;
            text.number("at", step.at, "");
            text.number("size", size, "");
            if losses.abs() >= LEAST_SHARE {
                text.number("losses", size * losses, "");
            }
        }
    }

    fn write_microgrid(&self, text: &mut CommentedToml, microgrid: usize) {
        let members = self.members(microgrid);
        let sum = |figure: fn(&Machine) -> f64| members.clone().map(figure).sum::<f64>();
        let (base_power, first) = (sum(|machine| machine.base_power), self.microgrids[microgrid].members[0]);
        let bus = &self.case.buses[first.bus];
        let own_name = match self.grouping.per {
            MicrogridPer::Generator => Some(&bus.name),
            MicrogridPer::Area => self.case.area_names.get(&bus.area),
            MicrogridPer::Groups(_) => None,
        };
        let own_name =
            own_name.filter(|name| !name.is_empty()).map_or(String::new(), |name| format!(", named \"{name}\""));
        text.line("");
        text.paragraph(&format!("Of {}{own_name}.", generators(self.case, members.clone(), usize::MAX)));
        text.line(&format!("[[microgrid]]\nname = {}", quoted(&self.grouping.names[microgrid])));
        let comments = match (&first.origin, members.clone().count()) {
            (Some(origin), 1) => ["MBASE".into(), format!("H of {origin}"), "D, with that of any governor".into()],
            (None, 1) => ["its likely rating", "typical", "typical"].map(String::from),
            _ => [
                "the sum of their bases",
                "the mean of their H, by their bases",
                "likewise of D, with that of the governors",
            ]
            .map(String::from),
        };
        text.number("base_power", base_power, &comments[0]);
        text.number("frequency", self.frequency, "");
        let rotating = rotating_energy(members.clone());
        if rotating > 0.0 {
            text.number("inertia", rotating / base_power, &comments[1]);
            text.number("damping_pu", sum(Machine::total_damping).max(0.0) / base_power, &comments[2]);
        }
        let mut in_island = self.reduction.island_of(microgrid).flat_map(|other| self.members(other));
        let drifts = in_island.all(|machine| machine.stiffness() <= 0.0);
        if drifts {
            text.number("bias_pu", TYPICAL_DROOP.recip(), "typical, so that the AGC sees the frequency");
        }
        text.number("load_std", LOAD_NOISE * base_power, "");
        let weight = (base_power / self.frequency / TYPICAL_DROOP).powi(2);
        text.line(&format!("state_weights = {}", decimals(&[weight, 0.1, 1.0, 1.0])));
        self.write_units(text, microgrid, drifts);
    }

    /// `drifts` says that nothing in the microgrid's island holds the frequency.
    fn write_units(&self, text: &mut CommentedToml, microgrid: usize, drifts: bool) {
        let ImportedMicrogrid { members, units } = &self.microgrids[microgrid];
        if units.is_empty() {
            let (lead, what) = if drifts { (LEAD_AGAINST_DRIFT, "lags and a lead") } else { (0.0, "lags") };
            text.commented_line(
                "[[microgrid.unit]]",
                &format!("no governor; typical {what}, which only the AGC moves"),
            );
            write_turbine(text, &TurbineResponse::of_times(lead, &TYPICAL_LAGS[..2]));
        }
        let total: f64 = units.iter().map(ImportedUnit::rating).sum();
        for (index, unit) in units.iter().enumerate() {
            let mut origin = match unit.error {
                Some(error) => format!("{} governors merged, to within {:.2} %", unit.members.len(), 100.0 * error),
                None => unit.members[0].1.origin.clone(),
            };
            if members.len() > 1 {
                origin += &format!("; of {}", generators(self.case, unit.members.iter().map(|member| member.0), 6));
            }
            text.commented_line("[[microgrid.unit]]", &origin);
            match unit.drive() {
                Drive::Turbine => write_turbine(text, &unit.response),
                Drive::Converter => {
                    text.line(&format!("name = \"converter{}\"", index + 1));
                    write_converter(text, &unit.response);
                }
                Drive::Inverter => {
                    text.line(&format!("kind = \"inverter\"\nfilter_time = {}", decimal(unit.response.lags[0])))
                }
            }
            text.number("base_power", unit.base_power(), "");
            let machines = || unit.members.iter().map(|(machine, _)| machine);
            text.number("output", machines().map(|machine| machine.output).sum(), "");
            if unit.drive() == Drive::Turbine {
                text.number(
                    "inertia_share",
                    machines().map(|machine| machine.energy()).sum::<f64>() / rotating_energy(members.iter().copied()),
                    "",
                );
            }
            if unit.stiffness() > 0.0 {
                text.number("droop_pu", unit.base_power() / unit.stiffness(), "");
            }
            if unit.dead_band() > 0.0 {
                text.number("dead_band_pu", unit.dead_band(), "");
            }
            if units.len() > 1 {
                text.number("share", unit.rating() / total, "of the AGC signal, by its base");
            }
        }
    }

    fn write_lines(&self, text: &mut CommentedToml) {
        if self.reduction.lines.is_empty() {
            return;
        }
        text.line("");
        text.paragraph(&format!(
            "Along each microgrid's {STRONGEST_EACH} strongest lines, and the strongest that join the rest."
        ));
        text.line("[communication]\nlinks = [");
        strongest_lines(&self.reduction.lines, self.grouping.names.len())
            .into_iter()
            .for_each(|ends| text.line(&format!("  {},", self.pair(ends))));
        text.line("]\n");
        text.paragraph(&format!(
            "These lines are what is left of the branches and of each machine's x'd when the buses are eliminated. Their damping \
             is typical: with it, each swing between microgrids dies out at {SWING_DECAY} per second. No line is a real branch, so the \
             trip of one does not show a real outage."
        ));
        for line in &self.reduction.lines {
            let (coefficient, damping) = (decimal(line.coefficient), decimal(line.damping));
            text.line(&format!(
                "[[line]]\nbetween = {}\ncoefficient = {coefficient}\ndamping = {damping}",
                self.pair(line.ends)
            ));
        }
    }
}

/// An inverter's inertia is left out, since its unit brings that inertia.
fn rotating_energy<'a>(machines: impl Iterator<Item = &'a Machine>) -> f64 {
    machines.filter(|machine| !machine.is_inverter()).map(Machine::energy).sum()
}

fn write_transfer(text: &mut CommentedToml, response: &TurbineResponse) {
    let [numerator, droop_numerator, denominator] =
        [&response.agc_numerator, &response.numerator, &response.denominator()]
            .map(|terms| decimals(&terms.highest_first()));
    text.line(&format!("kind = \"transfer\"\nnumerator = {numerator}"));
    if droop_numerator != numerator {
        text.line(&format!("droop_numerator = {droop_numerator}"));
    }
    text.line(&format!("denominator = {denominator}"));
}

/// Writes the converter as a battery if one lag is near enough. A plant's PI controller can make it far from one lag.
fn write_converter(text: &mut CommentedToml, response: &TurbineResponse) {
    match response.as_one_lag() {
        Some(lag) => text.line(&format!("kind = \"battery\"\nconverter_time = {}", decimal(lag))),
        None => write_transfer(text, response),
    }
}

/// Writes the turbine as the plainest kind of unit that has its response.
fn write_turbine(text: &mut CommentedToml, response: &TurbineResponse) {
    let TurbineResponse { numerator, feedback, lags, .. } = response;
    let (lead, last) = (numerator.term(1), lags.last().copied().unwrap_or(0.0));
    let is_plain = feedback.degree() == 0 && numerator.degree() <= 1 && lags.len() <= 3 && (0.0..=last).contains(&lead);
    let has_reheater = lead > 0.0 || lags.len() == 3;
    if !is_plain || !response.has_one_numerator() {
        return write_transfer(text, response);
    }
    let before = &lags[..lags.len() - usize::from(has_reheater)];
    text.line(if has_reheater { "kind = \"reheat\"" } else { "kind = \"thermal\"" });
    for (index, key) in ["governor_time", "turbine_time"].into_iter().enumerate() {
        text.number(key, before.get(index).copied().unwrap_or(0.0), "");
    }
    if has_reheater {
        text.number("reheat_time", last, "");
        text.number("reheat_share", lead / last, "");
    }
}

/// A comment after a value begins in `COMMENT_COLUMN`. A comment on its own lines is wrapped at `WIDTH`.
const COMMENT_COLUMN: usize = 30;
const WIDTH: usize = 116;

/// TOML with comments, which no serialiser writes.
#[derive(Default)]
struct CommentedToml(String);

/// Formats a number to seven digits.
fn decimal(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

fn decimals(values: &[f64]) -> String {
    format!("[{}]", values.iter().map(|&value| decimal(value)).collect::<Vec<_>>().join(", "))
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// Splits at control characters too, since a name from a file may hold anything.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| letter.is_whitespace() || letter.is_control()).filter(|word| !word.is_empty())
}

impl CommentedToml {
    fn line(&mut self, line: &str) {
        self.0.extend([line, "\n"]);
    }

    fn paragraph(&mut self, text: &str) {
        let mut line = String::from("#");
        for word in words(text) {
            if line.len() + word.len() >= WIDTH {
                self.line(&std::mem::replace(&mut line, "#".into()));
            }
            line.extend([" ", word]);
        }
        self.line(&line);
    }

    /// Writes a line with a comment after it, unless the comment is empty.
    fn commented_line(&mut self, line: &str, comment: &str) {
        let comment = words(comment).collect::<Vec<_>>().join(" ");
        self.line(&if comment.is_empty() { line.into() } else { format!("{line:COMMENT_COLUMN$} # {comment}") });
    }

    fn number(&mut self, key: &str, value: f64, comment: &str) {
        self.commented_line(&format!("{key} = {}", decimal(value)), comment);
    }
}
