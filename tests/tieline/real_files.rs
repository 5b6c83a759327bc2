//! Files as people really have them give the result of a clean one, or a message that names the cause.

use serde_json::Value;

use crate::plants::plant;
use crate::support::*;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("files", ".");
    sandbox
}

pub fn imported(sandbox: &Sandbox, files: &str) -> String {
    sandbox.streams(&format!("import {files}"))[0].clone()
}

fn as_json(network: &str) -> Value {
    serde_json::to_value(network.parse::<toml::Table>().unwrap()).unwrap()
}

/// The network as it was understood.
fn resolved(sandbox: &Sandbox, arguments: &str) -> Value {
    sandbox.json(&format!("check {arguments} --out checked"));
    as_json(&sandbox.read("checked/network.toml"))
}

fn each(network: &Value, list: &str, key: &str) -> Vec<Value> {
    network[list].as_array().unwrap().iter().map(|table| table[key].clone()).collect()
}

#[test]
fn traces_in_every_form_drop_the_same_messages() {
    let sandbox = sandbox();
    let forms = [
        ("clock", "time,delay (ms)\n00:00,100\n00:02,N/A\n00:04,100\n"),
        ("stopwatch", "Time;Delay / ms\n59:58,0;100\n1:00:00,0;NaN\n1:00:02,0;100\n"),
        ("round-trip", "timestamp_us,rtt_ms\n1718000000000000,200\n1718000002000000,\n1718000004000000,200\n"),
    ];
    forms.iter().for_each(|(name, text)| _ = sandbox.write(&format!("trace-{name}.csv"), text));
    for name in
        ["clean", "unix-ms", "compact-dates", "latency", "third-column"].into_iter().chain(forms.map(|form| form.0))
    {
        let fault = format!("--fault trace,file=trace-{name}.csv");
        let summary = sandbox.json(&format!("simulate six --gain start --seconds 6 {fault}"));
        assert_eq!(summary["messages"]["state"]["dropped"], 200, "{name}");
        assert_eq!(resolved(&sandbox, &fault)["fault"][0]["events"].to_string(), r#"[[0,0.1],[2,"lost"],[4,0.1]]"#);
    }
    let trace = "check --fault trace,file=t.csv";
    sandbox.write("t.csv", "time,delay,jitter\n0,0.1,5\n").warns(trace, "`jitter` of");
    sandbox.write("t.csv", "time,delay,loss (%)\n0,0.1,5\n").refuses(trace, &["`5` under `loss (%)`"]);
    sandbox.write("t.csv", "time,rtt\n0,35\n").refuses(trace, &["`rtt (ms)`"]);
}

#[test]
fn the_output_of_ping_is_a_trace() {
    let sandbox = sandbox();
    let mac = "PING h (192.0.2.7): 56 data bytes\nRequest timeout for icmp_seq 0\n64 bytes from h: icmp_seq=1 ttl=9 time=50.0 ms\n";
    let windows =
        "\r\nPinging h with 32 bytes of data:\r\nRequest timed out.\r\nReply from h: bytes=32 time=50ms TTL=9\r\n";
    let stamped =
        "[100.3] 64 bytes from h: icmp_seq=65535 time=300 ms\n[101.1] 64 bytes from h: icmp_seq=1 time=100 ms\n";
    sandbox.write("ping-mac.txt", mac).write("ping-windows.txt", windows).write("ping-stamped.txt", stamped);
    sandbox.write("twice.txt", mac.repeat(2)).refuses("check --fault trace,file=twice.txt", &["several runs"]);
    let cases = [
        ("linux", r#"[[0,0.1],[1,0.099],[2,"lost"],[3,"lost"],[4,0.095],[5,0.09975],[6,"lost"]]"#),
        ("mac", r#"[[0,"lost"],[1,0.025]]"#),
        ("windows", r#"[[0,"lost"],[5,0.025]]"#),
        ("stamped", r#"[[0,0.15],[0.5,"lost"],[1,0.05]]"#),
    ];
    for (name, events) in cases {
        assert_eq!(
            resolved(&sandbox, &format!("--fault trace,file=ping-{name}.txt"))["fault"][0]["events"].to_string(),
            events
        );
    }
}

#[test]
fn loads_keep_their_times_through_intervals_gaps_and_a_change_of_the_clocks() {
    let sandbox = sandbox();
    let steps = |files: &str| {
        let network = as_json(&imported(&sandbox, files));
        ["at", "size"].map(|key| Value::from(each(&network, "load_step", key)).to_string())
    };
    assert_eq!(steps("lines-ab.csv loads-clock-change.csv"), ["[3600,7200,10800,3600,7200,10800]", "[5,2,-3,1,1,1]"]);
    assert_eq!(steps("lines-ab.csv loads-intervals.csv"), ["[0,1038600,0,900,1038600]", "[10,2,4,1,1]"]);
    assert_eq!(steps("book.xlsx"), ["[0,1800,900]", "[1.125,1.875,2.125]"]);
    sandbox.write("t.csv", "time,a\n00:00,1\n00:15,2\n").warns("import lines-ab.csv t.csv", "could be mm:ss");
    assert_eq!(steps("lines-ab.csv t.csv")[0], "[0,900]");
    let forms = [
        "MTU,a\n31/03/2024 01:45:00 (CET) - 31/03/2024 03:00:00 (CEST),1\n31/03/2024 03:00:00 - 31/03/2024 03:15:00,2",
        "Time (CET/CEST),a\n31.03.2024 01:45,1\n31.03.2024 03:00,2",
        ",a\n2024-06-10 10:00:00,1\n2024-06-10 10:15:00,2",
        "# Ours\n# timeMs,a\n0,1\n900000,2",
        "time,a\n23:45:00,1\n00:00:00,2",
    ];
    for text in forms {
        sandbox.write("t.csv", text);
        assert_eq!(steps("lines-ab.csv t.csv")[0], "[0,900]", "{text}");
    }
    sandbox
        .write("t.csv", "time,a\n2024-06-10 10:00,1\n2024-06-10 11:00Z,2")
        .refuses("import lines-ab.csv t.csv", &["zone"]);
    sandbox.refuses("import formula.xlsx", &["formula in row 2, column 2"]);
    sandbox.write("t.csv", "time (mm:ss),a_kw\n00:00,1000\n00:15,2000\n");
    assert_eq!(steps("lines-ab.csv t.csv"), ["[0,15]", "[1,1]"]);
}

#[test]
fn a_long_table_of_loads_stays_a_table_and_gives_its_loads() {
    let sandbox = sandbox();
    let load = |row: usize| (row * 37 % 101) as f64 / 8.0;
    let rows: String = (0..12_000).map(|row| format!("{},{},{}\n", row as f64 / 10.0, load(row), row / 100)).collect();
    let network = imported(sandbox.write("t.csv", format!("time,b,a\n{rows}")), "lines-ab.csv t.csv");
    assert!(network.len() < 20 * 12_000 && network.contains("[load_table]"));
    sandbox.write("n.toml", &network).json("simulate n.toml --gain start --load steps --seconds 1200 --out out");
    let trajectory = sandbox.table("out/trajectory.csv");
    assert!(trajectory.numbers("b.load") == Vec::from_iter((0..12_000).map(load)));
    assert_eq!(trajectory.numbers("a.load")[11_999], 119.0);
    assert!(sandbox.read("out/network.toml") == network);
    sandbox.write("n.toml", network.replace("\n0.2,", "\n0.2,,")).refuses("check n.toml", &["row 3 of the table"]);
    sandbox.write("t.csv", format!("time,a,b{}", "\n".repeat(4_000_000))).refuses("import t.csv", &["the limit is"]);
    assert_eq!(sandbox.json("simulate load-table-1.toml --gain start --load steps --seconds 3 --out out")["seed"], 1);
    assert_eq!(sandbox.table("out/trajectory.csv").numbers("south.load")[9..=10], [0.0, 40.5]);
}

#[test]
fn no_number_is_dropped_or_added_in_silence() {
    let sandbox = sandbox();
    sandbox.write("n.toml", network(1, &[], "noise = [{ kind = 'samples', values = 'samples-pandas.csv' }]"));
    let samples = || resolved(&sandbox, "n.toml")["noise"][0]["values"].to_string();
    assert_eq!(samples(), "[-8,2,6]");
    for (text, values) in [("0.0\n-8.0\n", "[0,-8]"), (",0\n0,-8.5\n1,2\n", "[-8.5,2]"), ("load\n0\n1.5\n", "[0,1.5]")]
    {
        sandbox.write("samples-pandas.csv", text);
        assert_eq!(samples(), values);
    }
    for first in ["1.2.3", "N/A", "12 MW"] {
        sandbox.write("samples-pandas.csv", format!("{first}\n1\n2\n")).refuses("check n.toml", &[first, ":1:"]);
    }
    sandbox.write("p.toml", plant("'a.csv'", "[[0], [1]]", "[[1, 0], [0, 1]]", ""));
    for (text, a) in [("0,1\n-0.5,0.5\n", "[[0,1],[-0.5,0.5]]"), ("0,1\n0.5,1.0\n0.0,0.5\n", "[[0.5,1],[0,0.5]]")] {
        assert_eq!(resolved(sandbox.write("a.csv", text), "p.toml")["plant"]["a"].to_string(), a);
    }
    sandbox.refuses("import lines-german.csv", &["1.090 is ambiguous"]);
}

#[test]
fn matrices_come_from_numpy_matlab_and_excel() {
    let sandbox = sandbox();
    let matrices = |a: &str, b: &str| {
        let plant = &resolved(sandbox.write("p.toml", plant(a, b, "[[1, 0], [0, 1]]", "")), "p.toml")["plant"];
        format!("{} {}", plant["a"], plant["b"])
    };
    for file in ["plant.npz", "plant.mat"] {
        assert_eq!(matrices(&format!("'{file}'"), &format!("'{file}'")), "[[1,-2],[0,3]] [[0],[1]]");
        sandbox.refuses(&format!("check --gain {file}"), &["none is called `K`", &format!("{file}:")]);
    }
    assert_eq!(matrices("'plant.mat:other'", "[[0], [1]]"), "[[0.5,-1],[0,1.5]] [[0],[1]]");
    if cfg!(target_arch = "x86_64") {
        assert_eq!(matrices("'plant.npz:other'", "[[0], [1]]"), "[[0.5,-1],[0,1.5]] [[0],[1]]");
    }
    assert_eq!(matrices("'book.xlsx'", "[[0], [1]]"), "[[1,-2],[0,3]] [[0],[1]]");
    sandbox.refuses("check --gain plant.mat:notes", &["plant.mat:notes is a structure, an object or text"]);
    sandbox.write("new.mat", format!("{:128}\0", "MATLAB 7.3 MAT-file")).refuses("check --gain new.mat", &["-v7"]);

    sandbox.json("export six --gain six-gain.json --out out");
    let cost = |gain| sandbox.json(&format!("analyze six --max-delay 0 --gain {gain}"))["cost"].take();
    assert_eq!(["out/model.mat", "out/model.npz:K"].map(cost), ["six-gain.json"; 2].map(cost));
    let grid = as_json(&imported(&sandbox, "grid.xlsx"));
    assert!(each(&grid, "microgrid", "name").len() == 2 && each(&grid, "line", "coefficient") == [500]);
}

#[test]
fn graphml_from_other_tools_gives_the_grid_that_was_drawn() {
    let sandbox = sandbox();
    let read = |file: &str, list, key| each(&as_json(&imported(&sandbox, file)), list, key);
    assert_eq!(read("both-ways.graphml", "line", "coefficient"), [500]);
    assert_eq!(read("drawn.graphml", "microgrid", "name"), ["farm", "school"]);
    assert_eq!(read("same-label.graphml", "microgrid", "name"), ["Depot-0", "Depot-1", "Port, east"]);
    sandbox.write("g.xml", sandbox.read("misspelt-key.graphml").replace("coeficient", "link"));
    assert!(!sandbox.warns("import g.xml", "`link` is not used").contains("links"));
    sandbox.refuses("import misspelt-key.graphml", &["coeficient", "did you mean `coefficient`?"]);
    sandbox
        .write("g.xml", sandbox.read("both-ways.graphml").replacen("500", "400", 1))
        .refuses("import g.xml", &["differ"]);
    sandbox
        .write("g.xml", sandbox.read("misspelt-key.graphml").replace("coeficient", "km"))
        .warns("import g.xml", "`km`");
}

#[test]
fn exported_graphml_keeps_every_line_and_link_with_one_edge_for_each_pair() {
    let sandbox = sandbox();
    let links = "communication.links = [['mg1', 'mg2'], ['mg1', 'mg3']]";
    sandbox.write("n.toml", network(3, &[(1, 2), (2, 1), (2, 3)], links)).json("export n.toml --out out");
    assert_eq!(sandbox.read("out/network.graphml").matches("<edge").count(), 3);
    sandbox.write("again.toml", imported(&sandbox, "out/network.graphml"));
    assert_eq!(sandbox.json("solve again.toml")["k"], sandbox.json("solve n.toml")["k"]);
}

#[test]
fn a_flag_can_give_any_name() {
    let sandbox = sandbox();
    let file = network(3, &[(1, 2), (2, 3)], "")
        .replace("mg1", "Port,east")
        .replace("mg2", "10.0.0.2:80")
        .replace("mg3", "Süd");
    sandbox.write("n.toml", file);
    let flags = "--fault cut,between=Port,east:10.0.0.2:80,until=3 --fault crash,agent=\"Port,east\",from=1 \
                 --fault partition,groups=Port,east/Su\u{308}d --set microgrid.10.0.0.2:80.load_std=7";
    let network = resolved(&sandbox, &format!("n.toml {flags}"));
    assert_eq!(network["microgrid"][1]["load_std"], 7);
    assert_eq!(
        sandbox.json("check checked/network.toml")["faults"].as_array().unwrap()[..],
        [
            "cut on Port,east ↔ 10.0.0.2:80 until 3 s",
            "crash of Port,east from 1 s",
            "partition into Port,east | Su\u{308}d | the rest"
        ]
    );
}

#[test]
fn names_that_look_alike_are_one_microgrid_or_are_named() {
    let sandbox = sandbox();
    let names = |files| each(&as_json(&imported(&sandbox, files)), "microgrid", "name");
    sandbox.write("t.csv", "from,to\nSüd,a\nSu\u{308}d,b\n");
    assert_eq!(names("t.csv"), ["Süd", "a", "b"]);
    sandbox.write("t.csv", "from,to\nNord,a\nnord,b\n").refuses("import t.csv", &["t.csv:3", "differ only in case"]);
    sandbox.write("t.csv", "name\nA\na\nPort (east)\n").write("l.csv", "time,a,A (kW),Port (east)\n0,1,2000,3\n");
    let network = as_json(&sandbox.warns("import t.csv l.csv", "differ only in case"));
    assert_eq!(each(&network, "load_step", "microgrid"), ["a", "A", "Port (east)"]);
    assert_eq!(each(&network, "load_step", "size"), [1, 2, 3]);
}

#[test]
fn no_damping_is_the_limit_of_little_damping() {
    let sandbox = sandbox();
    let cost =
        |arguments: &str| number(&sandbox.json(&format!("analyze {arguments} --gain start --max-delay 0"))["cost"]);
    assert_close(cost("saadat --set microgrid.*.damping_pu=0"), cost("saadat --set microgrid.*.damping_pu=1e-9"), 1e-7);
    sandbox.write("p.toml", "damping_pu = 0\ninertia = 5\nbase_power = 1000\nfrequency = 50");
    sandbox.write("n.toml", network(2, &[(1, 2)], "")).json("check n.toml --set microgrid.*.profile=p.toml --out out");
    assert_eq!(cost("out/network.toml"), cost("n.toml --set microgrid.*.profile=p.toml"));
}

#[test]
fn what_is_written_is_read_rightly_by_others() {
    let sandbox = sandbox();
    sandbox.json("sweep --gain start --vary load_step.1.size=-5,5 --seeds 1 --seconds 1 --rollouts 1 --out out");
    assert_eq!(sandbox.table("out/sweep.csv").texts("load_step.1.size"), ["-5", "5"]);

    sandbox.write("n.toml", network(1, &[], "").replace("mg1", "Süd")).json("export n.toml --out out");
    let text: Vec<u8> = "Süd.control".encode_utf16().flat_map(u16::to_le_bytes).collect();
    // The dimensions, an empty name, and the tag of the text.
    let element = [[1u32, 11, 1, 0, 17, 22].map(u32::to_le_bytes).concat(), text].concat();
    assert!(std::fs::read(sandbox.path("out/model.mat")).unwrap().windows(element.len()).any(|bytes| bytes == element));
}
