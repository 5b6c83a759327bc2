//! The robustness of a gain that a job has found: its margins, and its cost in each condition that it must tolerate.

mod assessment;
mod conditions;
mod margin_report;
mod margin_summary;

pub use assessment::{Robustness, RobustnessOptions};
pub use conditions::{ConditionCost, ConditionCosts};
pub use margin_report::{Subject, add_details};
pub use margin_summary::{MarginSummary, ScanSummary};
