//! Events, requirements, the data plan, and `assess`.

use serde_json::{Value, json};

use crate::processes::{Process, with_broker};
use crate::support::*;

/// A diesel with a ramp and a small battery in one microgrid, and a large battery in the other.
const PAIR: &str = "control_period = 1
line = [{ between = ['a', 'b'], coefficient = 5, damping = 0.5 }]
load_step = [{ microgrid = 'a', at = 2, size = 0.5 }]
microgrid = [
  { name = 'a', area_gain = 2, area_time = 6, load_std = 0.05, load_time = 5, unit = [
    { name = 'd', kind = 'diesel', droop = 0.5, governor_time = 0.2, turbine_time = 0.4, rate_limit = 0.1, output = 0.6, inertia_share = 0.3 },
    { name = 'e', kind = 'battery', share = 0.2, droop = 0.25, converter_time = 0.3, reserve = 0.01 }] },
  { name = 'b', area_gain = 2, area_time = 4, load_std = 0.05, unit = [{ name = 'e', kind = 'battery', droop = 0.25, converter_time = 0.5 }] },
]
";

const PI: &str = "--gain pi:0.05,0.1";

fn with_pair(rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", format!("{PAIR}{rest}"));
    sandbox
}

fn texts<'a>(list: &'a Value, key: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|entry| entry[key].as_str().unwrap_or("")).collect()
}

fn banner(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&sandbox.read("out/page.json")).unwrap()
}

