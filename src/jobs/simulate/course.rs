//! The section of a report that shows a test over time.

use super::opening::shade_faults;
use super::quality::{Quality, Tally};
use super::recorder::{CHARTED, Recording, ace_entry, mean_frequency_entry};
use super::trials::Trials;
use crate::model::{Frequency, Signals, TIE_FLOW};
use crate::numeric::sort_by;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{rough, with_interval};
use crate::output::page::Section;
use crate::output::table::Table;

/// How many microgrids the table shows. Like those in the charts, they have the largest deviations.
const TABULATED: usize = 12;

pub fn course_section(trials: &Trials) -> Section {
    let twin = if trials.twin.is_some() { " Thin dashed lines are the same loads without the fault." } else { "" };
    let note = format!("This is {}.{twin}", trials.first_rollout());
    let mut section = Section::new("Frequency, tie flow and control", note);
    let frequencies = &trials.scenario.signals.frequencies;
    if frequencies.len() > CHARTED {
        section.notes.push("Only the microgrids with the largest deviations are shown. summary.json has all.".into());
    }
    let worst = Vec::from_iter(trials.worst(CHARTED).into_iter().map(|place| &frequencies[place]));
    if let Some(Frequency { scale, .. }) = worst.first() {
        let signals = Vec::from_iter(worst.iter().map(|frequency| (&*frequency.name, frequency.state)));
        section.charts.push(chart(trials, "Frequency", "frequency deviation (mHz)", 1e3 * scale, &signals));
    }
    if trials.scenario.has_microgrids() {
        section.charts.extend(microgrid_charts(trials));
    } else {
        section.heading =
            if trials.scenario.linear_model().is_some() { "States and inputs" } else { "Outputs and inputs" }.into();
        section.charts.extend(plant_charts(trials));
    }
    if frequencies.is_empty() {
        return section;
    }
    if trials.test.rollouts > 1 {
        section.notes.push("The table has the mean over all rollouts, its 95 % interval, and the worst case.".into());
    }
    section.tables.push(quality_table(trials));
    section
}

fn plant_charts(trials: &Trials) -> [Chart; 2] {
    let Signals { states, inputs, labels, .. } = &trials.scenario.signals;
    let (title, unit) = match trials.scenario.linear_model() {
        Some(_) => ("States", "in the plant's own units"),
        None => ("Outputs", "deviation, in the plant's own units"),
    };
    [(title, 0..*states), ("Inputs", *states..states + inputs)].map(|(title, entries)| {
        let title = if entries.len() > CHARTED { format!("{title}, the first {CHARTED}") } else { title.into() };
        let signals: Vec<_> = entries.take(CHARTED).map(|entry| (labels[entry].as_str(), entry)).collect();
        chart(trials, &title, unit, 1.0, &signals)
    })
}

fn microgrid_charts(trials: &Trials) -> Vec<Chart> {
    let structure = &trials.scenario.structure;
    let (scenario, worst) = (&trials.scenario, trials.worst(CHARTED));
    let unit = scenario.power_unit().symbol();
    let of_worst = |title: &str, quantity: &str, entry: &dyn Fn(usize) -> usize| {
        let signals = Vec::from_iter(worst.iter().map(|&agent| (structure.name(agent), entry(agent))));
        chart(trials, title, &format!("{quantity} ({unit})"), 1.0, &signals)
    };
    let mut charts = vec![
        of_worst("Tie flow", "export", &|agent| structure.subsystems[agent].states[TIE_FLOW]),
        of_worst("Control signal", "AGC signal", &|agent| {
            scenario.signals.states + structure.subsystems[agent].inputs[0]
        }),
        of_worst("Area control error", "ACE", &|agent| ace_entry(scenario, agent)),
    ];
    charts.extend(power_chart(trials));
    if structure.subsystems.len() > 1 {
        let mean = [("weighted by inertia", mean_frequency_entry(&trials.scenario))];
        charts.push(chart(trials, "Mean frequency", "frequency deviation (mHz)", 1e3, &mean));
    }
    if structure.subsystems.len() > TABULATED {
        charts.push(distribution(trials, "Peak frequency deviation", "mHz", |quality| 1e3 * quality.peak_frequency));
        charts.push(distribution(trials, "Peak tie flow", unit, |quality| quality.peak_tie_flow));
    }
    charts
}

