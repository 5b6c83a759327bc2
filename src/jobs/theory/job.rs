//! From the request to the finished job.

use std::path::PathBuf;

use super::report::examined;
use super::theorems::{Question, examine};
use crate::analysis::admit;
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::jobs::gains;
use crate::output::destination::{Destination, Finished};

pub struct TheoryJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    pub question: Question,
}

impl TheoryJob {
    pub fn run(self, destination: &Destination) -> Result<Finished> {
        let mut file = NetworkRequest { admit: Some(admit), ..self.network }.load()?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let folder = destination.folder_if_named("theory")?;
        let theory = examine(&file.scenario, &gain, &self.question)?;
        Ok(Finished::on(&file, examined(&file.scenario, &theory), folder))
    }
}
