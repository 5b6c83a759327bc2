//! How much more loss and delay, on every link, a gain can take.
//!
//! Neither stability nor risk is monotone in delay, so both are scanned. A loss is then refined
//! between the first point of the scan that fails and the one before it.

use crate::analysis::{Loop, Model};
use crate::jobs::learn::exceeds_bounds;
use crate::jobs::parallel::in_parallel;
use crate::model::{Scenario, Tick};
use crate::output::progress::Stage;
use crate::runtime::Engine;

const LOSS_POINTS: u32 = 50;

/// A scan over one kind of fault. It is empty or ends early where no formula applies.
pub struct Scan {
    /// A probability or a time in seconds, and the figures there unless the loop is unstable.
    pub points: Vec<(f64, Option<Vec<f64>>)>,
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
    let threads = Engine::cores();
    let stage = Stage::new("Scanning", Some(u64::from(LOSS_POINTS + most_delay) + 2), "losses and delays");
    let scan = |last: u32, point: &(dyn Fn(u32) -> (f64, Loop) + Sync)| -> Vec<_> {
        let figures = |index: usize| {
            let (amount, worsened) = point(index as u32);
            let values = worsened.values(model);
            stage.advance(1);
            Some((amount, values.ok()?))
        };
        in_parallel(last as usize + 1, threads, &figures).into_iter().map_while(|point| point).collect()
    };
    let losses = scan(LOSS_POINTS, &|point| {
        let loss = f64::from(point) / f64::from(LOSS_POINTS);
        (loss, closed.worsened(loss, 0))
    });
    let delays = scan(most_delay, &|ticks| (scenario.seconds(ticks), closed.worsened(0.0, ticks)));

    type Criterion<'a> = &'a (dyn Fn(&Option<Vec<f64>>) -> bool + Sync);
    let is_over: Criterion = &|values| {
        bounds.iter().any(Option::is_some) && values.as_ref().is_none_or(|values| exceeds_bounds(values, bounds))
    };
    let tests = [is_over, &Option::is_none];
    let first_loss = |test: usize| {
        let index = losses.iter().position(|(_, values)| tests[test](values))?;
        let mut low = losses[index.saturating_sub(1)].0;
        let mut high = losses[index].0;
        while high - low > 1e-6 {
            let middle = (low + high) / 2.0;
            let values = closed.worsened(middle, 0).values(model).ok()?;
            *(if tests[test](&values) { &mut high } else { &mut low }) = middle;
        }
        Some(high)
    };
    let first_losses = in_parallel(tests.len(), threads, &first_loss);
    let [breaks_bound, unstable] =
        tests.map(|fails| delays.iter().find(|(_, values)| fails(values)).map(|point| point.0));
    Margins {
        loss: Scan { breaks_bound: first_losses[0], unstable: first_losses[1], points: losses },
        delay: Scan { breaks_bound, unstable, points: delays },
    }
}
