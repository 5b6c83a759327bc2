//! The noise that losses make.
//!
//! What a loss leaves of a signal is its mean share plus a white noise, whose variance is linear in the loop's moments.
//! That noise goes round the loop and adds to the moments. The loop is stable in mean square if this feedback dies out.

use std::collections::BTreeMap;

use super::lyapunov::Powers;
use crate::numeric::{Matrix, Vector};

/// A sum of weights on the states, and on the ports' noises, which are numbered after them.
pub type Signal = Vec<(usize, f64)>;

/// A random event in each tick, which decides whether some signals reach their ports.
pub struct PacketDrop {
    /// The variance p (1 − p), where p is the probability of arrival.
    pub variance: f64,
    pub decides: Vec<(usize, Signal)>,
}

pub struct LossNoise {
    /// The unknowns are the covariances of the noises on these pairs of ports.
    pairs: Vec<[usize; 2]>,
    /// The powers of the matrix that takes the unknowns once round the loop.
    pub feedback: Powers,
    /// The covariance of the noise on the ports.
    pub covariance: Matrix,
}

impl LossNoise {
    /// `moments` are the states' without this noise, and `effect` is what a noise on the `ports` adds to them.
    /// `None` if the loop is not stable in mean square.
    pub fn settle(
        drops: &[PacketDrop],
        ports: usize,
        moments: &Matrix,
        effect: &dyn Fn(&Matrix) -> Matrix,
    ) -> Option<Self> {
        let mut unknowns = BTreeMap::<_, Vec<_>>::new();
        for drop in drops {
            for (index, (port, signal)) in drop.decides.iter().enumerate() {
                for (other_port, other) in &drop.decides[..=index] {
                    unknowns.entry([*port, *other_port]).or_default().push((drop.variance, signal, other));
                }
            }
        }
        let pairs: Vec<[usize; 2]> = unknowns.keys().copied().collect();
        let size = moments.nrows();
        let caused_by = |moments: &Matrix, noise: &Matrix| {
            let moment = |first: usize, second: usize| match (first.checked_sub(size), second.checked_sub(size)) {
                (None, None) => moments[(first, second)],
                (Some(first), Some(second)) => noise[(first, second)],
                _ => 0.0,
            };
            let term = |&(variance, first, second): &(f64, &Signal, &Signal)| {
                let products = first.iter().flat_map(|a| second.iter().map(move |b| a.1 * b.1 * moment(a.0, b.0)));
                variance * products.sum::<f64>()
            };
            Vector::from_iterator(pairs.len(), unknowns.values().map(|terms| terms.iter().map(term).sum()))
        };
        let mut feedback = Matrix::zeros(pairs.len(), pairs.len());
        for (unknown, &pair) in pairs.iter().enumerate() {
            let noise = on_ports(ports, [(pair, 1.0)]);
            feedback.set_column(unknown, &caused_by(&effect(&noise), &noise));
        }
        let feedback = Powers::new(feedback)?;
        let amounts = feedback.steady_state(&caused_by(moments, &Matrix::zeros(ports, ports)));
        let covariance = on_ports(ports, pairs.iter().copied().zip(amounts.iter().copied()));
        Some(Self { pairs, feedback, covariance })
    }

    /// What the noise on each pair of ports costs in all, from what it costs before it causes further noise.
    pub fn full_price(&self, first: &Matrix) -> Matrix {
        let entries = |[a, b]: [usize; 2]| if a == b { 1.0 } else { 2.0 };
        let prices = self.pairs.iter().map(|&pair| first[(pair[0], pair[1])] * entries(pair));
        let prices = self.feedback.adjoint_steady_state(&Vector::from_iterator(self.pairs.len(), prices));
        on_ports(first.nrows(), self.pairs.iter().zip(&prices).map(|(&pair, price)| (pair, price / entries(pair))))
    }
}

/// A symmetric matrix with these entries.
fn on_ports(ports: usize, entries: impl IntoIterator<Item = ([usize; 2], f64)>) -> Matrix {
    let mut matrix = Matrix::zeros(ports, ports);
    for ([a, b], value) in entries {
        matrix[(a, b)] = value;
        matrix[(b, a)] = value;
    }
    matrix
}

/// The weight on so many `states` that stands for the noise which they cause, at this `price` on the ports.
pub fn weight_of_losses(drops: &[PacketDrop], price: &Matrix, states: usize) -> Matrix {
    let mut weight = Matrix::zeros(states, states);
    each_term(drops, price, &mut |_, (state, gain), (other, factor)| weight[(state, other)] += gain * factor);
    weight
}

/// The gradient of that noise's cost, with respect to the gain from each state to each port.
pub fn gradient_of_losses(drops: &[PacketDrop], price: &Matrix, moments: &Matrix) -> Matrix {
    let mut gradient = Matrix::zeros(price.nrows(), moments.nrows());
    each_term(drops, price, &mut |port, (state, _), (other, factor)| {
        gradient[(port, state)] += 2.0 * factor * moments[(state, other)];
    });
    gradient
}

/// Takes a port, one term of its signal, and a term that shares its drop. The last is weighed by variance and price.
type TakeTerms<'a> = &'a mut dyn FnMut(usize, (usize, f64), (usize, f64));

fn each_term(drops: &[PacketDrop], price: &Matrix, take: TakeTerms) {
    for PacketDrop { variance, decides } in drops {
        for ((port, signal), (other_port, others)) in
            decides.iter().flat_map(|own| decides.iter().map(move |other| (own, other)))
        {
            let factor = variance * price[(*port, *other_port)];
            for &term in signal {
                others.iter().for_each(|&(state, gain)| take(*port, term, (state, gain * factor)));
            }
        }
    }
}
