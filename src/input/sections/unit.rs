//! `[[microgrid.unit]]`: the kinds of generating unit, and their keys.

use crate::error::Result;
use crate::input::keys::network;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Names, TransferFunction, Unit, UnitCommand, UnitLimits, UnitPaths};

const MOST_UNITS: usize = 1000;
/// Beyond this, a polynomial's coefficients no longer tell its roots.
const HIGHEST_DEGREE: usize = 12;

/// A kind's own keys, and the reader of its H(s), which gives `None` if there are too few lags.
type UnitKind = (&'static [&'static str], fn(&Node) -> Result<Option<TransferFunction>>);

const INVERTER: &str = "inverter";
const THERMAL: UnitKind = (&network::THERMAL, thermal);
const KINDS: [(&str, UnitKind); 8] = [
    ("thermal", THERMAL),
    ("diesel", THERMAL),
    ("gas", THERMAL),
    ("reheat", (&network::REHEAT, reheat)),
    ("hydro", (&network::HYDRO, hydro)),
    ("battery", (&network::BATTERY, battery)),
    (INVERTER, (&network::INVERTER, inverter)),
    ("transfer", (&network::TRANSFER, transfer)),
];

/// The keys of all kinds of unit.
pub fn keys() -> Vec<&'static str> {
    let mut keys = network::UNIT.to_vec();
    for key in KINDS.iter().flat_map(|(_, (keys, _))| *keys) {
        keys.extend((!keys.contains(key)).then_some(key));
    }
    keys
}

fn time(table: &Node, key: &str) -> Result<f64> {
    table.require(key)?.number(Allowed::NotNegative)
}

fn thermal(table: &Node) -> Result<Option<TransferFunction>> {
    Ok(TransferFunction::of_times(&[], &[time(table, "governor_time")?, time(table, "turbine_time")?]))
}

fn reheat(table: &Node) -> Result<Option<TransferFunction>> {
    let share = table.require("reheat_share")?.number(Allowed::Probability)?;
    let reheat = time(table, "reheat_time")?;
    Ok(TransferFunction::of_times(
        &[share * reheat],
        &[time(table, "governor_time")?, time(table, "turbine_time")?, reheat],
    ))
}

fn hydro(table: &Node) -> Result<Option<TransferFunction>> {
    let water = time(table, "water_time")?;
    let lags = [time(table, "governor_time")?, time(table, "transient_time")?, water / 2.0];
    Ok(TransferFunction::of_times(&[time(table, "reset_time")?, -water], &lags))
}

fn battery(table: &Node) -> Result<Option<TransferFunction>> {
    Ok(TransferFunction::of_times(&[], &[time(table, "converter_time")?]))
}

fn inverter(table: &Node) -> Result<Option<TransferFunction>> {
    Ok(TransferFunction::of_times(&[], &[table.require("filter_time")?.number(Allowed::Positive)?]))
}

pub fn is_inverter(table: &Node) -> bool {
    table.get("kind").and_then(Node::as_text) == Some(INVERTER)
}

fn transfer(table: &Node) -> Result<Option<TransferFunction>> {
    let polynomial = |key| {
        let wanted = format!("a list of 1 to {} numbers, the highest power of s first", HIGHEST_DEGREE + 1);
        let node = table.require(key)?;
        match node.list(&wanted)?.len() {
            count if (1..=HIGHEST_DEGREE + 1).contains(&count) => node.numbers(count, Allowed::Any),
            _ => Err(node.expected(&wanted)),
        }
    };
    let command = &polynomial("numerator")?;
    let droop = &polynomial(if table.get("droop_numerator").is_some() { "droop_numerator" } else { "numerator" })?;
    Ok(TransferFunction::new(UnitPaths { command, droop }, &polynomial("denominator")?))
}

/// Gives the microgrid's `base_power` or `frequency`, if it has that.
pub type Bases<'a> = &'a dyn Fn(&str) -> Option<&'a Node>;

/// Each unit's name. A unit without one goes by its kind, and by its position too if others share that kind.
pub fn names(tables: &[Node]) -> Vec<String> {
    let text = |table: &Node, key| table.get(key).and_then(Node::as_text).map(String::from);
    let plain = |table: &Node| text(table, "name").or(text(table, "kind")).unwrap_or_default();
    let plain: Vec<String> = tables.iter().take(MOST_UNITS).map(plain).collect();
    let name = |(index, (table, name)): (usize, (&Node, &String))| {
        let is_shared = table.get("name").is_none() && plain.iter().filter(|&other| other == name).count() > 1;
        if is_shared { format!("{name}{}", index + 1) } else { name.clone() }
    };
    tables.iter().zip(&plain).enumerate().map(name).collect()
}

pub fn read_all(tables: &[Node], bases: Bases) -> Result<Vec<Unit>> {
    if let Some(table) = tables.get(MOST_UNITS) {
        return Err(table.error("this microgrid has too many units").help(format!("keep to {MOST_UNITS}")));
    }
    let mut taken = Names::default();
    let unit = |(table, name): (&Node, String)| {
        let unit = read(table, name, bases)?;
        taken.add(&unit.name, &table.get("name").unwrap_or(table).place)?;
        Ok(unit)
    };
    let units = tables.iter().zip(names(tables)).map(unit).collect::<Result<Vec<_>>>()?;
    // Shares that are written with a few digits may add up to a little more than one.
    match units.iter().map(|unit| unit.inertia_share).sum::<f64>() {
        total if total > 1.02 => Err(tables[0]
            .error(format!("the units' shares of the inertia add up to {}", total as f32))
            .help("keep their sum to 1")),
        _ => Ok(units),
    }
}

