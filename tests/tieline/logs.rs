//! Logs as loggers really write them. Each has the same plant, whose steady gain is known.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use crate::support::*;

const ROWS: usize = 600;
const LOOP: &str = "--inputs cmd --outputs freq --out fitted";

fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    move || generator.sample(StandardNormal)
}

/// Rows of [command, measurement] of two lags with a steady gain of one, under a command that jumps between two levels.
fn rig(rows: usize) -> Vec<[f64; 2]> {
    let (mut random, mut u, mut y) = (noise(1), [0.0; 2], [0.0; 2]);
    let row = |tick: usize| {
        y = [1.5 * y[0] - 0.6 * y[1] + 0.06 * u[0] + 0.04 * u[1] + 2e-4 * random(), y[0]];
        u = [if tick.is_multiple_of(4) { 0.1 * random().signum() } else { u[0] }, u[0]];
        [2.0 + u[0], ((50.0 + y[0]) * 1e5).round() / 1e5]
    };
    (0..rows).map(row).collect()
}

fn table(heading: &str, line: impl Fn(usize, [f64; 2]) -> String) -> String {
    rig(ROWS).into_iter().enumerate().fold(format!("{heading}\n"), |text, (tick, row)| text + &line(tick, row) + "\n")
}

fn timed(stamp: impl Fn(usize) -> String) -> String {
    table("time,cmd,freq", |tick, [u, y]| format!("{},{u},{y}", stamp(tick)))
}

fn date(milliseconds: usize) -> String {
    let (minutes, seconds) = (milliseconds / 60_000, (milliseconds % 60_000) as f64 / 1e3);
    format!("2025-05-13 10:{minutes:02}:{seconds:06.3}")
}

fn steady_gain(sandbox: &Sandbox) -> f64 {
    *sandbox.table("fitted/responses.csv").numbers("response").last().unwrap()
}

/// Asserts that the log gives the rig's gain, this tick and a remark with the `phrase`, or none if that is empty.
#[track_caller]
fn assert_read(name: &str, content: impl AsRef<[u8]>, tick: f64, phrase: &str) -> Value {
    let sandbox = Sandbox::new();
    let found = sandbox.write(name, content).json(&format!("identify {name} {LOOP}"));
    let changes = found["log_changes"].to_string();
    assert!(if phrase.is_empty() { changes == "[]" } else { changes.contains(phrase) }, "{name}: {changes}");
    assert_eq!([&found["excited"], &found["log_flaws"]], [&json!(true), &json!([])], "{name}");
    assert_close(number(&found["dt"]), tick, 1e-6);
    assert_close(steady_gain(&sandbox), 1.0, 0.03);
    found
}

#[test]
fn stamps_that_are_rounded_jitter_or_repeat_give_the_loggers_tick() {
    let clean = assert_read("clean.csv", timed(|tick| tick.to_string()), 1.0, "");
    assert_eq!(clean["feedthrough"], false);
    let jitter = |tick: usize| (tick * tick % 7) as f64 / 15.0;
    for (log, tick, phrase) in [
        (timed(|tick| date((tick * 1000 + 30) / 60)), 1.0 / 60.0, ""),
        (timed(|tick| date(20 * tick - usize::from(tick % 25 == 4))), 0.02, ""),
        (timed(|tick| format!("{:.2}", tick as f64 / 60.0)), 1.0 / 60.0, "off by up to"),
        (timed(|tick| (tick as f64 + jitter(tick)).to_string()), 1.0, "off by up to"),
        (timed(|tick| date((tick + 3) / 10 * 1000)), 0.1, "spread evenly"),
    ] {
        assert_eq!(assert_read("log.csv", log, tick, phrase)["held_out"], clean["held_out"]);
    }
    // ANDES writes a further row on each side of an event, and goes on from the second.
    let with_event = table("Time [s],cmd,freq", |tick, [u, y]| match tick {
        ..99 => format!("{tick},{u},{y}"),
        99 => format!("98.9999,{u},{y}\n99,{u},{y}\n99.0001,{u},{y}"),
        _ => format!("{tick}.0001,{u},{y}"),
    });
    assert_eq!(assert_read("andes.csv", with_event, 1.0, "(2 dropped)")["held_out"], clean["held_out"]);
}

#[test]
fn the_steps_of_a_variable_solver_are_resampled() {
    // A lag of 2 s is solved exactly, and its command changes only at whole seconds.
    let (mut random, mut log, mut y) = (noise(2), String::from("t,cmd,freq\n"), 0.0);
    for second in 0..400 {
        let (u, mut time) = (random(), 0.0);
        while time < 1.0 {
            log += &format!("{},{u},{y}\n", f64::from(second) + time);
            let step = (0.02 + 0.3 * random().abs()).min(1.0 - time);
            (y, time) = (u + (y - u) * (-step / 2.0).exp(), time + step + 1e-12);
        }
    }
    let sandbox = Sandbox::new();
    sandbox
        .write("log.csv", log)
        .warns(&format!("identify log.csv {LOOP} --set dt=0.25"), "interpolated to a tick of 0.25 s");
    assert_close(steady_gain(&sandbox), 1.0, 0.03);
}

