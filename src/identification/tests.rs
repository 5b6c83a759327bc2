//! Records of plants that are known exactly must give those plants back.

use nalgebra::{dmatrix, dvector};
use rand::RngExt;
use rand_distr::StandardNormal;

use super::choice::identify;
use super::validation::TICKS_AHEAD;
use super::{FilterBank, FittedModel, RecordMoments, Validation, fit};
use crate::numeric::{Key, Matrix, Purpose, Vector};

/// x(t+1) = A x + B u + G w and y = C x, under u = −K y + v. Both w and v are white, with a variance of one.
struct KnownPlant {
    a: Matrix,
    b: Matrix,
    g: Matrix,
    c: Matrix,
    k: Matrix,
}

impl KnownPlant {
    fn first_order(pole: f64) -> Self {
        Self { a: dmatrix![pole], b: dmatrix![0.5], g: dmatrix![0.5], c: dmatrix![1.0], k: dmatrix![0.0] }
    }

    fn oscillator() -> Self {
        let (a, b, g) = (dmatrix![0.8, 0.3; -0.3, 0.7], dmatrix![0.2; 1.0], dmatrix![0.1, 0.0; 0.05, 0.2]);
        Self { a, b, g, c: Matrix::identity(2, 2), k: Matrix::zeros(1, 2) }
    }

    fn record(&self, ticks: usize, seed: u64) -> Vec<f64> {
        let mut generator = Key::new(seed, Purpose::Survey).generator();
        let mut white = |size: usize| Vector::from_fn(size, |_, _| generator.sample(StandardNormal));
        let (mut x, mut record) = (Vector::zeros(self.a.nrows()), Vec::new());
        for _ in 0..ticks {
            let y = &self.c * &x;
            let u = white(self.b.ncols()) - &self.k * &y;
            record.extend(y.iter().chain(&u));
            x = &self.a * x + &self.b * u + &self.g * white(self.g.ncols());
        }
        record
    }

    fn fit(&self, record: &[f64], bank: FilterBank) -> Option<FittedModel> {
        let mut moments = RecordMoments::new(bank, self.c.nrows(), self.b.ncols());
        moments.add(record);
        fit(&moments)
    }
}

#[track_caller]
fn assert_near(found: &Matrix, right: &Matrix, tolerance: f64) {
    assert!((found - right).amax() < tolerance, "{found} is not {right}");
}

#[test]
fn a_measured_state_gives_back_a_b_and_the_noise_with_no_hidden_state() {
    let plant = KnownPlant::oscillator();
    let model = plant.fit(&plant.record(4000, 1), FilterBank::of_delays(4)).unwrap();
    assert_near(&model.a(), &plant.a, 0.01);
    assert_near(&model.b(), &plant.b, 0.01);
    assert_near(&(&model.noise * model.noise.transpose()), &(&plant.g * plant.g.transpose()), 0.003);
}

#[test]
fn feedback_does_not_bias_the_fit_of_an_unstable_plant() {
    let plant = KnownPlant { k: dmatrix![1.4], ..KnownPlant::first_order(1.2) };
    let model = plant.fit(&plant.record(4000, 2), FilterBank::of_delays(1)).unwrap();
    assert_near(&model.dynamics, &dmatrix![1.2, 0.5], 0.04);
    assert_near(&model.closed_loop(&plant.k), &dmatrix![0.5], 0.04);
}

#[test]
fn a_hidden_state_is_found_and_gives_the_step_response_of_two_lags() {
    let (a, b, g) = (dmatrix![0.9, 0.1; 0.0, 0.6], dmatrix![0.0; 0.4], dmatrix![0.002; 0.0]);
    let plant = KnownPlant { a, b, g, c: dmatrix![1.0, 0.0], k: dmatrix![0.0] };
    let model = identify(&[&plant.record(2000, 3)], 1, 1).unwrap().model;
    let exact = |_, tick: usize| 1.0 - (0.4 * 0.9f64.powi(tick as i32) - 0.1 * 0.6f64.powi(tick as i32)) / 0.3;
    assert!(model.states() > 1);
    assert_near(&model.step_responses(60)[0].values, &Matrix::from_fn(1, 61, exact), 0.02);
}

