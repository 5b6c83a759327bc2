//! General plants, further constraints, noise of other shapes, and the published cases.

use nalgebra::{dmatrix, dvector};

use crate::learning::{assert_at_most, learn_and_judge};
use crate::support::*;

pub fn plant(a: &str, b: &str, q: &str, rest: &str) -> String {
    format!("[plant]\ntime = 'discrete'\na = {a}\nb = {b}\nq = {q}\nr = [[1]]\n{rest}\n")
}

const EYE: &str = "[[1, 0], [0, 1]]";

#[test]
fn riccati_equations_have_their_published_solutions() {
    let cases = [
        (plant("[[0, 1], [0, 0]]", "[[0], [1]]", "[[1, 2], [2, 4]]", ""), 3.0 + 5f64.sqrt()),
        (plant("[[0, 1e6], [0, 0]]", "[[0], [1]]", EYE, ""), 2.0 + 1e12),
        (plant("[[0, 1], [0, 0]]", "[[0], [1]]", EYE, ""), 3.0),
        (plant("[[2]]", "[[1]]", "[[0]]", ""), 3.0),
    ];
    let sandbox = Sandbox::new();
    for (file, trace) in cases {
        assert_close(number(&sandbox.write("p.toml", file).json("solve p.toml")["cost"]), trace, 1e-13);
    }
    sandbox.write("p.toml", plant("[[1, 0], [0, 0.5]]", "[[0], [1]]", EYE, ""));
    sandbox.refuses("solve p.toml", &["not stabilisable", "eigenvalue 1.0"]);
}

#[test]
fn the_gains_of_tsiamis_and_others_are_reproduced() {
    for (multiplier, published) in [(0, [0.697, 1.201, 0.925, 1.376]), (1, [2.1008, 2.2132, 1.1161, 1.5131])] {
        let k = Sandbox::new().json(&format!("solve tsiamis.toml --multiplier {multiplier}"))["k"].clone();
        for (entry, expected) in published.into_iter().enumerate() {
            assert!((number(&k[entry / 2][entry]) - expected).abs() < 1e-3, "{k}");
        }
    }
}

pub fn assert_saadat_settles(network: &str) {
    let columns = ["one.frequency", "one.generation", "two.generation", "one.tie_flow"];
    for (gain, published) in [("zero", [-0.3, 100.0, 80.0, -84.5]), ("start", [0.0, 187.5, 0.0, 0.0])] {
        let sandbox = Sandbox::new();
        sandbox.json(&format!("simulate {network} --gain {gain} --load steps --seconds 600 --out out"));
        let trajectory = sandbox.table("out/trajectory.csv");
        for (column, expected) in columns.into_iter().zip(published) {
            let last = trajectory.numbers(column).pop().unwrap();
            assert!((last - expected).abs() < 1e-4, "{column} ends at {last}");
        }
    }
}

#[test]
fn saadats_two_areas_settle_where_the_book_says() {
    assert_saadat_settles("saadat.toml");
}

#[test]
fn a_continuous_plant_is_held_over_the_tick() {
    let sandbox = Sandbox::new();
    let discrete = plant("[[1, 0.5], [0, 1]]", "[[0.125], [0.5]]", EYE, "noise_input = [[0.125], [0.5]]");
    let continuous = plant("'a.csv'", "[[0], [1]]", EYE, "noise_input = [[0], [1]]").replace("discrete", "continuous");
    sandbox.write("d.toml", discrete).write("c.toml", format!("dt = 0.5\n{continuous}")).write("a.csv", "0,1\n0,0\n");
    assert_eq!(sandbox.json("solve d.toml")["k"], sandbox.json("solve c.toml")["k"]);
}

#[test]
fn weights_are_checked_and_refused_by_name() {
    let sandbox = Sandbox::new();
    let with_q = |q| sandbox.write("p.toml", plant("[[0.5, 0], [0, 0.5]]", "[[0], [1]]", q, ""));
    with_q("[[1, 0.3], [0.30000000000000004, 1]]").json("solve p.toml");
    with_q("[[1, 0.3], [0.301, 1]]").refuses("solve p.toml", &["p.toml:5:", "`q` is not symmetric"]);
    with_q("[[1, 2], [2, 1]]").refuses("solve p.toml", &["`q` is not positive semidefinite"]);
    with_q("[[1e6, 0], [0, -1e-3]]").refuses("solve p.toml", &["`q` is not positive semidefinite"]);
    with_q("[[1]]").refuses("solve p.toml", &["`q` is 1 by 1"]);
    with_q(EYE).refuses("solve p.toml --set plant.r=[[0]]", &["`r` is not positive definite"]);
    with_q(EYE).refuses("solve p.toml --set plant.r=[[-1]]", &["`r` is not positive definite"]);
    sandbox.refuses("check platoon --set agent.lead.states=[1,2]", &["state 2 already has an owner"]);
    sandbox.refuses("check platoon --set agent.lead.inputs=[]", &["no agent owns input 1"]);
    sandbox.refuses("check --set noise=[{kind='student-t',degrees=4}]", &["no fourth moment"]);
}

