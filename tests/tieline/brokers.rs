//! What a real broker does to a run: its permissions, its TLS, a slow link and a lost server. `.ci/run` runs these on
//! two releases of nats-server, the second through `NATS_SERVER`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use crate::processes::{Broker, Process, free_port, wait_until, with_broker};
use crate::support::*;

const USERS: [&str; 6] = ["coordinator", "grid", "agent-mg1", "agent-mg2", "worker", "operator"];

/// The server would cut these passwords short, or fail, if it read them as configuration.
fn password(user: &str) -> String {
    format!("secret;of #{user}, \"$HOME\" \\ é")
}

fn variable(user: &str) -> String {
    format!("TIELINE_PASSWORD_{}", user.to_uppercase().replace('-', "_"))
}

fn generate(sandbox: &Sandbox, flags: &str) -> Command {
    sandbox.write("n.toml", network(2, &[(1, 2)], ""));
    let mut command = sandbox.command(&format!("generate broker n.toml {flags}"));
    command.envs(USERS.map(|user| (variable(user), password(user))));
    command
}

fn configuration(sandbox: &Sandbox, flags: &str) -> String {
    String::from_utf8(generate(sandbox, flags).output().unwrap().stdout).unwrap()
}

/// The server's first answer to this command from this user.
fn answer(broker: &Broker, user: &str, password: &str, command: &str) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", broker.port)).unwrap();
    let login = serde_json::json!({ "user": user, "pass": password, "verbose": false });
    write!(stream, "CONNECT {login}\r\n{command}PING\r\n").unwrap();
    BufReader::new(stream).lines().map_while(Result::ok).find(|line| !line.starts_with("INFO")).unwrap_or_default()
}

pub fn certify(sandbox: &Sandbox, name: &str) {
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN={name} -keyout {name}-key.pem \
         -out {name}.pem -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    );
    let made = Command::new("openssl").args(request.split_whitespace()).current_dir(sandbox.path("")).output();
    assert!(made.unwrap().status.success());
}

#[test]
fn no_broker_file_is_written_with_a_weak_or_missing_password() {
    let sandbox = Sandbox::new();
    for (given, flaw) in
        [(None, "is not set"), (Some(String::new()), "is empty"), (Some("x".repeat(73)), "is too long")]
    {
        let mut command = generate(&sandbox, "");
        command.env_remove(variable("agent-mg2")).envs(given.map(|given| (variable("agent-mg2"), given)));
        let output = command.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && output.stdout.is_empty(), "{message}");
        assert!(message.contains("TIELINE_PASSWORD_AGENT_MG2") && message.contains(flaw), "{message}");
    }
    let without = generate(&sandbox, "").env_remove(variable("operator")).output().unwrap().stdout;
    let without = String::from_utf8(without).unwrap();
    assert!(without.contains("\"worker\"") && !without.contains("\"operator\"") && !without.contains("secret"));
}

