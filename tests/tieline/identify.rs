//! `identify`, on logs from a plain loop whose matrices the test knows.

use nalgebra::{DMatrix, DVector, dmatrix};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::json;

use crate::support::*;

/// Two tanks with a pipe between them. The first input acts through a lag, and the load on the second tank has a memory. Neither is measured.
fn plant() -> [DMatrix<f64>; 3] {
    let a = dmatrix![0.9, 0.05, 0.2, 0.0; 0.05, 0.85, 0.0, -0.1; 0.0, 0.0, 0.7, 0.0; 0.0, 0.0, 0.0, 0.95];
    // Both ends of the pipe measure its flow, so those two signals add up to zero.
    let c = dmatrix![1.0, 0.0, 0.0, 0.0; 1.0, -1.0, 0.0, 0.0; 0.0, 1.0, 0.0, 0.0; -1.0, 1.0, 0.0, 0.0];
    [a, dmatrix![0.0, 0.0; 0.0, 0.2; 0.3, 0.0; 0.0, 0.0], c]
}

const AGENTS: &str = "dt = 0.5\nagent = [{ name = 'a', outputs = [1, 2], inputs = [1] }, { name = 'b', outputs = [3, 4], inputs = [2] }]\n\
                      [plant]\noutput_names = ['level', 'flow', 'level', 'flow']\ninput_names = ['pump', 'pump']\nr = [[1, 0], [0, 1]]\n";
const HEADINGS: &str = "time,a.level,a.flow,b.level,b.flow,a.pump,b.pump";

