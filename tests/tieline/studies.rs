//! `analyze` under faults, `contingency` and `sweep`.

use crate::plants::plant;
use crate::support::*;

#[test]
fn analyze_gives_the_reference_figures_under_each_fault() {
    let mut cases = vec![
        ("cut mg2:mg3 for good".to_string(), "cut,between=mg2:mg3".to_string()),
        ("loss 0.3 on every link".into(), "loss,probability=0.3".into()),
    ];
    cases.extend(
        ["0.1", "0.2", "0.3", "0.4", "0.5", "1.0"]
            .map(|delay| (format!("delay {delay} s on every link"), format!("delay,seconds={delay}"))),
    );
    for network in ["six", "mixed"] {
        for (case, fault) in &cases {
            let exact = Sandbox::new()
                .json(&format!("analyze {network} --gain {network}-gain.json --fault {fault} --no-margins"));
            match &reference()[network][format!("with {network}-gain.json")][case] {
                unstable if unstable == "unstable" => assert_eq!(exact["stable"], false),

                expected => assert_figures(&exact, expected, &["cost", "risk"], 1e-7),
            }
        }
    }
}

#[test]
fn figures_under_loss_match_the_moment_recursion_in_extended_precision() {
    for (network, cost, risk) in [
        ("six", 377.362_286_137_813_16, 2_711.211_914_060_727_4),
        ("mixed", 6_423.640_431_457_566, 5_271_119.964_716_754),
    ] {
        let exact = Sandbox::new()
            .json(&format!("analyze {network} --gain {network}-gain.json --fault loss,probability=0.3 --no-margins"));
        assert_figures(&exact, &serde_json::json!({ "cost": cost, "risk": risk }), &["cost", "risk"], 1e-11);
    }
}

#[test]
fn the_delay_margin_is_the_first_unstable_delay_though_longer_ones_are_stable() {
    let sandbox = Sandbox::new();
    let margins = sandbox.json("analyze mixed --gain mixed-gain.json --out out")["margins"].clone();
    assert_eq!([&margins["delay"]["breaks_bound"], &margins["delay"]["unstable"]], [0.1, 0.5]);
    assert!(sandbox.read("out/margins.csv").contains("delay,1.0,1,13422.33"));
    let at_margin = sandbox.json(&format!(
        "analyze mixed --gain mixed-gain.json --fault loss,probability={}",
        margins["loss"]["breaks_bound"]
    ));
    assert_close(number(&at_margin["risk"]), 1.01 * 4.6e6, 1e-5);
}

#[test]
fn the_loss_margin_of_a_deadbeat_loop_is_one_over_a_squared() {
    let sandbox = Sandbox::new();
    let agents = "start = [[2]]\n[[agent]]\nname = 'eye'\nstates = [1]\n[[agent]]\nname = 'hand'\ninputs = [1]";
    sandbox.write("p.toml", plant("[[2]]", "[[1]]", "[[1]]", agents));
    assert_close(number(&sandbox.json("analyze p.toml --gain start")["margins"]["loss"]["unstable"]), 0.25, 1e-5);
    // The mean loop is still stable here.
    assert_eq!(sandbox.json("analyze p.toml --gain start --fault loss,probability=0.3")["stable"], false);
}

#[test]
fn loss_with_delay_on_an_agent_with_two_inputs_is_measured_as_it_is_analysed() {
    let sandbox = Sandbox::new();
    let agents =
        "--set agent=[{name='a',states=[1],inputs=[1,2]},{name='b',states=[2,3]},{name='c',states=[4,5],inputs=[3]}]";
    let faults = "--fault loss,probability=0.3 --fault delay,seconds=0.2,between=b:a,one_way=true --fault corrupt,probability=0.1,between=b:c";
    let network = format!(
        "platoon {agents} --set plant.input_names=['u','v','w'] --set plant.mask=[[1,1,1,1,1],[1,1,1,1,1],[1,1,1,1,1]] --set noise.1.mean=0.5 --gain optimal {faults}"
    );
    assert_sampled(
        &sandbox.json(&format!("simulate {network} --load noise --rollouts 200 --seconds 300 --warmup 20")),
        &sandbox.json(&format!("analyze {network} --no-margins")),
    );
}

