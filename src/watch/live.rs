//! A run under way, beside its twin on the same loads without the faults.

use std::collections::VecDeque;

use serde::Serialize;

use super::actions::{Action, EventLog};
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::jobs::simulate::endless_plan;
use crate::model::{MOST_TICKS, Role, Scenario, StructuredGain, Tick};
use crate::runtime::{InteractiveRun, LinkStatus};

/// The number of ticks that are kept for the charts.
const HISTORY: usize = 600;
/// Running means cover about this many ticks.
const MEAN_TICKS: f64 = 200.0;
/// A run whose running cost is this many times its twin's has gone unstable.
const RUNAWAY_COST_RATIO: f64 = 25.0;
const MOST_SPEED: f64 = 1e6;

/// One tick. Each pair has the value of the run, and then that of its twin.
#[derive(Serialize)]
pub struct Sample {
    pub tick: Tick,
    frequency: [Vec<f64>; 2],
    tie_flow: [Vec<f64>; 2],
    /// The cost and the risk are running means per tick.
    pub cost: [f64; 2],
    pub risk: [f64; 2],
    /// State messages and their bytes since the start.
    sent: u64,
    bytes: u64,
}

pub struct Live {
    /// `base` is the network as it was given, and `file` has the record applied.
    base: NetworkFile,
    pub file: NetworkFile,
    pub gain: StructuredGain,
    pub seed: u64,
    record: EventLog,
    pub run: InteractiveRun,
    twin: InteractiveRun,
    pub history: VecDeque<Sample>,
    pub paused: bool,
    pub unstable: bool,
    /// Simulated seconds for each second of the wall clock.
    pub speed: f64,
    pub resets: u64,
    /// Why the simulator cannot go on. Only a reset helps then.
    pub failure: Option<String>,
}

/// Whether each agent has one frequency, and those are in the agents' order.
pub fn has_frequencies(scenario: &Scenario) -> bool {
    scenario.signals.frequencies.iter().map(|frequency| &frequency.name).eq(scenario.structure.names.all())
}

fn without_faults(scenario: &Scenario) -> Scenario {
    let mut twin = scenario.clone();
    twin.faults.clear();
    twin
}

impl Live {
    pub fn new(base: NetworkFile, gain: StructuredGain, seed: u64) -> Result<Self> {
        let as_run = base.scenario.as_run(&gain);
        let run = InteractiveRun::amendable(&base.scenario, &as_run, endless_plan(), seed)?;
        let twin = InteractiveRun::amendable(&without_faults(&base.scenario), &as_run, endless_plan(), seed)?;
        let file = base.clone();
        let record = EventLog::default();
        let history = VecDeque::new();
        Ok(Self {
            base,
            file,
            gain,
            seed,
            record,
            run,
            twin,
            history,
            paused: false,
            unstable: false,
            speed: 1.0,
            resets: 0,
            failure: None,
        })
    }

    /// An action takes effect at the next tick.
    pub fn act(&mut self, action: &Action) -> Result<()> {
        match *action {
            Action::Pause {} => self.paused = true,
            Action::Resume {} => self.paused = false,
            Action::Step {} => {
                self.paused = true;
                self.step();
            }
            Action::Reset {} => {
                *self = Self {
                    speed: self.speed,
                    resets: self.resets + 1,
                    ..Self::new(self.base.clone(), self.gain.clone(), self.seed)?
                }
            }
            Action::Speed { factor } if factor > 0.0 && factor <= MOST_SPEED => self.speed = factor,
            Action::Speed { .. } => {
                return Err(Error::input(format!("`factor` must be above 0, and at most {MOST_SPEED}")));
            }
            _ => {
                let record = self.record.after(action, self.run.tick(), &self.base)?;
                (self.file, self.record) = (record.applied_to(&self.base)?, record);
                self.run.amend(&self.file.scenario, self.seed)?;
                self.twin.amend(&without_faults(&self.file.scenario), self.seed)?;
            }
        }
        Ok(())
    }

    pub fn step(&mut self) {
        let tick = self.run.tick();
        if tick >= MOST_TICKS || self.failure.is_some() {
            self.paused = true;
            return;
        }
        let scenario = &self.base.scenario;
        let totals = |stepper: &InteractiveRun| scenario.cost_and_risk(&stepper.totals(1 + scenario.constraints.len()));
        let increases = [&mut self.run, &mut self.twin].map(|stepper| {
            let before = totals(stepper);
            if let Err(error) = stepper.step() {
                self.failure = Some(format!("The run has ended, since {}.", error.message()));
            }
            let after = totals(stepper);
            [0, 1].map(|which| after[which] - before[which])
        });
        if self.failure.is_some() {
            self.paused = true;
            return;
        }
        let last = self.history.back().map_or([[0.0; 2]; 2], |last| [last.cost, last.risk]);
        let weight = f64::from(tick + 1).min(MEAN_TICKS).recip();
        let [cost, risk] = [0, 1].map(|quantity| {
            [0, 1].map(|run| last[quantity][run] + weight * (increases[run][quantity] - last[quantity][run]))
        });
        let of_each_agent = |entry: &dyn Fn(usize, &[usize]) -> Option<usize>| {
            let entries =
                || scenario.structure.subsystems.iter().enumerate().map(|(agent, own)| entry(agent, &own.states));
            [&self.run, &self.twin]
                .map(|run| entries().map(|entry| entry.map_or(0.0, |entry| run.signals[entry])).collect())
        };
        // An inverter has its voltage in the place of a tie flow. Any other agent that lacks a frequency or a tie flow shows its first or its last measurement.
        let tie_flow = of_each_agent(&|agent, states| {
            let named = [Role::TieFlow, Role::Voltage].into_iter().find_map(|role| scenario.signal(agent, role));
            named.or(states.last().copied())
        });
        let (sent, bytes) = self
            .run
            .links()
            .fold((0, 0), |(sent, bytes), LinkStatus { counts, .. }| (sent + counts.sent, bytes + counts.bytes));
        let in_hertz = |stepper: &InteractiveRun| {
            Vec::from_iter(scenario.signals.frequencies.iter().map(|own| own.scale * stepper.signals[own.state]))
        };
        let frequency = if has_frequencies(scenario) {
            [&self.run, &self.twin].map(in_hertz)
        } else {
            of_each_agent(&|_, states| states.first().copied())
        };
        let sample = Sample { tick, frequency, tie_flow, cost, risk, sent, bytes };

        // The twin is no reference if the gain is unstable without faults, so a huge frequency counts as unstable too.
        let ceiling = if has_frequencies(scenario) { 10.0 } else { 1e12 };
        let is_huge = sample.frequency[0].iter().any(|value| value.is_nan() || value.abs() > ceiling);
        let unstable =
            is_huge || cost[0] > cost[1] * if self.unstable { RUNAWAY_COST_RATIO / 2.0 } else { RUNAWAY_COST_RATIO };
        self.paused |= unstable && !self.unstable || !cost[0].is_finite();
        self.unstable = unstable;
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(sample);
    }
}
