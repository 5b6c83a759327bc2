//! AC networks, against the NumPy model in `tests/oracle/ac.py`.

use serde_json::Value;

use crate::support::*;

/// Each signal has its name in the reference, and its name here.
const SIGNALS: [[&str; 2]; 4] = [
    ["frequency_deviation", "frequency"],
    ["voltage", "voltage"],
    ["power", "power"],
    ["reactive_power", "reactive_power"],
];
const FOUR: [&str; 4] = ["dg1", "dg2", "dg3", "dg4"];

/// Two inverters with no event, on which every job is quick.
const PAIR: &str = r#"
dt = 0.02
frequency = 50
voltage = 400
line = [{ between = ["1", "2"], resistance = 0.2, reactance = 0.4 }]
load = [{ bus = "1", power = 20e3, reactive_power = 8e3, load_std = 1e3, load_time = 0.3 }]
inverter = [
  { name = "a", bus = "1", droop = 2e-5, voltage_droop = 1e-3, filter_time = 0.1, reactive_rating = 1e4, coupling = { reactance = 0.5 } },
  { name = "b", bus = "2", droop = 4e-5, voltage_droop = 2e-3, filter_time = 0.1, reactive_rating = 5e3, coupling = { reactance = 0.6 } },
]
communication = { links = [["a", "b"]] }
gain.dapi = { kind = "dapi", time = 0.5 }
gain.pinned = { kind = "pinned", frequency_gain = 2 }
"#;

fn prepared() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("ac", ".").write("pair.toml", PAIR);
    sandbox
}

fn reference_of(sandbox: &Sandbox, network: &str) -> Value {
    serde_json::from_str(&sandbox.read(&format!("{network}.json"))).unwrap()
}

#[track_caller]
fn assert_rests_at(summary: &Value, expected: &Value) {
    for [theirs, ours] in SIGNALS.into_iter().chain([["bus_voltage"; 2]]) {
        for (inverter, name) in FOUR.iter().enumerate() {
            let [own, expected] = [&summary["operating_point"][name][ours], &expected[theirs][inverter]].map(number);
            assert!((own - expected).abs() < 1e-6 * expected.abs().max(1.0), "{name}.{ours}: {own}, not {expected}");
        }
    }
}

/// The run in `out` must stay within 0.01 % of each signal's swing.
#[track_caller]
fn assert_follows(sandbox: &Sandbox, names: &[&str], dt: f64, by_time: &Value) {
    let (trajectory, by_time) = (sandbox.table("out/trajectory.csv"), by_time.as_object().unwrap());
    for ((inverter, name), [theirs, ours]) in
        names.iter().enumerate().flat_map(|own| SIGNALS.map(|signal| (own, signal)))
    {
        let own = trajectory.numbers(&format!("{name}.{ours}"));
        let expected = Vec::from_iter(by_time.values().map(|values| number(&values[theirs][inverter])));
        let swing =
            expected.iter().copied().fold(f64::MIN, f64::max) - expected.iter().copied().fold(f64::MAX, f64::min);
        for (time, expected) in by_time.keys().zip(expected) {
            let own = own[(time.parse::<f64>().unwrap() / dt).round() as usize];
            assert!((own - expected).abs() < 1e-4 * swing, "{name}.{ours} at {time} s: {own}, not {expected}");
        }
    }
}

#[test]
fn the_operating_points_and_slowest_modes_are_the_references() {
    let sandbox = prepared();
    let reference = reference_of(&sandbox, "four-dg");
    let analyze =
        |flags: &str| sandbox.json(&format!("analyze four-dg --set model=phasor --no-margins --gain {flags}"));
    assert_rests_at(&sandbox.json("check four-dg"), &reference["droop_only"]);
    for gain in ["dapi", "pinned"] {
        let summary = analyze(gain);
        assert_rests_at(&summary, &reference[gain]["steady"]);
        assert_figures(&summary, &reference[gain], &["spectral_radius"], 1e-8);
    }
    assert_rests_at(&analyze("dapi --set gain.dapi.regulation=0"), &reference["dapi"]["steady_sharing_only"]);
    assert_rests_at(&analyze("dapi --set gain.dapi.reactive_coupling=0"), &reference["dapi"]["steady_regulation_only"]);
}

