//! What the faults do to frequency, cost and risk, from rollouts that meet the same loads with and without them.

use serde::Serialize;

use crate::error::{Error, Result};
use crate::jobs::simulate::{Rollouts, Test};
use crate::model::{Constraint, Fault, Limit, Quantity, RISK, Scenario, StructuredGain};
use crate::numeric::{Estimate, Sparse};
use crate::output::format::{capitalised, figure, rough};
use crate::output::outcome::Outcome;
use crate::runtime::Engine;

/// The pairs of rollouts, unless the test has more. In a large network, the many agents average the noise out.
const PAIRS_BY_AGENTS: [(usize, u64); 2] = [(100, 256), (usize::MAX, 16)];

#[derive(Serialize)]
pub struct Impact {
    rollouts: u64,
    /// The root mean square over all microgrids, in Hz.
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
        // The ratio's error is that of what it leaves unexplained in each pair.
        let residuals: Estimate = without.iter().zip(with).map(|(without, with)| with - ratio * without).collect();
        let share = |size: f64| if size == 0.0 { 0.0 } else { size / before.abs() };
        Self {
            without_faults: before,
            with_faults: after,
            change: share(after - before),
            interval: share(residuals.interval()),
        }
    }

    /// `None` if the interval takes in zero.
    fn measurable(&self) -> Option<String> {
        match self.change {
            share if !share.is_finite() => Some("runs away".into()),
            share if share.abs() <= self.interval => None,
            share if share.abs() < 10.0 => Some(format!("{:+.2} ± {:.2} %", 100.0 * share, 100.0 * self.interval)),
            share => Some(format!("{} ± {} times", rough(1.0 + share), rough(self.interval))),
        }
    }
}

impl Impact {
    /// It runs in this process, since its meter of the frequency is in no network file.
    pub fn measure(
        scenario: &Scenario,
        gain: &StructuredGain,
        faults: &[Fault],
        mut test: Test,
        engine: &Engine,
    ) -> Result<Self> {
        let agents = scenario.structure.subsystems.len();
        let usual = PAIRS_BY_AGENTS.iter().find(|(most, _)| agents <= *most).map_or(0, |(_, pairs)| *pairs);
        test.rollouts = test.rollouts.clamp(usual, 1 << 20);
        let mut metered = scenario.clone();
        metered.constraints.retain(|constraint| constraint.name == RISK);
        let (of_frequency, has_frequencies) = (1 + metered.constraints.len(), !scenario.signals.frequencies.is_empty());
        metered.constraints.extend(has_frequencies.then(|| mean_square_frequency(scenario)));
        let engine = Engine::new(engine.seed, engine.threads);
        let run = |faults| {
            let mut values = vec![Vec::new(); 1 + metered.constraints.len()];
            Rollouts { scenario: &metered, gain, faults, test: &test, engine: &engine }.each_batch(
                None,
                None,
                &mut |readings| {
                    values
                        .iter_mut()
                        .enumerate()
                        .for_each(|(quantity, values)| values.extend(readings.totals(quantity)));
                },
            )?;
            values.iter_mut().skip(of_frequency).flatten().for_each(|square| *square = square.sqrt());
            Ok::<_, Error>(values)
        };
        let (without, with) = (run(&[])?, run(faults)?);
        let difference = |quantity: usize| Difference::between(&without[quantity], &with[quantity]);
        let frequency = has_frequencies.then(|| difference(of_frequency));
        Ok(Self {
            rollouts: test.rollouts,
            frequency,
            cost: difference(0),
            risk: metered.risk().map(|risk| difference(1 + risk)),
        })
    }

    /// Adds a sentence to the verdict, and a card for each figure.
    pub fn show(&self, outcome: &mut Outcome, faults: &str) {
        let frequency = self.frequency.as_ref().map(|difference| ("RMS frequency", difference));
        let mut changes = Vec::new();
        for (name, difference) in
            frequency.into_iter().chain([("cost", &self.cost)]).chain(self.risk.as_ref().map(|risk| (RISK, risk)))
        {
            let (scale, unit) = if name == "RMS frequency" { (1e3, " mHz") } else { (1.0, "") };
            let [without, with] =
                [difference.without_faults, difference.with_faults].map(|value| figure(scale * value));
            let note = format!("from {without} to {with}{unit}; 95 % interval of {} paired rollouts", self.rollouts);
            let change = difference.measurable();
            changes.extend(change.as_ref().map(|change| format!("{name} {change}")));
            outcome.card(&format!("Faults on {name}"), change.unwrap_or("no measurable change".into()), note);
        }
        outcome.page.verdict += &match changes.is_empty() {
            true => format!(" {} made no measurable difference.", capitalised(faults)),
            false => format!(" With {faults}: {}.", changes.join(", ")),
        };
    }
}

fn mean_square_frequency(scenario: &Scenario) -> Constraint {
    let (signals, owners) = (&scenario.signals, scenario.structure.owners());
    let count = signals.frequencies.len();
    let factor = (count as f64).sqrt().recip();
    let entries = signals.frequencies.iter().enumerate().map(|(term, own)| (term, own.state, own.scale * factor));
    let factors = Sparse::new(count, signals.states + signals.inputs, entries);
    let owners = signals.frequencies.iter().map(|frequency| owners[frequency.state]).collect();
    let quantity = Quantity { factors, slopes: vec![0.0; count], owners, is_held: false };
    Constraint { name: "frequency".into(), quantity, limit: Limit::None }
}
