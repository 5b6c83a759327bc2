//! The loss of a generating unit, and its return.

use serde_json::json;

use crate::grids::import;
use crate::support::*;

const LOST: &str = "{ name = 'd1', kind = 'reheat', share = 0.6, droop = 0.5, governor_time = 0.2, turbine_time = 0.4, \
                    reheat_time = 3, reheat_share = 0.3, output = 0.8, inertia_share = 0.4 }";
const KEPT: &str = "{ name = 'd2', kind = 'battery', share = 0.4, droop = 0.25, converter_time = 0.5 }";

/// Two microgrids. The first has these units, and so much inertia in MW·s/Hz.
fn pair(units: &str, inertia: f64, rest: &str) -> String {
    format!(
        "line = [{{ between = ['a', 'b'], coefficient = 5, damping = 0.5 }}]\n{rest}\nmicrogrid = [\
         {{ name = 'a', area_gain = 2, area_time = {}, bias = 6.5, unit = [{units}] }}, \
         {{ name = 'b', area_gain = 2, area_time = 4, unit = [{KEPT}] }}]",
        2.0 * inertia
    )
}

fn trajectory(sandbox: &Sandbox, network: String, flags: &str) -> Csv {
    sandbox
        .write("n.toml", network)
        .json(&format!("simulate n.toml --gain pi:0.1,0.2 --load steps --seconds 30 --out out {flags}"));
    sandbox.table("out/trajectory.csv")
}

fn assert_alike(actual: &[f64], expected: &[f64], share_of_peak: f64) {
    let peak = expected.iter().fold(0.0, |peak, value| value.abs().max(peak));
    let worst = actual.iter().zip(expected).map(|(own, other)| (own - other).abs()).fold(0.0, f64::max);
    assert!(actual.len() == expected.len() && worst <= share_of_peak * peak, "{worst} of {peak}");
}

#[test]
fn a_trip_at_the_start_is_the_network_without_the_unit_under_a_load_step() {
    let sandbox = Sandbox::new();
    let limited = |unit: &str| unit.replace(" }", ", dead_band = 0.01, rate_limit = 0.3, range = [-1, 0.6] }");
    let inverter = "{ name = 'd1', kind = 'inverter', droop = 0.5, filter_time = 0.1, output = 0.8, range = [-1, 1] }";
    // The two networks have other substeps, so they meet the kinks of a limit at slightly different times.
    for (lost, kept, inertia_left, tolerance) in [
        (LOST.into(), KEPT.into(), 1.2, 1e-3),
        (limited(LOST), limited(KEPT), 1.2, 5e-3),
        (inverter.into(), limited(KEPT), 2.0, 5e-3),
    ] {
        let tripped = trajectory(&sandbox, pair(&format!("{lost}, {kept}"), 2.0, ""), "--fault trip,unit=a.d1");
        let without = trajectory(
            &sandbox,
            pair(&kept, inertia_left, "load_step = [{ microgrid = 'a', at = 0, size = 0.8 }]"),
            "",
        );
        for column in ["a.frequency", "b.frequency", "a.control"] {
            assert_alike(&tripped.numbers(column), &without.numbers(column), tolerance);
        }
        assert!(tripped.numbers("a.d1.power").iter().all(|&power| power == -0.8));
    }
    let exact = |network: String, flags: &str| {
        sandbox.write("n.toml", network).json(&format!("analyze n.toml --gain pi:0.1,0.2 --no-margins {flags}"))
    };

    assert_figures(
        &exact(pair(&format!("{LOST}, {KEPT}"), 2.0, ""), "--fault trip,unit=d1"),
        &exact(pair(KEPT, 1.2, ""), ""),
        &["cost"],
        1e-8,
    );
}

