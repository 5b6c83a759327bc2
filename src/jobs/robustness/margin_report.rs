//! The margins on a page, and the finding that a gain is fragile.

use super::assessment::{Assessed, Robustness};
use super::margin_summary::{MarginSummary, WithMargins};
use crate::analysis::{Cuts, InputMargins, Margins};
use crate::analysis::{DelayMargin, FRAGILE_DELAY};
use crate::model::{Effect, Limit, Scenario, Target, Tick};
use crate::output::format::{MISSING, capitalised, figure, in_full, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::Table;
use crate::output::verdict::{JobOption, Remedy, Severity, Verdict};

/// The advice for a fragile gain is to tolerate a delay of this many ticks.
const ADVISED_DELAY: Tick = 5;
/// The most inputs that the page shows. The summary has all inputs.
const MOST_ROWS: usize = 40;

/// The gain whose margins are shown.
#[derive(Clone)]
pub struct Subject<'a> {
    /// What a sentence calls the gain.
    pub name: &'a str,
    pub mending: Mending,
}

/// How a user comes by a gain that tolerates faults.
#[derive(Clone)]
pub enum Mending {
    /// The same job takes `--tolerate`.
    Search,
    /// So does this one, but its learner may not keep a bound as well.
    Learning,
    /// The job refuses `--tolerate` beside the first option, and takes it with any second option in its place.
    Replacing(JobOption, Option<JobOption>),
    /// The job does not look for a gain.
    Solve,
}

impl<'a> Subject<'a> {
    pub fn found(name: &'a str) -> Self {
        Self { name, mending: Mending::Search }
    }
}

impl Robustness {
    /// Says whether the gain is fragile, and whether it holds under all that its job has left out.
    pub fn judge(&self, scenario: &Scenario, subject: &Subject, outcome: &mut Outcome) {
        if let Some(endurance) = &self.endurance {
            outcome.summarise(endurance.steadiness.summary());
            endurance.judge(scenario, outcome.verdict());
        }
        self.judge_fragility(scenario, subject, outcome.verdict());
    }

    /// A gain is fragile if a short delay, one cut, or the absence of its fault makes it unstable.
    fn judge_fragility(&self, scenario: &Scenario, subject: &Subject, verdict: &mut Verdict) {
        let margins = self.margins.as_ref().map(|assessed| &assessed.margins);
        let needs_its_fault = self.without_faults.as_ref().is_some_and(|exact| exact.values.is_none());
        let causes = match margins {
            _ if needs_its_fault => vec!["without the fault that it was found under".into()],
            Ok(margins) => causes_of_fragility(scenario, margins),
            Err(reason) => {
                let sentence =
                    format!("It is not known whether {} is fragile, since it has no margins: {reason}.", subject.name);
                verdict.add(Severity::Doubt, sentence);
                return;
            }
        };
        if causes.is_empty() {
            return;
        }
        let tolerated = margins.into_iter().flat_map(|margins| faults_to_tolerate(scenario, margins));
        let mut options = Vec::from_iter(tolerated.map(|fault| JobOption::TOLERATE.with(fault)));
        // A bound on the risk can hold a tolerant gain at the edge of stability. `solve` gets there, but a learner may not.
        let has_bound = scenario.of_risk(&scenario.limits()).is_some_and(|limit| !matches!(limit, Limit::None));
        let learns = matches!(
            &subject.mending,
            Mending::Learning | Mending::Replacing(_, Some(JobOption { value: Some(_), .. }))
        );
        if learns && has_bound && !options.is_empty() {
            options.push(JobOption::SET.with("risk=none"));
            verdict.add(Severity::Note, "The advised flags drop the bound on the risk, because learning may fail to keep it while it tolerates faults.").advise("A search with {} keeps both.", [JobOption::BEAT.with("pi")]);
        }
        // Tolerated faults come on top of those that a search meets, so they cannot mend the loop without those.
        let is_judged_without_faults =
            self.without_faults.is_some() && !self.margins.as_ref().is_ok_and(|own| own.is_under_faults);
        let sentence = format!("{} is fragile: it is unstable {}.", capitalised(subject.name), causes.join(", or "));
        verdict.add(Severity::Alarm, sentence).remedy =
            remedy(&subject.mending, needs_its_fault || is_judged_without_faults, options);
    }

