//! Slips in a network's physics, which would otherwise give a wrong answer without a word.

use serde_json::json;

use crate::support::*;

const PER_UNIT: &str =
    "[[microgrid]]\nname = 'a'\narea_gain = 120\narea_time = 20\ndroop = 2.4\ndamping = 0.01\nload_std = 0.01\n";

#[test]
fn a_default_in_megawatts_among_other_figures_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.copy("studies", ".");
    for phrase in ["`north` has no `area_gain`, and takes the default of 0.06", "about 2000 times smaller"] {
        sandbox.warns("simulate forgot-area-gain.toml --gain pi:0,0.3 --load steps", phrase);
    }
    assert!(sandbox.streams("check forgot-area-gain.toml")[0].contains("is valid. But `north` has no `area_gain`"));
    let two = format!("line = [{{ between = ['a', 'b'] }}]\n{PER_UNIT}{}", PER_UNIT.replace("'a'", "'b'"));
    for (text, phrase) in [
        (PER_UNIT.replace("load_std = 0.01", ""), "`a` has no `load_std`"),
        (PER_UNIT.replace("droop = 2.4", ""), "`a` has no `droop`"),
        (two, "the line between `a` and `b` has no `coefficient`"),
        ("power_unit = 'kW'\nmicrogrid = [{ name = 'a' }]".into(), "this network's powers are in kW"),
        ("microgrid = [{ name = 'a', damping = 30 }]".into(), "the `damping` of `a` enters only the bias"),
    ] {
        sandbox.write("slip.toml", text).warns("check slip.toml", phrase);
    }
    sandbox.write("whole.toml", PER_UNIT);
    for network in
        ["whole.toml", "six", "mixed", "mesh", "saadat", "limited", "valley", "one-area", "two-area", "inverters"]
    {
        assert_eq!(sandbox.streams(&format!("check {network}"))[1], "", "{network}");
    }
}

#[test]
fn check_lists_the_defaults() {
    let sandbox = Sandbox::new();
    sandbox.write("own.toml", format!("{PER_UNIT}turbine_gain = 1\n[[microgrid]]\nname = 'b'\nprofile = 'standard'"));
    let taken = |value| json!({ "value": value, "takers": 1 });
    let expected = json!({
        "dt": taken(json!(0.1)), "turbine_time": taken(json!(0.3)), "control_weight": taken(json!(1.0)),
        "state_weights": taken(json!([1e6, 0.1, 1.0, 1.0])),
    });
    assert_eq!(sandbox.json("check own.toml")["defaults"], expected);
    assert!(sandbox.streams("check own.toml")[0].contains("turbine_time"));
}

#[test]
fn the_power_unit_labels_the_report_and_converts_a_table() {
    let sandbox = Sandbox::new();
    sandbox.json("simulate two-area --gain pi:0,0.3 --out pu");
    let page = sandbox.read("pu/report.html");
    assert!(page.contains("export (pu)") && page.contains("Peak tie flow (pu)") && !page.contains("MW"));
    sandbox.write("loads.csv", "time,one (MW),two\n0,0.002,3\n");
    sandbox.json("simulate two-area --gain zero --load steps --set power_unit=kW --set load_profile=loads.csv --set load_step=[] --out kw");
    assert_eq!(["one.load", "two.load"].map(|load| sandbox.table("kw/trajectory.csv").numbers(load)[0]), [2.0, 3.0]);
    sandbox.refuses("check --set power_unit=hp", &["kW"]);
}

#[test]
fn loads_that_are_not_there_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("lone.toml", PER_UNIT).warns("simulate lone.toml --gain start --load steps", "it has no load step");
    sandbox.write("loads.csv", "time,a\n").warns("check lone.toml --set load_profile=loads.csv", "only its headings");
    let step = "load_step = [{ microgrid = 'a', at = 1, size = 0.1 }]";
    for below in ["", "[[microgrid.unit]]\nkind = 'battery'\n", "[communication]\n"] {
        sandbox
            .write("late.toml", [PER_UNIT, below, step].concat())
            .refuses("check late.toml", &["`load_step`", "above the first heading"]);
    }
}

#[test]
fn an_offset_is_told_from_an_instability() {
    let sandbox = Sandbox::new();
    for job in ["simulate two-area --load steps", "analyze two-area"] {
        let verdict = |flags: &str| sandbox.streams(&format!("{job} {flags}"))[0].clone();
        assert!(verdict("--gain pi:0.1,0").contains("the frequency settles at an offset"));
        assert!(!verdict("--gain pi:30,0").contains("offset") && !verdict("--gain pi:0,-0.01").contains("offset"));
    }
    assert!(sandbox.streams("simulate two-area --gain pi:0,-2")[0].contains("Check the sign of the gain"));
}