/// Each rollout's columns, from `simulate --trajectories`.
fn rollouts(sandbox: &Sandbox, flags: &str, ticks: usize) -> impl Fn(&str) -> Vec<Vec<f64>> + use<> {
    sandbox.json(&format!("simulate n.toml {flags} --trajectories --out all"));
    let (bytes, headings) =
        (std::fs::read(sandbox.path("all/trajectories.npy")).unwrap(), sandbox.table("all/trajectory.csv").headings);
    let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
    let values = Vec::from_iter(bytes[start..].as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
    move |name| {
        let column = headings.iter().position(|heading| heading == name).unwrap();
        values
            .chunks(ticks * headings.len())
            .map(|rollout| rollout[column..].iter().step_by(headings.len()).copied().collect())
            .collect()
    }
}

fn most(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

#[test]
fn each_figure_is_that_of_the_worst_among_all_trajectories() {
    let sandbox = with_pair("[require]\nsettling_band = '40 mHz'");
    let flags = format!("{PI} --seconds 40 --rollouts 140");
    let (summary, column) = (sandbox.json(&format!("assess n.toml {flags}")), rollouts(&sandbox, &flags, 400));
    let worst = |names: &[&str], of: &dyn Fn(&[f64]) -> f64| {
        most(names.iter().flat_map(|name| column(name)).map(|rollout| of(&rollout)))
    };
    let peak = |values: &[f64]| most(values.iter().map(|value| value.abs()));
    let changes = |values: &[f64]| Vec::from_iter(values.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let settling = |values: &[f64]| {
        values.iter().rposition(|value| value.abs() > 0.04).map_or(0.0, |tick| 0.1 * (tick + 1) as f64 - 2.0)
    };
    let energy = |powers: &[f64]| {
        peak(&Vec::from_iter(powers.windows(2).scan(0.0, |given, pair| {
            *given += 0.05 * (pair[0] + pair[1]);
            Some(*given)
        })))
    };
    let shares = column("a.generation")
        .into_iter()
        .zip(column("b.generation"))
        .map(|(a, b)| (b[399] / 4.0 * 10.0 / (a[399] + b[399]) - 1.0).abs());
    let frequencies = ["a.frequency", "b.frequency"];
    for (figure, expected, tolerance) in [
        // The gauge of the peak sees between the ticks too.
        ("peak_frequency", worst(&frequencies, &peak), 5e-3),
        (
            "rms_frequency",
            worst(&frequencies, &|values| (values.iter().map(|value| value * value).sum::<f64>() / 400.0).sqrt()),
            1e-12,
        ),
        ("rocof", worst(&frequencies, &|values| 10.0 * most(changes(values))), 1e-12),
        ("settling_time", worst(&frequencies, &settling), 1e-12),
        ("peak_tie_flow", worst(&["a.tie_flow"], &peak), 1e-12),
        ("sharing_error", most(shares), 1e-9),
        // A trajectory lacks the change in the last tick.
        (
            "travel",
            worst(&["a.d.power", "a.e.power", "b.generation"], &|powers| 90.0 * changes(powers).iter().sum::<f64>()),
            1e-2,
        ),
        ("reserve_left", 0.01 - worst(&["a.e.power"], &energy) / 3600.0, 1e-3),
    ] {
        let found = number(&summary["controllers"][0]["worst"][figure]);
        assert!(expected > 0.0 && (found - expected).abs() <= tolerance * expected, "{figure}: {found}, {expected}");
    }
    let on_ramp = worst(&["a.d.power"], &|powers| {
        0.1 * changes(powers).iter().filter(|&&change| change > 0.01 - 1e-9).count() as f64
    });
    let at_limit = number(&summary["controllers"][0]["units"]["a.d"]["seconds_at_limit"]);
    assert!(on_ramp > 0.5 && (at_limit - on_ramp).abs() < 0.35, "{at_limit}, {on_ramp}");

    let limit = 0.98 * worst(&["a.tie_flow"], &peak);
    let broken = column("a.tie_flow").iter().filter(|flows| peak(flows) > limit).count();
    let failed = sandbox.json_with_code(&format!("assess n.toml {flags} --require peak_tie_flow={limit}"), 1);
    assert_eq!((&failed["tests"][0]["results"][0]["broken_rollouts"], &failed["passed"]), (&json!(broken), &json!([])));
}

#[test]
fn shorthands_stand_for_each_in_turn_and_each_command_repeats_its_test() {
    let sandbox = with_pair(
        "tolerate = ['any-cut', 'loss,on=sensors,probability=0.3']\nfault = [{ kind = 'loss', probability = 0.1 }]\n\
         communication.hold_for = 1\nrequire.peak_frequency = 2\n\
         event = ['any-step', { name = 'any-unit', seconds = 9 }, { kind = 'any-line', name = 'storm', at = 3, load = 'steps' }, \
         { name = 'both', load_step = [{ microgrid = 'b', at = 1, size = -0.2 }], fault = ['trace,file=link.csv'], seconds = 5 }]",
    );
    sandbox
        .write("link.csv", "time,delay\n0,0.2\n2,0.4\n")
        .json("solve n.toml --set tolerate=[] --no-margins --out solved");
    let job = "assess n.toml --gain solved --gain pi:0.05,0.1 --rollouts 9 --seconds 8 --seed 5";
    let summary = sandbox.json(&format!("{job} --out out --threads 2"));
    let events = ["step of 0.5 MW at a", "step of 0.5 MW at b", "trip of a.d", "storm: trip of a – b", "both"];
    assert_eq!(texts(&summary["tests"], "event"), events.map(|event| [event; 3]).concat());
    assert_eq!(summary, sandbox.json(&format!("{job} --threads 1")));

    for result in
        summary["tests"].as_array().unwrap().iter().flat_map(|test| test["results"].as_array().unwrap()).step_by(3)
    {
        let arguments = result["command"].as_str().unwrap().strip_prefix("tieline ").unwrap();
        let output = sandbox.command(&format!("{arguments} --json")).current_dir(sandbox.path("out")).output().unwrap();
        let repeated: Value =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{arguments}: {output:?}"));
        assert_eq!(
            [&repeated["cost"], &repeated["requirements"]],
            [&result["cost"], &result["requirements"]],
            "{arguments}"
        );
    }
    let by_flags = sandbox.json(&format!(
        "simulate n.toml {PI} --rollouts 9 --seconds 8 --seed 5 --set load_step=[] --fault trip,unit=a.d,from=1"
    ));
    assert_eq!(by_flags["cost"], summary["tests"][6]["results"][1]["cost"]);

    let chosen =
        sandbox.json(&format!("assess n.toml {PI} --event both --event any-unit --set tolerate=[] --rollouts 1"));
    let lengths = [0, 1].map(|test| &chosen["tests"][test]["seconds"]);
    assert_eq!((texts(&chosen["tests"], "event"), lengths), (vec!["trip of a.d", "both"], [&json!(9.0), &json!(5.0)]));
    let added = with_pair("").json(&format!("assess n.toml {PI} --event any-step,size=-0.1,at=0 --load steps"));
    assert_eq!(
        (texts(&added["tests"], "event")[1], &added["tests"][1]["rollouts"]),
        ("step of -0.1 MW at b", &json!(1))
    );
}

#[test]
fn a_limit_holds_for_all_or_for_named_places_and_an_event_may_have_its_own() {
    let sandbox =
        with_pair("[[event]]\nname = 'up'\nload = 'steps'\nload_step = [{ microgrid = 'a', at = 1, size = 0.5 }]");
    let run = |flags: &str| sandbox.run(&format!("assess n.toml {PI} {flags} --out out --json"));
    let alone = sandbox.json(&format!("simulate n.toml {PI} --event up"));
    let [a, b] = ["a", "b"].map(|name| number(&alone["frequency"][name]["peak_frequency"]));
    let travel = number(&alone["units"]["a.d"]["travel"]);
    let between = a.midpoint(b);
    for (flags, code) in [
        (format!("--require peak_frequency={}", 1.001 * a.max(b)), 0),
        (format!("--require peak_frequency={}mHz", 999.0 * a.max(b)), 1),
        (format!("--require peak_frequency.a={between}"), i32::from(a > b)),
        (format!("--require peak_frequency={{'*'={between},a=2}}"), i32::from(b > a)),
        ("--require peak_frequency=0.001 --set event.up.require.peak_frequency=none --require rocof=9".into(), 0),
        ("--require peak_frequency=2 --set event.up.require.peak_frequency=0.001".into(), 1),
        (format!("--require travel.a.d={}", 1.001 * travel), 0),
        (format!("--require travel={{a=1e6,d={}}}", 0.999 * travel), 1),
        ("--require reserve_left=1%".into(), 0),
        ("--require reserve_left=99.9%".into(), 1),
        ("--require bytes_per_month=1kB".into(), 1),
    ] {
        assert_eq!(run(&flags).status.code(), Some(code), "{flags}");
    }
    run("--require rocof=9");
    assert_eq!([&banner(&sandbox)["alarming"], &banner(&sandbox)["uncertain"]], [false; 2]);
    run("");
    assert!(banner(&sandbox)["uncertain"] == true && sandbox.read("out/report.html").contains("no requirement"));
    sandbox.json(&format!("simulate n.toml {PI} --event up --set require.peak_frequency=0.001 --out out"));
    assert!(banner(&sandbox)["verdict"].as_str().unwrap().starts_with("The test breaks a requirement"));
    assert!(
        sandbox.streams("analyze n.toml --gain pi:0.05,0.1 --no-margins --set require.rocof=1")[0]
            .contains("leaves out the network's events and requirements")
    );
}

#[test]
fn the_delay_margin_is_the_longest_delay_under_which_analyze_finds_the_loop_stable() {
    let sandbox = with_pair("");
    let flags = "n.toml --gain pi:0.2,0.5 --set limits=false";
    for (key, fault) in [("delay_margin", "delay,on=actuators"), ("delay_margin.b", "delay,on=actuators,agent=b")] {
        let failed = sandbox.json_with_code(&format!("assess {flags} --rollouts 1 --require {key}=8"), 1);
        let margin = number(&failed["tests"][0]["results"][0]["worst"]["delay_margin"]);
        let is_stable = |seconds: f64| {
            sandbox.json(&format!("analyze {flags} --no-margins --max-delay 0 --fault {fault},seconds={seconds:.1}"))["stable"]
                == true
        };
        assert!(is_stable(margin) && !is_stable(margin + 0.1), "{key}: {margin}");
        sandbox.json(&format!("assess {flags} --rollouts 1 --require {key}={margin}"));
    }
}

#[test]
fn a_gain_that_grows_too_slowly_for_the_test_does_not_pass() {
    let sandbox = with_pair("");
    let summary = sandbox
        .json(&format!("assess n.toml --gain pi:0,-0.001 {PI} --require peak_frequency=2 --seconds 10 --out out"));
    let slow = &summary["tests"][0]["results"][0];
    assert_eq!([&slow["passes"], &slow["ran_away"], &slow["requirements"][0]["met"]], [false, false, true]);
    assert_eq!(summary["passed"], json!(["pi:0.05,0.1"]));
    assert!(sandbox.read("out/report.html").contains("passed in 64 rollouts is failed in under 4.6 % of cases"));
}

#[test]
fn a_test_is_hopeless_only_if_it_fails_before_the_agc_can_act() {
    let sandbox = Sandbox::new();
    let job = "assess island --gain pi:0.1,0.03 --event 'trip of town.d1' --rollouts 8 --seconds 20";
    let summary = sandbox.json_with_code(job, 1);
    assert!(
        summary["tests"][0]["hopeless"] == true
            && (0.22..0.26).contains(&number(&summary["controllers"][0]["worst"]["peak_frequency"]))
    );
    assert_eq!(
        sandbox.json_with_code(&format!("{job} --set control_period=0.1 --set communication.sensors.every=1"), 1)["tests"]
            [0]["hopeless"],
        false
    );
}

#[test]
fn the_data_plan_has_each_site_and_link_and_may_count_the_whole_exchange() {
    let sandbox =
        with_pair("communication = { protocol = 'dnp3', transport = 'tcp', every = 5, sensors = { every = 10 } }");
    let [plain, whole] = [false, true].map(|whole| {
        sandbox.json(&format!("simulate n.toml {PI} --set communication.whole_exchange={whole} --out out"))
    });
    assert_eq!(plain["messages"], whole["messages"]);
    // TCP's frame adds 58 bytes to DNP3's 44 for four values, its 27 for one, and its 18 for a poll. An acknowledgement has 64.
    for (summary, state, command) in [(&plain, 102.0, 85.0), (&whole, 102.0 + 76.0 + 64.0, 85.0 + 85.0 + 64.0)] {
        let (plan, month) = (&summary["data_plan"], 2_592_000.0);
        assert_close(number(&plan["links"]["a ↔ b"]), month * 4.0 * state, 1e-12);
        assert_close(number(&plan["sites"]["b"]["bytes_per_month"]), month * (5.0 * state + command), 1e-12);
    }
    assert_eq!(sandbox.table("out/data-plan.csv").texts("name"), ["a", "b", "a ↔ b"]);
    let unlinked = &sandbox.streams(&format!("simulate n.toml {PI} --set communication.links=none"))[0];
    assert!(unlinked.contains("Traffic of instruments  374 B/s") && !unlinked.contains(" 0 B/s"), "{unlinked}");
    sandbox.warns("check n.toml --set communication.protocol=goose", "GOOSE runs straight on `ethernet`");
}

#[test]
fn what_cannot_be_assessed_is_refused_with_its_cause() {
    let sandbox =
        with_pair("event = ['any-unit', { name = 'late', load_step = [{ microgrid = 'a', at = 30, size = 1 }] }]");
    for (flags, phrases) in [
        ("--event lat", ["no event `lat`", "`late`"]),
        ("--event any-units", ["no event `any-units`", "`any-unit`"]),
        ("--require peak_frequncy=1", ["unknown key", "`peak_frequency`"]),
        ("--require travel.a.dd=1", ["no unit `a.dd`", "`a.d`"]),
        ("--require rocof.c=1", ["no microgrid `c`", "a, b"]),
        ("--require rocof=1Hz", ["`rocof` cannot be", "Hz/s"]),
        ("--require reserve_left.b=1", ["needs a unit with a `reserve`", "leave it out"]),
        ("--set microgrid.a.unit.d.output=none", ["stands for no event", "`output`"]),
        ("--set event.late.size=1", ["`size` has no effect", "load_step"]),
        ("--set event=['any-line','any-line']", ["two events", "`name`"]),
        ("--seconds 20", ["`late` would end at 20 s", "--seconds"]),
        ("--event any-step --tolerate delay,seconds=500 --event late --event any-unit", ["20,004 tests", "20,000"]),
        ("--name a --name b", ["more names than gains", "--name"]),
    ] {
        sandbox.refuses(&format!("assess n.toml {PI} {flags}"), &phrases);
    }
    sandbox.refuses("assess n.toml", &["needs a controller"]);
    sandbox.refuses("assess mixed --gain pi --gain lqr", &["`lqr` needs more links"]);
    sandbox.refuses("assess platoon --gain start --require rocof=1", &["needs a frequency"]);
    sandbox.refuses(&format!("simulate n.toml {PI} --condition 1"), &["no condition 1"]);
    sandbox.refuses("simulate island --gain start --event any-unit", &["stands for 6 events", "trip of town.d1"]);
}

#[test]
fn a_runaway_does_not_stretch_the_axis_of_contingency_and_a_comparison_has_the_nadir() {
    let sandbox = Sandbox::new();
    sandbox.json("contingency island --gain pi:0.1,0.3 --rollouts 1 --seconds 100 --set limits=false --out out");
    let page = banner(&sandbox);
    let series = page["opening"]["charts"][0]["series"].as_array().unwrap();
    let reach =
        most(series.iter().flat_map(|series| series["points"].as_array().unwrap()).map(|point| number(&point[0])));
    assert!(reach <= 1200.0 && most(sandbox.table("out/contingency.csv").numbers("damage")) > 12.0, "{reach}");

    let runs = [1, 2]
        .map(|seed| sandbox.json(&format!("simulate two-area --gain start --seconds 3 --seed {seed} --out run{seed}")));
    let report = &sandbox.streams("report run1 run2 --out both")[0];
    let nadir = runs[1]["frequency"].as_object().unwrap().values().map(|own| number(&own["nadir"])).fold(0.0, f64::min);
    assert!(
        report.contains("unlike seeds (1, 2)") && sandbox.read("both/comparison.csv").contains(&format!(",{nadir}\n"))
    );
    assert!(!sandbox.streams("report run1 ./run1 --out both")[0].contains("seeds"));
}

#[test]
#[ignore = "needs nats-server"]
fn workers_give_the_bytes_of_one_process() {
    let (sandbox, broker) = with_broker("");
    let _worker = Process::start(sandbox.command(&format!("worker {}", broker.flag())));
    let job = "assess island --gain pi:0.1,0.03 --gain start --rollouts 3 --seconds 15 --tolerate any-cut";
    sandbox.json_with_code(&format!("{job} --workers {} --out far", broker.flag()), 1);
    sandbox.json_with_code(&format!("{job} --out near"), 1);
    ["assessment.csv", "wear.csv", "data-plan.csv"]
        .iter()
        .for_each(|name| assert!(sandbox.read(&format!("far/{name}")) == sandbox.read(&format!("near/{name}"))));
}
