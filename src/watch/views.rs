//! What the API shows of a live run.

use std::fmt::Write;

use serde::Serialize;

use super::live::{Live, Sample, has_frequencies};
use crate::model::Places;
use crate::model::{Effect, Fault, Phase, Role, Scenario, Tick};
use crate::output::map::{drawn_edges, drawn_lines};
use crate::output::placement::positions;
use crate::runtime::LinkStatus;

/// The part of a run that never changes.
#[derive(Clone, Serialize)]
pub struct NetworkView {
    name: String,
    dt: f64,
    microgrids: bool,
    agents: Vec<AgentView>,
    lines: Vec<[usize; 2]>,
    drawn_lines: Vec<[usize; 2]>,
    /// The units that can trip.
    units: Vec<String>,
    usual_step: f64,
    frequencies: bool,
    voltages: bool,
    risk: bool,
    power_unit: &'static str,
}

#[derive(Clone, Serialize)]
struct AgentView {
    name: String,
    x: f64,
    y: f64,
    columns: Vec<String>,
    signals: Vec<String>,
}

#[derive(Serialize)]
pub struct StateView<'a> {
    /// The rollouts, the cost and the risk of each iteration of the learning.
    pub learning: &'a [(u64, f64, f64)],
    pub bound: Option<f64>,
    pub notice: Option<&'a String>,
    pub run: Option<RunView<'a>>,
}

#[derive(Serialize)]
pub struct RunView<'a> {
    tick: Tick,
    paused: bool,
    unstable: bool,
    speed: f64,
    resets: u64,
    faults: Vec<String>,
    open_lines: Vec<usize>,
    tripped_units: Vec<String>,
    links: Vec<LinkView>,
    agents: Vec<RowView>,
    history: Vec<&'a Sample>,
}

#[derive(Serialize)]
struct LinkView {
    from: usize,
    to: usize,
    sent: u64,
    dropped: u64,
    bytes: u64,
    age: Option<f64>,
    cut: bool,
    faults: Vec<String>,
}

#[derive(Serialize)]
struct RowView {
    crashed: bool,
    row: Vec<Vec<f64>>,
}

pub fn network(scenario: &Scenario) -> NetworkView {
    let unit_names = scenario.place_names(Places::Units);
    let (structure, labels) = (&scenario.structure, &scenario.signals.labels);
    let agent = |(index, point): (usize, &nalgebra::Vector2<f64>)| {
        let columns = structure.columns(index).into_iter().map(|state| labels[state].clone()).collect();
        let signals = structure.subsystems[index].states.iter().map(|&state| scenario.own_name(state).into()).collect();
        AgentView { name: structure.name(index).into(), x: point.x, y: point.y, columns, signals }
    };
    let largest_step = scenario.load_steps.iter().map(|step| step.size.abs()).reduce(f64::max);
    NetworkView {
        name: scenario.name.clone(),
        dt: scenario.dt,
        microgrids: scenario.microgrids().is_some(),
        agents: positions(structure.subsystems.len(), &drawn_edges(scenario)).iter().enumerate().map(agent).collect(),
        lines: scenario.lines.clone(),
        drawn_lines: drawn_lines(scenario),
        units: scenario.units_that_can_trip().into_iter().map(|unit| unit_names[unit].clone()).collect(),
        usual_step: largest_step.unwrap_or(scenario.noise().first().map_or(0.0, |noise| 4.0 * noise.std)),
        frequencies: has_frequencies(scenario),
        voltages: scenario.signal(0, Role::Voltage).is_some(),
        risk: scenario.risk().is_some(),
        power_unit: scenario.power_unit().symbol(),
    }
}

/// The state of the run, with the samples from tick `since` on that are still kept.
pub fn state(live: &Live, since: Tick) -> RunView<'_> {
    let (scenario, now) = (&live.file.scenario, live.run.tick());
    let faults = scenario.faults_during(Phase::Test);
    let active = || faults.iter().filter(|fault| fault.window.contains(&now));
    let link = |LinkStatus { from, to, counts, age }| {
        let striking: Vec<&Fault> = active().filter(|fault| fault.strikes([Some(from), Some(to)])).collect();
        LinkView {
            from,
            to,
            sent: counts.sent,
            dropped: counts.dropped(),
            bytes: counts.bytes,
            age: age.map(|ticks| scenario.seconds(ticks)),
            cut: striking.iter().any(|fault| fault.effect == Effect::Cut),
            faults: striking.iter().map(|fault| fault.label.clone()).collect(),
        }
    };
    let agent = |(index, row): (usize, &nalgebra::DMatrix<f64>)| {
        let row: Vec<Vec<f64>> = row.row_iter().map(|input| input.iter().copied().collect()).collect();
        RowView { crashed: active().any(|fault| fault.crashes(index)), row }
    };
    RunView {
        tick: now,
        paused: live.paused,
        unstable: live.unstable,
        speed: live.speed,
        resets: live.resets,
        faults: active().map(|fault| fault.label.clone()).collect(),
        tripped_units: (scenario.plant.generators().iter().enumerate())
            .filter(|(number, _)| active().any(|fault| fault.stops(*number)))
            .map(|(_, unit)| scenario.unit_label(unit))
            .collect(),
        open_lines: (0..scenario.lines.len()).filter(|&line| active().any(|fault| fault.opens(line))).collect(),
        links: live.run.links().map(link).collect(),
        agents: live.gain.rows.iter().enumerate().map(agent).collect(),
        history: live.history.iter().filter(|sample| sample.tick >= since).collect(),
    }
}

/// The run's metrics in Prometheus' text format.
pub fn metrics(live: &Live) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    let [cost, risk] = live.history.back().map_or([0.0; 2], |last| [last.cost[0], last.risk[0]]);
    let scalars = [
        ("ticks_total", "counter", "Ticks simulated.", f64::from(live.run.tick())),
        ("cost", "gauge", "Running mean of the cost per tick.", cost),
        ("risk", "gauge", "Running mean of the risk per tick.", risk),
        ("paused", "gauge", "1 while the run is paused.", f64::from(live.paused)),
        ("unstable", "gauge", "1 while the run is unstable.", f64::from(live.unstable)),
    ];
    for (name, kind, help, value) in scalars {
        writeln!(
            text,
            "# HELP tieline_{name} {help}\n# TYPE tieline_{name} {kind}\ntieline_{name} {}",
            if value.is_finite() { value } else { f64::NAN }
        )?;
    }
    let label = |agent| live.file.scenario.structure.name(agent).replace('\\', "\\\\").replace('"', "\\\"");
    for (which, (name, help)) in [
        ("messages_sent", "State messages sent."),
        ("messages_dropped", "State messages dropped."),
        ("bytes_sent", "Their encoded size."),
    ]
    .into_iter()
    .enumerate()
    {
        writeln!(text, "# HELP tieline_{name}_total {help}\n# TYPE tieline_{name}_total counter")?;
        for LinkStatus { from, to, counts, .. } in live.run.links() {
            writeln!(
                text,
                "tieline_{name}_total{{from=\"{}\",to=\"{}\"}} {}",
                label(from),
                label(to),
                [counts.sent, counts.dropped(), counts.bytes][which]
            )?;
        }
    }
    Ok(text)
}
