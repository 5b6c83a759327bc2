//! `tolerate`: the faults that a gain must survive, each on its own.

use std::path::Path;

use super::effect::delay_of;
use super::fault;
use super::target::links_between;
use crate::error::Result;
use crate::input::node::{Allowed, Node};
use crate::model::{Effect, Fault, Scenario, Target, Tick, Turn, whole_ticks};

const ANY_CUT: &str = "any-cut";
/// Each condition is a rollout of every test of stability, and a row of the report.
const MOST_CONDITIONS: usize = 10_000;

/// Returns the faults in series, as [`Scenario::tolerated`] has them. Their numbers follow those of the scenario's faults.
pub fn read(root: &Node, scenario: &Scenario, folder: &Path) -> Result<Vec<Vec<Fault>>> {
    let mut all: Vec<Vec<Fault>> = Vec::new();
    for table in root.tables("tolerate")? {
        for series in read_entry(table, scenario, folder)? {
            match all.iter_mut().find(|earlier| are_alike(&earlier[0], &series[0])) {
                Some(earlier) if earlier.len() < series.len() => *earlier = series,
                Some(_) => {}
                None => all.push(series),
            }
        }
        admit(table, all.iter().map(Vec::len).sum())?;
    }
    let conditions = 1 + all.iter().map(Vec::len).sum::<usize>();
    for (index, fault) in all.iter_mut().flatten().enumerate() {
        fault.number = scenario.faults.len() + index;
        fault.turn = Some(Turn { condition: 1 + index, conditions });
    }
    Ok(all)
}

/// Whether this entry is a single fault that `is_idle`.
pub fn has_nothing_to_strike(table: &Node, scenario: &Scenario, is_idle: &dyn Fn(&Fault) -> bool) -> bool {
    fault::read(table, 0, scenario, Path::new("")).is_ok_and(|fault| is_idle(&fault))
}

fn admit(table: &Node, conditions: usize) -> Result<()> {
    let refusal =
        || table.error(format!("this makes {conditions} conditions to tolerate, and the limit is {MOST_CONDITIONS}"));
    if conditions > MOST_CONDITIONS {
        Err(refusal().help("name the links that may fail, or a shorter delay"))
    } else {
        Ok(())
    }
}

fn are_alike(first: &Fault, second: &Fault) -> bool {
    match (&first.target, &second.target) {
        (Target::Links(own), Target::Links(others)) if first.effect == Effect::Cut && second.effect == Effect::Cut => {
            own.len() == others.len() && own.iter().all(|link| others.contains(link)) && first.window == second.window
        }
        _ => first.label == second.label && first.effect == second.effect,
    }
}

fn read_entry(table: &Node, scenario: &Scenario, folder: &Path) -> Result<Vec<Vec<Fault>>> {
    if let Some(during) = table.get("during") {
        return Err(during
            .error("a tolerated fault has no `during`")
            .help("leave it out; a gain tolerates it at all times"));
    }
    if table.require("kind")?.as_text() == Some(ANY_CUT) {
        table.only(&["kind"])?;
        let cut = |link: [usize; 2]| {
            let (target, place) = links_between(link.map(Some), false, &scenario.structure);
            vec![Fault::lasting(Effect::Cut, target, format!("cut {place}"))]
        };
        let links = scenario.structure.linked_pairs();
        admit(table, links.len())?;
        return Ok(links.into_iter().map(cut).collect());
    }
    let (fault, place) = fault::read_with_place(table, 0, scenario, folder).map_err(|error| {
        match table.get("kind").and_then(Node::as_text) {
            Some(kind) if kind.starts_with("any") => {
                error.help(format!("for the cut of each link in turn, write {ANY_CUT}"))
            }
            _ => error,
        }
    })?;
    let refusal =
        |what: &str, help: &str| Err(table.error(format!("a gain cannot be asked to tolerate {what}")).help(help));
    let reaches_coordinator =
        !fault.touches_states() || matches!(fault.target, Target::Every { coordination: true, .. });
    match fault.effect {
        _ if reaches_coordinator => {
            refusal("a fault on the coordinator's links", "no gain uses them; give it to `learn` as a fault")
        }
        Effect::Trip => {
            refusal("a trip", "make it an `[[event]]` for `assess`, or test the gain under it with `contingency`")
        }
        Effect::Crash if fault.window != (0..Tick::MAX) => {
            refusal("a crash that begins or ends", "leave out `from` and `until`")
        }
        Effect::Delay { least, jitter } if least > 0.0 || jitter == 0.0 => {
            let jitter = table.number_or("jitter", Allowed::NotNegative, 0.0)?;
            let of_length = |ticks: Tick| {
                let (effect, what) = delay_of(scenario.seconds(ticks), jitter, scenario.dt);
                Fault { effect, label: format!("{what} {place}"), ..fault.clone() }
            };
            let series = Vec::from_iter((1..=whole_ticks(least)).map(of_length));
            Ok(Vec::from_iter((!series.is_empty()).then_some(series)))
        }
        _ => Ok(vec![vec![fault]]),
    }
}
