//! The options of `assess`, and the job that runs every test for every controller.

use super::assessment::{Assessment, Candidate, TestResult};
use super::judge::judge;
use super::plot::worst_test_charts;

use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkFile, NetworkRequest, Setting, event_group, gain_to_json};

use crate::jobs::context::{EngineOptions, JobContext, OwnController};
use crate::jobs::experiment::{Detail, GainSource, Measurement};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{Test, TestDefaults, TestRequest, event_defaults, named_events};
use crate::jobs::test_table::{MOST_CASES, TestBench};
use crate::model::{Case, Figure, Phase, Scenario, StructuredGain};
use crate::output::destination::Destination;
use crate::output::format::{count, in_full};

use crate::protocol::Loads;

/// If so many rollouts keep a requirement, it is broken in under 5 % of cases, with 95 % confidence.
pub const USUAL_ROLLOUTS: u64 = 64;

/// Each result keeps some figures of every unit, site and link. So many of those take about a gigabyte.
const MOST_KEPT_PLACES: usize = 40_000_000;

options! {
    /// Say which controllers meet the requirements, in every event and under every tolerated fault
    ///
    /// A test is one of the network's events under one condition of --tolerate. A network with no events has one, made
    /// of its own loads. A test has 64 rollouts if anything in it is random, and lasts as long as its event says. The job
    /// takes up to 20,000 tests. Its exit code is 0 if some controller passes, and 1 if none does.
    ///
    /// Example:
    ///   tieline assess island --gain pi:0.1,0.03 --gain pi:0.1,0.1 --tolerate any-cut --require peak_frequency=0.3
    pub struct AssessRequest {
        /// A controller: a gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING. Give this once for each
        gain: Vec<GainChoice> = GAIN,
        /// What the report calls each gain, in their order [default: the gain as it was given]
        name: Vec<String> = takes("NAME"),
        /// Run only these events. Each is a name from the network, or any-step, any-unit or any-line with any of its keys, as in any-step,size=2,at=10
        event: Vec<String> = takes("EVENT"),
        /// Test each event under this fault too, which is written as for --fault. A delay stands for every whole number
        /// of ticks up to it, and any-cut for the cut of each link in turn
        tolerate: Vec<String> = takes("FAULT").unrecorded(),
        /// Set a key of [require], as in peak_frequency=0.2
        require: Vec<Setting> = takes("KEY=LIMIT").unrecorded(),
        test: TestRequest,
        engine: EngineOptions,
    }
}

/// A controller before its tests. One of the user's own has no gain.
struct Entrant {
    candidate: Candidate,
    source: GainSource,
    gain: Option<StructuredGain>,
}

pub fn run(
    network: &NetworkRequest,
    request: &AssessRequest,
    context: &mut JobContext,
) -> Result<Finished<Assessment>> {
    let mut file = ready_to_simulate(request.apply_to(network).load_for(FaultUse::Test)?)?;
    request.events(&file.scenario)?;
    let own_controllers = &context.controllers.clone();
    let mut entrants = request.entrants(&mut file, own_controllers)?;
    let (scenario, seed) = (&*file.scenario, request.engine.seed.value);
    let (tests, is_random) = request.tests(scenario, entrants.len())?;
    context.destination.open("assess", &file)?;
    save_gains(&mut entrants, scenario, &context.destination)?;

    let sources = Vec::from_iter(entrants.iter().map(|entrant| entrant.source.clone()));
    let table = context.with_engine(request.engine.engine(), None, |engine, _| {
        TestBench { file: &file, engine, own_controllers }.table(&tests, &sources, Detail::Performance)
    })?;
    let bench = TestBench { file: &file, engine: &request.engine.engine(), own_controllers };
    let passes = |results: &[TestResult]| results.iter().all(|result| result.passes() == Some(true));
    let judged = |(Entrant { candidate, gain, .. }, measurements)| {
        Ok(Candidate {
            results: judge(gain.as_ref(), measurements, &tests, scenario, bench.engine, &passes)?,
            ..candidate
        })
    };
    let controllers = entrants.into_iter().zip(table).map(judged).collect::<Result<Vec<_>>>()?;
    let mut assessment = Assessment {
        hopeless: hopeless_tests(bench, &tests, &controllers)?,
        charts: Vec::new(),
        network_name: context.destination.name_for("network.toml"),
        tests,
        controllers,
        is_random,
        seed,
    };
    assessment.charts = worst_test_charts(bench, &assessment, &sources)?;
    Ok(Finished { file, seed: Some(seed), found: assessment })
}

