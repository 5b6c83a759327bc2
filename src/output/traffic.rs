//! Message overhead: in the summary, in `messages.csv` and on the page.

use serde::Serialize;
use serde_json::Value;

use super::format::{bytes, count, rough};
use super::map::{Map, drawn_lines};
use super::page::{Card, Section};
use super::summary::Keyed;
use super::table::Table;
use crate::model::{Fault, Scenario, Side};
use crate::network::{CAUSES, Counts, MessageKind, Route, Traffic, instrument_bytes};
use crate::numeric::{Histogram, HistogramSummary, round_off, sort_by};

const HISTORIAN: &str = "historian";

/// The traffic of one part of a job, such as `learning` or `test`.
#[derive(Clone, Copy)]
pub struct PhaseTraffic<'a> {
    pub name: &'a str,
    pub scenario: &'a Scenario,
    pub traffic: &'a Traffic,
}

#[derive(Serialize)]
pub struct TrafficSummary {
    rollouts: u64,
    ticks: u64,
    messages: Messages,
}

#[derive(Serialize)]
struct Messages {
    state: Keyed<Value>,
    coordination: Keyed<Value>,
    sensors: Keyed<Value>,
    actuators: Keyed<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    historian: Option<Keyed<Value>>,
}

impl PhaseTraffic<'_> {
    /// A rollout is an experiment of its own, so simulated time adds up over the rollouts.
    fn per_second(&self, total: u64) -> f64 {
        total as f64 / (self.traffic.ticks as f64 * self.scenario.dt)
    }

    /// Every figure of some counts, by its name in the summary and in `messages.csv`.
    fn figures(&self, counts: &Counts) -> Keyed<Value> {
        let Counts { sent, delivered, in_flight, bytes, duplicates, retries, .. } = *counts;
        let totals = [
            ("sent", sent),
            ("delivered", delivered),
            ("dropped", counts.dropped()),
            ("in_flight", in_flight),
            ("bytes", bytes),
            ("duplicates", duplicates),
            ("retries", retries),
        ];
        let second = self.scenario.seconds(self.scenario.ticks_per_second());
        let [peak, peak_bytes] =
            counts.peak.map(|peak| if counts.peak[0] > 0 { peak as f64 / second } else { f64::NAN });
        let rates = [
            ("per_second", self.per_second(sent)),
            ("bytes_per_second", self.per_second(bytes)),
            ("peak_per_second", peak),
            ("peak_bytes_per_second", peak_bytes),
        ];
        let times = [("delay", &counts.delay), ("age", &counts.age)].into_iter().flat_map(|(what, ticks)| {
            ["mean", "p95", "max"]
                .into_iter()
                .zip(self.seconds(ticks))
                .map(move |(which, seconds)| (format!("{what}_{which}"), Value::from(seconds)))
        });
        let drops =
            CAUSES.iter().zip(counts.drops).map(|(cause, drops)| (format!("dropped_{cause}"), Value::from(drops)));
        let totals = totals.into_iter().map(|(name, total)| (name.to_string(), Value::from(total)));
        totals
            .chain(rates.map(|(name, rate)| (name.to_string(), Value::from(rate))))
            .chain(times)
            .chain(drops)
            .collect()
    }

    fn seconds(&self, ticks: &Histogram) -> [f64; 3] {
        let HistogramSummary { mean, p95, max } = ticks.summary();
        [mean, p95, max].map(|ticks| round_off(ticks * self.scenario.dt))
    }

    /// The traffic of the sensors or actuators. If none was recorded, each agent has one undelayed message per tick.
    fn instruments(&self, side: Side) -> Counts {
        self.traffic.instruments(side).unwrap_or_else(|| {
            let (mut total, ticks) = (Counts::default(), self.traffic.ticks);
            let in_a_second = u64::from(self.scenario.ticks_per_second()).min(ticks / self.traffic.rollouts.max(1));
            for subsystem in &self.scenario.structure.subsystems {
                let values = if side == Side::Sensor { subsystem.states.len() } else { subsystem.inputs.len() };
                let each = self.scenario.policy.framing.of_values(values, instrument_bytes(values));
                let peak = [in_a_second, in_a_second * each];
                if values > 0 {
                    total += &Counts {
                        sent: ticks,
                        delivered: ticks,
                        bytes: ticks.saturating_mul(each),
                        peak,
                        ..Counts::default()
                    };
                }
            }
            total.delay.add(0, total.sent);
            total.age.add(0, total.sent);
            total
        })
    }

    /// Sensors and actuators are listed only in a network with a fault on one.
    fn lists_instruments(&self) -> bool {
        self.scenario.faults.iter().any(Fault::is_on_instruments)
    }

    fn ends(&self, route: &Route) -> [&str; 2] {
        let [from, to] = [route.from, route.to].map(|end| self.scenario.structure.end_name(end));
        match route.kind {
            MessageKind::Instrument(Side::Sensor) => ["sensors", to],
            MessageKind::Instrument(Side::Actuator) => [from, "actuators"],
            MessageKind::Sample => [from, HISTORIAN],
            MessageKind::LiveOrder => [HISTORIAN, to],
            _ => [from, to],
        }
    }

    pub fn summary(&self) -> TrafficSummary {
        let (traffic, historian) = (self.traffic, self.traffic.historian());
        let messages = Messages {
            state: self.figures(&traffic.state()),
            coordination: self.figures(&traffic.coordination()),
            sensors: self.figures(&self.instruments(Side::Sensor)),
            actuators: self.figures(&self.instruments(Side::Actuator)),
            historian: (historian.sent > 0).then(|| self.figures(&historian)),
        };
        TrafficSummary { rollouts: traffic.rollouts, ticks: traffic.ticks, messages }
    }

    /// The card of the states. If none are sent, it has the sensors and the actuators, whose traffic is then all there is.
    pub fn state_card(&self) -> Card {
        let (states, mut instruments) = (self.traffic.state(), self.instruments(Side::Sensor));
        instruments += &self.instruments(Side::Actuator);
        if states.sent > 0 {
            self.card("State traffic", &states)
        } else {
            self.card("Traffic of instruments", &instruments)
        }
    }

    pub fn card(&self, label: &str, counts: &Counts) -> Card {
        let rate = format!("{} messages a second", rough(self.per_second(counts.sent)));
        let totals =
            format!("{} sent, {} dropped, {}", count(counts.sent), count(counts.dropped()), bytes(counts.bytes as f64));
        Card {
            label: label.into(),
            value: format!("{}/s", bytes(self.per_second(counts.bytes))),
            note: format!("{rate}; {totals}"),
        }
    }
}

