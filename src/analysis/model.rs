//! The plant as dense matrices, and the steady state of a gain on it.

use super::conserved::conserved_sums;
use super::dense_plant::DensePlant;
use super::effort::{admit, no_formula};
use super::lyapunov::Powers;
use crate::error::{Error, Result};
use crate::model::{Fault, LinearModel, MOST_HALVINGS, Quantity, Scenario};
use crate::numeric::{Matrix, Sparse, Vector};

/// x'Qx + 2 x'Nu + u'Ru + linear · x.
#[derive(Clone)]
pub struct Form {
    pub q: Matrix,
    pub r: Matrix,
    pub n: Matrix,
    pub linear: Vector,
}

/// The conserved sums, as orthonormal vectors, are projected out of A, which moves their modes from 1 to 0. From rest the
/// state never leaves the subspace that remains, so no figure changes.
#[derive(Clone)]
pub struct Model {
    pub(super) a: Matrix,
    pub(super) b: Matrix,
    /// K acts on this many of the first states.
    pub(super) outputs: usize,
    /// The covariance and mean of G w.
    pub(super) w: Matrix,
    pub(super) drift: Vector,
    /// G, for noises of variance one.
    pub(super) noise_input: Matrix,
    /// The cost, then each constrained quantity.
    pub(super) forms: Vec<Form>,
    pub(super) conserved: Vec<Vector>,
}

/// A stable gain's stationary distribution.
pub struct Steady {
    pub(super) powers: Powers,
    closed_loop: Matrix,
    pub(super) covariance: Matrix,
    pub(super) mean: Vector,
    pub values: Vec<f64>,
}

/// The gradient of a weighted sum of the quantities, and the factors of its Gauss–Newton matrix.
#[derive(Clone)]
pub struct Slope {
    pub gradient: Matrix,
    /// R + B'PB.
    pub curvature: Matrix,
    /// E[y y'], of the states on which K acts.
    pub moments: Matrix,
}

impl Model {
    pub fn new(scenario: &Scenario) -> Result<Self> {
        Self::under(scenario, &[])
    }

    /// The model without the lines that the `faults` trip. The weights of the risk stay those of the whole network.
    /// A plant that has operating points gives its usual model, until a gain shows where it rests.
    pub fn under(scenario: &Scenario, faults: &[Fault]) -> Result<Self> {
        admit(scenario.exact_states())?;
        if let Some(plant) = scenario.plant.operating_points() {
            let usual = plant
                .usual_model()
                .ok_or_else(|| no_formula("a network that has no operating point with its inner loops"))?;
            return Ok(Self::of(scenario, usual, usual));
        }
        let whole = &scenario.require_linear_model()?.stored()?;
        let after_trips = scenario.plant.linearisation_after(faults).map(|model| model.stored()).transpose()?;
        Ok(Self::of(scenario, after_trips.as_ref().unwrap_or(whole), whole))
    }

    /// The `whole` plant, before any trip, has the noise. Both must be in discrete time.
    pub(super) fn of(scenario: &Scenario, plant: &LinearModel, whole: &LinearModel) -> Self {
        let DensePlant { a, b, noise_input, drift, .. } = DensePlant::new(plant, &whole.noise);
        let form = |quantity: &Quantity| match quantity.is_held {
            true => Form::new(&whole.risk(&scenario.cost), scenario.signals.states, a.nrows()),
            false => Form::new(quantity, scenario.signals.states, a.nrows()),
        };
        let mut model = Self {
            a: Matrix::zeros(0, 0),
            b,
            outputs: scenario.signals.outputs,
            w: &noise_input * noise_input.transpose(),
            drift,
            noise_input,
            forms: scenario.quantities().into_iter().map(form).collect(),
            conserved: conserved_sums(scenario, plant),
        };
        model.a = model.project(a);
        model
    }

    /// Takes from each row its part along the conserved sums.
    pub(super) fn project(&self, mut matrix: Matrix) -> Matrix {
        for sum in &self.conserved {
            let sum = sum.clone().resize_vertically(matrix.ncols(), 0.0);
            matrix.ger(-1.0, &(&matrix * &sum), &sum, 1.0);
        }
        matrix
    }

    /// K with zeros for the hidden states.
    pub(super) fn padded(&self, k: &Matrix) -> Matrix {
        k.clone().resize_horizontally(self.b.nrows(), 0.0)
    }

    pub(super) fn closed_loop(&self, k: &Matrix) -> Matrix {
        &self.a - &self.b * self.project(self.padded(k))
    }

    pub fn values(&self, k: &Matrix) -> Option<Vec<f64>> {
        self.steady(k).map(|steady| steady.values)
    }