fn chart(trials: &Trials, title: &str, unit: &str, scale: f64, signals: &[(&str, usize)]) -> Chart {
    let mut chart = Chart::new(title, "time (s)", unit);
    let outline = |recording: &Recording, entry: usize| -> Vec<_> {
        recording.outline(entry).iter().map(|&(time, value)| (time, scale * value)).collect()
    };
    for (colour, &(name, entry)) in signals.iter().enumerate() {
        if let Some(twin) = &trials.twin {
            chart.draw("", colour, Stroke::Dashed, outline(twin, entry));
        }
        chart.draw(name, colour, Stroke::Solid, outline(&trials.recording, entry));
    }
    shade_faults(&mut chart, trials);
    chart
}

fn power_chart(trials: &Trials) -> Option<Chart> {
    let microgrids = trials.scenario.microgrids().filter(|microgrids| microgrids.units() > 0)?;
    let mut powers = Vec::new();
    for (area, owner) in microgrids.areas.iter().zip(trials.scenario.structure.names.all()) {
        let units = area.profile.units().iter().zip(&area.units).take(CHARTED - powers.len());
        powers.extend(units.map(|(unit, place)| (format!("{owner}.{}", unit.name), place.states[0])));
    }
    let title = if microgrids.units() > CHARTED { format!("Units, the first {CHARTED}") } else { "Units".into() };
    let signals: Vec<_> = powers.iter().map(|(name, state)| (name.as_str(), *state)).collect();
    Some(chart(trials, &title, &format!("power ({})", microgrids.power_unit.symbol()), 1.0, &signals))
}

fn distribution(trials: &Trials, title: &str, unit: &str, read: fn(&Quality) -> f64) -> Chart {
    let mut values: Vec<f64> = trials.recording.simulated.quality.first.iter().map(read).collect();
    sort_by(&mut values, f64::total_cmp);
    let mut chart = Chart::new(format!("{title}, over all microgrids"), "share of microgrids below (%)", unit);
    chart.draw(
        "",
        0,
        Stroke::Solid,
        (0..=200).map(|step| (step as f64 / 2.0, values[step * (values.len() - 1) / 200])),
    );
    chart
}

fn quality_table(trials: &Trials) -> Table {
    type Read = fn(&Quality<Tally>) -> Tally;
    let settling = format!("Within ±{} mHz from (s)", rough(1e3 * trials.band));
    let tie_flow = format!("Peak tie flow ({})", trials.scenario.power_unit().symbol());
    let columns: [(&str, f64, Read); 9] = [
        ("Nadir (mHz)", 1e3, |quality| quality.nadir),
        ("at (s)", 1.0, |quality| quality.nadir_time),
        ("Overshoot (mHz)", 1e3, |quality| quality.overshoot),
        ("Rate of change (mHz/s)", 1e3, |quality| quality.rocof),
        ("RMS (mHz)", 1e3, |quality| quality.rms),
        ("ITAE (Hz·s²)", 1.0, |quality| quality.errors.itae),
        (&settling, 1.0, |quality| quality.settling_time),
        ("Outside ±50 mHz (s)", 1.0, |quality| quality.time_outside_50_mhz),
        (&tie_flow, 1.0, |quality| quality.peak_tie_flow),
    ];
    // A general plant has no tie flow, which is the last.
    let (place, columns) =
        if trials.scenario.has_microgrids() { ("Microgrid", &columns[..]) } else { ("Frequency of", &columns[..8]) };
    let mut table = Table::new(1, [place].into_iter().chain(columns.iter().map(|column| column.0)));
    for agent in trials.worst(TABULATED) {
        let name = &trials.scenario.signals.frequencies[agent].name;
        let mut add_row = |label: String, pick: fn(Tally) -> [f64; 2]| {
            let cell = |(heading, scale, read): (&str, f64, Read)| match pick(read(
                &trials.recording.simulated.quality.tallies[agent],
            ))
            .map(|value| scale * value)
            {
                [value, _] if value.is_nan() && heading == settling => "not settled".into(),
                [value, interval] if interval > 1e-9 * value.abs() => with_interval(value, interval),
                [value, _] => rough(value),
            };
            table.push([label].into_iter().chain(columns.iter().copied().map(cell)));
        };
        add_row(name.into(), |tally| [tally.estimate.mean(), tally.estimate.interval()]);
        if trials.test.rollouts > 1 {
            add_row(format!("{name}, at worst"), |tally| [tally.worst, 0.0]);
        }
    }
    table
}
