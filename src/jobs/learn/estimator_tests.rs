//! The mean step of each estimator, through the real agents, against the exact gradient.

use nalgebra::{DMatrix, dmatrix};

use crate::coordinator::{Learner, OnePoint, Paired, RoundState, Rounds};
use crate::input::NetworkFile;
use crate::model::{PaperSettings, Scaling, StructuredGain};
use crate::numeric::Estimate;
use crate::runtime::{Engine, Runtime, briefing};

const PLANT: &str = "agent = [{ name = 'a', states = [1], inputs = [1] }, { name = 'b', states = [2], inputs = [2] }]
[plant]
time = 'discrete'
a = [[0.6, 0.3], [-0.2, 0.5]]
b = [[1, 0], [0.3, 1]]
q = [[1, 0], [0, 2]]
r = [[1, 0], [0, 1]]
noise_std = [1, 2]
mask = [[1, 1], [0, 1]]";
/// The free entries, in the order in which the agents hold them.
const FREE: [(usize, usize); 3] = [(0, 0), (0, 1), (1, 1)];

/// By plain iteration: the state's covariance, R + B'PB, and the cost's gradient.
fn exact(k: &DMatrix<f64>) -> [DMatrix<f64>; 3] {
    let a = dmatrix![0.6, 0.3; -0.2, 0.5];
    let b = dmatrix![1.0, 0.0; 0.3, 1.0];
    let closed = &a - &b * k;
    let mut moments = DMatrix::zeros(2, 2);
    let mut p = DMatrix::zeros(2, 2);
    for _ in 0..200 {
        moments = &closed * moments * closed.transpose() + dmatrix![1.0, 0.0; 0.0, 4.0];
        p = closed.transpose() * p * &closed + dmatrix![1.0, 0.0; 0.0, 2.0] + k.transpose() * k;
    }
    let curvature = DMatrix::identity(2, 2) + b.transpose() * &p * &b;
    let gradient = (&curvature * k - b.transpose() * p * a) * &moments * 2.0;
    [moments, curvature, gradient]
}

/// Asserts that the first step is `expected` within four standard errors and the share `bias`.
fn assert_mean_step(
    first: &DMatrix<f64>,
    start: impl Fn(&mut Rounds) -> Box<dyn Learner>,
    budget: u64,
    expected: &DMatrix<f64>,
    bias: f64,
) {
    let scenario = NetworkFile::from_text(PLANT).unwrap().scenario;
    let outline = briefing::outline(&scenario);
    let gain = StructuredGain::from_dense(&scenario.structure, first);
    let mut steps = [Estimate::default(); 3];
    for seed in 0..300 {
        let mut runtime = Runtime::launch(&scenario, &gain, &[], &Engine::new(seed, 1)).unwrap();
        let mut state = RoundState::new(&outline, budget, 0, 0);
        let mut rounds = Rounds::new(&mut runtime, &outline, &mut state);
        start(&mut rounds).iterate(&mut rounds).unwrap();
        let entries = rounds.collect().unwrap().concat();
        (0..3).for_each(|entry| steps[entry].add(entries[entry] - first[FREE[entry]]));
    }
    for (step, entry) in steps.iter().zip(FREE) {
        assert!(step.error() < 0.05 * expected.amax(), "the test is too noisy to tell");
        let allowed = 4.0 * step.error() + bias * expected[entry].abs();
        assert!((step.mean() - expected[entry]).abs() < allowed, "{} is not {}", step.mean(), expected[entry]);
    }
}

#[test]
fn the_one_point_step_is_eta_times_the_gradient() {
    let settings = PaperSettings {
        scaling: Some(Scaling::None),
        radius: Some(0.15),
        samples: Some(2000),
        horizon: Some(50),
        ..PaperSettings::default()
    };
    let first = dmatrix![0.1, 0.5; 0.0, 0.0];
    // Smoothing over the sphere adds a bias of order r².
    assert_mean_step(
        &first,
        |rounds| Box::new(OnePoint::start(rounds, &settings).unwrap().unwrap()),
        2400,
        &(&exact(&first)[2] * -1e-4),
        0.03,
    );
}

#[test]
fn the_paired_step_follows_the_whitened_gradient() {
    // Near enough to the optimum that the trust region does not shorten the step.
    let first = dmatrix![0.32, 0.18; 0.0, 0.33];
    let [moments, curvature, gradient] = exact(&first);
    let floored = &moments + DMatrix::from_diagonal(&moments.diagonal()) * 0.03;
    let mut newton = &gradient * floored.clone().try_inverse().unwrap();
    newton[(1, 1)] = gradient[(1, 1)] / floored[(1, 1)];
    let expected = DMatrix::from_fn(2, 2, |i, j| -0.35 * 48.0 / 51.0 * newton[(i, j)] / (2.0 * curvature[(i, i)]));
    // The moments are estimated from 192 samples, which biases their inverse by about 2 %.
    assert_mean_step(&first, |rounds| Box::new(Paired::start(rounds).unwrap().unwrap()), 10_000, &expected, 0.03);
}
