//! PSS/E's governors near their operating point, without limits: ΔP = −(`gain` · H(s) + `damping`) · Δω, per unit.

use super::dyr::DynamicRecord;
use super::guess::Guess;
use crate::error::Result;
use crate::numeric::Polynomial;

/// In seconds. It is added where the power would follow with no lag at all.
pub const SHORT_LAG: f64 = 0.02;

/// Of a steam unit with a reheater.
pub const TYPICAL_DROOP: f64 = 0.05;
pub const TYPICAL_LAGS: [f64; 3] = [0.2, 0.3, 7.0];
pub const TYPICAL_REHEAT_SHARE: f64 = 0.3;

#[derive(Clone)]
pub struct Governor {
    /// Where its figures come from.
    pub origin: String,
    /// In MW.
    pub base_power: f64,
    pub gain: f64,
    pub damping: f64,
    pub response: TurbineResponse,
    pub guesses: Vec<Guess>,
}

/// H(s) = `numerator` / (`feedback` × 1 + sT for each of the `lags`), which is 1 at rest.
#[derive(Clone, PartialEq)]
pub struct TurbineResponse {
    pub numerator: Polynomial,
    pub feedback: Polynomial,
    pub lags: Vec<f64>,
}

/// What a governor drives.
pub struct Shaft {
    /// In MW.
    pub base_power: f64,
    pub output: f64,
    /// H in seconds, and D.
    pub inertia: f64,
    pub damping: f64,
    /// Which of a steam turbine's two shafts it has: the first, the second, or both.
    pub stages: [bool; 2],
}

/// A model's own part of a [`Governor`]. The polynomials have any scale.
struct Linearised {
    gain: f64,
    numerator: Polynomial,
    feedback: Polynomial,
    lags: Vec<f64>,
    damping: f64,
    /// The most that it can give.
    ceiling: f64,
}

impl Governor {
    pub fn typical(base_power: f64) -> Self {
        let numerator = Polynomial::of_times(&[TYPICAL_REHEAT_SHARE * TYPICAL_LAGS[2]]);
        Self {
            origin: "typical".into(),
            base_power,
            gain: TYPICAL_DROOP.recip(),
            damping: 0.0,
            response: TurbineResponse::new(numerator, Polynomial::constant(1.0), &TYPICAL_LAGS),
            guesses: vec![Guess::TypicalGovernor],
        }
    }

    /// `None` if it gives this shaft no power.
    pub fn read(record: &DynamicRecord, shaft: &Shaft) -> Result<Option<Self>> {
        let base_power = record.figure("Trate").ok().filter(|&rating| rating > 0.0).unwrap_or(shaft.base_power);
        let output = shaft.output / base_power;
        let Linearised { gain, numerator, feedback, lags, damping, ceiling } = match &record.model[..] {
            "TGOV1" => tgov1(record)?,
            "IEEEG1" => ieeeg1(record, shaft.stages)?,
            "HYGOV" => hygov(record, output)?,
            "IEESGO" => ieesgo(record)?,
            "GAST" => gast(record)?,
            _ => ggov1(record, [shaft.inertia, shaft.damping].map(|figure| figure * shaft.base_power / base_power))?,
        };
        let lacks_lag = numerator.degree() >= feedback.degree() + lags.iter().filter(|&&lag| lag > 0.0).count();
        let guesses = [
            (Guess::Isochronous, is_isochronous(record)),
            (Guess::ShortLag, lacks_lag),
            (Guess::AtLimit, gain > 0.0 && output >= ceiling),
        ];
        let at_rest = [numerator.term(0), feedback.term(0)];
        Ok(at_rest.iter().all(|&term| term > 0.0).then(|| Self {
            origin: format!("{}, {}", record.model, record.origin),
            base_power,
            gain: gain * at_rest[0] / at_rest[1],
            damping,
            response: TurbineResponse::new(&numerator * at_rest[0].recip(), &feedback * at_rest[1].recip(), &lags),
            guesses: Guess::those_that_hold(guesses),
        }))
    }
}

