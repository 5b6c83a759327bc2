//! Every job crossed with every key and fault. Each job models a key, or warns or refuses, or the table in
//! `tests/samples/crossing/table.toml` says why the key is irrelevant to it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::support::*;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    /// Each job's command, in which `GAIN` stands for the network's gain.
    jobs: BTreeMap<String, String>,
    gains: BTreeMap<String, String>,
    reasons: BTreeMap<String, String>,
    /// The tables of keys that need an FMU or that only `assess` reads, each with the test module that uses them.
    elsewhere: BTreeMap<String, String>,
    rows: Vec<Row>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Row {
    keys: String,
    network: Option<String>,
    gain: Option<String>,
    /// The flags of both runs, and those of the second run alone.
    #[serde(default)]
    given: String,
    change: String,
    /// For some of the table's reasons, the jobs that the change leaves as they are.
    #[serde(default)]
    irrelevant: BTreeMap<String, String>,
}

fn table() -> Table {
    toml::from_str(&std::fs::read_to_string(samples().join("crossing/table.toml")).unwrap()).unwrap()
}

/// All that a job gives, but for the names and labels, which would only echo the change.
fn result(sandbox: &Sandbox, job: &str) -> Value {
    fn figures(value: &Value) -> Vec<Value> {
        match value {
            Value::Object(entries) => entries.values().flat_map(figures).collect(),
            Value::Array(entries) => entries.iter().flat_map(figures).collect(),
            Value::String(_) => Vec::new(),
            figure => vec![figure.clone()],
        }
    }
    std::fs::remove_dir_all(sandbox.path("out")).ok();
    let output = sandbox.run(&format!("{job} --out out --json"));
    let (code, log) = (output.status.code(), String::from_utf8_lossy(&output.stderr));
    assert!(matches!(code, Some(0..=2)), "{job}: {log}");
    let file = |name: &str| std::fs::read(sandbox.path("out").join(name)).unwrap_or_default();
    let [summary, page] =
        [output.stdout.clone(), file("page.json")].map(|text| serde_json::from_slice(&text).unwrap_or(Value::Null));
    let sentences =
        page["judgement"].as_array().into_iter().flatten().filter_map(|finding| finding["sentence"].as_str());
    let left_out = Vec::from_iter(
        sentences.filter(|sentence| sentence.starts_with("This ") || sentence.starts_with("The rounding")),
    );
    let warnings = Vec::from_iter(log.lines().filter(|line| line.starts_with(" WARN") || line.starts_with("error")));
    serde_json::json!([code, warnings, left_out, figures(&summary), crc32fast::hash(&file("model.npz"))])
}

/// The rows are shared out among tests, so that they run side by side.
fn cross(half: usize) {
    let (table, sandbox, mut unchanged, mut wrong) = (table(), Sandbox::new(), BTreeMap::new(), Vec::new());
    sandbox.copy("crossing", ".");
    for (row, (name, job)) in
        table.rows.iter().flat_map(|row| table.jobs.iter().skip(half).step_by(2).map(move |job| (row, job)))
    {
        let network = row.network.as_deref().unwrap_or("grids");
        let job = format!(
            "{} {network}.toml {}",
            job.replace("GAIN", row.gain.as_ref().unwrap_or(&table.gains[network])),
            row.given
        );
        let before = unchanged.entry(job.clone()).or_insert_with(|| result(&sandbox, &job));
        let after = result(&sandbox, &format!("{job} {}", row.change));
        let is_excused =
            row.irrelevant.values().any(|jobs| jobs == "all" || jobs.split(' ').any(|other| other == name));
        let is_ignored = after == *before && after[0] != 2;
        wrong.extend((is_ignored != is_excused).then(|| format!("{name} with {}: ignored is {is_ignored}", row.keys)));
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn half_of_the_jobs_ignore_no_key_without_a_reason() {
    cross(0);
}

#[test]
fn the_other_jobs_ignore_no_key_without_a_reason() {
    cross(1);
}

#[test]
fn every_key_and_every_kind_of_fault_has_a_row() {
    let (table, mut declared) = (table(), BTreeSet::new());
    for file in ["network", "faults", "plant"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("src/input/keys/{file}.rs"));
        let (text, mut heading) = (std::fs::read_to_string(path).unwrap(), "");
        for line in text.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
            heading = line.strip_suffix(" {").unwrap_or(heading);
            declared.extend(line.strip_suffix(" {}").map(String::from));
            declared.extend(
                line.strip_suffix(',')
                    .filter(|_| !table.elsewhere.contains_key(heading))
                    .map(|key| format!("{heading}.{key}")),
            );
        }
    }
    let listed = BTreeSet::from_iter(table.rows.iter().flat_map(|row| row.keys.split(' ')).map(String::from));
    assert_eq!(Vec::from_iter(declared.difference(&listed)), [""; 0]);
    assert!(
        declared.len() > 150
            && table.rows.iter().flat_map(|row| row.irrelevant.keys()).all(|reason| table.reasons.contains_key(reason))
    );
}
