//! The block diagrams of PSS/E's governors, linearised at their operating point and without their limits.

use super::case::Guess;
use super::dyr::ModelParameters;
use super::response::{SHORT_LAG, TYPICAL_DROOP};
use crate::error::Result;
use crate::numeric::Polynomial;

/// The rotor that a governor drives.
pub struct Shaft {
    /// The base in MW. The output, the inertia and the damping are per unit of it.
    pub base_power: f64,
    pub output: f64,
    /// The inertia constant H in seconds, and the damping D.
    pub inertia: f64,
    pub damping: f64,
    /// Whether another generator is on the other shaft of a steam turbine, and whether this rotor is on the second.
    pub has_partner: bool,
    pub is_second: bool,
}

/// A governor as ΔP = −(`gain` · `numerator` / (`feedback` · Π(1 + sT)) + `damping`) · Δω, where T runs over the `lags`.
pub struct Linearised {
    pub gain: f64,
    pub numerator: Polynomial,
    /// The numerator from the load reference, which the AGC signal moves. Its scale does not matter.
    pub agc_numerator: Polynomial,
    pub feedback: Polynomial,
    pub lags: Vec<f64>,
    pub damping: f64,
    /// The most power that the governor can give, per unit.
    pub ceiling: f64,
    /// This shaft's share of the turbine's power, if another generator has the rest.
    pub shaft_share: f64,
    pub guesses: Vec<Guess>,
}

impl Shaft {
    pub fn on_base(&self, base_power: f64) -> Self {
        let [output, inertia, damping] =
            [self.output, self.inertia, self.damping].map(|parameter| parameter * self.base_power / base_power);
        Self { base_power, output, inertia, damping, ..*self }
    }
}

pub fn linearised(parameters: &ModelParameters, shaft: &Shaft) -> Result<Linearised> {
    match parameters.family {
        "TGOV1" => tgov1(parameters),
        "IEEEG1" | "WSIEG1" => ieeeg1(parameters, shaft),
        "IEESGO" => ieesgo(parameters),
        "GAST" => gast(parameters),
        "GGOV1" => ggov1(parameters, shaft),
        "DEGOV" | "DEGOV1" => degov(parameters, shaft),
        "HYGOV" => hygov(parameters, shaft.output),
        "IEEEG3" => ieeeg3(parameters),
        "PIDGOV" | "WPIDHY" => pidgov(parameters, shaft),
        "REPCA1" => repca1(parameters),
        _ => regfma1(parameters),
    }
}

impl Linearised {
    fn open_loop(gain: f64, numerator: Polynomial, lags: &[f64], ceiling: f64) -> Self {
        let feedback = Polynomial::constant(1.0);
        let agc_numerator = numerator.clone();
        Self {
            gain,
            numerator,
            agc_numerator,
            feedback,
            lags: lags.into(),
            damping: 0.0,
            ceiling,
            shaft_share: 1.0,
            guesses: Vec::new(),
        }
    }

    /// The controller Kp + Ki / s + s Kd / (1 + s `filter`).
    fn pid([proportional, integral, derivative]: [f64; 3], filter: f64, ceiling: f64) -> Self {
        let mut pid = Self::open_loop(1.0, Polynomial::constant(proportional), &[], ceiling);
        for (top, bottom) in [(vec![integral], vec![0.0, 1.0]), (vec![0.0, derivative], vec![1.0, filter])] {
            if top.last() != Some(&0.0) {
                let (top, bottom) = (Polynomial::new(top), Polynomial::new(bottom));
                pid.numerator = &(&pid.numerator * &bottom) + &(&top * &pid.feedback);
                pid.feedback = &pid.feedback * &bottom;
            }
        }
        Self { agc_numerator: pid.numerator.clone(), ..pid }
    }

