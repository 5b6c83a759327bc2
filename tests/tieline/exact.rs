//! `solve` and `analyze`, against the reference values.

use crate::support::*;

#[test]
fn solve_finds_each_reference_optimum() {
    let cases = [
        ("links = lines, bound", ""),
        ("links = full, bound", "--set communication.links=full"),
        ("links = full, no bound", "--set communication.links=full --set risk=none"),
        ("links = none, bound", "--set communication.links=none"),
    ];
    for network in ["six", "mixed"] {
        for (case, flags) in cases {
            let (solved, expected) =
                (Sandbox::new().json(&format!("solve {network} {flags}")), &reference()[network]["optimum"][case]);
            assert_figures(&solved, expected, &["cost", "risk"], 1e-5);
            assert_figures(&solved, expected, &["multiplier"], 1e-3);
        }
    }
}

#[test]
fn analyze_gives_the_reference_figures() {
    let (sandbox, keys) = (Sandbox::new(), ["cost", "risk", "spectral_radius"]);
    for (network, file) in [("six", "six"), ("mixed", "mixed"), ("mixed", "mixed-inline.toml")] {
        let values = &reference()[network];
        assert_figures(
            &sandbox.json(&format!("analyze {file} --gain start --no-margins")),
            &values["start gain"],
            &keys,
            1e-8,
        );
        let given = sandbox.json(&format!("analyze {file} --gain {network}-gain.json --no-margins"));
        assert_figures(&given, &values[format!("with {network}-gain.json")]["no fault"], &keys, 1e-8);
    }
}

#[test]
fn a_solved_gain_reads_back_with_the_same_figures() {
    let sandbox = Sandbox::new();
    let solved = sandbox.json("solve mixed --out solved");
    assert_figures(
        &sandbox.json("analyze mixed --gain solved/gain.json --no-margins"),
        &solved,
        &["cost", "risk"],
        1e-12,
    );
}

#[test]
fn the_optimal_multiplier_gives_the_optimal_gain() {
    let expected = &reference()["six"]["optimum"]["links = lines, bound"];
    let solved = Sandbox::new().json(&format!("solve --multiplier {}", expected["multiplier"]));
    assert_figures(&solved, expected, &["cost", "risk"], 1e-5);
}

#[test]
fn lqr_is_the_optimum_with_every_link_and_no_bound() {
    let expected = &reference()["mixed"]["optimum"]["links = full, no bound"];
    assert_figures(&Sandbox::new().json("analyze mixed --gain lqr --no-margins"), expected, &["cost", "risk"], 1e-7);
}

#[test]
fn finding_a_gain_unstable_is_a_job_done() {
    let analyzed = Sandbox::new().json("analyze --gain zero --no-margins");
    assert_eq!(analyzed["stable"], false);
    assert!(analyzed["cost"].is_null() && analyzed["risk"].is_null());
}

#[test]
fn a_fraction_refers_to_the_start_gain() {
    let solved = Sandbox::new().json("solve --set risk.fraction=0.6");
    assert_close(number(&solved["risk"]), 0.6 * number(&reference()["six"]["start gain"]["risk"]), 1e-6);
}

#[test]
fn islands_cost_the_sum_of_their_parts() {
    let sandbox = Sandbox::new();
    let cost =
        |size, lines: &[_]| number(&sandbox.write("n.toml", network(size, lines, "")).json("solve n.toml")["cost"]);
    assert_close(
        cost(6, &[(1, 2), (3, 4), (4, 5)]),
        cost(2, &[(1, 2)]) + cost(3, &[(1, 2), (2, 3)]) + cost(1, &[]),
        1e-8,
    );
}
