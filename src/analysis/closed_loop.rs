//! The closed loop under one condition. Every exact figure, and every exact gradient, comes from here.

use std::ops::Range;
use std::sync::Arc;

use super::effort::no_formula;
use super::loss::LossNoise;
use super::model::{Model, Slope, Steady};
use super::periodic::PeriodicSteady;
use super::responses::ResponseSums;
use super::signal_paths::{LossyBlock, SignalPaths, Wiring};
use crate::error::Result;
use crate::model::MOST_EXACT_STATES;
use crate::numeric::{Complex, Matrix, Vector, add_part, eigenvalues, part};

#[derive(Clone)]
pub struct Loop {
    /// The mean model, which includes any queues and held values.
    pub(super) mean: Arc<Model>,
    paths: Arc<SignalPaths>,
}

/// A stable gain's stationary distribution.
pub enum Settled {
    Constant(Box<Steady>, Option<LossNoise>),
    /// For agents that do not send in every tick. The noise of the losses and the loads' mean are left out.
    Periodic(PeriodicSteady),
}

impl Settled {
    /// The loop dies out within two to the power of this many ticks, or rounds of the losses' noise.
    pub fn slowness(&self) -> usize {
        match self {
            Self::Constant(steady, loss) => {
                steady.powers.slowness().max(loss.as_ref().map_or(0, |loss| loss.feedback.slowness()))
            }
            Self::Periodic(steady) => steady.powers.slowness(),
        }
    }

    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(steady, _) => &steady.values,
            Self::Periodic(steady) => &steady.values,
        }
    }
}

impl Loop {
    pub(super) fn new(model: &Arc<Model>, paths: SignalPaths) -> Result<Self> {
        let size = model.a.nrows() + paths.added_states();
        let mean = match paths.added_states() {
            0 => model.clone(),
            _ if size <= MOST_EXACT_STATES => Arc::new(paths.enlarge(model)),
            _ => return Err(no_formula(&format!("faults that make {size} states; the limit is {MOST_EXACT_STATES}"))),
        };
        Ok(Self { mean, paths: Arc::new(paths) })
    }

    pub(super) fn with_model(&self, mean: Model) -> Self {
        Self { mean: Arc::new(mean), paths: self.paths.clone() }
    }

    /// A copy of the loop with these links cut, each given as [from, to].
    pub fn without(&self, links: impl Iterator<Item = [usize; 2]>) -> Self {
        Self { mean: self.mean.clone(), paths: Arc::new(self.paths.without(links)) }
    }

    pub fn is_faultless(&self) -> bool {
        self.paths.is_direct
    }

    pub fn has_loss(&self) -> bool {
        self.paths.lossy_links().next().is_some()
    }

    /// Whether an entry of K is within one agent.
    pub(super) fn is_own(&self, input: usize, state: usize) -> bool {
        self.paths.is_own(input, state)
    }

    /// The number of states, including the queues.
    pub(super) fn states(&self) -> usize {
        self.mean.a.nrows()
    }

    /// The ports at which K enters this input's queue.
    pub(super) fn ports(&self, input: usize) -> Range<usize> {
        self.paths.ports_of(input)
    }

    /// The gain from the mean model's states to its ports.
    pub(super) fn port_gain(&self, k: &Matrix) -> Matrix {
        self.wire(k).gain
    }

