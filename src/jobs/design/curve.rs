//! The curve of the best design at each price, and the design that the user picks from it.

use crate::analysis::{Design, Designer, FEASIBLE};
use crate::error::Result;
use crate::input::NetworkFile;
use crate::model::{CandidateLink, Scenario};
use crate::numeric::{Estimate, Lanes};
use crate::protocol::{StateMessage, encoded_len};

/// A message's stamp has the same size from the 251st tick to the 65,535th.
const TYPICAL_STAMP: u32 = 1000;

#[derive(Clone, Copy)]
pub enum Selection {
    Links(usize),
    Price(f64),
    BytesPerSecond(f64),
    /// The most that the cost may exceed the cost with every link, in percent.
    Within(f64),
}

pub struct DesignCurve {
    pub candidates: Vec<CandidateLink>,
    /// The designs, in order of rising price.
    pub designs: Vec<Design>,
}

impl DesignCurve {
    pub fn links(&self, design: &Design) -> Vec<CandidateLink> {
        design.links.iter().map(|&link| self.candidates[link]).collect()
    }

    pub fn price(&self, design: &Design) -> f64 {
        self.links(design).iter().fold(0.0, |sum, link| sum + link.price)
    }

    pub fn has_prices(&self) -> bool {
        self.candidates.iter().any(|link| link.price != 1.0)
    }

    /// Each candidate's bytes per second, when agents send as in `scenario`, which must have every candidate.
    pub fn byte_rates(&self, scenario: &Scenario) -> Vec<f64> {
        let (structure, policy) = (&scenario.structure, scenario.policy);
        let rate = |[from, _]: [usize; 2]| {
            let states = &Lanes::zeros(structure.subsystems[from].states.len(), 1);
            let message = StateMessage { from, stamp: TYPICAL_STAMP, states, lane: 0, precision: policy.precision };
            policy.framing.of_values(states.rows(), encoded_len(&message)) as f64 / scenario.seconds(policy.every)
        };
        let of_link =
            |link: &CandidateLink| link.directions().filter(|&[from, to]| structure.has_link(from, to)).map(rate).sum();
        self.candidates.iter().map(of_link).collect()
    }

    /// The cost of the last design, which has every link or is as good. `None` if that design breaks a bound.
    pub fn least_cost(&self) -> Option<f64> {
        self.designs.last().filter(|design| design.is_feasible()).map(Design::cost)
    }

    /// The best design that `selection` allows, whether or not it meets the bounds.
    pub fn pick(&self, selection: Selection, byte_rates: &[f64]) -> Option<&Design> {
        let last = |is_allowed: &dyn Fn(&Design) -> bool| self.designs.iter().rfind(|design| is_allowed(design));
        match selection {
            Selection::Links(most) => last(&|design| design.links.len() <= most),
            Selection::Price(most) => last(&|design| self.price(design) <= most * (1.0 + 1e-12)),
            Selection::BytesPerSecond(most) => last(&|design| total(byte_rates, design) <= most * (1.0 + 1e-12)),
            Selection::Within(percent) => {
                let is_near = |design: &&Design| {
                    self.least_cost().is_some_and(|least| design.cost() <= least * (1.0 + percent / 100.0))
                };
                self.designs.iter().filter(|design| design.is_feasible()).find(is_near).or(self.designs.last())
            }
        }
    }
}

pub fn total(per_link: &[f64], design: &Design) -> f64 {
    design.links.iter().fold(0.0, |sum, &link| sum + per_link[link])
}

/// The design that is written out.
pub struct ChosenDesign {
    pub design: Design,
    /// The network with only this design's links.
    pub file: NetworkFile,
    pub bytes_per_second: f64,
    /// For the outage of each link: the cost's relative rise, and whether the bounds hold. `None` if unstable.
    pub outages: Vec<Option<(f64, bool)>>,
    pub confirmation: Option<Confirmation>,
}

/// The figures that a simulation of the design has measured.
pub struct Confirmation {
    /// The cost, then each constrained quantity.
    pub values: Vec<Estimate>,
    pub bytes_per_second: f64,
}

impl ChosenDesign {
    /// `file` has every candidate, and the agents' way of sending.
    pub fn new(designer: &Designer, curve: &DesignCurve, design: Design, file: &NetworkFile) -> Result<Self> {
        let outage = |&link: &usize| {
            let values = designer.during_outage(&design, link)?;
            Some((
                values[0] / design.reached.values[0] - 1.0,
                file.scenario.violation(&values, &designer.bounds, FEASIBLE).is_none(),
            ))
        };
        Ok(Self {
            file: file.with_links(&curve.links(&design))?,
            bytes_per_second: total(&curve.byte_rates(&file.scenario), &design),
            outages: design.links.iter().map(outage).collect(),
            confirmation: None,
            design: designer.exact(design),
        })
    }
}
