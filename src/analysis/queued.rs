//! A loop with delay and loss, as one linear system.
//!
//! A delay adds to a queue in front of each input that it feeds, so a tick of it costs one more state for each input.
//! A lossy sensor or actuator adds a state for each value that it holds. What a loss leaves of a signal is its mean
//! share plus a white noise, whose variance is linear in the loop's moments. The loop is stable in mean square if
//! that feedback of variance dies out.

use std::collections::BTreeMap;

use super::lyapunov::Powers;
use super::model::Model;
use super::responses::ResponseSums;
use super::routes::{Routes, Terminal};
use crate::error::{Error, Result};
use crate::numeric::{Matrix, Sparse, Vector};

pub fn no_formula(what: &str) -> Error {
    Error::input(format!("there is no exact formula for {what}")).help("measure it with `simulate`")
}

/// The mean loop. Its state is the plant's, each input's queue, and the values that are held.
pub struct Queued {
    pub closed_loop: Matrix,
    /// How each loss's noise changes the next state.
    noise_entries: Matrix,
    /// x, u and the further signals that the `losses` refer to: from the state, and from those noises.
    outputs: Matrix,
    feedthrough: Matrix,
    losses: Vec<Loss>,
}

/// One coin that is tossed in each tick.
struct Loss {
    /// p (1 − p).
    variance: f64,
    /// What it decides on is `block` times these outputs.
    sources: Vec<usize>,
    block: Matrix,
    /// The noise for each row of that. Links into one place of one queue share theirs.
    noises: Vec<usize>,
}

/// A sum of weights on the state, and on the noises, which are numbered after it.
type Signal = Vec<(usize, f64)>;

fn scaled(signal: &Signal, factor: f64) -> impl Iterator<Item = (usize, f64)> {
    signal.iter().map(move |&(entry, weight)| (entry, factor * weight))
}

struct Assembly {
    /// For each state.
    next: Vec<Signal>,
    outputs: Vec<Signal>,
    losses: Vec<Loss>,
    next_held: usize,
    next_noise: usize,
}

impl Assembly {
    fn add_output(&mut self, signal: Signal) -> usize {
        self.outputs.push(signal);
        self.outputs.len() - 1
    }

    /// Replaces those of the `signals` that pass a lossy terminal by what its far end holds.
    fn hold(&mut self, terminal: &Terminal, signals: &mut [Signal]) {
        let (arrival, count) = (terminal.passage.arrival, terminal.entries.len());
        let (mut sources, noises) = (Vec::new(), Vec::from_iter(self.next_noise..self.next_noise + count));
        for ((&entry, &noise), held) in terminal.entries.iter().zip(&noises).zip(self.next_held..) {
            let change: Signal = signals[entry].iter().copied().chain([(held, -1.0)]).collect();
            signals[entry] = scaled(&change, arrival).chain([(held, 1.0), (noise, 1.0)]).collect();
            self.next[held].clone_from(&signals[entry]);
            sources.push(self.add_output(change));
        }
        (self.next_held, self.next_noise) = (self.next_held + count, self.next_noise + count);
        self.losses.push(Loss {
            variance: arrival * (1.0 - arrival),
            sources,
            block: Matrix::identity(count, count),
            noises,
        });
    }
}

fn lossy(terminals: &[Terminal]) -> impl Iterator<Item = &Terminal> {
    terminals.iter().filter(|terminal| terminal.passage.is_lossy())
}

impl Queued {
    pub fn new(model: &Model, routes: &Routes) -> Result<Self> {
        let (states, inputs) = model.b.shape();
        let mut lengths = vec![0; inputs];
        for (path, delay) in routes.in_use() {
            routes.actuators[path.to].entries.iter().for_each(|&input| lengths[input] = delay.max(lengths[input]));
        }
        // Where each input's queue begins. Its first place reaches the input in this tick.
        let queues: Vec<usize> = (0..=inputs).map(|input| states + lengths[..input].iter().sum::<usize>()).collect();
        let held: usize = lossy(&routes.sensors).chain(lossy(&routes.actuators)).map(|end| end.entries.len()).sum();
        let size = queues[inputs] + held;
        if size > Model::MOST_STATES {
            return Err(no_formula(&format!("faults that make {size} states; the limit is {}", Model::MOST_STATES)));
        }

        let mut seen: Vec<Signal> = (0..states).map(|state| vec![(state, 1.0)]).collect();
        let outputs = [seen.clone(), vec![Vec::new(); inputs]].concat();
        let mut parts = Assembly {
            next: vec![Vec::new(); size],
            outputs,
            losses: Vec::new(),
            next_held: queues[inputs],
            next_noise: size,
        };
        let mut seen_as: Vec<usize> = (0..states).collect();
        for sensor in lossy(&routes.sensors) {
            parts.hold(sensor, &mut seen);
            sensor.entries.iter().for_each(|&state| seen_as[state] = parts.add_output(seen[state].clone()));
        }
        let (mut commands, mut link_noises) = (vec![Signal::new(); inputs], BTreeMap::new());
        for (path, delay) in routes.in_use() {
            let (heard, arrival) = (&routes.sensors[path.from].entries, path.link.arrival);
            let mut noises = Vec::new();
            for (row, &input) in routes.actuators[path.to].entries.iter().enumerate() {
                let target = if delay == 0 { &mut commands[input] } else { &mut parts.next[queues[input] + delay - 1] };
                target.extend(
                    heard
                        .iter()
                        .zip(&path.block.row(row))
                        .flat_map(|(&state, gain)| scaled(&seen[state], -arrival * gain)),
                );
                noises.extend(path.link.is_lossy().then(|| {
                    *link_noises.entry((delay, input)).or_insert_with(|| {
                        target.push((parts.next_noise, 1.0));
                        parts.next_noise += 1;
                        parts.next_noise - 1
                    })
                }));
            }
            let sources = heard.iter().map(|&state| seen_as[state]).collect();
            parts.losses.extend(path.link.is_lossy().then(|| Loss {
                variance: arrival * (1.0 - arrival),
                sources,
                block: path.block.clone(),
                noises,
            }));
        }
        for input in (0..inputs).filter(|&input| lengths[input] > 0) {
            commands[input].push((queues[input], 1.0));
            (queues[input] + 1..queues[input + 1]).for_each(|place| parts.next[place - 1].push((place, 1.0)));
        }
        lossy(&routes.actuators).for_each(|actuator| parts.hold(actuator, &mut commands));
        parts.outputs[states..states + inputs].clone_from_slice(&commands);
        Ok(Self::of_parts(model, parts))
    }

