//! Each fault does what its settings say, and every message is accounted for.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::learning::{assert_at_most, learn_and_judge};
use crate::support::*;

/// The state traffic of 400,000 messages.
fn traffic(flags: &str) -> Value {
    Sandbox::new().json(&format!("simulate --gain start --rollouts 40 --seconds 100 {flags}"))["messages"]["state"]
        .clone()
}

fn share(traffic: &Value, key: &str) -> f64 {
    number(&traffic[key]) / number(&traffic["sent"])
}

/// Two microgrids, each of whose control is the other's frequency as it knows it, or zero.
fn eavesdroppers(flags: &str) -> Csv {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", network(2, &[(1, 2)], ""));
    sandbox.write("g.json", r#"{"gain": {"mg1": {"mg2": [[-1, 0, 0, 0]]}, "mg2": {"mg1": [[-1, 0, 0, 0]]}}}"#);
    sandbox.json(&format!("simulate n.toml --gain g.json --out out {flags}"));
    sandbox.table("out/trajectory.csv")
}

#[test]
fn random_faults_strike_at_their_rates() {
    let cases = [
        ("loss,probability=0.3", "dropped_loss", 0.3),
        ("burst,probability=0.2,length=4", "dropped_burst", 0.2),
        ("burst,probability=0.2,length=4,good_loss=0.1,bad_loss=0.6", "dropped_burst", 0.2),
        ("outage,up=0.9,down=0.3", "dropped_outage", 0.25),
        ("corrupt,probability=0.1", "dropped_corrupt", 0.1),
        ("duplicate,probability=0.4", "duplicates", 0.4),
    ];
    for (fault, key, rate) in cases {
        assert_close(share(&traffic(&format!("--fault {fault}")), key), rate, 0.025);
    }
    assert_close(share(&traffic("--fault loss,probability=0.5 --fault loss,probability=0.5"), "dropped"), 0.75, 0.01);
}

#[test]
fn bursts_and_outages_last_as_long_as_they_should() {
    for (fault, length, both_ways) in
        [("burst,probability=0.3,length=5", 5.0, false), ("outage,up=2,down=0.8", 8.0, true)]
    {
        let trajectory = eavesdroppers(&format!("--seconds 10000 --fault {fault}"));
        let [first, second] = ["mg1.control", "mg2.control"]
            .map(|column| trajectory.numbers(column).iter().map(|&u| u == 0.0).collect::<Vec<_>>());
        let bursts: Vec<_> = first.chunk_by(|a, b| a == b).filter(|run| run[0]).collect();
        assert_close(bursts.concat().len() as f64 / bursts.len() as f64, length, 0.05);
        assert_eq!(first == second, both_ways);
    }
}

#[test]
fn jitter_spreads_delays_evenly_and_an_old_state_never_replaces_a_newer_one() {
    let jittered = traffic("--fault delay,seconds=0.2,jitter=0.4");
    assert_close(number(&jittered["delay_mean"]), 0.45, 0.005);
    assert_eq!([&jittered["delay_p95"], &jittered["delay_max"]], [0.6, 0.6]);

    let trajectory = eavesdroppers(
        "--seconds 100 --set communication.hold_for=9 --fault delay,seconds=0,jitter=1 --fault duplicate,probability=0.5",
    );
    let sent = trajectory.numbers("mg2.frequency");
    let stamps: Vec<usize> = trajectory
        .numbers("mg1.control")
        .iter()
        .map(|heard| sent.iter().position(|value| value == heard).unwrap())
        .collect();
    assert!(stamps.is_sorted() && stamps.iter().enumerate().all(|(tick, &stamp)| stamp <= tick && tick <= stamp + 11));
    assert!(stamps.windows(2).any(|pair| pair[1] > pair[0] + 1), "no message overtook another");
}

#[test]
fn the_age_of_information_follows_from_the_fault() {
    assert_close(number(&traffic("--fault loss,probability=0.5")["age_mean"]), 0.1, 0.02);
    assert_eq!(traffic("--fault loss,probability=0.5")["age_p95"], 0.4);
    assert_eq!(traffic("--fault cut,from=10,until=13")["age_max"], 3.0);
    assert_eq!(traffic("--set communication.every=5")["age_mean"], 0.2);
}

#[test]
fn a_rate_limit_fills_its_queue_and_then_drops() {
    let limited = traffic("--fault rate,per_second=4,queue=6");
    assert_close(share(&limited, "delivered"), 0.4, 0.01);
    assert_eq!((&limited["delay_max"], &limited["dropped"]), (&1.5.into(), &limited["dropped_overflow"]));
    assert_eq!(traffic("--fault rate,bytes_per_second=410,queue=0")["dropped"], 0);
    assert_close(
        share(&traffic("--fault rate,bytes_per_second=410 --set communication.header=41"), "delivered"),
        0.5,
        0.02,
    );
}

#[test]
fn a_partition_cuts_the_links_between_its_groups() {
    assert_close(share(&traffic("--fault partition,groups=mg1:mg2/mg5"), "dropped_cut"), 0.6, 1e-12);
}

#[test]
fn a_crashed_agent_is_silent_and_deaf_until_it_restarts() {
    let sandbox = Sandbox::new();
    let summary = sandbox.json("simulate --gain six-gain.json --set communication.hold_for=60 --fault crash,agent=mg2,from=5,until=8 --out out");
    assert_eq!(
        [&summary["messages"]["state"]["sent"], &summary["messages"]["state"]["dropped_crash"]],
        [2000 - 60, 60]
    );
    let control = sandbox.table("out/trajectory.csv").numbers("mg2.control");
    assert!((1..200).all(|tick| (control[tick] == 0.0) == (50..80).contains(&tick)));
}

#[test]
fn a_recorded_trace_is_replayed() {
    let sandbox = Sandbox::new();
    let replay =
        |file: &str| sandbox.json(&format!("simulate --gain six-gain.json --fault trace,between=mg2:mg3,file={file}"));
    let same = sandbox.json("simulate --gain six-gain.json --fault cut,between=mg2:mg3,from=6.5,until=14 --fault delay,between=mg2:mg3,seconds=0.25,from=14");
    sandbox.write("dated.csv", "Ping log\r\nTimestamp;Latency (ms)\r\n31.12.2025 23:59:50;0\r\n31.12.2025 23:59:56,5;\r\n01.01.2026 00:00:04;250,0\r\n");
    for file in ["trace.csv", "dated.csv"] {
        assert_eq!(
            (&replay(file)["cost"], &replay(file)["messages"]["state"]["dropped_trace"]),
            (&same["cost"], &150.into())
        );
    }
}

#[test]
fn sending_less_is_counted_and_held_between_messages() {
    let plain = traffic("");
    assert_eq!([&plain["peak_per_second"], &plain["peak_bytes_per_second"]], [10.0, 410.0]);
    let saved = |flags| (number(&plain["bytes"]) - number(&traffic(flags)["bytes"])) / 4e5;
    assert_eq!(
        ["--set communication.bits=32", "--set communication.bits=16", "--set communication.header=28"].map(saved),
        [16.0, 24.0, -28.0]
    );
    assert_eq!(traffic("--set communication.on_change=1e9 --set communication.heartbeat=2")["sent"], 20_000);

    let heard = |flags: &str| {
        let trajectory = eavesdroppers(&format!("--set communication.{flags}"));
        (trajectory.numbers("mg1.control"), trajectory.numbers("mg2.frequency"))
    };
    let (held, sent) = heard("every=4");
    assert!((0..200).all(|tick| held[tick] == sent[tick / 4 * 4]));
    let (rounded, sent) = heard("bits=32");
    assert!((0..200).all(|tick| rounded[tick] == f64::from(sent[tick] as f32)));
    let (stale, sent) = heard("on_change=0.7");
    let rms = |tick: usize| (sent[..=tick].iter().map(|value| value * value).sum::<f64>() / (tick + 1) as f64).sqrt();
    assert!(stale != sent && (0..200).all(|tick| (stale[tick] - sent[tick]).abs() <= 0.7 * rms(tick) + 1e-15));
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn a_gain_learned_under_a_delay_survives_it() {
    let (_, exact) = learn_and_judge(&Sandbox::new(), "mixed --fault delay,seconds=0.5", "--budget 45000");
    assert_at_most(&exact["cost"], 7400.0);
    assert_at_most(&exact["risk"], 1.02 * 4.6e6);
}

#[test]
fn learning_goes_on_when_orders_and_reports_are_lost() {
    for loss in [0.2, 0.6] {
        let (learned, exact) = learn_and_judge(
            &Sandbox::new(),
            "six --fault loss,probability=0.2",
            &format!("--fault loss,probability={loss},on=coordination"),
        );
        assert_at_most(&exact["cost"], 1.02 * 377.957);
        assert_at_most(&exact["risk"], 1.02 * 2700.0);
        let coordination = &learned["messages"]["coordination"];
        assert_close(share(coordination, "dropped"), loss, 0.12);
        assert!(
            number(&coordination["retries"]) > 0.0
                && number(&coordination["retries"]) < number(&coordination["dropped"])
        );
    }
}

#[test]
fn an_agent_that_was_cut_off_from_the_coordinator_catches_up() {
    let (learned, exact) =
        learn_and_judge(&Sandbox::new(), "six", "--fault cut,between=coordinator:mg3,from=300,until=1500");
    assert!(number(&learned["messages"]["coordination"]["dropped_cut"]) > 100.0);
    assert_at_most(&exact["cost"], 1.02 * 377.957);
}

fn any_fault() -> impl Strategy<Value = String> {
    let kind = (0..10usize, 0.0..1.0f64, 1..4u32).prop_map(|(kind, p, n)| match kind {
        0 => "cut,between=mg1:mg2".into(),
        1 => "partition,groups=mg2".into(),
        2 => format!("outage,up={n},down=0.5"),
        3 => format!("loss,probability={p}"),
        4 => format!("burst,probability={},length={n}", p / 2.0),
        5 => format!("delay,seconds={p},jitter={}", n - 1),
        6 => format!("duplicate,probability={p}"),
        7 => format!("corrupt,probability={p},between=mg2:mg1,one_way=true"),
        8 => format!("rate,per_second={},queue={n}", 1.0 + 12.0 * p),
        _ => "crash,agent=mg2".into(),
    });
    (kind, 0..4u32, 1..9u32)
        .prop_map(|(kind, from, length): (String, _, _)| format!("--fault {kind},from={from},until={}", from + length))
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_faults_on_any_network_end_with_every_message_accounted_for(
        parents in prop::collection::vec(1..9usize, 1..7),
        faults in prop::collection::vec(any_fault(), 0..6),
        policy in prop::sample::select(vec!["links=full", "every=3", "on_change=0.5", "bits=16", "hold_for=0.4"]),
        rollouts in 1..140u32,
    ) {
        let lines: Vec<_> = parents.iter().zip(2..).map(|(parent, child)| (1 + parent % (child - 1), child)).collect();
        let sandbox = Sandbox::new();
        sandbox.write("n.toml", network(lines.len() + 1, &lines, ""));
        let command = format!("simulate n.toml --gain start --seconds 6 --rollouts {rollouts} --set communication.{policy} {} --out out", faults.join(" "));
        prop_assert_eq!(sandbox.json(&format!("{command} --threads 1")), sandbox.json(&format!("{command} --threads 3")));
        let messages = sandbox.table("out/messages.csv");
        let [sent, duplicates, delivered, dropped, in_flight] = ["sent", "duplicates", "delivered", "dropped", "in_flight"].map(|column| messages.numbers(column));
        for link in 0..sent.len() {
            prop_assert_eq!(sent[link] + duplicates[link], delivered[link] + dropped[link] + in_flight[link]);
        }
    }
}
