//! The margins on a page, and the finding that a gain is fragile.

use super::assessment::{Assessed, Robustness};
use super::margin_summary::{MarginSummary, WithMargins};
use crate::analysis::{Cuts, InputMargins, Margins};
use crate::model::{Effect, Limit, Scenario, Target, Tick};
use crate::output::format::{MISSING, capitalised, figure, in_full, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::Table;
use crate::output::verdict::{JobOption, Remedy, Severity, Verdict};

/// A gain is fragile if a delay of at most this many ticks makes it unstable.
const FRAGILE_DELAY: Tick = 3;
const ADVISED_DELAY: Tick = 5;
/// The most inputs that the page shows. The summary has all inputs.
const MOST_ROWS: usize = 40;

#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// The gain's name in a sentence.
    pub name: &'a str,
    /// Whether the gain was learned. A learner may need other advice than an exact search.
    pub is_learned: bool,
}

impl<'a> Subject<'a> {
    pub const LEARNED: Self = Self { name: "the learned gain", is_learned: true };

    pub fn found(name: &'a str) -> Self {
        Self { name, is_learned: false }
    }
}

impl Robustness {
    /// A gain is fragile if a short delay, one cut, or the absence of its fault makes it unstable.
    fn judge(&self, scenario: &Scenario, subject: Subject, verdict: &mut Verdict) {
        let fragile = format!("{} is fragile: it is unstable", capitalised(subject.name));
        if self.without_faults.as_ref().is_some_and(|exact| exact.values.is_none()) {
            let finding = verdict.add(Severity::Alarm, format!("{fragile} without the fault that it was found under."));
            return finding.advise("Give that fault with {} in place of {}.", [JobOption::TOLERATE, JobOption::FAULT]);
        }
        let Ok(Assessed { margins, .. }) = &self.margins else { return };
        let mut causes = Vec::new();
        for (ticks, place) in
            [(margins.instrument_delay, "at the sensors or the actuators"), (margins.link_delay, "on the links")]
        {
            if let Some(ticks) = ticks.filter(|&ticks| ticks <= FRAGILE_DELAY) {
                causes.push(format!("with a delay of {} s {place}", in_full(scenario.seconds(ticks))));
            }
        }
        if let Some(cuts) = margins.cuts.as_ref().filter(|cuts| !cuts.unstable.is_empty() && !cuts.only_part) {
            causes.push(format!("after the loss of {}", which_links(scenario, cuts)));
        }
        if causes.is_empty() {
            return;
        }
        let mut options =
            Vec::from_iter(faults_to_tolerate(scenario, margins).map(|fault| JobOption::TOLERATE.with(fault)));
        // A bound on the risk can hold a tolerant gain at the edge of stability. `solve` gets there, but a learner may not.
        if subject.is_learned && scenario.of_risk(&scenario.limits()).is_some_and(|limit| !matches!(limit, Limit::None))
        {
            options.push(JobOption::SET.with("risk=none"));
            verdict.note("The advised flags drop the bound on the risk, because learning may fail to keep it while it tolerates faults.");
        }
        verdict.add(Severity::Alarm, format!("{fragile} {}.", causes.join(", or "))).remedy =
            Some(Remedy::Tolerate(options));
    }

    /// `beside` has another controller's name and margins, for a second column.
    pub fn show(&self, scenario: &Scenario, subject: Subject, beside: Option<(&str, &Self)>, outcome: &mut Outcome) {
        outcome.summarise(WithMargins { margins: MarginSummary::of(self, scenario) });
        self.poles.add_to(&mut outcome.page);
        self.judge(scenario, subject, outcome.verdict());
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
        let least = |margins: &Margins, of: fn(&InputMargins) -> Option<f64>| {
            margins.inputs.iter().filter_map(of).reduce(f64::min)
        };
        row("Least gain margin", &|margins| amount(least(margins, |input| input.gain), " dB"));
        row("Least phase margin", &|margins| amount(least(margins, |input| input.phase), "°"));
        let faults = match (is_under_faults, &self.without_faults) {
            (true, _) => " They come on top of the faults under which the gain was found.",
            (false, Some(_)) => " They are those of the loop without faults.",
            (false, None) => "",
        };
        let note = format!(
            "A delay margin is the least delay, in whole steps of {} s, that makes the loop unstable. The margins are those of the \
             linear model, without limits.{faults}",
            in_full(scenario.seconds(margins.delay_step))
        );
        let mut section = Section { tables: vec![table], printed: true, ..Section::new("Margins", note) };
        if let Some(cuts) = margins.cuts.as_ref().filter(|cuts| cuts.closed_exactly < cuts.count) {
            let (exact, all) = (cuts.closed_exactly, cuts.count);
            section.notes.push(format!(
                "All {all} cuts are tested for stability, but only the {exact} nearest to instability are costed."
            ));
        }
        outcome.page.sections.insert(0, section);
        outcome.page.sections.push(inputs_section(scenario, margins));
    }
}

/// The faults to advise: each of actuator delay, link delay and any cut that is not yet tolerated, or still breaks the
/// gain. All are named, because a gain that tolerates one fault often comes to rely on what another takes away.
fn faults_to_tolerate(scenario: &Scenario, margins: &Margins) -> impl Iterator<Item = String> {
    let seconds = scenario.seconds(ADVISED_DELAY);
    let needs_delay = |ticks: Option<Tick>, is_there: fn(&Target) -> bool| {
        let mut series = scenario.tolerated.iter().filter(|series| series.len() >= FRAGILE_DELAY as usize);
        ticks.is_some_and(|ticks| ticks <= FRAGILE_DELAY) || !series.any(|series| is_there(&series[0].target))
    };
    let mut faults = Vec::new();
    if needs_delay(margins.instrument_delay, |target| matches!(target, Target::Instruments(_, None))) {
        faults.push(format!("delay,on=actuators,seconds={seconds}"));
    }
    if let Some(cuts) = margins.cuts.as_ref().filter(|_| margins.uses_links) {
        if needs_delay(margins.link_delay, |target| matches!(target, Target::Every { .. })) {
            faults.push(format!("delay,seconds={seconds}"));
        }
        if !cuts.unstable.is_empty()
            || scenario.tolerated().filter(|fault| fault.effect == Effect::Cut).count() < cuts.count
        {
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
    outcome.page.sections.push(inputs_section(scenario, margins));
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

fn delay_words(scenario: &Scenario, ticks: Option<Tick>) -> String {
    ticks.map_or("stable at any delay".into(), |ticks| format!("{} s", in_full(scenario.seconds(ticks))))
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
