//! The findings of a contest.

use super::check::{Ratio, TIE, Trouble};
use super::contest::Contest;
use crate::model::{Figure, Scenario};
use crate::output::format::{bytes, capitalised, count, counted, rough};
use crate::output::verdict::{JobOption, Severity, Verdict};

/// A saving in per cent, rounded down so that "or more" is true.
fn saving(ratio: f64) -> String {
    let share = 100.0 * (1.0 - ratio);
    let unit = 10f64.powf(share.log10().floor().min(0.0));
    format!("{:.1$}", (share / unit).floor() * unit, -unit.log10().round() as usize)
}

/// A clause such as `cheaper than the tuned PI controller in all 70 tests, by 9 % or more`. No test may be lost.
fn advantage(ratios: &[Ratio], baseline: &str) -> String {
    let (all, [worst, _]) = (ratios.len() as u64, Ratio::worst_and_mean(ratios));
    let won = ratios.iter().filter(|own| own.ratio < 1.0 - TIE).count() as u64;
    match all {
        _ if won < all => {
            format!("cheaper than {baseline} in {} of {}, and no dearer in any", count(won), counted(all, "test"))
        }
        1 => format!("cheaper than {baseline} in the one test, by {} %", saving(worst)),
        _ => format!("cheaper than {baseline} in all {} tests, by {} % or more", count(all), saving(worst)),
    }
}

impl Contest {
    /// Whether the job was asked to do without the model.
    fn was_learned(&self) -> bool {
        self.traffic.rollouts > 0 && self.why_rollouts.is_none()
    }

