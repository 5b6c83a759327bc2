//! What the faults do to frequency, cost and risk, from rollouts that meet the same loads with and without them.

use serde::Serialize;

use crate::error::Result;
use crate::input::NetworkFile;
use crate::jobs::experiment::{Detail, GainSource, RolloutFigures};
use crate::jobs::simulate::{Test, loads_in_words, movement};
use crate::jobs::test_table::TestBench;
use crate::model::{Case, RISK, StructuredGain};
use crate::numeric::Estimate;
use crate::output::format::{capitalised, change_with_interval, supported, with_interval};
use crate::output::page::Section;
use crate::output::table::Table;
use crate::runtime::Engine;

/// The least pairs of rollouts, by the number of agents. In a large network, the many agents average the noise out.
const PAIRS_BY_AGENTS: [(usize, u64); 2] = [(100, 256), (usize::MAX, 16)];

/// Pairs measure a change far better than the figures before and after it, so those are rounded to at least this share.
const LEAST_INTERVAL: f64 = 0.005;

#[derive(Serialize)]
pub struct Impact {
    rollouts: u64,
    /// The loads of those rollouts, in words.
    loads: &'static str,
    /// The RMS frequency deviation over all microgrids, in Hz.
    frequency: Option<Difference>,
    cost: Difference,
    risk: Option<Difference>,
}

#[derive(Serialize)]
struct Difference {
    without_faults: f64,
    with_faults: f64,
    /// The change, and half its 95 % interval, as shares of the figure without the faults.
    change: f64,
    interval: f64,
}

impl Difference {
    fn between(without: &[f64], with: &[f64]) -> Self {
        let [before, after] = [without, with].map(|values| values.iter().copied().collect::<Estimate>().mean());
        let ratio = if after == before { 1.0 } else { after / before };
        // The ratio's error comes from each pair's residual, with − ratio × without.
        let residuals: Estimate = without.iter().zip(with).map(|(without, with)| with - ratio * without).collect();
        let share = |size: f64| if size == 0.0 { 0.0 } else { size / before.abs() };
        Self {
            without_faults: before,
            with_faults: after,
            change: share(after - before),
            interval: share(residuals.interval()),
        }
    }

    fn is_measurable(&self) -> bool {
        !self.change.is_finite() || self.change.abs() > self.interval
    }

    /// The figure without the faults and with them, times `scale` and rounded for display.
    fn shown(&self, scale: f64) -> [String; 2] {
        let interval = scale * self.interval.max(LEAST_INTERVAL) * self.without_faults.abs();
        [self.without_faults, self.with_faults].map(|value| supported(scale * value, interval))
    }

    fn shown_change(&self) -> String {
        match self.change {
            share if !share.is_finite() => "runs away".into(),
            _ if !self.is_measurable() => "none measurable".into(),
            share if share.abs() < 10.0 => change_with_interval(share, self.interval),
            share => format!("{} times", with_interval(1.0 + share, self.interval)),
        }
    }
}

impl Impact {
    /// Measures in this process, because any hosts hold the agents and run no experiments.
    pub fn measure(file: &NetworkFile, gain: &StructuredGain, mut test: Test, engine: &Engine) -> Result<Self> {
        let scenario = &file.scenario;
        let agents = scenario.structure.subsystems.len();
        let usual = PAIRS_BY_AGENTS.iter().find(|(most, _)| agents <= *most).map_or(0, |(_, pairs)| *pairs);
        test.rollouts = test.rollouts.clamp(usual, 1 << 20);

        let cases = [true, false].map(|is_faultless| (Case { is_faultless, ..Case::default() }, test.clone()));
        let bench = TestBench { file, engine: &Engine::new(engine.seed, engine.threads), own_controllers: &[] };
        let measured = bench.table(&cases, &[GainSource::of(gain, file)], Detail::EachRollout)?.concat();
        let difference = |read: fn(&RolloutFigures) -> f64| {
            let [without, with] = [0, 1].map(|case| Vec::from_iter(measured[case].each_rollout.iter().map(read)));
            Difference::between(&without, &with)
        };
        Ok(Self {
            rollouts: test.rollouts,
            loads: loads_in_words(scenario, test.loads),
            frequency: (!scenario.signals.frequencies.is_empty()).then(|| difference(|rollout| rollout.frequency)),
            cost: difference(|rollout| rollout.cost),
            risk: scenario.risk().map(|_| difference(|rollout| rollout.risk)),
        })
    }

    /// Each figure's name within a sentence, the factor to its unit, and that unit.
    fn figures(&self) -> impl Iterator<Item = (&'static str, f64, &'static str, &Difference)> {
        let frequency = self.frequency.iter().map(|difference| ("RMS frequency deviation", 1e3, " mHz", difference));
        frequency.chain([("cost", 1.0, "", &self.cost)]).chain(self.risk.iter().map(|risk| (RISK, 1.0, "", risk)))
    }

    /// A sentence on the first figure that the `faults` have measurably changed.
    pub fn sentence(&self, faults: &str) -> String {
        match self.figures().find(|(.., difference)| difference.is_measurable()) {
            Some((name, .., difference)) if !difference.change.is_finite() => {
                format!("With {faults}, the {name} runs away.")
            }
            Some((name, scale, unit, difference)) => {
                let values = [difference.without_faults, difference.with_faults];
                format!(
                    "With {faults}, the {name} under {} {}.",
                    self.loads,
                    movement(values, difference.shown(scale), unit)
                )
            }
            None => format!("{} made no measurable difference.", capitalised(faults)),
        }
    }

    pub fn section(&self) -> Section {
        let mut table = Table::new(1, ["Figure", "Without the faults", "With them", "Change"]);
        for (name, scale, unit, difference) in self.figures() {
            let [without, with] = difference.shown(scale).map(|value| value + unit);
            table.push([capitalised(name), without, with, difference.shown_change()]);
        }
        let note = format!(
            "These are means over all microgrids, and over {} pairs of rollouts that meet the same {}. ± gives the 95 % interval.",
            self.rollouts, self.loads
        );
        Section { tables: vec![table], printed: true, ..Section::new("What the faults did", note) }
    }
}
