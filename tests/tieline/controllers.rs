//! Controllers with states of their own: PID, DAPI, sampled integrators, anti-windup, and those of a gain file.

use nalgebra::{DMatrix, DVector, dvector};
use serde_json::{Value, json};
use tieline::{Controller, Network, Options, View};

use crate::support::*;

const DAPI: &str = "inverters --gain dapi:1.5,1";
/// The meters' ∫ACE wanders under a controller that does not use it, so a steady cost must not weigh it.
const STEADY: &str = "--set microgrid.*.state_weights=[400,1,1,0]";

fn studies() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("studies", ".");
    sandbox
}

#[test]
fn the_published_studies_give_their_figures() {
    let sandbox = studies();
    let area =
        |flags: &str| sandbox.json(&format!("simulate pid.toml --load steps {flags}"))["frequency"]["area"].clone();
    let pid = format!("--gain pid:0.285983,0.686360,0.035172 --set controller.derivative_filter={}", 1.0 / 24.0);
    assert_close(number(&area(&pid)["nadir"]), -19.70e-3, 0.01);
    let pi = "--gain pi:0.294341,0.485774";
    assert_close(number(&area(pi)["nadir"]), -21.70e-3, 0.01);
    let margins = &sandbox.json(&format!("analyze pid.toml {pi} --max-delay 0"))["margins"]["inputs"]["area.control"];
    assert_figures(
        margins,
        &json!({ "gain_margin_db": 11.28, "phase_margin_degrees": 65.0 }),
        &["gain_margin_db", "phase_margin_degrees"],
        0.01,
    );
    let steps = "load_step=[{microgrid='area',at=5,size=0.03},{microgrid='area',at=20,size=-0.03}]";
    let limited = format!("{pi} --set microgrid.area.control_limit=0.015 --seconds 40 --set {steps}");
    assert_close(number(&area(&limited)["overshoot"]), 56.80e-3, 0.01);
    assert_close(number(&area(&format!("{limited} --set controller.anti_windup=0.5"))["overshoot"]), 42.95e-3, 0.01);

    let own =
        ["thermal", "hydro", "gas"].map(|unit| format!("--set microgrid.*.unit.{unit}.control_weight=1")).join(" ");
    let each = "pid:thermal=10,10,1.868/hydro=0.01,0.0144,0.01/gas=10,10,0.0621";
    let found = sandbox.json(&format!("simulate multi-source.toml --load steps --seconds 40 --gain {each} {own}"));
    assert_close(number(&found["itae"]), 0.0333, 0.01);

    for (ki, is_stable) in [(0.497, true), (0.503, false)] {
        for job in ["analyze --no-margins", "simulate --load steps"] {
            let found =
                sandbox.json(&format!("{job} sampled-agc.toml --gain pi:0,{ki} --set controller.integrator=sampled"));
            assert_eq!(found["stable"], is_stable, "{job} {ki}");
        }
    }
    for (gain, seconds) in [("0,0.05", 30.815), ("0.2,0.05", 34.152)] {
        let found = sandbox.json(&format!("analyze long-margin.toml --gain pi:{gain}"));
        assert_close(number(&found["margins"]["actuators"]["delay"]["unstable"]), seconds, 0.01);
    }
}

