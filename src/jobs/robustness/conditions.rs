//! A gain's cost in each condition that it must tolerate, and what that tolerance costs.

use serde::Serialize;

use super::assessment::RobustnessOptions;
use crate::analysis::{Effort, Model, Nonlinearity, Problem, Tolerance, mean_cost};
use crate::analysis::{LinearLoop, Omissions};
use crate::error::Result;
use crate::jobs::simulate::LongRun;
use crate::model::StructuredGain;
use crate::model::{Fault, Scenario, Stability};
use crate::numeric::Matrix;
use crate::output::format::{MISSING, against, capitalised, change, figure};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::progress::Stage;
use crate::output::summary::{Evidence, Keyed};
use crate::output::table::{Table, cell};
use crate::output::verdict::{Severity, Verdict};

/// The most rows in the page's table. The file has all rows.
const MOST_ROWS: usize = 40;

pub struct ConditionCosts {
    /// What was minimised, such as `cost`.
    pub objective: &'static str,
    /// The cost in each condition, in the scenario's order. The first condition has no tolerated fault.
    pub each: Vec<ConditionCost>,
    pub evidence: Evidence,
    /// The cost with no tolerated fault, of the best gain that need not tolerate any.
    pub cost_without_tolerance: Option<f64>,
    /// The long run in each condition, if the costs have been [confirmed](Self::confirmed).
    pub long_runs: Vec<LongRun>,
}

#[derive(Clone, Copy)]
pub struct ConditionCost {
    /// `None` if the loop is unstable.
    pub cost: Option<f64>,
    pub stability: Stability,
}

#[derive(Serialize)]
struct Summary<'a> {
    tolerance: ToleranceSummary<'a>,
}

/// Some keys are named after the objective, such as `mean_cost` or `mean_itae`.
#[derive(Serialize)]
struct ToleranceSummary<'a> {
    conditions: Vec<ConditionSummary<'a>>,
    method: Evidence,
    #[serde(flatten)]
    figures: Keyed<Option<f64>>,
}

#[derive(Serialize)]
struct ConditionSummary<'a> {
    fault: Option<&'a str>,
    stable: Stability,
    #[serde(flatten)]
    objective: Keyed<Option<f64>>,
}

impl ConditionCosts {
    /// The exact costs, with each tolerated fault on top of `faults`, as if each state were sent whole in every tick.
    pub fn exactly(scenario: &Scenario, k: &Matrix, faults: &[Fault]) -> Result<Self> {
        let _stage = Stage::new("Checking each condition", None, "");
        let costs = Tolerance::new(&Model::new(scenario)?.into(), scenario, faults)?.costs(k)?;
        let each = costs.into_iter().map(|cost| ConditionCost { cost, stability: Stability::decided(cost.is_some()) });
        Ok(Self {
            objective: "cost",
            each: each.collect(),
            evidence: Evidence::Exact,
            cost_without_tolerance: None,
            long_runs: Vec::new(),
        })
    }

    /// Adds the cost that `solve` would reach without the tolerance, if that is quick.
    pub fn beside_the_optimum(self, scenario: &Scenario, faults: &[Fault], options: &RobustnessOptions) -> Self {
        let _stage = Stage::new("Finding the price of tolerance", None, "");
        let scenario = &scenario.without_tolerated_faults();
        let solve = || {
            let problem = Problem::under(scenario, &scenario.start_gain(), faults).ok()?;
            problem.best_optimum(scenario, &[], problem.accuracy()).ok().filter(|optimum| optimum.feasible)
        };
        let optimum = (!options.no_optimum && Effort::Solve.suits(scenario.exact_states())).then(solve).flatten();
        Self { cost_without_tolerance: optimum.map(|optimum| optimum.values[0]), ..self }
    }

    /// The mean cost over the conditions, which is infinite if the loop is unstable in any of them.
    pub fn mean(&self) -> f64 {
        mean_cost(&Vec::from_iter(self.each.iter().map(|condition| condition.cost)))
    }

