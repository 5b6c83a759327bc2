//! One gain for many conditions. The least means are those of an independent NumPy model.

use serde_json::Value;

use crate::support::*;
use crate::verdicts::assert_verdict;

const BOTH: &str = "--tolerate delay,on=actuators,seconds=1 --tolerate any-cut";

fn costs(summary: &Value) -> Vec<f64> {
    summary["tolerance"]["conditions"].as_array().unwrap().iter().map(|condition| number(&condition["cost"])).collect()
}

fn mean(summary: &Value) -> f64 {
    number(&summary["tolerance"]["mean_cost"])
}

#[test]
fn solve_reaches_the_least_mean_and_each_row_is_that_of_analyze() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    let summary = sandbox.json(&format!("solve one-cut.toml {BOTH} --out out"));
    assert_close(mean(&summary), 0.712302, 1e-4);
    assert_close(number(&summary["cost"]), 0.6873, 1e-3);
    assert_eq!(sandbox.table("out/conditions.csv").numbers("cost"), costs(&summary));
    assert_eq!(costs(&summary).len(), 12);
    for (row, fault) in [(3, "delay,on=actuators,seconds=0.3"), (11, "cut,between=m1:m2")] {
        let alone = sandbox.json(&format!("analyze one-cut.toml --gain out --fault {fault} --no-margins"));
        assert_close(costs(&summary)[row], number(&alone["cost"]), 1e-9);
    }
    let plain = number(&sandbox.json("solve one-cut.toml")["cost"]);
    assert_close(number(&summary["tolerance"]["price"]), number(&summary["cost"]) / plain - 1.0, 1e-9);
}

#[test]
fn the_file_says_the_same_as_the_flag_and_bounds_apply_with_no_fault() {
    let sandbox = Sandbox::new();
    let flag = sandbox
        .json("solve two-area --set risk.fraction=0.7 --tolerate delay,seconds=0.2 --tolerate any-cut --out out");
    assert!(number(&flag["risk"]) <= number(&flag["bound"]) * (1.0 + 1e-6));
    assert_eq!(sandbox.json("solve out/network.toml"), flag);
    assert_eq!(sandbox.json("analyze out/network.toml --gain optimal --no-margins")["cost"], flag["cost"]);
    let key = "tolerate=['delay,seconds=0.1',{kind='delay',seconds=0.2},'any-cut','cut,between=two:one']";
    assert_eq!(sandbox.json(&format!("solve two-area --set risk.fraction=0.7 --set {key}")), flag);
}

#[test]
fn a_start_gain_that_brings_further_links_brings_their_cuts() {
    let sandbox = Sandbox::new();
    sandbox.write("three.toml", network(3, &[(1, 2), (2, 3)], ""));
    assert_eq!(costs(&sandbox.json("solve three.toml --tolerate any-cut")).len(), 3);
    assert_eq!(costs(&sandbox.json("solve three.toml --tolerate any-cut --start lqr")).len(), 4);
}

#[test]
fn a_long_delay_is_thinned_in_the_search_and_verified_at_every_tick() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    let summary = sandbox.json("solve one-tick.toml --tolerate delay,on=actuators,seconds=2.5");
    assert_eq!(costs(&summary).len(), 26);
    assert!(number(&summary["margins"]["actuators"]["delay"]["unstable"]) > 2.5);
    assert!(mean(&summary) < mean(&sandbox.json("tune one-tick.toml --tolerate delay,on=actuators,seconds=2.5")));
}

#[test]
fn learning_takes_the_conditions_in_turn() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    let summary = sandbox.json(&format!("learn one-tick.toml {BOTH} --budget 5000"));
    assert_close(number(&summary["tolerance"]["optimal_mean_cost"]), 1.63736, 1e-4);
    assert_close(mean(&summary), 1.63736, 0.04);
    assert!(number(&summary["rollouts"]) <= 5000.0);
}

#[test]
fn learning_tolerates_faults_that_have_no_formula_on_any_threads() {
    let sandbox = Sandbox::new();
    let faults = "--tolerate burst,on=sensors,probability=0.3,length=4 --tolerate noise,on=actuators,std=0.01";
    sandbox.refuses(&format!("solve two-area {faults}"), &["no exact formula", "`learn`"]);
    let summary = sandbox.json(&format!("learn two-area {faults} --budget 3000 --threads 1 --out out"));
    assert_eq!(summary["tolerance"]["method"], "rollouts");
    assert_eq!(sandbox.json(&format!("learn two-area {faults} --budget 3000 --threads 3")), summary);
    // Each fault strikes only in its own rollouts, and there in full.
    for (row, fault) in ["", "--fault burst,on=sensors,probability=0.3,length=4", "--fault noise,on=actuators,std=0.01"]
        .iter()
        .enumerate()
    {
        let alone = sandbox.json(&format!(
            "simulate two-area --gain out {fault} --load noise --rollouts 128 --warmup 20 --seconds 100"
        ));
        assert_close(costs(&summary)[row], number(&alone["cost"]), 0.05);
    }
    assert!((costs(&summary)[2] / costs(&summary)[0] - 1.0).abs() > 0.5);
}