/// Each tick's frequencies and commands on `inverters`. `hears` says whether the messages on a line are fresh in a tick.
fn plain_dapi(late: usize, hears: impl Fn(usize, usize) -> bool) -> Vec<[DVector<f64>; 2]> {
    let (droop, lag) = (dvector![0.25, 0.5, 0.5, 0.125], [0.1, 0.1, 0.2, 0.3]);
    // On each Δf, each export, and each u − load.
    let mut rates = DMatrix::zeros(12, 12);
    for own in 0..4 {
        (rates[(own, own)], rates[(own, 4 + own)], rates[(own, 8 + own)]) =
            (-1.0 / lag[own], -droop[own] / lag[own], droop[own] / lag[own]);
    }
    for (line, coefficient) in [40.0, 25.0, 60.0].into_iter().enumerate() {
        for (near, far) in [(line, line + 1), (line + 1, line)] {
            rates[(4 + near, near)] += coefficient;
            rates[(4 + near, far)] -= coefficient;
        }
    }
    let (step, mut x, mut sent) = ((rates * 0.01).exp(), DVector::zeros(12), vec![DVector::zeros(4)]);
    let tick = |tick: usize| {
        let (own, heard, frequency) = (&sent[tick], &sent[tick.saturating_sub(late)], x.rows(0, 4).into_owned());
        let mut error = frequency.clone();
        for line in (0..3).filter(|&line| tick >= late && hears(line, tick)) {
            error[line] += own[line] - heard[line + 1];
            error[line + 1] += own[line + 1] - heard[line];
        }
        let (command, load) = (
            own.component_div(&droop),
            dvector![0.0, 0.8 * f64::from(tick >= 100), 1.2 * f64::from(tick >= 2000), 0.0],
        );
        sent.push(own - error * (0.01 / 1.5));
        x.rows_mut(8, 4).copy_from(&(&command - load));
        x = &step * &x;
        [frequency, command]
    };
    (0..6000).map(tick).collect()
}

#[test]
fn dapi_follows_a_plain_loop_and_shares_the_load_unless_its_links_part() {
    let (shared, apart) = ([0.5, 0.25, 0.25, 1.0], [0.47697, 0.23848, 0.25691, 1.02764]);
    for (flags, expected, ends) in [
        ("", plain_dapi(0, |_, _| true), shared),
        ("--fault delay,seconds=0.5", plain_dapi(50, |_, _| true), shared),
        ("--fault cut,between=b:c,from=10", plain_dapi(0, |line, tick| line != 1 || tick < 1000), apart),
    ] {
        let sandbox = Sandbox::new();
        let found =
            sandbox.json(&format!("simulate {DAPI} --load steps --seconds 60 --rollouts 11 {flags} --out course"));
        let course = sandbox.table("course/trajectory.csv");
        for (agent, name) in ["a", "b", "c", "d"].into_iter().enumerate() {
            let columns = ["frequency", "control"].map(|signal| course.numbers(&format!("{name}.{signal}")));
            for (which, column) in columns.iter().enumerate() {
                assert!(
                    column.iter().zip(&expected).all(|(value, row)| (value - row[which][agent]).abs() < 1e-10),
                    "{flags} {name}"
                );
            }
            assert!((columns[1][5999] - ends[agent]).abs() < 1e-5, "{flags} {name}: {}", columns[1][5999]);
        }
        assert!((number(&found["sharing_error"]) - (1.0 - ends[1] / 0.25)).abs() < 1e-4);
        assert_eq!(found["stable"], ends == shared);
    }
}

#[test]
fn what_an_agent_sends_is_counted_and_can_be_falsified() {
    let sandbox = Sandbox::new();
    let state = |gain: &str| sandbox.json(&format!("simulate inverters --gain {gain}"))["messages"]["state"].clone();
    let (plain, dapi) = (state("start"), state("dapi:1.5,1"));
    assert_eq!(number(&dapi["bytes"]) - number(&plain["bytes"]), 8.0 * number(&plain["sent"]));
    assert_eq!(state("pid:0,0.1,0.01"), plain);
    // At rest the sum of all updates is zero: 4 Δf = coupling × the offset on each of the link's two directions.
    let attack = "--load steps --seconds 90 --fault offset,between=a:b,signal=omega,size=0.01";
    sandbox.json(&format!("simulate {DAPI} {attack} --out attacked"));
    assert_close(sandbox.table("attacked/trajectory.csv").numbers("d.frequency")[8999], 0.005, 1e-6);
    sandbox.warns(&format!("simulate inverters --gain start {attack}"), "sends no such value");
}

