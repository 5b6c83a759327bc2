//! Reads an output folder back.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::outcome::Outcome;
use crate::error::{Error, Result};
use crate::input::read_text;

/// What a command left in its output folder.
pub fn reopened(folder: &Path) -> Result<Outcome> {
    let summary: Map<String, Value> = read_json(folder, "summary.json")?;
    if summary.get("format") != Some(&json!(1)) {
        return Err(Error::input(format!("{} is not an output folder of format 1", folder.display()))
            .help("use a later release of tieline"));
    }
    Ok(Outcome { summary, page: read_json(folder, "page.json")?, ..Outcome::default() })
}

fn read_json<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<T> {
    let path = folder.join(name);
    let help = "give an output folder of tieline";
    let text = &read_text(&path).map_err(|error| error.help(help))?.text;
    serde_json::from_str(text)
        .map_err(|cause| Error::input(format!("{} is damaged: {cause}", path.display())).help(help))
}
