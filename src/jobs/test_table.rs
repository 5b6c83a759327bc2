//! The one engine behind every table of tests. It runs each case for each controller, on the same loads and faults.

use std::sync::Arc;

use super::context::OwnController;
use super::experiment::{Detail, Experiment, GainSource, Measurement};
use super::simulate::Test;
use crate::error::{Error, Result};
use crate::input::{FmuPermit, NetworkFile};
use crate::interrupt::{Scope, in_parallel};
use crate::model::Case;
use crate::numeric::PACK;
use crate::output::progress::Stage;
use crate::protocol::{decode, encode};
use crate::runtime::{Engine, Hosts, UserController};

/// No table has more cases.
pub const MOST_CASES: usize = 20_000;

/// With fewer experiments than so many for each thread, the threads share the rollouts of each in turn.
const EXPERIMENTS_PER_THREAD: usize = 4;

/// The job's network, and all that can run experiments on it.
#[derive(Clone, Copy)]
pub struct TestBench<'a> {
    pub file: &'a NetworkFile,
    pub engine: &'a Engine,
    pub own_controllers: &'a [OwnController],
}

impl TestBench<'_> {
    /// Returns a measurement for each controller, and within that for each case. Any failure ends the job.
    pub fn table(
        self,
        cases: &[(Case, Test)],
        controllers: &[GainSource],
        detail: Detail,
    ) -> Result<Vec<Vec<Measurement>>> {
        let network: Option<Arc<str>> = self.engine.hosts.as_ref().map(|_| self.file.to_toml().into());
        let mut experiments = Vec::new();
        for gain in controllers {
            let network = network.clone().filter(|_| !matches!(gain, GainSource::Own(_)));
            experiments.extend(cases.iter().cloned().map(|(case, test)| Experiment {
                network: network.clone(),
                case,
                gain: gain.clone(),
                test,
                seed: self.engine.seed,
                detail,
            }));
        }
        let mut measurements = self.run_each(&experiments)?.into_iter();
        controllers.iter().map(|_| measurements.by_ref().take(cases.len()).collect()).collect()
    }

    /// Runs the experiments on the engine's hosts, or else on its threads. The results keep the experiments' order.
    pub fn run_each(self, experiments: &[Experiment]) -> Result<Vec<Result<Measurement>>> {
        let stage = Stage::new("Running", Some(experiments.len() as u64), "experiments");
        let ticks = experiments.iter().map(|experiment| experiment.test.all_ticks()).fold(0, u64::saturating_add);
        let learns = experiments.iter().any(|experiment| matches!(experiment.gain, GainSource::Learned { .. }));
        stage.expect(ticks, if learns { ", and the learning besides" } else { "" });

        let is_own = |experiment: &&Experiment| matches!(experiment.gain, GainSource::Own(_));
        let (own, of_gains): (Vec<_>, Vec<_>) = experiments.iter().partition(is_own);
        // A broken controller of the user's own should end the job before the long part.
        let mut own = self.run_own(&own, &stage)?.into_iter().map(Ok);
        let mut of_gains = match &self.engine.hosts {
            Some(hosts) if !of_gains.is_empty() => self.run_on(&**hosts, &of_gains, &stage)?,
            _ => self.run_here(&of_gains, self.engine.threads, &stage),
        }
        .into_iter();
        Ok(experiments
            .iter()
            .filter_map(|experiment| if is_own(&experiment) { own.next() } else { of_gains.next() })
            .collect())
    }

    fn run_here(self, experiments: &[&Experiment], threads: usize, stage: &Stage) -> Vec<Result<Measurement>> {
        let is_wide = |experiment: &&Experiment| {
            experiment.test.rollouts >= (2 * PACK * threads) as u64
                && !matches!(experiment.gain, GainSource::Learned { .. })
        };
        let shares_rollouts = experiments.len() < EXPERIMENTS_PER_THREAD * threads && experiments.iter().all(is_wide);
        let (side_by_side, within_each) = if shares_rollouts { (1, threads) } else { (threads, 1) };
        in_parallel(experiments.len(), side_by_side, &|index| {
            let measurement = self.run_one(experiments[index], within_each);
            stage.advance(1);
            measurement
        })
    }

    fn run_one(self, experiment: &Experiment, threads: usize) -> Result<Measurement> {
        let file = match &experiment.network {
            Some(text) => NetworkFile::from_text_with(text, &self.file.permit())?,
            None => self.file.clone(),
        };
        experiment.run(file, self.own_controllers, threads)
    }

    fn run_own(self, experiments: &[&Experiment], stage: &Stage) -> Result<Vec<Measurement>> {
        if self.engine.hosts.is_some() && !experiments.is_empty() {
            tracing::warn!("a controller of your own runs in this process, and not on the workers");
        }
        let mut measurements = Vec::new();
        for runs in experiments
            .chunk_by(|a, b| matches!((&a.gain, &b.gain), (GainSource::Own(a), GainSource::Own(b)) if a == b))
        {
            let own =
                if let GainSource::Own(position) = runs[0].gain { self.own_controllers.get(position) } else { None };
            let Some(own) = own.filter(|own| matches!((own.on_network)(self.file), UserController::Joint(_))) else {
                measurements
                    .extend(self.run_here(runs, self.engine.threads, stage).into_iter().collect::<Result<Vec<_>>>()?);
                continue;
            };
            // The caller answers for one run at a time.
            let first = measurements.len();
            for experiment in runs {
                measurements.push(self.run_one(experiment, 1)?);
                stage.advance(1);
            }
            if runs.len() > 1 && encode(&self.run_one(runs[0], 1)?) != encode(&measurements[first]) {
                tracing::warn!(
                    "`{}` gave other results when its first test was run again, so one test may have affected the next; let it forget its state in tick 0, and seed any random numbers there",
                    own.name
                );
            }
        }
        Ok(measurements)
    }

    fn run_on(self, hosts: &dyn Hosts, experiments: &[&Experiment], stage: &Stage) -> Result<Vec<Result<Measurement>>> {
        let permit = self.file.permit();
        if permit.fmu != FmuPermit::Refused {
            hosts.require_fmu();
        }
        let is_outside = permit.simulator.is_some() || permit.fmu != FmuPermit::Refused;
        let count_ticks = |ticks: u64| is_outside.then(|| Scope::current().count_ticks(ticks));
        let ticks = experiments.iter().map(|experiment| experiment.test.all_ticks()).fold(0, u64::saturating_add);
        count_ticks(0);
        let progress = || {
            stage.advance(1);
            count_ticks(ticks / experiments.len() as u64);
        };
        let outputs = hosts.run_each(experiments.len(), &|index| encode(experiments[index]), &progress)?;
        let read = |(output, experiment): (&Vec<u8>, &&Experiment)| match decode::<Measurement>(output) {
            Some(Measurement { failure: Some(failure), .. }) => Ok(Err(Error::failed(failure))),
            Some(measurement)
                if experiment.detail != Detail::Performance || measurement.performance.fits(&self.file.scenario) =>
            {
                Ok(Ok(measurement))
            }
            _ => Err(Error::failed("a worker's measurement cannot be read")),
        };
        outputs.iter().zip(experiments).map(read).collect()
    }
}
