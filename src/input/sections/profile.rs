//! A microgrid's parameters: its own keys, over those of its profile.

use std::collections::HashMap;
use std::path::Path;

use super::defaults::DefaultsTaken;
use super::unit;
use crate::error::Result;
use crate::input::keys::network::{MICROGRID, PROFILE};
use crate::input::node::{Allowed, Node, Value};
use crate::input::source::{self, read_text};
use crate::model::{Generation, Profile, Unit};

const BUILT_IN: [(&str, &str); 3] = [
    ("standard", include_str!("../../../agents/standard.toml")),
    ("strong", include_str!("../../../agents/strong.toml")),
    ("weak", include_str!("../../../agents/weak.toml")),
];

/// The keys of the paper's single turbine, for which units have their own.
const LUMPED_KEYS: [&str; 6] = ["damping", "droop", "droop_pu", "turbine_gain", "turbine_time", "governor_time"];

/// Each key in physical units, and the key per unit that can stand in for it.
const PER_UNIT: [(&str, &str); 5] = [
    ("bias", "bias_pu"),
    ("damping", "damping_pu"),
    ("area_gain", "damping_pu"),
    ("area_time", "inertia"),
    ("droop", "droop_pu"),
];

fn per_unit_key(key: &str) -> &str {
    PER_UNIT.iter().find(|pair| pair.0 == key).map_or(key, |pair| pair.1)
}

/// Reads each profile once, however many microgrids use it.
pub struct Profiles<'a> {
    folder: &'a Path,
    loaded: HashMap<String, Node>,
}

/// A microgrid's own keys, over its profile's, over the standard ones.
struct Layers<'a>([&'a Node; 3]);

