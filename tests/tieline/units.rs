//! Microgrids with generating units: their figures, their limits, and the ways to write them.

use serde_json::Value;

use crate::support::*;

const LINEAR_VALLEY: &str = "valley --set limits=false";

/// Of an independent NumPy and SciPy model: the entry whose title begins so.
pub fn answers(title: &str) -> Value {
    let all: Value = serde_json::from_str(include_str!("../samples/units.json")).unwrap();
    all.as_object().unwrap().iter().find(|(key, _)| key.starts_with(title)).unwrap().1.clone()
}

fn lone(keys: &str, units: &str) -> String {
    let step = "load_step = [{ microgrid = 'a', at = 0, size = 1 }]";
    format!(
        "{step}\n[[microgrid]]\nname = 'a'\narea_gain = 1\narea_time = 10\nload_std = 0.1\n{keys}\nunit = [{units}]\n"
    )
}

/// Column by column, to this share of each one's peak.
#[track_caller]
fn assert_same_course(sandbox: &Sandbox, jobs: [&str; 2], columns: &[&str], share: f64) {
    let [first, second] = jobs.map(|job| {
        sandbox.json(&format!("simulate {job} --out course"));
        sandbox.table("course/trajectory.csv")
    });
    for column in columns {
        let (first, second) = (first.numbers(column), second.numbers(column));
        let peak = first.iter().fold(0.0, |peak, value| value.abs().max(peak));
        let gap = first.iter().zip(&second).fold(0.0, |gap, (a, b)| (a - b).abs().max(gap));
        assert!(peak > 0.0 && gap <= share * peak, "{column} of {jobs:?} differs by {gap} in {peak}");
    }
}

#[test]
fn two_areas_give_the_published_itae() {
    for case in answers("two-area").as_array().unwrap() {
        let job = format!("simulate two-area --gain pi:{},{} --load steps --seconds 20", case["kp"], case["ki"]);
        let itae = number(&Sandbox::new().json(&job)["itae"]);
        assert_close(itae, number(&case["itae"]), 1e-4);
        assert_close(itae, number(&case["published"]), 0.02);
    }
}

#[test]
fn the_valley_has_the_reference_figures_and_optima() {
    let (sandbox, expected) = (Sandbox::new(), answers("valley, without"));
    let given = sandbox.json(&format!("analyze {LINEAR_VALLEY} --gain pi:0,0.02 --no-margins"));
    assert_figures(&given, &expected["kp = 0, ki = 0.02"], &["cost", "risk"], 1e-9);
    let optima = [
        ("tune", "the best PI found"),
        ("analyze --gain pi --no-margins", "the best PI found"),
        ("solve --set communication.links=none", "the best gain found, links = none"),
        ("solve", "the best gain found, links = lines"),
    ];
    for (job, case) in optima {
        assert_figures(&sandbox.json(&format!("{job} {LINEAR_VALLEY}")), &expected[case], &["cost"], 1e-6);
    }
}

#[test]
fn hidden_states_and_loads_with_memory_are_simulated_as_analysed() {
    let job = format!("simulate {LINEAR_VALLEY} --gain pi --load noise --rollouts 256 --seconds 3000 --warmup 500");
    assert_sampled(&Sandbox::new().json(&job), &answers("valley, without")["the best PI found"]);
}

#[test]
fn the_valley_follows_the_reference_under_its_limits() {
    let cases = [
        ("as it is", ""),
        ("control_period = 2", "--set control_period=2"),
        ("dam:village trips from 10 until 35", "--fault trip,between=dam:village,from=10,until=35"),
    ];
    for (case, flags) in cases {
        let (sandbox, expected) = (Sandbox::new(), &answers("valley, with limits")[case]);
        sandbox.json(&format!("simulate valley --gain pi:0,0.02 --load steps --seconds 60 --out out {flags}"));
        let trajectory = sandbox.table("out/trajectory.csv");
        for (index, name) in ["works", "dam", "village"].iter().enumerate() {
            let frequency = trajectory.numbers(&format!("{name}.frequency"));
            assert_close(frequency.iter().copied().fold(0.0, f64::min), number(&expected["nadir"][index]), 1e-3);
            assert_close(frequency[400], number(&expected["at_40_s"][index]), 1e-3);
        }
    }
}

