//! PI controllers, and learning beside them.

use crate::support::*;
use crate::units::answers;

#[test]
fn tuning_beats_the_best_published_itae_and_its_gain_repeats_it() {
    let sandbox = Sandbox::new();
    let [shared, apart] = ["--shared --out shared", "--out apart"]
        .map(|flags| sandbox.json(&format!("tune two-area --objective itae {flags}")));
    assert!(number(&apart["value"]) < number(&shared["value"]) && number(&shared["value"]) < 1.171);
    let pair = &shared["pi"]["two"];
    for (gain, tuned) in [(format!("pi:{},{}", pair["kp"], pair["ki"]), &shared), ("apart".into(), &apart)] {
        let test = sandbox.json(&format!("simulate two-area --gain {gain} --load steps"));
        assert_close(number(&test["itae"]), number(&tuned["value"]), 1e-9);
        assert_eq!(test["stable"], true);
    }
}

#[test]
fn each_objective_is_least_for_its_own_controller() {
    let objectives = ["itae", "iae", "ise"];
    let tuned = objectives
        .map(|objective| Sandbox::new().json(&format!("tune two-area --set dt=0.05 --shared --objective {objective}")));
    for (own, objective) in objectives.iter().enumerate() {
        let least = (0..3).min_by(|&a, &b| number(&tuned[a][objective]).total_cmp(&number(&tuned[b][objective])));
        assert_eq!(least, Some(own), "{objective}");
    }
}

#[test]
fn tuning_under_a_delay_holds_what_the_plain_best_does_not() {
    let (sandbox, fault) = (Sandbox::new(), "--fault delay,on=actuators,seconds=4");
    let tuned = sandbox.json(&format!("tune one-area {fault} --out tuned"));
    let exact = |gain: &str| sandbox.json(&format!("analyze one-area --gain {gain} {fault} --no-margins"));
    assert_eq!(exact("pi")["stable"], false);
    assert_figures(&exact("tuned"), &tuned, &["cost"], 1e-9);
    let [kp, ki] = ["kp", "ki"].map(|key| number(&tuned["pi"]["area"][key]));
    for (kp, ki) in [(kp + 0.02, ki), (kp - 0.02, ki), (kp, ki * 1.1), (kp, ki / 1.1)] {
        assert!(number(&exact(&format!("pi:{kp},{ki}"))["cost"]) > number(&tuned["cost"]));
    }
}

#[test]
fn tuning_says_when_it_drops_an_integrator_and_when_it_cannot_work() {
    let sandbox = Sandbox::new();
    sandbox.warns("tune two-area --set dt=0.05 --objective itae", "`two` has next to no integral action");
    sandbox.refuses("tune platoon", &["microgrids"]);
    sandbox.refuses("simulate two-area --gain pi:0.3", &["pi:KP,KI"]);
    sandbox.refuses("learn one-area --load all", &["no load step"]);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn the_valley_is_learned_to_its_optimum_and_shown_beside_the_best_pi() {
    let (summary, expected) =
        (Sandbox::new().json("run valley --set limits=false --budget 100000"), answers("valley, without"));
    assert_figures(&summary["check"], &expected["the best gain found, links = lines"], &["cost"], 0.02);
    assert_figures(&summary["pi"], &expected["the best PI found"], &["cost"], 1e-6);
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn under_limits_and_load_steps_learning_beats_the_pi_that_is_tuned_there() {
    let sandbox = Sandbox::new();
    sandbox.json("learn valley --load all --budget 30000 --out learned");
    sandbox.json("tune valley --load all --out tuned");
    let [learned, tuned] = ["learned", "tuned"].map(|gain| {
        sandbox.json(&format!("simulate valley --gain {gain} --load all --seconds 60 --rollouts 256 --seed 9"))
    });
    assert!(number(&learned["cost"]) < 0.7 * number(&tuned["cost"]), "{} and {}", learned["cost"], tuned["cost"]);
    let [learned, tuned] = [learned, tuned].map(|test| number(&test["frequency"]["village"]["nadir_mean"]));
    assert!(learned > tuned, "{learned} and {tuned}");
}

#[test]
#[ignore = "is one of .ci/slow-tests"]
fn threads_change_no_byte_under_limits_and_false_data() {
    let sandbox = Sandbox::new();
    let faults =
        "--fault noise,on=sensors,signal=frequency,std=0.002,during=both --fault loss,on=actuators,probability=0.2";
    for job in [
        "learn valley --load all --seconds 8 --budget 1500",
        "tune valley --shared --load all --seconds 8 --rollouts 11",
    ] {
        let [one, three] = [1, 3].map(|threads| {
            sandbox.run(&format!("{job} {faults} --threads {threads} --out on-{threads}"));
            ["gain.json", "messages.csv"].map(|file| sandbox.read(&format!("on-{threads}/{file}")))
        });
        assert!(one == three, "{job}");
    }
}