impl Layers<'_> {
    fn get(&self, key: &str) -> Option<&Node> {
        self.0.iter().find_map(|layer| layer.get(key))
    }

    fn optional(&self, key: &str, allowed: Allowed) -> Result<Option<f64>> {
        self.get(key).filter(|node| node.as_text() != Some("none")).map(|node| node.number(allowed)).transpose()
    }

    /// Whether the microgrid or a profile that it names gives the key, in physical units or per unit.
    fn is_given(&self, key: &str) -> bool {
        let named = &self.0[..1 + usize::from(self.0[0].get("profile").is_some())];
        named.iter().any(|layer| layer.get(key).or(layer.get(per_unit_key(key))).is_some())
    }

    fn has_bias(&self) -> bool {
        self.get("bias").or(self.get("bias_pu")).is_some()
    }

    /// The tables of the microgrid's units. A table in place of their list, as `--set` makes it, changes the profile's
    /// units by name or position.
    fn units(&self) -> Result<Vec<Node>> {
        let Some(Node { value: Value::Table(changes), .. }) = self.0[0].get("unit") else {
            return Ok(self
                .0
                .iter()
                .find(|layer| layer.get("unit").is_some())
                .unwrap_or(&self.0[0])
                .tables("unit")?
                .into());
        };
        let mut units = self.0[1].tables("unit")?.to_vec();
        if units.is_empty() {
            return self.0[0].tables("unit").map(Vec::from);
        }
        let names = unit::names(&units);
        for change in changes {
            let is_meant = |index: &usize| ["*", &(index + 1).to_string(), &names[*index]].contains(&&*change.key);
            let meant: Vec<usize> = (0..names.len()).filter(is_meant).collect();
            let (Value::Table(keys), false) = (&change.value, meant.is_empty()) else {
                let error = change.error(format!("the profile has no unit `{}` to change", change.key));
                return Err(error.choices(&change.key, names.iter().map(String::as_str)));
            };
            for index in meant {
                units[index].entries_mut().retain(|entry| change.get(&entry.key).is_none());
                units[index].entries_mut().extend(keys.iter().cloned());
            }
        }
        Ok(units)
    }

    /// Also returns the usual bias.
    fn generation(&self) -> Result<(Generation, f64)> {
        let units = unit::read_all(&self.units()?, &|key| self.get(key))?;
        if units.is_empty() {
            let droop = self.physical("droop", Allowed::Positive)?;
            let generation = Generation::Lumped {
                droop,
                turbine_gain: self.number("turbine_gain", Allowed::Positive)?,
                turbine_time: self.number("turbine_time", Allowed::Positive)?,
                governor_time: self.optional("governor_time", Allowed::NotNegative)?.filter(|&time| time > 0.0),
            };
            return Ok((generation, self.physical("damping", Allowed::NotNegative)? + 1.0 / droop));
        }
        let beside_units = self.0[..2].iter().filter(|layer| layer.get("unit").is_some()).chain(&self.0[..1]);
        if let Some(node) = beside_units.flat_map(|layer| LUMPED_KEYS.map(|key| layer.get(key))).flatten().next() {
            let help = if &*node.key == "damping" {
                "give `area_gain`, which is its inverse, or `bias`"
            } else {
                "give it to a unit"
            };
            return Err(node.error(format!("a microgrid with units has no `{}` of its own", node.key)).help(help));
        }
        let stiffness: f64 = units.iter().map(|unit| unit.stiffness).sum();
        let damping = self.load_damping(units.iter().any(|unit| unit.is_inverter))?;
        Ok((Generation::Units(units), damping + stiffness))
    }

    /// Returns 1 / `area_gain`, which has no default beside an inverter.
    fn load_damping(&self, has_inverter: bool) -> Result<f64> {
        if has_inverter && !self.is_given("area_gain") {
            return Ok(0.0);
        }
        Ok(self.physical("area_gain", Allowed::Positive)?.recip())
    }

    /// [`Profile::swing`] and `area_time`, with the inertia of any inverters among the `units`.
    fn swing_and_time(&self, units: &[Unit]) -> Result<[f64; 2]> {
        if !units.iter().any(|unit| unit.is_inverter) {
            return Ok([self.swing()?, self.physical("area_time", Allowed::Positive)?]);
        }
        let rotating = match (self.is_given("area_time"), self.is_given("area_gain"), self.get("inertia")) {
            (false, ..) => 0.0,
            (true, true, _) => self.swing()?.recip(),
            (true, false, Some(inertia)) => 2.0 * inertia.number(Allowed::Positive)? * self.power_per_hertz()?,
            (true, false, None) => {
                let place = self.get("area_time").unwrap_or(self.0[0]);
                return Err(place.error("`area_time` needs an `area_gain`").help("give both, or neither"));
            }
        };
        let inertia = rotating + units.iter().map(Unit::inertia).sum::<f64>();
        Ok([inertia.recip(), inertia / self.load_damping(true)?])
    }

    /// The keys that the microgrid needs and that nobody has given, each with the standard value.
    fn defaults(&self, profile: &Profile) -> impl Iterator<Item = (&'static str, &Node)> {
        let (is_lumped, has_inverter) =
            (profile.units().is_empty(), profile.units().iter().any(|unit| unit.is_inverter));
        let is_needed = move |key: &str| match key {
            "damping" => is_lumped && !self.has_bias(),
            "area_gain" | "area_time" => !has_inverter,
            _ => is_lumped || !LUMPED_KEYS.contains(&key),
        };
        let taken = PROFILE.into_iter().filter(move |key| is_needed(key) && !self.is_given(key));
        taken.filter_map(|key| Some((key, self.0[2].get(key)?)))
    }

    fn number(&self, key: &str, allowed: Allowed) -> Result<f64> {
        self.get(key).map_or_else(|| self.0[0].require(key), Ok)?.number(allowed)
    }

    /// Reads `key` from the nearest layer that gives it, in physical units or per unit.
    fn physical(&self, key: &str, allowed: Allowed) -> Result<f64> {
        let other = per_unit_key(key);
        let layer = self.0.iter().find(|layer| layer.get(key).or(layer.get(other)).is_some()).unwrap_or(&self.0[2]);
        let Some(per_unit) = layer.get(other) else {
            let node = layer.require(key)?;
            // A profile with no damping is written out with an infinite `area_gain`.
            let is_undamped = key == "area_gain" && node.as_number() == Some(f64::INFINITY);
            return if is_undamped { Ok(f64::INFINITY) } else { node.number(allowed) };
        };
        if layer.get(key).is_some() {
            return Err(per_unit
                .error(format!("`{other}` and `{key}` both set the same thing"))
                .help("keep one of them"));
        }
        let value = per_unit
            .number(if other == "damping_pu" || other == "bias_pu" { Allowed::NotNegative } else { Allowed::Positive })?
            .abs();
        let power_per_hertz = self.power_per_hertz()?;
        Ok(match key {
            "damping" | "bias" => value * power_per_hertz,
            "area_gain" => (value * power_per_hertz).recip(),
            "area_time" => 2.0 * value * power_per_hertz * self.physical("area_gain", Allowed::Positive)?,
            _ => value / power_per_hertz,
        })
    }

    fn power_per_hertz(&self) -> Result<f64> {
        Ok(self.number("base_power", Allowed::Positive)? / self.number("frequency", Allowed::Positive)?)
    }

    fn swing(&self) -> Result<f64> {
        let gain = self.physical("area_gain", Allowed::Positive)?;
        let time = self.physical("area_time", Allowed::Positive)?;
        if gain.is_finite() {
            Ok(gain / time)
        } else if time.is_finite() {
            let place = self.get("damping_pu").unwrap_or(self.0[0]);
            Err(place.error("with no damping, `area_time` cannot give the inertia").help("give `inertia`, in seconds"))
        } else {
            Ok((2.0 * self.number("inertia", Allowed::Positive)? * self.power_per_hertz()?).recip())
        }
    }
}

