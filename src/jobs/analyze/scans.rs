//! How much more loss and delay a gain can take: on every link, at every sensor, and at every actuator.
//!
//! Neither stability nor risk is monotone in delay, so both are scanned. A margin is then refined between the
//! first point of the scan that fails and the one before it.

use crate::analysis::DelayMargin;
use crate::analysis::{Channel, Condition, Margins};
use crate::interrupt;
use crate::interrupt::in_parallel;
use crate::jobs::learn::exceeds_bounds;
use crate::model::{Scenario, Side, Tick};
use crate::numeric::Matrix;
use crate::output::progress::Stage;

/// The steps from no loss to total loss: on links, and at sensors and actuators, where a point takes more work.
const LOSS_STEPS: [u32; 2] = [50 << 15, 10 << 10];
/// The number of losses above zero that a scan tries: on links, and at sensors and actuators.
const LOSS_POINTS: [u32; 2] = [50, 10];
/// The most held values in a scan of loss. Each adds equations, and the work grows with the fourth power of the count.
const MOST_HELD: usize = 40;
/// By default, link delays are scanned up to this many ticks, and other delays until they add the states below.
const DEFAULT_LINK_DELAY: Tick = 15;
const DEFAULT_DELAY_STATES: usize = 600;

/// The cost, then each constrained quantity. `None` if the loop is unstable.
type Values = Option<Vec<f64>>;

/// A scan over one kind of fault. It is empty or ends early where no formula applies.
#[derive(Clone, Default)]
pub struct Scan {
    /// Each probability of loss, or delay in seconds, with the values there.
    pub points: Vec<(f64, Values)>,
    /// The least loss or delay at which a quantity is more than 1 % over its bound, or has no figure.
    pub breaks_bound: Option<f64>,
    pub unstable: Option<f64>,
    pub is_always_stable: bool,
}

pub struct ChannelScans {
    pub channel: Channel,
    pub loss: Scan,
    pub delay: Scan,
}

pub struct Scanner<'a> {
    pub threads: usize,
    pub scenario: &'a Scenario,
    pub condition: &'a Condition,
    pub k: &'a Matrix,
    pub bounds: &'a [Option<f64>],
}

/// Maps a step of a scan to the amount of the fault, and to the condition under that amount.
type Worsening<'a> = &'a (dyn Fn(u32) -> (f64, Condition) + Sync);

impl Scanner<'_> {
    /// Scans loss and delay on each channel. With `most_delay`, every tick up to that delay is tried.
    pub fn scans(&self, most_delay: Option<Tick>) -> Vec<ChannelScans> {
        let stage = Stage::new("Scanning", None, "losses and delays");
        let (scenario, signals) = (self.scenario, &self.scenario.signals);
        // Unless every tick is asked for, delays go up by whole control periods.
        let period = if most_delay.is_some() { 1 } else { scenario.control_period };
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
            let ticks = Vec::from_iter(0..=most_delay.unwrap_or(DEFAULT_LINK_DELAY));
            margins.push(ChannelScans {
                channel: Channel::Links,
                loss: losses(Channel::Links),
                delay: delays(Channel::Links, &ticks),
            });
        }
        let ticks: Vec<Tick> = match most_delay {
            Some(most) => (0..=most).collect(),
            None => std::iter::successors(Some(0), |&ticks| Some(ticks + (ticks / 8).max(1)))
                .take_while(|&ticks| ticks as usize * signals.inputs <= DEFAULT_DELAY_STATES)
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
            let margin = if *channel == Channel::Links { margins.link_delay } else { margins.instrument_delay };
            delay.is_always_stable = margin == DelayMargin::StableAtAny;
            if !matches!(margin, DelayMargin::StableUpTo(_)) {
                delay.unstable = margin.unstable().map(|ticks| self.scenario.seconds(ticks));
            }
        }
    }

    /// Scans the `steps`, and bisects for the margins. The scan ends at the first unstable point unless `scans_all`.
    fn scan(&self, steps: &[u32], worsening: Worsening, scans_all: bool, stage: &Stage) -> Scan {
        let threads = self.threads;
        let point = |step: u32| {
            interrupt::check().ok()?;
            let (amount, worsened) = worsening(step);
            stage.advance(1);
            Some((amount, worsened.values_in_a_scan(self.k)?))
        };
        let mut points = Vec::new();
        for batch in steps.chunks(if scans_all { steps.len() } else { threads }) {
            let found = in_parallel(batch.len(), threads, &|index| point(batch[index]));
            let has_formulas = found.iter().all(Option::is_some);
            points.extend(found.into_iter().map_while(|point| point));
            if let Some(last) = points.iter().position(|(_, values)| values.is_none()).filter(|_| !scans_all) {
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
