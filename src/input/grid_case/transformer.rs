//! The transformers of a RAW file. One with three windings becomes a star of three branches.

use super::case::{Case, CaseBranch, CaseBus, count};
use super::fields::{Fields, PsseLines};
use crate::error::Result;

/// A minus sign only marks the metered end.
pub fn bus_at(case: &Case, record: &Fields, index: usize) -> Result<Option<usize>> {
    case.bus(record.whole(index, "the bus number", None)?.abs(), |message| record.error(index, message))
}

struct Winding {
    bus: Option<usize>,
    /// Per unit of its bus's base voltage.
    ratio: f64,
    shift: f64,
}

/// Takes the `first` line of its record, and the others from `lines`.
pub fn add(case: &mut Case, first: Fields, lines: &mut PsseLines) -> Result<()> {
    let first = first.numeric_but_for(|index| [3, 10].contains(&index) || index >= 12)?;
    let has_three = first.whole(2, "K", Some(0))? != 0;
    let (ratio_code, impedance_code) = (first.code(4, "CW", [1, 3])?, first.code(5, "CZ", [1, 3])?);
    let status = first.code(11, "STAT", [0, 4])?;
    let mut next = || lines.next_fields()?.ok_or_else(|| lines.cut_off("a transformer"))?.numeric_but_for(|_| false);
    let pairs = next()?;
    let mut winding = |index| Winding::read(case, bus_at(case, &first, index)?, &next()?, ratio_code);
    let windings = (0..if has_three { 3 } else { 2 }).map(&mut winding).collect::<Result<Vec<_>>>()?;
    let pair = |pair: usize| impedance(&pairs, 3 * pair, impedance_code, case.base_power);
    if let [near, far] = &windings[..] {
        let [resistance, reactance] = pair(0)?;
        let branch = CaseBranch {
            ratios: [near.ratio, far.ratio],
            shift: near.shift,
            ..CaseBranch::line(resistance, reactance)
        };
        case.add_branch([near.bus, far.bus], status != 0, branch);
        return Ok(());
    }
    let between = [pair(0)?, pair(1)?, pair(2)?];
    if status == 0 {
        count(&mut case.omissions.out_of_service, "branches");
        return Ok(());
    }
    let (voltage, angle) = (pairs.number(9, "VMSTAR", Some(1.0))?, pairs.number(10, "ANSTAR", Some(0.0))?);
    let star = case.buses.len();
    case.buses.push(CaseBus { number: 0, name: String::new(), area: 0, base_kv: 0.0, voltage, angle, load: 0.0 });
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
    /// By its `code`, WINDV is per unit of the bus's base, in kV, or per unit of NOMV.
    fn read(case: &Case, bus: Option<usize>, record: &Fields, code: i64) -> Result<Self> {
        let (voltage, nominal) = (record.number(0, "WINDV", Some(0.0))?, record.number(1, "NOMV", Some(0.0))?);
        let given = |kv: f64| Some(kv).filter(|&kv| kv > 0.0);
        let base = bus.and_then(|bus| given(case.buses[bus].base_kv)).or(given(nominal));
        let ratio = match (code, given(voltage)) {
            (2, voltage) => voltage.zip(base).map_or(1.0, |(voltage, base)| voltage / base),
            (3, voltage) => {
                voltage.unwrap_or(1.0) * given(nominal).zip(base).map_or(1.0, |(nominal, base)| nominal / base)
            }
            (_, voltage) => voltage.unwrap_or(1.0),
        };
        Ok(Self { bus, ratio, shift: record.number(2, "ANG", Some(0.0))? })
    }
}

/// R and X on the system's base. By their `code` they are given on that base, on the pair's own, or as a loss in
/// watts and |Z|.
fn impedance(record: &Fields, first: usize, code: i64, system_base: f64) -> Result<[f64; 2]> {
    let (mut resistance, mut reactance) = (record.number(first, "R", Some(0.0))?, record.number(first + 1, "X", None)?);
    let base = if code == 1 { system_base } else { record.number(first + 2, "SBASE", Some(system_base))? };
    if base <= 0.0 {
        return Err(record.error(first + 2, "a winding's SBASE must be above zero"));
    }
    if code == 3 {
        resistance /= 1e6 * base;
        reactance = (reactance.powi(2) - resistance.powi(2)).max(0.0).sqrt();
    }
    Ok([resistance, reactance].map(|part| part * system_base / base))
}
