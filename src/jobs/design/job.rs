//! The options of `design`, and the job that runs it.

use super::budget::ByteBudget;
use super::curve::{ChosenDesign, DesignCurve, Selection};
use super::report::Designed;
use crate::analysis::Omissions;
use crate::analysis::{self, Accuracy, Designer, Problem, search_links};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest, named_candidates, read_candidates};
use crate::interrupt;
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::gains::lasting_faults;
use crate::jobs::options::{Repetition, options, takes};
use crate::jobs::robustness::{ConditionCosts, RobustnessOptions};
use crate::jobs::robustness::{further_faults, promise};
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::model::Phase;
use crate::model::{CandidateLink, Fault, Scenario, StructuredGain};
use crate::output::progress::Stage;

/// The most entries that the gains of all designs on the curve may have together: 2 GB.
const MOST_ENTRIES: usize = 250_000_000;
/// The chosen design gets this many times as many descent steps as the other designs.
const FINAL_STEPS_FACTOR: usize = 3;
const USUAL_ROLLOUTS: u64 = 256;

options! {
    /// Choose the links that are worth having, and give the curve of cost against links and bytes
    ///
    /// A fault must be a loss, a fixed delay, a cut or a crash that never ends.
    ///
    /// The search adds the links that promise most and takes away those that matter least, so it does not try every
    /// graph. Each gain is a local optimum for its graph. Without --survive, a gain may lean on a link so hard that its
    /// loss makes the network unstable. With --survive 1, the cost while a link is out stays within ten times that of
    /// the sparsest stable design.
    ///
    /// On some graphs the cost falls towards the edge of stability. A descent stops where the loop takes 2^29 ticks to
    /// die out, since round-off would steer it from there.
    ///
    /// Rounding to fewer bits has no formula, so a byte budget is confirmed by a simulation. Bytes are counted for time
    /// stamps up to 65,535 ticks. The product of candidates, inputs and measured states may be at most 2.5e8.
    ///
    /// Example:
    ///   tieline design mixed --links 2
    pub struct DesignRequest {
        /// Pick the best design with at most this many links
        links: Option<usize> = takes("N"),
        /// Pick the best within this state traffic, and choose how often and in how many bits to send
        bytes_per_second: Option<f64> = takes("B").not_negative(),
        /// Pick the cheapest whose cost is within this many percent of the cost with every link
        within: Option<f64> = takes("PERCENT").not_negative(),
        /// Pick the best whose links' prices add up to at most this
        price: Option<f64> = takes("P").not_negative(),
        /// The links to choose from: lines, full, hops=H, or a table with the columns from, to and perhaps price
        candidates: String = takes("WHICH").usually("full").repeated(Repetition::Copied(|word| named_candidates(word).is_some())),
        /// Count each direction as a link of its own
        one_way: bool,
        /// With 1, any one link may fail, and the network stays stable and within its bounds
        survive: u64 = takes("LINKS").usually("0").within(0, 1),
        robustness: RobustnessOptions,
        engine: EngineOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &DesignRequest, context: &mut JobContext) -> Result<Finished<Designed>> {
    let network = &request.robustness.apply_to(network);
    let selection = request.selection()?;
    let survives = request.survive > 0;
    let mut linked =
        NetworkRequest { admit: Some(analysis::admit), ..network.with_setting("communication.links=full") };
    // A budget of bytes chooses how the agents send, beginning with the curve of those that always do.
    if request.bytes_per_second.is_some() {
        linked = linked.with_setting("communication.every=1").with_setting("communication.on_change=0");
    }
    let whole = linked.load_for(FaultUse::Search)?;
    let own = &network.with_setting("fault=[]").with_setting("tolerate=[]").load()?.scenario.structure;
    let candidates = &read_candidates(&request.candidates, &whole, request.one_way)?;
    admit(&whole.scenario, candidates)?;
    let whole = whole.with_links(candidates)?;
    let scenario = &whole.scenario;
    if scenario.conditions() > 1 && request.bytes_per_second.is_some() {
        let help = "choose the links with --links, and then `learn` with the rate and the precision that you want";
        return Err(Error::input("--bytes-per-second cannot be used with --tolerate").help(help));
    }
    let faults = lasting_faults(scenario, whole.has_settled_faults)?;
    let problem = Problem::under(scenario, &scenario.start_gain(), &faults)?;
    let mut designer = Designer::new(&problem, scenario, candidates)?;
    context.destination.open("design", &whole)?;

    let stage = Stage::new("Designing", Some(candidates.len() as u64), "links");
    let first = designer.begin(survives)?;
    interrupt::check()?;
    let first = first.ok_or_else(|| {
        let when = if survives { " and any one of them out" } else { "" };
        Error::failed(format!("found no stabilising gain, even with every candidate{when}"))
            .help("allow more with --candidates")
    })?;
    let is_own = |&link: &usize| candidates[link].directions().any(|[from, to]| own.has_link(from, to));
    let own_links: Vec<usize> = (0..candidates.len()).filter(is_own).collect();
    let designs = search_links(&designer, first, vec![own_links.clone()], &|links| stage.reach(links as u64));
    drop(stage);
    let curve = DesignCurve { candidates: candidates.clone(), designs };
    let stage = Stage::new("Refining the chosen design", None, "");
    let chosen = request.choose(&designer, &curve, &whole, &faults)?;
    drop(stage);
    interrupt::check()?;
    let (mut conditions, mut robustness) = (None, None);
    if let Some(ChosenDesign { design, file, .. }) = &chosen {
        let (own, k) = (&file.scenario, &design.reached.k);
        let costs = (own.conditions() > 1).then(|| ConditionCosts::exactly(own, k, &faults)).transpose()?;
        let gain = &StructuredGain::from_dense(&own.structure, k);
        conditions = costs
            .map(|costs| costs.beside_the_optimum(own, &faults, &request.robustness).confirmed(own, gain, &faults))
            .transpose()?;
        // The chosen network has lost the faults on links that it lacks, and has numbered the others anew.
        let met = if faults.is_empty() { Vec::new() } else { own.faults_during(Phase::Learning) };
        let (further, promised) = (further_faults(own, &met), promise(&design.reached.values, &designer.bounds));
        robustness = Some(request.robustness.assess(own, gain, &faults)?.with_endurance(
            own,
            gain,
            [&met, &further],
            promised,
        )?);
    }

    let file = match &chosen {
        Some(chosen) => chosen.file.clone(),
        None => whole.with_links(&own_links.iter().map(|&link| candidates[link]).collect::<Vec<_>>())?,
    };
    // A byte budget chooses how the agents send, so its figures already include the thinning of messages.
    let omissions = chosen
        .as_ref()
        .map_or(problem.omissions(), |chosen| Omissions::of(&chosen.file.scenario).and(problem.omissions()));
    let designed = Designed {
        scenario: scenario.clone(),
        curve,
        chosen,
        bounds: designer.bounds,
        faults,
        selection,
        survives,
        conditions,
        robustness,
        omissions,
    };
    Ok(Finished { file, seed: None, found: designed })
}

impl DesignRequest {
    fn selection(&self) -> Result<Option<Selection>> {
        let selections = [
            self.links.map(Selection::Links),
            self.bytes_per_second.map(Selection::BytesPerSecond),
            self.within.map(Selection::Within),
            self.price.map(Selection::Price),
        ];
        match Vec::from_iter(selections.into_iter().flatten())[..] {
            [_, _, ..] => {
                Err(Error::input("--links, --bytes-per-second, --within and --price cannot be used with each other")
                    .help("keep one of them"))
            }
            ref selections => Ok(selections.first().copied()),
        }
    }

    fn choose(
        &self,
        designer: &Designer,
        curve: &DesignCurve,
        file: &NetworkFile,
        faults: &[Fault],
    ) -> Result<Option<ChosenDesign>> {
        match self.selection()? {
            None => Ok(None),
            Some(Selection::BytesPerSecond(most)) => {
                let test = &TestRequest::NOTHING.resolve(&file.scenario, TestDefaults::steady(USUAL_ROLLOUTS))?;
                ByteBudget { designer, curve, file, faults, test, engine: &self.engine.engine() }.spend(most)
            }
            Some(selection) => {
                let Some(design) = curve.pick(selection, &[]) else { return Ok(None) };
                let polished = designer
                    .derive(
                        design,
                        design.links.clone(),
                        Accuracy {
                            most_steps: FINAL_STEPS_FACTOR * designer.accuracy().most_steps,
                            ..Accuracy::within(1e-12)
                        },
                    )
                    .filter(|polished| polished.is_feasible());
                let mut design = polished.unwrap_or_else(|| design.clone());
                // The search has weighed the cuts of all candidates, and has not verified the conditions that it left out.
                if design.mean_cost.is_some() && design.is_feasible() && self.survive == 0 {
                    let own = &file.with_links(&curve.links(&design))?.scenario;
                    let problem = Problem::under(own, &own.start_gain(), faults)?;
                    let optimum =
                        problem.optimum_from(&design.reached.k, problem.accuracy()).or_else(|_| problem.optimum())?;
                    if optimum.feasible {
                        (design.reached.k, design.reached.values) = (optimum.k, optimum.values);
                    }
                }
                ChosenDesign::new(designer, curve, design, file).map(Some)
            }
        }
    }
}

fn admit(scenario: &Scenario, candidates: &[CandidateLink]) -> Result<()> {
    if candidates.len() * scenario.signals.inputs * scenario.signals.outputs > MOST_ENTRIES {
        let message = format!("{} candidates are too many for a network of this size", candidates.len());
        return Err(Error::input(message).help("limit them, as with --candidates hops=2"));
    }
    Ok(())
}
