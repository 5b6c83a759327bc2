//! What the jobs share in showing their results: folders, tables, charts and pages.

pub mod chart;
pub mod comparison;
pub mod data_plan;
pub mod destination;
pub mod folder;
pub mod format;
pub mod map;
pub mod npy;
pub mod outcome;
pub mod page;
pub mod placement;
pub mod progress;
pub mod summary;
pub mod table;
pub mod traffic;
pub mod verdict;