    /// A gain with a lead and some `filters`, through which the speed passes before it meets the load reference.
    fn speed_filter(gain: f64, lead: f64, filters: &[f64], ceiling: f64) -> Self {
        let filtered = Self::open_loop(gain, Polynomial::of_times(&[lead]), filters, ceiling);
        Self { agc_numerator: Polynomial::of_times(filters), ..filtered }
    }

    /// Multiplies both numerators.
    fn times(self, factor: &Polynomial) -> Self {
        Self { numerator: &self.numerator * factor, agc_numerator: &self.agc_numerator * factor, ..self }
    }

    /// Appends the block `gain` · (1 + s `lead`) / Π(1 + sT) in series, where T runs over the `lags`.
    fn in_series(mut self, gain: f64, lead: f64, lags: &[f64]) -> Self {
        self.lags.extend(lags);
        self.times(&Polynomial::constant(gain)).times(&Polynomial::of_times(&[lead]))
    }

    /// Appends turbine stages in series. Each stage has its lag and its share of the power.
    fn with_stages(mut self, stages: &[(f64, f64)]) -> Self {
        let used = stages.iter().rposition(|stage| stage.1 != 0.0).map_or(0, |last| last + 1);
        let mut sum = Polynomial::constant(0.0);
        for &(lag, share) in &stages[..used] {
            sum = &(&sum * &Polynomial::of_times(&[lag])) + &Polynomial::constant(share);
            self.lags.push(lag);
        }
        self.times(&sum)
    }

    /// Feeds the output back to the input through `droop` / (1 + s `meter`). A droop of zero is replaced by a typical
    /// one, since it would leave the AGC nothing to do, and two such governors would fight each other.
    fn with_droop(mut self, droop: f64, meter: f64) -> Self {
        self.guesses.extend((droop == 0.0).then_some(Guess::Isochronous));
        self.lags.push(meter);
        let open = &self.feedback * &Polynomial::of_times(&self.lags);
        let feedback = &open + &(&self.numerator * droop_or_typical(droop));
        Self { feedback, lags: Vec::new(), ..self.times(&Polynomial::of_times(&[meter])) }
    }

    /// Feeds the electrical power back through the droop. That power is the turbine's, less what accelerates the rotor
    /// and what is damped. The rotor's part depends on the speed alone, so it leaves the AGC signal's numerator as it is.
    fn with_power_droop(self, droop: f64, meter: f64, shaft: &Shaft) -> Self {
        let [inertia, damping] =
            [2.0 * shaft.inertia, self.damping + shaft.damping].map(|term| term * droop_or_typical(droop));
        let numerator = &self.numerator * &Polynomial::new(vec![1.0 - damping, meter - inertia]);
        Self { numerator, ..self.with_droop(droop, meter) }
    }
}

fn droop_or_typical(droop: f64) -> f64 {
    if droop == 0.0 { TYPICAL_DROOP } else { droop }
}

/// The slope of a curve of power against valve opening, where it gives `output`. Segments that do not rise are skipped.
fn slope(points: &[[f64; 2]], output: f64) -> f64 {
    let mut rising = points.windows(2).filter(|ends| ends[1][0] > ends[0][0] && ends[1][1] > ends[0][1]);
    let ends = rising.clone().find(|ends| ends[1][1] > output).or(rising.next_back());
    ends.map_or(1.0, |ends| (ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0]))
}

fn tgov1(parameters: &ModelParameters) -> Result<Linearised> {
    let [valve, lead, reheater] = parameters.all_not_negative(["T1", "T2", "T3"])?;
    let (gain, ceiling) = (parameters.positive("R")?.recip(), parameters.required("Vmax")?);
    let steam = Linearised::open_loop(gain, Polynomial::of_times(&[lead]), &[valve, reheater], ceiling);
    Ok(Linearised { damping: parameters.required("Dt")?, ..steam })
}

