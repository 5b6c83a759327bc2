//! Finds out what the real agents run, so that a simulation can predict their run.

use crate::devices::Briefing;
use crate::error::Result;
use crate::input::{FaultUse, NetworkFile, NetworkRequest, gain_from_json};
use crate::jobs::gains::{self, GainChoice};
use crate::jobs::outside::ready_to_simulate;
use crate::model::{Fault, Phase, StructuredGain};

pub struct Setup {
    pub file: NetworkFile,
    /// There is no prediction without a gain.
    pub gain: Option<StructuredGain>,
    pub faults: Vec<Fault>,
    /// A sentence for each thing that the prediction lacks.
    pub caveats: Vec<String>,
}

impl Setup {
    /// The user vouches for the agents, so the prediction has all the faults that this job was given.
    pub fn of_given_gain(network: &NetworkRequest, choice: &GainChoice) -> Result<Self> {
        let mut file = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
        let gain = Some(gains::resolve_alone(choice, &mut file)?);
        Ok(Self { faults: file.scenario.faults_during(Phase::Test), file, gain, caveats: Vec::new() })
    }

    /// `own` is the emulator's network, and the `briefings` are what each agent has said.
    pub fn of_agents(network: &NetworkRequest, own: &NetworkFile, briefings: &[Option<Briefing>]) -> Result<Self> {
        let unknown = |cause: &str| {
            let mut faults = own.scenario.faults_during(Phase::Test);
            faults.retain(Fault::is_in_the_plant);
            Self {
                file: own.clone(),
                gain: None,
                faults,
                caveats: vec![format!("There is no prediction, since {cause}.")],
            }
        };
        let Some(briefings) = briefings.iter().map(Option::as_ref).collect::<Option<Vec<_>>>() else {
            return Ok(unknown("not every agent says which gain it runs; give that gain to this job too"));
        };
        if briefings.iter().any(|briefing| briefing.gain != briefings[0].gain) {
            return Ok(unknown("the agents run different gains"));
        }
        let setup = Self::of_briefings(network, own, &briefings);
        Ok(setup.unwrap_or_else(|error| {
            unknown(&format!("the agents' settings do not fit this network ({})", error.message()))
        }))
    }

    fn of_briefings(network: &NetworkRequest, own: &NetworkFile, briefings: &[&Briefing]) -> Result<Self> {
        // A peer must not make this process open files, so the flags that name one are left out.
        let flags =
            briefings[0].fault_flags.iter().filter(|flag| !network.faults.contains(flag) && !flag.contains("file"));
        let request =
            NetworkRequest { faults: network.faults.iter().chain(flags).cloned().collect(), ..network.clone() };
        let mut file = ready_to_simulate(request.load_for(FaultUse::Test)?)?;
        briefings[0].gain_name.iter().try_for_each(|name| file.take_links_of_gain(name))?;
        let gain = gain_from_json(&briefings[0].gain, &file.scenario)?;
        let has_struck = |fault: &Fault| match fault.is_in_the_plant() {
            true => own.scenario.faults.iter().any(|known| known.label == fault.label),
            false => briefings.iter().all(|briefing| briefing.fault_labels.contains(&fault.label)),
        };
        let (faults, spared): (Vec<_>, Vec<_>) =
            file.scenario.faults_during(Phase::Test).into_iter().partition(has_struck);
        let of_agents = briefings.iter().flat_map(|briefing| &briefing.fault_labels);
        let left_out = spared.iter().map(|fault| &fault.label).chain(of_agents);
        let left_out = std::collections::BTreeSet::from_iter(
            left_out.filter(|label| faults.iter().all(|fault| fault.label != **label)),
        );
        let mut caveats = Vec::from_iter(left_out.into_iter().map(|label| {
            format!("The prediction leaves out the {label}. Give a fault to this job and to every agent alike.")
        }));
        if briefings.iter().any(|briefing| briefing.has_dither) {
            caveats.push("The prediction leaves out the agents' dither.".into());
        }
        Ok(Self { file, gain: Some(gain), faults, caveats })
    }
}
