//! Each imported governor beside its block diagram, which a plain loop integrates with none of it multiplied out.

use std::collections::VecDeque;

use crate::grids::import;
use crate::support::*;

const INERTIA: f64 = 4.0;
/// Per unit of the machine's 200 MW.
const OUTPUT: f64 = 0.6;
const STEP: f64 = 1e-4;
const SUBSTEP: f64 = 1e-4;

/// The states of its blocks, in the order of their use. All are deviations.
#[derive(Default)]
struct Blocks {
    states: [f64; 8],
    used: usize,
    delayed: VecDeque<f64>,
}

impl Blocks {
    fn integral(&mut self, rate: impl FnOnce(f64) -> f64) -> f64 {
        let state = self.states[self.used];
        self.states[self.used] += SUBSTEP * rate(state);
        self.used += 1;
        state
    }

    fn lag(&mut self, input: f64, time: f64) -> f64 {
        self.integral(|output| (input - output) / time)
    }

    fn delay(&mut self, input: f64, time: f64) -> f64 {
        self.delayed.push_back(input);
        if self.delayed.len() > (time / SUBSTEP) as usize { self.delayed.pop_front().unwrap() } else { 0.0 }
    }

    fn lead_lag(&mut self, input: f64, lead: f64, lag: f64) -> f64 {
        let lagged = self.lag(input, lag);
        lagged + lead / lag * (input - lagged)
    }
}

/// The diagram gives the mechanical power from the speed and from the AGC signal, which moves its load reference. It
/// is run with no AGC, and with the commands of a PI controller.
fn assert_follows(records: &str, diagram: impl Fn(&mut Blocks, f64, f64) -> f64) {
    let sandbox = Sandbox::new();
    sandbox.write("c.raw", "0,100,33,0,1,50\n\n\n1\n0\n0\n0\n1,'1',60,0,0,0,1,0,100\n1,'2',60,0,0,0,1,0,100\n0\nQ");
    sandbox.write("c.dyr", format!("1 'GENCLS' 1 {INERTIA} 0 /\n1 'GENCLS' 2 {INERTIA} 0 /\n{records}"));
    import(&sandbox, &format!("c.raw c.dyr --per area --load-step bus=1,size={},at=0", 200.0 * STEP));
    for gain in ["zero", "pi:0.2,0.03"] {
        sandbox.json(&format!("simulate n.toml --gain {gain} --load steps --seconds 30 --out out"));
        let trajectory = sandbox.table("out/trajectory.csv");
        let simulated = trajectory.numbers("mean_frequency");
        let commands = trajectory.numbers(trajectory.headings.iter().find(|name| name.ends_with(".control")).unwrap());
        let peak = simulated.iter().fold(0.0, |peak, frequency| frequency.abs().max(peak));
        let (mut blocks, mut speed) = (Blocks::default(), 0.0);
        for (frequency, command) in simulated.into_iter().zip(commands) {
            assert!(
                (frequency - 50.0 * speed).abs() < 3e-3 * peak,
                "{records}, {gain}: {frequency} against {}",
                50.0 * speed
            );
            for _ in 0..1000 {
                blocks.used = 0;
                speed += SUBSTEP * (diagram(&mut blocks, speed, command / 200.0) - STEP) / (2.0 * INERTIA);
            }
        }
    }
}

/// The same for both machines.
fn twice(model: &str, figures: &str) -> String {
    format!("1 '{model}' 1 {figures} /\n1 '{model}' 2 {figures} /")
}

#[test]
fn steam_and_gas() {
    assert_follows(&twice("TGOV1", "0.05 0.5 1 0 2 7 0.4"), |blocks, speed, agc| {
        let valve = blocks.lag(agc - speed / 0.05, 0.5);
        blocks.lead_lag(valve, 2.0, 7.0) - 0.4 * speed
    });
    assert_follows(&twice("GAST", "0.04 0.4 0.1 3 1 2 1 0 0.3"), |blocks, speed, agc| {
        let valve = blocks.lag(agc - speed / 0.04, 0.4);
        blocks.lag(valve, 0.1) - 0.3 * speed
    });
    assert_follows(&twice("IEESGO", "0.2 0.1 0.15 0.3 8 0.4 22 0.7 0.43 1 0"), |blocks, speed, agc| {
        let filtered = blocks.lag(-22.0 * speed, 0.2);
        let valve = blocks.lead_lag(filtered, 0.1, 0.15);
        let high = blocks.lag(agc + valve, 0.3);
        let middle = blocks.lag(0.7 * high, 8.0);
        0.3 * high + 0.57 * middle + blocks.lag(0.43 * middle, 0.4)
    });
}

