//! What a user can do to a live run, and the record of it as tables of a network file.

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::model::{Scenario, Side, Tick};

const MOST_EVENTS: usize = 5000;

/// Without `between` or `on`, an action on messages is for every link. With `on`, it is for the sensors or the
/// actuators of one `agent`, or of all.
#[derive(Debug, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    Pause {},
    Resume {},
    Step {},
    Reset {},
    Speed {
        factor: f64,
    },
    Cut {
        between: Option<[String; 2]>,
        on: Option<Instruments>,
        agent: Option<String>,
    },
    Mend {
        between: Option<[String; 2]>,
        on: Option<Instruments>,
        agent: Option<String>,
    },
    Loss {
        between: Option<[String; 2]>,
        on: Option<Instruments>,
        agent: Option<String>,
        probability: f64,
    },
    Delay {
        between: Option<[String; 2]>,
        on: Option<Instruments>,
        agent: Option<String>,
        seconds: f64,
    },
    Offset {
        between: Option<[String; 2]>,
        on: Option<Instruments>,
        agent: Option<String>,
        signal: Option<String>,
        size: f64,
    },
    Trip {
        between: [String; 2],
    },
    Close {
        between: [String; 2],
    },
    TripUnit {
        unit: String,
    },
    ReturnUnit {
        unit: String,
    },
    Crash {
        agent: String,
    },
    Restart {
        agent: String,
    },
    Load {
        agent: String,
        size: f64,
    },
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Instruments {
    Sensors,
    Actuators,
}

#[derive(Clone)]
struct Event {
    /// A fault's kind, or `load`.
    kind: &'static str,
    /// These lines of TOML say where the event strikes, and how hard.
    target: String,
    amount: String,
    from: Tick,
    until: Option<Tick>,
}

/// Events are only appended and ended, so that each event keeps its random streams.
#[derive(Clone, Default)]
pub struct EventLog(Vec<Event>);

impl EventLog {
    /// The record after `action` at tick `now`. Each action replaces the last of its kind and place.
    pub fn after(&self, action: &Action, now: Tick, file: &NetworkFile) -> Result<Self> {
        let quoted = |name: &str| toml::Value::from(name);
        let line = |[a, b]: &[String; 2]| format!("between = [{}, {}]\n", quoted(a.min(b)), quoted(a.max(b)));
        let amount = |key: &str, value: f64| (value != 0.0).then(|| format!("{key} = {}\n", toml::Value::from(value)));
        let agent = |name: &str| format!("agent = {}\n", quoted(name));
        let path = |between: &Option<[String; 2]>, on: &Option<Instruments>, name: &Option<String>| -> String {
            let on = on.map(|on| format!("on = '{}'\n", Side::BOTH[on as usize].plural()));
            [on, name.as_deref().map(agent), between.as_ref().map(line)].into_iter().flatten().collect()
        };
        let (kind, target, begins) = match action {
            Action::Cut { between, on, agent } => ("cut", path(between, on, agent), Some(String::new())),
            Action::Mend { between, on, agent } => ("cut", path(between, on, agent), None),
            Action::Loss { between, on, agent, probability } => {
                ("loss", path(between, on, agent), amount("probability", *probability))
            }
            Action::Delay { between, on, agent, seconds } => {
                ("delay", path(between, on, agent), amount("seconds", *seconds))
            }
            Action::Offset { between, on, agent, signal, size } => {
                let signal = signal.as_ref().map_or(String::new(), |signal| format!("signal = {}\n", quoted(signal)));
                ("offset", path(between, on, agent) + &signal, amount("size", *size))
            }
            Action::Trip { between } => ("trip", line(between), Some(String::new())),
            Action::Close { between } => ("trip", line(between), None),
            Action::TripUnit { unit } => ("trip", format!("unit = {}\n", quoted(unit)), Some(String::new())),
            Action::ReturnUnit { unit } => ("trip", format!("unit = {}\n", quoted(unit)), None),
            Action::Crash { agent: name } => ("crash", agent(name), Some(String::new())),
            Action::Restart { agent: name } => ("crash", agent(name), None),
            Action::Load { agent, size } => ("load", load_target(agent, &file.scenario)?, amount("size", *size)),
            _ => return Ok(self.clone()),
        };
        let event = |amount| Event { kind, target: target.clone(), amount, from: now, until: None };
        if begins.is_none() && kind != "load" {
            // Ending nothing is no error, but naming a link or an agent that does not exist is.
            let probe = match kind {
                "loss" | "delay" => Event { kind: "cut", ..event(String::new()) },
                "offset" => event("size = 0\n".into()),
                _ => event(String::new()),
            };
            Self(vec![probe]).applied_to(file)?;
        }
        let mut events = self.0.clone();
        let is_replaced = |event: &&mut Event| {
            event.kind == kind && kind != "load" && event.until.is_none() && covers(&target, &event.target)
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
        NetworkFile::from_text_with(&(file.to_toml() + &self.0.iter().map(table).collect::<String>()), &file.permit())
    }
}

/// Whether an action on `target` includes an event on `other`, as one on all links includes one on a single link.
fn covers(target: &str, other: &str) -> bool {
    if target.is_empty() { !other.starts_with("on =") } else { other.starts_with(target) }
}

fn load_target(name: &str, scenario: &Scenario) -> Result<String> {
    if scenario.microgrids().is_some() {
        return Ok(format!("microgrid = {}\n", toml::Value::from(name)));
    }
    let channel = match scenario.linear_model() {
        Some(plant) => plant.noise_owners.iter().position(|&owner| scenario.structure.name(owner) == name),
        // Where a simulator's disturbances act is not known, so they are taken to be in the order of the agents.
        None => scenario.structure.names.position(name).filter(|&agent| agent < scenario.noise().len()),
    };
    channel
        .map(|channel| format!("channel = {}\n", channel + 1))
        .ok_or_else(|| Error::input(format!("no disturbance acts on `{name}`")))
}
