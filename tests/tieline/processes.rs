//! Programs that run beside a test: tieline's own, and a broker on loopback.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::support::Sandbox;

/// The process is killed when this is dropped.
pub struct Process(Child, [NamedTempFile; 2]);

impl Process {
    pub fn start(mut command: Command) -> Self {
        // A process would wait for ever on a full pipe, since its output is read only when it has ended.
        let streams = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdout(streams[0].reopen().unwrap()).stderr(streams[1].reopen().unwrap());
        Self(command.spawn().unwrap_or_else(|cause| panic!("{command:?}: {cause}")), streams)
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn terminate(&self) {
        self.signal("TERM");
    }

    /// Sends each of the signals, which are split at spaces.
    pub fn signal(&self, names: &str) {
        let script = format!("for name in {names}; do kill -$name {} || exit; done", self.id());
        assert!(Command::new("sh").arg("-c").arg(script).status().unwrap().success());
    }

    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    /// Asserts the exit code, and returns standard output and then standard error.
    pub fn ends_with(mut self, code: i32) -> [String; 2] {
        wait_until("a process to end", || !self.is_running());
        let texts = self.1.each_ref().map(|stream| std::io::read_to_string(stream).unwrap());
        assert_eq!(self.0.wait().unwrap().code(), Some(code), "{}", texts[1]);
        texts
    }

    /// Returns standard error, however the process ends.
    pub fn warnings(mut self) -> String {
        self.0.wait().unwrap();
        std::io::read_to_string(&self.1[1]).unwrap()
    }

    pub fn json(self) -> Value {
        serde_json::from_str(&self.ends_with(0)[0]).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// The limit only keeps a broken build from hanging.
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(400), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Sends a raw HTTP request to a port on loopback, and returns the whole response.
pub fn http(port: u16, request: &str) -> Option<String> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.write_all(request.as_bytes()).ok()?;
    std::io::read_to_string(stream).ok()
}

pub struct Broker {
    pub port: u16,
    monitor: u16,
    server: Option<Process>,
}

impl Broker {
    /// Picks the ports, but does not start the server.
    pub fn new() -> Self {
        Self { port: free_port(), monitor: free_port(), server: None }
    }

    pub fn start(&mut self, sandbox: &Sandbox, configuration: &str) {
        self.server = None;
        sandbox.write("nats.conf", configuration);
        let usual = ["/usr/sbin/nats-server"].into_iter().find(|path| std::fs::exists(path).unwrap());
        let mut command = Command::new(std::env::var("NATS_SERVER").unwrap_or(usual.unwrap_or("nats-server").into()));
        command.args(format!("-c nats.conf -a 127.0.0.1 -p {} -m {} -l nats.log", self.port, self.monitor).split(' '));
        command.current_dir(sandbox.path(""));
        self.server = Some(Process::start(command));
        wait_until("the broker", || {
            assert!(self.server.as_mut().unwrap().is_running(), "the broker did not start");
            TcpStream::connect(("127.0.0.1", self.port)).is_ok() && self.counter("in_msgs").is_some()
        });
    }

    pub fn flag(&self) -> String {
        format!("--broker nats://127.0.0.1:{}", self.port)
    }

    pub fn counter(&self, name: &str) -> Option<u64> {
        let response = http(self.monitor, "GET /varz HTTP/1.0\r\n\r\n")?;
        serde_json::from_str::<Value>(response.split_once("\r\n\r\n")?.1).ok()?[name].as_u64()
    }

    pub fn wait_for_more(&self, messages: u64) {
        let before = self.counter("in_msgs").unwrap();
        wait_until("traffic", || self.counter("in_msgs").unwrap() > before + messages);
    }
}

/// A sandbox, and a broker that has started with this `configuration`.
pub fn with_broker(configuration: &str) -> (Sandbox, Broker) {
    let (sandbox, mut broker) = (Sandbox::new(), Broker::new());
    broker.start(&sandbox, configuration);
    (sandbox, broker)
}
