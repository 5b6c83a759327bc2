//! Exact figures under lasting cuts, crashes, fixed delays and independent loss.
//!
//! A delayed link adds to a queue in front of each input that it feeds, so a tick of delay costs one
//! more state for each input. Loss turns into noise at the same places, whose variance is linear in
//! the state's moments; the loop is stable in mean square if that feedback of variance dies out.

use std::collections::BTreeMap;

use super::lyapunov::{Powers, spectral_radius};
use super::model::{Exact, Model};
use super::responses::ResponseSums;
use crate::error::{Error, Result};
use crate::model::{Effect, Fault, Scenario, StructuredGain, Tick, whole_ticks};
use crate::numeric::{Matrix, Vector};

/// One agent's block of K on one agent that it hears, and what the link between them does.
#[derive(Clone)]
struct Path {
    inputs: Vec<usize>,
    states: Vec<usize>,
    block: Matrix,
    is_link: bool,
    delay: usize,
    /// The probability that a message arrives.
    arrival: f64,
}

/// A gain on its links.
#[derive(Clone)]
pub struct Loop {
    paths: Vec<Path>,
    /// Whether an old state stands in for a lost one.
    holds_states: bool,
}

fn no_formula(what: &str) -> Error {
    Error::input(format!("there is no exact formula for {what}")).help("measure it with `simulate`")
}

impl Loop {
    pub fn new(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        let (structure, mut paths) = (&scenario.structure, Vec::new());
        if !scenario.policy.is_exact() {
            return Err(no_formula("sending less often or in fewer bits"));
        }
        let faults: Vec<_> = faults.iter().filter(|fault| fault.touches_states()).collect();
        if let Some(fault) = faults.iter().find(|fault| fault.window.end < Tick::MAX) {
            return Err(no_formula(&format!("the {}, since it ends", fault.label)));
        }
        for (to, subsystem) in structure.subsystems.iter().enumerate() {
            let mut first = 0;
            for &from in &subsystem.hears {
                let states = structure.subsystems[from].states.clone();
                let block = gain.rows[to].columns(first, states.len()).into_owned();
                first += states.len();
                let mut path = Path {
                    inputs: subsystem.inputs.clone(),
                    states,
                    block,
                    is_link: from != to,
                    delay: 0,
                    arrival: 1.0,
                };
                let strikes = |fault: &&&Fault| {
                    fault.crashes(from) || fault.crashes(to) || from != to && fault.strikes([Some(from), Some(to)])
                };
                faults.iter().filter(strikes).try_for_each(|fault| path.suffer(fault))?;
                paths.extend((path.arrival > 0.0).then_some(path));
            }
        }
        Ok(Self { paths, holds_states: scenario.policy.hold_for > 0 })
    }

    /// The same with more loss and delay on every link.
    pub fn worsened(&self, loss: f64, delay: Tick) -> Self {
        let mut worse = self.clone();
        for path in worse.paths.iter_mut().filter(|path| path.is_link) {
            path.arrival *= 1.0 - loss;
            path.delay += delay as usize;
        }
        worse
    }

    /// With loss, the spectral radius is that of the mean loop, and stability is in mean square.
    pub fn exact(&self, model: &Model) -> Result<Exact> {
        let values = self.values(model)?;
        Ok(Exact { spectral_radius: spectral_radius(&Queued::new(model, &self.paths)?.closed_loop), values })
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self, model: &Model) -> Result<Option<Vec<f64>>> {
        let lossy: Vec<&Path> = self.paths.iter().filter(|path| path.arrival > 0.0 && path.arrival < 1.0).collect();
        if self.holds_states && !lossy.is_empty() {
            return Err(no_formula("loss while `hold_for` keeps old states in use"));
        }
        let lossy: Vec<&Path> = lossy.into_iter().filter(|path| path.is_used()).collect();
        Queued::new(model, &self.paths)?.values(model, &lossy).map(Model::finite).transpose()
    }
}

impl Path {
    /// A block of zeros needs no queue.
    fn is_used(&self) -> bool {
        self.block.amax() > 0.0
    }

    fn suffer(&mut self, fault: &Fault) -> Result<()> {
        match fault.effect {
            Effect::Cut | Effect::Crash => self.arrival = 0.0,
            Effect::Loss { probability } | Effect::Corrupt { probability } => self.arrival *= 1.0 - probability,
            Effect::Delay { least, jitter: 0.0 } => self.delay += whole_ticks(least) as usize,
            _ => return Err(no_formula(&format!("the {}", fault.label))),
        }
        Ok(())
    }
}

/// The mean loop, on the state followed by each input's queue.
struct Queued {
    closed_loop: Matrix,
    /// The mean of u, from that state.
    control: Matrix,
    /// Where each input's queue begins. Its first place reaches the input in this tick.
    queues: Vec<usize>,
}

