//! One microgrid's parameters. `agents/standard.toml` and `docs/model.md` give their meanings, units and defaults.

use super::unit::{Unit, UnitLimits};

#[derive(Clone, Debug)]
pub struct Profile {
    /// This is `area_gain` / `area_time`, in Hz/s for each MW. It stays finite with no damping, when both are infinite.
    /// The time includes the inertia of any inverters.
    pub swing: f64,
    pub area_time: f64,
    /// The bias of the area control error, in MW/Hz.
    pub bias: f64,
    pub generation: Generation,
    /// These weigh the first of the microgrid's measurements. The rest weigh nothing.
    pub state_weights: Vec<f64>,
    pub control_weight: f64,
    pub load_std: f64,
    /// The load's memory in seconds, which is zero for a load that is drawn anew in each tick.
    pub load_time: f64,
    /// The limits of the AGC signal are infinite if there are none.
    pub control_limit: f64,
    pub ramp_limit: f64,
}

#[derive(Clone, Debug)]
pub enum Generation {
    /// The paper has one lag for all generation. A governor before that lag adds a measured state, the valve.
    Lumped {
        droop: f64,
        turbine_gain: f64,
        turbine_time: f64,
        governor_time: Option<f64>,
    },
    Units(Vec<Unit>),
}

/// A key that some microgrids or lines have left out.
#[derive(Clone, Debug)]
pub struct TakenDefault {
    pub key: &'static str,
    pub values: Vec<f64>,
    pub first_taker: String,
    pub takers: usize,
    /// There is a warning if the default does not suit the scale of one of its takers.
    pub warning: Option<String>,
}

impl Generation {
    pub fn units(&self) -> &[Unit] {
        match self {
            Self::Lumped { .. } => &[],
            Self::Units(units) => units,
        }
    }
}

impl Profile {
    pub fn units(&self) -> &[Unit] {
        self.generation.units()
    }

    /// Returns Σ 1 / droop, in MW/Hz.
    pub fn stiffness(&self) -> f64 {
        match &self.generation {
            Generation::Lumped { droop, turbine_gain, .. } => turbine_gain / droop,
            Generation::Units(units) => units.iter().map(|unit| unit.stiffness).sum(),
        }
    }

    /// Takes the units at these positions off the grid. The damping of the load and the bias stay.
    pub fn trip(&mut self, positions: &[usize]) {
        let Generation::Units(units) = &mut self.generation else { return };
        let of_inverters = |units: &[Unit]| units.iter().map(Unit::inertia).sum::<f64>();
        let whole = self.swing.recip();
        let rotating = whole - of_inverters(units);
        positions.iter().for_each(|&position| units[position].is_tripped = true);
        let lost_share: f64 = units.iter().filter(|unit| unit.is_tripped).map(|unit| unit.inertia_share).sum();
        let left = (rotating * (1.0 - lost_share)).max(0.0) + of_inverters(units);
        (self.swing, self.area_time) = (left.recip(), self.area_time * left / whole);
    }

    pub fn remove_limits(&mut self) {
        (self.control_limit, self.ramp_limit) = (f64::INFINITY, f64::INFINITY);
        if let Generation::Units(units) = &mut self.generation {
            units.iter_mut().for_each(|unit| unit.limits = UnitLimits::NONE);
        }
    }
}
