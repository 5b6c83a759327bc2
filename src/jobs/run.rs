//! `run`: learns a gain, and tests it with and without the faults.

use serde_json::{Value, json};

use super::hosts::Hosts;
use super::learn::{LearnJob, Learned, Prepared, learning_answer, learning_outcome, learning_section};
use super::simulate::{Recording, RecordingOptions, TestDefaults, TestRequest, Trials, record};
use crate::error::Result;
use crate::model::{Phase, Stop};
use crate::output::destination::{Destination, Finished};
use crate::output::format::{change, figure};
use crate::output::outcome::Outcome;
use crate::output::traffic::PhaseTraffic;
use crate::protocol::Loads;

pub struct RunJob {
    pub learning: LearnJob,
    pub test: TestRequest,
    /// For the settling time, in Hz.
    pub band: f64,
}

impl RunJob {
    pub fn run(&self, hosts: &dyn Hosts, destination: &Destination) -> Result<Finished> {
        let Prepared { file, engine, folder, mut learning } = self.learning.prepare("run", Phase::Test, destination)?;
        let scenario = &file.scenario;
        let loads = if scenario.load_steps.is_empty() { Loads::Noise } else { Loads::Steps };
        let test = &self.test.resolve(scenario, TestDefaults::single(loads))?;
        let faults = &scenario.faults_during(Phase::Test);
        let mut outcome = hosts.conduct(&engine, &file, &mut |engine| {
            let learned = learning.run(scenario, engine)?;
            if learned.stop == Stop::NoStableStart || learned.broke_down() {
                return Ok(learning_outcome(scenario, &learned).seeded(engine.seed));
            }
            let trial = |faults, name| {
                let options = RecordingOptions::into_file(&folder, name, scenario, self.band)?;
                record(scenario, &learned.gain, faults, test, engine, options)
            };
            let recording = trial(faults, "trajectory.csv")?;
            let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
            let trials = Trials { scenario, test, faults, band: self.band, recording, twin };
            Ok(report(&learned, &trials).seeded(engine.seed))
        })?;
        outcome.add(json!({ "command": "run" }));
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}

fn report(learned: &Learned, trials: &Trials) -> Outcome {
    let Trials { scenario, recording, twin, .. } = trials;
    let mut outcome = learning_answer("run", scenario, learned);
    let mut test = trials.settings();
    test["without_faults"] = trials.keys(twin.as_ref().unwrap_or(recording));
    test["with_faults"] = twin.as_ref().map_or(Value::Null, |_| trials.keys(recording));
    outcome.add(json!({ "test": test }));
    let cost = |recording: &Recording| recording.simulated.values[0].mean();
    match twin {
        Some(twin) => {
            let with = figure(cost(recording));
            let without = figure(cost(twin));
            let note = format!("{without} without and {with} with {}", trials.fault_list());
            outcome.card("Test cost of the fault", change(cost(recording), cost(twin)), note);
        }
        None => outcome.card("Test cost", figure(cost(recording)), trials.description()),
    }
    let learning = PhaseTraffic { name: "learning", scenario, traffic: &learned.traffic };
    trials.finish(&mut outcome, Some(learning));
    outcome.page.cards.push(learning.card("Coordination in learning", &learned.traffic.coordination()));
    outcome.page.sections.insert(1, learning_section(scenario, learned));
    outcome
}