#[test]
fn the_layouts_of_loggers_are_read() {
    let plain = |tick: usize, [u, y]: [f64; 2]| format!("{tick},{u},{y}");
    let tabbed = |tick: usize, [u, y]: [f64; 2]| format!("{:.3}\t{u}\t{y}", 0.002 * tick as f64);
    let preamble = "LabVIEW Measurement\t\nDate\t2025/05/13\nTime\t10:00:00\n***End_of_Header***\t\n".repeat(8);
    for (name, log, tick) in [
        ("units.csv", table("time,cmd,freq\nms,MW,Hz", plain), 1e-3),
        ("spaces.txt", table("  time (s)   cmd   freq", plain).replace(',', "   "), 1.0),
        ("dates.txt", table("time cmd freq", |tick, [u, y]| format!("{} {u} {y}", date(500 * tick))), 0.5),
        ("numpy.txt", table("# time cmd freq", plain).replace(',', " "), 1.0),
        ("hash.txt", table("#rig test\n#t\tcmd\tfreq", tabbed), 0.002),
        ("rig.lvm", table(&format!("{preamble}X_Value\tcmd\tfreq\tComment"), tabbed), 0.002),
        (
            "long.csv",
            table("timestamp,tag,value", |tick, [u, y]| {
                format!("{0},cmd,{u}\n{0},other,x\n{0},freq,{y}", date(1000 * tick))
            }),
            1.0,
        ),
    ] {
        assert_read(name, log, tick, "");
    }
    // A historian gives one tag after another, each with its own stamps.
    let [commands, measurements] = [("cmd", 0, 120), ("Freq", 1, 0)].map(|(tag, signal, skew)| {
        table("", |tick, row| format!("{tag};{};{};Good", date(1000 * tick + skew), row[signal]).replace('.', ","))
    });
    assert_read("tags.csv", format!("Name;Time;Value;Quality{commands}{measurements}"), 1.0, "");
    assert_read("rig.mat", std::fs::read(samples().join("logs/rig.mat")).unwrap(), 0.02, "");
}

#[test]
fn commands_on_change_are_held_and_the_slowest_measurement_sets_the_tick() {
    let rows = rig(ROWS);
    let sparse = |is_logged: &dyn Fn(usize) -> bool| {
        table("time,cmd,freq", |tick, [u, y]| {
            format!("{tick},{},{y}", if is_logged(tick) { u.to_string() } else { String::new() })
        })
    };
    assert_read(
        "change.csv",
        sparse(&|tick| tick == 0 || rows[tick][0] != rows[tick - 1][0]),
        1.0,
        "held until the next",
    );
    assert_read("slow.csv", sparse(&|tick| tick.is_multiple_of(4)), 1.0, "held until the next");
    assert_eq!(assert_read("lost.csv", sparse(&|tick| tick != 301), 1.0, "")["gaps"], 1);
    let slow = table("time,cmd,freq", |tick, [u, y]| {
        format!("{tick},{u},{}", if tick.is_multiple_of(2) { y.to_string() } else { String::new() })
    });
    assert_read("two-rates.csv", slow, 2.0, "mean of `cmd`");
    let repeated = table("time,cmd,freq", |tick, [u, _]| format!("{tick},{u},{}", rows[tick / 2 * 2][1]));
    assert_read("repeated.csv", repeated, 2.0, "repeated from one sample every 2 s");
}

#[test]
fn bad_values_become_gaps_and_are_named() {
    let with = |heading: &str, good: &'static str, bad: &'static str| {
        table(
            heading,
            |tick, [u, y]| if tick == 200 { format!("{tick},{u},{bad}") } else { format!("{tick},{u},{y}{good}") },
        )
    };
    for (log, phrase) in [
        (with("time,cmd,freq,status", ",Good", "50.1,Bad"), "bad quality"),
        (with("time,cmd,freq,freq_quality", ",192", "50.1,0"), "bad quality"),
        (with("time,cmd,freq,stat", ",0", "50.1,8192"), "bad quality"),
        (with("time,cmd,freq", "", "I/O Timeout"), "`I/O Timeout`"),
        (with("time,cmd,freq", "", "0"), "`freq` = 0 in line 202"),
        (with("time,cmd,freq", "", "-9999"), "`freq` = -9999 in line 202"),
    ] {
        assert_eq!(assert_read("log.csv", log, 1.0, phrase)["gaps"], 1);
    }
    let outage = table("time,cmd,freq", |tick, [u, y]| {
        format!("{tick},{u},{}", if (200..260).contains(&tick) { 0.0 } else { y })
    });
    assert_eq!(assert_read("log.csv", outage, 1.0, "56 more")["gaps"], 1);
}

