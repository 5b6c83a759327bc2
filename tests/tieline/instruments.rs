//! Faults at sensors and actuators, false data on any path, and the sizes of real protocols.

use crate::support::*;
use crate::units::answers;

/// Two standard microgrids. With `own.json` the first commands minus its own ΔP_tie, and with `heard.json` minus the second's.
fn with_probes() -> Sandbox {
    let sandbox = Sandbox::new();
    let gain = |of: &str| format!(r#"{{"format": 1, "gain": {{"mg1": {{"{of}": [[0, 0, 0.001, 0]]}}, "mg2": {{}}}}}}"#);
    sandbox.write("n.toml", network(2, &[(1, 2)], "")).write("own.json", gain("mg1")).write("heard.json", gain("mg2"));
    sandbox
}

/// The true ΔP_tie in each of 400 ticks, and the one that reached the units through `path`.
fn true_and_used(path: &str, fault: &str) -> [Vec<f64>; 2] {
    let sandbox = with_probes();
    let (gain, source) = if path.starts_with("on") { ("own", "mg1") } else { ("heard", "mg2") };
    sandbox.json(&format!(
        "simulate n.toml --gain {gain}.json --load noise --seconds 40 --fault {fault},{path} --out out"
    ));
    let trajectory = sandbox.table("out/trajectory.csv");
    let used = trajectory.numbers("mg1.control").iter().map(|control| -1e3 * control).collect();
    [trajectory.numbers(&format!("{source}.tie_flow")), used]
}

#[test]
fn one_area_has_the_published_delay_margins() {
    for case in answers("one-area").as_array().unwrap() {
        let summary = Sandbox::new().json(&format!("analyze one-area --gain pi:{},{}", case["kp"], case["ki"]));
        for side in ["sensors", "actuators"] {
            assert_close(number(&summary["margins"][side]["delay"]["unstable"]), 0.1 * number(&case["ticks"]), 1e-9);
        }
    }
}

#[test]
fn a_simulation_runs_away_just_beyond_the_delay_margin() {
    for (side, seconds, is_stable) in
        [("sensors", 3.3, true), ("sensors", 3.4, false), ("actuators", 3.3, true), ("actuators", 3.4, false)]
    {
        let sandbox = Sandbox::new();
        let fault = format!("--fault delay,on={side},seconds={seconds}");
        let summary =
            sandbox.json(&format!("simulate one-area --gain pi:0,0.4 --load noise --seconds 20000 {fault} --out out"));
        let frequency = sandbox.table("out/trajectory.csv").numbers("area.frequency");
        let [early, late] =
            [&frequency[..50_000], &frequency[150_000..]].map(|part| part.iter().map(|f| f * f).sum::<f64>());
        assert_eq!((summary["stable"].as_bool(), late < 10.0 * early), (Some(is_stable), is_stable), "{fault}");
    }
}

#[test]
fn loss_and_delay_at_instruments_are_simulated_as_analysed() {
    let faults = [
        "loss,on=sensors,probability=0.6",
        "loss,on=actuators,agent=mg2,probability=0.7",
        "delay,on=sensors,agent=mg3,seconds=0.1 --fault delay,on=actuators,agent=mg1,seconds=0.1",
    ];
    let sandbox = Sandbox::new();
    let exact = |flags: &str| sandbox.json(&format!("analyze six --gain six-gain.json --no-margins {flags}"));
    for fault in faults.map(|fault| format!("--fault {fault}")) {
        let job =
            format!("simulate six --gain six-gain.json --load noise --rollouts 256 --seconds 600 --warmup 100 {fault}");
        assert_sampled(&sandbox.json(&job), &exact(&fault));
        assert!(number(&exact(&fault)["cost"]) > 1.01 * number(&exact("")["cost"]), "{fault} does too little to show");
    }
}

#[test]
fn a_false_tie_flow_moves_the_frequency_and_the_true_flow() {
    let sandbox = Sandbox::new();
    let fault = "offset,on=sensors,agent=one,signal=tie_flow,size=0.01";
    sandbox.json(&format!("simulate two-area --gain pi:0,0.3 --load steps --seconds 300 --fault {fault} --out out"));
    let trajectory = sandbox.table("out/trajectory.csv");
    assert_close(trajectory.numbers("one.frequency")[29_999], -0.01 / (2.0 * 0.425), 1e-6);
    assert_close(trajectory.numbers("one.tie_flow")[29_999], -0.005, 1e-6);
}

#[test]
fn false_data_does_what_it_says_on_every_path() {
    // An actuator's signal is the command, which is −0.001 times the flow.
    let paths = [
        ("between=mg2:mg1", ",signal=tie_flow", 1.0),
        ("on=sensors,agent=mg1", ",signal=tie_flow", 1.0),
        ("on=actuators,agent=mg1", "", -1e-3),
    ];
    for (path, signal, unit) in paths {
        let check = |fault: String, expected: fn(&[f64], usize) -> f64| {
            let [truth, used] = true_and_used(path, &format!("{fault},from=10,until=30"));
            for tick in 0..400 {
                let expected = if (100..300).contains(&tick) { expected(&truth, tick) } else { truth[tick] };
                assert!(
                    (used[tick] - expected).abs() < 1e-9,
                    "{fault} {path}: {} for {expected} in tick {tick}",
                    used[tick]
                );
            }
        };
        let offset = format!("offset{signal},size={},slope={}", 2.0 * unit, 0.5 * unit);
        check(offset, |truth, tick| truth[tick] + 2.0 + 0.05 * (tick - 100) as f64);
        check(format!("scale{signal},factor=-3"), |truth, tick| -3.0 * truth[tick]);
        check("replay,seconds=1.5".into(), |truth, tick| truth[tick - 15]);

        let [truth, used] = true_and_used(path, &format!("noise{signal},std={}", f64::abs(4.0 * unit)));
        let variance = truth.iter().zip(&used).map(|(truth, used)| (used - truth).powi(2)).sum::<f64>() / 400.0;
        assert_close(variance.sqrt(), 4.0, 0.12);
    }
}

#[test]
fn under_jamming_instruments_keep_their_last_value_and_links_go_stale() {
    for path in ["between=mg2:mg1", "on=sensors", "on=actuators"] {
        let [truth, used] = true_and_used(path, "jam,period=2,duty=0.25,from=1");
        for tick in 10..400 {
            let (into_period, keeps) = ((tick - 10) % 20, f64::from(path.starts_with("on")));
            let expected = if into_period < 5 { keeps * truth[tick - into_period - 1] } else { truth[tick] };
            assert!((used[tick] - expected).abs() < 1e-9, "{path}, tick {tick}");
        }
    }
}

#[test]
fn instruments_are_counted_apart() {
    let sandbox = with_probes();
    let fault = "--fault jam,on=sensors,agent=mg1,period=1,duty=0.3";
    let summary =
        sandbox.json(&format!("simulate n.toml --gain start --seconds 10 --set control_period=0.5 {fault} --out out"));
    let counts = ["state", "sensors", "actuators"]
        .map(|kind| ["sent", "dropped_jam"].map(|key| number(&summary["messages"][kind][key])));
    assert_eq!(counts, [[200.0, 0.0], [200.0, 30.0], [40.0, 0.0]]);
    assert_eq!(sandbox.table("out/messages.csv").numbers("sent").iter().sum::<f64>(), 440.0);
}

#[test]
fn protocols_have_the_sizes_of_their_frames() {
    let sandbox = with_probes();
    for (protocol, bare) in [("c37.118", 38.0), ("dnp3", 44.0), ("mqtt", 31.0), ("goose", 141.0)] {
        for (transport, added) in [("none", 0.0), ("ethernet", 18.0), ("udp", 46.0), ("tcp", 58.0)] {
            let flags = format!("--set communication.protocol={protocol} --set communication.transport={transport}");
            let state =
                &sandbox.json(&format!("simulate n.toml --gain start --seconds 1 {flags}"))["messages"]["state"];
            let least = if transport == "none" { 0.0 } else { 64.0 };
            assert_eq!(number(&state["bytes"]) / number(&state["sent"]), f64::max(bare + added, least), "{flags}");
        }
    }
}

#[test]
fn a_fault_that_cannot_strike_is_refused_with_its_cause() {
    let cases = [
        ("offset,on=sensors,size=1", "add `signal`"),
        ("offset,on=sensors,signal=tieflow,size=1", "tie_flow"),
        ("loss,agent=mg1,probability=0.1", "add `on`"),
        ("delay,on=sensor,seconds=1", "sensors"),
        ("replay,on=coordination,seconds=1", "coordinator"),
        ("jam,period=0.01,duty=0.5", "at least one tick"),
    ];
    cases.iter().for_each(|(fault, phrase)| Sandbox::new().refuses(&format!("check six --fault {fault}"), &[phrase]));
}

#[test]
fn sensors_and_actuators_can_send_less_often() {
    let (sandbox, job) = (Sandbox::new(), "simulate two-area --gain pi:0.1,0.4 --load steps");
    let usual = sandbox.json(job);
    // A PI controller holds its command for as long as its measurement, so either is the same as a control period.
    let periodic = sandbox.json(&format!("{job} --set control_period=0.5"));
    for (side, other) in [("sensors", "actuators"), ("actuators", "sensors")] {
        let rare = sandbox.json(&format!("{job} --set communication.{side}.every=50"));
        assert_eq!([&rare["messages"][side]["sent"], &rare["messages"][other]["sent"]], [80, 4000]);
        assert!(rare["itae"] == periodic["itae"] && rare["itae"] != usual["itae"] && rare["stable"] == true);
    }
    let triggered = sandbox.json(&format!(
        "{job} --set communication.actuators.on_change=0.05 --set communication.actuators.heartbeat=5 --out triggered"
    ));
    let course = sandbox.table("triggered/trajectory.csv");
    let changes = |name: &str| course.numbers(name).windows(2).filter(|pair| pair[0] != pair[1]).count();
    let sent = number(&triggered["messages"]["actuators"]["sent"]);
    assert!(sent == (2 + changes("one.control") + changes("two.control")) as f64 && sent < 1000.0, "{sent}");
    assert_close(number(&triggered["itae"]), number(&usual["itae"]), 0.5);
    sandbox.refuses("analyze two-area --gain start --set communication.sensors.on_change=0.1", &["sending on change"]);
    sandbox.refuses("check --set communication.sensors.bits=16", &["unknown key `bits`"]);
}
