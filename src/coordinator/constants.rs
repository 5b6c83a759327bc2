//! Every setting of the paired estimator. Each is a pure number or a count, so none depends on the units of a plant.

use crate::model::Tick;

/// The pairs of rollouts in a batch. They fill twelve packs, and a step takes one batch or more.
pub const PAIRS: usize = 48;
/// A step takes half as many batches again once the signal in its gradient is below this share of the noise.
pub const LEAST_SIGNAL: f64 = 0.3;
/// By its curvature, a perturbation costs at most this share of the Lagrangian. That is wide enough to smooth over
/// saturation and rounding, and too narrow to move the optimum.
pub const PERTURBATION_COST: f64 = 1e-3;
/// It is narrowed until no pair differs by more than this share, since the slope must be linear across it. A batch
/// with a pair that differs by five times as much has run away, and is dropped.
pub const LINEAR_RANGE: f64 = 0.1;
/// Dither costs this share of the Lagrangian. It gives a scale to the states that only the inputs move.
/// It also hides what is left to gain on them, so a step of several batches shares it among these.
pub const DITHER_COST: f64 = 0.1;
/// The rows try a walk once the decrement is small, or a step takes more batches than this.
pub const CRAWLING: usize = 30;
/// It takes this share of the rollouts so far, but no more batches than this, since nothing tests its stability on the way.
pub const WALK_SHARE: f64 = 0.25;
pub const LONGEST_WALK: usize = 256;
/// Walks go on while they gain this share of the cost in twice that share of the rollouts.
pub const SMALL_FALL: f64 = 1e-3;
/// If none has paid, it tries again once it has spent so many times the rollouts.
pub const WALK_PAUSE: u64 = 4;
/// Once walks pay, rollouts are so many times as long. In a flat valley, the little that they miss of a slow mode would mislead.
pub const VALLEY_STRETCH: Tick = 3;
/// The noise of a walk may cost this share of the cost, and each stride is at most this share of a Newton step.
pub const WALK_COST: f64 = 0.06;
pub const LONGEST_STRIDE: f64 = 0.25;
/// A stride is halved after a walk that its noise has spoilt, and is so many times as long after any other.
pub const STRIDE_GROWTH: f64 = 1.1;
/// Where the noise allows, a velocity gains so many times the square of that share. More would set the steep directions swinging.
pub const PUSH: f64 = 2.0;
/// It walks only if its strides add up to more than this many Newton steps. Less would not be worth their noise.
pub const LEAST_REACH: f64 = 3.0;
/// A walk leads to the mean of this last share of it, and the line search is centred on this share of the way there.
pub const WALK_AVERAGED: f64 = 0.25;
pub const WALK_LENGTH: f64 = 0.5;
/// After a walk, a multiplier changes by so many times the share by which its bound was missed.
pub const MULTIPLIER_GAIN: f64 = 4.0;
/// The states' moments are taken anew after so many batches of a walk.
pub const WHITENED_FOR: usize = 32;
/// The lengths that the line search tries, as multiples of the last one taken. The first three give its slope.
pub const LENGTHS: [f64; 8] = [0.0, -0.125, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0];
/// The fewest draws of the noise in a line search or a test of stability. Fewer give no standard error.
pub const LEAST_DRAWS: usize = 4;

/// A response is followed until this share of it is left, since an unstable mode may hardly show in the cost.
pub const DIED_OUT: f64 = 1e-12;
/// The plant's memory lasts until this share of a response is left. A rollout is twice as long.
pub const FORGOTTEN: f64 = 1e-3;
/// In ticks. Shorter rollouts would waste the budget, which counts rollouts; the longest bounds the time.
pub const SHORTEST_ROLLOUT: Tick = 224;
pub const LONGEST_ROLLOUT: Tick = 1 << 15;
/// A response dies out in 14 time constants, so easing the discount by this over its life takes under a third of
/// the margin of stability.
pub const EASING: f64 = 4.0;
/// A test whose response neither dies out nor grows is repeated this many times as long.
pub const EXTENSION: Tick = 4;
/// A step that fails its test is halved, up to this often.
pub const MOST_STEP_HALVINGS: usize = 8;
/// After this many steps in a row that stability has held back, learning gives up.
pub const PATIENCE: u32 = 12;

/// Converged: by two standard errors, the Newton decrement is below this share of the cost,
pub const SMALL_DECREMENT: f64 = 2e-3;
/// inputs that do nearly the same cannot be hiding more than this share,
pub const HIDDEN_GAP: f64 = 0.02;
/// and no quantity is more than this share over its bound, or wastes as much of the cost below it.
pub const BOUND_TOLERANCE: f64 = 7e-3;
/// The decrement is the mean of this many steps'.
pub const STEPS_JUDGED: usize = 3;
/// Λ, as a multiple of cost / quantity. A bound that this price does not enforce is out of reach.
pub const GREATEST_MULTIPLIER: f64 = 1000.0;

/// Up to this many agents each is judged by the total cost, and beyond it by that of its neighbourhood.
pub const SMALL_NETWORK: usize = 12;
/// A neighbourhood takes in further rings, up to so many hops, while it has no more than so many agents.
pub const MOST_HOPS: usize = 3;
pub const LARGEST_NEIGHBOURHOOD: usize = 16;
/// Beyond this many inputs, several get their impulse in one rollout, so that a test costs the same at any size.
pub const MOST_IMPULSE_ROLLOUTS: usize = 28;

/// What spreads along a large network dies out only in a time that grows with the square of its size. So there a test
/// lasts this many rollouts, and is passed if its last quarter has less than this share of the one before.
pub const LARGE_TEST: Tick = 8;
pub const STILL_FALLING: f64 = 0.8;
/// Where a neighbourhood's response has slowed or stopped falling, its step is first halved this often.
pub const LOCAL_HALVINGS: usize = 2;
/// That is where this share of the strongest response is left; and its square, its cube and so on in further tries.
pub const SUSPECT: f64 = 0.2;
/// The costs beyond an agent's neighbours remove a small bias and add much noise. They count for a quarter once a
/// step has this many batches more than one.
pub const FAR_BATCHES: f64 = 16.0;
