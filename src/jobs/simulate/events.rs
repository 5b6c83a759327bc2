//! Finds the events that a user names, and the test that each has.

use super::test::TestDefaults;
use crate::error::{Error, Result};
use crate::model::{Event, Scenario};
use crate::protocol::Loads;

const USUAL_SECONDS: f64 = 60.0;

/// The events with this `name`, or those that come from a table with this name.
pub fn named_events(scenario: &Scenario, name: &str) -> Result<Vec<usize>> {
    let events = &scenario.events;
    let found =
        Vec::from_iter((0..events.len()).filter(|&event| events[event].name == name || events[event].group == name));
    if !found.is_empty() {
        return Ok(found);
    }
    let error = Error::input(format!("there is no event `{name}`"));
    let mut known = Vec::from_iter(events.iter().map(|event| event.group.as_str()));
    known.dedup();
    known.extend(events.iter().filter(|event| event.name != event.group).map(|event| event.name.as_str()));
    known.extend(
        ["any-step", "any-unit", "any-line"].into_iter().filter(|&kind| events.iter().all(|event| event.group != kind)),
    );
    Err(error.choices(name, known))
}

/// One rollout of the `event`, or of the network's own loads. The `scenario` is already in that case.
pub fn event_defaults(scenario: &Scenario, event: Option<&Event>) -> TestDefaults {
    let last = scenario.disturbance_ticks().chain([scenario.last_load_step()]).max().unwrap_or(0);
    let usual = scenario.at_most_settling(USUAL_SECONDS).max(2.0 * scenario.seconds(last));
    TestDefaults {
        seconds: event.and_then(|event| event.ticks).map_or(usual, |ticks| scenario.seconds(ticks)),
        ..TestDefaults::single(
            if scenario.plant.is_noise_assumed() || event.is_some_and(|event| event.has_noise == Some(false)) {
                Loads::Steps
            } else {
                Loads::All
            },
        )
    }
}
