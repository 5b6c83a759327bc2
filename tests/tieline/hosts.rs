//! Runs across a broker. `.ci/run` includes these; by hand, install nats-server and add `-- --ignored hosts`.

use std::io::Write;

use crate::processes::{Broker, Process, free_port, wait_until, with_broker};
use crate::support::*;

const JOB: &str = "run six --set risk=none --budget 1200 --load all --fault cut,between=mg2:mg3,from=6.5,until=14 \
                   --fault loss,probability=0.1,on=all,during=both \
                   --fault delay,seconds=0.1,between=mg4:mg5,during=both --fault delay,seconds=0,jitter=0.2,between=mg4:mg5";
const ROLES: [&str; 7] =
    ["--grid", "--agents mg1", "--agents mg2", "--agents mg3", "--agents mg4", "--agents mg5", "--agents mg6"];

fn results(sandbox: &Sandbox, folder: &str) -> [String; 3] {
    ["gain.json", "trajectory.csv", "messages.csv"].map(|file| sandbox.read(&format!("{folder}/{file}")))
}

/// A started broker, and a sandbox with the job's results from one process in `local`.
fn prepared() -> (Sandbox, Broker) {
    let (sandbox, broker) = with_broker("");
    sandbox.json(&format!("{JOB} --out local"));
    (sandbox, broker)
}

fn node(sandbox: &Sandbox, broker: &Broker, flags: &str) -> Process {
    Process::start(sandbox.command(&format!("node {} {flags}", broker.flag())))
}