pub fn messages_csv(phases: &[PhaseTraffic]) -> String {
    let figures = phases[0].figures(&Counts::default()).0.into_iter().map(|(name, _)| name);
    let mut table = Table::new(4, ["phase", "from", "to", "kind"].map(String::from).into_iter().chain(figures));
    for phase in phases {
        let lists_instruments = phase.lists_instruments();
        let is_listed = |route: &&Route| lists_instruments || !matches!(route.kind, MessageKind::Instrument(_));
        for route in phase.traffic.routes.iter().filter(is_listed) {
            let [from, to] = phase.ends(route);
            let labels = [phase.name, from, to, route.kind.name()].map(String::from);
            let cells = phase
                .figures(&route.counts)
                .0
                .into_iter()
                .map(|(_, value)| if value.is_null() { String::new() } else { value.to_string() });
            table.push(labels.into_iter().chain(cells));
        }
    }
    table.to_csv()
}

/// The links whose states are oldest on average.
fn link_table(phase: &PhaseTraffic) -> Table {
    const SHOWN: usize = 12;
    let states = phase.traffic.routes.iter().filter(|route| route.kind == MessageKind::State);
    let mut routes: Vec<_> = states.map(|route| (route.counts.age.summary().mean, route)).collect();
    sort_by(&mut routes, |a, b| b.0.total_cmp(&a.0));
    let heading =
        if routes.len() > SHOWN { format!("The {SHOWN} stalest links") } else { format!("Link in the {}", phase.name) };
    let mut table = Table::new(
        1,
        [&heading, "Sent", "Dropped", "Bytes/s", "Delay (s): mean, 95 %, max", "Age (s): mean, 95 %, max"],
    );
    for (_, route) in routes.into_iter().take(SHOWN) {
        let counts = &route.counts;
        let [from, to] = phase.ends(route);
        let times = [&counts.delay, &counts.age].map(|ticks| phase.seconds(ticks).map(rough).join(", "));
        table.push(
            [
                format!("{from} → {to}"),
                count(counts.sent),
                count(counts.dropped()),
                rough(phase.per_second(counts.bytes)),
            ]
            .into_iter()
            .chain(times),
        );
    }
    table
}

