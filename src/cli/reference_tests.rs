//! Writes the generated pages of the manual, and holds the committed ones to them. `docs/remake` rewrites them.

use std::path::Path;

use clap::{Arg, Command};

use super::program::program;
use crate::input::keys::{KeyTable, ac, faults, gain, network, plant, site};
use crate::input::{BUILT_IN, NetworkFile};

fn assert_current(name: &str, body: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/reference").join(name);
    let text = format!("<!-- Generated from the source by docs/remake. -->\n{}\n", body.trim_end());
    if std::env::var_os("REMAKE_MANUAL").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).is_ok_and(|committed| committed == text),
        "{name} is out of date: run docs/remake"
    );
}

/// The lines of a doc comment, as paragraphs.
fn prose(lines: &[&str]) -> String {
    let paragraph = |lines: &[&str]| Vec::from_iter(lines.iter().map(|line| line.trim())).join(" ");
    Vec::from_iter(lines.split(|line| line.is_empty()).map(paragraph)).join("\n\n")
}

fn table(heading: &str, rows: impl Iterator<Item = [String; 2]>) -> String {
    let rows: String = rows.map(|[name, meaning]| format!("| `{name}` | {meaning} |\n")).collect();
    if rows.is_empty() { rows } else { format!("| {heading} | Meaning |\n|---|---|\n{rows}\n") }
}

fn key_tables(tables: &[KeyTable]) -> String {
    let section = |(about, keys): &KeyTable| {
        format!(
            "## {}\n\n{}",
            prose(about),
            table("Key", keys.iter().map(|(key, meaning)| [key.to_string(), prose(meaning)]))
        )
    };
    tables.iter().map(section).collect()
}

#[test]
fn the_manual_has_every_key() {
    let opening = "# Keys of a network file\n\nA network file is TOML, and an unknown key is an error. `--set KEY=VALUE` changes any key \
                   for one command, and the value `none` takes an optional key away. Within a list, use a name, a position from 1, or `*`, \
                   as in `--set microgrid.mg2.load_std=20`.";
    assert_current(
        "keys.md",
        &format!(
            "{opening}\n\n{}",
            [network::DESCRIBED, gain::DESCRIBED, ac::DESCRIBED, plant::DESCRIBED].map(key_tables).concat()
        ),
    );
}

#[test]
fn the_manual_has_every_key_of_a_site() {
    let opening = "# Keys of a site file\n\nA site file tells [real agents](../guides/devices.md) where their neighbours and their devices are. \
                   It is TOML, and `tieline generate site` writes one.";
    assert_current("site.md", &format!("{opening}\n\n{}", key_tables(site::DESCRIBED)));
}

#[test]
fn the_manual_has_every_fault() {
    let opening = "# Faults\n\nThe flag `--fault cut,between=mg2:mg3,from=6.5` means the same as a table `[[fault]]` with `kind = \"cut\"`, \
                   `between = [\"mg2\", \"mg3\"]` and `from = 6.5`. Faults may overlap, and act in the order given. None changes the loads.\n\n\
                   A flag takes a name as it is, even with `,`, `:` or `.` in it. Where that could be read in two ways, put the name in double quotes.";
    assert_current("faults.md", &format!("{opening}\n\n{}", key_tables(faults::DESCRIBED)));
}

#[test]
fn the_manual_has_every_built_in_network() {
    let row = |(name, text): &(&str, &str)| {
        let scenario = NetworkFile::from_text(text).unwrap().scenario;
        let about = prose(&Vec::from_iter(text.lines().map_while(|line| line.strip_prefix('#'))));
        let (agents, states) = (scenario.structure.subsystems.len(), scenario.signals.states);
        format!("| [`{name}`](../../topologies/{name}.toml) | {agents} | {states} | {} | {about} |\n", scenario.dt)
    };
    let opening = "# Built-in networks\n\nEach of these names can stand for a network file. `tieline generate` writes chains, rings, stars, meshes, \
                   trees and random networks of any size.\n\n| Name | Agents | States | Tick (s) | What it is |\n|---|--:|--:|--:|---|";
    assert_current("networks.md", &format!("{opening}\n{}", String::from_iter(BUILT_IN.iter().map(row))));
}

fn flag_row(flag: &Arg) -> [String; 2] {
    let value = flag.get_value_names().filter(|_| flag.get_action().takes_values()).map(|names| names[0].to_string());
    let name = [flag.get_long().map(|long| format!("--{long}")), value].into_iter().flatten();
    let mut meaning = flag.get_help().map(ToString::to_string).unwrap_or_default();
    if flag.get_action().takes_values() {
        let choices = Vec::from_iter(flag.get_possible_values().iter().map(|value| value.get_name().to_string()));
        meaning.extend((!choices.is_empty()).then(|| format!(" [one of: {}]", choices.join(", "))));
        meaning.extend(flag.get_default_values().first().map(|usual| format!(" [default: {}]", usual.display())));
    }
    [Vec::from_iter(name).join(" "), meaning.trim().into()]
}

/// The manual's section on a command and its subcommands, except for the subcommands named in `known`.
fn command_section(command: &Command, parents: &str, known: &[&str]) -> String {
    let name = format!("{parents} {}", command.get_name());
    let notes = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let paragraph = |text: &str| match text.split_once(":\n  ") {
        Some((_, examples)) => format!("```sh\n{}\n```\n\n", examples.replace("\n  ", "\n")),
        None => format!("{text}\n\n"),
    };
    let notes: String = notes.split("\n\n").filter(|text| !text.is_empty()).map(paragraph).collect();
    let flags = table("Argument", command.get_arguments().filter(|flag| flag.get_id() != "help").map(flag_row));
    let inner = command.get_subcommands().filter(|inner| !known.contains(&inner.get_name()));
    let inner: String = inner.map(|inner| command_section(inner, &name, known)).collect();
    format!("## {name}\n\n{}.\n\n{notes}{flags}{inner}", command.get_about().unwrap())
}

#[test]
fn the_manual_has_every_command() {
    let mut program = program();
    program.build();
    let names = Vec::from_iter(program.get_subcommands().map(Command::get_name));
    let commands = || program.get_subcommands().filter(|command| command.get_name() != "help");
    let link =
        |command: &Command| format!("- [`{0}`](#tieline-{0}): {1}\n", command.get_name(), command.get_about().unwrap());
    let sections: String = commands().map(|command| command_section(command, "tieline", &names)).collect();
    let opening = "# Commands\n\n`tieline help COMMAND` prints the same.";
    assert_current("commands.md", &format!("{opening}\n\n{}\n{sections}", String::from_iter(commands().map(link))));
}
