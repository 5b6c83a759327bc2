//! An FMU behind the [`Simulator`] trait. It relies on nothing that the standard leaves optional, such as saved states.

use std::ffi::CString;
use std::sync::Arc;

use super::archive::FmuArchive;
use super::description::FmuElement;
use super::library::{FmuInstance, Running};
use crate::interrupt::Scope;
use crate::model::{Simulator, SimulatorError, SimulatorSupply};
use crate::numeric::PACK;

/// Which variables a network uses, and how it steps them.
#[derive(Clone)]
pub struct FmuSetup {
    pub archive: Arc<FmuArchive>,
    pub outputs: Vec<FmuElement>,
    /// The inputs and then the disturbances, each with its value at rest.
    pub driven: Vec<(FmuElement, f64)>,
    pub parameters: Vec<(FmuElement, f64)>,
    /// The parameters that may set the size of arrays.
    pub structure: Vec<(FmuElement, f64)>,
    /// The value reference and the value of each parameter that is a text.
    pub texts: Vec<(u32, CString)>,
    /// A parameter that takes each rollout's seed.
    pub seed: Option<FmuElement>,
    pub dt: f64,
    /// The number of calls of `doStep` in a tick.
    pub substeps: usize,
}

impl FmuSetup {
    pub fn supply(&self, name: &str) -> SimulatorSupply {
        let setup = self.clone();
        let make = move || Ok(Box::new(FmuSimulator::new(setup.clone())?) as Box<dyn Simulator>);
        // Each instance needs its own copy of the files, so a thread has as few rollouts under way as it can.
        SimulatorSupply::new(name.into(), 1, PACK, Box::new(make))
    }
}

/// A list of elements, grouped by variable, since FMI 3 reads and writes an array only as a whole.
struct VariablePorts(Vec<VariablePort>);

struct VariablePort {
    variable: usize,
    values: Vec<f64>,
    /// For each element in use, its index in the variable and its position in the list.
    places: Vec<(usize, usize)>,
}

impl VariablePorts {
    /// The elements of an array that are not in the list keep the value of their parameter, or else their start value.
    fn new(setup: &FmuSetup, elements: impl Iterator<Item = FmuElement>) -> Self {
        let mut ports: Vec<VariablePort> = Vec::new();
        for (position, FmuElement { variable, index }) in elements.enumerate() {
            let known = ports.iter().position(|port| port.variable == variable).unwrap_or_else(|| {
                let mut values = setup.archive.description.variables[variable].start.clone();
                let parameters = setup.parameters.iter().filter(|(element, _)| element.variable == variable);
                parameters.for_each(|(element, value)| values[element.index] = *value);
                ports.push(VariablePort { variable, values, places: Vec::new() });
                ports.len() - 1
            });
            ports[known].places.push((index, position));
        }
        Self(ports)
    }

    fn set(&mut self, instance: &mut FmuInstance, archive: &FmuArchive, list: &[f64]) -> Result<(), String> {
        for VariablePort { variable, values, places } in &mut self.0 {
            places.iter().for_each(|&(index, position)| values[index] = list[position]);
            instance.access(&archive.description.variables[*variable], values, true)?;
        }
        Ok(())
    }

    fn get(&mut self, instance: &mut FmuInstance, archive: &FmuArchive, list: &mut [f64]) -> Result<(), String> {
        for VariablePort { variable, values, places } in &mut self.0 {
            instance.access(&archive.description.variables[*variable], values, false)?;
            places.iter().for_each(|&(index, position)| list[position] = values[index]);
        }
        Ok(())
    }
}

struct FmuSimulator {
    instance: FmuInstance,
    outputs: VariablePorts,
    driven: VariablePorts,
    /// The parameters, and then the seed if the FMU takes one.
    presets: VariablePorts,
    structure: VariablePorts,
    steps: u64,
    setup: FmuSetup,
    scope: Scope,
}

impl FmuSimulator {
    fn new(setup: FmuSetup) -> Result<Self, String> {
        let presets = setup.parameters.iter().map(|(element, _)| *element).chain(setup.seed);
        Ok(Self {
            instance: FmuInstance::load(&setup.archive)?,
            outputs: VariablePorts::new(&setup, setup.outputs.iter().copied()),
            driven: VariablePorts::new(&setup, setup.driven.iter().map(|(element, _)| *element)),
            presets: VariablePorts::new(&setup, presets),
            structure: VariablePorts::new(&setup, setup.structure.iter().map(|(element, _)| *element)),
            steps: 0,
            setup,
            scope: Scope::current(),
        })
    }

    /// Passes on what the FMU has warned of, which may be that it has taken no step.
    fn report_warning(&mut self) {
        if let Some(warning) = self.instance.warning.take() {
            let (name, tick) = (
                self.setup.archive.name.to_string_lossy(),
                (self.steps / self.setup.substeps as u64).saturating_sub(1),
            );
            self.scope.note_simulator_warning(tick, format!("{name} warns in tick {tick}: {warning}"));
        }
    }
}

impl Simulator for FmuSimulator {
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        let Self { instance, setup: FmuSetup { archive, parameters, driven, structure, texts, .. }, .. } = self;
        if archive.description.is_single_use && self.steps > 0 {
            *instance = FmuInstance::load(archive)?;
        }
        self.steps = 0;
        let running = Running::fmu(&archive.name);
        instance.renew()?;
        if !structure.is_empty() {
            instance.configure(true)?;
            self.structure.set(instance, archive, &Vec::from_iter(structure.iter().map(|(_, value)| *value)))?;
            instance.configure(false)?;
        }
        texts.iter().try_for_each(|(reference, text)| instance.set_text(*reference, text))?;
        let seed = seeds.iter().map(|&seed| f64::from(seed as u32 & i32::MAX as u32));
        self.presets.set(instance, archive, &Vec::from_iter(parameters.iter().map(|(_, value)| *value).chain(seed)))?;
        instance.begin_initialisation()?;
        self.driven.set(instance, archive, &Vec::from_iter(driven.iter().map(|(_, at_rest)| *at_rest)))?;
        instance.end_initialisation()?;
        self.outputs.get(instance, archive, outputs)?;
        drop(running);
        self.report_warning();
        Ok(())
    }

    /// The outputs are read before the next inputs are set, since some outputs follow the inputs at once.
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        let Self { instance, setup: FmuSetup { archive, dt, substeps, .. }, .. } = self;
        let running = Running::fmu(&archive.name);
        self.driven.set(instance, archive, inputs)?;
        let length = *dt / *substeps as f64;
        for _ in 0..*substeps {
            // The time is a product, since a running sum would drift away from the FMU's own clock.
            instance.step(self.steps as f64 * length, length)?;
            self.steps += 1;
        }
        self.outputs.get(instance, archive, outputs)?;
        drop(running);
        self.report_warning();
        Ok(())
    }
}