    fn of_parts(model: &Model, Assembly { next, outputs, mut losses, next_noise: width, .. }: Assembly) -> Self {
        let ((states, inputs), size) = (model.b.shape(), next.len());
        let dense = |signals: &[Signal]| {
            let entries = signals
                .iter()
                .enumerate()
                .flat_map(|(row, signal)| signal.iter().map(move |&(entry, weight)| (row, entry, weight)));
            Sparse::new(signals.len(), width, entries).to_dense()
        };
        let (mut next, outputs) = (dense(&next), dense(&outputs));
        next.rows_mut(0, states).copy_from(&(&model.b * outputs.rows(states, inputs).into_owned()));
        next.view_mut((0, 0), (states, states)).zip_apply(&model.a, |sum, a| *sum += a);
        losses.iter_mut().flat_map(|loss| &mut loss.noises).for_each(|noise| *noise -= size);
        Self {
            noise_entries: next.columns(size, width - size).into_owned(),
            closed_loop: model.project(next.resize_horizontally(size, 0.0)),
            feedthrough: outputs.columns(size, width - size).into_owned(),
            outputs: outputs.resize_horizontally(size, 0.0),
            losses,
        }
    }

    /// The cost, then each constrained quantity. `None` if the loop is not stable.
    pub fn values(&self, model: &Model) -> Option<Vec<f64>> {
        let (size, (states, inputs)) = (self.closed_loop.nrows(), model.b.shape());
        // The impulses are those of the plant's noise, of the losses' noises, and of the noise's mean.
        let channels = model.noise_input.ncols();
        let drift = channels + self.noise_entries.ncols();
        let mut impulses = model.noise_input.clone().resize(size, drift + 1, 0.0);
        impulses.columns_mut(channels, drift - channels).copy_from(&self.noise_entries);
        impulses.view_mut((0, drift), (states, 1)).copy_from(&model.drift);
        let responses = ResponseSums::new(&self.closed_loop, &self.outputs, &impulses, size >= 4 * states.max(16))?;
        let mean = responses.steady_state(drift);
        let mut moments = responses.covariance(0..channels, 0..channels) + &mean * mean.transpose();
        if !self.losses.is_empty() {
            self.add_losses(&mut moments, &responses, channels)?;
        }
        let part = |start, shape| moments.view(start, shape).into_owned();
        let parts = [
            part((0, 0), (states, states)),
            part((0, states), (states, inputs)),
            part((states, states), (inputs, inputs)),
        ];
        let mean = mean.resize_vertically(states, 0.0);
        Some(model.forms.iter().map(|form| form.mean(parts.each_ref(), &mean)).collect())
    }

    /// Adds to the outputs' `moments` what the losses' noises make of them. Their impulses begin at `first`.
    fn add_losses(&self, moments: &mut Matrix, responses: &ResponseSums, first: usize) -> Option<()> {
        // The unknowns are the covariances of two noises of one loss.
        let mut unknowns = BTreeMap::<_, Vec<_>>::new();
        for loss in &self.losses {
            for (i, j) in (0..loss.noises.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                unknowns.entry([loss.noises[i], loss.noises[j]]).or_default().push((loss, i, j));
            }
        }
        let noise_from = |moments: &Matrix| {
            let share = |&(loss, i, j): &(&Loss, usize, usize)| {
                let sources = &loss.sources;
                let seen = Matrix::from_fn(sources.len(), sources.len(), |a, b| moments[(sources[a], sources[b])]);
                loss.variance * (loss.block.row(i) * seen).dot(&loss.block.row(j))
            };
            Vector::from_iterator(unknowns.len(), unknowns.values().map(|terms| terms.iter().map(share).sum()))
        };
        let effect = |&[a, b]: &[usize; 2]| {
            let at_once = self.feedthrough.column(a) * self.feedthrough.column(b).transpose();
            let later = responses.covariance(first + a..first + a + 1, first + b..first + b + 1);
            (later + (at_once.transpose() + at_once) / 2.0) * if a == b { 1.0 } else { 2.0 }
        };
        let effects: Vec<Matrix> = unknowns.keys().map(effect).collect();
        if effects.is_empty() {
            return Some(());
        }
        let feedback = Matrix::from_columns(&effects.iter().map(noise_from).collect::<Vec<_>>());
        let noise = Powers::new(feedback)?.steady_state(&noise_from(moments));
        effects.into_iter().zip(&noise).for_each(|(effect, &amount)| *moments += effect * amount);
        Some(())
    }
}