#[test]
fn what_ignores_the_limits_says_so() {
    for job in ["solve valley", "analyze valley --gain pi --no-margins", "export valley --gain start"] {
        assert!(Sandbox::new().streams(job).concat().contains("limits"), "{job}");
    }
}

#[test]
fn each_limit_holds_and_binds() {
    let power = |keys: &str| {
        let sandbox = Sandbox::new();
        sandbox
            .write("n.toml", lone("", &format!("{{ kind = 'battery', converter_time = 0.5, droop = 0.1, {keys} }}")));
        sandbox.json("simulate n.toml --gain zero --load steps --seconds 100 --set dt=0.02 --out out");
        sandbox.table("out/trajectory.csv").numbers("a.generation")
    };
    let ramped = power("rate_limit = 0.2");
    assert_close(ramped.windows(2).map(|pair| (pair[1] - pair[0]).abs() / 0.02).fold(0.0, f64::max), 0.2, 1e-9);
    assert_close(power("range = [-1, 0.4]").into_iter().fold(0.0, f64::max), 0.4, 1e-12);
    assert_close(power("reserve = 0.005").iter().sum::<f64>() * 0.02, 0.005 * 3600.0, 1e-3);
    // At rest, P = 10 (|Δf| − 0.05) and P + |Δf| = 1.
    assert_close(power("dead_band = 0.05")[4999], 9.5 / 11.0, 1e-6);
}

#[test]
fn a_trip_in_the_file_opens_the_line_and_its_ends_part() {
    let sandbox = Sandbox::new();
    let trip = "[[trip]]\nbetween = ['two', 'one']\nfrom = 1\nuntil = 40\n";
    sandbox.write("n.toml", format!("{}{trip}", include_str!("../../topologies/two-area.toml")));
    sandbox.json("simulate n.toml --gain zero --load steps --seconds 80 --out out");
    let trajectory = sandbox.table("out/trajectory.csv");
    let [flow, one, two] = ["one.tie_flow", "one.frequency", "two.frequency"].map(|name| trajectory.numbers(name));
    assert!(flow[99] < -0.01 && flow[100..4001].iter().all(|flow| flow.abs() < 1e-15) && two[3999].abs() < 1e-9);
    assert_close(one[3999], -0.1 / 0.425, 1e-6);
    assert_close(one[7999], -0.05 / 0.425, 1e-6);
}

#[test]
fn each_kind_is_its_transfer_function() {
    let kinds = [
        ("kind = 'diesel', governor_time = 0.2, turbine_time = 0.5", "[1]", "[0.1, 0.7, 1]"),
        (
            "kind = 'reheat', governor_time = 0.2, turbine_time = 0.5, reheat_time = 10, reheat_share = 0.3",
            "[3, 1]",
            "[1, 7.1, 10.7, 1]",
        ),
        (
            "kind = 'hydro', governor_time = 0.2, reset_time = 5, transient_time = 40, water_time = 1",
            "[-5, 4, 1]",
            "[4, 28.1, 40.7, 1]",
        ),
        ("kind = 'battery', converter_time = 0.1", "[0, 2]", "[0.2, 2]"),
    ];
    for (keys, numerator, denominator) in kinds {
        let (sandbox, common) = (Sandbox::new(), "droop = 0.2, share = 0.7");
        let transfer = format!("kind = 'transfer', numerator = {numerator}, denominator = {denominator}");
        sandbox.write("kind.toml", lone("", &format!("{{ {keys}, {common} }}")));
        sandbox.write("transfer.toml", lone("", &format!("{{ {transfer}, {common} }}")));
        let jobs = ["kind.toml --gain pi:0.1,0.02", "transfer.toml --gain pi:0.1,0.02"];
        assert_same_course(&sandbox, jobs, &["a.frequency", "a.generation"], 1e-9);
    }
}

