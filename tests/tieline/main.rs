//! Tests of the program as users run it, by topic.

mod bad_input;
mod checkpoints;
mod exact;
mod faults;
mod files;
mod folders;
mod hosts;
mod instruments;
mod layout;
mod learning;
mod library;
mod output;
mod paper;
mod plants;
mod processes;
mod real_files;
mod scale;
mod simulation;
mod studies;
mod support;
mod tuning;
mod tutorial;
mod units;
mod verdicts;
mod warnings;
mod watch;
