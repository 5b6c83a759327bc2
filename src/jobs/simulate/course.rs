//! The section of a report that shows a test over time.

use super::quality::{Quality, Tally};
use super::recorder::{CHARTED, CHARTED_ROLES, Recording, ace_entry, has_unknown_signals, mean_frequency_entry};
use super::trials::Trials;
use crate::model::{Effect, Fault, Ratings, Tick};
use crate::model::{Frequency, Role, Scenario, SignalKind, Signals};
use crate::numeric::sort_by;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{rough, with_interval};
use crate::output::page::Section;
use crate::output::table::Table;
use crate::protocol::Loads;

/// How many microgrids the table shows. Like those in the charts, they have the largest deviations.
const TABULATED: usize = 12;
const MOST_CHARTS: usize = 16;
/// A false signal is drawn from at most so many ticks.
const FALSE_SIGNAL_POINTS: Tick = 2000;

pub fn course_section(trials: &Trials) -> Section {
    let twin = if trials.twin.is_some() { " Thin dashed lines are the same loads without the fault." } else { "" };
    let note = format!("This is {}.{twin}", trials.first_rollout());
    let mut section = Section::new("Frequency, tie flow and control", note);
    let frequencies = &trials.scenario.signals.frequencies;
    if frequencies.len() > CHARTED {
        section.notes.push("Only the microgrids with the largest deviations are shown. summary.json has all.".into());
    }
    let worst = Vec::from_iter(trials.worst(CHARTED).into_iter().map(|place| &frequencies[place]));
    if trials.scenario.has_voltages() {
        section.heading = "Frequency, voltage and power".into();
        section.charts.extend(inverter_charts(trials));
    } else if let Some(Frequency { scale, .. }) = worst.first() {
        let signals = Vec::from_iter(worst.iter().map(|frequency| (&*frequency.name, frequency.state)));
        section.charts.push(chart(trials, "Frequency", "frequency deviation (mHz)", 1e3 * scale, &signals));
        section.charts.extend(charts_by_role(trials));
    }
    if has_unknown_signals(&trials.scenario) {
        section.heading =
            if trials.scenario.linear_model().is_some() { "States and inputs" } else { "Outputs and inputs" }.into();
        section.charts.extend(plant_charts(trials));
        if section.charts.len() > MOST_CHARTS {
            section.charts.truncate(MOST_CHARTS);
            section.notes.push("The further signals are in trajectory.csv.".into());
        }
    }
    section.charts.extend(trials.faults.iter().filter_map(|fault| false_signal_chart(trials, fault)).take(CHARTED));
    if frequencies.is_empty() {
        return section;
    }
    if trials.test.rollouts > 1 {
        section.notes.push("The table has the mean over all rollouts, its 95 % interval, and the worst case.".into());
    }
    section.tables.push(quality_table(trials));
    section
}

/// A general plant does not give its units. So signals share a chart only if they have the same name in different agents.
/// The inputs come first, since there are fewer of them.
fn plant_charts(trials: &Trials) -> Vec<Chart> {
    let (scenario, Signals { states, inputs, labels, .. }) = (&trials.scenario, &trials.scenario.signals);
    let unit = if scenario.linear_model().is_some() { "in its own unit" } else { "deviation, in its own unit" };
    let mut namesakes: Vec<(&str, Vec<(&str, usize)>)> = Vec::new();
    for entry in
        (*states..states + inputs).take(CHARTED * MOST_CHARTS / 2).chain((0..*states).take(CHARTED * MOST_CHARTS))
    {
        let (name, curve) = (scenario.own_name(entry), (labels[entry].as_str(), entry));
        match namesakes.iter_mut().find(|own| own.0 == name) {
            Some((_, curves)) => curves.push(curve),
            None => namesakes.push((name, vec![curve])),
        }
    }
    let of_name = |(name, curves): &(&str, Vec<_>)| {
        let title = if curves.len() > CHARTED { format!("{name}, the first {CHARTED}") } else { name.to_string() };
        chart(trials, &title, unit, 1.0, &curves[..curves.len().min(CHARTED)])
    };
    namesakes.iter().take(MOST_CHARTS + 1).map(of_name).collect()
}

