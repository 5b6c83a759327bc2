//! A contest from its request to its result: the tests, the search, and the check that decides what is returned.

use super::check::{Checked, Ratio, Referee, TIE, Trouble};
use super::events::Tests;
use super::search::{Found, Knowledge, Task, by_gradients, by_rollouts};
use crate::coordinator::Progress;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest};
use crate::interrupt;
use crate::jobs::context::JobContext;
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GainChoice, NamedGain};
use crate::jobs::options::{Declaration, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::robustness::{Robustness, RobustnessOptions};
use crate::jobs::simulate::Test;
use crate::model::{Case, Phase, StructuredGain};
use crate::network::Traffic;
use crate::numeric::{Estimate, sort_by};
use crate::output::summary::Evidence;
use crate::runtime::Engine;

pub const SEARCH_SECONDS: Declaration = takes("S").positive().described(&[
    "With --beat, the length of each test in seconds [default: the event's own; or 60, and 300 under limits or a",
    "control period]",
]);

/// The weight of the mean ratio beside the worst one, in the choice among gains that have passed their check.
const MEAN_SHARE: f64 = 0.1;

pub struct ContestRequest<'a> {
    pub command: &'static str,
    pub baseline: &'a GainChoice,
    pub knowledge: Knowledge,
    /// Every test meets the faults of these phases.
    pub phases: &'a [Phase],
    pub seconds: Option<f64>,
    pub budget: Option<u64>,
    pub robustness: &'a RobustnessOptions,
    pub engine: &'a Engine,
}

pub struct Contest {
    pub(super) tests: Tests,
    /// The cases with a ratio, and those that have a result of `assess`.
    pub(super) contested: Vec<(Case, Test)>,
    pub(super) judged: Vec<(Case, Test)>,
    pub baseline: StructuredGain,
    /// What a sentence calls the baseline.
    pub baseline_name: String,
    pub(super) is_tuned: bool,
    pub(super) is_settled: bool,
    /// The gain that is returned, which is the baseline itself if there is an `objection`.
    pub(super) winner: Checked,
    /// Why the best gain of the search was not taken, as a clause.
    pub(super) objection: Option<String>,
    /// The number of requirements that the baseline misses, with each counted once in each test.
    pub(super) missed_by_baseline: usize,
    /// The worst and the mean ratio of the same search with no links, and any objection to its gain.
    pub(super) without_links: Option<([f64; 2], Option<String>)>,
    /// How the winner was found, and why a job with a model has turned to rollouts.
    pub(super) evidence: Evidence,
    pub(super) why_rollouts: Option<String>,
    pub(super) history: Vec<(&'static str, Progress)>,
    pub(super) traffic: Traffic,
    pub(super) robustness: Robustness,
}

/// A gain that has been through its check.
struct Entrant {
    checked: Checked,
    objection: Option<String>,
    evidence: Evidence,
    has_links: bool,
}

impl Entrant {
    fn missed(&self) -> usize {
        missed(&self.checked)
    }

    /// Less is better.
    fn rank(&self) -> (bool, usize, f64) {
        let [worst, mean] = Ratio::worst_and_mean(&self.checked.ratios);
        (self.objection.is_some(), self.missed(), worst + MEAN_SHARE * mean)
    }
}

fn missed(checked: &Checked) -> usize {
    checked.results.iter().map(|result| Trouble::of(result).broken.len()).sum()
}

/// Takes each flag that makes no sense beside `--beat`, and whether it was given.
pub fn refuse_beside_beat<const COUNT: usize>(flags: [(&str, bool); COUNT]) -> Result<()> {
    let refusal =
        |(flag, _)| Err(Error::input(format!("{flag} cannot be used with --beat")).help("leave one of them out"));
    flags.into_iter().find(|flag| flag.1).map_or(Ok(()), refusal)
}

fn refuse_hosts(context: &JobContext, what: &str) -> Result<()> {
    context
        .connect
        .is_none()
        .then_some(())
        .ok_or_else(|| Error::input(format!("{what} runs only in this process")).help("leave the broker out"))
}

impl ContestRequest<'_> {
    pub fn run(&self, network: &NetworkRequest, context: &mut JobContext) -> Result<Finished<Contest>> {
        refuse_hosts(context, "--beat")?;
        let mut file = ready_to_simulate(self.robustness.apply_to(network).load_for(FaultUse::LearningThenTest)?)?;
        let is_tuned = matches!(self.baseline.name(), Some(NamedGain::BestPi));
        let given = (!is_tuned).then(|| self.resolve_baseline(&mut file)).transpose()?;
        let tests = Tests::new(&file, self.phases, self.seconds)?;
        if self.knowledge == Knowledge::Model {
            file.scenario.require_linear_model()?;
        }
        context.destination.open(self.command, &file)?;
        let found = self.hold(tests, given.as_ref())?;
        Ok(Finished { seed: (self.knowledge == Knowledge::Rollouts).then_some(self.engine.seed), file, found })
    }

