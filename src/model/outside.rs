//! A plant that has no model, and what is known of it all the same.

use std::path::PathBuf;

use super::disturbance::Noise;
use super::fault::Fault;
use super::plant::{Physics, Plant};
use super::simulator::SimulatorSupply;

/// Within Tieline, this plant's signals are deviations from the operating point.
#[derive(Clone, Debug)]
pub struct OutsidePlant {
    /// A network file can name an FMU. Any other simulator is attached by the program that has it.
    pub simulator: Option<SimulatorSupply>,
    pub fmu: Option<FmuOrigin>,
    /// The value of each entry of [y; u; w].
    pub operating_point: Vec<f64>,
    /// The noise of each entry of w, which Tieline drives. The simulator may have further noise of its own.
    pub noise: Vec<Noise>,
    /// This is `None` if the network has no risk.
    pub moments: Option<MomentSource>,
}

impl Plant for OutsidePlant {
    fn physics(&self, _: &[Fault]) -> Option<Physics<'_>> {
        self.simulator.clone().map(Physics::Simulator)
    }

    fn noise(&self) -> &[Noise] {
        &self.noise
    }

    fn operating_point(&self) -> &[f64] {
        &self.operating_point
    }
}

#[derive(Clone, Debug)]
pub struct FmuOrigin {
    /// The path is absolute.
    pub path: PathBuf,
    /// The file's CRC-32, in hexadecimal.
    pub checksum: String,
    /// Whether some array is taken in the order of the FMU's description, which is not that of its indices.
    pub keeps_file_order: bool,
    pub substeps: usize,
    /// The step of its solver in seconds, if it declares a fixed one.
    pub fixed_step: Option<f64>,
    /// The same simulator with twice the substeps.
    pub finer: SimulatorSupply,
}

/// Where the moments of the noise come from, which the risk needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MomentSource {
    Given,
    /// Until the moments are estimated, the scenario has no risk.
    ToBeEstimated,
    Estimated,
}
