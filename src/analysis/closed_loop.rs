//! The closed loop under one condition. Every exact figure, and every exact gradient, comes from here.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::agent_states::{GatedEntry, SampledIntegrators};
use super::loss::{LossNoise, gradient_of_losses, weight_of_losses};
use super::lyapunov::{Powers, spectral_radius};
use super::model::{Model, Slope, Steady};
use super::periodic::{PeriodicModel, PeriodicSteady};
use super::responses::ResponseSums;
use super::signal_paths::{SignalPaths, Wiring};
use crate::model::Tick;
use crate::numeric::{Complex, Matrix, Vector, eigenvalues, part};

/// A steady state takes about as long as its Lyapunov equation and this many phases of a period.
const PHASES_IN_A_SOLUTION: usize = 10;

#[derive(Clone)]
pub struct Loop {
    pub(super) dynamics: Arc<Dynamics>,
    pub(super) paths: Arc<SignalPaths>,
    /// With these, the loop takes a plain K, though its agents have states of their own.
    pub(super) integrators: Option<Arc<SampledIntegrators>>,
    /// The ticks after which the loop repeats.
    pub period: Tick,
}

/// The mean model, which includes any queues and held values.
pub enum Dynamics {
    /// One step spans the whole period.
    Constant(Arc<Model>),
    Periodic(PeriodicModel),
}

/// A stable gain's stationary distribution.
pub enum Settled {
    Constant(Box<Steady>, Option<LossNoise>),
    Periodic(Box<PeriodicSteady>),
}

impl Settled {
    /// The loop dies out within two to the power of this many periods, or rounds of the losses' noise.
    pub fn slowness(&self) -> usize {
        let (powers, loss) = match self {
            Self::Constant(steady, loss) => (&steady.powers, loss.as_ref()),
            Self::Periodic(steady) => (&steady.powers, steady.loss.as_ref().map(|(_, noise)| noise)),
        };
        powers.slowness().max(loss.map_or(0, |loss| loss.feedback.slowness()))
    }

    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(steady, _) => &steady.values,
            Self::Periodic(steady) => &steady.values,
        }
    }
}

impl Loop {
    /// A copy of the loop in which each model is changed. The `change` is told the ticks of that model's step.
    pub(super) fn with_models(&self, change: &dyn Fn(&Model, usize) -> Model) -> Self {
        let dynamics = match &*self.dynamics {
            Dynamics::Constant(model) => Dynamics::Constant(change(model, self.period as usize).into()),
            Dynamics::Periodic(periodic) => {
                let mut periodic = periodic.clone();
                periodic.kinds.iter_mut().for_each(|kind| kind.model = change(&kind.model, kind.ticks));
                Dynamics::Periodic(periodic)
            }
        };
        Self { dynamics: dynamics.into(), ..self.clone() }
    }

    /// A copy of the loop with these links cut, each given as [from, to].
    pub fn without(&self, links: impl Iterator<Item = [usize; 2]>) -> Self {
        Self { paths: Arc::new(self.paths.without(links)), ..self.clone() }
    }

    /// Whether K acts on the model as it is, once in each period.
    pub fn is_faultless(&self) -> bool {
        self.paths.is_direct && self.integrators.is_none()
    }

    pub fn has_loss(&self) -> bool {
        self.paths.has_loss()
    }

    /// Whether an entry of K is within one agent.
    pub(super) fn is_own(&self, input: usize, state: usize) -> bool {
        self.paths.is_own(input, state)
    }

    /// The number of states, including the queues.
    pub(super) fn states(&self) -> usize {
        match &*self.dynamics {
            Dynamics::Constant(model) => model.a.nrows(),
            Dynamics::Periodic(periodic) => periodic.kinds[0].model.a.nrows(),
        }
    }

    /// The states of a loop without phases whose steady state would take as long to find.
    pub fn work_in_states(&self) -> usize {
        let Dynamics::Periodic(periodic) = &*self.dynamics else { return self.states() };
        (self.states() as f64 * (1.0 + periodic.phases.len() as f64 / PHASES_IN_A_SOLUTION as f64).cbrt()) as usize
    }

