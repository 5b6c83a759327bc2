//! A verdict is true, and what is not known is shown as not known.

use serde_json::Value;

use crate::learning::assert_at_most;
use crate::plants::plant;
use crate::support::*;

/// A sandbox with the networks on which verdicts are easily wrong.
pub fn with_cases() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("verdicts", ".");
    sandbox
}

/// The verdict in the folder `out`, and the colour of its banner.
pub fn verdict(sandbox: &Sandbox) -> (String, &'static str) {
    let page: Value = serde_json::from_str(&sandbox.read("out/page.json")).unwrap();
    let colours = [("verdict alarming", "red"), ("verdict uncertain", "grey"), ("\"verdict\"", "green")];
    let colour = colours.into_iter().find(|(class, _)| sandbox.read("out/report.html").contains(class)).unwrap().1;
    let sentences = [&page["verdict"]].into_iter().chain(page["findings"].as_array().unwrap());
    (Vec::from_iter(sentences.map(|sentence| sentence.as_str().unwrap())).join(" "), colour)
}

#[track_caller]
pub fn assert_verdict(sandbox: &Sandbox, words: &str, colour: &str) {
    let verdict = verdict(sandbox);
    assert!(verdict.0.contains(words) && verdict.1 == colour, "{verdict:?}");
}

#[test]
fn learning_says_whether_it_converged_and_how_much_is_left() {
    let sandbox = Sandbox::new();
    let short = sandbox.json("learn --set risk=none --budget 800 --out out");
    assert_verdict(&sandbox, "The budget ran out", "red");
    assert_verdict(&sandbox, "above the optimum", "red");
    assert_close(number(&short["plant_seconds"]), 0.1 * number(&short["ticks"]), 1e-12);
    assert!(number(&short["gap"]) > 0.03);

    let whole = sandbox.json("learn --set risk=none --no-margins --out out");
    assert_verdict(&sandbox, "Learning converged near a local optimum", "grey");
    sandbox.copy("crossing", ".").json("learn plant.toml --set plant.r=[[9,0],[0,9]] --out out");
    assert_verdict(&sandbox, "Learning converged near the optimum", "green");
    let gap = number(&whole["check"]["cost"]) / number(&whole["optimal_cost"]) - 1.0;
    assert!(
        (gap - number(&whole["gap"])).abs() < 3.0 * number(&whole["gap_error"]) && number(&whole["gap_error"]) < 0.002
    );
}

#[test]
fn contingency_does_not_count_the_unknown_as_stable() {
    let sandbox = Sandbox::new();
    for network in ["six --set communication.on_change=0.1", "limited --fault delay,seconds=0.1,jitter=0.1"] {
        let summary = sandbox.json(&format!("contingency {network} --gain start --rollouts 1 --seconds 5 --out out"));
        assert_eq!(summary["unknown"], summary["cases"].as_array().unwrap().len());
        assert_verdict(&sandbox, "it is not known", "grey");
    }
}

#[test]
fn a_simulation_is_green_only_if_its_loop_is_stable() {
    let sandbox = Sandbox::new();
    let cases = [
        ("", Some(true), "The loop is stable", "green"),
        ("--fault delay,seconds=0.5 --seconds 2", Some(false), "not stable", "red"),
        ("--fault delay,seconds=0.5,until=600 --seconds 600", Some(true), "frequency ran away", "red"),
        ("--set communication.bits=32", Some(true), "rounding of messages", "green"),
        ("--set communication.on_change=0.01", None, "not known", "grey"),
    ];
    for (flags, stable, words, colour) in cases {
        let summary = sandbox.json(&format!("simulate mixed --gain mixed-gain.json {flags} --out out"));
        assert_eq!(summary["stable"].as_bool(), stable, "{flags}");
        assert_verdict(&sandbox, words, colour);
    }
}

#[test]
fn figures_that_overflow_are_refused() {
    let sandbox = Sandbox::new();
    for command in ["solve", "learn", "analyze --gain start"] {
        sandbox.refuses(&format!("{command} --set microgrid.*.load_std=1e200"), &["noise is too large"]);
    }
    sandbox.write("p.toml", plant("[[0.5]]", "[[1]]", "[[1e300]]", "noise_std = [1e9]"));
    sandbox.refuses("analyze p.toml --gain zero", &["overflows"]);
}

#[test]
fn the_check_by_rollouts_sees_a_mean_that_drifts() {
    // No input reaches the second state, which only a steady push moves. Sending on change leaves no exact check.
    let noise = "noise_input = [[1, 0], [0, 1]]\nnoise_std = [1, 0]\n[[noise]]\nchannel = 2\nmean = 0.01\n[communication]\non_change = 0.1";
    let sandbox = Sandbox::new();
    sandbox.write(
        "p.toml",
        plant("[[0.5, 0], [0, 1]]", "[[1], [0]]", "[[1, 0], [0, 1]]", &format!("mask = [[1, 0]]\n{noise}")),
    );
    let summary = sandbox.json_with_code("learn p.toml --budget 1500 --out out", 1);
    assert!(summary["check"]["method"] == "rollouts" && summary["stable"] == false, "{summary}");
}

