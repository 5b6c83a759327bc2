//! The equations of an AC network, for any kind of number.
//!
//! The *variables* are all angles, all filtered P and all filtered Q. The full model goes on with each inverter's inner
//! states, in its own frame, and then with each branch's current. What is *held* over a tick is each inverter's two
//! set-points, and then the disturbances.
//!
//! Both models find the buses' voltages from the same nodal equations. In the phasor model, each branch is an
//! admittance. In the full model, an inductive branch has a current of its own, and the voltages are those under which
//! any imbalance of the currents at a bus dies out at the rate [`BALANCING_RATE`].

use std::f64::consts::TAU;

use super::network::{AcNetwork, Branch, InnerLoops, LoadSize};
use super::signals::{INNER_STATES, State};
use super::topology::Topology;
use crate::numeric::{Complex, Phasor, Real};

/// In 1/s. A branch whose own current would settle faster than this stays an admittance in the full model too.
const BALANCING_RATE: f64 = 1e4;

#[derive(Clone, Copy)]
pub struct Equations<'a> {
    pub network: &'a AcNetwork,
    pub topology: &'a Topology,
    pub is_full: bool,
}

/// What the equations have last worked out about the circuit.
pub struct Circuit<T> {
    /// Each branch's admittance in the nodal equations, and the factors of their matrix.
    admittances: Vec<Phasor<T>>,
    factors: Vec<Phasor<T>>,
    /// The voltage of each node.
    pub voltages: Vec<Phasor<T>>,
    droops: Vec<DroopOutput<T>>,
}

/// What an inverter's droop asks for.
#[derive(Clone, Copy)]
struct DroopOutput<T> {
    /// The deviations of the frequency in Hz, and of the voltage.
    frequency: T,
    voltage: T,
    /// The phasor of length one at the inverter's angle.
    direction: Phasor<T>,
}

#[inline(always)]
fn phasor_at<T: Real>(variables: &[T], first: usize) -> Phasor<T> {
    Phasor { re: variables[first], im: variables[first + 1] }
}

#[inline(always)]
fn set_phasor<T: Real>(variables: &mut [T], first: usize, value: Phasor<T>) {
    (variables[first], variables[first + 1]) = (value.re, value.im);
}

