//! Who passes, or who fails what in which test.

use super::assessment::{Assessment, Candidate, Shortfall};
use super::standing::Standing;
use crate::analysis::{Omission, Omissions};
use crate::jobs::simulate::{Ending, with_unit};
use crate::model::{Case, Figure, Limit, Places, Scenario};
use crate::numeric::sort_by;
use crate::output::format::{bytes, change, count, counted, rough};
use crate::output::verdict::{JobOption, Severity, Verdict};

const CONFIDENCE: f64 = 0.95;

/// The verdict names so many tests or units in one sentence, and counts the rest.
const NAMED: usize = 3;

impl Assessment {
    pub fn judge(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let (mut passing, mut others): (Vec<_>, Vec<_>) =
            self.controllers.iter().partition(|own| own.passes() == Some(true));
        sort_by(&mut passing, |a, b| a.mean_cost().total_cmp(&b.mean_cost()));
        let rank = |candidate: &Candidate| {
            (candidate.results[candidate.worst_test()].badness().0, candidate.count(Some(false)))
        };
        sort_by(&mut others, |a, b| rank(a).cmp(&rank(b)));

        let mut failures = others.iter().map(|candidate| self.failure(scenario, candidate));
        if passing.is_empty() {
            let is_open = others.iter().any(|candidate| candidate.passes().is_none());
            let opening = match (others.len(), is_open) {
                (1, _) => "",
                (_, true) => "No controller is known to pass: ",
                (_, false) => "No controller passes: ",
            };
            let severity = if is_open { Severity::Unproven } else { Severity::Failure };
            verdict.add(severity, format!("{opening}{}", failures.next().unwrap_or_default()));
            self.judge_hopeless(scenario, verdict);
        } else {
            verdict.add(Severity::Answer, self.success(&passing));
        }
        failures.for_each(|failure| _ = verdict.add(Severity::Answer, failure));
        if self
            .controllers
            .iter()
            .flat_map(|candidate| &candidate.results)
            .all(|result| result.checks().next().is_none())
        {
            verdict
                .add(
                    Severity::Doubt,
                    "These tests have no requirement, so only a runaway or an unstable loop fails them.",
                )
                .advise(
                    "Add a table `[require]`, or an option such as {}.",
                    [JobOption::REQUIRE.with("peak_frequency=0.2")],
                );
        }
        if let Some(best) = passing.first() {
            self.qualify_success(scenario, best, verdict);
        }
        passing.iter().for_each(|candidate| self.judge_stability(scenario, candidate, verdict));
        self.note_omissions(scenario, verdict);
    }

    fn all_tests(&self) -> String {
        if self.tests.len() == 1 { "the test".into() } else { format!("all {} tests", count(self.tests.len() as u64)) }
    }

    /// The `passing` controllers come by rising cost.
    fn success(&self, passing: &[&Candidate]) -> String {
        let names = Vec::from_iter(passing.iter().map(|candidate| format!("`{}`", candidate.name)));
        match passing {
            [best, second, ..] => {
                let saving = change(best.mean_cost(), second.mean_cost());
                let by = saving
                    .strip_prefix('-')
                    .map_or(String::new(), |share| format!(", and {} has the least cost, by {share}", names[0]));
                format!("{} pass {}{by}.", listed(&names, usize::MAX), self.all_tests())
            }
            _ => format!("{} passes {}.", names[0], self.all_tests()),
        }
    }

    fn failure(&self, scenario: &Scenario, candidate: &Candidate) -> String {
        let (test, name) = (candidate.worst_test(), &candidate.name);
        let (result, rollouts) = (&candidate.results[test], self.tests[test].1.rollouts);
        let what = match result.shortfall() {
            Some(Shortfall::NotKnown(figure)) => {
                return format!(
                    "`{name}` is not known to pass, since its {} cannot be computed in the test \"{}\".",
                    figure.words(),
                    self.test_name(scenario, test)
                );
            }
            Some(Shortfall::RanAway) if result.measurement.worst_peak_frequency.is_finite() => {
                format!("the frequency runs away, by {} Hz", rough(result.measurement.worst_peak_frequency))
            }
            Some(Shortfall::RanAway) | None => "the state runs away".into(),
            Some(Shortfall::Unstable) => "the linear loop is unstable".into(),
            Some(Shortfall::RanAwayLater(run)) => run.clause(),
            Some(Shortfall::Broken(check)) => {
                let is_sampled = rollouts > 1 && !matches!(check.figure, Figure::DelayMargin | Figure::BytesPerMonth);
                let broken = result.measurement.performance.broken_rollouts;
                let share = if is_sampled {
                    format!(" ({} of {} rollouts fail)", count(broken), count(rollouts))
                } else {
                    String::new()
                };
                format!("{}{share}", check.clause(scenario))
            }
        };
        let (failed, test) = (count(candidate.count(Some(false)) as u64), self.test_name(scenario, test));
        match (self.tests.len(), candidate.count(Some(false))) {
            (1, _) => format!("`{name}` fails the test \"{test}\", in which {what}."),
            (tests, 1) => format!("`{name}` fails 1 of {} tests, \"{test}\", in which {what}.", count(tests as u64)),
            (tests, _) => format!(
                "`{name}` fails {failed} of {} tests, at worst \"{test}\", in which {what}.",
                count(tests as u64)
            ),
        }
    }

