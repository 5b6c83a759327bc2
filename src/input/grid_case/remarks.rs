//! What a user must know about an import: what was left out, and what was guessed.

use std::collections::{BTreeSet, HashSet};

use super::case::{Case, Counts, Guess};
use super::governor::Governor;
use super::machines::{Fleet, INFINITE_BUS_INERTIA, Machine, TYPICAL_DAMPING, TYPICAL_INERTIA, TYPICAL_REACTANCE};
use super::response::{SHORT_LAG, TYPICAL_DROOP, TYPICAL_LAGS, TYPICAL_REHEAT_SHARE};
use super::transmission::Transmission;

/// A list names at most this many generators.
const MOST_NAMED: usize = 12;

/// How much of a network rests on its data.
pub struct Provenance {
    pub sentence: String,
    /// The largest share that is guessed: of the inertia, of the governors' response, or of the power.
    pub guessed: f64,
}

impl Provenance {
    pub fn of(fleet: &Fleet) -> Self {
        let all = || fleet.machines.iter().chain(&fleet.followers);
        let share = |figure: fn(&Machine) -> f64, guesses: &[Guess]| {
            let guessed = all().filter(|machine| machine.guesses.iter().any(|guess| guesses.contains(guess)));
            let total: f64 = all().map(figure).sum();
            (total > 0.0).then(|| guessed.map(figure).sum::<f64>() / total)
        };
        // An infinite bus is left out of the total, since its inertia would hide every guess.
        let energy =
            |machine: &Machine| if machine.guesses.contains(&Guess::InfiniteBus) { 0.0 } else { machine.energy() };
        let inertia = share(energy, &[Guess::TypicalMachine]).unwrap_or(0.0);
        let stiffness = |machine: &Machine| machine.governor.as_ref().map_or(0.0, Governor::stiffness);
        let response = share(stiffness, &[Guess::TypicalGovernor, Guess::Isochronous]);
        let unknown = share(|machine| machine.output.abs(), &[Guess::NoRecord, Guess::UnreadInverter]).unwrap_or(0.0);

        let mut sentence = format!("Read from the data: {} of the inertia", percent(1.0 - inertia));
        sentence += &response.map_or("; it has no governor.".into(), |response| {
            format!(" and {} of the governors' response.", percent(1.0 - response))
        });
        let guessed = inertia.max(response.unwrap_or(0.0));
        if guessed > 0.0 {
            sentence += " The rest is guessed from typical values.";
        }
        if unknown > 0.0 {
            sentence +=
                &format!(" Generators with {} of the power have no model, and hold their power.", percent(unknown));
        }
        Self { sentence, guessed: guessed.max(unknown) }
    }
}

/// A share shows as 0 % or 100 % only if it is exactly that.
fn percent(share: f64) -> String {
    let is_part = share > 0.0 && share < 1.0;
    format!("{:.0} %", if is_part { (100.0 * share).clamp(1.0, 99.0) } else { (100.0 * share).abs() })
}

/// A label such as `7`, or `7 (2)` for the generator at bus 7 with the identifier 2.
fn label(case: &Case, machine: &Machine) -> String {
    let bus = case.buses[machine.bus].number;
    if machine.id == "1" { bus.to_string() } else { format!("{bus} ({})", machine.id) }
}

/// A phrase such as `the generators at buses 1, 4 (2)`.
pub fn generators<'a>(case: &Case, machines: impl Iterator<Item = &'a Machine>, most: usize) -> String {
    let labels: Vec<String> = machines.map(|machine| label(case, machine)).collect();
    match labels.len() {
        1 => format!("the generator at bus {}", labels[0]),
        count if count <= most => format!("the generators at buses {}", labels.join(", ")),
        count => format!("the generators at buses {} and {} more", labels[..most].join(", "), count - most),
    }
}

fn listed(heading: &str, counts: &Counts) -> Option<String> {
    let items: Vec<String> = counts.iter().map(|(what, count)| format!("{what} × {count}")).collect();
    (!items.is_empty()).then(|| format!("{heading}: {}", items.join(", ")))
}

