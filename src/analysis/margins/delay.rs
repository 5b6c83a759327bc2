//! The least number of further ticks of delay that makes a loop unstable.
//!
//! Let T(z) lead from a signal on the ports back to that part of the control which is delayed. With τ more ticks, the poles
//! solve det(I + (z^−τ − 1) T(z)) = 0. So a pole can pass the unit circle only at a *crossover*: a frequency ω at which an
//! eigenvalue μ of T has the real part ½. It does so when ωτ = π + 2 atan(2 Im μ), and again after each further 2π. It leaves the
//! circle if Re μ falls with ω there, and comes back if it rises. Counting both gives the unstable poles at each whole τ.

use std::f64::consts::{PI, TAU};

use crate::interrupt::{in_parallel, is_cancelled, threads};
use crate::model::{MOST_TICKS, Tick};
use crate::numeric::{Complex, sort_by};

/// The most times that the intervals around the deciding crossovers are halved.
const MOST_BISECTIONS: usize = 40;
/// Between two frequencies, an eigenvalue strays from the straight line by less than this share of its length.
pub const BULGE: f64 = 0.15;
/// The most passes that are counted. A loop that is still stable then has poles that leave and come back at once.
const MOST_PASSES: usize = 100_000;

/// How much further delay a loop can take, in ticks.
#[derive(Clone, Copy, PartialEq)]
pub enum DelayMargin {
    /// The least delay that is unstable.
    Unstable(Tick),
    /// A longer delay would take too long to analyse.
    StableUpTo(Tick),
    StableAtAny,
}

impl DelayMargin {
    pub fn unstable(self) -> Option<Tick> {
        if let Self::Unstable(ticks) = self { Some(ticks) } else { None }
    }
}

/// A frequency, and the eigenvalues of T there.
pub type Locus = (f64, Vec<Complex>);

/// What one eigenvalue does between two frequencies.
struct Crossover {
    /// The index of the lower frequency.
    interval: usize,
    kind: Kind,
    /// The least and the most that the frequency and ωτ can be.
    frequency: [f64; 2],
    phase: [f64; 2],
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Destabilising,
    Stabilising,
    /// The eigenvalue comes so near to the real part ½ that it may have crossed and returned.
    Doubtful,
}

/// The phase lag at which an eigenvalue ½ + i `height` puts a pole on the unit circle.
pub fn critical_phase(height: f64) -> f64 {
    PI + 2.0 * (2.0 * height).atan()
}

/// The margin in steps of the loop. `loci` go from 0 to π, and `locus_at` gives further ones.
pub fn least_unstable(mut loci: Vec<Locus>, locus_at: &(dyn Fn(f64) -> Locus + Sync)) -> DelayMargin {
    // A loop gain above one at the highest frequency makes each tick of delay an unstable pole.
    let at_nyquist = loci.last().map_or(0, |locus| locus.1.iter().filter(|value| value.re > 0.5).count());
    let mut crossovers: Vec<Crossover> = Vec::new();
    for _ in 0..MOST_BISECTIONS {
        crossovers = loci.windows(2).enumerate().flat_map(crossovers_in).collect();
        let Some(earliest) = first_unstable(&crossovers, at_nyquist, true) else { break };
        let is_open = |crossover: &&Crossover| crossover.poles(earliest, true) != crossover.poles(earliest, false);
        let mut open: Vec<usize> = crossovers.iter().filter(is_open).map(|crossover| crossover.interval).collect();
        open.dedup();
        if open.is_empty() || poles(&crossovers, at_nyquist, earliest, false) > 0.0 || is_cancelled() {
            break;
        }
        let middle = |index: usize| locus_at(loci[open[index]].0.midpoint(loci[open[index] + 1].0));
        let further = in_parallel(open.len(), threads(), &middle);
        loci.extend(further);
        sort_by(&mut loci, |a, b| a.0.total_cmp(&b.0));
    }
    match first_unstable(&crossovers, at_nyquist, true) {
        // An eigenvalue may touch ½ at the frequency zero without crossing it, as in some rings. No bisection settles that.
        Some(earliest)
            if poles(&crossovers, at_nyquist, earliest, false) <= 0.0 && is_only_doubt(&crossovers, earliest) =>
        {
            DelayMargin::StableUpTo(earliest - 1)
        }
        Some(earliest) => DelayMargin::Unstable(earliest),
        None => DelayMargin::StableAtAny,
    }
}

