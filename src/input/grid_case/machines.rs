//! Each generator with its dynamic data, or with typical values where there is none.

use std::collections::HashMap;

use super::case::{Case, CaseGenerator, Tallies, count};
use super::dyr::DynamicRecord;
use super::governors::{Governor, Shaft};
use super::guess::Guess;
use crate::error::{Error, Result};

/// H in seconds, then D and x′d per unit. D stands for the load, which falls with the frequency.
pub const TYPICAL_INERTIA: f64 = 5.0;
pub const TYPICAL_DAMPING: f64 = 1.0;
pub const TYPICAL_REACTANCE: f64 = 0.3;
/// Stands in for the infinite one that GENCLS means by H = 0.
pub const BOUNDLESS_INERTIA: f64 = 10_000.0;
/// PSS/E writes this for a figure that has no bound.
const UNBOUNDED: f64 = 9999.0;

/// Parts of the names of other models: of governors, and of sources behind a converter.
const GOVERNORS: [&str; 17] = [
    "GOV", "H6E", "CRCMGV", "IVOGO", "TWDM", "UHRSG", "UGGV", "IEEEG", "IEESG", "GAST", "HYG", "WSIEG", "WSHY",
    "WPIDHY", "URGS", "URCSCT", "TURCZT",
];
const CONVERTERS: [&str; 11] =
    ["REGC", "REGFM", "WT3G", "WT4G", "PVGU", "PVD1", "DERA", "CBEST", "CSVGN", "CSTAT", "GEWTG"];

pub struct Machine {
    pub bus: usize,
    pub id: String,
    /// In MVA. The next three are on this base.
    pub base_power: f64,
    pub inertia: f64,
    pub damping: f64,
    /// Between its inner voltage and its bus.
    pub reactance: f64,
    /// Where those come from. `None` if they are typical.
    pub origin: Option<String>,
    pub governor: Option<Governor>,
    /// Its governor's too.
    pub guesses: Vec<Guess>,
}

/// The records of one generator.
#[derive(Default, Clone)]
struct Equipment<'a> {
    machine: Option<&'a DynamicRecord<'a>>,
    governor: Option<&'a DynamicRecord<'a>>,
    has_other_governor: bool,
    is_converter: bool,
    /// The generator on the other shaft of its turbine, and whether that has the first.
    partner: Option<(usize, bool)>,
}

impl Machine {
    /// Its kinetic energy, in MW·s.
    pub fn energy(&self) -> f64 {
        self.inertia * self.base_power
    }

    /// In MW for each per unit of frequency.
    pub fn drag(&self) -> f64 {
        self.damping * self.base_power
            + self.governor.as_ref().map_or(0.0, |governor| governor.damping * governor.base_power)
    }

    /// The same, with what its governor gives in the end.
    pub fn stiffness(&self) -> f64 {
        self.drag() + self.governor.as_ref().map_or(0.0, |governor| governor.gain * governor.base_power)
    }
}

/// Adds what it does not use to the case's omissions.
pub fn machines(case: &mut Case, records: &[DynamicRecord]) -> Result<Vec<Machine>> {
    let mut left_out = Tallies::new();
    let equipment = assign(case, records, &mut left_out)?;
    case.omissions.records = left_out;
    let mut machines = Vec::new();
    for (generator, own) in case.generators.iter().zip(&equipment) {
        if (own.is_converter || generator.is_converter) && own.machine.is_none() {
            count(&mut case.omissions.not_modelled, "generators behind a converter");
            continue;
        }
        let mut machine = machine(generator, own.machine, case.base_power)?;
        let partner = own.partner.map(|(partner, _)| &case.generators[partner]);
        let shaft = Shaft {
            base_power: machine.base_power + partner.map_or(0.0, |partner| partner.base_power.max(0.0)),
            output: generator.output + partner.map_or(0.0, |partner| partner.output),
            inertia: machine.inertia,
            damping: machine.damping,
            stages: own.partner.map_or([true; 2], |(_, is_second)| [!is_second, is_second]),
        };
        machine.governor = match own.governor {
            Some(record) => Governor::read(record, &shaft)?,
            None => (own.machine.is_none() && has_power(generator) || own.has_other_governor)
                .then(|| Governor::typical(machine.base_power)),
        };
        machine.guesses.extend(machine.governor.iter().flat_map(|governor| &governor.guesses));
        machine.guesses.extend(Guess::those_that_hold([
            (Guess::NoPower, machine.origin.is_none() && machine.governor.is_none()),
            (Guess::NegativeDamping, machine.drag() < 0.0),
            (
                Guess::BothShafts,
                partner.is_none() && own.governor.is_some_and(|record| record.second_generator().is_some()),
            ),
        ]));
        machines.push(machine);
    }
    if machines.is_empty() {
        return Err(
            Error::input("the case has no synchronous generator in service").help("check the generators' status")
        );
    }
    Ok(machines)
}