impl Queued {
    fn new(model: &Model, paths: &[Path]) -> Result<Self> {
        let (states, inputs) = model.b.shape();
        let paths: Vec<&Path> = paths.iter().filter(|path| path.is_used()).collect();
        let mut lengths = vec![0; inputs];
        paths
            .iter()
            .for_each(|path| path.inputs.iter().for_each(|&input| lengths[input] = path.delay.max(lengths[input])));
        let queues: Vec<usize> = (0..=inputs).map(|input| states + lengths[..input].iter().sum::<usize>()).collect();
        let size = queues[inputs];
        if size > Model::MOST_STATES {
            return Err(no_formula(&format!("delays that make {size} states; the limit is {}", Model::MOST_STATES)));
        }
        let mut closed_loop = Matrix::zeros(size, size);
        let mut control = Matrix::zeros(inputs, size);
        for path in paths {
            for (row, &input) in path.inputs.iter().enumerate() {
                let (matrix, target) = if path.delay == 0 {
                    (&mut control, input)
                } else {
                    (&mut closed_loop, queues[input] + path.delay - 1)
                };
                path.states
                    .iter()
                    .enumerate()
                    .for_each(|(column, &state)| matrix[(target, state)] -= path.arrival * path.block[(row, column)]);
            }
        }
        for input in (0..inputs).filter(|&input| lengths[input] > 0) {
            control[(input, queues[input])] = 1.0;
            (queues[input] + 1..queues[input + 1]).for_each(|place| closed_loop[(place - 1, place)] = 1.0);
        }
        closed_loop.rows_mut(0, states).copy_from(&(&model.b * &control));
        closed_loop.view_mut((0, 0), (states, states)).zip_apply(&model.a, |sum, a| *sum += a);
        Ok(Self { closed_loop: model.project(closed_loop), control, queues })
    }

    /// How a unit that is added to an input after `delay` ticks changes the next state.
    fn entry(&self, model: &Model, input: usize, delay: usize) -> Vector {
        let size = self.closed_loop.nrows();
        match delay {
            0 => model.b.column(input).into_owned().resize_vertically(size, 0.0),
            _ => Vector::from_fn(size, |place, _| f64::from(place == self.queues[input] + delay - 1)),
        }
    }

    fn values(&self, model: &Model, lossy: &[&Path]) -> Option<Vec<f64>> {
        let (size, (states, inputs)) = (self.closed_loop.nrows(), model.b.shape());
        // The unknowns are the covariances of the loss's noise: for a delay, and two inputs of one agent.
        let mut unknowns = BTreeMap::<_, Vec<_>>::new();
        for path in lossy {
            for (i, j) in (0..path.inputs.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                unknowns.entry((path.delay, path.inputs[i], path.inputs[j])).or_default().push((path, i, j));
            }
        }
        let noise_from = |moments: &Matrix| {
            let share = |&(path, i, j): &(&&Path, usize, usize)| {
                let seen = Matrix::from_fn(path.states.len(), path.states.len(), |a, b| {
                    moments[(path.states[a], path.states[b])]
                });
                path.arrival * (1.0 - path.arrival) * (path.block.row(i) * seen).dot(&path.block.row(j))
            };
            Vector::from_iterator(unknowns.len(), unknowns.values().map(|terms| terms.iter().map(share).sum()))
        };

        // The impulses are those of the noise, of each place at which a loss acts, and of the noise's mean.
        let channels = model.noise_input.ncols();
        let mut impulses = model.noise_input.clone().resize_vertically(size, 0.0);
        let mut places = BTreeMap::new();
        for (delay, input) in unknowns.keys().flat_map(|&(delay, first, second)| [(delay, first), (delay, second)]) {
            places.entry((delay, input)).or_insert_with(|| {
                let column = impulses.ncols();
                impulses.resize_horizontally_mut(column + 1, 0.0);
                impulses.set_column(column, &self.entry(model, input, delay));
                column..column + 1
            });
        }
        let drift = impulses.ncols();
        impulses.resize_horizontally_mut(drift + 1, 0.0);
        impulses.view_mut((0, drift), (states, 1)).copy_from(&model.drift);
        // The moments are those of [x; u].
        let mut outputs = Matrix::identity(states + inputs, size);
        outputs.rows_mut(states, inputs).copy_from(&self.control);
        let responses = ResponseSums::new(&self.closed_loop, &outputs, &impulses, size >= 4 * states.max(16))?;
        let mean = responses.steady_state(drift);
        let mut moments = responses.covariance(0..channels, 0..channels) + &mean * mean.transpose();

        if !unknowns.is_empty() {
            let effect = |&(delay, first, second): &(usize, usize, usize)| {
                let [left, right] = [first, second].map(|input| places[&(delay, input)].clone());
                responses.covariance(left, right) * if first == second { 1.0 } else { 2.0 }
            };
            let effects: Vec<Matrix> = unknowns.keys().map(effect).collect();
            let feedback = Matrix::from_columns(&effects.iter().map(noise_from).collect::<Vec<_>>());
            let noise = Powers::new(feedback)?.steady_state(&noise_from(&moments));
            for ((&(delay, first, second), effect), &amount) in unknowns.keys().zip(effects).zip(&noise) {
                moments += effect * amount;
                if delay == 0 {
                    moments[(states + first, states + second)] += amount;
                    moments[(states + second, states + first)] += if first == second { 0.0 } else { amount };
                }
            }
        }
        let controls = moments.view((states, states), (inputs, inputs)).into_owned();
        let moments = moments.resize(states, states, 0.0);
        let mean = mean.resize_vertically(states, 0.0);
        Some(model.forms.iter().map(|form| form.mean(&moments, &controls, &mean)).collect())
    }
}
