//! Exact figures and optima from the whole model. Nothing here takes part in model-free learning.

mod anneal;
mod closed_loop;
mod condition;
mod conserved;
mod dense_plant;
mod descent;
mod designer;
mod effort;
mod gdmax;
mod goal;
mod landscape;
mod link_search;
mod loss;
mod lyapunov;
mod model;
mod pattern;
mod periodic;
mod pi;
mod responses;
mod riccati;
mod solve;
mod theory;
mod ways;

pub use condition::{Condition, Leg, exact_figures};
pub use dense_plant::DensePlant;
pub use descent::Accuracy;
pub use designer::{Design, Designer};
pub use effort::{Effort, MOST_STATES, admit};
pub use landscape::Landscape;
pub use link_search::search_links;
pub use model::{Exact, Model};
pub use pi::best_pi;
pub use solve::{FEASIBLE, Optimum, Problem};
pub use theory::{Constants, Stationarity};
