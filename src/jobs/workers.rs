//! Where independent experiments are carried out. That changes none of their findings.

use super::experiment::{Experiment, Finding};
use super::hosts::ThisProcess;
use crate::error::Result;
use crate::output::outcome::Outcome;
use crate::output::progress::Stage;
use crate::runtime::in_parallel;

/// Makes an outcome of the findings, which are in the order of the experiments.
pub type SumUp<'a> = &'a dyn Fn(Vec<Finding>) -> Result<Outcome>;

pub trait Workers {
    fn share_out(&self, threads: usize, experiments: &[Experiment], sum_up: SumUp) -> Result<Outcome>;
}

impl Workers for ThisProcess {
    fn share_out(&self, threads: usize, experiments: &[Experiment], sum_up: SumUp) -> Result<Outcome> {
        let stage = experiments_stage(experiments);
        sum_up(in_parallel(experiments.len(), threads, &|index| {
            let finding = experiments[index].run();
            stage.advance(1);
            finding
        }))
    }
}

pub fn experiments_stage(experiments: &[Experiment]) -> Stage {
    Stage::new("Running", Some(experiments.len() as u64), "experiments")
}
