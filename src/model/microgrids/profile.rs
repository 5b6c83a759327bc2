//! One microgrid's parameters. `agents/standard.toml` and `docs/model.md` give their meanings, units and defaults.

use super::unit::{Unit, UnitLimits};

#[derive(Clone, Debug)]
pub struct Profile {
    /// `area_gain` / `area_time`, in Hz/s for each MW. It stays finite with no damping, when both are infinite. That time includes
    /// the inertia of any inverters.
    pub swing: f64,
    pub area_time: f64,
    /// Of the area control error, in MW/Hz.
    pub bias: f64,
    pub generation: Supply,
    /// On the first of its measurements. The rest weigh nothing.
    pub state_weights: Vec<f64>,
    pub control_weight: f64,
    pub load_std: f64,
    /// Zero for a load that is drawn anew in each tick.
    pub load_time: f64,
    /// Of the AGC signal. Infinite if there is none.
    pub control_limit: f64,
    pub ramp_limit: f64,
}

#[derive(Clone, Debug)]
pub enum Supply {
    /// The paper's: one lag for it all. A governor before it adds a measured state, the valve.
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
    /// If it does not suit the scale of one of them.
    pub warning: Option<String>,
}

impl Supply {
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

    /// Σ 1 / droop.
    pub fn stiffness(&self) -> f64 {
        match &self.generation {
            Supply::Lumped { droop, turbine_gain, .. } => turbine_gain / droop,
            Supply::Units(units) => units.iter().map(|unit| unit.stiffness).sum(),
        }
    }

    pub fn remove_limits(&mut self) {
        (self.control_limit, self.ramp_limit) = (f64::INFINITY, f64::INFINITY);
        if let Supply::Units(units) = &mut self.generation {
            units.iter_mut().for_each(|unit| unit.limits = UnitLimits::NONE);
        }
    }
}