    fn resolve_baseline(&self, file: &mut NetworkFile) -> Result<StructuredGain> {
        // The name `start` would otherwise be scaled down by the model.
        match self.baseline.name() {
            Some(NamedGain::Start) if self.knowledge == Knowledge::Rollouts => Ok(file.scenario.start_gain()),
            _ => gains::resolve(self.baseline, file),
        }
    }

    fn hold(&self, tests: Tests, given: Option<&StructuredGain>) -> Result<Contest> {
        let (task, referee) = (given.map_or(Task::BeatTunedPi, Task::Beat), Referee::new(&tests, self.engine));
        let (mut found, mut why_rollouts) = search(&tests, task, self.knowledge, self.budget, self.engine)?;
        let (baseline, bounds, is_settled) = (found.baseline.clone(), found.bounds.clone(), found.is_settled);
        // The baseline needs its own check only if some gain has a fault, or if there are requirements.
        let mut own_check = None;
        let mut enter = |found: &Found| {
            let mut entrants = Vec::new();
            for (position, gain) in found.gains.iter().enumerate() {
                let checked = referee.check(gain, &baseline, &bounds)?;
                let mut trouble = |test: usize| {
                    Ok(Trouble::of(
                        &lazily(&mut own_check, || referee.check(&baseline, &baseline, &bounds))?.results[test],
                    ))
                };
                let is_same = checked.ratios.iter().all(|own| own.ratio > 1.0 - TIE);
                let objection = referee
                    .objection(&checked, &mut trouble)?
                    .or(is_same.then(|| "it is no cheaper in any test".into()));
                let evidence = if found.traffic.rollouts > 0 { Evidence::Rollouts } else { Evidence::Exact };
                entrants.push(Entrant { checked, objection, evidence, has_links: position > 0 });
            }
            Ok::<_, Error>(entrants)
        };
        let mut entrants = enter(&found)?;
        if found.traffic.rollouts == 0
            && tests.has_requirements()
            && entrants.iter().all(|own| own.objection.is_some() || own.missed() > 0)
        {
            why_rollouts = Some("there is no exact formula for the requirements".into());
            found = by_rollouts(&tests, Task::Beat(&baseline), self.budget, self.engine)?;
            entrants.extend(enter(&found)?);
        }

        let has_links = entrants.iter().any(|own| own.has_links);
        entrants.reverse();
        sort_by(&mut entrants, |a, b| a.rank().partial_cmp(&b.rank()).unwrap_or(std::cmp::Ordering::Equal));
        let unlinked = entrants.iter().find(|own| !own.has_links && has_links);
        let without_links = unlinked.map(|own| (Ratio::worst_and_mean(&own.checked.ratios), own.objection.clone()));
        let Entrant { checked, objection, evidence, .. } = entrants.swap_remove(0);
        if objection.is_some() || tests.has_requirements() {
            lazily(&mut own_check, || referee.check(&baseline, &baseline, &bounds))?;
        }
        let missed_by_baseline = own_check.as_ref().map_or(0, missed);
        let winner = own_check.filter(|_| objection.is_some()).unwrap_or(checked);

        let (scenario, faults) = (tests.scenario(), &tests.faults());
        let robustness = self.robustness.assess(scenario, &winner.gain, faults)?.with_endurance(
            scenario,
            &winner.gain,
            [faults, &[]],
            Vec::new(),
        )?;
        let baseline_name = match self.baseline {
            _ if given.is_none() => "the tuned PI controller".into(),
            GainChoice::Word(word) => format!("`{}`", word.display()),
            GainChoice::Json(_) | GainChoice::Matrix(_) => "the given gain".into(),
        };
        let (Found { history, traffic, .. }, contested, judged) =
            (found, referee.contested.clone(), referee.judged.clone());
        drop(referee);
        Ok(Contest {
            tests,
            contested,
            judged,
            baseline,
            baseline_name,
            is_tuned: given.is_none(),
            is_settled,
            winner,
            objection,
            missed_by_baseline,
            without_links,
            evidence,
            why_rollouts,
            history,
            traffic,
            robustness,
        })
    }
}

