//! Large networks.

use nalgebra::{DMatrix, DVector};

use crate::learning::{assert_at_most, learn_and_judge};
use crate::support::*;

fn generated(arguments: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("n.toml", sandbox.run(&format!("generate {arguments}")).stdout);
    sandbox
}

#[test]
fn each_shape_is_one_island_with_its_number_of_lines() {
    for (shape, lines) in [("chain", 19), ("ring", 20), ("star", 19), ("tree", 19), ("mesh", 31), ("random", 23)] {
        let summary = generated(&format!("{shape} --size 20 --mixed")).json("check n.toml");
        assert_eq!([&summary["agents"], &summary["islands"], &summary["lines"]], [20, 1, lines], "{shape}");
    }
}

#[test]
fn the_sparse_series_steps_like_the_stored_exponential() {
    for (shape, coefficient) in [
        ("mesh --size 64 --mixed", 1090),
        ("mesh --size 49", 1_000_000),
        ("star --size 60", 20_000),
        ("star --size 50", 900),
    ] {
        let sandbox = generated(shape);
        // Hidden states lie after all measured ones in the plant, and beside their microgrid's in the grid.
        if coefficient == 900 {
            let unit = "\", unit = [{ kind = 'thermal', droop = 1e-3, governor_time = 0.1, turbine_time = 0.3 }] }";
            sandbox.write("n.toml", sandbox.read("n.toml").replace("\" }", unit));
        }
        // A tolerance needs the stored matrices, so it forces their use.
        let [series, stored] = ["none", "{tolerance=1}"].map(|risk| {
            let summary = sandbox.json(&format!("simulate n.toml --gain start --seconds 10 --set line.*.coefficient={coefficient} --set risk={risk} --out out"));
            (summary, sandbox.table("out/trajectory.csv").numbers("mg7.tie_flow"))
        });
        assert_figures(&series.0, &stored.0, &["cost", "risk"], 1e-10);
        let size = stored.1.iter().fold(0.0, |size, value| value.abs().max(size));
        assert!(
            series.1 != stored.1 && series.1.iter().zip(&stored.1).all(|(a, b)| (a - b).abs() < 1e-10 * size),
            "{shape}"
        );
    }
}

/// The paper's equations for standard microgrids, on each one's four states, control and load.
fn continuous(size: usize, lines: &[(usize, usize)], coefficient: f64) -> DMatrix<f64> {
    let (swing, turbine, droop, mut rates) = (0.06 / 24.0, 1.0 / 0.3, 1.2e-3, DMatrix::zeros(6 * size, 6 * size));
    let own = nalgebra::matrix![
        -1.0 / 24.0, swing, -swing, 0.0, 0.0, -swing;
        -turbine / droop, -turbine, 0.0, 0.0, turbine, 0.0;
        0.0, 0.0, 0.0, 0.0, 0.0, 0.0;
        16.66 + 1.0 / droop, 0.0, 1.0, 0.0, 0.0, 0.0
    ];
    (0..size).for_each(|grid| rates.view_mut((6 * grid, 6 * grid), (4, 6)).copy_from(&own));
    for (near, far) in lines.iter().flat_map(|&(a, b)| [(a - 1, b - 1), (b - 1, a - 1)]) {
        rates[(6 * near + 2, 6 * near)] += coefficient;
        rates[(6 * near + 2, 6 * far)] -= coefficient;
    }
    rates
}

/// Padé's exponential loses digits on stiff lines unless the frequencies are scaled to the size of the rest.
fn dense_step(rates: &DMatrix<f64>) -> DMatrix<f64> {
    let unit = |entry: usize| if entry.is_multiple_of(6) { 16_384.0 } else { 1.0 };
    rates
        .map_with_location(|i, j, rate| 0.1 * rate * unit(i) / unit(j))
        .exp()
        .map_with_location(|i, j, value| value * unit(j) / unit(i))
}

#[test]
fn large_and_stiff_networks_step_like_the_dense_exponential() {
    let chain: Vec<_> = (1..70).map(|grid| (grid, grid + 1)).collect();
    let star: Vec<_> = (2..=50).map(|grid| (1, grid)).collect();
    let mesh: Vec<_> = (1..49)
        .filter(|grid| grid % 7 != 0)
        .map(|grid| (grid, grid + 1))
        .chain((1..=42).map(|grid| (grid, grid + 7)))
        .collect();
    for (size, lines, coefficient) in [(70, &chain, 1090.0), (49, &mesh, 1090.0), (49, &mesh, 1e6), (50, &star, 2e4)] {
        let sandbox = Sandbox::new();
        sandbox.write("n.toml", network(size, lines, ""));
        sandbox.json(&format!(
            "simulate n.toml --gain start --seconds 3 --rollouts 30 --set line.*.coefficient={coefficient} --out out"
        ));
        let signals = |row: &Vec<String>| {
            DVector::from_iterator(6 * size, row[1..=6 * size].iter().map(|cell| cell.parse::<f64>().unwrap()))
        };
        let ticks: Vec<_> = sandbox.table("out/trajectory.csv").rows.iter().map(signals).collect();
        let (step, mut expected) = (dense_step(&continuous(size, lines, coefficient)), ticks[0].clone());
        for signals in &ticks[1..] {
            expected = &step * expected;
            for kind in 0..6 {
                let of_kind = |vector: &DVector<f64>| vector.rows_with_step(kind, size, 5).into_owned();
                match kind {
                    0..4 => assert!(
                        (of_kind(signals) - of_kind(&expected)).amax() < 1e-10 * of_kind(signals).amax(),
                        "{size} {coefficient}"
                    ),
                    _ => expected.rows_with_step_mut(kind, size, 5).copy_from(&of_kind(signals)),
                }
            }
        }
    }
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn a_chain_a_mesh_and_a_hub_are_learned_on_local_costs() {
    for shape in ["chain --size 30", "mesh --size 25", "star --size 30"] {
        let (sandbox, network) = (generated(shape), "n.toml --set risk=none");
        let (_, exact) = learn_and_judge(&sandbox, network, "--budget 8000");
        assert_at_most(&exact["cost"], 1.015 * number(&sandbox.json(&format!("solve {network}"))["cost"]));
    }
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn a_runaway_in_one_place_does_not_send_the_whole_network_back() {
    // With this seed, the first steps leave a few microgrids all but unstable.
    let sandbox = generated("chain --size 24 --mixed");
    let (learned, _) = learn_and_judge(&sandbox, "n.toml --set risk=none", "--budget 2000");
    let history = sandbox.table("learned/learning.csv");
    let costs = history.numbers("cost");
    assert!(
        history.numbers("rolled_back").iter().all(|&flag| flag == 0.0)
            && costs.iter().all(|cost| *cost < 1.1 * costs[0])
    );
    assert_at_most(&learned["cost"], 0.9 * costs[0]);
    // Nor do they make every rollout long.
    assert_at_most(&learned["ticks"], 3000.0 * number(&learned["rollouts"]));
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn beyond_the_dense_limit_run_carries_on_and_solve_refuses() {
    let sandbox = generated("chain --size 260");
    sandbox.refuses("solve n.toml", &["up to 1000 states", "has 1040", "use `simulate` and `learn`"]);
    sandbox.refuses("analyze n.toml --gain start", &["up to 1000 states"]);
    let summary = sandbox.json("run n.toml --set risk=none --budget 800 --seconds 3 --out out");
    assert!(summary["check"]["method"] == "rollouts" && summary["stable"] == true);
    assert!(sandbox.read("out/report.html").contains("over all microgrids"));
}
