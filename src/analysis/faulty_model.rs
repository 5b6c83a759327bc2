//! The model under lasting loss and delay, with the gradient that a search for a gain needs.
//!
//! Each input gets a queue, and a further input into each place of it. A link's block of K then feeds the place of its delay, with
//! the share of its messages that arrive. What a loss takes from that share or adds to it is a white noise on those inputs. An agent
//! that sends only now and then feeds, in that tick, a place for each tick in which its state is used.

use super::faulty::routes;
use super::model::{Form, Model, Slope, Steady, halvings};
use super::periodic::PeriodicSteady;
use super::queued::no_formula;
use super::routes::Terminal;
use crate::error::Result;
use crate::model::{Fault, Scenario, StructuredGain, Subsystem, Tick};
use crate::numeric::Matrix;

#[derive(Clone)]
pub struct FaultyModel {
    /// With the queues, if there are any.
    pub(super) mean: Model,
    ways: Option<Ways>,
}

#[derive(Clone)]
struct Ways {
    subsystems: Vec<Subsystem>,
    /// The agent of each input, and of each measured state.
    receivers: Vec<usize>,
    senders: Vec<usize>,
    /// For each receiver, from each sender.
    between: Vec<Vec<Way>>,
    /// For each input, its place with no delay among the inputs of the mean model; and last, their number.
    places: Vec<usize>,
    /// Between two messages.
    every: usize,
}

pub enum FaultySteady {
    Constant(Steady),
    Periodic(PeriodicSteady),
}

impl FaultySteady {
    pub fn slowness(&self) -> usize {
        match self {
            Self::Constant(steady) => steady.powers.slowness(),
            Self::Periodic(steady) => steady.powers.slowness(),
        }
    }

