//! The robustness of a gain that a job has found: its margins, and its cost in each condition that it must tolerate.

mod assessment;
mod conditions;
mod endurance;
mod margin_report;
mod margin_summary;

pub use assessment::{Robustness, RobustnessOptions, promise};
pub use conditions::{ConditionCost, ConditionCosts};
pub use endurance::further_faults;
pub use margin_report::{Mending, Subject, add_details};
pub use margin_summary::{MarginSummary, ScanSummary};
