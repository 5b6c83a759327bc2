//! The differential equations of load-frequency control, as `docs/model.md` gives them.

use super::area::{ACE_INTEGRAL, Area, FREQUENCY, GENERATION, TIE_FLOW, VALVE};
use super::line::Line;
use super::profile::Supply;
use super::unit::UnitCommand;
use crate::numeric::Sparse;

/// dx/dt as a matrix on [x; u; loads; ignored], where `ignored` has the part of Δf that lies within the dead band of
/// each unit with one.
pub struct Equations {
    entries: Vec<(usize, usize, f64)>,
    states: usize,
    width: usize,
}

impl Equations {
    pub fn of(areas: &[Area], lines: impl Iterator<Item = Line>, dt: f64) -> Sparse {
        let (states, inputs) = areas.last().map_or((0, 0), |last| (last.hidden.end, last.inputs.end));
        let mut equations = Self { entries: Vec::new(), states, width: states + inputs + areas.len() };
        for (grid, area) in areas.iter().enumerate() {
            equations.add_swing(area, states + inputs + grid);
            equations.add_lumped_turbine(area);
            equations.add_units(area, dt);
        }
        lines.for_each(|line| equations.add_line(areas, line));
        Sparse::new(states, equations.width, equations.entries)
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
        let Supply::Lumped { droop, turbine_gain, turbine_time, governor_time } = area.profile.generation else {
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
        let pull = units.iter().map(|unit| unit.transfer.pace()).fold(dt.recip(), f64::max);
        let is_sum = area.units.first().is_some_and(|place| place.states[0] != generation);
        self.entries.extend(is_sum.then_some((generation, generation, -pull)));
        for (unit, place) in units.iter().zip(&area.units) {
            let share = if let UnitCommand::Share(share) = unit.command { share } else { 1.0 };
            let mut order = vec![(self.states + place.input, share), (area.state(FREQUENCY), -unit.stiffness)];
            if unit.limits.dead_band > 0.0 {
                order.push((self.width, unit.stiffness));
                self.width += 1;
            }
            let power = place.states[0];
            for (position, [decay, drive]) in unit.transfer.realisation().enumerate() {
                let mut terms: Vec<_> = order.iter().map(|&(entry, weight)| (entry, drive * weight)).collect();
                terms.push((power, -decay));
                terms.extend(place.states.get(position + 1).map(|&next| (next, 1.0)));
                self.entries.extend(terms.iter().map(|&(entry, weight)| (place.states[position], entry, weight)));
                if is_sum && position == 0 {
                    terms.push((power, pull));
                    self.entries.extend(terms.into_iter().map(|(entry, weight)| (generation, entry, weight)));
                }
            }
        }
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