impl AssessRequest {
    fn apply_to(&self, network: &NetworkRequest) -> NetworkRequest {
        let mut network = network.clone();
        let required = |setting: &Setting| Setting { text: format!("require.{}", setting.text), ..setting.clone() };
        network.settings.extend(self.require.iter().map(required));
        network.tolerated.extend_from_slice(&self.tolerate);
        network.events.extend_from_slice(&self.event);
        network
    }

    fn entrants(&self, file: &mut NetworkFile, own: &[OwnController]) -> Result<Vec<Entrant>> {
        if self.gain.is_empty() && own.is_empty() {
            return Err(Error::input("`assess` needs a controller").help("add one or more, as with --gain pi:0.1,0.03"));
        }
        if self.name.len() > self.gain.len() {
            return Err(Error::input("there are more names than gains").help("give one --name for each --gain"));
        }
        let mut entrants = Vec::new();
        for (position, choice) in self.gain.iter().enumerate() {
            let (links, gain) = (file.scenario.structure.mask(), gains::resolve(choice, file)?);
            let word = if let GainChoice::Word(word) = choice { Some(word.display().to_string()) } else { None };
            let name = self.name.get(position).cloned().or(word.clone()).unwrap_or(format!("gain {}", position + 1));
            if file.scenario.structure.mask() != links && self.gain.len() + own.len() > 1 {
                let message =
                    format!("`{name}` needs more links than the network has, and all controllers must have the same");
                return Err(Error::input(message).help("add --set communication.links=full, or assess it alone"));
            }
            let uses_links = gain.uses_links(&file.scenario.structure);
            let candidate =
                Candidate { name, word: word.filter(|_| choice.name().is_some()), uses_links, results: Vec::new() };
            entrants.push(Entrant { candidate, source: GainSource::of(&gain, file), gain: Some(gain) });
        }
        for (position, own) in own.iter().enumerate() {
            let candidate = Candidate { name: own.name.clone(), word: None, uses_links: true, results: Vec::new() };
            entrants.push(Entrant { candidate, source: GainSource::Own(position), gain: None });
        }
        for position in 1..entrants.len() {
            if entrants[..position].iter().any(|earlier| earlier.candidate.name == entrants[position].candidate.name) {
                entrants[position].candidate.name += &format!(" ({})", position + 1);
            }
        }
        Ok(entrants)
    }

    /// The events to run, unless they make too many tests. `None` stands for the network's own loads.
    fn events(&self, scenario: &Scenario) -> Result<Vec<Option<usize>>> {
        let named = self
            .event
            .iter()
            .map(|spec| named_events(scenario, spec).or_else(|_| named_events(scenario, event_group(spec))));
        let mut events = named.collect::<Result<Vec<_>>>()?.concat();
        events.extend((0..scenario.events.len()).filter(|_| self.event.is_empty()));
        events.sort_unstable();
        events.dedup();
        let tests = events.len().max(1) * scenario.conditions();
        if tests > MOST_CASES {
            let message =
                format!("this makes {} tests, and the limit is {}", count(tests as u64), count(MOST_CASES as u64));
            return Err(Error::input(message).help("choose some events with --event, or tolerate fewer faults"));
        }
        Ok(if events.is_empty() { vec![None] } else { events.into_iter().map(Some).collect() })
    }

    /// Returns each event under each condition, and whether any of them is random.
    fn tests(&self, scenario: &Scenario, controllers: usize) -> Result<(Vec<(Case, Test)>, bool)> {
        let events = self.events(scenario)?;
        let places = scenario.plant.generators().len()
            + scenario.structure.subsystems.len()
            + scenario.structure.links().count();
        if events.len() * scenario.conditions() * controllers * places > MOST_KEPT_PLACES {
            return Err(Error::input("the results of so many tests on this network would not fit in memory")
                .help("choose some events with --event, or give fewer controllers"));
        }
        let (mut tests, mut is_any_random) = (Vec::new(), false);
        for event in events {
            let case = Case { event, ..Case::default() };
            let own = scenario.in_case(&case)?;
            let usual = event_defaults(&own, event.map(|event| &scenario.events[event]));
            let has_noise = !self.test.load.unwrap_or(usual.loads).are_only_steps(&*own.plant)
                && own.noise().iter().any(|noise| noise.std > 0.0);
            let faults = own.faults_during(Phase::Test);
            let is_random = has_noise
                || own.outside().is_some()
                || faults.iter().chain(scenario.tolerated()).any(|fault| fault.effect.is_random());
            let test = self
                .test
                .resolve(&own, TestDefaults { rollouts: if is_random { USUAL_ROLLOUTS } else { 1 }, ..usual })?;
            require_event_within(&own, &test, scenario.event_name(&case), event.is_some())?;
            is_any_random |= is_random;
            tests
                .extend((0..scenario.conditions()).map(|condition| (Case { condition, ..case.clone() }, test.clone())));
        }
        Ok((tests, is_any_random))
    }
}