impl TurbineResponse {
    pub fn new(mut numerator: Polynomial, feedback: Polynomial, lags: &[f64]) -> Self {
        let mut lags: Vec<f64> = lags.iter().copied().filter(|&lag| lag > 0.0).collect();
        if let Some(cancelled) = lags.iter().position(|&lag| numerator == Polynomial::of_times(&[lag])) {
            lags.remove(cancelled);
            numerator = Polynomial::constant(1.0);
        }
        while numerator.degree() >= lags.len() + feedback.degree() {
            lags.push(SHORT_LAG);
        }
        Self { numerator, feedback, lags }
    }
}

impl Linearised {
    fn open_loop(gain: f64, numerator: Polynomial, lags: &[f64], ceiling: f64) -> Self {
        Self { gain, numerator, feedback: Polynomial::constant(1.0), lags: lags.into(), damping: 0.0, ceiling }
    }

    /// With turbines in a row after it, each with its lag and its share of the power.
    fn with_stages(mut self, stages: &[(f64, f64)]) -> Self {
        let used = stages.iter().rposition(|stage| stage.1 != 0.0).map_or(0, |last| last + 1);
        let mut sum = Polynomial::constant(0.0);
        for &(lag, share) in &stages[..used] {
            sum = &(&sum * &Polynomial::of_times(&[lag])) + &Polynomial::constant(share);
            self.lags.push(lag);
        }
        Self { numerator: &self.numerator * &sum, ..self }
    }
}

fn tgov1(record: &DynamicRecord) -> Result<Linearised> {
    let [valve, lead, reheater] = record.times(["T1", "T2", "T3"])?;
    let (gain, ceiling) = (record.positive("R")?.recip(), record.figure("Vmax")?);
    let steam = Linearised::open_loop(gain, Polynomial::of_times(&[lead]), &[valve, reheater], ceiling);
    Ok(Linearised { damping: record.figure("Dt")?, ..steam })
}

fn gast(record: &DynamicRecord) -> Result<Linearised> {
    let (gain, ceiling) = (record.positive("R")?.recip(), record.figure("Vmax")?.min(record.figure("At")?));
    let gas = Linearised::open_loop(gain, Polynomial::constant(1.0), &record.times(["T1", "T2"])?, ceiling);
    Ok(Linearised { damping: record.figure("Dturb")?, ..gas })
}

fn ieesgo(record: &DynamicRecord) -> Result<Linearised> {
    let [filter, lead, servo, chest, reheater, crossover] = record.times(["T1", "T2", "T3", "T4", "T5", "T6"])?;
    let (reheated, low) = (record.figure("K2")?, record.figure("K3")?);
    let (gain, ceiling) = (record.not_negative("K1")?, record.figure("Pmax")?);
    let stages = [(chest, 1.0 - reheated), (reheater, reheated * (1.0 - low)), (crossover, reheated * low)];
    Ok(Linearised::open_loop(gain, Polynomial::of_times(&[lead]), &[filter, servo], ceiling).with_stages(&stages))
}

/// Its eight shares are taken as parts of their sum.
fn ieeeg1(record: &DynamicRecord, shafts: [bool; 2]) -> Result<Linearised> {
    let [lag, lead, servo] = record.times(["T1", "T2", "T3"])?;
    let (mut stages, mut total) = (Vec::new(), 0.0);
    for [time, first, second] in [["T4", "K1", "K2"], ["T5", "K3", "K4"], ["T6", "K5", "K6"], ["T7", "K7", "K8"]] {
        let shares = [record.figure(first)?, record.figure(second)?];
        total += shares[0] + shares[1];
        stages.push((record.not_negative(time)?, f64::from(shafts[0]) * shares[0] + f64::from(shafts[1]) * shares[1]));
    }
    if total <= 0.0 {
        return Err(record.refusal("K1", "and the other seven shares must add up to more than zero"));
    }
    let (gain, ceiling) = (record.not_negative("K")? / total, record.figure("Pmax")?);
    Ok(Linearised::open_loop(gain, Polynomial::of_times(&[lead]), &[lag, servo], ceiling).with_stages(&stages))
}