    /// Refuses figures that are beyond the range of the numbers.
    pub(super) fn finite(values: Vec<f64>) -> Result<Vec<f64>> {
        let overflow = || {
            Error::input("the cost or the risk overflows").help("use larger units for the noise, or smaller weights")
        };
        values.iter().all(|value| value.is_finite()).then_some(values).ok_or_else(overflow)
    }

    pub(super) fn steady(&self, k: &Matrix) -> Option<Steady> {
        let closed_loop = self.closed_loop(k);
        let powers = Powers::new(closed_loop.clone())?;
        let covariance = powers.covariance(&self.w);
        let mean = powers.steady_state(&self.drift);
        let values = self.means(k, &covariance, &mean, None);
        Some(Steady { powers, closed_loop, covariance, mean, values })
    }

    /// The mean of each quantity. `noise` is the covariance of any noise on the inputs.
    pub(super) fn means(&self, k: &Matrix, covariance: &Matrix, mean: &Vector, noise: Option<Matrix>) -> Vec<f64> {
        let (moments, k) = (covariance + mean * mean.transpose(), self.padded(k));
        let fed_back = &k * &moments;
        let (controls, cross) =
            (noise.into_iter().fold(&fed_back * k.transpose(), |sum, noise| sum + noise), -fed_back.transpose());
        self.forms.iter().map(|form| form.mean([&moments, &cross, &controls], mean)).collect()
    }

    /// The model with more noise on every state: this `share` of its variance in the `covariance`.
    pub(super) fn regularised(&self, covariance: &Matrix, share: f64) -> Self {
        let noise = Matrix::from_diagonal(&covariance.diagonal()) * share;
        Self { w: &self.w + self.project(self.project(noise).transpose()), ..self.clone() }
    }

    /// The weighted sum of the quantities' forms.
    pub(super) fn combined(&self, weights: &[f64]) -> Form {
        let terms = || self.forms.iter().zip(weights);
        Form {
            q: terms().map(|(form, &weight)| &form.q * weight).sum(),
            r: terms().map(|(form, &weight)| &form.r * weight).sum(),
            n: terms().map(|(form, &weight)| &form.n * weight).sum(),
            linear: terms().map(|(form, &weight)| &form.linear * weight).sum(),
        }
    }

    pub(super) fn slope(&self, k: &Matrix, steady: &Steady, weights: &[f64]) -> Slope {
        self.slope_with_noise(k, steady, weights, None)
    }

    /// The slope under an input noise that grows with the states. `weight_of` takes the price of that noise, and gives
    /// the equivalent weight on the states.
    pub(super) fn slope_with_noise(
        &self,
        k: &Matrix,
        steady: &Steady,
        weights: &[f64],
        weight_of: Option<&dyn Fn(&Matrix) -> Matrix>,
    ) -> Slope {
        let (Form { q, r, n, linear }, k) = (self.combined(weights), &self.padded(k));
        let (effort, mean) = (&r * k - n.transpose(), &steady.mean);
        let mut stage = q + k.transpose() * &effort - n * k;
        let mut b_p = self.b.transpose() * steady.powers.cost_to_go(&stage);
        if let Some(weight_of) = weight_of {
            stage += weight_of(&(&r + &b_p * &self.b));
            b_p = self.b.transpose() * steady.powers.cost_to_go(&stage);
        }
        let adjoint = steady.powers.adjoint_steady_state(&(&stage * mean * 2.0 + linear));
        let of_mean = (&effort * mean * 2.0 - self.b.tr_mul(&adjoint)) * mean.transpose();
        Slope {
            gradient: ((effort - &b_p * &steady.closed_loop) * &steady.covariance * 2.0 + of_mean)
                .resize_horizontally(self.outputs, 0.0),
            curvature: r + b_p * &self.b,
            moments: (&steady.covariance + mean * mean.transpose()).resize(self.outputs, self.outputs, 0.0),
        }
    }
}

/// K, K/2, K/4, …, of which the first stable one is a start.
pub fn halvings(k: &Matrix) -> impl Iterator<Item = Matrix> {
    (0..=MOST_HALVINGS).map(move |halvings| k * 0.5f64.powi(halvings as i32))
}

impl Form {
    /// The `quantity` covers only the first `states` of the model's `size` states.
    fn new(quantity: &Quantity, states: usize, size: usize) -> Self {
        let factors = &quantity.factors;
        let on_states = Sparse::new(factors.height(), size, factors.columns(0..states).entries());
        let on_inputs = factors.columns(states..factors.width());
        Self {
            q: on_states.transpose().times(&on_states).to_dense(),
            r: on_inputs.transpose().times(&on_inputs).to_dense(),
            n: on_states.transpose().times(&on_inputs).to_dense(),
            linear: on_states.to_dense().tr_mul(&Vector::from_column_slice(&quantity.slopes)),
        }
    }

