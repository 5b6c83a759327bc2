//! A command never destroys work.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::processes::{Process, wait_until};
use crate::support::*;

const LEARN: &str = "learn six --budget 1500 --set risk=none";
/// It does not end by itself while a test lasts.
const ENDLESS: &str = "learn limited --budget 1000000000 --threads 1 --checkpoint-every 0.01";

/// With hidden files and folders.
fn contents(sandbox: &Sandbox, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let entries = std::fs::read_dir(sandbox.path(folder)).unwrap().map(Result::unwrap);
    entries
        .map(|entry| (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap_or_default()))
        .collect()
}

fn owner(sandbox: &Sandbox, folder: &str, file: &str) -> Value {
    serde_json::from_str::<Value>(&sandbox.read(&format!("{folder}/files.json"))).unwrap()["files"][file]["command"]
        .take()
}

fn learned() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.json(&format!("{LEARN} --out d"));
    sandbox
}

#[test]
fn a_learning_that_is_refused_fails_or_is_stopped_leaves_the_last_one_whole() {
    let sandbox = learned();
    let before = contents(&sandbox, "d");
    sandbox.refuses("learn six --set microgrid.*.load_std=0 --set risk=none --out d", &["nothing to learn"]);
    assert!(contents(&sandbox, "d") == before);

    let is_kept = || {
        let after = contents(&sandbox, "d");
        before.iter().all(|(name, bytes)| name == "files.json" || after.get(name) == Some(bytes))
    };
    sandbox.json_with_code("learn six --set risk.bound=1 --budget 1500 --out d", 1);
    assert!(is_kept() && sandbox.read("d/summary-failed.json").contains("\"feasible\": false"));

    let process = Process::start(sandbox.command(&format!("{ENDLESS} --out d")));
    wait_until("a checkpoint", || sandbox.path("d/checkpoint-new-2-previous.bin").exists());
    process.terminate();
    process.ends_with(1);
    assert!(is_kept());
    sandbox.refuses("learn six --resume d", &["different network"]);

    sandbox.json(&format!("{LEARN} --seed 2 --start d --out d"));
    let after = contents(&sandbox, "d");
    assert!(after["gain.json"] != before["gain.json"] && after["given-start.json"] == before["gain.json"]);
    assert!(after.keys().all(|name| name == "given-start.json" || before.contains_key(name)), "{:?}", after.keys());
    assert_eq!(sandbox.json("learn --resume d")["seed"], 2);
}

#[test]
fn other_jobs_leave_a_learned_gain_alone_also_in_a_folder_of_the_first_release() {
    let sandbox = learned();
    sandbox.copy("released-1/finished", "old");
    for folder in ["d", "old"] {
        let before = contents(&sandbox, folder);
        sandbox.warns(&format!("export six --out {folder}"), "only another learning replaces it");
        sandbox.json(&format!("solve six --out {folder}"));
        sandbox.json(&format!("simulate {folder}/network.toml --gain {folder} --seconds 1 --out {folder}"));
        let after = contents(&sandbox, folder);
        assert!(["gain.json", "checkpoint.bin"].iter().all(|&name| after[name] == before[name]));
        let owners = ["gain-export.json", "gain-solve.json", "model.npz", "summary.json", "trajectory.csv"];
        assert_eq!(
            owners.map(|file| owner(&sandbox, folder, file)),
            ["export", "solve", "export", "simulate", "simulate"]
        );
    }
    assert_eq!(owner(&sandbox, "d", "learning.csv"), "learn");
    assert!(
        sandbox.read("d/summary-learn.json").contains("\"stop\"")
            && sandbox.read("d/network-learn.toml").contains("none")
    );
    sandbox.warns("check --gain d", "gain-solve.json");

    sandbox.json("solve six --out s");
    sandbox.warns("export six --out s", "gain-export.json");
}

#[test]
fn inputs_and_files_that_tieline_did_not_write_stay_as_they_are() {
    let sandbox = Sandbox::new();
    let own = format!("# Ours\n{}", network(2, &[(1, 2)], ""));
    sandbox.write("network.toml", &own).write("summary.json", "[]").write("files.json", "{}");
    for _ in 0..2 {
        sandbox.warns("simulate network.toml --gain start --out .", "was not written by Tieline");
    }
    assert_eq!(["network.toml", "summary.json", "files.json"].map(|name| sandbox.read(name)), [&own, "[]", "{}"]);
    assert!(
        sandbox.read("run.json").contains("\"network-simulate.toml\"") && !sandbox.path("run-simulate.json").exists()
    );

    sandbox.json("check six --out d");
    let written = sandbox.read("d/network.toml");
    sandbox.warns("check d/network.toml --set dt=0.2 --out d", "is an input of this job");
    assert_eq!(sandbox.read("d/network.toml"), written);
    sandbox.write("d/network.toml", &own).warns("check mixed --out d", "was changed after");
    assert_eq!(sandbox.read("d/network.toml"), own);
    sandbox.write("d/checkpoint.bin", "of another program").refuses("learn --out d", &["not a checkpoint"]);
}

#[test]
fn a_job_removes_what_only_an_earlier_one_of_its_kind_wrote() {
    let sandbox = Sandbox::new();
    sandbox.json("simulate --gain six-gain.json --out d");
    assert!(sandbox.path("d/given-gain.json").exists());
    sandbox.json("simulate --gain start --out d");
    assert!(!sandbox.path("d/given-gain.json").exists());
}

#[test]
fn a_folder_takes_one_job_at_a_time_and_a_signal_leaves_nothing_unfinished() {
    let sandbox = Sandbox::new();
    let mut process = Process::start(sandbox.command("simulate --gain start --seconds 1e7 --threads 1 --out d"));
    wait_until("the folder", || sandbox.path("d").exists() && !contents(&sandbox, "d").is_empty());
    sandbox.refuses("check --out d", &["in use"]);
    process.signal("INT");
    wait_until("its end", || !process.is_running());
    assert!(!sandbox.path("d").exists());
}

#[test]
fn a_repeated_signal_or_a_hangup_still_leaves_a_checkpoint() {
    // Under `nohup`, a hangup stays ignored and SIGTERM does the work.
    for signals in ["TERM TERM", "INT INT", "HUP TERM"] {
        let sandbox = Sandbox::new();
        let process = Process::start(sandbox.command(&format!("{ENDLESS} --out d")));
        wait_until("a checkpoint", || sandbox.path("d/checkpoint-previous.bin").exists());
        process.signal(signals);
        assert!(process.ends_with(1)[1].contains("--resume d"), "{signals}");
        assert_eq!(Vec::from_iter(contents(&sandbox, "d").keys()), ["checkpoint-previous.bin", "checkpoint.bin"]);
    }
}

#[test]
fn resuming_refuses_a_conflict_even_with_a_default_and_leaves_another_folder_alone() {
    let sandbox = Sandbox::new();
    sandbox.json("learn saadat --seed 2 --start optimal --budget 1500 --out d");
    let conflicts =
        [("--seed 1", "seed"), ("six", "network"), ("--start start", "start"), ("--estimator one-point", "method")];
    conflicts
        .iter()
        .for_each(|(flag, what)| sandbox.refuses(&format!("learn {flag} --resume d"), &["different", what]));
    let before = contents(&sandbox, "d");
    sandbox.json("learn saadat --seed 2 --resume d --out e");
    assert!(contents(&sandbox, "d") == before && contents(&sandbox, "e")["gain.json"] == before["gain.json"]);
}
