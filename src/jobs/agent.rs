//! `agent`: one agent on the wall clock, beside its device.

use std::path::PathBuf;
use std::time::Duration;

use super::gains::{self, GAIN, GainChoice};
use super::generate::plain_names;
use super::options::{Declaration, options, takes};
use super::simulate::endless_plan;
use super::unbroken::{DitherOptions, size_dither};
use crate::analysis::{Effort, LinearLoop};
use crate::devices::{AgentLog, Briefing, RealAgent, RealAgentSettings, Status};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest, gain_to_json, read_site};
use crate::interrupt;
use crate::model::{Fault, MOST_TICKS, Phase, Scenario, Station, StructuredGain};
use crate::output::format::{count, counted};
use crate::protocol::{DitherSize, Plan};
use crate::runtime::briefing;

pub const SITE: Declaration =
    takes("FILE").described(&["The site file, which has the addresses, the registers and the key"]);

/// An agent that has run its time serves its metrics for this much longer, so that its last figures can be read.
const LINGERING: Duration = Duration::from_secs(1);
/// No ordinary computer keeps a shorter period, in seconds.
const SHORTEST_TICK: f64 = 1e-3;

options! {
    /// Run one agent in real time, beside a Modbus TCP device
    ///
    /// In each tick it reads its device, sends its state to its neighbours over UDP, waits for theirs until a deadline,
    /// and writes its command. It serves /metrics on its own address. This is for laboratories, and is no protection system.
    ///
    /// Example:
    ///   tieline agent valley --site site.toml --gain learned --name village
    pub struct AgentRequest {
        site: PathBuf = SITE,
        /// A gain file, or any name of a gain
        gain: GainChoice = GAIN,
        /// Which of the network's agents this is
        name: String = takes("NAME"),
        /// Write to a device beyond loopback, which needs a range for each command. Without this flag, the agent only logs what it would write there
        write: bool,
        /// Stop so many seconds after the device's first answer [default: run until interrupted]
        seconds: Option<f64> = takes("S").positive(),
        /// The folder of the log, which the agents may share
        out: PathBuf = takes("DIR").usually("agent-logs"),
        /// Add random signals to the commands, so that `identify` can fit a model to the agents' logs
        dither: bool,
        dither_size: DitherOptions,
        /// The seed of the faults and the dither
        seed: u64 = takes("N").usually("1"),
    }
}

pub fn require_real_time(scenario: &Scenario) -> Result<()> {
    let refusal = || Error::input(format!("a tick of {} s is too short for the wall clock", scenario.dt));
    (scenario.dt >= SHORTEST_TICK)
        .then_some(())
        .ok_or_else(|| refusal().help(format!("use a `dt` of {SHORTEST_TICK} s or more")))
}

/// Returns a sentence on the run.
pub fn run(network: &NetworkRequest, request: &AgentRequest) -> Result<String> {
    let mut file = network.load_for(FaultUse::Test)?;
    let names = &file.scenario.structure.names;
    let unknown = || Error::input(format!("the network has no agent `{}`", request.name));
    let index = names
        .position(&request.name)
        .ok_or_else(|| unknown().choices(&request.name, names.all().iter().map(String::as_str)))?;
    require_real_time(&file.scenario)?;
    let site = read_site(&request.site, &file.scenario)?;
    let may_write = may_write(&site.stations[index], request.write)?;
    let gain = gains::resolve_alone(&request.gain, &mut file)?;
    let scenario = &file.scenario.on_devices();
    let ticks = request.seconds.map_or(Ok(MOST_TICKS), |seconds| scenario.ticks("--seconds", seconds))?;
    let faults = &scenario.faults_during(Phase::Test);
    warn_of_what_is_left_out(scenario, &gain, faults);

    let dither = dither_sizes(&file, &gain, request)?.map(|sizes| briefing::dither(scenario, &sizes, request.seed));
    let as_run = &scenario.as_run(&gain);
    let agent = briefing::agent(scenario, index, as_run, faults, request.seed);
    let silences = faults.iter().filter(|fault| fault.crashes(index) && fault.holds_command);
    let settings = RealAgentSettings {
        plan: Plan { dither, ..endless_plan() },
        links: briefing::link_specs(scenario, faults, request.seed).swap_remove(index),
        names: scenario.structure.names.clone(),
        heard: scenario.structure.subsystems[index].hears.iter().copied().zip(agent.message_lengths()).collect(),
        agent,
        dt: scenario.dt,
        control_period: scenario.control_period,
        common_period: scenario.common_period(),
        silences: silences.map(|crash| crash.window.clone()).collect(),
        may_write,
        integrates: integrates_ace(scenario, as_run, index),
    };
    let is_given = |name: &&str| matches!(&request.gain, GainChoice::Word(word) if word.as_os_str() == *name);
    let briefing = Briefing {
        gain: gain_to_json(&gain, scenario),
        gain_name: file.gain_names().find(is_given).map(String::from),
        fault_flags: network.faults.clone(),
        fault_labels: faults.iter().filter(|fault| !fault.is_in_the_plant()).map(|fault| fault.label.clone()).collect(),
        has_dither: request.dither,
    };
    let log_path = request.out.join(format!("agent-{}.csv", plain_names(scenario)[index]));
    let agent = RealAgent::start(settings, &site, &briefing, AgentLog::open(&log_path, &site.stations[index])?)?;
    let deferred = interrupt::defer();
    let status = agent.run(ticks);
    if !deferred.take_signal() {
        std::thread::sleep(LINGERING);
    }
    Ok(format!("{}\nLog: {}\n", account(&status), log_path.display()))
}