#[test]
fn both_controllers_follow_the_reference_with_no_fault_a_delay_and_a_cut() {
    let sandbox = prepared();
    let reference = reference_of(&sandbox, "four-dg");
    let cases = [
        ("no_fault", ""),
        ("with_delay", "--fault delay,seconds=0.05"),
        ("with_cut", "--fault cut,between=dg2:dg3,from=3.5,until=9"),
    ];
    for (gain, (case, fault)) in ["dapi", "pinned"].into_iter().flat_map(|gain| cases.map(|case| (gain, case))) {
        sandbox.json(&format!("simulate four-dg --gain {gain} --seconds 12.01 {fault} --out out"));
        assert_follows(&sandbox, &FOUR, 0.005, &reference[gain][case]);
    }
}

#[test]
fn so_does_a_mesh_in_peak_volts_with_a_dead_bus_and_its_margins_hold_to_the_tick() {
    let sandbox = prepared();
    let reference = reference_of(&sandbox, "five");
    for gain in ["dapi", "pinned"] {
        let faults = "--fault delay,seconds=0.03 --fault cut,between=a:b,from=1.5,until=4.5";
        sandbox.json(&format!("simulate five.toml --gain {gain} --seconds 10.01 {faults} --out out"));
        assert_follows(&sandbox, &["a", "b", "c", "d", "e"], 0.01, &reference[gain]["with_faults"]);

        let summary = sandbox.json(&format!("analyze five.toml --gain {gain} --set gain.{gain}.delay_own=true"));
        assert_figures(&summary, &reference[gain], &["spectral_radius"], 1e-8);
        let ticks = (number(&reference[gain]["delay_margin"]) / 0.01).ceil();
        assert_close(number(&summary["margins"]["delay"]["unstable"]), 0.01 * ticks, 1e-9);
    }
}

#[test]
fn the_inner_loops_decide_the_stability_and_the_margins() {
    let sandbox = prepared();
    let is_stable = |factor: f64, flags: &str| {
        let droops = [9.4e-5, 9.4e-5, 12.5e-5, 12.5e-5].iter().zip(FOUR);
        let droops =
            Vec::from_iter(droops.map(|(droop, name)| format!("--set inverter.{name}.droop_rad={}", factor * droop)));
        let summary = sandbox.json(&format!("analyze four-dg --gain zero --no-margins {} {flags}", droops.join(" ")));
        number(&summary["spectral_radius"]) < 1.0
    };
    assert!(is_stable(1.675, "") && !is_stable(1.685, "") && is_stable(1.685, "--set model=phasor"));
    for (gain, margin) in [("pinned", 0.095), ("dapi", 0.07)] {
        let summary = sandbox.json(&format!("analyze four-dg --gain {gain} --set communication.delay_own=true"));
        assert_close(number(&summary["margins"]["delay"]["unstable"]), margin, 1e-9);
    }
    let [phasor, _] = sandbox.streams("analyze pair.toml --gain dapi --no-margins");
    assert!(phasor.contains("It leaves out the inverters' inner loops"), "{phasor}");
}

#[test]
fn exact_costs_are_those_of_long_rollouts_under_delay_loss_and_periods() {
    let sandbox = prepared();
    for flags in [
        "--gain dapi --fault delay,seconds=0.1 --set communication.delay_own=true",
        "--gain pinned --fault delay,seconds=0.06",
        "--gain dapi --set control_period=0.1 --set communication.every=5",
    ] {
        let exact = sandbox.json(&format!("analyze pair.toml {flags} --no-margins"));
        let sampled = sandbox.json(&format!("simulate pair.toml {flags} --seconds 120 --warmup 40 --rollouts 128"));
        assert_close(number(&sampled["cost"]), number(&exact["cost"]), 0.02);
    }
}

#[test]
fn every_key_of_an_ac_network_and_of_a_named_controller_changes_the_result() {
    let sandbox = prepared();
    let cost =
        |flags: &str| number(&sandbox.json(&format!("simulate pair.toml --seconds 2 --out out {flags}"))["cost"]);
    let network = "frequency=60;line.1.reactance=0.5;line.1={between=['1','2'],inductance=2e-3};voltage=380;\
        voltage_is=phase-rms;load.1.power=1e4;load.1.reactive_power=0;load.1.bus='2';load.1.until=1;load.1.load_std=2e3;\
        load.1.load_time=1;inverter.a.droop=3e-5;inverter.a.voltage_droop=2e-3;inverter.a.filter_time=0.2;\
        inverter.a.rating=1e4;inverter.a.reactive_rating=2e4;inverter.a.coupling.resistance=0.1;cost.frequency=2;\
        cost.voltage=2;cost.sharing=2;cost.reactive_sharing=2;cost.movement=2;communication.links=[['a','b',3]]";
    // The nominal frequency only matters to an inductance and to the default ratings.
    let of_dapi = "from=1;until=1;time=1;coupling=2;voltage_time=1;regulation=[1,0];reactive_coupling=1;links=[]";
    let of_pinned = "pinning=[1,1];frequency_gain=3;power_gain=1;voltage_gain=1;reactive_gain=1";
    for (gain, table, changes) in
        [("dapi", "", network), ("dapi", "gain.dapi.", of_dapi), ("pinned", "gain.pinned.", of_pinned)]
    {
        let usual = cost(&format!("--gain {gain}"));
        for change in changes.split(';') {
            assert!(cost(&format!("--gain {gain} --set {table}{change}")) != usual, "{change}");
        }
    }
}

