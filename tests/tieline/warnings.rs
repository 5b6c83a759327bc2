//! A setting that does nothing is named, and one that does something is not.

use crate::support::*;

#[test]
fn what_has_no_effect_is_said_once() {
    let sandbox = Sandbox::new();
    let cases = [
        ("--fault cut,between=mg1:mg2,from=30", "cut on mg1 ↔ mg2 from 30 s has no effect"),
        ("--set load_step.1.at=20", "1 load step outside the run, which ends at 20 s"),
        ("--fault delay,seconds=25,between=mg1:mg2,one_way", "mg1 → mg2 never delivered"),
        ("--fault loss,probability=0.3", "`hold_for` is 0"),
        ("--fault delay,seconds=0.1,jitter=0.3", "`hold_for` is 0"),
        ("--fault cut --set communication.links=none", "has no link"),
    ];
    for (flags, phrase) in cases {
        let [_, warnings] = sandbox.streams(&format!("simulate --gain start {flags}"));
        assert_eq!(warnings.matches(phrase).count(), 1, "{flags}: {warnings}");
    }
    let [_, warnings] =
        sandbox.streams("contingency --gain start --seconds 1 --rollouts 1 --fault loss,probability=0.1");
    assert_eq!(warnings.matches("`hold_for` is 0").count(), 1, "{warnings}");
}

#[test]
fn settings_that_act_get_no_warning() {
    for flags in ["", "--fault delay,seconds=0.4", "--fault loss,probability=0.3 --set communication.hold_for=1"] {
        let [_, warnings] = Sandbox::new().streams(&format!("simulate --gain start {flags}"));
        assert!(!warnings.contains("WARN"), "{flags}: {warnings}");
    }
}

#[test]
fn a_long_job_shows_its_progress() {
    use std::io::BufRead;
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("simulate --gain start --rollouts 1000000000 --threads 1");
    let mut child = command.stderr(std::process::Stdio::piped()).spawn().unwrap();
    let line = std::io::BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap)
        .find(|line| !line.starts_with("Working"));
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(line.as_ref().is_some_and(|line| line.starts_with("Simulating: 0 % of 200,000,000,000 ticks")), "{line:?}");
}