#[test]
fn a_fraction_refers_to_the_networks_own_start_gain() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", network(2, &[(1, 2)], "risk.fraction = 0.6"));
    let bound = number(&sandbox.json("solve n.toml --out solved")["bound"]);
    assert_eq!(sandbox.json("solve n.toml --start solved")["bound"], bound);
    let learned = sandbox.json("learn n.toml --start solved");
    assert_eq!(learned["bound"], bound);
    assert_close(number(&learned["check"]["risk"]), bound, 0.01);
}

#[test]
fn a_fault_that_begins_after_each_rollout_is_not_taken_as_met() {
    let sandbox = Sandbox::new();
    let job = "learn --set risk=none --budget 800";
    let late = format!("{job} --fault cut,from=1000");
    assert_eq!(sandbox.json(&late)["check"], sandbox.json(job)["check"]);
    assert!(String::from_utf8_lossy(&sandbox.run(&late).stderr).contains("was not learned under the cut"));
    assert_eq!(sandbox.json(&format!("{job} --fault loss,probability=0.1,from=5"))["check"]["method"], "rollouts");
}

#[test]
fn a_crashed_agent_does_not_report() {
    let sandbox = Sandbox::new();
    sandbox.run("learn --budget 800 --fault crash,agent=mg2 --out out");
    let table = sandbox.table("out/messages.csv");
    let sent = |from: &str| {
        let row = table.rows.iter().position(|row| row[1] == from && row[3] == "report").unwrap();
        table.numbers("sent")[row]
    };
    // Only the result is gathered past the faults.
    assert!(sent("mg2") <= 2.0 && sent("mg1") > 2.0, "{} {}", sent("mg2"), sent("mg1"));
}

#[test]
fn the_impact_of_a_fault_is_the_difference_of_two_simulations() {
    let sandbox = Sandbox::new();
    let job = "run mixed --set risk=none --start mixed-gain.json --budget 800 --out out";
    let impact = sandbox.json(&format!("{job} --fault cut"))["test"]["impact"].clone();
    assert_verdict(&sandbox, "Under the cut on every link", "red");
    for (faults, key) in [("", "without_faults"), ("--fault cut", "with_faults")] {
        let simulated = sandbox.json(&format!("simulate mixed --gain out --rollouts 256 {faults}"));
        ["cost", "risk"]
            .iter()
            .for_each(|figure| assert_close(number(&impact[figure][key]), number(&simulated[figure]), 1e-12));
    }
    assert_at_most(&impact["cost"]["interval"], 0.5 * number(&impact["cost"]["change"]));

    // With no noise, each rollout is the first.
    let test = sandbox.json(&format!("{job} --fault cut,from=30 --load steps"))["test"].clone();
    assert!(verdict(&sandbox).0.contains("made no measurable difference"));
    let squares =
        test["with_faults"]["frequency"].as_object().unwrap().values().map(|grid| number(&grid["rms"]).powi(2));
    assert_close(number(&test["impact"]["frequency"]["with_faults"]), (squares.sum::<f64>() / 6.0).sqrt(), 1e-10);
}

#[test]
fn a_stable_loop_that_a_fault_holds_at_a_wrong_frequency_is_not_green() {
    let sandbox = Sandbox::new();
    let job = "simulate two-area --gain pi:0,0.3 --load steps --seconds 60 --out out";
    // The meter's offset leaves the frequency size / (2 · 0.425) low.
    for (size, words, colour) in
        [(0.01, "from settling within ±10 mHz", "red"), (0.001, "The loop is stable.", "green")]
    {
        let summary = sandbox.json(&format!("{job} --fault offset,on=sensors,agent=one,signal=tie_flow,size={size}"));
        assert_eq!(summary["stable"], true);
        assert_verdict(&sandbox, words, colour);
    }
}

#[test]
fn a_learner_is_advised_to_drop_its_bound_and_the_solver_is_not() {
    let sandbox = Sandbox::new();
    for (job, drops_it) in [("learn mixed", true), ("solve mixed", false)] {
        let [printed, _] = sandbox.streams(job);
        assert!(printed.contains("--tolerate any-cut") && printed.contains("--set risk=none") == drops_it, "{printed}");
    }
}

#[test]
fn export_says_when_its_plots_and_its_model_are_of_different_networks() {
    let sandbox = Sandbox::new();
    sandbox.json("simulate two-area --gain zero --out out");
    sandbox.warns("export --plots out", "the plots are of \"Two thermal areas\"");
    assert!(!sandbox.streams("export two-area --plots out")[1].contains("WARN"));
}