/// The page's section on traffic. Its map shows the last phase.
pub fn section(phases: &[PhaseTraffic]) -> Section {
    let mut section = Section::new(
        "Traffic",
        "States go from agent to agent; coordination goes between the coordinator and the agents. Sizes are those of \
         whole messages, and rates are per simulated second. messages.csv has every link.",
    );
    let mut table = Table::new(
        2,
        ["Phase", "Traffic", "Sent", "Delivered", "Dropped", "In flight", "Bytes", "Messages/s", "Bytes/s"],
    );
    for phase in phases {
        let instruments = Side::BOTH
            .into_iter()
            .filter(|_| phase.lists_instruments() || phase.traffic.state().sent == 0)
            .map(|side| (side.plural(), phase.instruments(side)));
        for (kind, counts) in [
            ("state", phase.traffic.state()),
            ("coordination", phase.traffic.coordination()),
            (HISTORIAN, phase.traffic.historian()),
        ]
        .into_iter()
        .chain(instruments)
        {
            if kind == "state" || counts.sent > 0 {
                let totals =
                    [counts.sent, counts.delivered, counts.dropped(), counts.in_flight, counts.bytes].map(count);
                let rates = [counts.sent, counts.bytes].map(|total| rough(phase.per_second(total)));
                table.push([phase.name.into(), kind.into()].into_iter().chain(totals).chain(rates));
            }
        }
    }
    section.tables.push(table);
    for phase in phases {
        let mut all = phase.traffic.state();
        all += &phase.traffic.coordination();
        all += &phase.traffic.historian();
        Side::BOTH.into_iter().for_each(|side| all += &phase.instruments(side));
        let others = [("duplicates", all.duplicates), ("retries", all.retries)];
        let events = CAUSES
            .iter()
            .map(|cause| format!("dropped by {cause}"))
            .zip(all.drops)
            .chain(others.map(|(name, total)| (name.into(), total)));
        let events: Vec<_> =
            events.filter(|event| event.1 > 0).map(|(what, total)| format!("{} {what}", count(total))).collect();
        if !events.is_empty() {
            section.notes.push(format!("In the {}: {}.", phase.name, events.join(", ")));
        }
    }
    section.tables.extend(phases.last().map(link_table).filter(|table| !table.rows.is_empty()));
    if let Some((phase, map)) =
        phases.last().and_then(|phase| Some((phase, Map::of_traffic(phase.scenario, phase.traffic)?)))
    {
        let name = phase.name;
        let lines = match drawn_lines(phase.scenario).len() {
            0 => "",
            drawn if drawn < phase.scenario.lines.len() => "Grey bars are the strongest tie-lines. ",
            _ => "Grey bars are tie-lines. ",
        };
        section
            .notes
            .push(format!("{lines}Blue lines are links in the {name}, and a dashed red one dropped messages."));
        section.map = Some(map);
    }
    section
}
