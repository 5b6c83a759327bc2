//! The exact jobs keep the control period, the send periods and the sampled integrator.

use rand::{RngExt, SeedableRng};

use crate::support::*;
use crate::verdicts::{assert_verdict, verdict, with_cases};

/// The figures are from an independent NumPy model, which steps through every tick of the common period.
#[test]
fn costs_and_optima_are_those_of_an_independent_model() {
    let sandbox = with_cases();
    for (timing, of_pi, least) in [
        ("--set control_period=2 --set communication.every=40", 8.48207133, 0.9393),
        ("--set communication.every=5", 8.40098592, 0.6735),
    ] {
        let cost = |job: &str| number(&sandbox.json(&format!("{job} ordinary.toml {timing} --no-margins"))["cost"]);
        assert_close(cost("analyze --gain pi:0,0.01"), of_pi, 1e-9);
        assert!((0.999 * least..=least).contains(&cost("solve")));
    }
}

#[test]
fn any_periods_delays_and_losses_cost_what_a_simulation_measures() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(39);
    for case in 0..16 {
        let mut ticks = |most: u32| random.random_range(1..=most);
        let mut flags =
            format!("--set control_period={} --set communication.every={}", 0.1 * f64::from(ticks(5)), ticks(7));
        for place in ["state", "sensors,agent=a", "actuators,agent=b"] {
            flags += &format!(" --fault delay,on={place},seconds=0.{}", ticks(6) - 1);
        }
        flags += [
            " --fault loss,probability=0.4",
            " --set communication.sensors.every=3 --set communication.actuators.every=2",
            " --set noise=[{mean=0.1}]",
            " --fault cut,between=a:b,one_way=true",
        ][case % 4];
        let gain = if case % 4 == 1 && case > 8 { "pid:0.1,0.2,0.05" } else { "strong-gain.csv" };
        let exact = sandbox.json(&format!("analyze grids.toml --gain {gain} {flags} --no-margins"));
        let test = "--load noise --seconds 420 --warmup 84 --rollouts 64";
        assert_sampled(&sandbox.json(&format!("simulate grids.toml --gain {gain} {flags} {test}")), &exact);
    }
}

#[test]
fn margins_under_periods_are_where_the_loop_turns_unstable() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    let rows = sandbox.read("strong-gain.csv");
    for timing in ["--set control_period=0.5", "--set control_period=0.2 --set communication.every=3"] {
        let analyze = |flags: &str| sandbox.json(&format!("analyze grids.toml {timing} {flags}"));
        let margins = &analyze("--gain strong-gain.csv")["margins"];
        let delay = number(&margins["actuators"]["delay"]["unstable"]);
        for (seconds, is_stable) in [(delay - 0.1, true), (delay, false)] {
            let late = format!("--gain strong-gain.csv --no-margins --fault delay,on=actuators,seconds={seconds:.1}");
            assert_eq!(analyze(&late)["stable"], is_stable, "{timing} {seconds}");
        }
        let (first, second) = rows.split_once('\n').unwrap();
        let margin = number(&margins["inputs"].as_object().unwrap().values().next().unwrap()["gain_margin_db"]);
        for (share, is_stable) in [(0.99, true), (1.01, false)] {
            let scaled = |entry: &str| (entry.parse::<f64>().unwrap() * share * 10f64.powf(margin / 20.0)).to_string();
            sandbox
                .write("scaled.csv", format!("{}\n{second}", Vec::from_iter(first.split(',').map(scaled)).join(",")));
            assert_eq!(analyze("--gain scaled.csv --no-margins")["stable"], is_stable, "{timing} {share}");
        }
    }
}

#[test]
fn the_phase_margin_of_a_periodic_loop_nears_that_of_a_plain_one() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    // The faint entries make the loop periodic, and change nothing else.
    sandbox.write("faint.csv", "0.1,0,0.1,0.5,1e-9,0,0,0\n1e-9,0,0,0,0.1,0,0.1,0.5\n");
    let [plain, periodic] = [1, 3].map(|every| {
        let summary = sandbox.json(&format!("analyze grids.toml --gain faint.csv --set communication.every={every}"));
        summary["margins"]["inputs"].as_object().unwrap().values().next().unwrap().clone()
    });
    assert_figures(&periodic, &plain, &["gain_margin_db", "phase_margin_degrees"], 1e-3);
}

