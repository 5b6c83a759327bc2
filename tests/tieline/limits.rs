//! Under limits, a verdict says what can be known, and no unit gives power that it does not have.

use rand::{RngExt, SeedableRng};

use crate::support::*;
use crate::verdicts::{assert_verdict, verdict, with_cases};

#[test]
fn a_long_run_tells_rest_from_a_swing_and_a_runaway() {
    let sandbox = with_cases();
    for (job, ending, stable, words, colour) in [
        ("island.toml --set fault=[] --gain pi:0.1,0.03", "comes_to_rest", Some(true), "comes to rest", "green"),
        ("island.toml --gain swinging-pi.json", "keeps_swinging", Some(false), "keeps swinging by 3", "red"),
        ("valley --gain optimal", "runs_away", Some(false), "runs away in a run", "red"),
        (
            "limited --gain start --set microgrid.*.control_limit=1 --set load_step.1.size=50",
            "comes_to_rest",
            Some(true),
            "from its nominal value",
            "red",
        ),
    ] {
        let summary = sandbox.json(&format!("simulate {job} --seconds 2 --out out"));
        assert_eq!(
            (summary["long_run"]["ending"].as_str(), summary["stable"].as_bool()),
            (Some(ending), stable),
            "{job}"
        );
        assert_ne!(summary["stable_without_limits"], false, "{job}");
        assert_verdict(&sandbox, words, colour);
    }
}

#[test]
fn solve_tries_its_gain_under_the_limits_before_it_shows_green() {
    let sandbox = with_cases();
    assert_eq!(sandbox.json("solve valley --out out")["stable"], false);
    assert_verdict(&sandbox, "the loop runs away", "red");
    assert!(sandbox.json("solve valley --no-margins --out out")["stable"].is_null());
    assert_verdict(&sandbox, "This ignores the limits", "grey");
    assert!(sandbox.json("solve island.toml --out out")["stable"].is_null());
    assert_verdict(&sandbox, "in place of 0.054", "grey");
    assert_eq!(
        sandbox.json("solve sampled-agc.toml --set dt=0.1 --set microgrid.*.control_limit=1e4 --out out")["stable"],
        true
    );
    assert_verdict(&sandbox, "with them the frequency comes to rest", "green");
}

#[test]
fn a_condition_is_stable_under_limits_only_if_its_own_run_comes_to_rest() {
    let sandbox = with_cases();
    let summary = sandbox.json(
        "solve valley --set fault=[] --set trip=[] --tolerate delay,on=actuators,seconds=0.2 --no-margins --out out",
    );
    assert!(summary["tolerance"]["conditions"].as_array().unwrap().iter().all(|condition| condition["stable"] != true));
    assert!(!verdict(&sandbox).0.contains("stable in all"));
}

#[test]
fn the_frequency_falls_without_end_when_an_inverter_cannot_carry_its_load() {
    let sandbox = with_cases();
    for network in ["overloaded-inverter.toml", "empty-inverter.toml"] {
        sandbox.json(&format!("simulate {network} --gain dapi:0.5,1 --load steps --seconds 30 --out out"));
        let frequency = sandbox.table("out/trajectory.csv").numbers("a.frequency");
        assert!(frequency[1000..].is_sorted_by(|a, b| a > b) && frequency[2999] < 2.0 * frequency[1000]);
        assert_verdict(&sandbox, "ran away", "red");
    }
}