#[test]
fn where_no_formula_applies_analyze_points_to_simulate() {
    let cases = [
        "--fault cut,until=3",
        "--fault burst,probability=0.1,length=3",
        "--set communication.on_change=0.1",
        "--fault loss,probability=0.1 --set communication.hold_for=1",
    ];
    cases.iter().for_each(|flags| {
        Sandbox::new()
            .refuses(&format!("analyze mixed --gain mixed-gain.json {flags}"), &["no exact formula", "`simulate`"])
    });
}

#[test]
fn contingency_ranks_the_unstable_first_and_the_rest_by_damage() {
    let sandbox = Sandbox::new();
    sandbox.json("contingency mixed --gain mixed-gain.json --out out");
    let table = sandbox.table("out/contingency.csv");
    assert_eq!(table.texts("stable").concat(), "0000001111111111");
    assert!(table.numbers("damage")[6..].is_sorted_by(|a, b| a >= b));
    let risks = table.numbers("test_risk");
    assert!(risks[7..].iter().all(|&risk| risk < risks[6]), "the riskiest of the stable cases leads them");
    assert_eq!(table.texts("failure").iter().rfind(|failure| failure.starts_with("cut")), Some(&"cut mg3 ↔ mg4"));
    assert_eq!(table.texts("failure").iter().filter(|failure| failure.starts_with("trip")).count(), 5);
    let cut = table.texts("failure").iter().position(|&failure| failure == "cut mg2 ↔ mg3").unwrap();
    assert_close(table.texts("risk")[cut].parse().unwrap(), 5_251_882.138_845_886, 1e-8);
    let pairs = sandbox.json("contingency --pairs --rollouts 1 --seconds 5 --fault loss,probability=0.1");
    assert_eq!(pairs["cases"].as_array().unwrap().len(), 16 + 120);
}

#[test]
fn a_sweep_repeats_simulate_and_its_intervals_cover_the_exact_figures() {
    let sandbox = Sandbox::new();
    let flags = "mixed --gain mixed-gain.json --rollouts 16 --seconds 600 --warmup 200 --load noise";
    let sweep = sandbox
        .json(&format!("sweep {flags} --fault loss,probability=0 --vary fault.1.probability=0:0.3:0.1 --seeds 6"));
    let last = &sweep["points"][3];
    assert_eq!(last["settings"]["fault.1.probability"], "0.3");
    let costs: Vec<f64> = (1..=6)
        .map(|seed| {
            number(&sandbox.json(&format!("simulate {flags} --fault loss,probability=0.3 --seed {seed}"))["cost"])
        })
        .collect();
    let mean = costs.iter().sum::<f64>() / 6.0;
    assert_close(number(&last["cost"]), mean, 1e-12);
    assert_close(
        number(&last["cost_interval"]),
        2.5706 * (costs.iter().map(|cost| (cost - mean).powi(2)).sum::<f64>() / 30.0).sqrt(),
        1e-3,
    );
    assert!((number(&last["cost"]) - 6423.64).abs() < 2.0 * number(&last["cost_interval"]));
    // Common random numbers make the change far sharper than the figure.
    assert!(number(&last["cost_change_interval"]) < 0.5 * number(&last["cost_interval"]) / mean);
    sandbox.refuses("sweep --vary dt=0.1,-1", &["--set dt=-1"]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn mixed_can_talk_three_times_less_for_two_percent() {
    let sweep = Sandbox::new().json("sweep mixed --trade-off --seeds 2 --rollouts 8");
    assert!(number(&sweep["thriftiest"]["saving"]) >= 3.0, "{}", sweep["thriftiest"]);
}

#[test]
fn a_long_delay_with_loss_gives_the_figures_of_the_simulation() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", network(2, &[(1, 2)], ""));
    let job = "n.toml --gain optimal --fault delay,seconds=4 --fault loss,probability=0.3";
    let measured = sandbox.json(&format!("simulate {job} --load noise --rollouts 128 --seconds 900 --warmup 100"));
    assert_sampled(&measured, &sandbox.json(&format!("analyze {job} --no-margins")));
}