/// Each remark is a sentence without its first capital and its full stop.
pub fn remarks(case: &Case, fleet: &Fleet, transmission: &Transmission) -> Vec<String> {
    let all = || fleet.machines.iter().chain(&fleet.followers);
    let which = |is_meant: &dyn Fn(&Machine) -> bool| match all().filter(|machine| is_meant(machine)).count() {
        0 => None,
        count if count == all().count() => Some("every generator".into()),
        _ => Some(generators(case, all().filter(|machine| is_meant(machine)), MOST_NAMED)),
    };
    let islands = |is_meant: &dyn Fn(&Machine) -> bool| -> HashSet<usize> {
        all().filter(|machine| is_meant(machine)).map(|machine| transmission.island(machine.bus)).collect()
    };
    let (with_inertia, with_stiffness) =
        (islands(&|machine| machine.inertia > 0.0), islands(&|machine| machine.stiffness() > 0.0));
    let unsupplied = (0..case.buses.len()).filter(|&bus| !with_inertia.contains(&transmission.island(bus))).count();
    let unsolved = case.branches.len() - transmission.solved_branches;
    let guesses: BTreeSet<Guess> = all().flat_map(|machine| &machine.guesses).copied().collect();
    let guessed = |guess| {
        let mut said = sentence(guess, &which(&|machine| machine.guesses.contains(&guess))?);
        if guess == Guess::UnstableGovernor {
            let governors =
                all().filter(|machine| machine.guesses.contains(&guess)).flat_map(|machine| &machine.governor);
            said += &format!(
                " in {}",
                Vec::from_iter(governors.take(MOST_NAMED).map(|governor| &*governor.origin)).join("; ")
            );
        }
        Some(said)
    };
    let remarks = [
        listed("records left out", &case.omissions.records),
        listed("left out as out of service", &case.omissions.out_of_service),
        listed("left out as not modelled", &case.omissions.not_modelled),
        (unsupplied > 0).then(|| format!("left out as no generator reaches them: buses × {unsupplied}")),
        (with_inertia.len() > 1).then(|| format!("the case falls into {} islands", with_inertia.len())),
        which(&|machine| machine.inertia > 0.0 && !with_stiffness.contains(&transmission.island(machine.bus)))
            .map(|which| format!("without AGC the frequency of {which} drifts, since no governor or damping holds it")),
        (unsolved > 0).then(|| {
            format!(
                "{unsolved} of {} branches are taken without load and losses, since the stored voltages there are no sound solution",
                case.branches.len()
            )
        }),
    ];
    case.remarks.iter().cloned().chain(remarks.into_iter().chain(guesses.into_iter().map(guessed)).flatten()).collect()
}

fn sentence(guess: Guess, which: &str) -> String {
    let [governor, turbine, reheater] = TYPICAL_LAGS;
    match guess {
        Guess::NoRecord => format!("the dynamic data has no machine for {which}, whose power is held, with no inertia"),
        Guess::UnreadInverter => {
            format!("the model of the grid-forming inverter is not read for {which}, whose power is held")
        }
        Guess::BaseLoad => format!("BASLOD = 2 means base load, so no governor is given to {which}"),
        Guess::OneSidedDroop => {
            format!("the droop for a low frequency is used both ways for {which}, whose Ddn differs")
        }
        Guess::DeadBand => format!(
            "a dead band is kept for {which}; exact analysis ignores it, and with `limits = false` so do simulations"
        ),
        Guess::TypicalMachine => format!(
            "for lack of machine data, typical values are used for {which}: H = {TYPICAL_INERTIA} s, D = {TYPICAL_DAMPING} \
                 and x'd = {TYPICAL_REACTANCE}, on a base near its most output"
        ),
        Guess::TypicalGovernor => format!(
            "for lack of governor data, a typical reheat unit is used for {which}: a droop of {TYPICAL_DROOP}, lags of \
                 {governor}, {turbine} and {reheater} s, and {TYPICAL_REHEAT_SHARE} of the power before the reheater"
        ),
        Guess::TypicalReactance => {
            format!("for lack of a ZX, a typical x'd of {TYPICAL_REACTANCE} is used for {which}")
        }
        Guess::InfiniteBus => format!("H = 0 is an infinite bus, so {INFINITE_BUS_INERTIA} s is used for {which}"),
        Guess::NoPower => format!("with a most output of 0, no governor is given to {which}"),
        Guess::NegativeDamping => format!("no microgrid's damping goes below 0, though it is negative for {which}"),
        Guess::Isochronous => {
            format!("in place of an isochronous governor, a typical droop of {TYPICAL_DROOP} is used for {which}")
        }
        Guess::ShortLag => format!("a lag of {SHORT_LAG} s is added for {which}, whose power would follow with none"),
        Guess::IdleShaft => format!(
            "the second shaft of IEEEG1 has no generator in service, so its share of the power is left out for {which}"
        ),
        Guess::PowerController => {
            format!("Kimw is left out for {which}, so GGOV1 does not slowly return its power to the set point")
        }
        Guess::Blocked => format!("IBLOCK holds the valve of WSIEG1 where it is, so no governor is given to {which}"),
        Guess::BlockedDownward => format!("IBLOCK is left out, though it would let {which} give no less power"),
        Guess::UnstableGovernor => format!(
            "the governor of {which} is unstable by itself, so the network runs away under any controller; check its gains"
        ),
        Guess::AtLimit => {
            format!("the governors' limits are left out, though they would let {which} give no more power")
        }
    }
}
