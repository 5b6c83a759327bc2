//! From the request to the finished job.

use std::path::PathBuf;

use super::points::{Axis, Point, combinations, summarise};
use super::report::swept;
use crate::error::{Error, Result};
use crate::input::{NetworkRequest, gain_to_json};
use crate::jobs::experiment::{Experiment, GainSource};
use crate::jobs::gains::{self, NamedGain};
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::workers::Workers;
use crate::output::destination::{Destination, Finished};
use crate::runtime::Engine;

const USUAL_ROLLOUTS: u64 = 32;

pub struct SweepJob {
    pub network: NetworkRequest,
    /// Each `KEY=A,B,C` or `KEY=FROM:TO:STEP`.
    pub vary: Vec<String>,
    /// Whether the links and the ways of sending are varied too.
    pub trade_off: bool,
    /// As for other jobs, or `learn`.
    pub gain: PathBuf,
    pub budget: Option<u64>,
    /// How many, from the engine's on.
    pub seeds: u64,
    pub test: TestRequest,
    pub engine: Engine,
}

impl SweepJob {
    pub fn run(&self, workers: &dyn Workers, destination: &Destination) -> Result<Finished> {
        if self.budget.is_some() && !self.learns() {
            return Err(Error::input("--budget has no effect on a gain that is not learned").help("add --gain learn"));
        }
        let mut axes = if self.trade_off { Axis::trade_off() } else { Vec::new() };
        axes.extend(self.vary.iter().map(|text| Axis::parse(text)).collect::<Result<Vec<_>>>()?);
        let mut points = combinations(&axes, self.seeds as usize)?;
        if self.trade_off {
            // With no links, every way of sending is the same.
            points.retain(|point| point.labels[0] != "none" || point.labels[1] == axes[1].positions[0].0);
        }
        let experiments = self.experiments(&points)?;
        let file = self.network.load()?;
        let folder = destination.folder("sweep", &file)?;
        let sum_up = |findings: Vec<_>| {
            let results = summarise(&points, &findings);
            Ok(swept(&file.scenario, &axes, &results, self.seeds, self.trade_off).seeded(self.engine.seed))
        };
        let outcome = workers.share_out(self.engine.threads, &experiments, &sum_up)?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }

    fn learns(&self) -> bool {
        self.gain.as_os_str() == "learn"
    }

    /// Point by point, and seed by seed within a point.
    fn experiments(&self, points: &[Point]) -> Result<Vec<Experiment>> {
        let mut experiments = Vec::new();
        let mut size = 0;
        for point in points {
            let mut request = self.network.clone();
            request.settings.extend(point.settings.iter().cloned());
            let mut file = request.load()?;
            let test = self.test.resolve(&file.scenario, TestDefaults::steady(USUAL_ROLLOUTS))?;
            let gain = match NamedGain::find(&self.gain) {
                _ if self.learns() => GainSource::Learned { budget: self.budget },
                Some(name) => GainSource::Named(name),
                None => {
                    GainSource::Given(gain_to_json(&gains::resolve(&self.gain, &mut file)?, &file.scenario.structure))
                }
            };
            let first = Experiment { network: file.to_toml(), gain, test, seed: self.engine.seed, analyse: false };
            size += self.seeds as usize * first.network.len();
            if size > 1 << 30 {
                return Err(Error::input("this sweep is too large to hold in memory").help("use fewer values or seeds"));
            }
            experiments.extend(
                (0..self.seeds).map(|seed| Experiment { seed: first.seed.wrapping_add(seed), ..first.clone() }),
            );
        }
        Ok(experiments)
    }
}