#[test]
fn comtrade_is_read_as_text_as_binary_and_in_one_file() {
    let configuration = |kind: &str, rates: &str| {
        format!(
            "rig,1,1999\n3,2A,1D\n1,cmd,,,MW,0.001,0,0,-32767,32767,10,1,S\n2,freq,,,Hz,1e-5,50,0,-32767,32767,1,1,P\n1,breaker,,,0\n50\n\
             {rates}\n13/05/2025,10:00:00.000000\n13/05/2025,10:00:00.000000\n{kind}\n2\n"
        )
    };
    let counts = |[u, y]: [f64; 2]| [(100.0 * u).round() as i16, (1e5 * (y - 50.0)).round() as i16];
    let text = table("", |tick, row| format!("{},{},{},{},1", tick + 1, 5000 * tick, counts(row)[0], counts(row)[1]));
    let sample = |(tick, row): (u32, [f64; 2])| {
        let [u, y] = counts(row);
        [
            &(tick + 1).to_le_bytes()[..],
            &(5000 * tick).to_le_bytes(),
            &u.to_le_bytes(),
            &if tick == 300 { i16::MIN } else { y }.to_le_bytes(),
            &[1, 0],
        ]
        .concat()
    };
    let binary = Vec::from_iter((0..).zip(rig(ROWS)).flat_map(sample));
    let sandbox = Sandbox::new();
    for (kind, rates, data, tick) in
        [("ASCII", "1\n50,600", text.as_bytes(), 0.02), ("BINARY", "0\n0,600", &binary, 0.01)]
    {
        let found = sandbox
            .write("r.cfg", configuration(kind, rates))
            .write("r.DAT", data)
            .json(&format!("identify r.cfg {LOOP}"));
        assert_eq!([&found["dt"], &found["gaps"]], [&json!(tick), &json!(u8::from(kind == "BINARY"))]);
        assert_close(number(&found["means"][0]["cmd"]), 2.0, 0.02);
        assert_close(steady_gain(&sandbox), 1.0, 0.03);
        let head = format!("--- file type: CFG ---\n{}--- file type: DAT {kind} ---\n", configuration(kind, rates));
        assert_read("r.cff", [head.as_bytes(), data].concat(), tick, "");
    }
    sandbox
        .write("r.cfg", configuration("ZIP", "0\n0,600"))
        .refuses(&format!("identify r.DAT {LOOP}"), &["type of the data file", ":11"]);
}

#[test]
fn a_measurement_that_responds_within_its_row_gives_the_whole_gain() {
    let rows = rig(ROWS + 1);
    let late = table("time,cmd,freq", |tick, [u, _]| format!("{tick},{u},{}", rows[tick + 1][1]));
    assert_eq!(assert_read("late.csv", late, 1.0, "")["feedthrough"], true);
    // The plant is y = 2.5 u + x, where x is a lag with the gain 2.
    let sandbox = Sandbox::new();
    for (memory, flag) in [(0.0, ""), (0.9, "--feedthrough yes")] {
        let (mut random, mut u, mut x, mut log) = (noise(3), 0.0, 0.0, String::from("time,cmd,freq\n"));
        for tick in 0..2000 {
            u = memory * u + random();
            log += &format!("{tick},{u},{}\n", 2.5 * u + x + 0.05 * random());
            x = 0.8 * x + 0.4 * u;
        }
        assert_eq!(sandbox.write("log.csv", log).json(&format!("identify log.csv {LOOP} {flag}"))["excited"], true);
        assert_close(steady_gain(&sandbox), 4.5, 0.01);
    }
    // A smooth command that moves with its row could be feedback, so the user must say which it is.
    assert_eq!(sandbox.json(&format!("identify log.csv {LOOP}"))["excited"], false);
    assert!(sandbox.read("fitted/report.html").contains("--feedthrough yes"));
}

#[test]
fn feedback_behind_a_noisy_meter_is_no_excitation_and_dither_is() {
    let sandbox = Sandbox::new();
    for (integral_gain, meter, dither) in [(0.0, 0.1, 0.0), (0.02, 0.3, 0.0), (0.0, 0.1, 2.0), (0.02, 0.1, 2.0)] {
        let (mut random, mut x, mut sum, mut log) = (noise(4), 0.0, 0.0, String::from("time,cmd,freq\n"));
        for tick in 0..5000 {
            sum += x;
            let u = dither * random() - 0.4 * x - integral_gain * sum;
            log += &format!("{tick},{u},{}\n", x + meter * random());
            x = 0.9 * x + u + random();
        }
        let found = sandbox.write("log.csv", log).json(&format!("identify log.csv {LOOP}"));
        let feedback = if dither == 0.0 { json!(["cmd"]) } else { json!([]) };
        assert_eq!(
            [&found["excited"], &found["feedback_inputs"], &found["feedthrough"]],
            [&json!(dither > 0.0), &feedback, &json!(false)]
        );
    }
}

