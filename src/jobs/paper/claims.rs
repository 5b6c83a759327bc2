//! Judges each claim of the paper's numerical tests by the figures of an experiment.

use serde::Serialize;

use super::reproduction::{PaperCase, Reproduction};
use crate::jobs::learn::Learned;
use crate::model::Stop;
use crate::numeric::Estimate;
use crate::output::format::{against, change, figure, rough};

/// The paper says "slightly", "pretty close" and "the same level" without a figure. This is ours.
const CLOSE: f64 = 0.05;
/// A run has converged within this share of the optimal cost, and of the bound.
const CONVERGED: f64 = 0.03;

#[derive(Serialize)]
pub struct Claim {
    pub claim: &'static str,
    /// `None` if this experiment was too short to tell.
    pub held: Option<bool>,
    pub evidence: String,
}

/// The mean over the seeds of a quantity's exact value. Not a number if a gain is unstable.
pub fn exact_mean(runs: &[Learned], quantity: usize) -> f64 {
    runs.iter()
        .map(|run| run.check.values.as_ref().map_or(f64::NAN, |values| values[quantity]))
        .collect::<Estimate>()
        .mean()
}

pub fn judge(reproduction: &Reproduction, one_point_ran_in_full: bool) -> Vec<Claim> {
    let cases: [&PaperCase; 3] = std::array::from_fn(|index| &reproduction.cases[index]);
    let claim = |claim, held, evidence| Claim { claim, held: Some(held), evidence };
    let list = |values: [f64; 3], unit: &str| format!("{}{unit} in cases 1 to 3", values.map(rough).join(", "));
    let convergence = |claim, runs: fn(&PaperCase) -> &[Learned]| {
        let near = |case: &&PaperCase| {
            let risk = exact_mean(runs(case), 1) / case.optimum.bounds[0].unwrap_or(f64::INFINITY);
            (exact_mean(runs(case), 0) / case.optimum.values[0] - 1.0).abs() <= CONVERGED && risk <= 1.0 + CONVERGED
        };
        let gaps = cases.map(|case| {
            let risk = case.optimum.bounds[0]
                .map_or(String::new(), |bound| format!(" (risk {})", change(exact_mean(runs(case), 1), bound)));
            change(exact_mean(runs(case), 0), case.optimum.values[0]) + &risk
        });
        Claim {
            claim,
            held: Some(cases.iter().all(near)),
            evidence: format!("cost against the optimum: {}", gaps.join(", ")),
        }
    };
    let mut one_point = convergence("All three cases converge, with the one-point estimator", |case| &case.one_point);
    if one_point.held == Some(false) && !one_point_ran_in_full {
        (one_point.held, one_point.evidence) = (None, one_point.evidence + "; --converge runs it in full");
    }
    let [first, second, third] = cases.map(|case| case.optimum.values[0]);
    let learned = cases.map(|case| figure(exact_mean(&case.paired, 0))).join(", ");
    let wobble = cases.map(|case| case.one_point.iter().map(fluctuation).collect::<Estimate>().mean());
    let peak = cases.map(|case| case.responses.peak_frequency.mean());
    let tie_flow = cases.map(|case| case.responses.peak_tie_flow.mean());
    let travel = cases.map(|case| case.responses.travel.mean());
    let messages = cases.map(|case| case.example.simulated.traffic.state().sent as f64);
    let unscaled = reproduction.unscaled.history.len();
    let diverged = reproduction.unscaled.stop == Stop::Diverged;
    vec![
        convergence("All three cases converge, with the paired estimator", |case| &case.paired),
        one_point,
        claim(
            "η = 1e-4, r = 1 and M = 100 work with K in the model's own units",
            reproduction.unscaled.check.passed(),
            format!("it {} after {unscaled} iteration(s)", if diverged { "diverged" } else { "was stopped" }),
        ),
        claim(
            "Case 2 costs more than case 3",
            second > third,
            format!("optima of {} and {}", figure(second), figure(third)),
        ),
        claim(
            "Case 2 costs only slightly more than case 3",
            second <= (1.0 + CLOSE) * third,
            against(second, third, "case 3's cost"),
        ),
        claim(
            "Case 1 costs the most",
            first > second.max(third),
            format!("its optimum is {}; learned: {learned}", against(first, second, "case 2's")),
        ),
        claim(
            "Case 1 costs nearly as little as case 3",
            first <= (1.0 + CLOSE) * third,
            against(first, third, "case 3's cost"),
        ),
        claim(
            "Case 1 fluctuates most while learning",
            wobble[0] > wobble[1].max(wobble[2]),
            format!("one-point cost changes by {}", list(wobble, " % an iteration")),
        ),
        claim(
            "The risk bound reduces the frequency deviation",
            peak[0].max(peak[1]) < peak[2],
            format!("mean peak of {}", list(peak.map(|hz| 1e3 * hz), " mHz")),
        ),
        claim(
            "Case 2 has the smallest frequency deviation",
            peak[1] < peak[0].min(peak[2]),
            format!("case 1 differs from it by {}", change(peak[0], peak[1])),
        ),
        claim(
            "Case 1 keeps the tie flow at case 2's level",
            (tie_flow[0] / tie_flow[1] - 1.0).abs() <= CLOSE,
            format!("mean peak of {}", list(tie_flow, " MW")),
        ),
        claim(
            "Case 1 oscillates noticeably more than case 2",
            travel[0] > (1.0 + CLOSE) * travel[1],
            format!("the tie flow travels {}", list(travel, " MW")),
        ),
        claim(
            "The structured gain saves communication",
            messages[0] < messages[1],
            list(messages, " messages in 20 s"),
        ),
    ]
}

/// The mean change of the measured cost from one iteration to the next, in percent.
fn fluctuation(run: &Learned) -> f64 {
    let changes = run.history.windows(2).map(|pair| 100.0 * (pair[1].values[0] / pair[0].values[0] - 1.0).abs());
    changes.collect::<Estimate>().mean()
}