#[test]
fn a_fragile_gain_is_never_green() {
    let sandbox = Sandbox::new();
    for (job, words, colour) in [
        ("solve mixed --set communication.bits=32", "is fragile", "red"),
        ("solve mixed --set communication.bits=16", "rounding of messages", "red"),
        ("analyze mixed --gain mixed-gain.json", "is fragile", "red"),
        ("analyze mixed --gain mixed-gain.json --set risk=none --fault loss,probability=0.01", "is fragile", "red"),
        ("solve mixed --no-margins", "not known whether the gain is fragile", "grey"),
        ("solve mixed --set communication.on_change=0.1", "This ignores `on_change`", "grey"),
    ] {
        let summary = sandbox.json(&format!("{job} --out out"));
        assert_verdict(&sandbox, words, colour);
        assert_eq!(summary["stable"].is_null(), job.contains("on_change"), "{job}");
    }
}

#[test]
fn a_gain_is_tried_under_the_faults_of_the_tests() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("solve mixed --fault delay,seconds=0.5,during=test --out out");
    assert_eq!(summary["stable"], false);
    assert_verdict(&sandbox, "is unstable under the faults of the network's tests", "red");
}

#[test]
fn the_sign_of_a_gain_is_blamed_only_if_it_is_the_cause() {
    let sandbox = Sandbox::new();
    for (gain, is_blamed) in [("pi:0,-1", true), ("pi:30,30", false), ("pi:0.1,0.2 --set load_step.1.size=1e4", false)]
    {
        sandbox.json(&format!("simulate two-area --gain {gain} --out out"));
        let (words, colour) = verdict(&sandbox);
        assert!(colour == "red" && words.contains("Check the sign") == is_blamed, "{words}");
    }
}

#[test]
fn a_controller_without_integral_action_is_not_called_unstable() {
    let sandbox = Sandbox::new();
    for gain in ["pi:1,0", "pid:1,0,0.3", "pi:1,0 --set controller.integrator=sampled"] {
        sandbox.json(&format!("analyze two-area --gain {gain} --out out"));
        assert_verdict(&sandbox, "settles at an offset", "red");
    }
}

#[test]
fn reports_show_the_peak_of_the_worst_rollout() {
    let sandbox = Sandbox::new();
    let test = "six --gain start --rollouts 16 --seconds 10 --load noise --out out";
    let simulated = sandbox.json(&format!("simulate {test}"));
    let peak = |key: &str| {
        simulated["frequency"].as_object().unwrap().values().map(|own| number(&own[key])).fold(0.0, f64::max)
    };
    let shown = || {
        let page: Value = serde_json::from_str(&sandbox.read("out/page.json")).unwrap();
        let card = page["cards"].as_array().unwrap().iter().find(|card| card["label"] == "Largest deviation").unwrap();
        card["value"].as_str().unwrap().trim_end_matches(" mHz").parse::<f64>().unwrap() / 1e3
    };
    assert!(peak("peak_frequency_worst") > 1.05 * peak("peak_frequency"));
    assert_close(shown(), peak("peak_frequency_worst"), 0.01);
    let ranking = sandbox.json(&format!("contingency {test}"));
    assert_close(shown(), peak("peak_frequency_worst"), 0.01);
    // The start gain uses no link, so a cut changes nothing.
    let cut = ranking["cases"]
        .as_array()
        .unwrap()
        .iter()
        .find(|case| case["failure"].as_str().unwrap().starts_with("cut"))
        .unwrap();
    assert_eq!(
        [&cut["peak_frequency"], &cut["worst_peak_frequency"]].map(number),
        ["peak_frequency", "peak_frequency_worst"].map(peak)
    );
}

#[test]
fn no_job_leaves_something_out_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    sandbox.json("run plant.toml --baseline pid --budget 900 --out out");
    assert!(verdict(&sandbox).0.contains("No PID controller stands beside the learned gain"));
    sandbox.json("run grids.toml --budget 900 --fault cut --no-margins --out out");
    assert!(
        ["wins the test with load steps", "pairs of rollouts that meet the same noise and load steps"]
            .iter()
            .all(|words| sandbox.read("out/page.json").contains(words))
    );
    for flag in ["--threads", "--checkpoint-every"] {
        sandbox
            .warns(&format!("learn plant.toml --method live --seconds 300 {flag} 1"), &format!("{flag} has no effect"));
    }
    sandbox.json("tune grids.toml --set microgrid.b.unit=[{kind='battery',droop=1,converter_time=0.3},{name='spare',kind='battery',converter_time=0.3,control_weight=1}] --out out");
    assert!(verdict(&sandbox).0.contains("The own input of b.spare stays at zero"));
    sandbox.json("design plant.toml --links 1 --out out");
    assert!(!sandbox.read("out/page.json").contains("Bounds without it"));
}

#[test]
fn a_crash_sets_the_command_to_zero_unless_it_is_held() {
    let sandbox = Sandbox::new();
    for (key, is_held) in [("", false), (",hold=true", true)] {
        sandbox.json(&format!("simulate six --gain start --fault crash,agent=mg2,from=10,until=12{key} --out out"));
        let command = sandbox.table("out/trajectory.csv").numbers("mg2.control");
        let during = if is_held { command[99] } else { 0.0 };
        assert!(command[99] != 0.0 && command[100..120].iter().all(|&value| value == during) && command[120] != during);
    }
}