    /// `beside` has another controller's name and margins, for a second column.
    pub fn show(&self, scenario: &Scenario, subject: Subject, beside: Option<(&str, &Self)>, outcome: &mut Outcome) {
        self.judge(scenario, &subject, outcome);
        if self.is_skipped {
            return;
        }
        outcome.summarise(WithMargins { margins: MarginSummary::of(self, scenario) });
        self.poles.add_to(&mut outcome.page);
        let Assessed { margins, is_under_faults } = match &self.margins {
            Ok(assessed) => assessed,
            Err(reason) => return outcome.card("Margins", MISSING.into(), format!("not known, since {reason}")),
        };
        let beside = beside.and_then(|(name, other)| Some((name, &other.margins.as_ref().ok()?.margins)));
        let columns = Vec::from_iter([(subject.name, margins)].into_iter().chain(beside));
        let mut table =
            Table::new(1, ["Margin".into()].into_iter().chain(columns.iter().map(|(name, _)| capitalised(name))));
        let mut row = |name: &str, cell: &dyn Fn(&Margins) -> String| {
            table.push([name.into()].into_iter().chain(columns.iter().map(|(_, margins)| cell(margins))));
        };
        row("Delay margin at sensors or actuators", &|margins| delay_words(scenario, margins.instrument_delay));
        if margins.cuts.is_some() {
            row("Delay margin on the links", &|margins| delay_words(scenario, margins.link_delay));
            row("Worst single cut", &|margins| {
                margins
                    .cuts
                    .as_ref()
                    .filter(|_| margins.uses_links)
                    .map_or("uses no link".into(), |cuts| cut_words(scenario, cuts))
            });
        }
        let least = |margins: &Margins, of: fn(&InputMargins) -> Option<f64>, unit| match margins.inputs.is_empty() {
            true => "not known".into(),
            false => amount(margins.inputs.iter().filter_map(of).reduce(f64::min), unit),
        };
        row("Least gain margin", &|margins| least(margins, |input| input.gain, " dB"));
        row("Least phase margin", &|margins| least(margins, |input| input.phase, "°"));
        let faults = match (is_under_faults, &self.without_faults) {
            (true, _) => " They come on top of the faults under which the gain was found.",
            (false, Some(_)) => " They are those of the loop without faults.",
            (false, None) => "",
        };
        let note = format!(
            "A delay margin is the least delay, in whole steps of {} s, that makes the loop unstable. The margins are those of the \
             linear model, without limits.{faults}",
            in_full(scenario.dt)
        );
        let mut section = Section { tables: vec![table], printed: true, ..Section::new("Margins", note) };
        if let Some(cuts) = margins.cuts.as_ref().filter(|cuts| cuts.closed_exactly < cuts.count) {
            let (exact, all) = (cuts.closed_exactly, cuts.count);
            section.notes.push(format!(
                "All {all} cuts are tested for stability, but only the {exact} nearest to instability are costed."
            ));
        }
        outcome.page.sections.insert(0, section);
        outcome.page.sections.extend((!margins.inputs.is_empty()).then(|| inputs_section(scenario, margins)));
    }
}

/// A gain that must tolerate one fault often comes to lean on what another would take away. So this names each of the
/// three faults that is not yet tolerated.
fn faults_to_tolerate(scenario: &Scenario, margins: &Margins) -> impl Iterator<Item = String> {
    let seconds = scenario.seconds(ADVISED_DELAY);
    let needs_delay = |is_there: fn(&Target) -> bool| {
        let mut series = scenario.tolerated.iter().filter(|series| series.len() >= FRAGILE_DELAY as usize);
        !series.any(|series| is_there(&series[0].target))
    };
    let mut faults = Vec::new();
    if needs_delay(|target| matches!(target, Target::Instruments(_, None))) {
        faults.push(format!("delay,on=actuators,seconds={seconds}"));
    }
    if let Some(cuts) = margins.cuts.as_ref().filter(|_| margins.uses_links) {
        if needs_delay(|target| matches!(target, Target::Every { .. })) {
            faults.push(format!("delay,seconds={seconds}"));
        }
        if scenario.tolerated().filter(|fault| fault.effect == Effect::Cut).count() < cuts.count {
            faults.push("any-cut".into());
        }
    }
    faults.into_iter()
}

/// Adds the worst cut and the inputs' margins for `analyze`, which has its own table of delays.
pub fn add_details(outcome: &mut Outcome, scenario: &Scenario, margins: &Margins) {
    if let Some(cuts) = margins.cuts.as_ref().filter(|_| margins.uses_links) {
        let value = cuts.worst.cost.map_or(without_cost(cuts).into(), figure);
        outcome.card("Worst single cut", value, format!("without the link {}", link_name(scenario, cuts.worst.link)));
    }
    outcome.page.sections.extend((!margins.inputs.is_empty()).then(|| inputs_section(scenario, margins)));
}

