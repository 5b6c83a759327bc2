//! `simulate`: the agents, the faults and the count of messages.

use crate::support::*;

const CUT: &str = "--fault cut,between=mg2:mg3,from=6.5,until=14";

#[test]
fn load_steps_follow_the_reference_with_and_without_a_cut() {
    let cases = [
        ("load steps, 20 s, no noise", String::new()),
        ("the same, cut mg2:mg3 from 6.5 until 14", CUT.into()),
        ("the same cut, hold_for = 0.5", format!("{CUT} --set communication.hold_for=0.5")),
    ];
    for network in ["six", "mixed"] {
        for (case, flags) in &cases {
            let (sandbox, expected) =
                (Sandbox::new(), &reference()[network][format!("with {network}-gain.json")][case]);
            let summary =
                sandbox.json(&format!("simulate {network} --gain {network}-gain.json --load steps --out out {flags}"));
            let trajectory = sandbox.table("out/trajectory.csv");
            assert_eq!((trajectory.rows.len(), trajectory.texts("time")[130]), (200, "13.0"));
            for (index, state) in ["frequency", "generation", "tie_flow", "ace_integral"].iter().enumerate() {
                assert_close(
                    trajectory.numbers(&format!("mg2.{state}"))[130],
                    number(&expected["mg2_state_at_13s"][index]),
                    1e-9,
                );
            }
            let at_ticks = trajectory.numbers("mg2.frequency").into_iter().map(f64::abs).fold(0.0, f64::max);
            assert_close(at_ticks, number(&expected["mg2_peak_frequency"]), 1e-9);
            assert!(number(&summary["frequency"]["mg2"]["peak_frequency"]) >= at_ticks);
        }
    }
}

#[test]
fn noisy_runs_under_loss_and_delay_match_the_exact_figures() {
    let cases =
        [("loss,probability=0.3", "loss 0.3 on every link"), ("delay,seconds=0.2", "delay 0.2 s on every link")];
    for (fault, case) in cases {
        let flags = "--gain mixed-gain.json --load noise --rollouts 256 --seconds 1500 --warmup 300";
        let measured = Sandbox::new().json(&format!("simulate mixed {flags} --fault {fault}"));
        assert_sampled(&measured, &reference()["mixed"]["with mixed-gain.json"][case]);
    }
}

#[test]
fn state_messages_are_counted_for_each_link_tick_and_rollout() {
    let counts = |flags: &str| {
        let messages = Sandbox::new().json(&format!("simulate --gain start {flags}"))["messages"].clone();
        assert_eq!(messages["coordination"]["sent"], 0);
        ["sent", "delivered", "dropped", "in_flight"].map(|key| messages["state"][key].as_u64().unwrap())
    };
    assert_eq!(counts(""), [2000, 2000, 0, 0]);
    assert_eq!(counts("--set communication.links=full"), [6000, 6000, 0, 0]);
    assert_eq!(counts("--set communication.links.hops=2"), [3600, 3600, 0, 0]);
    assert_eq!(counts("--set communication.links=none"), [0, 0, 0, 0]);
    assert_eq!(counts(CUT), [2000, 1850, 150, 0]);
    assert_eq!(counts(&format!("{CUT},one_way=true --rollouts 3")), [6000, 5775, 225, 0]);
    assert_eq!(counts("--fault delay,seconds=0.3"), [2000, 1970, 0, 30]);
    assert_eq!(counts("--fault delay,seconds=0.31"), [2000, 1960, 0, 40]);
}

#[test]
fn a_state_message_has_its_encoded_size() {
    // A byte each for the sender, the stamp and the length, four doubles, and a 32-bit checksum.
    // From 251 on, the stamp takes three bytes.
    let state = Sandbox::new().json("simulate --gain start --seconds 30")["messages"]["state"].clone();
    assert_eq!(state["bytes"], 10 * (251 * 39 + 49 * 41));
    assert_close(number(&state["per_second"]), 100.0, 1e-12);
}

