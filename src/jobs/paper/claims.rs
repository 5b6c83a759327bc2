//! Judges each claim of the paper's numerical tests on the learned gains.
//!
//! A claim is a few ratios, each with a limit. It holds if their 95 % intervals over the seeds all lie on its side, and
//! fails if one lies on the other. Otherwise it is open.

use serde::Serialize;

use super::reproduction::{PaperCase, Reproduction, Responses};
use crate::jobs::learn::Learned;
use crate::model::Stop;
use crate::numeric::Estimate;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::change_with_interval;

/// Our reading, as a share, of the paper's "slightly", "pretty close" and "the same level", which have no figure.
const CLOSE: f64 = 0.05;
/// A run has converged if it is at most this share above the optimal cost and the bound.
const CONVERGED: f64 = 0.03;

#[derive(Serialize)]
pub struct Claim {
    pub claim: &'static str,
    /// `None` if this experiment was too short, or had too few seeds, to tell.
    pub held: Option<bool>,
    pub evidence: String,
    /// The evidence as a chart, if the claim is made of ratios.
    #[serde(skip)]
    pub chart: Option<Chart>,
}

/// The mean over the seeds of a quantity's exact value. Not a number if a gain is unstable.
pub fn exact_mean(runs: &[Learned], quantity: usize) -> f64 {
    runs.iter()
        .map(|run| run.check.values.as_ref().map_or(f64::NAN, |values| values[quantity]))
        .collect::<Estimate>()
        .mean()
}

type BySeed = Vec<f64>;

/// The assertion that a ratio, taken seed by seed, is above or below `1 + margin`.
struct Ratio {
    what: String,
    /// The ratio less one.
    excess: Estimate,
    margin: f64,
    is_above: bool,
}

impl Ratio {
    fn new(what: &str, [first, second]: [&BySeed; 2], is_above: bool, margin: f64) -> Self {
        let excess = first.iter().zip(second).map(|(first, second)| first / second - 1.0).collect();
        Self { what: what.into(), excess, margin, is_above }
    }

    fn holds(&self) -> Option<bool> {
        let distance = self.excess.mean() - self.margin;
        match distance.is_nan() {
            // A gain is unstable.
            true => Some(false),
            false => (distance.abs() > self.excess.interval()).then_some((distance > 0.0) == self.is_above),
        }
    }

    fn evidence(&self) -> String {
        format!("{} {}", self.what, change_with_interval(self.excess.mean(), self.excess.interval()))
    }
}

fn all_hold(ratios: &[Ratio]) -> Option<bool> {
    let answers: Vec<_> = ratios.iter().map(Ratio::holds).collect();
    if answers.contains(&Some(false)) { Some(false) } else { answers.iter().all(Option::is_some).then_some(true) }
}

fn claim(claim: &'static str, figure: &str, ratios: &[Ratio]) -> Claim {
    let held = all_hold(ratios);
    let mut evidence: Vec<_> = ratios.iter().map(Ratio::evidence).collect();
    evidence.dedup();
    Claim { claim, held, evidence: format!("{figure}: {}", evidence.join(", ")), chart: Some(chart(figure, ratios)) }
}

/// An untitled chart with a row for each ratio, which shows its interval and the limit that the claim sets.
fn chart(figure: &str, ratios: &[Ratio]) -> Chart {
    let mut chart = Chart::new("", &format!("{figure} (%)"), "");
    let mut named = Vec::new();
    let mut once = |name: &'static str| if named.contains(&name) { "" } else { *named.push_mut(name) };
    for alike in ratios.chunk_by(|a, b| a.what == b.what) {
        let (row, [mean, interval]) =
            (chart.add_row(&alike[0].what), [alike[0].excess.mean(), alike[0].excess.interval()]);
        let (name, colour) = match all_hold(alike) {
            Some(true) => ("as claimed", 2),
            Some(false) => ("not as claimed", 1),
            None => ("open", 4),
        };
        chart.draw("", colour, Stroke::Solid, [mean - interval, mean + interval].map(|end| (100.0 * end, row)));
        chart.draw(once(name), colour, Stroke::Marks, [(100.0 * mean, row)]);
        for ratio in alike {
            let name = if alike.len() > 1 {
                "claim: between these"
            } else if ratio.is_above {
                "claim: right of this"
            } else {
                "claim: left of this"
            };
            chart.draw(once(name), 6, Stroke::Dashed, [-0.5, 0.5].map(|end| (100.0 * ratio.margin, row + end)));
        }
    }
    chart
}

/// A quantity's exact value for each seed. NaN where a gain is unstable.
fn exact_values(runs: &[Learned], quantity: usize) -> BySeed {
    runs.chunks(1).map(|run| exact_mean(run, quantity)).collect()
}

fn convergence(name: &'static str, cases: &[PaperCase], runs: fn(&PaperCase) -> &[Learned]) -> Claim {
    let mut ratios = Vec::new();
    for (number, case) in (1..).zip(cases) {
        let targets = [
            (format!("cost of case {number}"), Some(case.optimum.values[0])),
            (format!("risk of case {number}"), case.file.scenario.of_risk(&case.optimum.bounds).flatten()),
        ];
        for (quantity, (what, target)) in targets.into_iter().enumerate() {
            let reached = exact_values(runs(case), quantity);
            ratios.extend(
                target.map(|target| Ratio::new(&what, [&reached, &vec![target; reached.len()]], false, CONVERGED)),
            );
        }
    }
    claim(name, "over the optimum and the bound", &ratios)
}