#[test]
fn steam_on_one_shaft_and_on_two() {
    let figures = "20 0.1 0.05 0.2 1 -1 1 0 0.25 0.2 0.1 6 0.15 0.05 0.5 0.1 0.3 0.9 0 0.1";
    // With no generator on the second shaft, its share is lost. The AGC signal is in MW of what remains.
    for (records, shares) in [
        (twice("IEEEG1", &format!("0 0 {figures}")), [0.2, 0.15, 0.1, 0.0]),
        (format!("1 'IEEEG1' 1 1 '2' {figures} /"), [0.3, 0.2, 0.4, 0.1]),
    ] {
        assert_follows(&records, |blocks, speed, agc| {
            let order = blocks.lead_lag(-20.0 * speed, 0.05, 0.1);
            let (mut flow, mut power) = (blocks.lag(agc / shares.iter().sum::<f64>() + order, 0.2), 0.0);
            for (time, share) in [0.25, 6.0, 0.5, 0.9].into_iter().zip(shares) {
                flow = blocks.lag(flow, time);
                power += share * flow;
            }
            power
        });
    }
}

#[test]
fn water_with_its_nonlinear_head() {
    assert_follows(&twice("HYGOV", "0.06 0.4 5 0.05 0.2 0.1 1 0 1.3 1.1 0.5 0.08"), |blocks, speed, agc| {
        let at_rest = OUTPUT / 1.1 + 0.08;
        let wanted = blocks.states[0] / 0.4 + blocks.states[1];
        let error = blocks.lag(0.06 * (agc / 1.1 - wanted) - speed, 0.05);
        blocks.integral(|_| error / (0.4 * 5.0));
        let gate = at_rest + blocks.lag(wanted, 0.2);
        let head = |flow: f64| ((at_rest + flow) / gate).powi(2);
        let flow = blocks.integral(|flow| (1.0 - head(flow)) / 1.3);
        1.1 * head(flow) * (at_rest + flow - 0.08) - 0.5 * gate * speed - OUTPUT
    });
}

#[test]
fn a_pid_governor_with_each_kind_of_droop() {
    for signal in [1, -1, -2] {
        let figures = format!(
            "{signal} 0 0.04 1 1 -1 8 2 0.5 1.5 1 0 0.3 1.5 0.2 0.4 0.1 0 3 2 0.7 1 0.2 1 -1 0 1 10 0.1 80 0 4 5 99 -99"
        );
        assert_follows(&twice("GGOV1", &figures), |blocks, speed, agc| {
            // Its own base is 80 of each machine's 100 MW.
            let [metered, summed, filtered, valve, ..] = blocks.states;
            let (direct, remembered) = (8.0 + 0.5 / 1.5, summed - filtered * 0.5 / 1.5);
            let error = match signal {
                1 => 0.04 * (agc / 0.8 - metered) - speed,
                -1 => 0.04 * (agc / 0.8 / 1.5 - valve) - speed,
                _ => (0.04 * (agc / 0.8 / 1.5 - remembered) - speed) / (1.0 + 0.04 * direct),
            };
            blocks.lag(STEP / 0.8, 1.0);
            blocks.integral(|_| 2.0 * error);
            blocks.lag(error, 1.5);
            blocks.lag(direct * error + remembered, 0.3);
            0.8 * (blocks.lead_lag(1.5 * valve, 0.1, 0.4) - 0.2 * speed)
        });
    }
}

#[test]
fn a_diesel_with_each_kind_of_droop() {
    let figures = "0.2 0.05 0.3 6 0.9 0.3 0.04 0.1 1.1 0";
    for (records, droop, is_power) in [
        (twice("DEGOV1", &format!("0 {figures} 0.03 0.5")), 0.03, false),
        (twice("DEGOV1", &format!("1 {figures} 0.03 0.5")), 0.03, true),
        (twice("DEGOV", figures), 0.05, false),
    ] {
        assert_follows(&records, |blocks, speed, agc| {
            let [metered, position, rate, _, _, throttle, ..] = blocks.states;
            let error = droop * (agc - if is_power { metered } else { throttle }) - speed;
            blocks.lag(STEP, 0.5);
            blocks.integral(|_| rate);
            blocks.integral(|_| (error - position - 0.2 * rate) / (0.2 * 0.05));
            let led = blocks.lead_lag(6.0 * (position + 0.3 * rate), 0.9, 0.3);
            let lagged = blocks.lag(led, 0.04);
            let throttle = blocks.integral(|_| lagged);
            blocks.delay(throttle, 0.1)
        });
    }
}

#[test]
fn water_with_a_dashpot() {
    assert_follows(&twice("IEEEG3", "0.3 0.05 1 -1 1 0 0.05 0.35 6 1.1 0.55 1.05 1.4 1.1"), |blocks, speed, agc| {
        let gate = blocks.states[2];
        let washed_out = gate - blocks.lag(gate, 6.0);
        let rate = blocks.lag((0.05 * (agc / 1.1 - gate) - speed - 0.35 * washed_out) / 0.3, 0.05);
        blocks.integral(|_| rate);
        1.1 * blocks.lead_lag(gate, (0.55 - 1.05 * 1.4 / 1.1) * 1.1, 0.55 * 1.1)
    });
}

