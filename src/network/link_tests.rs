//! The links alone, with no agent at either end.

use std::ops::Range;
use std::sync::Arc;

use crate::model::{Effect, Fault, Framing, Phase, Policy, Target, Tick};
use crate::network::coordination::{Coordination, CoordinationState};
use crate::network::counts::{DropCause, MessageKind};
use crate::network::graph::{LinkSpec, faults_on};
use crate::network::link::Link;
use crate::numeric::{LaneSet, Lanes};
use crate::protocol::{PackedMessages, Plan};

fn fault(effect: Effect, target: Target, window: Range<Tick>) -> Fault {
    Fault {
        strikes_together: false,
        number: 0,
        signals: Vec::new(),
        effect,
        target,
        window,
        during: &[Phase::Learning],
        turn: None,
        holds_command: false,
        label: String::new(),
    }
}

fn coordination(effect: Effect) -> Coordination {
    let faults = [fault(effect, Target::Every { state: false, coordination: true }, 0..Tick::MAX)];
    Coordination::new(CoordinationState::new(1), &faults, Framing::BARE, 1)
}

/// Whether the order and the report arrive, in each of so many rounds of so many ticks.
fn rounds(links: &mut Coordination, count: usize, ticks: Tick) -> Vec<[bool; 2]> {
    let round = |_| {
        let arrived = [MessageKind::Order, MessageKind::Report].map(|kind| links.deliver(0, kind, &0, Some(1)));
        links.wait(ticks);
        links.end_round();
        arrived
    };
    (0..count).map(round).collect()
}

/// The share of orders that are lost, and the mean number lost in a row.
fn losses(rounds: &[[bool; 2]]) -> [f64; 2] {
    let spells: Vec<_> = rounds.chunk_by(|a, b| a[0] == b[0]).filter(|spell| !spell[0][0]).collect();
    let lost: usize = spells.iter().map(|spell| spell.len()).sum();
    [lost as f64 / rounds.len() as f64, lost as f64 / spells.len() as f64]
}

#[test]
fn a_burst_on_the_coordinators_link_lasts_from_round_to_round() {
    let mut links = coordination(Effect::Markov { to_bad: 0.025, to_good: 0.1, loss: [0.0, 1.0], outage: false });
    let [share, length] = losses(&rounds(&mut links, 40_000, 100));
    assert!((share - 0.2).abs() < 0.03 && (length - 10.0).abs() < 1.0, "{share} {length}");
}

#[test]
fn an_outage_on_the_coordinators_link_goes_by_the_clock_in_both_directions() {
    let mut links =
        coordination(Effect::Markov { to_bad: 1.0 / 8000.0, to_good: 1.0 / 2000.0, loss: [0.0, 1.0], outage: true });
    let rounds = rounds(&mut links, 80_000, 100);
    let [share, length] = losses(&rounds);
    assert!((share - 0.2).abs() < 0.03 && (length - 20.6).abs() < 2.5, "{share} {length}");
    assert!(rounds.iter().all(|[order, report]| order == report));
}

#[test]
fn a_rate_limit_on_the_coordinators_link_paces_the_rounds() {
    let mut links = coordination(Effect::RateLimit { per_message: 50.0, per_byte: 0.0, queue: 10.0 });
    assert!(rounds(&mut links, 100, 10).iter().all(|arrived| *arrived == [true; 2]));
    assert_eq!(links.state.clock, 99 * 50 + 10);
}

#[test]
fn a_crashed_agent_hears_no_order() {
    let mut links =
        Coordination::new(CoordinationState::new(2), &[fault(Effect::Crash, Target::Agent(1), 0..5)], Framing::BARE, 1);
    assert_eq!([0, 1].map(|agent| links.deliver(agent, MessageKind::Order, &0, Some(3))), [true, false]);
    assert_eq!(links.state.counts[1][0].drops[DropCause::Crash as usize], 3);
    assert!(links.is_down(1, 4) && !links.is_down(1, 5));
}

#[test]
fn a_link_delivers_each_state_after_its_delay_unless_it_was_cut() {
    let everywhere = || Target::Every { state: true, coordination: false };
    let faults =
        [fault(Effect::Cut, everywhere(), 1..3), fault(Effect::Delay { least: 2.0, jitter: 0.0 }, everywhere(), 0..9)];
    let faults = faults_on(&faults, [Some(0), Some(1)], 1);
    let spec = LinkSpec {
        from: 0,
        to: 1,
        port: 0,
        policy: Policy::PLAIN,
        ticks_per_second: 10,
        faults,
        receiver_down: Vec::new(),
    };
    let plan = Plan::new(3, 0, vec![0, 7]);
    let mut link = Link::new(&Arc::new(spec), &plan, 0..3);
    let mut arrivals = Vec::new();
    for stamp in 0..7 {
        let packed = PackedMessages { stamp, lanes: LaneSet::first(3), states: Lanes::zeros(1, 3).into() };
        link.carry(&packed, 10, |packed| arrivals.push((stamp, packed.stamp)));
    }
    assert_eq!(arrivals, [(2, 0), (5, 3), (6, 4)]);
    let counts = link.finish();
    assert_eq!([counts.sent, counts.delivered, counts.dropped(), counts.in_flight, counts.bytes], [21, 9, 6, 6, 210]);
}