/// Rewrites the trajectory in `logged` as `log.csv`. `cell` gets each heading, row and column of numbers.
fn rewrite(sandbox: &Sandbox, heading: impl Fn(&str) -> Option<String>, cell: impl Fn(&str, usize, &[f64]) -> f64) {
    let logged = sandbox.table("logged/trajectory.csv");
    let kept =
        Vec::from_iter(logged.headings.iter().filter_map(|name| Some((name, heading(name)?, logged.numbers(name)))));
    let mut text = Vec::from_iter(kept.iter().map(|(_, heading, _)| heading.as_str())).join(",");
    for row in 0..logged.rows.len() - 10 {
        text += &format!(
            "\n{}",
            Vec::from_iter(kept.iter().map(|(name, _, values)| cell(name, row, values).to_string())).join(",")
        );
    }
    sandbox.write("log.csv", text);
}

const PAIR: &str =
    "line = [{ between = ['a', 'b'] }]\ndt = 0.1\nmicrogrid = [{ name = 'a' }, { name = 'b', profile = 'weak' }]";
const GRID: &str = "identify log.csv --like pair.toml --out fitted";

#[test]
fn logs_of_a_grid_give_the_same_gain_per_unit_with_a_dropout_late_and_without_the_integral() {
    let sandbox = Sandbox::new();
    sandbox.write("pair.toml", PAIR).json("simulate pair.toml --gain start --dither --seconds 300 --out logged");
    let best = number(&sandbox.json("solve pair.toml --no-margins")["cost"]);
    let assert_sound = |flags: &str| {
        let found = sandbox.json(&format!("{GRID} {flags}"));
        assert_close(number(&sandbox.json("solve fitted/network.toml --no-margins --out gain")["cost"]), best, 0.06);
        assert_close(
            number(&sandbox.json("analyze pair.toml --gain gain --no-margins --max-delay 0")["cost"]),
            best,
            0.01,
        );
        assert_eq!(found["excited"], true);
        found
    };
    let (same, is_frequency) = (|name: &str| Some(name.to_string()), |name: &str| name.ends_with(".frequency"));
    for unit in [" (pu)", ""] {
        let heading = |name: &str| Some(format!("{name}{}", if is_frequency(name) { unit } else { "" }));
        rewrite(
            &sandbox,
            heading,
            |name, row, values| if is_frequency(name) { 1.0 + values[row] / 50.0 } else { values[row] },
        );
        sandbox.refuses(GRID, &["`a.frequency`", "per unit", "--base frequency=50"]);
    }
    assert_sound("--base frequency=50");
    sandbox.refuses(&format!("{GRID} --base frequenzy=50"), &["cannot be", "frequency, power"]);

    rewrite(&sandbox, same, |name, row, values| match name {
        "a.frequency" if row == 1000 => 0.0,
        _ => values[row] + if is_frequency(name) { 50.0 } else { 0.0 },
    });
    assert!(assert_sound("")["log_changes"].to_string().contains("line 1002"));
    rewrite(&sandbox, |name| same(name).filter(|name| !name.ends_with("ace_integral")), |_, row, values| values[row]);
    assert!(assert_sound("")["log_changes"].to_string().contains("∫ACE is worked out"));
    rewrite(&sandbox, same, |name, row, values| values[row + usize::from(!name.ends_with("control"))]);
    assert_eq!(assert_sound("")["feedthrough"], true);

    rewrite(&sandbox, same, |_, row, values| {
        let (first, share) = (row / 10 * 10, (row % 10) as f64 / 10.0);
        f64::from(((1.0 - share) * values[first] + share * values[first + 10]) as f32)
    });
    assert!(sandbox.json(GRID)["log_flaws"].to_string().contains("interpolated from one sample every 1 s"));
    assert!(sandbox.read("fitted/report.html").contains("verdict alarming"));
}

#[test]
fn a_rounded_log_of_ordinary_operation_is_only_feedback() {
    let sandbox = Sandbox::new();
    sandbox.copy("verdicts", ".").json("simulate pair.toml --gain pi:0.3,0.05 --load noise --seconds 900 --out logged");
    for digits in [1e3, 1e4] {
        rewrite(&sandbox, |name| Some(name.into()), |_, row, values| (digits * values[row]).round() / digits);
        let found = sandbox.json(GRID);
        assert_eq!((&found["excited"], found["feedback_inputs"].as_array().unwrap().len()), (&json!(false), 2));
        assert!(sandbox.read("fitted/report.html").contains("verdict alarming"));
    }
}
