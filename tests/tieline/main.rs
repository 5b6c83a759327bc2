//! Tests of the program as users run it, by topic.

mod bad_input;
mod exact;
mod faults;
mod learning;
mod output;
mod paper;
mod plants;
mod simulation;
mod studies;
mod support;
