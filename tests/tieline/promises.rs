//! Whatever gain gets a green banner holds in a long simulation, at the cost that was promised.

use rand::{RngExt, SeedableRng};

use crate::support::*;
use crate::verdicts::verdict;

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// Returns a network's text, and whether it has limits.
fn draw_network(random: &mut Random) -> (String, bool) {
    let (size, has_limits) = (random.random_range(2..=3), random.random_bool(0.5));
    let [period, every] = [[1, 3, 5, 10], [1, 1, 4, 10]].map(|ticks| ticks[random.random_range(0..4)]);
    let mut text = format!("control_period = {}\ncommunication.every = {every}\n", f64::from(period) / 10.0);
    for grid in 0..size {
        let mut draw = |low: f64, high: f64| (1e3 * random.random_range(low..high)).round() / 1e3;
        let limits = match has_limits {
            true => format!(", range = [-{0}, {0}], rate_limit = {1}", draw(0.1, 1.5), draw(0.05, 2.0)),
            false => String::new(),
        };
        text += &format!(
            "[[microgrid]]\nname = 'm{grid}'\narea_gain = {}\narea_time = {}\nload_std = 0.2\nload_time = {}\n\
             state_weights = [20, 0, 1, 0.3]\ncontrol_weight = {}\n\
             unit = [{{ kind = 'thermal', droop = {}, governor_time = 0.15, turbine_time = {}{limits} }}]\n",
            draw(0.5, 1.5),
            draw(2.0, 5.0),
            draw(0.1, 3.0),
            draw(0.1, 3.0),
            draw(0.3, 1.0),
            draw(0.3, 0.8),
        );
        if grid > 0 {
            text += &format!(
                "[[line]]\nbetween = ['m{}', 'm{grid}']\ncoefficient = {}\ndamping = 0.5\n",
                grid - 1,
                draw(1.0, 4.0)
            );
        }
    }
    for fault in [
        "kind = 'delay'\nseconds = 0.6",
        "kind = 'delay'\non = 'actuators'\nseconds = 0.3",
        "kind = 'cut'\nbetween = ['m0', 'm1']",
    ] {
        if random.random_bool(0.4) {
            text += &format!("[[fault]]\n{fault}\nduring = '{}'\n", ["both", "test"][random.random_range(0..2)]);
        }
    }
    (text, has_limits)
}

#[test]
fn a_green_gain_holds_at_the_cost_that_was_promised() {
    let (sandbox, mut random) = (Sandbox::new(), Random::seed_from_u64(2026));
    // The greens without limits and with them, and all other banners.
    let mut counts = [0; 3];
    for _ in 0..14 {
        let (network, has_limits) = draw_network(&mut random);
        sandbox.write("n.toml", &network);
        let pi = format!("pi:{:.2},{:.2}", random.random_range(0.0..1.0), random.random_range(0.1..0.8));
        for (job, gain) in [("solve".to_string(), "out"), (format!("analyze --gain {pi}"), &pi)] {
            let promised = sandbox.json(&format!("{job} n.toml --out out"));
            if verdict(&sandbox).1 != "green" {
                counts[2] += 1;
                continue;
            }
            counts[usize::from(has_limits)] += 1;
            let test = "--load noise --seconds 1500 --warmup 300 --rollouts 16 --seed 5";
            let measured = sandbox.json(&format!("simulate n.toml --gain {gain} {test} --out long"));
            let (cost, error) = (number(&measured["cost"]), number(&measured["cost_error"]));
            assert!(
                measured["stable"] == true && promised["stable"] == true && error < 0.05 * cost,
                "{job}\n{network}"
            );
            // Limits and the faults of the tests may add a tenth, and the trial that found that has an error of its own.
            let allowed = if has_limits || network.contains("'test'") { 0.1 * cost + 8.0 * error } else { 4.0 * error };
            assert!(cost - number(&promised["cost"]) < allowed, "{job}: {cost} for {}\n{network}", promised["cost"]);
        }
    }
    assert!(counts.iter().all(|&count| count >= 3), "{counts:?}");
}
