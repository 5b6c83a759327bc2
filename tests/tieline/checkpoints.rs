//! Learning that is broken off goes on to the same result.

use std::time::Duration;

use serde_json::Value;

use crate::processes::{Process, wait_until};
use crate::support::*;

const JOB: &str = "learn six --seed 3 --fault loss,probability=0.2,on=all --threads 1";

fn results(sandbox: &Sandbox, folder: &str) -> [String; 4] {
    ["gain.json", "learning.csv", "messages.csv", "summary.json"].map(|file| sandbox.read(&format!("{folder}/{file}")))
}

fn started(sandbox: &Sandbox, flags: &str, file: &str) -> Process {
    let process = Process::start(sandbox.command(&format!("{JOB} {flags} --out broken")));
    wait_until("a checkpoint", || sandbox.path(&format!("broken/{file}")).exists());
    process
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn killing_learning_at_twenty_moments_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.json(&format!("{JOB} --out whole"));
    let mut process = started(&sandbox, "--checkpoint-every 0", "checkpoint.bin");
    for kill in 0..20 {
        std::thread::sleep(Duration::from_millis(kill * 37 % 61));
        drop(process);
        process = Process::start(sandbox.command("learn --resume broken --checkpoint-every 0"));
    }
    process.ends_with(0);
    assert!(results(&sandbox, "broken") == results(&sandbox, "whole"));
}

#[test]
fn sigterm_leaves_a_checkpoint_and_a_damaged_one_gives_way_to_the_one_before() {
    let sandbox = Sandbox::new();
    sandbox.json(&format!("{JOB} --out whole"));
    let process = started(&sandbox, "--checkpoint-every 0.05", "checkpoint-previous.bin");
    process.terminate();
    assert!(process.ends_with(1)[1].contains("--resume broken"));

    let mut bytes = std::fs::read(sandbox.path("broken/checkpoint.bin")).unwrap();
    bytes[1000] ^= 1;
    sandbox.write("broken/checkpoint.bin", &bytes).refuses("learn mixed --resume broken", &["different network"]);
    let warnings = Process::start(sandbox.command(&format!("{JOB} --resume broken"))).ends_with(0)[1].clone();
    assert!(warnings.contains("broken/checkpoint.bin is damaged"), "{warnings}");
    assert!(results(&sandbox, "broken") == results(&sandbox, "whole"));

    sandbox.write("broken/checkpoint.bin", "").write("broken/checkpoint-previous.bin", &bytes);
    sandbox.refuses("learn --resume broken", &["no checkpoint", "checkpoint-previous.bin damaged"]);
}

#[test]
fn checkpoints_of_format_1_still_open() {
    for sample in ["paired", "one-point"] {
        let sandbox = with_checkpoint(&format!("checkpoint-1-{sample}.bin"));
        let summary = sandbox.json("learn --resume old");
        assert!(summary["method"] == sample && summary["stable"] == true && summary["iterations"].as_u64() > Some(20));
    }
}

fn with_checkpoint(sample: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("old")).unwrap();
    std::fs::copy(samples().join(sample), sandbox.path("old/checkpoint.bin")).unwrap();
    sandbox
}

/// The second line of the file.
fn record(sandbox: &Sandbox) -> Value {
    let bytes = std::fs::read(sandbox.path("old/checkpoint.bin")).unwrap();
    serde_json::from_slice(bytes.split(|&byte| byte == b'\n').nth(1).unwrap()).unwrap()
}

