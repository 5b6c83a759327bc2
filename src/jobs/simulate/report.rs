//! How a gain behaved over time.

use serde_json::{Map, Value, json};

use super::health::Health;
use super::idle::warn_of_silent_links;
use super::quality::Quality;
use super::recorder::Recording;
use super::test::Test;
use crate::model::{FREQUENCY, Fault, Scenario, Stability, TIE_FLOW};
use crate::numeric::{Estimate, sort_by};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{capitalised, counted, figure, rough};
use crate::output::outcome::{Outcome, figures};
use crate::output::page::Section;
use crate::output::table::Table;
use crate::output::traffic::{self, PhaseTraffic};
use crate::protocol::Loads;

/// How many microgrids the charts and the table show. They are those with the largest deviation.
const CHARTED: usize = 6;
const TABULATED: usize = 12;

/// A test under its faults, and the same test without them if it was run.
pub struct Trials<'a> {
    pub scenario: &'a Scenario,
    pub test: &'a Test,
    pub faults: &'a [Fault],
    /// For the settling time, in Hz.
    pub band: f64,
    pub health: Health,
    pub recording: Recording,
    pub twin: Option<Recording>,
}

pub fn simulated(trials: &Trials) -> Outcome {
    let Trials { scenario, recording, .. } = trials;
    let mut outcome = Outcome::new("simulate", scenario);
    outcome.add(trials.keys(recording));
    outcome.add(trials.settings());
    let values = &recording.simulated.values;
    let Health { stability, alarm } = &trials.health;
    let description = capitalised(&trials.description());
    outcome.page.alarming = alarm.is_some();
    outcome.page.uncertain = *stability == Stability::Unknown;
    outcome.page.verdict = match alarm {
        Some(alarm) => format!("{alarm} {description}."),
        None if outcome.page.uncertain => format!("{description}. Whether the loop is stable is not known."),
        None => format!("{description}. The loop is stable."),
    };
    let names = ["cost"].into_iter().chain(scenario.constraints.iter().map(|constraint| constraint.name.as_str()));
    for (name, value) in names.zip(values) {
        let error =
            if value.error() > 0.0 { format!("; standard error {}", rough(value.error())) } else { String::new() };
        outcome.card(&capitalised(name), figure(value.mean()), format!("per tick, measured{error}"));
    }
    trials.finish(&mut outcome, None);
    outcome
}

