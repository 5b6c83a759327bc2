//! Users' own grids and files, in and out.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::plants::assert_saadat_settles;
use crate::real_files::imported;
use crate::support::*;

#[test]
fn saadats_areas_per_unit_and_with_governors_settle_where_the_book_says() {
    assert_saadat_settles("saadat");
    let cost = |network: &str| number(&Sandbox::new().json(&format!("analyze {network} --gain start"))["cost"]);
    assert_close(cost("saadat --set microgrid.*.governor_time=1e-6"), cost("saadat.toml"), 1e-4);
    assert!(cost("saadat") > 1.05 * cost("saadat.toml"));
}

#[test]
fn limits_bind_and_there_learning_beats_the_linear_optimum() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("solve limited")["ignores_limits"], true);
    sandbox.json("learn limited --budget 15000 --out learned");
    let cost = |gain| {
        number(
            &sandbox.json(&format!(
                "simulate limited --gain {gain} --load noise --rollouts 64 --seconds 300 --warmup 50 --out out"
            ))["cost"],
        )
    };
    assert!(cost("learned") < 0.9 * cost("optimal"));
    let control = sandbox.table("out/trajectory.csv").numbers("mg2.control");
    assert_close(control.windows(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f64::max), 0.1, 1e-12);
    sandbox.json("simulate limited --gain start --set load_step.1.size=100 --seconds 60 --out out");
    assert_eq!(sandbox.table("out/trajectory.csv").numbers("mg2.control").into_iter().fold(0.0, f64::max), 15.0);
}

#[test]
fn tables_as_people_save_them_give_the_same_network() {
    let sandbox = Sandbox::new();
    let clean = imported(&sandbox, "microgrids.csv lines.csv loads.csv");
    assert!(clean.contains("Süd 2") && clean.contains("812.5") && clean.contains("size = -55.5"), "{clean}");
    let semicolons = |text: &str| text.replace(',', ";").replace('.', ",");
    type Form<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let forms: [Form; 6] = [
        &|text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        &|text| {
            "\u{feff}".encode_utf16().chain(text.replace(',', "\t").encode_utf16()).flat_map(u16::to_le_bytes).collect()
        },
        &|text| semicolons(text).chars().map(|letter| letter as u8).collect(),
        &|text| format!("Our grid\n\n{}\n\n", text.replace('\n', "\n,,\n")).into(),
        &|text| {
            text.split_once('\n')
                .map(|(headings, rest)| format!(" {} \n{rest}", headings.to_uppercase().replace(',', " , ")))
                .unwrap()
                .into()
        },
        &|text| text.replace("2025-03-14T", "14 Mar 2025 ").replace(",20,", ",20.0,").into(),
    ];
    for form in forms {
        ["microgrids", "lines", "loads"]
            .iter()
            .for_each(|name| _ = sandbox.write(&format!("{name}.txt"), form(&sandbox.read(&format!("{name}.csv")))));
        assert_eq!(imported(&sandbox, "microgrids.txt lines.txt loads.txt"), clean);
    }
    sandbox.write("n.toml", clean).json("simulate n.toml --gain start --load steps --out out");
    assert_eq!(sandbox.table("out/trajectory.csv").numbers("Süd 2.load")[19..=20], [0.0, 40.0]);
}

#[test]
fn what_is_ambiguous_is_refused_by_its_cause() {
    let cases = [
        ("from,to,coefficient\na,b,\"1,090\"\n", "decimal mark or set off thousands"),
        ("from,to,coefficient\na,b,812,5\n", "more cells than there are headings"),
        ("from,to,coeficient\na,b,5\n", "did you mean `coefficient`?"),
        ("from,to,coefficient (pu)\na,b,5\n", "unknown unit `pu`"),
        ("a,b,5\n", "no row of headings"),
        ("time,Nord\n01/02/2025 10:00,1\n02/02/2025 10:00,2\n", "day and month"),
        ("time,Nord\n45730.39,1\n45730.4,2\n", "serial number"),
        ("name,load_std\na,1\nTotal,1\n", "row of totals"),
        ("time,Nort\n0,1\n", "did you mean `Nord`?"),
    ];
    cases.iter().for_each(|(text, phrase)| {
        Sandbox::new().write("t.csv", text).refuses("import microgrids.csv t.csv", &["t.csv:", phrase])
    });
}

