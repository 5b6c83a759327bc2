//! A network, and the common things that can be done with it.

use std::borrow::Cow;
use std::path::Path;

use super::controller::{Controller, per_agent};
use crate::analysis::LinearLoop;
use crate::error::{Error, Result};
use crate::input::{NetworkFile, NetworkRequest, Origin, gain_from_json, gain_to_json, read_gain};
use crate::jobs::context::JobContext;
use crate::jobs::gains::usable_start;
use crate::jobs::options::Arguments;
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{Rollouts, Test};
use crate::jobs::{learn, solve};
use crate::model::{LoadTable, Phase, Scenario, Simulator, SimulatorSupply, StructuredGain};
use crate::numeric::{MOST_LANES, PACK};
use crate::protocol::Loads;
use crate::runtime::Engine;

/// A plant, its agents, their links and the faults on them.
#[derive(Clone, Debug)]
pub struct Network(pub(crate) NetworkFile);

/// K, with u = −K x. It can be used on any network whose agents and links it fits.
#[derive(Clone, Debug, PartialEq)]
pub struct Gain(String);

/// How rollouts are run. Start from [`Options::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The random seed: 1 by default. The same seed gives the same result.
    pub seed: u64,
    /// The number of threads: one for each core by default.
    pub threads: usize,
    /// The length of a simulated rollout in seconds: 20 by default.
    pub seconds: f64,
    /// The seconds at the start of a rollout that cost and risk leave out: 0 by default.
    pub warmup: f64,
    /// How many rollouts are simulated: 1 by default.
    pub rollouts: u64,
    /// Whether a simulation has the network's noise: it has by default.
    pub noise: bool,
    /// Whether a simulation has the network's load steps: it has by default.
    pub load_steps: bool,
    /// The most rollouts that learning may spend. By default it goes on until the gain has settled.
    pub budget: Option<u64>,
}

/// Means per tick in the steady state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// The mean of x'Qx + u'Ru.
    pub cost: f64,
    /// The mean of 4 x'QWQx + 4 x'QM₃.
    pub risk: f64,
}

/// What a simulation measured.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// The mean cost per tick after the warm-up. It is not finite if the state ran away.
    pub cost: f64,
    /// The mean risk per tick after the warm-up. With a simulator of your own, it is NaN unless the network has a
    /// `risk` or a `noise_covariance`.
    pub risk: f64,
    /// The number of state messages sent in all rollouts.
    pub sent: u64,
    /// The number of state messages that a fault dropped.
    pub dropped: u64,
    /// The encoded size of all state messages sent.
    pub bytes: u64,
}

impl Default for Options {
    fn default() -> Self {
        let threads = crate::interrupt::threads();
        Self { seed: 1, threads, seconds: 20.0, warmup: 0.0, rollouts: 1, noise: true, load_steps: true, budget: None }
    }
}

impl Options {
    fn engine(&self) -> Engine {
        Engine::new(self.seed, self.threads.clamp(1, 1024))
    }
}

impl Gain {
    /// The gain as the text of a `gain.json` file.
    pub fn to_json(&self) -> &str {
        &self.0
    }
}