#[test]
fn a_slow_agc_is_judged_alike_however_its_controller_is_written() {
    let sandbox = with_cases();
    for gain in ["pi:0.5,0.2", "pid:0.5,0.2,0"] {
        assert_eq!(sandbox.json(&format!("analyze sampled-agc.toml --gain {gain}"))["stable"], false);
    }
    let solved = sandbox.json("solve sampled-agc.toml --out out");
    let test = "--load noise --seconds 900 --warmup 200 --rollouts 128";
    assert_sampled(&sandbox.json(&format!("simulate sampled-agc.toml --gain out {test}")), &solved);
}

#[test]
fn solve_keeps_its_bound_when_messages_are_rare() {
    let sandbox = Sandbox::new();
    let (network, test) =
        ("mixed --set communication.every=5", "--load noise --seconds 300 --warmup 100 --rollouts 64");
    let solved = sandbox.json(&format!("solve {network} --no-margins --out out"));
    assert_close(number(&solved["risk"]), number(&solved["bound"]), 1e-6);
    assert_sampled(&sandbox.json(&format!("simulate {network} --gain out {test}")), &solved);
}

#[test]
fn solve_and_analyze_agree_on_the_sampled_integrator() {
    let sandbox = Sandbox::new();
    let network = "mixed --set risk=none --set controller.integrator=sampled --set control_period=1";
    let solved = sandbox.json(&format!("solve {network} --out out"));
    assert!(verdict(&sandbox).1 == "green" && solved["margins"]["not_known"].is_null());
    assert_figures(
        &sandbox.json(&format!("analyze {network} --gain out --no-margins")),
        &solved,
        &["cost", "risk"],
        1e-9,
    );
}

#[test]
fn tune_tolerates_delays_within_a_control_period() {
    let sandbox = Sandbox::new();
    let network = "saadat --set control_period=2";
    sandbox
        .json(&format!("tune {network} --shared --objective ise --tolerate delay,on=actuators,seconds=0.5 --out out"));
    assert_verdict(&sandbox, "stable in all 6 conditions", "green");
    for fault in ["", "--fault delay,on=actuators,seconds=0.5"] {
        let run = sandbox.json(&format!("simulate {network} --gain out --load steps --seconds 600 {fault}"));
        assert!(number(&run["frequency"]["one"]["settling_time"]) < 300.0, "{fault}");
    }
}

#[test]
fn learning_finds_the_gain_for_the_integrator_that_the_agents_run() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    let (network, sampled) = ("grids.toml --set control_period=1", "--set controller.integrator=sampled");
    let cost =
        |gain: &str| number(&sandbox.json(&format!("analyze {network} {sampled} --gain {gain} --no-margins"))["cost"]);
    sandbox.json(&format!("solve {network} --no-margins --out for-meter"));
    let least = number(&sandbox.json(&format!("solve {network} {sampled} --no-margins"))["cost"]);
    let learned = sandbox.json(&format!("learn {network} {sampled} --budget 6000 --no-margins --out learned"));
    assert!(
        cost("learned") < 1.02 * least && cost("for-meter") > 1.1 * least,
        "{} {} {least}",
        cost("learned"),
        cost("for-meter")
    );
    assert!((number(&learned["cost"]) - cost("learned")).abs() < 4.0 * number(&learned["cost_error"]));
}

#[test]
fn live_learning_designs_for_rare_messages() {
    let sandbox = Sandbox::new();
    let network = "mixed --set risk=none --set control_period=0.2 --set communication.every=10 --no-margins";
    let least = number(&sandbox.json(&format!("solve {network}"))["cost"]);
    let learned = sandbox.json(&format!("learn {network} --method live --seconds 2400"));
    assert!(number(&learned["check"]["cost"]) < 1.06 * least, "{} {least}", learned["check"]);
}
