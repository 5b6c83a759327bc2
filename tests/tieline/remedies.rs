//! The advice of a report can be followed, and then mends what it was given for.

use serde_json::Value;

use crate::support::*;

/// The first finding in the folder `out` that has these `words`, and the options of its remedy as flags.
fn finding(sandbox: &Sandbox, words: &str) -> Option<Vec<String>> {
    let page: Value = serde_json::from_str(&sandbox.read("out/page.json")).unwrap();
    let has_words = |finding: &&Value| finding["sentence"].as_str().unwrap().contains(words);
    let remedy = &page["judgement"].as_array().unwrap().iter().find(has_words)?["remedy"];
    let options = remedy["tolerate"].as_array().or(remedy["advice"]["options"].as_array()).into_iter().flatten();
    let flag = |option: &Value| {
        format!("--{} {}", option["name"].as_str().unwrap().replace('_', "-"), option["value"].as_str().unwrap_or(""))
    };
    Some(options.map(flag).collect())
}

/// Each case has a job, the words of its finding, and the job as a user would change it by the advice. The faults that
/// the advice wants tolerated are added as they stand.
fn follow(cases: &[(&str, &str, &str)]) {
    for (job, words, changed) in cases {
        let sandbox = Sandbox::new();
        sandbox.copy("margins", ".").copy("crossing", ".");
        sandbox.run(&format!("{job} --out out"));
        let advice = finding(&sandbox, words).unwrap_or_else(|| panic!("{job}: {}", sandbox.read("out/page.json")));
        let (whole, named): (Vec<_>, Vec<_>) = advice
            .into_iter()
            .partition(|flag| flag.starts_with("--set") || flag.starts_with("--tolerate") && !flag.ends_with(' '));
        let value = |job: &str, flag: &str| {
            job.split(flag.split(' ').next().unwrap()).nth(1).map(|rest| rest.split(" --").next().unwrap().to_string())
        };
        assert!(
            !whole.is_empty() && named.is_empty() || named.iter().any(|flag| value(job, flag) != value(changed, flag)),
            "{job}: {named:?}"
        );

        std::fs::rename(sandbox.path("out"), sandbox.path("first")).unwrap();
        sandbox.json(&format!("{changed} {} --out out", whole.join(" ")));
        assert_eq!(finding(&sandbox, words), None, "{changed} {whole:?}");
    }
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn each_job_names_a_way_to_a_gain_that_is_not_fragile() {
    follow(&[
        ("solve one-cut.toml", "is fragile", "solve one-cut.toml"),
        ("solve one-tick.toml --multiplier 0", "is fragile", "solve one-tick.toml"),
        ("solve mixed --fault loss,probability=0.5", "is fragile", "solve mixed --tolerate loss,probability=0.5"),
        (
            "solve needs-its-delay.toml --fault delay,on=actuators,seconds=0.3",
            "is fragile",
            "solve needs-its-delay.toml --tolerate delay,on=actuators,seconds=0.3",
        ),
        ("analyze one-tick.toml --gain optimal", "is fragile", "solve one-tick.toml"),
        ("design one-tick.toml --links 1", "is fragile", "design one-tick.toml --links 1"),
        ("design one-tick.toml --bytes-per-second 5000", "is fragile", "design one-tick.toml --links 1"),
        (
            "learn one-tick.toml --start optimal --budget 1500",
            "is fragile",
            "learn one-tick.toml --start optimal --budget 2500",
        ),
        (
            "learn one-tick.toml --method gdmax --iterations 300",
            "is fragile",
            "learn one-tick.toml --method sgdmax --budget 2500",
        ),
    ]);
}

#[test]
fn learning_that_fell_short_names_what_it_needs() {
    follow(&[
        ("learn plant.toml --budget 800", "It has a stable gain", "learn plant.toml --budget 30000"),
        ("learn plant.toml --budget 800", "It has a stable gain", "learn plant.toml --start first"),
        (
            "learn plant.toml --method gdmax --iterations 2",
            "It has a stable gain",
            "learn plant.toml --method gdmax --iterations 9000",
        ),
        (
            "learn plant.toml --method gdmax --step 100",
            "diverged",
            "learn plant.toml --method gdmax --step 1e-3 --iterations 50",
        ),
        (
            "learn plant.toml --estimator one-point --step 10 --budget 2000",
            "diverged",
            "learn plant.toml --estimator one-point --step 1e-5 --radius 0.1 --budget 2000",
        ),
        (
            "learn plant.toml --method live --seconds 600 --max-dither 0",
            "no better gain",
            "learn plant.toml --method live --seconds 600 --max-dither 1",
        ),
        (
            "learn plant.toml --method live --seconds 600 --alarm x1=0.3",
            "no better gain",
            "learn plant.toml --method live --seconds 600 --alarm x1=9",
        ),
        (
            "learn limited --method live --seconds 1200 --no-margins",
            "no better gain",
            "learn limited --budget 900 --no-margins",
        ),
        ("design plant.toml", "The cost falls", "design plant.toml --within 1"),
    ]);
}
