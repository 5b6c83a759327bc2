import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import PROGRAM

import tieline
from tieline import InputError, JobError, Network, TielineWarning

pytestmark = pytest.mark.filterwarnings("ignore:no effect comes")
DELAY = "delay,seconds=0.2"
SHORT = {"seconds": 3, "rollouts": 3, "seed": 5}
FLAGS = "--seconds 3 --rollouts 3 --seed 5"


@pytest.mark.parametrize(
    ("job", "options", "flags"),
    [
        ("learn", {"budget": 900, "seed": 2}, "--budget 900 --seed 2"),
        ("run", {"budget": 900, "seconds": 3}, "--budget 900 --seconds 3"),
        ("simulate", {"gain": "pi:0.1,0.2", "band": 0.02, **SHORT}, f"--gain pi:0.1,0.2 --band 0.02 {FLAGS}"),
        ("tune", {"shared": True, "objective": "iae", "seconds": 2}, "--shared --objective iae --seconds 2"),
        ("analyze", {"gain": "start", "max_delay": 0.1}, "--gain start --max-delay 0.1"),
        ("contingency", {"gain": "start", "pairs": False, **SHORT}, f"--gain start {FLAGS}"),
        (
            "sweep",
            {"gain": "start", "vary": {"fault.1.seconds": np.array([0, 0.5])}, "seeds": 2, **SHORT},
            f"--gain start --vary fault.1.seconds=0,0.5 --seeds 2 {FLAGS}",
        ),
        ("check", {}, ""),
    ],
)
def test_a_job_gives_the_programs_bytes(program, job, options, flags):
    network = Network("two-area").with_setting("dt=0.1").with_fault(DELAY)
    result = getattr(network, job)(**options)
    assert not list(Path().iterdir())
    assert result.summary == program(f"{job} two-area --set dt=0.1 --fault {DELAY} {flags} --out out")
    for name in result.files.keys() - {"run.json", "files.json"}:
        assert result.files[name] == Path("out", name).read_bytes(), name


@pytest.mark.parametrize(
    ("job", "options", "flags"),
    [("solve", {"multiplier": [0.5]}, "--multiplier 0.5"), ("theory", {"points": 2}, "--points 2"), ("export", {}, "")],
)
def test_a_job_without_faults_does_too(program, job, options, flags):
    assert getattr(Network("saadat"), job)(**options).summary == program(f"{job} saadat {flags} --out out")


def test_a_gain_may_be_a_result_an_array_a_list_or_a_folder(mixed, optimal):
    np.testing.assert_array_equal(optimal.k, optimal.summary["k"])
    gains = [optimal, optimal.k, optimal.k.tolist(), optimal.save("kept"), pickle.loads(pickle.dumps(optimal))]
    costs = {mixed.simulate(gain, seconds=2).cost for gain in gains}
    assert costs == {mixed.simulate("optimal", seconds=2).cost}
    assert costs != {mixed.simulate(0.9 * np.asarray(optimal), seconds=2).cost}


def test_tables_plots_and_the_report(mixed, optimal):
    test = mixed.with_fault("cut,between=mg2:mg3,from=1").simulate(optimal, seconds=5, out="out")
    expected = pd.read_csv("out/trajectory.csv")
    pd.testing.assert_frame_equal(test.trajectory, expected, check_exact=True)
    assert test.messages.query("`from` == 'mg2' and to == 'mg3'").dropped.item() == 40
    (axes,) = test.plot("frequency of").axes
    assert axes.get_ylabel() == "frequency deviation (mHz)" and len(axes.lines) == 2
    assert "&lt;svg" in test._repr_html_() and test.verdict in repr(test)
    with pytest.raises(AttributeError, match="it has .*trajectory"):
        _ = test.trajectories
    assert tieline.report(optimal, "out").comparison.shape[1] == 3
    assert any(name.endswith("-frequency.svg") for name in mixed.export(plots=test).files)


