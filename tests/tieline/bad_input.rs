//! Bad input gets exit code 2, and a message with the place and the remedy.

use crate::support::*;

const GOOD: &str = "[[microgrid]]\nname = \"a\"\n[[microgrid]]\nname = \"b\"\n[[microgrid]]\nname = \"c\"\n[[line]]\nbetween = [\"a\", \"b\"]\n";

#[test]
fn a_mistake_in_a_network_file_is_shown_at_its_line() {
    let cases = [
        ("coeficient = 5", 9, "did you mean `coefficient`?"),
        ("coefficient = -5", 9, "above zero"),
        ("coefficient = nan", 9, "finite"),
        ("coefficient = 1e999", 9, "finite"),
        ("coefficient = \"5\"", 9, "the text \"5\""),
        ("coefficient = ", 9, "not valid TOML"),
        ("[[microgrid]]\nname = \"a\"", 10, "duplicate name `a`"),
        ("[[microgrid]]\ndroop = 1", 9, "no `name`"),
        ("[[microgrid]]\nname = \"d\"\nprofile = \"nuclear\"", 11, "unknown profile `nuclear`"),
        ("[[microgrid]]\nname = \"d\"\nstate_weights = [1, 2]", 11, "a list of 4 numbers"),
        ("[[line]]\nbetween = [\"a\", \"a\"]", 10, "self-loop"),
        ("[[line]]\nbetween = [\"a\", \"z\"]", 10, "unknown name `z`"),
        ("[[fault]]\nkind = \"cut\"\nbetween = [\"a\", \"c\"]", 11, "no link between `a` and `c`"),
        ("[[fault]]\nkind = \"cut\"\nfrom = 5\nuntil = 4", 12, "ends before"),
        ("[[fault]]\nkind = \"loss\"\nprobability = 1.5", 11, "from 0 to 1"),
        ("[[load_step]]\nmicrogrid = \"a\"\nat = -1\nsize = 1", 11, "zero or more"),
        ("[communication]\nlinks = \"most\"", 10, "\"lines\", \"full\""),
        ("[risk]\nbound = 1\nfraction = 0.5", 11, "more than one limit"),
    ];
    for (addition, line, phrase) in cases {
        let sandbox = Sandbox::new();
        sandbox
            .write("n.toml", format!("{GOOD}{addition}\n"))
            .refuses("check n.toml", &[&format!("n.toml:{line}:"), phrase, "help:"]);
    }
    Sandbox::new()
        .write("n.toml", format!("format = 2\n{GOOD}"))
        .refuses("check n.toml", &["n.toml:1:", "later release"]);
}

#[test]
fn a_mistake_in_a_flag_names_the_flag() {
    let cases = [
        ("check --fault cut,between=mg1:mg3", "no link between `mg1` and `mg3`"),
        ("check --fault cutt", "did you mean `cut`?"),
        ("check --fault cut,probability=0.1", "unknown key `probability`"),
        ("check --fault loss", "no `probability`"),
        ("check --fault delay,seconds=1e12", "at most 10000 ticks"),
        ("check --set dt=0", "--set dt=0"),
        ("check --set dt=inf", "finite"),
        ("check --set comunication.links=full", "did you mean `communication`?"),
        ("check --set microgrid.mg9.droop=1", "no entry `mg9`"),
        ("check --set dt", "KEY=VALUE"),
        ("check seven", "no network `seven`"),
        ("simulate --gain best", "no gain `best`"),
        ("simulate --gain start --seconds -1", "--seconds"),
        ("simulate --gain start --seconds nan", "--seconds"),
        ("simulate --gain start --warmup 20", "no tick to measure"),
        ("simulate --gain start --threads 0", "--threads"),
        ("learn --fault cut,on=coordination", "no agent answers"),
        ("solve --multiplier -1", "zero or more"),
        ("learn --set microgrid.*.load_std=0", "nothing to learn from"),
    ];
    let sandbox = Sandbox::new();
    cases.into_iter().for_each(|(arguments, phrase)| sandbox.refuses(arguments, &[phrase]));
}

#[test]
fn a_gain_that_does_not_fit_is_shown_at_its_line() {
    let cases = [
        (r#""c": {"z": [[0, 0, 0, 1]]}"#, "unknown name `z`"),
        (r#""c": {"c": [[0, 0, 1]]}"#, "wrong shape"),
        (r#""c": {"c": [0, 0, 0, 1]}"#, "wrong shape"),
        (r#""c": {"a": [[0, 0, 0, 1]]}"#, "no link from it"),
        (r#""c": {"c": [[0, 0, 0, null]]}"#, "finite number"),
        (r#""c": {"c": [[0, 0, 0, NaN]]}"#, "not valid JSON"),
        (r#""a": {}"#, "given twice"),
    ];
    let sandbox = Sandbox::new();
    for (row, phrase) in cases {
        sandbox
            .write("n.toml", GOOD)
            .write("g.json", format!("{{\"format\": 1, \"gain\": {{\n\"a\": {{}}, \"b\": {{}},\n{row}\n}}}}"));
        sandbox.refuses("analyze n.toml --gain g.json", &["g.json:3:", phrase, "help:"]);
    }
    sandbox.write("g.json", r#"{"gain": {"a": {}}}"#).refuses("check n.toml --gain g.json", &["no row for `b`"]);
}

#[test]
fn a_profile_beside_the_network_is_found_and_checked() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("grid")).unwrap();
    sandbox
        .write("grid/n.toml", "[[microgrid]]\nname = 'a'\nprofile = 'loud.toml'")
        .write("grid/loud.toml", "load_std = 20");
    let cost = |flags| number(&sandbox.json(&format!("analyze grid/n.toml --gain start {flags}"))["cost"]);
    assert_close(cost(""), 4.0 * cost("--set microgrid.a.load_std=10"), 1e-12);
    sandbox.write("grid/loud.toml", "\nload_std = -1").refuses("check grid/n.toml", &["loud.toml:2:"]);
}
