//! From the request to the finished job.

use serde_json::{Value, json};

use super::baseline::Baseline;
use super::impact::Impact;
use crate::error::Result;
use crate::jobs::hosts::Hosts;
use crate::jobs::learn::{LearnJob, Learned, Prepared, learning_answer, learning_outcome, learning_section};
use crate::jobs::simulate::{RecordingOptions, Rollouts, Test, TestDefaults, TestRequest, Trials, describe, record};
use crate::model::{Phase, Stop};
use crate::output::destination::{Destination, Finished};
use crate::output::format::figure;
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
        let loads = if scenario.has_load_steps() { Loads::Steps } else { Loads::Noise };
        let test = &self.test.resolve(scenario, TestDefaults::single(loads))?;
        let faults = &scenario.faults_during(Phase::Test);
        let mut outcome = hosts.conduct(&engine, &file, &mut |engine| {
            let learned = learning.run(scenario, engine)?;
            if learned.stop == Stop::NoStableStart || learned.broke_down() {
                return Ok(learning_outcome(scenario, &learned).seeded(engine.seed));
            }
            let rollouts = Rollouts { scenario, gain: &learned.gain, faults, test, engine };
            let trial = |faults, name| {
                let options = RecordingOptions::into_file(&folder, name, scenario, self.band)?;
                record(Rollouts { faults, ..rollouts }, options)
            };
            let recording = trial(faults, "trajectory.csv")?;
            let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
            let paired = Test { loads: self.test.loads.unwrap_or(Loads::All), ..test.clone() };
            let impact =
                twin.as_ref().map(|_| Impact::measure(scenario, &learned.gain, faults, paired, engine)).transpose()?;
            let baseline = Baseline::find(&learned, rollouts, self.band)?;
            let trials = Trials::of(rollouts, self.band, recording, twin);
            Ok(report(&learned, &trials, impact.as_ref(), baseline.as_ref()).seeded(engine.seed))
        })?;
        // Its copy of the network may be large.
        drop(learning);
        outcome.add(json!({ "command": "run" }));
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}

fn report(learned: &Learned, trials: &Trials, impact: Option<&Impact>, baseline: Option<&Baseline>) -> Outcome {
    let Trials { scenario, recording, twin, .. } = trials;
    let mut outcome = learning_answer("run", scenario, learned);
    let mut test = trials.settings();
    test["without_faults"] = trials.keys(twin.as_ref().unwrap_or(recording));
    test["with_faults"] = twin.as_ref().map_or(Value::Null, |_| trials.keys(recording));
    test["impact"] = json!(impact);
    outcome.add(json!({ "test": test, "pi": baseline.map(|baseline| baseline.keys(trials)) }));
    outcome.page.sections.push(learning_section(scenario, learned));
    baseline.inspect(|baseline| baseline.show(trials, &mut outcome));
    match impact {
        Some(impact) => impact.show(&mut outcome, &trials.fault_list()),
        None => outcome.card("Test cost", figure(recording.simulated.values[0].mean()), trials.description()),
    }
    if let Some(alarm) = &trials.health.alarm {
        outcome.page.verdict += &format!(" {}", alarm.replacen("The", "In the test, the", 1));
        outcome.page.alarming = true;
    }
    let learning = PhaseTraffic { name: "learning", scenario, traffic: &learned.traffic };
    let twin = twin.as_ref().map(|twin| PhaseTraffic {
        name: "test without faults",
        scenario,
        traffic: &twin.simulated.traffic,
    });
    describe(trials, &mut outcome, &Vec::from_iter([learning].into_iter().chain(twin)));
    outcome.page.cards.push(learning.card("Coordination in learning", &learned.traffic.coordination()));
    outcome
}