impl<'a> Profiles<'a> {
    /// Paths are taken from `folder`.
    pub fn new(folder: &'a Path) -> Result<Self> {
        let parse = |&(name, text): &(&str, &str)| Ok((name.into(), Node::parse(&source::built_in(name, text))?));
        Ok(Self { folder, loaded: BUILT_IN.iter().map(parse).collect::<Result<_>>()? })
    }

    pub fn resolve(&mut self, microgrid: &Node, defaults: &mut DefaultsTaken) -> Result<Profile> {
        microgrid.only(&[&MICROGRID[..], &PROFILE].concat())?;
        let name = microgrid.get("profile").map_or(Ok("standard"), |node| self.load(node))?;
        let layers = Layers([microgrid, &self.loaded[name], &self.loaded["standard"]]);
        let (generation, usual_bias) = layers.generation()?;
        let weights = layers.get("state_weights").unwrap_or(microgrid);
        let states = 4 + usize::from(matches!(generation, Generation::Lumped { governor_time: Some(_), .. }));
        let mut state_weights =
            weights.numbers(4, Allowed::NotNegative).or_else(|_| weights.numbers(states, Allowed::NotNegative))?;
        state_weights.resize(states, 0.0);
        let [swing, area_time] = layers.swing_and_time(generation.units())?;
        let profile = Profile {
            swing,
            area_time,
            bias: if layers.has_bias() { layers.physical("bias", Allowed::NotNegative)? } else { usual_bias },
            generation,
            state_weights,
            control_weight: layers.number("control_weight", Allowed::Positive)?,
            load_std: layers.number("load_std", Allowed::NotNegative)?,
            load_time: layers.optional("load_time", Allowed::NotNegative)?.unwrap_or(0.0),
            control_limit: layers.optional("control_limit", Allowed::Positive)?.unwrap_or(f64::INFINITY),
            ramp_limit: layers.optional("ramp_limit", Allowed::Positive)?.unwrap_or(f64::INFINITY),
        };
        defaults.add_microgrid(microgrid, &profile, layers.defaults(&profile).collect());
        Ok(profile)
    }

    /// Replaces a profile that is a file by the values that it gives.
    pub fn take_in(&mut self, microgrid: &mut Node) -> Result<()> {
        let is_file = |node: &&Node| BUILT_IN.iter().all(|(name, _)| node.as_text() != Some(name));
        let Some(name) = microgrid.get("profile").filter(is_file).map(|node| self.load(node)).transpose()? else {
            return Ok(());
        };
        let layers = Layers([microgrid, &self.loaded[name], &self.loaded["standard"]]);
        let units = layers.units()?;
        let applies =
            |key: &str| (units.is_empty() || !LUMPED_KEYS.contains(&key)) && (key != "bias" || layers.has_bias());
        let (mut converted, mut needs_bases) = (Vec::new(), !units.is_empty());
        let has_inverter = units.iter().any(unit::is_inverter);
        for (key, _) in PER_UNIT.into_iter().filter(|(key, _)| applies(key)) {
            if has_inverter && key != "bias" && !(layers.is_given(key) && layers.is_given("area_gain")) {
                converted.extend(layers.get("inertia").filter(|_| key == "area_time").cloned());
                continue;
            }
            match layers.physical(key, Allowed::NotNegative)? {
                f64::INFINITY if key == "area_time" => {
                    converted.extend(layers.get("inertia").cloned());
                    needs_bases = true;
                }
                value => converted.push(Node::new(key, &microgrid.place, Value::Number(value))),
            }
        }
        converted.extend(
            ["base_power", "frequency"].iter().filter(|_| needs_bases).filter_map(|key| layers.get(key).cloned()),
        );
        converted.extend((!units.is_empty()).then(|| Node::new("unit", &microgrid.place, Value::List(units.clone()))));
        let is_plain = |key: &&str| applies(key) && PER_UNIT.iter().all(|pair| pair.0 != *key);
        let plain = PROFILE.into_iter().take_while(|&key| key != "unit").chain(["name"]).filter(is_plain);
        let entries = plain
            .filter_map(|key| microgrid.get(key).or(self.loaded[name].get(key)).cloned())
            .chain(converted)
            .collect();
        *microgrid.entries_mut() = entries;
        Ok(())
    }

    fn load<'n>(&mut self, node: &'n Node) -> Result<&'n str> {
        let name = node.text()?;
        if self.loaded.contains_key(name) {
            return Ok(name);
        }
        let paths = [name.into(), format!("{name}.toml"), format!("agents/{name}.toml")];
        let Some(path) = paths.iter().map(|path| source::locate(self.folder, path)).find(|path| path.is_file()) else {
            let built_in = BUILT_IN.map(|(name, _)| name).join(", ");
            let help = format!("give one of {built_in}, or the path of a file beside the network file");
            return Err(node.error(format!("unknown profile `{name}`")).help(help));
        };
        let profile = Node::parse(&read_text(&path)?)?;
        profile.check_format()?;
        profile.only(&[&["format"], &PROFILE[..]].concat())?;
        self.loaded.insert(name.into(), profile);
        Ok(name)
    }
}
