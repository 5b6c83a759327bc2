//! `export --code c`: each agent as plain C99, with test vectors from the simulator and a page for its programmer.

mod controller;
mod files;
mod page;

pub use files::c_files;