#[test]
fn an_agent_cannot_use_a_state_that_it_was_not_sent() {
    // With no tie-lines, a load at mg3 can reach another agent's control only in a message.
    let sandbox = Sandbox::new();
    let rest =
        "load_step = [{ microgrid = 'mg3', at = 0, size = 0 }]\ncommunication.links = [['mg1', 'mg2'], ['mg2', 'mg3']]";
    let block = "[[100, 0.1, 0, 0.2]]";
    sandbox.write("n.toml", network(3, &[], rest)).write(
        "g.json",
        format!(r#"{{"gain": {{"mg1": {{"mg1": {block}, "mg2": {block}}}, "mg2": {{"mg2": {block}, "mg3": {block}}}, "mg3": {{"mg3": {block}}}}}}}"#),
    );
    let first_difference = |agent: &str, flags: &str| {
        let [calm, stepped] = ["0", "1e200"].map(|size| {
            sandbox.json(&format!("simulate n.toml --gain g.json --out out --set load_step.1.size={size} {flags}"));
            sandbox.table("out/trajectory.csv").numbers(&format!("{agent}.control"))
        });
        calm.iter().zip(&stepped).position(|(calm, stepped)| calm != stepped)
    };
    assert_eq!(first_difference("mg2", ""), Some(1));
    assert_eq!(first_difference("mg1", ""), Some(2));
    assert_eq!(first_difference("mg2", "--fault delay,seconds=0.5"), Some(6));
    assert_eq!(first_difference("mg2", "--fault cut,between=mg3:mg2,one_way=true,until=4"), Some(40));
    assert_eq!(first_difference("mg2", "--fault cut,between=mg3:mg2,one_way=true"), None);
    assert_eq!(first_difference("mg1", "--fault loss,probability=1,between=mg1:mg2"), None);
}

#[test]
fn a_fault_never_changes_the_loads() {
    let loads = |flags: &str| {
        let sandbox = Sandbox::new();
        sandbox.json(&format!("simulate --gain six-gain.json --out out {flags}"));
        sandbox.table("out/trajectory.csv").numbers("mg4.load")
    };
    assert_eq!(loads(""), loads("--fault loss,probability=0.5 --rollouts 20"));
    assert_ne!(loads(""), loads("--seed 2"));
}

#[test]
fn threads_do_not_change_a_simulation() {
    let summary = |threads| {
        Sandbox::new().json(&format!(
            "simulate --gain six-gain.json --rollouts 300 --fault loss,probability=0.2 --threads {threads}"
        ))
    };
    assert_eq!(summary(1), summary(2));
    assert_eq!(summary(1), summary(7));
}

#[test]
fn cost_and_frequency_quality_follow_from_the_trajectory() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("simulate --gain six-gain.json --load steps --seconds 40 --warmup 5 --out out");
    let trajectory = sandbox.table("out/trajectory.csv");
    let weights = [("frequency", 1e6), ("generation", 0.1), ("tie_flow", 1.0), ("ace_integral", 1.0), ("control", 1.0)];
    let squares = |column: String| trajectory.numbers(&column)[50..].iter().map(|value| value * value).sum::<f64>();
    let total: f64 =
        (1..=6).flat_map(|grid| weights.map(|(name, weight)| weight * squares(format!("mg{grid}.{name}")))).sum();
    assert_close(number(&summary["cost"]), total / 350.0, 1e-12);

    let (frequency, quality) = (trajectory.numbers("mg2.frequency"), &summary["frequency"]["mg2"]);
    let largest = |values: Vec<f64>| values.into_iter().map(f64::abs).fold(0.0, f64::max);
    let sum = |term: fn(f64, f64) -> f64| (0..400).map(|tick| term(tick as f64 * 0.1, frequency[tick]) * 0.1).sum();
    let expected = [
        ("itae", sum(|time, value| time * value.abs())),
        ("iae", sum(|_, value| value.abs())),
        ("ise", sum(|_, value| value * value)),
        ("rocof", largest(frequency.windows(2).map(|pair| (pair[1] - pair[0]) / 0.1).collect())),
        ("rms", (frequency.iter().map(|value| value * value).sum::<f64>() / 400.0).sqrt()),
        ("settling_time", (frequency.iter().rposition(|value| value.abs() > 0.01).unwrap() + 1) as f64 * 0.1),
        ("time_outside_50_mhz", frequency.iter().filter(|value| value.abs() > 0.05).count() as f64 * 0.1),
        ("peak_tie_flow", largest(trajectory.numbers("mg2.tie_flow"))),
    ];
    expected.into_iter().for_each(|(key, value)| assert_close(number(&quality[key]), value, 1e-12));
}