#[test]
fn solve_finds_a_stable_start_under_a_mask_or_says_that_it_found_none() {
    let sandbox = Sandbox::new();
    // The characteristic polynomial is z² − 1.5 z + 0.1 + k, which is stable for 0.4 < k < 0.9.
    sandbox.write("p.toml", plant("[[1.5, 1], [-0.1, 0]]", "[[0], [1]]", EYE, "mask = [[1, 0]]"));
    let k = sandbox.json("solve p.toml")["k"].clone();
    assert!((0.4..0.9).contains(&number(&k[0][0])) && k[0][1] == 0.0, "{k}");
    // No gain on position alone holds a double integrator.
    let output =
        sandbox.write("p.toml", plant("[[1, 1], [0, 1]]", "[[0.5], [1]]", EYE, "mask = [[1, 0]]")).run("solve p.toml");
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("found no stabilising gain"));
    assert_eq!(sandbox.json_with_code("learn p.toml", 1)["stop"], "no_stable_start");
}

#[test]
fn an_unstable_plant_is_learned_from_zero_gain() {
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", plant("[[1.5, 1], [0, 1.2]]", "[[0], [1]]", EYE, ""));
    for network in ["p.toml", "tsiamis.toml --set risk.bound=90000"] {
        let (_, exact) = learn_and_judge(&sandbox, network, "");
        assert_at_most(&exact["cost"], 1.02 * number(&sandbox.json(&format!("solve {network}"))["cost"]));
    }
}

#[test]
fn two_active_constraints_are_both_met() {
    let sandbox = Sandbox::new();
    let solved = sandbox.json("solve platoon");
    assert!(solved["multipliers"].as_array().unwrap().iter().all(|multiplier| number(multiplier) > 0.0));
    let (_, exact) = learn_and_judge(&sandbox, "platoon", "");
    assert_close(number(&exact["risk"]), 0.006, 0.01);
    assert_close(number(&exact["constraints"][0]["value"]), 0.12, 0.01);
    assert_at_most(&exact["cost"], 1.02 * number(&solved["cost"]));
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn a_bound_that_no_gain_meets_is_said_so_with_the_lowest_risk() {
    let sandbox = Sandbox::new();
    for command in ["solve", "learn", "learn --method gdmax"] {
        let summary = sandbox.json_with_code(&format!("{command} --set risk.bound=100 --out out"), 1);
        assert!(summary["feasible"] == false && number(&summary["risk"]) < 1500.0, "{summary}");
        assert!(sandbox.read("out/report.html").contains("lowest risk reached"));
    }
}

#[test]
fn agents_of_a_general_plant_talk_along_its_mask_and_feel_faults() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("simulate platoon --gain optimal --fault cut,between=lead:middle,until=5 --out out");
    assert_eq!([&summary["messages"]["state"]["sent"], &summary["messages"]["state"]["dropped"]], [400, 50]);
    assert_eq!(sandbox.table("out/messages.csv").numbers("bytes"), [200.0 * 15.0, 200.0 * 23.0]);
}

const SHAPES: [&str; 4] = [
    "kind = 'mixture'\nweights = [0.8, 0.2]\nmeans = [3, 8]\nvariances = [0.3, 0.6]",
    "kind = 'uniform'\nlow = -1\nhigh = 5",
    "kind = 'student-t'\ndegrees = 12\nstd = 2\nmean = -1",
    "kind = 'samples'\nvalues = [0, 0, 1, 1, 2, 9]",
];

fn noisy_plant(shape: &str) -> String {
    let rest = format!("noise_input = [[1], [0.5]]\n[risk]\ntolerance = 1000\n[[noise]]\n{shape}");
    plant("[[0.5, 0.2], [-0.1, 0.3]]", "[[0], [1]]", "[[2, 0.5], [0.5, 1]]", &rest)
}

#[test]
fn each_shape_of_noise_is_measured_as_it_is_analysed() {
    for shape in SHAPES {
        let sandbox = Sandbox::new();
        let exact = sandbox.write("p.toml", noisy_plant(shape)).json("analyze p.toml --gain lqr --no-margins");
        assert_sampled(&sandbox.json("simulate p.toml --gain lqr --rollouts 200 --seconds 500 --warmup 5"), &exact);
    }
}

