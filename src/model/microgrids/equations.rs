//! The differential equations of load-frequency control, as `docs/model.md` gives them.

use super::area::slot::*;
use super::area::{Area, UnitPlace};
use super::profile::Generation;
use super::unit::Unit;
use crate::model::line::Line;
use crate::numeric::{Sparse, scaled};

/// A meter follows an abrupt change of power with a lag of this share of a tick, so it shows all but 0.03 % by the tick's end.
const METER_LAG: f64 = 1.0 / 8.0;

/// A sum of entries of [x; u; loads; ignored], each with its weight.
type Terms = Vec<(usize, f64)>;

/// dx/dt as a matrix on [x; u; loads; ignored], where `ignored` has the part of Δf that lies within the dead band of
/// each unit with one.
pub struct Equations {
    entries: Vec<(usize, usize, f64)>,
    /// Each entry has a state whose rate has a term in dΔf/dt, the state of that Δf, and the term's weight.
    on_slopes: Vec<(usize, usize, f64)>,
    states: usize,
    width: usize,
    tripped_decay: f64,
}

impl Equations {
    /// The states of a unit that has tripped die out at the rate `tripped_decay`.
    pub fn of(areas: &[Area], lines: impl Iterator<Item = Line>, dt: f64, tripped_decay: f64) -> Sparse {
        let (states, inputs) = areas.last().map_or((0, 0), |last| (last.hidden.end, last.inputs.end));
        let mut equations = Self {
            entries: Vec::new(),
            on_slopes: Vec::new(),
            states,
            width: states + inputs + areas.len(),
            tripped_decay,
        };
        for (grid, area) in areas.iter().enumerate() {
            equations.add_swing(area, states + inputs + grid);
            equations.add_lumped_turbine(area);
            equations.add_units(area, dt);
        }
        lines.for_each(|line| equations.add_line(areas, line));
        let rates = Sparse::new(states, equations.width, equations.entries);
        rates.plus(&Sparse::new(states, states, equations.on_slopes).times(&rates))
    }

    fn add_swing(&mut self, area: &Area, load: usize) {
        let [frequency, generation, tie_flow, ace] =
            [FREQUENCY, GENERATION, TIE_FLOW, ACE_INTEGRAL].map(|which| area.state(which));
        let profile = &area.profile;
        self.entries.extend([
            (frequency, frequency, -1.0 / profile.area_time),
            (frequency, generation, profile.swing),
            (frequency, tie_flow, -profile.swing),
            (frequency, load, -profile.swing),
            (ace, frequency, profile.bias),
            (ace, tie_flow, 1.0),
        ]);
    }

    fn add_lumped_turbine(&mut self, area: &Area) {
        let Generation::Lumped { droop, turbine_gain, turbine_time, governor_time } = area.profile.generation else {
            return;
        };
        let (generation, turbine) = (area.state(GENERATION), turbine_gain / turbine_time);
        // The AGC signal and the droop act on the governor, or with none straight on the turbine.
        let (driven, drive) = match governor_time {
            Some(time) => {
                let valve = area.state(VALVE);
                self.entries.extend([(generation, valve, turbine), (valve, valve, -1.0 / time)]);
                (valve, 1.0 / time)
            }
            None => (generation, turbine),
        };
        self.entries.extend([
            (driven, area.state(FREQUENCY), -drive / droop),
            (driven, self.states + area.inputs.start, drive),
            (generation, generation, -1.0 / turbine_time),
        ]);
    }

