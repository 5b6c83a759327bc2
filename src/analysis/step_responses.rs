//! The exact cost of load steps over a finite time, and its gradient.
//!
//! Each load is a further state that keeps its value, so a step is a jump of that state. With the loop F and the weight
//! W, a stretch of 2ᵏ steps from x costs x' Pₖ x, where P₀ = W, F₀ = F, Pₖ₊₁ = Pₖ + Fₖ' Pₖ Fₖ and Fₖ₊₁ = Fₖ². A test is a
//! chain of such stretches, so its work grows only with the logarithm of its length. The gradient runs the chain backwards.

use std::collections::{BTreeMap, BTreeSet};

use super::closed_loop::{Dynamics, Loop};
use super::dense_plant::DensePlant;
use super::model::{Form, Model, Slope};
use crate::error::Result;
use crate::model::{LoadStep, Scenario, Tick};
use crate::numeric::Matrix;

/// Load steps from rest, whose mean cost is taken over so many ticks.
#[derive(Clone)]
pub struct StepTest {
    pub steps: Vec<LoadStep>,
    pub ticks: Tick,
}

pub struct SteppedLoads {
    pub tests: Vec<StepTest>,
    /// The loop's states that hold the loads.
    pub states: std::ops::Range<usize>,
}

pub struct StepResponses {
    /// Each test's mean cost per tick.
    pub costs: Vec<f64>,
    /// Fₖ and Pₖ for each k.
    spans: Vec<[Matrix; 2]>,
    chains: Vec<Chain>,
}

/// The tests of one length, which go through the same stretches side by side.
struct Chain {
    tests: Vec<usize>,
    periods: Tick,
    /// Each stretch has its k, and a column for each test's first state.
    stretches: Vec<(usize, Matrix)>,
}

impl Model {
    /// The model with a further state for each load, which keeps its value.
    pub fn with_load_states(&self, scenario: &Scenario) -> Result<Self> {
        let stored = scenario.require_linear_model()?.stored()?;
        let effects = DensePlant::new(&stored, &stored.noise).g.rows(0, stored.states()).into_owned();
        let (first, size) = (self.a.nrows(), self.a.nrows() + effects.ncols());
        let (square, tall) = (
            |matrix: &Matrix| matrix.clone().resize(size, size, 0.0),
            |matrix: &Matrix| matrix.clone().resize_vertically(size, 0.0),
        );
        let mut a = square(&self.a);
        a.view_mut((0, first), effects.shape()).copy_from(&effects);
        (first..size).for_each(|load| a[(load, load)] = 1.0);
        let form = |Form { q, r, n, linear }: &Form| Form {
            q: square(q),
            r: r.clone(),
            n: tall(n),
            linear: linear.clone().resize_vertically(size, 0.0),
        };
        Ok(Self {
            a,
            b: tall(&self.b),
            outputs: self.outputs,
            w: square(&self.w),
            drift: self.drift.clone().resize_vertically(size, 0.0),
            noise_input: tall(&self.noise_input),
            forms: self.forms.iter().map(form).collect(),
            conserved: self.conserved.clone(),
        })
    }
}

impl SteppedLoads {
    /// The loop in which the loads vanish at once, so that it has a steady state. Returns `None` for a loop whose
    /// responses have no formula.
    pub fn admit(&self, closed: &Loop) -> Option<Loop> {
        let without_loads = |model: &Model, _| {
            let mut model = model.clone();
            self.states.clone().for_each(|load| model.a[(load, load)] = 0.0);
            model
        };
        (matches!(*closed.dynamics, Dynamics::Constant(_)) && !closed.has_loss())
            .then(|| closed.with_models(&without_loads))
    }

    fn model(closed: &Loop) -> &Model {
        match &*closed.dynamics {
            Dynamics::Constant(model) => model,
            Dynamics::Periodic(_) => unreachable!("a periodic loop is not admitted"),
        }
    }

    /// A step within a control period counts from the start of that period.
    pub fn respond(&self, closed: &Loop, k: &Matrix) -> StepResponses {
        let (model, gain) = (Self::model(closed), closed.port_gain(k));
        let (Form { q, r, n, .. }, padded) = (&model.forms[0], model.padded(&gain));
        let mut transition = model.closed_loop(&gain);
        self.states.clone().for_each(|load| transition[(load, load)] = 1.0);
        let weight = q + padded.transpose() * (r * &padded - n.transpose()) - n * &padded;

        let mut spans = vec![[transition, weight]];
        let longest = self.tests.iter().map(|test| periods(test, closed)).max().unwrap_or(1);
        for level in 0..longest.ilog2() as usize {
            let [f, p] = &spans[level];
            spans.push([f * f, f.transpose() * (p * f) + p]);
        }

        let lengths = BTreeSet::from_iter(self.tests.iter().map(|test| periods(test, closed)));
        let chains = Vec::from_iter(lengths.into_iter().map(|length| self.chain(closed, &spans, length)));
        let mut costs = vec![0.0; self.tests.len()];
        for Chain { tests, periods, stretches } in &chains {
            for (level, states) in stretches {
                let sums = (&spans[*level][1] * states).component_mul(states).row_sum();
                tests.iter().zip(&sums).for_each(|(&test, sum)| costs[test] += sum / f64::from(*periods));
            }
        }
        StepResponses { costs, spans, chains }
    }