    pub fn values(&self) -> &[f64] {
        match self {
            Self::Constant(steady) => &steady.values,
            Self::Periodic(steady) => &steady.values,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Way {
    delay: usize,
    /// For how many ticks a state stays in use.
    ages: usize,
    arrival: f64,
}

impl FaultyModel {
    pub fn faultless(model: Model) -> Self {
        Self { mean: model, ways: None }
    }

    /// Agents send `every` so many ticks. Above 1, its figures leave out the noise of the losses, and the loads' mean.
    pub fn new(model: Model, scenario: &Scenario, faults: &[Fault], every: Tick) -> Result<Self> {
        if every == 1 && !faults.iter().any(Fault::touches_states) {
            return Ok(Self::faultless(model));
        }
        let (subsystems, owners) = (&scenario.structure.subsystems, scenario.structure.owners());
        let routes = routes(scenario, &StructuredGain::zero(&scenario.structure), faults)?;
        if routes.sensors.iter().chain(&routes.actuators).any(|end| end.passage.is_lossy()) {
            return Err(no_formula("the best gain under loss on sensors or actuators"));
        } else if scenario.policy.hold_for >= scenario.policy.every
            && routes.paths.iter().any(|path| path.link.is_lossy())
        {
            return Err(no_formula("loss while `hold_for` keeps old states in use"));
        }
        let mut between = vec![vec![Way::default(); subsystems.len()]; subsystems.len()];
        for path in &routes.paths {
            let ends: [&Terminal; 2] = [&routes.sensors[path.from], &routes.actuators[path.to]];
            between[path.to][path.from] = Way {
                delay: path.link.delay + ends[0].passage.delay + ends[1].passage.delay,
                ages: if path.from == path.to { 1 } else { every as usize },
                arrival: path.link.arrival * ends[0].passage.arrival * ends[1].passage.arrival,
            };
        }
        let (receivers, mut places) = (owners[scenario.plant.states()..].to_vec(), vec![0]);
        for &receiver in &receivers {
            let longest = between[receiver].iter().map(|way| way.delay + way.ages).fold(1, usize::max);
            places.push(places[places.len() - 1] + longest);
        }
        let size = model.a.nrows() + places[receivers.len()] - receivers.len();
        if size > Model::MOST_STATES {
            return Err(no_formula(&format!("faults that make {size} states; the limit is {}", Model::MOST_STATES)));
        }
        let ways = Ways {
            subsystems: subsystems.clone(),
            senders: owners[..model.outputs].into(),
            receivers,
            between,
            places,
            every: every as usize,
        };
        Ok(Self { mean: with_queues(model, &ways.places, size), ways: Some(ways) })
    }

    pub fn is_faultless(&self) -> bool {
        self.ways.is_none()
    }

    pub fn has_loss(&self) -> bool {
        self.ways.as_ref().is_some_and(|ways| ways.lossy().next().is_some())
    }

    /// K as the mean model takes it.
    pub(super) fn spread(&self, k: &Matrix) -> Matrix {
        let Some(ways) = &self.ways else { return k.clone() };
        let mut spread = Matrix::zeros(self.mean.b.ncols(), k.ncols());
        for (input, state) in (0..k.nrows()).flat_map(|input| (0..k.ncols()).map(move |state| (input, state))) {
            ways.shares(input, state).for_each(|(place, share)| spread[(place, state)] = share * k[(input, state)]);
        }
        spread
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable in mean square.
    pub fn values(&self, k: &Matrix) -> Option<Vec<f64>> {
        self.steady(k).map(|steady| steady.values().into())
    }

    /// With loss, that of the mean loop.
    pub fn spectral_radius(&self, k: &Matrix) -> f64 {
        self.mean.spectral_radius(&self.spread(k))
    }

    pub fn backed_off(&self, k: &Matrix) -> Option<Matrix> {
        halvings(k).find(|k| self.steady(k).is_some())
    }

    /// The same with more noise on every state: this `share` of its variance under `k`.
    pub(super) fn shaken(&self, k: &Matrix, share: f64) -> Option<Self> {
        Some(Self { mean: self.mean.shaken(&self.spread(k), share)?, ways: self.ways.clone() })
    }

    pub(super) fn steady(&self, k: &Matrix) -> Option<FaultySteady> {
        let steady = match &self.ways {
            Some(ways) if ways.every > 1 => {
                return self.mean.periodic_steady(&self.in_turn(ways, k)).map(FaultySteady::Periodic);
            }
            Some(ways) if self.has_loss() => {
                self.mean.steady_with_noise(&self.spread(k), &|moments| ways.noise(k, moments))
            }
            _ => self.mean.steady(&self.spread(k)),
        };
        steady.map(FaultySteady::Constant)
    }

    /// For each tick of a period. In all but the first, only an agent's own states are new.
    fn in_turn(&self, ways: &Ways, k: &Matrix) -> Vec<Matrix> {
        let own =
            self.spread(&k.map_with_location(|input, state, gain| if ways.is_own(input, state) { gain } else { 0.0 }));
        [self.spread(k)].into_iter().chain(std::iter::repeat_n(own, ways.every - 1)).collect()
    }

    /// Its curvature is that of the mean model's inputs.
    pub(super) fn slope(&self, k: &Matrix, steady: &FaultySteady, weights: &[f64]) -> Slope {
        let (ways, mut slopes) =
            match (&self.ways, steady) {
                (Some(ways), FaultySteady::Periodic(steady)) => {
                    (ways, self.mean.periodic_slopes(&self.in_turn(ways, k), steady, weights))
                }
                (Some(ways), FaultySteady::Constant(steady)) => (
                    ways,
                    vec![self.mean.slope_with_noise(&self.spread(k), steady, weights, &|curvature| {
                        ways.noise_weight(k, curvature)
                    })],
                ),
                (None, FaultySteady::Periodic(steady)) => {
                    return self.mean.periodic_slopes(std::slice::from_ref(k), steady, weights).remove(0);
                }
                (None, FaultySteady::Constant(steady)) => return self.mean.slope(k, steady, weights),
            };
        let gathered = |input, state| {
            let ticks = &slopes[..if ways.is_own(input, state) { ways.every } else { 1 }];
            ticks
                .iter()
                .flat_map(|slope| {
                    ways.shares(input, state).map(move |(place, share)| share * slope.gradient[(place, state)])
                })
                .sum()
        };
        let mut gradient = Matrix::from_fn(k.nrows(), k.ncols(), gathered);
        let slope = slopes.swap_remove(0);
        for LossyBlock { variance, inputs, places, states } in ways.lossy().filter(|_| ways.every == 1) {
            let more = part(&slope.curvature, &places, &places)
                * part(k, inputs, states)
                * part(&slope.moments, states, states);
            add_part(&mut gradient, inputs, states, more * (2.0 * variance));
        }
        Slope { gradient, ..slope }
    }

    /// The Gauss–Newton matrix between one input's entries on these `states`.
    pub(super) fn row_curvature(&self, slope: &Slope, input: usize, states: &[usize]) -> Matrix {
        let moments = part(&slope.moments, states, states) * 2.0;
        let Some(ways) = &self.ways else { return moments * slope.curvature[(input, input)] };
        moments.map_with_location(|row, column, moment| {
            let [first, second] = [states[row], states[column]];
            let of_place = |(own, share): (usize, f64)| {
                ways.shares(input, second)
                    .map(|(other, further)| share * further * slope.curvature[(own, other)])
                    .sum::<f64>()
            };
            let way = ways.between[ways.receivers[input]][ways.senders[first]];
            let variance = if ways.senders[first] == ways.senders[second] { way.variance() } else { 0.0 };
            let place = ways.places[input] + way.delay;
            let ticks = if ways.is_own(input, first) && ways.is_own(input, second) { 1 } else { ways.every };
            moment / ticks as f64
                * (ways.shares(input, first).map(of_place).sum::<f64>() + variance * slope.curvature[(place, place)])
        })
    }
}

/// A link's block of K, and the places that it feeds.
struct LossyBlock<'a> {
    variance: f64,
    inputs: &'a [usize],
    places: Vec<usize>,
    states: &'a [usize],
}

impl Way {
    fn variance(&self) -> f64 {
        self.arrival * (1.0 - self.arrival)
    }
}

impl Ways {
    /// The places that an entry of K feeds, each with its share of it.
    fn shares(&self, input: usize, state: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let way = self.between[self.receivers[input]][self.senders[state]];
        (self.places[input] + way.delay..).take(way.ages).map(move |place| (place, way.arrival))
    }

    fn is_own(&self, input: usize, state: usize) -> bool {
        self.receivers[input] == self.senders[state]
    }

    fn lossy(&self) -> impl Iterator<Item = LossyBlock<'_>> {
        self.between.iter().zip(&self.subsystems).flat_map(move |(ways, receiver)| {
            ways.iter().zip(&self.subsystems).filter(|(way, _)| way.variance() > 0.0).map(move |(way, sender)| {
                LossyBlock {
                    variance: way.variance(),
                    inputs: &receiver.inputs,
                    places: receiver.inputs.iter().map(|&input| self.places[input] + way.delay).collect(),
                    states: &sender.states,
                }
            })
        })
    }

    /// The covariance of the losses' noise on the places, from the states' `moments`.
    fn noise(&self, k: &Matrix, moments: &Matrix) -> Matrix {
        let count = self.places[self.receivers.len()];
        let mut noise = Matrix::zeros(count, count);
        for LossyBlock { variance, inputs, places, states } in self.lossy() {
            let block = part(k, inputs, states);
            add_part(
                &mut noise,
                &places,
                &places,
                &block * part(moments, states, states) * block.transpose() * variance,
            );
        }
        noise
    }

    /// Its adjoint: the weight on the measured states, from that on the places.
    fn noise_weight(&self, k: &Matrix, curvature: &Matrix) -> Matrix {
        let mut weight = Matrix::zeros(k.ncols(), k.ncols());
        for LossyBlock { variance, inputs, places, states } in self.lossy() {
            let block = part(k, inputs, states);
            add_part(
                &mut weight,
                states,
                states,
                block.transpose() * part(curvature, &places, &places) * block * variance,
            );
        }
        weight
    }
}

pub fn part(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows[row], columns[column])])
}