    /// The ports at which K enters this input's queue.
    pub(super) fn ports(&self, input: usize) -> Range<usize> {
        self.paths.ports_of(input)
    }

    /// The gain from the mean model's states to its ports.
    pub(super) fn port_gain(&self, k: &Matrix) -> Matrix {
        self.wire(k).gain
    }

    /// As [`Self::port_gain`], with only some of the gated entries.
    pub(super) fn port_gain_with(&self, k: &Matrix, is_kept: &dyn Fn(&GatedEntry) -> bool) -> Matrix {
        Self { paths: self.paths.with_gated(is_kept).into(), ..self.clone() }.port_gain(k)
    }

    fn wire(&self, k: &Matrix) -> Wiring {
        let k = self.integrators.as_ref().map_or(Cow::Borrowed(k), |integrators| Cow::Owned(integrators.enlarged(k)));
        match (self.paths.is_direct, &*self.dynamics) {
            (true, _) => Wiring { gain: k.into_owned(), mixing: Matrix::zeros(0, 0), drops: Vec::new() },
            (false, Dynamics::Constant(_)) => self.paths.wire(&k, self.states()),
            (false, Dynamics::Periodic(_)) => self.paths.wire(&k, k.ncols()),
        }
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable in mean square.
    pub fn values(&self, k: &Matrix) -> Option<Vec<f64>> {
        self.steady(k).map(|steady| steady.values().into())
    }

    /// Whether the loop is stable in mean square.
    pub(super) fn is_stable(&self, k: &Matrix) -> bool {
        match &*self.dynamics {
            Dynamics::Periodic(_) if !self.has_loss() => Powers::new(self.monodromy(k)).is_some(),
            _ => self.values_once(k).is_some(),
        }
    }

    /// The mean loop over one period.
    fn monodromy(&self, k: &Matrix) -> Matrix {
        match &*self.dynamics {
            Dynamics::Constant(model) => model.closed_loop(&self.port_gain(k)),
            Dynamics::Periodic(periodic) => periodic.monodromy(&periodic.closed_loops(&self.port_gain(k))),
        }
    }

    /// The growth in a tick. Under loss, it is that of the mean loop.
    pub fn spectral_radius(&self, k: &Matrix) -> f64 {
        spectral_radius(&self.monodromy(k)).powf(f64::from(self.period).recip())
    }

    /// The eigenvalues of the mean loop over one period.
    pub(super) fn poles(&self, k: &Matrix) -> Option<Vec<Complex>> {
        eigenvalues(self.monodromy(k).map(Complex::from))
    }

    /// A copy of the loop with more noise on every state: this `share` of the state's variance under `k`.
    pub(super) fn regularised(&self, k: &Matrix, share: f64) -> Option<Self> {
        let covariance = match &*self.dynamics {
            Dynamics::Constant(model) => model.steady(&self.port_gain(k))?.covariance,
            Dynamics::Periodic(periodic) => periodic.steady(&self.port_gain(k), &[])?.covariance(),
        };
        Some(self.with_models(&|model, _| model.regularised(&covariance, share)))
    }

    pub(super) fn steady(&self, k: &Matrix) -> Option<Settled> {
        let wiring = self.wire(k);
        let model = match &*self.dynamics {
            Dynamics::Constant(model) => model,
            Dynamics::Periodic(periodic) => {
                return Some(Settled::Periodic(periodic.steady(&wiring.gain, &wiring.drops)?.into()));
            }
        };
        let mut steady = Box::new(model.steady(&wiring.gain)?);
        if wiring.drops.is_empty() {
            return Some(Settled::Constant(steady, None));
        }
        let entry = &model.b * &wiring.mixing;
        let effect = |noise: &Matrix| steady.powers.covariance(&(&entry * noise * entry.transpose()));
        let (values, loss) = add_losses(model, &wiring, &mut steady.covariance, &steady.mean, &effect)?;
        steady.values = values;
        Some(Settled::Constant(steady, Some(loss)))
    }

    /// As [`Self::values`], where no gradient will follow. The insides of long queues are then left out of the sums.
    pub(super) fn values_once(&self, k: &Matrix) -> Option<Vec<f64>> {
        let Dynamics::Constant(mean_model) = &*self.dynamics else { return self.values(k) };
        let size = mean_model.a.nrows();
        let states = size - self.paths.added_states();
        if size < 4 * states.max(16) {
            return self.values(k);
        }
        let wiring = self.wire(k);
        let visible = self.paths.visible_states(states);
        // The impulses are those of the plant's noise, of the noise's mean, and of any losses.
        let channels = mean_model.noise_input.ncols();
        let ports = if wiring.drops.is_empty() { 0 } else { wiring.gain.nrows() };
        let count = channels + 1 + ports;
        let mut impulses = mean_model.noise_input.clone().resize_horizontally(count, 0.0);
        impulses.set_column(channels, &mean_model.drift);
        impulses.columns_mut(channels + 1, ports).copy_from(&(&mean_model.b * wiring.mixing.columns(0, ports)));
        let responses = ResponseSums::new(&mean_model.closed_loop(&wiring.gain), &visible, &impulses)?;

        let mean = responses.steady_state(channels);
        let mut covariance = responses.covariance(0, &Matrix::identity(channels, channels));
        if ports == 0 {
            return Some(mean_model.means(&wiring.gain, &covariance, &mean, None));
        }
        Some(
            add_losses(mean_model, &wiring, &mut covariance, &mean, &|noise| {
                responses.covariance(channels + 1, noise)
            })?
            .0,
        )
    }

    /// The gradient is with respect to K, but the curvature is with respect to the ports. The loop must have no
    /// lossy sensor or actuator, and must be the one that has `settled`.
    pub(super) fn slope(&self, k: &Matrix, settled: &Settled, weights: &[f64]) -> Slope {
        let Wiring { gain, drops, .. } = &self.wire(k);
        let (slope, through_losses) = match (&*self.dynamics, settled) {
            (Dynamics::Constant(model), Settled::Constant(steady, None)) => (model.slope(gain, steady, weights), None),
            (Dynamics::Constant(model), Settled::Constant(steady, Some(loss))) => {
                let weight = |price: &Matrix| weight_of_losses(drops, &loss.full_price(price), self.states());
                let slope = model.slope_with_noise(gain, steady, weights, Some(&weight));
                let through_losses = gradient_of_losses(drops, &slope.curvature, &slope.moments);
                (slope, Some(through_losses))
            }
            (Dynamics::Periodic(periodic), Settled::Periodic(steady)) => periodic.slope(gain, steady, weights),
            _ => unreachable!("a steady state has the form of its loop"),
        };
        self.on_entries(k, slope, through_losses)
    }

    /// Turns a gradient with respect to the ports into one with respect to K.
    pub(super) fn on_entries(&self, k: &Matrix, slope: Slope, through_losses: Option<Matrix>) -> Slope {
        if self.is_faultless() {
            return slope;
        }
        let gathered = |input: usize, column: usize| {
            let state = self.state_of(column);
            let (entry, path) = ((self.paths.port(input, state), state), self.paths.path(input, state));
            let further = through_losses.as_ref().filter(|_| path.variance() > 0.0);
            path.arrival * slope.gradient[entry] + further.map_or(0.0, |further| further[entry])
        };
        Slope { gradient: Matrix::from_fn(k.nrows(), k.ncols(), gathered), ..slope }
    }

    /// The state on which a column of K acts.
    fn state_of(&self, column: usize) -> usize {
        self.integrators.as_ref().map_or(column, |integrators| integrators.states[column])
    }

    /// The Gauss–Newton matrix between one input's entries in these `columns`.
    pub(super) fn row_curvature(&self, slope: &Slope, input: usize, columns: &[usize]) -> Matrix {
        let (paths, states) = (&self.paths, Vec::from_iter(columns.iter().map(|&column| self.state_of(column))));
        let moments = part(&slope.moments, &states, &states) * 2.0;
        if paths.is_direct {
            return moments * slope.curvature[(input, input)];
        }
        moments.map_with_location(|row, column, moment| {
            let [first, second] = [states[row], states[column]];
            let [own, other] = [first, second].map(|state| paths.path(input, state));
            let variance = if paths.have_one_sender(first, second) { own.variance() } else { 0.0 };
            let curvature = slope.curvature[(paths.port(input, first), paths.port(input, second))];
            moment * (own.arrival * other.arrival * curvature + variance * curvature)
        })
    }
}

/// Adds the losses' noise to the states' `covariance`. Returns the quantities' values, and that noise.
fn add_losses(
    model: &Model,
    Wiring { gain, mixing, drops }: &Wiring,
    covariance: &mut Matrix,
    mean: &Vector,
    effect: &dyn Fn(&Matrix) -> Matrix,
) -> Option<(Vec<f64>, LossNoise)> {
    let loss = LossNoise::settle(drops, gain.nrows(), &(&*covariance + mean * mean.transpose()), effect)?;
    *covariance += effect(&loss.covariance);
    let on_ports = mixing * &loss.covariance * mixing.transpose();
    Some((model.means(gain, covariance, mean, Some(on_ports)), loss))
}

#[cfg(test)]
mod tests {
    use crate::analysis::{Condition, Model};
    use crate::input::NetworkRequest;
    use crate::model::StructuredGain;

