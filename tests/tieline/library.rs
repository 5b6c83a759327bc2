//! Jobs and episodes within the caller's process.

use std::ops::ControlFlow;

use tieline::{Episode, Job, JobEvent, Network, Options};

use crate::support::*;

#[test]
fn a_job_writes_the_programs_files_and_hands_over_its_warnings() {
    let (sandbox, arguments) = (Sandbox::new(), "simulate mixed --gain start --fault loss,probability=0.3 --seconds 5");
    let out = format!("--out={}", sandbox.path("inner").display());
    let mut warnings = String::new();
    let finished = Job::new(arguments.split(' ').chain([&*out])).run(|event| {
        if let JobEvent::Warning(text) = event {
            warnings += text;
        }
        ControlFlow::Continue(())
    });
    sandbox.json(&format!("{arguments} --out outer"));
    let finished = finished.unwrap();
    assert!(finished.text == sandbox.read("outer/summary.json") && warnings.contains("hold_for"));
    assert!(finished.files.len() > 5);
    for (name, path) in finished.files {
        assert!(std::fs::read_to_string(path).unwrap() == sandbox.read(&format!("outer/{name}")), "{name}");
    }
    for refused in ["watch", "simulate", "explode"] {
        assert!(Job::new([refused]).run(|_| ControlFlow::Continue(())).unwrap_err().is_bad_input());
    }
}

#[test]
fn a_cancelled_job_publishes_nothing() {
    let sandbox = Sandbox::new();
    let out = format!("--out={}", sandbox.path("out").display());
    let job = Job::new(["simulate", "--gain=start", "--seconds=1e7", "--rollouts=200", "--threads=2", &out]);
    assert_eq!(job.run(|_| ControlFlow::Break(())).unwrap_err().to_string(), "interrupted");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn an_episode_of_several_blocks_meets_what_a_simulation_meets() {
    let network = Network::load("two-area").unwrap().with_fault("loss,probability=0.3").unwrap();
    let mut options = Options::default();
    (options.rollouts, options.seconds, options.warmup) = (130, 1.0, 0.2);
    let mut episode = Episode::new(&network, &options).unwrap();
    assert!(episode.step(&[0.0]).is_err() && episode.step(&[f64::NAN; 260]).is_err());
    while !episode.is_over() {
        let inputs: Vec<f64> = episode.observations().chunks(4 + 6).map(|seen| -0.2 * seen[3]).collect();
        episode.step(&inputs).unwrap();
    }
    let (stepped, simulated) = (episode.measured(), network.simulate(&network.start_gain(), &options).unwrap());
    assert_eq!([stepped.sent, stepped.dropped, stepped.bytes], [simulated.sent, simulated.dropped, simulated.bytes]);
    assert_close(stepped.cost, simulated.cost, 1e-12);
    assert_close(stepped.risk, simulated.risk, 1e-12);
}
