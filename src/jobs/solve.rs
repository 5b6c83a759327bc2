//! `solve`: the best gain under the links and the bounds, from the model.

use serde::Serialize;

use super::beat::{ContestOf, ContestRequest, Knowledge, SEARCH_SECONDS, refuse_beside_beat};
use super::context::{JobContext, ThreadOptions};
use super::finished::{Finished, Reported};
use super::gains::{self, BEAT, GAIN, GainChoice, NamedGain, lasting_faults};
use super::options::{Defaulted, options, takes};
use super::robustness::{ConditionCosts, Robustness, RobustnessOptions};
use super::robustness::{Mending, further_faults, promise};
use crate::analysis::{FEASIBLE, Omissions, Optimum, Problem, admit};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest, gain_to_json};
use crate::jobs::robustness::Subject;
use crate::model::{Fault, Phase, Scenario, Stability, StructuredGain, Violation};
use crate::output::format::figure;
use crate::output::outcome::Outcome;
use crate::output::progress::Stage;
use crate::output::summary::Figures;
use crate::output::verdict::JobOption;
use crate::output::verdict::Severity;
use crate::runtime::Engine;

options! {
    /// Find the best gain under the links and the bounds, from the model
    ///
    /// A fault must be a loss, a fixed delay, a cut or a crash that never ends. The search keeps the control period, the send
    /// period and the sampled integrator. It ignores limits, so the gain is then tried under them in long runs.
    ///
    /// The result is a local optimum. Up to 256 states, the search also starts from the best PI controller. Up to 101
    /// states, it also starts from the regulator cut down to the links, and from zero if that is stable or there are at
    /// most 50 states. With --start, it starts only there.
    ///
    /// Examples:
    ///   tieline solve mixed --set communication.links=full
    ///   tieline solve mixed --beat pi --tolerate any-cut
    ///   tieline solve valley --tolerate delay,on=actuators,seconds=1 --tolerate any-cut
    pub struct SolveRequest {
        /// Minimise cost + λ × risk and ignore the bounds. Further values go to further constraints
        multiplier: Vec<f64> = takes("λ").not_negative(),
        /// The gain to start from: a file, or start, zero or lqr. With start, a small network tries a few others too
        start: Defaulted<GainChoice> = GAIN.usually("start"),
        beat: Option<GainChoice> = BEAT,
        seconds: Option<f64> = SEARCH_SECONDS,
        robustness: RobustnessOptions,
        threads: ThreadOptions,
    }
}

pub struct Solved {
    pub optimum: Optimum,
    spectral_radius: f64,
    faults: Vec<Fault>,
    conditions: Option<ConditionCosts>,
    robustness: Robustness,
    /// Whether the user has given the multipliers.
    has_multipliers: bool,
}

pub fn run(network: &NetworkRequest, request: &SolveRequest, context: &mut JobContext) -> Result<Outcome> {
    let Some(baseline) = &request.beat else {
        if request.seconds.is_some() {
            return Err(Error::input("--seconds has no effect on the steady state").help("use it with --beat"));
        }
        return for_steady_state(network, request, context).map(Outcome::from);
    };
    refuse_beside_beat([("--start", request.start.is_given), ("--multiplier", !request.multiplier.is_empty())])?;
    let contest = ContestRequest {
        command: "solve",
        baseline,
        knowledge: Knowledge::Model,
        phases: &[Phase::Learning, Phase::Test],
        seconds: request.seconds,
        budget: None,
        robustness: &request.robustness,
        engine: &Engine::new(1, request.threads.count()),
    };
    Ok(contest.run(network, context)?.map(ContestOf::<false>).into())
}

pub fn for_steady_state(
    network: &NetworkRequest,
    request: &SolveRequest,
    context: &mut JobContext,
) -> Result<Finished<Solved>> {
    let mut file =
        NetworkRequest { admit: Some(admit), ..request.robustness.apply_to(network) }.load_for(FaultUse::Search)?;
    let constraints = file.scenario.constraints.len();
    let start = gains::resolve_static(&request.start.value, &mut file)?;
    let faults = lasting_faults(&file.scenario, file.has_settled_faults)?;
    let problem = Problem::under(&file.scenario, &start, &faults)?;
    let mut multipliers = request.multiplier.clone();
    if multipliers.len() > constraints {
        return Err(Error::input("--multiplier has too many values").help(format!("give at most {constraints}")));
    }
    context.destination.open("solve", &file)?;
    let scenario = &file.scenario;
    let stage = Stage::new("Solving", None, "");
    let optimum = match request.start.value.name() {
        _ if !multipliers.is_empty() => {
            multipliers.resize(constraints, 0.0);
            problem.at_multipliers(&multipliers)?
        }
        Some(NamedGain::Start) => problem.best_optimum(scenario, &[], problem.accuracy())?,
        _ => problem.optimum()?,
    };
    let spectral_radius = problem.faulty.spectral_radius(&optimum.k);
    drop(stage);
    let conditions = (scenario.conditions() > 1).then(|| ConditionCosts::exactly(scenario, &optimum.k, &faults));
    let gain = &StructuredGain::from_dense(&scenario.structure, &optimum.k);
    let conditions = conditions
        .map(|costs| {
            costs?.beside_the_optimum(scenario, &faults, &request.robustness).confirmed(scenario, gain, &faults)
        })
        .transpose()?;
    let (further, promised) = (further_faults(scenario, &faults), promise(&optimum.values, &optimum.bounds));
    let robustness = request.robustness.assess(scenario, gain, &faults)?.with_endurance(
        scenario,
        gain,
        [&faults, &further],
        promised,
    )?;
    let has_multipliers = !multipliers.is_empty();
    Ok(Finished {
        file,
        seed: None,
        found: Solved { optimum, spectral_radius, faults, conditions, robustness, has_multipliers },
    })
}

