//! Traces of links as their tools really write them. A second of loss drops 100 of the 30,000 messages.

use crate::support::*;

const JOB: &str = "simulate six --gain start --seconds 300 --rollouts 1 --fault trace,file=trace.txt";

fn reply(number: u32) -> String {
    format!("64 bytes from 192.0.2.1: icmp_seq={number} ttl=60 time=31.{number} ms\n")
}

fn replies(numbers: impl IntoIterator<Item = u32>) -> String {
    numbers.into_iter().map(reply).collect()
}

fn dropped(trace: &str, keys: &str) -> f64 {
    number(&Sandbox::new().write("trace.txt", trace).json(&format!("{JOB}{keys}"))["messages"]["state"]["dropped"])
}

/// The events that a job has stored.
fn events(trace: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write("trace.txt", trace).json(&format!("{JOB} --out out"));
    let stored = sandbox.read("out/network.toml");
    stored.lines().find_map(|line| line.strip_prefix("events = ")).unwrap().into()
}

#[test]
fn a_last_row_holds_with_a_warning_unless_the_trace_is_repeated() {
    let ping = |last: u32| {
        format!(
            "PING h (192.0.2.1) 56(84) bytes of data.\n{}10 packets transmitted, 9 received, time 9012ms",
            replies(1..=last)
        )
    };
    assert_eq!([dropped(&ping(9), ""), dropped(&ping(9), ",repeat=true")], [29_100.0, 3000.0]);
    let sandbox = Sandbox::new();
    sandbox.write("trace.txt", ping(9)).warns(JOB, "is a loss, which holds for ever from 9 s on");
    sandbox.write("trace.txt", ping(10)).warns(JOB, "ends at 10 s, and its last row holds");
    assert!(!sandbox.streams(&format!("{JOB},repeat=false"))[1].contains("holds"));
    let first = sandbox.write("trace.txt", ping(9)).json(&format!("{JOB},repeat=true --out first"));
    assert_eq!(
        sandbox.json("simulate first/network.toml --gain start --seconds 300 --rollouts 1")["messages"],
        first["messages"]
    );
}

#[test]
fn each_kind_of_ping_has_its_own_counting_and_timing() {
    let stamped = |stamp: &dyn Fn(u32) -> String| {
        String::from_iter([1, 2, 5].map(|number| stamp(5 * (number - 1)) + &reply(number)))
    };
    let answer = "Reply from 192.0.2.1: bytes=32 time=31ms TTL=60\n";
    for (trace, lost) in [
        (
            format!(
                "PING 2001:db8::1(2001:db8::1) 56 data bytes\n{}5 packets transmitted, time 4006ms",
                replies(1..=5)
            ),
            0.0,
        ),
        (format!("PING 2001:db8::1 (2001:db8::1) 56 data bytes\n{}", replies(2..=5)), 100.0),
        (format!("PING h (192.0.2.1): 56 data bytes\n{}", replies(1..=5)), 100.0),
        (format!("PING6(56=40+8+8 bytes) ::1 --> ::1\n{}", replies(0..=5)), 0.0),
        (stamped(&|second| format!("2025-05-13 10:00:{second:02} ")), 1000.0),
        (stamped(&|second| format!("Tue May 13 10:00:{second:02} CEST 2025: ")), 1000.0),
        (stamped(&|second| format!("[{}.031] ", 1_700_000_000 + second)), 1000.0),
        (
            format!("Pinging h with 32 bytes of data:\n{answer}{answer}{}{answer}", "Request timed out.\n".repeat(2)),
            1000.0,
        ),
    ] {
        assert_eq!(dropped(&trace, ""), lost, "{trace}");
    }
}

#[test]
fn delays_need_a_unit_unless_they_are_plainly_seconds_and_spaces_may_part_them() {
    let sandbox = Sandbox::new();
    sandbox.write("trace.txt", "time,latency\n0,35.2\n1,41.0\n2,38.7").refuses(JOB, &["38.7", "in ms?"]);
    sandbox.write("trace.txt", "time,latency\n0,0.3\n1,0.4").warns(JOB, "taken as seconds");
    assert_eq!(events("time,latency\ns,ms\n0,500\n1,250"), "[[0, 0.5], [1, 0.25]]");
    assert_eq!(
        events("time(ms) delay(ms) sinr(db)\n1700000000000 500 1\n1700000002000 250 1"),
        "[[0, 0.5], [2, 0.25]]"
    );
}

#[test]
fn a_message_waits_for_the_next_delivery_of_a_trace_of_mahimahi() {
    assert_eq!(
        events("1\n1\n100\n450\n460\n500\n"),
        "[[0, 0], [0.1, 0], [0.2, 0.25], [0.30000000000000004, 0.15], [0.4, 0.05]]"
    );
}
