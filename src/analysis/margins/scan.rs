//! The margins of a loop that has no frequency response, found by changing the loop until it is unstable.
//!
//! That is a loop with several periods or with loss, and any loop whose delays may fall within a period.

use super::delay::DelayMargin;
use super::inputs::InputMargins;
use crate::analysis::closed_loop::Loop;
use crate::analysis::condition::{Channel, LinearLoop};
use crate::analysis::effort::Effort;
use crate::analysis::lyapunov::Powers;
use crate::analysis::periodic::PeriodicModel;
use crate::input::MOST_DELAY;
use crate::model::Tick;
use crate::numeric::{Complex, Matrix};

/// A gain is fragile if a delay of this many ticks makes it unstable, so those delays are tried at any cost.
pub const FRAGILE_DELAY: Tick = 3;
/// The changes of an input that are tried, in dB and in degrees. The first that is unstable is then refined.
const GAINS: [f64; 14] = [0.5, 1.0, 2.0, 3.0, 4.5, 6.0, 9.0, 12.0, 16.0, 20.0, 30.0, 40.0, 60.0, 80.0];
const PHASES: [f64; 13] = [2.0, 5.0, 10.0, 20.0, 30.0, 45.0, 60.0, 75.0, 90.0, 110.0, 130.0, 155.0, 180.0];
const BISECTIONS: usize = 12;

/// Tries ever longer delays up to `most`. That is the answer if no shorter delay is unstable and it `is_unstable`.
pub fn delay_margin(
    LinearLoop { condition, k, .. }: &LinearLoop,
    channel: Channel,
    most: Tick,
    is_unstable: bool,
) -> DelayMargin {
    let is_stable = |ticks: Tick| {
        let closed = condition.worsened(channel, 0.0, ticks).closed_by(k).ok()?;
        let effort = if condition.has_loss() { Effort::Remark } else { Effort::Search };
        (ticks <= FRAGILE_DELAY || effort.suits(closed.work_in_states())).then(|| closed.is_stable(k))
    };
    let (mut stable, mut unstable) = (0, is_unstable.then_some(most));
    while stable < most.min(MOST_DELAY) {
        let next = (stable + (stable / 4).max(1)).min(most);
        match is_stable(next) {
            Some(true) => stable = next,
            Some(false) => {
                unstable = Some(next);
                break;
            }
            None => break,
        }
    }
    let Some(mut unstable) = unstable else { return DelayMargin::StableUpTo(stable) };
    while unstable > stable + 1 {
        let middle = stable.midpoint(unstable);
        let Some(is_stable) = is_stable(middle) else { break };
        *(if is_stable { &mut stable } else { &mut unstable }) = middle;
    }
    DelayMargin::Unstable(unstable)
}

/// The classical margins multiply one input's command by a complex number, which a periodic loop can take too.
pub fn input_margins(closed: &Loop, periodic: &PeriodicModel, k: &Matrix, input: usize) -> InputMargins {
    let mut without = k.clone();
    without.row_mut(input).fill(0.0);
    let [whole, without] = [k, &without].map(|k| periodic.closed_loops(&closed.port_gain(k)));
    let is_stable = |factor: Complex| {
        let changed = |(whole, without): (&Matrix, &Matrix)| {
            let (real, imaginary) = (without + (whole - without) * factor.re, (whole - without) * factor.im);
            let (turn, identity) = (Matrix::from_row_slice(2, 2, &[0.0, -1.0, 1.0, 0.0]), Matrix::identity(2, 2));
            if factor.im == 0.0 { real } else { identity.kronecker(&real) + turn.kronecker(&imaginary) }
        };
        Powers::new(periodic.monodromy(&Vec::from_iter(whole.iter().zip(&without).map(changed)))).is_some()
    };
    let least = |sizes: &[f64], factor: &dyn Fn(f64) -> Complex| {
        let first = sizes.iter().position(|&size| !is_stable(factor(size)))?;
        let (mut stable, mut unstable) = (first.checked_sub(1).map_or(0.0, |before| sizes[before]), sizes[first]);
        for _ in 0..BISECTIONS {
            let middle = stable.midpoint(unstable);
            *(if is_stable(factor(middle)) { &mut stable } else { &mut unstable }) = middle;
        }
        Some(stable.midpoint(unstable))
    };
    let gain = |sign: f64| least(&GAINS, &|decibels| 10f64.powf(sign * decibels / 20.0).into());
    InputMargins {
        gain: gain(1.0),
        reduction: gain(-1.0),
        phase: least(&PHASES, &|degrees| Complex::cis(degrees.to_radians())),
    }
}
