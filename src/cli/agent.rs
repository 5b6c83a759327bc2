//! The flags of `agent`.

use clap::Args;

use super::flags::{Flags, NetworkArgument};
use super::output::Ending;
use crate::error::Result;
use crate::jobs::agent::{AgentRequest, run};
use crate::jobs::catalogue::NetworkOptions;

#[derive(Args)]
pub struct AgentCommand {
    #[command(flatten)]
    network: NetworkArgument,
    #[command(flatten)]
    request: Flags<AgentRequest>,
    #[command(flatten)]
    changes: Flags<NetworkOptions>,
}

impl AgentCommand {
    pub fn execute(self) -> Result<Ending> {
        run(&self.changes.read()?.request(self.network.origin()), &self.request.read()?).map(Ending::Text)
    }
}
