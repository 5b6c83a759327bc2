//! `learn`, always judged by `analyze` or `solve` and never by its own account.

use serde_json::Value;

use crate::support::*;

/// Returns the summary of learning, and the exact figures of its gain.
pub fn learn_and_judge(sandbox: &Sandbox, network: &str, flags: &str) -> (Value, Value) {
    let learned = sandbox.json(&format!("learn {network} {flags} --out learned"));
    let exact = sandbox.json(&format!("analyze {network} --gain learned/gain.json --no-margins"));
    assert_eq!(exact["stable"], true);
    (learned, exact)
}

#[track_caller]
pub fn assert_at_most(figure: &Value, limit: f64) {
    assert!(number(figure) <= limit, "{figure} is above {limit}");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn six_is_learned_to_one_percent_on_ten_seeds() {
    for seed in 1..=10 {
        let (learned, exact) = learn_and_judge(&Sandbox::new(), "six", &format!("--budget 15000 --seed {seed}"));
        assert_at_most(&exact["cost"], 1.01 * 377.957);
        assert_at_most(&exact["risk"], 1.01 * 2700.0);
        assert_at_most(&learned["rollouts"], 15_000.0);
        assert_at_most(&learned["ticks"], 4e6);
    }
}

#[test]
fn mixed_is_learned_with_the_same_defaults() {
    let (learned, exact) = learn_and_judge(&Sandbox::new(), "mixed", "--budget 60000");
    assert_at_most(&exact["cost"], 1.02 * 6198.66);
    assert_at_most(&exact["risk"], 1.01 * 4.6e6);
    assert_at_most(&learned["rollouts"], 60_000.0);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_stops_by_itself_on_other_networks() {
    let bound = "risk.fraction = 0.65";
    let cases = [
        (network(5, &[(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)], bound), ""),
        (network(5, &[(1, 2), (1, 3), (1, 4), (1, 5)], bound), ""),
        (network(3, &[(1, 2), (2, 3)], bound), "--set line.1.coefficient=200 --set line.2.coefficient=3000"),
        (network(3, &[(1, 2), (2, 3)], ""), "--set dt=0.25"),
        (network(1, &[], bound), ""),
    ];
    for (file, settings) in cases {
        let (sandbox, network) = (Sandbox::new(), format!("n.toml {settings}"));
        let solved = sandbox.write("n.toml", &file).json(&format!("solve {network}"));
        let (learned, exact) = learn_and_judge(&sandbox, &network, "");
        assert_eq!(learned["stop"], "converged", "{file}");
        assert_at_most(&exact["cost"], 1.02 * number(&solved["cost"]));
        assert_at_most(&exact["risk"], 1.01 * solved["bound"].as_f64().unwrap_or(f64::MAX / 2.0));
    }
}

#[test]
fn a_start_gain_that_runs_away_is_backed_off() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", network(2, &[(1, 2)], ""));
    let network =
        "n.toml --set microgrid.*.turbine_gain=4 --set microgrid.*.turbine_time=2 --set microgrid.*.damping=8000";
    assert_eq!(sandbox.json(&format!("analyze {network} --gain start --no-margins"))["stable"], false);
    let (learned, exact) = learn_and_judge(&sandbox, network, "");
    assert!(number(&learned["start_halvings"]) >= 1.0);
    assert_at_most(&exact["cost"], 1.02 * number(&sandbox.json(&format!("solve {network}"))["cost"]));
}

#[test]
fn learning_can_start_from_a_given_gain() {
    let (_, exact) = learn_and_judge(&Sandbox::new(), "mixed --set risk=none", "--start mixed-gain.json --budget 1000");
    assert_at_most(&exact["cost"], 1.1 * 6198.66);
}

#[test]
fn a_gain_over_the_bound_is_a_failed_job_that_keeps_its_files() {
    let sandbox = Sandbox::new();
    let learned = sandbox.json_with_code("learn --budget 800 --out out", 1);
    assert_eq!((&learned["stable"], &learned["feasible"]), (&true.into(), &false.into()));
    assert_at_most(&learned["rollouts"], 800.0);
    assert!(sandbox.read("out/report.html").contains("above the bound"));
    assert_figures(
        &sandbox.json("analyze --gain out/gain.json --no-margins"),
        &learned["check"],
        &["cost", "risk"],
        1e-12,
    );
}

#[test]
fn one_seed_gives_the_same_bytes_on_any_number_of_threads() {
    let files = |threads: usize| {
        let (sandbox, flags) =
            (Sandbox::new(), format!("--set risk=none --budget 1500 --fault loss,probability=0.2 --threads {threads}"));
        // The fault strikes the learning of the one, and the test of the other.
        sandbox.json(&format!("learn {flags} --out learn"));
        sandbox.json(&format!("run {flags} --load all --out run"));
        let names = ["gain.json", "learning.csv", "messages.csv", "summary.json", "report.html"];
        let paths = names.iter().flat_map(|name| [format!("learn/{name}"), format!("run/{name}")]);
        Vec::from_iter(paths.chain(["run/trajectory.csv".into()]).map(|path| sandbox.read(&path)))
    };
    let first = files(1);
    (1..20).for_each(|run| assert!(files(1 + run % 3) == first, "run {run} differs"));
}

#[test]
fn plants_unlike_the_shipped_ones_are_learned_to_one_percent() {
    // The first five optima are SciPy's. `benches/plants.py` drew the other plants.
    let cases = [
        ("idle-battery", Some(5.075622)),
        ("idle-valve", Some(0.1496512)),
        ("three-unstable", Some(6942.597)),
        ("faint-unstable", Some(2518.194)),
        ("conserved", Some(2.454748)),
        ("families/steam_water_battery", None),
        ("families/rivals", None),
        ("families/servant", None),
        ("families/pendulum", None),
    ];
    for (name, published) in cases {
        let sandbox = Sandbox::new();
        sandbox.write("p.toml", std::fs::read(samples().join(format!("learning/{name}.toml"))).unwrap());
        let optimum = number(&sandbox.json("solve p.toml")["cost"]);
        published.into_iter().for_each(|published| assert_close(optimum, published, 1e-6));
        let (learned, exact) = learn_and_judge(&sandbox, "p.toml", "--budget 100000 --seed 3");
        assert_eq!(learned["stop"], "converged", "{name}");
        assert_at_most(&exact["cost"], 1.01 * optimum);
    }
}