/// As in PSS/E, a later record replaces an earlier one of its kind.
fn assign<'a>(case: &Case, records: &'a [DynamicRecord], left_out: &mut Tallies) -> Result<Vec<Equipment<'a>>> {
    let key = |generator: &CaseGenerator| (case.buses[generator.bus].number, generator.id.clone());
    let positions: HashMap<_, usize> = case.generators.iter().map(key).zip(0..).collect();
    let mut equipment = vec![Equipment::default(); case.generators.len()];
    let (mut strays, mut fitting) = (0, 0);
    for record in records {
        let position = record.generator.as_ref().and_then(|generator| positions.get(generator)).copied();
        let is_idle = record.generator.as_ref().is_some_and(|generator| case.idle_generators.contains(generator));
        match (position, record.is_known()) {
            (Some(position), true) => {
                let own = &mut equipment[position];
                let slot = if record.model.starts_with("GEN") { &mut own.machine } else { &mut own.governor };
                slot.replace(record)
                    .inspect(|earlier| count(left_out, &format!("{} replaced by a later record", earlier.model)));
                if let Some(&second) = record
                    .second_generator()
                    .and_then(|second| positions.get(&second))
                    .filter(|&&second| second != position)
                {
                    own.partner = Some((second, false));
                    (equipment[second].governor, equipment[second].partner) = (Some(record), Some((position, true)));
                }
                fitting += 1;
            }
            (None, true) if is_idle => count(left_out, &format!("{} out of service", record.model)),
            (None, true) => {
                count(left_out, &format!("{} of no generator in the case", record.model));
                strays += 1;
            }
            (_, false) => {
                count(left_out, &record.model);
                if let Some(own) = position.map(|position| &mut equipment[position]) {
                    own.has_other_governor |= GOVERNORS.iter().any(|part| record.model.contains(part));
                    own.is_converter |= CONVERTERS.iter().any(|part| record.model.starts_with(part));
                }
            }
        }
    }
    if strays > 0 && fitting == 0 {
        return Err(Error::input("no machine or governor of the dynamic data belongs to a generator of the case")
            .help("give the .dyr file that was made for this case"));
    }
    Ok(equipment)
}

fn machine(generator: &CaseGenerator, record: Option<&DynamicRecord>, system_base: f64) -> Result<Machine> {
    let step_up = generator.step_up_reactance.max(0.0);
    let typical = Machine {
        bus: generator.bus,
        id: generator.id.clone(),
        base_power: likely_rating(generator, system_base),
        inertia: TYPICAL_INERTIA,
        damping: TYPICAL_DAMPING,
        reactance: TYPICAL_REACTANCE + step_up,
        origin: None,
        governor: None,
        guesses: vec![Guess::TypicalMachine],
    };
    let Some(record) = record else { return Ok(typical) };
    let (mut origin, mut guesses) = (format!("{}, {}", record.model, record.origin), Vec::new());
    let (inertia, reactance) = if record.model == "GENCLS" {
        let inertia = Some(record.not_negative("H")?).filter(|&inertia| inertia > 0.0);
        let reactance = Some(generator.source_reactance).filter(|&reactance| reactance > 0.0 && reactance < UNBOUNDED);
        guesses = Guess::those_that_hold([
            (Guess::InfiniteBus, inertia.is_none()),
            (Guess::TypicalReactance, reactance.is_none()),
        ]);
        origin += if reactance.is_none() { "; x'd is typical" } else { "; x'd is the case's ZX" };
        (inertia.unwrap_or(BOUNDLESS_INERTIA), reactance.unwrap_or(TYPICAL_REACTANCE))
    } else {
        (record.positive("H")?, record.positive("X'd")?)
    };
    Ok(Machine {
        base_power: if generator.base_power > 0.0 { generator.base_power } else { system_base },
        inertia,
        damping: record.figure("D")?,
        reactance: reactance + step_up,
        origin: Some(origin),
        guesses,
        ..typical
    })
}

/// A synchronous condenser has not.
fn has_power(generator: &CaseGenerator) -> bool {
    generator.most_output > 0.0 || generator.output > 0.0
}

/// Without dynamic data, a generator's own base is often only the system's, or some other filler.
fn likely_rating(generator: &CaseGenerator, system_base: f64) -> f64 {
    let most_output = if generator.most_output < UNBOUNDED { generator.most_output } else { generator.base_power };
    let (own_base, power) = (generator.base_power, most_output.max(generator.output.abs()));
    match power > 0.0 {
        true if own_base != system_base && (power..2.0 * power).contains(&own_base) => own_base,
        true => power,
        false => system_base,
    }
}
