//! `run.json`: the command that repeats a job from within its output folder.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, Command};
use serde_json::json;

use super::engine::USUAL_SEED;
use crate::error::Result;
use crate::input::{file_and_part, named_candidates};
use crate::jobs::gains::NamedGain;
use crate::output::folder::Folder;

/// These are in `network.toml` already, or change no result. The broker's address may hold a secret.
const LEFT_OUT: [&str; 10] =
    ["settings", "faults", "out", "json", "threads", "broker", "workers", "run", "timeout", "plots"];

pub fn write(program: &Command, matches: &ArgMatches, folder: &mut Folder) -> Result<()> {
    let (mut command, mut matches) = (program, matches);
    while let Some((inner, inner_matches)) =
        matches.subcommand().and_then(|(name, matches)| Some((command.find_subcommand(name)?, matches)))
    {
        (command, matches) = (inner, inner_matches);
    }
    let network = folder.name_for("network.toml");
    let mut arguments = match command.get_name() {
        "report" => return Ok(()),
        "node" => vec!["run".to_string(), network.clone()],
        name => vec![name.into()],
    };
    for argument in command.get_arguments().filter(|_| command.get_name() != "node") {
        let id = argument.get_id().as_str();
        if id == "network" {
            arguments.insert(1, network.clone());
        } else if let (Some(flag), false, Some(ValueSource::CommandLine)) =
            (argument.get_long(), LEFT_OUT.contains(&id), matches.value_source(id))
        {
            for value in matches.get_raw(id).into_iter().flatten() {
                arguments.push(match id {
                    "resume" => "--resume=.".into(),
                    "gain" | "start" if value != "learn" && NamedGain::find(value.as_ref()).is_none() => {
                        format!("--{flag}={}", copy(value.as_ref(), id, folder)?)
                    }
                    "candidates" if value.to_str().and_then(named_candidates).is_none() => {
                        format!("--{flag}={}", copy(value.as_ref(), id, folder)?)
                    }
                    _ if argument.get_action().takes_values() => format!("--{flag}={}", value.display()),
                    _ => format!("--{flag}"),
                });
            }
        }
    }
    let is_resumed = arguments.iter().any(|argument| argument == "--resume=.");
    let takes_seed = command.get_arguments().any(|argument| argument.get_id() == "seed");
    let given = matches.try_get_one::<u64>("seed").ok().flatten().copied();
    let seed = (takes_seed && !is_resumed).then(|| given.unwrap_or(USUAL_SEED));
    let run = json!({ "format": 1, "version": env!("CARGO_PKG_VERSION"), "seed": seed, "arguments": arguments });
    folder.create("run.json", format!("{run:#}\n")).map(drop)
}

/// Puts a file that was given into the folder, and returns its name there.
fn copy(path: &Path, flag: &str, folder: &mut Folder) -> Result<String> {
    let (path, part) = file_and_part(path).unwrap_or((path, None));
    let path = if path.is_dir() { path.join("gain.json") } else { path.into() };
    let name = format!("given-{flag}.{}", path.extension().unwrap_or("json".as_ref()).display());
    folder.copy_in(&path, &name)?;
    Ok(folder.name_for(&name) + &part.map_or(String::new(), |part| format!(":{part}")))
}
