//! How much more loss and delay, on every link, a gain can take.
//!
//! Neither stability nor risk is monotone in delay, so both are scanned. A loss is then refined
//! between the first point of the scan that fails and the one before it.

use crate::analysis::{Exact, Loop, Model};
use crate::jobs::learn::Verification;
use crate::model::{Scenario, Stability, Tick};

const LOSS_POINTS: u32 = 50;

/// A scan over one kind of fault. It is empty or ends early where no formula applies.
pub struct Scan {
    /// A probability or a time in seconds, and the figures there.
    pub points: Vec<(f64, Exact)>,
    /// Where a quantity first is more than 1 % over its bound, or has no figure.
    pub breaks_bound: Option<f64>,
    pub unstable: Option<f64>,
}

pub struct Margins {
    pub loss: Scan,
    pub delay: Scan,
}

pub fn scan_margins(
    scenario: &Scenario,
    model: &Model,
    closed: &Loop,
    bounds: &[Option<f64>],
    most_delay: Tick,
) -> Margins {
    let is_over = |exact: &Exact| {
        bounds.iter().any(Option::is_some) && !Verification::of(exact.clone(), bounds.to_vec()).passed()
    };
    let is_unstable = |exact: &Exact| exact.stability() == Stability::Unstable;
    let at_loss = |loss: f64| Some((loss, closed.worsened(loss, 0).exact(model).ok()?));
    let losses: Vec<_> =
        (0..=LOSS_POINTS).map_while(|point| at_loss(f64::from(point) / f64::from(LOSS_POINTS))).collect();
    let first_loss = |fails: &dyn Fn(&Exact) -> bool| {
        let index = losses.iter().position(|(_, exact)| fails(exact))?;
        let mut low = losses[index.saturating_sub(1)].0;
        let mut high = losses[index].0;
        while high - low > 1e-6 {
            let (middle, exact) = at_loss((low + high) / 2.0)?;
            *(if fails(&exact) { &mut high } else { &mut low }) = middle;
        }
        Some(high)
    };
    let at_delay = |ticks| Some((scenario.seconds(ticks), closed.worsened(0.0, ticks).exact(model).ok()?));
    let delays: Vec<_> = (0..=most_delay).map_while(at_delay).collect();
    let first_delay =
        |fails: &dyn Fn(&Exact) -> bool| delays.iter().find(|(_, exact)| fails(exact)).map(|point| point.0);
    Margins {
        loss: Scan { breaks_bound: first_loss(&is_over), unstable: first_loss(&is_unstable), points: losses },
        delay: Scan { breaks_bound: first_delay(&is_over), unstable: first_delay(&is_unstable), points: delays },
    }
}
