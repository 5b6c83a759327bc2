//! The key `margins` of a summary.

use serde::Serialize;

use super::assessment::Robustness;
use crate::analysis::DelayMargin;
use crate::analysis::{Cuts, Exact, InputMargins, Margins};
use crate::input::MOST_DELAY;
use crate::model::Scenario;
use crate::output::summary::Keyed;

#[derive(Serialize)]
pub struct WithMargins<'a> {
    pub margins: MarginSummary<'a>,
}

/// The margins in a summary. A margin that the job has not computed has no key.
#[derive(Default, Serialize)]
pub struct MarginSummary<'a> {
    #[serde(flatten)]
    pub links: ChannelSummary,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensors: Option<ChannelSummary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actuators: Option<ChannelSummary>,
    #[serde(flatten)]
    details: Option<Details<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    under_faults: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    not_known: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    without_faults: Option<LoopSummary>,
}

#[derive(Default, Serialize)]
pub struct ChannelSummary {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<ScanSummary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<ScanSummary>,
}

#[derive(Serialize)]
pub struct ScanSummary {
    pub breaks_bound: Option<f64>,
    pub unstable: Option<f64>,
    pub scanned: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stable_at_any: Option<Option<bool>>,
}

#[derive(Serialize)]
struct Details<'a> {
    cut: Option<CutSummary<'a>>,
    inputs: Keyed<&'a InputMargins>,
}

#[derive(Serialize)]
struct CutSummary<'a> {
    link: [&'a str; 2],
    #[serde(flatten)]
    without_it: LoopSummary,
    unstable_links: Vec<[&'a str; 2]>,
}

#[derive(Serialize)]
struct LoopSummary {
    stable: bool,
    cost: Option<f64>,
    spectral_radius: f64,
}

impl LoopSummary {
    fn new(cost: Option<f64>, spectral_radius: f64) -> Self {
        Self { stable: cost.is_some(), cost, spectral_radius }
    }
}

impl<'a> MarginSummary<'a> {
    pub fn of(robustness: &'a Robustness, scenario: &'a Scenario) -> Self {
        let of_loop =
            |exact: &Exact| LoopSummary::new(exact.values.as_ref().map(|values| values[0]), exact.spectral_radius);
        let summary = Self { without_faults: robustness.without_faults.as_ref().map(of_loop), ..Self::default() };
        match &robustness.margins {
            Ok(found) => Self { under_faults: Some(found.is_under_faults), ..summary.with(scenario, &found.margins) },
            Err(reason) => Self { not_known: Some(reason), ..summary },
        }
    }

    /// Adds the `margins`, and keeps any delays that a scan has found.
    pub fn with(mut self, scenario: &'a Scenario, margins: &'a Margins) -> Self {
        let add_delay = |channel: &mut ChannelSummary, margin: DelayMargin| {
            let (scanned, stable_at_any) = match margin {
                DelayMargin::Unstable(ticks) => (ticks, Some(false)),
                DelayMargin::StableUpTo(ticks) => (ticks, None),
                DelayMargin::StableAtAny => (MOST_DELAY, Some(true)),
            };
            let (unstable, scanned) =
                (margin.unstable().map(|ticks| scenario.seconds(ticks)), Some(scenario.seconds(scanned)));
            let unscanned = ScanSummary { breaks_bound: None, unstable, scanned, stable_at_any: None };
            channel.delay.get_or_insert(unscanned).stable_at_any = Some(stable_at_any);
        };
        if margins.cuts.is_some() {
            add_delay(&mut self.links, margins.link_delay);
        }
        add_delay(self.sensors.get_or_insert_default(), margins.instrument_delay);
        add_delay(self.actuators.get_or_insert_default(), margins.instrument_delay);
        let names = |link: [usize; 2]| link.map(|end| scenario.structure.name(end));
        let cut = margins.cuts.as_ref().map(|Cuts { worst, unstable, .. }| CutSummary {
            link: names(worst.link),
            without_it: LoopSummary::new(worst.cost, worst.spectral_radius),
            unstable_links: unstable.iter().copied().map(names).collect(),
        });
        let inputs = scenario.signals.labels[scenario.signals.states..].iter().zip(&margins.inputs).collect();
        Self { details: Some(Details { cut, inputs }), ..self }
    }
}
