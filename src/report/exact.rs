//! The outcomes of `solve`, `analyze` and `check`.

use serde_json::json;

use super::format::{against, counted, figure};
use super::{Outcome, figures};
use crate::analysis::{Exact, Optimum};
use crate::scenario::{Gain, Limit, Phase, Scenario};
use crate::study::check::exceeds;

pub fn solved(scenario: &Scenario, optimum: &Optimum, spectral_radius: f64) -> Outcome {
    let mut outcome = Outcome::new("solve", scenario);
    let Optimum { k, values, multipliers, bounds, feasible } = optimum;
    outcome.add(figures(scenario, Some(values), bounds));
    let rows: Vec<Vec<f64>> = k.row_iter().map(|row| row.iter().copied().collect()).collect();
    outcome.add(json!({
        "stable": true,
        "feasible": feasible,
        "spectral_radius": spectral_radius,
        "multiplier": feasible.then_some(multipliers[0]),
        "multipliers": feasible.then_some(multipliers),
        "k": rows,
    }));
    (outcome.failed, outcome.page.alarming) = (!feasible, !feasible);
    outcome.page.verdict = match over_bound(scenario, values, bounds, 1e-6) {
        Some((name, value, bound)) => {
            format!(
                "No gain was found that meets the bound of {}: the lowest {name} reached is {}.",
                figure(bound),
                figure(value)
            )
        }
        None if bounds.iter().any(Option::is_some) => "The best gain found under the links and the bounds.".into(),
        None => "The best gain found under the links.".into(),
    };
    outcome.card("Cost", figure(values[0]), "per tick, exact".into());
    outcome.constraint_cards(scenario, values, bounds);
    for (constraint, &multiplier) in scenario.constraints.iter().zip(multipliers).filter(|_| *feasible) {
        outcome.card("Multiplier", figure(multiplier), format!("λ of {}", constraint.name));
    }
    radius_card(&mut outcome, scenario, spectral_radius);
    outcome.mind_limits(scenario);
    outcome.files.push(("gain.json".into(), Gain::from_dense(&scenario.structure, k).to_json(&scenario.structure)));
    outcome
}

pub fn analyzed(scenario: &Scenario, exact: &Exact, bounds: &[Option<f64>]) -> Outcome {
    let mut outcome = Outcome::new("analyze", scenario);
    outcome.add(figures(scenario, exact.values.as_deref(), bounds));
    outcome.add(json!({ "stable": exact.values.is_some(), "spectral_radius": exact.spectral_radius }));
    (outcome.page.alarming, outcome.page.verdict) = match &exact.values {
        None if exact.spectral_radius < 1.0 - 1e-8 => {
            (true, "The gain is unstable in mean square, so it has no cost or risk.".into())
        }
        None => (true, "The gain is unstable, so it has no cost or risk.".into()),
        Some(values) => match over_bound(scenario, values, bounds, 1e-6) {
            Some((name, value, bound)) => {
                (true, format!("The gain is stable, but its {name} is {}.", against(value, bound, "the bound")))
            }
            None => (false, "The gain is stable.".into()),
        },
    };
    if let Some(values) = &exact.values {
        outcome.card("Cost", figure(values[0]), "per tick, exact".into());
        outcome.constraint_cards(scenario, values, bounds);
    }
    radius_card(&mut outcome, scenario, exact.spectral_radius);
    outcome.mind_limits(scenario);
    let faults: Vec<_> = scenario.faults_during(Phase::Test).into_iter().map(|fault| fault.label).collect();
    if !faults.is_empty() {
        outcome.card("Faults", faults.len().to_string(), faults.join("; "));
    }
    outcome.add(json!({ "faults": faults, "margins": {} }));
    outcome
}

pub fn checked(scenario: &Scenario, with_gain: bool) -> Outcome {
    let mut outcome = Outcome::new("check", scenario);
    let (plant, structure) = (&scenario.plant, &scenario.structure);
    let (agents, links) = (structure.seats.len(), structure.links().count());
    let free: usize = structure.seats.iter().flat_map(|seat| &seat.free).map(Vec::len).sum();
    let faults: Vec<_> = scenario.faults.iter().map(|fault| fault.label.as_str()).collect();
    outcome.add(json!({
        "cost": null, "risk": null, "bound": scenario.constraints[0].limit.bound(f64::NAN), "dt": scenario.dt,
        "agents": agents, "states": plant.states(), "inputs": plant.inputs(), "lines": scenario.lines.len(),
        "islands": plant.conserved.len(), "links": links, "free_entries": free, "faults": faults,
    }));
    outcome.page.verdict =
        if with_gain { "The network is valid, and the gain fits it." } else { "The network is valid." }.into();
    let many = |count: usize, noun| counted(count as u64, noun);
    let sizes =
        format!("{}, {}, a tick of {} s", many(plant.states(), "state"), many(plant.inputs(), "input"), scenario.dt);
    outcome.card("Agents", agents.to_string(), sizes);
    if !plant.conserved.is_empty() {
        outcome.card("Tie-lines", scenario.lines.len().to_string(), many(plant.conserved.len(), "island"));
    }
    outcome.card("Links", links.to_string(), format!("each one way; K has {free} free entries"));
    for constraint in &scenario.constraints {
        let (value, note) = match constraint.limit {
            Limit::None => ("none".into(), format!("on {}", constraint.name)),
            Limit::Bound(bound) => (figure(bound), format!("on {}", constraint.name)),
            Limit::Fraction(share) => (figure(share), format!("of the start gain's {}", constraint.name)),
        };
        outcome.card("Bound", value, note);
    }
    faults
        .iter()
        .enumerate()
        .for_each(|(index, fault)| outcome.card("Fault", (index + 1).to_string(), fault.to_string()));
    outcome
}

/// The first quantity that exceeds its bound by more than the share `slack`: name, value and bound.
pub fn over_bound<'a>(
    scenario: &'a Scenario,
    values: &[f64],
    bounds: &[Option<f64>],
    slack: f64,
) -> Option<(&'a str, f64, f64)> {
    let all = scenario.constraints.iter().zip(&values[1..]).zip(bounds);
    let mut bounded = all.filter_map(|((constraint, &value), &bound)| Some((constraint.name.as_str(), value, bound?)));
    bounded.find(|&(_, value, bound)| exceeds(value, bound, slack))
}

fn radius_card(outcome: &mut Outcome, scenario: &Scenario, radius: f64) {
    let note = if scenario.plant.conserved.is_empty() {
        "stable below 1"
    } else {
        "stable below 1; without the conserved tie-flow mode"
    };
    outcome.card("Spectral radius", figure(radius), note.into());
}
