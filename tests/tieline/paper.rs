//! The paper's algorithms, theorems and experiments, in its own order.

use crate::learning::{assert_at_most, learn_and_judge};
use crate::plants::plant;
use crate::support::*;

/// x' = 0.5 x + u + w, for which the cost of a gain k is (1 + k²) / (1 − (0.5 − k)²).
fn scalar() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", plant("[[0.5]]", "[[1]]", "[[1]]", ""));
    sandbox
}

fn scalar_gain(sandbox: &Sandbox) -> f64 {
    number(
        &serde_json::from_str::<serde_json::Value>(&sandbox.read("out/gain.json")).unwrap()["gain"]["plant"]["plant"]
            [0][0],
    )
}

#[test]
fn algorithm_1_steps_along_the_gradient_of_the_lagrangian() {
    // At k = 0 the cost's slope is −16/9, and the risk, four times the variance, has four times that.
    for (bound, slope) in [(100, -16.0 / 9.0), (1, -16.0 / 9.0 * (1.0 + 0.5 * 4.0))] {
        let sandbox = scalar();
        sandbox.run(&format!("learn p.toml --method gdmax --step 0.01 --cap 0.5 --scaling none --iterations 1 --set risk.bound={bound} --out out"));
        assert_close(scalar_gain(&sandbox), -0.01 * slope, 1e-12);
    }
}

#[test]
fn algorithm_1_reaches_the_optimum_of_six() {
    let (_, exact) = learn_and_judge(&Sandbox::new(), "six", "--method gdmax");
    assert_close(number(&exact["cost"]), 377.957, 1e-3);
    assert_close(number(&exact["risk"]), 2700.0, 1e-3);
}

#[test]
fn theorems_1_and_2_are_evaluated_on_estimates_that_fit_a_known_case() {
    let theory = scalar().json("theory p.toml --scaling none --epsilon 0.1 --alpha 1000");
    let (first, second) = (&theory["theorem_1"], &theory["theorem_2"]);
    let constants =
        |theorem: &serde_json::Value| ["lipschitz", "smoothness"].map(|key| number(&theorem["estimates"][key]));
    // The set is 0 ≤ k ≤ 4/7. The cost is steepest and most curved at k = 0, and the constants are twice that.
    let [lipschitz, smoothness] = constants(first);
    assert_close(lipschitz, 2.0 * 16.0 / 9.0, 0.02);
    assert_close(smoothness, 2.0 * 296.0 / 27.0, 0.12);
    assert_close(number(&first["step"]), 0.01 / (4.0 * smoothness * lipschitz * lipschitz), 1e-12);
    assert!(constants(second)[0] > 10.0 * lipschitz && number(&second["step"]) < number(&first["step"]));
    assert_close(number(&second["probability"]), 0.856, 1e-12);
    // Where Φ is smooth, the envelope's gradient is the cost's at the proximal point.
    assert_close(
        number(&theory["start"]["moreau_gradient"]),
        16.0 / 9.0 / (1.0 + 296.0 / 27.0 / 2.0 / smoothness),
        0.05,
    );
    assert!(number(&theory["gain"]["moreau_gradient"]) < 1e-9);
}

#[test]
fn the_optimum_meets_the_kkt_conditions_and_the_start_does_not() {
    let theory = Sandbox::new().json("theory --points 3");
    assert_close(number(&theory["gain"]["multipliers"][0]), 0.133_759, 1e-4);
    for residual in ["moreau_gradient", "kkt_gradient", "kkt_violation"] {
        assert!(number(&theory["gain"][residual]) < 1e-3 * number(&theory["start"][residual]), "{residual}");
    }
}

#[test]
fn algorithm_2_estimates_the_gradient_of_phi_smoothed_over_the_sphere() {
    // With one entry the sphere is ±r, so the estimate's mean is a central difference of Φ.
    let variance = |k: f64| 1.0 / (1.0 - (0.5 - k).powi(2));
    let phi = |k: f64| (1.0 + k * k) * variance(k) + 2.0 * (4.0 * variance(k) - 6.0).max(0.0);
    let sandbox = scalar();
    let flags = "--scaling none --radius 0.3 --step 0.001 --cap 2 --samples 100000 --budget 100800 --horizon 400";
    sandbox.json(&format!("learn p.toml --set risk.bound=6 --estimator one-point {flags} --out out"));
    assert_close(scalar_gain(&sandbox), -0.001 * (phi(0.3) - phi(-0.3)) / 0.6, 0.015);
}

#[test]
fn algorithm_3_descends() {
    let sandbox = scalar();
    sandbox.json("learn p.toml --estimator one-point --scaling none --radius 0.1 --step 0.01 --budget 100000 --horizon 50 --average 0.7 --out out");
    assert!((scalar_gain(&sandbox) - 0.265_564).abs() < 0.05, "{}", scalar_gain(&sandbox));
}

#[test]
#[ignore = "takes minutes"]
fn algorithm_3_converges_on_six_with_the_papers_settings() {
    let sandbox = Sandbox::new();
    sandbox.run("learn --estimator one-point --step 1e-4 --radius 1 --samples 100 --cost-unit 20 --cap 0.26 --out out");
    let exact = sandbox.json("analyze --gain out/gain.json");
    assert_at_most(&exact["cost"], 1.03 * 377.957);
    assert_at_most(&exact["risk"], 1.03 * 2700.0);
}

#[test]
fn divergence_ends_with_advice_and_no_nan() {
    for flags in ["--estimator one-point", "--method gdmax --step 1"] {
        let sandbox = Sandbox::new();
        assert_eq!(sandbox.json_with_code(&format!("learn {flags} --scaling none --out out"), 1)["stop"], "diverged");
        assert!(sandbox.read("out/report.html").contains("Lower --step"));
        for file in ["gain.json", "learning.csv", "report.html"] {
            assert!(
                ["NaN", "null", "inf,"].iter().all(|word| !sandbox.read(&format!("out/{file}")).contains(word)),
                "{file}"
            );
        }
    }
    Sandbox::new().refuses("learn --radius 2", &["--radius has no effect", "one-point"]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn the_three_cases_are_learned_to_one_percent_and_each_claim_is_judged() {
    let (paper, optima) = (Sandbox::new().json("paper --seeds 1"), &reference()["six"]["optimum"]);
    for (case, name) in
        ["links = lines, bound", "links = full, bound", "links = full, no bound"].into_iter().enumerate()
    {
        let case = &paper["cases"][case];
        assert_figures(&case["optimum"], &optima[name], &["cost", "risk"], 1e-5);
        assert_figures(&case["paired"], &optima[name], &["cost", "risk"], 0.01);
        assert_at_most(&case["paired"]["rollouts"], 60_000.0);
    }
    let held = |words: &str| {
        let claims = paper["claims"].as_array().unwrap();
        claims.iter().find(|claim| claim["claim"].as_str().unwrap().contains(words)).unwrap()["held"].as_bool()
    };
    // One seed gives no interval, so only a run that diverges settles a claim.
    assert_eq!([held("costs the most"), held("one-point"), held("own units")], [None, None, Some(false)]);
    let [second, third] = [1, 2].map(|case| number(&paper["cases"][case]["paired"]["cost"]));
    let evidence = format!("case 2 against 3 {:+.2} %", 100.0 * (second / third - 1.0));
    assert!(second > 1.05 * third && paper["claims"].to_string().contains(&evidence), "{evidence}");
}