/// With its droop.
struct OwnDapi(f64);

impl Controller for OwnDapi {
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]) {
        let omega = view.own[4];
        let apart: f64 = view.neighbours.iter().flatten().map(|heard| omega - heard[4]).sum();
        inputs.copy_from_slice(&[omega / self.0, omega - 0.01 / 1.5 * (view.own[0] + apart)]);
    }
}

#[test]
fn a_controller_in_rust_can_send_values_of_its_own() {
    let network = Network::load("inverters").unwrap().with_setting("controller.sends=1").unwrap();
    let network = network.with_fault("loss,probability=0.3").unwrap();
    let own = network.simulate_with(|agent| OwnDapi([0.25, 0.5, 0.5, 0.125][agent]), &Options::default()).unwrap();
    assert_close(
        own.cost,
        number(&Sandbox::new().json(&format!("simulate {DAPI} --fault loss,probability=0.3"))["cost"]),
        1e-12,
    );
}

#[test]
fn a_crash_wipes_an_agents_states() {
    let sandbox = Sandbox::new();
    sandbox.json(&format!(
        "simulate {DAPI} --load steps --seconds 60 --fault crash,agent=d,from=10,until=11 --out course"
    ));
    let command = sandbox.table("course/trajectory.csv").numbers("d.control");
    assert!(command[999] > 0.3 && command[1000..=1100].iter().all(|&value| value == 0.0) && command[1101] > 0.0);
    assert_close(command[5999], 1.0, 1e-5);
}

#[test]
fn the_exact_cost_is_that_of_the_agents_under_each_kind_of_fault() {
    let sandbox = Sandbox::new();
    let dapi = format!("inverters --gain dapi:0.3,3 --set dt=0.05 {STEADY}");
    let pid = "two-area --gain pid:0.4,0.6,0.2 --set dt=0.05";
    let sampled = format!(
        "two-area --gain best --set dt=0.2 --set controller.integrator=sampled --set microgrid.*.control_weight=5 {STEADY}"
    );
    sandbox.json("solve two-area --set dt=0.2 --set microgrid.*.control_weight=5 --no-margins --out best");
    for job in [
        format!("{dapi} --fault loss,probability=0.6"),
        format!(
            "{dapi} --fault delay,seconds=0.3 --fault delay,on=sensors,agent=b,seconds=0.1 --fault delay,on=actuators,agent=d,seconds=0.15"
        ),
        format!(
            "{dapi} --fault loss,probability=0.5 --fault loss,on=sensors,probability=0.5 --fault delay,on=actuators,seconds=0.1"
        ),
        format!(
            "{} --set control_period=0.1 --fault delay,seconds=0.2 --fault loss,on=actuators,probability=0.3",
            dapi.replace("0.3,3", "0.6,1")
        ),
        format!("{pid} --set control_period=0.15"),
        format!("{pid} --fault delay,on=sensors,seconds=0.1"),
        format!("{sampled} --fault loss,probability=0.3"),
    ] {
        let exact = sandbox.json(&format!("analyze {job} --no-margins"));
        let measured = sandbox.json(&format!("simulate {job} --load noise --seconds 400 --warmup 50 --rollouts 64"));
        assert_sampled(&measured, &exact);
    }
}

