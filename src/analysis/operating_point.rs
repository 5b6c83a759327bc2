//! Where a controller brings a nonlinear plant to rest.

use crate::model::{Loading, OperatingPoints};
use crate::numeric::{Matrix, Vector};

const MOST_STEPS: usize = 40;
const MOST_HALVINGS: i32 = 12;
/// Each Newton step is one of the implicit Euler method over the inverse of this many periods. A sum that the agents
/// conserve, such as that of DAPI's voltage set-points without regulation, then keeps its value of zero.
const REGULARISATION: f64 = 1e-9;
/// The equations hold once what is left of each is this share of its terms.
const ROUND_OFF: f64 = 1e-12;

pub struct RestingLoop {
    pub commands: Vec<f64>,
    pub state: Vec<f64>,
}

/// Solves [u; z] = −`gain` · [y; z], where the plant's `outputs` y rest under its `inputs` u, and z has the agents' states.
pub fn rest_under(
    plant: &dyn OperatingPoints,
    loading: &Loading,
    gain: &Matrix,
    [outputs, inputs]: [usize; 2],
) -> Option<RestingLoop> {
    let (size, own_states) = (gain.nrows(), gain.nrows() - inputs);
    let mut unknowns = Vector::zeros(size);
    let mut steady = plant.steady_state(loading, &unknowns.as_slice()[..inputs], None)?;
    for _ in 0..MOST_STEPS {
        let heard = Vector::from_vec([&steady.state[..outputs], &unknowns.as_slice()[inputs..]].concat());
        let (residual, terms) = (&unknowns + gain * &heard, gain.abs() * heard.abs());
        if residual.amax() <= ROUND_OFF * terms.amax() {
            return Some(RestingLoop { commands: unknowns.as_slice()[..inputs].into(), state: steady.state });
        }
        let mut of_heard = steady.sensitivity.rows(0, outputs).into_owned().resize(outputs + own_states, size, 0.0);
        of_heard.view_mut((outputs, inputs), (own_states, own_states)).fill_with_identity();
        let step = (Matrix::identity(size, size) * (1.0 + REGULARISATION) + gain * of_heard).lu().solve(&residual)?;
        (steady, unknowns) = (0..=MOST_HALVINGS).find_map(|halvings| {
            let tried = &unknowns - &step * 0.5f64.powi(halvings);
            Some((plant.steady_state(loading, &tried.as_slice()[..inputs], Some(&steady.state))?, tried))
        })?;
    }
    None
}
