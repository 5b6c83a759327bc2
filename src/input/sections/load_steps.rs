//! `[[load_step]]`, of the whole network or of one event.

use super::draft::Channels;
use crate::error::Result;
use crate::input::keys::network::LOAD_STEP;
use crate::input::node::{Allowed, Node};
use crate::model::{LoadStep, Structure, nearest_tick};
use crate::numeric::sort_by;

/// Returns the steps in the order of time.
pub fn read(owner: &Node, channels: &Channels, structure: &Structure, dt: f64) -> Result<Vec<LoadStep>> {
    let load_step = |table: &Node| {
        table.only(&[&[channels.key()][..], &LOAD_STEP].concat())?;
        Ok(LoadStep {
            channel: channels.read(table.require(channels.key())?, structure)?,
            at: nearest_tick(table.require("at")?.number(Allowed::NotNegative)?, dt),
            size: table.require("size")?.number(Allowed::Any)? + table.number_or("losses", Allowed::Any, 0.0)?,
        })
    };
    let mut steps = owner.tables("load_step")?.iter().map(load_step).collect::<Result<Vec<_>>>()?;
    sort_by(&mut steps, |a, b| a.at.cmp(&b.at));
    Ok(steps)
}
