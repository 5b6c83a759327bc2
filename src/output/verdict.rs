//! A verdict is a list of findings. A job only says what it has found and how grave that is. The order of the
//! sentences, the banner's colour, the exit code and the wording of remedies are all decided here.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::numeric::sort_by;

/// The banner holds this many sentences, and the others are listed below it.
const BANNER_SENTENCES: usize = 2;

/// How grave a finding is. The gravest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// The job has not done what was asked. The banner is red, and the exit code is 1.
    Failure,
    /// The job cannot show that it has done what was asked. The banner is grey, and the exit code is 1.
    Unproven,
    /// The job is done, and its result is bad news. The banner is red.
    Alarm,
    /// Something is not known, or not finished. The banner is grey.
    Doubt,
    /// The job's answer to the user's question. The banner is green if there is nothing graver.
    Answer,
    /// Something that qualifies the answer. It is listed below the banner.
    Note,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub severity: Severity,
    pub sentence: String,
    pub remedy: Option<Remedy>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    /// The same job finds a gain that tolerates the faults, if it is given these options too.
    Tolerate(Vec<JobOption>),
    /// Each `{}` in the sentence stands for the next of the options.
    Advice { sentence: String, options: Vec<JobOption> },
}

/// An option of a job that a remedy names, with a value if the remedy has one in mind.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobOption {
    /// The name has `_` between its words, as in the job's `options!`.
    pub name: Cow<'static, str>,
    pub value: Option<String>,
}

impl JobOption {
    pub const BEAT: Self = Self::named("beat");
    pub const BUDGET: Self = Self::named("budget");
    pub const BYTES_PER_SECOND: Self = Self::named("bytes_per_second");
    pub const CONVERGE: Self = Self::named("converge");
    pub const ALARM: Self = Self::named("alarm");
    pub const ESTIMATOR: Self = Self::named("estimator");
    pub const FAULT: Self = Self::named("fault");
    pub const FEEDTHROUGH: Self = Self::named("feedthrough");
    pub const ITERATIONS: Self = Self::named("iterations");
    pub const LINKS: Self = Self::named("links");
    pub const MAX_DITHER: Self = Self::named("max_dither");
    pub const METHOD: Self = Self::named("method");
    pub const MULTIPLIER: Self = Self::named("multiplier");
    pub const RADIUS: Self = Self::named("radius");
    pub const REQUIRE: Self = Self::named("require");
    pub const SECONDS: Self = Self::named("seconds");
    pub const SEED: Self = Self::named("seed");
    pub const SEEDS: Self = Self::named("seeds");
    pub const SET: Self = Self::named("set");
    pub const START: Self = Self::named("start");
    pub const STEP: Self = Self::named("step");
    pub const TOLERATE: Self = Self::named("tolerate");
    pub const WITHIN: Self = Self::named("within");

    const fn named(name: &'static str) -> Self {
        Self { name: Cow::Borrowed(name), value: None }
    }

    pub fn with(self, value: impl Into<String>) -> Self {
        Self { value: Some(value.into()), ..self }
    }

    pub fn worded_for(&self, caller: Caller) -> String {
        let (name, flag) = (&self.name, self.name.replace('_', "-"));
        // A placeholder such as DIR is written in capitals, and takes no quotes.
        let is_bare = |value: &str| value.parse::<f64>().is_ok() || value.chars().all(char::is_uppercase);
        match (caller, &self.value) {
            (Caller::Program, None) => format!("--{flag}"),
            (Caller::Program, Some(value)) => format!("--{flag} {value}"),
            (Caller::Python, None) => format!("`{name}`"),
            (Caller::Python, Some(value)) if is_bare(value) => format!("`{name}={value}`"),
            (Caller::Python, Some(value)) => format!("`{name}=\"{value}\"`"),
        }
    }
}

/// Whoever reads a remedy. The program's options are flags, and Python's are keywords.
#[derive(Clone, Copy)]
pub enum Caller {
    Program,
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    Python,
}

impl Finding {
    pub fn advise<const COUNT: usize>(&mut self, sentence: &str, options: [JobOption; COUNT]) {
        debug_assert_eq!(sentence.matches("{}").count(), COUNT, "{sentence}");
        self.remedy = Some(Remedy::Advice { sentence: sentence.into(), options: options.into() });
    }
}

/// The findings, in the order in which the job has made them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Verdict(pub Vec<Finding>);

/// A verdict in words. These are keys of `page.json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Banner {
    /// The answer, in a sentence or two.
    pub verdict: String,
    /// Whether the banner is red.
    pub alarming: bool,
    /// Whether the banner is grey, unless it is red.
    #[serde(default)]
    pub uncertain: bool,
    /// The sentences below the banner.
    #[serde(default)]
    pub findings: Vec<String>,
    /// The options of any [`Remedy::Tolerate`], ready to be copied.
    #[serde(default)]
    pub mending_flags: Option<String>,
}

impl Verdict {
    pub fn add(&mut self, severity: Severity, sentence: impl Into<String>) -> &mut Finding {
        self.0.push_mut(Finding { severity, sentence: sentence.into(), remedy: None })
    }

    pub fn note(&mut self, sentence: impl Into<String>) {
        self.add(Severity::Note, sentence);
    }

    pub fn has_failed(&self) -> bool {
        self.has(Severity::Failure) || self.has(Severity::Unproven)
    }

