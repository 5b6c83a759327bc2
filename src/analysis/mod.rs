//! Exact figures and optima from the whole model. Nothing here takes part in model-free learning.

mod descent;
mod lyapunov;
mod model;
mod riccati;
mod solve;

pub use model::{Exact, Model};
pub use solve::{Optimum, Problem};

type Matrix = nalgebra::DMatrix<f64>;
type Vector = nalgebra::DVector<f64>;