/// Says under which `faults` a search has found its gain, and returns their labels.
pub fn mention_faults<'a>(outcome: &mut Outcome, faults: &'a [Fault]) -> Vec<&'a str> {
    let labels: Vec<&str> = faults.iter().map(|fault| fault.label.as_str()).collect();
    if !labels.is_empty() {
        outcome.verdict().note(format!("The figures are under the {}.", labels.join(", and the ")));
    }
    labels
}

/// The faults that learning would meet but that the search ignored. The list is empty unless `met` is empty.
pub fn unmet_faults<'a>(scenario: &'a Scenario, met: &[Fault]) -> Vec<&'a Fault> {
    let is_unmet = |fault: &&Fault| met.is_empty() && fault.touches_states() && fault.during.contains(&Phase::Learning);
    scenario.faults.iter().filter(is_unmet).collect()
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: Figures,
    stable: Stability,
    feasible: bool,
    spectral_radius: f64,
    multiplier: Option<f64>,
    multipliers: Option<&'a [f64]>,
    k: Vec<Vec<f64>>,
    ignores_limits: bool,
    faults: Vec<&'a str>,
}

impl Reported for Solved {
    const COMMAND: &'static str = "solve";

    fn omissions(&self) -> Omissions {
        self.robustness.remaining(&self.optimum.omissions)
    }

    fn faults_left_out<'a>(&self, scenario: &'a Scenario) -> Vec<&'a Fault> {
        unmet_faults(scenario, &self.faults)
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let Optimum { k, values, multipliers, bounds, feasible, omissions, .. } = &self.optimum;
        let faults = mention_faults(outcome, &self.faults);
        outcome.summarise(Summary {
            figures: Figures::new(scenario, Some(values), bounds),
            stable: self.robustness.stability(omissions),
            feasible: *feasible,
            spectral_radius: self.spectral_radius,
            multiplier: scenario.of_risk(multipliers).filter(|_| *feasible),
            multipliers: feasible.then_some(multipliers),
            k: k.row_iter().map(|row| row.iter().copied().collect()).collect(),
            ignores_limits: omissions.has_limits(),
            faults,
        });
        let sentence = match scenario.violation(values, bounds, FEASIBLE) {
            Some(Violation { name, value, bound }) => {
                let [bound, value] = [bound, value].map(figure);
                format!("No gain was found that meets the bound of {bound}: the lowest {name} reached is {value}.")
            }
            None => {
                let within = if bounds.iter().any(Option::is_some) { "links and bounds" } else { "links" };
                format!("The best gain found for these {within} costs {} per tick.", figure(values[0]))
            }
        };
        outcome.verdict().add(if *feasible { Severity::Answer } else { Severity::Failure }, sentence);
        outcome.card(
            "Cost",
            figure(values[0]),
            format!(
                "per tick, exact{}",
                if scenario.has_voltages() {
                    " for small signals"
                } else if omissions.has_limits() {
                    " without the limits"
                } else {
                    ""
                }
            ),
        );
        outcome.constraint_cards(scenario, values, bounds);
        for (constraint, &multiplier) in scenario.constraints.iter().zip(multipliers).filter(|_| *feasible) {
            outcome.card("Multiplier", figure(multiplier), format!("λ of {}", constraint.name));
        }
        outcome.radius_card(scenario, self.spectral_radius);
        self.conditions.iter().for_each(|conditions| conditions.show(scenario, None, outcome));

        outcome.add_file("gain.json", gain_to_json(&StructuredGain::from_dense(&scenario.structure, k), scenario));

        let mending =
            if self.has_multipliers { Mending::Replacing(JobOption::MULTIPLIER, None) } else { Mending::Search };
        self.robustness.show(scenario, Subject { name: "the gain", mending }, None, outcome);
    }
}