#[test]
fn the_nadir_is_found_between_ticks() {
    for (network, microgrid) in [("six", "mg2"), ("two-area", "one"), ("valley", "village")] {
        let sandbox = Sandbox::new();
        // With no control and the steps on its ticks, a long tick changes nothing but where the frequency is read.
        let job = format!("simulate {network} --gain zero --load steps --seconds 12 --set load_step.*.at=4");
        sandbox.json(&format!("{job} --set dt=0.001 --out fine"));
        let fine = sandbox.table("fine/trajectory.csv").numbers(&format!("{microgrid}.frequency"));
        let lowest = (0..fine.len()).min_by(|&a, &b| fine[a].total_cmp(&fine[b])).unwrap();
        for dt in [0.1, 0.5, 4.0] {
            let quality = &sandbox.json(&format!("{job} --set dt={dt}"))["frequency"][microgrid];
            assert_close(number(&quality["nadir"]), fine[lowest], 1e-3);
            assert!(
                (number(&quality["nadir_time"]) - lowest as f64 * 0.001).abs() < 0.02,
                "{network}, {dt}: {quality}"
            );
        }
    }
}

#[test]
fn several_rollouts_give_each_figure_a_mean_an_interval_and_a_worst_case() {
    let (sandbox, job) = (Sandbox::new(), "simulate two-area --gain start --load all --seconds 5");
    let [one, two] =
        [1, 2].map(|rollouts| sandbox.json(&format!("{job} --rollouts {rollouts}"))["frequency"]["two"].clone());
    for key in ["nadir", "overshoot", "rms", "rocof", "itae", "iae", "ise", "peak_frequency", "peak_tie_flow"] {
        let [first, mean, interval, worst] =
            ["", "_mean", "_interval", "_worst"].map(|end| number(&two[format!("{key}{end}")]));
        let second = 2.0 * mean - first;
        assert!(first == number(&one[key]) && first != second, "{key}");
        assert_close(worst, if key == "nadir" { first.min(second) } else { first.max(second) }, 1e-9);
        // Student's t for one degree of freedom.
        assert_close(interval, 12.706 * (first - second).abs() / 2.0, 1e-3);
    }
}

#[test]
fn a_flat_trace_is_settled_and_an_offset_is_not() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.json("simulate --gain start --load steps --seconds 0.5")["frequency"]["mg1"]["settling_time"],
        0.0
    );
    assert!(
        sandbox.json("simulate --gain zero --load steps --seconds 60 --out out")["frequency"]["mg1"]["settling_time"]
            .is_null()
    );
    assert!(sandbox.read("out/report.html").contains("not settled"));
}

#[test]
fn a_runaway_leaves_no_nan_in_any_file() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", network(1, &[], "")).write("g.json", r#"{"gain": {"mg1": {"mg1": [[0, -1000, 0, 0]]}}}"#);
    assert!(sandbox.json("simulate n.toml --gain g.json --seconds 100 --out out")["cost"].is_null());
    for file in ["trajectory.csv", "summary.json", "report.html", "messages.csv"] {
        let text = sandbox.read(&format!("out/{file}"));
        assert!(!text.contains("NaN") && !text.contains("inf,") && !text.contains("inf<"), "{file}");
    }
}