pub fn add_part(matrix: &mut Matrix, rows: &[usize], columns: &[usize], part: Matrix) {
    let entries = columns.iter().flat_map(|&column| rows.iter().map(move |&row| (row, column)));
    entries.zip(&part).for_each(|(entry, value)| matrix[entry] += value);
}

/// Of this `size`. Each input has the `places` up to the next one's, of which all but the first are states too.
fn with_queues(model: Model, places: &[usize], size: usize) -> Model {
    let (states, inputs) = model.b.shape();
    // The plant's inputs, from the state and from the places.
    let (mut queued, mut direct) = (Matrix::zeros(inputs, size), Matrix::zeros(inputs, places[inputs]));
    let (mut a, mut b) = (model.a.clone().resize(size, size, 0.0), Matrix::zeros(size, places[inputs]));
    for input in 0..inputs {
        direct[(input, places[input])] = 1.0;
        for (delay, place) in (places[input]..places[input + 1]).enumerate().skip(1) {
            let state = states + place - input - 1;
            b[(state, place)] = 1.0;
            *(if delay == 1 { &mut queued[(input, state)] } else { &mut a[(state - 1, state)] }) = 1.0;
        }
    }
    let (plant_b, square) =
        (model.b.clone().resize_vertically(size, 0.0), |matrix: &Matrix| matrix.clone().resize(size, size, 0.0));
    let form = |Form { q, r, n, linear }: &Form| {
        let (n, of_queues) = (n.clone().resize_vertically(size, 0.0), queued.transpose() * r);
        let cross = &n * &queued;
        Form {
            q: square(q) + &of_queues * &queued + cross.transpose() + cross,
            r: direct.transpose() * r * &direct,
            n: (n + of_queues) * &direct,
            linear: linear.clone().resize_vertically(size, 0.0),
        }
    };
    Model {
        a: a + &plant_b * &queued,
        b: b + plant_b * &direct,
        w: square(&model.w),
        drift: model.drift.clone().resize_vertically(size, 0.0),
        noise_input: model.noise_input.clone().resize_vertically(size, 0.0),
        forms: model.forms.iter().map(form).collect(),
        ..model
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::exact_figures;
    use crate::input::NetworkRequest;

    #[test]
    fn its_figures_are_those_of_the_analysis_and_its_gradient_that_of_finite_differences() {
        let faults =
            ["loss,probability=0.3", "delay,seconds=0.2,between=dam:village", "delay,seconds=0.1,on=sensors,agent=dam"];
        let settings = vec![
            "communication.hold_for=0".into(),
            "noise=[{ microgrid = 'dam', mean = 0.1 }]".into(),
            "trip=[]".into(),
        ];
        let request = NetworkRequest {
            network: "valley".into(),
            faults: faults.map(String::from).into(),
            settings,
            ..Default::default()
        };
        let scenario = &request.load().unwrap().scenario;
        let model = FaultyModel::new(Model::new(scenario).unwrap(), scenario, &scenario.faults, 1).unwrap();
        let dense = |gain: &StructuredGain| gain.to_dense(&scenario.structure);
        let start = model.backed_off(&dense(&scenario.start_gain())).unwrap() / 2.0;
        let ripple = |phase: f64| {
            dense(&StructuredGain::from_dense(
                &scenario.structure,
                &start.map_with_location(|i, j, _| ((3 * i + 7 * j) as f64 + phase).sin()),
            ))
        };
        let (k, direction) = (&start + ripple(0.0) * 0.004, ripple(1.0));
        let exact = exact_figures(scenario, &StructuredGain::from_dense(&scenario.structure, &k), &scenario.faults);
        let steady = model.steady(&k).unwrap();
        for (quantity, expected) in exact.unwrap().values.unwrap().into_iter().enumerate() {
            assert!((steady.values()[quantity] / expected - 1.0).abs() < 1e-9);
            let at = |length: f64| model.values(&(&k + &direction * length)).unwrap()[quantity];
            let slope = model
                .slope(&k, &steady, &[f64::from(quantity == 0), f64::from(quantity == 1)])
                .gradient
                .dot(&direction);
            assert!(((at(1e-6) - at(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-5);
        }
        let rare = FaultyModel::new(Model::new(scenario).unwrap(), scenario, &scenario.faults, 3).unwrap();
        let at = |length: f64| rare.values(&(&k + &direction * length)).unwrap()[0];
        let slope = rare.slope(&k, &rare.steady(&k).unwrap(), &[1.0]).gradient.dot(&direction);
        assert!(((at(1e-6) - at(-1e-6)) / 2e-6 / slope - 1.0).abs() < 1e-5);
    }
}
