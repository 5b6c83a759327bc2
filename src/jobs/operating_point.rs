//! Shows where an AC network rests.

use crate::model::{Role, Scenario};
use crate::output::format::figure;
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Keyed;
use crate::output::table::Table;

/// The page's table has at most so many inverters. The summary has all.
const MOST_ROWS: usize = 40;
const COLUMNS: [(Role, &str); 5] = [
    (Role::Frequency, "Δf (Hz)"),
    (Role::Voltage, "Voltage (V)"),
    (Role::Generation, "P (W)"),
    (Role::ReactivePower, "Q (var)"),
    (Role::BusVoltage, "Bus voltage (V)"),
];

/// Adds a table of the plant's `state`, and returns the same figures for the summary.
pub fn show_operating_point(
    scenario: &Scenario,
    state: &[f64],
    note: &str,
    outcome: &mut Outcome,
) -> Keyed<Keyed<f64>> {
    let mut table = Table::new(1, ["Inverter"].into_iter().chain(COLUMNS.map(|column| column.1)));
    let mut summary = Vec::new();
    for (agent, name) in scenario.structure.names.all().iter().enumerate() {
        let entries = COLUMNS.iter().filter_map(|&(role, _)| scenario.signal(agent, role));
        let values = Vec::from_iter(
            entries.map(|entry| (scenario.own_name(entry), state[entry] + scenario.plant.operating_point()[entry])),
        );
        // A restored frequency is off only by round-off.
        let shown = values.iter().map(|(_, value)| figure((1e6 * value).round() / 1e6 + 0.0));
        table.push([name.clone()].into_iter().chain(shown));
        summary.push((name.clone(), values.into_iter().collect()));
    }
    table.rows.truncate(MOST_ROWS);
    outcome.page.sections.push(Section { tables: vec![table], printed: true, ..Section::new("Operating point", note) });
    Keyed(summary)
}
