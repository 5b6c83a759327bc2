//! Margins from the frequency response, against plain dense loops and published values.

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::*;
use crate::verdicts::{assert_verdict, verdict};

type Matrix = DMatrix<f64>;

/// By squaring: whether its 2²⁴-th power has vanished.
fn is_stable(matrix: Matrix) -> bool {
    (0..24).fold(matrix, |power, _| &power * &power).norm() < 1e-6
}

/// The part `late` of the gain waits in a queue for so many ticks.
fn delayed(a: &Matrix, b: &Matrix, k: &Matrix, late: &Matrix, ticks: usize) -> Matrix {
    let (states, inputs) = b.shape();
    let size = states + inputs * ticks;
    let mut whole = (a - b * (k - late)).resize(size, size, 0.0);
    whole.view_mut((states, 0), (inputs, states)).copy_from(&-late);
    whole.view_mut((0, size - inputs), (states, inputs)).copy_from(b);
    (states + inputs..size).for_each(|state| whole[(state, state - inputs)] = 1.0);
    whole
}

fn rows(matrix: &Matrix) -> Value {
    json!(Vec::from_iter(matrix.row_iter().map(|row| Vec::from_iter(row.iter().copied()))))
}

/// Lightly damped oscillators, with two states and one input for each agent. Returns A, B, the optimal K and the summary.
fn random_loop(sandbox: &Sandbox, seed: u64, agents: usize) -> (Matrix, Matrix, Matrix, Value) {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let states = 2 * agents;
    let draws = Matrix::from_fn(states, states, |_, _| random.random_range(-0.4..0.4) / (agents as f64).sqrt());
    let (half, identity) = (&draws - draws.transpose(), Matrix::identity(states, states));
    let a = (&identity - &half).try_inverse().unwrap() * (&identity + &half) * random.random_range(0.96..1.02);
    let b =
        Matrix::from_fn(states, agents, |state, input| f64::from(state / 2 == input) * random.random_range(-1.0..1.0));
    let agent = |index: usize| {
        format!("{{ name = 'a{index}', states = [{}, {}], inputs = [{}] }}", 2 * index + 1, 2 * index + 2, index + 1)
    };
    let agent_list = Vec::from_iter((0..agents).map(agent)).join(", ");
    let r = Matrix::identity(agents, agents) * 10f64.powf(random.random_range(0.0..3.0));
    let plant =
        format!("time = 'discrete'\na = {}\nb = {}\nq = {}\nr = {}", rows(&a), rows(&b), rows(&identity), rows(&r));
    sandbox.write("plant.toml", format!("communication.links = 'full'\nagent = [{agent_list}]\n[plant]\n{plant}"));
    let summary = sandbox.json("solve plant.toml");
    let k = Matrix::from_fn(agents, states, |input, state| number(&summary["k"][input][state]));
    (a, b, k, summary)
}

#[test]
fn the_margins_of_random_loops_are_those_of_a_dense_scan() {
    let sandbox = Sandbox::new();
    let mut longest = 0;
    for seed in 0..12 {
        let (a, b, k, summary) = random_loop(&sandbox, seed, 2 + seed as usize % 2);
        let margins = &summary["margins"];
        let heard = k.map_with_location(|input, state, gain| f64::from(state / 2 != input) * gain);
        for (leg, late) in [(margins, &heard), (&margins["actuators"], &k), (&margins["sensors"], &k)] {
            let scanned = (1..=16).find(|&ticks| !is_stable(delayed(&a, &b, &k, late, ticks)));
            let found = leg["delay"]["unstable"].as_f64().map(|seconds| (10.0 * seconds).round() as usize);
            assert_eq!(found.filter(|&ticks| ticks <= 16), scanned, "seed {seed}");
            longest = longest.max(scanned.unwrap_or(0));
        }
        for (input, own) in margins["inputs"].as_object().unwrap().values().enumerate() {
            for (key, sign) in [("gain_margin_db", 1.0), ("gain_reduction_db", -1.0)] {
                let holds = |decibels: f64| {
                    let factor = |row| if row == input { 10f64.powf(sign * decibels / 20.0) } else { 1.0 };
                    is_stable(&a - &b * k.map_with_location(|row, _, gain| factor(row) * gain))
                };
                match own[key].as_f64() {
                    Some(margin) => assert!(holds(margin - 0.05) && !holds(margin + 0.05), "seed {seed}: {own}"),
                    None => assert!(holds(3.0) && holds(40.0), "seed {seed}: {own}"),
                }
            }
        }
    }
    assert!(longest > 2, "no loop has tried more than the first ticks");
}

