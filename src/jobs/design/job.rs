//! From the request to the finished job.

use super::budget::ByteBudget;
use super::curve::{ChosenDesign, DesignCurve, Wish};
use super::report::{Designed, report};
use crate::analysis::{Accuracy, Designer, Problem, search_links};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, NetworkRequest, read_candidates};
use crate::interrupt;
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::solve::{lasting_faults, with_lasting_faults};
use crate::model::{CandidateLink, Fault, Scenario};
use crate::output::destination::{Destination, Finished};
use crate::output::progress::Stage;
use crate::runtime::Engine;

/// Of the gains of all designs on the curve: 2 GB.
const MOST_ENTRIES: usize = 250_000_000;
/// The chosen design gets so many times the steps of the others.
const FINAL_EFFORT: usize = 3;
const USUAL_ROLLOUTS: u64 = 256;

pub struct DesignJob {
    pub network: NetworkRequest,
    pub wish: Option<Wish>,
    pub candidates: String,
    pub is_one_way: bool,
    /// Whether any one link may fail.
    pub survives: bool,
    pub engine: Engine,
}

impl DesignJob {
    pub fn run(&self, destination: &Destination) -> Result<Finished> {
        let with = |setting: &str, mut request: NetworkRequest| {
            request.settings.push(setting.into());
            request.load()
        };
        let mut whole = with("communication.links=full", with_lasting_faults(self.network.clone()))?;
        let own = &with("fault=[]", NetworkRequest { faults: Vec::new(), ..self.network.clone() })?.scenario.structure;
        let candidates = &read_candidates(&self.candidates, &whole, self.is_one_way)?;
        admit(&whole.scenario, candidates)?;
        whole = whole.with_links(candidates)?;
        let scenario = &whole.scenario;
        let faults = &lasting_faults(scenario, !self.network.faults.is_empty())?;
        let problem = Problem::under(scenario, &scenario.start_gain(), faults)?;
        let mut designer = Designer::new(&problem, scenario, candidates)?;
        let folder = destination.folder("design", &whole)?;
        if !scenario.policy.is_exact() {
            tracing::warn!(
                "the curve's costs are for states that are sent whole in every tick; only its bytes follow [communication]"
            );
        }

        let stage = Stage::new("Designing", Some(candidates.len() as u64), "links");
        let first = designer.begin(self.survives)?;
        interrupt::check()?;
        let first = first.ok_or_else(|| {
            let when = if self.survives { " and any one of them out" } else { "" };
            Error::failed(format!("found no stabilising gain, even with every candidate{when}"))
                .help("allow more with --candidates")
        })?;
        let is_own = |&link: &usize| candidates[link].directions().any(|[from, to]| own.has_link(from, to));
        let own_links: Vec<usize> = (0..candidates.len()).filter(is_own).collect();
        let designs = search_links(&designer, first, vec![own_links.clone()], &|links| stage.reach(links as u64));
        drop(stage);
        let curve = DesignCurve { candidates, designs };
        let chosen = self.choose(&designer, &curve, &whole, faults)?;
        interrupt::check()?;

        let designed = Designed {
            scenario,
            curve: &curve,
            bounds: &designer.bounds,
            faults,
            wish: self.wish,
            survives: self.survives,
        };
        let outcome = report(&designed, chosen.as_ref());
        let file = match chosen {
            Some(chosen) => chosen.file,
            None => whole.with_links(&own_links.iter().map(|&link| candidates[link]).collect::<Vec<_>>())?,
        };
        Ok(Finished::on(&file, outcome, Some(folder)))
    }

    fn choose(
        &self,
        designer: &Designer,
        curve: &DesignCurve,
        file: &NetworkFile,
        faults: &[Fault],
    ) -> Result<Option<ChosenDesign>> {
        match self.wish {
            None => Ok(None),
            Some(Wish::BytesPerSecond(most)) => {
                let test = &TestRequest::default().resolve(&file.scenario, TestDefaults::steady(USUAL_ROLLOUTS))?;
                ByteBudget { designer, curve, file, faults, test, engine: &self.engine }.spend(most)
            }
            Some(wish) => {
                let Some(design) = curve.pick(wish, &[]) else { return Ok(None) };
                let polished = designer
                    .derive(
                        design,
                        design.links.clone(),
                        Accuracy {
                            most_steps: FINAL_EFFORT * designer.accuracy().most_steps,
                            ..Accuracy::within(1e-12)
                        },
                    )
                    .filter(|polished| polished.is_feasible());
                ChosenDesign::new(designer, curve, polished.unwrap_or_else(|| design.clone()), file).map(Some)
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
