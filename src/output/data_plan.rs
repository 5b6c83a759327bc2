//! The data plan: the bytes in a month on each link and at each site, with its sensors and actuators.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::format::bytes;
use super::page::Section;
use super::summary::Keyed;
use super::table::{Table, cell};
use crate::model::{Scenario, Side};
use crate::network::{MessageKind, Traffic, instrument_bytes};
use crate::numeric::sort_by;

const MONTH: f64 = 30.0 * 86_400.0;

/// The page shows so many sites and so many links, which are those with the most bytes.
const SHOWN: usize = 12;

/// All figures are bytes in a month.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DataPlan {
    pub sites: Vec<SiteBytes>,
    /// Each pair of linked agents has the bytes of both directions.
    links: Vec<([usize; 2], f64)>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SiteBytes {
    /// The states that the site sends, and those that are sent to it.
    links: f64,
    sensors: f64,
    actuators: f64,
}

#[derive(Serialize)]
pub struct DataPlanSummary {
    whole_exchange: bool,
    sites: Keyed<SiteSummary>,
    links: Keyed<f64>,
}

#[derive(Serialize)]
struct SiteSummary {
    bytes_per_month: f64,
    #[serde(flatten)]
    parts: SiteBytes,
}

impl SiteBytes {
    pub fn total(self) -> f64 {
        self.links + self.of_instruments()
    }

    pub fn of_instruments(self) -> f64 {
        self.sensors + self.actuators
    }
}

impl DataPlan {
    pub const HEADINGS: [&str; 6] = ["kind", "name", "bytes_per_month", "links", "sensors", "actuators"];

    pub fn of(scenario: &Scenario, traffic: &Traffic) -> Self {
        let (framing, months) = (scenario.policy.framing, traffic.ticks as f64 * scenario.dt / MONTH);
        let monthly = |sent: u64, size: u64, is_command: bool| {
            let has_exchange = scenario.counts_whole_exchange && sent > 0;
            let rest = if has_exchange { framing.rest_of_exchange(size as f64 / sent as f64, is_command) } else { 0.0 };
            (size as f64 + sent as f64 * rest) / months
        };
        // Instruments that nothing can touch are not counted one by one, and have a message in every tick.
        let in_every_tick = |values: usize, is_command: bool| {
            let sent = if values > 0 { traffic.ticks } else { 0 };
            monthly(sent, sent.saturating_mul(framing.of_values(values, instrument_bytes(values))), is_command)
        };
        let mut sites = Vec::from_iter(scenario.structure.subsystems.iter().map(|own| SiteBytes {
            links: 0.0,
            sensors: in_every_tick(own.states.len(), false),
            actuators: in_every_tick(own.inputs.len(), true),
        }));
        let mut links = BTreeMap::new();
        for route in &traffic.routes {
            let Some((from, to)) = route.from.zip(route.to) else { continue };
            let size =
                monthly(route.counts.sent, route.counts.bytes, route.kind == MessageKind::Instrument(Side::Actuator));
            match route.kind {
                MessageKind::Instrument(Side::Sensor) => sites[from].sensors = size,
                MessageKind::Instrument(Side::Actuator) => sites[from].actuators = size,
                MessageKind::State => {
                    [from, to].into_iter().for_each(|site| sites[site].links += size);
                    *links.entry([from.min(to), from.max(to)]).or_default() += size;
                }
                MessageKind::Order | MessageKind::Report | MessageKind::Sample | MessageKind::LiveOrder => {}
            }
        }
        Self { sites, links: links.into_iter().collect() }
    }

    pub fn fits(&self, agents: usize) -> bool {
        self.sites.len() == agents && self.links.iter().flat_map(|link| link.0).all(|end| end < agents)
    }

    /// The plan that covers both this test and the `other`, which has the same links.
    pub fn covering(mut self, other: &Self) -> Self {
        let sites = self.sites.iter_mut().zip(&other.sites);
        sites.filter(|(own, other)| other.total() > own.total()).for_each(|(own, other)| *own = *other);
        self.links.iter_mut().zip(&other.links).for_each(|(own, other)| own.1 = own.1.max(other.1));
        self
    }

    fn named_links(&self, scenario: &Scenario) -> impl Iterator<Item = (String, f64)> {
        let name = |ends: [usize; 2]| ends.map(|end| scenario.structure.name(end)).join(" ↔ ");
        self.links.iter().map(move |&(ends, size)| (name(ends), size))
    }

    pub fn summary(&self, scenario: &Scenario) -> DataPlanSummary {
        let sites = self.sites.iter().map(|&parts| SiteSummary { bytes_per_month: parts.total(), parts });
        DataPlanSummary {
            whole_exchange: scenario.counts_whole_exchange,
            sites: scenario.structure.names.all().iter().zip(sites).collect(),
            links: self.named_links(scenario).collect(),
        }
    }

    /// The rows of `data-plan.csv`, under the [`Self::HEADINGS`].
    pub fn rows(&self, scenario: &Scenario) -> Vec<Vec<String>> {
        let row = |kind: &str, name: &str, figures: [f64; 4]| {
            [kind.into(), name.into()].into_iter().chain(figures.map(cell)).collect()
        };
        let sites = scenario.structure.names.all().iter().zip(&self.sites);
        let sites =
            sites.map(|(name, site)| row("site", name, [site.total(), site.links, site.sensors, site.actuators]));
        sites.chain(self.named_links(scenario).map(|(name, size)| row("link", &name, [size, size, 0.0, 0.0]))).collect()
    }

    /// The page's section on some named `plans`. Plans that are alike share their tables.
    pub fn section(scenario: &Scenario, plans: &[(&str, &Self)]) -> Section {
        let exchange = match scenario.counts_whole_exchange {
            true => "They include polls, replies and acknowledgements.",
            false => {
                "They leave out any polls, replies and acknowledgements, which `communication.whole_exchange` counts."
            }
        };
        let note = format!(
            "These are the bytes in 30 days. A site has those of its sensors and actuators, and of its links both ways. {exchange}"
        );
        let mut section = Section::new("Data plan", note);
        let are_alike = plans.iter().all(|(_, plan)| plan.rows(scenario) == plans[0].1.rows(scenario));
        for (name, plan) in &plans[..if are_alike { 1 } else { plans.len() }] {
            let under = if are_alike { String::new() } else { format!(", under {name}") };
            let mut sites = Vec::from_iter(scenario.structure.names.all().iter().zip(&plan.sites));
            sort_by(&mut sites, |a, b| b.1.total().total_cmp(&a.1.total()));
            let mut table = Table::new(1, [&format!("Site{under}"), "In a month", "Links", "Sensors", "Actuators"]);
            for (name, site) in sites.into_iter().take(SHOWN) {
                table.push(
                    [name.clone()]
                        .into_iter()
                        .chain([site.total(), site.links, site.sensors, site.actuators].map(bytes)),
                );
            }
            section.tables.push(table);
            let mut links = Vec::from_iter(plan.named_links(scenario));
            sort_by(&mut links, |a, b| b.1.total_cmp(&a.1));
            let mut table = Table::new(1, [&format!("Link{under}"), "In a month"]);
            links.into_iter().take(SHOWN).for_each(|(name, size)| table.push([name, bytes(size)]));
            section.tables.extend((!table.rows.is_empty()).then_some(table));
        }
        if plans[0].1.sites.len().max(plans[0].1.links.len()) > SHOWN {
            section.notes.push(format!("The tables have the {SHOWN} busiest, and data-plan.csv has all."));
        }
        section
    }
}