impl Trials<'_> {
    pub fn settings(&self) -> Value {
        let faults: Vec<_> = self.faults.iter().map(|fault| &fault.label).collect();
        let [seconds, warmup] = [self.test.ticks, self.test.warmup].map(|ticks| self.scenario.seconds(ticks));
        json!({ "seconds": seconds, "warmup": warmup, "band": self.band, "faults": faults, "stable": self.health.stability })
    }

    pub fn keys(&self, recording: &Recording) -> Value {
        let scenario = self.scenario;
        let values = &recording.simulated.values;
        let means: Vec<f64> = values.iter().map(Estimate::mean).collect();
        let bounds: Vec<_> = scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        let named = recording
            .quality
            .iter()
            .enumerate()
            .map(|(agent, quality)| (scenario.structure.name(agent).into(), json!(quality)));
        let parts = [
            figures(scenario, Some(&means), &bounds),
            json!({ "cost_error": values[0].error(), "risk_error": values[1].error() }),
            PhaseTraffic { name: "test", scenario, traffic: &recording.simulated.traffic }.keys(),
            json!({ "frequency": named.collect::<Map<_, _>>() }),
        ];
        Value::Object(parts.iter().filter_map(Value::as_object).flat_map(Map::clone).collect())
    }

    pub fn fault_list(&self) -> String {
        match self.faults {
            [] => "no fault".into(),
            faults if faults.len() > 3 => counted(faults.len() as u64, "fault"),
            faults => faults.iter().map(|fault| format!("the {}", fault.label)).collect::<Vec<_>>().join(" and "),
        }
    }

    pub fn description(&self) -> String {
        let loads = match self.test.loads {
            Loads::All if self.scenario.has_load_steps() => "noise and load steps",
            Loads::All | Loads::Noise => "noise",
            Loads::Steps | Loads::Quiet => "load steps",
        };
        let rollouts = counted(self.test.rollouts, "rollout");
        let seconds = figure(self.scenario.seconds(self.test.ticks));
        format!("{rollouts} of {seconds} s under {loads}, with {}", self.fault_list())
    }

    /// Adds the traffic and the course of the test.
    pub fn finish(&self, outcome: &mut Outcome, learning: Option<PhaseTraffic>) {
        let scenario = self.scenario;
        let traffic = &self.recording.simulated.traffic;
        warn_of_silent_links(scenario, "test", traffic);
        let test = PhaseTraffic { name: "test", scenario, traffic };
        let twin = self.twin.as_ref().map(|twin| PhaseTraffic {
            name: "test without faults",
            scenario,
            traffic: &twin.simulated.traffic,
        });
        let phases: Vec<_> = [learning, twin, Some(test)].into_iter().flatten().collect();
        if let Some(&agent) = self.worst(1).first() {
            let peak = format!("{} mHz", rough(1e3 * self.recording.quality[agent].peak_frequency));
            outcome.card(
                "Largest deviation",
                peak,
                format!("of frequency in the test, at {}", scenario.structure.name(agent)),
            );
        }
        outcome.page.cards.push(test.card("State traffic", &traffic.state()));
        outcome.page.sections.extend([traffic::section(&phases), self.section()]);
        outcome.files.push(traffic::messages_csv(&phases));
    }

    /// The microgrids whose frequency deviated most, in the order of the file.
    fn worst(&self, count: usize) -> Vec<usize> {
        let quality = &self.recording.quality;
        let mut agents: Vec<usize> = (0..quality.len()).collect();
        sort_by(&mut agents, |&a: &usize, &b| quality[b].peak_frequency.total_cmp(&quality[a].peak_frequency));
        agents.truncate(count);
        agents.sort_unstable();
        agents
    }

    fn section(&self) -> Section {
        let twin = if self.twin.is_some() { " Thin dashed lines are the same loads without the fault." } else { "" };
        let first = if self.test.rollouts > 1 { "The first of " } else { "" };
        let mut section = Section::new("Frequency and tie flow", format!("{first}{}.{twin}", self.description()));
        if !self.scenario.has_microgrids() {
            let plant = &self.scenario.plant;
            let states = self.scenario.plant.states();
            section.heading = "States and inputs".into();
            for (title, entries) in [("States", 0..states), ("Inputs", states..states + plant.inputs())] {
                let title =
                    if entries.len() > CHARTED { format!("{title}, the first {CHARTED}") } else { title.into() };
                let signals: Vec<_> =
                    entries.take(CHARTED).map(|entry| (plant.labels[entry].as_str(), entry)).collect();
                section.charts.push(self.chart(&title, "in the plant's own units", 1.0, &signals));
            }
            return section;
        }
        if self.recording.quality.len() > CHARTED {
            section
                .notes
                .push("Only the microgrids with the largest deviations are shown. summary.json has all.".into());
        }
        let signal = |which: usize| -> Vec<_> {
            let structure = &self.scenario.structure;
            self.worst(CHARTED)
                .into_iter()
                .map(|agent| (structure.name(agent), structure.subsystems[agent].states[which]))
                .collect()
        };
        section.charts.push(self.chart("Frequency", "frequency deviation (mHz)", 1e3, &signal(FREQUENCY)));
        section.charts.push(self.chart("Tie flow", "export (MW)", 1.0, &signal(TIE_FLOW)));
        if self.recording.quality.len() > TABULATED {
            section
                .charts
                .push(self.distribution("Peak frequency deviation", "mHz", |quality| 1e3 * quality.peak_frequency));
            section.charts.push(self.distribution("Peak tie flow", "MW", |quality| quality.peak_tie_flow));
        }
        section.tables.push(self.quality_table());
        section
    }

    fn chart(&self, title: &str, unit: &str, scale: f64, signals: &[(&str, usize)]) -> Chart {
        let mut chart = Chart::new(title, "time (s)", unit);
        let outline = |recording: &Recording, entry: usize| -> Vec<_> {
            recording.outline(entry).iter().map(|&(time, value)| (time, scale * value)).collect()
        };
        for (colour, &(name, entry)) in signals.iter().enumerate() {
            if let Some(twin) = &self.twin {
                chart.draw("", colour, Stroke::Dashed, outline(twin, entry));
            }
            chart.draw(name, colour, Stroke::Solid, outline(&self.recording, entry));
        }
        let window = |fault: &Fault| [fault.window.start, fault.window.end].map(|tick| self.scenario.seconds(tick));
        chart.shaded = self.faults.iter().map(window).collect();
        chart.shaded.dedup();
        chart.shade_name = "fault".into();
        chart
    }

    fn distribution(&self, title: &str, unit: &str, read: fn(&Quality) -> f64) -> Chart {
        let mut values: Vec<f64> = self.recording.quality.iter().map(read).collect();
        sort_by(&mut values, f64::total_cmp);
        let mut chart = Chart::new(format!("{title}, over all microgrids"), "share of microgrids below (%)", unit);
        chart.draw(
            "",
            0,
            Stroke::Solid,
            (0..=200).map(|step| (step as f64 / 2.0, values[step * (values.len() - 1) / 200])),
        );
        chart
    }

    fn quality_table(&self) -> Table {
        let settling = format!("Within ±{} mHz from (s)", rough(1e3 * self.band));
        let headings = [
            "Microgrid",
            "Nadir (mHz)",
            "at (s)",
            "Rate of change (mHz/s)",
            "RMS (mHz)",
            &settling,
            "Outside ±50 mHz (s)",
            "Peak tie flow (MW)",
        ];
        let mut table = Table::new(1, headings);
        for agent in self.worst(TABULATED) {
            let Quality { nadir, nadir_time, rocof, rms, settling_time, time_outside_50_mhz, peak_tie_flow, .. } =
                self.recording.quality[agent];
            table.push([
                self.scenario.structure.name(agent).into(),
                rough(1e3 * nadir),
                figure(nadir_time),
                rough(1e3 * rocof),
                rough(1e3 * rms),
                settling_time.map_or("not settled".into(), figure),
                figure(time_outside_50_mhz),
                rough(peak_tie_flow),
            ]);
        }
        table
    }
}