/// The water's inertia grows with its flow, and so with the `output`.
fn hygov(record: &DynamicRecord, output: f64) -> Result<Linearised> {
    let (droop, temporary_droop) = (record.positive("R")?, record.not_negative("r")?);
    let [reset, filter, servo, water] = record.times(["Tr", "Tf", "Tg", "Tw"])?;
    let (turbine_gain, idle_flow) = (record.positive("At")?, record.not_negative("qNL")?);
    let useful_flow = output.max(0.0) / turbine_gain;
    let gate = useful_flow + idle_flow;
    let transient = Polynomial::new(vec![0.0, temporary_droop * reset, temporary_droop * reset * filter]);
    Ok(Linearised {
        gain: turbine_gain,
        numerator: Polynomial::of_times(&[reset, -useful_flow * water]),
        feedback: &transient + &(&Polynomial::of_times(&[reset]) * droop),
        lags: vec![servo, gate * water / 2.0],
        damping: record.figure("Dturb")? * gate,
        ceiling: turbine_gain * (record.figure("Gmax")? - idle_flow),
    })
}

/// Such a governor would leave the AGC nothing to do, and two of them would fight each other.
fn is_isochronous(record: &DynamicRecord) -> bool {
    record.model == "GGOV1" && ["Rselect", "R"].iter().any(|name| record.figure(name).is_ok_and(|figure| figure == 0.0))
}

/// A PID controller, whose droop acts on the electrical power, on the valve or on its own output. The machine's
/// H and D are on its base.
fn ggov1(record: &DynamicRecord, [inertia, machine_damping]: [f64; 2]) -> Result<Linearised> {
    let [meter, filter, actuator, lag, lead, engine] = record.times(["Tpelec", "Tdgov", "Tact", "Tb", "Tc", "Teng"])?;
    let (turbine_gain, signal) = (record.positive("Kturb")?, record.figure("Rselect")?);
    let (integral, derivative) = (record.not_negative("Kigov")?, record.not_negative("Kdgov")?);
    let droop = if is_isochronous(record) { TYPICAL_DROOP } else { record.positive("R")? };
    // The controller is `pid` / `divisor`.
    let (mut pid, mut divisor) = (Polynomial::constant(record.not_negative("Kpgov")?), Polynomial::constant(1.0));
    for (above, below) in [(vec![integral], vec![0.0, 1.0]), (vec![0.0, derivative], vec![1.0, filter])] {
        if above.last() != Some(&0.0) {
            let (above, below) = (Polynomial::new(above), Polynomial::new(below));
            (pid, divisor) = (&(&pid * &below) + &(&above * &divisor), &divisor * &below);
        }
    }
    // The engine's delay is taken as a lag.
    let forward = &(&pid * &Polynomial::of_times(&[lead])) * turbine_gain;
    let closed = |lags: &[f64], sensed: &Polynomial| &(&divisor * &Polynomial::of_times(lags)) + &(sensed * droop);
    let damping = record.figure("Dm")?.max(0.0);
    let (numerator, feedback, lags) = match signal as i64 {
        -2 => (forward, closed(&[], &pid), vec![actuator, lag, engine]),
        -1 => (forward, closed(&[actuator], &pid), vec![lag, engine]),
        // The electrical power is the turbine's, less what speeds up the rotor and what is damped.
        0 | 1 => {
            let numerator = &forward
                * &Polynomial::new(vec![1.0 - droop * (damping + machine_damping), meter - 2.0 * inertia * droop]);
            (numerator, closed(&[meter, actuator, lag, engine], &forward), Vec::new())
        }
        _ => return Err(record.refusal("Rselect", "must be 1, 0, -1 or -2")),
    };
    let ceiling = turbine_gain * (record.figure("Vmax")? - record.figure("Wfnl")?);
    Ok(Linearised { gain: 1.0, numerator, feedback, lags, damping, ceiling })
}
