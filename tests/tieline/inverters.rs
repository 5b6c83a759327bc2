//! Inverters, and units whose power follows their order at once.

use nalgebra::{DMatrix, DVector, dmatrix};

use crate::support::*;

const ISLAND: &str = "dt = 0.05\nload_step = [{ microgrid = 'a', at = 0, size = 0.1 }]\n[[microgrid]]\nname = 'a'\nload_std = 0.01\nbias = 1\n";
const JOB: &str = "simulate island.toml --gain pi:0.2,0.5 --load steps --seconds 10 --out course";

/// Steps dx/dt = `rates` [x; u; load] exactly, where x begins with Δf and ∫ACE. Each row of the result is [x; u; load].
fn plain_loop(rates: DMatrix<f64>) -> Vec<DVector<f64>> {
    let size = rates.ncols();
    let (step, mut now) = ((rates.resize_vertically(size, 0.0) * 0.05).exp(), DVector::zeros(size));
    let tick = |_| {
        (now[size - 2], now[size - 1]) = (-0.2 * now[0] - 0.5 * now[1], 0.1);
        let next = &step * &now;
        std::mem::replace(&mut now, next)
    };
    (0..200).map(tick).collect()
}

#[track_caller]
fn assert_course(sandbox: &Sandbox, column: &str, expected: impl Iterator<Item = f64>, tolerance: f64) {
    for (tick, (value, expected)) in
        sandbox.table("course/trajectory.csv").numbers(column).into_iter().zip(expected).enumerate()
    {
        assert!((value - expected).abs() < tolerance, "{column} in tick {tick}: {value}, not {expected}");
    }
}

#[test]
fn an_inverter_adds_its_inertia_and_its_droop_to_those_of_its_microgrid() {
    let inverter = "unit = [{ kind = 'inverter', droop = 0.5, filter_time = 0.2, share = 0.8 }]";
    let per_unit = "base_power = 5\nfrequency = 50\ninertia = 3";
    for (keys, damping, inertia) in [
        ("", 0.0, 0.0),
        ("area_gain = 4", 0.25, 0.0),
        ("area_gain = 4\narea_time = 2", 0.25, 0.5),
        (per_unit, 0.0, 0.6),
    ] {
        let sandbox = Sandbox::new();
        let (mass, stiffness) = (inertia + 0.4, damping + 2.0);
        // The third state is the inverter's power behind its filter. That power is what the rest of the microgrid does not supply.
        let slope = dmatrix![-stiffness, 0.0, 0.0, 0.8, -1.0] / mass;
        let mut rates = dmatrix![0.0, 0.0, 0.0, 0.0, 0.0; 1.0, 0.0, 0.0, 0.0, 0.0; damping / 0.2, 0.0, -5.0, 0.0, 5.0];
        rates += dmatrix![1.0; 0.0; inertia / 0.2] * slope;
        let expected = plain_loop(rates);
        sandbox
            .write("own.toml", format!("{keys}\n{inverter}"))
            .write("island.toml", format!("{ISLAND}profile = 'own.toml'"));
        // The output folder's network has taken the profile in.
        for job in [JOB.into(), JOB.replace("island.toml", "course/network.toml")] {
            assert_eq!(sandbox.json(&job)["stable"], true);
            assert_course(&sandbox, "a.frequency", expected.iter().map(|row| row[0]), 1e-10);
            assert_course(&sandbox, "a.generation", expected.iter().map(|row| row[2]), 1e-10);
        }
    }
}

#[test]
fn a_lead_lag_passes_its_command_on_at_once() {
    let sandbox = Sandbox::new();
    let unit = "area_gain = 4\narea_time = 2\nunit = [{ kind = 'transfer', droop = 0.5, numerator = [0.6, 1], denominator = [2, 1] }]";
    sandbox.write("island.toml", [ISLAND, unit].concat()).json(JOB);
    // power = 0.3 · order + x, where 2 dx/dt = 0.7 · order − x.
    let expected = plain_loop(dmatrix![-1.7, 0.0, 2.0, 0.6, -2.0; 1.0, 0.0, 0.0, 0.0, 0.0; -0.7, 0.0, -0.5, 0.35, 0.0]);
    assert_course(&sandbox, "a.frequency", expected.iter().map(|row| row[0]), 1e-10);
    let powers = expected.windows(2).map(|rows| 0.3 * (rows[0][3] - 2.0 * rows[1][0]) + rows[1][2]);
    assert_course(&sandbox, "a.generation", [0.0].into_iter().chain(powers), 1e-6);
}

#[test]
fn virtual_inertia_gives_the_nadir_of_python_control() {
    let job = "simulate virtual-inertia.toml --gain pi:0,0.05 --load steps";
    let sandbox = Sandbox::new();
    let nadir = |job: &str| number(&sandbox.json(job)["frequency"]["island"]["nadir"]);
    sandbox.copy("studies", ".");
    assert_close(nadir(job), -0.1832, 1e-3);
    let limited = format!("{job} --set microgrid.island.unit.ess.range=[-0.01,0.01] --out limited");
    assert!(nadir(&limited) < -0.2);
    let powers = sandbox.table("limited/trajectory.csv").numbers("island.ess.power");
    assert_close(powers.into_iter().fold(0.0, f64::max), 0.01, 1e-9);
}

#[test]
fn inverters_share_a_load_by_their_droops_and_settle_at_an_offset() {
    let sandbox = Sandbox::new();
    let found = sandbox.json("simulate inverters --gain zero --load steps --seconds 60 --out course");
    let course = sandbox.table("course/trajectory.csv");
    for (name, power) in [("a", 0.5), ("b", 0.25), ("c", 0.25), ("d", 1.0)] {
        assert_close(course.numbers(&format!("{name}.generation"))[5999], power, 1e-9);
        assert_close(course.numbers(&format!("{name}.frequency"))[5999], -0.125, 1e-9);
    }
    // The nadir lies between two ticks, and finer ticks come near it.
    sandbox.json("simulate inverters --gain zero --load steps --seconds 21 --set dt=0.0005 --out fine");
    let lowest = sandbox.table("fine/trajectory.csv").numbers("c.frequency").into_iter().fold(0.0, f64::min);
    assert_close(number(&found["frequency"]["c"]["nadir"]), lowest, 1e-5);
}

#[test]
fn an_inverter_that_cannot_form_a_grid_is_refused() {
    let sandbox = Sandbox::new();
    for (setting, phrase) in [
        ("unit.inverter.droop=none", "needs a `droop`"),
        ("unit.inverter.filter_time=0", "filter_time"),
        ("area_time=3", "`area_time` needs an `area_gain`"),
    ] {
        sandbox.refuses(&format!("check inverters --set microgrid.a.{setting}"), &[phrase]);
    }
}
