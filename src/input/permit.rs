//! What the text of a network may bring into a process. An FMU is native code, and the text may come from another host.

use super::flags::{Setting, apply_setting};
use super::node::{Node, Value};
use super::sections::fmu::{ARRAY_ORDER, CHECKSUM};
use crate::error::{Error, Result};
use crate::model::{FmuOrigin, SimulatorSupply};

/// The default permit allows nothing.
#[derive(Clone, Default)]
pub struct Permit {
    pub fmu: FmuPermit,
    /// The simulator for a plant that has neither a model nor an FMU.
    pub simulator: Option<SimulatorSupply>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum FmuPermit {
    #[default]
    Refused,
    /// Only the very file that the text was written with is loaded, so that all parts of a job have the same plant.
    Unchanged,
    Any,
}

impl FmuPermit {
    /// The permit of a worker or a node.
    pub fn of_host(allows_fmu: bool) -> Self {
        if allows_fmu { Self::Unchanged } else { Self::Refused }
    }

    /// Refuses an FMU that is not allowed, before its file is read.
    pub(super) fn admit(self, root: &Node) -> Result<()> {
        match root.get("plant").and_then(|plant| plant.get("fmu")) {
            Some(_) if self == Self::Refused => Err(Error::input(
                "its plant is an FMU, which is native code, and a worker or a node loads one only if it was started with --allow-fmu",
            )),
            _ => Ok(()),
        }
    }

    /// Compares the FMU that was found with any that the settings were written with, and writes its path, its
    /// checksum and the order of its arrays into them.
    pub(super) fn pin(self, root: &mut Node, fmu: &FmuOrigin) -> Result<()> {
        let stated = root.require("plant")?.get(CHECKSUM).map(Node::text).transpose()?;
        if stated.is_some_and(|stated| stated != fmu.checksum) {
            let change = format!("{} is not the FMU that this network was written with", fmu.path.display());
            if self != Self::Any {
                return Err(Error::input(change));
            }
            tracing::warn!("{change}, so its results may differ");
        }
        let order = if fmu.keeps_file_order { "file" } else { "index" };
        for (key, text) in
            [("fmu", fmu.path.display().to_string()), (CHECKSUM, fmu.checksum.clone()), (ARRAY_ORDER, order.into())]
        {
            apply_setting(root, &Setting { text: format!("plant.{key}="), value: Some(Value::Text(text)) })?;
        }
        Ok(())
    }
}