    pub(super) fn subject(&self) -> &'static str {
        match (self.has_won(), self.was_learned()) {
            (false, _) => "the baseline",
            (true, true) => "the learned gain",
            (true, false) => "the gain",
        }
    }

    /// Says who has won.
    pub fn judge_result(&self, verdict: &mut Verdict) {
        let Some(objection) = &self.objection else {
            let advantage = advantage(&self.winner.ratios, &self.baseline_name);
            verdict.add(Severity::Answer, format!("{} is {advantage}.", capitalised(self.subject())));
            return;
        };
        let broken = self.winner.steady.broken_bound(&self.tests);
        let but = broken.as_ref().map_or(String::new(), |clause| format!(", although its {clause}"));
        let sentence = format!("Nothing better than {} was found, so that is the result{but}.", self.baseline_name);
        verdict.add(if broken.is_some() { Severity::Failure } else { Severity::Doubt }, sentence);
        let finding =
            verdict.add(Severity::Note, format!("The best gain of the search was not taken, since {objection}."));
        if self.was_learned() && !objection.contains(Figure::DelayMargin.words()) {
            finding.advise("A larger {}, or another {}, may find more.", [JobOption::BUDGET, JobOption::SEED]);
        } else if objection.contains(Figure::DelayMargin.words()) {
            finding.advise(
                "A search keeps a delay margin only if it has that delay in its tests, as with {}.",
                [JobOption::TOLERATE.with("delay,on=actuators,seconds=S")],
            );
        }
    }

    /// Says how the gain fares in the same tests under further `faults`, which its search has not met.
    pub fn judge_under(&self, faults: &str, ratios: &[(String, Ratio)], verdict: &mut Verdict) {
        let (names, ratios): (Vec<_>, Vec<_>) = ratios.iter().cloned().unzip();
        let (lost, worst) = (ratios.iter().filter(|own| own.ratio > 1.0 + TIE).count() as u64, Ratio::worst(&ratios));
        if lost == 0 {
            verdict
                .add(Severity::Answer, format!("Under {faults}, it is still {}.", advantage(&ratios, "the baseline")));
            if ratios.iter().any(Ratio::is_in_doubt) {
                verdict.add(
                    Severity::Doubt,
                    "Under those faults, its advantage in some test is within the noise of the check.",
                );
            }
            return;
        }
        let how = match ratios[worst].ratio {
            ratio if ratio.is_finite() => format!("costs {} times as much", rough(ratio)),
            _ => "runs away".into(),
        };
        let tests = counted(ratios.len() as u64, "test");
        let sentence =
            format!("Under {faults}, {} loses {lost} of {tests}, and {how} in \"{}\".", self.subject(), names[worst]);
        verdict.add(Severity::Alarm, sentence).advise(
            "The search meets a fault that is given with {} in place of {}.",
            [JobOption::TOLERATE, JobOption::FAULT],
        );
    }

    /// Adds all that qualifies the result.
    pub(super) fn judge_details(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let (winner, subject) = (&self.winner, self.subject());
        let troubles = Vec::from_iter(winner.results.iter().map(Trouble::of).zip(&self.judged));
        let runaway = winner
            .longer
            .iter()
            .position(|own| !own.cost.is_finite())
            .map(|test| ("the state overflows".to_string(), &self.contested[test]));
        let mut worst_first =
            [false, true].into_iter().flat_map(|swings| troubles.iter().filter(move |own| own.0.only_swings == swings));
        let unstable = worst_first.find_map(|(trouble, case)| Some((trouble.instability.clone()?, *case)));
        if let Some((clause, (case, _))) = unstable.or(runaway) {
            verdict
                .add(Severity::Alarm, format!("Under {subject}, in the test \"{}\", {clause}.", self.tests.name(case)));
        }

        let broken = Vec::from_iter(
            troubles.iter().flat_map(|(trouble, case)| trouble.broken.iter().map(move |check| (check, case))),
        );
        if let Some((check, (case, _))) = broken.iter().max_by(|a, b| a.0.excess().total_cmp(&b.0.excess())) {
            let who = if self.has_won() { format!("Like the baseline, {subject}") } else { capitalised(subject) };
            verdict.add(
                Severity::Alarm,
                format!(
                    "{who} misses a requirement: in the test \"{}\", {}.",
                    self.tests.name(case),
                    check.clause(scenario)
                ),
            );
        } else if winner.results.iter().any(|result| result.checks().any(|check| check.excess().is_nan())) {
            verdict.add(
                Severity::Doubt,
                format!("It is not known whether {subject} meets every requirement. `assess` says more."),
            );
        } else if self.tests.has_requirements() {
            verdict.note(format!("{} meets every requirement.", capitalised(subject)));
        }
        if broken.len() < self.missed_by_baseline {
            let [before, after] = [self.missed_by_baseline, broken.len()].map(|missed| count(missed as u64));
            verdict.note(format!(
                "Counted test by test, the baseline misses {before} requirements, and {subject} misses {after}."
            ));
        }
        if let Some(reason) = &self.why_rollouts {
            verdict.note(format!("The search ran on rollouts, as that of `learn` does, since {reason}."));
        }
        if !self.has_won() {
            return;
        }

        if !self.is_settled {
            verdict.add(
                Severity::Doubt,
                "The tuning of the PI controller had not come to rest, so a better one may exist.",
            );
        }
        let doubtful = winner
            .ratios
            .iter()
            .zip(&winner.longer)
            .filter(|(own, longer)| own.is_in_doubt() || longer.is_in_doubt())
            .count();
        if doubtful > 0 {
            verdict.add(
                Severity::Doubt,
                format!("In {}, its advantage is within the noise of the check.", counted(doubtful as u64, "test")),
            );
        }
        let ([_, mean], [longer, _]) = (Ratio::worst_and_mean(&winner.ratios), Ratio::worst_and_mean(&winner.longer));
        verdict.note(format!("It costs {mean:.3} of the baseline in the geometric mean. In runs three times as long, it costs at most {longer:.3} of it."));
        self.judge_links(scenario, verdict);
    }

    fn judge_links(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let Some(([worst, mean], objection)) = &self.without_links else { return };
        let (traffic, uses_links) = (&self.winner.traffic, self.gain().uses_links(&scenario.structure));
        let per_second = |total: u64| total as f64 / (traffic.ticks as f64 * scenario.dt);
        let messages = format!(
            "{} messages a second, or {}/s",
            rough(per_second(traffic.state().sent)),
            bytes(per_second(traffic.state().bytes))
        );
        let [own_worst, own_mean] = Ratio::worst_and_mean(&self.winner.ratios);
        let has_own_links = self.baseline.uses_links(&scenario.structure);
        let without = if has_own_links { "With no use of them beyond the baseline's" } else { "Without them" };
        verdict.note(match objection {
            _ if !uses_links => format!("The links bought nothing in this search, so the gain does without their {messages}."),
            Some(objection) => format!("The links carry {messages}. {without}, the same search found no gain that passes the check, since {objection}."),
            None => format!("The links carry {messages}. {without}, the same search reached a worst ratio of {worst:.3} in place of {own_worst:.3}, and a mean of {mean:.3} in place of {own_mean:.3}."),
        });
    }
}
