//! Workers whose dispatchers die, compete or are of another release; and brokers that are hard to reach.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::brokers::certify;
use crate::processes::{Broker, Process, with_broker};
use crate::support::*;

/// Each job of this sweep would take days.
const ENDLESS: &str = "sweep mixed --vary communication.every=1,2 --seconds 1000000 --rollouts 1000000";
const SHORT: &str = "simulate two-area --gain start --rollouts 40 --workers --json";

fn start(sandbox: &Sandbox, broker: &Broker, arguments: &str) -> Process {
    Process::start(sandbox.command(&format!("{arguments} {}", broker.flag())))
}

fn stop_and_read_warnings(worker: Process) -> String {
    worker.terminate();
    worker.ends_with(0)[1].clone()
}

/// A client of the broker that speaks NATS's own protocol by hand.
struct PlainClient(BufReader<TcpStream>);

impl PlainClient {
    fn listening(broker: &Broker, subject: &str) -> Self {
        let mut stream = BufReader::new(TcpStream::connect(("127.0.0.1", broker.port)).unwrap());
        write!(stream.get_mut(), "CONNECT {{}}\r\nSUB tieline.default.{subject} 1\r\nPING\r\n").unwrap();
        stream.by_ref().lines().find(|line| line.as_ref().unwrap() == "PONG");
        Self(stream)
    }

    /// The subject and the payload of the next message of at least so many bytes.
    fn next(&mut self, least: usize) -> (String, Vec<u8>) {
        loop {
            let line = self.0.by_ref().lines().next().unwrap().unwrap();
            let ["MSG", subject, _, length] = line.split(' ').collect::<Vec<_>>()[..] else { continue };
            let mut payload = vec![0; length.parse().unwrap()];
            self.0.read_exact(&mut payload).unwrap();
            if payload.len() >= least {
                return (subject.into(), payload);
            }
        }
    }