    fn add_units(&mut self, area: &Area, dt: f64) {
        let (units, generation) = (area.profile.units(), area.state(GENERATION));
        // ΔP_G changes as the powers do. It is also pulled towards their sum, from which only round-off can part it,
        // so that the difference is a fast mode and not one at rest.
        let pull = units.iter().map(|unit| unit.transfer.total_decay_rate()).fold(dt.recip(), f64::max);
        let is_sum = area.units.first().is_some_and(|place| place.states[0] != generation);
        self.entries.extend(is_sum.then_some((generation, generation, -pull)));
        for (unit, place) in units.iter().zip(&area.units) {
            let (mut rate, on_slope) =
                if unit.is_tripped { self.add_tripped_unit(unit, place) } else { self.add_unit(area, unit, place, dt) };
            let mut add_rate = |state: usize, rate: &Terms| {
                self.add(state, rate, 1.0);
                self.on_slopes.extend((on_slope != 0.0).then_some((state, area.state(FREQUENCY), on_slope)));
            };
            add_rate(place.states[0], &rate);
            if is_sum {
                rate.push((place.states[0], pull));
                add_rate(generation, &rate);
            }
        }
    }

    /// Returns the rate of the reading as [`Self::add_unit`] does.
    fn add_tripped_unit(&mut self, unit: &Unit, place: &UnitPlace) -> (Terms, f64) {
        self.width += usize::from(unit.limits.dead_band > 0.0);
        let decay = self.tripped_decay;
        self.entries.extend(place.states[1..].iter().map(|&state| (state, state, -decay)));
        (vec![(place.states[0], -decay)], 0.0)
    }

    /// Adds a unit's inner states, and lets any power that its meter does not show yet act on the frequency. Returns
    /// the rate of the meter's reading: its terms, and the weight of dΔf/dt.
    fn add_unit(&mut self, area: &Area, unit: &Unit, place: &UnitPlace, dt: f64) -> (Terms, f64) {
        let (frequency, reading, feedthrough) = (area.state(FREQUENCY), place.states[0], unit.transfer.feedthrough());
        let command = vec![(self.states + place.input, unit.share())];
        let within_band = Vec::from_iter((unit.limits.dead_band > 0.0).then_some((self.width, unit.stiffness)));
        self.width += within_band.len();
        let droop = [&within_band[..], &[(frequency, -unit.stiffness)]].concat();
        let abrupt = || scaled(&command, feedthrough.command).chain(scaled(&within_band, feedthrough.droop));
        let (own, meter) = place.states.split_at(unit.transfer.states());
        let unread: Terms = meter.iter().flat_map(|&shown| abrupt().chain([(shown, -1.0)])).collect();
        let power = [&[(reading, 1.0)], &unread[..]].concat();
        let mut rates = unit.transfer.realisation().enumerate().map(|(position, (decay, drive))| {
            let next = own.get(position + 1).map(|&next| (next, 1.0));
            let orders = scaled(&command, drive.command).chain(scaled(&droop, drive.droop));
            Terms::from_iter(orders.chain(scaled(&power, -decay)).chain(next))
        });
        let mut rate = rates.next().unwrap_or_default();
        own[1..].iter().zip(rates).for_each(|(&state, rate)| self.add(state, &rate, 1.0));
        if unit.is_inverter {
            self.add(frequency, &[command, droop, vec![(reading, -1.0)]].concat(), area.profile.swing);
            return (rate, -unit.stiffness);
        }
        meter.iter().for_each(|&shown| self.add(shown, &unread, (METER_LAG * dt).recip()));
        rate.extend(scaled(&unread, (METER_LAG * dt).recip()));
        // A limit acts on the reading, so the power must not run ahead of that.
        self.add(frequency, &unread, if unit.limits.can_limit_power() { 0.0 } else { area.profile.swing });
        (rate, -feedthrough.droop * unit.stiffness)
    }

    fn add(&mut self, state: usize, rate: &Terms, factor: f64) {
        self.entries.extend(scaled(rate, factor).map(|(entry, weight)| (state, entry, weight)));
    }

    fn add_line(&mut self, areas: &[Area], Line { ends: [first, second], coefficient, damping }: Line) {
        for (near, far) in [(&areas[first], &areas[second]), (&areas[second], &areas[first])] {
            for (end, sign) in [(near, 1.0), (far, -1.0)] {
                self.entries.extend([
                    (near.state(TIE_FLOW), end.state(FREQUENCY), sign * coefficient),
                    (near.state(FREQUENCY), end.state(FREQUENCY), -sign * damping * near.profile.swing),
                ]);
            }
        }
    }
}
