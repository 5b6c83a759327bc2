//! The units of a microgrid: one for each distinct response among its governors, or a few merged units that stand for all.

use super::governor::{Drive, Governor};
use super::machines::Machine;
use super::response::{SHORT_LAG, TurbineResponse};
use crate::numeric::{Complex, ResponseSample, rational_fit};

/// A merged unit has the fewest states that bring its error below `WANTED_ERROR`. Above `WORST_ERROR`, the units stay
/// apart.
const WANTED_ERROR: f64 = 0.01;
const WORST_ERROR: f64 = 0.1;
const MOST_POLES: usize = 7;
/// The band of the fit in rad/s, from the slowest AGC to beyond the fastest swing.
const FITTED_BAND: [f64; 2] = [0.002, 30.0];
const FITTED_SAMPLES: usize = 80;

#[derive(Clone)]
pub struct ImportedUnit<'a> {
    pub members: Vec<(&'a Machine, &'a Governor)>,
    pub response: TurbineResponse,
    /// For a merged unit, the largest error of its response at any frequency. The error is a share of the unit's steady
    /// response, or of the microgrid's whole dynamic stiffness where that is smaller.
    pub error: Option<f64>,
}

impl ImportedUnit<'_> {
    fn sum(&self, figure: fn(&Governor) -> f64) -> f64 {
        self.members.iter().map(|(_, governor)| figure(governor)).sum()
    }

    pub fn base_power(&self) -> f64 {
        self.sum(|governor| governor.base_power)
    }

    pub fn rating(&self) -> f64 {
        self.sum(|governor| governor.rating)
    }

    pub fn stiffness(&self) -> f64 {
        self.sum(Governor::stiffness)
    }

    /// The members' dead bands are averaged by stiffness, which keeps the steady power once the frequency is outside
    /// all bands.
    pub fn dead_band(&self) -> f64 {
        let weighted = self.sum(|governor| governor.dead_band * governor.stiffness());
        if weighted > 0.0 { weighted / self.stiffness() } else { 0.0 }
    }

    pub fn drive(&self) -> Drive {
        self.members[0].1.drive
    }
}

/// Partitions the items into classes that are `alike`.
fn classes<T>(items: impl Iterator<Item = T>, alike: impl Fn(&T, &T) -> bool) -> Vec<Vec<T>> {
    let mut classes: Vec<Vec<T>> = Vec::new();
    for item in items {
        match classes.iter_mut().find(|class| alike(&class[0], &item)) {
            Some(class) => class.push(item),
            None => classes.push(vec![item]),
        }
    }
    classes
}

/// Makes one unit of all governors that have the same response.
pub fn separate<'a>(machines: &[&'a Machine]) -> Vec<ImportedUnit<'a>> {
    let governed = machines.iter().filter_map(|&machine| Some((machine, machine.governor.as_ref()?)));
    let alike =
        |a: &Governor, b: &Governor| a.drive == b.drive && a.response == b.response && a.dead_band == b.dead_band;
    let unit = |members: Vec<(_, &'a Governor)>| ImportedUnit {
        response: members[0].1.response.clone(),
        members,
        error: None,
    };
    classes(governed, |a, b| alike(a.1, b.1)).into_iter().map(unit).collect()
}

/// Merges the turbines into one unit and the converters into another. Governors with a dead band are merged separately.
pub fn merged<'a>(machines: &[&'a Machine]) -> Vec<ImportedUnit<'a>> {
    let units = separate(machines);
    let (energy, damping) =
        machines.iter().fold((0.0, 0.0), |sums, machine| (sums.0 + machine.energy(), sums.1 + machine.total_damping()));
    let [low, high] = FITTED_BAND;
    let frequency = |index: usize| low * (high / low).powf(index as f64 / (FITTED_SAMPLES - 1) as f64);
    let dynamic_stiffness =
        |s: Complex| (s, (2.0 * energy * s + damping + power(&units, TurbineResponse::at, s)).norm_sqr().sqrt());
    let dynamic_stiffnesses =
        Vec::from_iter((0..FITTED_SAMPLES).map(|index| dynamic_stiffness(Complex::new(0.0, frequency(index)))));
    let kind = |unit: &ImportedUnit| (unit.drive(), unit.dead_band() > 0.0);
    let merge = |class: Vec<ImportedUnit<'a>>| fitted(&class, &dynamic_stiffnesses).map_or(class, |unit| vec![unit]);
    classes(units.iter().cloned(), |a, b| kind(a) == kind(b)).into_iter().flat_map(merge).collect()
}

/// A unit's response to the frequency, or that to the AGC signal.
type ResponsePath = fn(&TurbineResponse, Complex) -> Complex;

/// The units' response at `s`, in MW for each per unit of frequency.
fn power(units: &[ImportedUnit], path: ResponsePath, s: Complex) -> Complex {
    units.iter().map(|unit| unit.stiffness() * path(&unit.response, s)).sum()
}

/// Fits one unit to the `units`. Returns `None` unless the fit is stable, is near enough, and has fewer states.
/// `dynamic_stiffnesses` pairs values of s with the whole microgrid's stiffness there.
fn fitted<'a>(units: &[ImportedUnit<'a>], dynamic_stiffnesses: &[(Complex, f64)]) -> Option<ImportedUnit<'a>> {
    let stiffness: f64 = units.iter().map(ImportedUnit::stiffness).sum();
    if units.len() == 1 || stiffness <= 0.0 || units[0].drive() == Drive::Inverter {
        return None;
    }
    let sampled = |path: ResponsePath| {
        Vec::from_iter(dynamic_stiffnesses.iter().map(|&(s, dynamic_stiffness)| ResponseSample {
            s,
            value: power(units, path, s) / stiffness,
            weight: (stiffness / dynamic_stiffness).max(1.0),
        }))
    };
    let paths: &[ResponsePath] = match units.iter().all(|unit| unit.response.has_one_numerator()) {
        true => &[TurbineResponse::at],
        false => &[TurbineResponse::at, TurbineResponse::to_agc_at],
    };
    let samples = Vec::from_iter(paths.iter().copied().map(sampled));
    let states: usize = units.iter().map(|unit| unit.response.states()).sum();
    let mut best: Option<(TurbineResponse, f64)> = None;
    for poles in 1..=MOST_POLES.min(states - 1) {
        let Some((numerators, denominator)) = rational_fit(&samples, poles) else { continue };
        // A far faster pole would only shorten the substeps under limits.
        let is_sound = denominator.roots().iter().all(|pole| pole.re < 0.0 && pole.norm_sqr().sqrt() < 4.0 / SHORT_LAG);
        let response =
            TurbineResponse::new([0, paths.len() - 1].map(|path| numerators[path].clone()), denominator, &[]);
        let mut error = 0.0f64;
        for (path, samples) in paths.iter().zip(&samples) {
            let miss =
                |sample: &ResponseSample| sample.weight * (path(&response, sample.s) - sample.value).norm_sqr().sqrt();
            error = samples.iter().map(miss).fold(error, f64::max);
        }
        if is_sound && error < best.as_ref().map_or(WORST_ERROR, |best| best.1) {
            best = Some((response, error));
            if error < WANTED_ERROR {
                break;
            }
        }
    }
    let members = units.iter().flat_map(|unit| unit.members.clone()).collect();
    best.map(|(response, error)| ImportedUnit { members, response, error: Some(error) })
}