#[test]
fn a_unit_with_one_lag_is_the_papers_turbine_also_beside_it_and_in_a_large_mesh() {
    let unit = "unit = [{ kind = 'battery', converter_time = 0.3, droop = 1.2e-3 }], bias = 849.9933333333333";
    for side in [2, 15] {
        let (sandbox, size) = (Sandbox::new(), side * side);
        let across = (1..size).filter(|grid| grid % side != 0).map(|grid| (grid, grid + 1));
        let lines: Vec<_> = across.chain((1..=size - side).map(|grid| (grid, grid + side))).collect();
        let lumped = network(size, &lines, "load_step = [{ microgrid = 'mg1', at = 0.5, size = 30 }]");
        let with_unit =
            |text: String, grid| text.replace(&format!("name = \"mg{grid}\""), &format!("name = \"mg{grid}\", {unit}"));
        sandbox.write("lumped.toml", &lumped).write("units.toml", (1..=size).step_by(2).fold(lumped, with_unit));
        let jobs = ["lumped.toml", "units.toml"].map(|file| format!("{file} --gain pi:0.1,0.2 --load all --seconds 5"));
        let columns = ["mg1.frequency", "mg1.generation", "mg2.tie_flow", "mg3.ace_integral"];
        assert_same_course(&sandbox, [&jobs[0], &jobs[1]], &columns, 1e-9);
    }
}

#[test]
fn units_may_come_per_unit_from_a_profile_or_from_set() {
    let sandbox = Sandbox::new();
    let gas = "kind = 'gas', governor_time = 0.1, turbine_time = 0.4";
    let physical =
        format!("{{ {gas}, droop = 0.25, dead_band = 0.03, rate_limit = 0.2, range = [-1, 0.7], reserve = 0.003 }}");
    let per_unit = format!(
        "{{ {gas}, droop_pu = 0.05, dead_band_pu = 6e-4, rate_limit_pu = 0.02, range_pu = [-0.1, 0.07], reserve_pu = 3e-4 }}"
    );
    sandbox.write("physical.toml", lone("", &physical));
    sandbox.write("pu.toml", lone("base_power = 10\nfrequency = 50", &per_unit));
    sandbox.write("gas.toml", format!("unit = [{physical}]"));
    sandbox.write("profiled.toml", lone("profile = 'gas.toml'", "").replace("unit = []", ""));
    sandbox.write("slow.toml", lone("", &physical.replace("0.4", "4").replace("0.25", "1")));
    let flags = "--gain pi:0.1,0.1 --seconds 40";
    let set = "slow.toml --set microgrid.a.unit.gas.turbine_time=0.4 --set microgrid.*.unit.1.droop=0.25";
    for other in ["pu.toml", "profiled.toml", set, "course/network.toml"] {
        let jobs = [format!("{other} {flags}"), format!("physical.toml {flags}")];
        assert_same_course(&sandbox, [&jobs[0], &jobs[1]], &["a.frequency", "a.generation"], 1e-9);
    }
}

#[test]
fn the_valley_comes_whole_from_tables_and_from_graphml() {
    let sandbox = Sandbox::new();
    sandbox.json("export valley --gain start --out exported");
    for files in ["valley-microgrids.csv valley-units.csv valley-lines.csv", "exported/network.graphml"] {
        sandbox.write("imported.toml", &sandbox.streams(&format!("import {files}"))[0]);
        let jobs =
            ["valley", "imported.toml"].map(|file| format!("{file} --gain pi:0.1,0.02 --load noise --seconds 60"));
        assert_same_course(
            &sandbox,
            [&jobs[0], &jobs[1]],
            &["dam.frequency", "works.generation", "village.generation"],
            1e-9,
        );
    }
}

