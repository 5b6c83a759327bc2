//! Progress, on standard error.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// It shows only on a terminal, and clears itself when dropped.
pub fn progress_bar(template: &str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}