fn read(table: &Node, name: String, bases: Bases) -> Result<Unit> {
    let (own_keys, read_transfer) = table.only(&keys())?.require("kind")?.choice(&KINDS)?;
    table.only(&[&network::UNIT[..], own_keys].concat())?.get("name").map(Node::text).transpose()?;
    let transfer = read_transfer(table)?.ok_or_else(|| {
        table
            .error(format!("the power of `{name}` would follow its order with no lag"))
            .help("give it more lags above zero than leads, or a `denominator` of at least the first degree, and at least that of the `numerator`")
    })?;
    let command = match (table.optional("control_weight"), table.optional("share")) {
        (Some(_), Some(share)) => {
            let help = "keep `share` to follow the AGC signal, or `control_weight` for an input of its own";
            return Err(share.error("a unit with a `control_weight` has no `share` of the AGC signal").help(help));
        }
        (Some(weight), None) => UnitCommand::Own(weight.number(Allowed::Positive)?),
        (None, share) => UnitCommand::Share(share.map_or(Ok(1.0), |share| share.number(Allowed::NotNegative))?),
    };
    let keys = PerUnitKeys { table, bases };
    let limits = UnitLimits {
        dead_band: keys.number("dead_band", Allowed::NotNegative)?.unwrap_or(0.0),
        rate: keys.number("rate_limit", Allowed::Positive)?.unwrap_or(f64::INFINITY),
        range: keys.range()?.unwrap_or(UnitLimits::NONE.range),
        reserve: keys.number("reserve", Allowed::NotNegative)?.map_or(f64::INFINITY, |hours| 3600.0 * hours),
    };
    let stiffness = keys.number("droop", Allowed::Positive)?.map_or(0.0, f64::recip);
    if stiffness == 0.0 && limits.dead_band > 0.0 {
        tracing::warn!("the dead band of `{name}` has no effect, since it has no `droop`");
    }
    let is_inverter = is_inverter(table);
    if is_inverter && stiffness == 0.0 {
        let help = "give it one; for a converter that only follows its command, use `kind = \"battery\"`";
        return Err(table
            .error(format!("the inverter `{name}` needs a `droop`, with which it forms the grid"))
            .help(help));
    }
    let inertia_share = table.optional("inertia_share");
    if let Some(node) = inertia_share.filter(|_| is_inverter) {
        return Err(node
            .error("an inverter has no share of the rotating inertia")
            .help("leave it out; its `droop` and `filter_time` give its inertia"));
    }
    let inertia_share = inertia_share.map_or(Ok(0.0), |node| node.number(Allowed::Probability))?;
    let output = table.optional("output").map(|node| node.number(Allowed::Any)).transpose()?;
    Ok(Unit { name, transfer, stiffness, command, limits, is_inverter, output, inertia_share, is_tripped: false })
}

/// The keys that can also be given per unit, as `KEY_pu`.
struct PerUnitKeys<'a, 'b> {
    table: &'a Node,
    bases: Bases<'b>,
}

impl PerUnitKeys<'_, '_> {
    fn base(&self, key: &str, wanted_by: &Node) -> Result<f64> {
        let missing =
            || wanted_by.error(format!("`{}` needs a `{key}`", wanted_by.key)).help("add it to the microgrid");
        self.table.get(key).or((self.bases)(key)).ok_or_else(missing)?.number(Allowed::Positive)
    }

    /// Returns the key's value, and the factor that brings it to physical units.
    fn find(&self, key: &str) -> Result<Option<(&Node, f64)>> {
        let physical = self.table.optional(key);
        let Some(node) = self.table.optional(&format!("{key}_pu")) else { return Ok(physical.map(|node| (node, 1.0))) };
        if physical.is_some() {
            return Err(node
                .error(format!("`{}` and `{key}` both set the same thing", node.key))
                .help("keep one of them"));
        }
        let factor = match key {
            "droop" => self.base("frequency", node)? / self.base("base_power", node)?,
            "dead_band" => self.base("frequency", node)?,
            _ => self.base("base_power", node)?,
        };
        Ok(Some((node, factor)))
    }

    fn number(&self, key: &str, allowed: Allowed) -> Result<Option<f64>> {
        self.find(key)?.map(|(node, factor)| Ok(node.number(allowed)? * factor)).transpose()
    }

    fn range(&self) -> Result<Option<[f64; 2]>> {
        let Some((node, factor)) = self.find("range")? else { return Ok(None) };
        let wanted = "the least and the most power, as in [-0.5, 0.7]";
        let [Some(least), Some(most)] = node.list(wanted)?.iter().map(Node::as_number).collect::<Vec<_>>()[..] else {
            return Err(node.expected(wanted));
        };
        if !(least <= 0.0 && most >= 0.0) {
            let help = "give the least and the most power as deviations from the unit's set point, as in [-0.5, 0.7]";
            return Err(node.error(format!("`{}` must take in zero", node.key)).help(help));
        }
        Ok(Some([least * factor, most * factor]))
    }
}
