//! `export --code c`: the code compiles without a warning, and does what the simulator's agents do.

use std::process::Command;

use crate::support::*;

/// Compiles and runs each agent's test in the folder `out`, and returns whether each has passed.
fn run_tests(sandbox: &Sandbox) -> Vec<bool> {
    let names =
        std::fs::read_dir(sandbox.path("out")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let run = |agent: String| {
        let flags = "-std=c99 -pedantic -Wall -Wextra -Werror -o test";
        let mut compiler = Command::new("cc");
        compiler.args(flags.split(' ')).args([format!("{agent}.c"), format!("{agent}_test.c")]);
        let compiled = compiler.current_dir(sandbox.path("out")).output().unwrap();
        assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));
        Command::new(sandbox.path("out/test")).output().unwrap().status.success()
    };
    names.filter_map(|name| Some(name.strip_suffix("_test.c")?.to_string())).map(run).collect()
}

#[test]
fn every_kind_of_controller_is_repeated() {
    let late = "--set fault=[{kind='delay',seconds=0.02,jitter=0.02}] --set communication.hold_for=0.01";
    for (agents, job) in [
        (3, "valley --gain optimal --set controller.anti_windup=2".into()),
        (3, "valley --gain pid:0.1,0.05,0.02 --set controller.anti_windup=1 --set control_period=0.5".into()),
        (3, "valley --gain optimal --set communication.every=2 --set communication.bits=32".into()),
        (
            3,
            "valley --gain dapi:5,1 --set communication.on_change=0.2 --set fault=[{kind='duplicate',probability=0.3}]"
                .into(),
        ),
        (4, format!("four-dg --gain pinned --set communication.delay_own=true {late}")),
        (4, "four-dg --gain dapi --set gain.dapi.until=2".to_string()),
    ] {
        let sandbox = Sandbox::new();
        sandbox.json(&format!("export {job} --code c --out out"));
        assert_eq!(run_tests(&sandbox), vec![true; agents], "{job}");
    }
}

#[test]
fn the_vectors_notice_code_without_its_anti_windup_or_that_keeps_a_lost_message() {
    for (right, wrong) in [("+= share *", "+= 0 * share *"), ("> HOLD_FOR)", "> HOLD_FOR + 1)")] {
        let sandbox = Sandbox::new();
        sandbox.json("export valley --gain optimal --set controller.anti_windup=2 --code c --out out");
        sandbox.write("out/agent_village.c", sandbox.read("out/agent_village.c").replace(right, wrong));
        assert_eq!(run_tests(&sandbox).into_iter().filter(|&has_passed| !has_passed).count(), 1, "{wrong}");
    }
}

#[test]
fn names_stay_harmless_and_an_agent_may_lack_a_command() {
    let sandbox = Sandbox::new();
    let network = r#"
        [plant]
        time = "discrete"
        a = [[0.9, 0.1], [0.0, 0.8]]
        b = [[1.0], [0.0]]
        q = [[1, 0], [0, 1]]
        r = [[1]]
        noise_std = [1, 1]
        state_names = ["x */ #error", "??/"]
        [[agent]]
        name = '*/ int main; /* | <b> \'
        states = [1]
        inputs = [1]
        [[agent]]
        name = "int"
        states = [2]
        inputs = []
    "#;
    sandbox
        .write("odd.toml", network)
        .json("export odd.toml --gain optimal --set communication.links=full --code c --out out");
    assert_eq!(run_tests(&sandbox), [true; 2]);
    assert!(!sandbox.read("out/agent_1.md").contains("<b>"));
    sandbox.refuses("export valley --code c --set communication.bits=16", &["16 bits"]);
}
