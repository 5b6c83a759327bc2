//! Follows the README and the guides as a reader would. Under `docs/remake` it also renews their plots.
//!
//! Each `sh` block is run. A `toml NAME` block is saved under that name. Each line of a `text` block must be in what the last
//! `sh` block printed, where `…` stands for anything. A picture with the title `FOLDER: CHART` is that chart of that folder.

use std::path::{Path, PathBuf};

use crate::processes::{Broker, Process};
use crate::support::*;

/// Learning takes another path on another kind of processor, so a `text learned` block's numbers may differ by the second share.
const TOLERANCES: [f64; 2] = [0.01, 0.25];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

struct Reader {
    sandbox: Sandbox,
    broker: Broker,
    in_background: Vec<Process>,
    printed: String,
    warnings: String,
}

impl Reader {
    fn run(&mut self, line: &str) {
        let code = i32::from(line.ends_with("# exits with 1"));
        let line = line.split(" # ").next().unwrap().trim().replace("cargo run --release --", "tieline");
        let line = line.replace("--broker localhost", &self.broker.flag());
        match line.strip_prefix("tieline ") {
            Some(arguments) if let Some(arguments) = arguments.strip_suffix('&') => {
                self.in_background.push(Process::start(self.sandbox.command(arguments)))
            }
            Some(arguments) => {
                let (arguments, file) = arguments.split_once(" > ").unwrap_or((arguments, "printed.txt"));
                let ended = self.sandbox.run(arguments);
                let [output, warnings] = [ended.stdout, ended.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
                assert_eq!(ended.status.code(), Some(code), "{arguments}: {warnings}");
                self.sandbox.write(file, &output);
                self.printed += &format!("{warnings}{output}");
                self.warnings += &warnings;
            }
            None if line == "nats-server -a 127.0.0.1 &" => self.broker.start(&self.sandbox, ""),
            None if let Some(files) = line.strip_prefix("cmp ") => {
                let (first, second) = files.split_once(' ').unwrap();
                assert!(self.sandbox.read(first) == self.sandbox.read(second), "{line}");
            }
            None => assert!(line.starts_with("cargo "), "cannot run {line:?}"),
        }
    }

    fn assert_printed(&self, shown: &str, tolerance: f64) {
        let words = |text: &str| Vec::from_iter(text.split_whitespace().map(String::from));
        let number = |word: &str| word.trim_end_matches(['.', ';', ':', ',']).replace(',', "").parse::<f64>().ok();
        let is_alike = |(shown, printed): (&String, &String)| match (number(shown), number(printed)) {
            (Some(shown), Some(printed)) => (shown - printed).abs() <= tolerance * shown.abs(),
            _ => shown == printed,
        };
        let printed = words(&self.printed);
        for part in shown.lines().flat_map(|line| line.split('…')).map(words).filter(|part| !part.is_empty()) {
            let is_there = printed.windows(part.len()).any(|window| part.iter().zip(window).all(is_alike));
            assert!(is_there, "no {:?} in\n{}", part.join(" "), self.printed);
        }
    }

    fn chart(&self, source: &str) -> String {
        let (folder, chart) = source.split_once(": ").unwrap();
        self.sandbox.json(&format!("export --gain zero --plots {folder} --out plots-{folder}"));
        let files =
            std::fs::read_dir(self.sandbox.path(&format!("plots-{folder}"))).unwrap().map(|file| file.unwrap().path());
        let is_meant = |path: &PathBuf| {
            path.file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .split_once('-')
                .is_some_and(|name| name.1 == format!("{chart}.svg"))
        };
        let svg = std::fs::read_to_string(files.filter(is_meant).min().unwrap_or_else(|| panic!("no chart {source}")))
            .unwrap();
        svg.replacen("<svg ", "<svg style=\"background: white\" ", 1)
    }
}

/// Returns all that the commands wrote to standard error.
fn follow(page: &str) -> String {
    let (text, sandbox) = (std::fs::read_to_string(root().join(page)).unwrap(), Sandbox::new());
    sandbox.copy("../../examples", "examples");
    let (in_background, printed, warnings) = Default::default();
    let mut reader = Reader { sandbox, broker: Broker::new(), in_background, printed, warnings };
    for block in text.split("```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap();
        match kind.split_once(' ').unwrap_or((kind, "")) {
            ("toml", name) if !name.is_empty() => _ = reader.sandbox.write(name, body),
            ("sh", _) => {
                reader.printed.clear();
                body.replace("\\\n", "").lines().for_each(|line| reader.run(line));
            }
            ("text", mark) => reader.assert_printed(body, TOLERANCES[usize::from(mark == "learned")]),
            _ => {}
        }
    }
    for (file, source) in links(&text).filter_map(|link| link.strip_suffix('"')?.split_once(" \"")) {
        let svg = reader.chart(source);
        if std::env::var_os("REMAKE_MANUAL").is_some() {
            std::fs::write(root().join(page).with_file_name(file), svg).unwrap();
        }
    }
    reader.warnings
}

fn links(text: &str) -> impl Iterator<Item = &str> {
    text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0))
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn the_readme_runs_without_a_warning() {
    let warnings = follow("README.md");
    assert!(!warnings.contains("WARN"), "{warnings}");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_and_failing_a_link() {
    follow("docs/guides/learn-and-fail.md");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn meeting_requirements() {
    follow("docs/guides/requirements.md");
}

#[test]
fn a_published_study() {
    follow("docs/guides/published-study.md");
}

#[test]
fn what_a_banner_means() {
    follow("docs/verdicts.md");
}

#[test]
fn inverters_under_attack() {
    follow("docs/guides/inverters-under-attack.md");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn voltages_and_reactive_power() {
    follow("docs/guides/voltages.md");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn from_a_gain_to_a_device() {
    follow("docs/guides/devices.md");
}

#[test]
fn your_own_grid() {
    follow("docs/guides/own-grid.md");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn learning_from_a_log() {
    follow("docs/guides/learn-from-a-log.md");
}

#[test]
#[ignore = "needs nats-server"]
fn more_machines() {
    follow("docs/guides/more-machines.md");
}

fn pages() -> Vec<(PathBuf, String)> {
    let folders =
        ["docs", "docs/guides", "docs/reference"].map(|folder| std::fs::read_dir(root().join(folder)).unwrap());
    let files = folders.into_iter().flatten().map(|file| file.unwrap().path()).chain([root().join("README.md")]);
    let pages = files.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    pages.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        heading
            .trim()
            .to_lowercase()
            .replace(|letter: char| !letter.is_alphanumeric() && !" -_".contains(letter), "")
            .replace(' ', "-")
    };
    for (page, text) in pages() {
        for link in links(&text).filter(|link| !link.starts_with("http")).filter_map(|link| link.split(' ').next()) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{link} in {page:?}");
            let has_heading = |text: String| {
                text.lines().any(|line| line.starts_with('#') && anchor(line.trim_start_matches('#')) == wanted)
            };
            assert!(wanted.is_empty() || has_heading(std::fs::read_to_string(target).unwrap()), "{link} in {page:?}");
        }
    }
}
