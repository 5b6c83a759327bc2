//! Exact figures and optima from the whole model. Nothing here takes part in model-free learning.

mod anneal;
mod conserved;
mod dense_plant;
mod descent;
mod designer;
mod faulty;
mod faulty_model;
mod gdmax;
mod goal;
mod landscape;
mod link_search;
mod lyapunov;
mod model;
mod pattern;
mod periodic;
mod pi;
mod queued;
mod responses;
mod riccati;
mod routes;
mod solve;
mod theory;

pub use dense_plant::DensePlant;
pub use descent::Accuracy;
pub use designer::{Design, Designer};
pub use faulty::{Leg, Loop, exact_figures};
pub use faulty_model::FaultyModel;
pub use landscape::Landscape;
pub use link_search::search_links;
pub use model::{Exact, Model};
pub use pi::best_pi;
pub use solve::{FEASIBLE, Optimum, Problem};
pub use theory::{Constants, Stationarity};
