//! `learn --method live`: one unbroken run, its alarm and its messages.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};
use tieline::{Job, Network, Simulator, SimulatorError};

use crate::support::*;

const LIVE: &str = "--method live --no-margins";
const LAG: &str = "dt = 1\n[plant]\nq = 10\nr = 1\nstart = 0.1\n";
const LAG_MODEL: &str = "time = 'discrete'\na = 0.9\nb = 1\n";

/// x ← 0.9 x + `effect`(tick, u) + noise. It can be started only once, and its noise obeys no seed and no switch.
struct Rig {
    starts: Arc<AtomicU32>,
    generator: Xoshiro256PlusPlus,
    effect: fn(u32, f64) -> f64,
    tick: u32,
    x: f64,
}

impl Simulator for Rig {
    fn reset(&mut self, _: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        outputs[0] = self.x;
        if self.starts.fetch_add(1, Ordering::Relaxed) == 0 { Ok(()) } else { Err("the rig cannot be reset".into()) }
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        self.x = 0.9 * self.x + (self.effect)(self.tick, inputs[0]) + self.generator.sample::<f64, _>(StandardNormal);
        (outputs[0], self.tick) = (self.x, self.tick + 1);
        Ok(())
    }
}

/// The summary and any failure. The folder is `rig`, and `model.toml` is the rig with an `effect` of u.
fn on_rig(
    sandbox: &Sandbox,
    effect: fn(u32, f64) -> f64,
    flags: &str,
) -> Result<(Value, Option<String>), tieline::Error> {
    let starts = Arc::new(AtomicU32::new(0));
    let rig = move || Rig {
        starts: starts.clone(),
        generator: Xoshiro256PlusPlus::seed_from_u64(7),
        effect,
        tick: 0,
        x: 0.0,
    };
    let out = format!("--out={}", sandbox.write("model.toml", [LAG, LAG_MODEL].concat()).path("rig").display());
    let job = Job::new(["learn", &out].into_iter().chain(flags.split_whitespace()));
    let output = job.on(&Network::parse(LAG)?.with_simulator(rig)?).run(|_| ControlFlow::Continue(()))?;
    Ok((serde_json::from_str(&output.text).unwrap(), output.failure))
}

fn learned_gain(sandbox: &Sandbox) -> f64 {
    number(&serde_json::from_str::<Value>(&sandbox.read("rig/gain.json")).unwrap()["gain"]["plant"]["plant"][0][0])
}

#[track_caller]
fn assert_within_interval(summary: &Value, cost: f64) {
    let interval = &summary["cost_interval"];
    assert!((number(&interval[0])..number(&interval[1])).contains(&cost), "{cost} is outside {interval}");
}

#[test]
fn a_plant_that_refuses_resets_and_seeds_is_learned_in_one_run() {
    let sandbox = Sandbox::new();
    assert!(on_rig(&sandbox, |_, u| u, "--budget 900").unwrap_err().to_string().contains("cannot be reset"));
    let (learned, failure) =
        on_rig(&sandbox, |_, u| u, &format!("{LIVE} --seconds 20000 --set risk.bound=1e4")).unwrap();
    assert_eq!(
        (failure, &learned["ticks"], &learned["stable"], &learned["check"]),
        (None, &json!(20000), &json!(true), &json!(null))
    );
    // The Riccati equation of a single state: p = 10 + 0.81 p / (1 + p).
    let best = (9.81 + (9.81f64 * 9.81 + 40.0).sqrt()) / 2.0;
    assert_close(learned_gain(&sandbox), 0.9 * best / (1.0 + best), 0.03);
    assert_within_interval(&learned, best);
    let log = sandbox.table("rig/log.csv");
    let costs = log.numbers("plant.y1").into_iter().zip(log.numbers("plant.u1")).map(|(y, u)| 10.0 * y * y + u * u);
    assert_close(number(&learned["learning_cost"]["mean"]), costs.sum::<f64>() / 20000.0, 1e-9);
}

