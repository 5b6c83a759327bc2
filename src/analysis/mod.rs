//! Exact figures and optima from the whole model. Nothing here takes part in model-free learning.

mod anneal;
mod conserved;
mod descent;
mod faulty;
mod gdmax;
mod landscape;
mod lyapunov;
mod model;
mod responses;
mod riccati;
mod solve;
mod theory;

pub use faulty::Loop;
pub use landscape::Landscape;
pub use model::{Exact, Model};
pub use solve::{Optimum, Problem};
pub use theory::{Constants, Stationarity};