    #[test]
    fn the_gradient_is_that_of_finite_differences() {
        let [loss, late_link, late_sensor] =
            ["loss,probability=0.3", "delay,seconds=0.2,between=dam:village", "delay,seconds=0.1,on=sensors,agent=dam"];
        let sampled = "controller.integrator=sampled";
        for (timing, faults) in [
            (&[][..], &[loss, late_link, late_sensor][..]),
            (&["communication.every=3"], &[loss, late_link, late_sensor]),
            (&["control_period=0.4"], &[loss]),
            (&["control_period=0.4", "communication.every=6"], &[loss, late_link, "delay,seconds=0.3,on=actuators"]),
            (&["control_period=0.4", sampled], &[loss]),
            (&["control_period=0.2", "communication.every=3", sampled], &[late_link, late_sensor]),
        ] {
            let usual = ["communication.hold_for=0", "noise=[{ microgrid = 'dam', mean = 0.1 }]", "trip=[]"];
            let settings = usual.iter().chain(timing).map(|&setting| setting.into()).collect();
            let faults = faults.iter().map(|&fault| fault.into()).collect();
            let request = NetworkRequest { faults, settings, ..NetworkRequest::named("valley") };
            let scenario = &request.load().unwrap().scenario;
            let condition = Condition::of_plain_gains(Model::new(scenario).unwrap().into(), scenario, &scenario.faults);
            let closed = condition.unwrap().close().unwrap();
            let dense = |gain: &StructuredGain| gain.to_dense(&scenario.structure);
            let start = crate::analysis::goal::backed_off(&[(closed.clone(), 1.0)], &dense(&scenario.start_gain()))
                .unwrap()
                / 2.0;
            let ripple = |phase: f64| {
                let ripple = start.map_with_location(|i, j, _| ((3 * i + 7 * j) as f64 + phase).sin());
                dense(&StructuredGain::from_dense(&scenario.structure, &ripple))
            };
            let (k, direction) = (&start + ripple(0.0) * 0.004, ripple(1.0));
            let steady = closed.steady(&k).unwrap();
            for quantity in 0..2 {
                let at = |length: f64| closed.values(&(&k + &direction * length)).unwrap()[quantity];
                let weights = [f64::from(quantity == 0), f64::from(quantity == 1)];
                let slope = closed.slope(&k, &steady, &weights).gradient.dot(&direction);
                assert!(((at(1e-6) - at(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-5, "{timing:?}");
            }
        }
    }
}