/// There are too many to close each exactly.
#[test]
fn among_many_links_each_unstable_cut_is_found() {
    let sandbox = Sandbox::new();
    // Agent i can act only on the state of agent i + 1, and every third of those grows.
    let size = 60;
    let a = Matrix::from_fn(size, size, |row, column| f64::from(row == column) * if row % 3 == 0 { 1.2 } else { 0.9 });
    let b = Matrix::from_fn(size, size, |state, input| f64::from(state == (input + 1) % size));
    let identity = rows(&Matrix::identity(size, size));
    let agents = (1..=size).map(|index| format!("{{ name = 'a{index}', states = [{index}], inputs = [{index}] }}"));
    let plant = format!("time = 'discrete'\na = {}\nb = {}\nq = {identity}\nr = {identity}", rows(&a), rows(&b));
    let agents = Vec::from_iter(agents).join(", ");
    sandbox.write("ring.toml", format!("communication.links = 'full'\nagent = [{agents}]\n[plant]\n{plant}"));
    let cut = &sandbox.json("solve ring.toml")["margins"]["cut"];
    let mut found: Vec<String> = cut["unstable_links"].as_array().unwrap().iter().map(Value::to_string).collect();
    let needed = (3..size).step_by(3).map(|index| [index, index + 1]).chain([[1, size]]);
    let mut needed: Vec<String> = needed.map(|link| json!(link.map(|end| format!("a{end}"))).to_string()).collect();
    found.sort();
    needed.sort();
    assert_eq!(found, needed);
    assert_close(number(&cut["spectral_radius"]), 1.2, 1e-9);
}

/// The published loops are in continuous time. Holding a command delays it by half a tick.
#[test]
fn published_margins_are_met() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    for (gain, seconds) in [("pi:0,0.05", 30.815), ("pi:0.2,0.05", 34.152)] {
        let summary = sandbox.json(&format!("analyze long-margin.toml --gain {gain}"));
        assert!((number(&summary["margins"]["actuators"]["delay"]["unstable"]) - seconds).abs() < 0.1);
    }
    let summary = sandbox.json("analyze pid.toml --gain pi:0.294341,0.485774 --max-delay 0");
    let input = &summary["margins"]["inputs"]["area.control"];
    assert!((number(&input["gain_margin_db"]) - 11.28).abs() < 0.1);
    assert!((number(&input["phase_margin_degrees"]) - 65.0).abs() < 0.1);
}

#[test]
fn a_fragile_gain_is_not_green_and_its_advice_mends_it() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    sandbox.json("solve one-tick.toml --out out");
    let (words, colour) = verdict(&sandbox);
    assert!(
        words.starts_with("The gain is fragile: it is unstable with a delay of 0.1 s") && colour == "red",
        "{words}"
    );
    let page: Value = serde_json::from_str(&sandbox.read("out/page.json")).unwrap();
    let advice = page["mending_flags"].as_str().unwrap();
    assert!(sandbox.read("out/report.html").contains(advice));
    sandbox.json(&format!("solve one-tick.toml {advice} --out out"));
    assert_verdict(&sandbox, "stable in all 12 conditions", "green");

    let summary = sandbox.json("solve one-tick.toml --no-margins --out out");
    assert!(summary.get("margins").is_none());
    let summary = sandbox.json("tune one-tick.toml");
    assert_eq!(summary["margins"]["actuators"]["delay"]["unstable"], 3.9, "it takes 38 ticks");
}

#[test]
fn a_gain_found_under_a_fault_is_checked_without_it() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    let summary = sandbox.json("solve needs-its-delay.toml --fault delay,on=actuators,seconds=0.3 --out out");
    assert_verdict(&sandbox, "it is unstable without the fault", "red");
    assert!(number(&summary["margins"]["without_faults"]["spectral_radius"]) > 1.0);
}

#[test]
fn the_banner_of_run_has_the_worst_news_and_who_wins_under_the_fault() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("run mixed --fault delay,seconds=0.4 --start mixed-gain.json --budget 1500 --out out");
    let (words, colour) = verdict(&sandbox);
    assert!(
        words.starts_with("The learned gain is fragile")
            && words
                .split(". ")
                .nth(1)
                .unwrap()
                .starts_with("Under the delay of 0.4 s on every link, the best PI controller wins")
            && colour == "red",
        "{words}"
    );
    assert_eq!(summary["pi"]["steady_under_faults"]["cost"], summary["pi"]["cost"]);
    assert_eq!(summary["pi"]["margins"]["delay"]["stable_at_any"], true);
}

#[test]
fn margins_that_have_no_formula_are_shown_as_not_known() {
    let summary = Sandbox::new().json("learn two-area --set communication.on_change=0.1 --budget 1500");
    assert!(summary["margins"]["not_known"].as_str().unwrap().contains("no exact formula"));
}

#[test]
fn solve_tries_further_starts() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    assert!(number(&sandbox.json("solve green-but-far.toml --start pi --out far")["cost"]) > 6.55);
    assert_close(number(&sandbox.json("solve green-but-far.toml")["cost"]), 6.381, 1e-4);
    let learned = sandbox.json("learn green-but-far.toml --budget 1500");
    assert!(number(&learned["optimal_cost"]) < 6.382);
}
