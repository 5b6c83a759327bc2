//! Every single failure, or every pair, ranked by the damage that it does.

use super::jobs::{Finding, Job, Source};
use super::simulate::Test;
use crate::error::{Error, Result};
use crate::scenario::{Gain, Scenario};

const MOST_CASES: usize = 20_000;
/// Up to this many states, each case is analysed exactly as well.
const EXACT_STATES: usize = 200;

pub struct Case {
    pub label: String,
    pub finding: Finding,
    /// The larger of the shares by which cost and risk rise: in the steady state if that has a
    /// figure, and otherwise in the test.
    pub damage: f64,
}

pub struct Ranking {
    pub intact: Finding,
    /// The unstable ones first, then by damage.
    pub cases: Vec<Case>,
}

/// The cases' labels and jobs. The first has no failure.
pub fn plan(scenario: &Scenario, gain: &Gain, pairs: bool, test: &Test, seed: u64) -> Result<(Vec<String>, Vec<Job>)> {
    let (structure, name) = (&scenario.structure, |agent| scenario.structure.name(agent));
    let links = structure.linked_pairs();
    let quoted = |agent| toml::Value::from(name(agent));
    let cuts = links.into_iter().map(|[a, b]| {
        (format!("cut {} ↔ {}", name(a), name(b)), format!("kind = 'cut'\nbetween = [{}, {}]", quoted(a), quoted(b)))
    });
    let crashes = (0..structure.seats.len())
        .map(|agent| (format!("crash of {}", name(agent)), format!("kind = 'crash'\nagent = {}", quoted(agent))));
    let singles: Vec<_> = cuts.chain(crashes).map(|(label, keys)| (label, format!("\n[[fault]]\n{keys}\n"))).collect();
    let count = if pairs { singles.len() * (singles.len() + 1) / 2 } else { singles.len() };
    let (network, gain) = (scenario.to_toml(), gain.to_json(structure));
    if count > MOST_CASES || count * (network.len() + gain.len()) > 1 << 30 {
        return Err(Error::input(format!("{count} cases of this network are too many"))
            .help("leave out --pairs, or use `sweep` on the failures that matter"));
    }
    let doubles = singles.iter().enumerate().filter(|_| pairs).flat_map(|(index, first)| {
        singles[index + 1..]
            .iter()
            .map(move |second| (format!("{} and {}", first.0, second.0), first.1.clone() + &second.1))
    });
    let analyse = scenario.plant.states() <= EXACT_STATES && scenario.plant.limits.is_empty();
    let job = |(label, faults): (String, String)| {
        (
            label,
            Job {
                network: network.clone() + &faults,
                gain: Source::Given(gain.clone()),
                test: test.clone(),
                seed,
                analyse,
            },
        )
    };
    Ok([("no failure".into(), String::new())]
        .into_iter()
        .chain(singles.iter().cloned())
        .chain(doubles)
        .map(job)
        .unzip())
}

pub fn rank(labels: Vec<String>, findings: Vec<Finding>) -> Result<Ranking> {
    if let Some(failure) = findings.iter().find_map(|finding| finding.failure.as_ref()) {
        return Err(Error::failed(failure));
    }
    let intact = findings[0].clone();
    let case = |(label, finding): (String, Finding)| {
        let (after, before) = match (finding.exact, intact.exact) {
            (Some((_, Some(after))), Some((_, Some(before)))) => (after, before),
            _ => ([finding.cost, finding.risk], [intact.cost, intact.risk]),
        };
        let damage =
            if after[0].is_finite() { (after[0] / before[0]).max(after[1] / before[1]) - 1.0 } else { f64::INFINITY };
        Case { label, finding, damage }
    };
    let mut cases: Vec<_> = labels.into_iter().zip(findings).skip(1).map(case).collect();
    cases.sort_by(|a, b| {
        (a.stable() != Some(false)).cmp(&(b.stable() != Some(false))).then(b.damage.total_cmp(&a.damage))
    });
    Ok(Ranking { intact, cases })
}

impl Case {
    /// `None` if that is not known.
    pub fn stable(&self) -> Option<bool> {
        self.finding.exact.map(|(_, values)| values.is_some()).or((!self.finding.cost.is_finite()).then_some(false))
    }
}
