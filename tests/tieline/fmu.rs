//! An FMU as the plant. `samples/fmu/tanks.c` is built in both versions, and held to the linear model of its equations.

use std::env::consts::{ARCH, DLL_EXTENSION, OS};
use std::io::{Cursor, Write};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::processes::{Broker, Process, free_port, http, wait_until};
use crate::support::*;

const NETWORK: &str = include_str!("../samples/fmu/tanks-format-1.toml");
const FAULTS: &str = "--fault delay,seconds=0.4 --fault loss,probability=0.2,on=actuators --fault cut,from=3,until=5";
const DESCRIPTIONS: [&str; 2] =
    [include_str!("../samples/fmu/tanks-2.xml"), include_str!("../samples/fmu/tanks-3.xml")];

static LIBRARIES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    [2, 3].map(|version| {
        let (sandbox, mut compiler) = (Sandbox::new(), Command::new(std::env::var("CC").unwrap_or("cc".into())));
        compiler.args(["-shared", "-fPIC", "-O2", &format!("-DFMI={version}"), "-o"]).arg(sandbox.path("library"));
        assert!(compiler.arg(samples().join("fmu/tanks.c")).status().unwrap().success());
        std::fs::read(sandbox.path("library")).unwrap()
    })
});

pub fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, SimpleFileOptions::DEFAULT).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn fmu(version: usize, further: &[(&str, &[u8])]) -> Vec<u8> {
    let system = OS.replace("macos", "darwin");
    let platform = if version == 2 { format!("{system}64") } else { format!("{ARCH}-{system}") };
    let binary = format!("binaries/{platform}/tanks.{DLL_EXTENSION}");
    let own: [(&str, &[u8]); 3] = [
        ("modelDescription.xml", DESCRIPTIONS[version - 2].as_bytes()),
        (&binary, &LIBRARIES[version - 2]),
        ("resources/note.txt", b""),
    ];
    archive(&[&own, further].concat())
}

/// With the FMU's network in `tanks.toml`, and the same with its linear model in `model.toml`.
fn prepared(version: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    let (top, plant) = NETWORK.split_once("fmu =").unwrap();
    let top = top.replace("outputs", "states").replace("\"load[1]\"", "1");
    let matrices = "time = 'continuous'\na = [[-1, 0.5], [0.5, -1.5]]\nb = [[1, 0], [0, 1]]\nnoise_input = [[-1, 0], [0, -1]]\n\
                    state_names = ['x[1]', 'x[2]']\ninput_names = ['u[1]', 'u[2]']\nnoise_std";
    sandbox.write("model.toml", top + matrices + plant.split_once("noise_std").unwrap().1);
    sandbox.write("tanks.toml", NETWORK).write("tanks.fmu", fmu(version, &[]));
    sandbox
}

#[track_caller]
pub fn fails(sandbox: &Sandbox, arguments: &str, phrases: &[&str]) {
    let output = sandbox.run(arguments);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
    assert_eq!(sandbox.temporary_files(), 0);
}

#[test]
fn both_versions_follow_the_linear_model_under_faults_and_limits() {
    for version in [2, 3] {
        let sandbox = prepared(version);
        let flags = format!("--gain start --rollouts 40 {FAULTS} --set plant.control_limit=0.15");
        let [own, exact] =
            ["tanks", "model"].map(|name| sandbox.json(&format!("simulate {name}.toml {flags} --out {name}")));
        assert_figures(&own, &exact, &["cost", "itae"], 1e-8);
        assert_eq!([&own["messages"], &own["risk"], &own["stable"]], [&exact["messages"], &json!(null), &json!(null)]);
        let [own_rows, exact_rows] = ["tanks", "model"].map(|name| sandbox.table(&format!("{name}/trajectory.csv")));
        let frequency = own_rows.numbers("left.x[1]");
        assert!(frequency.iter().zip(exact_rows.numbers("left.x[1]")).all(|(own, exact)| (own - exact).abs() < 1e-9));
        assert_eq!(own_rows.numbers("load[2]"), exact_rows.numbers("w2"));
        assert_eq!(own_rows.numbers("left.u[1]").into_iter().fold(0.0, f64::max), 0.15);
        assert_eq!(number(&own["frequency"]["left"]["nadir"]), frequency.into_iter().fold(0.0, f64::min));
        assert_eq!(sandbox.json(&format!("simulate tanks.toml {flags} --threads 3")), own);
        assert_eq!(sandbox.temporary_files(), 0);
    }
}