#[test]
fn a_bad_unit_is_refused_with_its_cause() {
    let battery = "kind = 'battery', converter_time = 0.1";
    let cases = [
        ("", "{ kind = 'termal' }".to_string(), "thermal"),
        ("", "{ kind = 'hydro', governor_time = 0.2 }".into(), "water_time"),
        ("", "{ kind = 'transfer', numerator = [1, 1, 1], denominator = [2, 1] }".into(), "no lag"),
        ("", "{ kind = 'transfer', numerator = [1], denominator = [0, 0] }".into(), "no lag"),
        ("", format!("{{ {battery}, water_time = 1 }}"), "water_time"),
        ("", format!("{{ {battery}, range = [0.2, 0.5] }}"), "must take in zero"),
        ("", format!("{{ {battery}, share = 0.5, control_weight = 1 }}"), "no `share`"),
        ("", format!("{{ {battery}, droop_pu = 0.05 }}"), "needs a `frequency`"),
        ("", format!("{{ {battery}, name = 'b' }}, {{ {battery}, name = 'b' }}"), "`b`"),
        ("turbine_time = 1", format!("{{ {battery} }}"), "a microgrid with units has no `turbine_time`"),
    ];
    for (keys, units, phrase) in cases {
        Sandbox::new().write("n.toml", lone(keys, &units)).refuses("check n.toml", &[phrase, "n.toml"]);
    }
    Sandbox::new().refuses("simulate valley --gain lqr", &["no agent measures"]);
    Sandbox::new().refuses("check six --fault trip,between=mg1:mg3", &["no tie-line"]);
}

#[test]
fn a_unit_keeps_its_range_rate_and_reserve_together() {
    let sandbox = Sandbox::new();
    let keys = "droop = 0.1, range = [0, 0.3], rate_limit = 0.05, reserve = 0.001";
    sandbox.write("n.toml", lone("", &format!("{{ kind = 'battery', converter_time = 0.1, {keys} }}")));
    sandbox.json("simulate n.toml --gain zero --load steps --seconds 60 --out out");
    let power = sandbox.table("out/trajectory.csv").numbers("a.generation");
    assert!(power.iter().all(|power| (0.0..=0.3).contains(power)) && power[599] < 1e-9);
    assert!(power.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.005 + 1e-12));
    assert_close(power.iter().sum::<f64>() * 0.1, 3.6, 1e-3);
}

#[test]
fn a_tight_bound_is_met_by_a_tame_gain_though_states_are_hidden() {
    let sandbox = Sandbox::new();
    let solved =
        [0.55, 0.5, 0.45].map(|share| sandbox.json(&format!("solve diesel-and-gas.toml --set risk.fraction={share}")));
    for pair in solved.windows(2) {
        assert!(["cost", "multiplier"].iter().all(|key| number(&pair[0][key]) < number(&pair[1][key])));
        assert!(number(&pair[1]["spectral_radius"]) < 0.999);
    }
}

#[test]
fn a_setting_reaches_the_units_that_there_are() {
    let sandbox = Sandbox::new();
    sandbox.json("check diesel-and-gas.toml --set microgrid.*.unit.battery.reserve=0.25 --out out");
    assert_eq!(sandbox.read("out/network.toml").matches("reserve = 0.25").count(), 1);
    sandbox.refuses("check diesel-and-gas.toml --set microgrid.b.unit.battery.share=1", &["give gas, a position"]);
    sandbox.refuses("check six --set microgrid.*.unit.*.share=1", &["lists no unit"]);
    sandbox.warns("check valley --set control_period=0.01", "taken as 0.1 s");
}

#[test]
fn studies_report_a_runaway_that_no_formula_shows() {
    let (sandbox, flags) = (Sandbox::new(), "diesel-and-gas.toml --gain pi:0.1,0.2 --rollouts 2 --seconds 300");
    let sweep = sandbox.json(&format!("sweep {flags} --seeds 1 --vary control_period=1,15"));
    assert_eq!([0, 1].map(|point| sweep["points"][point]["ran_away"] == true), [false, true]);
    let [printed, _] = sandbox.streams(&format!("contingency {flags} --set control_period=15"));
    assert!(printed.contains("runs away even with no failure"), "{printed}");
}
