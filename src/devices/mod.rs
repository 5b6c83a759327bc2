//! The driver on the wall clock: one agent beside a Modbus device, and a plant that stands in for the devices.
//!
//! The agent's feedback loop and its links are those of the simulator. This part adds only what a simulation does
//! without: a clock, sockets, and guards against what real devices and networks do.

mod agent_log;
mod clock;
mod command_guard;
pub mod datagram;
mod device;
mod emulated;
mod metrics;
mod modbus;
mod neighbours;
mod real_agent;
mod status;

pub use agent_log::AgentLog;
pub use emulated::{EmulatedDevices, Emulation};
pub use real_agent::{RealAgent, RealAgentSettings};
pub use status::{Briefing, Status};