    /// Runs the tests that last so many steps of the loop.
    fn chain(&self, closed: &Loop, spans: &[[Matrix; 2]], length: Tick) -> Chain {
        let tests = Vec::from_iter((0..self.tests.len()).filter(|&test| periods(&self.tests[test], closed) == length));
        let mut jumps = BTreeMap::from([(length, Vec::new())]);
        for (column, &test) in tests.iter().enumerate() {
            for step in &self.tests[test].steps {
                jumps.entry(length.min(step.at / closed.period)).or_default().push((column, step));
            }
        }
        let (mut states, mut now, mut stretches) = (Matrix::zeros(spans[0][0].nrows(), tests.len()), 0, Vec::new());
        for (time, steps) in jumps {
            for level in (0..spans.len()).filter(|level| (time - now) >> level & 1 == 1) {
                let next = &spans[level][0] * &states;
                stretches.push((level, std::mem::replace(&mut states, next)));
            }
            steps
                .into_iter()
                .for_each(|(column, step)| states[(self.states.start + step.channel, column)] += step.size);
            now = time;
        }
        Chain { tests, periods: length, stretches }
    }

    /// The slope of the sum of the tests' costs, each times its weight.
    pub fn slope(&self, closed: &Loop, k: &Matrix, responses: &StepResponses, weights: &[f64]) -> Slope {
        let (model, spans) = (Self::model(closed), &responses.spans);
        let size = model.a.nrows();
        // These are the derivatives with respect to Fₖ and Pₖ.
        let mut adjoints = vec![[Matrix::zeros(size, size), Matrix::zeros(size, size)]; spans.len()];
        for Chain { tests, periods, stretches } in &responses.chains {
            let mut costates = Matrix::zeros(size, tests.len());
            for (level, states) in stretches.iter().rev() {
                let ([f, p], [of_f, of_p]) = (&spans[*level], &mut adjoints[*level]);
                let weighted =
                    states.map_with_location(|_, column, state| state * weights[tests[column]] / f64::from(*periods));
                of_f.gemm(1.0, &costates, &states.transpose(), 1.0);
                of_p.gemm(1.0, &weighted, &states.transpose(), 1.0);
                costates = (costates.transpose() * f).transpose() + p * weighted * 2.0;
            }
        }
        for level in (1..spans.len()).rev() {
            let ([f, p], [later_f, later_p]) = (&spans[level - 1], adjoints[level].clone());
            let (moved, transposed) = (f * &later_p, f.transpose());
            adjoints[level - 1][0] += p * &moved * 2.0 + &later_f * &transposed + &transposed * later_f;
            adjoints[level - 1][1] += moved * transposed + later_p;
        }

        let ([of_f, moments], Form { r, n, .. }) = (&adjoints[0], &model.forms[0]);
        let effort = r * model.padded(&closed.port_gain(k)) - n.transpose();
        let gradient = effort * moments * 2.0 - model.project(model.b.transpose() * of_f);
        let slope = Slope {
            gradient: gradient.resize_horizontally(model.outputs, 0.0),
            curvature: r + model.b.transpose() * &spans[spans.len() - 1][1] * &model.b,
            moments: moments.clone().resize(model.outputs, model.outputs, 0.0),
        };
        closed.on_entries(k, slope, None)
    }
}

/// The steps of the loop in a test.
fn periods(test: &StepTest, closed: &Loop) -> Tick {
    test.ticks.div_ceil(closed.period).max(1)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::analysis::Condition;
    use crate::input::NetworkRequest;
    use crate::model::{Phase, PiPair};

    #[test]
    fn the_gradient_agrees_with_finite_differences() {
        for setting in ["control_period=0.1", "control_period=0.5", "controller.integrator=sampled"] {
            let faults = vec!["delay,seconds=0.5".into()];
            let file =
                NetworkRequest { faults, ..NetworkRequest::named("valley") }.with_setting(setting).load().unwrap();
            let scenario = &file.scenario;
            let model = Arc::new(Model::new(scenario).unwrap().with_load_states(scenario).unwrap());
            let condition = Condition::of_plain_gains(model, scenario, &scenario.faults_during(Phase::Test)).unwrap();
            let tests = [450, 777].map(|ticks| StepTest { steps: scenario.load_steps.clone(), ticks }).into();
            let loads = SteppedLoads { tests, states: condition.states() - scenario.noise().len()..condition.states() };
            let closed = loads.admit(&condition.close().unwrap()).unwrap();
            let k = scenario.pi_gain(&[PiPair { kp: 0.1, ki: 0.05 }]).to_dense(&scenario.structure);

            let cost = |k: &Matrix| {
                Vec::from_iter(
                    loads.respond(&closed, k).costs.iter().zip([1.0, 2.0]).map(|(cost, weight)| cost * weight),
                )
            };
            let gradient = loads.slope(&closed, &k, &loads.respond(&closed, &k), &[1.0, 2.0]).gradient;
            for (input, states) in scenario.structure.mask().iter().enumerate() {
                for &state in states.iter().step_by(3) {
                    let moved = |by: f64| {
                        cost(&k.map_with_location(|i, j, entry| entry + by * f64::from((i, j) == (input, state))))
                            .iter()
                            .sum::<f64>()
                    };
                    let expected = (moved(1e-6) - moved(-1e-6)) / 2e-6;
                    assert!(
                        (gradient[(input, state)] - expected).abs() < 1e-4 * expected.abs() + 1e-6,
                        "{setting}: {input}, {state}"
                    );
                }
            }
        }
    }
}
