//! One reader for each section of a network file.

pub mod agents;
pub mod communication;
pub mod constraints;
pub mod defaults;
pub mod draft;
pub mod effect;
pub mod event;
pub mod fault;
pub mod fmu;
pub mod general;
pub mod initial_state;
pub mod linear;
pub mod link_trace;
pub mod load_profile;
pub mod load_steps;
pub mod load_table;
pub mod microgrids;
pub mod noise;
pub mod outside;
pub mod profile;
pub mod quadratic;
pub mod require;
pub mod target;
pub mod tolerate;
pub mod top_level;
pub mod unit;