    fn publish(&mut self, subject: &str, payload: &[u8]) {
        let heading = format!("PUB {subject} {}\r\n", payload.len());
        self.0.get_mut().write_all(&[heading.as_bytes(), payload, b"\r\n"].concat()).unwrap();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_drops_the_jobs_of_a_killed_dispatcher_and_takes_the_next() {
    let (sandbox, broker) = with_broker("");
    let mut jobs = PlainClient::listening(&broker, "work.>");
    let (worker, doomed) = (start(&sandbox, &broker, "worker --threads 1 --json"), start(&sandbox, &broker, ENDLESS));
    jobs.next(500);
    drop(doomed);
    assert_eq!(start(&sandbox, &broker, SHORT).json()["transport"]["restarts"], 0);
    assert!(stop_and_read_warnings(worker).contains("has fallen silent, so its jobs are dropped"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_is_busy_for_another_is_given_no_job() {
    let (sandbox, broker) = with_broker("");
    let mut jobs = PlainClient::listening(&broker, "work.>");
    let _busy =
        ["worker --threads 1", &ENDLESS.replace("1,2", "1")].map(|arguments| start(&sandbox, &broker, arguments));
    jobs.next(500);
    let short = start(&sandbox, &broker, SHORT);
    broker.wait_for_more(30);
    let _free = start(&sandbox, &broker, "worker --threads 1");
    assert_eq!(short.json()["transport"]["restarts"], 0);
}

#[test]
#[ignore = "needs nats-server"]
fn two_dispatchers_take_turns_at_one_thread() {
    let (sandbox, broker) = with_broker("");
    let mut jobs = PlainClient::listening(&broker, "work.>");
    let _worker = start(&sandbox, &broker, "worker --threads 1");
    let mut long =
        start(&sandbox, &broker, "sweep mixed --vary communication.every=1,2,3,4,5 --seeds 1000 --seconds 9000");
    jobs.next(500);
    start(&sandbox, &broker, SHORT).json();
    assert!(long.is_running());
}

#[test]
#[ignore = "needs nats-server"]
fn a_silent_worker_is_missed_though_large_results_pour_in() {
    let (sandbox, broker) = with_broker("");
    let mut results = PlainClient::listening(&broker, "results.>");
    let silent = start(&sandbox, &broker, "worker --threads 1");
    start(&sandbox, &broker, SHORT).json();
    let result = results.next(500).1;
    let mut jobs = PlainClient::listening(&broker, "work.>");
    let mut sweep = start(&sandbox, &broker, ENDLESS);
    let of_silent = jobs.next(500).0;
    silent.signal("STOP");
    let _worker = start(&sandbox, &broker, "worker --threads 1");
    let dispatcher = of_silent.split('.').nth(3).unwrap();
    // Only a worker that is still known is called by its name.
    let mut since_call = 0;
    while since_call < 8 {
        results.publish(&format!("tieline.default.results.worker-other.{dispatcher}"), &result);
        since_call = if jobs.next(0).0 == of_silent { 0 } else { since_call + 1 };
    }
    assert!(sweep.is_running());
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_warns_of_another_protocol_and_stays() {
    let (sandbox, broker) = with_broker("");
    let (worker, mut newer) = (start(&sandbox, &broker, "worker"), PlainClient::listening(&broker, "results.*.newer"));
    start(&sandbox, &broker, SHORT).json();
    (0..3).for_each(|_| newer.publish("tieline.default.work.newer.all", b"TIEL\x63\x00\0\0\0\0\x01\0\0\0"));
    assert!(newer.next(0).1.starts_with(b"TIEL"));
    start(&sandbox, &broker, SHORT).json();
    assert_eq!(stop_and_read_warnings(worker).matches("speaks protocol 99").count(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_dispatcher_warns_of_a_worker_of_another_release() {
    let (sandbox, broker) = with_broker("");
    let mut forger = PlainClient::listening(&broker, "results.>");
    let _worker = start(&sandbox, &broker, "worker --threads 1");
    let sweep = start(&sandbox, &broker, ENDLESS);
    let (subject, mut offer) = forger.next(0);
    let (release, end) = (offer.windows(8).position(|word| word == b"release ").unwrap() + 8, offer.len() - 4);
    offer[release] = b'9';
    let checksum = crc32fast::hash(&offer[14..end]);
    offer[end..].copy_from_slice(&checksum.to_le_bytes());
    let mut jobs = PlainClient::listening(&broker, "work.*.worker-other");
    forger.publish(&format!("tieline.default.results.worker-other.{}", subject.rsplit('.').next().unwrap()), &offer);
    jobs.next(0);
    sweep.terminate();
    let warnings = sweep.warnings();
    assert!(
        warnings.contains("worker-other runs release 9.") && warnings.matches(" runs release").count() == 1,
        "{warnings}"
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_name_with_no_password_gets_in_as_a_user_and_as_a_token() {
    for (configuration, address, user) in [
        ("users: [{ user: ada }]", "127.0.0.1", "ada"),
        ("users: [{ user: ada }]", "ada@127.0.0.1", ""),
        ("token: ada", "ada@127.0.0.1", ""),
    ] {
        let (sandbox, broker) = with_broker(&format!("authorization {{ {configuration} }}"));
        let mut command =
            sandbox.command(&format!("simulate two-area --gain start --seconds 1 --broker {address}:{}", broker.port));
        command.env("TIELINE_NATS_USER", user);
        Process::start(command).ends_with(0);
    }
}

#[test]
#[ignore = "needs nats-server 2.10.4 or later in NATS_SERVER, and openssl"]
fn a_broker_with_handshake_first_can_be_used() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    certify(&sandbox, "server");
    broker.start(&sandbox, "tls { cert_file: server.pem, key_file: server-key.pem, handshake_first: true }");
    let mut command = sandbox.command(&format!("simulate two-area --gain start --seconds 1 {}", broker.flag()));
    command.env("TIELINE_NATS_CA", "server.pem");
    Process::start(command).ends_with(0);
}

#[test]
fn what_a_broker_tells_of_its_end_and_of_a_backlog_is_passed_on() {
    let (sandbox, listener) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let worker = Process::start(sandbox.command(&format!("worker --broker {}", listener.local_addr().unwrap())));
    let mut stream = BufReader::new(listener.accept().unwrap().0);
    stream.get_mut().write_all(b"INFO {\"max_payload\":65536}\r\n").unwrap();
    stream.by_ref().lines().find(|line| line.as_ref().unwrap() == "PING");
    stream.get_mut().write_all(b"PONG\r\n").unwrap();
    stream.by_ref().lines().find(|line| line.as_ref().unwrap().starts_with("SUB"));
    stream.get_mut().write_all(b"INFO {\"max_payload\":65536,\"ldm\":true}\r\n-ERR 'Slow Consumer'\r\n").unwrap();
    stream.get_mut().shutdown(Shutdown::Write).unwrap();
    listener.accept().unwrap();
    let warnings = stop_and_read_warnings(worker).to_lowercase();
    assert!(warnings.contains("lame duck") && warnings.contains("slow consumer"), "{warnings}");
}
