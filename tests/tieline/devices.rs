//! Real agents and the emulator, as processes on loopback. No test here depends on how punctual they are.
//! `.ci/modbus.py` tries the agents on another Modbus server, and under failures.

use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::Value;

use crate::processes::Process;
use crate::support::*;

/// Writes `site.toml`, with ports that no other test has and that the system does not hand out.
fn write_site(sandbox: &Sandbox, network: &str) -> String {
    static SITES: AtomicU32 = AtomicU32::new(0);
    let port = 20_000 + 100 * (std::process::id() % 100) + 10 * SITES.fetch_add(1, Ordering::Relaxed);
    let [site, _] = sandbox.streams(&format!("generate site {network} --port {port}"));
    sandbox.write("site.toml", &site);
    site
}

/// Returns the emulator's summary. The `shared` flags go to all processes.
fn emulate(sandbox: &Sandbox, shared: &str, names: &[&str], of_agents: &str, of_emulator: &str) -> Value {
    write_site(sandbox, shared.split(' ').next().unwrap());
    let start =
        |name| Process::start(sandbox.command(&format!("agent {shared} --site site.toml --name {name} {of_agents}")));
    let _agents = Vec::from_iter(names.iter().map(start));
    sandbox.json(&format!("emulate {shared} --site site.toml --out real {of_emulator}"))
}

/// The rows of an agent's log up to its first one without control, as numbers from the first signal on.
fn controlled_rows(sandbox: &Sandbox, name: &str) -> Vec<Vec<f64>> {
    let log = sandbox.read(&format!("agent-logs/agent-{name}.csv"));
    let rows = log.lines().skip(2).take_while(|line| line.contains(",controlling,1,"));
    rows.map(|line| line.split(',').skip(3).map(|cell| cell.parse().unwrap()).collect()).collect()
}

const VALLEY: [&str; 3] = ["works", "dam", "village"];

#[test]
fn agents_run_their_gain_on_the_emulated_plant_and_the_prediction_is_that_of_simulate() {
    let (sandbox, network) = (Sandbox::new(), "valley --set load_step.1.at=0.5");
    let (gain, fault) = ("--gain pi:0.1,0.05", "--fault cut,between=works:dam,from=1");
    let real = emulate(&sandbox, network, &VALLEY, &format!("{gain} {fault}"), "--load steps --seconds 4");

    // The bias of `works` is 1 / area_gain + 1 / droop. The agent may have taken over with a lasting offset.
    let (rows, mut integral) = (controlled_rows(&sandbox, "works"), 0.0);
    let offsets = Vec::from_iter(rows.iter().map(|row| {
        let ace = 21.0 * row[0] + row[2];
        let offset = row[3] + 0.1 * ace + 0.05 * integral;
        integral += 0.1 * ace;
        offset
    }));
    assert!(offsets.iter().all(|offset| (offset - offsets[0]).abs() < 1e-12), "{offsets:?}");
    let applied = sandbox.table("real/trajectory.csv").numbers("works.control");
    let is_applied = |row: &Vec<f64>| row[3] != 0.0 && applied.contains(&f64::from(row[3] as f32));
    assert!(rows.iter().any(is_applied));

    let as_real =
        "--set controller.integrator=sampled --set communication.protocol=agent --set communication.transport=udp";
    let simulated = sandbox.json(&format!("simulate {network} {gain} {fault} {as_real} --load steps --seconds 4"));
    assert_eq!(real["prediction"]["cost"], simulated["cost"]);
    assert_eq!(real["prediction"]["messages"]["state"], simulated["messages"]["state"]);
    let state = &real["messages"]["state"];
    assert!(number(&state["dropped_cut"]) > 0.0 && number(&state["delivered"]) > 0.0, "{state}");
    let key = &sandbox.read("site.toml").split("key = \"").nth(1).unwrap()[..64].to_string();
    for entry in ["real", "agent-logs"].into_iter().flat_map(|folder| std::fs::read_dir(sandbox.path(folder)).unwrap())
    {
        assert!(!std::fs::read_to_string(entry.unwrap().path()).unwrap().contains(key));
    }
}

#[test]
fn inverters_run_a_consensus_controller_and_one_rests_while_it_is_off_the_grid() {
    let (sandbox, names) = (Sandbox::new(), ["dg1", "dg2", "dg3", "dg4"]);
    let network = "four-dg --set dt=0.02 --set gain.dapi.from=0 --set trip=[{unit='dg4',from=1}]";
    let real = emulate(&sandbox, network, &names, "--gain dapi", "--seconds 3");
    assert!(real["predicted_rms_frequency"].is_number(), "{real}");
    let messages = sandbox.table("real/messages.csv");
    let sent = |name| messages.texts("from").iter().zip(messages.numbers("sent")).find(|row| *row.0 == name).unwrap().1;
    assert!(sent("dg4") < sent("dg1"));
    assert!(controlled_rows(&sandbox, "dg1").iter().any(|row| row[4] != 0.0 && row[5] != 0.0));
}

