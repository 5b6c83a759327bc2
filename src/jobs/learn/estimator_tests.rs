//! Each estimator's mean, through the real agents, against the exact gradient.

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

/// The state's covariance, R + B'PB, and the cost's gradient, by fixed-point iteration.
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

/// Runs one iteration of a learner from the gain `first` on 300 seeds, and averages the figures that `read` gives.
fn after_one_step<const N: usize>(
    first: &DMatrix<f64>,
    budget: u64,
    start: &dyn Fn(&mut Rounds) -> Box<dyn Learner>,
    read: &dyn Fn(&mut Rounds) -> [f64; N],
) -> [Estimate; N] {
    let scenario = NetworkFile::from_text(PLANT).unwrap().scenario;
    let outline = briefing::outline(&scenario, None);
    let gain = StructuredGain::from_dense(&scenario.structure, first);
    let mut figures = [Estimate::default(); N];
    for seed in 0..300 {
        let mut runtime = Runtime::launch(&scenario, &gain, &[], &Engine::new(seed, 1)).unwrap();
        let mut state = RoundState::new(&outline, budget, 0, 0);
        let mut rounds = Rounds::new(&mut runtime, &outline, &mut state);
        let mut learner = start(&mut rounds);
        (0..9).find_map(|_| learner.iterate(&mut rounds).unwrap()).unwrap();
        figures.iter_mut().zip(read(&mut rounds)).for_each(|(figure, value)| figure.add(value));
    }
    figures
}

/// Allows four standard errors plus the share `bias` of `expected`. The error must be small beside `scale`.
#[track_caller]
fn assert_mean(measured: Estimate, expected: f64, scale: f64, bias: f64) {
    assert!(measured.error() < 0.05 * scale, "the test is too noisy to tell");
    let allowed = 4.0 * measured.error() + bias * expected.abs();
    assert!((measured.mean() - expected).abs() < allowed, "{} is not {expected}", measured.mean());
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
    let steps: [_; 3] = after_one_step(
        &first,
        2400,
        &|rounds| Box::new(OnePoint::start(rounds, &settings).unwrap().unwrap()),
        &|rounds| {
            let entries = rounds.collect().unwrap().concat();
            std::array::from_fn(|entry| entries[entry] - first[FREE[entry]])
        },
    );
    let expected = &exact(&first)[2] * -1e-4;
    // Smoothing over the sphere adds a bias of order r².
    steps.into_iter().zip(FREE).for_each(|(step, entry)| assert_mean(step, expected[entry], expected.amax(), 0.03));
}

#[test]
fn the_paired_estimator_steps_along_the_natural_gradient() {
    let first = dmatrix![0.2, 0.3; 0.0, 0.2];
    let [mut moments, curvature, gradient] = exact(&first);
    let (a, b) = (dmatrix![0.6, 0.3; -0.2, 0.5], dmatrix![1.0, 0.0; 0.3, 1.0]);
    // The moments are those under dither, which costs 15 % of the cost on each input.
    let cost = (&moments * (dmatrix![1.0, 0.0; 0.0, 2.0] + first.transpose() * &first)).trace();
    let dither =
        &b * DMatrix::from_diagonal(&curvature.diagonal().map(|curvature| 0.15 * cost / curvature)) * b.transpose();
    let closed = a - b * &first;
    (0..200).for_each(|_| moments = &closed * &moments * closed.transpose() + dmatrix![1.0, 0.0; 0.0, 4.0] + &dither);
    let of_first = gradient.row(0) * moments.clone().try_inverse().unwrap() / curvature[(0, 0)];
    let expected = [of_first[0], of_first[1], gradient[(1, 1)] / moments[(1, 1)] / curvature[(1, 1)]];

    let steps: [_; 3] =
        after_one_step(&first, 10_000, &|rounds| Box::new(Paired::start(rounds).unwrap().unwrap()), &|rounds| {
            let entries = rounds.collect().unwrap().concat();
            std::array::from_fn(|entry| first[FREE[entry]] - entries[entry])
        });
    // The line search chooses the length.
    let length = steps.iter().map(Estimate::mean).sum::<f64>() / expected.iter().sum::<f64>();
    assert!(length > 0.0);
    let scale = length * expected.iter().fold(0.0, |most, entry| entry.abs().max(most));
    // The moments are estimated from 256 samples, which biases their inverse by about 1 %.
    steps.into_iter().zip(expected).for_each(|(step, entry)| assert_mean(step, length * entry, scale, 0.03));
}