#[test]
fn water_under_a_pid_controller() {
    let curve = "0.1 0.4 0.3 0.7 0.75 1";
    let pidgov = |flag| twice("PIDGOV", &format!("{flag} 0.05 0.8 1.5 0.3 0.4 0.06 0.2 0.3 {curve} 1 0 0.9 1 1 -1"));
    let wpidhy = twice("WPIDHY", &format!("0.8 -0.05 1.5 0.3 0.4 0.06 0.2 1 -1 1 0 0.9 1 0 0.3 {curve}"));
    for (records, is_power) in [(pidgov(0), true), (pidgov(1), false), (wpidhy, true)] {
        assert_follows(&records, |blocks, speed, agc| {
            let fed_back = if is_power { STEP - agc } else { blocks.states[5] - agc / 1.5 };
            let error = -speed - 0.05 * blocks.lag(fed_back, 0.8);
            let summed = blocks.integral(|_| 0.3 * error);
            let filtered = blocks.lag(1.5 * error + summed, 0.06);
            let derivative = 0.4 / 0.06 * (error - blocks.lag(error, 0.06));
            let wanted = blocks.lag(filtered + derivative, 0.06);
            let gate = blocks.lag(wanted, 0.2);
            blocks.lead_lag(1.5 * gate, -0.9, 0.45) - 0.3 * speed
        });
    }
}

#[test]
fn steam_with_a_valve_curve() {
    let figures = "0 0 20 0.1 0 0.2 1 -1 1 0 0.25 0.3 0 6 0.7 0 0 0 0 0 0 0 0 0 0 0 0 0.4 0.5 0.6 0.8 1 1 0 0 0";
    assert_follows(&twice("WSIEG1", figures), |blocks, speed, agc| {
        let order = blocks.lag(-20.0 * speed, 0.1);
        let valve = blocks.lag(agc / 1.5 + order, 0.2);
        let high = blocks.lag(1.5 * valve, 0.25);
        0.3 * high + 0.7 * blocks.lag(high, 6.0)
    });
}

fn with_cases() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy("governors", ".");
    sandbox
}

#[test]
fn a_droop_on_the_electrical_power_gives_the_agc_signal_no_zero_of_the_rotor() {
    let sandbox = with_cases();
    import(&sandbox, "two.raw diesel-power.dyr --per area --load-step bus=1,size=2,at=0");
    assert_eq!(sandbox.json("simulate n.toml --gain pi:0,1 --load steps --seconds 30 --out out")["stable"], true);
    let nadir = sandbox.table("out/trajectory.csv").numbers("mean_frequency").into_iter().fold(0.0, f64::min);
    assert_close(nadir, -0.0422, 2e-3);
    import(&sandbox, "two.raw ggov1-power.dyr --per area");
    // The numerator is (1 + 5s)(1 + 0.2s): the zero of the PI controller, and that of the power's meter.
    assert!(sandbox.read("n.toml").contains("\nnumerator = [1, 5.2, 1]\ndroop_numerator = [-1.5, 4.7, 1]"));
}

#[test]
fn merged_governors_keep_both_of_their_responses() {
    let sandbox = with_cases();
    let gas = sandbox.read("ggov1-power.dyr");
    sandbox.write("both.dyr", gas.replacen("0.2 0.05 -0.05 10 2", "1 0.05 -0.05 6 1", 1));
    let [separate, merged] = ["separate", "merged"].map(|governors| {
        import(&sandbox, &format!("two.raw both.dyr --per area --load-step bus=1,size=2,at=0 --governors {governors}"));
        assert_eq!(sandbox.read("n.toml").contains("governors merged"), governors == "merged");
        sandbox.json("simulate n.toml --gain pi:0.3,0.2 --load steps --seconds 60")
    });
    assert_figures(&merged, &separate, &["cost", "itae"], 0.02);
}

#[test]
fn what_is_blocked_idle_unstable_or_left_out_is_named() {
    let sandbox = with_cases();
    sandbox.warns("import two.raw ggov1-kimw.dyr --per area", "Kimw is left out for every generator");
    let blocked =
        sandbox.warns("import two.raw wsieg1-blocked.dyr --per area", "no governor is given to every generator");
    assert!(!blocked.contains("droop_pu"));
    sandbox.write("down.dyr", sandbox.read("wsieg1-blocked.dyr").replace("-0.1 0 0", "-0.1 1 0"));
    assert!(sandbox.warns("import two.raw down.dyr --per area", "give no less power").contains("droop_pu"));
    for phrase in ["governor of the generator at bus 2 is unstable by itself", "in WPIDHY"] {
        sandbox.warns("import pair.raw wpidhy-runaway.dyr --per area", phrase);
    }
    let network = sandbox.warns("import two.raw ieeeg1-lp.dyr --per area --load-step bus=1,size=2", "second shaft");
    sandbox.write("n.toml", network).json("simulate n.toml --gain zero --load steps --seconds 200 --out out");
    // ANDES's equations give this value.
    assert_close(*sandbox.table("out/trajectory.csv").numbers("mean_frequency").last().unwrap(), -0.05, 1e-3);
}