    /// The first tolerated fault under which the gain has this `stability`.
    pub fn first<'a>(&self, scenario: &'a Scenario, stability: Stability) -> Option<&'a Fault> {
        scenario.tolerated().zip(&self.each[1..]).find(|(_, own)| own.stability == stability).map(|(fault, _)| fault)
    }

    pub fn is_stable(&self) -> bool {
        self.each.iter().all(|condition| condition.stability == Stability::Stable)
    }

    /// Reports the costs. `optimal_mean` is the least possible mean if the job looked for it, and NaN if it found none.
    pub fn show(&self, scenario: &Scenario, optimal_mean: Option<f64>, outcome: &mut Outcome) {
        let (faultless, mean) = (self.each[0].cost.unwrap_or(f64::NAN), self.mean());
        let name = if self.objective == "cost" { "cost".into() } else { self.objective.to_uppercase() };
        let mut file = Table::new(1, ["condition", "stable", self.objective]);
        let mut shown = Table::new(2, ["Condition", "Stable", &capitalised(&name), "Change"]);
        let mut keys = Vec::new();
        let labels = [None].into_iter().chain(scenario.tolerated().map(|fault| Some(fault.label.as_str())));
        for (label, &ConditionCost { cost, stability }) in labels.zip(&self.each) {
            keys.push(ConditionSummary {
                fault: label,
                stable: stability,
                objective: Keyed::from_iter([(self.objective, cost)]),
            });
            let (is_stable, cost) = (Option::<bool>::from(stability), cost.unwrap_or(f64::NAN));
            let label = label.unwrap_or("no tolerated fault");
            file.push([
                label.into(),
                is_stable.map_or(String::new(), |is_stable| u8::from(is_stable).to_string()),
                cell(cost),
            ]);
            let word = is_stable.map_or("not known", |is_stable| if is_stable { "yes" } else { "no" });
            shown.push([label.into(), word.into(), figure(cost), change(cost, faultless)]);
        }
        let figures = [
            (format!("mean_{}", self.objective), Some(mean)),
            (format!("{}_without_tolerance", self.objective), self.cost_without_tolerance),
            ("price".into(), self.cost_without_tolerance.map(|least| faultless / least - 1.0)),
        ];
        let optimal = optimal_mean.map(|mean| ("optimal_mean_cost".into(), Some(mean)));
        let figures = figures.into_iter().chain(optimal).collect();
        outcome.summarise(Summary { tolerance: ToleranceSummary { conditions: keys, method: self.evidence, figures } });
        outcome.add_file("conditions.csv", file.to_csv());

        let count = self.each.len();
        self.judge(scenario, &format!("{name} of {}", figure(mean)), outcome.verdict());
        let how = if self.evidence == Evidence::Exact { "exact" } else { "measured in rollouts" };
        outcome.card(&format!("Mean {name}"), figure(mean), format!("over {count} conditions, {how}"));
        let (price, note) = match self.cost_without_tolerance {
            Some(least) => (
                change(faultless, least),
                format!("with no fault, the {name} is {}", against(faultless, least, "the optimum without tolerance")),
            ),
            None => (MISSING.into(), "not known; run the job again without the tolerated faults".into()),
        };
        outcome.card("Price of tolerance", price, note);
        let note = format!(
            "The gain is chosen for the least mean {name} over these conditions. Bounds apply only to the first."
        );
        let mut section = Section { printed: true, ..Section::new("Tolerated faults", note) };
        section.notes.extend((count > MOST_ROWS).then(|| "conditions.csv has the rest of the table.".into()));
        shown.rows.truncate(MOST_ROWS);
        section.tables.push(shown);
        outcome.page.sections.insert(0, section);
    }
}

impl ConditionCosts {
    /// Where the linear model has left out something that can overturn it, a condition stays stable only if a long run
    /// comes to rest in it.
    pub fn confirmed(mut self, scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        if !Omissions::of(scenario).is_negligible() {
            let radius = || Some(LinearLoop::new(scenario, gain, &[]).ok()?.exact().ok()?.spectral_radius);
            self.long_runs = LongRun::each(scenario, gain, faults, radius())?;
            for (condition, own) in
                self.each.iter_mut().enumerate().filter(|(_, own)| own.stability != Stability::Unstable)
            {
                own.stability =
                    self.long_runs.get(condition).map_or(Stability::Unknown, |run| run.stability(own.stability));
            }
        }
        Ok(self)
    }

    /// Says how the gain has done in the conditions that have a tolerated fault.
    fn judge(&self, scenario: &Scenario, mean: &str, verdict: &mut Verdict) {
        let troubled = scenario.tolerated().zip(self.long_runs.iter().skip(1)).min_by_key(|(_, run)| run.severity());
        if let Some((fault, run)) = troubled.filter(|(_, run)| run.severity() < Severity::Answer) {
            verdict.add(
                run.severity(),
                format!("With {} and the {}, {}.", Nonlinearity::of(scenario).name(), fault.label, run.clause()),
            );
        } else if self.is_stable() {
            verdict.note(format!("The gain is stable in all {} conditions, with a mean {mean}.", self.each.len()));
        } else if let Some(fault) = self.first(scenario, Stability::Unknown) {
            verdict.add(Severity::Doubt, format!("The gain is not known to be stable under the {}.", fault.label));
        }
    }
}