#[test]
fn a_gain_that_upsets_the_plant_trips_the_alarm_and_is_not_the_result() {
    let sandbox = Sandbox::new();
    // The actuator becomes five times as strong just as the first gain is tried, and stays so.
    let effect = |tick, u| if tick < 2188 { u } else { 5.0 * u };
    let (learned, failure) = on_rig(&sandbox, effect, &format!("{LIVE} --seconds 20000")).unwrap();
    let stages = sandbox.table("rig/learning.csv");
    assert!(stages.numbers("alarms")[5] >= 1.0 && stages.numbers("rolled_back")[5] == 1.0, "{learned}");
    assert!(failure.is_none() && (0.9 - 5.0 * learned_gain(&sandbox)).abs() < 0.5, "{}", learned_gain(&sandbox));
    assert!(sandbox.table("rig/log.csv").numbers("plant.y1").iter().all(|y| y.abs() < 100.0));
}

#[test]
fn the_dither_keeps_its_cap_and_shrinks_when_a_signal_leaves_its_bound() {
    // Until tick 2,188 the start gain runs, so the rest of each command is dither.
    let dither = |flags: &str| {
        let sandbox = Sandbox::new();
        let (learned, _) = on_rig(&sandbox, |_, u| u, &format!("{LIVE} --seconds 20000 {flags}")).unwrap();
        let log = sandbox.table("rig/log.csv");
        let added = log.numbers("plant.u1").into_iter().zip(log.numbers("plant.y1")).map(|(u, y)| u + 0.1 * y);
        (nalgebra::DVector::from_iterator(2180, added.take(2180)), learned, sandbox)
    };
    let ((free, ..), (capped, ..), (bounded, learned, sandbox)) =
        (dither(""), dither("--max-dither 0.05"), dither("--alarm u1=0.8"));
    assert!(free.amax() > 0.8 && (capped.amax() - 0.05).abs() < 1e-12, "{} {}", free.amax(), capped.amax());
    assert!(bounded.norm() < 0.7 * free.norm(), "{} {}", free.norm(), bounded.norm());
    // The best gain is 0.83, and its commands are far beyond that bound.
    assert!(number(&learned["alarms"]) > 1.0 && learned_gain(&sandbox) < 0.25, "{}", learned_gain(&sandbox));

    // Even the start gain passes this one, so no stage is calm.
    let (_, learned, sandbox) = dither("--alarm u1=0.4");
    assert!(learned["kept_start"] == true && learned["stable"].is_null() && learned_gain(&sandbox) == 0.1);
    assert!(sandbox.read("rig/report.html").contains("it is not known whether the start gain is stable"));
}

#[test]
fn a_failure_of_the_plant_keeps_the_records_and_the_last_good_gain() {
    let sandbox = Sandbox::new();
    let effect = |tick, u| if tick < 9000 { u } else { f64::NAN };
    let (learned, failure) = on_rig(&sandbox, effect, &format!("{LIVE} --seconds 20000")).unwrap();
    assert!(failure.unwrap().contains("tick 9000") && learned["stable"].is_null() && learned_gain(&sandbox) > 0.5);
    assert_eq!(sandbox.table("rig/log.csv").rows.len(), 9000);
    let unstable = sandbox.run(&format!("learn model.toml {LIVE} --set plant.a=1.5"));
    assert!(
        unstable.status.code() == Some(1)
            && String::from_utf8_lossy(&unstable.stderr).contains("needs a stable --start")
    );
}

#[test]
fn microgrids_with_hidden_states_end_near_the_optimum_and_leave_a_log_and_a_model() {
    let (sandbox, valley) = (Sandbox::new(), "valley --set limits=false");
    let learned = sandbox.json(&format!("learn {valley} {LIVE} --out live"));
    assert_close(number(&learned["check"]["cost"]), 0.346943, 0.02);
    let modelled = sandbox.json("analyze live/model.toml --gain live --no-margins --max-delay 0");
    assert_figures(&modelled, &learned, &["cost"], 1e-6);
    assert_eq!(sandbox.json(&format!("identify live --like {valley}"))["excited"], true);
}

#[test]
fn the_gain_keeps_a_bound_on_the_risk_and_tolerates_faults() {
    let sandbox = Sandbox::new();
    let flags =
        "two-area --set dt=0.1 --set risk.fraction=0.7 --tolerate any-cut --tolerate delay,on=actuators,seconds=0.1";
    let (learned, best) = (
        sandbox.json(&format!("learn {flags} {LIVE} --seconds 2000")),
        sandbox.json(&format!("solve {flags} --no-margins")),
    );
    assert_figures(&learned["tolerance"], &best["tolerance"], &["mean_cost"], 0.03);
    assert_figures(&learned["check"], &best, &["risk"], 0.04);
}

