//! Where an AC network rests under given set-points, and its linear model there. Dual numbers differentiate the very
//! equations that are simulated, for Newton's method and for that model.

use num_dual::Dual64;

use super::equations::Equations;
use super::signals::State;
use crate::error::{Error, Result};
use crate::model::disturbance::Noise;
use crate::model::linear_model::LinearModel;
use crate::numeric::{MOST_ENTRIES, Matrix, Sparse, Vector, part, spectral_radius_estimate, zero_order_hold};

const MOST_NEWTON_STEPS: usize = 30;
/// Newton's method has ended when no angle moves by more than so many radians, and no power by this share of its rating.
/// Since it converges quadratically, the error is then below round-off.
const SETTLED: f64 = 1e-9;
/// If Newton's method fails from no load, the loads are raised in so many steps.
const LOAD_STEPS: u32 = 50;
/// A solution in which a voltage or a frequency is off by this share is no operating point of a real network.
const LARGEST_DEVIATION: f64 = 0.5;

/// The equations and their derivatives at one point. Each matrix has a column for each variable, and then for all that
/// is held.
pub struct Expansion {
    pub variables: Vec<f64>,
    pub held: Vec<f64>,
    rates: Vector,
    of_rates: Matrix,
    /// The grid's state.
    pub state: Vec<f64>,
    of_state: Matrix,
}

