//! The classical margins at one input, with the loops of all others closed.
//!
//! Let t(z) lead from a signal on that input back to its command. If the command is multiplied by g, the poles solve
//! 1 + (g − 1) t(z) = 0. So the loop is on the edge at g = 1 − 1/t, which is a gain where t is real, and a phase where Re t = ½.

use std::f64::consts::TAU;

use serde::Serialize;

use super::delay::{BULGE, critical_phase};
use crate::numeric::Complex;

/// An integrator in the loop gives g = 0 at the frequency zero, up to round-off.
const NO_GAIN: f64 = 1e-7;
/// A crossing is found exactly if the first estimate of its margin is within this share of the least margin.
const CONTENDER: f64 = 0.2;
const MOST_STEPS: usize = 30;
/// An interval in which t may have crossed and returned is halved at most this many times.
const MOST_BISECTIONS: usize = 5;

/// Each margin is `None` if no change of its kind makes the loop unstable.
#[derive(Serialize)]
pub struct InputMargins {
    /// By how much the command may grow, and by how much it may shrink, in dB.
    #[serde(rename = "gain_margin_db")]
    pub gain: Option<f64>,
    #[serde(rename = "gain_reduction_db")]
    pub reduction: Option<f64>,
    #[serde(rename = "phase_margin_degrees")]
    pub phase: Option<f64>,
}

impl InputMargins {
    /// `known` has t at frequencies from 0 to π, and `at` gives t at any frequency.
    pub(super) fn new(known: &[(f64, Complex)], at: &dyn Fn(f64) -> Complex) -> Self {
        let ends = [known[0].1, known[known.len() - 1].1];
        let gain = |sign: f64| {
            let decibels = |t: Complex| {
                let factor = 1.0 - t.re.recip();
                Some(sign * 20.0 * factor.log10())
                    .filter(|&size| size > 0.0 && (NO_GAIN..1.0 / NO_GAIN).contains(&factor))
            };
            let within = least(&known[1..known.len() - 1], at, &|t| t.im, &decibels);
            ends.into_iter().filter_map(decibels).chain(within).reduce(f64::min)
        };
        let degrees = |t: Complex| Some(critical_phase(t.im)).map(|lag| lag.min(TAU - lag).to_degrees());
        Self { gain: gain(1.0), reduction: gain(-1.0), phase: least(known, at, &|t| t.re - 0.5, &degrees) }
    }
}

/// The least `margin` among the places where the `offset` changes its sign.
fn least(
    known: &[(f64, Complex)],
    at: &dyn Fn(f64) -> Complex,
    offset: &dyn Fn(Complex) -> f64,
    margin: &dyn Fn(Complex) -> Option<f64>,
) -> Option<f64> {
    let mut crossings = Vec::new();
    let mut intervals: Vec<_> = known.windows(2).map(|ends| ([ends[0], ends[1]], 0)).collect();
    while let Some(([low, high], bisections)) = intervals.pop() {
        let may_graze = |t: Complex| offset(t).abs() < BULGE * (high.1 - low.1).norm() && margin(t).is_some();
        if (offset(low.1) > 0.0) != (offset(high.1) > 0.0) {
            crossings.push([low, high]);
        } else if bisections < MOST_BISECTIONS && may_graze(low.1) && may_graze(high.1) {
            let frequency = low.0.midpoint(high.0);
            let middle = (frequency, at(frequency));
            intervals.extend([([low, middle], bisections + 1), ([middle, high], bisections + 1)]);
        }
    }
    let estimate = |ends: [(f64, Complex); 2]| {
        let [low, high] = [ends[0].1, ends[1].1];
        Some((margin(low + (high - low) * (offset(low) / (offset(low) - offset(high))))?, ends))
    };
    let estimates: Vec<_> = crossings.into_iter().filter_map(estimate).collect();
    let lowest = estimates.iter().map(|estimate| estimate.0).reduce(f64::min)?;
    let contenders = estimates.into_iter().filter(|estimate| estimate.0 <= (1.0 + CONTENDER) * lowest);
    contenders.filter_map(|(_, ends)| margin(root(ends, at, offset))).reduce(f64::min)
}

/// The value of t where `offset` is zero, found by the Illinois form of regula falsi.
fn root(ends: [(f64, Complex); 2], at: &dyn Fn(f64) -> Complex, offset: &dyn Fn(Complex) -> f64) -> Complex {
    let [mut older, mut newer] = ends.map(|(frequency, t)| (frequency, offset(t)));
    let mut t = ends[1].1;
    for _ in 0..MOST_STEPS {
        if newer.1.abs() <= 1e-7 * t.norm() {
            break;
        }
        let frequency = newer.0 - newer.1 * (newer.0 - older.0) / (newer.1 - older.1);
        t = at(frequency);
        older = if (offset(t) > 0.0) == (newer.1 > 0.0) { (older.0, older.1 / 2.0) } else { newer };
        newer = (frequency, offset(t));
    }
    t
}