/// Whether no eigenvalue is known to have crossed by this delay.
fn is_only_doubt(crossovers: &[Crossover], ticks: Tick) -> bool {
    crossovers.iter().all(|crossover| crossover.kind == Kind::Doubtful || crossover.poles(ticks, true) <= 0.0)
}

/// The number of poles outside the unit circle at a delay of `ticks`: an upper bound if `at_most`, else a lower one.
fn poles(crossovers: &[Crossover], at_nyquist: usize, ticks: Tick, at_most: bool) -> f64 {
    at_nyquist as f64 * f64::from(ticks) + crossovers.iter().map(|each| each.poles(ticks, at_most)).sum::<f64>()
}

fn first_unstable(crossovers: &[Crossover], at_nyquist: usize, at_most: bool) -> Option<Tick> {
    let next_pass = |&ticks: &Tick| {
        let leaving = crossovers.iter().filter(|crossover| crossover.kind != Kind::Stabilising);
        let next = leaving.map(|crossover| crossover.pass_after(ticks)).fold(f64::INFINITY, f64::min);
        (next < f64::from(MOST_TICKS)).then(|| (next.ceil() as Tick).max(ticks + 1))
    };
    let mut passes = std::iter::successors(Some(1), next_pass).take(MOST_PASSES);
    passes.find(|&ticks| poles(crossovers, at_nyquist, ticks, at_most) > 0.0)
}

impl Crossover {
    /// How often a pole has passed the circle up to this delay: an upper bound if `at_most`, else a lower one.
    fn passes(&self, ticks: Tick, at_most: bool) -> f64 {
        let turned = f64::from(ticks) * self.frequency[usize::from(at_most)] - self.phase[usize::from(!at_most)];
        (turned / TAU).floor() + 1.0
    }

    /// The least delay at which the next pass can happen.
    fn pass_after(&self, ticks: Tick) -> f64 {
        (self.phase[0] + TAU * self.passes(ticks, true)) / self.frequency[1]
    }

    /// The number of unstable poles that this crossover adds. Poles pass in conjugate pairs.
    fn poles(&self, ticks: Tick, at_most: bool) -> f64 {
        2.0 * match self.kind {
            Kind::Destabilising => self.passes(ticks, at_most),
            Kind::Stabilising => -self.passes(ticks, !at_most),
            Kind::Doubtful => self.passes(ticks, at_most) - self.passes(ticks, false),
        }
    }
}

fn crossovers_in((interval, ends): (usize, &[Locus])) -> Vec<Crossover> {
    let crossover = |[from, to]: [Complex; 2]| {
        let bulge = BULGE * (to - from).norm();
        let kind = match [from, to].map(|value| value.re > 0.5) {
            [true, false] => Kind::Destabilising,
            [false, true] => Kind::Stabilising,
            _ if (from.re - 0.5).abs().min((to.re - 0.5).abs()) < bulge => Kind::Doubtful,
            _ => return None,
        };
        let phase = [from.im.min(to.im) - bulge, from.im.max(to.im) + bulge].map(critical_phase);
        Some(Crossover { interval, kind, frequency: [ends[0].0, ends[1].0], phase })
    };
    matched(&ends[0].1, &ends[1].1).into_iter().filter_map(crossover).collect()
}

/// Pairs each eigenvalue with the nearest that is left. A wrong pair adds one crossover of each kind, which bisection takes away.
fn matched(before: &[Complex], after: &[Complex]) -> Vec<[Complex; 2]> {
    let nearest = |value: Complex, among: &[Complex]| {
        let distances = among.iter().map(|other| (other - value).norm_sqr()).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    };
    let mut surest_first: Vec<_> = before.iter().map(|&value| (nearest(value, after).1, value)).collect();
    sort_by(&mut surest_first, |a, b| a.0.total_cmp(&b.0));
    let mut left = after.to_vec();
    surest_first.into_iter().map(|(_, value)| [value, left.swap_remove(nearest(value, &left).0)]).collect()
}