#[test]
fn faults_strike_the_historians_messages_too_and_one_seed_gives_the_same_bytes() {
    let sandbox = Sandbox::new();
    let job = format!(
        "learn two-area --set dt=0.1 {LIVE} --seconds 1000 --fault delay,seconds=0.2 --fault loss,probability=0.3,on=coordination"
    );
    let learned = sandbox.json(&format!("{job} --out first"));
    assert_close(number(&learned["check"]["cost"]), number(&learned["optimal_cost"]), 0.02);
    let messages = sandbox.table("first/messages.csv");
    let samples = messages.rows.iter().position(|row| row[1..4] == ["one", "historian", "sample"]).unwrap();
    assert_eq!(messages.numbers("sent")[samples], 10_000.0);
    assert_close(messages.numbers("dropped")[samples], 3000.0, 0.05);
    // A lost sample goes with the next message, so the log has no gap.
    assert!(sandbox.table("first/log.csv").numbers("one.frequency").len() > 9990);
    assert!(number(&learned["messages"]["historian"]["bytes"]) > 20_000.0 * 40.0);
    sandbox.json(&format!("{job} --out second"));
    assert!(
        ["gain.json", "summary.json"]
            .iter()
            .all(|file| sandbox.read(&format!("first/{file}")) == sandbox.read(&format!("second/{file}")))
    );

    let cut = sandbox.json(&format!("{job} --fault cut,between=one:coordinator,from=400,until=450 --out cut"));
    let log = sandbox.table("cut/log.csv");
    assert!(
        number(&cut["alarms"]) >= 1.0
            && log.texts("one.frequency")[4200].is_empty()
            && !log.texts("two.frequency")[4200].is_empty()
    );
}

#[test]
fn what_does_not_suit_one_run_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("large.toml", network(81, &[], ""));
    for (arguments, phrase) in [
        ("learn --method live --budget 900", "--budget has no effect"),
        ("learn --method live --seconds 10", "from 120"),
        ("learn --method live --alarm frequncy=1", "`frequency`"),
        ("learn --method live --alarm frequency", "SIGNAL=SIZE"),
        ("learn --method live --max-dither 1,2", "give one, or 6"),
        ("learn --method live --tolerate jam,period=1,duty=0.5", "no exact formula"),
        ("learn --method live --resume there", "cannot be resumed"),
        ("learn large.toml --method live", "this network has 405"),
        ("learn --alarm frequency=1", "--method live"),
        ("run --method live", "learn --method live"),
        ("simulate --gain start --max-dither 1", "without --dither"),
    ] {
        sandbox.refuses(arguments, &[phrase]);
    }
}

#[test]
fn the_start_is_kept_unless_the_records_show_a_better_gain() {
    let sandbox = crate::verdicts::with_cases();
    assert_eq!(sandbox.json("learn limited --method live --out out")["kept_start"], true);
    crate::verdicts::assert_verdict(&sandbox, "bore out no better gain", "grey");

    let bounded =
        sandbox.json("learn pair.toml --method live --start pi:0,0.01 --alarm frequency=0.1 --no-margins --out out");
    assert!(bounded["start_halvings"] == 0 && number(&bounded["check"]["cost"]) < 25.8);
    assert!(crate::verdicts::verdict(&sandbox).0.starts_with("Learning was held back by"));
}

#[test]
fn an_interrupted_run_keeps_its_log_and_its_gain() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("learn mixed --method live --seconds 400000 --out out");
    let mut job = command.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::piped()).spawn().unwrap();
    // The first line of progress shows that the run is under way.
    let mut progress = std::io::BufRead::lines(std::io::BufReader::new(job.stderr.take().unwrap()));
    assert!(progress.any(|line| line.unwrap().starts_with("Learning")));
    assert!(std::process::Command::new("kill").args(["-INT", &job.id().to_string()]).status().unwrap().success());
    assert!(progress.any(|line| line.unwrap().contains("since it was interrupted")));
    progress.for_each(drop);
    assert_eq!(job.wait().unwrap().code(), Some(1));
    assert!(sandbox.read("out/log.csv").lines().count() > 100);
    sandbox.json("analyze mixed --gain out --no-margins");
}
