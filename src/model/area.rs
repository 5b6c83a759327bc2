//! Where each microgrid's states and inputs lie in the plant.

use std::ops::Range;

use super::profile::{Profile, Supply};
use super::structure::Subsystem;

/// A microgrid measures Δf (Hz), ΔP_G (MW), ΔP_tie (MW, positive is export) and ∫ACE (MW·s). Then comes its
/// governor's valve, or the power of each unit that has an input of its own (MW).
const MEASUREMENTS: [&str; 5] = ["frequency", "generation", "tie_flow", "ace_integral", "valve"];
pub const FREQUENCY: usize = 0;
pub const GENERATION: usize = 1;
pub const TIE_FLOW: usize = 2;
pub const ACE_INTEGRAL: usize = 3;
pub const VALVE: usize = 4;

/// A microgrid in its place.
#[derive(Clone, Debug)]
pub struct Area {
    pub profile: Profile,
    pub measured: Range<usize>,
    pub hidden: Range<usize>,
    /// The AGC signal, then the units' own.
    pub inputs: Range<usize>,
    /// One for each of the profile's units.
    pub units: Vec<UnitPlace>,
}

#[derive(Clone, Debug)]
pub struct UnitPlace {
    pub input: usize,
    /// The first is its power, as its meter reads it. For a lone unit on the AGC signal, that is ΔP_G itself.
    pub states: Vec<usize>,
}

fn measurements(profile: &Profile) -> usize {
    let is_governed = matches!(profile.generation, Supply::Lumped { governor_time: Some(_), .. });
    VALVE + usize::from(is_governed) + profile.units().iter().filter(|unit| unit.has_own_input()).count()
}

/// All measured states come before all hidden ones.
pub fn place(profiles: Vec<Profile>) -> Vec<Area> {
    let (mut next_measured, mut next_input) = (0, 0);
    let mut next_hidden: usize = profiles.iter().map(measurements).sum();
    let take = |next: &mut usize| std::mem::replace(next, *next + 1);
    let area = |profile: Profile| {
        let measured = next_measured..next_measured + measurements(&profile);
        let (first_hidden, agc) = (next_hidden, take(&mut next_input));
        let mut next_own = measured.start + VALVE;
        let mut units = Vec::new();
        for unit in profile.units() {
            let (input, power) = match (unit.has_own_input(), profile.units().len()) {
                (true, _) => (take(&mut next_input), take(&mut next_own)),
                (false, 1) => (agc, measured.start + GENERATION),
                (false, _) => (agc, take(&mut next_hidden)),
            };
            let inner = (1..unit.states()).map(|_| take(&mut next_hidden));
            units.push(UnitPlace { input, states: [power].into_iter().chain(inner).collect() });
        }
        next_measured = measured.end;
        Area { profile, measured, hidden: first_hidden..next_hidden, inputs: agc..next_input, units }
    };
    profiles.into_iter().map(area).collect()
}

impl Area {
    /// The plant's state behind one of its measurements, such as [`FREQUENCY`].
    pub fn state(&self, measurement: usize) -> usize {
        self.measured.start + measurement
    }

    pub fn subsystem(&self) -> Subsystem {
        Subsystem {
            states: self.measured.clone().collect(),
            hidden: self.hidden.clone().collect(),
            inputs: self.inputs.clone().collect(),
            ..Subsystem::default()
        }
    }

    /// Its entries of [x; u], where x has `states`: each with its name, and whether a trajectory shows it.
    pub fn signals(&self, states: usize) -> Vec<(usize, String, bool)> {
        let common = if self.units.is_empty() { self.measured.len() } else { VALVE };
        let mut signals: Vec<_> = self
            .measured
            .clone()
            .zip(&MEASUREMENTS[..common])
            .map(|(state, &name)| (state, name.into(), true))
            .collect();
        let units = || self.profile.units().iter().zip(&self.units);
        for (unit, place) in units() {
            for (position, &state) in (1..).zip(&place.states).filter(|(_, state)| **state != self.state(GENERATION)) {
                let what = if position == 1 { "power".into() } else { format!("state{position}") };
                signals.push((state, format!("{}.{what}", unit.name), position == 1));
            }
        }
        signals.push((states + self.inputs.start, "control".into(), true));
        let commanded = units().filter(|(unit, _)| unit.has_own_input());
        signals.extend(commanded.map(|(unit, place)| (states + place.input, format!("{}.control", unit.name), true)));
        signals
    }
}
