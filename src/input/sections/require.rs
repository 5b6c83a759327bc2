//! `[require]`: limits on figures, for all microgrids or units or for named ones.

use crate::error::Result;
use crate::input::keys::network::REQUIRE;
use crate::input::names::composed;
use crate::input::node::{Node, Value};
use crate::model::{Figure, Places, PowerUnit, Requirement, Requirements, Role, Scenario};

const BAND: &str = "settling_band";
const HERTZ: [(&str, f64); 2] = [("Hz", 1.0), ("mHz", 1e-3)];

/// Reads the `require` of the whole file or of one event.
pub fn read(owner: &Node, scenario: &Scenario, obeys_limits: bool) -> Result<Requirements> {
    let Some(table) = owner.optional("require") else { return Ok(Requirements::default()) };
    table.only(&REQUIRE)?;
    let applies = |&(figure, _): &(Figure, &Node)| {
        let is_void = figure == Figure::ReserveLeft && !obeys_limits;
        if is_void {
            tracing::warn!("`reserve_left` is not checked, since `limits = false` makes every reserve endless");
        }
        !is_void
    };
    let given = Figure::ALL.into_iter().filter_map(|figure| Some((figure, table.get(figure.key())?))).filter(applies);
    Ok(Requirements {
        each: given.map(|(figure, node)| LimitReader::read(figure, node, scenario)).collect::<Result<_>>()?,
        settling_band: table.optional(BAND).map(|node| amount(node, &HERTZ)).transpose()?,
    })
}

struct LimitReader<'a> {
    figure: Figure,
    scenario: &'a Scenario,
    names: Vec<String>,
    /// The reserve of each unit that has one.
    reserves: Vec<Option<f64>>,
    limits: Vec<Option<f64>>,
}

impl<'a> LimitReader<'a> {
    fn read(figure: Figure, node: &Node, scenario: &'a Scenario) -> Result<Requirement> {
        let names = scenario.place_names(figure.places());
        let reserves = scenario.plant.generators().iter().map(|unit| unit.reserve).collect();
        let mut reader = Self { figure, scenario, limits: vec![None; names.len()], names, reserves };
        let mut entries = Vec::new();
        flatten(node, "", &mut entries);
        // A name is more specific than `*`, and a unit's name is more specific than that of its microgrid.
        let mut named =
            entries.iter().map(|(name, node)| Ok((reader.places(name, node)?, *node))).collect::<Result<Vec<_>>>()?;
        crate::numeric::sort_by(&mut named, |a, b| b.0.len().cmp(&a.0.len()));
        for (places, node) in named {
            for place in places {
                reader.limits[place] = reader.limit(node, place)?;
            }
        }
        Ok(Requirement { figure, limits: reader.limits.into() })
    }

