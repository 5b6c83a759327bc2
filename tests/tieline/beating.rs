//! `--beat`: a gain that is cheaper than a baseline in every test.

use serde_json::Value;

use crate::support::*;

const ORDINARY: &str = "ordinary.toml --tolerate delay,on=actuators,seconds=0.5 --tolerate any-cut";
/// An independent NumPy search on that network reaches this worst ratio, against a PI controller with these gains.
const LEAST_WORST_RATIO: f64 = 0.962;
const TUNED_PI: [(&str, f64, f64); 2] = [("m1", 0.2311, 0.5034), ("m2", 0.3498, 0.3384)];

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("beat", ".").copy("crossing", ".");
    sandbox
}

fn worst_ratio(summary: &Value) -> f64 {
    number(&summary["beat"]["worst_ratio"])
}

/// Runs both controllers of the folder `out` through `assess`, whose engine gives each test a batch of its own, and
/// compares the ratios of the tests that have no noise.
fn assert_assess_agrees(sandbox: &Sandbox, network: &str) {
    sandbox.run(&format!(
        "assess {network} --gain out/gain.json --gain out/baseline.json --name new --name old --out assessed"
    ));
    let (assessed, ratios) = (sandbox.table("assessed/assessment.csv"), sandbox.table("out/ratios.csv"));
    let costs = assessed.texts("controller").into_iter().zip(assessed.numbers("cost"));
    let of = |name: &str| Vec::from_iter(costs.clone().filter(|own| own.0 == name).map(|own| own.1));
    assert_eq!(of("new").len(), ratios.numbers("ratio").len());
    for ((new, old), ratio) in of("new").into_iter().zip(of("old")).zip(ratios.numbers("ratio")) {
        assert_close(ratio, new / old, 1e-9);
    }
}

