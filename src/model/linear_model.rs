//! The discrete plant: the linear model, and the risk that its noise makes.

use super::disturbance::Noise;
use super::quantity::Quantity;
use crate::error::{Error, Result};
use crate::numeric::{MOST_ENTRIES, Sparse, zero_order_hold};

/// Exact work that the user has asked for takes up to so many states. Judging one gain then takes about ten seconds.
pub const MOST_EXACT_STATES: usize = 1000;

/// The model is x(t+1) = A x + B u + G w.
#[derive(Clone, Debug)]
pub struct LinearModel {
    pub a: Sparse,
    pub b: Sparse,
    pub g: Sparse,
    /// A constant that each tick adds to the state, where zero is no steady state. The list is empty otherwise.
    pub drift: Vec<f64>,

    /// C, if the user gave y = C x + v. The plant's state is then [y; x], and the last entries of w are the next v.
    pub c: Option<Sparse>,
    /// If this has a tick's length, the three matrices are still those of dx/dt, because the discrete ones of a large
    /// mesh or hub have too many entries.
    pub continuous_dt: Option<f64>,
    /// The state moves by A (x + M [u; w]) and little else, where this is M. It only saves the simulation work.
    pub offsets: Sparse,

    /// Each entry of w has a noise, which is independent of the others.
    pub noise: Vec<Noise>,
    /// The agent whose meter takes the risk of each entry of w.
    pub noise_owners: Vec<usize>,
    /// Groups of states whose sum never changes: the tie flows of each island.
    pub conserved: Vec<Vec<usize>>,
}

impl LinearModel {
    /// The model's disturbances have no owners until [`Self::assign_noise`].
    pub fn discrete([a, b, g]: [Sparse; 3], noise: Vec<Noise>) -> Self {
        let offsets = Sparse::new(a.height(), b.width() + g.width(), []);
        Self {
            a,
            b,
            g,
            drift: Vec::new(),
            c: None,
            continuous_dt: None,
            offsets,
            noise,
            noise_owners: Vec::new(),
            conserved: Vec::new(),
        }
    }

    pub fn states(&self) -> usize {
        self.a.height()
    }

    pub fn inputs(&self) -> usize {
        self.b.width()
    }

    /// Counts the entries of w that are not measurement noise.
    pub fn disturbances(&self) -> usize {
        self.noise.len() - self.c.as_ref().map_or(0, Sparse::height)
    }

    /// Gives the risk of each disturbance to the agent, among the states' `owners`, on whose state it acts most.
    pub fn assign_noise(&mut self, owners: &[usize]) {
        let by_channel = self.g.transpose();
        let strongest = |channel| by_channel.row(channel).iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        self.noise_owners =
            (0..self.g.width()).map(|channel| strongest(channel).map_or(0, |entry| owners[entry.0])).collect();
    }

    /// Returns this model with discrete matrices, unless they would have more than `most_entries`.
    pub fn discretised_within(&self, most_entries: usize) -> Option<Self> {
        let Some(dt) = self.continuous_dt else { return Some(self.clone()) };
        let [a, b, g] = discretised([&self.a, &self.b, &self.g], dt, most_entries)?;
        Some(Self { a, b, g, continuous_dt: None, ..self.clone() })
    }

    pub fn stored(&self) -> Result<Self> {
        self.discretised_within(MOST_ENTRIES).ok_or_else(|| {
            Error::input("one tick couples too many microgrids to each other")
                .help("shorten `dt`; or do without skewed noise and `tolerance`")
        })
    }

    /// Lists which of so many `states` are left when one tie flow is taken from each island.
    pub fn independent_states(&self, states: usize) -> Vec<usize> {
        (0..states).filter(|state| self.conserved.iter().all(|group| group.last() != Some(state))).collect()
    }

    /// δ̄ − δ = 4 tr((WQ)²) − m₄, where m₄ = 2 tr((WQ)²) + Σ (g_k'Q g_k)² × the excess fourth moment.
    pub fn bound_minus_tolerance(&self, cost: &Quantity) -> f64 {
        let rooted = self.weighted_noise_input(cost);
        let scaled = rooted.map(|k, _, value| value * self.noise[k].std);
        let trace: f64 = scaled.times(&scaled.transpose()).entries().map(|(_, _, value)| value * value).sum();
        let tails =
            self.noise.iter().enumerate().map(|(k, noise)| squares(rooted.row(k)).powi(2) * noise.excess_fourth);
        2.0 * trace - tails.sum::<f64>()
    }

    /// The paper's R_c: 4 x'QWQx + 4 x'QM₃. The disturbances are independent, so each has one term,
    /// with y = 2 σ_k g_k'Q x, and M₃ = Σ g_k (g_k'Q g_k) × the third moment.
    pub fn risk(&self, cost: &Quantity) -> Quantity {
        let rooted = self.weighted_noise_input(cost);
        let is_held = self.continuous_dt.is_some();
        let rows = if is_held { self.g.transpose() } else { rooted.times(&cost.state_root(self.states())) };
        let entries = rows.entries().map(|(k, state, value)| (k, state, 2.0 * self.noise[k].std * value));
        let factors = Sparse::new(rows.height(), self.states() + self.inputs(), entries);
        let slope = |(k, noise): (usize, &Noise)| {
            if noise.third == 0.0 { 0.0 } else { 2.0 * squares(rooted.row(k)) * noise.third / noise.std }
        };
        Quantity {
            factors,
            slopes: self.noise.iter().enumerate().map(slope).collect(),
            owners: self.noise_owners.clone(),
            is_held,
        }
    }

    /// Returns (F G)', where Q = F'F.
    fn weighted_noise_input(&self, cost: &Quantity) -> Sparse {
        cost.state_root(self.states()).times(&self.g).transpose()
    }
}

/// A, B and G over a tick in which u and w are held, unless they would have more than `most_entries`.
pub fn discretised([a, b, g]: [&Sparse; 3], dt: f64, most_entries: usize) -> Option<[Sparse; 3]> {
    let (states, inputs) = (a.height(), b.width());
    let step = zero_order_hold(a, &Sparse::beside(&[b, g]), dt, most_entries)?;
    Some([0..states, states..states + inputs, states + inputs..step.width()].map(|range| step.columns(range)))
}

fn squares(row: &[(usize, f64)]) -> f64 {
    row.iter().map(|(_, value)| value * value).sum()
}