#[test]
fn exported_graphml_imports_as_the_same_grid() {
    let sandbox = Sandbox::new();
    sandbox
        .write("n.toml", sandbox.read("mixed-inline.toml").replace("mg1", "<a & \\\"b\\\">"))
        .json("export n.toml --out out");
    sandbox.write("again.toml", imported(&sandbox, "out/network.graphml"));
    assert_eq!(
        sandbox.json("analyze again.toml --gain start")["cost"],
        sandbox.json("analyze mixed --gain start")["cost"]
    );
    assert!(sandbox.read("out/network.dot").contains(r#""<a & \"b\">" -- "mg2""#));
}

#[test]
fn a_gain_with_the_wrong_sign_gets_a_hint() {
    let sandbox = Sandbox::new();
    let output =
        sandbox.write("n.toml", network(1, &[], "")).write("k.csv", "0, 0, 0, -0.2").run("analyze n.toml --gain k.csv");
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("u = −K x"));
}

#[test]
fn an_output_folder_repeats_its_run_and_rebuilds_its_page() {
    let sandbox = Sandbox::new();
    sandbox.write("loud.toml", "load_std = 30\ndroop_pu = 0.05\nbase_power = 2000\nfrequency = 50");
    let flags =
        "--gain six-gain.json --seed 5 --seconds 16 --set microgrid.mg2.profile=loud.toml --fault trace,file=trace.csv";
    sandbox.write("n.toml", network(6, &[(1, 2), (2, 3), (3, 4), (4, 5), (5, 6)], ""));
    sandbox.json(&format!("simulate n.toml {flags} --out first"));
    let run: serde_json::Value = serde_json::from_str(&sandbox.read("first/run.json")).unwrap();
    let arguments = run["arguments"].as_array().unwrap().iter().map(|argument| argument.as_str().unwrap());
    assert!(
        sandbox
            .command("")
            .args(arguments)
            .args(["--out", "../second"])
            .current_dir(sandbox.path("first"))
            .output()
            .unwrap()
            .status
            .success()
    );
    assert!(sandbox.read("first/trajectory.csv") == sandbox.read("second/trajectory.csv") && run["seed"] == 5);

    let page = sandbox.read("first/report.html");
    sandbox.write("first/report.html", "").json("report first");
    assert!(sandbox.read("first/report.html") == page);
    sandbox.json(&format!("report first {} --out both", samples().join("folder-1").display()));
    assert!(
        sandbox.table("both/comparison.csv").headings.len() == 3 && sandbox.read("both/report.html").contains("<svg")
    );
    assert!(sandbox.table("both/comparison.csv").texts("Figure").contains(&"State bytes a second in the test"));
    sandbox.json("export --plots first --out plots");
    assert!(sandbox.read("plots/2-frequency.svg").starts_with("<svg"));
}

#[test]
fn odd_networks_all_work() {
    let shapes: [(usize, &[_]); 4] =
        [(4, &[(1, 2), (3, 4)]), (1, &[]), (3, &[(1, 2), (2, 3), (3, 1)]), (2, &[(1, 2), (2, 1)])];
    let sandbox = Sandbox::new();
    for (size, lines) in shapes {
        let summary = sandbox.write("n.toml", network(size, lines, "")).json("run n.toml");
        assert_close(number(&summary["check"]["cost"]), number(&summary["optimal_cost"]), 0.02);
    }
    let doubled = sandbox.json("solve n.toml")["cost"].clone();
    assert_eq!(
        sandbox.write("n.toml", network(2, &[(1, 2)], "")).json("solve n.toml --set line.1.coefficient=2180")["cost"],
        doubled
    );
}

#[test]
fn limits_are_refused_and_a_closed_pipe_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("deep.toml", format!("a = {}", "[".repeat(100_000))).refuses("check deep.toml", &["not valid TOML"]);
    sandbox.write("deep.xml", "<a>".repeat(100_000)).refuses("import deep.xml", &["deep"]);
    sandbox
        .write("deep.json", "[".repeat(100_000) + &"]".repeat(100_000))
        .refuses("check --gain deep.json", &["nested"]);
    sandbox.write("big.toml", sandbox.run("generate chain --size 1100").stdout);
    sandbox.refuses("solve big.toml", &["up to 1000 states"]);
    sandbox.refuses("check big.toml --set communication.links=full", &["more than 1000000 links"]);
    sandbox.refuses("simulate big.toml --gain start --rollouts 100 --fault delay,seconds=1000", &["GB of memory"]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = sandbox.command("generate chain --size 5").stdout(writer).output().unwrap();
    assert!(
        output.status.code() == Some(1)
            && String::from_utf8_lossy(&output.stderr).contains("cannot write to standard output")
    );
}

#[test]
fn each_command_has_an_example_and_a_completion() {
    let sandbox = Sandbox::new();
    let text = |arguments: &str| String::from_utf8(sandbox.run(arguments).stdout).unwrap();
    let completions = text("completions fish");
    for command in "run learn simulate solve analyze paper theory contingency sweep node worker watch check generate import export report".split(' ') {
        assert!(text(&format!("help {command}")).contains(&format!("  tieline {command} ")) && completions.contains(command), "{command}");
    }
}

#[test]
fn a_numpy_matrix_is_read_in_any_real_type_and_order() {
    let cases: [(&str, &str, Vec<u8>); 6] = [
        ("<f8", "False", [1f64, -2.0, 0.0, 3.0].map(f64::to_le_bytes).concat()),
        (">f4", "True", [1f32, 0.0, -2.0, 3.0].map(f32::to_be_bytes).concat()),
        ("<f2", "False", [0x3c00u16, 0xc000, 0, 0x4200].map(u16::to_le_bytes).concat()),
        (">i8", "False", [1i64, -2, 0, 3].map(i64::to_be_bytes).concat()),
        ("<i2", "False", [1i16, -2, 0, 3].map(i16::to_le_bytes).concat()),
        ("|i1", "True", vec![1, 0, 0xfe, 3]),
    ];
    let sandbox = Sandbox::new();
    let write = |element: &str, by_columns: &str, data: &[u8]| {
        let header = format!("{{'descr': '{element}', 'fortran_order': {by_columns}, 'shape': (2, 2), }}\n");
        sandbox.write("a.npy", [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), data].concat())
    };
    sandbox.write("p.toml", crate::plants::plant("'a.npy'", "[[0], [1]]", "[[1, 0], [0, 1]]", ""));
    for (element, by_columns, data) in cases {
        write(element, by_columns, &data).json("check p.toml --out out");
        assert!(sandbox.read("out/network.toml").contains("a = [[1, -2], [0, 3]]"), "{element}");
    }
    write("<c8", "False", &[0; 32]).refuses("check p.toml", &["a.npy holds other things than finite real numbers"]);
    write("<f8", "False", &[0; 31]).refuses("check p.toml", &["shorter than its header says"]);
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_file_gives_a_result_or_an_error_and_never_a_panic(
        (file, command) in prop::sample::select(vec![
            ("mixed-inline.toml", "check"), ("tsiamis.toml", "check"), ("six-gain.json", "check --gain"), ("lines.csv", "import"),
            ("microgrids.csv", "import"), ("loads.csv", "import microgrids.csv"), ("grid.graphml", "import"), ("gain.npy", "check saadat.toml --gain"),
            ("trace.csv", "check --fault trace,file=trace.csv --gain start --out"),
        ]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, prop::sample::select(
            vec!["", "0", "-", "e308", "e-320", "nan", "\"", "[", "]", ",", ";", "\n", "é", "\0", "<", "=", "99999999999999999999"])), 1..4),
    ) {
        let sandbox = Sandbox::new();
        let mut bytes = std::fs::read(sandbox.path(file)).unwrap();
        for (at, length, text) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + length), text.bytes());
        }
        let output = sandbox.write(file, bytes).run(&format!("{command} {}", if command.ends_with("--out") { "out" } else { file }));
        prop_assert!(matches!(output.status.code(), Some(0 | 2)), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
