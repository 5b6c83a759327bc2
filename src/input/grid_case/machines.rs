//! Each generator with its dynamic data. Typical values stand in only if there is no such data at all, or if a record's
//! model is not supported.

use std::collections::HashMap;

use super::block_diagrams::Shaft;
use super::case::{Case, CaseGenerator, Guess, count};
use super::dyr::{DynamicRecord, ModelParameters};
use super::governor::{Drive, Governor};
use super::models::{ModelRole, Slot, is_supported};
use crate::error::{Error, Result};

/// A typical H in seconds, and D and x′d per unit. D stands for the load, which falls with the frequency.
pub const TYPICAL_INERTIA: f64 = 5.0;
pub const TYPICAL_DAMPING: f64 = 1.0;
pub const TYPICAL_REACTANCE: f64 = 0.3;
/// This H stands in for the infinite inertia that GENCLS means by H = 0.
pub const INFINITE_BUS_INERTIA: f64 = 10_000.0;
/// PSS/E writes this for a figure that has no bound.
const UNBOUNDED: f64 = 9999.0;
/// At most this many bad records are named to the user.
const MOST_REMARKS: usize = 5;

/// A generator in service.
#[derive(Default)]
pub struct Machine {
    pub bus: usize,
    pub id: String,
    /// The active power, in MW.
    pub output: f64,
    /// The base in MVA. The inertia, the damping and the reactance are per unit of it.
    pub base_power: f64,
    /// The inertia constant H. For a grid-forming inverter, it is the equivalent of the droop and the power filter.
    pub inertia: f64,
    pub damping: f64,
    /// The reactance between the internal voltage and the bus.
    pub reactance: f64,
    /// The record that these parameters come from, or `None` if they are typical.
    pub origin: Option<String>,
    pub governor: Option<Governor>,
    /// The guesses about the machine and about its governor.
    pub guesses: Vec<Guess>,
}

/// The generators that bear on the frequency, or of which the user must be told.
pub struct Fleet {
    /// The generators with an angle of their own, of which the microgrids are made.
    pub machines: Vec<Machine>,
    /// The generators without inertia. A converter with a frequency droop has a `governor`, and the others hold their
    /// power.
    pub followers: Vec<Machine>,
}

impl Machine {
    /// The kinetic energy, in MW·s.
    pub fn energy(&self) -> f64 {
        self.inertia * self.base_power
    }

    /// The damping of the machine and its governor, in MW for each per unit of frequency.
    pub fn total_damping(&self) -> f64 {
        self.damping * self.base_power
            + self.governor.as_ref().map_or(0.0, |governor| governor.damping * governor.base_power)
    }

    /// The steady response of the damping and the governor together, in MW for each per unit of frequency.
    pub fn stiffness(&self) -> f64 {
        self.total_damping() + self.governor.as_ref().map_or(0.0, Governor::stiffness)
    }

    pub fn is_inverter(&self) -> bool {
        self.governor.as_ref().is_some_and(|governor| governor.drive == Drive::Inverter)
    }

    /// A generator without inertia, which holds its power.
    fn follower(generator: &CaseGenerator, system_base: f64) -> Self {
        Self {
            bus: generator.bus,
            id: generator.id.clone(),
            output: generator.output,
            base_power: if generator.base_power > 0.0 { generator.base_power } else { system_base },
            reactance: generator.step_up_reactance.max(0.0),
            ..Self::default()
        }
    }

    /// Fills in typical values. A generator that can give no active power is a source of reactive power, and gets no
    /// inertia.
    fn typical(self, generator: &CaseGenerator, system_base: f64) -> Self {
        let Some(base_power) = likely_rating(generator, system_base) else { return self };
        let (inertia, damping, reactance) = (TYPICAL_INERTIA, TYPICAL_DAMPING, self.reactance + TYPICAL_REACTANCE);
        Self { base_power, inertia, damping, reactance, guesses: vec![Guess::TypicalMachine], ..self }
    }

    fn add_typical_governor(&mut self) {
        self.governor = Some(Governor::typical(self.base_power));
        self.guesses.push(Guess::TypicalGovernor);
    }

    /// Adds the case's ZX, for a model that has no reactance of its own.
    fn add_source_reactance(&mut self, generator: &CaseGenerator) {
        let reactance = Some(generator.source_reactance).filter(|&reactance| reactance > 0.0 && reactance < UNBOUNDED);
        self.guesses.extend(reactance.is_none().then_some(Guess::TypicalReactance));
        self.reactance += reactance.unwrap_or(TYPICAL_REACTANCE);
        let source = if reactance.is_none() { "; x'd is typical" } else { "; x'd is the case's ZX" };
        self.origin.iter_mut().for_each(|origin| *origin += source);
    }

