//! The source keeps to the layout in `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Each may import only those before it.
const ORDER: [&str; 25] = [
    "error",
    "interrupt",
    "numeric",
    "model",
    "fmu",
    "input",
    "protocol",
    "network",
    "grid",
    "agent",
    "coordinator",
    "analysis",
    "identification",
    "historian",
    "runtime",
    "output",
    "devices",
    "jobs",
    "watch",
    "cli",
    "api",
    "python",
    "fuzzing",
    "lib",
    "main",
];

/// What a part must not know, though it comes earlier: modules, and types by name.
const KEPT_FROM: [(&str, &[&str]); 6] = [
    ("grid", &["input", "StructuredGain"]),
    (
        "agent",
        &[
            "input",
            "grid",
            "Scenario",
            "Plant",
            "LinearModel",
            "Microgrids",
            "MicrogridPlant",
            "Quantity",
            "StructuredGain",
        ],
    ),
    (
        "coordinator",
        &[
            "input",
            "grid",
            "agent",
            "Scenario",
            "Plant",
            "LinearModel",
            "Microgrids",
            "MicrogridPlant",
            "Quantity",
            "StructuredGain",
        ],
    ),
    ("analysis", &["agent", "coordinator"]),
    ("identification", &["model", "input", "grid", "analysis"]),
    ("historian", &["grid", "agent", "Plant", "LinearModel", "Microgrids", "MicrogridPlant"]),
];

/// Each module's path, such as `jobs::learn`, and its words and marks without comments or tests.
struct Sources(BTreeMap<String, Vec<String>>);

impl Sources {
    fn of_the_crate() -> Self {
        let mut sources = Self(BTreeMap::new());
        sources.add_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "");
        assert!(sources.0.contains_key("jobs::learn::session"));
        sources
    }

    fn add_folder(&mut self, folder: &Path, module: &str) {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let inner = if name == "mod" { module.into() } else { joined(module, name) };
            if path.is_dir() {
                self.add_folder(&path, &inner);
            } else if path.extension().is_some_and(|ending| ending == "rs") && !name.ends_with("_tests") {
                self.add(&inner, &std::fs::read_to_string(&path).unwrap());
            }
        }
    }

    fn add(&mut self, module: &str, text: &str) {
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let mut tokens = Vec::new();
        for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
            let letters: Vec<char> = line.chars().collect();
            let in_word = |letter: &char| letter.is_alphanumeric() || *letter == '_';
            let runs = letters.chunk_by(|a, b| in_word(a) && in_word(b) || [*a, *b] == [':', ':']);
            tokens.extend(runs.map(String::from_iter).filter(|token| token != " "));
        }
        self.0.insert(module.into(), tokens);
    }

    /// The other modules that `module` names in a path.
    fn imports(&self, module: &str) -> BTreeSet<String> {
        let tokens = &self.0[module];
        let mut found = BTreeSet::new();
        // A macro's `$crate` is used where the macro is.
        let begins_path = |at: usize| at == 0 || !["::", "$"].contains(&tokens[at - 1].as_str());
        for (at, token) in tokens.iter().enumerate().filter(|&(at, _)| begins_path(at)) {
            let is_path = tokens.get(at + 1).is_some_and(|next| next == "::");
            match token.as_str() {
                "crate" if is_path => _ = self.follow("", &tokens[at + 2..], &mut found),
                "super" if is_path => _ = self.follow(module, &tokens[at..], &mut found),
                child if is_path && self.0.contains_key(&joined(module, child)) => {
                    _ = self.follow(module, &tokens[at..], &mut found)
                }
                _ => {}
            }
        }
        found.remove(module);
        found
    }

    /// Notes the module in which each branch of a path ends, and returns the tokens after the path.
    fn follow<'a>(&self, module: &str, tokens: &'a [String], found: &mut BTreeSet<String>) -> &'a [String] {
        let (first, mut rest) = tokens.split_first().unwrap();
        if first == "{" {
            while rest[0] != "}" {
                rest = if rest[0] == "," { &rest[1..] } else { self.follow(module, rest, found) };
            }
            return &rest[1..];
        }
        let next = match first.as_str() {
            "super" => module.rsplit_once("::").map_or("", |split| split.0).into(),
            child if self.0.contains_key(&joined(module, child)) => joined(module, child),
            _ => module.into(),
        };
        if rest[0] == "::" && next != module {
            return self.follow(&next, &rest[1..], found);
        }
        found.insert(if next.is_empty() { "lib".into() } else { next });
        rest
    }

    fn misplaced_imports(&self) -> Vec<String> {
        let part = |module: &str| module.split("::").next().unwrap().to_string();
        let rank = |module: &str| ORDER.iter().position(|name| *name == part(module)).expect(module);
        let mut faults = Vec::new();
        for (module, tokens) in &self.0 {
            let kept = KEPT_FROM.iter().find(|rule| rule.0 == part(module)).map_or(&[][..], |rule| rule.1);
            let is_misplaced = |other: &String| rank(other) > rank(module) || kept.contains(&&*part(other));
            let types =
                tokens.iter().filter(|token| token.starts_with(char::is_uppercase) && kept.contains(&&***token));
            let known = self.imports(module).into_iter().filter(is_misplaced).chain(types.cloned());
            faults.extend(known.map(|other| format!("{module} knows {other}")));
        }
        faults
    }

    /// The modules that are left when those that import none of the rest, or that none imports, are taken away.
    fn in_cycles(&self) -> Vec<&str> {
        let mut left: BTreeMap<_, _> = self.0.keys().map(|module| (module.as_str(), self.imports(module))).collect();
        while let Some(&loose) = left.keys().find(|&&module| {
            left[module].iter().all(|other| !left.contains_key(other.as_str()))
                || left.values().all(|imports| !imports.contains(module))
        }) {
            left.remove(loose);
        }
        left.into_keys().collect()
    }
}