#[test]
fn agents_with_different_gains_get_no_prediction_and_no_green_banner() {
    let sandbox = Sandbox::new();
    write_site(&sandbox, "two-area");
    let names = Vec::from_iter(
        sandbox.read("site.toml").split("name = \"").skip(1).map(|rest| rest.split('"').next().unwrap().to_string()),
    );
    let start = |(name, gain)| {
        Process::start(sandbox.command(&format!("agent two-area --site site.toml --name {name} --gain {gain}")))
    };
    let agents = Vec::from_iter(names.iter().zip(["zero", "pi:0,0.1"]).map(start));
    let real = sandbox.json("emulate two-area --site site.toml --seconds 0.5 --out real");
    assert!(real["prediction"].is_null() && real["stable"].is_null(), "{real}");
    assert!(sandbox.read("real/report.html").contains("the agents run different gains"));
    agents.into_iter().for_each(|agent| {
        agent.terminate();
        assert!(agent.ends_with(0)[0].contains("Log: "));
    });
    assert_eq!(sandbox.run("emulate two-area --site site.toml --wait 0.1").status.code(), Some(1));
}

#[test]
fn a_bad_site_is_refused_with_its_cause_and_never_shows_its_key() {
    let sandbox = Sandbox::new();
    let site = sandbox.read("site-format-1.toml");
    let key = &site.split("key = \"").nth(1).unwrap()[..64];
    for (from, to, flags, cause) in [
        ("key =", "Key =", "", "unknown key `Key`"),
        ("key = \"", "key = \"0", "", "64 hexadecimal digits"),
        ("key = \"", "key = ", "", "not valid TOML"),
        ("format = 1", "format = 2", "", "newer than format 1"),
        ("name = \"dam\"", "name = \"works\"", "", "listed twice"),
        (":15022", ":15020", "", "two agents have this address"),
        ("heartbeat = 2", "heartbeat = 1", "", "holding register 1"),
        ("tie_flow = {", "tieflow = {", "", "did you mean `tie_flow`"),
        ("safe = 0.0", "range = [1, 2]", "", "outside its range"),
        ("safe = 0.0", "table = \"input\"", "", "cannot be `input`"),
        ("scale = 1.0", "scale = 0", "", "other than zero"),
        ("127.0.0.1:15021", "192.0.2.1:502", "--write", "a range for each command"),
    ] {
        sandbox.write("bad.toml", site.replacen(from, to, 1));
        let ended = sandbox.run(format!("agent valley --site bad.toml --gain zero --name works {flags}").trim());
        let error = String::from_utf8_lossy(&ended.stderr);
        assert!(
            ended.status.code() == Some(2) && error.contains(cause) && !error.contains(&key[20..36]),
            "{to}: {error}"
        );
    }
    sandbox.refuses("agent valley --site site-format-1.toml --gain zero --name vilage", &["did you mean `village`"]);
    assert_ne!(write_site(&sandbox, "valley").lines().nth(4), write_site(&sandbox, "valley").lines().nth(4));
    let [compose, _] = sandbox.streams("generate compose valley --site site-format-1.toml --gain optimal");
    assert!(compose.matches("command: [agent,").count() == 3 && !compose.contains(key));
}

/// The logs are cut from a simulation, so the model must be the one that the whole trajectory gives.
#[test]
fn identify_joins_the_logs_of_the_agents() {
    let sandbox = Sandbox::new();
    sandbox.json("simulate valley --set limits=false --gain pi:0,0.02 --dither --seconds 300 --out whole");
    let (whole, text) = (sandbox.table("whole/trajectory.csv"), sandbox.read("whole/trajectory.csv"));
    std::fs::create_dir(sandbox.path("logs")).unwrap();
    for name in VALLEY {
        let is_logged = |heading: &&str| heading.starts_with(name) && !heading.ends_with("ace_integral");
        let headings = Vec::from_iter(text.lines().next().unwrap().split(',').filter(is_logged));
        let columns = Vec::from_iter(headings.iter().map(|heading| whole.texts(heading)));
        let row = |row: usize| {
            let cells = Vec::from_iter(columns.iter().map(|column| column[row]));
            format!("{:.6},controlling,1,{}\n", 1.8e9 + 0.1 * row as f64, cells.join(","))
        };
        let rows = String::from_iter((0..columns[0].len()).map(row));
        let heading = format!("# tieline agent log, format 1\ntime,state,written,{}\n", headings.join(","));
        sandbox.write(
            &format!("logs/{name}.csv"),
            format!("{heading}5.0,holding,0,\n{rows}1900000000.0,controlling,1,0.1"),
        );
    }
    sandbox.write("whole.csv", text.replace("ace_integral", "unused"));
    let model = |logs: &str| {
        sandbox.run(&format!("identify {logs} --like valley --out fitted"));
        let cost = sandbox.json("solve fitted/network.toml --no-margins")["cost"].clone();
        std::fs::remove_dir_all(sandbox.path("fitted")).unwrap();
        number(&cost)
    };
    let expected = model("whole.csv");
    assert_close(model("logs"), expected, 1e-6);
    assert_close(model("logs/dam.csv logs/village.csv logs/works.csv"), expected, 1e-6);
    assert!(String::from_utf8_lossy(&sandbox.run("identify logs --like valley").stderr).contains("cut short"));
    sandbox.refuses("identify logs/dam.csv --like valley", &["works.frequency"]);
    sandbox.copy("agent-logs-format-1", "stored").refuses("identify stored --like valley", &["too few complete rows"]);
}