fn gast(parameters: &ModelParameters) -> Result<Linearised> {
    let (gain, ceiling) =
        (parameters.positive("R")?.recip(), parameters.required("Vmax")?.min(parameters.required("At")?));
    let gas =
        Linearised::open_loop(gain, Polynomial::constant(1.0), &parameters.all_not_negative(["T1", "T2"])?, ceiling);
    Ok(Linearised { damping: parameters.required("Dturb")?, ..gas })
}

fn ieesgo(parameters: &ModelParameters) -> Result<Linearised> {
    let [filter, lead, servo, chest, reheater, crossover] =
        parameters.all_not_negative(["T1", "T2", "T3", "T4", "T5", "T6"])?;
    let (reheated, low) = (parameters.required("K2")?, parameters.required("K3")?);
    let (gain, ceiling) = (parameters.not_negative("K1")?, parameters.required("Pmax")?);
    let stages = [(chest, 1.0 - reheated), (reheater, reheated * (1.0 - low)), (crossover, reheated * low)];
    Ok(Linearised::speed_filter(gain, lead, &[filter, servo], ceiling).with_stages(&stages))
}

/// Whether WSIEG1's valve cannot close, and cannot open. IBLOCK turns a limit of zero into the valve's first position.
pub fn blocked_ways(parameters: &ModelParameters) -> [bool; 2] {
    let block = parameters.optional("IBLOCK").unwrap_or(0.0);
    [("Pmin", 1.0), ("Pmax", 2.0)]
        .map(|(limit, own)| [own, 3.0].contains(&block) && parameters.optional(limit) == Some(0.0))
}

/// The eight shares of power are divided by their sum. WSIEG1 adds a curve from the valve to the steam's flow.
fn ieeeg1(parameters: &ModelParameters, shaft: &Shaft) -> Result<Linearised> {
    let point =
        |point| Some([parameters.optional(&format!("GV{point}"))?, parameters.optional(&format!("PGV{point}"))?]);
    let valve_gain = slope(&Vec::from_iter((1..=5).filter_map(point)), shaft.output);
    let [lag, lead, servo] = parameters.all_not_negative(["T1", "T2", "T3"])?;
    let (mut stages, mut total, mut of_second_shaft) = (Vec::new(), 0.0, 0.0);
    for [time, first, second] in [["T4", "K1", "K2"], ["T5", "K3", "K4"], ["T6", "K5", "K6"], ["T7", "K7", "K8"]] {
        let shares = [parameters.required(first)?, parameters.required(second)?];
        total += shares[0] + shares[1];
        of_second_shaft += shares[1];
        stages.push((parameters.not_negative(time)?, shares[usize::from(shaft.is_second)]));
    }
    if total <= 0.0 {
        return Err(parameters.refusal("K1", "and the other seven shares must add up to more than zero"));
    }
    let (gain, ceiling) = (valve_gain * parameters.not_negative("K")? / total, parameters.required("Pmax")?);
    let steam =
        Linearised::speed_filter(gain, lead, &[lag], ceiling).in_series(1.0, 0.0, &[servo]).with_stages(&stages);
    let guesses = Guess::where_true([
        (Guess::IdleShaft, !shaft.has_partner && of_second_shaft != 0.0),
        (Guess::BlockedDownward, blocked_ways(parameters) == [true, false]),
    ]);
    let shaft_share = if shaft.has_partner { stages.iter().map(|(_, share)| share / total).sum() } else { 1.0 };
    Ok(Linearised { shaft_share, guesses, ..steam })
}