fn joined(module: &str, name: &str) -> String {
    if module.is_empty() { name.into() } else { format!("{module}::{name}") }
}

#[test]
fn imports_follow_the_order_and_no_role_knows_too_much() {
    assert_eq!(Sources::of_the_crate().misplaced_imports(), [""; 0]);
}

#[test]
fn no_files_import_each_other_in_a_cycle() {
    assert_eq!(Sources::of_the_crate().in_cycles(), [""; 0]);
}

#[test]
fn only_the_loader_of_fmus_is_unsafe() {
    let sources = Sources::of_the_crate();
    let homes = sources.0.iter().filter(|(_, tokens)| tokens.iter().any(|token| token == "unsafe_code"));
    assert_eq!(Vec::from_iter(homes.map(|(module, _)| module)), ["fmu::library"]);
}

#[test]
fn only_the_microgrids_know_the_positions_of_their_signals() {
    let sources = Sources::of_the_crate();
    let names_a_slot = |tokens: &[String]| tokens.windows(2).any(|pair| pair == ["slot", "::"]);
    let users = Vec::from_iter(sources.0.iter().filter(|(_, tokens)| names_a_slot(tokens)).map(|(module, _)| module));
    assert!(!users.is_empty() && users.iter().all(|module| module.contains("::microgrids")), "{users:?}");
}

#[test]
fn each_kind_of_breach_is_seen() {
    let mut sources = Sources::of_the_crate();
    sources.add("model::late", "use crate::{numeric::Key, jobs::{gains::resolve, run}};");
    sources.add("analysis::spy", "fn f() { super::super::coordinator::Paired::start(); }");
    sources.add("agent::spy", "use crate::model::Plant;");
    let breaches = [
        "agent::spy knows Plant",
        "analysis::spy knows coordinator",
        "model::late knows jobs::gains",
        "model::late knows jobs::run",
    ];
    assert_eq!(sources.misplaced_imports(), breaches);

    sources.add("output::first", "use super::second::A;");
    sources.add("output::second", "use crate::output::first;");
    assert_eq!(sources.in_cycles(), ["output::first", "output::second"]);
}