/// The four signals of each inverter, with its powers as shares of its ratings.
fn inverter_charts(trials: &Trials) -> [Chart; 4] {
    type Shown = fn(f64, &Ratings) -> f64;
    let kinds: [(Role, &str, &str, Shown); 4] = [
        (Role::Frequency, "Frequency", "frequency deviation (mHz)", |value, _| 1e3 * value),
        (Role::Voltage, "Voltage", "voltage (V)", |value, ratings| ratings.voltage + value),
        (Role::Generation, "Active power", "share of the rating (%)", |value, ratings| 100.0 * value / ratings.power),
        (Role::ReactivePower, "Reactive power", "share of the rating (%)", |value, ratings| {
            100.0 * value / ratings.reactive_power
        }),
    ];
    let scenario = &trials.scenario;
    kinds.map(|(role, title, axis, shown)| {
        let mut chart = Chart::new(title, "time (s)", axis);
        for (colour, agent) in trials.worst(CHARTED).into_iter().enumerate() {
            if let Some((entry, ratings)) = scenario.signal(agent, role).zip(scenario.plant.ratings(agent)) {
                draw_beside_twin(&mut chart, trials, (scenario.structure.name(agent), entry), colour, &|value| {
                    shown(value, &ratings)
                });
            }
        }
        shade_faults(&mut chart, trials);
        chart
    })
}

/// What a fault adds to the values that it falsifies, if that is a known function of time.
fn false_signal_chart(trials: &Trials, fault: &Fault) -> Option<Chart> {
    let Effect::Tamper(tampering) = &fault.effect else { return None };
    tampering.false_signal(0)?;
    let added =
        |tick: Tick| fault.window.contains(&tick).then(|| tampering.false_signal(tick - fault.window.start)).flatten();
    let ticks = (0..trials.test.ticks).step_by(trials.test.ticks.div_ceil(FALSE_SIGNAL_POINTS) as usize);
    let mut chart = Chart::new(format!("False signal: {}", fault.label), "time (s)", "added, in the signal's unit");
    chart.draw("", 1, Stroke::Solid, ticks.map(|tick| (trials.scenario.seconds(tick), added(tick).unwrap_or(0.0))));
    Some(chart)
}

fn charts_by_role(trials: &Trials) -> Vec<Chart> {
    let Scenario { structure, signals, plant, .. } = &*trials.scenario;
    let (scenario, owners) = (&trials.scenario, structure.owners());
    let mut worst =
        Vec::from_iter(trials.worst(CHARTED).into_iter().map(|place| owners[signals.frequencies[place].state]));
    worst.dedup();
    let of_worst = |title: &str, quantity: &str, role: Role, entry: &dyn Fn(usize) -> Option<usize>| {
        let curves = Vec::from_iter(worst.iter().filter_map(|&agent| Some((structure.name(agent), entry(agent)?))));
        let kind = signals.with_role(role).next().map_or(SignalKind::UNKNOWN, |entry| signals.kinds[entry]);
        (!curves.is_empty()).then(|| chart(trials, title, &format!("{quantity} ({})", kind.unit), kind.scale, &curves))
    };
    let mut charts = Vec::new();
    for (role, title, quantity) in CHARTED_ROLES {
        charts.extend(of_worst(title, quantity, role, &|agent| scenario.signal(agent, role)));
    }
    let areas = scenario.control_areas();
    let ace = |agent| Some(ace_entry(scenario, areas.iter().position(|area| area.agent == agent)?));
    charts.extend(of_worst("Area control error", "ACE", Role::TieFlow, &ace));
    charts.extend(power_chart(trials));
    if plant.inertia_shares().len() > 1 {
        let mean = [("weighted by inertia", mean_frequency_entry(scenario))];
        charts.push(chart(trials, "Mean frequency", "frequency deviation (mHz)", 1e3, &mean));
    }
    if let Some(unit) = tie_flow_unit(signals).filter(|_| signals.frequencies.len() > TABULATED) {
        charts.push(distribution(trials, "Peak frequency deviation", "mHz", |quality| 1e3 * quality.peak_frequency));
        charts.push(distribution(trials, "Peak tie flow", unit, |quality| quality.peak_tie_flow));
    }
    charts
}