/// The water's inertia grows with its flow, and so with the `output`.
fn hygov(parameters: &ModelParameters, output: f64) -> Result<Linearised> {
    let (droop, temporary_droop) = (parameters.positive("R")?, parameters.not_negative("r")?);
    let [reset, filter, servo, water] = parameters.all_not_negative(["Tr", "Tf", "Tg", "Tw"])?;
    let (turbine_gain, idle_flow) = (parameters.positive("At")?, parameters.not_negative("qNL")?);
    let useful_flow = output.max(0.0) / turbine_gain;
    let gate = useful_flow + idle_flow;
    let transient = Polynomial::new(vec![0.0, temporary_droop * reset, temporary_droop * reset * filter]);
    let numerator = Polynomial::of_times(&[reset, -useful_flow * water]);
    Ok(Linearised {
        gain: turbine_gain,
        agc_numerator: numerator.clone(),
        numerator,
        feedback: &transient + &(&Polynomial::of_times(&[reset]) * droop),
        lags: vec![servo, gate * water / 2.0],
        damping: parameters.required("Dturb")? * gate,
        ceiling: turbine_gain * (parameters.required("Gmax")? - idle_flow),
        shaft_share: 1.0,
        guesses: Vec::new(),
    })
}

/// A PID controller, whose droop acts on the electrical power, on the valve or on its own output.
fn ggov1(parameters: &ModelParameters, shaft: &Shaft) -> Result<Linearised> {
    let [meter, filter, actuator, lag, lead, engine] =
        parameters.all_not_negative(["Tpelec", "Tdgov", "Tact", "Tb", "Tc", "Teng"])?;
    let (turbine_gain, droop) = (parameters.positive("Kturb")?, parameters.not_negative("R")?);
    let ceiling = turbine_gain * (parameters.required("Vmax")? - parameters.required("Wfnl")?);
    let pid = Linearised::pid(parameters.all_not_negative(["Kpgov", "Kigov", "Kdgov"])?, filter, ceiling);
    let guesses = Guess::where_true([(Guess::PowerController, parameters.required("Kimw")? != 0.0)]);
    let pid = Linearised { damping: parameters.required("Dm")?.max(0.0), guesses, ..pid };
    let valve = |order: Linearised| order.in_series(1.0, 0.0, &[actuator]);
    // The engine's delay is approximated by a lag.
    let turbine = |valve: Linearised| valve.in_series(turbine_gain, lead, &[lag, engine]);
    match parameters.required("Rselect")? {
        -2.0 => Ok(turbine(valve(pid.with_droop(droop, 0.0)))),
        -1.0 => Ok(turbine(valve(pid).with_droop(droop, 0.0))),
        0.0 => Ok(turbine(valve(pid)).with_power_droop(0.0, meter, shaft)),
        1.0 => Ok(turbine(valve(pid)).with_power_droop(droop, meter, shaft)),
        _ => Err(parameters.refusal("Rselect", "must be 1, 0, -1 or -2")),
    }
}

/// A diesel's control box and integrating actuator. DEGOV1's droop acts on the throttle or on the electrical power, and
/// DEGOV has no droop.
fn degov(parameters: &ModelParameters, shaft: &Shaft) -> Result<Linearised> {
    let [box_lag, box_swing, box_lead, lead, first_lag, second_lag, delay] =
        parameters.all_not_negative(["T1", "T2", "T3", "T4", "T5", "T6", "TD"])?;
    let control_box = Linearised::open_loop(1.0, Polynomial::of_times(&[box_lead]), &[], parameters.required("Tmax")?);
    let integrated =
        Linearised { feedback: Polynomial::new(vec![0.0, 1.0, box_lag, box_lag * box_swing]), ..control_box };
    let throttle = integrated.in_series(parameters.positive("K")?, lead, &[first_lag, second_lag]);
    // The delay is replaced by Padé's first-order approximation.
    let engine = |throttle: Linearised| throttle.in_series(1.0, -delay / 2.0, &[delay / 2.0]);
    let droop = parameters.optional("R").map_or(Ok(0.0), |_| parameters.not_negative("R"))?;
    Ok(match parameters.optional("Flag") {
        Some(1.0) => engine(throttle).with_power_droop(droop, parameters.not_negative("TE")?, shaft),
        _ => engine(throttle.with_droop(droop, 0.0)),
    })
}

