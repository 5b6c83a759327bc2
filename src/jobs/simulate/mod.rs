//! `simulate`: a given gain, run through the agents.

mod course;
mod events;
mod health;
mod idle;
mod job;
mod journal;
mod long_run;
mod performance;
mod performance_report;
mod quality;
mod recorder;
mod report;
mod rollouts;
mod sharing;
mod steadiness;
mod test;
mod trajectory;
mod trials;
mod voltages;

pub use events::{event_defaults, named_events};
pub use health::lasting_offset;
pub use idle::{warn_of_late_steps, warn_of_silent_links};
pub use job::{SimulateRequest, run};
pub use long_run::{Ending, LongRun};
pub use performance::{Check, Extreme, Performance, PerformanceGauge, Wear, with_unit};
pub use performance_report::{CheckSummary, wear_section, wear_summary};
pub use quality::BatchReadings;
pub use quality::ErrorIntegrals;
pub use recorder::{Recording, RecordingOptions, USUAL_BAND, record};
pub use report::{compared_frequency, frequency_sentence, movement};
pub use report::{describe, show_figures};
pub use rollouts::{Rollouts, endless_plan, test_plan};
pub use steadiness::{Steadiness, deciding_stability};
pub use test::{QualityOptions, Test, TestDefaults, TestRequest};
pub use trajectory::append_row;
pub use trials::{TestSettings, TestSummary, Trials, loads_in_words};