#[test]
fn a_network_without_an_operating_point_says_why() {
    let flags = "--set line.1.reactance=400 --set load.1.power=2e5";
    prepared().refuses(&format!("check pair.toml {flags}"), &["operating point"]);
}

#[test]
fn false_data_is_what_its_sine_or_table_says_and_is_not_called_rest() {
    let sandbox = prepared();
    let frequency = |fault: &str| {
        let job = format!("simulate pair.toml --gain dapi --load steps --set load.1.load_std=0 --seconds 12 {fault}");
        let [report, _] = sandbox.streams(&format!("{job} --out out"));
        (sandbox.table("out/trajectory.csv").numbers("b.frequency"), report)
    };
    let (sine, report) = frequency("--fault sine,signal=omega,size=0.1,frequency=0.5,phase=90,sender=a,from=2");
    assert!(report.contains("from settling") && report.contains("without noise or false data"), "{report}");
    let point = |tick: i32| {
        format!("{},{}\n", 0.02 * f64::from(tick), 0.1 * (0.02 * std::f64::consts::PI * f64::from(tick)).cos())
    };
    sandbox.write("cosine.csv", (0..600).map(point).collect::<String>());
    let (table, _) = frequency("--fault table,signal=omega,points=cosine.csv,between=a:b,one_way=true,from=2");
    assert!(sine.iter().zip(&table).all(|(sine, table)| (sine - table).abs() < 1e-12));
}

#[test]
fn links_behind_one_modem_fail_together() {
    let sandbox = prepared();
    let kinds_of_count = |together: bool| {
        let fault = format!("--fault loss,probability=0.5,sender=a,together={together}");
        sandbox.json(&format!("simulate five.toml --gain dapi --set trip=[] --seconds 10 {fault} --out out"));
        let messages = sandbox.table("out/messages.csv");
        let dropped = messages.texts("from").into_iter().zip(messages.texts("dropped"));
        let (of_a, others): (Vec<_>, Vec<_>) = dropped.partition(|(from, _)| *from == "a");
        assert!(of_a.len() == 3 && others.iter().all(|(_, dropped)| *dropped == "0"));
        std::collections::BTreeSet::from_iter(of_a.iter().map(|(_, dropped)| dropped.to_string())).len()
    };
    assert!(kinds_of_count(true) == 1 && kinds_of_count(false) > 1);
}

#[test]
fn the_requirements_on_voltages_are_judged_in_each_test() {
    let sandbox = prepared();
    let job = "assess pair.toml --gain dapi --seconds 6 --rollouts 2";
    sandbox.json(&format!("{job} --set require.peak_voltage=30 --set require.reactive_sharing_error=0.9"));
    sandbox.json_with_code(&format!("{job} --set require.peak_voltage=1"), 1);
    sandbox.json_with_code(&format!("{job} --set require.reactive_sharing_error=0.001"), 1);
    let cases = sandbox.json("contingency pair.toml --gain dapi --seconds 2 --rollouts 1");
    assert!(cases["cases"].as_array().unwrap().len() >= 3);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn the_searches_work_on_an_ac_network() {
    let sandbox = prepared();
    let cost = |job: &str| number(&sandbox.json(&format!("{job} --no-margins"))["cost"]);
    let (dapi, best) = (cost("analyze pair.toml --gain dapi"), cost("solve pair.toml"));
    assert!(best < dapi);
    assert_close(cost("design pair.toml --links 1"), best, 1e-3);
    sandbox.run("learn pair.toml --budget 20000 --no-margins --out learned");
    assert!(cost("analyze pair.toml --gain learned") < 1.1 * best);
    assert!(sandbox.json("tune pair.toml --controller dapi --no-margins")["dapi"].is_object());
}