/// A pilot valve and a gate servo with a permanent and a transient droop, before a linear water column.
fn ieeeg3(parameters: &ModelParameters) -> Result<Linearised> {
    let [servo, pilot, transient, reset, water, a11] =
        parameters.all_not_negative(["TG", "TP", "delta", "TR", "TW", "a11"])?;
    let a23 = parameters.positive("a23")?;
    let open = &Polynomial::of_times(&[pilot, reset]) * &Polynomial::new(vec![0.0, servo]);
    let gate = Linearised {
        feedback: &open + &Polynomial::new(vec![0.0, transient * reset]),
        ..Linearised::open_loop(1.0, Polynomial::of_times(&[reset]), &[], a23 * parameters.required("Pmax")?)
    };
    let lead = (a11 - parameters.required("a13")? * parameters.required("a21")? / a23) * water;
    Ok(gate.with_droop(parameters.not_negative("sigma")?, 0.0).in_series(a23, lead, &[a11 * water]))
}

/// A PID controller on a hydro turbine's gate, with a curve from the gate to the power. WPIDHY's droop has the other
/// sign, and always acts on the electrical power.
fn pidgov(parameters: &ModelParameters, shaft: &Shaft) -> Result<Linearised> {
    let [meter, filter, servo, water] = parameters.all_not_negative(["Treg", "Ta", "Tb", "Tw"])?;
    let [g0, g1, p1, g2, p2, p3] = parameters.all_not_negative(["G0", "G1", "P1", "G2", "P2", "P3"])?;
    let (droop, water) = (parameters.required("R")?.abs(), water * parameters.optional("Atw").unwrap_or(1.0).max(0.0));
    let ceiling = parameters.optional("Pmax").map_or(p3, |most| most.min(p3));
    let pid = Linearised::pid(parameters.all_not_negative(["Kp", "Ki", "Kd"])?, 0.0, ceiling);
    let gate =
        Linearised { damping: parameters.required("Dturb")?, ..pid }.in_series(1.0, 0.0, &[filter, filter, servo]);
    let gain = slope(&[[g0, 0.0], [g1, p1], [g2, p2], [1.0, p3]], shaft.output);
    let turbine = |gate: Linearised| gate.in_series(gain, -water, &[water / 2.0]);
    // The load reference passes through the same meter as the power or the gate that is fed back.
    let agc_numerator = &gate.numerator * &Polynomial::of_times(&[-water]);
    let closed = match parameters.optional("Flag") {
        Some(1.0) => turbine(gate.with_droop(droop, meter)),
        _ => turbine(gate).with_power_droop(droop, meter, shaft),
    };
    Ok(Linearised { agc_numerator, ..closed })
}

/// A plant's PI controller holds its metered power at what the droop asks for. The droop for under-frequency is used
/// both ways.
fn repca1(parameters: &ModelParameters) -> Result<Linearised> {
    let [proportional, integral, meter, lag] = parameters.all_not_negative(["Kpg", "Kig", "Tp", "Tg"])?;
    let is_on = f64::from(parameters.required("Fflag")? != 0.0);
    let [up, down] = [parameters.required("Dup")?, parameters.required("Ddn")?].map(|gain| is_on * gain.abs());
    let power = Linearised::pid([proportional, integral, 0.0], 0.0, parameters.required("Pmax")?).in_series(
        1.0,
        0.0,
        &[lag, SHORT_LAG],
    );
    let guesses = Guess::where_true([(Guess::OneSidedDroop, up != down)]);
    Ok(Linearised { gain: up, guesses, ..power.with_droop(1.0, meter) })
}

fn regfma1(parameters: &ModelParameters) -> Result<Linearised> {
    let (gain, filter) = (parameters.positive("mp")?.recip(), parameters.not_negative("TPf")?);
    Ok(Linearised::open_loop(gain, Polynomial::constant(1.0), &[filter], parameters.required("Pmax")?))
}