#[test]
fn a_later_trip_and_a_return_agree_with_a_plain_integration() {
    let network = pair(&format!("{LOST}, {KEPT}"), 2.0, "load_step = [{ microgrid = 'b', at = 1, size = 0.3 }]");
    let rows = trajectory(&Sandbox::new(), network, "--fault trip,unit=a.d1,from=5,until=15");
    let ([mut f, mut g, mut flow], mut batteries, mut steam) = ([0.0; 3], [0.0; 2], [0.0; 3]);
    let (mut frequencies, mut powers, h) = (Vec::new(), Vec::new(), 1e-5);
    for (tick, (u, v)) in rows.numbers("a.control").into_iter().zip(rows.numbers("b.control")).enumerate() {
        let is_off = (50..150).contains(&tick);
        // The valve, the steam chest and the reheater are empty while the unit is off.
        steam = if is_off { [-0.8; 3] } else { steam };
        let power = |steam: [f64; 3]| 0.3 * steam[1] + 0.7 * steam[2];
        frequencies.push(f);
        powers.push(power(steam));
        for _ in 0..10_000 {
            let export = flow + 0.5 * (f - g);
            let surpluses = [
                power(steam) + batteries[0] - export - 0.5 * f,
                batteries[1] + export - 0.5 * g - 0.3 * f64::from(tick >= 10),
            ];
            let rates =
                [(0.6 * u - 2.0 * f - steam[0]) / 0.2, (steam[0] - steam[1]) / 0.4, (steam[1] - steam[2]) / 3.0];
            steam = [0, 1, 2].map(|stage| steam[stage] + h * rates[stage] * f64::from(!is_off));
            batteries = [(0, u, f), (1, v, g)]
                .map(|(own, u, f)| batteries[own] + h * (0.4 * u - 4.0 * f - batteries[own]) / 0.5);
            flow += h * 5.0 * (f - g);
            (f, g) = (f + h * surpluses[0] / if is_off { 1.2 } else { 2.0 }, g + h * surpluses[1] / 2.0);
        }
    }
    assert_alike(&rows.numbers("a.frequency"), &frequencies, 1e-3);
    assert_alike(&rows.numbers("a.d1.power"), &powers, 1e-3);
}

#[test]
fn a_unit_returns_no_faster_than_its_ramp() {
    let units = format!("{KEPT}, {}", LOST.replace(" }", ", rate_limit = 0.05, range = [-0.3, 0.3] }"));
    let powers =
        trajectory(&Sandbox::new(), pair(&units, 2.0, ""), "--fault trip,unit=d1,from=1,until=5").numbers("a.d1.power");
    assert_alike(&powers[50..100], &Vec::from_iter((0..50).map(|tick| -0.8 + 0.005 * f64::from(tick))), 1e-9);
}

#[test]
fn contingency_tries_each_unit_that_has_an_output_and_import_gives_one() {
    let sandbox = Sandbox::new();
    sandbox.copy("governors", ".");
    let [diesel, gas] = ["diesel-power.dyr", "ggov1-power.dyr"].map(|name| sandbox.read(name));
    sandbox.write(
        "both.dyr",
        Vec::from_iter(diesel.lines().take(2).chain(gas.lines().skip(2))).join("\n").replacen("5.0 0", "15 0", 1),
    );
    import(&sandbox, "two.raw both.dyr --per area");
    let network = sandbox.read("n.toml");
    assert!(
        ["output = 60\ninertia_share = 0.75", "output = 60\ninertia_share = 0.25"]
            .iter()
            .all(|keys| network.contains(keys))
    );

    sandbox.write("n.toml", pair(&format!("{LOST}, {KEPT}"), 2.0, ""));
    let ranking = sandbox.json("contingency n.toml --gain pi:0.1,0.2 --rollouts 1 --load steps");
    let of_units = Vec::from_iter(
        ranking["cases"].as_array().unwrap().iter().filter(|case| case["failure"].to_string().contains('.')),
    );
    let alone = sandbox.json("simulate n.toml --gain pi:0.1,0.2 --seconds 60 --load steps --fault trip,unit=a.d1");
    assert_eq!(
        (of_units.len(), &of_units[0]["failure"], &of_units[0]["test_cost"]),
        (1, &json!("trip of a.d1"), &alone["cost"])
    );
}

#[test]
fn a_trip_that_cannot_be_simulated_is_refused_with_its_cause() {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", pair(&format!("{LOST}, {KEPT}"), 2.0, ""));
    for (flags, phrases) in [
        ("--fault trip,unit=a.d11", ["no unit `a.d11`", "a.d1"]),
        ("--fault trip,unit=d2", ["no unit `d2`", "b.d2"]),
        ("--fault trip,unit=a.d2", ["`a.d2` cannot trip", "no `output`"]),
        ("--fault trip,unit=a.d1,between=a:b", ["one thing", "`unit`"]),
        ("--fault trip,unit=a.d1 --set microgrid.a.unit.d1.inertia_share=1", ["a.d1", "no inertia"]),
        ("--set microgrid.a.unit.d2.inertia_share=0.7", ["add up to 1.1", "sum"]),
    ] {
        sandbox.refuses(&format!("check n.toml {flags}"), &phrases);
    }
}