#[test]
fn the_margins_of_a_controller_with_states_are_where_it_turns_unstable() {
    let sandbox = Sandbox::new();
    for job in [
        "inverters --gain dapi:0.3,3 --set dt=0.05",
        "two-area --gain pid:0.4,0.6,0.2 --set dt=0.05 --set control_period=0.1",
    ] {
        let margins = &sandbox.json(&format!("analyze {job}"))["margins"];
        let (seconds, step) =
            (number(&margins["actuators"]["delay"]["unstable"]), if job.contains("period") { 0.1 } else { 0.05 });
        for (seconds, is_stable) in [(seconds - step, true), (seconds, false)] {
            assert_eq!(
                sandbox.json(&format!("analyze {job} --no-margins --fault delay,on=sensors,seconds={seconds}"))["stable"],
                is_stable
            );
        }
    }
    // A PID controller with no derivative is a PI controller.
    let [pid, pi] = ["pid:0.4,0.6,0", "pi:0.4,0.6"]
        .map(|gain| sandbox.json(&format!("analyze two-area --set dt=0.1 --gain {gain}")));
    assert_figures(&pid, &pi, &["cost", "risk", "spectral_radius"], 1e-9);
    assert_figures(
        &pid["margins"]["inputs"]["one.control"],
        &pi["margins"]["inputs"]["one.control"],
        &["gain_margin_db", "phase_margin_degrees"],
        1e-5,
    );
}

#[test]
fn a_gain_file_holds_any_linear_controller() {
    let sandbox = Sandbox::new();
    // Each agent sums its frequency and sends the sum. Agent one also uses what two has sent.
    let agent = |name: &str| json!({ "sent": 1, "integrator": 1, "a": [[1]], "b": { name: [[0.01, 0, 0, 0, 0]] }, "c": [[-0.1]] });
    let mut states = json!({ "one": agent("one"), "two": agent("two") });
    states["one"]["d"] = json!({ "two": [[0, 0, 0, 0, -0.05]] });
    let write = |states: &Value| sandbox.write("own.json", json!({ "gain": {}, "states": states }).to_string());
    write(&states).json("simulate two-area --gain own.json --load steps --out course");
    let course = sandbox.table("course/trajectory.csv");
    let sum = |name: &str| 0.01 * course.numbers(name)[..1999].iter().sum::<f64>();
    assert_close(course.numbers("one.control")[1999], -0.1 * sum("one.frequency") - 0.05 * sum("two.frequency"), 1e-12);
    sandbox.refuses("simulate two-area --gain own.json --set communication.links=none", &["has no link from it"]);
    states["two"]["c"] = json!([[1, 2]]);
    write(&states).refuses("check two-area --gain own.json", &["1 row(s), each a list of 1 number(s)"]);
}

#[test]
fn a_stored_gain_with_states_still_opens() {
    let sandbox = Sandbox::new();
    sandbox.write("stored.json", include_str!("../samples/gain-with-states-format-1.json"));
    let stored = sandbox.json("simulate inverters --gain stored.json");
    assert_figures(&stored, &sandbox.json("simulate inverters --gain dapi:2,0.5"), &["cost", "itae"], 1e-12);
}

#[test]
fn each_kind_is_tuned_and_its_gain_file_serves_the_other_jobs() {
    let (sandbox, areas) = (Sandbox::new(), "two-area --set dt=0.1");
    let pi = sandbox.json(&format!("tune {areas} --objective itae --shared --no-margins"));
    let pid = sandbox.json(&format!("tune {areas} --objective itae --shared --no-margins --controller pid --out pid"));
    assert!(
        number(&pid["itae"]) < 0.5 * number(&pi["itae"])
            && number(&pid["pid"]["one"]["kd"]) > 0.0
            && pid["pi"].is_null()
    );
    assert_eq!(sandbox.json(&format!("simulate {areas} --gain pid --load steps"))["itae"], pid["itae"]);

    let feeder = "inverters --set dt=0.1";
    let tuned = sandbox.json(&format!("tune {feeder} --controller dapi --out dapi"));
    assert!(tuned["objective"] == "itae" && number(&tuned["sharing_error"]) < 0.01);
    sandbox.json(&format!("analyze {feeder} --no-margins --gain dapi --out analysed"));
    assert!(sandbox.read("analysed/report.html").contains("leaves out the meter"));
    let cases = sandbox.json(&format!("contingency {feeder} --gain dapi --rollouts 2"));
    assert!(number(&cases["unstable"]) >= 3.0, "{cases}");
    let sweep = |gain: &str| {
        sandbox.json(&format!("sweep {feeder} --gain {gain} --vary communication.every=1,3 --rollouts 2 --seeds 1"))
    };
    let named = format!("dapi:{},{}", tuned["dapi"]["a"]["time"], tuned["dapi"]["a"]["coupling"]);
    assert_eq!(sweep("dapi"), sweep(&named));
    let run = sandbox.json(&format!("run {areas} --baseline pid --budget 1500 --no-margins"));
    assert!(
        run["pi"]["controller"] == "pid"
            && number(&run["pi"]["cost"]) <= number(&sandbox.json(&format!("tune {areas}"))["cost"])
    );
}

