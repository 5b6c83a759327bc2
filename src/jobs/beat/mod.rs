//! `--beat`: a gain that is cheaper than a baseline in every test, for `solve`, `learn` and `run`.

mod arena;
mod check;
mod contest;
mod events;
mod learning;
mod report;
mod search;
mod verdict;

pub use check::Ratio;
pub use contest::{Contest, ContestRequest, SEARCH_SECONDS, TunedOnTests, refuse_beside_beat, tune_on_tests};
pub use learning::{learn_to_beat, run_learn};
pub use report::ContestOf;
pub use search::Knowledge;