/// The energy that the units have given, less what the load and its damping have taken, is in the rotating mass. An
/// inverter's true power is its reading plus the filter's time times that reading's rate.
#[test]
fn power_balances_under_any_limits() {
    const DT: f64 = 0.002;
    let (sandbox, mut random) = (Sandbox::new(), rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(7));
    for _ in 0..12 {
        let (mut units, mut checks) = (String::new(), Vec::new());
        for (name, kind) in [("i", "inverter"), ("j", "inverter"), ("t", "thermal"), ("b", "battery")] {
            let (time, size, reserve) =
                (random.random_range(0.1..0.3), random.random_range(0.05..0.5), random.random_range(0.1..1.0));
            let times = match kind {
                "inverter" => format!("filter_time = {time}"),
                "thermal" => format!("governor_time = 0.1, turbine_time = {time}"),
                _ => format!("converter_time = {time}"),
            };
            let limits = [
                format!("range = [-{size}, {size}]"),
                format!("reserve = {}", reserve / 3600.0),
                format!("rate_limit = {size}"),
                "dead_band = 0.02".into(),
            ];
            let chosen = [0; 4].map(|_| random.random_bool(0.5));
            let limits = String::from_iter(
                limits.iter().zip(chosen).filter(|limit| limit.1).map(|limit| format!(", {}", limit.0)),
            );
            units += &format!("{{ name = '{name}', kind = '{kind}', droop = 0.5, share = 0.25, {times}{limits} }},");
            checks.push((
                name,
                if kind == "inverter" { time } else { 0.0 },
                chosen[0].then_some(size),
                chosen[1].then_some(reserve),
            ));
        }
        let steps = "load_step = [{ microgrid = 'a', at = 0, size = 1 }, { microgrid = 'a', at = 3, size = -1.8 }]";
        sandbox.write(
            "n.toml",
            format!("dt = {DT}\n{steps}\n[[microgrid]]\nname = 'a'\narea_gain = 2\narea_time = 1\nunit = [{units}]"),
        );
        sandbox.json("simulate n.toml --gain pi:0.2,0.5 --load steps --seconds 6 --out out");

        let course = sandbox.table("out/trajectory.csv");
        let integral = |values: &[f64]| {
            Vec::from_iter(values.windows(2).scan(0.0, |sum, pair| {
                Some(*{
                    *sum += DT * pair[0].midpoint(pair[1]);
                    sum
                })
            }))
        };
        let frequency = course.numbers("a.frequency");
        let mut surplus = Vec::from_iter(integral(&frequency).iter().map(|damped| -0.5 * damped));
        for (name, filter_time, range, reserve) in checks {
            let reading = course.numbers(&format!("a.{name}.power"));
            let given = Vec::from_iter(
                integral(&reading).iter().zip(&reading[1..]).map(|(read, now)| read + filter_time * now),
            );
            assert!(
                range.is_none_or(|most| given.windows(2).all(|pair| (pair[1] - pair[0]).abs() <= 1.001 * most * DT)),
                "{name} of {units}"
            );
            assert!(
                reserve.is_none_or(|most| given.iter().all(|given| given.abs() <= most + 2e-3)),
                "{name} of {units}"
            );
            surplus.iter_mut().zip(given).for_each(|(surplus, given)| *surplus += given);
        }
        for (tick, (surplus, frequency)) in (1..).zip(surplus.iter().zip(&frequency[1..])) {
            let time = f64::from(tick) * DT;
            let taken = time - 1.8 * (time - 3.0).max(0.0);
            assert!(
                (surplus - taken - 0.5 * frequency).abs() < 2e-3,
                "at {time} s: {surplus} {taken} {frequency} {units}"
            );
        }
    }
}

#[test]
fn learning_runs_the_anti_windup() {
    let sandbox = Sandbox::new();
    sandbox.copy("crossing", ".");
    let job =
        "learn grids.toml --set microgrid.*.control_limit=0.3 --load steps --seconds 20 --budget 900 --no-margins";
    for anti_windup in ["", "--set controller.anti_windup=0.5"] {
        std::fs::remove_dir_all(sandbox.path("out")).ok();
        let learned = sandbox.run(&format!("{job} {anti_windup} --out out --json"));
        let learned: serde_json::Value = serde_json::from_slice(&learned.stdout).unwrap();
        let cost = |flags: &str| {
            number(
                &sandbox.json(&format!(
                    "simulate grids.toml --set microgrid.*.control_limit=0.3 --load steps --gain out {flags}"
                ))["cost"],
            )
        };
        assert_close(number(&learned["cost"]), cost(anti_windup), 1e-9);
        assert!((cost("") / cost("--set controller.anti_windup=0.5") - 1.0).abs() > 1e-3);
    }
}