fn lazily<T>(slot: &mut Option<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    let value = slot.take().map_or_else(make, Ok)?;
    Ok(slot.insert(value))
}

/// Uses the model if it may and can. Otherwise it also returns why it could not.
fn search(
    tests: &Tests,
    task: Task,
    knowledge: Knowledge,
    budget: Option<u64>,
    engine: &Engine,
) -> Result<(Found, Option<String>)> {
    let exact = (knowledge == Knowledge::Model).then(|| by_gradients(tests, task));
    interrupt::check()?;
    match exact.transpose() {
        Ok(Some(found)) => Ok((found, None)),
        other => Ok((by_rollouts(tests, task, budget, engine)?, other.err().map(|error| error.message().into()))),
    }
}

impl Contest {
    pub fn gain(&self) -> &StructuredGain {
        &self.winner.gain
    }

    pub fn has_won(&self) -> bool {
        self.objection.is_none()
    }

    /// The ratios in the same tests, if each also meets the faults that the `file` has for its tests. Each ratio comes
    /// with the name of its test.
    pub fn under_further_faults(
        &self,
        file: &NetworkFile,
        seconds: Option<f64>,
        engine: &Engine,
    ) -> Result<Vec<(String, Ratio)>> {
        let tests = Tests::new(file, &[Phase::Test], seconds)?;
        let referee = Referee::new(&tests, engine);
        let ([ratios, longer], _) = referee.ratios(self.gain(), &self.baseline)?;
        let worse =
            |(own, longer): (Ratio, Ratio)| if longer.is_lost() && longer.ratio > own.ratio { longer } else { own };
        Ok(referee
            .contested
            .iter()
            .map(|(case, _)| tests.name(case))
            .zip(ratios.into_iter().zip(longer).map(worse))
            .collect())
    }
}

pub struct TunedOnTests {
    pub gain: StructuredGain,
    pub tests: usize,
    /// The geometric mean of the tests' costs, on fresh noise.
    pub mean_cost: f64,
    pub is_settled: bool,
}

/// The PI controller that `solve --beat pi` takes for its baseline.
pub fn tune_on_tests(
    file: &NetworkFile,
    seconds: Option<f64>,
    context: &JobContext,
    engine: &Engine,
) -> Result<TunedOnTests> {
    refuse_hosts(context, "--objective tests")?;
    let tests = &Tests::new(file, &[Phase::Test], seconds)?;
    let (Found { baseline: gain, is_settled, .. }, _) = search(tests, Task::TunePi, Knowledge::Model, None, engine)?;
    let ([costs, _], _) = Referee::new(tests, engine).ratios(&gain, &gain)?;
    let logarithms: Estimate = costs.iter().filter(|own| own.cost > 0.0).map(|own| own.cost.ln()).collect();

    Ok(TunedOnTests { gain, tests: costs.len(), mean_cost: logarithms.mean().exp(), is_settled })
}
