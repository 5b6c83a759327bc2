//! How much more loss and delay a gain can take: on every link, at every sensor, and at every actuator.
//!
//! Neither stability nor risk is monotone in delay, so both are scanned. A margin is then refined between the
//! first point of the scan that fails and the one before it.

use crate::analysis::{Channel, Condition, Margins};
use crate::interrupt;
use crate::interrupt::in_parallel;
use crate::jobs::learn::exceeds_bounds;
use crate::model::{Scenario, Side, Tick};
use crate::numeric::Matrix;
use crate::output::progress::Stage;

/// A loss is counted in steps of so many to the whole: on links, and at sensors and actuators, where a point costs more.
const LOSS_STEPS: [u32; 2] = [50 << 15, 10 << 10];
/// And scanned at this many points.
const LOSS_POINTS: [u32; 2] = [50, 10];
/// Each value that is held under loss adds equations, whose work grows with the fourth power of their number.
const MOST_HELD: usize = 40;
/// Unless the user says otherwise, delays on links go up to so many ticks, and the others until they make so many states.
const USUAL_LINK_DELAY: Tick = 15;
const USUAL_DELAY_STATES: usize = 600;

/// The cost, then each constrained quantity. `None` if the loop is unstable.
type Values = Option<Vec<f64>>;

/// A scan over one kind of fault. It is empty or ends early where no formula applies.
#[derive(Clone, Default)]
pub struct Scan {
    /// Each at a probability, or a time in seconds.
    pub points: Vec<(f64, Values)>,
    /// Where a quantity first is more than 1 % over its bound, or has no figure.
    pub breaks_bound: Option<f64>,
    pub unstable: Option<f64>,
    /// Whether no amount at all is unstable.
    pub is_always_stable: bool,
}

pub struct ChannelScans {
    pub channel: Channel,
    pub loss: Scan,
    pub delay: Scan,
}

pub struct Scanner<'a> {
    pub scenario: &'a Scenario,
    pub condition: &'a Condition,
    pub k: &'a Matrix,
    pub bounds: &'a [Option<f64>],
}

/// From a whole number to the amount of a fault, and the condition under it.
type Worsening<'a> = &'a (dyn Fn(u32) -> (f64, Condition) + Sync);

impl Scanner<'_> {
    /// With `most_delay`, every tick up to it is tried.
    pub fn scans(&self, most_delay: Option<Tick>) -> Vec<ChannelScans> {
        let stage = Stage::new("Scanning", None, "losses and delays");
        let (scenario, signals) = (self.scenario, &self.scenario.signals);
        let period = self.condition.period();
        let most_delay = most_delay.map(|ticks| ticks / period);
        let losses = |channel: Channel| {
            let which = usize::from(channel != Channel::Links);
            let steps = LOSS_STEPS[which];
            let points: Vec<u32> = (0..=LOSS_POINTS[which]).map(|point| point * (steps / LOSS_POINTS[which])).collect();
            let loss = |step: u32| f64::from(step) / f64::from(steps);
            self.scan(
                &points,
                &|step| (loss(step), self.condition.worsened(channel, loss(step), 0)),
                channel == Channel::Links,
                &stage,
            )
        };
        let delays = |channel: Channel, ticks: &[Tick]| {
            self.scan(
                ticks,
                &|steps| (scenario.seconds(steps * period), self.condition.worsened(channel, 0.0, steps * period)),
                channel == Channel::Links,
                &stage,
            )
        };
        let mut margins = Vec::new();
        if scenario.structure.links().next().is_some() {
            let ticks = Vec::from_iter(0..=most_delay.unwrap_or(USUAL_LINK_DELAY));
            margins.push(ChannelScans {
                channel: Channel::Links,
                loss: losses(Channel::Links),
                delay: delays(Channel::Links, &ticks),
            });
        }
        let ticks: Vec<Tick> = match most_delay {
            Some(most) => (0..=most).collect(),
            None => std::iter::successors(Some(0), |&ticks| Some(ticks + (ticks / 8).max(1)))
                .take_while(|&ticks| ticks as usize * signals.inputs <= USUAL_DELAY_STATES)
                .collect(),
        };
        // A delay at every sensor is the same loop as one at every actuator.
        let delay = delays(Channel::Instruments(Side::Actuator), &ticks);
        for (side, held) in Side::BOTH.into_iter().zip([signals.outputs, signals.inputs]) {
            let channel = Channel::Instruments(side);
            margins.push(ChannelScans {
                channel,
                loss: if held <= MOST_HELD { losses(channel) } else { Scan::default() },
                delay: delay.clone(),
            });
        }
        margins
    }

    /// Gives each channel its least unstable delay, however far the scans have gone.
    pub fn complete(&self, scans: &mut Vec<ChannelScans>, margins: &Margins) {
        if scans.is_empty() {
            let channels = margins.cuts.iter().map(|_| Channel::Links).chain(Side::BOTH.map(Channel::Instruments));
            scans.extend(channels.map(|channel| ChannelScans {
                channel,
                loss: Scan::default(),
                delay: Scan::default(),
            }));
        }
        for ChannelScans { channel, delay, .. } in scans {
            let ticks = if *channel == Channel::Links { margins.link_delay } else { margins.instrument_delay };
            delay.unstable = ticks.map(|ticks| self.scenario.seconds(ticks));
            delay.is_always_stable = ticks.is_none();
        }
    }

    /// Unless it `goes_on`, it ends at the first unstable point.
    fn scan(&self, steps: &[u32], worsening: Worsening, goes_on: bool, stage: &Stage) -> Scan {
        let threads = interrupt::cores();
        let point = |step: u32| {
            interrupt::check().ok()?;
            let (amount, worsened) = worsening(step);
            stage.advance(1);
            Some((amount, worsened.values(self.k).ok()?))
        };
        let mut points = Vec::new();
        for batch in steps.chunks(if goes_on { steps.len() } else { threads }) {
            let found = in_parallel(batch.len(), threads, &|index| point(batch[index]));
            let has_formulas = found.iter().all(Option::is_some);
            points.extend(found.into_iter().map_while(|point| point));
            if let Some(last) = points.iter().position(|(_, values)| values.is_none()).filter(|_| !goes_on) {
                points.truncate(last + 1);
                break;
            }
            if !has_formulas {
                break;
            }
        }
        let is_bounded = self.bounds.iter().any(Option::is_some);
        let is_over =
            |values: &Values| is_bounded && values.as_ref().is_none_or(|values| exceeds_bounds(values, self.bounds));
        let criteria: [&(dyn Fn(&Values) -> bool + Sync); 2] = [&is_over, &Option::is_none];
        let first_failure = |criterion: usize| {
            let fails = criteria[criterion];
            let index = points.iter().position(|(_, values)| fails(values))?;
            let (mut low, mut high) = (steps[index.saturating_sub(1)], steps[index]);
            while high - low > 1 {
                let middle = low.midpoint(high);
                *(if fails(&point(middle)?.1) { &mut high } else { &mut low }) = middle;
            }
            Some(worsening(high).0)
        };
        let first = in_parallel(criteria.len(), threads, &first_failure);
        Scan { breaks_bound: first[0], unstable: first[1], is_always_stable: false, points }
    }
}
