//! Choosing the links, and the best gain under a lasting fault.

use serde_json::{Value, json};

use crate::learning::{assert_at_most, learn_and_judge};
use crate::support::*;

/// Four unlike microgrids in a row, whose bound binds.
fn four() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "n.toml",
        String::from_utf8(sandbox.run("generate chain --size 4 --mixed").stdout)
            .unwrap()
            .replace("fraction = 0.6", "fraction = 0.3"),
    );
    sandbox
}

fn costs(summary: &Value) -> Vec<f64> {
    let costs: Vec<f64> = summary["curve"].as_array().unwrap().iter().map(|point| number(&point["cost"])).collect();
    assert!(costs.is_sorted_by(|a, b| a >= b), "{costs:?}");
    costs
}

/// What `analyze` makes of the design in `out`, which must be what `design` said.
fn assert_confirmed(sandbox: &Sandbox, summary: &Value) {
    let exact = sandbox.json("analyze out/network.toml --gain out --no-margins");
    assert_figures(&exact, summary, &["cost", "risk"], 1e-8);
    assert!(exact["bound"].as_f64().is_none_or(|bound| number(&exact["risk"]) <= bound * (1.0 + 1e-6)));
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn on_mixed_it_matches_trying_every_graph() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("design mixed --links 2 --out out");
    let costs = costs(&summary);
    assert_eq!((costs.len(), &summary["links"]), (16, &json!([["mg1", "mg3"], ["mg4", "mg6"]])));
    for (links, best) in [(0, 7045.56), (1, 6620.44), (2, 6316.45), (15, 6181.77)] {
        assert_close(costs[links], best, 1e-3);
    }
    assert_confirmed(&sandbox, &summary);
    let traffic = sandbox.json("simulate out/network.toml --gain out --seconds 2000");
    assert_close(number(&traffic["messages"]["state"]["bytes_per_second"]), number(&summary["bytes_per_second"]), 1e-3);
    let cut = sandbox.json("analyze out/network.toml --gain out --fault cut,between=mg1:mg3 --no-margins");
    assert_eq!(cut["stable"], summary["outages"][0]["stable"]);
    assert_eq!(cut["cost"].as_f64().map(f64::round), summary["outages"][0]["cost"].as_f64().map(f64::round));
    assert!(sandbox.read("out/report.html").contains("without this link"));
}

#[test]
fn a_chosen_graph_can_be_learned_also_one_way() {
    let sandbox = four();
    for flags in ["--links 2", "--links 3 --one-way"] {
        let summary = sandbox.json(&format!("design n.toml --candidates lines {flags} --out design"));
        let (_, learned) = learn_and_judge(&sandbox, "design/network.toml", "");
        assert_at_most(&learned["cost"], 1.02 * number(&summary["cost"]));
    }
}

/// Single steps settle 5 to 6 % above its optimum. `benches/design.py` follows the valley with the whole budget.
#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_follows_the_flat_valley_of_the_two_best_links_and_does_not_take_it_for_the_optimum() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("learn mixed --set communication.links=[['mg1','mg3'],['mg4','mg6']] --budget 130000");
    assert_at_most(&summary["check"]["cost"], 1.045 * 6316.45);
    assert_eq!(summary["stop"], "budget");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn no_graph_of_four_microgrids_beats_the_curve() {
    let sandbox = four();
    let summary = sandbox.json("design n.toml --within 1 --out out");
    let (costs, pairs) = (costs(&summary), ["12", "13", "14", "23", "24", "34"]);
    for graph in 0..1 << pairs.len() {
        let link = |pair: &str| format!("['mg{}','mg{}']", &pair[..1], &pair[1..]);
        let links: Vec<_> = (0..pairs.len()).filter(|bit| graph >> bit & 1 == 1).map(|bit| link(pairs[bit])).collect();
        let optimum = sandbox.json(&format!("solve n.toml --set communication.links=[{}] --out one", links.join(",")));
        assert!(costs[links.len()] < 1.001 * number(&optimum["cost"]), "{links:?}");
    }
    let fewest = costs.iter().position(|&cost| cost <= 1.01 * costs[6]).unwrap();
    assert!(fewest > 0 && summary["links"].as_array().unwrap().len() == fewest);
}