#[test]
fn design_says_which_links_are_needed_and_can_do_without_each() {
    let sandbox = Sandbox::new();
    sandbox.write("two.csv", "from,to\nmg1,mg2\nmg3,mg4\n");
    let summary = sandbox.json("design mixed --links 2 --candidates two.csv --tolerate any-cut --out out");
    assert_eq!(costs(&summary).len(), 3);
    assert_eq!(summary["margins"]["cut"]["stable"], true);
    assert_close(
        number(&sandbox.json("solve out/network.toml --start out")["tolerance"]["mean_cost"]),
        mean(&summary),
        1e-3,
    );
}

#[test]
fn tune_minimises_the_mean_of_any_objective() {
    let sandbox = Sandbox::new();
    let summary =
        sandbox.json("tune two-area --objective itae --shared --tolerate delay,on=actuators,seconds=0.03 --out out");
    let tolerance = &summary["tolerance"];
    let late =
        sandbox.json("simulate two-area --gain out --load steps --seconds 20 --fault delay,on=actuators,seconds=0.03");
    assert_close(
        number(&tolerance["conditions"].as_array().unwrap().last().unwrap()["itae"]),
        number(&late["itae"]),
        1e-9,
    );
    assert!(number(&tolerance["price"]) > 0.0);
    assert_verdict(&sandbox, "with a mean ITAE", "green");
}

#[test]
fn what_cannot_be_tolerated_is_refused_by_name() {
    let sandbox = Sandbox::new();
    for (flags, phrase) in [
        ("solve two-area --tolerate any_cut", "write any-cut"),
        ("solve two-area --tolerate any-cut,seconds=1", "unknown key `seconds`"),
        ("solve two-area --tolerate trip,between=one:two", "tolerate a trip"),
        ("learn two-area --tolerate loss,probability=0.1,on=all", "coordinator"),
        ("learn two-area --tolerate cut,during=test", "no `during`"),
        ("learn two-area --tolerate any-cut --method gdmax", "default method"),
        ("solve two-area --tolerate any-cut --multiplier 1", "--multiplier"),
        ("solve two-area --set tolerate=[3]", "kind"),
    ] {
        sandbox.refuses(flags, &[phrase]);
    }
    let output = sandbox.run("solve two-area --tolerate crash,agent=one");
    assert!(
        output.status.code() == Some(1)
            && String::from_utf8_lossy(&output.stderr).contains("stable in every condition")
    );
}

#[test]
fn the_order_of_the_flags_changes_nothing_that_is_learned() {
    let sandbox = Sandbox::new();
    let faults = ["any-cut", "delay,seconds=0.2", "delay,on=actuators,seconds=0.1"];
    // The limit leaves no formula, so each condition is measured in the rollouts that had its turn.
    sandbox.write("two.toml", network(2, &[(1, 2)], ""));
    let [first, second] = [[0, 1, 2], [2, 1, 0]].map(|order| {
        let flags = order.map(|fault| format!("--tolerate {}", faults[fault])).join(" ");
        sandbox.json(&format!(
            "learn two.toml --set microgrid.*.control_limit=1e3 --set risk=none {flags} --budget 2500 --no-margins"
        ))
    });
    let reordered = [0, 4, 2, 3, 1].map(|condition| second["tolerance"]["conditions"][condition].clone());
    assert_eq!(number(&first["cost"]), number(&second["cost"]));
    assert_eq!(first["tolerance"]["conditions"].as_array().unwrap()[..], reordered);
}

#[test]
fn tune_looks_at_a_few_of_many_delays_and_loses_next_to_nothing() {
    let sandbox = Sandbox::new();
    sandbox.copy("margins", ".");
    let job = "tune one-tick.toml --shared --no-margins --no-optimum --tolerate delay,on=actuators,seconds=1.3";
    let tuned = sandbox.json(job);
    assert!(tuned["tolerance"]["price"].is_null() && costs(&tuned).len() == 14);
    let pair = tuned["pi"].as_object().unwrap().values().next().unwrap();
    let mean_of = |kp: f64, ki: f64| {
        let cost = |ticks: i32| {
            let fault = format!("--fault delay,on=actuators,seconds={}", f64::from(ticks) / 10.0);
            number(&sandbox.json(&format!("analyze one-tick.toml --gain pi:{kp},{ki} {fault} --no-margins"))["cost"])
        };
        (0..=13).map(cost).sum::<f64>() / 14.0
    };
    let (kp, ki) = (number(&pair["kp"]), number(&pair["ki"]));
    assert_close(mean_of(kp, ki), mean(&tuned), 1e-9);
    for (kp, ki) in [(0.9 * kp, ki), (1.1 * kp, ki), (kp, 0.9 * ki), (kp, 1.1 * ki)] {
        assert!(mean_of(kp, ki) > 0.999 * mean(&tuned));
    }
}

#[test]
fn threads_change_no_byte_of_an_exact_job() {
    let sandbox = Sandbox::new();
    let job = "solve valley --set limits=false --tolerate delay,on=actuators,seconds=0.2 --tolerate any-cut";
    assert_eq!(sandbox.json(&format!("{job} --threads 1")), sandbox.json(&format!("{job} --threads 3")));
}
