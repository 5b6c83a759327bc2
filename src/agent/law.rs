//! A control law of the user's own, in place of the linear row.

use std::sync::Arc;

/// One agent's control law in one rollout. Tieline makes one for each, so it may keep state.
pub trait Controller: Send {
    /// Sets the agent's inputs for this tick. They come filled with zeros. A crashed agent is not asked.
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]);
}

/// All that an agent knows in one tick.
#[derive(Debug)]
#[non_exhaustive]
pub struct View<'a> {
    /// The number of this tick, from 0.
    pub tick: u32,
    /// Its own measurement. For a microgrid: Δf in Hz, ΔP_G and ΔP_tie in MW, and ∫ACE in MW·s; then its
    /// governor's valve, or the power of each unit that has an input of its own.
    pub own: &'a [f64],
    /// The newest state of each of [`Network::neighbours`](crate::Network::neighbours), unless it is
    /// missing or stale.
    pub neighbours: &'a [Option<&'a [f64]>],
}

/// Makes a controller for the agent with this index.
pub type Factory = Arc<dyn Fn(usize) -> Box<dyn Controller> + Send + Sync>;
