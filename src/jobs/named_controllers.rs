//! `pid:…` and `dapi:…`, as `--gain` takes them.

use crate::error::{Error, Result};
use crate::model::{Pid, Scenario, StructuredGain};

fn numbers<const COUNT: usize>(text: &str) -> Option<[f64; COUNT]> {
    let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    text.split(',').map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

pub fn dapi(text: &str, scenario: &Scenario) -> Result<StructuredGain> {
    if scenario.plant.droop(0).is_none() {
        return Err(Error::input("DAPI needs microgrids, and this network is a general plant"));
    }
    let refusal = || {
        Error::input(format!("`dapi:{text}` is no DAPI controller"))
            .help("give a time above zero in seconds, and a coupling of zero or more, as in dapi:1.5,1")
    };
    let [time, coupling] =
        numbers(text).filter(|&[time, coupling]| time > 0.0 && coupling >= 0.0).ok_or_else(refusal)?;
    Ok(scenario.dapi_gain(time, coupling))
}

/// Parts such as `north=1,2,3` are joined by `/`. One with no name is for every AGC signal, and a later part overrides an earlier one.
pub fn pid(text: &str, scenario: &Scenario) -> Result<StructuredGain> {
    let areas = scenario.require_control_areas("a PID controller")?;
    let generators = scenario.plant.generators();
    let mut gains = vec![Pid::default(); scenario.signals.inputs];
    for part in text.split('/') {
        let (name, values) = part.rsplit_once('=').map_or((None, part), |(name, values)| (Some(name), values));
        let own = numbers(values).ok_or_else(|| {
            Error::input(format!("`{values}` are not the three gains of a PID controller"))
                .help("write pid:KP,KI,KD, or with names pid:north=KP,KI,KD/south=KP,KI,KD")
        })?;
        let is_named = |agent: usize| name.is_none_or(|name| name == scenario.structure.name(agent));
        let mut inputs = Vec::from_iter(areas.iter().filter(|area| is_named(area.agent)).map(|area| area.input));
        for unit in generators.iter().filter(|unit| !is_named(unit.agent)) {
            let owner = scenario.structure.name(unit.agent);
            if name == Some(unit.name) || name == Some(&format!("{owner}.{}", unit.name)) {
                inputs.push(unit.own_input.ok_or_else(|| {
                    Error::input(format!("the unit `{}` of `{owner}` has no input of its own", unit.name))
                        .help("give it a `control_weight`, which gives it one")
                })?);
            }
        }
        if let (Some(name), true) = (name, inputs.is_empty()) {
            let error = Error::input(format!("there is no microgrid or unit `{name}` for a PID controller"));
            return Err(error.choices(name, scenario.structure.names.all().iter().map(String::as_str)));
        }
        inputs.into_iter().for_each(|input| gains[input] = own);
    }
    Ok(scenario.pid_gain(&gains))
}
