//! Exact figures and optima from the whole model. Nothing here takes part in model-free learning.

mod anneal;
mod conserved;
mod dense_plant;
mod descent;
mod faulty;
mod gdmax;
mod landscape;
mod lyapunov;
mod model;
mod pi;
mod queued;
mod responses;
mod riccati;
mod routes;
mod solve;
mod theory;

pub use dense_plant::DensePlant;
pub use faulty::{Leg, Loop, exact_figures};
pub use landscape::Landscape;
pub use model::{Exact, Model};
pub use pi::best_pi;
pub use solve::{Optimum, Problem};
pub use theory::{Constants, Stationarity};
