//! What a user can do to a live run, and the record of it as tables of a network file.

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::model::{Scenario, Tick};

const MOST_EVENTS: usize = 5000;

/// Without `between`, an action on links is for every link.
#[derive(Debug, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    Pause {},
    Resume {},
    Step {},
    Reset {},
    Speed { factor: f64 },
    Cut { between: Option<[String; 2]> },
    Mend { between: Option<[String; 2]> },
    Loss { between: Option<[String; 2]>, probability: f64 },
    Delay { between: Option<[String; 2]>, seconds: f64 },
    Crash { agent: String },
    Restart { agent: String },
    Load { agent: String, size: f64 },
}

#[derive(Clone)]
struct Event {
    /// A fault's kind, or `load`.
    kind: &'static str,
    /// Lines of TOML: where it strikes, and how hard.
    target: String,
    amount: String,
    from: Tick,
    until: Option<Tick>,
}

/// Events are only appended and ended, so that each keeps its random streams.
#[derive(Clone, Default)]
pub struct EventLog(Vec<Event>);

impl EventLog {
    /// The record after `action` at tick `now`. Each action replaces the last of its kind and place.
    pub fn after(&self, action: &Action, now: Tick, file: &NetworkFile) -> Result<Self> {
        let quoted = |name: &str| toml::Value::from(name);
        let link = |between: &Option<[String; 2]>| {
            between
                .as_ref()
                .map_or(String::new(), |[a, b]| format!("between = [{}, {}]\n", quoted(a.min(b)), quoted(a.max(b))))
        };
        let amount = |key: &str, value: f64| (value != 0.0).then(|| format!("{key} = {}\n", toml::Value::from(value)));
        let agent = |name: &str| format!("agent = {}\n", quoted(name));
        let (kind, target, begins) = match action {
            Action::Cut { between } => ("cut", link(between), Some(String::new())),
            Action::Mend { between } => ("cut", link(between), None),
            Action::Loss { between, probability } => ("loss", link(between), amount("probability", *probability)),
            Action::Delay { between, seconds } => ("delay", link(between), amount("seconds", *seconds)),
            Action::Crash { agent: name } => ("crash", agent(name), Some(String::new())),
            Action::Restart { agent: name } => ("crash", agent(name), None),
            Action::Load { agent, size } => ("load", load_target(agent, &file.scenario)?, amount("size", *size)),
            _ => return Ok(self.clone()),
        };
        let event = |amount| Event { kind, target: target.clone(), amount, from: now, until: None };
        if begins.is_none() && kind != "load" {
            // Ending nothing is no error, but naming a link or an agent that does not exist is.
            Self(vec![Event { kind: if kind == "crash" { kind } else { "cut" }, ..event(String::new()) }])
                .applied_to(file)?;
        }
        let mut events = self.0.clone();
        let is_replaced = |event: &&mut Event| {
            event.kind == kind
                && kind != "load"
                && event.until.is_none()
                && (target.is_empty() || event.target == target)
        };
        events.iter_mut().filter(is_replaced).for_each(|event| event.until = Some(now));
        events.retain(|event| event.until != Some(event.from));
        events.extend(begins.map(event));
        if events.len() > MOST_EVENTS {
            return Err(Error::input(format!("the record is full at {MOST_EVENTS} events")).help("save, and reset"));
        }
        Ok(Self(events))
    }

    pub fn applied_to(&self, file: &NetworkFile) -> Result<NetworkFile> {
        let table = |Event { kind, target, amount, from, until }: &Event| {
            let [from, until] =
                [Some(*from), *until].map(|tick| tick.map(|tick| toml::Value::from(file.scenario.seconds(tick))));
            let (key, heading) = if *kind == "load" {
                ("at", "[[load_step]]".into())
            } else {
                ("from", format!("[[fault]]\nkind = '{kind}'"))
            };
            let times: String = [(key, from), ("until", until)]
                .into_iter()
                .filter_map(|(key, time)| Some(format!("{key} = {}\n", time?)))
                .collect();
            format!("\n{heading}\n{target}{amount}{times}")
        };
        NetworkFile::from_text(&(file.to_toml() + &self.0.iter().map(table).collect::<String>()))
    }
}

fn load_target(name: &str, scenario: &Scenario) -> Result<String> {
    if scenario.has_microgrids() {
        return Ok(format!("microgrid = {}\n", toml::Value::from(name)));
    }
    let channel = scenario.plant.noise_owners.iter().position(|&owner| scenario.structure.name(owner) == name);
    channel
        .map(|channel| format!("channel = {}\n", channel + 1))
        .ok_or_else(|| Error::input(format!("no disturbance acts on `{name}`")))
}
