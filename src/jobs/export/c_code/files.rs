//! Fills the templates of the C files.

use askama::Template;

use super::controller::CController;
use super::page::programmers_page;
use crate::error::{Error, Result};
use crate::jobs::generate::{plain_names, rendered};
use crate::jobs::simulate::endless_plan;
use crate::model::{Effect, Fault, Phase, Precision, Scenario, StructuredGain, Target, Tick};
use crate::numeric::Matrix;
use crate::protocol::Plan;
use crate::runtime::{AgentTick, transcribe};

/// The test vectors have so many control periods after the controller is switched on, and at most so many ticks.
const TEST_PERIODS: Tick = 400;
const MOST_TEST_TICKS: Tick = 4000;
/// The share of the messages that they lose, beside those that the network's faults drop.
const TEST_LOSS: f64 = 0.2;

#[derive(Template)]
#[template(path = "jobs/export/c_code/agent.h", escape = "none")]
struct Header<'a> {
    agent: &'a CController,
    upper: &'a str,
}

#[derive(Template)]
#[template(path = "jobs/export/c_code/agent.c", escape = "none")]
struct Code<'a> {
    agent: &'a CController,
    upper: &'a str,
    /// Each table's name, with its dimensions and its values.
    tables: Vec<String>,
}

#[derive(Template)]
#[template(path = "jobs/export/c_code/agent_test.c", escape = "none")]
struct Test<'a> {
    agent: &'a CController,
    upper: &'a str,
    ticks: usize,
    vectors: String,
}

/// Returns each file's name and content.
pub fn c_files(scenario: &Scenario, gain: &StructuredGain) -> Result<Vec<(String, String)>> {
    if scenario.policy.precision == Precision::Half {
        return Err(Error::input("C99 has no numbers of 16 bits").help("set `communication.bits` to 32 or 64"));
    }
    let scenario = &scenario.on_devices();
    let gain = &scenario.with_laws(&scenario.as_run(gain));
    let (mut files, transcript) = (Vec::new(), test_transcript(scenario, gain)?);
    for (number, (name, ticks)) in plain_names(scenario).iter().zip(transcript).enumerate() {
        let Some(agent) = &CController::of(scenario, gain, number, name) else { continue };
        let upper = &agent.prefix.to_uppercase();
        let texts = [
            (".h", rendered(&Header { agent, upper })?),
            (".c", rendered(&Code { agent, upper, tables: tables(agent) })?),
            ("_test.c", rendered(&Test { agent, upper, ticks: ticks.len(), vectors: vectors(agent, &ticks) })?),
            (".md", programmers_page(agent)?),
        ];
        files.extend(texts.map(|(ending, text)| (format!("{}{ending}", agent.prefix), text)));
    }
    Ok(files)
}

fn test_transcript(scenario: &Scenario, gain: &StructuredGain) -> Result<Vec<Vec<AgentTick>>> {
    let mut faults = scenario.faults_during(Phase::Test);
    faults.retain(Fault::is_between_agents);
    let every_link = Target::Every { state: true, coordination: false };
    faults.push(Fault::lasting(Effect::Loss { probability: TEST_LOSS }, every_link, String::new()));
    let switched_on = gain.laws.iter().map(|law| law.window.start).max().unwrap_or(0);
    let ticks = scenario.control_period.saturating_mul(TEST_PERIODS).saturating_add(switched_on).min(MOST_TEST_TICKS);
    let replayed = if gain.laws.iter().any(|law| law.tracking.is_some()) { ticks / 4 } else { 0 };
    transcribe(scenario, gain, &faults, Plan { marks: vec![0, ticks], ..endless_plan() }, replayed)
}

/// A number with every digit. C99 has no infinity without a library, so the greatest number stands in for that.
fn literal(value: &f64) -> String {
    format!("{:?}", value.clamp(f64::MIN, f64::MAX) + 0.0)
}

/// C has no empty arrays, so each dimension is at least one.
fn tables(agent: &CController) -> Vec<String> {
    let (law, ports) = (&agent.law, 0..agent.sources.len());
    let rows = |matrix: &Matrix, indent: &str| {
        let matrix = matrix.clone().resize(matrix.nrows().max(1), matrix.ncols().max(1), 0.0);
        let row = |row: usize| {
            format!("{indent}    {{{}}},\n", Vec::from_iter(matrix.row(row).iter().map(literal)).join(", "))
        };
        format!("{{\n{}{indent}}}", String::from_iter((0..matrix.nrows()).map(row)))
    };
    let blocks = |block: &dyn Fn(usize) -> Matrix| {
        let of_port = |port: usize| format!("    /* {} */ {},\n", agent.sources[port].name, rows(&block(port), "    "));
        format!("{{\n{}}}", String::from_iter(ports.clone().map(of_port)))
    };
    let mut tables = vec![
        format!("TO_MESSAGE[SIZE(MESSAGE)][SIZE(MEASUREMENTS + STATES)] = {}", rows(&law.message, "")),
        format!("ON_STATES[SIZE(SUMS)][SIZE(STATES)] = {}", rows(&law.on_states, "")),
        format!("ON_HEARD[SOURCES][SIZE(SUMS)][SIZE(WIDEST)] = {}", blocks(&|port| agent.while_heard(port)[0].clone())),
        format!(
            "ON_STATES_IF_HEARD[SOURCES][SIZE(SUMS)][SIZE(STATES)] = {}",
            blocks(&|port| agent.while_heard(port)[1].clone())
        ),
    ];
    if !law.on_own.is_empty() {
        tables.push(format!(
            "ON_OWN_IF_HEARD[SOURCES][SIZE(SUMS)][SIZE(MESSAGE)] = {}",
            blocks(&|port| law.on_own[port].clone())
        ));
    }
    tables
}

/// Each tick has one line, in the order that `agent_test.c` describes.
fn vectors(agent: &CController, ticks: &[AgentTick]) -> String {
    let line = |AgentTick { measurement, sent, received, commands }: &AgentTick| {
        let mut numbers = Vec::from_iter(agent.measured.iter().map(|&position| measurement[position]));
        numbers.push(sent.is_some().into());
        numbers.extend(sent.iter().flatten());
        numbers.push(received.len() as f64);
        for message in received {
            numbers.extend([
                agent.sources[message.port].number as f64,
                message.age.into(),
                message.values.len() as f64,
            ]);
            numbers.extend(&message.values);
        }
        format!("    {},\n", Vec::from_iter(numbers.iter().chain(commands).map(literal)).join(", "))
    };
    ticks.iter().map(line).collect()
}
