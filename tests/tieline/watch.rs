//! The live page and its API.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use crate::processes::{Process, free_port, http, wait_until};
use crate::support::*;

struct Watch {
    sandbox: Sandbox,
    port: u16,
    process: Process,
}

impl Watch {
    fn start(flags: &str, token: &str) -> Self {
        let (sandbox, port) = (Sandbox::new(), free_port());
        let mut command = sandbox.command(&format!("watch {flags} --port {port} --out saved"));
        command.env("TIELINE_TOKEN", token);
        let process = Process::start(command);
        wait_until("the page", || http(port, "GET / HTTP/1.0\r\n\r\n").is_some());
        Self { sandbox, port, process }
    }

    /// The status and the body.
    fn request(&self, line: &str, headers: &str, body: &str) -> (u16, String) {
        let host = if headers.contains("Host") { "" } else { "Host: localhost\r\n" };
        let request = format!(
            "{line} HTTP/1.0\r\n{host}{headers}Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let response = http(self.port, &request).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }

    fn json(&self, line: &str, body: &str) -> Value {
        let (status, answer) = self.request(line, "", body);
        assert_eq!(status, 200, "{body}: {answer}");
        serde_json::from_str(&answer).unwrap()
    }

    fn act(&self, action: Value) -> u64 {
        self.json("POST /api/action", &action.to_string())["tick"].as_u64().unwrap()
    }

    fn run(&self) -> Value {
        self.json("GET /api/state?since=4000000000", "")["run"].clone()
    }

    /// Replays what was saved, and compares it with every tick that the live run still has.
    fn assert_replays(&self) {
        let command = self.sandbox.read("saved/command.txt").replace("tieline ", "");
        assert!(
            self.sandbox
                .command(&format!("{command} --out replay"))
                .current_dir(self.sandbox.path("saved"))
                .output()
                .unwrap()
                .status
                .success()
        );
        let (replay, run) =
            (self.sandbox.table("saved/replay/trajectory.csv"), self.json("GET /api/state", "")["run"].clone());
        assert!(run["tick"] == replay.rows.len() && replay.rows.len() > 10);
        let names = replay.headings.iter().filter_map(|heading| heading.strip_suffix(".frequency"));
        for ((agent, name), signal) in names.enumerate().flat_map(|agent| [(agent, "frequency"), (agent, "tie_flow")]) {
            let values = replay.numbers(&format!("{name}.{signal}"));
            run["history"]
                .as_array()
                .unwrap()
                .iter()
                .for_each(|sample| assert_eq!(sample[signal][0][agent], values[number(&sample["tick"]) as usize]));
        }
    }
}

#[test]
fn every_kind_of_action_is_recorded_and_replays_exactly() {
    let watch =
        Watch::start("mixed --gain mixed-gain.json --paused --seed 7 --fault loss,probability=0.1,from=1,until=9", "");
    let link = ["mg3", "mg2"];
    let actions = [
        json!({ "action": "loss", "probability": 0.4 }),
        json!({ "action": "delay", "seconds": 0.3, "between": link }),
        json!({ "action": "load", "agent": "mg2", "size": 0.1 }),
        json!({ "action": "cut", "between": link }),
        json!({ "action": "crash", "agent": "mg5" }),
        json!({ "action": "loss", "probability": 0.2 }),
        json!({ "action": "mend", "between": ["mg2", "mg3"] }),
        json!({ "action": "restart", "agent": "mg5" }),
        json!({ "action": "delay", "seconds": 0 }),
        json!({ "action": "trip", "between": ["mg4", "mg3"] }),
        json!({ "action": "offset", "on": "sensors", "agent": "mg1", "signal": "tie_flow", "size": 3 }),
        json!({ "action": "delay", "on": "actuators", "seconds": 0.2 }),
        json!({ "action": "loss", "on": "sensors", "agent": "mg6", "probability": 0.5 }),
        json!({ "action": "close", "between": ["mg3", "mg4"] }),
        json!({ "action": "cut", "on": "actuators", "agent": "mg2" }),
        json!({ "action": "offset", "between": link, "signal": "frequency", "size": 0.01 }),
    ];
    for action in actions {
        // Twice in one tick, so that the first is taken back before it has had any effect.
        assert_eq!(watch.act(action.clone()), watch.act(action));
        (0..10).for_each(|_| _ = watch.act(json!({ "action": "step" })));
    }
    watch.json("POST /api/save", "");
    watch.assert_replays();
    assert!(
        watch.request("GET /metrics", "", "").1.contains("tieline_messages_sent_total{from=\"mg1\",to=\"mg2\"} 160\n")
    );
    assert_eq!(watch.act(json!({ "action": "reset" })), 0);
}

#[test]
fn a_live_run_with_limits_replays_exactly() {
    let watch = Watch::start("valley --gain pi --paused --set control_period=0.3", "");
    let actions = [
        json!({ "action": "load", "agent": "village", "size": 2 }),
        json!({ "action": "trip", "between": ["dam", "village"] }),
        json!({ "action": "delay", "on": "sensors", "seconds": 0.4 }),
        json!({ "action": "close", "between": ["dam", "village"] }),
    ];
    for action in actions {
        watch.act(action);
        (0..20).for_each(|_| _ = watch.act(json!({ "action": "step" })));
    }
    watch.json("POST /api/save", "");
    watch.assert_replays();
}

#[test]
fn half_a_second_of_delay_drives_mixed_unstable_and_the_run_pauses() {
    let watch = Watch::start("mixed --gain optimal", "");
    watch.act(json!({ "action": "speed", "factor": 1e4 }));
    wait_until("a long stable run", || number(&watch.run()["tick"]) > 20_000.0);
    assert_eq!(watch.run()["unstable"], false);
    watch.act(json!({ "action": "delay", "seconds": 0.5 }));
    wait_until("the pause", || watch.run()["paused"] == true);
    assert_eq!(watch.run()["unstable"], true);
}

#[test]
fn other_sites_and_bad_requests_are_refused() {
    let watch = Watch::start("--gain start", "");
    let cases = [
        ("GET /api/state", "Host: evil.example\r\n", "", 403, "Host"),
        ("POST /api/action", "Origin: http://evil.example\r\n", r#"{"action": "pause"}"#, 403, "other sites"),
        ("POST /api/save", "Origin: null\r\n", "", 403, "other sites"),
        ("POST /api/action", "", "{", 400, "JSON"),
        ("POST /api/action", "", r#"{"action": "explode"}"#, 422, "unknown variant"),
        ("POST /api/action", "", r#"{"action": "cut", "between": ["mg1", "mg3"]}"#, 400, "no link"),
        ("POST /api/action", "", r#"{"action": "restart", "agent": "mg9"}"#, 400, "unknown name"),
        ("POST /api/action", "", r#"{"action": "loss", "probability": 2}"#, 400, "from 0 to 1"),
        ("POST /api/action", "", r#"{"action": "speed", "factor": -1}"#, 400, "above 0"),
        ("GET /api/state?since=x", "", "", 400, "since"),
        ("GET /api/action", "", "", 405, "method"),
        ("GET /../Cargo.toml", "", "", 404, "no such route"),
    ];
    for (line, headers, body, status, phrase) in cases {
        let answer = watch.request(line, headers, body);
        assert!(answer.0 == status && answer.1.contains(phrase), "{line} {body}: {answer:?}");
    }
    assert_eq!((&watch.run()["paused"], &watch.run()["faults"]), (&json!(false), &json!([])));
    let locked = Watch::start("--gain start", "sesame");
    assert_eq!(
        ["", "Authorization: Bearer sesamf\r\n", "Authorization: Bearer sesame\r\n"]
            .map(|headers| locked.request("GET /metrics", headers, "").0),
        [401, 401, 200]
    );
    let loosely = "Host: LocalHost:1\r\nOrigin: http://localhost:1\r\nAuthorization: bEARER  sesame\r\n";
    assert_eq!([&watch, &locked].map(|watch| watch.request("GET /metrics", loosely, "").0), [200; 2]);
    let refusal = http(locked.port, "GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    assert!(refusal.to_lowercase().contains("www-authenticate: bearer"), "{refusal}");
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "is one of .ci/slow-tests"]
fn memory_stays_flat_over_a_million_ticks_with_a_client_that_has_stopped_reading() {
    let watch = Watch::start("--gain start", "");
    watch.act(json!({ "action": "speed", "factor": 1e6 }));
    let resident_at = |tick: f64| {
        wait_until("more ticks", || {
            std::thread::sleep(std::time::Duration::from_millis(100));
            number(&watch.run()["tick"]) > tick
        });
        let pages = std::fs::read_to_string(format!("/proc/{}/statm", watch.process.id())).unwrap();
        4096.0 * pages.split(' ').nth(1).unwrap().parse::<f64>().unwrap()
    };
    let mut stuck = std::net::TcpStream::connect(("127.0.0.1", watch.port)).unwrap();
    resident_at(1e3);
    stuck.write_all("GET /api/state HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(200).as_bytes()).unwrap();
    let (early, late) = (resident_at(2e5), resident_at(1.2e6));
    assert!(late < early + 4e6, "{early} bytes became {late}");
}

/// Headless Chromium, driven over its debugging pipe.
struct Browser {
    child: Child,
    answers: BufReader<ChildStdout>,
    session: Value,
}

impl Browser {
    fn open(url: &str, sandbox: &Sandbox) -> Self {
        let script = "exec chromium --headless --no-sandbox --disable-gpu --disable-background-networking --window-size=1400,1000 \
                      --user-data-dir=profile --remote-debugging-pipe 3<&0 4>&1 >/dev/null 2>&1";
        let mut child = Command::new("sh")
            .args(["-c", script])
            .current_dir(sandbox.path(""))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut browser = Self { answers: BufReader::new(child.stdout.take().unwrap()), child, session: Value::Null };
        let target = browser.call("Target.createTarget", json!({ "url": url }))["targetId"].clone();
        browser.session =
            browser.call("Target.attachToTarget", json!({ "targetId": target, "flatten": true }))["sessionId"].clone();
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        let mut request = json!({ "id": 1, "method": method, "params": params, "sessionId": self.session });
        request.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        write!(self.child.stdin.as_mut().unwrap(), "{request}\0").unwrap();
        let mut messages =
            (&mut self.answers).split(0).map(|bytes| serde_json::from_slice::<Value>(&bytes.unwrap()).unwrap());
        messages.find(|message| message["id"] == 1).expect("Chromium has ended")["result"].clone()
    }

    fn evaluate(&mut self, expression: &str) -> Value {
        self.call("Runtime.evaluate", json!({ "expression": expression, "returnByValue": true }))["result"]["value"]
            .clone()
    }

    fn wait_for(&mut self, condition: &str) {
        wait_until(condition, || self.evaluate(condition) == true);
    }

    /// With the mouse, on the point that `expression` gives.
    fn click(&mut self, expression: &str) {
        let point = self.evaluate(&format!("(point => [point.x, point.y])({expression})"));
        for kind in ["mousePressed", "mouseReleased"] {
            self.call(
                "Input.dispatchMouseEvent",
                json!({ "type": kind, "x": point[0], "y": point[1], "button": "left", "clickCount": 1 }),
            );
        }
    }

    /// With the keyboard.
    fn press(&mut self, element: &str) {
        self.evaluate(&format!("{element}.focus()"));
        self.call(
            "Input.dispatchKeyEvent",
            json!({ "type": "keyDown", "key": "Enter", "text": "\r", "windowsVirtualKeyCode": 13 }),
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium exits when its pipe closes.
        drop(self.child.stdin.take());
        self.child.wait().ok();
    }
}

#[test]
#[ignore = "needs chromium"]
fn in_a_browser_a_link_is_cut_and_mended_and_the_saved_run_replays() {
    let watch = Watch::start("six", "");
    let mut browser = Browser::open(&format!("http://127.0.0.1:{}/", watch.port), &watch.sandbox);
    let (link, by_id) =
        ("document.querySelectorAll('.link')[1]", |id: &str| format!("document.getElementById('{id}')"));
    browser.wait_for(&format!("{link}?.textContent.includes('sent') && !{}.hidden", by_id("learning-figure")));
    browser.click(&format!("(arc => arc.getPointAtLength(arc.getTotalLength() / 2).matrixTransform(arc.getScreenCTM()))({link}.querySelector('path'))"));
    browser.wait_for(&format!("/✕ [2-9]\\d of/.test({link}.textContent)"));
    browser.press(link);
    browser.wait_for(&format!("{}.textContent.includes('No fault')", by_id("status")));
    browser.press(&by_id("pause"));
    browser.wait_for(&format!("{}.textContent.includes('Paused')", by_id("status")));
    browser.press(&by_id("save"));
    browser.wait_for(&format!("{}.textContent.includes('tieline simulate')", by_id("message")));
    assert!(watch.sandbox.read("saved/network.toml").contains("until"));
    watch.assert_replays();
}