fn may_write(station: &Station, is_asked_to: bool) -> Result<bool> {
    if station.is_on_loopback() {
        return Ok(true);
    } else if !is_asked_to {
        tracing::warn!(
            "nothing is written to {}, and the log shows what would be; add --write to control it",
            station.device
        );
        return Ok(false);
    }
    match station.commands.iter().find(|signal| signal.range.is_none()) {
        Some(signal) => {
            Err(Error::input(format!("--write needs a range for each command, and `{}` has none", signal.label))
                .help("give it one in the site file, as in range = [-0.5, 0.5]"))
        }
        None => Ok(true),
    }
}

/// A consensus controller does not count, since its agents must agree on their states to share the load.
fn integrates_ace(scenario: &Scenario, gain: &StructuredGain, agent: usize) -> bool {
    let own = scenario.structure.own_port(agent);
    let law = gain
        .whole_law(&scenario.structure, agent)
        .filter(|law| law.inputs() > 0 && law.length(own) == law.measurements());
    law.is_some_and(|law| law.integrator.is_some_and(|state| law.command_slope(own, state) != 0.0))
}

fn warn_of_what_is_left_out(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) {
    for fault in faults.iter().filter(|fault| fault.is_in_the_plant()) {
        tracing::info!("the agent leaves out the {}, which only `emulate` can cause", fault.label);
    }
    if scenario.thins_instruments() {
        tracing::warn!("the agent reads and writes in every period, so only `emulate` thins the sensors and actuators");
    }
    let exact = || LinearLoop::new(scenario, gain, &[]).ok()?.exact().ok();
    if Effort::Remark.suits(scenario.exact_states()) && exact().is_some_and(|exact| exact.grows()) {
        tracing::warn!(
            "this gain is not stable on the network's model, as real agents run it; try it with `emulate` first"
        );
    }
}

/// The sizes come from a simulation of the network, as in `simulate --dither`. Without one, the cap decides them.
fn dither_sizes(file: &NetworkFile, gain: &StructuredGain, request: &AgentRequest) -> Result<Option<Vec<DitherSize>>> {
    /// The three bands together then have a standard deviation of a third of the cap.
    const SHARE_OF_CAP: f64 = 0.19;
    let (caps, inputs) = (&request.dither_size.max_dither, file.scenario.signals.inputs);
    if !request.dither {
        let refusal = || Error::input("--max-dither has no effect without --dither").help("add that");
        return caps.is_empty().then_some(None).ok_or_else(refusal);
    }
    let simulated =
        gains::require_static(gain).and_then(|()| size_dither(file, gain, &[], request.seed, &request.dither_size));
    match simulated {
        Err(_) if [1, inputs].contains(&caps.len()) => {
            let size = |&most: &f64| DitherSize { bands: [SHARE_OF_CAP * most; 3], most };
            Ok(Some(caps.iter().cycle().take(inputs).map(size).collect()))
        }
        Err(error) if caps.is_empty() => Err(error.help("give the size of the dither with --max-dither")),
        simulated => simulated.map(Some),
    }
}

fn account(status: &Status) -> String {
    let sent = status.outgoing.iter().map(|link| link.datagrams).sum();
    let received = status.incoming.iter().map(|link| link.received).sum();
    format!(
        "{} ran {}, missed {}, and had no usable measurement in {}.\nIt sent {}, accepted {}, and rejected {}.",
        status.name,
        counted(status.ticks, "tick"),
        counted(status.missed_deadlines, "deadline"),
        counted(status.ticks_without_measurement, "tick"),
        counted(sent, "message"),
        count(received),
        count(status.rejections.iter().sum()),
    )
}
