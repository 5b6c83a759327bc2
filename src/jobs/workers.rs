//! Where independent experiments are carried out. That changes none of their findings.

use std::sync::Mutex;

use super::experiment::{Experiment, Finding};
use super::hosts::ThisProcess;
use crate::error::Result;
use crate::output::outcome::Outcome;
use crate::output::progress::progress_bar;

/// Makes an outcome of the findings, which are in the order of the experiments.
pub type SumUp<'a> = &'a dyn Fn(Vec<Finding>) -> Result<Outcome>;

pub trait Workers {
    fn share_out(&self, threads: usize, experiments: &[Experiment], sum_up: SumUp) -> Result<Outcome>;
}

impl Workers for ThisProcess {
    fn share_out(&self, threads: usize, experiments: &[Experiment], sum_up: SumUp) -> Result<Outcome> {
        let bar = experiments_bar(experiments);
        sum_up(run_here(experiments, threads, &|| bar.inc(1)))
    }
}

pub fn experiments_bar(experiments: &[Experiment]) -> indicatif::ProgressBar {
    progress_bar("Running {bar:30} {pos}/{len}, {eta} left", experiments.len() as u64)
}

/// Returns the findings in the order of the jobs. `progress` is told of each that ends.
fn run_here(experiments: &[Experiment], threads: usize, progress: &(dyn Fn() + Sync)) -> Vec<Finding> {
    let mut findings = vec![Finding::default(); experiments.len()];
    let queue = Mutex::new(experiments.iter().zip(&mut findings));
    let next = || queue.lock().ok()?.next();
    let work = || {
        while let Some((experiment, finding)) = next() {
            *finding = experiment.run();
            progress();
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot start, the others do its share.
        (1..threads.min(experiments.len())).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    findings
}
