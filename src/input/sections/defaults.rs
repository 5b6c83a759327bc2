//! The defaults that a network's microgrids and lines take. They suit hundreds of MW, so among figures of another scale they get a warning.

use crate::input::node::Node;
use crate::model::{PowerUnit, Profile, TakenDefault};

/// The defaults that have a power in their unit.
const IN_MEGAWATTS: [&str; 5] = ["damping", "droop", "area_gain", "load_std", "coefficient"];
/// The standard microgrid's 1 / `droop` and 1 / `area_gain`, in MW/Hz.
const STANDARD: [f64; 2] = [833.0, 16.7];
/// Figures are of another scale if they differ from the standard ones by this factor.
const OTHER_SCALE: f64 = 30.0;

pub struct DefaultsTaken {
    unit: PowerUnit,
    /// Each microgrid so far has the reason why the defaults do not suit it, if they do not.
    misfits: Vec<Option<String>>,
    taken: Vec<TakenDefault>,
    /// The first microgrid that has a `damping` but no `area_gain`.
    with_idle_damping: Option<String>,
}

impl DefaultsTaken {
    pub fn new(unit: PowerUnit) -> Self {
        Self { unit, misfits: Vec::new(), taken: Vec::new(), with_idle_damping: None }
    }

    /// The `defaults` are the microgrid's keys that nobody has given, with their values.
    pub fn add_microgrid(&mut self, table: &Node, profile: &Profile, defaults: Vec<(&'static str, &Node)>) {
        let name = table.get("name").and_then(Node::as_text).unwrap_or_default();
        let is_given = |key: &str| defaults.iter().all(|(other, _)| *other != key);
        let own = [("droop", profile.stiffness()), ("area_gain", (profile.swing * profile.area_time).recip())];
        let mut ratios = own.into_iter().zip(STANDARD).filter(|((key, own), _)| is_given(key) && *own > 0.0);
        self.misfits.push(match (self.unit, ratios.next().map(|((_, own), standard)| own / standard)) {
            (PowerUnit::Megawatt, Some(ratio)) if ratio.max(ratio.recip()) > OTHER_SCALE => {
                let (factor, way) = if ratio < 1.0 { (ratio.recip(), "smaller") } else { (ratio, "larger") };
                let factor: f64 = format!("{factor:.1e}").parse().unwrap_or(factor);
                Some(format!("the figures of `{name}` make it about {factor} times {way}"))
            }
            (PowerUnit::Megawatt, _) => None,
            (unit, _) => Some(format!("this network's powers are in {}", unit.symbol())),
        });
        if table.get("damping").is_some() && !is_given("area_gain") {
            self.with_idle_damping.get_or_insert_with(|| name.into());
        }
        for (key, value) in &defaults {
            let numbers = value.list("").unwrap_or(std::slice::from_ref(value)).iter().filter_map(Node::as_number);
            self.add(key, &|| numbers.clone().collect(), &|| format!("`{name}`"), &[self.misfits.len() - 1]);
        }
    }

    /// The `taker` is one of these `microgrids`, or joins them.
    pub fn add(
        &mut self,
        key: &'static str,
        values: &dyn Fn() -> Vec<f64>,
        taker: &dyn Fn() -> String,
        microgrids: &[usize],
    ) {
        let position = self.taken.iter().position(|taken| taken.key == key).unwrap_or_else(|| {
            self.taken.push(TakenDefault { key, values: values(), first_taker: taker(), takers: 0, warning: None });
            self.taken.len() - 1
        });
        let taken = &mut self.taken[position];
        taken.takers += 1;
        let misfit = microgrids.iter().find_map(|&microgrid| self.misfits[microgrid].as_ref());
        if let Some(misfit) = misfit.filter(|_| taken.warning.is_none() && IN_MEGAWATTS.contains(&key)) {
            let (taker, value) = (taker(), taken.values[0]);
            taken.warning = Some(format!(
                "{taker} has no `{key}`, and takes the default of {value}; that suits a microgrid of some hundred MW, but {misfit}"
            ));
        }
    }

    /// Logs the warnings, and returns the defaults that were taken.
    pub fn finish(self) -> Vec<TakenDefault> {
        self.taken.iter().filter_map(|taken| taken.warning.as_ref()).for_each(|warning| tracing::warn!("{warning}"));
        if let Some(name) = self.with_idle_damping {
            tracing::warn!(
                "the `damping` of `{name}` enters only the bias of its ACE; for the load's own damping, set `area_gain` to its inverse"
            );
        }
        self.taken
    }
}