impl Equations<'_> {
    /// The angle from which an island's others count has no meaning, so it is a constant here.
    fn is_reference(&self, variable: usize) -> bool {
        variable < self.network.inverters.len() && self.topology.frames[variable] == variable
    }

    fn free_variables(&self, first: usize) -> Vec<usize> {
        (first..self.variables()).filter(|&variable| !self.is_reference(variable)).collect()
    }

    fn expand(&self, variables: Vec<f64>, held: Vec<f64>) -> Expansion {
        let (count, states, width) = (variables.len(), self.network.states(self.is_full), variables.len() + held.len());
        let mut point = Vec::from_iter(variables.iter().chain(&held).map(|&value| Dual64::from(value)));
        let (mut rates, mut state) = (vec![Dual64::from(0.0); count], vec![Dual64::from(0.0); states]);
        let (mut of_rates, mut of_state) = (Matrix::zeros(count, width), Matrix::zeros(states, width));
        for column in (0..width).filter(|&column| !self.is_reference(column)) {
            point[column].eps = 1.0;
            let ((variables, held), mut circuit) = (point.split_at(count), self.circuit());
            self.connect(held, &mut circuit);
            self.solve(variables, held, &mut circuit);
            self.rates(variables, &circuit, &mut rates);
            self.observe(variables, held, &circuit, &mut state);
            for (matrix, values) in [(&mut of_rates, &rates), (&mut of_state, &state)] {
                values.iter().enumerate().for_each(|(row, value)| matrix[(row, column)] = value.eps);
            }
            point[column].eps = 0.0;
        }
        let [rates, state] = [rates, state].map(|values| Vec::from_iter(values.iter().map(|value| value.re)));
        Expansion { variables, held, rates: Vector::from_vec(rates), of_rates, state, of_state }
    }

    /// The steady state near this `guess` of the variables, if Newton's method finds one.
    pub fn settle(&self, guess: &[f64], held: &[f64]) -> Option<Expansion> {
        let mut variables = guess.to_vec();
        variables.resize(self.variables(), 0.0);
        let (count, slow) = (self.network.inverters.len(), self.slow_variables());
        for step in 0..MOST_NEWTON_STEPS {
            // The full model's fast variables are linear in each other, so a first step finds them from the slow ones.
            let first = if step == 0 && guess.len() < variables.len() { slow } else { 0 };
            let (free, here) = (self.free_variables(first), self.expand(variables.clone(), held.into()));
            let change = part(&here.of_rates, &free, &free).lu().solve(&here.rates.select_rows(&free))?;
            let mut is_settled = first == 0;
            for (&variable, change) in free.iter().zip(&change) {
                variables[variable] -= change;
                let size = if variable < count { 1.0 } else { self.network.inverters[variable % count].rating };
                is_settled &= variable >= slow || change.abs() < SETTLED * size;
            }
            if is_settled {
                let found = self.expand(variables, held.into());
                return self.absurdity(&found).is_none().then_some(found);
            }
        }
        None
    }

    /// The first inverter whose voltage or frequency is beyond belief, and the key that is most likely at fault.
    fn absurdity(&self, point: &Expansion) -> Option<(usize, &'static str)> {
        let network = self.network;
        let kinds = [
            (State::Voltage, network.voltage, "voltage"),
            (State::Frequency, network.omega / std::f64::consts::TAU, "frequency"),
        ];
        let is_within = |inverter, state, nominal: f64| {
            point.state[network.state(inverter, state)].abs() < LARGEST_DEVIATION * nominal
        };
        let of_inverter =
            |inverter| Some((inverter, kinds.iter().find(|kind| !is_within(inverter, kind.0, kind.1))?.2));
        (0..network.inverters.len()).find_map(of_inverter)
    }

    /// The steady state under droop alone, with these disturbances of the `loads`. An error says why there is none.
    pub fn under_droop(&self, loads: &[f64]) -> Result<Expansion> {
        let (network, phasor) = (self.network, Self { is_full: false, ..*self });
        let held = |share: f64| {
            let mut loads = Vec::from_iter(loads.iter().map(|load| share * load));
            let sizes = network.branches.iter().filter_map(|branch| branch.load);
            sizes.for_each(|size| loads[size.channel] -= (1.0 - share) * size.initial);
            [vec![0.0; 2 * network.inverters.len()], loads].concat()
        };
        let mut variables = vec![0.0; phasor.variables()];
        let steps = if phasor.settle(&variables, &held(1.0)).is_some() { 1 } else { LOAD_STEPS };
        let mut last = None;
        for step in 1..=steps {
            let found = phasor.settle(&variables, &held(f64::from(step) / f64::from(steps)));
            let found = found.ok_or_else(|| phasor.no_operating_point(100 * (step - 1) / steps, last.as_ref()))?;
            variables.clone_from(&last.insert(found).variables);
        }
        self.settle(&variables, &held(1.0)).ok_or_else(|| {
            Error::input("the network has no operating point with its inner loops")
                .help("check each `inner`, and give both of its loops an integral gain")
        })
    }

    /// The `last` solution was at this `percentage` of the loads.
    fn no_operating_point(&self, percentage: u32, last: Option<&Expansion>) -> Error {
        let network = self.network;
        let nearly_absurd = last.and_then(|last| {
            let state = Vec::from_iter(last.state.iter().map(|value| 1.25 * value));
            self.absurdity(&Expansion { state, ..self.expand(last.variables.clone(), last.held.clone()) })
        });
        let (why, help) = match nearly_absurd {
            Some((inverter, what)) => (
                format!("droop takes away half of the {what} of `{}`", network.inverters[inverter].name),
                "check the units of the droops and of the loads",
            ),
            None => (
                "the lines and couplings cannot carry the power that the droops ask each inverter to give".into(),
                "lower the loads or the impedances, or check the units of the droops",
            ),
        };
        Error::input(format!("the network has no operating point: beyond {percentage} % of its loads, {why}"))
            .help(help)
    }

    /// The change of the steady state for each unit of each set-point.
    pub fn sensitivity(&self, point: &Expansion) -> Option<Matrix> {
        let (free, inputs) = (self.free_variables(0), 2 * self.network.inverters.len());
        let setpoints = Vec::from_iter(self.variables()..self.variables() + inputs);
        let of_variables =
            part(&point.of_rates, &free, &free).try_inverse()? * part(&point.of_rates, &free, &setpoints);
        Some(point.of_state.select_columns(&setpoints) - point.of_state.select_columns(&free) * of_variables)
    }

    /// The size of the fastest mode, in 1/s.
    pub fn fastest_rate(&self, point: &Expansion) -> f64 {
        spectral_radius_estimate(&Sparse::from_dense(&point.of_rates).columns(0..self.variables()))
    }

    /// The model of one tick about a steady `point`, in whole signals. Its drift makes it rest at that point.
    pub fn linear_model(&self, point: &Expansion, noise: &[Noise]) -> Result<LinearModel> {
        let (count, width, inputs) = (self.variables(), point.of_rates.ncols(), 2 * self.network.inverters.len());
        let rates = Sparse::from_dense(&point.of_rates);
        let step =
            zero_order_hold(&rates.columns(0..count), &rates.columns(count..width), self.network.dt, MOST_ENTRIES);
        let step = step.ok_or_else(|| Error::input("the network is too large for its linear model"))?;
        let mut whole = Matrix::identity(width, width);
        whole.rows_mut(0, count).copy_from(&step.to_dense());
        let next = &point.of_state * whole;

        let at_point =
            Vector::from_vec([&point.variables[..], &point.held[..inputs], &vec![0.0; noise.len()]].concat());
        let drift = Vector::from_column_slice(&point.state) - &next * at_point;
        let (next, states) = (Sparse::from_dense(&next), point.state.len());
        let of_variables = next.entries().filter(|entry| entry.1 < count);
        let a = Sparse::new(
            states,
            states,
            of_variables.map(|(row, variable, value)| (row, self.state_of(variable), value)),
        );
        let matrices = [a, next.columns(count..count + inputs), next.columns(count + inputs..width)];
        Ok(LinearModel { drift: drift.as_slice().into(), ..LinearModel::discrete(matrices, noise.into()) })
    }
}