/// A controller must not pass a test in which its event never happens.
pub fn require_event_within(scenario: &Scenario, test: &Test, name: &str, is_named: bool) -> Result<()> {
    if is_named && test.loads == Loads::Noise && !scenario.load_steps.is_empty() {
        return Err(
            Error::input(format!("--load noise would leave out the load steps of `{name}`")).help("use --load all")
        );
    }
    match scenario.disturbance_ticks().min().filter(|&first| first >= test.ticks && test.loads != Loads::Noise) {
        Some(first) => {
            let [first, end] = [first, test.ticks].map(|tick| in_full(scenario.seconds(tick)));
            let message = format!("the test of `{name}` would end at {end} s, before anything happens at {first} s");
            Err(Error::input(message).help("give it more `seconds`, or raise --seconds"))
        }
        None => Ok(()),
    }
}

/// Puts each gain that has no name into the output folder, so that a command can repeat its tests there.
fn save_gains(entrants: &mut [Entrant], scenario: &Scenario, destination: &Destination) -> Result<()> {
    for (position, Entrant { candidate, gain, .. }) in entrants.iter_mut().enumerate() {
        if let (None, Some(gain)) = (&candidate.word, gain) {
            let name = format!("controller-{}.json", position + 1);
            destination.create(&name, gain_to_json(gain, scenario))?;
            candidate.word = Some(destination.name_for(&name));
        }
    }
    Ok(())
}

/// An event may come just after the controllers have acted. If a requirement is then broken before they act again, even
/// from rest and without noise, no controller can be sure to pass.
fn hopeless_tests(bench: TestBench, tests: &[(Case, Test)], controllers: &[Candidate]) -> Result<Vec<(usize, String)>> {
    let scenario = &*bench.file.scenario;
    let period = scenario.instrument_policies.iter().map(|policy| policy.every).fold(scenario.control_period, u32::max);
    let is_at_rest = scenario.plant.capabilities().small_signals && scenario.initial_state.is_none();
    let (mut failed, mut unattended) = (Vec::new(), Vec::new());
    for (position, (case, test)) in tests
        .iter()
        .enumerate()
        .filter(|(_, (case, test))| is_at_rest && case.condition == 0 && test.loads != Loads::Noise)
    {
        if controllers.iter().all(|candidate| candidate.results[position].passes() == Some(false))
            && let own = scenario.in_case(case)?
            && let Some(onset) = own.disturbance_ticks().min().filter(|_| own.load_table.ticks.is_empty())
        {
            failed.push(position);
            let ticks = test.ticks.min(onset.saturating_add(period));
            unattended.push((case.clone(), Test { ticks, warmup: 0, rollouts: 1, loads: Loads::Steps }));
        }
    }
    let no_control = GainSource::of(&StructuredGain::zero(&scenario.structure), bench.file);
    let reason = |(test, measurement): (usize, Measurement)| {
        let is_early = |figure| matches!(figure, Figure::PeakFrequency | Figure::Rocof | Figure::PeakTieFlow);
        let broken =
            measurement.performance.checks.into_iter().filter(|check| is_early(check.figure) && check.is_broken());
        let check = broken.max_by(|a, b| a.excess().total_cmp(&b.excess()))?;
        let period = in_full(scenario.seconds(period));
        Some((test, format!("The AGC acts every {period} s, and within that time {}", check.clause(scenario))))
    };
    Ok(failed
        .into_iter()
        .zip(bench.table(&unattended, &[no_control], Detail::Performance)?.concat())
        .filter_map(reason)
        .collect())
}
