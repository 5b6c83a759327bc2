//! The historian and its parts against closed forms, most of them for x(t+1) = a x + u + w with a cost of x² + u².

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::alarm::{Alarm, AlarmCause, NextStage};
use super::archive::Archive;
use super::excitation::Excitation;
use super::{Historian, LiveAssessment, LiveTask};
use crate::analysis::LinearLoop;
use crate::input::{Blueprint, NetworkFile, NetworkRequest};
use crate::model::{Scenario, Tick};
use crate::numeric::{Matrix, Vector};
use crate::protocol::{MOST_SILENT_TICKS, SampleMessage};

const POLE: f64 = 0.9;
const START: f64 = 0.1;

/// The steady cost under u = −k x, for noise with a variance of one.
fn true_cost(k: f64) -> f64 {
    (1.0 + k * k) / (1.0 - (POLE - k).powi(2))
}

fn blueprint(keys: &str) -> Blueprint {
    let file = NetworkFile::from_text(&format!("[plant]\nq = 1\nr = 1\nstart = {START}\n{keys}")).unwrap();
    Blueprint::new(&file, &|_| true).unwrap()
}

fn sample(first_tick: Tick, values: &[f64]) -> SampleMessage {
    SampleMessage { from: 0, first_tick, values: values.into() }
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, share: f64) {
    assert!((actual - expected).abs() <= share * expected.abs(), "{actual} is not within {share} of {expected}");
}

/// Runs the plant with this `pole` in a plain loop, whose one agent obeys the historian at once and has white dither.
fn run(pole: f64, ticks: Tick) -> crate::error::Result<Historian> {
    let mut historian = Historian::new(LiveTask {
        blueprint: blueprint(""),
        start: Matrix::repeat(1, 1, START),
        ticks,
        control_period: 1,
        most_dither: vec![f64::INFINITY],
        bounds: vec![f64::INFINITY; 2],
        dither_share: 0.3,
        improves: true,
    })?;
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut gaussian = || generator.sample::<f64, _>(StandardNormal);
    let mut x = 0.0;
    for tick in 0..ticks {
        let order = &historian.orders()[0];
        let u = -order.row[0] * x + order.dither[0].bands[0] * gaussian();
        historian.receive(&sample(tick, &[x, u]));
        historian.attend(tick)?;
        x = pole * x + u + gaussian();
    }
    Ok(historian)
}

#[test]
fn one_run_finds_the_gain_of_the_riccati_equation_and_knows_its_cost() {
    // P solves P² − a² P − 1 = 0, and the least cost is P too.
    let least_cost = (POLE * POLE + (POLE.powi(4) + 4.0).sqrt()) / 2.0;
    assert_close(true_cost(POLE * least_cost / (1.0 + least_cost)), least_cost, 1e-12);
    let historian = run(POLE, 20_000).unwrap();
    let cost = true_cost(historian.gain()[0]);
    assert_close(cost, least_cost, 0.01);

    let assessment = LiveAssessment::of(&historian, true, false);
    let (_, [low, high]) = assessment.cost().unwrap();
    assert!(assessment.is_stable && !assessment.is_start && !assessment.has_cost_more);
    assert!(low < cost && cost < high && high - low < 0.2 * cost, "{cost} is not within {low} to {high}");
    assert_close(assessment.start_cost.unwrap(), true_cost(START), 0.2);

    // Dither of variance d adds d to the noise and to u², so its price is one more than the cost.
    let prices = assessment.fitted.unwrap().dither_prices(historian.gain(), 1).unwrap();
    assert_close(prices[0][0], 1.0 + cost, 0.1);
}

#[test]
fn a_plant_that_no_share_of_the_start_gain_holds_ends_the_run() {
    assert!(run(1.3, 20_000).err().unwrap().message().contains("needs a stable --start"));
}

#[test]
fn the_network_around_a_model_has_that_models_cost() {
    let (dynamics, drift) = (Matrix::from_row_slice(1, 2, &[POLE, 1.0]), Vector::repeat(1, 0.4));
    let file = blueprint("").with_model(&dynamics, &Matrix::repeat(1, 1, 2.0), Some(&drift)).unwrap();
    let cost = LinearLoop::new(&file.scenario, &file.scenario.start_gain(), &[]).unwrap().values().unwrap().unwrap()[0];
    let mean = 0.4 / (1.0 - POLE + START);
    assert_close(cost, 4.0 * true_cost(START) + (1.0 + START * START) * mean * mean, 1e-12);
}