#[test]
fn a_finished_run_of_the_first_release_keeps_its_gain_and_counts() {
    let sandbox = with_checkpoint("released-1/finished/checkpoint.bin");
    let released = |name: &str| std::fs::read_to_string(samples().join("released-1/finished").join(name)).unwrap();
    let summary = sandbox.json("run --resume old");
    let before: Value = serde_json::from_str(&released("summary.json")).unwrap();
    for key in ["seed", "stop", "iterations", "rollouts", "ticks", "multiplier", "bound"] {
        assert_eq!(summary[key], before[key], "{key}");
    }
    for (key, count) in before["messages"]["state"].as_object().unwrap() {
        assert_eq!(&summary["messages"]["state"][key], count, "{key}");
    }
    assert_eq!(summary["messages"]["coordination"]["sent"], before["messages"]["coordination"]["sent"]);
    assert_eq!(sandbox.read("old/network.toml"), released("network.toml"));
    // The last step is taken anew, and may round otherwise on another kind of processor.
    assert_figures(&summary["check"], &before["check"], &["cost", "risk"], 1e-12);
}

#[test]
fn a_run_that_the_first_release_broke_off_goes_on_from_its_gain() {
    let sandbox = with_checkpoint("released-1/stopped/checkpoint.bin");
    let summary = sandbox.json("learn --resume old");
    assert!(summary["seed"] == 5 && summary["feasible"] == true && summary["network"] == "Six mixed microgrids");
    let history = sandbox.table("old/learning.csv");
    let (rollouts, costs) = (history.numbers("rollouts"), history.numbers("cost"));
    // The release's last iteration was its 71st. The first new one is far from the start gain's cost.
    assert_eq!((rollouts[70], costs[70]), (6976.0, 6402.707159073635));
    assert!(rollouts.is_sorted() && costs[71] < 1.1 * costs[70] && costs[0] > 1.3 * costs[70], "{costs:?}");
    // Ten links carry a message in each tick, so no count is lost or doubled.
    let state = &summary["messages"]["state"];
    assert_eq!(number(&state["sent"]), 10.0 * number(&summary["ticks"]));
    assert_close(number(&state["dropped_loss"]), 0.1 * number(&state["sent"]), 0.01);
    assert_eq!(record(&sandbox)["format"], 2);
}

#[test]
fn format_2_goes_on_whichever_learner_wrote_it() {
    for edit in ["", "learner 0"] {
        let sandbox = with_checkpoint("checkpoint-2.bin");
        let before = record(&sandbox);
        if !edit.is_empty() {
            // A bound that was measured under the first start gain must stay, and a key may be added.
            let mut changed = before.clone();
            changed["working_state"] = edit.into();
            changed["progress"]["bounds"][0] = 1300.into();
            changed["later_key"] = true.into();
            let body = format!("{changed}\n\0unreadable");
            let checksum = crc32fast::hash(body.as_bytes()).to_le_bytes();
            sandbox.write("old/checkpoint.bin", [b"tieline checkpoint 2\n", body.as_bytes(), &checksum].concat());
        }
        let summary = sandbox.json("learn --resume old");
        assert_eq!(summary["stable"], true);
        assert_eq!(record(&sandbox)["progress"]["bounds"][0].as_f64(), (!edit.is_empty()).then_some(1300.0));
        let (before, after) = (&before["progress"]["history"], &record(&sandbox)["progress"]["history"]);
        let (before, after) = (before.as_array().unwrap(), after.as_array().unwrap());
        assert!(after.len() > before.len() && after.starts_with(before));
    }
}

#[test]
fn a_changed_heading_is_damage_and_a_later_format_is_named() {
    for sample in ["checkpoint-1-paired.bin", "checkpoint-2.bin"] {
        let sandbox = with_checkpoint(sample);
        let mut bytes = std::fs::read(sandbox.path("old/checkpoint.bin")).unwrap();
        bytes["tieline checkpoint ".len()] = b'3';
        sandbox.write("old/checkpoint.bin", &bytes).refuses("learn --resume old", &["checkpoint.bin damaged"]);

        let later = [&b"tieline checkpoint 3\nnew"[..], &crc32fast::hash(b"new").to_le_bytes()].concat();
        sandbox.write("old/checkpoint.bin", later).refuses("learn --resume old", &["format 3", "later release"]);
    }
}