#[test]
fn solve_and_tune_reach_what_an_independent_search_reaches() {
    let sandbox = sandbox();
    let solved = sandbox.json(&format!("solve {ORDINARY} --beat pi --out out"));
    assert_eq!((&solved["beat"]["method"], &solved["beat"]["tests"]), (&"exact".into(), &35.into()));
    assert_close(worst_ratio(&solved), LEAST_WORST_RATIO, 0.005);
    assert!(
        sandbox
            .read("out/report.html")
            .contains("cheaper than the tuned PI controller in all 35 tests, by 3 % or more")
    );
    let tuned = sandbox.json(&format!("tune {ORDINARY} --objective tests"));
    for (name, kp, ki) in TUNED_PI {
        assert_close(number(&solved["beat"]["pi"][name]["kp"]), kp, 0.02);
        assert_close(number(&solved["beat"]["pi"][name]["ki"]), ki, 0.02);
        assert_eq!(tuned["pi"][name], solved["beat"]["pi"][name]);
    }
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_comes_near_that_without_a_model() {
    let learned = sandbox().json(&format!("learn {ORDINARY} --beat pi --budget 24000"));
    assert!(worst_ratio(&learned) < LEAST_WORST_RATIO + 0.03 && number(&learned["rollouts"]) <= 24000.0, "{learned}");
    assert!(number(&learned["beat"]["longer"]["worst_ratio"]) <= 1.0);
    for (name, _, ki) in TUNED_PI {
        assert_close(number(&learned["beat"]["pi"][name]["ki"]), ki, 0.25);
    }
}

#[test]
fn events_with_trips_and_crashes_are_learned_under_limits_and_threads_change_no_byte() {
    let sandbox = sandbox();
    let events = r#"
        [[event]]
        name = "up"
        load = "steps"
        seconds = 8
        load_step = [{ microgrid = "a", at = 0.5, size = 1 }]
        [[event]]
        name = "parted"
        load = "steps"
        seconds = 6
        load_step = [{ microgrid = "b", at = 0, size = -1 }]
        trip = [{ between = ["a", "b"], from = 2, until = 4 }]
        fault = [{ kind = "crash", agent = "a", from = 1, until = 2 }]
    "#;
    sandbox.write("events.toml", sandbox.read("grids.toml") + events);
    let network = "events.toml --set microgrid.a.control_limit=2 --set controller.anti_windup=1 --tolerate any-cut";
    let learn = |threads| {
        sandbox.json(&format!("learn {network} --beat pi:0.1,0.2 --budget 9000 --threads {threads} --out out"))
    };
    let learned = learn(1);
    assert!(worst_ratio(&learned) < 0.95, "{learned}");
    assert_eq!(learned, learn(2));
    assert_assess_agrees(&sandbox, network);
}

#[test]
fn a_gain_is_added_to_a_controller_that_has_states() {
    for baseline in ["pid:0.1,0.2,0.05", "dapi:2,1"] {
        let sandbox = sandbox();
        let network = "grids.toml --set event=[{kind='any-step',load='steps',seconds=20}]";
        let solved = sandbox.json(&format!("solve {network} --beat {baseline} --out out"));
        assert!(worst_ratio(&solved) < 0.99, "{baseline}: {solved}");
        let states = |file: &str| serde_json::from_str::<Value>(&sandbox.read(file)).unwrap()["states"].clone();
        assert!(!states("out/gain.json").is_null() && states("out/gain.json") == states("out/baseline.json"));
        assert_assess_agrees(&sandbox, network);
    }
}

#[test]
fn a_bound_is_kept_and_one_that_is_out_of_reach_leaves_the_baseline() {
    let sandbox = sandbox();
    let solve = "solve grids.toml --beat pi:0.1,0.2 --seconds 10";
    let free = number(&sandbox.json(solve)["risk"]);
    let bounded = sandbox.json(&format!("{solve} --set risk.bound={}", 0.95 * free));
    assert!(number(&bounded["risk"]) < 0.951 * free && worst_ratio(&bounded) < 1.0, "{bounded}");
    let failed = sandbox.json_with_code(&format!("{solve} --set risk.bound={} --out out", free / 100.0), 1);
    assert_eq!((&failed["beat"]["won"], &failed["feasible"]), (&false.into(), &false.into()));
    assert_eq!(sandbox.read("out/gain.json"), sandbox.read("out/baseline.json"));
    assert!(sandbox.read("out/report.html").contains("Nothing better than"));
}

#[test]
fn a_requirement_that_the_baseline_meets_is_kept_and_one_that_it_misses_is_pursued() {
    let sandbox = sandbox();
    let network = "grids.toml --set event=[{kind='any-step',load='steps',seconds=10}]";
    let worst = |gain: &str, figure: &str| {
        let assessed = sandbox.json(&format!("assess {network} --gain {gain}"));
        number(&assessed["controllers"][0]["worst"][figure])
    };
    let learn = |required: String| {
        sandbox.json(&format!("learn {network} --beat pi:0.1,0.2 --budget 16000 {required} --out out"))
    };
    learn(String::new());
    let (travel, peak) = (1.02 * worst("pi:0.1,0.2", "travel"), 0.97 * worst("out", "peak_frequency"));
    assert!(worst("out", "travel") > travel && worst("pi:0.1,0.2", "peak_frequency") > peak);
    for (figure, limit) in [("travel", travel), ("peak_frequency", peak)] {
        assert!(worst_ratio(&learn(format!("--set require.{figure}={limit}"))) < 1.0, "{figure}");
        assert!(worst("out", figure) <= limit, "{figure}");
    }
}

#[test]
fn run_repeats_the_tests_under_a_fault_that_the_search_has_not_met() {
    let sandbox = sandbox();
    let run = |fault: &str| {
        let summary = sandbox
            .json(&format!("run grids.toml --beat pi:0.1,0.2 --seconds 10 --budget 9000 --fault {fault} --out out"));
        (number(&summary["worst_ratio_under_faults"]), sandbox.read("out/report.html"))
    };
    let (ratio, report) = run("loss,probability=0.05");
    assert!(ratio < 1.0 && report.contains("it is still cheaper than the baseline") && report.contains("The links"));
    let (ratio, report) = run("delay,on=actuators,seconds=3");
    assert!(ratio > 1.0 && report.contains("the learned gain loses"));
}

#[test]
fn what_does_not_go_with_a_baseline_is_refused() {
    let sandbox = sandbox();
    for (arguments, phrase) in [
        ("learn two-area --beat pi --method gdmax", "another way of learning"),
        ("learn two-area --beat pi --method live", "another way of learning"),
        ("learn two-area --beat pi --start zero", "--start"),
        ("learn two-area --beat pi --load steps", "loads"),
        ("learn two-area --beat pi --budget 900", "too small"),
        ("learn two-area --beat nothing.json", "no gain"),
        ("learn mixed --beat pi --seconds 1", "before anything happens"),
        ("run two-area --beat pi --baseline pid", "--baseline"),
        ("solve two-area --beat pi --multiplier 1", "--multiplier"),
        ("solve two-area --seconds 10", "--beat"),
        ("tune two-area --objective tests --shared", "--shared"),
    ] {
        sandbox.refuses(arguments, &[phrase]);
    }
}
