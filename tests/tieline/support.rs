//! Runs the program in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// The second folder takes the program's temporary files.
pub struct Sandbox(TempDir, TempDir);

impl Sandbox {
    /// Starts with a copy of each file in `tests/samples`.
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap(), TempDir::new().unwrap());
        for entry in std::fs::read_dir(samples()).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file()) {
            std::fs::copy(entry.path(), sandbox.path(entry.file_name().to_str().unwrap())).unwrap();
        }
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// `arguments` are split at spaces. Words in single quotes that follow a space stay together.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tieline"));
        command.args(words(arguments)).current_dir(self.0.path()).env("TMPDIR", self.1.path());
        command
    }

    pub fn temporary_files(&self) -> usize {
        std::fs::read_dir(self.1.path()).unwrap().count()
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The summary of a job that is done.
    pub fn json(&self, arguments: &str) -> Value {
        self.json_with_code(arguments, 0)
    }

    pub fn json_with_code(&self, arguments: &str, code: i32) -> Value {
        let output = self.run(&format!("{arguments} --json"));
        assert_eq!(output.status.code(), Some(code), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Standard output and standard error of a job that is done.
    pub fn streams(&self, arguments: &str) -> [String; 2] {
        let output = self.run(arguments);
        let streams = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{arguments}: {}", streams[1]);
        streams
    }

    /// Asserts that the job is done, with a warning that has `phrase`. Returns standard output.
    pub fn warns(&self, arguments: &str, phrase: &str) -> String {
        let [output, warnings] = self.streams(arguments);
        assert!(warnings.contains(phrase), "{arguments}: no {phrase:?} in\n{warnings}");
        output
    }

    /// Copies the files of a folder in `tests/samples` to the folder `to`.
    pub fn copy(&self, sample: &str, to: &str) -> &Self {
        std::fs::create_dir_all(self.path(to)).unwrap();
        let entries = std::fs::read_dir(samples().join(sample)).unwrap().map(Result::unwrap);
        for entry in entries.filter(|entry| entry.path().is_file()) {
            std::fs::copy(entry.path(), self.path(to).join(entry.file_name())).unwrap();
        }
        self
    }

    /// Asserts exit code 2, and a message with each of `phrases`.
    pub fn refuses(&self, arguments: &str, phrases: &[&str]) {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {message}");
        assert!(output.stdout.is_empty(), "{arguments} printed a result");
        for phrase in phrases {
            assert!(message.contains(phrase), "{arguments}: no {phrase:?} in\n{message}");
        }
    }

    pub fn table(&self, name: &str) -> Csv {
        let mut reader = csv::Reader::from_path(self.path(name)).unwrap();
        let headings = reader.headers().unwrap().iter().map(String::from).collect();
        Csv { headings, rows: reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect() }
    }
}

fn words(line: &str) -> Vec<&str> {
    match line.split_once(" '").and_then(|(before, rest)| Some((before, rest.split_once('\'')?))) {
        Some((before, (quoted, after))) => [words(before), vec![quoted], words(after)].concat(),
        None => line.split_whitespace().collect(),
    }
}

pub struct Csv {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Csv {
    pub fn texts(&self, heading: &str) -> Vec<&str> {
        let column =
            self.headings.iter().position(|name| name == heading).unwrap_or_else(|| panic!("no column {heading}"));
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    pub fn numbers(&self, heading: &str) -> Vec<f64> {
        self.texts(heading).into_iter().map(|cell| cell.parse().unwrap()).collect()
    }
}

pub fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples")
}

/// Answers from an independent NumPy and SciPy model.
pub fn reference() -> Value {
    serde_json::from_str(include_str!("../samples/values.json")).unwrap()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!(
        (actual - expected).abs() <= relative * expected.abs(),
        "{actual} is not within {relative:e} of {expected}"
    );
}

#[track_caller]
pub fn assert_figures(actual: &Value, expected: &Value, keys: &[&str], relative: f64) {
    keys.iter().for_each(|key| assert_close(number(&actual[key]), number(&expected[key]), relative));
}

/// Asserts that measured cost and risk are within four standard errors, which are themselves small.
#[track_caller]
pub fn assert_sampled(measured: &Value, expected: &Value) {
    for key in ["cost", "risk"] {
        let (error, expected) = (number(&measured[format!("{key}_error")]), number(&expected[key]));
        assert!(error < 0.01 * expected.abs(), "{key} is only known to {error}");
        assert_close(number(&measured[key]), expected, 4.0 * error / expected.abs());
    }
}

/// A network file of standard microgrids `mg1`, `mg2`, …, with lines between these numbers.
pub fn network(size: usize, lines: &[(usize, usize)], rest: &str) -> String {
    let grids: Vec<_> = (1..=size).map(|grid| format!("{{ name = \"mg{grid}\" }}")).collect();
    let lines: Vec<_> = lines.iter().map(|(a, b)| format!("{{ between = [\"mg{a}\", \"mg{b}\"] }}")).collect();
    format!("microgrid = [{}]\nline = [{}]\n{rest}\n", grids.join(", "), lines.join(", "))
}
