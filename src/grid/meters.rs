//! Adds up each agent's share of the cost and of each constrained quantity.

use super::dynamics::{ContinuousPlant, ExponentialIntegral};
use crate::model::{LinearModel, Quantity};
use crate::numeric::{Floats, Lanes, Pack, Panels, Simd, Sparse, Wide, without_negligible_entries};

/// A term is y² + `slope` · y, where y = `factors` · [x; u].
#[derive(Clone)]
pub struct Term {
    /// Each agent has a meter for each quantity, whose number is quantity × agents + agent.
    meter: usize,
    pub factors: Vec<(usize, f64)>,
    slope: f64,
    is_held: bool,
}

/// Sorts the quantities' terms by the agent that meters them.
pub fn terms(plant: Option<&LinearModel>, quantities: &[&Quantity], agents: usize) -> Vec<Vec<Term>> {
    let mut terms = vec![Vec::new(); agents];
    for (index, quantity) in quantities.iter().enumerate() {
        let &Quantity { ref factors, ref slopes, ref owners, is_held } = *quantity;
        let factors = match plant {
            Some(plant) if !plant.conserved.is_empty() => &without_negligible_entries(factors, &plant.a),
            _ => factors,
        };
        for (row, (&owner, &slope)) in
            owners.iter().zip(slopes).enumerate().filter(|(row, _)| !factors.row(*row).is_empty())
        {
            terms[owner].push(Term {
                meter: index * agents + owner,
                factors: factors.row(row).to_vec(),
                slope,
                is_held,
            });
        }
    }
    terms
}

pub struct Meters {
    /// Each meter's terms that are a weight times the square of one entry.
    plain: Vec<(usize, Vec<(usize, f64)>)>,
    mixed: Squares,
    held: Option<HeldTerms>,
}

/// The terms of the risk, for a plant whose step is not stored.
struct HeldTerms {
    /// `weights` is Q, and `integral` is Γ'.
    weights: Panels,
    integral: ExponentialIntegral,
    /// The terms whose factors act on Γ'Q x.
    squares: Squares,
}

/// The factors of some terms, and the meter and slope of each term.
struct Squares(Panels, Vec<(usize, f64)>);

impl Meters {
    /// The terms' factors act on so many signals. If any term is held, those are the signals of the whole plant.
    pub fn new(plant: Option<&ContinuousPlant>, terms: Vec<Term>, width: usize) -> Self {
        let (held, terms): (Vec<_>, Vec<_>) = terms.into_iter().partition(|term| term.is_held);
        let (plain, mixed): (Vec<_>, Vec<_>) =
            terms.into_iter().partition(|term| term.factors.len() == 1 && term.slope == 0.0);
        let weights = |terms: &[Term]| {
            (
                terms[0].meter,
                terms.iter().flat_map(|term| &term.factors).map(|&(entry, factor)| (entry, factor * factor)).collect(),
            )
        };
        let held = plant.map(|ContinuousPlant { a, q, dt }| HeldTerms {
            weights: Panels::new(q),
            integral: ExponentialIntegral::new(&a.transpose(), *dt),
            squares: Squares::new(&held, width),
        });
        Self {
            plain: plain.chunk_by(|a, b| a.meter == b.meter).map(weights).collect(),
            mixed: Squares::new(&mixed, width),
            held,
        }
    }

    /// How many rows of scratch space [`Self::add`] needs.
    pub fn scratch(&self) -> usize {
        self.held.as_ref().map_or(0, |held| held.weights.height() + held.integral.scratch())
    }

    /// Adds one tick of `signals` to the chunks of `sums` from `first` on, with or without the linear terms.
    #[inline(always)]
    pub fn add<S: Simd, const N: usize>(
        &self,
        simd: S,
        signals: &[Wide<N>],
        linear: bool,
        scratch: &mut [Wide<N>],
        sums: &mut Lanes,
        first: usize,
    ) {
        let meters = sums.rows();
        let sums = &mut sums.packs_mut()[first * meters..][..N * meters];
        for (meter, terms) in &self.plain {
            let mut sum = Floats::splat(simd, 0.0);
            for &(entry, weight) in terms {
                let x = Floats::load(simd, &signals[entry]);
                sum = (x * x).scale_add(weight, sum);
            }
            accumulate(simd, sum, sums, *meter);
        }
        self.mixed.add(simd, signals, linear, sums);
        if let Some(HeldTerms { weights, integral, squares }) = self.held.as_ref().filter(|_| N == 1) {
            let (weighed, scratch) = scratch.split_at_mut(weights.height());
            weights.multiply(simd, signals, weighed);
            integral.apply(simd, weighed, scratch);
            squares.add(simd, weighed, linear, sums);
        }
    }
}

impl Squares {
    fn new(terms: &[Term], width: usize) -> Self {
        let entries = terms
            .iter()
            .enumerate()
            .flat_map(|(row, term)| term.factors.iter().map(move |&(entry, factor)| (row, entry, factor)));
        Self(
            Panels::new(&Sparse::new(terms.len(), width, entries)),
            terms.iter().map(|term| (term.meter, term.slope)).collect(),
        )
    }

    #[inline(always)]
    fn add<S: Simd, const N: usize>(&self, simd: S, vector: &[Wide<N>], linear: bool, sums: &mut [Pack]) {
        self.0.multiply_into(
            simd,
            vector,
            #[inline(always)]
            |row, y| {
                let (y, (meter, slope)) = (Floats::load(simd, &y), self.1[row]);
                accumulate(simd, (y + if linear { slope } else { 0.0 }) * y, sums, meter);
            },
        );
    }
}

/// `sums` holds all meters of `N` chunks.
#[inline(always)]
fn accumulate<S: Simd, const N: usize>(simd: S, values: Floats<S, N>, sums: &mut [Pack], meter: usize) {
    let (mut packs, meters) = ([Pack::default(); N], sums.len() / N);
    values.store(&mut packs);
    for (chunk, pack) in packs.iter().enumerate() {
        let sum = &mut sums[chunk * meters + meter];
        *sum = (Floats::of(simd, sum) + Floats::of(simd, pack)).pack();
    }
}