pub fn judge(reproduction: &Reproduction) -> Vec<Claim> {
    let cases = &reproduction.cases[..];
    let of_cases = |read: &dyn Fn(&PaperCase) -> BySeed| -> Vec<BySeed> { cases.iter().map(read).collect() };
    let response = |read: fn(&Responses) -> Estimate| {
        of_cases(&|case| case.responses.iter().map(|seed| read(seed).mean()).collect())
    };
    let cost = of_cases(&|case| exact_values(&case.paired, 0));
    let fluctuations = of_cases(&|case| case.one_point.iter().map(fluctuation).collect());
    let peak = response(|seed| seed.peak_frequency);
    let tie_flow = response(|seed| seed.peak_tie_flow);
    let travel = response(|seed| seed.travel);
    let sent = |run: &Learned| (run.traffic.state().bytes + run.traffic.coordination().bytes) as f64;
    let bytes = of_cases(&|case| case.paired.iter().map(sent).collect());
    let compared = |series: &[BySeed], first: usize, second: usize, is_above, margin| {
        Ratio::new(
            &format!("case {first} against {second}"),
            [&series[first - 1], &series[second - 1]],
            is_above,
            margin,
        )
    };
    let above = |series: &[BySeed], first, second, margin| compared(series, first, second, true, margin);
    let below = |series: &[BySeed], first, second, margin| compared(series, first, second, false, margin);

    let mut one_point =
        convergence("All three cases converge, with the one-point estimator", cases, |case| &case.one_point);
    if one_point.held != Some(true) && !reproduction.one_point_ran_in_full {
        one_point.held = None;
        one_point.evidence += "; --converge runs it in full";
    }
    let seeds = reproduction.unscaled.len();
    let diverged = reproduction.unscaled.iter().filter(|run| run.course.stop == Stop::Diverged).count();
    let feasible = reproduction.unscaled.iter().filter(|run| run.succeeded()).count();
    vec![
        convergence("All three cases converge, with the paired estimator", cases, |case| &case.paired),
        one_point,
        Claim {
            claim: "η = 1e-4, r = 1 and M = 100 work with K in the model's own units",
            held: if diverged > 0 { Some(false) } else { (feasible == seeds).then_some(true) },
            evidence: format!("{diverged} of {seeds} runs diverged"),
            chart: None,
        },
        claim("Case 2 costs more than case 3", "cost", &[above(&cost, 2, 3, 0.0)]),
        claim("Case 2 costs only slightly more than case 3", "cost", &[below(&cost, 2, 3, CLOSE)]),
        claim("Case 1 costs the most", "cost", &[above(&cost, 1, 2, 0.0), above(&cost, 1, 3, 0.0)]),
        claim("Case 1 costs nearly as little as case 3", "cost", &[below(&cost, 1, 3, CLOSE)]),
        claim(
            "Case 1 fluctuates most while learning",
            "change of the one-point cost",
            &[above(&fluctuations, 1, 2, 0.0), above(&fluctuations, 1, 3, 0.0)],
        ),
        claim(
            "The risk bound reduces the frequency deviation",
            "peak frequency deviation",
            &[below(&peak, 1, 3, 0.0), below(&peak, 2, 3, 0.0)],
        ),
        claim(
            "Case 2 has the smallest frequency deviation",
            "peak frequency deviation",
            &[below(&peak, 2, 1, 0.0), below(&peak, 2, 3, 0.0)],
        ),
        claim(
            "Case 1 keeps the tie flow at case 2's level",
            "peak tie flow",
            &[below(&tie_flow, 1, 2, CLOSE), above(&tie_flow, 1, 2, -CLOSE)],
        ),
        claim(
            "Case 1 oscillates noticeably more than case 2",
            "travel of the tie flow",
            &[above(&travel, 1, 2, CLOSE)],
        ),
        claim("The structured gain saves communication", "bytes sent in learning", &[below(&bytes, 1, 2, 0.0)]),
    ]
}

/// The mean change of the measured cost from one iteration to the next, in percent.
fn fluctuation(run: &Learned) -> f64 {
    let changes = run.course.history.windows(2).map(|pair| 100.0 * (pair[1].values[0] / pair[0].values[0] - 1.0).abs());
    changes.collect::<Estimate>().mean()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_holds_or_fails_only_if_its_interval_says_so() {
        let held = |series: &[f64]| {
            let ratios = [Ratio::new("a", [&series.to_vec(), &vec![1.0; series.len()]], true, 0.05)];
            claim("a is more", "cost", &ratios).held
        };
        assert_eq!(held(&[1.10, 1.11, 1.12]), Some(true));
        assert_eq!(held(&[1.01, 1.02, 1.03]), Some(false));
        assert_eq!([held(&[1.02, 1.10, 1.12]), held(&[2.0])], [None, None]);
        assert_eq!(held(&[1.10, f64::NAN, 1.12]), Some(false));
    }
}