#[test]
fn what_makes_no_controller_is_refused() {
    let sandbox = Sandbox::new();
    for (arguments, phrase) in [
        ("simulate --gain pid:1,2", "three gains"),
        ("simulate --gain pid:mg9=1,2,3", "no microgrid or unit `mg9`"),
        ("simulate valley --gain pid:hydro=1,2,3", "no input of its own"),
        ("simulate --gain dapi:0,1", "a time above zero"),
        ("simulate platoon --gain dapi:1,1", "needs microgrids"),
        ("tune platoon --controller pid", "needs microgrids"),
        ("learn --start pid:0,0.1,0", "states of its own"),
        ("export --gain dapi:1,1", "states of its own"),
        ("check --set controller.integrator=summed", "sampled"),
        (
            "analyze --gain pid:0,0.1,0 --set control_period=1 --fault loss,on=sensors,probability=0.3",
            "out of step with the rest of the loop",
        ),
    ] {
        sandbox.refuses(arguments, &[phrase]);
    }
    sandbox.warns("check --set controller.anti_windup=1", "has no effect");
}

/// Two standard microgrids as a general plant with no integral. Each area's states are ΔP_tie, ΔP_G, and Δf in mHz.
fn two_areas_as_a_plant() -> String {
    let (mut a, mut b, mut g) = ([[0.0; 6]; 6], [[0.0; 2]; 6], [[0.0; 2]; 6]);
    let (swing, turbine) = (1e3 * 0.06 / 24.0, 1.0 / 0.3);
    for area in 0..2 {
        let [tie, power, frequency] = [0, 1, 2].map(|state| 3 * area + state);
        (a[tie][frequency], a[tie][(frequency + 3) % 6]) = (1.09, -1.09);
        (a[power][power], a[power][frequency], b[power][area]) = (-turbine, -turbine / 1.2, turbine);
        (a[frequency][frequency], a[frequency][power], a[frequency][tie]) = (-1.0 / 24.0, swing, -swing);
        g[frequency][area] = -swing;
    }
    let q: [[u8; 6]; 6] = std::array::from_fn(|row| std::array::from_fn(|column| u8::from(row == column)));
    format!(
        "agent = [{{ name = 'mg1', states = [1, 2, 3], inputs = [1] }}, {{ name = 'mg2', states = [6, 4, 5], inputs = [2] }}]
         load_step = [{{ channel = 1, at = 1, size = 40 }}]
         [plant]\ntime = 'continuous'\na = {a:?}\nb = {b:?}\nnoise_input = {g:?}\nq = {q:?}\nr = [[1, 0], [0, 1]]
         frequencies = [3, 6]\nfrequency_scale = 1e-3\n"
    )
}

