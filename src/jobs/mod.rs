//! One module for each command: its request, its work, its result and its report.

#[cfg(feature = "devices")]
pub mod agent;
pub mod analyze;
pub mod assess;
pub mod beat;
#[cfg(feature = "nats")]
pub mod brokered;
pub mod catalogue;
pub mod check;
pub mod compare;
pub mod context;
pub mod contingency;
pub mod design;
#[cfg(feature = "devices")]
pub mod emulate;
pub mod experiment;
pub mod export;
pub mod finished;
pub mod gains;
pub mod generate;
pub mod identify;
pub mod import;
#[cfg(any(feature = "python", test))]
pub mod keywords;
pub mod learn;
mod operating_point;
pub mod options;
pub mod outside;
pub mod paper;
mod poles;
mod repeat;
pub mod robustness;
pub mod run;
pub mod simulate;
pub mod solve;
pub mod sweep;
pub mod test_table;
pub mod theory;
pub mod tune;
mod unbroken;