impl Network {
    /// Reads a network file, or the built-in network with this name, such as `six`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        NetworkRequest::named(path.as_ref()).load().map(Self)
    }

    /// Reads the text of a network file. Any path in it starts at the working folder.
    pub fn parse(text: &str) -> Result<Self> {
        NetworkFile::parse(text).map(Self)
    }

    /// The text of a network file that gives this network, and needs no other file.
    pub fn to_toml(&self) -> String {
        self.0.to_toml()
    }

    /// The length of a tick, in seconds.
    pub fn dt(&self) -> f64 {
        self.0.scenario.dt
    }

    /// What the agent at this position measures and sends: each value's column in the whole K, and its name.
    pub fn outputs(&self, agent: usize) -> Vec<(usize, &str)> {
        let Scenario { structure, signals, .. } = &*self.0.scenario;
        let states = structure.subsystems.get(agent).into_iter().flat_map(|subsystem| &subsystem.states);
        states.map(|&state| (state, signals.labels[state].as_str())).collect()
    }

    /// What the agent at this position commands: each input's row in the whole K, and its name.
    pub fn inputs(&self, agent: usize) -> Vec<(usize, &str)> {
        let Scenario { structure, signals, .. } = &*self.0.scenario;
        let inputs = structure.subsystems.get(agent).into_iter().flat_map(|subsystem| &subsystem.inputs);
        inputs.map(|&input| (input, signals.labels[signals.states + input].as_str())).collect()
    }

    /// The same network with one key changed, as `--set` does it: `"communication.links=full"`.
    pub fn with_setting(&self, setting: &str) -> Result<Self> {
        self.0.changed([setting]).map(Self)
    }

    /// The same network with one more fault, as `--fault` gives it: `"loss,probability=0.3"`. Each job then
    /// treats it as it treats that flag, so [`Self::solve`] and [`Self::learn`] find a gain under it.
    pub fn with_fault(&self, fault: &str) -> Result<Self> {
        NetworkRequest { faults: vec![fault.into()], ..self.request() }.load().map(Self)
    }

    /// The same network around a [`Simulator`] of your own, of which `make` gives an instance. The network's `[plant]`
    /// must have weights, but no matrices and no FMU. [`Self::solve`] and [`Self::analyze`] need a model, so they fail.
    pub fn with_simulator<S: Simulator + 'static>(&self, make: impl Fn() -> S + Send + Sync + 'static) -> Result<Self> {
        let capacity = S::capacity().clamp(1, MOST_LANES);
        let make = Box::new(move || Ok(Box::new(make()) as Box<dyn Simulator>));
        let supply = SimulatorSupply::new("the simulator".into(), capacity, capacity.next_multiple_of(PACK), make);
        self.0.clone().with_simulator(supply).map(Self)
    }

    /// The agents' names.
    pub fn agents(&self) -> &[String] {
        self.0.scenario.structure.names.all()
    }

    /// The positions of the agents from which this `agent` receives messages.
    pub fn neighbours(&self, agent: usize) -> Vec<usize> {
        self.0
            .scenario
            .structure
            .subsystems
            .get(agent)
            .into_iter()
            .flat_map(|subsystem| &subsystem.hears)
            .copied()
            .filter(|&other| other != agent)
            .collect()
    }

    /// The gain from which learning starts.
    pub fn start_gain(&self) -> Gain {
        self.encode_gain(&usable_start(&self.0.scenario))
    }

    /// Reads a `gain.json`.
    pub fn read_gain(&self, path: impl AsRef<Path>) -> Result<Gain> {
        read_gain(path.as_ref(), &self.0.scenario).map(|gain| self.encode_gain(&gain))
    }

    /// The best gain under the links and the bounds, from the model. It fails if none meets the bounds.
    pub fn solve(&self) -> Result<Gain> {
        let mut request: solve::SolveRequest = Arguments::default().read()?;
        request.robustness.no_margins = true;
        let optimum = solve::for_steady_state(&self.request(), &request, &mut JobContext::default())?.found.optimum;
        let gain = optimum
            .feasible
            .then(|| self.encode_gain(&StructuredGain::from_dense(&self.0.scenario.structure, &optimum.k)));
        gain.ok_or_else(|| Error::failed("no gain was found that meets the bounds"))
    }

    /// Learns a gain from rollouts. It fails if the gain is unstable, or more than 1 % over a bound.
    pub fn learn(&self, options: &Options) -> Result<Gain> {
        let (mut learning, engine) = (Arguments::default().read::<learn::LearningOptions>()?, options.engine());
        learning.robustness.no_margins = true;
        learning.engine.seed.value = engine.seed;
        learning.engine.threads.threads = Some(engine.threads);
        let descent = learn::DescentOptions { method: learn::Method::Paired, budget: options.budget, is_chosen: false };
        let learned =
            learning.descend(&self.request(), &descent, Default::default(), &mut JobContext::default())?.found;
        learned
            .succeeded()
            .then(|| self.encode_gain(&learned.gain))
            .ok_or_else(|| Error::failed("learning found no stable gain within the bounds"))
    }

    /// A gain's exact figures under the faults, or `None` if it is unstable. Limits are
    /// ignored. It fails where no formula applies.
    pub fn analyze(&self, gain: &Gain) -> Result<Option<Figures>> {
        let faults = self.0.scenario.analysed_faults();
        let values = LinearLoop::new(&self.0.scenario, &self.decode_gain(gain)?, &faults)?.values()?;
        Ok(values.map(|values| {
            let [cost, risk] = self.0.scenario.cost_and_risk(&values);
            Figures { cost, risk }
        }))
    }

    /// Runs a gain through the agents.
    pub fn simulate(&self, gain: &Gain, options: &Options) -> Result<Measured> {
        self.measure(&self.decode_gain(gain)?, options, &options.engine())
    }

    /// Runs controllers of your own. `make` is called with an agent's position, for each rollout.
    pub fn simulate_with<C: Controller + 'static>(
        &self,
        make: impl Fn(usize) -> C + Send + Sync + 'static,
        options: &Options,
    ) -> Result<Measured> {
        let engine = Engine { controller: Some(per_agent(self.0.scenario.clone(), make.into())), ..options.engine() };
        self.measure(&StructuredGain::zero(&self.0.scenario.structure), options, &engine)
    }

    /// Returns the test that `options` describes, and the scenario with only the loads that it asks for.
    pub(super) fn test(&self, options: &Options) -> Result<(Cow<'_, Scenario>, Test)> {
        let mut scenario = Cow::Borrowed(&*self.0.scenario);
        if !options.load_steps {
            let unloaded = scenario.to_mut();
            (unloaded.load_steps, unloaded.load_table) = (Vec::new(), LoadTable::default());
        }
        let loads = if options.noise { Loads::All } else { Loads::Steps };
        let test = Test {
            ticks: self.0.scenario.ticks("`seconds`", options.seconds)?,
            warmup: self.0.scenario.ticks("`warmup`", options.warmup)?,
            rollouts: options.rollouts,
            loads,
        };
        test.check()?;
        Ok((scenario, test))
    }

    fn measure(&self, gain: &StructuredGain, options: &Options, engine: &Engine) -> Result<Measured> {
        let ready = Self(ready_to_simulate(self.0.clone())?);
        let (scenario, test) = ready.test(options)?;
        let scenario = &*scenario;
        let simulated =
            Rollouts { scenario, gain, faults: &scenario.faults_during(Phase::Test), test: &test, engine }.measure()?;
        let [cost, risk] = simulated.cost_and_risk(scenario).map(|value| value.mean());
        let traffic = simulated.traffic.state();
        Ok(Measured { cost, risk, sent: traffic.sent, dropped: traffic.dropped(), bytes: traffic.bytes })
    }

    pub(crate) fn request(&self) -> NetworkRequest {
        NetworkRequest { origin: Origin::Read(self.0.clone()), ..NetworkRequest::default() }
    }

    fn encode_gain(&self, gain: &StructuredGain) -> Gain {
        Gain(gain_to_json(gain, &self.0.scenario))
    }

    fn decode_gain(&self, gain: &Gain) -> Result<StructuredGain> {
        gain_from_json(&gain.0, &self.0.scenario)
    }
}