    fn add_rotor(&mut self, parameters: &ModelParameters, origin: String, generator: &CaseGenerator) -> Result<()> {
        let is_classical = parameters.family == "GENCLS";
        let inertia = if is_classical { parameters.not_negative("H")? } else { parameters.positive("H")? };
        let (damping, reactance) =
            (parameters.required("D")?, if is_classical { 0.0 } else { parameters.positive("X'd")? });
        self.inertia = if inertia == 0.0 { INFINITE_BUS_INERTIA } else { inertia };
        self.guesses.extend((inertia == 0.0).then_some(Guess::InfiniteBus));
        (self.damping, self.reactance, self.origin) = (damping, self.reactance + reactance, Some(origin));
        if is_classical {
            self.add_source_reactance(generator);
        }
        Ok(())
    }

    /// `partner` is the generator on the other shaft of the turbine, and whether that generator is on the first shaft.
    fn shaft(&self, generator: &CaseGenerator, partner: Option<(&CaseGenerator, bool)>) -> Shaft {
        let base_power = self.base_power + partner.map_or(0.0, |(partner, _)| partner.base_power.max(0.0));
        Shaft {
            base_power,
            output: (generator.output + partner.map_or(0.0, |(partner, _)| partner.output)) / base_power,
            inertia: self.inertia,
            damping: self.damping,
            has_partner: partner.is_some(),
            is_second: partner.is_some_and(|(_, is_second)| is_second),
        }
    }
}

/// Builds every generator's model, and adds the data that is not used to the case's omissions.
pub fn fleet(case: &mut Case, records: &[DynamicRecord]) -> Result<Fleet> {
    let mut fleet = Fleet { machines: Vec::new(), followers: Vec::new() };
    let mut remarks = Vec::new();
    for (position, equipment) in assign_records(case, records)?.iter().enumerate() {
        let generator = &case.generators[position];
        let mut machine = match records {
            [] => without_data(generator, case.base_power),
            _ => with_data(case, generator, equipment, &mut remarks)?,
        };
        let has_droop = machine.governor.as_ref().is_some_and(|governor| governor.gain > 0.0);

        machine.guesses.extend(Guess::where_true([
            (Guess::NegativeDamping, machine.total_damping() < 0.0),
            (Guess::AtLimit, has_droop && !(generator.may_rise && generator.may_fall)),
        ]));
        if machine.inertia > 0.0 {
            fleet.machines.push(machine);
            continue;
        }
        machine.governor.take_if(|_| !has_droop);
        if !has_droop && !machine.guesses.iter().any(|guess| matches!(guess, Guess::NoRecord | Guess::UnreadInverter)) {
            let is_reactive = likely_rating(generator, case.base_power).is_none();
            let what = if is_reactive { "sources of reactive power" } else { "generators behind a converter" };
            count(&mut case.omissions.not_modelled, what);
        }
        fleet.followers.push(machine);
    }
    if remarks.len() > MOST_REMARKS {
        let more = format!("{} more records are not read for such reasons", remarks.len() - MOST_REMARKS);
        remarks.splice(MOST_REMARKS.., [more]);
    }
    case.remarks.extend(remarks);
    if fleet.machines.is_empty() {
        let help = match records {
            [] => "check the generators' status, and their most output",
            _ => "check the generators' status, and that the dynamic data has machines such as GENROU for them",
        };
        return Err(Error::input("the case has no synchronous generator in service").help(help));
    }
    Ok(fleet)
}

fn without_data(generator: &CaseGenerator, system_base: f64) -> Machine {
    let follower = Machine::follower(generator, system_base);
    let mut machine = if generator.is_converter { follower } else { follower.typical(generator, system_base) };
    match (machine.inertia > 0.0, generator.most_output > 0.0 || generator.output > 0.0) {
        (false, _) => {}
        (true, false) => machine.guesses.push(Guess::NoPower),
        (true, true) if generator.is_on_base_load() => machine.guesses.push(Guess::BaseLoad),
        (true, true) => machine.add_typical_governor(),
    }
    machine
}

