//! Large networks.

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
    for (shape, coefficient) in
        [("mesh --size 64 --mixed", 1090), ("mesh --size 49", 1_000_000), ("star --size 60", 20_000)]
    {
        let sandbox = generated(shape);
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
