//! The options of `emulate`, and the function that runs the job.

use std::path::PathBuf;
use std::sync::Arc;

use super::prediction::Setup;
use super::report::Emulated;
use crate::devices::{Briefing, EmulatedDevices, Status};
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest, read_site};
use crate::jobs::agent::{SITE, require_real_time};
use crate::jobs::context::JobContext;
use crate::jobs::finished::Finished;
use crate::jobs::gains::{GAIN, GainChoice};
use crate::jobs::options::{options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{QualityOptions, RecordingOptions, Rollouts, TestDefaults, TestRequest, Trials, record};
use crate::model::{Fault, Phase, Scenario};
use crate::network::{Counts, DropCause, MessageKind, Route, Traffic};
use crate::output::progress::Stage;
use crate::protocol::Loads;
use crate::runtime::{Engine, UserController};

options! {
    /// Run the plant in real time, as the Modbus TCP devices of real agents
    ///
    /// It begins when every agent has asked for its measurements. The report has the simulation's prediction beside
    /// what happened. Give trips and faults of sensors and actuators to this job, and faults of links to the agents.
    ///
    /// Example:
    ///   tieline emulate valley --site site.toml --load steps --seconds 60 --out real
    pub struct EmulateRequest {
        site: PathBuf = SITE,
        /// The gain of the prediction [default: the one that the agents say they run]
        gain: Option<GainChoice> = GAIN,
        /// The length of the run in seconds
        seconds: f64 = takes("S").usually("20").positive(),
        /// The loads of the run
        load: Loads = takes("LOAD").usually("all"),
        /// Give up if the agents have not all come in so many seconds
        wait: f64 = takes("S").usually("120").positive(),
        /// The seed of the loads and the faults
        seed: u64 = takes("N").usually("1"),
        quality: QualityOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &EmulateRequest, context: &mut JobContext) -> Result<Finished<Emulated>> {
    let own = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
    require_real_time(&own.scenario)?;
    own.scenario.require_physics()?;
    let site = read_site(&request.site, &own.scenario)?;
    let test = TestRequest { seconds: Some(request.seconds), load: Some(request.load), ..TestRequest::NOTHING };
    let test = &test.resolve(&own.scenario, TestDefaults::single(Loads::All))?;
    let given = request.gain.as_ref().map(|choice| Setup::of_given_gain(network, choice)).transpose()?;
    context.destination.open("emulate", &own)?;

    let stage = Stage::new("Waiting for the agents", None, "");
    let devices = Arc::new(EmulatedDevices::serve(&site, &own.scenario, &own.scenario.faults_during(Phase::Test))?);
    let missing = devices.wait_for_agents(request.wait)?;
    if !missing.is_empty() {
        let names = Vec::from_iter(missing.into_iter().map(|agent| own.scenario.structure.name(agent)));
        return Err(Error::failed(format!("no agent has asked for the measurements of {}", names.join(", ")))
            .help("start `tieline agent` for each, with the same site file; or raise --wait"));
    }
    let addresses = || site.stations.iter().map(|station| station.address);
    let briefings = Vec::from_iter(addresses().map(Briefing::of_agent_at));
    let are_fresh = addresses().filter_map(Status::of_agent_at).all(|status| status.ticks == 0);
    let setup = given.map_or_else(|| Setup::of_agents(network, &own, &briefings), Ok)?;
    drop(stage);

    // The real agents cause the faults of the links. Those keep their places here, since a fault's place keys its chance.
    let in_plant = |fault: Fault| if fault.is_in_the_plant() { fault } else { Fault { window: 0..0, ..fault } };
    let plant_faults = Vec::from_iter(own.scenario.faults_during(Phase::Test).into_iter().map(in_plant));
    let gauges_performance = !own.scenario.requirements.is_empty();
    let in_process = &Engine { gauges_performance, ..Engine::new(request.seed, 1) };
    let in_real_time = &Engine { controller: Some(UserController::Joint(devices.clone())), ..in_process.clone() };
    let (plant, band) = (&own.scenario.on_devices(), request.quality.band(&own.scenario));
    let options = RecordingOptions::into_file(&context.destination, "trajectory.csv", plant, band)?;
    let no_gain = &plant.gain_for_user_controller();
    let mut recording = record(
        Rollouts { scenario: plant, gain: no_gain, faults: &plant_faults, test, engine: in_real_time },
        options,
    )?;
    let emulation = devices.finish();
    let statuses = Vec::from_iter(addresses().map(Status::of_agent_at));

    let Setup { mut file, gain, faults, caveats } = setup;
    file.scenario = file.scenario.on_devices().into();
    let scenario = &file.scenario;
    replace_state_traffic(&mut recording.simulated.traffic, &statuses, scenario);
    let (known, engine) = gain.as_ref().map_or((no_gain, in_real_time), |gain| (gain, in_process));
    let rollouts = Rollouts { scenario, gain: known, faults: &faults, test, engine };
    let predict = || {
        record(rollouts, RecordingOptions::into_file(&context.destination, "trajectory-predicted.csv", scenario, band)?)
    };
    let prediction = gain.is_some().then(predict).transpose()?;
    let trials = Trials::of(scenario, rollouts, band, recording, None)?;
    let found = Emulated { trials, prediction, emulation, statuses, are_fresh, caveats };
    Ok(Finished { file, seed: Some(request.seed), found })
}

/// The simulator has counted its own links, which carried nothing real. What has left a sender and has not reached
/// its receiver was lost by the real network.
fn replace_state_traffic(traffic: &mut Traffic, statuses: &[Option<Status>], scenario: &Scenario) {
    traffic.routes.retain(|route| route.kind != MessageKind::State);
    let structure = &scenario.structure;
    for (from, status) in statuses.iter().enumerate() {
        for link in status.iter().flat_map(|status| &status.outgoing) {
            let Some(to) = structure.names.position(&link.to).filter(|&to| structure.has_link(from, to)) else {
                continue;
            };
            let mut incoming = statuses[to].iter().flat_map(|status| &status.incoming);
            let mut counts: Counts = link.counts.clone();
            if let Some(incoming) = incoming.find(|incoming| incoming.from == structure.name(from)) {
                let lost = counts.delivered.saturating_sub(incoming.received);
                counts.delivered -= lost;
                counts.drops[DropCause::Loss as usize] = counts.drops[DropCause::Loss as usize].saturating_add(lost);
                counts.age = incoming.ages.clone();
            }
            traffic.routes.push(Route { from: Some(from), to: Some(to), kind: MessageKind::State, counts });
        }
    }
}