#[test]
fn the_measured_predictive_variance_equals_the_formula_under_skewed_noise() {
    let (a, g, q) = (dmatrix![0.5, 0.2; -0.1, 0.3], dvector![1.0, 0.5], dmatrix![2.0, 0.5; 0.5, 1.0]);
    let (mean, variance) = (4.0, 0.8 * (1.0 + 0.3) + 0.2 * (16.0 + 0.6));
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", noisy_plant(SHAPES[0])).json("simulate p.toml --gain zero --seconds 40000 --out out");
    let trajectory = sandbox.table("out/trajectory.csv");
    let states: Vec<_> = trajectory
        .numbers("plant.x1")
        .into_iter()
        .zip(trajectory.numbers("plant.x2"))
        .map(|(x, y)| dvector![x, y])
        .collect();
    let surprise = |pair: &[nalgebra::DVector<f64>]| {
        let predicted = &a * &pair[0] + &g * mean;
        (pair[1].dot(&(&q * &pair[1])) - predicted.dot(&(&q * &predicted)) - variance * g.dot(&(&q * &g))).powi(2)
    };
    let measured = states.windows(2).map(surprise).sum::<f64>() / (states.len() - 1) as f64;
    // The variance is the risk plus δ − δ̄. The third moment alone is a fifth of it.
    let exact = sandbox.json("analyze p.toml --gain zero --no-margins");
    assert_close(measured, number(&exact["risk"]) + 1000.0 - number(&exact["bound"]), 0.015);
}

const MEASURED: &str = r#"
agent = [{ name = "left", outputs = [1], inputs = [1] }, { name = "right", outputs = [2], inputs = [2] }]
[plant]
time = "discrete"
a = [[0.9, 0.2, 0.0], [-0.1, 0.8, 0.3], [0.0, 0.1, 0.7]]
b = [[1.0, 0.0], [0.0, 0.2], [0.3, 1.0]]
c = [[1.0, 0.5, 0.0], [0.0, -0.4, 1.0]]
q = [[2.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
r = [[1.0, 0.0], [0.0, 0.5]]
n = [[0.6, 0.0], [0.0, -0.3], [0.2, 0.1]]
measurement_std = [0.5, 1.5]
"#;

/// Of `MEASURED`, by a plain loop over the covariance.
fn cost_of_output_feedback(k: nalgebra::Matrix2<f64>) -> f64 {
    use nalgebra::{Matrix3, matrix};
    let (a, b) = (matrix![0.9, 0.2, 0.0; -0.1, 0.8, 0.3; 0.0, 0.1, 0.7], matrix![1.0, 0.0; 0.0, 0.2; 0.3, 1.0]);
    let (c, n) = (matrix![1.0, 0.5, 0.0; 0.0, -0.4, 1.0], matrix![0.6, 0.0; 0.0, -0.3; 0.2, 0.1]);
    let (q, r) = (matrix![2.0, 0.0, 0.0; 0.0, 1.0, 0.0; 0.0, 0.0, 1.0], matrix![1.0, 0.0; 0.0, 0.5]);
    let (closed, jitter) = (a - b * k * c, k * matrix![0.25, 0.0; 0.0, 2.25] * k.transpose());
    let fresh = Matrix3::identity() + b * jitter * b.transpose();
    let x = (0..2000).fold(fresh, |x, _| closed * x * closed.transpose() + fresh);
    let u = k * c * x * (k * c).transpose() + jitter;
    (q * x).trace() - 2.0 * (n * k * c * x).trace() + (r * u).trace()
}

#[test]
fn outputs_cross_weights_and_measurement_noise_match_a_plain_loop() {
    let sandbox = Sandbox::new();
    let solved = sandbox.write("n.toml", MEASURED).json("solve n.toml --out solved");
    let k = nalgebra::Matrix2::from_fn(|row, column| number(&solved["k"][row][column]));
    let cost = cost_of_output_feedback(k);
    assert_close(number(&solved["cost"]), cost, 1e-10);
    for (entry, change) in (0..4).flat_map(|entry| [(entry, 1e-3), (entry, -1e-3)]) {
        let mut near = k;
        near[entry] += change;
        assert!(cost_of_output_feedback(near) > cost);
    }
    let measured = sandbox.json("simulate n.toml --gain solved --rollouts 256 --seconds 500 --warmup 20");
    assert_sampled(&measured, &solved);
    assert_close(number(&sandbox.json("learn n.toml")["check"]["cost"]), cost, 0.01);
    sandbox.refuses("check n.toml --set plant.n=[[9,0],[0,0],[0,0]]", &["some costs are negative"]);
    sandbox.refuses("check n.toml --set agent.right.outputs=[1]", &["output 1 already has an owner"]);
}