    fn has(&self, severity: Severity) -> bool {
        self.0.iter().any(|finding| finding.severity == severity)
    }

    pub fn advised_options(&self) -> impl Iterator<Item = &JobOption> {
        self.0.iter().flat_map(|finding| &finding.remedy).flat_map(|remedy| match remedy {
            Remedy::Tolerate(options) | Remedy::Advice { options, .. } => options,
        })
    }

    /// Bad news comes first and notes come last. Doubts and answers keep their order, since a doubt often qualifies
    /// the answer before it. But a grey banner always holds a doubt, so that it says why it is grey.
    fn ranked(&self) -> Vec<&Finding> {
        let rank = |finding: &Finding| match finding.severity {
            Severity::Answer => Severity::Doubt,
            severity => severity,
        };
        let mut ranked = Vec::from_iter(&self.0);
        sort_by(&mut ranked, |a, b| rank(a).cmp(&rank(b)));
        let gravest = ranked.iter().position(|finding| finding.severity < Severity::Answer);
        if let Some(gravest) = gravest.filter(|&gravest| gravest >= BANNER_SENTENCES) {
            ranked[BANNER_SENTENCES - 1..=gravest].rotate_right(1);
        }
        ranked
    }

    pub fn banner(&self, caller: Caller) -> Banner {
        let worded = |options: &[JobOption]| Vec::from_iter(options.iter().map(|option| option.worded_for(caller)));
        let (mut sentences, mut findings, mut mending_flags) = (Vec::new(), Vec::new(), None);
        for Finding { severity, sentence, remedy } in self.ranked() {
            let list = if *severity == Severity::Note { &mut findings } else { &mut sentences };
            list.push(sentence.clone());
            match remedy {
                None => {}
                Some(Remedy::Tolerate(options)) => mending_flags = Some(worded(options).join(" ")),
                Some(Remedy::Advice { sentence, options }) => {
                    let gaps = worded(options).into_iter().chain([String::new()]);
                    list.push(sentence.split("{}").zip(gaps).map(|(words, gap)| format!("{words}{gap}")).collect());
                }
            }
        }
        findings.splice(..0, sentences.drain(BANNER_SENTENCES.min(sentences.len())..));
        Banner {
            verdict: sentences.join(" "),
            alarming: self.has(Severity::Failure) || self.has(Severity::Alarm),
            uncertain: self.has(Severity::Unproven) || self.has(Severity::Doubt),
            findings,
            mending_flags,
        }
    }
}

impl Banner {
    /// The verdict with all that qualifies it, for a caller that shows no page.
    pub fn in_one_paragraph(&self) -> String {
        let remedy = self.mending_flags.iter().map(|flags| format!("To tolerate such faults, add {flags}."));
        Vec::from_iter([self.verdict.clone()].into_iter().chain(remedy).chain(self.findings.clone())).join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::Severity::*;
    use super::*;

    fn verdict(findings: &[(Severity, &str)]) -> Verdict {
        let mut verdict = Verdict::default();
        findings.iter().for_each(|&(severity, sentence)| _ = verdict.add(severity, sentence));
        verdict
    }

    #[test]
    fn the_gravest_finding_decides_the_colour_and_the_exit_code() {
        for (severity, is_red, is_grey, has_failed) in [
            (Failure, true, false, true),
            (Unproven, false, true, true),
            (Alarm, true, false, false),
            (Doubt, false, true, false),
            (Note, false, false, false),
        ] {
            let verdict = verdict(&[(Answer, "A."), (Answer, "B."), (severity, "Cause.")]);
            let banner = verdict.banner(Caller::Program);
            assert_eq!([banner.alarming, banner.uncertain, verdict.has_failed()], [is_red, is_grey, has_failed]);
            assert_eq!(banner.verdict.contains("Cause."), severity != Note, "{severity:?}");
        }
    }

    #[test]
    fn bad_news_leads_and_no_finding_is_lost() {
        let all = [(Note, "N."), (Answer, "A."), (Doubt, "D."), (Alarm, "Bad."), (Failure, "Worse.")];
        let banner = verdict(&all).banner(Caller::Program);
        assert_eq!((&*banner.verdict, &*banner.in_one_paragraph()), ("Worse. Bad.", "Worse. Bad. A. D. N."));
        assert_eq!(verdict(&all[..3]).banner(Caller::Program).verdict, "A. D.");
        assert_eq!(verdict(&all[..2]).banner(Caller::Program).verdict, "A.");
    }

    #[test]
    fn a_remedy_is_worded_for_its_caller_and_the_sentence_is_left_alone() {
        let mut verdict = Verdict::default();
        let options = [JobOption::MAX_DITHER, JobOption::START.with("DIR")];
        verdict.add(Doubt, "`a --b` failed.").advise("Raise {}, or give {}.", options);
        verdict.add(Note, "Fragile.").remedy = Some(Remedy::Tolerate(vec![JobOption::TOLERATE.with("any-cut")]));
        let [program, python] = [Caller::Program, Caller::Python].map(|caller| verdict.banner(caller));
        assert_eq!(program.verdict, "`a --b` failed. Raise --max-dither, or give --start DIR.");
        assert_eq!(python.verdict, "`a --b` failed. Raise `max_dither`, or give `start=DIR`.");
        assert_eq!(program.mending_flags.unwrap(), "--tolerate any-cut");
        assert_eq!(python.mending_flags.unwrap(), r#"`tolerate="any-cut"`"#);
    }
}