#[test]
fn a_constant_measurement_and_a_sum_of_others_are_left_out_but_the_sum_still_responds() {
    let c = dmatrix![1.0, 0.0; 0.0, 0.0; 0.0, 1.0; 1000.0, -2000.0];
    let plant = KnownPlant { c, k: Matrix::zeros(1, 4), ..KnownPlant::oscillator() };
    let model = plant.fit(&plant.record(4000, 4), FilterBank::of_delays(1)).unwrap();
    assert_eq!(model.kept, [0, 2]);
    let errors = model.b() - &plant.c * &plant.b;
    assert!(errors.iter().zip([0.01, 1e-12, 0.01, 20.0]).all(|(error, most)| error.abs() < most), "{errors}");
}

#[test]
fn an_offset_becomes_the_drift_that_holds_the_operating_point() {
    let plant = KnownPlant::first_order(0.8);
    let shifted = Vec::from_iter(plant.record(4000, 5).chunks(2).flat_map(|tick| [tick[0] + 50.0, tick[1] - 7.0]));
    let model = plant.fit(&shifted, FilterBank::of_delays(1)).unwrap();
    let next = &model.dynamics * dvector![50.0, -7.0] + &model.drift;
    assert!((next[0] - 50.0).abs() < 0.03, "{next}");
}

#[test]
fn no_tick_is_predicted_across_a_gap_or_from_the_offset_of_another_record() {
    let plant = KnownPlant::first_order(0.8);
    let with_gaps = [10, 11, 12].map(|seed| [plant.record(500, seed), vec![f64::NAN; 2]].concat()).concat();
    let shifted = Vec::from_iter(plant.record(1500, 13).iter().map(|value| value + 100.0));
    let model = identify(&[&with_gaps, &shifted], 1, 1).unwrap().model;
    assert_near(&model.dynamics, &dmatrix![0.8, 0.5], 0.03);
}

#[test]
fn the_standard_error_of_b_is_that_of_least_squares() {
    // The noise is 0.5 and the input is white with a variance of one, so the error is 0.5 / √samples.
    let plant = KnownPlant::first_order(0.8);
    let model = plant.fit(&plant.record(2500, 6), FilterBank::of_delays(1)).unwrap();
    let error = model.step_responses(1)[0].errors[(0, 1)];
    assert!((error / 0.01 - 1.0).abs() < 0.3, "{error}");
}

#[test]
fn the_errors_of_validation_are_those_of_a_first_order_process() {
    // The noise causes half of the variance, and the share 1 − p²ᵏ of that half arises within k ticks.
    let (pole, plant) = (0.9f64, KnownPlant::first_order(0.9));
    let model = plant.fit(&plant.record(4000, 7), FilterBank::of_delays(1)).unwrap();
    let errors = Validation::of(&model, &[(&plant.record(20_000, 8), 0)]).mean_errors();
    let exact = [1, TICKS_AHEAD as i32, 1000].map(|ticks| (0.5 * (1.0 - pole.powi(2 * ticks))).sqrt());
    assert!(errors.iter().zip(exact).all(|(error, exact)| (error / exact - 1.0).abs() < 0.08), "{errors:?}");
}

#[test]
fn records_that_are_short_constant_or_all_gaps_are_refused() {
    for record in [KnownPlant::first_order(0.8).record(20, 9), vec![3.0; 400], vec![f64::NAN; 400], Vec::new()] {
        assert!(identify(&[&record], 1, 1).is_err_and(|error| error.is_bad_input()));
    }
}

#[test]
fn the_filters_have_the_variance_of_a_lag_and_their_futures_sum_all_powers() {
    // Delays keep a signal white, and a lag with the pole p leaves the variance (1 − p) / (1 + p).
    let bank = FilterBank::with_slow_lags(2);
    assert_near(
        &bank.covariance().resize(4, 4, 0.0),
        &Matrix::from_diagonal(&dvector![1.0, 1.0, 1.0, 1.0 / 3.0]),
        1e-12,
    );

    let (row, step) = (dmatrix![1.0, -2.0, 0.5, 3.0, -1.0, 2.0], bank.transition().remove_column(0));
    let powers = std::iter::successors(Some(row.clone()), |row| Some(row * &step));
    let exact: f64 = powers.take(2000).map(|row| row.norm_squared()).sum();
    let found: f64 = bank.futures().iter().map(|future| (&row * future).norm_squared()).sum();
    assert!((found / exact - 1.0).abs() < 1e-9, "{found} is not {exact}");
}