fn with_data(
    case: &Case,
    generator: &CaseGenerator,
    equipment: &Equipment,
    remarks: &mut Vec<String>,
) -> Result<Machine> {
    let origin = |record: &DynamicRecord| format!("{}, {}", record.model, record.origin);
    let mut machine = Machine::follower(generator, case.base_power);
    let (record, drive) = match equipment.get(Slot::Source).map(|source| (source, source.role)) {
        Some((source, ModelRole::Synchronous)) => {
            if source
                .with_parameters(remarks, |parameters| machine.add_rotor(parameters, origin(source), generator))?
                .is_none()
            {
                machine = machine.typical(generator, case.base_power);
            }
            (equipment.get(Slot::Governor).filter(|_| machine.inertia > 0.0), Drive::Turbine)
        }
        Some((source, ModelRole::GridForming)) => (Some(source), Drive::Inverter),
        Some(_) => (equipment.get(Slot::PlantController), Drive::Converter),
        None => {
            machine.guesses.extend((!generator.is_converter).then_some(Guess::NoRecord));
            (None, Drive::Converter)
        }
    };
    let Some(record) = record else { return Ok(machine) };
    if drive != Drive::Inverter && generator.is_on_base_load() {
        machine.guesses.push(Guess::BaseLoad);
        return Ok(machine);
    }
    let partner = equipment.partner.map(|(partner, is_second)| (&case.generators[partner], is_second));
    let shaft = machine.shaft(generator, partner);
    let read = |parameters: &ModelParameters| {
        Governor::read(parameters, (origin(record), drive), &shaft, &mut machine.guesses)
    };
    match (record.with_parameters(remarks, read)?, drive) {
        (Some(governor), _) => machine.governor = governor,
        (None, Drive::Turbine) => machine.add_typical_governor(),
        (None, Drive::Inverter) => machine.guesses.push(Guess::UnreadInverter),
        (None, Drive::Converter) => {}
    }
    if let Some(inverter) = machine.governor.as_ref().filter(|_| drive == Drive::Inverter) {
        machine.inertia = inverter.gain * inverter.response.lags[0] / 2.0;
        machine.origin = Some(origin(record));
        machine.add_source_reactance(generator);
    }

    Ok(machine)
}

/// Estimates a generator's rating, since without dynamic data its own base is often only the system's, or some other
/// filler. Returns `None` if the generator has no active power.
fn likely_rating(generator: &CaseGenerator, system_base: f64) -> Option<f64> {
    let own_base = generator.base_power;
    let most_output = if generator.most_output < UNBOUNDED { generator.most_output } else { own_base };
    let power = most_output.max(generator.output.abs());
    let is_plausible = own_base != system_base && (power..2.0 * power).contains(&own_base);
    let rating = (power > 0.0).then_some(if is_plausible { own_base } else { power });
    rating.or((generator.most_output >= UNBOUNDED).then_some(system_base))
}

/// The records of the dynamic data that belong to one generator.
#[derive(Default, Clone)]
struct Equipment<'a> {
    slots: [Option<&'a DynamicRecord<'a>>; 3],
    /// The generator on the other shaft of a cross-compound turbine, and whether that generator is on the first shaft.
    partner: Option<(usize, bool)>,
}

impl<'a> Equipment<'a> {
    fn get(&self, slot: Slot) -> Option<&'a DynamicRecord<'a>> {
        self.slots[slot as usize]
    }
}

/// Returns each generator's equipment, and adds the unused records to the case's omissions. As in PSS/E, a later record
/// replaces an earlier one of its kind, even if its model is not supported.
fn assign_records<'a>(case: &mut Case, records: &'a [DynamicRecord]) -> Result<Vec<Equipment<'a>>> {
    let key = |generator: &CaseGenerator| (case.buses[generator.bus].number, generator.id.clone());
    let positions: HashMap<_, usize> = case.generators.iter().map(key).zip(0..).collect();
    let (mut equipment, mut has_unmatched) = (vec![Equipment::default(); case.generators.len()], false);
    let mut leave_out =
        |record: &DynamicRecord, why: &str| count(&mut case.omissions.records, &format!("{}{why}", record.model));
    for record in records {
        let position = record.generator.as_ref().and_then(|generator| positions.get(generator));
        let is_idle = record.generator.as_ref().is_some_and(|generator| case.idle_generators.contains(generator));
        if let Some((&position, slot)) = position.zip(record.role.slot()) {
            let earlier = equipment[position].slots[slot as usize].replace(record);
            earlier.inspect(|earlier| leave_out(earlier, " replaced by a later record"));
        } else if is_supported(&record.model) {
            has_unmatched |= !is_idle;
            leave_out(record, if is_idle { " out of service" } else { " of no generator in the case" });
        } else {
            leave_out(record, "");
        }
    }
    if has_unmatched && equipment.iter().all(|own| own.slots.iter().all(Option::is_none)) {
        return Err(Error::input("no machine or governor of the dynamic data belongs to a generator of the case")
            .help("give the .dyr file that was made for this case"));
    }
    for own in &equipment {
        let has_rotor = own.get(Slot::Source).is_some_and(|source| source.role == ModelRole::Synchronous);
        for record in own.slots.iter().flatten() {
            if !is_supported(&record.model) {
                leave_out(record, "");
            } else if record.role == ModelRole::Governor && !has_rotor {
                leave_out(record, " of no synchronous machine");
            }
        }
    }
    for position in 0..equipment.len() {
        let governor = equipment[position].get(Slot::Governor).filter(|_| equipment[position].partner.is_none());
        let second = governor.and_then(DynamicRecord::second_generator).and_then(|second| positions.get(&second));
        if let Some(&second) = second.filter(|&&second| second != position) {
            equipment[position].partner = Some((second, false));
            equipment[second].partner = Some((position, true));
            equipment[second].slots[Slot::Governor as usize] = governor;
        }
    }
    Ok(equipment)
}
