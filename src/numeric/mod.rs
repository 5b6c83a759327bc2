//! Vectors of rollouts, random streams, matrices and statistics.

mod cma_es;
mod eigenvalues;
mod estimate;
mod exponential;
mod histogram;
mod instructions;
mod iteration;
mod kernels;
mod lanes;
mod laplacian;
mod matrices;
mod nodal;
mod pack;
mod phasor;
mod polynomial;
mod products;
mod quantiles;
mod random;
mod soft_maximum;
mod vector;

pub use cma_es::CmaEs;
pub use eigenvalues::{Complex, ComplexMatrix, eigenvalues, hessenberg_eigenvalues, l1_norm};
pub use estimate::{Estimate, Uncertain, round_off};
pub use exponential::{
    MOST_ENTRIES, series_length, spectral_radius_estimate, without_negligible_entries, zero_order_hold,
};
pub use histogram::{Histogram, HistogramSummary};
pub(crate) use instructions::dispatch;
#[cfg(feature = "nats")]
pub use instructions::instruction_set;
#[cfg(test)]
pub use instructions::levels;
pub use instructions::{InstructionSet, Simd, compiled_for, compiled_for_scalar};
pub use iteration::{Beside, sort_by};
pub use kernels::{Panels, ThinRows, subtract_products};
pub use lanes::{BufferPool, Lanes};
pub use laplacian::Laplacian;
pub use matrices::{Matrix, Sparse, Vector, add_part, part, scaled, subtract, subtract_outer};
pub use nodal::NodalPattern;
pub use pack::{LaneSet, MOST_LANES, PACK, Pack, Wide};
pub use phasor::{Phasor, Real};
pub use polynomial::{Polynomial, ResponseSample, rational_fit};
pub use products::{add_congruent, square};
pub use quantiles::{median, quantiles};
pub use random::{Key, Purpose, Streams};
pub use soft_maximum::soft_maximum;
pub use vector::Floats;
