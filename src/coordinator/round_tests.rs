//! The coordinator alone, against agents that answer from a script.

use crate::coordinator::constants::{FORGOTTEN, LONGEST_ROLLOUT, SHORTEST_ROLLOUT};
use crate::coordinator::neighbourhoods::Neighbourhoods;
use crate::coordinator::outline::NetworkOutline;
use crate::coordinator::response::{StabilityTest, test_stability};
use crate::coordinator::rounds::{Agents, RoundState, Rounds};
use crate::error::Result;
use crate::model::{Stability, Tick};
use crate::protocol::{Order, Plan, Report, Trial, Update};

/// One agent with one input, whose cost in each rollout falls or rises by `ratio` from tick to tick.
struct Scripted {
    ratio: f64,
    is_silent: bool,
    orders: Vec<Order>,
}

impl Agents for Scripted {
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, _: Option<Tick>) -> Result<Vec<Option<Report>>> {
        let mean = |span: &[Tick]| {
            (span[0]..span[1]).map(|tick| self.ratio.powi(tick as i32)).sum::<f64>() / f64::from(span[1] - span[0])
        };
        let readings = plan.marks.windows(2).flat_map(|span| vec![mean(span); plan.rollouts]).collect();
        let report = Report { round: orders[0].round, readings, ..Report::default() };
        let is_heard = !(self.is_silent && report.round == 2);
        self.orders.extend(orders);
        Ok(vec![is_heard.then_some(report)])
    }
}

fn with_rounds<T>(agents: &mut Scripted, job: impl FnOnce(&mut Rounds) -> T) -> T {
    let outline = NetworkOutline {
        entries: vec![vec![1]],
        dimensions: vec![1.0],
        neighbours: None,
        limits: Vec::new(),
        control_period: 1,
        episode: None,
        conditions: 1,
    };
    job(&mut Rounds::new(agents, &outline, &mut RoundState::new(&outline, 10_000, 0, 0)))
}

fn test_of(ratio: f64) -> StabilityTest {
    with_rounds(&mut Scripted { ratio, is_silent: false, orders: Vec::new() }, |rounds| {
        test_stability(rounds, &Neighbourhoods::new(rounds.outline), &[1.0], SHORTEST_ROLLOUT, LONGEST_ROLLOUT).unwrap()
    })
}

#[test]
fn a_response_gives_the_curvature_and_the_memory_of_a_geometric_series() {
    let StabilityTest { stability, response, .. } = test_of(0.99);
    assert_eq!(stability, Stability::Stable);
    assert!((response.curvatures[0][0][0] - 100.0).abs() < 1e-9);
    assert_eq!(response.memory, (FORGOTTEN.ln() / 0.99f64.ln()).ceil() as Tick);
}

#[test]
fn a_response_that_grows_is_unstable_and_one_that_stays_is_not_known() {
    assert_eq!([1.001, 1.0].map(|ratio| test_of(ratio).stability), [Stability::Unstable, Stability::Unknown]);
}

#[test]
fn an_update_is_repeated_until_a_report_confirms_it() {
    let mut agents = Scripted { ratio: 1.0, is_silent: true, orders: Vec::new() };
    let heard = with_rounds(&mut agents, |rounds| {
        [0, 1, 0, 0].map(|updates| {
            (0..updates).for_each(|_| rounds.update(0, Update::Commit));
            let readings = rounds.run(rounds.plan(2, vec![0, 5]), &|_| Trial::Hold).unwrap();
            // The last mean stands in for a missing report.
            assert_eq!(readings.means(0), [1.0]);
            readings.heard[0]
        })
    });
    assert_eq!(heard, [true, false, true, true]);
    let sent: Vec<_> = agents.orders.iter().map(|order| (order.earlier_updates, order.updates.len())).collect();
    assert_eq!(sent, [(0, 0), (0, 1), (0, 1), (1, 0)]);
}