fn tie_flow_unit(signals: &Signals) -> Option<&'static str> {
    signals.with_role(Role::TieFlow).next().map(|entry| signals.kinds[entry].unit)
}

fn chart(trials: &Trials, title: &str, unit: &str, scale: f64, signals: &[(&str, usize)]) -> Chart {
    let mut chart = Chart::new(title, "time (s)", unit);
    for (colour, &signal) in signals.iter().enumerate() {
        draw_beside_twin(&mut chart, trials, signal, colour, &|value| scale * value);
    }
    shade_faults(&mut chart, trials);
    chart
}

fn draw_beside_twin(
    chart: &mut Chart,
    trials: &Trials,
    (name, entry): (&str, usize),
    colour: usize,
    shown: &dyn Fn(f64) -> f64,
) {
    let outline = |recording: &Recording| {
        Vec::from_iter(recording.outline(entry).iter().map(|&(time, value)| (time, shown(value))))
    };
    if let Some(twin) = &trials.twin {
        chart.draw("", colour, Stroke::Dashed, outline(twin));
    }
    chart.draw(name, colour, Stroke::Solid, outline(&trials.recording));
}

fn power_chart(trials: &Trials) -> Option<Chart> {
    let Scenario { plant, structure, signals, .. } = &*trials.scenario;
    let units = plant.generators();
    let axis = format!("power ({})", signals.kinds[units.first()?.power].unit);
    let names =
        Vec::from_iter(units.iter().take(CHARTED).map(|unit| format!("{}.{}", structure.name(unit.agent), unit.name)));
    let curves = Vec::from_iter(names.iter().zip(&units).map(|(name, unit)| (name.as_str(), unit.power)));
    let title = if units.len() > CHARTED { format!("Units, the first {CHARTED}") } else { "Units".into() };
    Some(chart(trials, &title, &axis, 1.0, &curves))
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
    let unit = tie_flow_unit(&trials.scenario.signals);
    let tie_flow = format!("Peak tie flow ({})", unit.unwrap_or_default());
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
    // The tie flow has the last column.
    let columns = &columns[..columns.len() - usize::from(unit.is_none())];
    let place = if trials.scenario.microgrids().is_some() {
        "Microgrid"
    } else if trials.scenario.has_voltages() {
        "Inverter"
    } else {
        "Frequency of"
    };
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

/// Shades each fault's time window. A fault that lasts throughout is skipped, since it would tint the whole plot.
pub fn shade_faults(chart: &mut Chart, trials: &Trials) {
    let is_partial = |fault: &&Fault| fault.window.start > 0 || fault.window.end < trials.test.ticks;
    let window = |fault: &Fault| [fault.window.start, fault.window.end].map(|tick| trials.scenario.seconds(tick));
    chart.shaded = trials.faults.iter().filter(is_partial).map(window).collect();
    chart.shaded.dedup();
    chart.shade_name = "fault".into();
    // Only an AC network starts away from where its controller takes it, so only there are the events hard to tell apart.
    if trials.scenario.has_voltages() {
        let steps = trials.scenario.load_steps.iter().map(|step| step.at).filter(|_| trials.test.loads != Loads::Noise);
        let events = steps.chain(trials.switched_on).filter(|tick| (1..trials.test.ticks).contains(tick));
        chart.events = events.take(MOST_CHARTS).map(|tick| trials.scenario.seconds(tick)).collect();
    }
}