#[test]
fn a_plant_that_names_its_signals_runs_pi_as_microgrids_with_a_sampled_integrator_do() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", two_areas_as_a_plant() + "tie_flows = [1, 4]\nbias = 850");
    let step = "load_step = [{ microgrid = 'mg1', at = 1, size = 40 }]\n[controller]\nintegrator = 'sampled'";
    sandbox.write("grids.toml", network(2, &[(1, 2)], step));
    let windup = "--set controller.anti_windup=2 --set WHERE.control_limit=42";
    for flags in ["pi:0.3,0.2", "pid:0.3,0.2,0.1", "pi:0.1,0.1 --set control_period=1", &format!("pi:0.1,0.5 {windup}")]
    {
        let run = |network: &str, place: &str| {
            let flags = flags.replace("WHERE", place);
            let summary =
                sandbox.json(&format!("simulate {network} --load steps --seconds 60 --out out --gain {flags}"));
            let trajectory = sandbox.table("out/trajectory.csv");
            std::fs::remove_dir_all(sandbox.path("out")).unwrap();
            (summary, trajectory)
        };
        let (own, plant) = run("plant.toml", "plant");
        let (expected, grids) = run("grids.toml --set microgrid.*.bias=850", "microgrid.*");
        for (column, heading) in [("mg1.u1", "mg1.control"), ("mg2.u2", "mg2.control"), ("mg1.x1", "mg1.tie_flow")] {
            let pairs = plant.numbers(column).into_iter().zip(grids.numbers(heading));
            let error = pairs.map(|(own, expected)| (own - expected).abs()).fold(0.0, f64::max);
            assert!(error < 1e-7, "{flags}: {column} is off by {error}");
        }
        assert_close(*plant.numbers("mg1.u1").last().unwrap(), 40.0, 0.05);
        assert_figures(&own["frequency"]["mg2"], &expected["frequency"]["mg2"], &["peak_tie_flow", "rms"], 1e-8);
    }
    assert_eq!(sandbox.json("analyze plant.toml --gain pi:0.3,0.2")["stable"], true);
    assert_eq!(sandbox.json("analyze plant.toml --gain pi:0.3,-0.2")["stable"], false);
}

#[test]
fn a_plant_is_told_what_its_area_control_error_lacks() {
    let sandbox = Sandbox::new();
    sandbox.refuses("simulate platoon --gain pi:0,1", &["`frequencies`, `tie_flows` and `bias`"]);
    let full = "tie_flows = [1, 4]\nbias = 850";
    let masked = format!("{full}\nmask = [[0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]");
    for (keys, flags, phrase) in [
        ("", "pi:0,1", "its `tie_flows` and `bias`"),
        ("tie_flows = [1, 4]", "pid:0,1,0", "its `bias`"),
        ("bias = 850", "start", "`bias` needs `tie_flows`"),
        ("tie_flows = [1, 2]", "start", "`mg1` has several tie flows"),
        ("tie_flows = [3]", "start", "`x3` is listed twice"),
        ("tie_flows = [1, 4]\nbias = [1, 2, 3]", "start", "a list of 2 numbers"),
        (full, "start --set plant.frequencies=[3]", "`mg2` has a tie flow but no frequency"),
        (full, "start --set plant.frequencies=[2,3,6]", "`mg1` has several frequencies"),
        (full, "start --set controller.integrator=meter", "unknown key `integrator`"),
        (full, "pi", "as in pi:0.2,0.4"),
        (&masked, "pi:0,1", "needs a gain on `mg1.x1`"),
    ] {
        sandbox.write("plant.toml", two_areas_as_a_plant() + keys);
        sandbox.refuses(&format!("simulate plant.toml --gain {flags}"), &[phrase]);
    }
}

#[test]
fn tuned_dapi_restores_the_frequency_and_shares_the_load_on_an_ordinary_network() {
    let sandbox = crate::verdicts::with_cases();
    for steps in ["", "--set load_step=[]"] {
        sandbox.json(&format!("tune pair.toml --controller dapi {steps} --out out"));
        assert_eq!(crate::verdicts::verdict(&sandbox).1, "green");
        let run = sandbox.json("simulate pair.toml --gain out --load steps --seconds 300");
        assert!(
            number(&run["sharing_error"]) < 0.02 && number(&run["frequency"]["m2"]["settling_time"]) < 120.0,
            "{run}"
        );
    }
}