/// Rows of [time; y; u] under feedback, with this `offset` on every signal.
fn log(seed: u64, ticks: usize, dither: [f64; 2], meter_noise: f64, offset: f64) -> Vec<String> {
    let ([a, b, c], mut generator) = (plant(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let mut noise = |sizes: &[f64]| {
        DVector::from_iterator(sizes.len(), sizes.iter().map(|size| size * generator.sample::<f64, _>(StandardNormal)))
    };
    let mut x = DVector::zeros(4);
    let row = |tick: usize| {
        let y = &c * &x + noise(&[meter_noise; 4]);
        let u = noise(&dither) - dmatrix![0.5, 0.0, 0.0, 0.0; 0.0, 0.0, 0.5, 0.0] * &y;
        x = &a * &x + &b * &u + noise(&[0.05, 0.0, 0.0, 0.1]);
        y.iter().chain(&u).fold((0.5 * tick as f64).to_string(), |row, value| format!("{row},{}", value + offset))
    };
    (0..ticks).map(row).collect()
}

/// With the signals alone in `like.toml`, and the true plant in `true.toml`.
fn prepared(meter_noise: f64) -> Sandbox {
    let (sandbox, [a, b, c]) = (
        Sandbox::new(),
        plant().map(|matrix| Vec::from_iter(matrix.row_iter().map(|row| Vec::from_iter(row.iter().copied())))),
    );
    let weights = "q = [[10, 0, 0, 0], [0, 10, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]";
    let noise = format!("noise_std = [0.05, 0, 0, 0.1]\nmeasurement_std = {:?}", [meter_noise; 4]);
    sandbox
        .write("true.toml", format!("{AGENTS}time = 'discrete'\na = {a:?}\nb = {b:?}\nc = {c:?}\n{weights}\n{noise}"));
    sandbox.write("like.toml", format!("{AGENTS}q = [[10, 0, 0, 0], [0, 0, 0, 0], [0, 0, 10, 0], [0, 0, 0, 0]]"));
    sandbox
}

fn write_log(sandbox: &Sandbox, name: &str, rows: &[String]) {
    sandbox.write(name, format!("{HEADINGS}\n{}\n", rows.join("\n")));
}

#[test]
fn records_with_feedback_offsets_gaps_and_noisy_meters_give_the_true_responses_and_the_best_gain() {
    for meter_noise in [0.0, 0.01] {
        let sandbox = prepared(meter_noise);
        for (seed, offset) in [(1, 50.0), (2, -300.0)] {
            let mut rows = log(seed, 6000, [1.0; 2], meter_noise, offset);
            rows.drain(1000..1700);
            rows.remove(2500);
            rows[3000] = rows[3000].rsplit_once(',').unwrap().0.to_string() + ",NaN";
            write_log(&sandbox, &format!("{seed}.csv"), &rows);
        }
        let found = sandbox.json("identify 1.csv 2.csv --like like.toml --out fitted");
        assert_eq!([&found["excited"], &found["gaps"]], [&json!(true), &json!(6)]);
        let dependent = if meter_noise == 0.0 { json!(["b.level", "b.flow"]) } else { json!([]) };
        assert_eq!(found["dependent_outputs"], dependent);
        assert!((number(&found["means"][1]["a.level"]) + 300.0).abs() < 0.1);

        let ([a, b, c], responses) = (plant(), sandbox.table("fitted/responses.csv"));
        let [times, values, errors] = ["time", "response", "error"].map(|column| responses.numbers(column));
        let mut misses = Vec::new();
        for (row, (input, output)) in responses.texts("input").into_iter().zip(responses.texts("output")).enumerate() {
            let position = |name| HEADINGS.split(',').position(|heading| heading == name).unwrap();
            let states = (0..(2.0 * times[row]) as usize).fold(&b * 0.0, |states, _| &a * states + &b);
            let miss = (values[row] - (&c * states)[(position(output) - 1, position(input) - 5)]).abs();
            assert!(errors[row] < 0.2, "{input} {output} {}: {}", times[row], errors[row]);
            misses.extend((errors[row] > 0.0).then(|| miss / errors[row]));
        }
        // In standard errors. Among 800 values, one beyond three is common.
        let misses = DVector::from_vec(misses);
        assert!(
            misses.len() == 800 && misses.max() < 4.0 && misses.norm_squared() < 2.0 * 800.0,
            "{}",
            misses.norm_squared()
        );

        let promised = sandbox.json("solve fitted/network.toml --no-margins --out gain");
        let kept = sandbox.json("analyze true.toml --gain gain --no-margins --max-delay 0");
        assert_figures(&kept, &sandbox.json("solve true.toml --no-margins"), &["cost"], 0.005);
        assert_figures(&kept, &promised, &["cost"], 0.1);
    }
}

#[test]
fn nothing_of_the_physics_of_like_is_used() {
    let sandbox = prepared(0.0);
    write_log(&sandbox, "log.csv", &log(1, 1500, [1.0; 2], 0.0, 0.0));
    sandbox.json("identify log.csv --like true.toml --out first");
    sandbox.json("identify log.csv --like true.toml --set plant.a.1.1=0.1 --set plant.b.2.2=5 --set plant.noise_std.1=9 --out second");
    assert_eq!(sandbox.read("first/network.toml"), sandbox.read("second/network.toml"));
    sandbox.refuses(
        "identify log.csv --like true.toml --set plant.q.3.3=1",
        &["weighs states that the measurements do not show"],
    );
}

#[test]
fn an_input_without_dither_is_named_and_the_report_is_not_green() {
    let sandbox = prepared(0.0);
    write_log(&sandbox, "log.csv", &log(1, 3000, [1.0, 0.0], 0.0, 0.0));
    let found = sandbox.json("identify log.csv --like like.toml --out fitted");
    assert!(
        found["unexcited_inputs"].as_array().unwrap().contains(&json!("b.pump")) && found["excited"] == false,
        "{found}"
    );
    assert!(sandbox.read("fitted/report.html").contains("verdict alarming"));
}

#[test]
fn a_dithered_simulation_of_microgrids_gives_a_network_for_every_job() {
    let (sandbox, valley) = (Sandbox::new(), "valley --set limits=false");
    let logged = sandbox.json(&format!("simulate {valley} --gain start --dither --seconds 1500 --out logged"));
    assert_eq!(sandbox.json(&format!("simulate {valley} --gain start --dither --seconds 1500 --threads 3")), logged);
    let found = sandbox.json(&format!("identify logged --like {valley} --out fitted"));
    assert_eq!([&found["excited"], &found["dependent_outputs"]], [&json!(true), &json!(["village.tie_flow"])]);

    sandbox.json("solve fitted/network.toml --no-margins --set communication.links=none --out alone");
    let cost = sandbox.json(&format!("analyze {valley} --gain alone --no-margins --max-delay 0"))["cost"].clone();
    assert_close(number(&cost), 0.362452, 0.03);
    for job in [
        "simulate --gain alone --fault offset,on=sensors,signal=tie_flow,size=0.1",
        "export",
        "check --fault cut,between=dam:village",
    ] {
        sandbox.json(&format!("{job} fitted/network.toml"));
    }
}

#[test]
fn a_plain_table_needs_only_the_names_of_its_columns() {
    let sandbox = Sandbox::new();
    let rows = log(1, 3000, [1.0; 2], 0.0, 0.0);
    write_log(&sandbox, "test.csv", &log(2, 1000, [1.0; 2], 0.0, 7.0));
    let german = rows.join("\r\n").replace(',', ";").replace('.', ",");
    sandbox.write("rig.csv", format!("The rig\r\n{}\r\n{german}", HEADINGS.to_uppercase().replace(',', ";")));
    let found =
        sandbox.json("identify rig.csv --inputs a.pump,b.pump --outputs a.level,b.level --test test.csv --out fitted");
    assert_eq!([&found["dt"], &found["held_out"]["samples"]], [&json!(0.5), &json!(900)]);
    // The first level gets a noise of 0.05 in each tick, which nothing can predict.
    let levels = sandbox.table("test.csv").numbers("a.level");
    let size = DVector::from_column_slice(&levels[100..]).variance().sqrt();
    assert_close(number(&found["held_out"]["outputs"]["a.level"]["one_step"]), 0.05 / size, 0.05);
    sandbox.json("solve fitted/network.toml --no-margins");
}

#[test]
fn bad_logs_are_refused_by_name() {
    let sandbox = prepared(0.0);
    let rows = log(1, 200, [1.0; 2], 0.0, 0.0);
    let changed = |row: usize, from: &str, to: &str| {
        [&rows[..row], &[rows[row].replacen(from, to, 1)], &rows[row + 1..]].concat()
    };
    for (rows, flags, phrases) in [
        (changed(10, "5,", "4,"), "", ["earlier than the one before", "log.csv:12"]),
        (changed(10, "5,", "5,x"), "", ["is not a number", "log.csv:12"]),
        (rows[..20].to_vec(), "", ["too few complete rows", "longer log"]),
        (rows.clone(), "--set dt=0.1", ["0.5 s apart", "--set dt="]),
        (rows.clone(), "--inputs a.pump,b.pomp", ["no column `b.pomp`", "`b.pump`"]),
        (rows.clone(), "--inputs a.pump", ["--inputs has 1 names", "a.pump, b.pump"]),
        (rows.clone(), "--inputs a.pump,a.level", ["`a.level`", "two signals"]),
    ] {
        write_log(&sandbox, "log.csv", &rows);
        sandbox.refuses(&format!("identify log.csv --like like.toml {flags}"), &phrases);
    }
    sandbox.refuses("identify log.csv", &["--like", "--outputs"]);
    sandbox.write("large.toml", network(81, &[], "")).refuses("identify log.csv --like large.toml", &["400", "405"]);
    sandbox.refuses("check true.toml --set plant.hidden=1", &["`hidden` and `c`"]);
}

#[test]
fn a_wide_log_with_too_few_rows_is_refused_with_the_number_that_it_needs() {
    let names =
        |letter: char, count: usize| Vec::from_iter((0..count).map(|column| format!("{letter}{column}"))).join(",");
    let row = |row: usize| {
        Vec::from_iter((0..300).map(|column| ((row * row + column * row) % 97).to_string())).join(",") + "\n"
    };
    let (sandbox, [outputs, inputs]) = (Sandbox::new(), [names('y', 200), names('u', 100)]);
    sandbox.write("wide.csv", format!("{outputs},{inputs}\n{}", String::from_iter((0..100).map(row))));
    sandbox.refuses(&format!("identify wide.csv --outputs {outputs} --inputs {inputs}"), &["needs 3000 rows"]);
}
