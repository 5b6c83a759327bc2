//! The model over several ticks in which the commands are held.

use nalgebra::SymmetricEigen;

use super::effort::no_formula;
use super::model::{Form, Model};
use crate::error::Result;
use crate::numeric::{Matrix, Vector};

/// What some ticks do to s = [x; 1; u]. The constant carries the noise's mean, and the terms that are not quadratic.
#[derive(Clone)]
struct Span {
    transition: Matrix,
    noise: Matrix,
    /// Each quantity's sum over the ticks is s' · this matrix · s.
    sums: Vec<Matrix>,
}

impl Span {
    fn of_one_tick(model: &Model) -> Self {
        let (states, inputs) = model.b.shape();
        let (constant, size) = (states, states + 1 + inputs);
        let mut transition = Matrix::identity(size, size);
        transition.view_mut((0, 0), (states, states)).copy_from(&model.a);
        transition.view_mut((0, constant), (states, 1)).copy_from(&model.drift);
        transition.view_mut((0, constant + 1), (states, inputs)).copy_from(&model.b);
        let sum = |Form { q, r, n, linear }: &Form| {
            let mut upper = (q / 2.0).resize(size, size, 0.0);
            upper.view_mut((0, constant), (states, 1)).copy_from(&(linear / 2.0));
            upper.view_mut((0, constant + 1), (states, inputs)).copy_from(n);
            upper.view_mut((constant + 1, constant + 1), (inputs, inputs)).copy_from(&(r / 2.0));
            upper.transpose() + upper
        };
        Self { transition, noise: model.w.clone().resize(size, size, 0.0), sums: model.forms.iter().map(sum).collect() }
    }

    fn then(&self, later: &Self, constant: usize) -> Self {
        let sum = |(own, of_later): (&Matrix, &Matrix)| {
            let mut sum = own + self.transition.transpose() * of_later * &self.transition;
            sum[(constant, constant)] += of_later.dot(&self.noise);
            sum
        };
        Self {
            transition: &later.transition * &self.transition,
            noise: &later.transition * &self.noise * later.transition.transpose() + &later.noise,
            sums: self.sums.iter().zip(&later.sums).map(sum).collect(),
        }
    }
}

impl Model {
    /// A model whose step spans this many `ticks`, and whose last state is always one. Each quantity is its sum over
    /// those ticks, divided by `out_of`. The model has no `noise_input`.
    pub(super) fn lifted(&self, ticks: usize, out_of: usize) -> Result<Self> {
        let ((constant, inputs), tick) = (self.b.shape(), Span::of_one_tick(self));
        let size = constant + 1;
        let span = (0..ticks.ilog2()).rev().fold(tick.clone(), |span, bit| {
            let doubled = span.then(&span, constant);
            if ticks >> bit & 1 == 1 { doubled.then(&tick, constant) } else { doubled }
        });
        if !(span.transition.sum() + span.noise.sum()).is_finite() {
            return Err(no_formula("a plant that overflows within a control period"));
        }
        let form = |sum: &Matrix| Form {
            q: sum.view((0, 0), (size, size)) / out_of as f64,
            r: sum.view((size, size), (inputs, inputs)) / out_of as f64,
            n: sum.view((0, size), (size, inputs)) / out_of as f64,
            linear: Vector::zeros(size),
        };
        // The drift renews the constant in each step, since a state that kept its value would not count as stable.
        let (mut a, mut drift) = (span.transition.view((0, 0), (size, size)).into_owned(), Vector::zeros(size));
        (a[(constant, constant)], drift[constant]) = (0.0, 1.0);
        Ok(Self {
            a,
            b: span.transition.view((0, size), (size, inputs)).into(),
            outputs: self.outputs,
            w: span.noise.view((0, 0), (size, size)).into(),
            drift,
            noise_input: Matrix::zeros(size, 0),
            forms: span.sums.iter().map(form).collect(),
            conserved: self.conserved.clone(),
        })
    }

    /// Gives a lifted model the `noise_input` that its covariance stands for.
    pub(super) fn with_noise_input(self) -> Result<Self> {
        let modes = SymmetricEigen::try_new(self.w.clone(), f64::EPSILON, 100 * self.w.nrows());
        let modes = modes.ok_or_else(|| no_formula("a plant that overflows within a control period"))?;
        let sizes = Matrix::from_diagonal(&modes.eigenvalues.map(|variance| variance.max(0.0).sqrt()));
        Ok(Self { noise_input: modes.eigenvectors * sizes, ..self })
    }
}
