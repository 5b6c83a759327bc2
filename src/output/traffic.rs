//! Message overhead: in the summary, in `messages.messages_csv` and on the page.

use serde_json::{Value, json};

use super::format::{bytes, count, rough};
use super::map::Map;
use super::page::{Card, Section};
use super::table::Table;
use crate::model::Scenario;
use crate::network::{CAUSES, Counts, MessageKind, Traffic};
use crate::numeric::{Histogram, Spread, round_off, sort_by};

/// The traffic of one part of a job, such as `learning` or `test`.
#[derive(Clone, Copy)]
pub struct PhaseTraffic<'a> {
    pub name: &'a str,
    pub scenario: &'a Scenario,
    pub traffic: &'a Traffic,
}

impl PhaseTraffic<'_> {
    /// A rollout is an experiment of its own, so simulated time adds up over the rollouts.
    fn per_second(&self, total: u64) -> f64 {
        total as f64 / (self.traffic.ticks as f64 * self.scenario.dt)
    }

    /// Every figure of some counts, by its name in the summary and in `messages.messages_csv`.
    fn figures(&self, counts: &Counts) -> Vec<(String, Value)> {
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
                .map(move |(which, seconds)| (format!("{what}_{which}"), json!(seconds)))
        });
        let drops = CAUSES.iter().zip(counts.drops).map(|(cause, drops)| (format!("dropped_{cause}"), json!(drops)));
        let totals = totals.into_iter().map(|(name, total)| (name.into(), json!(total)));
        totals.chain(rates.map(|(name, rate)| (name.into(), json!(rate)))).chain(times).chain(drops).collect()
    }

    fn seconds(&self, ticks: &Histogram) -> [f64; 3] {
        let Spread { mean, p95, max } = ticks.summary();
        [mean, p95, max].map(|ticks| round_off(ticks * self.scenario.dt))
    }

    /// The keys `rollouts`, `ticks` and `messages`.
    pub fn keys(&self) -> Value {
        let object = |counts: Counts| Value::Object(self.figures(&counts).into_iter().collect());
        let messages =
            json!({ "state": object(self.traffic.state()), "coordination": object(self.traffic.coordination()) });
        json!({ "rollouts": self.traffic.rollouts, "ticks": self.traffic.ticks, "messages": messages })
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

pub fn messages_csv(phases: &[PhaseTraffic]) -> (String, String) {
    let figures = phases[0].figures(&Counts::default()).into_iter().map(|(name, _)| name);
    let mut table = Table::new(4, ["phase", "from", "to", "kind"].map(String::from).into_iter().chain(figures));
    for phase in phases {
        let end = |end| phase.scenario.structure.end_name(end);
        for route in &phase.traffic.routes {
            let labels = [phase.name, end(route.from), end(route.to), route.kind.name()].map(String::from);
            let cells = phase
                .figures(&route.counts)
                .into_iter()
                .map(|(_, value)| if value.is_null() { String::new() } else { value.to_string() });
            table.push(labels.into_iter().chain(cells));
        }
    }
    ("messages.csv".into(), table.to_csv())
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
        let [from, to] = [route.from, route.to].map(|end| phase.scenario.structure.end_name(end));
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

/// The drawing shows the last phase.
pub fn section(phases: &[PhaseTraffic]) -> Section {
    let mut section = Section::new(
        "Traffic",
        "States go from agent to agent; coordination goes between the coordinator and the agents. Sizes are those of \
         the encoded messages, and rates are per simulated second. messages.csv has every link.",
    );
    let mut table = Table::new(
        2,
        ["Phase", "Traffic", "Sent", "Delivered", "Dropped", "In flight", "Bytes", "Messages/s", "Bytes/s"],
    );
    for phase in phases {
        for (kind, counts) in [("state", phase.traffic.state()), ("coordination", phase.traffic.coordination())] {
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
    if let Some((phase, map)) = phases.last().and_then(|phase| Some((phase, Map::new(phase.scenario, phase.traffic)?)))
    {
        let name = phase.name;
        let lines = if phase.scenario.lines.is_empty() { "" } else { "Grey bars are tie-lines. " };
        section.notes.push(format!("{lines}Arrows are links in the {name}; a dashed one dropped messages."));
        section.map = Some(map);
    }
    section
}
