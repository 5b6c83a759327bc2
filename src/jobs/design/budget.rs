//! Spends a budget of bytes: fewer bits and rarer messages buy more links.
//!
//! The formula for the cost ignores rounding. So each choice is simulated on the same noise as a reference design,
//! and its figures are scaled by the ratio of the reference's exact figures to its simulated ones.

use super::curve::{ChosenDesign, Confirmation, DesignCurve, Selection};
use crate::analysis::{Accuracy, Design, Designer};
use crate::error::Result;
use crate::input::NetworkFile;
use crate::jobs::simulate::{Rollouts, Test};
use crate::model::Scenario;
use crate::model::{Fault, Phase, Precision, StructuredGain, Tick};
use crate::numeric::{Estimate, sort_by};
use crate::output::progress::Stage;
use crate::runtime::Engine;

const PERIODS: [Tick; 10] = [1, 2, 3, 4, 5, 6, 8, 10, 15, 20];
const BITS: [u32; 3] = [64, 32, 16];
/// If a simulation misses a bound, the next of up to `ROUNDS` designs tightens the bound by the excess plus this share.
const MARGIN: f64 = 1e-4;
const ROUNDS: usize = 4;
const ACCURACY: Accuracy = Accuracy { most_steps: 300, ..Accuracy::within(1e-9) };

pub struct ByteBudget<'a> {
    pub designer: &'a Designer<'a>,
    pub curve: &'a DesignCurve,
    /// The network with every candidate link.
    pub file: &'a NetworkFile,
    pub faults: &'a [Fault],
    pub test: &'a Test,
    pub engine: &'a Engine,
}

/// A period and a precision of sending, and the best design that the budget then affords.
struct SendingChoice<'a> {
    file: NetworkFile,
    designer: Designer<'a>,
    design: Design,
}

impl<'a> ByteBudget<'a> {
    /// The best design within `bytes_per_second`. `None` if no stable design fits.
    pub fn spend(&self, bytes_per_second: f64) -> Result<Option<ChosenDesign>> {
        let Some(reference) = self.curve.designs.last() else { return Ok(None) };
        let plain = ChosenDesign::new(self.designer, self.curve, reference.clone(), &self.sending(1, None)?)?;
        let measured = self.simulate(&plain)?;
        let correction = |(exact, measured): (&f64, &Estimate)| {
            Some(exact / measured.mean()).filter(|ratio| ratio.is_finite()).unwrap_or(1.0)
        };
        let corrections: Vec<f64> = reference.reached.values.iter().zip(&measured.values).map(correction).collect();
        let mut choices = self.choices(bytes_per_second);
        sort_by(&mut choices, |a, b| {
            a.design.rank().partial_cmp(&b.design.rank()).unwrap_or(std::cmp::Ordering::Equal)
        });
        let mut best: Option<ChosenDesign> = None;
        // Rounding and losses only add cost, so a choice that loses by the formula would lose in a simulation too.
        for choice in choices {
            if best.as_ref().is_some_and(|best| best.design.rank() <= choice.design.rank()) {
                break;
            }
            let confirmed = self.confirm(choice, &corrections)?;

            if confirmed.design.cost().is_finite()
                && best.as_ref().is_none_or(|best| confirmed.design.rank() < best.design.rank())
            {
                best = Some(confirmed);
            }
        }
        Ok(best)
    }

    /// The network whose agents send once in `every` ticks. With no `bits`, they send 64 bits with no protocol.
    fn sending(&self, every: Tick, bits: Option<u32>) -> Result<NetworkFile> {
        let mut settings = vec![format!("communication.every={every}"), "communication.on_change=0".into()];
        settings.extend(
            bits.map_or(vec!["communication.protocol=none".into(), "communication.bits=64".into()], |bits| {
                vec![format!("communication.bits={bits}")]
            }),
        );
        self.file.changed(settings)
    }