#[test]
fn candidates_limit_the_choice_and_may_have_prices_and_directions() {
    let sandbox = four();
    for (flags, count) in [("--candidates lines", 3), ("--candidates hops=2", 5), ("--candidates lines --one-way", 6)] {
        let summary = sandbox.json(&format!("design n.toml {flags} --links 1 --out out"));
        assert_eq!(costs(&summary).len(), count + 1);
        assert_confirmed(&sandbox, &summary);
        assert_eq!(sandbox.json("check out/network.toml")["links"], if count == 6 { 1 } else { 2 });
    }
    sandbox.write("c.csv", "from,to,price\nmg1,mg2,10\nmg2,mg3,1.5\nmg3,mg4,2\n");
    let summary = sandbox.json("design n.toml --candidates c.csv --price 9 --out out");
    assert_eq!((&summary["links"], number(&summary["price"])), (&json!([["mg2", "mg3"], ["mg3", "mg4"]]), 3.5));
    assert_eq!(costs(&summary).last().copied(), summary["full_cost"].as_f64());
    assert!(sandbox.read("out/run.json").contains("given-candidates.csv"));
    for (table, phrase) in
        [("from,to\nmg1,mg9", "mg9"), ("from,to\nmg1,mg2\nmg2,mg1", "twice"), ("from,to,price\nmg1,mg2,-1", "price")]
    {
        sandbox.write("c.csv", table).refuses("design n.toml --candidates c.csv", &[phrase, "c.csv:"]);
    }
    sandbox.refuses("design n.toml --candidates ring", &["no candidates `ring`"]);
    sandbox.refuses("design n.toml --links 1 --within 2", &["cannot be used with"]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn under_a_lasting_fault_solve_and_design_beat_the_gain_that_ignores_it() {
    let sandbox = four();
    sandbox.json("solve n.toml --set risk=none --out plain");
    for fault in ["delay,seconds=0.3", "loss,probability=0.4", "loss,probability=0.9,between=mg1:mg2"] {
        let flags = format!("n.toml --set risk=none --fault {fault}");
        let optimum = sandbox.json(&format!("solve {flags} --out out"));
        assert_confirmed(&sandbox, &optimum);
        assert!(
            number(&optimum["cost"])
                < 0.999 * number(&sandbox.json(&format!("analyze {flags} --gain plain --max-delay 0"))["cost"])
        );
        let summary = sandbox.json(&format!("design {flags} --candidates lines --links 1 --out out"));
        assert_confirmed(&sandbox, &summary);
        assert_close(costs(&summary)[3], number(&optimum["cost"]), 1e-5);
    }
    let flags = "n.toml --fault loss,probability=0.3";
    assert_close(
        number(&sandbox.json(&format!("learn {flags}"))["optimal_cost"]),
        number(&sandbox.json(&format!("solve {flags}"))["cost"]),
        1e-9,
    );
    sandbox.refuses("solve n.toml --fault cut,between=mg1:mg2,until=3", &["since it ends"]);
    sandbox.refuses("design n.toml --fault loss,probability=0.1,on=sensors", &["no exact formula"]);
}

#[test]
fn a_design_that_survives_keeps_its_bound_without_any_one_link() {
    let sandbox = four();
    let plain = sandbox.json("design n.toml --candidates lines --links 2");
    assert_eq!(plain["outages"][0]["feasible"], false);
    let summary = sandbox.json("design n.toml --candidates lines --links 2 --survive 1 --out out");
    assert!(number(&plain["cost"]) < number(&summary["cost"]) && number(&summary["cost"]) < costs(&summary)[0]);
    for link in summary["links"].as_array().unwrap() {
        let [from, to] = [0, 1].map(|end| link[end].as_str().unwrap());
        let cut =
            sandbox.json(&format!("analyze out/network.toml --gain out --fault cut,between={from}:{to} --no-margins"));
        assert_at_most(&cut["risk"], (1.0 + 1e-6) * number(&summary["bound"]));
    }
}

#[test]
fn a_budget_of_bytes_buys_more_links_with_fewer_bits_and_messages() {
    let sandbox = four();
    let summary = sandbox.json("design n.toml --candidates lines --bytes-per-second 250 --out out");
    assert!(number(&summary["curve"][1]["bytes_per_second"]) > 250.0 && summary["every"] != 1 && summary["bits"] != 64);
    assert!(summary["links"].as_array().unwrap().len() > 1 && number(&summary["cost"]) < costs(&summary)[0]);
    // Half the bytes of a full link do nearly all that it does.
    let richer = sandbox.json("design n.toml --candidates lines --bytes-per-second 400");
    assert_at_most(&richer["cost"], (0.99 * costs(&richer)[0]).min(1.001 * costs(&richer)[1]));
    let measured = sandbox
        .json("simulate out/network.toml --gain out --load noise --seconds 500 --warmup 100 --rollouts 256 --seed 7");
    assert_at_most(&measured["messages"]["state"]["bytes_per_second"], 250.0);
    assert_sampled(&measured, &summary);
    assert_at_most(&summary["risk"], 1.001 * number(&summary["bound"]));
}

#[test]
fn a_plant_that_needs_a_link_has_no_design_without_it() {
    // Only the second agent sees the state that runs away, and only the first can move it.
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", "agent = [{ name = 'a', states = [1], inputs = [1] }, { name = 'b', states = [2], inputs = [2] }]\n\
        [plant]\ntime = 'discrete'\na = [[0.5, 0], [0, 1.2]]\nb = [[0, 1], [1, 0]]\nq = [[1, 0], [0, 1]]\nr = [[1, 0], [0, 1]]");
    let summary = sandbox.json("design n.toml --one-way --links 1 --out out");
    assert_eq!((&summary["links"], &summary["curve"][0]["links"]), (&json!([["b", "a"]]), &json!(1)));
    assert_eq!(summary["outages"][0]["stable"], false);
    assert_confirmed(&sandbox, &summary);
    assert!(sandbox.json_with_code("design n.toml --one-way --links 0", 1)["links"].is_null());
    assert_eq!(sandbox.run("design n.toml --survive 1").status.code(), Some(1));
}

#[test]
fn a_bound_that_too_few_links_cannot_meet_fails_the_job() {
    let summary = four().json_with_code("design n.toml --candidates lines --set risk.bound=1 --links 1", 1);
    assert!(summary["feasible"] == false && summary["curve"][1]["cost"].is_null() && summary["full_cost"].is_null());
}

#[test]
fn hidden_states_get_exact_figures() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("design valley --set trip=[] --links 1 --out out");
    assert_confirmed(&sandbox, &summary);
    assert_close(
        costs(&summary)[3],
        number(&sandbox.json("solve valley --set communication.links=full")["cost"]),
        1e-4,
    );
}

#[test]
fn a_descent_towards_the_edge_of_stability_does_not_beat_every_link() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", "risk = { fraction = 0.3602433809840486 }
microgrid = [
    { name = 'g0', profile = 'weak', turbine_time = 0.20991658131711746 },
    { name = 'g1', profile = 'weak', turbine_time = 0.747653346366633 },
    { name = 'g2', profile = 'strong', turbine_time = 0.5639814654603079 },
    { name = 'g3', profile = 'strong', turbine_time = 0.5261749948792538 },
    { name = 'g4', profile = 'strong', turbine_time = 0.761043454272661 },
]
line = [
    { between = ['g0', 'g1'], coefficient = 1686.9510420066047 },
    { between = ['g1', 'g2'], coefficient = 304.65545028925175 },
    { between = ['g1', 'g3'], coefficient = 1757.5872701988678 },
    { between = ['g2', 'g4'], coefficient = 357.09547801928943 },
]
communication.links = [['g0', 'g2'], ['g0', 'g3'], ['g1', 'g2'], ['g1', 'g4'], ['g2', 'g3'], ['g2', 'g4'], ['g3', 'g4']]");
    let summary = sandbox.json("solve n.toml --out out");
    assert_at_most(&sandbox.json("solve n.toml --set communication.links=full")["cost"], number(&summary["cost"]));
    assert_figures(&sandbox.json("analyze n.toml --gain out --no-margins"), &summary, &["cost", "risk"], 1e-5);
}