impl Equations<'_> {
    #[inline(always)]
    fn count(&self) -> usize {
        self.network.inverters.len()
    }

    /// The number of variables in the phasor model.
    #[inline(always)]
    pub fn slow_variables(&self) -> usize {
        3 * self.count()
    }

    #[inline(always)]
    pub fn variables(&self) -> usize {
        self.slow_variables() + self.network.states(self.is_full) - self.network.states(false)
    }

    /// The grid's state that keeps a variable.
    #[inline(always)]
    pub fn state_of(&self, variable: usize) -> usize {
        match [State::Angle, State::Power, State::ReactivePower].get(variable / self.count()) {
            Some(&state) => self.network.state(variable % self.count(), state),
            None => self.network.states(false) + variable - self.slow_variables(),
        }
    }

    #[inline(always)]
    fn first_inner(&self, inverter: usize) -> usize {
        self.slow_variables() + INNER_STATES * inverter
    }

    #[inline(always)]
    fn first_of_current(&self, branch: usize) -> usize {
        self.first_inner(self.count()) + 2 * branch
    }

    #[inline(always)]
    fn has_own_current(&self, branch: usize) -> bool {
        let own = &self.network.branches[branch];
        self.is_full && self.topology.is_closed[branch] && own.resistance < BALANCING_RATE * own.inductance
    }

    #[inline(always)]
    pub fn circuit<T: Real>(&self) -> Circuit<T> {
        let (network, zero) = (self.network, Phasor::zero());
        Circuit {
            admittances: vec![zero; network.branches.len()],
            factors: vec![zero; network.pattern.entries],
            voltages: vec![zero; network.bus_count() + self.count() + 1],
            droops: vec![DroopOutput { frequency: zero.re, voltage: zero.re, direction: zero }; self.count()],
        }
    }

    /// Builds and factorises the nodal matrix of a new `circuit`, for the loads of one tick.
    #[inline(always)]
    pub fn connect<T: Real>(&self, held: &[T], circuit: &mut Circuit<T>) {
        let (Circuit { admittances, factors, .. }, loads) = (circuit, &held[2 * self.count()..]);
        for (number, branch) in self.network.branches.iter().enumerate() {
            if !self.topology.is_closed[number] {
                continue;
            }
            let mut admittance = Phasor::constant(match self.has_own_current(number) {
                true => Complex::from((BALANCING_RATE * branch.inductance).recip()),
                false => branch.admittance,
            });
            if let Some(LoadSize { nominal, initial, channel, random_channel }) = branch.load {
                admittance = admittance.scaled((loads[channel] + initial) * nominal.recip());
                if let Some(random) = random_channel {
                    admittance = admittance.scaled(loads[random] * nominal.recip() + 1.0);
                }
            }
            admittances[number] = admittance;
            for end in branch.ends {
                if end < self.network.bus_count() {
                    factors[end] = factors[end] + admittance;
                }
            }
            if let Some(entry) = branch.entry {
                factors[entry] = factors[entry] - admittance;
            }
        }
        for &bus in &self.topology.dead_buses {
            factors[bus] = Phasor::real(1.0.into());
        }
        self.network.pattern.factorise(factors);
    }

    /// Finds what each droop asks for, and the voltage of each node.
    #[inline(always)]
    pub fn solve<T: Real>(&self, variables: &[T], held: &[T], circuit: &mut Circuit<T>) {
        let (network, count, buses) = (self.network, self.count(), self.network.bus_count());
        circuit.voltages[..buses].fill(Phasor::zero());
        for (number, own) in network.inverters.iter().enumerate() {
            let frequency = held[2 * number] - variables[count + number] * own.droop_in_hertz();
            let voltage = held[2 * number + 1] - variables[2 * count + number] * own.voltage_droop;
            let direction = variables[number].cis();
            circuit.droops[number] = DroopOutput { frequency, voltage, direction };
            let terminal = match self.is_full {
                true => direction * phasor_at(variables, self.first_inner(number) + 6),
                false => direction.scaled(voltage + network.voltage),
            };
            circuit.voltages[buses + number] = terminal;
            circuit.voltages[own.bus] = circuit.voltages[own.bus] + circuit.admittances[number] * terminal;
        }
        for number in 0..if self.is_full { network.branches.len() } else { 0 } {
            if self.has_own_current(number) {
                let current = phasor_at(variables, self.first_of_current(number));
                let injected = current - self.own_decay(number, current, circuit) * BALANCING_RATE.recip();
                let [from, to] = network.branches[number].ends;
                if from < buses {
                    circuit.voltages[from] = circuit.voltages[from] - injected;
                }
                if to < buses {
                    circuit.voltages[to] = circuit.voltages[to] + injected;
                }
            }
        }
        network.pattern.solve(&circuit.factors, &mut circuit.voltages);
    }

    /// (R / L + j ω) times a branch's `current`, where ω is the speed of its frame.
    #[inline(always)]
    fn own_decay<T: Real>(&self, branch: usize, current: Phasor<T>, circuit: &Circuit<T>) -> Phasor<T> {
        let Branch { resistance, inductance, .. } = self.network.branches[branch];
        let omega = circuit.droops[self.topology.frames[branch]].frequency * TAU + self.network.omega;
        current * (resistance / inductance) + current.times_j(omega)
    }

    /// The current that the voltage across a branch drives through its admittance.
    #[inline(always)]
    fn driven_current<T: Real>(&self, branch: usize, circuit: &Circuit<T>) -> Phasor<T> {
        let [from, to] = self.network.branches[branch].ends;
        circuit.admittances[branch] * (circuit.voltages[from] - circuit.voltages[to])
    }

    /// Writes the `rates` of change of the `variables`, for which the `circuit` has been solved.
    #[inline(always)]
    pub fn rates<T: Real>(&self, variables: &[T], circuit: &Circuit<T>, rates: &mut [T]) {
        let (network, count) = (self.network, self.count());
        for (number, own) in network.inverters.iter().enumerate() {
            let (droop, frame) = (circuit.droops[number], circuit.droops[self.topology.frames[number]]);
            let output = match self.has_own_current(number) {
                true => phasor_at(variables, self.first_of_current(number)),
                false => self.driven_current(number, circuit),
            };
            let power = circuit.voltages[network.bus_count() + number] * output.conjugate() * network.power_factor;
            rates[number] = (droop.frequency - frame.frequency) * TAU;
            rates[count + number] = (power.re - variables[count + number]) * own.filter_time.recip();
            rates[2 * count + number] = (power.im - variables[2 * count + number]) * own.filter_time.recip();
            if let (Some(inner), true) = (&own.inner, self.is_full) {
                let states = self.first_inner(number)..self.first_inner(number + 1);
                let output = output * droop.direction.conjugate();
                self.inner_rates(inner, droop, output, &variables[states.clone()], &mut rates[states]);
            }
        }
        for number in 0..if self.is_full { network.branches.len() } else { 0 } {
            let first = self.first_of_current(number);
            let current = phasor_at(variables, first);
            let rate = match self.has_own_current(number) {
                true => {
                    self.driven_current(number, circuit) * BALANCING_RATE - self.own_decay(number, current, circuit)
                }
                false => current * -BALANCING_RATE,
            };
            set_phasor(rates, first, rate);
        }
    }

    /// The voltage loop asks for a current, and the current loop sets the bridge's voltage. Both decouple d from q.
    #[inline(always)]
    fn inner_rates<T: Real>(
        &self,
        inner: &InnerLoops,
        droop: DroopOutput<T>,
        output: Phasor<T>,
        own: &[T],
        rates: &mut [T],
    ) {
        let InnerLoops { inductance, resistance, capacitance, feed_forward, voltage_gains, current_gains } = *inner;
        let (voltage_integral, current_integral) = (phasor_at(own, 0), phasor_at(own, 2));
        let (inductor, capacitor) = (phasor_at(own, 4), phasor_at(own, 6));
        let (nominal, omega) = (self.network.omega, droop.frequency * TAU + self.network.omega);

        let voltage_error = Phasor::real(droop.voltage + self.network.voltage) - capacitor;
        let wanted = output * feed_forward
            + capacitor.times_j((nominal * capacitance).into())
            + voltage_error * voltage_gains[0]
            + voltage_integral * voltage_gains[1];
        let bridge = inductor.times_j((nominal * inductance).into())
            + (wanted - inductor) * current_gains[0]
            + current_integral * current_gains[1];
        set_phasor(rates, 0, voltage_error);
        set_phasor(rates, 2, wanted - inductor);
        set_phasor(
            rates,
            4,
            (bridge - capacitor - inductor * resistance) * inductance.recip() - inductor.times_j(omega),
        );
        set_phasor(rates, 6, (inductor - output) * capacitance.recip() - capacitor.times_j(omega));
    }

    /// Writes the grid's `state`, but for the synchronising offsets. The `circuit` has been solved for these `variables`.
    #[inline(always)]
    pub fn observe<T: Real>(&self, variables: &[T], held: &[T], circuit: &Circuit<T>, state: &mut [T]) {
        let (network, count, zero) = (self.network, self.count(), T::from(0.0));
        for (variable, &value) in variables.iter().enumerate() {
            state[self.state_of(variable)] = value;
        }
        for (number, own) in network.inverters.iter().enumerate() {
            // A synchroniser may have moved the set-point since the circuit was solved.
            let voltage = held[2 * number + 1] - variables[2 * count + number] * own.voltage_droop;
            let (frequency, is_on) = (circuit.droops[number].frequency, self.topology.is_closed[number]);
            for (kind, value) in [
                (State::Frequency, frequency),
                (State::Voltage, voltage),
                (State::BusVoltage, circuit.voltages[own.bus].magnitude() + -network.voltage),
                (State::FrequencyError, if is_on { frequency } else { zero }),
                (State::VoltageError, if is_on { voltage } else { zero }),
                (State::PowerError, zero),
                (State::ReactivePowerError, zero),
            ] {
                state[network.state(number, kind)] = value;
            }
        }
        // Within each island, P is to be shared by 1 / droop, and Q by the reactive ratings.
        for island in &self.topology.islands {
            for (first, error) in [(count, State::PowerError), (2 * count, State::ReactivePowerError)] {
                let share = |number: usize| {
                    let own = &network.inverters[number];
                    if first == count { own.droop.recip() } else { own.reactive_rating }
                };
                let (mut total, mut shares) = (zero, 0.0);
                for &number in island {
                    (total, shares) = (total + variables[first + number], shares + share(number));
                }
                for &number in island {
                    state[network.state(number, error)] = variables[first + number] - total * (share(number) / shares);
                }
            }
        }
    }
}