fn inputs_section(scenario: &Scenario, margins: &Margins) -> Section {
    let mut table = Table::new(1, ["Input", "Gain may rise by", "Gain may fall by", "Phase margin"]);
    for (name, input) in scenario.signals.labels[scenario.signals.states..].iter().zip(&margins.inputs).take(MOST_ROWS)
    {
        table.push([name.clone(), amount(input.gain, " dB"), amount(input.reduction, " dB"), amount(input.phase, "°")]);
    }
    let note =
        "How far the command to one input may change before the loop is unstable, while all others stay as they are.";
    let mut section = Section { tables: vec![table], ..Section::new("Gain and phase margins", note) };
    section.notes.extend((margins.inputs.len() > MOST_ROWS).then(|| "summary.json has all.".into()));
    section
}

fn amount(margin: Option<f64>, unit: &str) -> String {
    margin.map_or("any".into(), |margin| rough(margin) + unit)
}

fn delay_words(scenario: &Scenario, margin: DelayMargin) -> String {
    match margin {
        DelayMargin::Unstable(ticks) => format!("{} s", in_full(scenario.seconds(ticks))),
        DelayMargin::StableUpTo(ticks) => format!("more than {} s", in_full(scenario.seconds(ticks))),
        DelayMargin::StableAtAny => "stable at any delay".into(),
    }
}

fn link_name(scenario: &Scenario, link: [usize; 2]) -> String {
    link.map(|end| scenario.structure.name(end)).join(" ↔ ")
}

fn without_cost(cuts: &Cuts) -> &'static str {
    if cuts.only_part { "agents drift apart" } else { "unstable" }
}

fn cut_words(scenario: &Scenario, cuts: &Cuts) -> String {
    let cost = cuts.worst.cost.map_or(without_cost(cuts).into(), |cost| format!("cost {}", figure(cost)));
    format!("{}: {cost}", link_name(scenario, cuts.worst.link))
}

fn which_links(scenario: &Scenario, cuts: &Cuts) -> String {
    match (cuts.unstable.len(), cuts.count) {
        (1, _) => format!("the link {}", link_name(scenario, cuts.unstable[0])),
        (2, 2) => "either link".into(),
        (2, _) => {
            format!("the link {} or {}", link_name(scenario, cuts.unstable[0]), link_name(scenario, cuts.unstable[1]))
        }
        (unstable, all) if unstable == all => format!("any one of its {all} links"),
        (unstable, _) => format!("any one of {unstable} links, such as {}", link_name(scenario, cuts.unstable[0])),
    }
}

fn causes_of_fragility(scenario: &Scenario, margins: &Margins) -> Vec<String> {
    let delays = [(margins.instrument_delay, "at the sensors or the actuators"), (margins.link_delay, "on the links")];
    let of_delay = |(margin, place): (DelayMargin, &str)| {
        let ticks = margin.unstable().filter(|&ticks| ticks <= FRAGILE_DELAY)?;
        Some(format!("with a delay of {} s {place}", in_full(scenario.seconds(ticks))))
    };
    let cuts = margins.cuts.as_ref().filter(|cuts| !cuts.unstable.is_empty() && !cuts.only_part);
    delays
        .into_iter()
        .filter_map(of_delay)
        .chain(cuts.map(|cuts| format!("after the loss of {}", which_links(scenario, cuts))))
        .collect()
}

/// The steps that lead to a gain that tolerates faults. They end with adding the options that are `added`.
fn remedy(mending: &Mending, tolerates_its_fault: bool, added: Vec<JobOption>) -> Option<Remedy> {
    let mut steps = match mending {
        Mending::Search | Mending::Learning => Vec::new(),
        Mending::Replacing(old, None) => vec![("leave out {}".to_string(), vec![old.clone()])],
        Mending::Replacing(old, Some(new)) => vec![("give {} in place of {}".into(), vec![new.clone(), old.clone()])],
        Mending::Solve => vec![("find a gain with `solve`".into(), Vec::new())],
    };
    if tolerates_its_fault {
        steps.push(("give its fault with {} in place of {}".into(), vec![JobOption::TOLERATE, JobOption::FAULT]));
    }
    if steps.is_empty() {
        return (!added.is_empty()).then_some(Remedy::Tolerate(added));
    }
    steps.extend((!added.is_empty()).then(|| (format!("add {}", vec!["{}"; added.len()].join(" ")), added)));
    let (words, options): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    Some(Remedy::Advice { sentence: format!("To mend that, {}.", words.join(", and ")), options: options.concat() })
}
