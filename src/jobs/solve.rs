//! `solve`: the best gain under the links and the bounds, from the model.

use std::path::Path;

use serde_json::json;

use super::gains;
use crate::analysis::{Optimum, Problem};
use crate::error::{Error, Result};
use crate::input::{NetworkRequest, gain_to_json};
use crate::model::{Scenario, Stability, StructuredGain, Violation};
use crate::output::destination::{Destination, Finished};
use crate::output::format::figure;
use crate::output::outcome::{Outcome, figures};

/// With `multipliers`, it minimises the Lagrangian at them, whatever the bounds.
pub fn run(
    network: NetworkRequest,
    start: &Path,
    mut multipliers: Vec<f64>,
    destination: &Destination,
) -> Result<Finished> {
    let mut file = NetworkRequest { admit: Some(Problem::admit), ..network }.load()?;
    let constraints = file.scenario.constraints.len();
    if multipliers.len() > constraints {
        return Err(Error::input("--multiplier has too many values").help(format!("give at most {constraints}")));
    }
    let start = gains::resolve(start, &mut file)?;
    let problem = Problem::new(&file.scenario, &start)?;
    let folder = destination.folder("solve", &file)?;
    let optimum = if multipliers.is_empty() {
        problem.optimum()?
    } else {
        multipliers.resize(constraints, 0.0);
        problem.at_multipliers(&multipliers)?
    };
    let radius = problem.model.exact(&optimum.k).spectral_radius;
    Ok(Finished::on(&file, report(&file.scenario, &optimum, radius), Some(folder)))
}

fn report(scenario: &Scenario, optimum: &Optimum, spectral_radius: f64) -> Outcome {
    let mut outcome = Outcome::new("solve", scenario);
    let Optimum { k, values, multipliers, bounds, feasible } = optimum;
    outcome.add(figures(scenario, Some(values), bounds));
    let rows: Vec<Vec<f64>> = k.row_iter().map(|row| row.iter().copied().collect()).collect();
    outcome.add(json!({
        "stable": Stability::Stable,
        "feasible": feasible,
        "spectral_radius": spectral_radius,
        "multiplier": feasible.then_some(multipliers[0]),
        "multipliers": feasible.then_some(multipliers),
        "k": rows,
    }));
    (outcome.failed, outcome.page.alarming) = (!feasible, !feasible);
    outcome.page.verdict = match scenario.violation(values, bounds, 1e-6) {
        Some(Violation { name, value, bound }) => {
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
    outcome.radius_card(scenario, spectral_radius);
    outcome.mind_limits(scenario);
    outcome.files.push((
        "gain.json".into(),
        gain_to_json(&StructuredGain::from_dense(&scenario.structure, k), &scenario.structure),
    ));
    outcome
}
