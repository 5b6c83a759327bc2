//! The parts of an AC network: inverters, and the branches that join them to buses, to each other and to earth.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::model::structure::Names;
use crate::numeric::{Complex, NodalPattern};

#[derive(Debug)]
pub struct AcNetwork {
    pub dt: f64,
    /// The nominal voltage, and the nominal frequency in rad/s.
    pub voltage: f64,
    pub omega: f64,
    /// The three phases carry this factor times V conj(I).
    pub power_factor: f64,
    pub buses: Names,
    pub inverters: Vec<Inverter>,
    /// The inverters' couplings come first, then the lines, and then the loads.
    pub branches: Vec<Branch>,
    /// The buses at the ends of each line.
    pub lines: Vec<[usize; 2]>,
    /// The number of the plant's disturbances.
    pub channels: usize,
    pub(super) pattern: NodalPattern,
}

#[derive(Debug)]
pub struct Inverter {
    pub name: String,
    pub bus: usize,
    /// The droops are in rad/s for each W, and in V for each var.
    pub droop: f64,
    pub voltage_droop: f64,
    pub filter_time: f64,
    pub rating: f64,
    pub reactive_rating: f64,
    pub coupling: Complex,
    pub inner: Option<InnerLoops>,
}

/// The LC filter and the two PI loops of Pogaku, Prodanović and Green (IEEE Trans. Power Electron. 22(2), 2007).
#[derive(Clone, Copy, Debug)]
pub struct InnerLoops {
    pub inductance: f64,
    pub resistance: f64,
    pub capacitance: f64,
    pub feed_forward: f64,
    /// Each loop has a proportional and an integral gain.
    pub voltage_gains: [f64; 2],
    pub current_gains: [f64; 2],
}

/// How the disturbances scale a load's admittance. The power of a load is what it draws at the nominal voltage.
#[derive(Clone, Copy, Debug)]
pub struct LoadSize {
    /// The power that goes with the load's impedance, and the power before any disturbance.
    pub nominal: f64,
    pub initial: f64,
    /// The disturbance that adds to the power.
    pub channel: usize,
    /// A random load that comes and goes has a second disturbance, which acts only as far as the load is on.
    pub random_channel: Option<usize>,
}

pub struct Load {
    pub bus: usize,
    pub impedance: Complex,
    pub size: LoadSize,
}

/// A branch's current flows from its first end to its second. The nodes are the buses, each inverter's terminal, and earth.
#[derive(Debug)]
pub struct Branch {
    pub ends: [usize; 2],
    pub admittance: Complex,
    pub resistance: f64,
    pub inductance: f64,
    /// A line's entry in the nodal matrix.
    pub entry: Option<usize>,
    pub load: Option<LoadSize>,
}

impl Inverter {
    /// The frequency's droop in Hz for each W.
    pub fn droop_in_hertz(&self) -> f64 {
        self.droop / TAU
    }
}

/// The tick, and the nominal values of [`AcNetwork`].
pub struct Nominal {
    pub dt: f64,
    pub voltage: f64,
    pub omega: f64,
    pub power_factor: f64,
}

impl AcNetwork {
    /// Each line has its ends and its impedance.
    pub fn new(
        Nominal { dt, voltage, omega, power_factor }: Nominal,
        buses: Names,
        inverters: Vec<Inverter>,
        lines: &[([usize; 2], Complex)],
        loads: &[Load],
    ) -> Self {
        let (count, ends) = (buses.all().len(), Vec::from_iter(lines.iter().map(|line| line.0)));
        let (pattern, earth) = (NodalPattern::new(count, &ends), count + inverters.len());
        let branch = |ends, impedance: Complex| Branch {
            ends,
            admittance: impedance.inv(),
            resistance: impedance.re,
            inductance: impedance.im / omega,
            entry: None,
            load: None,
        };
        let mut branches =
            Vec::from_iter((count..).zip(&inverters).map(|(terminal, own)| branch([terminal, own.bus], own.coupling)));
        branches
            .extend(lines.iter().map(|&(ends, own)| Branch { entry: Some(pattern.entry(ends)), ..branch(ends, own) }));
        branches
            .extend(loads.iter().map(|own| Branch { load: Some(own.size), ..branch([own.bus, earth], own.impedance) }));
        let channels = loads.len() + loads.iter().filter(|load| load.size.random_channel.is_some()).count();
        Self { dt, voltage, omega, power_factor, buses, inverters, branches, lines: ends, channels, pattern }
    }

    #[inline]
    pub(super) fn bus_count(&self) -> usize {
        self.buses.all().len()
    }

    pub(super) fn line_branches(&self) -> Range<usize> {
        self.inverters.len()..self.inverters.len() + self.lines.len()
    }

    pub fn has_inner_loops(&self) -> bool {
        self.inverters.iter().all(|inverter| inverter.inner.is_some())
    }
}
