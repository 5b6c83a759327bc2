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

/// x ← 0.9 x + u + w in each of up to three rows, where Tieline draws w. It fails once |x| passes its limit.
struct Lags(Vec<f64>, f64);

impl tieline::Simulator for Lags {
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), tieline::SimulatorError> {
        self.0 = vec![0.0; seeds.len()];
        outputs.copy_from_slice(&self.0);
        Ok(())
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), tieline::SimulatorError> {
        self.0.iter_mut().zip(inputs.chunks(2)).for_each(|(x, row)| *x = 0.9 * *x + row[0] + row[1]);
        outputs.copy_from_slice(&self.0);
        if self.0.iter().any(|x| x.abs() > self.1) { Err(std::fmt::Error.into()) } else { Ok(()) }
    }

    fn capacity() -> usize {
        3
    }
}

#[test]
fn a_simulator_of_ones_own_gives_the_figures_of_its_model_and_only_its_own_failures_end_a_job() {
    let weights = "[plant]\nq = 1\nr = 1\nnoise_std = [1]\n";
    let model = Network::parse(&format!("{weights}time = 'discrete'\na = 0.9\nb = 1")).unwrap();
    let blind = Network::parse(&format!("{weights}disturbances = 1\nnoise_covariance = 1")).unwrap();
    let lags = |limit: f64| blind.with_simulator(move || Lags(Vec::new(), limit)).unwrap();
    let (gain, mut options) = (model.solve().unwrap(), Options::default());
    options.rollouts = 20;
    let [own, exact] = [&lags(1e9), &model].map(|network| network.simulate(&gain, &options).unwrap());
    assert_close(own.cost, exact.cost, 1e-12);
    assert_close(own.risk, exact.risk, 1e-12);

    let failure = lags(2.0).simulate(&gain, &options).unwrap_err();
    assert!(!failure.is_bad_input() && std::error::Error::source(&failure).unwrap().is::<std::fmt::Error>());
    let unstable = lags(1e9).with_setting("plant.start=2.5").unwrap();
    assert!(unstable.simulate(&unstable.start_gain(), &options).unwrap().cost.is_nan());
    options.budget = Some(3000);
    let costs = [unstable.learn(&options).unwrap(), gain].map(|gain| model.analyze(&gain).unwrap().unwrap().cost);
    assert_close(costs[0], costs[1], 0.01);

    assert!(unstable.with_setting("dt=1").is_err() && model.with_simulator(|| Lags(Vec::new(), 1.0)).is_err());
    assert!(std::panic::catch_unwind(|| unstable.dt() > 0.0 && !failure.is_bad_input()).unwrap());
}
