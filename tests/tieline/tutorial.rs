//! Follows `docs/tutorial.md` as a reader would.

use crate::support::*;

#[test]
fn each_command_prints_what_the_tutorial_shows() {
    let (sandbox, mut printed, mut shown) = (Sandbox::new(), String::new(), 0);
    for block in include_str!("../../docs/tutorial.md").split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("toml", network) => _ = sandbox.write("areas.toml", network),
            ("sh", command) => [printed, _] = sandbox.streams(command.strip_prefix("tieline").unwrap()),
            (_, excerpt) => {
                assert!(printed.contains(excerpt.trim()), "no {excerpt:?} in\n{printed}");
                shown += 1;
            }
        }
    }
    assert_eq!(shown, 6);
    assert!(sandbox.read("late/frequency.svg").contains("frequency deviation (mHz)"));
    assert!(sandbox.table("late/frequency.csv").texts("series").contains(&"without them"));
}