#[test]
fn an_output_that_follows_an_input_at_once_shows_the_last_tick_and_the_operating_point_is_kept() {
    let sandbox = prepared(3);
    let plant =
        "fmu = 'tanks.fmu'\noutputs = ['net_load']\ninputs = ['u[1]']\nq = 1\nr = 1\nstart = -0.5\ny0 = -1\nu0 = 3";
    sandbox.write("n.toml", format!("[plant]\n{plant}")).json("simulate n.toml --gain start --seconds 0.3 --out n");
    let rows = sandbox.table("n/trajectory.csv");
    assert_eq!([rows.numbers("plant.net_load"), rows.numbers("plant.u[1]")], [[-3.0, -2.0, -2.5], [2.0, 2.5, 2.25]]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_reaches_the_optimum_of_the_model_under_a_bound_on_an_estimated_risk() {
    let sandbox = prepared(2);
    let bound = "--set risk.fraction=0.5";
    let learned = sandbox.json(&format!("run tanks.toml {bound} --budget 6000 --fault cut --out learned"));
    assert_eq!([&learned["noise_moments"], &learned["check"]["method"]], ["estimated", "rollouts"]);
    let (exact, best) =
        (sandbox.json("analyze model.toml --gain learned"), sandbox.json(&format!("solve model.toml {bound}")));
    assert_figures(&exact, &best, &["cost", "risk"], 0.01);
    assert_figures(&learned, &exact, &["cost", "risk"], 0.03);
    assert!(learned["margins"]["not_known"].is_string() && learned["test"]["impact"]["frequency"].is_object());
}

#[test]
fn the_other_jobs_that_simulate_agree_with_the_model_and_the_rest_say_what_they_lack() {
    let sandbox = prepared(3);
    let both =
        |job: &str| ["tanks", "model"].map(|name| sandbox.json(&job.replace("NETWORK", &format!("{name}.toml"))));
    let [own, exact] =
        both("sweep NETWORK --gain start --vary communication.every=1,3 --seeds 2 --seconds 30 --rollouts 2");
    assert_figures(&own["points"][1], &exact["points"][1], &["cost", "nadir"], 1e-8);
    let [own, exact] = both("contingency NETWORK --gain start --seconds 10 --rollouts 2");
    assert_eq!([&own["unknown"], &exact["unknown"]], [3, 0]);
    assert_figures(&own, &exact, &["cost"], 1e-8);
    sandbox.json("tune tanks.toml --seconds 60 --rollouts 8 --out tuned");
    assert_figures(
        &sandbox.json("analyze model.toml --gain tuned"),
        &sandbox.json("solve model.toml"),
        &["cost"],
        0.01,
    );
    let tolerant = sandbox.json("learn tanks.toml --tolerate delay,on=sensors,seconds=0.2 --budget 1500");
    let winner = sandbox.json("learn tanks.toml --beat start --seconds 10 --budget 14000");
    assert!(number(&winner["beat"]["worst_ratio"]) < 1.0, "{winner}");
    assert_eq!(tolerant["tolerance"]["conditions"][1]["stable"], true);
    for job in
        ["solve", "analyze --gain start", "design", "export", "theory", "contingency", "sweep", "simulate --gain lqr"]
    {
        sandbox.refuses(&format!("{job} tanks.toml"), &["needs a model", "`learn`"]);
    }
}

#[test]
fn check_finds_a_coarse_solver_and_instances_that_disturb_each_other() {
    let sandbox = prepared(2);
    let sound = sandbox.json("check tanks.toml");
    assert!(number(&sound["trials"]["step_error"]) < 1e-8 && sound["trials"]["warnings"] == json!([]), "{sound}");
    sandbox.warns("check tanks.toml --set plant.parameters.euler=true", "is too coarse");
    assert_eq!(sandbox.streams("check tanks.toml --set plant.parameters.euler=true --set plant.substeps=200")[1], "");
    for job in ["check", "simulate --gain start --seconds 2"] {
        let report =
            sandbox.warns(&format!("{job} tanks.toml --set plant.parameters.shares=true"), "disturb each other");
        assert!(report.contains("disturb each other"), "{report}");
    }
}

#[test]
fn noise_of_its_own_needs_the_seed() {
    let sandbox = prepared(3);
    let job = "learn tanks.toml --budget 1000 --set plant.noise_std=0 --set plant.parameters.noise=0.1";
    sandbox.refuses(job, &["the same rollout for every seed", "seed_parameter"]);
    assert_eq!(sandbox.json(&format!("{job} --set plant.seed_parameter=seed"))["stable"], true);
}

#[test]
fn a_failure_names_its_tick_and_cause_and_keeps_the_checkpoint() {
    for (version, cause) in
        [(2, "fmi2DoStep has reported an error: the tank has burst at 1.4 s"), (3, "the tank has burst")]
    {
        let sandbox = prepared(version);
        let job = "simulate tanks.toml --gain start --rollouts 30 --set plant.parameters.fault";
        fails(
            &sandbox,
            &format!("{job}.fail_at=1.3"),
            &["tanks.fmu has failed in tick 7 (at 1.4 s)", "seed 1:", cause],
        );
        fails(&sandbox, &format!("{job}.nan_at=1.3 --trajectories"), &["tick 7", "`right.x[2]` is NaN"]);
    }
    // Only the last check has rollouts that are so long.
    let sandbox = prepared(3);
    fails(
        &sandbox,
        "learn tanks.toml --budget 1500 --set plant.parameters.fault.fail_at=200 --out l",
        &["tick 1000", "--resume l"],
    );
    fails(&sandbox, "learn --resume l", &["tick 1000", "--resume l"]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn a_signal_removes_the_unpacked_folders_and_learning_goes_on_to_the_same_gain() {
    let (sandbox, job) = (prepared(2), "learn tanks.toml --budget 3000 --set risk.fraction=0.6 --checkpoint-every 0");
    for (job, has_begun) in
        [("simulate tanks.toml --gain start --seconds 1e7 --rollouts 8", ""), (job, "checkpoint-previous.bin")]
    {
        let mut process = Process::start(sandbox.command(&format!("{job} --out broken")));
        wait_until("a copy of the FMU", || {
            sandbox.temporary_files() > 0 && sandbox.path(&format!("broken/{has_begun}")).exists()
        });
        process.terminate();
        wait_until("the end", || !process.is_running());
        assert_eq!(sandbox.temporary_files(), 0);
    }
    sandbox.json(&format!("{job} --out whole"));
    sandbox.json(&format!("{job} --resume broken"));
    assert_eq!(sandbox.read("broken/gain.json"), sandbox.read("whole/gain.json"));
}

#[test]
fn an_output_folder_finds_its_fmu_and_says_if_that_has_changed() {
    let sandbox = prepared(2);
    let first = sandbox.json("simulate tanks.toml --gain start --out first");
    std::fs::rename(sandbox.path("tanks.fmu"), sandbox.path("first/tanks.fmu")).unwrap();
    assert_eq!(sandbox.json("simulate first/network.toml --gain start"), first);
    sandbox
        .write("first/tanks.fmu", fmu(3, &[]))
        .warns("check first/network.toml", "is not the FMU that this network was written with");
}

#[test]
fn bad_names_and_archives_are_refused() {
    let sandbox = prepared(2);
    for (setting, phrase) in [
        ("inputs=['u[1]','u[3]']", "nearest names that would do are `u[1]`, `u[2]`"),
        ("inputs=['x']", "its causality is output"),
        ("inputs=['load']", "`load[1]` is set twice"),
        ("parameters.pol=1", "`pole[1]`"),
        ("parameters.pole=[1,2,3]", "a list of 2 numbers"),
        ("a=1", "keep one of the two"),
        ("fmu=lost.fmu", "there is no file"),
    ] {
        sandbox.refuses(&format!("check tanks.toml --set plant.{setting}"), &[phrase]);
    }
    let described =
        |from: &str, to: &str| archive(&[("modelDescription.xml", DESCRIPTIONS[0].replace(from, to).as_bytes())]);
    let mut huge = fmu(2, &[("resources/last", b"small")]);
    let entry = huge.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    let mut understated = huge.clone();
    huge[entry + 24..entry + 28].copy_from_slice(&(2u32 << 30).to_le_bytes());
    understated[entry + 24] = 2;
    for (bytes, phrase) in [
        (fmu(2, &[("resources/../../escaped", b"")]), "leads out of its folder"),
        (fmu(2, &[("..\\escaped", b"")]), "leads out of its folder"),
        (fmu(2, &[("/escaped", b"")]), "leads out of its folder"),
        (huge, "limit of 1 GB"),
        (b"text".into(), "zip archive"),
        (archive(&[("other.xml", b"")]), "no modelDescription.xml"),
        (described("CoSimulation", "ModelExchange"), "no interface for co-simulation"),
        (described("\"2.0\"", "\"1.0\""), "FMI 1.0"),
    ] {
        sandbox.write("tanks.fmu", bytes).refuses("check tanks.toml", &[phrase]);
    }
    let foreign = archive(&[("modelDescription.xml", DESCRIPTIONS[0].as_bytes()), ("binaries/win32/tanks.dll", b"")]);
    for (bytes, phrase) in [(foreign, "it has binaries for win32"), (understated, "cannot be unpacked")] {
        fails(sandbox.write("tanks.fmu", bytes), "simulate tanks.toml --gain start", &[phrase]);
    }
}

#[test]
fn the_live_page_takes_a_load_step_and_tells_of_a_failure() {
    let (sandbox, port) = (prepared(3), free_port());
    let job = format!("watch tanks.toml --gain start --paused --port {port} --set plant.parameters.fault.fail_at=0.3");
    let _server = Process::start(sandbox.command(&job));
    let ask = |head: &str, body: &str| {
        let headers = format!(
            "Host: localhost\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {}",
            body.len()
        );
        http(port, &format!("{head} HTTP/1.1\r\n{headers}\r\n\r\n{body}")).unwrap_or_default()
    };
    wait_until("the page", || {
        ask("POST /api/action", r#"{"action":"load","agent":"right","size":1}"#).contains("200 OK")
    });
    (0..4).for_each(|_| _ = ask("POST /api/action", r#"{"action":"step"}"#));
    let state: serde_json::Value =
        serde_json::from_str(ask("GET /api/state", "").split_once("\r\n\r\n").unwrap().1).unwrap();
    assert!(state["notice"].as_str().unwrap().contains("has failed in tick 2"), "{state}");
    assert!(number(&state["run"]["history"][1]["frequency"][0][1]) < -0.1, "{state}");
}

#[test]
#[ignore = "needs nats-server"]
fn other_hosts_load_it_only_if_they_may() {
    let (sandbox, mut broker) = (prepared(2), Broker::new());
    broker.start(&sandbox, "");
    let start = |command: &str| Process::start(sandbox.command(&format!("{command} {}", broker.flag())));
    let job = format!("simulate tanks.toml --gain start --rollouts 40 --seconds 6 {FAULTS}");
    let sweep = format!("sweep tanks.toml --gain start --seconds 6 {}", broker.flag());
    let (local, on_workers) = (sandbox.json(&job), format!("{job} {} --workers", broker.flag()));

    let wary = start("worker --run wary");
    for job in [&on_workers, &sweep] {
        let output = sandbox.run(&format!("{job} --run wary"));
        assert!(
            !output.status.success()
                && String::from_utf8([output.stdout, output.stderr].concat()).unwrap().contains("--allow-fmu")
        );
    }
    wary.terminate();
    wary.ends_with(0);
    // A worker that may not load the FMU leaves the jobs to one that may.
    let (_wary, worker) = (start("worker"), start("worker --allow-fmu"));
    assert_eq!(sandbox.json(&on_workers)["cost"], local["cost"]);
    assert_eq!(sandbox.json(&sweep)["points"], sandbox.json("sweep tanks.toml --gain start --seconds 6")["points"]);
    let failed = sandbox.run(&format!("{on_workers} --set plant.parameters.fault.fail_at=1"));
    assert!(String::from_utf8_lossy(&failed.stderr).contains("the tank has burst"));
    worker.terminate();
    worker.ends_with(0);

    let coordinator = format!("node {} --coordinator --agents left,right {job}", broker.flag());
    let wary = start("node --grid");
    fails(&sandbox, &coordinator, &["--allow-fmu"]);
    wary.ends_with(1);
    let grid = start("node --grid --allow-fmu");
    assert_eq!(sandbox.json(&coordinator)["cost"], local["cost"]);
    grid.ends_with(0);
    fails(&sandbox, &format!("{job} {} --set plant.parameters.fault.fail_at=1", broker.flag()), &["tick 5", "burst"]);
}

#[test]
fn an_array_is_taken_by_its_indices_but_a_stored_job_keeps_the_order_of_the_file() {
    let sandbox = prepared(2);
    sandbox.write("tanks.toml", "[plant]\nfmu = 'tanks.fmu'\noutputs = ['x']\ninputs = ['u[1]']\ndisturbances = ['load[1]']\nnoise_std = 1\nq = [[1, 0], [0, 0]]\nr = 1");
    let cost = |network: &str| sandbox.json(&format!("simulate {network} --gain zero --seconds 5"))["cost"].clone();
    let [first, second] = ["tanks.toml", "tanks.toml --set plant.outputs=['x[2]','x[1]']"].map(cost);
    let mut lines = Vec::from_iter(DESCRIPTIONS[0].lines());
    lines.swap(4, 5);
    let library = format!("binaries/{}64/tanks.{DLL_EXTENSION}", OS.replace("macos", "darwin"));
    let description = lines.join("\n");
    sandbox.write(
        "tanks.fmu",
        archive(&[
            ("modelDescription.xml", description.as_bytes()),
            (&library, &LIBRARIES[0]),
            ("resources/note.txt", b""),
        ]),
    );
    sandbox.warns("simulate tanks.toml --gain zero --out new", "array_order = \"file\"");
    sandbox.write("old.toml", sandbox.read("new/network.toml").replace("array_order = \"index\"", ""));
    sandbox.warns(
        "simulate old.toml --gain zero --out again",
        "this stored network takes `x` in the order of the FMU's file",
    );
    assert!(first != second);
    assert_eq!(
        ["tanks.toml", "new/network.toml", "old.toml", "again/network.toml"].map(cost),
        [first.clone(), first, second.clone(), second]
    );
}
