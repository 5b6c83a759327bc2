//! `solve`: the best gain under the links and the bounds, from the model.

use std::path::Path;

use serde_json::json;

use super::gains;
use crate::analysis::{Condition, Model, Optimum, Problem, admit};
use crate::error::{Error, Result};
use crate::input::{NetworkRequest, gain_to_json};
use crate::model::{Fault, Phase, Scenario, Stability, StructuredGain, Violation};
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
    let is_strict = !network.faults.is_empty();
    let mut file = with_lasting_faults(network).load()?;
    let constraints = file.scenario.constraints.len();
    if multipliers.len() > constraints {
        return Err(Error::input("--multiplier has too many values").help(format!("give at most {constraints}")));
    }
    let start = gains::resolve(start, &mut file)?;
    let faults = lasting_faults(&file.scenario, is_strict)?;
    let problem = Problem::under(&file.scenario, &start, &faults)?;
    let folder = destination.folder("solve", &file)?;
    let optimum = if multipliers.is_empty() {
        problem.optimum()?
    } else {
        multipliers.resize(constraints, 0.0);
        problem.at_multipliers(&multipliers)?
    };
    let radius = problem.faulty.spectral_radius(&optimum.k);
    let mut outcome = report(&file.scenario, &optimum, radius);
    mention_faults(&mut outcome, &faults);
    Ok(Finished::on(&file, outcome, Some(folder)))
}

/// A flag's fault then applies to every job on the resulting file.
pub fn with_lasting_faults(network: NetworkRequest) -> NetworkRequest {
    let throughout =
        |spec: &String| if spec.contains("during=") { spec.clone() } else { format!("{spec},during=both") };
    NetworkRequest { admit: Some(admit), faults: network.faults.iter().map(throughout).collect(), ..network }
}

/// Those that learning would meet. Unless it `is_strict`, it does without them if they have no formula.
pub fn lasting_faults(scenario: &Scenario, is_strict: bool) -> Result<Vec<Fault>> {
    let faults: Vec<Fault> =
        scenario.faults_during(Phase::Learning).into_iter().filter(Fault::touches_states).collect();
    if !is_strict
        && !faults.is_empty()
        && let Err(error) =
            Condition::on(Model::new(scenario)?.into(), scenario, &faults).and_then(|condition| condition.close(1))
    {
        tracing::warn!("the file's faults are left out, since {}", error.message());
        return Ok(Vec::new());
    }
    Ok(faults)
}

pub fn mention_faults(outcome: &mut Outcome, faults: &[Fault]) {
    let labels: Vec<&str> = faults.iter().map(|fault| fault.label.as_str()).collect();
    outcome.add(json!({ "faults": labels }));
    if !labels.is_empty() {
        outcome.page.verdict += &format!(" The figures are under the {}.", labels.join(", and the "));
    }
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
        "multiplier": scenario.of_risk(multipliers).filter(|_| *feasible),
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