#[test]
#[ignore = "needs nats-server"]
fn each_role_has_its_whole_password_and_only_its_own_subjects() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    broker.start(&sandbox, &configuration(&sandbox, "--run ours"));
    for weaker in ["", "secret", "secret;of"] {
        assert!(answer(&broker, "grid", weaker, "").contains("Authorization Violation"), "{weaker:?}");
    }
    let cases = [
        ("agent-mg1", "PUB ours.agent-mg1.coordinator", true),
        ("agent-mg1", "SUB ours.grid.agent-mg1", true),
        ("agent-mg1", "PUB ours.agent-mg2.coordinator", false),
        ("agent-mg1", "PUB ours.coordinator.all", false),
        ("agent-mg1", "SUB ours.coordinator.grid", false),
        ("agent-mg1", "SUB ours.>", false),
        ("agent-mg1", "PUB theirs.agent-mg1.coordinator", false),
        ("agent-mg1", "SUB theirs.grid.agent-mg1", false),
        ("agent-mg1", "SUB theirs.coordinator.all", false),
        ("agent-mg1", "PUB ours.work.agent-mg1.all", false),
        ("agent-mg1", "PUB ours.results.agent-mg1.dispatcher-1", false),
        ("agent-mg1", "SUB ours.work.*.agent-mg1", false),
        ("grid", "SUB ours.coordinator.agent-mg1", false),
        ("worker", "SUB ours.work.*.worker-1", true),
        ("worker", "PUB ours.work.worker-1.all", false),
        ("worker", "PUB ours.grid.coordinator", false),
        ("worker", "SUB theirs.work.*.worker-1", false),
        ("coordinator", "PUB ours.work.dispatcher-1.all", true),
        ("coordinator", "SUB ours.agent-mg1.agent-mg2", false),
    ];
    for (user, request, is_allowed) in cases {
        let end = if request.starts_with("PUB") { " 0\r\n\r\n" } else { " 1\r\n" };
        let answer = answer(&broker, user, &password(user), &(request.replace(' ', " tieline.") + end));
        assert!(
            answer.contains(if is_allowed { "PONG" } else { "Permissions Violation" }),
            "{user}, {request}: {answer}"
        );
    }
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn over_tls_each_role_works_with_its_own_credentials() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    certify(&sandbox, "server");
    broker.start(&sandbox, &configuration(&sandbox, "").replace("# tls", "tls"));
    let as_user = |user: &str, password_of: &str, arguments: &str| {
        sandbox.write(password_of, password(password_of) + "\n");
        let mut command = sandbox.command(&arguments.replace("BROKER", &broker.flag()));
        let variables = [("USER", user), ("PASSWORD_FILE", password_of), ("CA", "server.pem")];
        command.envs(variables.map(|(name, value)| (format!("TIELINE_NATS_{name}"), value)));
        Process::start(command)
    };
    let wrong = as_user("grid", "agent-mg1", "node BROKER --grid").ends_with(1)[1].clone();
    assert!(wrong.contains("refused the credentials") && !wrong.contains("secret"), "{wrong}");
    for arguments in ["node BROKER --agents mg2", "node BROKER --agents mg1 --run other", "worker BROKER"] {
        assert!(as_user("agent-mg1", "agent-mg1", arguments).ends_with(1)[1].contains("the broker denied this node"));
    }

    let flags = ["--coordinator simulate n.toml --gain start --out out", "--grid", "--agents mg1", "--agents mg2"];
    let nodes = USERS.into_iter().zip(flags).map(|(user, flags)| as_user(user, user, &format!("node BROKER {flags}")));
    Vec::from_iter(nodes).into_iter().for_each(|node| assert!(!node.ends_with(0).concat().contains("secret")));
    assert!(!sandbox.read("out/summary.json").contains("secret"));
    let _worker = as_user("worker", "worker", "worker BROKER");
    as_user("coordinator", "coordinator", "simulate n.toml --gain start --rollouts 50 BROKER --workers").ends_with(0);
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn a_failure_of_tls_names_its_cause() {
    let (sandbox, [mut plain, mut secure]) = (Sandbox::new(), [Broker::new(), Broker::new()]);
    ["server", "client", "other"].iter().for_each(|name| certify(&sandbox, name));
    plain.start(&sandbox, "");
    secure
        .start(&sandbox, "tls { cert_file: server.pem, key_file: server-key.pem, ca_file: client.pem, verify: true }");
    let cases = [
        (plain.flag(), "CA=server.pem", "does not offer TLS"),
        (secure.flag(), "CA=other.pem", "no authority that is trusted here"),
        (secure.flag().replace("127.0.0.1", "localhost"), "CA=server.pem", "for another name"),
        (secure.flag(), "CA=absent.pem", "cannot use absent.pem, in TIELINE_NATS_CA"),
        (secure.flag(), "CA=server-key.pem", "has no certificate"),
        (secure.flag(), "CA=server.pem", "wants a valid client certificate"),
        (secure.flag(), "CA=server.pem CERT=other.pem KEY=other-key.pem", "wants a valid client certificate"),
        (secure.flag(), "CA=server.pem CERT=client.pem KEY=other-key.pem", "is not that of the certificate"),
        (secure.flag(), "CA=server.pem CERT=client.pem KEY=client-key.pem", "nothing has come from the coordinator"),
    ];
    for (flag, variables, phrase) in cases {
        let mut command = sandbox.command(&format!("node {flag} --grid --timeout 1"));
        let variables = variables.split(' ').filter_map(|variable| variable.split_once('='));
        let output =
            command.envs(variables.map(|(name, file)| (format!("TIELINE_NATS_{name}"), file))).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(phrase), "no {phrase:?} in {message}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_that_stays_serves_two_runs_and_ends_with_its_broker() {
    let (sandbox, broker) = with_broker("");
    let node =
        Process::start(sandbox.command(&format!("node {} --stay --timeout 2 --grid --agents one,two", broker.flag())));
    for dt in [0.1, 0.5] {
        let job = format!("simulate two-area --gain start --set dt={dt}");
        assert_eq!(
            sandbox.json(&format!("node {} --coordinator {job}", broker.flag()))["cost"],
            sandbox.json(&job)["cost"]
        );
    }
    drop(broker);
    assert!(node.ends_with(1)[1].contains("nothing has come from the broker"));
}

/// Passes each connection on to `port`, at 1 Mbit/s each way. Returns its own port.
fn slow_link(port: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own = listener.local_addr().unwrap().port();
    let pass = |mut from: TcpStream, mut to: TcpStream| {
        let mut buffer = [0; 2048];
        while let Ok(count @ 1..) = from.read(&mut buffer)
            && to.write_all(&buffer[..count]).is_ok()
        {
            std::thread::sleep(Duration::from_micros(8 * count as u64));
        }
        to.shutdown(Shutdown::Both).ok();
    };
    std::thread::spawn(move || {
        for near in listener.incoming().map(Result::unwrap) {
            let far = TcpStream::connect(("127.0.0.1", port)).unwrap();
            let (near_again, far_again) = (near.try_clone().unwrap(), far.try_clone().unwrap());
            std::thread::spawn(move || pass(near, far));
            std::thread::spawn(move || pass(far_again, near_again));
        }
    });
    own
}

#[test]
#[ignore = "needs nats-server"]
fn a_large_network_gets_through_a_slow_link_once() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    // The server drops a client to which it cannot write its backlog within this time.
    broker.start(&sandbox, "write_deadline: \"3s\"");
    let rows: String =
        (0..30_000).map(|row| format!("{row},{},{}\n", f64::from(row).sin(), f64::from(row).cos())).collect();
    sandbox.write(
        "n.toml",
        network(2, &[(1, 2)], &format!("[load_table]\nmicrogrids = ['mg1', 'mg2']\nrows = '''\n{rows}'''")),
    );
    let (job, size) = ("simulate n.toml --gain start --seconds 0.3 --rollouts 260 --threads 1", rows.len() as f64);
    let (slow, cost) =
        (format!("--broker 127.0.0.1:{} --timeout 4", slow_link(broker.port)), sandbox.json(job)["cost"].clone());
    let start = |arguments: String| Process::start(sandbox.command(&arguments));
    let _hosts =
        [format!("node {slow} --grid"), format!("node {slow} --agents mg1,mg2"), format!("worker {slow}")].map(start);
    for job in [format!("node {slow} --coordinator {job} --json"), format!("{job} {slow} --workers --json")].map(start)
    {
        let summary = job.json();
        assert!(summary["cost"] == cost && summary["transport"]["restarts"] == 0, "{}", summary["transport"]);
        assert!(size > 1e6 && (size..1.2 * size).contains(&number(&summary["transport"]["bytes_sent"])));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_run_survives_the_loss_of_one_server_of_three() {
    let (sandbox, routes) = (Sandbox::new(), [(); 3].map(|()| free_port()));
    let addresses = routes.map(|port| format!("\"nats://127.0.0.1:{port}\"")).join(", ");
    let mut servers = Vec::from(routes.map(|port| {
        let mut server = Broker::new();
        server.start(
            &sandbox,
            &format!("cluster {{ name: three, listen: \"127.0.0.1:{port}\", routes: [{addresses}] }}"),
        );
        server
    }));
    wait_until("the cluster", || servers.iter().all(|server| server.counter("remotes") == Some(2)));
    let list = Vec::from_iter(servers.iter().map(|server| format!("127.0.0.1:{}", server.port))).join(",");
    let job = "simulate two-area --gain start --seconds 30 --fault loss,probability=0.2";
    sandbox.json(&format!("{job} --out local"));
    let roles = [&format!("--coordinator {job} --out spread"), "--grid", "--agents one", "--agents two"];
    let nodes = roles.map(|role| Process::start(sandbox.command(&format!("node --broker {list} {role} --json"))));
    let busiest = |servers: &[Broker]| (0..3).max_by_key(|&server| servers[server].counter("in_msgs")).unwrap();
    wait_until("the run", || servers[busiest(&servers)].counter("in_msgs") > Some(1000));
    drop(servers.remove(busiest(&servers)));
    let moved = nodes.map(|node| node.json()["transport"].clone());
    assert!(number(&moved[0]["restarts"]) >= 1.0);
    assert!(sandbox.read("spread/trajectory.csv") == sandbox.read("local/trajectory.csv"));
}

#[test]
#[ignore = "needs nats-server"]
fn an_idle_node_says_hello_once_for_all_its_roles() {
    let (sandbox, broker) = with_broker("");
    let agents = Vec::from_iter((1..=500).map(|agent| format!("mg{agent}"))).join(",");
    Process::start(sandbox.command(&format!("node {} --timeout 1 --agents {agents}", broker.flag()))).ends_with(1);
    assert!((500..520).contains(&broker.counter("in_msgs").unwrap()));
}

#[test]
#[ignore = "needs nats-server"]
fn workers_that_come_and_go_change_no_byte() {
    let (sandbox, broker) = with_broker("");
    let job = "run six --budget 15000 --load all --rollouts 200 --fault loss,probability=0.1 \
               --fault noise,on=sensors,signal=frequency,std=0.001 --fault trip,between=mg1:mg2,from=5";
    sandbox.json(&format!("{job} --out local"));
    let worker =
        |threads| Process::start(sandbox.command(&format!("worker {} --threads {threads} --json", broker.flag())));
    let spread = Process::start(sandbox.command(&format!("{job} {} --workers --out spread --json", broker.flag())));
    let doomed = worker(1);
    wait_until("some batches", || broker.counter("in_bytes") > Some(100_000));
    // A stopped worker takes its job with it, whenever that job came.
    doomed.signal("STOP");
    let survivors = [worker(1), worker(2)];
    assert!(number(&spread.json()["transport"]["restarts"]) >= 1.0);
    for file in ["gain.json", "learning.csv", "trajectory.csv", "messages.csv"] {
        assert!(sandbox.read(&format!("spread/{file}")) == sandbox.read(&format!("local/{file}")), "{file}");
    }
    for survivor in survivors {
        survivor.terminate();
        assert!(number(&survivor.json()["jobs"]) >= 10.0);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_says_that_its_password_is_refused_after_a_restart() {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    let accepting = |password: &str| format!("authorization {{ user: worker, password: {password} }}");
    broker.start(&sandbox, &accepting("first"));
    let mut command = sandbox.command(&format!("worker {}", broker.flag()));
    command.env("TIELINE_NATS_USER", "worker").env("TIELINE_NATS_PASSWORD", "first");
    let worker = Process::start(command);
    wait_until("the worker", || broker.counter("connections") > Some(0));
    broker.start(&sandbox, &accepting("second"));
    assert!(worker.ends_with(1)[1].contains("refused the credentials"));
}
