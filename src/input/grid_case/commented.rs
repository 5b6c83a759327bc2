//! TOML with comments, which no serialiser writes.

/// Where a comment after a value begins, and where one on its own lines ends.
const COMMENT_COLUMN: usize = 30;
const WIDTH: usize = 116;

#[derive(Default)]
pub struct CommentedToml(pub String);

/// To seven digits.
pub fn decimal(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

pub fn decimals(values: &[f64]) -> String {
    format!("[{}]", values.iter().map(|&value| decimal(value)).collect::<Vec<_>>().join(", "))
}

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// A name from a file may hold anything.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| letter.is_whitespace() || letter.is_control()).filter(|word| !word.is_empty())
}

impl CommentedToml {
    pub fn line(&mut self, line: &str) {
        self.0.extend([line, "\n"]);
    }

    pub fn paragraph(&mut self, text: &str) {
        let mut line = String::from("#");
        for word in words(text) {
            if line.len() + word.len() >= WIDTH {
                self.line(&std::mem::replace(&mut line, "#".into()));
            }
            line.extend([" ", word]);
        }
        self.line(&line);
    }

    /// The `comment` may be empty.
    pub fn remarked(&mut self, line: &str, comment: &str) {
        let comment = words(comment).collect::<Vec<_>>().join(" ");
        self.line(&if comment.is_empty() { line.into() } else { format!("{line:COMMENT_COLUMN$} # {comment}") });
    }

    pub fn number(&mut self, key: &str, value: f64, comment: &str) {
        self.remarked(&format!("{key} = {}", decimal(value)), comment);
    }
}