    fn wire(&self, k: &Matrix) -> Wiring {
        match self.paths.is_direct {
            true => Wiring { gain: k.clone(), mixing: Matrix::zeros(0, 0), drops: Vec::new() },
            false => self.paths.wire(k, self.mean.a.nrows()),
        }
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable in mean square.
    pub fn values(&self, k: &Matrix) -> Option<Vec<f64>> {
        self.steady(k).map(|steady| steady.values().into())
    }

    /// Under loss, this is the spectral radius of the mean loop.
    pub fn spectral_radius(&self, k: &Matrix) -> f64 {
        self.mean.spectral_radius(&self.wire(k).gain)
    }

    /// Under loss, these are the poles of the mean loop.
    pub(super) fn poles(&self, k: &Matrix) -> Vec<Complex> {
        eigenvalues(self.mean.closed_loop(&self.wire(k).gain).map(Complex::from))
    }

    /// A copy of the loop with more noise on every state: this `share` of the state's variance under `k`.
    pub(super) fn regularised(&self, k: &Matrix, share: f64) -> Option<Self> {
        Some(self.with_model(self.mean.regularised(&self.wire(k).gain, share)?))
    }

    pub(super) fn steady(&self, k: &Matrix) -> Option<Settled> {
        if self.paths.every > 1 {
            return self.mean.periodic_steady(&self.periodic_gains(k)).map(Settled::Periodic);
        }
        let wiring = self.wire(k);
        let mut steady = Box::new(self.mean.steady(&wiring.gain)?);
        if wiring.drops.is_empty() {
            return Some(Settled::Constant(steady, None));
        }
        let entry = &self.mean.b * &wiring.mixing;
        let effect = |noise: &Matrix| steady.powers.covariance(&(&entry * noise * entry.transpose()));
        let (values, loss) = self.add_losses(&wiring, &mut steady.covariance, &steady.mean, &effect)?;
        steady.values = values;
        Some(Settled::Constant(steady, Some(loss)))
    }

    /// Adds the losses' noise to the states' `covariance`. Returns the quantities' values, and that noise.
    fn add_losses(
        &self,
        Wiring { gain, mixing, drops }: &Wiring,
        covariance: &mut Matrix,
        mean: &Vector,
        effect: &dyn Fn(&Matrix) -> Matrix,
    ) -> Option<(Vec<f64>, LossNoise)> {
        let loss = LossNoise::settle(drops, gain.nrows(), &(&*covariance + mean * mean.transpose()), effect)?;
        *covariance += effect(&loss.covariance);
        let on_ports = mixing * &loss.covariance * mixing.transpose();
        Some((self.mean.means(gain, covariance, mean, Some(on_ports)), loss))
    }

    /// As [`Self::values`], where no gradient will follow. The insides of long queues are then left out of the sums.
    pub(super) fn values_once(&self, k: &Matrix) -> Option<Vec<f64>> {
        let size = self.mean.a.nrows();
        let states = size - self.paths.added_states();
        if size < 4 * states.max(16) {
            return self.values(k);
        }
        let wiring = self.wire(k);
        let visible = self.paths.visible_states(states);
        // The impulses are those of the plant's noise, of the noise's mean, and of any losses.
        let channels = self.mean.noise_input.ncols();
        let ports = if wiring.drops.is_empty() { 0 } else { wiring.gain.nrows() };
        let count = channels + 1 + ports;
        let mut impulses = self.mean.noise_input.clone().resize_horizontally(count, 0.0);
        impulses.set_column(channels, &self.mean.drift);
        impulses.columns_mut(channels + 1, ports).copy_from(&(&self.mean.b * wiring.mixing.columns(0, ports)));
        let responses = ResponseSums::new(&self.mean.closed_loop(&wiring.gain), &visible, &impulses)?;

        let mean = responses.steady_state(channels);
        let mut covariance = responses.covariance(0, &Matrix::identity(channels, channels));
        if ports == 0 {
            return Some(self.mean.means(&wiring.gain, &covariance, &mean, None));
        }
        Some(self.add_losses(&wiring, &mut covariance, &mean, &|noise| responses.covariance(channels + 1, noise))?.0)
    }

    /// The mean model's gain in each tick of a period. After the first tick, only an agent's own states are new.
    fn periodic_gains(&self, k: &Matrix) -> Vec<Matrix> {
        let own = k.map_with_location(|input, state, gain| if self.paths.is_own(input, state) { gain } else { 0.0 });
        let later = std::iter::repeat_n(self.wire(&own).gain, self.paths.every - 1);
        [self.wire(k).gain].into_iter().chain(later).collect()
    }

    /// The gradient is with respect to K, but the curvature is with respect to the ports.
    pub(super) fn slope(&self, k: &Matrix, settled: &Settled, weights: &[f64]) -> Slope {
        let paths = &self.paths;
        let mut slopes = match settled {
            Settled::Constant(steady, _) if paths.is_direct => return self.mean.slope(k, steady, weights),
            Settled::Constant(steady, None) => vec![self.mean.slope(&self.wire(k).gain, steady, weights)],
            Settled::Constant(steady, Some(loss)) => {
                let weight = |price: &Matrix| self.weight_of_losses(k, &loss.full_price(price));
                vec![self.mean.slope_with_noise(&self.wire(k).gain, steady, weights, Some(&weight))]
            }
            Settled::Periodic(steady) => self.mean.periodic_slopes(&self.periodic_gains(k), steady, weights),
        };
        let gathered = |input, state| {
            let ticks = &slopes[..if paths.is_own(input, state) { paths.every } else { 1 }];
            let terms = ticks.iter().flat_map(|slope| {
                paths.shares(input, state).map(move |(port, share)| share * slope.gradient[(port, state)])
            });
            terms.sum()
        };
        let mut gradient = Matrix::from_fn(k.nrows(), k.ncols(), gathered);
        let slope = slopes.swap_remove(0);
        for LossyBlock { variance, inputs, ports, states, .. } in paths.lossy_links().filter(|_| paths.every == 1) {
            let more =
                part(&slope.curvature, &ports, &ports) * part(k, inputs, states) * part(&slope.moments, states, states);
            add_part(&mut gradient, inputs, states, more * (2.0 * variance));
        }
        Slope { gradient, ..slope }
    }

    /// The weight on the states that stands for the noise which they cause, at this `price` on the ports.
    fn weight_of_losses(&self, k: &Matrix, price: &Matrix) -> Matrix {
        let mut weight = Matrix::zeros(self.mean.a.nrows(), self.mean.a.nrows());
        for LossyBlock { variance, inputs, ports, states, .. } in self.paths.lossy_links() {
            let block = part(k, inputs, states);
            add_part(&mut weight, states, states, block.transpose() * part(price, &ports, &ports) * block * variance);
        }
        weight
    }

    /// The Gauss–Newton matrix between one input's entries on these `states`.
    pub(super) fn row_curvature(&self, slope: &Slope, input: usize, states: &[usize]) -> Matrix {
        let paths = &self.paths;
        let moments = part(&slope.moments, states, states) * 2.0;
        if paths.is_direct {
            return moments * slope.curvature[(input, input)];
        }
        moments.map_with_location(|row, column, moment| {
            let [first, second] = [states[row], states[column]];
            let of_port = |(own, share): (usize, f64)| {
                let others = paths.shares(input, second);
                others.map(|(other, further)| share * further * slope.curvature[(own, other)]).sum::<f64>()
            };
            let path = paths.path(input, first);
            let variance = if paths.have_one_sender(first, second) { path.variance() } else { 0.0 };
            let port = paths.port(input, path.delay);
            let ticks = if paths.is_own(input, first) && paths.is_own(input, second) { 1 } else { paths.every };
            moment / ticks as f64
                * (paths.shares(input, first).map(of_port).sum::<f64>() + variance * slope.curvature[(port, port)])
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::analysis::Condition;
    use crate::input::NetworkRequest;
    use crate::model::StructuredGain;

    #[test]
    fn the_gradient_is_that_of_finite_differences() {
        let faults =
            ["loss,probability=0.3", "delay,seconds=0.2,between=dam:village", "delay,seconds=0.1,on=sensors,agent=dam"];
        let settings = vec![
            "communication.hold_for=0".into(),
            "noise=[{ microgrid = 'dam', mean = 0.1 }]".into(),
            "trip=[]".into(),
        ];
        let request =
            NetworkRequest { faults: faults.map(String::from).into(), settings, ..NetworkRequest::named("valley") };
        let scenario = &request.load().unwrap().scenario;
        let condition = Condition::new(scenario, &scenario.faults).unwrap();
        let model = condition.close(1).unwrap();
        let dense = |gain: &StructuredGain| gain.to_dense(&scenario.structure);
        let start =
            crate::analysis::goal::backed_off(&[(model.clone(), 1.0)], &dense(&scenario.start_gain())).unwrap() / 2.0;
        let ripple = |phase: f64| {
            dense(&StructuredGain::from_dense(
                &scenario.structure,
                &start.map_with_location(|i, j, _| ((3 * i + 7 * j) as f64 + phase).sin()),
            ))
        };
        let (k, direction) = (&start + ripple(0.0) * 0.004, ripple(1.0));
        let steady = model.steady(&k).unwrap();
        for quantity in 0..2 {
            let at = |length: f64| model.values(&(&k + &direction * length)).unwrap()[quantity];
            let slope = model
                .slope(&k, &steady, &[f64::from(quantity == 0), f64::from(quantity == 1)])
                .gradient
                .dot(&direction);
            assert!(((at(1e-6) - at(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-5);
        }
        let rare = condition.close(3).unwrap();
        let at = |length: f64| rare.values(&(&k + &direction * length)).unwrap()[0];
        let slope = rare.slope(&k, &rare.steady(&k).unwrap(), &[1.0]).gradient.dot(&direction);
        assert!(((at(1e-6) - at(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-5);
    }
}
