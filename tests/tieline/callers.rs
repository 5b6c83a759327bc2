//! The program and the library call the same jobs, and treat a fault alike. `python/tests/test_jobs.py` adds Python.

use std::ops::ControlFlow;

use serde_json::{Value, json};
use tieline::{Job, Network, Options};

use crate::support::*;

const DELAY: &str = "delay,seconds=0.5";
const MIXED: &str = "mixed --set risk=none";

fn delayed() -> Network {
    Network::load("mixed").unwrap().with_setting("risk=none").unwrap().with_fault(DELAY).unwrap()
}

fn summary(sandbox: &Sandbox, network: &Network, arguments: &str) -> Value {
    let out = format!("--out={}", sandbox.path("library").display());
    let job = Job::new(arguments.split_whitespace().chain([&*out])).on(network);
    serde_json::from_str(&job.run(|_| ControlFlow::Continue(())).unwrap().text).unwrap()
}

#[test]
fn each_job_gives_one_summary_whoever_calls_it() {
    let sandbox = Sandbox::new();
    let plain = Network::load("two-area").unwrap().with_setting("dt=0.1").unwrap();
    let saved = Network::parse(&plain.with_fault("delay,seconds=0.2").unwrap().to_toml()).unwrap();
    for job in include_str!("../samples/jobs.txt").lines() {
        for (network, flag) in [(&plain, ""), (&saved, "--fault delay,seconds=0.2")] {
            let expected = sandbox.json(&format!("{job} two-area --set dt=0.1 {flag}"));
            assert_eq!(summary(&sandbox, network, job), expected, "{job} {flag}");
        }
    }
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn every_way_to_ask_for_the_best_gain_under_a_fault_finds_it() {
    let sandbox = Sandbox::new();
    let cost = number(&sandbox.json(&format!("solve {MIXED} --fault {DELAY} --out solved"))["cost"]);
    assert_close(cost, 5985.0, 1e-4);
    let network = delayed();
    assert_close(network.analyze(&network.solve().unwrap()).unwrap().unwrap().cost, cost, 1e-9);
    for same in [format!("{MIXED} --fault {DELAY},during=both"), "solved/network.toml".into()] {
        assert_close(
            number(&sandbox.json(&format!("analyze {same} --gain optimal --max-delay 0"))["cost"]),
            cost,
            1e-9,
        );
    }
}

#[test]
fn a_saved_network_is_learned_under_its_fault() {
    let sandbox = Sandbox::new();
    let flags = "two-area --set dt=0.1 --budget 900";
    sandbox.json(&format!("learn {flags} --fault {DELAY} --out with"));
    sandbox.json(&format!("learn {flags} --out without"));
    let network = Network::load("two-area").unwrap().with_setting("dt=0.1").unwrap().with_fault(DELAY).unwrap();
    let mut options = Options::default();
    options.budget = Some(900);
    let gain = Network::parse(&network.to_toml()).unwrap().learn(&options).unwrap();
    assert_eq!(gain.to_json(), sandbox.read("with/gain.json"));
    assert_ne!(gain.to_json(), sandbox.read("without/gain.json"));
}

#[test]
fn a_job_says_which_faults_it_leaves_out() {
    let sandbox = Sandbox::new();
    for (job, during) in [("solve", "test"), ("learn --budget 900", "test"), ("analyze --gain start", "learning")] {
        let arguments = format!("{job} two-area --set dt=0.1 --fault {DELAY},during={during}");
        assert!(sandbox.warns(&arguments, "has no effect here").contains("This leaves out the delay"), "{job}");
        assert_eq!(sandbox.json(&arguments)["faults_left_out"].as_array().map(Vec::len), Some(1));
    }
    assert_eq!(sandbox.json(&format!("solve two-area --fault {DELAY}"))["faults_left_out"], json!(null));
}

/// The noise of the losses takes hundreds of rounds to die out here.
#[test]
fn a_search_starts_from_any_gain_that_the_analysis_finds_stable() {
    let sandbox = Sandbox::new();
    let flags = "lossy-edge.toml --fault loss,probability=0.24";
    let start = number(&sandbox.json(&format!("analyze {flags} --gain start --max-delay 0"))["cost"]);
    let best = number(&sandbox.json(&format!("solve {flags} --out best"))["cost"]);
    assert_close(start, 102.0, 0.01);
    assert!(best <= start);
    assert_close(number(&sandbox.json(&format!("analyze {flags} --gain best --max-delay 0"))["cost"]), best, 1e-9);
}

#[test]
fn a_network_without_a_model_can_be_checked_and_other_jobs_say_what_they_lack() {
    let sandbox = Sandbox::new();
    let file = "[plant]\nq = [[1, 0], [0, 2]]\nr = 1\n[[constraint]]\nname = 'effort'\nr = 1\nbound = 3\n";
    let checked = sandbox.write("blind.toml", file).json("check blind.toml --gain zero");
    assert_eq!(
        [&checked["states"], &checked["has_model"], &checked["bound"]],
        [&json!(2), &json!(false), &json!(null)]
    );
    for job in
        ["solve", "learn", "run", "simulate --gain zero", "analyze --gain zero", "export", "watch", "design", "theory"]
    {
        sandbox.refuses(&format!("{job} blind.toml"), &["needs a model"]);
    }
    sandbox.refuses("check blind.toml --set risk.tolerance=1", &["`tolerance` needs a model"]);
}