def test_only_numpy_is_needed():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "networkx", "gymnasium", "pettingzoo", "typing_extensions"]))
import tieline
net = tieline.Network("six")
assert net.simulate("start", seconds=1).trajectory["time"][3] == 0.3
assert net.vector_env(2).reset()[0]["mg1"].shape == (2, 10)
net.env()
"""
    assert (
        "this needs pettingzoo"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    )


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda net: Network("nowhere"), "there is no network `nowhere`"),
        (lambda net: Network(3), "not int"),
        (lambda net: net.with_fault("los,probability=0.1"), "did you mean `loss`"),
        (lambda net: net.with_settings({"dt": -1}), "dt"),
        (lambda net: net.learn(budgt=5), "--budget"),
        (lambda net: net.simulate("start", seconds=-1), "--seconds"),
        (lambda net: net.simulate(), "either a gain or"),
        (lambda net: net.simulate(np.zeros((2, 3))), "2 by 3"),
        (lambda net: net.simulate(np.full((6, 24), np.nan)), "no matrix of finite numbers"),
        (lambda net: net.simulate(lambda agent, view: 0), "controller="),
    ],
)
def test_bad_input_is_a_value_error_with_the_programs_message(mixed, call, phrase):
    with pytest.raises(InputError, match=phrase) as raised:
        call(mixed)
    assert isinstance(raised.value, ValueError) and "tieline-" not in str(raised.value)


def test_a_failed_job_raises_and_keeps_its_figures():
    with pytest.raises(JobError, match="bound") as raised:
        Network("one-area").with_setting("risk.bound=1e-30").solve()
    assert raised.value.result.feasible is False


def test_warnings_point_at_the_caller_and_come_once(recwarn):
    Network("six").with_fault("loss,probability=0.1").with_fault("cut,from=50").simulate("start", seconds=20)
    assert [warning.category for warning in recwarn] == [TielineWarning] * 2
    assert "hold_for" in str(recwarn[0].message) and {warning.filename for warning in recwarn} == {__file__}


def threads():
    return len(os.listdir("/proc/self/task"))


def settles_to(count):
    """A thread that has been joined may stay listed for a moment."""
    return any(threads() == count or time.sleep(0.01) for _ in range(200))


@pytest.mark.parametrize(
    "job",
    [
        lambda: Network("six").simulate("start", seconds=1e7, rollouts=300, threads=3, out="out"),
        lambda: Network("six").learn(estimator="one-point", threads=3, out="out"),
        lambda: Network("six").sweep("start", vary={"dt": [0.1, 0.2]}, seeds=1000, seconds=1e6, threads=3, out="out"),
        lambda: Network.generate("chain", 64, mixed=True).solve(set={"risk.fraction": 0.01}, out="out"),
    ],
)
def test_ctrl_c_ends_a_long_job_and_leaves_no_thread(job):
    before = threads()
    # It fires only if the job has let go of the interpreter.
    timer = threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        job()
    timer.join()
    assert settles_to(before) and not Path("out/summary.json").exists()


def test_an_interrupted_learning_shows_its_progress_and_goes_on(capsys, monkeypatch):
    network, options = Network("two-area").with_setting("dt=0.1"), {"budget": 3000, "checkpoint_every": 0}
    show = tieline._progress.Progress.show

    def interrupt(bar, line, percent):
        if percent is not None:
            bar._due = 0
            show(bar, line, percent)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tieline._progress.Progress, "show", interrupt)
        network.learn(out="out", **options)
    assert "% of 3,000 rollouts" in capsys.readouterr().err
    assert network.learn(resume="out").files["gain.json"] == network.learn(**options).files["gain.json"]


def test_the_program_keeps_its_exit_codes():
    assert subprocess.run([PROGRAM, "check", "nowhere"], capture_output=True, check=False).returncode == 2
    assert tieline.__version__ in subprocess.check_output([sys.executable, "-m", "tieline", "--version"], text=True)


def test_a_design_is_a_gain_with_its_curve_and_its_network():
    design = Network.generate("chain", 3, mixed=True).design(links=1, fault="delay,seconds=0.2")
    assert list(design.curve["links"]) == [0, 1, 2, 3] and len(design.links) == 1
    chosen = Network.from_toml(design.files["network.toml"].decode())
    assert chosen.analyze(design, max_delay=0).cost == pytest.approx(design.cost, rel=1e-8)
