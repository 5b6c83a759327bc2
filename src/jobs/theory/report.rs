//! The outcome of `theory`.

use serde_json::json;

use super::theorems::{Prescription, Theory};
use crate::analysis::Stationarity;
use crate::jobs::finished::Reported;
use crate::model::Scenario;
use crate::output::format::{MISSING, figure, rough};
use crate::output::outcome::{Outcome, figures};
use crate::output::page::Section;
use crate::output::table::Table;

type RowReaders<'a, T> = [(&'static str, &'a dyn Fn(&T) -> Option<f64>)];

fn examined(scenario: &Scenario, theory: &Theory) -> Outcome {
    let mut outcome = Outcome::new("theory", scenario);
    outcome.add(figures(scenario, theory.values.as_deref(), &theory.bounds));
    outcome.add(json!(theory));
    let stationary = if theory.gain.moreau_gradient <= theory.epsilon { "is" } else { "is not" };
    outcome.page.verdict = format!(
        "The gain {stationary} ε-stationary for ε = {}. By these estimates, Theorem 2 asks for {} iterations to get there.",
        rough(theory.epsilon),
        rough(theory.theorem_2.iterations)
    );
    outcome.mind_limits(scenario);
    outcome.card(
        "Λ",
        figure(scenario.of_risk(&theory.caps).unwrap_or(f64::NAN)),
        format!("with M = {} and α = {}", theory.samples, theory.alpha),
    );
    let theorems: &RowReaders<Prescription> = &[
        ("L₀, estimated", &|theorem| Some(theorem.estimates.lipschitz)),
        ("ℓ₀, estimated", &|theorem| Some(theorem.estimates.smoothness)),
        ("ρ₀, estimated", &|theorem| Some(theorem.estimates.radius)),
        ("Step η", &|theorem| Some(theorem.step)),
        ("Radius r", &|theorem| theorem.radius),
        ("Iterations J", &|theorem| Some(theorem.iterations)),
        ("Probability of success", &|theorem| theorem.probability),
    ];
    let note = "The constants are estimates from samples of the sublevel sets. A sample can miss the worst point, so \
                the true steps may be shorter still. Theorem 1 gives its iterations only up to a constant factor.";
    let columns = [("Theorem 1 (GDmax)", &theory.theorem_1), ("Theorem 2 (SGDmax)", &theory.theorem_2)];
    outcome.page.sections.push(section("What the theorems prescribe", note, theorems, columns));
    let residuals: &RowReaders<Stationarity> = &[
        ("Gradient of the Moreau envelope", &|point| Some(point.moreau_gradient)),
        ("KKT: gradient of the Lagrangian", &|point| Some(point.kkt_gradient)),
        ("KKT: projected step of λ", &|point| Some(point.kkt_projection)),
        ("KKT: excess, as a share of the bound", &|point| Some(point.kkt_violation)),
        ("KKT: slackness, as a share of the cost", &|point| Some(point.kkt_slackness)),
        ("λ of risk", &|point| scenario.of_risk(&point.multipliers)),
    ];
    let note =
        "The envelope uses the estimate of ℓ₀. Its gradient jumps at a bound, so it is small only very near one.";
    outcome.page.sections.push(section(
        "Stationarity",
        note,
        residuals,
        [("Start gain", &theory.start), ("Gain", &theory.gain)],
    ));
    outcome
}

fn section<T>(heading: &str, note: &str, rows: &RowReaders<T>, columns: [(&str, &T); 2]) -> Section {
    let mut table = Table::new(1, ["", columns[0].0, columns[1].0]);
    for (label, read) in rows {
        table.push(
            [label.to_string()]
                .into_iter()
                .chain(columns.map(|(_, column)| read(column).map_or(MISSING.into(), rough))),
        );
    }
    Section { tables: vec![table], printed: true, ..Section::new(heading, note) }
}

impl Reported for Theory {
    fn report(&self, scenario: &Scenario) -> Outcome {
        examined(scenario, self)
    }
}
