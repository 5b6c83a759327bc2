//! A controller in Rust, within the program's jobs.

use std::ops::ControlFlow;

use serde_json::Value;
use tieline::{Controller, Job, JobEvent, View};

use crate::support::*;

/// The start gain of a standard microgrid, which sends in every `period`th tick and counts its messages.
struct Integral {
    period: u32,
    sent: f64,
}

impl Controller for Integral {
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]) {
        inputs[0] = -0.2 * view.own[3];
    }

    fn should_send(&mut self, view: &View<'_>) -> bool {
        let is_due = view.tick.is_multiple_of(self.period);
        self.sent += f64::from(is_due);
        is_due
    }

    fn log(&self, record: &mut dyn FnMut(&str, f64)) {
        record("sent", self.sent);
    }
}

fn job(sandbox: &Sandbox, arguments: &str) -> Job {
    Job::new(arguments.split(' ').map(String::from).chain([format!("--out={}", sandbox.path("own").display())]))
}

fn with_integral(sandbox: &Sandbox, arguments: &str, period: u32) -> Value {
    let job = job(sandbox, arguments).with_controller("mine", move |_| Integral { period, sent: 0.0 });
    serde_json::from_str(&job.run(|_| ControlFlow::Continue(())).unwrap().text).unwrap()
}

#[test]
fn it_stands_in_each_table_as_the_same_gain_does() {
    let (sandbox, test) = (Sandbox::new(), "two-area --seconds 2 --rollouts 3");
    let assessed =
        with_integral(&sandbox, &format!("assess {test} --gain pi:0,0.2 --event any-line --tolerate any-cut"), 1);
    let results = &assessed["tests"][1]["results"];
    assert_figures(&results[1], &results[0], &["cost", "risk"], 1e-12);
    assert!(
        results[1]["controller"] == "mine"
            && results[1]["stable_without_limits"].is_null()
            && results[1]["command"].is_null()
    );
    for (job, pointer) in [("contingency", "/cost"), ("sweep --vary line.1.damping=0,1 --seeds 2", "/points/1/cost")] {
        let summaries = [
            with_integral(&sandbox, &format!("{job} {test}"), 1),
            sandbox.json(&format!("{job} {test} --gain pi:0,0.2")),
        ];
        let [own, built_in] = summaries.map(|summary| number(summary.pointer(pointer).unwrap()));
        assert_close(own, built_in, 1e-12);
    }
    let both = job(&sandbox, "sweep --gain start").with_controller("mine", |_| Integral { period: 1, sent: 0.0 });
    assert!(both.run(|_| ControlFlow::Continue(())).unwrap_err().to_string().contains("takes no --gain"));
}

#[test]
fn it_decides_when_it_sends_and_logs_its_own_signals_and_runs_without_the_faults_too() {
    let (sandbox, test) = (Sandbox::new(), "simulate two-area --seconds 1 --rollouts 130 --fault loss,probability=0.3");
    let (own, periodic) = (
        with_integral(&sandbox, test, 25),
        sandbox.json(&format!("{test} --gain pi:0,0.2 --set communication.every=25")),
    );
    assert_eq!(own["messages"]["state"], periodic["messages"]["state"]);
    assert_eq!(sandbox.table("own/sends.csv").numbers("time"), [0.0, 0.0, 0.25, 0.25, 0.5, 0.5, 0.75, 0.75]);
    let logged = sandbox.table("own/logged.csv");
    assert_eq!((logged.headings.len(), &logged.numbers(&logged.headings[2])[24..26]), (3, &[1.0, 2.0][..]));
    assert!(sandbox.read("own/frequency.csv").contains("without them"));

    let on_change =
        sandbox.json("simulate two-area --gain start --seconds 5 --set communication.on_change=0.3 --out out");
    assert_eq!(on_change["messages"]["state"]["sent"], sandbox.table("out/sends.csv").rows.len());
}

#[test]
fn a_steered_simulation_keeps_its_one_run_and_a_steered_table_warns_of_a_memory() {
    let (sandbox, mut ticks, mut warnings) = (Sandbox::new(), 0.0, String::new());
    for (arguments, expected) in
        [("simulate two-area --seconds 1 --fault cut", 100.0), ("contingency two-area --seconds 1 --rollouts 1", 700.0)]
    {
        let steer = |event: JobEvent| {
            match event {
                JobEvent::Tick { inputs, .. } => (ticks, *inputs) = (ticks + 1.0, vec![1e-5 * ticks; 2]),
                JobEvent::Warning(text) => warnings += text,
                _ => {}
            }
            ControlFlow::Continue(())
        };
        job(&sandbox, arguments).steered().run(steer).unwrap();
        assert_eq!(ticks, expected);
    }
    assert!(warnings.contains("gave other results when its first test was run again"));
}
