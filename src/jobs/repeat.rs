//! `run.json`: the command that repeats a job from within its output folder.

use serde::Serialize;

use super::context::EngineOptions;
use super::options::{Arguments, Declaration, Given, Repetition};
use crate::error::Result;
use crate::input::{NetworkFile, file_and_part, read_bytes};
use crate::output::destination::Destination;
use crate::output::npy::npy_matrix;
use crate::output::summary::json_file;

#[derive(Serialize)]
struct Run {
    format: u32,
    version: &'static str,
    seed: Option<u64>,
    arguments: Vec<String>,
}

pub fn write(
    job: &str,
    takes_network: bool,
    options: &[Declaration],
    arguments: &Arguments,
    file: &NetworkFile,
    destination: &mut Destination,
) -> Result<()> {
    let is_in_network = |word: &str| file.gain_names().any(|name| name == word);
    let mut words = vec![job.to_string()];
    words.extend(takes_network.then(|| destination.name_for("network.toml")));
    let mut has_seed = options.iter().any(|option| option.name == "seed");
    for option in options {
        let flag = option.flag();
        for (position, given) in arguments.of(option).enumerate() {
            words.push(match (option.repetition, given) {
                (Repetition::LeftOut, _) => continue,
                (Repetition::Here, _) => {
                    has_seed = false;
                    format!("{flag}=.")
                }
                (Repetition::Copied(is_name), _)
                    if !given.text().is_some_and(|word| is_name(word) || is_in_network(word)) =>
                {
                    let stem =
                        if position == 0 { option.name.into() } else { format!("{}-{}", option.name, position + 1) };
                    format!("{flag}={}", copy(given, &stem, destination)?)
                }
                (_, Given::Switch) => flag.clone(),
                _ => format!("{flag}={given}"),
            });
        }
    }
    let seed = has_seed.then_some(arguments.read::<EngineOptions>()?.seed.value);
    let run = Run { format: 1, version: env!("CARGO_PKG_VERSION"), seed, arguments: words };
    destination.create("run.json", json_file(&run)).map(drop)
}

/// Copies an option's gain, matrix or file into the output folder, and returns the name of the copy.
fn copy(given: &Given, stem: &str, destination: &mut Destination) -> Result<String> {
    let (bytes, ending, part) = match given {
        Given::Gain(text) => (text.as_bytes().into(), "json".into(), None),
        Given::Matrix(matrix) => (npy_matrix(matrix), "npy".into(), None),
        Given::Text(path) => {
            let (path, part) = file_and_part(path.as_ref()).unwrap_or((path.as_ref(), None));
            let path = if path.is_dir() { path.join("gain.json") } else { path.into() };
            destination.folder().into_iter().for_each(|folder| folder.release(&path));
            (read_bytes(&path)?, path.extension().unwrap_or("json".as_ref()).display().to_string(), part)
        }
        _ => return Ok(given.to_string()),
    };
    let name = format!("given-{stem}.{ending}");
    destination.create(&name, bytes)?;
    Ok(destination.name_for(&name) + &part.map_or(String::new(), |part| format!(":{part}")))
}
