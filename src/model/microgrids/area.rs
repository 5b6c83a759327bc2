//! Where each microgrid's states and inputs lie in the plant.

use std::ops::Range;

use super::profile::{Generation, Profile};
use crate::model::signals::{PowerUnit, Role, SignalKind};
use crate::model::structure::Subsystem;
use slot::{GENERATION, VALVE};

/// The position of each of a microgrid's measurements. Only the microgrids' own equations and physics may use these.
pub mod slot {
    pub const FREQUENCY: usize = 0;
    pub const GENERATION: usize = 1;
    pub const TIE_FLOW: usize = 2;
    pub const ACE_INTEGRAL: usize = 3;
    /// A microgrid with units has no valve. From here on, it measures the power of each unit with an input of its own.
    pub const VALVE: usize = 4;
}

/// One entry of [x; u; w], before its name gets that of its microgrid.
pub struct AreaSignal {
    pub entry: usize,
    pub name: String,
    pub kind: SignalKind,
    pub is_in_trajectory: bool,
}

/// A microgrid, and where its signals lie in the plant.
#[derive(Clone, Debug)]
pub struct Area {
    pub profile: Profile,
    pub measured: Range<usize>,
    pub hidden: Range<usize>,
    /// The first input is the AGC signal, and the units' own inputs follow.
    pub inputs: Range<usize>,
    /// Each of the profile's units has a place.
    pub units: Vec<UnitPlace>,
}

#[derive(Clone, Debug)]
pub struct UnitPlace {
    pub input: usize,
    /// The first state is the unit's power, as its meter reads it. For a lone unit on the AGC signal, that is ΔP_G itself.
    pub states: Vec<usize>,
}

fn measurements(profile: &Profile) -> usize {
    let is_governed = matches!(profile.generation, Generation::Lumped { governor_time: Some(_), .. });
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
    /// The plant's state behind one of its measurements, by its [`slot`].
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

    /// The microgrid's signals, in a plant with so many `states` whose entry `load` is this microgrid's.
    pub fn signals(&self, states: usize, load: usize, unit: PowerUnit) -> Vec<AreaSignal> {
        let power = |role| SignalKind::new(role, unit.symbol());
        let shown = |entry, name: &str, kind| AreaSignal { entry, name: name.into(), kind, is_in_trajectory: true };
        let measured = [
            ("frequency", SignalKind { bias: Some(self.profile.bias), ..SignalKind::new(Role::Frequency, "Hz") }),
            ("generation", power(Role::Generation)),
            ("tie_flow", power(Role::TieFlow)),
            ("ace_integral", SignalKind::new(Role::AceIntegral, unit.energy_symbol())),
            ("valve", power(Role::OfGenerator)),
        ];
        let common = self.measured.clone().take(if self.units.is_empty() { usize::MAX } else { VALVE });
        let mut signals = Vec::from_iter(common.zip(measured).map(|(state, (name, kind))| shown(state, name, kind)));
        let units = || self.profile.units().iter().zip(&self.units);
        for (unit, place) in units() {
            if place.states[0] != self.state(GENERATION) {
                signals.push(shown(place.states[0], &format!("{}.power", unit.name), power(Role::OfGenerator)));
            }
            for (number, &entry) in (2..).zip(&place.states[1..]) {
                let name = format!("{}.state{number}", unit.name);
                signals.push(AreaSignal { entry, name, kind: SignalKind::UNKNOWN, is_in_trajectory: false });
            }
        }
        signals.push(shown(states + self.inputs.start, "control", power(Role::AgcCommand)));
        for (unit, place) in units().filter(|(unit, _)| unit.has_own_input()) {
            signals.push(shown(states + place.input, &format!("{}.control", unit.name), power(Role::OfGenerator)));
        }
        signals.push(shown(load, "load", power(Role::Load)));
        signals
    }
}
