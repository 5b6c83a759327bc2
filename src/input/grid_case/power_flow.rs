//! Adds the records of a PSS/E power flow to a case. A `.raw` and a `.rawx` file differ only in how the records are
//! written.

use super::case::{Case, CaseBranch, CaseBus, CaseGenerator, count};
use super::fields::NamedFields;
use crate::error::Result;

/// The default reactance of a switch, per unit.
const SWITCH_REACTANCE: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
pub enum RecordKind {
    Bus,
    Load,
    Shunt,
    Generator,
    Branch,
    Switch,
    Transformer,
    Area,
    /// The equipment bears on the frequency, but is left out.
    NotModelled,
    Irrelevant,
}

/// A case with the header's base and frequency, and no equipment yet.
pub fn empty_case(header: &NamedFields) -> Result<Case> {
    let base_power = header.number("SBASE", Some(100.0))?;
    if base_power <= 0.0 {
        return Err(header.error("SBASE", "SBASE must be above zero"));
    }
    let mut case = Case::new(base_power, Some(header.or_zero("BASFRQ")?).filter(|&frequency| frequency > 0.0));
    if header.whole("IC", Some(0))? != 0 {
        case.remarks.push("its IC marks this file as a change to another case, but it is read as a whole case".into());
    }
    Ok(case)
}

/// `section` is the name by which the user knows this kind of record.
pub fn add(case: &mut Case, kind: RecordKind, section: &str, record: &NamedFields) -> Result<()> {
    match kind {
        RecordKind::Bus => add_bus(case, record)?,
        RecordKind::Load => add_load(case, record)?,
        RecordKind::Shunt => add_shunt(case, record)?,
        RecordKind::Generator => add_generator(case, record)?,
        RecordKind::Branch => add_branch(case, record, None)?,
        RecordKind::Switch => add_branch(case, record, Some(SWITCH_REACTANCE))?,
        RecordKind::Transformer => add_transformer(case, record)?,
        RecordKind::Area => _ = case.area_names.insert(record.whole("IAREA", None)?, record.text("ARNAME").into()),
        RecordKind::NotModelled => count(&mut case.omissions.not_modelled, &format!("lines of {section} data")),
        RecordKind::Irrelevant => {}
    }
    Ok(())
}

/// Old versions give the bus's load and shunt in the bus's own record.
fn add_bus(case: &mut Case, record: &NamedFields) -> Result<()> {
    let (voltage, kind) = (record.number("VM", Some(1.0))?, record.code("IDE", [1, 4])?);
    let bus = CaseBus {
        number: record.whole("IBUS", None)?.abs(),
        name: record.text("NAME").into(),
        base_kv: record.or_zero("BASKV")?,
        area: record.whole("AREA", Some(1))?,
        voltage,
        angle: record.or_zero("VA")?,
        load: record.or_zero("PL")? + record.or_zero("GL")? * voltage.powi(2),
        is_load_bus: kind == 1 && !record.text("IDE").is_empty(),
    };
    case.add_bus(bus, kind != 4).ok_or_else(|| record.error("IBUS", "this bus is listed twice"))
}

fn add_load(case: &mut Case, record: &NamedFields) -> Result<()> {
    let is_in_service = record.code("STAT", [0, 1])? == 1;
    let Some(bus) = bus_at(case, record, "IBUS")?.filter(|_| is_in_service) else {
        count(&mut case.omissions.out_of_service, "loads");
        return Ok(());
    };
    let bus = &mut case.buses[bus];
    bus.load +=
        record.or_zero("PL")? + record.or_zero("IP")? * bus.voltage + record.or_zero("YP")? * bus.voltage.powi(2);
    if record.or_zero("DGENM")? != 0.0 {
        bus.load -= record.or_zero("DGENP")?;
    }
    Ok(())
}

fn add_shunt(case: &mut Case, record: &NamedFields) -> Result<()> {
    if let (Some(bus), 1) = (bus_at(case, record, "IBUS")?, record.code("STAT", [0, 1])?) {
        let bus = &mut case.buses[bus];
        bus.load += record.or_zero("GL")? * bus.voltage.powi(2);
    }
    Ok(())
}

fn add_generator(case: &mut Case, record: &NamedFields) -> Result<()> {
    let base_load = record.whole("BASLOD", Some(0))?;
    let generator = CaseGenerator {
        bus: 0,
        id: record.identifier("MACHID"),
        output: record.or_zero("PG")?,
        base_power: record.number("MBASE", Some(case.base_power))?,
        source_reactance: record.number("ZX", Some(1.0))?,
        step_up_reactance: record.or_zero("XT")?,
        most_output: record.number("PT", Some(f64::INFINITY))?,
        is_converter: record.or_zero("WMOD")? != 0.0,
        may_rise: ![1, 2].contains(&base_load),
        may_fall: ![2, 3].contains(&base_load),
    };
    let (number, is_in_service) = (record.whole("IBUS", None)?.abs(), record.code("STAT", [0, 1])? == 1);
    let bus = bus_at(case, record, "IBUS")?.filter(|_| is_in_service);
    if case.generators.iter().any(|other| Some(other.bus) == bus && other.id == generator.id) {
        return Err(record.error("MACHID", "this generator is listed twice"));
    }
    case.add_generator(number, bus, generator);
    Ok(())
}