    /// The ways to send that afford more links than any way that sends at least as often in at least as many bits.
    fn choices(&self, bytes_per_second: f64) -> Vec<SendingChoice<'a>> {
        let stage = Stage::new("Choosing how to send", Some(PERIODS.len() as u64), "periods");
        let (mut choices, mut most_links) = (Vec::<SendingChoice>::new(), [None; BITS.len()]);
        for every in PERIODS {
            for (precision, bits) in BITS.into_iter().enumerate() {
                // Not every protocol has every size of value.
                let Ok(file) = self.sending(every, Some(bits)) else { continue };
                let Some(afforded) = self
                    .curve
                    .pick(Selection::BytesPerSecond(bytes_per_second), &self.curve.byte_rates(&file.scenario))
                else {
                    continue;
                };
                if most_links[..=precision].iter().any(|&most| most >= Some(afforded.links.len())) {
                    continue;
                }
                most_links[precision] = Some(afforded.links.len());
                let Some(designer) =
                    self.designer.sending(&file.scenario, self.faults, &self.curve.designs[0].reached.k)
                else {
                    continue;
                };
                let design = designer
                    .derive(afforded, afforded.links.clone(), ACCURACY)
                    .or_else(|| designer.afresh(afforded.links.clone()));
                choices.extend(design.map(|design| SendingChoice { file, designer, design }));
            }
            stage.advance(1);
            // If this period's best design with links loses to that of a shorter period, longer periods would too.
            let best = |is_meant: &dyn Fn(Tick) -> bool| {
                choices
                    .iter()
                    .filter(|choice| is_meant(choice.file.scenario.policy.every) && !choice.design.links.is_empty())
                    .map(|choice| choice.design.rank())
                    .reduce(|a, b| if b < a { b } else { a })
            };
            if best(&|period| period == every)
                .zip(best(&|period| period < every))
                .is_some_and(|(own, earlier)| earlier < own)
            {
                break;
            }
        }
        choices
    }

    fn confirm(
        &self,
        SendingChoice { file, mut designer, mut design }: SendingChoice,
        corrections: &[f64],
    ) -> Result<ChosenDesign> {
        let (judge, mut round) = (designer.clone(), 0);
        loop {
            round += 1;
            let mut chosen = ChosenDesign::new(&judge, self.curve, design.clone(), &file)?;
            let measured = self.simulate(&chosen)?;
            // Rounding to 32 bits changes the figures less than a simulation could tell.
            if file.scenario.policy.precision != Precision::Half {
                return Ok(ChosenDesign { confirmation: Some(measured), ..chosen });
            }
            let values: Vec<f64> =
                measured.values.iter().zip(corrections).map(|(value, correction)| value.mean() * correction).collect();
            let excess =
                |(value, bound): (&f64, &Option<f64>)| bound.map_or(0.0, |bound| (value - bound) / bound.abs());
            let excesses: Vec<f64> = values[1..].iter().zip(&self.designer.bounds).map(excess).collect();
            let worst = excesses.iter().copied().fold(0.0, f64::max);
            for (bound, excess) in designer.bounds.iter_mut().zip(excesses).filter(|(_, excess)| *excess > 0.0) {
                *bound = bound.map(|bound| bound - bound.abs() * (excess + MARGIN));
            }
            let is_final = worst <= 0.0 || round == ROUNDS || !design.is_feasible();
            let tighter = (!is_final).then(|| designer.derive(&design, design.links.clone(), ACCURACY)).flatten();
            let Some(tighter) = tighter else {
                chosen.design.reached.excess = if worst > 0.0 { worst } else { design.reached.excess };
                (chosen.design.reached.values, chosen.confirmation) = (values, Some(measured));
                return Ok(chosen);
            };
            design = tighter;
        }
    }

    fn simulate(&self, chosen: &ChosenDesign) -> Result<Confirmation> {
        // The design ignores the plant's limits, so the simulation must too.
        let file = chosen.file.changed(["limits=false"])?;
        let scenario =
            &Scenario { control_period: chosen.file.scenario.control_period, ..Scenario::clone(&file.scenario) };
        let faults = &if self.faults.is_empty() { Vec::new() } else { scenario.faults_during(Phase::Learning) };
        let gain = &StructuredGain::from_dense(&scenario.structure, &chosen.design.reached.k);
        let simulated = Rollouts { scenario, gain, faults, test: self.test, engine: self.engine }.measure()?;
        let seconds = self.test.rollouts as f64 * scenario.seconds(self.test.ticks);
        Ok(Confirmation {
            values: simulated.values,
            bytes_per_second: simulated.traffic.state().bytes as f64 / seconds,
        })
    }
}
