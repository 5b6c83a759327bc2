//! Tests of the program as users run it, by topic.

mod bad_input;
mod checkpoints;
mod exact;
mod faults;
mod files;
mod hosts;
mod layout;
mod learning;
mod output;
mod paper;
mod plants;
mod processes;
mod scale;
mod simulation;
mod studies;
mod support;
mod verdicts;
mod watch;
