//! The model over a whole control period, in which the commands are held.

use nalgebra::SymmetricEigen;

use super::effort::no_formula;
use super::model::{Form, Model};
use crate::error::Result;
use crate::interrupt;
use crate::numeric::Matrix;

impl Model {
    /// A model whose step spans this many `ticks`. Each quantity is its mean over those ticks.
    pub(super) fn lifted(&self, ticks: usize) -> Result<Self> {
        if self.drift.amax() > 0.0 {
            return Err(no_formula("a control period under noise with a mean"));
        }
        let (size, share) = (self.a.nrows(), (ticks as f64).recip());
        let (mut a, mut b, mut w) = (Matrix::identity(size, size), &self.b * 0.0, &self.w * 0.0);
        let blank = |form: &Form| {
            (Form { q: &form.q * 0.0, r: form.r.clone(), n: &form.n * 0.0, linear: &form.linear * 0.0 }, 0.0)
        };
        // Each form's mean over the period, with the constant that the noise within the period adds.
        let mut means = Vec::from_iter(self.forms.iter().map(blank));
        for _ in 0..ticks {
            interrupt::check()?;
            for (Form { q, n, .. }, (mean, of_noise)) in self.forms.iter().zip(&mut means) {
                let on_inputs = q * &b + n;
                mean.q += a.transpose() * q * &a * share;
                mean.n += a.transpose() * &on_inputs * share;
                mean.r += (b.transpose() * on_inputs + n.transpose() * &b) * share;
                *of_noise += q.dot(&w) * share;
            }
            (a, b, w) = (&self.a * a, &self.a * b + &self.b, &self.a * w * self.a.transpose() + &self.w);
        }
        // A form has no constant term. So a last state is white noise of variance one, weighted by the constant.
        let with_last = |matrix: Matrix, last: f64| {
            let mut larger = matrix.resize(size + 1, size + 1, 0.0);
            larger[(size, size)] = last;
            larger
        };
        let form = |(Form { q, r, n, linear }, of_noise): (Form, f64)| Form {
            q: with_last(q, of_noise),
            r,
            n: n.resize_vertically(size + 1, 0.0),
            linear: linear.resize_vertically(size + 1, 0.0),
        };
        let w = with_last(w, 1.0);
        let modes = SymmetricEigen::try_new(w.clone(), f64::EPSILON, 100 * (size + 1)).filter(|_| w.sum().is_finite());
        let modes = modes.ok_or_else(|| no_formula("a plant that overflows within a control period"))?;
        Ok(Self {
            a: with_last(a, 0.0),
            b: b.resize_vertically(size + 1, 0.0),
            outputs: self.outputs,
            w,
            drift: self.drift.clone().resize_vertically(size + 1, 0.0),
            noise_input: modes.eigenvectors
                * Matrix::from_diagonal(&modes.eigenvalues.map(|variance| variance.max(0.0).sqrt())),
            forms: means.into_iter().map(form).collect(),
            conserved: self.conserved.iter().map(|sum| sum.clone().resize_vertically(size + 1, 0.0)).collect(),
        })
    }
}
