//! The default learner on a simulator that can only be reset with a seed, and stepped.

use crate::analysis::LinearLoop;
use crate::coordinator::{Agents, Learner, Paired, RoundState, Rounds};
use crate::error::Result;
use crate::input::NetworkFile;
use crate::model::{Capabilities, Scenario, Stop, StructuredGain, Tick};
use crate::numeric::Matrix;
use crate::protocol::{Loads, Order, Plan, Report, Start, Trial};
use crate::runtime::{Engine, Runtime, briefing};

/// A simulator that refuses every optional feature, and records the largest impulse.
struct Bare(Runtime, f32);

impl Agents for Bare {
    fn capabilities(&self) -> Capabilities {
        Capabilities::NONE
    }

    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>> {
        assert_eq!((plan.start, plan.loads, plan.keep, plan.discount), (Start::Rest, Loads::Noise, false, 1.0));
        for order in &orders {
            if let Trial::Impulses(impulses) = &order.trial {
                self.1 = impulses.iter().fold(self.1, |largest, impulse| largest.max(impulse.size.abs()));
            }
        }
        self.0.exchange(plan, orders, attempts)
    }
}

/// x ← a x + `unit` u + w, where w has a mean, so that the state does not rest at zero. The cost is x² + (`unit` u)².
fn scalar_plant(a: f64, unit: f64) -> Scenario {
    let plant =
        format!("[plant]\ntime = 'discrete'\na = [[{a}]]\nb = [[{unit:e}]]\nq = [[1]]\nr = [[{:e}]]\n", unit * unit);
    let text = plant + "[[noise]]\nchannel = 1\nkind = 'gaussian'\nstd = 1\nmean = 3";
    NetworkFile::from_text(&text).unwrap().scenario.as_ref().clone()
}

/// The gain, why learning ended, and the largest impulse. `None` if learning found no stable start.
fn learn(scenario: &Scenario, budget: u64) -> Option<(StructuredGain, Stop, f64)> {
    let (outline, start) = (briefing::outline(scenario, None), scenario.start_gain());
    let mut bare = Bare(Runtime::launch(scenario, &start, &[], &Engine::new(1, 1)).unwrap(), 0.0);
    let mut state = RoundState::new(&outline, budget, 0, 0);
    let mut rounds = Rounds::new(&mut bare, &outline, &mut state);
    let mut learner = Paired::start(&mut rounds).unwrap()?;
    while learner.stop().is_none() {
        learner.iterate(&mut rounds).unwrap();
    }
    let shaped = |(row, like): (Vec<f64>, &Matrix)| Matrix::from_vec(like.nrows(), like.ncols(), row);
    let rows = rounds.collect().unwrap().into_iter().zip(&start.rows).map(shaped).collect();
    Some((StructuredGain::of_rows(rows), learner.stop()?, bare.1.into()))
}

#[test]
fn six_is_learned_to_one_percent_under_its_bound() {
    let scenario = NetworkFile::from_text(include_str!("../../../topologies/six.toml")).unwrap().scenario;
    let values =
        LinearLoop::new(&scenario, &learn(&scenario, 20_000).unwrap().0, &[]).unwrap().values().unwrap().unwrap();
    assert!(values[0] < 1.01 * 377.957 && values[1] < 1.01 * 2700.0, "{values:?}");
}

#[test]
fn neither_the_units_of_the_input_nor_where_the_plant_rests_matter() {
    let cost = |k: f64| (1.0 + k * k) * (1.0 / (1.0 - (0.9 - k).powi(2)) + (3.0 / (0.1 + k)).powi(2));
    let least = (1..1900).map(|k| cost(f64::from(k) / 1000.0)).fold(f64::MAX, f64::min);
    for unit in [1e-6, 1.0, 1e6] {
        let (gain, stop, impulse) = learn(&scalar_plant(0.9, unit), 20_000).unwrap();
        assert_eq!(stop, Stop::Converged);
        assert!(cost(gain.rows[0][0] * unit) < 1.01 * least);
        // The state rests at 30 under the start gain.
        assert!(impulse * unit < 5.0, "{impulse} in units of {unit}");
    }
}

#[test]
fn an_unstable_start_is_found_out_behind_the_noise() {
    for a in [1.001, 1.05, 3.0] {
        assert!(learn(&scalar_plant(a, 1.0), 20_000).is_none(), "{a}");
    }
}

/// This measures the figure in `docs/figures.md`. `NETWORKS` is a folder of files from `benches/networks.py`.
#[test]
#[ignore = "takes minutes"]
fn ordinary_networks_are_learned_without_what_a_built_in_plant_offers() {
    for entry in std::fs::read_dir(std::env::var("NETWORKS").unwrap()).unwrap().flatten() {
        let scenario = &NetworkFile::from_text(&std::fs::read_to_string(entry.path()).unwrap()).unwrap().scenario;
        let problem = crate::analysis::Problem::under(scenario, &scenario.start_gain(), &[]).unwrap();
        let least = problem.best_optimum(scenario, &[], problem.accuracy()).unwrap().values[0];
        let (gain, stop, _) = learn(scenario, 100_000).unwrap();
        let cost = LinearLoop::new(scenario, &gain, &[]).unwrap().values().unwrap().expect("the gain is stable")[0];
        println!(
            "{:?}: {:.2} % above the optimum, converged: {}",
            entry.file_name(),
            100.0 * (cost / least - 1.0),
            stop == Stop::Converged
        );
    }
}
