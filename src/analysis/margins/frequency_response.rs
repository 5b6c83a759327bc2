//! Y(z) = C (zI − F)⁻¹ B on the unit circle. It leads from a signal that is added to each port of a closed loop to the measured states.
//!
//! F is brought to Hessenberg form once. Each frequency then takes the square of the states, and not their cube (Laub, 1981).

use std::f64::consts::PI;

use nalgebra::Hessenberg;
use nalgebra::linalg::balancing::balance_parlett_reinsch;

use crate::numeric::{Complex, ComplexMatrix, Matrix, hessenberg_eigenvalues, l1_norm};

/// A step in frequency is this share of the distance to the nearest pole. A resonance then turns by at most 40° in it.
const STEP: f64 = 1.0 / 3.0;
const LONGEST_STEP: f64 = PI / 24.0;
/// A stable loop has no pole nearer to the unit circle.
const SHORTEST_STEP: f64 = 1e-11;

pub struct FrequencyResponse {
    /// The Hessenberg form and B in its coordinates, both transposed, so that each row lies together in memory.
    h: Matrix,
    b: Matrix,
    /// C in the same coordinates, also transposed.
    c: Matrix,
}

/// A complex matrix as its real and imaginary parts, whose products are quick.
pub struct Split(pub [Matrix; 2]);

impl Split {
    pub fn at(&self, row: usize, column: usize) -> Complex {
        Complex::new(self.0[0][(row, column)], self.0[1][(row, column)])
    }

    pub fn times(&self, real: &Matrix) -> Self {
        Self(self.0.each_ref().map(|part| part * real))
    }
}

impl FrequencyResponse {
    /// C picks the first `outputs` states.
    pub fn new(mut closed_loop: Matrix, b: &Matrix, outputs: usize) -> Self {
        // States in very different units would lose digits to each other.
        let scales = balance_parlett_reinsch(&mut closed_loop);
        let (q, h) = Hessenberg::new(closed_loop).unpack();
        let b = b.map_with_location(|state, _, value| value / scales[state]).transpose() * &q;
        let c = q.rows(0, outputs).map_with_location(|state, _, value| value * scales[state]).transpose();
        Self { h: h.transpose(), b, c }
    }

    /// The frequencies to sample, from 0 to π in radians per tick. They lie close together near the poles.
    pub fn frequencies(&self) -> Option<Vec<f64>> {
        let poles = hessenberg_eigenvalues(ComplexMatrix::from_fn(self.h.nrows(), self.h.nrows(), |row, column| {
            self.h[(column, row)].into()
        }))?;
        let next = |&frequency: &f64| {
            let z = Complex::cis(frequency);
            let nearest = poles.iter().map(|pole| (pole - z).norm_sqr()).fold(f64::INFINITY, f64::min).sqrt();
            (frequency < PI).then(|| PI.min(frequency + (STEP * nearest).clamp(SHORTEST_STEP, LONGEST_STEP)))
        };
        Some(std::iter::successors(Some(0.0), next).collect())
    }

    /// The transpose of Y: a row for each of these `ports`, and a column for each measured state.
    pub fn at(&self, frequency: f64, ports: std::ops::Range<usize>) -> Split {
        let size = self.h.nrows();
        let z = Complex::cis(frequency);
        let mut rows = self.h.map(|value| Complex::from(-value));
        (0..size).for_each(|state| rows[(state, state)] += z);
        let mut x = self.b.rows(ports.start, ports.len()).map(Complex::from);
        // Gaussian elimination, in which each row has only its successor to compete with.
        for row in 1..size {
            if l1_norm(rows[(row - 1, row)]) > l1_norm(rows[(row - 1, row - 1)]) {
                rows.swap_columns(row - 1, row);
                x.swap_columns(row - 1, row);
            }
            let factor = rows[(row - 1, row)] / rows[(row - 1, row - 1)];
            for matrix in [&mut rows, &mut x] {
                let height = matrix.nrows();
                let (above, own) = matrix.as_mut_slice()[(row - 1) * height..].split_at_mut(height);
                own.iter_mut().zip(above).for_each(|(own, above)| *own -= factor * *above);
            }
        }
        let width = ports.len();
        for row in (0..size).rev() {
            let (own, later) = x.as_mut_slice()[row * width..].split_at_mut(width);
            let factors = &rows.as_slice()[row * size + row..(row + 1) * size];
            for (factor, known) in factors[1..].iter().zip(later.chunks_exact(width)) {
                own.iter_mut().zip(known).for_each(|(own, known)| *own -= factor * known);
            }
            let inverse = factors[0].inv();
            own.iter_mut().for_each(|own| *own *= inverse);
        }
        Split([x.map(|value| value.re), x.map(|value| value.im)]).times(&self.c)
    }
}