    /// Says what the place lacks, if it cannot have the figure.
    fn lack(&self, place: usize) -> Option<&'static str> {
        let scenario = self.scenario;
        match self.figure {
            Figure::PeakTieFlow => (!scenario.signals.has(Role::TieFlow)).then_some("a tie flow"),
            Figure::SharingError => scenario.plant.droop(place).is_none().then_some("a droop"),
            Figure::PeakVoltage | Figure::ReactiveSharingError => (!scenario.has_voltages()).then_some("an AC network"),
            Figure::ReserveLeft => self.reserves[place].is_none().then_some("a unit with a `reserve`"),
            Figure::DelayMargin => scenario.linear_model().is_none().then_some("a model of the plant"),
            Figure::PeakFrequency
            | Figure::RmsFrequency
            | Figure::Rocof
            | Figure::SettlingTime
            | Figure::Travel
            | Figure::BytesPerMonth => None,
        }
    }

    /// The places that a `name` stands for. An empty name and `*` stand for all.
    fn places(&self, name: &str, node: &Node) -> Result<Vec<usize>> {
        let (name, count, kind) = (composed(name), self.names.len(), self.figure.places());
        let is_meant = |&place: &usize| {
            let own = composed(&self.names[place]);
            match (name.as_str(), kind) {
                ("" | "*", Places::AgentsAndNetwork) => place + 1 == count,
                ("" | "*", _) => true,
                (_, Places::Units) => {
                    own == name || own.starts_with(&format!("{name}.")) || own.ends_with(&format!(".{name}"))
                }
                _ => own == name,
            }
        };
        let meant = Vec::from_iter((0..count).filter(is_meant));
        let able = Vec::from_iter(meant.iter().copied().filter(|&place| self.lack(place).is_none()));
        let lacking = |what: &str| {
            node.error(format!("`{}` needs {what}, and there is none here", self.figure.key())).help("leave it out")
        };
        match (meant.first(), kind) {
            _ if !able.is_empty() || node.as_text() == Some("none") && !meant.is_empty() => Ok(able),
            (Some(&place), _) => Err(lacking(self.lack(place).unwrap_or_default())),
            (None, Places::Frequencies) if count == 0 => {
                Err(lacking("a frequency").help("give the [plant] its `frequencies`"))
            }
            (None, Places::Units) if count == 0 => Err(lacking("a generating unit")),
            (None, _) => {
                let what = if kind == Places::Units { "unit" } else { "microgrid" };
                Err(node
                    .error(format!("there is no {what} `{name}`"))
                    .choices(&name, self.names.iter().map(String::as_str)))
            }
        }
    }

    fn limit(&self, node: &Node, place: usize) -> Result<Option<f64>> {
        if node.as_text() == Some("none") {
            return Ok(None);
        }
        let unit = self.scenario.power_unit();
        let of_power = |mega: &'static str, kilo: &'static str| match unit {
            PowerUnit::PerUnit => Vec::new(),
            PowerUnit::Megawatt | PowerUnit::Kilowatt | PowerUnit::Watt => {
                vec![(mega, unit.per_megawatt()), (kilo, 1e-3 * unit.per_megawatt())]
            }
        };
        let units = match self.figure {
            Figure::PeakFrequency | Figure::RmsFrequency => HERTZ.into(),
            Figure::Rocof => vec![("Hz/s", 1.0), ("mHz/s", 1e-3)],
            Figure::SettlingTime | Figure::DelayMargin => vec![("s", 1.0), ("ms", 1e-3), ("min", 60.0)],
            Figure::PeakTieFlow => of_power("MW", "kW"),
            Figure::Travel => [of_power("MW", "kW"), of_power("MW/h", "kW/h")].concat(),
            Figure::SharingError | Figure::ReactiveSharingError => vec![("%", 0.01)],
            Figure::PeakVoltage => {
                let nominal = self.scenario.plant.ratings(place).map_or(0.0, |ratings| ratings.voltage);
                vec![("V", 1.0), ("kV", 1e3), ("%", 0.01 * nominal)]
            }
            Figure::ReserveLeft => {
                [of_power("MWh", "kWh"), vec![("%", 0.01 * self.reserves[place].unwrap_or(0.0))]].concat()
            }
            Figure::BytesPerMonth => vec![("B", 1.0), ("kB", 1e3), ("MB", 1e6), ("GB", 1e9), ("TB", 1e12)],
        };
        amount(node, &units).map(Some)
    }
}

/// TOML makes a table of `town.d1`, so the keys of nested tables are joined again.
fn flatten<'a>(node: &'a Node, name: &str, entries: &mut Vec<(String, &'a Node)>) {
    let Value::Table(inner) = &node.value else { return entries.push((name.into(), node)) };
    for entry in inner {
        flatten(entry, &if name.is_empty() { entry.key.to_string() } else { format!("{name}.{}", entry.key) }, entries);
    }
}

/// Reads a number, or text such as `200 mHz`. Each of the `units` comes with the factor to the unit of a bare number.
fn amount(node: &Node, units: &[(&str, f64)]) -> Result<f64> {
    let in_unit = |&(unit, factor): &(&str, f64)| {
        let number: f64 = node.as_text()?.trim().strip_suffix(unit)?.trim_end().parse().ok()?;
        Some(crate::numeric::round_off(factor * number))
    };
    let symbols = Vec::from_iter(units.iter().map(|unit| unit.0)).join(", ");
    let wanted =
        if units.is_empty() { String::new() } else { format!(", or one in quotes with a unit from {symbols}") };
    let number = node.as_number().or_else(|| units.iter().find_map(in_unit));
    number
        .filter(|number| number.is_finite() && *number > 0.0)
        .ok_or_else(|| node.expected(&format!("a number above zero{wanted}")))
}
