//! Rewrites the command-line flags in errors, warnings and help as Python keywords, so each text is written only once.
//! The remedies of a verdict need no rewriting, since they are structured values.

use super::catalogue::JOBS;
use super::gains::NamedGain;
use crate::output::verdict::{Caller, JobOption};

pub fn with_keywords(text: &str) -> String {
    let parts = Vec::from_iter(text.split('`'));
    let worded = |(index, part): (usize, &&str)| match part.split_once("--") {
        _ if index % 2 == 0 => reworded(part, false),
        _ if index + 1 == parts.len() => format!("`{}", reworded(part, false)),
        Some(("", _)) => reworded(part, true),
        Some((job, flags)) if JOBS.iter().any(|known| job.strip_suffix(' ') == Some(known.name)) => {
            format!("`{}` with {}", job.trim_end(), reworded(&format!("--{flags}"), true))
        }
        _ => format!("`{part}`"),
    };
    parts.iter().enumerate().map(worded).collect()
}

/// Within a command, the word after a flag is its value. Within a sentence, it may be the sentence's next word.
fn reworded(mut text: &str, is_command: bool) -> String {
    let mut worded = String::new();
    while let Some((before, flag)) = text.split_once("--") {
        worded += before;
        let (name, rest) =
            flag.split_at(flag.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(flag.len()));
        let begins_word = worded.chars().next_back().is_none_or(|last| last.is_whitespace() || last == '(');
        let ends_word = !rest.starts_with(|c: char| c.is_alphanumeric() || "_/".contains(c));
        text = rest;
        if !begins_word || !ends_word || !name.starts_with(char::is_lowercase) {
            worded += &format!("--{name}");
            continue;
        }
        let name = name.replace('-', "_");
        let next = rest.strip_prefix(' ').and_then(|rest| rest.split(char::is_whitespace).next());
        let next = next.map(|word| word.trim_end_matches(['.', ',', ';'])).filter(|word| !word.is_empty());
        let value = next.filter(|word| !word.starts_with("--") && (is_command || is_value(&name, word)));
        text = &rest[value.map_or(0, |value| 1 + value.len())..];
        worded += &JobOption { name: name.into(), value: value.map(String::from) }.worded_for(Caller::Python);
    }
    worded + text
}

fn is_value(option: &str, word: &str) -> bool {
    let is_choice =
        JOBS.iter().flat_map(|job| job.options()).any(|own| own.name == option && own.choices.contains(&word));
    let is_gain = option == "gain" && (word == "learn" || NamedGain::find(word.as_ref()).is_some());
    let is_placeholder = word.len() > 1 && word.chars().all(char::is_uppercase);
    let is_setting_or_fault = word.contains(['=', ',', '/']) || word == "any-cut";
    is_choice || is_gain || is_placeholder || is_setting_or_fault || word.parse::<f64>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::with_keywords;

    #[test]
    fn flags_become_keywords_and_all_else_stays() {
        for (program, python) in [
            ("--max-delay cannot be -- or 1e9", "`max_delay` cannot be -- or 1e9"),
            (
                "use it with --estimator one-point, or --step 0.5.",
                r#"use it with `estimator="one-point"`, or `step=0.5`."#,
            ),
            ("give --start DIR, or --gain learn", r#"give `start=DIR`, or `gain="learn"`"#),
            ("give --seconds from 1 to 2 (--seed too)", "give `seconds` from 1 to 2 (`seed` too)"),
            ("  --> --fault loss,probability=2\n", "  --> `fault=\"loss,probability=2\"`\n"),
            (
                "a log from `simulate --dither`; `--per area` helps",
                r#"a log from `simulate` with `dither`; `per="area"` helps"#,
            ),
            ("`tieline node --grid`, a--b, --x/y, `é", "`tieline node --grid`, a--b, --x/y, `é"),
        ] {
            assert_eq!(with_keywords(program), python);
        }
    }
}