    /// The form's mean, from E[x x'], E[x u'], E[u u'] and E[x].
    fn mean(&self, [moments, cross, controls]: [&Matrix; 3], mean: &Vector) -> f64 {
        self.q.dot(moments) + self.r.dot(controls) + self.linear.dot(mean) + 2.0 * self.n.dot(cross)
    }
}

/// Further states between the gain and the plant, such as queues. They come after the model's own states.
pub struct Registers {
    /// The next values of the registers, from all states and from the ports.
    pub a: Matrix,
    pub b: Matrix,
    /// The plant's inputs, from all states and from the ports.
    pub stored: Matrix,
    pub direct: Matrix,
}

impl Registers {
    /// The model will have `size` states with the registers.
    pub fn empty(size: usize, inputs: usize, ports: usize) -> Self {
        let [a, b, stored, direct] = [(size, size), (size, ports), (inputs, size), (inputs, ports)]
            .map(|(rows, columns)| Matrix::zeros(rows, columns));
        Self { a, b, stored, direct }
    }
}

impl Model {
    /// The model with the registers, and with their ports for its inputs.
    pub(super) fn behind(&self, Registers { a, b, stored, direct }: Registers) -> Self {
        let size = a.nrows();
        let square = |matrix: &Matrix| matrix.clone().resize(size, size, 0.0);
        let plant_b = self.b.clone().resize_vertically(size, 0.0);
        let form = |Form { q, r, n, linear }: &Form| {
            let n = n.clone().resize_vertically(size, 0.0);
            let of_registers = stored.transpose() * r;
            let cross = &n * &stored;
            Form {
                q: square(q) + &of_registers * &stored + cross.transpose() + cross,
                r: direct.transpose() * r * &direct,
                n: (n + of_registers) * &direct,
                linear: linear.clone().resize_vertically(size, 0.0),
            }
        };
        Self {
            a: a + square(&self.a) + &plant_b * &stored,
            b: b + plant_b * &direct,
            outputs: self.outputs,
            w: square(&self.w),
            drift: self.drift.clone().resize_vertically(size, 0.0),
            noise_input: self.noise_input.clone().resize_vertically(size, 0.0),
            forms: self.forms.iter().map(form).collect(),
            conserved: self.conserved.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::lyapunov::spectral_radius;
    use crate::numeric::{Key, Purpose};
    use rand::RngExt;

    #[test]
    fn the_gradient_matches_finite_differences_on_random_plants() {
        for seed in 0..40 {
            let mut generator = Key::new(seed, Purpose::Survey).generator();
            let states = generator.random_range(1..7);
            let inputs = generator.random_range(1..4);
            let mut random = |rows, columns| Matrix::from_fn(rows, columns, |_, _| generator.random_range(-1.0..1.0));
            let square = |root: Matrix| &root * root.transpose();
            let mut form = || Form {
                q: square(random(states, 2)),
                r: square(random(inputs, inputs)),
                n: random(states, inputs),
                linear: random(states, 1).column(0).into(),
            };
            let forms = vec![form(), form(), form()];
            let closed = random(states, states);
            let b = random(states, inputs);
            let outputs = 1 + seed as usize % states;
            let k = random(inputs, outputs);
            let a = &closed * (0.9 / spectral_radius(&closed)) + &b * k.clone().resize_horizontally(states, 0.0);
            let noise_input = random(states, 3);
            let w = square(noise_input.clone());
            let drift = random(states, 1).column(0).into();
            let model = Model { a, b, outputs, w, drift, noise_input, forms, conserved: Vec::new() };
            let weights = [1.0, 0.3, 2.0];

            let lagrangian = |k: Matrix| {
                model.values(&k).unwrap().iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>()
            };
            let differences = Matrix::from_fn(inputs, outputs, |i, j| {
                let perturbation =
                    Matrix::from_fn(inputs, outputs, |row, column| if (row, column) == (i, j) { 1e-6 } else { 0.0 });
                (lagrangian(&k + &perturbation) - lagrangian(&k - &perturbation)) / 2e-6
            });
            let gradient = model.slope(&k, &model.steady(&k).unwrap(), &weights).gradient;
            assert!((&gradient - differences).norm() < 1e-7 * gradient.norm(), "seed {seed}");
        }
    }
}
