//! The habits of real exporters, each of which `samples/fmu/lag.c` takes on under a flag.

use std::env::consts::{ARCH, DLL_EXTENSION, OS};
use std::process::Command;

use serde_json::json;

use crate::fmu::{archive, fails};
use crate::support::*;

const JOB: &str = "simulate lag.toml --gain start --seconds 5 --rollouts 16";
const NETWORK: &str = "dt = 0.1\nload_step = [{ channel = 'd', at = 2, size = 1 }]\n[plant]\nfmu = 'lag.fmu'\noutputs = ['y']\n\
                       inputs = ['u']\ndisturbances = ['d']\nnoise_std = 0.1\nq = 1\nr = 1\nstart = 0.5";
const PARAMETERS: &str = "<Float64 name='a' valueReference='3' causality='parameter' start='0'><Dimension start='2'/>\
                          <Dimension valueReference='4'/></Float64>\
                          <UInt64 name='n' valueReference='4' causality='structuralParameter' start='2'/>\
                          <String name='label' valueReference='5' causality='parameter'><Start value=''/></String>";

fn library(habits: &str) -> Vec<u8> {
    let (sandbox, mut compiler) = (Sandbox::new(), Command::new(std::env::var("CC").unwrap_or("cc".into())));
    compiler.args(["-w", "-shared", "-fPIC", "-o"]).arg(sandbox.path("library")).arg(samples().join("fmu/lag.c"));
    compiler.args(habits.split_whitespace().map(|habit| format!("-D{habit}"))).arg("-lm");
    assert!(compiler.status().unwrap().success());
    std::fs::read(sandbox.path("library")).unwrap()
}

fn with_library(habits: &str, library: &[u8]) -> Sandbox {
    let is_three = habits.contains("THREE");
    let variable = |(reference, name): (usize, &str)| {
        let attributes = format!(
            "name='{name}' valueReference='{reference}' causality='{}'",
            if name == "y" { "output" } else { "input" }
        );
        if is_three {
            format!("<Float64 {attributes}/>")
        } else {
            format!("<ScalarVariable {attributes}><Real/></ScalarVariable>")
        }
    };
    let description = format!(
        "<fmiModelDescription fmiVersion='{}.0'><CoSimulation modelIdentifier='lag' {}/><ModelVariables>{}{}</ModelVariables></fmiModelDescription>",
        if is_three { 3 } else { 2 },
        if habits.contains("DECLARES") { "fixedInternalStepSize='0.1'" } else { "" },
        String::from_iter(["u", "d", "y"].into_iter().enumerate().map(variable)),
        if is_three { PARAMETERS } else { "" },
    );
    let (sandbox, binary) =
        (Sandbox::new(), format!("binaries/{ARCH}-{}/lag.{DLL_EXTENSION}", OS.replace("macos", "darwin")));
    sandbox
        .write("lag.toml", NETWORK)
        .write("lag.fmu", archive(&[("modelDescription.xml", description.as_bytes()), (&binary, library)]));
    sandbox
}

fn with_habits(habits: &str) -> Sandbox {
    with_library(habits, &library(habits))
}

#[test]
fn a_broken_reset_and_a_line_on_the_standard_output_change_nothing() {
    let sound = with_habits("").json(JOB);
    assert_close(number(&sound["cost"]), 0.325, 2e-3);
    assert_eq!([with_habits("BAD_RESET").json(JOB), with_habits("PRINTS").json(JOB)], [sound.clone(), sound]);
}

#[test]
fn its_own_warnings_and_errors_are_shown() {
    let frozen = with_habits("FREEZE");
    let warning = "lag.fmu warns in tick 10: time 1 is not the one expected; no step was taken";
    assert!(frozen.warns(&format!("{JOB} --threads 1"), warning).contains("The results may be wrong"));
    assert!(!frozen.warns("check lag.toml", warning).contains("no fault"));
    fails(&with_habits("THREE QUIET"), JOB, &["the tank is empty"]);
}

#[test]
fn the_error_of_a_fixed_step_is_not_known() {
    for habits in ["THREE FIXED DECLARES", "FIXED"] {
        let sandbox = with_habits(habits);
        let step = if habits == "FIXED" { "--set dt=0.2" } else { "" };
        assert!(sandbox.warns(&format!("check lag.toml {step}"), "keeps to a fixed step").contains("not known"));
        assert_eq!(sandbox.json(&format!("check lag.toml {step}"))["trials"]["step_error"], json!(null));
    }
    with_habits("THREE FIXED DECLARES").warns(&format!("{JOB} --set dt=0.02"), "is no multiple of the fixed step");
    assert!(number(&with_habits("").json("check lag.toml")["trials"]["step_error"]) < 1e-12);
}

#[test]
fn a_crash_or_an_exit_ends_the_job_by_name_and_leaves_no_folder() {
    let whole = library("");
    for (sandbox, cause) in [
        (with_habits("EXITS"), "lag.fmu has ended the program by calling exit()"),
        (with_habits("CRASHES"), "lag.fmu has crashed with SIGSEGV"),
        (with_library("", &whole[..whole.len() / 3]), "lag.fmu"),
        (with_habits("PYTHON"), "it needs Python"),
    ] {
        let files = || std::fs::read_dir(sandbox.path("")).unwrap().count();
        let before = files();
        fails(&sandbox, &format!("{JOB} --threads 2 --out out"), &[cause]);
        assert_eq!(files(), before, "{cause}");
    }
}

#[test]
fn texts_matrices_and_structural_parameters_are_set() {
    let sandbox = with_habits("THREE");
    let job = "simulate lag.toml --gain zero --seconds 0.2 --out out --set plant.parameters=";
    for (parameters, first) in [("{a=[[1,2],[3,4]],label='tank'}", 1234.4), ("{a=[[1,2,3],[4,5,6]],n=3}", 123_456.0)] {
        let summary = sandbox.json(&format!("{job}{parameters}"));
        assert_eq!(sandbox.table("out/trajectory.csv").numbers("plant.y")[0], first);
        assert_eq!(sandbox.json("simulate out/network.toml --gain zero --seconds 0.2"), summary);
    }
    sandbox.refuses(&format!("{job}{{a=[[1,2],[3,4],[5,6]],n=3}}"), &["2 rows of 3 numbers"]);
}