#[test]
fn the_saved_file_of_a_model_reads_as_the_network_that_was_built() {
    let settings = ["control_period=0.2", "microgrid.*.control_limit=5", "microgrid.*.ramp_limit=2"];
    let of_microgrids = NetworkRequest {
        settings: settings.map(Into::into).into(),
        faults: vec!["delay,seconds=0.4".into()],
        tolerated: vec!["any-cut".into(), "delay,on=sensors,seconds=0.4".into()],
        ..NetworkRequest::named("six")
    };
    let roles = ["plant.frequencies=[1]", "plant.tie_flows=[]", "plant.bias=2"];
    let of_plant = NetworkRequest { settings: roles.map(Into::into).into(), ..NetworkRequest::named("platoon") };
    for original in [of_microgrids, of_plant].map(|request| request.load().unwrap()) {
        let (states, inputs) = (original.scenario.signals.outputs + 2, original.scenario.signals.inputs);
        let dynamics = Matrix::from_fn(states, states + inputs, |row, column| ((row * 7 + column) as f64).sin() / 40.0);
        let blueprint = Blueprint::new(&original, &|_| true).unwrap();
        // For control, the network keeps the original's meter of the risk, which no file can describe.
        for (blueprint, skipped) in [(blueprint.clone(), 0), (blueprint.for_control(&original.scenario), 1)] {
            let drift = Vector::repeat(states, 0.1);
            let built = blueprint.with_model(&dynamics, &Matrix::identity(states, 3), Some(&drift)).unwrap();
            let read = NetworkFile::from_text(&built.to_toml()).unwrap();
            let lines = |file: &NetworkFile| {
                let constraints = file.scenario.constraints[skipped..].to_vec();
                let text = format!("{:#?}", Scenario { constraints, ..Scenario::clone(&file.scenario) });
                let mut lines = Vec::from_iter(text.lines().map(String::from));
                // The index of the names is a hash map, whose order differs between any two.
                let index = lines.iter().position(|line| line.contains("index: {")).unwrap();
                lines[index + 1..][..file.scenario.structure.subsystems.len()].sort();
                lines
            };
            assert_eq!(lines(&built).into_iter().zip(lines(&read)).find(|(built, read)| built != read), None);
        }
    }
}

#[test]
fn the_archive_holds_and_limits_commands_as_the_actuators_do() {
    let mut archive = Archive::new(blueprint("control_limit = 3\nramp_limit = 20").blank().unwrap(), 2);
    archive.receive(&sample(0, &[1.0, 9.0, 2.0, -9.0, 3.0, 9.0, 4.0, 0.0, 5.0, -9.0]));
    while archive.close_next(4).is_some() {}
    // A command changes in every second tick, by at most 2, and up to 3.
    assert_eq!(archive.log(), [1.0, 2.0, 2.0, 2.0, 3.0, 3.0, 4.0, 3.0, 5.0, 1.0]);
    assert_eq!(archive.costs, [5.0, 8.0, 18.0, 25.0, 26.0]);
    assert_eq!(archive.sampled_from(1), [3.0, 3.0, 5.0, 1.0]);
}

#[test]
fn the_archive_waits_for_a_missing_sample_but_not_for_ever() {
    let mut archive = Archive::new(blueprint("").blank().unwrap(), 1);
    archive.receive(&sample(1, &[3.0, 4.0]));
    assert!(archive.close_next(MOST_SILENT_TICKS - 1).is_none());
    assert!(archive.close_next(MOST_SILENT_TICKS).unwrap().1.is_nan());
    archive.receive(&sample(0, &[1.0, 1.0]));
    assert_eq!(archive.close_next(MOST_SILENT_TICKS).unwrap().1, 25.0);
    assert!(archive.log()[0].is_nan(), "a sample that comes after its tick has closed is dropped");
}

#[test]
fn the_alarm_trips_when_the_running_cost_passes_four_times_its_usual_peak() {
    let mut alarm = Alarm::new(vec![f64::INFINITY]);
    assert!((0..1000).all(|_| alarm.watch(&[0.0], 1.0).is_none()));
    alarm.begin_stage(true, NextStage::SameGain { ageing: 1.0 });
    // After n ticks at a cost of 10, the running cost is 10 − 9 × 0.95ⁿ, which passes 4 at n = 7.9.
    let trips = Vec::from_iter((1..=100).filter_map(|tick| Some((tick, alarm.watch(&[0.0], 10.0)?))));
    assert!(trips == [(8, AlarmCause::Cost)] && !alarm.is_calm() && !alarm.forbids_trials());
    assert!((0..100).all(|_| alarm.watch(&[0.0], 1.0).is_none()) && alarm.is_calm());
}

#[test]
fn a_broken_bound_or_a_silent_agent_forbids_trials() {
    for (signals, cost, cause) in [([0.0, -2.5], 1.0, AlarmCause::Bound(1)), ([0.0; 2], f64::NAN, AlarmCause::Silence)]
    {
        let mut alarm = Alarm::new(vec![1.0, 2.0]);
        assert!(alarm.watch(&[1.0, -2.0], 1.0).is_none());
        assert!(alarm.watch(&signals, cost) == Some(cause) && alarm.forbids_trials());
    }
}

#[test]
fn dither_grows_until_it_costs_its_share_and_stays_within_its_cap() {
    let prices = [[1.0, 4.0, 9.0], [2.0; 3]];
    let sizes = |most: f64, stages: usize| {
        let mut excitation = Excitation::new(0.3, &[f64::INFINITY, most]);
        (0..stages).for_each(|_| excitation.plan(10.0, &prices, true));
        excitation.full_sizes().to_vec()
    };
    let added_cost = |stages: usize| -> f64 {
        let bands = sizes(f64::INFINITY, stages).into_iter().flat_map(|size| size.bands);
        bands.zip(prices.as_flattened()).map(|(band, price)| band * band * price).sum()
    };
    assert!(added_cost(1) < 0.01);
    assert_close(added_cost(4), 0.3 * 10.0, 1e-12);
    // The cap lies at two standard deviations.
    assert_close(sizes(0.1, 4)[1].bands.iter().map(|band| band * band).sum::<f64>().sqrt(), 0.05, 1e-12);
}