#[test]
fn no_broker_is_a_clear_error_that_shows_no_password() {
    let output =
        Sandbox::new().run(&format!("simulate --gain start --broker nats://me:hunter2@127.0.0.1:{}", free_port()));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains("no broker answers") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn the_committed_compose_file_is_the_generated_one() {
    let generated = Sandbox::new().run("generate compose six --fault cut,between=mg2:mg3,from=6.5,until=14").stdout;
    assert_eq!(String::from_utf8_lossy(&generated), include_str!("../../docker-compose.yml"));
}

#[test]
fn a_compose_file_builds_once_and_mounts_each_file_that_the_job_reads() {
    let sandbox = Sandbox::new();
    ["grids", "profiles"].iter().for_each(|folder| std::fs::create_dir(sandbox.path(folder)).unwrap());
    sandbox.write("profiles/p.toml", "load_std = 3");
    sandbox.write(
        "grids/n.toml",
        network(2, &[(1, 2)], "").replace("\"mg1\" }", "\"mg1\", profile = '../profiles/p.toml' }"),
    );
    let [file, _] = sandbox.streams("generate compose grids/n.toml --fault trace,file=trace.csv");
    for path in ["grids/n.toml", "profiles/p.toml", "trace.csv"] {
        assert!(file.contains(&format!("source: \"./{path}\", target: \"/tieline/{path}\"")), "{file}");
    }
    assert!(file.matches("build:").count() == 1 && sandbox.path("results").is_dir());
}

#[test]
#[ignore = "needs nats-server"]
fn eight_processes_that_start_before_the_broker_give_the_same_bytes_and_count_what_it_counts() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    sandbox.json(&format!("{JOB} --out local"));
    let mut nodes = vec![node(&sandbox, &broker, &format!("--coordinator {JOB} --out spread --json"))];
    nodes.extend(ROLES.map(|role| node(&sandbox, &broker, &format!("{role} --json"))));
    // This limit is smaller than a report, so that packets are split.
    broker.start(&sandbox, "max_payload: 4096");
    let moved: Vec<_> = nodes.into_iter().map(|node| node.json()["transport"].clone()).collect();
    assert!(results(&sandbox, "spread") == results(&sandbox, "local"));
    for (ours, theirs) in [("frames_sent", "in_msgs"), ("bytes_sent", "in_bytes")] {
        assert_eq!(moved.iter().map(|moved| moved[ours].as_u64()).sum::<Option<u64>>(), broker.counter(theirs));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn two_runs_share_a_broker_and_roles_share_a_process() {
    let (sandbox, broker) = prepared();
    let processes = [
        Process::start(sandbox.command(&format!("{JOB} {} --out alone", broker.flag()))),
        node(&sandbox, &broker, &format!("--run b --coordinator --agents mg1 {JOB} --out mingled")),
        node(&sandbox, &broker, "--run b --grid --agents mg2,mg3 --network six"),
        node(&sandbox, &broker, "--run b --agents mg4,mg5,mg6"),
    ];
    processes.into_iter().for_each(|process| _ = process.ends_with(0));
    assert!(
        results(&sandbox, "alone") == results(&sandbox, "local")
            && results(&sandbox, "mingled") == results(&sandbox, "local")
    );
}

#[test]
#[ignore = "needs nats-server"]
fn units_instruments_and_tuning_give_the_same_bytes_over_a_broker() {
    let (sandbox, broker) = with_broker("");
    let faults = "--fault trip,between=dam:village,from=1,until=3 --fault replay,seconds=0.3,between=works:dam \
                  --fault noise,on=sensors,signal=frequency,std=0.002 --fault loss,on=actuators,probability=0.2 \
                  --fault offset,signal=tie_flow,size=0.1 --set control_period=0.2 --set communication.protocol=dnp3";
    for (folder, job) in [
        ("s", "simulate valley --gain optimal --rollouts 3"),
        ("t", "tune valley --shared --rollouts 2"),
        ("d", "simulate valley --gain dapi:20,1 --rollouts 3 --set controller.anti_windup=1"),
    ] {
        let job = format!("{job} --load all --seconds 4 {faults}");
        sandbox.json(&format!("{job} --out {folder}-local"));
        sandbox.json(&format!("{job} {} --out {folder}-spread", broker.flag()));
        for file in ["trajectory.csv", "messages.csv"] {
            let [local, spread] = ["local", "spread"].map(|place| sandbox.read(&format!("{folder}-{place}/{file}")));
            assert!(local == spread, "{job}: {file}");
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn inverters_that_leave_and_delay_their_own_values_give_the_same_bytes_over_a_broker() {
    let (sandbox, broker) = with_broker("");
    sandbox.copy("ac", ".");
    let job = "simulate five.toml --gain dapi --seconds 4 --fault delay,seconds=0.02,jitter=0.02 \
               --fault loss,probability=0.2,sender=a,together=true --fault sine,signal=omega,size=0.01,frequency=2";
    for (folder, flag) in [("local", String::new()), ("spread", broker.flag())] {
        sandbox.json(&format!("{job} {flag} --out {folder}"));
    }
    for file in ["trajectory.csv", "messages.csv"] {
        assert!(sandbox.read(&format!("local/{file}")) == sandbox.read(&format!("spread/{file}")), "{file}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn dither_and_all_trajectories_give_the_same_bytes_on_threads_nodes_and_workers() {
    let (sandbox, broker) = with_broker("");
    let flag = broker.flag();
    // The nodes must outwait the runs that come before their own.
    let _nodes = ["--grid --agents one", "--agents two"]
        .map(|roles| node(&sandbox, &broker, &format!("--stay --timeout 400 {roles}")));
    let worker = Process::start(sandbox.command(&format!("worker {flag} --threads 2 --json")));
    // So many rollouts make three blocks on a node.
    let usual = "simulate two-area --gain start --rollouts 260 --seconds 1 --fault loss,probability=0.2";
    for (case, options) in ["--dither", "--trajectories", "--dither --trajectories"].into_iter().enumerate() {
        let results = |place: &str, job: String| {
            let summary = sandbox.json(&format!("{job} {options} --out {place}{case}"));
            let files = ["trajectory.csv", "messages.csv", "trajectories.npy"]
                .map(|file| std::fs::read(sandbox.path(&format!("{place}{case}/{file}"))).ok());
            (summary["cost"].clone(), files)
        };
        let local = results("local", format!("{usual} --threads 1"));
        assert_eq!(local.1.each_ref().map(Option::is_some), [true, true, options.contains("--trajectories")]);
        for (place, job) in [
            ("threads", format!("{usual} --threads 3")),
            ("alone", format!("{usual} {flag}")),
            ("nodes", format!("node {flag} --coordinator {usual}")),
            ("workers", format!("{usual} {flag} --workers")),
        ] {
            assert!(results(place, job) == local, "{options} on {place}");
        }
    }
    worker.terminate();
    assert!(number(&worker.json()["jobs"]) >= 3.0);
}

#[test]
#[ignore = "needs nats-server"]
fn tolerated_faults_take_the_same_turns_over_a_broker() {
    let (sandbox, broker) = with_broker("");
    let job = "tune two-area --shared --objective iae --seconds 0.1 --tolerate delay,on=actuators,seconds=0.02";
    assert_eq!(sandbox.json(job)["tolerance"], sandbox.json(&format!("{job} {}", broker.flag()))["tolerance"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_run_survives_a_restarted_broker_a_restarted_agent_and_stray_frames() {
    let (sandbox, mut broker) = prepared();
    let coordinator = node(&sandbox, &broker, &format!("--coordinator {JOB} --out spread --json"));
    let mut nodes = ROLES.map(|role| node(&sandbox, &broker, &format!("{role} --json")));
    broker.wait_for_more(20_000);
    broker.start(&sandbox, "");
    broker.wait_for_more(20_000);
    nodes[3] = node(&sandbox, &broker, "--agents mg3 --json");
    broker.wait_for_more(20_000);

    let mut stray = std::net::TcpStream::connect(("127.0.0.1", broker.port)).unwrap();
    let huge = [&b"TIEL\x01\x00\0\0\0\0\xff\xff\xff\xff"[..], b"a first piece"].concat();
    for payload in [&b"noise"[..], &huge] {
        let heading = format!("CONNECT {{}}\r\nPUB tieline.default.agent-mg1.agent-mg2 {}\r\n", payload.len());
        stray.write_all(&[heading.as_bytes(), payload, b"\r\n"].concat()).unwrap();
    }
    assert!(number(&coordinator.json()["transport"]["restarts"]) >= 2.0);
    let moved = nodes.map(|node| node.json()["transport"].clone());
    assert!(number(&moved[2]["garbled"]) >= 1.0 && moved[2]["oversized"] == 1, "{}", moved[2]);
    assert!(results(&sandbox, "spread") == results(&sandbox, "local"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_that_stays_dead_is_named_by_all_and_the_checkpoint_goes_on() {
    let (sandbox, broker) = prepared();
    let coordinator = node(&sandbox, &broker, &format!("--timeout 5 --coordinator {JOB} --out spread"));
    let mut nodes = Vec::from(ROLES.map(|role| node(&sandbox, &broker, role)));
    broker.wait_for_more(120_000);
    drop(nodes.remove(4));
    assert!(coordinator.ends_with(1)[1].contains("--resume spread"));
    nodes.into_iter().for_each(|node| assert!(node.ends_with(1)[1].contains("nothing has come from agent `mg4`")));
    sandbox.json("run --resume spread --load all");
    assert!(results(&sandbox, "spread") == results(&sandbox, "local"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_of_another_network_or_protocol_is_refused_by_name() {
    let (sandbox, broker) = prepared();
    let coordinator = node(&sandbox, &broker, "--timeout 8 --coordinator");
    assert!(
        node(&sandbox, &broker, "--grid --network mixed").ends_with(2)[1]
            .contains("refused the grid: it was given another network")
    );
    assert!(node(&sandbox, &broker, "--agents mg7").ends_with(2)[1].contains("refused agent `mg7`"));
    let mut newer = std::net::TcpStream::connect(("127.0.0.1", broker.port)).unwrap();
    newer
        .write_all(b"CONNECT {}\r\nPUB tieline.default.agent-mg1.coordinator 14\r\nTIEL\x63\x00\0\0\0\0\x01\0\0\0\r\n")
        .unwrap();
    assert!(coordinator.ends_with(1)[1].contains("agent `mg1` (refused: it speaks protocol 99"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_dead_workers_job_is_done_again_and_counted_once() {
    let ((sandbox, broker), sweep) =
        (prepared(), "sweep mixed --vary communication.every=1,2,3 --seeds 4 --seconds 3000");
    sandbox.json(&format!("{sweep} --out here"));
    let worker = || Process::start(sandbox.command(&format!("worker {} --threads 1 --json", broker.flag())));
    let (doomed, driver) =
        (worker(), Process::start(sandbox.command(&format!("{sweep} {} --out there --json", broker.flag()))));
    // A job is the first large packet.
    wait_until("a job to be given out", || broker.counter("out_bytes") > Some(800));
    let survivor = worker();
    drop(doomed);
    assert!(number(&driver.json()["transport"]["restarts"]) >= 1.0);
    assert_eq!(sandbox.read("there/sweep.csv"), sandbox.read("here/sweep.csv"));
    survivor.terminate();
    assert!(number(&survivor.json()["jobs"]) >= 10.0);
}
