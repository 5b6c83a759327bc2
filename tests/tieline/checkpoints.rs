//! Learning that is broken off goes on to the same result.

use std::time::Duration;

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
        let sandbox = Sandbox::new();
        std::fs::create_dir(sandbox.path("old")).unwrap();
        std::fs::copy(sandbox.path(&format!("checkpoint-1-{sample}.bin")), sandbox.path("old/checkpoint.bin")).unwrap();
        let summary = sandbox.json("learn --resume old");
        assert!(summary["method"] == sample && summary["stable"] == true && summary["iterations"].as_u64() > Some(20));
    }
}
