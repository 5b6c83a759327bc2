//! Message overhead: in the summary, in `messages.csv` and on the page.

use serde_json::{Value, json};

use super::format::{bytes, count, rough};
use super::map::Map;
use super::page::{Card, Section};
use super::table::{Table, cell};
use crate::network::{Counts, Traffic};
use crate::scenario::{COORDINATOR, Scenario};

/// The traffic of one part of a job, such as `learning` or `test`.
#[derive(Clone, Copy)]
pub struct Phase<'a> {
    pub name: &'a str,
    pub scenario: &'a Scenario,
    pub traffic: &'a Traffic,
}

impl Phase<'_> {
    /// A rollout is an experiment of its own, so simulated time adds up over the rollouts.
    fn per_second(&self, total: u64) -> f64 {
        total as f64 / (self.traffic.ticks as f64 * self.scenario.dt)
    }

    /// The keys `rollouts`, `ticks` and `messages`.
    pub fn keys(&self) -> Value {
        let with_rates = |counts: Counts| {
            let mut keys = json!(counts);
            keys["per_second"] = json!(self.per_second(counts.sent));
            keys["bytes_per_second"] = json!(self.per_second(counts.bytes));
            keys
        };
        let messages = json!({ "state": with_rates(self.traffic.state()), "coordination": with_rates(self.traffic.coordination()) });
        json!({ "rollouts": self.traffic.rollouts, "ticks": self.traffic.ticks, "messages": messages })
    }

    pub fn card(&self, label: &str, counts: &Counts) -> Card {
        let rate = format!("{} messages a second", rough(self.per_second(counts.sent)));
        let totals =
            format!("{} sent, {} dropped, {}", count(counts.sent), count(counts.dropped), bytes(counts.bytes as f64));
        Card {
            label: label.into(),
            value: format!("{}/s", bytes(self.per_second(counts.bytes))),
            note: format!("{rate}; {totals}"),
        }
    }
}

pub fn csv(phases: &[Phase]) -> (String, String) {
    let headings = [
        "phase",
        "from",
        "to",
        "kind",
        "sent",
        "delivered",
        "dropped",
        "in_flight",
        "bytes",
        "per_second",
        "bytes_per_second",
    ];
    let mut table = Table::new(4, headings);
    for phase in phases {
        let end = |agent: Option<usize>| agent.map_or(COORDINATOR, |agent| phase.scenario.structure.name(agent));
        for route in &phase.traffic.routes {
            let Counts { sent, delivered, dropped, in_flight, bytes } = route.counts;
            let labels = [phase.name, end(route.from), end(route.to), route.kind.name()].map(String::from);
            let totals = [sent, delivered, dropped, in_flight, bytes].map(|total| total.to_string());
            table
                .push(labels.into_iter().chain(totals).chain([sent, bytes].map(|total| cell(phase.per_second(total)))));
        }
    }
    ("messages.csv".into(), table.to_csv())
}

/// The drawing shows the last phase.
pub fn section(phases: &[Phase]) -> Section {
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
                let totals = [counts.sent, counts.delivered, counts.dropped, counts.in_flight, counts.bytes].map(count);
                let rates = [counts.sent, counts.bytes].map(|total| rough(phase.per_second(total)));
                table.push([phase.name.into(), kind.into()].into_iter().chain(totals).chain(rates));
            }
        }
    }
    section.tables.push(table);
    if let Some((phase, map)) = phases.last().and_then(|phase| Some((phase, Map::new(phase.scenario, phase.traffic)?)))
    {
        let name = phase.name;
        let lines = if phase.scenario.lines.is_empty() { "" } else { "Grey bars are tie-lines. " };
        section.notes.push(format!("{lines}Arrows are links in the {name}; a dashed one dropped messages."));
        section.map = Some(map);
    }
    section
}