    fn judge_hopeless(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let excess = |test: usize| self.controllers[0].results[test].tightest().map_or(0.0, |check| check.excess());
        let Some((test, reason)) = self.hopeless.iter().max_by(|a, b| excess(a.0).total_cmp(&excess(b.0))) else {
            return;
        };
        let name = |test: usize| format!("\"{}\"", self.test_name(scenario, test));
        verdict.add(Severity::Answer, format!("No secondary control could be sure to pass {}.", name(*test)));
        verdict.add(
            Severity::Answer,
            format!("{reason}, even without noise. Only more inertia, more primary response or a faster AGC can help."),
        );
        let others = Vec::from_iter(self.hopeless.iter().filter(|other| other.0 != *test).map(|other| name(other.0)));
        if !others.is_empty() {
            verdict.add(Severity::Answer, format!("The same holds for {}.", listed(&others, NAMED)));
        }
    }

    fn qualify_success(&self, scenario: &Scenario, best: &Candidate, verdict: &mut Verdict) {
        let test = best.worst_test();
        if let Some(check) = best.results[test].tightest() {
            let (name, test) = (&best.name, self.test_name(scenario, test));
            verdict
                .note(format!("`{name}` comes closest to a limit in \"{test}\", in which {}.", check.clause(scenario)));
        }
        if let Some(rollouts) = self
            .tests
            .iter()
            .map(|(_, test)| test.rollouts)
            .min_by_key(|&rollouts| (rollouts == 1, rollouts))
            .filter(|_| self.is_random)
        {
            let percent = 100.0 * (1.0 - (1.0 - CONFIDENCE).powf((rollouts as f64).recip()));
            let step = 10f64.powi(percent.log10().floor() as i32 - 1);
            let sentence = format!(
                "Loads or faults are random. A test that is passed in {} is failed in under {} % of cases, with 95 % confidence.",
                counted(rollouts, "rollout"),
                rough((percent / step).ceil() * step)
            );
            // So few rollouts would miss a failure that comes in one case of four.
            verdict.add(if percent > 25.0 { Severity::Doubt } else { Severity::Note }, sentence);
        }
    }

    /// A test has an end, so a pass is worth only as much as is known of the time after it.
    fn judge_stability(&self, scenario: &Scenario, candidate: &Candidate, verdict: &mut Verdict) {
        let (name, results) = (&candidate.name, || candidate.results.iter().enumerate());
        let runs = results().filter_map(|(test, result)| Some((test, result.long_run?)));
        let worst = runs.min_by_key(|(_, run)| (std::cmp::Reverse(run.ending), run.severity()));
        if let Some((test, run)) = worst.filter(|(_, run)| run.severity() != Severity::Answer) {
            let severity = if run.ending == Ending::ComesToRest { Severity::Note } else { Severity::Doubt };
            verdict.add(
                severity,
                format!("Under `{name}`, after \"{}\", {}.", self.test_name(scenario, test), run.clause()),
            );
        }
        let first =
            |standing: Standing| results().find(|(_, result)| result.standing == standing).map(|(test, _)| test);
        let has_limits = Omissions::of(scenario).contains(Omission::Limits);
        let doubt =
            |cause: &str| format!("It is not known whether `{name}` stays stable after the tests end, since {cause}.");
        if first(Standing::NotKnown).is_some() {
            let cause = if candidate.word.is_none() {
                "it is a function of your own"
            } else {
                "the loop is too large, or has no exact formula"
            };
            verdict.add(Severity::Doubt, doubt(cause));
        } else if first(Standing::StableInPart).is_some() {
            verdict.add(Severity::Doubt, doubt("it meets faults that have no exact formula"));
        } else if has_limits && results().any(|(_, result)| result.long_run.is_none()) {
            verdict.add(Severity::Doubt, doubt("the network has limits, and is too large for a long run"));
        } else if let Some(test) = first(Standing::Drifts) {
            verdict.note(format!("Under `{name}`, after \"{}\", one mode neither grows nor dies out, as when some ∫ACE has no unit to act on.", self.test_name(scenario, test)));
        }
    }

    fn note_omissions(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let has_any_unit =
            |(case, _): &(Case, _)| case.event.is_some_and(|event| scenario.events[event].group == "any-unit");
        if self.tests.iter().any(has_any_unit) {
            let (names, tried) = (scenario.place_names(Places::Units), scenario.units_that_can_trip());
            let spared =
                Vec::from_iter((0..names.len()).filter(|unit| !tried.contains(unit)).map(|unit| names[unit].clone()));
            if !spared.is_empty() {
                verdict.note(format!(
                    "`any-unit` leaves out {}. A unit can trip only if it has an `output`, and leaves some inertia.",
                    listed(&spared, NAMED)
                ));
            }
        }
        if scenario.constraints.iter().any(|constraint| constraint.limit != Limit::None) {
            verdict.note("This leaves out the bounds on the risk and on other constraints, which `analyze` checks.");
        }
        let unlinked = Vec::from_iter(self.controllers.iter().filter(|candidate| !candidate.uses_links));
        if let Some(first) = unlinked.first().filter(|_| scenario.structure.links().next().is_some()) {
            let names = Vec::from_iter(unlinked.iter().map(|candidate| format!("`{}`", candidate.name)));
            let least = first.data_plan().sites.iter().map(|site| site.of_instruments()).fold(0.0, f64::max);
            verdict.note(format!(
                "No link is of use to {}. Without the links, the busiest site would need {} in a month, and not {}.",
                listed(&names, NAMED),
                bytes(least),
                with_unit(Figure::BytesPerMonth, first.worst(Figure::BytesPerMonth), scenario)
            ));
        }
    }
}

/// As in `a, b and c`, or `a, b and 5 more`.
fn listed(names: &[String], most: usize) -> String {
    match names {
        [] | [_] => names.concat(),
        _ if names.len() > most => format!("{} and {} more", names[..most].join(", "), names.len() - most),
        [first @ .., last] => format!("{} and {last}", first.join(", ")),
    }
}
