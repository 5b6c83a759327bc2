//! What every job that finds a gain says of it: its margins, and its cost in each condition that it must tolerate.

mod assessment;
mod conditions;
mod margin_report;

pub use assessment::{Robustness, RobustnessOptions};
pub use conditions::{ConditionCost, ConditionCosts};
pub use margin_report::add_details;