/// Adds a line or a switch. The oldest versions list their transformers as branches too.
fn add_branch(case: &mut Case, record: &NamedFields, default_reactance: Option<f64>) -> Result<()> {
    let line = CaseBranch::line(record.or_zero("RPU")?, record.number("XPU", default_reactance)?);
    let ratio = Some(record.or_zero("RATIO")?).filter(|&ratio| ratio > 0.0).unwrap_or(1.0);
    let branch = CaseBranch { ratios: [ratio, 1.0], shift: record.or_zero("ANGLE")?, ..line };
    let ends = [bus_at(case, record, "IBUS")?, bus_at(case, record, "JBUS")?];
    // The status 2 is a switch that is stuck closed.
    case.add_branch(ends, record.code("STAT", [0, 2])? != 0, branch);
    Ok(())
}

/// Finds the bus in the field `name`. A minus sign on its number only marks the metered end.
fn bus_at(case: &Case, record: &NamedFields, name: &str) -> Result<Option<usize>> {
    case.bus(record.whole(name, None)?.abs(), |message| record.error(name, message))
}

pub fn windings(record: &NamedFields) -> Result<usize> {
    Ok(if record.whole("KBUS", Some(0))? == 0 { 2 } else { 3 })
}

struct Winding {
    bus: Option<usize>,
    /// The turns ratio, per unit of the bus's base voltage.
    ratio: f64,
    shift: f64,
}

fn add_transformer(case: &mut Case, record: &NamedFields) -> Result<()> {
    let status = record.code("STAT", [0, 4])?;
    let windings =
        (0..windings(record)?).map(|index| Winding::read(case, record, index)).collect::<Result<Vec<_>>>()?;
    let pair = |pair| impedance(record, pair, case.base_power);
    if let [near, far] = &windings[..] {
        let [resistance, reactance] = pair("1_2")?;
        let branch = CaseBranch {
            ratios: [near.ratio, far.ratio],
            shift: near.shift,
            ..CaseBranch::line(resistance, reactance)
        };
        case.add_branch([near.bus, far.bus], status != 0, branch);
        return Ok(());
    }
    let between = [pair("1_2")?, pair("2_3")?, pair("3_1")?];
    if status == 0 {
        count(&mut case.omissions.out_of_service, "branches");
        return Ok(());
    }
    let (voltage, angle) = (record.number("VMSTAR", Some(1.0))?, record.or_zero("ANSTAR")?);
    let star = case.buses.len();
    case.buses.push(CaseBus { voltage, angle, ..CaseBus::default() });
    for (index, (winding, open_at)) in windings.iter().zip([4, 2, 3]).enumerate() {
        let arm = |part: usize| {
            (between[index][part] + between[(index + 2) % 3][part] - between[(index + 1) % 3][part]) / 2.0
        };
        let branch =
            CaseBranch { ratios: [winding.ratio, 1.0], shift: winding.shift, ..CaseBranch::line(arm(0), arm(1)) };
        case.add_branch([winding.bus, Some(star)], status != open_at, branch);
    }
    Ok(())
}

impl Winding {
    /// The code CW says whether WINDV is per unit of the bus's base, in kV, or per unit of NOMV.
    fn read(case: &Case, record: &NamedFields, index: usize) -> Result<Self> {
        let bus = bus_at(case, record, ["IBUS", "JBUS", "KBUS"][index])?;
        let own = |name: &str| record.or_zero(&format!("{name}{}", index + 1));
        let (voltage, nominal) = (own("WINDV")?, own("NOMV")?);
        let given = |kv: f64| Some(kv).filter(|&kv| kv > 0.0);
        let base = bus.and_then(|bus| given(case.buses[bus].base_kv)).or(given(nominal));
        let ratio = match (record.code("CW", [1, 3])?, given(voltage)) {
            (2, voltage) => voltage.zip(base).map_or(1.0, |(voltage, base)| voltage / base),
            (3, voltage) => {
                voltage.unwrap_or(1.0) * given(nominal).zip(base).map_or(1.0, |(nominal, base)| nominal / base)
            }
            (_, voltage) => voltage.unwrap_or(1.0),
        };
        Ok(Self { bus, ratio, shift: own("ANG")? })
    }
}

/// R and X of a `pair` of windings, on the system's base. The code CZ says whether they are given on that base, on the
/// pair's own, or as a loss in watts and |Z|.
fn impedance(record: &NamedFields, pair: &str, system_base: f64) -> Result<[f64; 2]> {
    let (code, base_name) = (record.code("CZ", [1, 3])?, format!("SBASE{pair}"));
    let mut resistance = record.or_zero(&format!("R{pair}"))?;
    let mut reactance = record.number(&format!("X{pair}"), None)?;
    let base = if code == 1 { system_base } else { record.number(&base_name, Some(system_base))? };
    if base <= 0.0 {
        return Err(record.error(&base_name, "a winding's SBASE must be above zero"));
    }
    if code == 3 {
        resistance /= 1e6 * base;
        reactance = (reactance.powi(2) - resistance.powi(2)).max(0.0).sqrt();
    }
    Ok([resistance, reactance].map(|part| part * system_base / base))
}
