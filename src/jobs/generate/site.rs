//! A site file in which all agents and devices are on loopback.

use crate::error::{Error, Result};
use crate::model::{DataType, Scenario};

const OPENING: &str = "\
# Where each agent listens, and how its device keeps each signal. A signal is its register's number times `scale`, less
# `operating_point`. To write to a device beyond loopback, give each command a range, as in `range = [-0.5, 0.5]`.
format = 1
# Whoever has this key can steer the agents, so keep this file private.
";

/// The agents and their devices take the ports from `first_port` on, in turn.
pub fn site_file(scenario: &Scenario, first_port: u16) -> Result<String> {
    let agents = scenario.structure.subsystems.len();
    if first_port == 0 || usize::from(first_port) + 2 * agents > 1 << 16 {
        return Err(Error::input(format!(
            "{agents} agents and their devices do not fit in the ports from {first_port} on"
        ))
        .help("choose another --port"));
    }
    let mut key = [0; 32];
    getrandom::fill(&mut key).map_err(|cause| Error::failed(format!("cannot make a key: {cause}")))?;
    let key: String = key.iter().map(|byte| format!("{byte:02x}")).collect();
    let stations = (0..agents).map(|agent| station(scenario, agent, usize::from(first_port) + 2 * agent));
    Ok(format!(
        "{OPENING}key = \"{key}\"\ndeadline = 0.5\nhold_time = 2.0\nramp_time = 5.0\n{}",
        String::from_iter(stations)
    ))
}

fn station(scenario: &Scenario, agent: usize, port: usize) -> String {
    let [mut measured, commanded] = scenario.signals_of(agent);
    measured.retain(|&entry| scenario.is_in_device(entry));
    let [counter, heartbeat] = [&measured, &commanded].map(|entries| entries.len() * DataType::F32.words());
    let can_leave = scenario.plant.generators().iter().any(|unit| unit.is_whole_agent && unit.agent == agent);
    let online = if can_leave { format!("online = {}\n", counter + 1) } else { String::new() };
    let signal = |(position, &entry): (usize, &usize)| {
        let (name, kind) = (scenario.own_name(entry), scenario.signals.kinds[entry]);
        let is_bare = !name.is_empty() && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        let name = if is_bare { name.into() } else { quoted(name) };
        let last = if entry < scenario.signals.states { "table = \"input\"" } else { "safe = 0.0" };
        let unit = if kind.scale == 1.0 { format!("  # {}", kind.unit) } else { String::new() };
        let register = position * DataType::F32.words();
        format!(
            "{name} = {{ register = {register}, data_type = \"f32\", word_order = \"high-first\", scale = 1.0, operating_point = 0.0, {last} }}{unit}\n"
        )
    };
    let signals: String = measured.iter().enumerate().chain(commanded.iter().enumerate()).map(signal).collect();
    format!(
        "\n[[agent]]\nname = {}\naddress = \"127.0.0.1:{port}\"\ndevice = \"127.0.0.1:{}\"\nunit_id = 1\n\
         heartbeat = {heartbeat}\ncounter = {counter}\n{online}\n[agent.signals]\n{signals}",
        quoted(scenario.structure.name(agent)),
        port + 1,
    )
}

/// A string of JSON is also one of TOML, and takes one line.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
